# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Turns any supported observable into a ``PauliSum`` on the circuit's qubits.

The request and ``PZNEResult.mitigate`` call ``read_observable``. Each
framework's observable is read in that framework's own qubit order.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from numbers import Number
from typing import SupportsComplex, cast

import cirq
import numpy as np
from mitiq import Observable, PauliString

from ..data.common import SINGLE_PRECISION
from ..data.indexing import Indexing
from ..data.paulis import (
    AXIS,
    LETTERS,
    PauliSum,
    PauliSums,
    Term,
    to_term,
    traces,
)
from ..data.projectors import expand
from .ambiguity import label_notes, layout_notes, order_notes

MAX_MATRIX_QUBITS = 6
# As fractions of the largest coefficient, a smaller imaginary part is rounding
# in single precision, and a smaller term is rounding in double precision.
_MAX_IMAGINARY, _MIN_TERM = 10 * SINGLE_PRECISION, 1e-13

_Summands = list[tuple[Term, SupportsComplex]]


def read_observable(
    observable: object, indexing: Indexing
) -> tuple[PauliSum, list[str]]:
    """Reads an observable, or a list of them.

    Args:
        observable: What the user passed.
        indexing: How the user knows the circuit's qubits.

    Returns:
        The sum on the circuit's qubits, which is a ``PauliSums`` for a list,
        and notes on how it was read where there were two ways.
    """
    if _is_qiskit(observable, "ObservablesArray"):
        observable = np.asarray(observable).tolist()
    if (listed := _listed(observable)) is None:
        return _read_one(observable, indexing)
    if not listed:
        raise ValueError("The list of observables is empty.")
    members, notes = [], list[str]()
    for index, item in enumerate(listed):
        try:
            if _listed(item) is not None:
                raise TypeError(
                    "A list of observables must be flat. For a sum, pass a"
                    ' dictionary, such as {"ZZ": 0.5, "XI": 1.0}.'
                )
            member, own = _read_one(item, indexing)
        except (TypeError, ValueError) as error:
            error.add_note(f"That is observable {index} of the list.")
            raise
        members.append(member)
        notes += own
    return PauliSums.of(members), list(dict.fromkeys(notes))


def refuse_list(observable: PauliSum | None, what: str) -> None:
    """Refuses a list of observables, where ``what`` can serve only one."""
    if isinstance(observable, PauliSums):
        raise ValueError(
            f"{what} serves one observable, not a list. Take them one at a"
            " time, or give the list to `run_pzne` with an executor that"
            " returns counts or a density matrix."
        )


def _listed(observable: object) -> list[object] | None:
    """Returns the items of a list of observables, or ``None`` for one.

    A list of rows of numbers is one observable, a matrix.
    """
    if isinstance(observable, np.ndarray):
        is_list = observable.dtype.kind in "OU" and observable.ndim > 0
    else:
        is_list = isinstance(observable, list | tuple)
    if not (is_list or _is_qiskit(observable, "PauliList")):
        return None
    items = list(cast(Iterable[object], observable))
    return None if items and all(map(_is_row, items)) else items


def _is_row(item: object) -> bool:
    """Tells whether an item is a number, or a row of a matrix."""
    if isinstance(item, np.ndarray | list | tuple):
        return all(isinstance(x, Number | np.bool_) for x in item)
    return isinstance(item, Number)


def _is_qiskit(observable: object, name: str) -> bool:
    """Tells whether it has this Qiskit class, without importing Qiskit."""
    kind = type(observable)
    return kind.__module__.startswith("qiskit.") and kind.__name__ == name


