# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Measures the noise on each term path by path, with Clifford twins.

``planning/twins.py`` has the twins drawn. The estimators here list them as
tasks, and read their results for ``twin_decay``. There is one for each kind of
result: counts, density matrices, and the floats of Qiskit's Estimator.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np
from scipy.linalg import block_diag

from ..data.common import Array, Bits, Integers, check_count
from ..data.estimates import Estimates
from ..data.paulis import Term, expectations
from ..data.priors import PRIORS
from ..data.tasks import Task, WeightedTask
from ..data.twins import Histogram, Twin, TwinSet, read_twins
from .base import (
    Counted,
    CountsEstimator,
    Matrices,
    PrepareAndMeasure,
    RoundBudget,
    ShotFractions,
    equal_weights,
)
from .exact import Exact, MatrixEstimator
from .numbers import (
    CALL_ROUNDING,
    FloatRuns,
    NumberEstimator,
    SecondRound,
    call_noise,
    first_round_noise,
    value_tasks,
    values_by_scale,
)
from .scores import Scorer
from .shadow import Shadow
from .survey import survey_tasks, with_missing_terms
from .twin_decay import Readings, with_twins
from .values import ValuesOnly

_MIN_TWINS = 2  # fewer show no scatter
_TWIN_CIRCUITS = 1 / 3  # the largest fraction of a plan's circuits
# An Estimator's noisy calls of the circuit itself, in its second round: at the
# first scale, and at each other one.
_MORE_VALUES = 12, 1
# The relative error of a decay rate that is guessed from a term's weight.
_GUESSED_RATE_ERROR = 0.5

# A twin's task, the mean of each of its paths' strings, and their variances.
_Reading = tuple[Task, Array, Array]


@dataclass(frozen=True)
class WithTwins:
    """Holds the twins, lists their tasks, and gathers their readings.

    Attributes:
        count: The user's limit on the number of twins.
        drawn: The twins of each block, once the planner has drawn them.
        usual_count: Their default number, for one group of commuting terms.
    """

    usual_count: ClassVar[int] = 12
    has_twins: ClassVar[bool] = True

    count: int | None = None
    drawn: tuple[TwinSet, ...] = field(default=(), kw_only=True, repr=False)

    def __post_init__(self) -> None:
        check_count("count", self.count, _MIN_TWINS)
        object.__setattr__(self, "drawn", tuple(map(read_twins, self.drawn)))

    def twin_of(self, task: Task) -> Twin:
        """Looks up the twin that a task runs."""
        return self.drawn[task.block].twins[task.draw]

    def _gates_of(self, task: Task) -> str | None:
        return self.twin_of(task).gates if task.role == "twin" else None

    def _twin_tasks(self, budget: RoundBudget, count: int) -> list[Task]:
        """Lists a block's first twins at every scale."""
        return [
            Task("twin", str(twin), scale, twin, budget.block)
            for twin in range(len(self.drawn[budget.block].twins[:count]))
            for scale in range(len(budget.scales))
        ] * budget.repeats

    def _readings(
        self, found: Iterable[_Reading]
    ) -> tuple[Readings, list[Term]]:
        """Averages each twin's repeats, and divides by its ideal values.

        Returns:
            The readings, and the Pauli string of each of their rows.
        """
        by_twin = defaultdict[int, list[_Reading]](list)
        for reading in found:
            by_twin[reading[0].draw].append(reading)
        rows, strings, shares, variances = [], [], [], []
        for index, own in enumerate(by_twin.values()):
            tasks, means, noise = zip(*own)
            scales = np.array([task.scale for task in tasks])
            average = np.eye(scales.max() + 1)[scales] / np.bincount(scales)
            twin = self.twin_of(tasks[0])
            ideals = np.array([[path.ideal] for path in twin.paths])
            shares.append(np.transpose(means) @ average / ideals)
            variances.append(np.transpose(noise) @ average**2 / ideals**2)
            for path in twin.paths:
                rows.append((index, path.term, twin.weight, path.exposure))
                strings.append(path.string)
        twins, terms, weights, exposures = map(np.array, zip(*rows))
        numbers = np.vstack(shares), np.vstack(variances)
        return Readings(twins, terms, weights, exposures, *numbers), strings


