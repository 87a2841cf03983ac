# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Expectation values of terms from bitstrings."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import and_
from typing import NamedTuple

import numpy as np

from ..data.common import Array, Integers
from ..data.estimates import Estimates
from ..data.paulis import AXIS, Term
from ..data.tasks import WeightedTask
from .base import Counted, CountsEstimator, RoundBudget, ShotFractions
from .echo_pooling import unmeasured
from .scores import Scorer
from .shots import Errors, OutcomeErrors, ShotTable, twirl_share

# The error of a term that no basis gave: it can be anywhere from −1 to 1.
UNMEASURED_ERROR = 1.0
_LEAST_REST = 1e-9  # of the shots, where one circuit has them all


class EstimatesBuilder:
    """Builds the ``Estimates`` of a counts estimator.

    It fills in the values, each from every circuit whose basis measures it.
    The estimator then fills in the purities, and their errors on the same
    rows.

    Attributes:
        tables: The single-copy circuits of each scale.
        outcome_errors: For each of those, the errors of its outcomes.
        circuit_rows: For each of those, the error rows of its circuits.
        first: The column of the first purity.
        by_shift, by_stretch: See ``Readout.shared_errors``.
    """

    def __init__(
        self, runs: Counted, terms: Sequence[Term], width: int, purities: int
    ) -> None:
        self._runs, self._width, self._terms = runs, width, terms
        self._scorer = Scorer(terms, runs.readout)
        self._values = np.zeros((len(terms), runs.scales))
        self.first = self._values.size
        self.errors = Errors(self.first + purities)
        shape = len(runs.readout.qubits), self.first + purities
        self.by_shift, self.by_stretch = np.zeros(shape), np.zeros(shape)
        self.tables: list[ShotTable] = []
        self.outcome_errors: list[OutcomeErrors] = []
        self.circuit_rows = []
        if (table := runs.tables.get(width)) is None:
            return
        in_basis = np.isin(table.letters[:, 0], list(b"XYZ"))
        for scale in range(runs.scales):
            at_scale = table.where((table.scale == scale) & in_basis)
            self.tables.append(at_scale)
            self.circuit_rows.append(self.errors.reserve(len(at_scale.role)))
            self._values[:, scale] = self._means(at_scale, scale)

    def _means(self, table: ShotTable, scale: int) -> Array:
        """Finds the terms at one scale, and all their errors."""
        count = len(self._terms)
        columns = np.arange(count) * self._runs.scales + scale
        sizes = np.bincount(table.circuit, minlength=len(table.role))
        bunches, totals = _bunches(table, self._terms), np.zeros(count)
        for circuits, terms in bunches:
            totals[terms] += table.shots[circuits].sum()
        entries = sum(sizes[c].sum() * len(terms) for c, terms in bunches)
        within = OutcomeErrors(self.errors, sizes.sum(), columns, entries)
        self.outcome_errors.append(within)
        found = [
            _sums(table, sizes, bunch, self._scorer, totals, within)
            for bunch in bunches
        ]
        within.close()
        self._add_floors(columns, totals)
        means, others = np.zeros(count), np.zeros(self._scorer.qubits.shape)
        for (_, terms), (sums, without) in zip(bunches, found):
            means[terms] += sums.sum(axis=1)
            others[terms] += without
        if bunches:
            self._add_scatter(scale, bunches, found, means, totals)
        places = self._scorer.qubits, columns[:, None]
        stretch = means[:, None] - self._scorer.offsets * others
        is_used = self._scorer.slopes != 0
        np.add.at(self.by_shift, places, self._scorer.slopes * others)
        np.add.at(self.by_stretch, places, np.where(is_used, stretch, 0.0))
        return np.where(totals > 0, means - self._scorer.asymptotes, 0.0)

    def _add_floors(self, columns: Integers, totals: Array) -> None:
        """Shots that all agree still leave room for one that does not."""
        if not (totals.all() or self._runs.allow_unmeasured):
            term = self._terms[int(totals.argmin())]
            label = " ".join(f"{AXIS[p]}{q}" for q, p in term)
            raise ValueError(
                f"No circuit was measured in a basis that gives {label}. Put"
                " it in the observable of the run, or use"
                ' purity="tomography".'
            )
        floors = np.where(totals > 0, 1 / totals.clip(1), UNMEASURED_ERROR)
        self.errors.add(self.errors.reserve(len(columns)), columns, floors)

    def _add_scatter(
        self,
        scale: int,
        bunches: Sequence["_Bunch"],
        found: Sequence["_Sums"],
        means: Array,
        totals: Array,
    ) -> None:
        """The scatter between circuits, as far as it exceeds shot noise."""
        circuits = np.concatenate([np.tile(c, len(t)) for c, t in bunches])
        terms = np.concatenate([np.repeat(t, len(c)) for c, t in bunches])
        sums = np.concatenate([one.by_circuit.ravel() for one in found])
        fractions = self.tables[scale].shots[circuits] / totals[terms]
        leverage = np.sqrt(np.maximum(1 - fractions, _LEAST_REST))
        between = (sums - means[terms] * fractions) / leverage
        within = self.outcome_errors[scale].variances
        scatter = np.bincount(terms, between**2, len(means))
        norms = np.sqrt([within, scatter])[:, :, None]
        between *= np.array(list(map(twirl_share, *norms)))[terms]
        columns = terms * self._runs.scales + scale
        self.errors.add(self.circuit_rows[scale][circuits], columns, between)

    def finish(self, purities: Array) -> Estimates:
        """The estimates, once the purities' errors are filled in."""
        shared = self._runs.readout.shared_errors(
            self.by_shift, self.by_stretch
        )
        return Estimates(
            self._values, purities, self._width, self.errors.matrix(), shared
        )


