# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Defines what the estimators for floats and for pairs have in common.

An executor that returns a number does not say whether that number has shot
noise. So these estimators run in two rounds: the first repeats a few calls to
find out, and the second is planned from its results. ``planning/rounds.py``
asks for both.
"""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..data.common import SINGLE_PRECISION, Array
from ..data.tasks import NO_SCALE, Role, Task, WeightedTask
from .base import AnyEstimator, Estimator, KindName, RoundBudget, equal_weights

# Each task with its result: a float, or either a float or a pair.
FloatRuns = Sequence[tuple[Task, float]]
NumberRuns = Sequence[tuple[Task, ArrayLike]]
_Runs = TypeVar("_Runs", bound=NumberRuns)

# Results that differ by less than this, relative to their size, differ by the
# rounding of single precision over many gates.
CALL_ROUNDING = 20 * SINGLE_PRECISION
# The first round repeats each scale this often. Random circuits are repeated
# until there are this many calls, to rule out agreement by chance.
FIRST_REPEATS, _FIRST_CALLS = 3, 9
# How the second round divides its shots between the roles.
_FRACTIONS = {"value": 0.35, "purity": 0.53, "reference": 0.12}


class SecondRound(NamedTuple):
    """What an estimator plans once it has seen the first round.

    Attributes:
        estimator: The estimator that will read both rounds.
        tasks: The new tasks, with their relative shots.
        earlier: The first round's tasks again, if some are now set aside.
        dropped_twirls: Why the new tasks are not twirled, if they could be.
    """

    estimator: AnyEstimator
    tasks: list[WeightedTask]
    earlier: Sequence[Task] = ()
    dropped_twirls: str | None = None


@dataclass(frozen=True)
class NumberEstimator(Estimator[_Runs]):
    """An estimator that works from floats or pairs, in two rounds.

    Its ``tasks`` are those of the first round.

    Attributes:
        first_round_share: The first round's fraction of the shots.
    """

    reads: ClassVar[KindName] = "float"
    first_round_share: ClassVar[float]

    def tasks(self, budget: RoundBudget) -> list[WeightedTask]:
        return equal_weights(self.first_calls(budget))

    def first_calls(self, budget: RoundBudget) -> list[Task]:
        """Lists the first round. By default it repeats every scale."""
        count = FIRST_REPEATS
        if budget.is_random:
            count = max(count, _FIRST_CALLS // len(budget.scales))
        scales = len(budget.scales)
        spare = budget.max_circuits - self.min_calls(scales)
        count = min(count, 2 + spare // scales)
        return value_tasks(budget, count, count)

    def min_calls(self, scales: int) -> int:
        """Counts the calls that both rounds need together, at the least."""
        return 2 * scales  # two at each scale show the noise

    @abstractmethod
    def second_round(self, budget: RoundBudget, runs: _Runs) -> SecondRound:
        """Plans the second round from the results of the first."""


def value_tasks(budget: RoundBudget, first: int, others: int) -> list[Task]:
    """Lists calls of the circuit itself.

    Args:
        budget: That of the round.
        first, others: How many to make at the first scale, and at each other
            one, before ``num_to_average``.
    """
    return [
        Task("value", scale=scale)
        for scale in range(len(budget.scales))
        for _ in range((others if scale else first) * budget.repeats)
    ]


def weights_by_role(tasks: Sequence[Task]) -> list[WeightedTask]:
    """Gives each role its fraction of the shots, shared by its tasks."""
    sizes = {role: sum(t.role == role for t in tasks) for role in _FRACTIONS}
    return [(t, _FRACTIONS[t.role] / sizes[t.role]) for t in tasks]


def repeats(
    runs: NumberRuns, role: Role, scale: int, inverse_scale: int = NO_SCALE
) -> dict[int, Array]:
    """Groups the results of one role and scale by their task's ``draw``.

    Args:
        runs: Each task with its result.
        role, scale, inverse_scale: Those of the tasks that are wanted.

    Returns:
        For each ``draw``, in ascending order, the results of its calls.
    """
    found: dict[int, list[ArrayLike]] = {}
    wanted = role, scale, inverse_scale
    for task, value in runs:
        if (task.role, task.scale, task.inverse_scale) == wanted:
            found.setdefault(task.draw, []).append(value)
    return {draw: np.array(found[draw]) for draw in sorted(found)}


def values_of(runs: FloatRuns, setting: str, scale: int) -> Array:
    """Picks the results of the circuit itself, at one setting and scale."""
    return np.array([v for t, v in runs if t[:3] == ("value", setting, scale)])


def values_by_scale(runs: NumberRuns) -> list[Array]:
    """Lists the results of the circuit itself, in an array for each scale."""
    scales = 1 + max(task.scale for task, _ in runs)
    return [repeats(runs, "value", scale)[0] for scale in range(scales)]


def call_noise(groups: Iterable[Array]) -> float:
    """Pools the standard deviation of one call over groups of repeats.

    For pairs it is that of the noisier of the two numbers.
    """
    groups = list(groups)
    freedom = sum(len(group) - 1 for group in groups)
    squares = sum(len(group) * group.var(axis=0) for group in groups)
    return float(np.sqrt(np.max(squares) / max(freedom, 1)))


def error_parts(samples: Array) -> Array:
    """Gives each row's part in the standard errors of the rows' mean."""
    pairs = max(len(samples) * (len(samples) - 1), 1)
    return np.asarray((samples - samples.mean(axis=0)) / np.sqrt(pairs))


def first_round_noise(
    budget: RoundBudget, runs: NumberRuns
) -> tuple[float, bool]:
    """Returns the noise of one call, and whether it is more than rounding."""
    groups = values_by_scale(runs)
    groups += repeats(runs, "reference", NO_SCALE).values()
    noise, size = call_noise(groups), max(abs(g).max() for g in groups)
    return noise, budget.has_shots or bool(noise > CALL_ROUNDING * size)
