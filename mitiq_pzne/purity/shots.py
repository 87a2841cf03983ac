# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Holds the shots of many circuits, and the errors that come from them.

The estimators in this folder build their statistical errors here.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..data.common import Array, Bits, ErrorRows, Integers, Mask, sum_by
from ..data.estimates import scale_pairs
from ..data.samples import Samples
from ..data.tasks import Task

_DENSE_COLUMNS = 64  # up to here, a square matrix is cheaper than the rows

# Errors that are kept exactly at one scale. All scales together then take
# about 200 MB while they are sorted.
_MAX_ENTRIES = 1_500_000
# This many rows fix the standard error of any sum to about 4%.
_MIN_ROWS = 256

# With more noisy components than this, the slopes hold that error reliably.
_FEW_COMPONENTS = 6
_TINY = 1e-300  # exact data would give 0 / 0


@dataclass(frozen=True, eq=False)
class ShotTable:
    """The shots of many circuits, with a row for each outcome of each.

    The rows are in the order of the circuits.

    Attributes:
        bits: The outcomes, as rows × qubits.
        counts: How often each row was seen.
        circuit: The index of each row's circuit.
        role, scale, draw: Those of each circuit's task.
        letters: The settings in ASCII codes, as circuits × qubits.
    """

    bits: Bits
    counts: Integers | Array
    circuit: Integers
    role: NDArray[np.str_]
    scale: Integers
    draw: Integers
    letters: Bits

    @classmethod
    def stack(
        cls, tasks: Sequence[Task], results: Sequence[Samples]
    ) -> "ShotTable":
        """Joins the results of tasks that all measure as many qubits."""
        width = results[0].width
        packed = np.concatenate([r.packed for r in results])
        text = "".join(t.setting[:width].ljust(width) for t in tasks).encode()
        return cls(
            np.unpackbits(packed, axis=1, count=width),
            np.concatenate([r.counts for r in results]),
            np.repeat(np.arange(len(tasks)), [len(r.counts) for r in results]),
            np.array([t.role for t in tasks]),
            np.array([t.scale for t in tasks]),
            np.array([t.draw for t in tasks]),
            np.frombuffer(text, np.uint8).reshape(-1, width),
        )

    @property
    def width(self) -> int:
        return int(self.bits.shape[1])

    @cached_property
    def shots(self) -> Array:
        """The shots of each circuit."""
        return self.total(1.0)

    @cached_property
    def codes(self) -> Integers:
        """Each outcome as a number, column 0 most significant."""
        return self.bits @ (1 << np.arange(self.width)[::-1])

    def total(self, scores: Array | float) -> Array:
        """Sums each row's score over the shots of each circuit."""
        return sum_by(self.circuit, self.counts * scores, len(self.role))

    def where(self, keep: Mask) -> "ShotTable":
        """Keeps the circuits for which ``keep`` is true."""
        rows = keep[self.circuit]
        return ShotTable(
            self.bits[rows],
            self.counts[rows],
            (np.cumsum(keep) - 1)[self.circuit[rows]],
            self.role[keep],
            self.scale[keep],
            self.draw[keep],
            self.letters[keep],
        )

    def select(self, columns: Sequence[int]) -> "ShotTable":
        """Keeps some qubits, and merges the rows that then agree."""
        if len(columns) == self.width:
            return self
        narrow = replace(
            self, bits=self.bits[:, columns], letters=self.letters[:, columns]
        )
        keys = self.circuit << len(columns) | narrow.codes
        _, first, index = np.unique(
            keys, return_index=True, return_inverse=True
        )
        counts = np.bincount(index, self.counts)
        bits, circuit = narrow.bits[first], self.circuit[first]
        return replace(narrow, bits=bits, counts=counts, circuit=circuit)

    def shot_errors(self, scores: Array) -> Array:
        """Computes the shot noise of the sum of a score over all shots.

        Returns:
            One independent error for each row. Their squares sum to the
            variance.
        """
        shots = self.shots
        centred = scores - (self.total(scores) / shots)[self.circuit]
        bessel = shots / np.maximum(shots - 1, 1)
        return centred * np.sqrt(self.counts * bessel[self.circuit])


def twirl_share(within: Array, between: Array) -> float:
    """Computes the factor that removes shot noise from between-circuit errors.

    Shot noise is known well from the shots. The scatter of whole circuits also
    holds that of twirls and drift, but is known poorly, so only its excess
    over shot noise is added.

    Args:
        within: Error components from shot noise.
        between: Error components from the scatter of circuit means.

    Returns:
        sqrt(1 − |within|²/|between|²), or 0 if shot noise is larger.
    """
    shots, circuits = float(within @ within), float(between @ between)
    return (1 - shots / circuits) ** 0.5 if circuits > shots else 0.0


