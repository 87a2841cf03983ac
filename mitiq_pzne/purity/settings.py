# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Plans the circuits of estimators that measure the state in many settings.

Tomography, shadows and replicas subclass ``SettingsEstimator``. Each says how
many measurement settings it wants, and draws them. This module decides how
often each setting runs at each scale, and with what part of the shots.
"""

from abc import abstractmethod
from dataclasses import dataclass
from math import ceil
from typing import ClassVar

import numpy as np

from ..data.tasks import Task, WeightedTask
from .base import CountsEstimator, RoundBudget, equal_weights

# The richest plan has this many purity circuits, which averages twirls well,
# and three times as many if the purity is all that is asked for.
_CIRCUITS, _PURITY_ALONE = 216, 3
# The maximum number of settings, with a total of shots and without. Without,
# each circuit costs the executor's own count of shots.
_MAX_SETTINGS, _MAX_UNBUDGETED = 324, 162
# A setting needs enough shots for pairs of them to agree: this many, and more
# by this factor for each qubit.
_MIN_SHOTS, _SHOTS_GROWTH = 50, 1.5
# Past this many settings, a plan cannot afford extra instances of each. It
# then varies the shots, and gives every scale at least this fraction of them.
_MANY_SETTINGS, _MIN_SCALE_FRACTION = 81, 0.15
_OTHER_CIRCUITS = 12  # the minimum that the values and the calibration need
# Reference circuits: in the smallest plan, in the richest, and for each purity
# circuit where all have equal shots.
_MIN_REFERENCES, _MAX_REFERENCES, _REFERENCES_EACH = 2, 16, 0.1


@dataclass(frozen=True)
class SettingsEstimator(CountsEstimator):
    """Runs each of its settings at least twice at every scale.

    Attributes:
        repeats_settings: Whether more instances of a setting are worth their
            circuits. If not, each gets two, and more settings are drawn.
    """

    repeats_settings: ClassVar[bool] = True

    @abstractmethod
    def count(self, width: int, affordable: float) -> int:
        """Says how many settings to use.

        Args:
            width: The number of measured qubits.
            affordable: How many the shots and the circuits would pay for.
        """

    @abstractmethod
    def draw(
        self, width: int, count: int, rng: np.random.Generator
    ) -> list[str]:
        """Draws ``count`` settings for ``width`` qubits.

        Returns:
            Strings with an X, Y or Z for each qubit. Any other notation needs
            its own ``prepare_and_measure``, as in ``replica.py``.
        """

    def references(self) -> tuple[str, ...]:
        """Lists the settings of the empty circuit that calibrate its gates."""
        return ()

    def tasks(self, budget: RoundBudget) -> list[WeightedTask]:
        purity = self._purity_tasks(budget)
        wanted = _MIN_REFERENCES + budget.size * (
            _MAX_REFERENCES - _MIN_REFERENCES
        )
        if budget.equal_shots and budget.size:
            wanted = max(
                wanted, _REFERENCES_EACH * len(purity) / budget.repeats
            )
        references = [
            Task("reference", setting, block=budget.block)
            for setting in self.references()
        ] * ceil(wanted)
        return purity + equal_weights(references, budget.fractions.reference)

    def _purity_tasks(self, budget: RoundBudget) -> list[WeightedTask]:
        """Lists every instance of every setting at every scale."""
        count = self.count(budget.width, _affordable_settings(budget))
        instances = self._instances(budget, count)
        by_scale = np.array(instances) / sum(instances)
        if count > _MANY_SETTINGS and not budget.equal_shots:
            by_scale = budget.by_scale.clip(_MIN_SCALE_FRACTION)
            by_scale /= by_scale.sum()
        each = budget.fractions.purity / count
        settings = self.draw(budget.width, count, budget.rng)
        return [
            (
                Task("purity", setting, scale, draw, budget.block),
                each * by_scale[scale] / repeats,
            )
            for draw, setting in enumerate(map(budget.on_every_cone, settings))
            for scale, repeats in enumerate(instances)
            for _ in range(repeats)
        ]

    def _instances(self, budget: RoundBudget, count: int) -> list[int]:
        """Says how often each of ``count`` settings runs at each scale."""
        if not self.repeats_settings:
            return budget.instances(0)
        wanted = 0.0
        if budget.is_random:
            wanted = budget.size * _CIRCUITS / max(count, 2)
        if not budget.has_terms:
            wanted *= _PURITY_ALONE
        is_richest = budget.size == 1 and count <= _MANY_SETTINGS
        if is_richest and not budget.equal_shots:
            # Extra instances of the lowest scale keep the shots of all
            # circuits equal, so that a batch can mix the scales.
            wanted = max(wanted, 2 * len(budget.scales) + 2)
        # Take fewer, if that keeps the plan within its circuits.
        limit = (budget.circuits - _OTHER_CIRCUITS) * budget.repeats / count
        tried = [budget.instances(wanted - n) for n in range(ceil(wanted) + 1)]
        return next((some for some in tried if sum(some) <= limit), tried[0])


def _affordable_settings(budget: RoundBudget) -> float:
    """Counts the settings that the round's shots and circuits allow."""
    capped = (budget.max_circuits - _OTHER_CIRCUITS) / 2 / len(budget.scales)
    if not budget.shots:
        return min(_MAX_UNBUDGETED * budget.size, capped)
    each = max(_MIN_SHOTS, 2 * _SHOTS_GROWTH**budget.width, budget.min_shots)
    circuits = 2 * len(budget.scales) * budget.repeats
    # The values get about half of the shots.
    return min(
        _MAX_SETTINGS * budget.size, budget.shots / 2 / each / circuits, capped
    )