class _Bunch(NamedTuple):
    """The indices of some circuits, and of the terms that each one gives."""

    circuits: Integers
    terms: Integers


class _Sums(NamedTuple):
    """A bunch's parts in the means of its terms' products.

    Attributes:
        by_circuit: As terms × circuits.
        without: With one factor left out, as terms × factors.
    """

    by_circuit: Array
    without: Array


def _bunches(table: ShotTable, terms: Sequence[Term]) -> list[_Bunch]:
    """Joins the circuits whose bases give the same terms."""
    letters = np.ascontiguousarray(table.letters.T)
    has = {axis: letters == ord(axis) for axis in "XYZ"}
    gives = np.empty((len(terms), len(table.role)), dtype=bool)
    for row, term in zip(gives, terms):
        row[:] = reduce(and_, (has[AXIS[p]][q] for q, p in term))
    alike: dict[bytes, list[int]] = defaultdict(list)
    for circuit, given in enumerate(gives.T):
        alike[np.flatnonzero(given).astype(np.int64).tobytes()].append(circuit)
    return [
        _Bunch(np.array(circuits), np.frombuffer(given, np.int64))
        for given, circuits in alike.items()
        if given
    ]


def _sums(
    table: ShotTable,
    sizes: Integers,
    bunch: _Bunch,
    scorer: Scorer,
    totals: Array,
    errors: OutcomeErrors,
) -> _Sums:
    """Scores a bunch's shots, and gives their noise to ``errors``.

    Args:
        sizes: The rows of each circuit of the table.
        totals: The shots of each term, in all bunches.
    """
    sizes, shots = sizes[bunch.circuits], table.shots[bunch.circuits]
    starts = sizes.cumsum() - sizes
    skipped = np.searchsorted(table.circuit, bunch.circuits) - starts
    rows = np.repeat(skipped, sizes) + np.arange(sizes.sum())
    counts = table.counts[rows].astype(float)
    bessel = np.repeat(shots / np.maximum(shots - 1, 1), sizes)
    roots = np.sqrt(counts * bessel)
    bits = np.ascontiguousarray(table.bits[rows].T)
    by_circuit = np.empty((len(bunch.terms), len(shots)))
    without = np.zeros((len(bunch.terms), scorer.qubits.shape[1]))
    for terms, factors in scorer.factors(bunch.terms, bits):
        products = factors.prod(axis=1)
        products /= totals[terms, None]
        weighted = products * counts
        sums = np.add.reduceat(weighted, starts, axis=1)
        products -= np.repeat(sums / shots, sizes, axis=1)
        errors.add_terms(terms, rows, products * roots)
        places = np.searchsorted(bunch.terms, terms)
        by_circuit[places] = sums
        others = np.reciprocal(factors, out=factors) @ weighted[:, :, None]
        without[places, : factors.shape[1]] = others[:, :, 0]
    return _Sums(by_circuit, without)


@dataclass(frozen=True)
class ValuesOnly(CountsEstimator):
    """Measures no purity: for pilot rounds, and as the data of plain ZNE."""

    name = "none"
    # Even over the scales, as in Mitiq, with no pilot.
    fractions = ShotFractions(value=0.9, decay=None)
    pilot_share = 0.0
    measures_state = False

    def tasks(self, budget: RoundBudget) -> list[WeightedTask]:
        return []

    def estimate(
        self, runs: Counted, terms: Sequence[Term], width: int
    ) -> Estimates:
        return EstimatesBuilder(runs, terms, width, 0).finish(np.empty(0))


@dataclass(frozen=True)
class Unmeasured(ValuesOnly):
    """What ``purity="auto"`` runs where no purity can be measured at all."""

    name = "unmeasured"
    label = "none"
    fractions = ShotFractions(value=0.9)

    def estimate(
        self, runs: Counted, terms: Sequence[Term], width: int
    ) -> Estimates:
        return unmeasured(super().estimate(runs, terms, width))
