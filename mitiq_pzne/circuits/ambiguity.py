# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Tells the user how an observable was read, where it has two readings.

``observables`` calls these functions. Each returns a note for the result, or
none if both readings agree. Where something points to the other reading, the
note is also raised as a warning, before a shot is spent.
"""

from collections.abc import Mapping
from math import isclose

import numpy as np
from numpy.typing import NDArray

from ..data.alerts import warn
from ..data.common import SINGLE_PRECISION
from ..data.indexing import Indexing
from ..data.paulis import PauliSum

_SAME_COEFFICIENT = 10 * SINGLE_PRECISION  # a relative difference


def layout_notes(
    paulis: PauliSum, width: int, indexing: Indexing
) -> list[str]:
    """Notes that an observable was read on a layout's physical qubits.

    Qiskit's Estimator does the same with an observable that is as wide as the
    transpiled circuit. But its author may have forgotten to apply the layout.

    Args:
        paulis: The observable as it was read.
        width: The number of qubits that it was written for.
        indexing: The circuit's qubits.
    """
    layout = indexing.layout
    if layout is None or width != indexing.width:
        return []
    if not paulis.support <= set(range(len(layout))):
        return []  # it cannot be on the original qubits
    moved = dict(enumerate(layout))
    if _is_unchanged(paulis, moved):
        return []
    note = (
        "The observable is as wide as the transpiled circuit, so it was read"
        " on the physical qubits, as Qiskit does. If it is on the qubits"
        " before transpiling, pass `observable.apply_layout(circuit.layout)`,"
        " as a SparsePauliOp."
    )
    if _avoids_idle_qubits(paulis, moved, indexing):
        warn(note)
    return [note]


def order_notes(
    paulis: PauliSum, matrix: NDArray[np.generic], indexing: Indexing
) -> list[str]:
    """Notes that a bare matrix was read with qubit 0 least significant."""
    if not indexing.little_endian:
        return []
    qubits = indexing.by_width(len(matrix).bit_length() - 1)
    mirrored = dict(zip(qubits, reversed(qubits)))
    if _is_unchanged(paulis, mirrored):
        return []
    note = (
        "The observable's matrix was read in Qiskit's order, with qubit 0"
        " least significant. Mitiq's `Observable.matrix()` and Cirq have the"
        " reverse: for those, pass the observable itself. A Qiskit `Operator`"
        " confirms Qiskit's order."
    )
    # Mitiq makes its matrices in single precision, and Qiskit never does.
    is_mitiqs = matrix.dtype == np.complex64
    if is_mitiqs or _avoids_idle_qubits(paulis, mirrored, indexing):
        warn(note)
    return [note]


def label_notes(paulis: PauliSum, indexing: Indexing) -> list[str]:
    """Notes that labels such as "ZI" were read with qubit 0 last."""
    mirrored = dict(enumerate(reversed(range(indexing.width))))
    if indexing.little_endian or _is_unchanged(paulis, mirrored):
        return []
    note = (
        "The observable's labels were read in Qiskit's order, with the first"
        " qubit last, although the circuit is not Qiskit's. Mitiq and Cirq"
        " have the reverse. To name the qubits, use a mitiq.PauliString, a"
        " cirq.PauliSum or a cirq.ProjectorString."
    )
    warn(note)
    return [note]


def _is_unchanged(paulis: PauliSum, moved: Mapping[int, int]) -> bool:
    """Tells whether moving the qubits gives the same observable."""
    weights = dict(zip(paulis.terms, paulis.coefficients))
    images = (tuple(sorted((moved[q], p) for q, p in t)) for t in weights)
    return all(
        isclose(weights.get(image, 0.0), weight, rel_tol=_SAME_COEFFICIENT)
        for image, weight in zip(images, weights.values())
    )


def _avoids_idle_qubits(
    paulis: PauliSum, moved: Mapping[int, int], indexing: Indexing
) -> bool:
    """Tells whether only the moved observable keeps to qubits with gates."""
    used, other = set(indexing.used), {moved[q] for q in paulis.support}
    return other <= used and not paulis.support <= used