class Errors:
    """Collects the square root of a covariance, for ``Estimates.sampling``.

    It is a sparse matrix E with a row for each independent source of error and
    a column for each statistic, so that the covariance is EᵀE.
    """

    def __init__(self, columns: int) -> None:
        self._columns = columns
        self._rows = 0
        self._entries: list[tuple[Integers, Integers, Array]] = []

    def reserve(self, count: int) -> Integers:
        """Returns the indices of new rows, independent of all before."""
        self._rows += count
        return np.arange(self._rows - count, self._rows, dtype=np.int32)

    def add(
        self, rows: Integers, column: int | Integers, errors: Array
    ) -> None:
        """Puts errors on rows that others may share, in one column or many."""
        keep = errors != 0
        columns = np.full(len(rows), column, np.int32)
        self._entries.append((rows[keep], columns[keep], errors[keep]))

    def add_block(self, first_column: int, errors: Array) -> None:
        """Adds new rows, given as rows × neighbouring columns."""
        rows = self.reserve(len(errors))
        for offset, column in enumerate(errors.T):
            self.add(rows, first_column + offset, column)

    def matrix(self) -> ErrorRows:
        """Returns all the rows, or fewer that have the same covariance."""
        rows, columns, errors = map(np.concatenate, zip(*self._entries))
        matrix = sparse.csr_array(
            (errors, (rows, columns)), shape=(self._rows, self._columns)
        )
        if self._columns > _DENSE_COLUMNS:
            return matrix
        # An equivalent square matrix frees the memory of the rows.
        variances, axes = np.linalg.eigh((matrix.T @ matrix).toarray())
        return (axes * np.sqrt(variances.clip(0))).T


class OutcomeErrors:
    """Collects the shot noise of one scale in a bounded amount of memory.

    Each outcome has its own row of errors. Where outcomes times terms are too
    many to keep, rows are added together at random, with random signs. That
    keeps each covariance on average, and each variance is kept exactly. No
    value is touched.

    Args:
        errors: Where the rows go.
        outcomes: How many outcomes there are.
        columns: The column of each term.
        entries: How many outcomes all the terms have together.

    Attributes:
        variances: Those of the terms, from what was added so far.
    """

    def __init__(
        self, errors: Errors, outcomes: int, columns: Integers, entries: int
    ) -> None:
        self._errors, self._columns = errors, columns
        self.variances = np.zeros(len(columns))
        kept = outcomes
        if entries > _MAX_ENTRIES:
            kept = min(max(_MAX_ENTRIES // len(columns), _MIN_ROWS), kept)
        self._rows, self._is_exact = errors.reserve(kept), kept == outcomes
        if not self._is_exact:
            rng = np.random.default_rng(0)  # the same data, the same errors
            self._targets = rng.permutation(outcomes) % kept
            self._signs = rng.choice([-1.0, 1.0], outcomes)
            self._merged = np.zeros(len(columns) * kept)

    def add_terms(
        self, terms: Integers, outcomes: Integers, errors: Array
    ) -> None:
        """Takes some errors, as terms × outcomes. ``close`` must follow."""
        self.variances[terms] += np.einsum("to,to->t", errors, errors)
        if self._is_exact:
            self._put(terms, outcomes, errors)
            return
        places = terms[:, None] * len(self._rows) + self._targets[outcomes]
        signed = errors * self._signs[outcomes]
        np.add.at(self._merged, places.ravel(), signed.ravel())

    def close(self) -> None:
        """Hands on the terms' errors, once all are in."""
        if not self._is_exact:
            merged = self._merged.reshape(len(self._columns), -1)
            terms, rows = map(np.arange, merged.shape)
            self._put(terms, rows, _with_variances(merged, self.variances))
            del self._merged

    def add(self, column: int, errors: Array) -> None:
        """Takes the errors of another statistic, one for each outcome."""
        if not self._is_exact:
            merged = np.bincount(self._targets, errors * self._signs)
            errors = _with_variances(merged.astype(float), errors @ errors)
        self._errors.add(self._rows, column, errors)

    def _put(self, terms: Integers, rows: Integers, errors: Array) -> None:
        self._errors.add(
            np.tile(self._rows[rows], len(terms)),
            np.repeat(self._columns[terms], len(rows)),
            errors.ravel(),
        )


def _with_variances(errors: Array, variances: Array) -> Array:
    """Rescales the last axis of ``errors`` to these sums of squares."""
    squares = (errors**2).sum(axis=-1)
    ratios = variances / np.where(squares > 0, squares, 1)
    return errors * np.sqrt(ratios)[..., None]


def second_order_errors(variances: Array) -> Array:
    """Computes the errors that first-order propagation misses in rᵢ·rⱼ.

    The noisy vectors r of different scales are nearly parallel. So in
    combinations such as |rᵢ − rⱼ|² the first-order errors cancel, and products
    of two errors are what is left. Slopes taken at the measured vectors hold
    those on average, but with few components, as on one qubit, they often hold
    almost none, and the fit then trusts noise.

    Args:
        variances: Those of the vectors, as scales × components.

    Returns:
        One independent error a row, with a column for each of ``scale_pairs``.
    """
    left, right = scale_pairs(len(variances)).T
    products = variances[left] * variances[right]
    totals = products.sum(axis=1)
    components = totals**2 / np.maximum((products**2).sum(axis=1), _TINY)
    share = _FEW_COMPONENTS / np.maximum(components, _FEW_COMPONENTS)
    return np.diag(np.sqrt(np.where(left == right, 2, 1) * totals * share))