@dataclass(frozen=True)
class Twins(WithTwins, CountsEstimator):
    """The noise on each term, measured by Clifford twins of the circuit.

    A twin has the circuit's own gates, folds and twirls, with only the angles
    of its one-qubit gates changed, so that a term follows one of its Pauli
    paths. Its ideal value is ±1, so its measured value is the share of that
    path that survives the noise. The mean square of those shares is the purity
    of the part of the observable that the input state sees.

    It works with counts, density matrices and Estimators. Where twins cannot
    stand for the terms, the echo runs instead, and the result says why. Only
    the terms' own qubits are read, so the run serves no other observable.

    Args:
        count: The most twins to use. By default 12 for one group of commuting
            terms, and more for several.
    """

    name = "twins"
    measures_state: ClassVar[bool] = False
    # Twins measure the decay itself, so the higher scales only have to show
    # whether the term leans on fast paths or on slow ones.
    fractions = ShotFractions(
        value=0.55,
        purity=0.35,
        readout=0.1,
        reference=0,
        lowest=0.8,
        value_circuits=1.4,
    )

    def for_matrices(self) -> "MatrixTwins":
        return MatrixTwins(self.count)

    def tasks(self, budget: RoundBudget) -> list[WeightedTask]:
        count = int(_TWIN_CIRCUITS * budget.circuits / len(budget.scales))
        if self.count and budget.size == 1:
            count = min(self.count, _within_cap(budget))
        tasks = self._twin_tasks(budget, max(count, _MIN_TWINS))
        each = budget.fractions.purity * len(budget.scales) / len(tasks)
        weights = each * budget.by_scale
        return [(task, weights[task.scale]) for task in tasks]

    def prepare_and_measure(self, task: Task, width: int) -> PrepareAndMeasure:
        if task.role == "twin":
            task = task._replace(setting=self.twin_of(task).basis)
        added = super().prepare_and_measure(task, width)
        return replace(added, twin=self._gates_of(task))

    def estimate(
        self, runs: Counted, terms: Sequence[Term], width: int
    ) -> Estimates:
        scorers: dict[int, Scorer] = {}
        found = []
        for task, bits, counts in runs.echoes:
            if task.draw not in scorers:
                strings = [path.string for path in self.twin_of(task).paths]
                scorers[task.draw] = Scorer(strings, runs.readout)
            found.append(
                (task, *_mean_scores(scorers[task.draw], bits, counts))
            )
        readings, strings = self._readings(found)
        # An error in a qubit's calibration scales twins and values alike.
        mean = readings.pooled @ readings.shares
        offset, gain = Scorer(strings, runs.readout).echo_sensitivities(
            readings.pooled, len(runs.readout.qubits)
        )
        return _with_decay(
            ValuesOnly().estimate(runs, terms, width),
            readings,
            self.drawn[runs.cone.block],
            runs.planned.terms,
            terms,
            runs.readout.shared_errors(
                *np.multiply.outer([offset, gain], mean)
            ),
        )


@dataclass(frozen=True)
class SurveyedTwins(Twins):
    """What ``purity="auto"`` runs on an uncut circuit of up to 16 qubits.

    Every qubit is read, and a few circuits run in other bases, so that
    ``PZNEResult.mitigate`` and ``density_matrix`` can answer for terms that
    were not planned.
    """

    name = "surveyed twins"
    label = "twins"
    max_qubits = Shadow.max_qubits
    measures_state: ClassVar[bool] = True
    free_letters = "XYZ"

    def tasks(self, budget: RoundBudget) -> list[WeightedTask]:
        return super().tasks(budget) + survey_tasks(budget)

    def estimate(
        self, runs: Counted, terms: Sequence[Term], width: int
    ) -> Estimates:
        runs = replace(runs, allow_unmeasured=True)
        return with_missing_terms(super().estimate(runs, terms, width))


@dataclass(frozen=True)
class MatrixTwins(WithTwins, MatrixEstimator):
    """What ``Twins`` becomes for density matrices."""

    name = "matrix twins"
    label = "twins"

    def tasks(self, budget: RoundBudget) -> list[WeightedTask]:
        return equal_weights(self._twin_tasks(budget, _within_cap(budget)))

    def prepare_and_measure(self, task: Task, width: int) -> PrepareAndMeasure:
        return PrepareAndMeasure([], (), twin=self._gates_of(task))

    def estimate(
        self, runs: Matrices, terms: Sequence[Term], width: int
    ) -> Estimates:
        plain, found = [], []
        for task, rho in runs.states:
            if task.role == "twin":
                strings = [path.string for path in self.twin_of(task).paths]
                found.append((task, (m := expectations(rho, strings)), 0 * m))
            else:
                plain.append((task, rho))
        return _with_decay(
            Exact().estimate(runs._replace(states=plain), terms, width),
            self._readings(found)[0],
            self.drawn[runs.cone.block],
            runs.planned.terms,
            terms,
        )


