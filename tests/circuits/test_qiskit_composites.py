# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Each planned circuit, decomposed as an executor would, is the original."""

import numpy as np
import pytest
from mitiq.zne.scaling import fold_gates_at_random, fold_global
from support import assert_covers, never

from mitiq_pzne import construct_circuits, run_pzne
from mitiq_pzne.circuits.reading import read_circuit
from mitiq_pzne.purity import Exact

pytest.importorskip("qiskit_aer")

from qiskit import QuantumCircuit, transpile
from qiskit.circuit import (
    AnnotatedOperation,
    ControlModifier,
    Gate,
    InverseModifier,
    Parameter,
    PowerModifier,
)
from qiskit.circuit import library as lib
from qiskit.quantum_info import (
    Operator,
    Pauli,
    SparsePauliOp,
    random_clifford,
    random_statevector,
    random_unitary,
)
from qiskit.synthesis import SuzukiTrotter

from mitiq_pzne.backends import AerExecutor

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

ISING = SparsePauliOp(["ZZ", "XI", "IX"], [1, 0.8, 0.8])


def holding(operation):
    circuit = QuantumCircuit(operation.num_qubits)
    circuit.append(operation, circuit.qubits[::-1])
    return circuit


def bound(circuit):
    rng = np.random.default_rng(0)
    return circuit.assign_parameters(rng.uniform(0, 2, circuit.num_parameters))


def trotter():
    return lib.PauliEvolutionGate(ISING, 0.7)


class WrongInverse(Gate):
    """A provider's gate, with a matrix of its own."""

    def __init__(self):
        super().__init__("provided", 2, [])

    def __array__(self, dtype=None, copy=None):
        return random_unitary(4, seed=3).data

    def _define(self):
        self.definition = holding(lib.UnitaryGate(self.to_matrix()))
        self.definition = self.definition.reverse_bits()

    def inverse(self, annotated=False):
        return self


class TrotterWithMatrix(Gate):
    """Its matrix is exact, and its definition only a Trotter step."""

    def __init__(self, time=0.7):
        super().__init__("evolution", 2, [time])

    def __array__(self, dtype=None, copy=None):
        return lib.HamiltonianGate(ISING.to_matrix(), *self.params).to_matrix()

    def _define(self):
        self.definition = lib.PauliEvolutionGate(
            ISING, *self.params
        ).definition

    def inverse(self, annotated=False):
        return TrotterWithMatrix(-self.params[0])


LIBRARY = {
    "trotter with a matrix": TrotterWithMatrix,
    "trotter": trotter,
    "suzuki": lambda: lib.PauliEvolutionGate(
        ISING, 0.7, synthesis=SuzukiTrotter(2, 2)
    ),
    "nested": lambda: holding(trotter()).to_gate(),
    "controlled": lambda: holding(trotter()).to_gate().control(),
    "qaoa": lambda: lib.QAOAAnsatz(ISING, reps=2),
    "su2": lambda: lib.EfficientSU2(3, reps=1),
    "excitations": lambda: lib.ExcitationPreserving(2, reps=1),
    "features": lambda: lib.ZZFeatureMap(2),
    "qft": lambda: lib.QFTGate(3),
    "state": lambda: lib.StatePreparation(random_statevector(8, seed=1)),
    "normalized": lambda: lib.StatePreparation([4, 3], normalize=True),
    "uniform": lambda: lib.UniformSuperpositionGate(3, 2),
    "diagonal": lambda: lib.DiagonalGate(np.exp(1j * np.arange(4) ** 2)),
    "multiplexer": lambda: lib.UCGate(
        [random_unitary(2, seed=s).data for s in (0, 1)]
    ),
    "ucry": lambda: lib.UCRYGate([0.3, 1.1]),
    "permutation": lambda: lib.PermutationGate([1, 2, 0]),
    "linear": lambda: lib.LinearFunction([[1, 1], [0, 1]]),
    "hamiltonian": lambda: lib.HamiltonianGate(ISING.to_matrix(), 0.4),
    "unitary": lambda: lib.UnitaryGate(random_unitary(4, seed=0)),
    "pauli": lambda: lib.PauliGate("XY"),
    "mcx": lambda: lib.MCXGate(3),
    "mcphase": lambda: lib.MCPhaseGate(0.4, 2),
    "mcmt": lambda: lib.MCMTGate(lib.RYGate(0.3), 1, 2),
    "open control": lambda: lib.CRYGate(0.5, ctrl_state=0),
    "adder": lambda: lib.ModularAdderGate(1),
    "rv": lambda: lib.RVGate(0.1, 0.5, 0.9),
    "clifford": lambda: random_clifford(2, seed=1),
    "inverted": lambda: AnnotatedOperation(lib.CSGate(), InverseModifier()),
    "annotated": lambda: AnnotatedOperation(
        lib.RXGate(0.3), [ControlModifier(1), PowerModifier(2)]
    ),
    "annotated unitary": lambda: AnnotatedOperation(
        lib.UnitaryGate(random_unitary(2, seed=0)), ControlModifier(1)
    ),
    "wrong inverse": WrongInverse,
} | {
    name: gate.copy
    for name, gate in lib.get_standard_gate_name_mapping().items()
    if isinstance(gate, Gate) and 0 < gate.num_qubits < 4
}


