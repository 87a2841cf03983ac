# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Lowering, against Cirq's and Qiskit's own unitaries. Needs no client."""

import sys

import cirq
import numpy as np
import pytest
import sympy
from mitiq.zne.scaling import fold_global
from quafu_chip import probabilities

from mitiq_pzne.backends import QuafuExecutor
from mitiq_pzne.backends.quafu import QuafuError
from mitiq_pzne.backends.quafu.lowering import lower, read_layout

a, b, c = LINE = cirq.LineQubit.range(3)


def lowered(*operations, qubits=None):
    return lower(
        cirq.Circuit(operations, cirq.measure(*LINE)), read_layout(qubits)
    )


def unitary(program):
    circuit = cirq.Circuit(cirq.I.on_each(LINE))
    for name, qubits, angle in program.gates:
        if name != "barrier":
            fixed = {"h": cirq.H, "cz": cirq.CZ}.get(name)
            gate = fixed or getattr(cirq, name)(angle)
            circuit.append(gate(*(LINE[q] for q in qubits)))
    return circuit.unitary()


def count(program, name):
    return sum(gate.name == name for gate in program.gates)


def random_gate(width, seed):
    return cirq.MatrixGate(
        cirq.testing.random_unitary(2**width, random_state=seed)
    )


@pytest.mark.parametrize(
    "operation",
    [
        *(
            gate(b)
            for gate in cirq.SingleQubitCliffordGate.all_single_qubit_cliffords
        ),
        *(random_gate(1, seed)(a) for seed in range(4)),
        cirq.rx(1e-7)(a),
        cirq.CNOT(a, b),
        cirq.CNOT(c, b) ** -1,
        cirq.CZ(b, a) ** -1,
        cirq.ISWAP(a, b) ** 0.3,
        cirq.SWAP(b, c),
        random_gate(2, 1)(c, b),
        random_gate(3, 2)(b, a, c),
        cirq.CCX(a, b, c),
        cirq.CSWAP(a, b, c),
        cirq.X(a) * cirq.Y(b) * cirq.Z(c),
        cirq.IdentityGate(3)(a, b, c),
        cirq.global_phase_operation(1j),
    ],
)
def test_cirq_gates_keep_their_unitary(operation):
    expected = cirq.Circuit(cirq.I.on_each(LINE), operation).unitary()
    cirq.testing.assert_allclose_up_to_global_phase(
        unitary(lowered(operation)), expected, atol=1e-8
    )


def test_qiskit_gates_keep_their_unitary_and_their_folds():
    qiskit = pytest.importorskip("qiskit")
    from qiskit.quantum_info import Operator, random_unitary

    fold = qiskit.QuantumCircuit(2)
    for _ in range(3):
        fold.cx(1, 0)
    circuit = qiskit.QuantumCircuit(
        qiskit.QuantumRegister(3, "x[0];\nreset q")
    )
    circuit.append(fold.to_gate(), [1, 2])
    assert count(lower(circuit.measure_all(False), None), "cz") == 3
    circuit.sx(0)
    circuit.id(1)
    circuit.barrier()
    circuit.ecr(1, 0)
    circuit.unitary(random_unitary(4, seed=1), [2, 1])
    circuit.ccx(0, 1, 2)
    program = lower(circuit.measure_all(False), None)
    assert "reset" not in program.qasm()
    cirq.testing.assert_allclose_up_to_global_phase(
        unitary(program), Operator(circuit).reverse_qargs().data, atol=1e-8
    )


@pytest.mark.parametrize("wrapped", [False, True])
def test_folds_are_not_merged(wrapped):
    base = cirq.Circuit(cirq.rx(0.3)(a), cirq.CNOT(a, b))
    folded = fold_global(base, 5)
    if wrapped:
        folded = cirq.CircuitOperation(folded.freeze())
    program = lowered(folded)
    assert (count(program, "cz"), count(program, "rx")) == (5, 5)
    assert count(program, "barrier") == 10


def test_a_qubit_keeps_its_place_whichever_others_are_present():
    grid = cirq.GridQubit(2, 7)
    for qubit, qubits in ((c, [9, 4, 5]), (grid, {a: 4, grid: 5})):
        circuit = cirq.Circuit(cirq.X(qubit), cirq.measure(qubit))
        assert lower(circuit, read_layout(qubits)).qubits == {5}
    with pytest.raises(ValueError, match="pass a dict"):
        lower(circuit, read_layout([4, 5]))


@pytest.mark.parametrize(
    ("operations", "cause"),
    [
        ([cirq.depolarize(0.1)(a)], "cannot run"),
        ([cirq.reset(a)], "cannot run"),
        ([cirq.measure(a, invert_mask=(True,))], "cannot run"),
        ([cirq.X(a).with_classical_controls("m")], "cannot run"),
        ([cirq.measure(a), cirq.X(a)], "after measuring"),
        ([cirq.X(a) ** sympy.Symbol("t")], "free symbols"),
        ([cirq.X(a)], "measures nothing"),
    ],
)
def test_what_hardware_cannot_run_is_refused(operations, cause):
    with pytest.raises(ValueError, match=cause):
        lower(cirq.Circuit(operations), None)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("cz q[0],q[1];", "", "1 gates were sent on qubits .0, 1. but 0 ran"),
        ("cz q[0],q[1];", "cz q[0],q[1]; cx q[1],q[2];", "0 gates were sent"),
        ("h q[1];", "// h q[1];", "2 gates were sent on qubits .1."),
        ("measure q[2]", "measure q[7]", "which qubit each bit measures"),
    ],
)
def test_an_altered_circuit_is_noticed(old, new, cause):
    program = lowered(cirq.CNOT(a, b))
    program.verify(
        program.qasm().replace("h q[1];", "rz(pi) q[1]; ry(pi/2) q[1];")
    )
    with pytest.raises(QuafuError, match=cause):
        program.verify(program.qasm().replace(old, new))


def test_the_stand_in_has_the_papers_errors():
    circuit = cirq.Circuit(cirq.CZ(a, b), cirq.measure(a, b))
    chances = probabilities(lower(circuit, read_layout([4, 5])).qasm())
    flip = 0.034 * 8 / 15
    assert chances[:2].sum() == pytest.approx(
        (1 - flip) * 0.9524 + flip * 0.0975
    )
    assert np.sum(chances[::2]) == pytest.approx(
        (1 - flip) * 0.9109 + flip * 0.1353
    )


def test_a_missing_client_is_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "quafu", None)
    with pytest.raises(ImportError, match="needs one Quafu client"):
        QuafuExecutor("any")


@pytest.mark.parametrize(("unit", "nanoseconds"), [("ns", 2), ("us", 2000)])
def test_a_qiskit_delay_keeps_its_length(unit, nanoseconds):
    circuit = pytest.importorskip("qiskit").QuantumCircuit(1)
    circuit.delay(2, 0, unit=unit)
    circuit.measure_all()
    program = lower(circuit, None)
    delays = [gate.value for gate in program.gates if gate.name == "delay"]
    assert delays == [nanoseconds]
