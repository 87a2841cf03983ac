# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Estimates the expectation values of terms from bitstrings, with errors.

Every estimator on counts starts an ``EstimatesBuilder``, which finds the
values. The statistical part of a run's error bar starts here: shot noise, the
scatter between twirled circuits, and the error of the readout calibration.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import and_

import numpy as np

from ..data.common import Array, Integers
from ..data.estimates import Estimates
from ..data.paulis import AXIS, Term
from .base import Counted, CountsEstimator, ShotFractions
from .echo_pooling import unmeasured
from .scores import Scorer
from .shots import Errors, OutcomeErrors, ShotTable, twirl_share

# The error of a term that no basis gave: it can be anywhere from −1 to 1.
UNMEASURED_ERROR = 1.0
_MIN_REST = 1e-9  # of the shots, where one circuit has them all
# The indices of some circuits, and of the terms that each of them measures.
_Group = tuple[Integers, Integers]


class EstimatesBuilder:
    """Builds the ``Estimates`` of an estimator on counts.

    It finds the values itself, each from every circuit whose basis measures
    it. The estimator then adds the errors of its purities, on the same rows
    where they come from the same shots, and calls ``finish``.

    Args:
        runs: The shots of one light cone.
        terms: The terms to estimate, on the cone's own qubits.
        width: The number of those qubits.
        purities: How many purities and overlaps the estimator will give.

    Attributes:
        errors: The independent errors, with a column for each value and then
            for each purity.
        first: The column of the first purity.
        tables: The single-copy circuits of each scale.
        outcome_errors: For each scale, the shot noise of its outcomes.
        circuit_rows: For each scale, the rows of ``errors`` for its circuits.
        offset_jacobian, gain_jacobian: See ``Readout.shared_errors``.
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
        self.offset_jacobian, self.gain_jacobian = np.zeros((2, *shape))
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
        """Returns the terms' values at one scale, and adds their errors."""
        count, scorer = len(self._terms), self._scorer
        columns = np.arange(count) * self._runs.scales + scale
        sizes = np.bincount(table.circuit, minlength=len(table.role))
        groups, totals = _groups(table, self._terms), np.zeros(count)
        for circuits, terms in groups:
            totals[terms] += table.shots[circuits].sum()
        entries = sum(sizes[c].sum() * len(terms) for c, terms in groups)
        within = OutcomeErrors(self.errors, sizes.sum(), columns, entries)
        self.outcome_errors.append(within)
        means, others = np.zeros(count), np.zeros(scorer.qubits.shape)
        parts = []
        for group in groups:
            sums, without = _sums(table, sizes, group, scorer, totals, within)
            means[group[1]] += sums.sum(axis=1)
            others[group[1]] += without
            parts.append(sums.ravel())
        within.close()
        self._add_floors(columns, totals)
        if groups:
            self._add_scatter(
                scale, groups, np.concatenate(parts), means, totals
            )
        places = scorer.qubits, columns[:, None]
        is_factor = scorer.slopes != 0
        gain = (means[:, None] - scorer.offsets * others) * is_factor
        np.add.at(self.offset_jacobian, places, scorer.slopes * others)
        np.add.at(self.gain_jacobian, places, gain)
        return np.where(totals > 0, means - scorer.asymptotes, 0.0)

    def _add_floors(self, columns: Integers, totals: Array) -> None:
        """Adds an error of one shot to each term, or refuses one with none.

        Shots that all agree still leave room for one that does not.
        """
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
        groups: Sequence[_Group],
        sums: Array,
        means: Array,
        totals: Array,
    ) -> None:
        """Adds the scatter between circuits, where it exceeds shot noise.

        Args:
            scale: The index of the scale.
            groups: Its circuits, and the terms that they measure.
            sums: Each circuit's part of each term's mean, group by group.
            means, totals: The mean score and the shots of each term.
        """
        circuits = np.concatenate([np.tile(c, len(t)) for c, t in groups])
        terms = np.concatenate([np.repeat(t, len(c)) for c, t in groups])
        fractions = self.tables[scale].shots[circuits] / totals[terms]
        leverage = np.sqrt(np.maximum(1 - fractions, _MIN_REST))
        between = (sums - means[terms] * fractions) / leverage
        within = self.outcome_errors[scale].variances
        scatter = np.bincount(terms, between**2, len(means))
        norms = np.sqrt([within, scatter])[:, :, None]
        between *= np.array(list(map(twirl_share, *norms)))[terms]
        columns = terms * self._runs.scales + scale
        self.errors.add(self.circuit_rows[scale][circuits], columns, between)

    def finish(self, purities: Array) -> Estimates:
        """Returns the estimates, once the purities' errors are added."""
        shared = self._runs.readout.shared_errors(
            self.offset_jacobian, self.gain_jacobian
        )
        return Estimates(
            self._values, purities, self._width, self.errors.matrix(), shared
        )


