# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

import functools

import pytest
from mitiq.zne import scaling
from support import assert_covers, never, public_data, two_qubit_gates

from mitiq_pzne import (
    combine_results,
    construct_circuits,
    execute_with_pzne,
    run_pzne,
)
from mitiq_pzne.purity import Exact

pytest.importorskip("qiskit_aer")

from qiskit import (
    ClassicalRegister,
    QuantumCircuit,
    QuantumRegister,
    qasm2,
    transpile,
)
from qiskit.circuit import Parameter
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import (
    DensityMatrix,
    Operator,
    Pauli,
    SparsePauliOp,
    Statevector,
)
from qiskit_support import QUICK, SUM, entangled, ideal

from mitiq_pzne.backends import AerExecutor


def bodies(plan):
    return [
        (c, scale)
        for c, scale in zip(plan, plan.scale_factors)
        if scale is not None
    ]


def test_registers_idle_qubits_barriers_delays_and_custom_gates():
    data, anc = QuantumRegister(2, "data"), QuantumRegister(2, "anc")
    circuit = QuantumCircuit(data, anc, ClassicalRegister(1, "out"))
    circuit.x(0)
    circuit.barrier(label="mine")
    circuit.delay(100, 1)
    circuit.append(entangled().to_gate(label="block"), [0, 3])
    circuit.append(entangled().to_instruction(), [3, 0])
    circuit.measure(3, 0)
    observable = SparsePauliOp(["IIIZ", "ZIII"], [1, 0.5])
    plan = construct_circuits(circuit, observable, **QUICK)
    for planned, scale in bodies(plan)[:20]:
        assert planned.qregs == [data, anc] and planned.cregs[0].name == "out"
        assert planned.count_ops()["delay"] == scale
        assert any(item.label == "mine" for item in planned.data)
    result = run_pzne(
        circuit, AerExecutor(seed=0), observable, shots=40_000, seed=0
    )
    assert_covers(result, ideal(circuit, observable), 0.02)
    assert result.diagnostics.cone_widths == (2,)
    assert not result.diagnostics.untwirled


@pytest.mark.parametrize(
    "gate, twirls", [("ecr", 16), ("iswap", 16), ("swap", 16), ("rzz", 8)]
)
def test_two_qubit_gates_stay_themselves_and_are_twirled(gate, twirls):
    circuit = QuantumCircuit(2)
    angles = [0.1] if gate == "rzz" else []
    getattr(circuit, gate)(*angles, 0, 1)
    plan = construct_circuits(circuit, Pauli("ZI"), purity=Exact(150), seed=0)
    lowest = set()
    for planned, scale in bodies(plan):
        assert planned.count_ops()[gate] == two_qubit_gates(planned) == scale
        if scale == 1:
            lowest.add(
                str([(i.name, i.params, i.qubits) for i in planned.data])
            )
    assert len(lowest) == twirls
    assert all(
        Operator(planned).equiv(Operator(circuit))
        for planned, _ in bodies(plan)[:30]
    )


@pytest.mark.parametrize(
    "basis",
    [
        None,
        ["rz", "sx", "x", "ecr"],
        ["u", "cx"],
        ["rx", "rz", "cz"],
        ["rx", "ry", "rz", "iswap"],
    ],
)
@pytest.mark.parametrize(
    "scale_noise", [scaling.fold_gates_at_random, scaling.fold_global]
)
def test_planned_circuits_are_the_original_in_its_gate_set(basis, scale_noise):
    circuit = random_circuit(
        3, 4, max_operands=2 if basis else 3, seed=len(basis or ())
    )
    circuit = (
        transpile(circuit, basis_gates=basis, optimization_level=0)
        if basis
        else circuit
    )
    plan = construct_circuits(
        circuit,
        Pauli("XYZ"),
        scale_factors=[1, 3],
        scale_noise=scale_noise,
        **QUICK,
    )
    for planned, _ in bodies(plan)[::12]:
        assert not basis or set(planned.count_ops()) <= {
            *basis,
            "barrier",
            "measure",
        }
        rest = (
            Operator(planned.remove_final_measurements(False))
            @ Operator(circuit).adjoint()
        )
        # Each qubit is measured along one axis.
        for label in (
            "ZII",
            "IZI",
            "IIZ",
        ):
            (measured,) = SparsePauliOp.from_operator(
                rest.adjoint() @ Operator(Pauli(label)) @ rest, atol=1e-7
            )
            assert measured.coeffs[0] == pytest.approx(1)
            assert [p == "I" for p in measured.paulis[0].to_label()] == [
                p == "I" for p in label
            ]


