# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Labels, dictionaries and projectors, against each library's own matrices."""

import cirq
import numpy as np
import pytest
from support import A, B, C, density, matrix_executor, never

from mitiq_pzne import PZNEWarning, execute_with_pzne, run_pzne

qiskit = pytest.importorskip("qiskit")
from qiskit.primitives.containers import ObservablesArray
from qiskit.quantum_info import (
    DensityMatrix,
    Pauli,
    PauliList,
    SparseObservable,
    SparsePauliOp,
    Statevector,
)


def lopsided(width):
    """No two qubits are alike, and every Pauli has a value."""
    circuit = qiskit.QuantumCircuit(width)
    for qubit in range(width):
        circuit.u(0.5 + 0.3 * qubit, 0.4 + 0.2 * qubit, 0, qubit)
    circuit.cx(0, 1)
    return circuit


def exact(circuit) -> np.ndarray:
    return DensityMatrix(circuit).data


def qiskits_value(circuit, observable):
    sparse = ObservablesArray.coerce_observable(observable)
    paulis = SparsePauliOp.from_sparse_observable(sparse)
    return Statevector(circuit).expectation_value(paulis).real


def test_labels_mean_what_they_mean_to_qiskits_estimator():
    circuit = lopsided(3)
    observables = [
        "IXZ",
        "01+",
        "-rI",
        "lY1",
        {"ZII": 0.5, "I0X": -2, "III": 1.5},
        {Pauli("-XYZ"): 0.7, "ZZI": 1},
        SparseObservable.from_list([("r0Z", 0.3), ("IIX", 1.0)]),
    ]
    values = execute_with_pzne(circuit, exact, observables, twirl=False)
    expected = [qiskits_value(circuit, o) for o in observables]
    assert values == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("container", [PauliList, ObservablesArray, np.array])
def test_qiskits_containers_are_lists(container):
    circuit, labels = lopsided(2), ["XZ", "IY"]
    values = execute_with_pzne(circuit, exact, container(labels), twirl=False)
    expected = [qiskits_value(circuit, label) for label in labels]
    assert values == pytest.approx(expected, abs=1e-5)


def test_projectors_too_wide_to_expand_in_a_density_matrix():
    circuit, labels = lopsided(8), ["1r+0r+00", "1r+0X+00", "I1l-0r+0"]
    results = run_pzne(circuit, exact, labels, twirl=False, light_cone=False)
    for label, result in zip(labels, results):
        expected = qiskits_value(circuit, label)
        assert result.unmitigated == pytest.approx(expected, abs=1e-9)
        assert result.value == pytest.approx(expected, abs=1e-5)


TILTED = cirq.Circuit(
    cirq.ry(0.6).on(A), cirq.ry(1.4).on(B), cirq.ry(2).on(C), cirq.CZ(A, B)
)


def test_a_label_on_a_cirq_circuit_is_in_qiskits_order_and_says_so():
    with pytest.warns(PZNEWarning, match="in Qiskit's order"):
        result = run_pzne(TILTED, matrix_executor(), "IIZ")
    assert result.value == pytest.approx(np.cos(0.6), abs=1e-5)
    assert "Qiskit's order" in str(result)
    # The order makes no difference to this one.
    assert "order" not in str(run_pzne(TILTED, matrix_executor(), "ZIZ"))


def test_cirqs_projectors():
    string = cirq.ProjectorString({A: 0, C: 1}, coefficient=2)
    total = cirq.ProjectorSum.from_projector_strings(
        [string, cirq.ProjectorString({B: 1}, -0.5)]
    )
    rho, places = density(TILTED), {A: 0, B: 1, C: 2}
    for observable in (string, total):
        expected = observable.expectation_from_density_matrix(rho, places)
        value = execute_with_pzne(TILTED, matrix_executor(), observable)
        assert value == pytest.approx(expected.real, abs=1e-5)


@pytest.mark.parametrize(
    ("observable", "message"),
    [
        ("ZZ", "on 2 qubits but the circuit has 3. Pad it"),
        ("ZZZZ", "has 3. If .* layout applied, pass the transpiled circuit"),
        ("zzz", "not a label"),
        ({}, "empty dictionary"),
        ([], "list of observables is empty"),
        ({"ZZZ": "big"}, "a number for each label"),
        ({"Z0Z": 1j}, "not Hermitian"),
        ({"ZZZ": np.nan}, "NaN"),
        ([("ZZZ", 0.5), ("XXX", 1.0)], "pass a dictionary"),
        (["ZZZ", None], "observable 1 of the list"),
        (cirq.ProjectorString({A: 2}), "0 or 1"),
    ],
)
def test_bad_observables_are_refused_before_any_shot(observable, message):
    with pytest.raises((TypeError, ValueError), match=message):
        run_pzne(TILTED, never, observable)
