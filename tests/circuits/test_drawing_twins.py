# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""That twins have the stated values, the circuit's pulses, and fair paths."""

import json

import cirq
import numpy as np
import pytest
import stim
import sympy
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import SparsePauliOp
from support import A, B, C

from mitiq_pzne.backends.quafu.gates import synthesize
from mitiq_pzne.circuits.frontend import gates
from mitiq_pzne.circuits.twins import draw_twins, twin_layers
from mitiq_pzne.circuits.walkers import NoTwins
from mitiq_pzne.data.twins import read_twins
from mitiq_pzne.planning.arguments import make_request


def drawn(circuit, observable, count=12, as_sum=False):
    request = make_request(circuit, observable)
    frontend = request.frontend
    measured = None if as_sum else range(frontend.indexing.width)
    rng = np.random.default_rng(0)
    return request, draw_twins(
        frontend, frontend.layers, request.observable, measured, count, rng
    )


def stim_value(request, twin):
    """Simulates a twin, and returns what gives a Pauli string's value."""
    frontend, simulator = request.frontend, stim.TableauSimulator()
    for op in gates(twin_layers(frontend.layers, twin.gates, {})):
        (unitary,) = frontend.unitaries(op)
        tableau = stim.Tableau.from_unitary_matrix(unitary, endian="big")
        exact = tableau.to_unitary_matrix(endian="big")
        assert cirq.allclose_up_to_global_phase(unitary, exact, atol=1e-3)
        simulator.do_tableau(tableau, op.qubits)
    return lambda string: simulator.peek_observable_expectation(
        stim.PauliString("*".join(f"{p}{q}" for q, p in string))
    )


def many_cirq_gates():
    turn = cirq.PhasedXZGate(
        x_exponent=0.2, z_exponent=0.3, axis_phase_exponent=0.15
    )
    return cirq.Circuit(
        [cirq.ry(0.5)(A), turn(B), cirq.H(C), cirq.T(C), cirq.CNOT(A, B)],
        [(cirq.X**0.2)(B).with_tags("slow"), cirq.ISWAP(B, C), cirq.S(A)],
        [cirq.MatrixGate(cirq.unitary(turn))(C), cirq.wait(A, nanos=20)],
        [cirq.CZ(C, A), cirq.rz(0.4)(A), cirq.rx(0.3)(A), cirq.ry(0.2)(A)],
    )


def compiled(entangler):
    circuit = random_circuit(3, 4, max_operands=2, seed=4)
    basis = ["rz", "sx", "x", entangler]
    return transpile(circuit, basis_gates=basis, seed_transpiler=0)


def plain_qiskit():
    circuit = QuantumCircuit(3)
    circuit.u(0.4, 0.3, 0.2, 0)
    circuit.h(1)
    circuit.t(1)
    circuit.cx(1, 2)
    circuit.delay(160, 0)
    circuit.r(0.5, np.pi / 2, 2)
    circuit.cy(0, 2)
    circuit.p(0.3, 0)
    return circuit


CIRQ_SUM = cirq.Z(A) + 0.5 * cirq.X(B) * cirq.Y(C) - cirq.X(A) + cirq.Z(B)
QISKIT_SUM = SparsePauliOp(["IIZ", "YXI", "IIX", "ZZI"], [1, 0.5, -1, 1])
CASES = {
    "cirq": lambda: (many_cirq_gates(), CIRQ_SUM),
    "qiskit": lambda: (plain_qiskit(), QISKIT_SUM),
    "cz": lambda: (compiled("cz"), QISKIT_SUM),
    "ecr": lambda: (compiled("ecr"), QISKIT_SUM),
}


@pytest.mark.parametrize("case", CASES)
def test_every_twin_has_the_ideal_values_that_stim_finds(case):
    request, found = drawn(*CASES[case]())
    for twin in found.twins:
        value = stim_value(request, twin)
        assert twin.paths
        for path in twin.paths:
            assert path.string == request.terms[path.term]
            assert all(twin.basis[q] == p for q, p in path.string)
            assert path.ideal == value(path.string) != 0
    assert read_twins(json.loads(json.dumps(found))).twins == found.twins


def test_a_twin_for_a_whole_sum_has_the_value_that_stim_finds():
    request, found = drawn(many_cirq_gates(), CIRQ_SUM, as_sum=True)
    for twin in found.twins:
        (path,) = twin.paths
        values = list(map(stim_value(request, twin), request.terms))
        total = np.dot(request.observable.coefficients, values)
        assert path.ideal == pytest.approx(total) != 0