def _groups(table: ShotTable, terms: Sequence[Term]) -> list[_Group]:
    """Groups the circuits whose bases measure the same terms."""
    letters = np.ascontiguousarray(table.letters.T)
    has = {axis: letters == ord(axis) for axis in "XYZ"}
    gives = np.empty((len(terms), len(table.role)), dtype=bool)
    for row, term in zip(gives, terms):
        row[:] = reduce(and_, (has[AXIS[p]][q] for q, p in term))
    alike: dict[bytes, list[int]] = defaultdict(list)
    for circuit, given in enumerate(gives.T):
        alike[np.flatnonzero(given).astype(np.int64).tobytes()].append(circuit)
    return [
        (np.array(circuits), np.frombuffer(given, np.int64))
        for given, circuits in alike.items()
        if given
    ]


def _sums(
    table: ShotTable,
    sizes: Integers,
    group: _Group,
    scorer: Scorer,
    totals: Array,
    errors: OutcomeErrors,
) -> tuple[Array, Array]:
    """Scores the shots of one group of circuits.

    Args:
        table: All the circuits of one scale.
        sizes: How many rows each of them has.
        group: The circuits to score, and their terms.
        scorer: Gives the factors of each score.
        totals: The shots of each term, in all groups.
        errors: Receives the shot noise.

    Returns:
        The group's parts of the terms' mean scores, as terms × circuits; and
        of those means with one factor left out, as terms × factors.
    """
    circuits, measured = group
    sizes, shots = sizes[circuits], table.shots[circuits]
    starts = sizes.cumsum() - sizes
    skipped = np.searchsorted(table.circuit, circuits) - starts
    rows = np.repeat(skipped, sizes) + np.arange(sizes.sum())
    counts = table.counts[rows].astype(float)
    bessel = np.repeat(shots / np.maximum(shots - 1, 1), sizes)
    roots = np.sqrt(counts * bessel)
    bits = np.ascontiguousarray(table.bits[rows].T)
    by_circuit = np.empty((len(measured), len(shots)))
    without = np.zeros((len(measured), scorer.qubits.shape[1]))
    for terms, factors in scorer.factors(measured, bits):
        products = factors.prod(axis=1)
        products /= totals[terms, None]
        weighted = products * counts
        sums = np.add.reduceat(weighted, starts, axis=1)
        products -= np.repeat(sums / shots, sizes, axis=1)
        errors.add_terms(terms, rows, products * roots)
        places = np.searchsorted(measured, terms)
        by_circuit[places] = sums
        others = np.reciprocal(factors, out=factors) @ weighted[:, :, None]
        without[places, : factors.shape[1]] = others[:, :, 0]
    return by_circuit, without


@dataclass(frozen=True)
class ValuesOnly(CountsEstimator):
    """Measures no purity, and so gives the data of plain ZNE."""

    name = "none"
    # Even over the scales, as in Mitiq.
    fractions = ShotFractions(value=0.9, decay=None)
    measures_state = False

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