def as_run(circuit):
    return Operator(
        transpile(
            circuit,
            basis_gates=["u", "cx"],
            optimization_level=0,
            qubits_initially_zero=False,
        )
    )


def folded(circuit, scale_noise=fold_gates_at_random):
    plan = construct_circuits(
        circuit,
        Pauli("Z" * circuit.num_qubits),
        scale_factors=[1, 3],
        scale_noise=scale_noise,
        purity=Exact(2),
        seed=0,
    )
    return plan[list(plan.scale_factors).index(3)]


@pytest.mark.parametrize("name", LIBRARY)
def test_a_fold_of_each_gate_is_the_identity(name):
    circuit = bound(holding(LIBRARY[name]()))
    scale_noise = fold_global if len(name) % 2 else fold_gates_at_random
    assert as_run(folded(circuit, scale_noise)).equiv(as_run(circuit))


def test_composites_are_opened_and_native_gates_are_not():
    circuit = QuantumCircuit(3)
    circuit.append(trotter(), [0, 1])
    circuit.append(WrongInverse(), [1, 2])
    circuit.ccx(0, 1, 2)
    counts = folded(circuit).count_ops()
    assert (counts["rzz"], counts["provided"], counts["ccx"]) == (3, 2, 3)
    (layer, *_) = read_circuit(circuit, open_composites=False).layers
    assert layer[0].native.name == "PauliEvolution"


def test_a_users_scaling_and_parameters_meet_the_opened_circuit():
    circuit = holding(lib.PauliEvolutionGate(ISING, Parameter("t")))
    planned = folded(
        circuit, lambda c, s: c.compose(c.inverse()).compose(c) if s > 1 else c
    )
    assert as_run(bound(planned)).equiv(as_run(bound(circuit)))


def test_boxes_and_loops_are_unrolled():
    circuit, plain = QuantumCircuit(3), QuantumCircuit(3)
    with circuit.for_loop(range(1, 4)) as turn, circuit.box():
        circuit.rx(0.3 * turn, 2)
        with circuit.for_loop(range(2)):
            circuit.crz(0.4, 2, 0)
    for turn in range(1, 4):
        plain.rx(0.3 * turn, 2)
        plain.crz(0.8, 2, 0)
    planned = folded(circuit)
    assert not planned.parameters and planned.count_ops()["crz"] == 18
    assert Operator(planned).equiv(Operator(plain))


def test_loops_that_cannot_be_unrolled_are_refused():
    endless, broken = QuantumCircuit(1), QuantumCircuit(1)
    with endless.for_loop(range(10**9)):
        endless.x(0)
    with broken.for_loop(range(3)):
        broken.x(0)
        broken.break_loop()
    for circuit, cause in ((endless, "limit is"), (broken, "control flow")):
        with pytest.raises(ValueError, match=cause):
            run_pzne(circuit, never, Pauli("Z"))


@pytest.mark.parametrize("method", ["initialize", "prepare_state"])
def test_states_prepared_on_fresh_qubits_run_on_aer(method):
    circuit = QuantumCircuit(3)
    circuit.x(2)
    circuit.reset(0)
    circuit.barrier()
    getattr(circuit, method)([4, 0, 0, 3], [0, 1], normalize=True)
    result = run_pzne(
        circuit,
        AerExecutor(0.01, seed=0),
        Pauli("ZIZ"),
        shots=20_000,
        seed=0,
    )
    assert_covers(result, -0.28, 0.03)


@pytest.mark.parametrize(
    "scale_noise", [fold_gates_at_random, lambda c, s: fold_global(c, s)]
)
def test_every_copy_keeps_its_label(scale_noise):
    circuit = QuantumCircuit(2)
    circuit.append(lib.CXGate(label="hw"), [0, 1])
    circuit.cx(0, 1)
    circuit.append(lib.SGate(label="s"), [0])
    circuit.unitary(random_unitary(4, seed=0), [0, 1], label="u")
    labels = [item.label for item in folded(circuit, scale_noise).data]
    assert [labels.count(label) for label in ("hw", "s", "u")] == [3, 3, 3]


def test_long_loops_are_refused_before_unrolling(monkeypatch):
    circuit = QuantumCircuit(1)
    with (
        circuit.for_loop(range(401)),
        circuit.box(),
        circuit.for_loop(range(1000)),
    ):
        circuit.x(0)
    monkeypatch.setattr("mitiq_pzne.circuits.qiskit_composites._unroll", never)
    with pytest.raises(ValueError, match="would have 2,005,000 gates"):
        run_pzne(circuit, never, Pauli("Z"))
