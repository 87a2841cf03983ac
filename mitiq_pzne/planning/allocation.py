# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Shares out the shots of a round, and puts its circuits in order.

``counts.py`` and ``rounds.py`` call ``share_shots``, the one place where the
tasks' weights become whole shots. What it is given is decided elsewhere:

- The split between values, purities and calibration is each estimator's
  ``ShotFractions``, and that between the scales is ``RoundBudget.by_scale``.
  Both are in ``purity/base.py``.
- The number of circuits comes from the estimator's ``tasks``, and for the
  values and the calibration on counts from ``counts.py``.
- The total is the user's ``shots``, or comes from ``precision.py``.

A device that spends shots of its own may then lower them, in ``fit_round``.
"""

from collections.abc import Hashable, Sequence

import numpy as np

from ..data.common import Array
from ..data.limits import Limits
from ..data.tasks import NO_SCALE, Task, WeightedTask

# Two shots give a variance; a calibration needs a few more to be invertible.
_MIN_SHOTS = 2
_MIN_BY_ROLE = {"readout": 50, "reference": 4}
# On a queue, a task below this fraction of the mean weight gets the square of
# that fraction of the others' shots.
_MINOR = 1 / 3
_BISECTIONS = 60  # enough to reach the precision of a float
_GOLDEN = 0.618  # its multiples spread evenly, whatever their number
_WEIGHT_DIGITS = 9  # weights that differ past these differ by rounding


def share_shots(
    weighted: Sequence[WeightedTask],
    total: int | None,
    limits: Limits,
    shot_list: Sequence[int] | None,
    rng: np.random.Generator,
) -> list[Task]:
    """Gives each task shots in proportion to its weight.

    Args:
        weighted: The tasks of one round, with their weights.
        total: The maximum of their shots together. With neither this nor
            ``shot_list``, the executor chooses the shots.
        limits: What the device accepts.
        shot_list: As in Mitiq, the shots of each circuit at each scale.
            Together with a total, it sets only the proportions.
        rng: Shuffles the tasks.

    Returns:
        The tasks with their shots, in the order in which to run them.
    """
    if not weighted:
        return []
    return _interleave(_allocate(weighted, total, limits, shot_list), rng)


def minimum_shots(task: Task, limits: Limits) -> int:
    """Gives the fewest shots that are useful and that the device takes."""
    minimum = max(_MIN_BY_ROLE.get(task.role, _MIN_SHOTS), limits.min_shots)
    return -(-minimum // limits.shot_step) * limits.shot_step


def _allocate(
    weighted: Sequence[WeightedTask],
    total: int | None,
    limits: Limits,
    shot_list: Sequence[int] | None,
) -> list[Task]:
    """Finds by bisection the most shots for a unit weight that still fit."""
    tasks = [task for task, _ in weighted]
    weights = np.array([weight for _, weight in weighted])
    if limits.queued:
        # Each count of shots may need jobs of its own, so there are only two.
        weights = np.where(weights < _MINOR * weights.mean(), _MINOR**2, 1.0)
    if shot_list:
        listed = [
            max(shot_list) if t.scale == NO_SCALE else shot_list[t.scale]
            for t in tasks
        ]
        if total is None:
            return [t._replace(shots=n) for t, n in zip(tasks, listed)]
        weights = weights * listed
    if total is None:
        return tasks
    # Equal weights must give equal shots, which a batch can share.
    weights = (weights / weights.max()).round(_WEIGHT_DIGITS)
    step, maximum = limits.shot_step, limits.max_shots or total
    minimum = np.array([minimum_shots(task, limits) for task in tasks])

    def shots_at(level: float) -> Array:
        steps = np.minimum(level * weights, maximum) // step
        return np.asarray(np.maximum(steps * step, minimum))

    low, high = 0.0, total + 1.0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if shots_at(middle).sum() <= total:
            low = middle
        else:
            high = middle
    shots = shots_at(low).astype(int)
    if step > 1:
        # Coarse steps leave a lot over. All scales get it alike, values first.
        def priority(i: int) -> tuple[bool, int, float]:
            return tasks[i].role != "value", tasks[i].draw, i * _GOLDEN % 1

        order = sorted(
            np.flatnonzero(shots + step <= maximum).tolist(), key=priority
        )
        shots[order[: (total - shots.sum()) // step]] += step
    return [task._replace(shots=n) for task, n in zip(tasks, shots.tolist())]


def _interleave(tasks: list[Task], rng: np.random.Generator) -> list[Task]:
    """Spreads each role and scale evenly in time.

    Otherwise a drift of the noise would look like an effect of the scale.
    """
    groups: dict[Hashable, list[Task]] = {}
    for task in tasks:
        key = (
            task.scale == NO_SCALE,
            task.scale,
            task.role,
            task.block,
            task.shots or 0,
        )
        groups.setdefault(key, []).append(task)
    timed = [
        ((rank + 0.5) / len(group), key, task)
        for key, group in groups.items()
        for rank, task in zip(rng.permutation(len(group)).tolist(), group)
    ]
    return [task for *_, task in sorted(timed, key=lambda entry: entry[:2])]
