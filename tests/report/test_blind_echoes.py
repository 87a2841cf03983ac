# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""What an echo cannot see is in the plan, the warnings and the verdict."""

import json
import re

import cirq
import numpy as np
import pytest
from support import NOISE, ROOT, A, B, Sampler, cnots, density, depolarizing

from mitiq_pzne import PZNEWarning, construct_circuits, load_journal, run_pzne
from mitiq_pzne.backends import CirqExecutor
from mitiq_pzne.circuits.reading import read_circuit
from mitiq_pzne.circuits.witness import WITNESS_REPEATS, witness
from mitiq_pzne.purity import Echo

CPHASE = cirq.CZ**0.4
GENERIC = cirq.MatrixGate(cirq.testing.random_unitary(4, random_state=0))
Z = cirq.Z(A)


def layered(gate, width=2, depth=3):
    qubits = cirq.LineQubit.range(width)
    layer = [cirq.ry(0.3).on_each(qubits), *map(gate, qubits, qubits[1:])]
    return cirq.Circuit([layer] * depth)


def dearer_inverse(op):
    """Each inverse errs twice as often, so folds add 1.5 times the noise."""
    if len(op.qubits) != 2 or cirq.is_measurement(op):
        return []
    return depolarizing(0.02 if op.gate.exponent > 0 else 0.04)(op)


def sees_inverse_cost(result):
    return result._summary.cones[0].data.echo.sees_inverse_cost


def range_in(verdict):
    return map(float, re.search(r"(\S+) to (\S+) times", verdict).groups())


@pytest.mark.parametrize(
    "gate, width, shots, method",
    [
        (CPHASE, 4, 100_000, "tomography"),
        (cirq.FSimGate(0.5, 0.7), 5, 100_000, "tomography"),
        (cirq.ZZ**0.25, 4, 100_000, "echo"),
        (CPHASE, 4, 10_000, "echo"),
        (CPHASE, 6, 1_000_000, "echo"),
    ],
)
def test_auto_measures_the_state_where_the_echo_is_blind(
    gate, width, shots, method
):
    observable = cirq.Z(cirq.LineQubit(width - 1))
    plan = construct_circuits(layered(gate, width), observable, shots=shots)
    assert repr(plan).endswith(f"{method}>")


@pytest.mark.parametrize("gate", [CPHASE, cirq.ZZ**0.25])
def test_the_verdict_of_an_echo_on_dearer_inverses(gate, tmp_path):
    result = run_pzne(
        layered(gate),
        CirqExecutor(dearer_inverse, seed=0),
        Z,
        purity=Echo(8),
        shots=400_000,
        seed=0,
        journal=tmp_path / "run.jsonl",
    )
    assert load_journal(tmp_path / "run.jsonl").verdict == result.verdict
    assert sees_inverse_cost(result) == (gate != CPHASE)
    if gate == CPHASE:
        assert result.verdict.startswith("These data cannot tell")
        assert "The echo undid CZ" in str(result.diagnostics)
    else:
        low, high = range_in(result.verdict)
        assert "not faithful" in result.verdict and 1 < low < 1.5 < high


def test_a_blind_echo_of_matrices_is_judged_by_the_state():
    def execute(circuit) -> np.ndarray:
        return density(circuit, dearer_inverse)

    result = run_pzne(layered(CPHASE), execute, Z, purity=Echo(4), seed=0)
    low, high = range_in(result.verdict)
    assert not sees_inverse_cost(result) and 1 < low < 1.5 < high


@pytest.mark.filterwarnings("ignore::mitiq_pzne.PZNEWarning")
@pytest.mark.parametrize(
    "gate, sees", [(CPHASE, False), (cirq.ZZ**0.25, False), (cirq.CZ, True)]
)
def test_a_float_echo_with_no_paulis_sees_only_self_inverse_gates(gate, sees):
    def execute(circuit):
        noisy = density(circuit, lambda op: cirq.depolarize(0.01).on(A))
        return noisy[0, 0].real

    result = run_pzne(layered(gate), execute, twirl=False, seed=0)
    assert sees_inverse_cost(result) == sees
    assert "shots" not in result.verdict


@pytest.mark.filterwarnings("ignore::mitiq_pzne.PZNEWarning")
def test_an_old_journal_names_its_blind_gates_in_a_note(tmp_path):
    note = (
        "No Paulis turn CZ and FSimGate into their own inverses, so the echo"
        " ran other gates to undo them. It cannot tell if those cost more or"
        " less."
    )
    text = (ROOT / "tests" / "fixtures" / "v2-echo.jsonl").read_text()
    path = tmp_path / "run.jsonl"
    path.write_text(
        text.replace('"notes":[]', f'"notes":{json.dumps([note])}')
    )
    result = load_journal(path)
    assert not sees_inverse_cost(result) and "cannot tell" in result.verdict
    assert str(result.diagnostics).count("CZ and FSimGate") == 1


