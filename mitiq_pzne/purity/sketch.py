# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Keeps the shot noise of very many terms within a fixed amount of memory."""

import numpy as np

from ..data.common import Array, Integers
from .shots import Errors

# Errors that are kept exactly at one scale. All scales together then take
# about 200 MB while they are sorted.
_MOST_ENTRIES = 1_500_000
# This many rows fix the standard error of any sum to about 4%.
_LEAST_ROWS = 256


class OutcomeErrors:
    """Each outcome's part in the shot noise of one scale's statistics.

    Where outcomes times terms are too many to keep, outcomes are added
    together at random, with random signs. That keeps each covariance on
    average, and each variance is kept exactly. No value is touched.

    Args:
        errors: Where they go.
        outcomes: How many there are.
        columns: That of each term.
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
        if entries > _MOST_ENTRIES:
            kept = min(max(_MOST_ENTRIES // len(columns), _LEAST_ROWS), kept)
        self._rows, self._is_exact = errors.reserve(kept), kept == outcomes
        if not self._is_exact:
            rng = np.random.default_rng(0)  # the same data, the same errors
            self._targets = rng.permutation(outcomes) % kept
            self._signs = rng.choice([-1.0, 1.0], outcomes)
            self._merged = np.zeros(len(columns) * kept)

    def add_terms(
        self, terms: Integers, outcomes: Integers, errors: Array
    ) -> None:
        """Takes some of them, as terms × outcomes. ``close`` must follow."""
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
        """Takes those of another statistic, one for each outcome."""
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
    squares = (errors**2).sum(axis=-1)
    ratios = variances / np.where(squares > 0, squares, 1)
    return errors * np.sqrt(ratios)[..., None]