def _read_one(
    observable: object, indexing: Indexing
) -> tuple[PauliSum, list[str]]:
    """Does the work of ``read_observable`` for one observable."""
    if isinstance(observable, str):
        observable = {observable: 1.0}
    if isinstance(observable, cirq.ProjectorString):
        observable = cirq.ProjectorSum.from_projector_strings(observable)
    if isinstance(observable, cirq.PauliString):
        observable = cirq.PauliSum.wrap(observable)
    if isinstance(observable, PauliString):
        observable = Observable(observable)
    # These name their qubits.
    if isinstance(observable, Observable):
        return _from_mitiq(observable, indexing)
    if isinstance(observable, cirq.PauliSum | cirq.ProjectorSum):
        return _from_cirq(observable, indexing)
    # The others span a whole register.
    if isinstance(observable, Mapping):
        summands, width = _from_labels(observable, indexing)
    elif type(observable).__module__.startswith("qiskit."):
        summands, width = _from_qiskit(observable, indexing)
    elif isinstance(observable, np.ndarray | list | tuple):
        summands, width = _from_matrix(
            observable, indexing, indexing.little_endian
        )
    else:
        raise _unsupported(observable)
    paulis = _collect(summands)
    notes = layout_notes(paulis, width, indexing)
    if isinstance(observable, Mapping):
        notes += label_notes(paulis, indexing)
    elif isinstance(observable, np.ndarray | list | tuple):
        notes += order_notes(paulis, np.asarray(observable), indexing)
    return paulis, notes


def _unsupported(observable: object) -> TypeError:
    return TypeError(
        "`observable` must be a Mitiq Observable or PauliString, a Cirq"
        " PauliSum or ProjectorSum, a Qiskit SparsePauliOp, SparseObservable"
        ' or Pauli, a label such as "ZZ" or a dictionary of labels, a'
        " Hermitian matrix, or a list of these, not"
        f" {type(observable).__name__}."
    )


def _from_mitiq(
    total: Observable, indexing: Indexing
) -> tuple[PauliSum, list[str]]:
    numbers = {n for pauli in total.paulis for n in pauli.support()}
    qubit, notes = indexing.by_number(numbers)
    summands = [
        (to_term(p.spec, [qubit[n] for n in sorted(p.support())]), p.coeff)
        for p in total.paulis
    ]
    return _collect(summands), notes


def _from_cirq(
    total: cirq.PauliSum | cirq.ProjectorSum, indexing: Indexing
) -> tuple[PauliSum, list[str]]:
    products: list[dict[cirq.Qid, str]]
    if isinstance(total, cirq.PauliSum):
        products = [{q: str(p) for q, p in term.items()} for term in total]
    else:
        states = [term.projector_dict for term in total]
        if not (bits := {b for s in states for b in s.values()}) <= {0, 1}:
            raise ValueError(f"A projector's bits must be 0 or 1, not {bits}.")
        products = [{q: str(int(b)) for q, b in s.items()} for s in states]
    notes: list[str] = []
    qubits = sorted({q for letters in products for q in letters})
    index = {name: i for i, name in enumerate(indexing.names)}
    qubit = {q: index[repr(q)] for q in qubits if repr(q) in index}
    if outside := [q for q in qubits if q not in qubit]:
        numbers = {q.x: q for q in outside if isinstance(q, cirq.LineQubit)}
        # Only a circuit from another framework has no Cirq qubits to match.
        if len(numbers) < len(outside) or not indexing.names[0].isdigit():
            raise ValueError(
                f"The observable acts on {outside}, outside the circuit's"
                " qubits. Use the circuit's own qubit objects, or add these to"
                " it with `cirq.I`."
            )
        by_number, notes = indexing.by_number(numbers)
        qubit = {numbers[n]: q for n, q in by_number.items()}
    terms = [tuple(sorted((qubit[q], p[q]) for q in p)) for p in products]
    return _collect(zip(terms, [term.coefficient for term in total])), notes