@dataclass(frozen=True)
class FloatTwins(WithTwins, NumberEstimator[FloatRuns]):
    """What ``Twins`` becomes for an Estimator, which returns the whole sum.

    The ideal value of that sum in each twin is known, so it is read as one
    term would be.

    Attributes:
        constant: The observable's identity term.
        bound: How far from that its value can be.
    """

    name = "float twins"
    label = "twins"
    measures_state: ClassVar[bool] = False
    usual_count = 8
    first_round_share = 0.18  # as it has about that fraction of the calls

    constant: float = 0.0
    bound: float = 1.0

    def second_round(
        self, budget: RoundBudget, runs: FloatRuns
    ) -> SecondRound:
        tasks = self._twin_tasks(budget, _within_cap(budget))
        if first_round_noise(budget, runs)[1]:
            tasks += value_tasks(budget, *_MORE_VALUES)
        tasks = tasks[: budget.max_circuits * budget.repeats]
        return SecondRound(self, equal_weights(tasks))

    def min_calls(self, scales: int) -> int:
        return super().min_calls(scales) + _MIN_TWINS * scales

    def prepare_and_measure(self, task: Task, width: int) -> PrepareAndMeasure:
        return PrepareAndMeasure([], None, twin=self._gates_of(task))

    def estimate(
        self, runs: FloatRuns, terms: Sequence[Term], width: int
    ) -> Estimates:
        calls = values_by_scale(runs)
        noise = np.hypot(call_noise(calls), CALL_ROUNDING * self.bound)
        values = np.array([[group.mean() for group in calls]])
        errors = np.diag(noise / np.sqrt(list(map(len, calls))))
        data = Estimates(values, np.empty(0), width, errors, bound=self.bound)
        readings, _ = self._readings(
            (task, np.array([value - self.constant]), np.array([noise**2]))
            for task, value in runs
            if task.role == "twin"
        )
        return _with_decay(
            data.about(self.constant), readings, self.drawn[0], [()], [()]
        )


def _within_cap(budget: RoundBudget) -> int:
    """Counts the twins that the user's cap on the circuits leaves room for."""
    return max(budget.max_circuits // 2 // len(budget.scales), _MIN_TWINS)


def _mean_scores(
    scorer: Scorer, bits: Bits, counts: Integers
) -> tuple[Array, Array]:
    """Averages each string over one circuit's shots, with the variance."""
    count, shots = len(scorer.qubits), counts.sum()
    means, squares = np.zeros((2, count))
    for rows, factors in scorer.factors(np.arange(count), bits.T.copy()):
        scores = factors.prod(axis=1)
        means[rows], squares[rows] = [scores, scores**2] @ counts / shots
    # Shots that all agree still leave room for one that does not.
    return means, (squares - means**2) / max(shots - 1, 1) + 1 / shots**2


def _with_decay(
    values: Estimates,
    readings: Readings,
    drawn: TwinSet,
    planned: Sequence[Term],
    terms: Sequence[Term],
    shared: dict[Hashable, Array] | None = None,
) -> Estimates:
    """Adds the decay of ``terms``, which need not be the ``planned`` ones.

    Another term is guessed to meet noise as the root of its weight.
    """
    known = {term: row for row, term in enumerate(planned)}
    rows = np.array([known.get(t, len(known) + len(t)) for t in terms], int)
    weights = np.arange(rows.max(initial=0) + 1 - len(known))
    sizes = 1 + np.array(list(map(len, planned)))[readings.term]
    typical = (readings.pooled / np.sqrt(sizes)) @ readings.exposure
    # A few twins may agree by chance.
    few = PRIORS.term_spread / (readings.twin.max() + 1)
    guessed = np.eye(len(weights))
    histograms = [
        Histogram(
            np.append(levels, size * np.sqrt(1 + weights)).tolist(),
            block_diag(chances, guessed),
            block_diag(amplitudes, 0 * guessed),
            [*variances, *np.zeros(len(weights))],
        )
        for (levels, chances, amplitudes, variances), size in zip(
            drawn.histograms, typical
        )
    ]
    errors = np.repeat([few, _GUESSED_RATE_ERROR], [len(known), len(weights)])
    return with_twins(values, readings, histograms, errors, rows, shared)
