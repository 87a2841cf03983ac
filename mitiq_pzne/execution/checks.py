# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Looks for counts that are short, mixed up, or not independent.

``Counts.warnings`` calls ``count_warnings``. The checks rest on one fact: the
instances of a circuit differ only in their twirls, so their results should
look alike within shot noise, and unlike those of other circuits.
"""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy.special import chdtr, fdtrc

from ..data.common import Array
from ..data.samples import Samples
from ..data.tasks import Task

# Shots obtained over shots asked for. Between these, a note is enough.
_FAR_FEWER, _FAR_MORE = 0.75, 1.25
# Looking at this much is enough to see a fault, and quick.
_MAX_TASKS, _MAX_COLUMNS, _MAX_GROUPS = 2000, 8, 100

# Results that are mixed up:
_MIN_INSTANCES = 3  # for a median that one wrong result cannot move
_NEAR, _FAR = 3.0, 4.5  # in standard deviations
_MAD_TO_SIGMA = 1.4826  # a normal's deviation, over its median absolute one
_MIN_SWAPS = 2  # coherent noise may imitate one
# A change in a mean of ±1 between equal circuits that no drift explains.
_CALIBRATION_JUMP = 0.6
# Twirled instances scatter this much only if coherent noise ruins the state.
_WILD_VARIANCE = 0.04
_SIGNIFICANT = 1e-3  # the p-value below which an effect of the basis is real
_MIN_ANOVA_FREEDOM = 40  # with fewer repeats, a true effect may hide

# Results that are not independent:
_MIN_RARE_SHOTS = 5  # of the rarer outcome, for χ² to hold
_MIN_CHI2_FREEDOM = 10  # fewer counts can tie by chance, and give χ² = 0
_FALSE_ALARM = 1e-7  # the chance of the warning for independent shots


def shot_ratio(tasks: Sequence[Task], results: Sequence[Samples]) -> float:
    """Divides the shots obtained by those asked for; 1 if none were asked."""
    pairs = [(t.shots, r.shots) for t, r in zip(tasks, results) if t.shots]
    asked, obtained = np.sum(pairs, axis=0) if pairs else (1, 1)
    return float(obtained / asked)


def count_warnings(
    tasks: Sequence[Task], results: Sequence[Samples]
) -> Iterator[str]:
    """Yields a warning for each fault that the results of some tasks show."""
    ratio = shot_ratio(tasks, results)
    if ratio < _FAR_FEWER:
        yield (
            f"The executor returned only {ratio:.0%} of the shots asked for,"
            " so the error bar is wider than it need be. If it caps the shots"
            " of a circuit, raise `num_to_average` to spread them over more"
            " circuits. If it discards shots, the rest may be biased."
        )
    elif ratio > _FAR_MORE:
        yield (
            f"The executor ran {ratio:.3g} times the shots asked for. All"
            " were used. To keep to the budget, make it honour its `shots`"
            " keyword, or turn off options that round shots up, such as the"
            " sampler's own twirling."
        )
    if evidence := _evidence_of_mixing(tasks, results):
        yield (
            f"Some results seem to belong to other circuits: {evidence}. The"
            " value cannot be trusted. Check that the executor returns results"
            " in the order of their circuits, or that they are those of this"
            " very plan."
        )
    if agree_too_well(tasks, results):
        yield (
            "Repeated circuits agree better than shot noise allows, so the"
            " error bar cannot be trusted. If the executor restarts from one"
            " seed for each circuit, as with a fixed seed_simulator, give each"
            " call a new seed."
        )


def _instances(tasks: Sequence[Task]) -> list[list[int]]:
    """Groups the indices of the tasks that run the same circuit."""
    groups: dict[Task, list[int]] = {}
    for index, task in enumerate(tasks):
        groups.setdefault(task._replace(draw=0, shots=None), []).append(index)
    return list(groups.values())


def _evidence_of_mixing(
    tasks: Sequence[Task], results: Sequence[Samples]
) -> str | None:
    """Returns a clause that says why the results seem out of order, if so."""
    asked = [task.shots for task in tasks]
    obtained = [samples.shots for samples in results]
    if asked != obtained and Counter(asked) == Counter(obtained):
        return "they have the shots asked for, but in another order"
    tasks, shots = tasks[:_MAX_TASKS], np.array(obtained[:_MAX_TASKS])
    means = list(map(_parities, results[:_MAX_TASKS]))
    # Each group of instances, with its means as instances × parities.
    groups = [(g, np.array([means[i] for i in g])) for g in _instances(tasks)]
    by_role: dict[Hashable, list[tuple[list[int], Array]]] = {}
    for group, rows in groups:
        task, noise = tasks[group[0]], _FAR / np.sqrt(shots[group].min())
        jump = np.ptp(rows, axis=0).max()
        if task.role == "readout" and jump > _CALIBRATION_JUMP + noise:
            return "equal calibration circuits gave quite different bits"
        if task.scale == 0 and len(group) > 1:
            key = task.block, task.role
            by_role.setdefault(key, []).append((group, rows))
    if _count_swaps(tasks, means, shots, groups) >= _MIN_SWAPS:
        return "pairs of neighbours each look like the other's circuit"
    if any(_ignores_bases(bases, shots) for bases in by_role.values()):
        return "they vary widely, but not with the basis that was measured"
    return None


def _parities(samples: Samples) -> Array:
    """Averages the sign of each bit, of each two neighbours, and of all."""
    signs = 1.0 - 2.0 * samples.bits[:, :_MAX_COLUMNS]
    columns = [signs, signs[:, 1:] * signs[:, :-1]]
    columns.append(signs.prod(axis=1, keepdims=True))
    return samples.counts @ np.hstack(columns) / samples.shots


def _count_swaps(
    tasks: Sequence[Task],
    means: list[Array],
    shots: Array,
    groups: list[tuple[list[int], Array]],
) -> int:
    """Counts the neighbours that fit each other's circuit, and not their own.

    Args:
        tasks: In running order.
        means: The parities of each task's result.
        shots: The shots of each result.
        groups: The tasks of each circuit, with their parities stacked.
    """
    typical: dict[int, tuple[Array, Array]] = {}
    for group, rows in groups:
        if len(group) >= _MIN_INSTANCES:
            centre = np.median(rows, axis=0)
            spread = _MAD_TO_SIGMA * np.median(abs(rows - centre), axis=0)
            typical.update(dict.fromkeys(group, (centre, spread)))

    def distance(result: int, task: int) -> float:
        centre, spread = typical[task]
        # The 1 / shots keeps the variance of a certain outcome above 0.
        variance = (1 - centre**2 + 1 / shots[result]) / shots[result]
        if result == task:  # Its twirl may be why it is unlike the others.
            variance = variance + spread**2
        return float((abs(means[result] - centre) / np.sqrt(variance)).max())

    # Circuits with equal shots are neighbours within their batch.
    batches: dict[int | None, list[int]] = {}
    for index, task in enumerate(tasks):
        batches.setdefault(task.shots, []).append(index)
    orders = [range(len(tasks)), *batches.values()]
    neighbours = {pair for order in orders for pair in pairwise(order)}
    return sum(
        min(distance(i, i), distance(j, j)) > _FAR
        and max(distance(i, j), distance(j, i)) < _NEAR
        for i, j in neighbours
        if i in typical and j in typical and len(means[i]) == len(means[j])
    )


def _ignores_bases(bases: list[tuple[list[int], Array]], shots: Array) -> bool:
    """Tells whether results scatter wildly, and no more between bases.

    This is a one-way analysis of variance.

    Args:
        bases: The tasks in each basis, with their parities stacked.
        shots: The shots of every result.
    """
    tasks = [index for group, _ in bases for index in group]
    freedom = len(bases) - 1, len(tasks) - len(bases)
    if not freedom[0] or freedom[1] < _MIN_ANOVA_FREEDOM:
        return False
    inside = sum(len(rows) * rows.var(axis=0) for _, rows in bases)
    total = len(tasks) * np.vstack([rows for _, rows in bases]).var(axis=0)
    within, shot_noise = inside / freedom[1], np.mean(1 / shots[tasks])
    if np.max(within) < _WILD_VARIANCE + _FAR * shot_noise:
        return False
    ratio = (total - inside) / freedom[0] / (within + shot_noise)
    return bool(fdtrc(*freedom, ratio.max()) > _SIGNIFICANT)


def agree_too_well(tasks: Sequence[Task], results: Sequence[Samples]) -> bool:
    """Tells whether instances scatter far less than their shot noise.

    They do if a simulator restarts from one seed for each circuit.
    """
    chi2, freedom = 0.0, 0
    for group in [g for g in _instances(tasks) if len(g) > 1][:_MAX_GROUPS]:
        shots = np.array([results[i].shots for i in group])
        ones = np.array([results[i].ones for i in group])
        # Qubits can be correlated, so only the most random one is used.
        ones = ones[:, abs(ones.sum(axis=0) - shots.sum() / 2).argmin()]
        chance = ones.sum() / shots.sum()
        variances = shots * chance * (1 - chance)
        if variances.min() >= _MIN_RARE_SHOTS:
            chi2 += ((ones - shots * chance) ** 2 / variances).sum()
            freedom += len(group) - 1
    if freedom < _MIN_CHI2_FREEDOM:
        return False
    return bool(chi2 < freedom / 2 and chdtr(freedom, chi2) < _FALSE_ALARM)