def test_sx_is_inverted_without_sxdg():
    circuit = QuantumCircuit(1)
    circuit.sx(0)
    for planned, scale in bodies(
        construct_circuits(circuit, Pauli("Y"), purity="exact")
    ):
        assert (
            set(planned.count_ops()) <= {"sx", "rz", "barrier"}
            and planned.count_ops()["sx"] == scale
        )


def test_folds_and_twirls_survive_a_default_transpile():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    for planned, scale in bodies(
        construct_circuits(circuit, Pauli("ZZ"), **QUICK)
    )[:12]:
        compiled = transpile(
            planned, basis_gates=["h", "x", "y", "z", "sx", "rz", "cx"]
        )
        assert compiled.count_ops()["cx"] == scale <= compiled.count_ops()["h"]
        assert compiled.size() >= planned.size() - 4


def test_a_users_own_scaling_gets_qiskit_circuits():
    def fold(circuit, scale):
        assert isinstance(circuit, QuantumCircuit)
        return (
            circuit.compose(
                circuit.inverse()
                .compose(circuit)
                .power(int(scale) // 2)
                .decompose()
            )
            if scale > 1
            else circuit
        )

    data, anc = QuantumRegister(1, "data"), QuantumRegister(1, "anc")
    circuit = QuantumCircuit(data, anc).compose(entangled())
    two_only = functools.partial(
        scaling.fold_gates_at_random, fidelities={"single": 1.0, "CZ": 1.0}
    )
    for scale_noise, gates in (
        (fold, 20),
        (lambda c, s: scaling.fold_global(c, s), 20),
        (two_only, 12),
    ):
        plan = construct_circuits(
            circuit, SUM, scale_noise=scale_noise, purity=Exact(2), seed=0
        )
        assert max(map(two_qubit_gates, plan)) == gates
        assert all(
            Operator(planned).equiv(Operator(circuit))
            for planned, _ in bodies(plan)
        )


def test_parameters_are_bound_after_planning():
    angle, circuit = Parameter("angle"), QuantumCircuit(2)
    circuit.ry(angle, 0)
    circuit.cx(0, 1)
    circuit.rxx(2 * angle, 0, 1)
    plan = construct_circuits(circuit, SUM, seed=0, twirl=True)
    assert all(list(planned.parameters) == [angle] for planned in plan)
    bound, executor = plan.bind([0.6]), AerExecutor(0.01, seed=0)
    result = combine_results(bound, executor(list(bound), 200))
    assert_covers(result, ideal(circuit.assign_parameters([0.6]), SUM), 0.03)
    with pytest.raises(ValueError, match=r"unbound parameters \(1 in all"):
        run_pzne(circuit, executor, SUM)


@pytest.mark.parametrize(
    "what", ["reset", "measure", "initialize", "if_test", "nested"]
)
def test_non_unitary_circuits_are_refused(what):
    circuit, inner = QuantumCircuit(1, 1), QuantumCircuit(1)
    inner.reset(0)
    circuit.h(0)
    if what == "if_test":
        with circuit.if_test((0, 1)):
            circuit.x(0)
    else:
        arguments = {
            "reset": [0],
            "measure": [0, 0],
            "initialize": ["+"],
            "nested": [inner.to_instruction(), [0]],
        }
        getattr(circuit, what.replace("nested", "append"))(*arguments[what])
    circuit.x(0)
    with pytest.raises(ValueError, match="pure state"):
        run_pzne(circuit, never, Pauli("Z"))


def test_every_qasmbench_circuit_gives_its_ideal_value():
    paths = sorted(public_data("qasmbench").glob("*.qasm"))
    assert len(paths) == 14
    for path in paths:
        circuit = qasm2.load(
            path, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS
        )
        width = circuit.num_qubits
        terms = [("Z", [0], 1), ("X", [width - 1], 0.5), ("ZZ", [0, 1], -0.7)]
        observable = SparsePauliOp.from_sparse_list(terms, width)
        truth = ideal(circuit, observable)
        exact = execute_with_pzne(
            circuit,
            lambda c: DensityMatrix(Statevector(c)),
            observable,
            purity=Exact(2),
            seed=0,
        )
        assert exact == pytest.approx(truth, abs=1e-6), path.name
        if circuit.size() > 100 or width > 4:  # too slow, beside a replica
            continue
        sampled = run_pzne(
            circuit,
            AerExecutor(seed=0),
            observable,
            purity="replica",
            shots=6000,
            seed=0,
            readout=None,
        )
        assert_covers(sampled, truth, 0.04)
