# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Takes the purity from an executor that returns density matrices.

A matrix has no shot noise, so the only error is the scatter between instances
of a circuit, from its twirls and random folds. The first round runs a few
instances, and the second as many more as their scatter calls for.
``planning/rounds.py`` asks for both.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np

from ..data.common import Matrix, check_count
from ..data.estimates import ConeData, Estimates, scale_pairs
from ..data.paulis import Term, expectations
from ..data.tasks import Task
from .base import (
    Estimator,
    Matrices,
    PrepareAndMeasure,
    RoundBudget,
    equal_weights,
)
from .numbers import CALL_ROUNDING, SecondRound, error_parts
from .shots import Errors
from .twirl_test import (
    ONLY_NOISE,
    UNTWIRLED,
    paired_tasks,
    twirl_effects,
    with_twirl,
)

# Instances at each scale: the maximum, which two scales or more must share;
# the number in a plan, which cannot look at their scatter; and the minimum
# that shows a scatter.
_MAX_INSTANCES, _PLANNED_INSTANCES, _MIN_INSTANCES = 128, 32, 4
_PAIRS = 3  # at the lowest scale, to test whether twirls only add noise
_FIRST_CALLS = 18  # of the first round, at all scales together
# The model's own error is near a tenth of the decay, so an error of this share
# of it adds little. Past half way, less signal is left than has decayed.
_SHARE_OF_DECAY, _MAX_DECAY = 0.03, 0.5
_TARGET_ERROR = 2e-4  # small enough, however little has decayed
_TOLERATED = 2  # times those, an error is not worth a second round
_MEMORY = 2**26  # matrix entries kept at once