def _from_labels(
    weights: Mapping[object, SupportsComplex], indexing: Indexing
) -> tuple[_Summands, int]:
    """Returns a dictionary's terms, and the number of qubits that it spans."""
    if not weights:
        raise ValueError("The observable is an empty dictionary.")
    summands: _Summands = []
    widths = set()
    for label, weight in weights.items():
        if not isinstance(weight, Number):
            raise TypeError(
                "A dictionary as an observable needs a number for each label,"
                f" but {label!r} has {weight!r}."
            )
        if _is_qiskit(label, "Pauli"):
            ((term, phase),), width = _from_qiskit(label, indexing)
            summands.append((term, complex(phase) * complex(weight)))
        elif isinstance(label, str) and set(label) <= {"I", *AXIS}:
            qubits = indexing.by_width(width := len(label))
            summands.append((to_term(label[::-1], qubits), weight))
        else:
            raise ValueError(
                f"{label!r} is not a label of an observable. That has a letter"
                " for each qubit, with qubit 0 last: I, X, Y or Z, or 0, 1, +,"
                " -, r or l for a projector."
            )
        widths.add(width)
    if len(widths) > 1:
        raise ValueError(
            f"The observable's labels differ in length: {sorted(widths)}."
            " Pad the shorter ones with I."
        )
    return summands, widths.pop()


def _from_qiskit(
    observable: object, indexing: Indexing
) -> tuple[_Summands, int]:
    """Returns an operator's terms, and the number of qubits that it spans."""
    from qiskit import quantum_info as qi

    if isinstance(observable, qi.Operator):
        return _from_matrix(observable.data, indexing, little_endian=True)
    if isinstance(observable, qi.Pauli):
        observable = qi.SparsePauliOp(observable)
    if not isinstance(observable, qi.SparsePauliOp | qi.SparseObservable):
        raise _unsupported(observable)
    qubits = indexing.by_width(observable.num_qubits)
    summands = [
        (to_term(label, [qubits[i] for i in support]), coefficient)
        for label, support, coefficient in observable.to_sparse_list()
    ]
    return summands, len(qubits)


def _from_matrix(
    entries: object, indexing: Indexing, little_endian: bool
) -> tuple[_Summands, int]:
    """Returns a matrix's terms, and the number of qubits that it spans."""
    try:
        matrix = np.asarray(entries, dtype=complex)
    except (TypeError, ValueError):
        raise _unsupported(entries) from None
    width = len(np.atleast_1d(matrix)).bit_length() - 1
    if not 1 <= width <= MAX_MATRIX_QUBITS or matrix.shape != (2**width,) * 2:
        raise ValueError(
            "A matrix observable must be 2ⁿ by 2ⁿ with n at most"
            f" {MAX_MATRIX_QUBITS}, not {matrix.shape}. Pass a sum of Pauli"
            " strings."
        )
    qubits = indexing.by_width(width)[:: -1 if little_endian else 1]
    weights = traces(matrix) / 2**width
    labels = ("".join(LETTERS[i] for i in row) for row in np.argwhere(weights))
    terms = [to_term(label, qubits) for label in labels]
    return list(zip(terms, weights[weights != 0])), width


def _collect(summands: Iterable[tuple[Term, SupportsComplex]]) -> PauliSum:
    """Adds up equal terms, and checks that the sum is finite and Hermitian."""
    weights: dict[Term, complex] = defaultdict(complex)
    try:
        for product, coefficient in summands:
            for term, factor in expand(product):
                weights[term] += factor * complex(coefficient)
    except TypeError:
        raise ValueError(
            "The observable has symbolic coefficients. Give them values first."
        ) from None
    values = np.array([0, *weights.values()])
    if not np.isfinite(values).all():
        raise ValueError(
            "The observable has a coefficient that is NaN or infinite."
        )
    size = abs(values).max()
    if abs(values.imag).max() > _MAX_IMAGINARY * size:
        raise ValueError(
            "The observable is not Hermitian: it has the complex Pauli"
            f" coefficient {values[abs(values.imag).argmax()]:.3g}. Mitigate"
            " its Hermitian and anti-Hermitian parts separately."
        )
    constant = weights.pop((), 0).real
    kept = sorted(
        t for t, w in weights.items() if abs(w.real) > _MIN_TERM * size
    )
    return PauliSum(
        tuple(kept), tuple(weights[t].real for t in kept), constant
    )