@pytest.mark.parametrize(
    "gate",
    [cirq.CZ, cirq.CNOT, cirq.ISWAP, cirq.XX**0.5, cirq.XX**0.3, GENERIC],
)
def test_the_witness_keeps_the_zeros_and_is_no_identity(gate):
    frontend = read_circuit(layered(gate))
    layers = witness(frontend, frontend.layers, [0])
    circuit = cirq.Circuit(map(frontend.step, layers))
    assert [op.gate for op in circuit.all_operations()].count(gate) == (
        WITNESS_REPEATS
    )
    unitary = cirq.unitary(circuit)
    assert abs(unitary[0, 0]) == pytest.approx(1, abs=1e-9)
    assert abs(np.trace(unitary)) < 3.9
    if cirq.has_stabilizer_effect(gate):
        assert all(map(cirq.has_stabilizer_effect, circuit.all_operations()))


def cancel_pairs(circuit):
    """Removes each gate that directly follows its inverse."""
    kept = []
    for op in circuit.all_operations():
        before = [i for i, o in enumerate(kept) if {*o.qubits} & {*op.qubits}]
        if before and kept[before[-1]] == cirq.inverse(op, None):
            del kept[before[-1]]
        else:
            kept.append(op)
    return cirq.Circuit(kept)


def resynthesise(circuit):
    """Writes a two-qubit circuit with the fewest CZs, whatever its twirls."""
    gates = cirq.drop_terminal_measurements(circuit)
    unitary = gates.unitary(qubit_order=[A, B])
    fewest = cirq.two_qubit_matrix_to_cz_operations(
        A, B, unitary, allow_partial_czs=False, clean_operations=False
    )
    endings = filter(cirq.is_measurement, circuit.all_operations())
    return cirq.Circuit(fewest, cirq.I.on_each(A, B), endings)


@pytest.mark.filterwarnings("ignore::mitiq_pzne.PZNEWarning")
@pytest.mark.parametrize(
    "compiler, circuit, options",
    [
        (cancel_pairs, layered(cirq.CZ, 4, 2), {"twirl": False}),
        (cancel_pairs, layered(cirq.CZ), {"twirl": False, "purity": Echo(2)}),
        (resynthesise, layered(cirq.CZ), {"purity": Echo(2)}),
        (resynthesise, layered(GENERIC), {"purity": Echo(2)}),
    ],
)
def test_an_echo_that_was_compiled_away(compiler, circuit, options):
    sampler = Sampler(depolarizing(0.06))
    with pytest.warns(PZNEWarning, match="compiled away"):
        result = run_pzne(
            circuit,
            lambda circuit, shots: sampler(compiler(circuit), shots),
            Z,
            shots=45_000,
            seed=0,
            **options,
        )
    assert "not faithful" in result.verdict


@pytest.mark.filterwarnings("ignore::mitiq_pzne.PZNEWarning")
def test_an_echo_of_matrices_that_was_compiled_away():
    def execute(circuit) -> np.ndarray:
        return density(cancel_pairs(circuit), NOISE, [A, B])

    with pytest.warns(PZNEWarning, match="compiled away"):
        result = run_pzne(
            layered(cirq.CZ), execute, Z, purity=Echo(2), twirl=False, seed=0
        )
    assert "not faithful" in result.verdict


@pytest.mark.parametrize(
    "noise, readout", [(0, None), (0, [(0.97, 0.94)] * 2), (0.002, None)]
)
@pytest.mark.parametrize("seed", range(3))
def test_little_or_no_noise_gives_no_such_warning(noise, readout, seed):
    executor = CirqExecutor(noise, readout=readout, seed=seed)
    options = {"purity": Echo(2), "twirl": False, "seed": seed}
    result = run_pzne(cnots(1, 0.5), executor, Z, shots=45_000, **options)
    assert not result.diagnostics.warnings


def test_a_purity_at_its_floor_only_when_folded_gives_no_warning():
    executor = CirqExecutor(0.1, seed=0)
    result = run_pzne(cnots(7, 0.5), executor, Z, shots=20_000, seed=0)
    assert result.purities[0] > 0.35 and result.purities[1] < 0.3
    assert not any("floor" in w for w in result.diagnostics.warnings)


def test_plain_zne_does_not_depend_on_the_observables_units():
    def execute(circuit) -> np.ndarray:
        return density(circuit, NOISE)

    for unit in (1, 1e-9):
        result = run_pzne(cnots(3, 0.8), execute, unit * Z, twirl=False)
        found = result.diagnostics.zne_exponential
        assert found / unit == pytest.approx(np.cos(0.8), rel=1e-6)