@pytest.mark.parametrize("case", CASES)
def test_a_twin_changes_nothing_but_angles(case):
    request, found = drawn(*CASES[case]())
    layers = request.frontend.layers

    def pulse(op):
        if case == "cirq":
            return type(op.native.gate), op.native.tags
        # Qiskit has other names for T at Clifford angles.
        return "t" if op.native.name in ("s", "sdg", "z") else op.native.name

    def schedule(layers):
        return [[(op.qubits, pulse(op)) for op in ops] for ops in layers]

    for twin in found.twins:
        built = twin_layers(layers, twin.gates, {})
        assert schedule(built) == schedule(layers)
        for old, new in zip(gates(layers), gates(built)):
            if case in ("cz", "ecr") and old.native.name != "rz":
                assert new is old
            elif case in ("cz", "ecr"):  # a compiler would drop rz(0)
                assert new.native.params != [0]


def test_a_twin_has_the_same_pulses_on_quafu():
    request, found = drawn(many_cirq_gates(), CIRQ_SUM, count=4)
    frontend = request.frontend

    def pulses(layers):
        return [
            [(s.name[0], s.qubits) for s in statements if s.name != "rz"]
            for op in gates(layers)
            for statements in [synthesize(*frontend.unitaries(op), op.qubits)]
        ]

    for twin in found.twins:
        built = twin_layers(frontend.layers, twin.gates, {})
        assert pulses(built) == pulses(frontend.layers)


def two_paths(first, second):
    """⟨Z⟩ is cos·cos along Z, less sin·sin along Y, which meets two CNOTs."""
    turns = cirq.rx(first)(A), cirq.rx(second)(A)
    pairs = [cirq.CNOT(A, B), *[cirq.CZ(B, C)] * 2, cirq.CNOT(A, B)]
    return cirq.Circuit(turns[0], pairs, turns[1])


def test_paths_are_drawn_by_their_squares_and_weighed_by_their_amplitudes():
    _, found = drawn(two_paths(0.4, 0.6), cirq.Z(A), count=200)
    c = np.array([np.cos(0.4) * np.cos(0.6), -np.sin(0.4) * np.sin(0.6)])
    by_gates, by_qubits = found.histograms
    assert by_gates.levels == pytest.approx([2.2, 4.2], rel=0.03)
    # The second path is on two qubits after the first CNOT and the first CZ.
    assert by_qubits.levels == pytest.approx([4, 8], rel=0.03)
    chances = sum(
        share * abs(c) ** power / np.sum(abs(c) ** power)
        for power, share in ((2, 2 / 3), (1.2, 1 / 3))
    )
    assert by_gates.chances[0] == pytest.approx(chances, abs=0.01)
    paths = [path for twin in found.twins for path in twin.paths]
    slow = np.mean([path.exposure[0] < 3 for path in paths])
    assert slow == pytest.approx(chances[0], abs=0.015)
    assert abs(np.mean([path.ideal for path in paths])) < 0.03
    error = by_gates.variances[0] ** 0.5
    assert 0.002 < error < 0.02
    assert by_gates.amplitudes[0] == pytest.approx(c, abs=2 * error)


def scrambling(width=24):
    rng, qubits = np.random.default_rng(0), cirq.LineQubit.range(width)
    return cirq.Circuit(
        [
            cirq.ry(rng.uniform(1, 2)).on_each(qubits),
            cirq.T.on_each(qubits),
            map(cirq.CZ, order[::2], order[1::2]),
        ]
        for order in (rng.permutation(qubits) for _ in range(12))
    )


@pytest.mark.parametrize(
    "circuit, reason",
    [
        (cirq.Circuit(cirq.H(A), cirq.ZZ(A, B) ** 0.3), "not a Clifford gate"),
        (cirq.Circuit(cirq.rx(sympy.Symbol("t"))(A)), "free parameters"),
        (cirq.Circuit(cirq.H(A) ** 0.3), "no angles are known"),
        (cirq.Circuit(cirq.H(A)), "hardly any of the observable's paths"),
        (scrambling(), "scrambles the observable"),
    ],
)
def test_twins_that_cannot_stand_for_a_term_are_refused(circuit, reason):
    with pytest.raises(NoTwins, match=reason):
        drawn(circuit, cirq.Z(A))
