# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Circuits stay in their target's gates and angles, or are refused."""

from types import SimpleNamespace

import numpy as np
import pytest

from mitiq_pzne import construct_circuits, run_pzne
from mitiq_pzne.circuits.reading import read_circuit
from mitiq_pzne.purity import Exact

pytest.importorskip("qiskit_ibm_runtime")

import cirq
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Operator
from qiskit.transpiler import Target
from qiskit_ibm_runtime.utils.utils import is_isa_circuit

from mitiq_pzne.backends import QiskitExecutor
from mitiq_pzne.backends.qiskit_target import Lowering, check_fits

GATES = get_standard_gate_name_mapping()
FRACTIONAL = "rz sx x rx rzz cz"


def device(names, coupled=True):
    """Two qubits, whose RZZ takes the angles that IBM's does."""
    target = Target(num_qubits=2)
    for name in (*names.split(), "measure"):
        gate = GATES[name]
        places = [(0,), (1,)] if gate.num_qubits == 1 else [(0, 1), (1, 0)]
        target.add_instruction(
            gate,
            dict.fromkeys(places) if coupled else None,
            angle_bounds=[(0, np.pi / 2)] if name == "rzz" else None,
        )
    return SimpleNamespace(name="chip", target=target)


def compiled(names):
    """Each of these gates, in a circuit that has a layout."""
    circuit = transpile(QuantumCircuit(2), coupling_map=[[0, 1]])
    for name in names.split():
        gate = GATES[name]
        angles = [0.4] * len(gate.params)
        circuit.append(gate.base_class(*angles), range(gate.num_qubits))
    return circuit


@pytest.mark.parametrize(
    "used, target",
    [
        ("rx rzz", FRACTIONAL),
        ("x rzz", FRACTIONAL),
        ("x rx rzz", FRACTIONAL),
        ("x rx rz cz rzz", FRACTIONAL),
        ("sx rx rzz", FRACTIONAL),
        ("x rx cz", "x rx rz cz"),
        ("x ry rz cx", "x ry rz cx"),
        ("p sx ecr", "p sx ecr"),
        ("u p cx", "u p cx"),
        ("r rz rxx", "r rz rxx"),
    ],
)
def test_a_plan_keeps_to_the_target(used, target):
    circuit, target = compiled(used), device(target).target
    for planned in construct_circuits(circuit, "XY", shots=4000, seed=0):
        assert is_isa_circuit(planned, target) == ""
    # A float executor also gets arbitrary rotations, and CZ gates.
    frontend = read_circuit(circuit)
    rotation = cirq.PhasedXZGate.from_matrix(
        cirq.testing.random_unitary(2, random_state=0)
    )
    for gate in rotation, cirq.CZ:
        written = QuantumCircuit(gate.num_qubits())
        for op in frontend.adopt(gate, tuple(range(gate.num_qubits()))):
            written.append(op.native.operation, op.qubits)
        assert is_isa_circuit(written, target) == ""
        assert Operator(written).equiv(cirq.unitary(gate))


def test_a_users_own_fold_gets_no_negative_angle():
    def fold(circuit, scale):
        if scale == 1:
            return circuit
        return circuit.compose(circuit.inverse()).compose(circuit)

    circuit = compiled("sx rx rzz")
    plan = construct_circuits(
        circuit, "ZZ", scale_factors=[1, 3], scale_noise=fold, purity=Exact(2)
    )
    scaled = [c for c, scale in zip(plan, plan.scale_factors) if scale]
    assert {planned.count_ops()["rzz"] for planned in scaled} == {1, 3}
    for planned in scaled:
        assert is_isa_circuit(planned, device(FRACTIONAL).target) == ""
        assert Operator(planned).equiv(Operator(circuit))


@pytest.mark.parametrize("coupled", [True, False])
def test_an_angle_out_of_range_is_refused_before_any_job(coupled):
    backend, circuit = device(FRACTIONAL, coupled), compiled("sx")
    circuit.rzz(np.pi / 2 + 1e-14, 0, 1)
    check_fits([circuit], backend)
    circuit.rzz(2.0, 0, 1)
    sampler = SimpleNamespace(run=lambda *_, **__: pytest.fail("job sent"))
    with pytest.raises(ValueError, match=r"no rzz with the angles \[2.0\]"):
        run_pzne(circuit, QiskitExecutor(sampler, backend), "ZZ", shots=4000)


@pytest.mark.parametrize("coupled", [True, False])
def test_the_fold_of_an_uncompiled_rzz_is_brought_into_range(coupled):
    circuit, backend = QuantumCircuit(2), device(FRACTIONAL, coupled)
    circuit.rzz(0.4, 0, 1)
    circuit.rzz(-0.4, 0, 1)
    (lowered,) = Lowering(backend)([circuit])
    assert is_isa_circuit(lowered, backend.target) == ""
    assert lowered.count_ops()["rzz"] == 2
    assert Operator(lowered).equiv(np.eye(4))