@dataclass(frozen=True)
class MatrixEstimator(Estimator[Matrices]):
    """An estimator that works from density matrices.

    Its ``tasks`` run in the first round, beside the instances of the circuit.
    """

    reads = "matrix"
    max_qubits = 10

    def for_matrices(self) -> "MatrixEstimator":
        return self

    def prepare_and_measure(self, task: Task, width: int) -> PrepareAndMeasure:
        return with_twirl(PrepareAndMeasure([], ()), task.setting)

    def first_round(
        self, budgets: Sequence[RoundBudget], adaptive: bool
    ) -> tuple[list[Task], bool]:
        """Plans enough instances to see whether they differ.

        Args:
            budgets: That of each block.
            adaptive: Whether a round may follow. If not, as in a ``Plan``,
                there are enough instances to average them.

        Returns:
            The tasks, and whether they are the last.
        """
        first, count = budgets[0], 2
        chosen, scales = getattr(self, "instances", None), len(first.scales)
        final = bool(chosen) or not (adaptive and first.is_random)
        if first.is_random:
            few = max(_MIN_INSTANCES, _FIRST_CALLS // scales)
            count = few if adaptive else _PLANNED_INSTANCES
        own = [task for budget in budgets for task, _ in self.tasks(budget)]
        # Only the plain purity of one block can do without twirls afterwards.
        is_plain = not (own or final or first.is_tight) and len(budgets) == 1
        if is_plain and first.is_twirled:
            test = [Task("value", UNTWIRLED, 0), *paired_tasks([0] * _PAIRS)]
            own = [task._replace(used=False) for task in test]
        # One more at each scale is kept back, for a round with no twirls.
        taken = ceil(len(own) / len(budgets) / first.repeats)
        left = first.max_circuits - taken
        count = min(count, max(left // scales - is_plain, 2))
        count = chosen or min(count, _affordable_instances(budgets))
        return _instances(budgets, count * first.repeats) + own, final

    def second_round(
        self,
        budgets: Sequence[RoundBudget],
        runs: Sequence[tuple[Task, Matrix]],
        cones: Sequence[ConeData],
    ) -> SecondRound:
        """Plans as many more instances as their scatter calls for.

        Args:
            budgets: That of each block.
            runs: The tasks of the first round, with their results.
            cones: What was estimated from them.
        """
        first, earlier = budgets[0], [task for task, _ in runs]
        affordable = first.max_circuits * first.repeats // len(first.scales)
        done = earlier.count(Task("value", scale=0))
        if _twirls_only_add_noise(runs):
            count = min(done, affordable) if any(first.random_folds) else 1
            tasks = _instances(budgets, count, UNTWIRLED)
            earlier = [t._replace(used=t.role == "order") for t in earlier]
            return SecondRound(self, equal_weights(tasks), earlier, ONLY_NOISE)
        excess = max(map(_excess_error, cones))
        wanted = ceil(done * excess**2) if excess > _TOLERATED else done
        if self.echoes:  # they take half of the circuits
            wanted = min(wanted, _PLANNED_INSTANCES // 2)
        more = min(wanted, _affordable_instances(budgets)) - done
        tasks = _instances(budgets, min(more, affordable))
        return SecondRound(self, equal_weights(tasks))


@dataclass(frozen=True)
class Exact(MatrixEstimator):
    """The mean of Tr ρᵢρⱼ over different instances i ≠ j, for up to 10 qubits.

    Its only error is the spread over twirls and random folds.

    Args:
        instances: How many to run at each scale. By default a few, and up to
            64 if they differ, or 128 where there is only one scale.
    """

    name = "exact"

    instances: int | None = None

    def __post_init__(self) -> None:
        check_count("instances", self.instances, 2)

    def estimate(
        self, runs: Matrices, terms: Sequence[Term], width: int
    ) -> Estimates:
        scales = 1 + max(task.scale for task, _ in runs.states)
        pairs = scale_pairs(scales)
        groups = [
            [rho for task, rho in runs.states if task.scale == s]
            for s in range(scales)
        ]
        means = [sum(r.astype(complex) for r in g) / len(g) for g in groups]
        values = np.zeros((len(terms), scales))
        purities = np.real([np.vdot(means[i], means[j]) for i, j in pairs])
        errors = Errors(values.size + len(pairs))
        for scale, group in enumerate(groups):
            count = len(group)
            samples = np.array([expectations(rho, terms) for rho in group])
            values[:, scale] = samples.mean(axis=0)
            overlaps = np.real([[np.vdot(m, r) for m in means] for r in group])
            if count > 1:
                # Take out each instance's overlap with itself.
                own = [np.linalg.norm(r.astype(complex)) ** 2 for r in group]
                others = (count * overlaps[:, scale] - own) / (count - 1)
                purities[scale] = others.mean()
                factor = 2 * (count - 1) / max(count - 2, 1)
                overlaps[:, scale] = factor * others
            rows, by_overlap = errors.reserve(count), error_parts(overlaps)
            for term, parts in enumerate(error_parts(samples).T):
                errors.add(rows, term * scales + scale, parts)
            for k in np.flatnonzero((pairs == scale).any(axis=1)):
                other = pairs[k].sum() - scale
                errors.add(rows, values.size + k, by_overlap[:, other])
        return Estimates(values, purities, width, errors.matrix())


def _instances(
    budgets: Sequence[RoundBudget], count: int, setting: str = ""
) -> list[Task]:
    """Lists ``count`` instances of every block at every scale."""
    return [
        Task("value", setting, scale, block=budget.block)
        for budget in budgets
        for scale in range(len(budget.scales))
    ] * count


def _affordable_instances(budgets: Sequence[RoundBudget]) -> int:
    """Counts the instances at each scale that time and memory allow."""
    scales = len(budgets[0].scales)
    entries = scales * sum(4**budget.width for budget in budgets)
    maximum = min(_MAX_INSTANCES // min(scales, 2), _MEMORY // entries)
    return int(max(_MIN_INSTANCES, maximum))


def _twirls_only_add_noise(runs: Sequence[tuple[Task, Matrix]]) -> bool:
    """Says whether the twirls' test ran, and found a cost but no gain."""
    for task, rho in runs:
        if task.setting == UNTWIRLED:
            mixed = np.eye(len(rho)) / len(rho)
            gain, cost = twirl_effects(runs, task.scale, mixed)
            return gain < CALL_ROUNDING < cost
    return False


def _excess_error(cone: ConeData) -> float:
    """Divides the error that the instances leave by one that would matter."""
    data, scales = cone.data.state or cone.data, len(cone.scales)
    decays = np.minimum(1 - data.purities[:scales], _MAX_DECAY)
    targets = np.maximum(_TARGET_ERROR, _SHARE_OF_DECAY * decays)
    errors = np.vstack([data.purity_errors[:scales], cone.data.value_errors])
    return float((errors / targets).max())
