# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Observables that could be meant in two ways."""

import pytest
from mitiq import Observable, PauliString
from support import never

from mitiq_pzne import PZNEWarning, execute_with_pzne, run_pzne

pytest.importorskip("qiskit")

from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import DensityMatrix, Operator, SparsePauliOp


def tilted():
    """⟨Z⟩ is 0.6 on qubit 0, and −1 on qubit 1."""
    circuit = QuantumCircuit(2)
    circuit.ry(0.927295218, 0)
    circuit.x(1)
    return circuit


def placed(circuit, layout):
    return transpile(
        circuit,
        coupling_map=[[0, 1], [1, 2]][: max(layout)],
        initial_layout=layout,
    )


def simulate(circuit) -> DensityMatrix:
    return DensityMatrix(circuit)


def read(circuit, observable):
    result = run_pzne(circuit, simulate, observable, twirl=False)
    return round(result.value, 4), " ".join(result.diagnostics.notes)


def test_an_observable_as_wide_as_a_transpiled_circuit_is_physical():
    circuit, z = placed(tilted(), [1, 0]), SparsePauliOp("IZ")
    value, notes = read(circuit, z)
    assert value == -1 and "physical qubits" in notes
    assert read(circuit, z.apply_layout(circuit.layout))[0] == 0.6
    assert read(circuit, SparsePauliOp("ZZ")) == (-0.6, "")
    assert read(placed(tilted(), [0, 1]), z) == (0.6, "")


def test_a_bare_matrix_is_in_qiskits_order():
    z = SparsePauliOp("IZ")
    value, notes = read(tilted(), z.to_matrix())
    assert value == 0.6 and "Qiskit's order" in notes
    assert read(tilted(), Operator(z)) == (0.6, "")
    assert read(tilted(), Observable(PauliString("ZZ")).matrix()) == (-0.6, "")


@pytest.mark.filterwarnings("error::mitiq_pzne.PZNEWarning")
def test_a_likely_mistake_is_a_warning_before_any_shot():
    mitiqs = Observable(PauliString("ZX")).matrix()
    with pytest.raises(PZNEWarning, match="Qiskit's order"):
        execute_with_pzne(tilted(), never, mitiqs)
    # Padded by hand, so that it lies on a physical qubit that nothing uses.
    with pytest.raises(PZNEWarning, match="apply_layout"):
        execute_with_pzne(
            placed(tilted(), [1, 2]), never, SparsePauliOp("IIZ")
        )
