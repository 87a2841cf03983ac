# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

import functools

import cirq
import numpy as np
import pytest
import sympy
from mitiq import PauliString
from mitiq.zne import scaling
from support import (
    MIXED,
    Z0,
    A,
    B,
    C,
    Sampler,
    assert_covers,
    cnots,
    density,
    depolarizing,
    entangled,
    ideal,
    matrix_executor,
    two_qubit_gates,
)

from mitiq_pzne import (
    AutoPurityFactory,
    PurityFactory,
    combine_results,
    construct_circuits,
    run_pzne,
)
from mitiq_pzne.backends import CirqExecutor
from mitiq_pzne.circuits.twirling import twirl_sets

GATES = {
    cirq.H: 1,
    cirq.T: 1,
    cirq.rx(0.3): 1,
    cirq.CNOT: 2,
    cirq.CZ: 2,
    cirq.ISWAP: 2,
    cirq.SWAP: 2,
    cirq.ZZ**0.3: 2,
    cirq.CZ**0.4: 2,
    cirq.FSimGate(0.3, 0.2): 2,
    cirq.TOFFOLI: 3,
}
SCALINGS = [
    scaling.fold_gates_at_random,
    scaling.fold_global,
    scaling.insert_id_layers,
]


@pytest.mark.parametrize("seed", range(9))
def test_every_planned_circuit_is_the_original_up_to_its_basis(seed):
    circuit = cirq.testing.random_circuit(
        [A, B, C], 6, 0.9, GATES, random_state=seed
    )
    circuit.append(cirq.H.on_each(A, B, C))
    plan = construct_circuits(
        circuit,
        Z0,
        scale_factors=[1, 2.2, 3],
        scale_noise=SCALINGS[seed % 3],
        purity="tomography",  # twins and echoes are other circuits
        shots=1500,
        seed=seed,
    )
    inverse = circuit.unitary().conj().T
    for planned, scale in list(zip(plan, plan.scale_factors))[::4]:
        if scale is not None:
            *body, basis, measurement = planned
            assert all(
                len(op.qubits) == 1 for op in basis
            ) and cirq.is_measurement(measurement)
            cirq.testing.assert_allclose_up_to_global_phase(
                cirq.Circuit(body).unitary() @ inverse, np.eye(8), atol=1e-7
            )


@pytest.mark.parametrize(
    "gate, size",
    [
        (cirq.CNOT, 16),
        (cirq.CZ, 16),
        (cirq.ISWAP, 16),
        (cirq.SWAP, 16),
        (cirq.ZZ**0.5, 16),
        (cirq.ZZ**0.3, 8),
        (cirq.ZZ**1e-6, 8),
        (cirq.CZ**0.4, 4),
        (cirq.MatrixGate(cirq.testing.random_unitary(4, random_state=0)), 1),
    ],
)
def test_twirl_sizes(gate, size):
    assert len({row[:2] for row in twirl_sets([cirq.unitary(gate)])}) == size


def test_each_folded_copy_gets_its_own_twirl_and_paulis_are_merged():
    plan = construct_circuits(
        cnots(1),
        Z0,
        purity="exact",
        factory=PurityFactory([5]),
        num_to_average=4,
        seed=0,
    )
    assert {len(circuit) for circuit in plan} == {11}
    assert all(two_qubit_gates(circuit[1::2]) == 5 for circuit in plan)
    # Not the identity of a shared twirl.
    assert len({circuit[2] for circuit in plan}) == 16
    assert len({tuple(circuit) for circuit in plan}) > 120


def test_what_stays_untwirled_is_named():
    circuit = cirq.Circuit(
        cirq.H(A),
        cirq.TOFFOLI(A, B, C),
        cirq.ZZ(A, B) ** 0.3,
        cirq.ISWAP(B, C),
    )
    diagnostics = run_pzne(circuit, matrix_executor(), Z0).diagnostics
    assert (diagnostics.untwirled, diagnostics.partly_twirled) == (
        ("TOFFOLI",),
        ("ZZ",),
    )
    assert "Not twirled: TOFFOLI" in str(diagnostics)


