# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Looks for counts that are short, mixed up, or not independent.

``counts`` calls these checks, and passes their warnings on.
"""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from itertools import islice, pairwise

import numpy as np
from scipy.special import chdtr, fdtrc

from ..data.common import Array
from ..data.samples import Samples
from ..data.tasks import Task

# Shots obtained over shots asked for. Between these, a note is enough.
_FAR_FEWER, _FAR_MORE = 0.75, 1.25
_MOST_TASKS, _MOST_COLUMNS = 2000, 8  # enough to see a fault, and quick
_LEAST_PEERS = 3  # for a median that one wrong result cannot move
_FITS, _MISFITS = 3.0, 4.5  # standard deviations
_MAD_TO_SIGMA = 1.4826  # a normal's deviation, over its median absolute one
_LEAST_SWAPS = 2  # coherent noise may imitate one
# A change in a mean of ±1 between equal circuits that no drift explains.
_CALIBRATION_JUMP = 0.6
# Twirled instances scatter this much only if coherent noise ruins the state.
_WILD_VARIANCE = 0.04
_SIGNIFICANT = 1e-3  # the chance below which an effect of the basis is real
_LEAST_FREEDOM = 40  # with fewer repeats, a true effect of the basis may hide

_OUT_OF_ORDER = (
    "Some results seem to belong to other circuits: {}. The value cannot be"
    " trusted. Check that the executor returns results in the order of their"
    " circuits, or that they are those of this very plan."
)

_MOST_GROUPS = 100  # enough to see the fault, and quick
_LEAST_RARE = 5  # shots of the rarer outcome, for χ² to hold
_LEAST_CHI2_FREEDOM = 10  # fewer counts can tie by chance, and give χ² = 0
_FALSE_ALARM = 1e-7  # the chance of a false alarm


def shot_ratio(tasks: Sequence[Task], results: Sequence[Samples]) -> float:
    """The shots obtained over those asked for; 1 if none were asked for."""
    pairs = [(t.shots, r.shots) for t, r in zip(tasks, results) if t.shots]
    asked, obtained = np.sum(pairs, axis=0) if pairs else (1, 1)
    return float(obtained / asked)


def delivery_warnings(
    tasks: Sequence[Task], results: Sequence[Samples]
) -> Iterator[str]:
    """Warnings of far too few or too many shots, and of mixed-up results."""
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
    if evidence := _disorder(tasks, results):
        yield _OUT_OF_ORDER.format(evidence)


def _disorder(tasks: Sequence[Task], results: Sequence[Samples]) -> str | None:
    asked = [task.shots for task in tasks]
    obtained = [samples.shots for samples in results]
    if asked != obtained and Counter(asked) == Counter(obtained):
        return "they have the shots asked for, but in another order"
    data = _Parities(tasks[:_MOST_TASKS], results[:_MOST_TASKS])
    if data.calibration_jumps():
        return "equal calibration circuits gave quite different bits"
    if data.swaps() >= _LEAST_SWAPS:
        return "pairs of neighbours each look like the other's circuit"
    if data.ignores_settings():
        return "they vary widely, but not with the basis that was measured"
    return None


def _parities(samples: Samples) -> Array:
    """The mean sign of each bit, of each two neighbours, and of them all."""
    signs = 1.0 - 2.0 * samples.bits[:, :_MOST_COLUMNS]
    columns = [signs, signs[:, 1:] * signs[:, :-1]]
    columns.append(signs.prod(axis=1, keepdims=True))
    return samples.counts @ np.hstack(columns) / samples.shots


class _Parities:
    """A few means for each result, grouped by the circuit that gave it.

    The instances of one circuit differ only in their twirls, so they should
    look alike, and unlike those of other circuits.
    """

    def __init__(
        self, tasks: Sequence[Task], results: Sequence[Samples]
    ) -> None:
        self._tasks = tasks
        self._means = list(map(_parities, results))
        self._shots = np.array([samples.shots for samples in results])
        groups: dict[Hashable, list[int]] = {}
        for index, task in enumerate(tasks):
            key = task._replace(draw=0, shots=None)
            groups.setdefault(key, []).append(index)
        self._groups = list(groups.values())

    def _rows(self, group: list[int]) -> Array:
        return np.array([self._means[index] for index in group])

    def calibration_jumps(self) -> bool:
        for group in self._groups:
            if self._tasks[group[0]].role == "readout":
                noise = _MISFITS / np.sqrt(self._shots[group].min())
                jump = np.ptp(self._rows(group), axis=0).max()
                if jump > _CALIBRATION_JUMP + noise:
                    return True
        return False

    def swaps(self) -> int:
        """How many neighbours fit each other's circuit and not their own."""
        typical: dict[int, tuple[Array, Array]] = {}
        for group in self._groups:
            if len(group) >= _LEAST_PEERS:
                rows = self._rows(group)
                centre = np.median(rows, axis=0)
                spread = _MAD_TO_SIGMA * np.median(abs(rows - centre), axis=0)
                typical.update(dict.fromkeys(group, (centre, spread)))

        def distance(result: int, task: int, with_spread: bool) -> float:
            centre, spread = typical[task]
            shots = self._shots[result]
            # The 1 / shots keeps the variance of a certain outcome above 0.
            variance = (1 - centre**2 + 1 / shots) / shots
            if with_spread:
                variance = variance + spread**2
            misses = abs(self._means[result] - centre)
            return float((misses / np.sqrt(variance)).max())

        # Circuits with equal shots are neighbours within their batch.
        batches: dict[int | None, list[int]] = {}
        for index, task in enumerate(self._tasks):
            batches.setdefault(task.shots, []).append(index)
        orders = [range(len(self._tasks)), *batches.values()]
        neighbours = {pair for order in orders for pair in pairwise(order)}
        return sum(
            min(distance(i, i, True), distance(j, j, True)) > _MISFITS
            and max(distance(i, j, False), distance(j, i, False)) < _FITS
            for i, j in neighbours
            if i in typical
            and j in typical
            and len(self._means[i]) == len(self._means[j])
        )

    def ignores_settings(self) -> bool:
        """Whether the least noisy circuits ignore their bases.

        They do if they scatter wildly, and no more between bases than within
        one: an analysis of variance.
        """
        kinds: dict[Hashable, list[list[int]]] = {}
        for group in self._groups:
            task = self._tasks[group[0]]
            if task.scale == 0 and len(group) > 1:
                kinds.setdefault((task.block, task.role), []).append(group)
        return any(
            self._is_shuffled(groups)
            for groups in kinds.values()
            if len(groups) > 1
        )

    def _is_shuffled(self, groups: list[list[int]]) -> bool:
        everything = [index for group in groups for index in group]
        blocks = list(map(self._rows, groups))
        freedom = len(groups) - 1, len(everything) - len(groups)
        if freedom[1] < _LEAST_FREEDOM:
            return False
        inside = sum(len(rows) * rows.var(axis=0) for rows in blocks)
        total = len(everything) * self._rows(everything).var(axis=0)
        within = inside / freedom[1]
        shot_noise = np.mean(1 / self._shots[everything])
        if np.max(within) < _WILD_VARIANCE + _MISFITS * shot_noise:
            return False
        ratio = (total - inside) / freedom[0] / (within + shot_noise)
        return bool(fdtrc(*freedom, ratio.max()) > _SIGNIFICANT)


def agree_too_well(tasks: Sequence[Task], results: Sequence[Samples]) -> bool:
    """Whether instances of one circuit scatter far less than their shot noise.

    They do if a simulator restarts from one seed for each circuit.
    """
    groups: dict[Task, list[Samples]] = {}
    for task, samples in zip(tasks, results):
        key = task._replace(draw=0, shots=None)
        groups.setdefault(key, []).append(samples)
    chi2, freedom = 0.0, 0
    for group in islice(
        (g for g in groups.values() if len(g) > 1), _MOST_GROUPS
    ):
        shots = np.array([samples.shots for samples in group])
        ones = np.array([samples.ones for samples in group])
        # Qubits can be correlated, so only the most random one is used.
        ones = ones[:, abs(ones.sum(axis=0) - shots.sum() / 2).argmin()]
        chance = ones.sum() / shots.sum()
        variances = shots * chance * (1 - chance)
        if variances.min() >= _LEAST_RARE:
            chi2 += ((ones - shots * chance) ** 2 / variances).sum()
            freedom += len(group) - 1
    if freedom < _LEAST_CHI2_FREEDOM:
        return False
    return bool(chi2 < freedom / 2 and chdtr(freedom, chi2) < _FALSE_ALARM)
