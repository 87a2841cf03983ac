# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Light cones and replicas, past the width of any density matrix."""

from runpy import run_path

import cirq
import numpy as np
import pytest
from support import (
    ROOT,
    assert_covers,
    depolarizing,
    expected_counts,
    ideal,
    matrix_executor,
    never,
    no_shot_noise,
)

from mitiq_pzne import construct_circuits, estimate_purity, run_pzne
from mitiq_pzne.backends import CirqExecutor


def ising(width, steps=2):
    qubits = cirq.LineQubit.range(width)
    bonds = [
        cirq.ZZ(a, b) ** 0.2
        for start in (0, 1)
        for a, b in zip(qubits[start::2], qubits[start + 1 :: 2])
    ]
    turn = cirq.rx(0.5).on_each(qubits)
    return qubits, cirq.Circuit([[turn, bonds]] * steps)


def test_a_cone_gives_the_value_of_the_whole_circuit():
    for seed in range(10):
        rng, qubits = np.random.default_rng(seed), cirq.LineQubit.range(6)
        gates = [cirq.CZ, cirq.CNOT, cirq.ISWAP, cirq.XX**0.3, cirq.CCZ]
        gates += [cirq.T, cirq.H, cirq.rx(0.7), cirq.ry(1.1)]
        circuit = cirq.testing.random_circuit(
            qubits, 5, 0.8, {gate: gate.num_qubits() for gate in gates}, seed
        )
        circuit.insert(
            0, cirq.Moment(cirq.ry(rng.normal()).on(q) for q in qubits)
        )
        observable = sum(
            rng.normal()
            * cirq.DensePauliString(rng.integers(1, 4, size)).on(
                *rng.permutation(qubits)[:size]
            )
            for size in (1, 1, 2)
        )
        result = run_pzne(
            circuit,
            matrix_executor(),
            observable,
            light_cone=True,
            twirl=False,
        )
        assert result.value == pytest.approx(
            ideal(circuit, observable), abs=1e-6
        )


def test_nested_cones_share_their_data_and_disjoint_ones_a_circuit():
    q, circuit = ising(30)
    observable = cirq.Z(q[5]) + cirq.X(q[5]) + cirq.Z(q[20])

    def plan(light_cone):
        return construct_circuits(
            circuit, observable, shots=10**5, light_cone=light_cone, seed=0
        )

    together, apart = plan("auto"), plan(5)
    assert {frozenset(c.all_qubits()) for c in together} == {
        frozenset(q[3:8] + q[19:22])
    }
    assert {len(c.all_qubits()) for c in apart} == {3, 5}


@no_shot_noise
def test_an_executor_too_small_for_two_cones_gets_one_at_a_time():
    q, circuit = ising(30)

    def execute(circuit, shots):
        if len(circuit.all_qubits()) > 3:
            raise MemoryError
        return expected_counts(circuit, shots)

    observable = cirq.Z(q[0]) + cirq.Z(q[29])
    result = run_pzne(circuit, execute, observable, shots=40_000, seed=0)
    assert result.diagnostics.cone_widths == (2, 2)
    assert_covers(result, 2 * ideal(ising(4)[1], cirq.Z(q[0])), 0.05)


def test_a_narrow_circuit_is_not_cut_unasked():
    q, circuit = ising(4)
    execute = matrix_executor(depolarizing(0.01))
    result = run_pzne(circuit, execute, cirq.Z(q[0]), twirl=False)
    assert result.diagnostics.cone_widths == (4,)


def test_a_cone_too_wide_for_the_chosen_estimator_is_refused():
    q, circuit = ising(60, steps=12)
    with pytest.raises(ValueError, match=r"light cone.* 23 qubits.*echo"):
        run_pzne(circuit, never, cirq.Z(q[30]), purity="shadow")
    with pytest.raises(ValueError, match=r"60 qubits.*light_cone"):
        run_pzne(
            circuit, never, cirq.Z(q[30]), purity="shadow", light_cone=False
        )


def test_the_magnetisation_of_100_qubits_under_mis_scaled_noise():
    q, circuit = ising(100)
    short = ising(5)[1]
    truth = 0.02 * ideal(short, cirq.Z(q[0])) + 0.98 * ideal(
        short, cirq.Z(q[2])
    )

    def noise(op):
        if len(op.qubits) == 2:
            chance = 0.03 if op.gate.exponent > 0 else 0.012
            return cirq.depolarize(chance, 2).on(*op.qubits)

    executor = CirqExecutor(noise, seed=0)
    observable = sum(map(cirq.Z, q)) / 100
    result = run_pzne(
        circuit, executor, observable, shots=10**6, readout=None, seed=0
    )
    assert_covers(result, truth, 0.004)
    assert abs(result.diagnostics.zne_exponential - truth) > 0.008
    assert abs(result.value - truth) < 0.003


def test_replicas_of_50_qubits_under_stim():
    pytest.importorskip("stim")
    stim_executor = run_path(ROOT / "examples" / "stim_device.py")[
        "stim_executor"
    ]
    q, chance = cirq.LineQubit.range(50), 0.004
    # 25 Bell pairs: each is depolarized once, so the purity has a closed form.
    pairs = cirq.Circuit(
        cirq.H.on_each(q[::2]), map(cirq.CNOT, q[::2], q[1::2])
    )
    options = {"purity": "replica", "readout": None, "seed": 0}
    purity = estimate_purity(
        pairs, stim_executor(chance), shots=30_000, **options
    )
    assert_covers(
        purity, (0.25 + 0.75 * (1 - 16 * chance / 15) ** 2) ** 25, 0.012
    )

    ghz = cirq.Circuit(cirq.H(q[0]), map(cirq.CNOT, q, q[1:]))
    parity = cirq.PauliString(cirq.X.on_each(q))
    result = run_pzne(
        ghz, stim_executor(chance), parity, shots=45_000, **options
    )
    assert result.diagnostics.cone_widths == (50,)
    assert result.unmitigated == pytest.approx(
        (1 - 16 * chance / 15) ** 49, abs=0.03
    )
    assert_covers(result, 1.0, 0.03)
