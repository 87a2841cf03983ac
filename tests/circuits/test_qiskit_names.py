# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""An instruction is known by what it does, whatever it is called."""

import numpy as np
import pytest
from support import assert_covers, never

from mitiq_pzne import construct_circuits, run_pzne
from mitiq_pzne.circuits.identity import circuit_digest
from mitiq_pzne.purity import Exact

pytest.importorskip("qiskit_aer")

from qiskit import QuantumCircuit, qasm2, transpile
from qiskit.circuit import Gate
from qiskit.circuit.library import RYGate
from qiskit.quantum_info import Operator, Pauli

from mitiq_pzne.backends import AerExecutor
from mitiq_pzne.backends.quafu import lowering

NAMES = [
    "delay",
    "barrier",
    "measure",
    "reset",
    "id",
    "x",
    "sx",
    "rz",
    "box",
    "unitary",
    "x_dg",
]
ANGLE = 0.9


def subcircuit(name):
    part = QuantumCircuit(1, name=name)
    part.ry(ANGLE, 0)
    return part


class MatrixOnly(Gate):
    def __init__(self, name):
        super().__init__(name, 1, [])

    def __array__(self, dtype=None, copy=None):
        return RYGate(ANGLE).to_matrix()


def renamed(name):
    gate = RYGate(ANGLE)
    gate.name = name
    return gate


FORMS = {
    "gate": lambda name: subcircuit(name).to_gate(),
    "instruction": lambda name: subcircuit(name).to_instruction(),
    "matrix": MatrixOnly,
    "renamed": renamed,
}


def holding(operation, placed=False):
    circuit = QuantumCircuit(2)
    if placed:
        circuit = transpile(circuit, coupling_map=[[0, 1]])
    circuit.append(operation, [0])
    circuit.cx(0, 1)
    return circuit


def planned(circuit):
    plan = construct_circuits(
        circuit, Pauli("ZZ"), scale_factors=[1, 3], purity=Exact(2), seed=0
    )
    return [c for c, scale in zip(plan, plan.scale_factors) if scale]


@pytest.mark.parametrize("placed", [False, True])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", NAMES)
def test_a_borrowed_name_is_in_no_planned_circuit(name, form, placed):
    expected = Operator(holding(RYGate(ANGLE)))
    for circuit in planned(holding(FORMS[form](name), placed)):
        assert Operator(circuit).equiv(expected)
        for item in circuit.data:
            assert item.operation.name == item.name
            assert (
                item.is_standard_gate()
                or item.is_directive()
                or type(item.operation).__name__ == "UnitaryGate"
                or item.name == "x_dg"
            )


@pytest.mark.parametrize("form", ["gate", "renamed"])
def test_a_rotation_named_delay_is_mitigated(form):
    circuit = holding(FORMS[form]("delay"))
    executor = AerExecutor(0.02, seed=1)
    result = run_pzne(circuit, executor, "IZ", shots=20_000, seed=1)
    assert_covers(result, np.cos(ANGLE), 0.03)


@pytest.mark.parametrize("name", ["delay", "x", "barrier"])
def test_executors_called_directly_run_what_the_gate_does(name):
    outer = QuantumCircuit(1)
    outer.append(FORMS["gate"](name), [0])
    circuit, plain = holding(outer.to_gate()), holding(RYGate(ANGLE))
    for each in circuit, plain:
        each.measure_all()
    ones = AerExecutor(seed=0)(circuit, 4000).asarray.mean()
    assert ones == pytest.approx(np.sin(ANGLE / 2) ** 2, abs=0.02)
    found, expected = (
        list(lowering._from_qiskit(each, None)) for each in (circuit, plain)
    )
    assert found == expected


@pytest.mark.parametrize("name", ["measure", "readout"])
def test_measurements_inside_a_subcircuit_are_found(name):
    part, circuit = QuantumCircuit(2, 2, name=name), QuantumCircuit(3, 3)
    part.measure([0, 1], [0, 1])
    circuit.x(2)
    circuit.append(part.to_instruction(), [2, 0], [0, 2])
    result = AerExecutor(seed=0)(circuit, 1)
    assert result.qubit_indices == (2, 0)
    assert result.asarray.tolist() == [[1, 0]]


def test_a_class_that_borrows_a_name_is_digested_by_what_it_does():
    class Initialize(Gate):
        def __init__(self, angle):
            super().__init__("prepare", 1, [])
            self.definition = QuantumCircuit(1)
            self.definition.ry(angle, 0)

    assert len({circuit_digest(holding(Initialize(a))) for a in (1, 2)}) == 2


def test_what_cannot_be_opened_is_refused():
    opaque, controlled = holding(Gate("barrier", 1, [])), QuantumCircuit(2)
    controlled.append(FORMS["gate"]("x").control(annotated=True), [0, 1])
    for circuit in opaque, controlled:
        with pytest.raises(ValueError, match="Give it another name"):
            run_pzne(circuit, never, "ZZ")


def test_gates_that_openqasm_defines_rightly_stay_whole():
    circuit = qasm2.loads(
        'OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; opaque delay(t) a;'
        "gate swap a, b { cx a, b; cx b, a; cx a, b; }"
        "swap q[0], q[1]; delay(16) q[0];"
    )
    counts = [c.count_ops() for c in planned(circuit)]
    assert {(c["swap"], c["delay"]) for c in counts} == {(1, 1), (3, 3)}