def test_the_fit_uses_the_scale_obtained():
    factory = PurityFactory([1, 1.5, 2, 2.5, 3], axis="scale")
    # ⟨Z₀⟩ is clear of ±1, where the fit's bound would pull it inwards.
    circuit = cirq.Circuit(cirq.XX(A, B) ** 0.2)
    result = run_pzne(
        circuit, matrix_executor(depolarizing(0.05)), Z0, factory=factory
    )
    folded = [
        scaling.fold_gates_at_random(circuit, s) for s in (1, 1.5, 2, 2.5, 3)
    ]
    assert result.scale_factors == tuple(map(two_qubit_gates, folded))
    assert set(result.scale_factors) == {1, 3}
    assert result.diagnostics.nominal_scales == (1, 1.5, 2, 2.5, 3)
    assert result.refit(AutoPurityFactory()).value == pytest.approx(
        np.cos(0.2 * np.pi), abs=1e-5
    )


def stretched(circuit, scale):
    """Adds no gate, as pulse stretching would not."""
    return circuit.with_noise(cirq.depolarize(1e-3 * scale))


@pytest.mark.parametrize(
    "scale_noise, obtained",
    [
        (scaling.fold_global, (1, 3, 5)),
        (functools.partial(scaling.fold_all, exclude={"single"}), (1, 3, 5)),
        (
            functools.partial(
                scaling.fold_gates_at_random, fidelities={"single": 1.0}
            ),
            (1, 3, 5),
        ),
        (scaling.get_layer_folding(1), (1, 1.5, 2)),
        (lambda c, s: c + (cirq.inverse(c) + c) * int(s - 1), (1, 5, 9)),
        (stretched, (1, 3, 5)),
    ],
)
def test_other_scalings(scale_noise, obtained):
    noise = None if scale_noise is stretched else depolarizing(0.01)
    result = run_pzne(
        entangled(),
        matrix_executor(noise),
        MIXED,
        scale_noise=scale_noise,
        twirl=False,
    )
    assert result.scale_factors == obtained
    assert result.value == pytest.approx(ideal(entangled(), MIXED), abs=3e-4)


def test_random_partial_folds_are_instances():
    plan = construct_circuits(
        cnots(4, 0.3),
        Z0,
        scale_factors=[1, 2],
        purity="exact",
        twirl=False,
        seed=0,
    )
    variants = {
        tuple(c) for c, scale in zip(plan, plan.scale_factors) if scale == 2
    }
    assert len(variants) > 1


@pytest.mark.parametrize(
    "qubits",
    [
        cirq.GridQubit.rect(2, 1, 3, 4),
        [cirq.NamedQubit("a"), cirq.NamedQubit("z")],
    ],
    ids=str,
)
@pytest.mark.parametrize("purity", ["tomography", "replica"])
def test_other_qubits_subcircuits_waits_and_final_measurements(qubits, purity):
    mapping = dict(zip([A, B], qubits))
    inner = cirq.CircuitOperation(
        entangled().transform_qubits(mapping).freeze()
    )
    circuit = cirq.Circuit(
        inner,
        cirq.wait(qubits[0], nanos=5),
        cirq.measure(*qubits[::-1], key="m"),
    )
    executor = CirqExecutor(0.02, seed=0)
    result = run_pzne(
        circuit,
        executor,
        MIXED.with_qubits(*qubits),
        purity=purity,
        shots=200_000,
        seed=0,
    )
    assert_covers(result, ideal(entangled(), MIXED), 0.02)
    assert not result.diagnostics.untwirled


def test_an_idle_qubit_does_not_count():
    circuit = cirq.Circuit(cirq.I(B), cirq.ry(0.6).on(A), cirq.CNOT(A, C))
    for executor in (Sampler(), matrix_executor()):
        result = run_pzne(
            circuit, executor, PauliString("IIZ"), seed=0, twirl=False
        )
        assert_covers(result, np.cos(0.6), 0.01)
        assert result.diagnostics.cone_widths == (2,)


def test_a_parameterised_circuit_is_planned_once():
    angle = sympy.Symbol("angle")
    circuit = cirq.Circuit(
        cirq.ry(angle).on(A), cirq.CNOT(A, B), cirq.XX(A, B) ** angle
    )
    plan = construct_circuits(circuit, cirq.Z(B), purity="exact", seed=0)
    for value in (0.2, 0.5):
        bound = plan.bind({"angle": value})
        result = combine_results(
            bound, [density(c, depolarizing(0.02)) for c in bound]
        )
        assert result.value == pytest.approx(
            ideal(
                cirq.resolve_parameters(circuit, {"angle": value}), cirq.Z(B)
            ),
            abs=1e-5,
        )


def test_the_users_circuit_is_left_alone():
    circuit = entangled() + cirq.measure(A, B)
    before = circuit.copy()
    list(
        construct_circuits(
            circuit, Z0, scale_noise=scaling.insert_id_layers, shots=1000
        )
    )
    assert circuit == before
