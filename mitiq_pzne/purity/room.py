# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""What the planner lets an estimator spend."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..data.common import Array

TYPICAL_DECAY = 0.15  # of a term, for each unit of scale
# The lowest scale's part of the shots stays within these, whatever the decay.
_LOWEST_SHARE = (0.45, 0.65)


@dataclass(frozen=True)
class Shares:
    """Relative shots. The defaults suit a typical circuit and device.

    Attributes:
        value, purity, readout, reference: By the role of a circuit.
        decay: How fast terms decay, which decides the split between scales.
        spreads: The standard deviation of one shot of each term, if known.
        bases: The relative shots of each basis of tomography, if known.
        value_circuits: Value circuits for each purity circuit, where all must
            have equal shots.
    """

    value: float = 0.40
    purity: float = 0.52
    readout: float = 0.08
    reference: float = 0.15
    decay: float | None = TYPICAL_DECAY
    spreads: Array | None = None
    bases: Array | None = None
    value_circuits: float = 0.35

    @property
    def total(self) -> float:
        """The sum of the roles' shares."""
        return self.value + self.purity + self.readout + self.reference

    def by_scale(self, scales: Sequence[float]) -> Array:
        """Each scale's part of the shots.

        With no ``decay`` they are even, as in Mitiq. Otherwise they are those
        that best fix the intercept of an exponential.
        """
        x = np.array(scales)
        if self.decay is None or np.ptp(x) == 0:
            return np.full(len(x), 1 / len(x))
        # A higher scale gives a longer lever, but less signal and more model
        # error.
        lever = (x - x.min()) * np.exp(-2 * self.decay * x)
        others = lever**2 / (lever**2).sum()
        high = others @ x
        odds = high / x.min() * np.exp(-self.decay * (high - x.min()))
        lowest = np.clip(odds / (1 + odds), *_LOWEST_SHARE)
        first = np.where(x == x.min(), 1.0, 0.0)
        return np.asarray(lowest * first / first.sum() + (1 - lowest) * others)


@dataclass(frozen=True)
class Room:
    """One block of one round, as an estimator needs to know it.

    Attributes:
        block: Its index.
        width: The qubits measured in its widest light cone.
        places: The numbers of all its qubits, the measured ones first.
        bases: Those of its groups of terms, the heaviest first. "." marks a
            qubit that a group leaves free.
        scales: The scales obtained.
        by_scale: Each one's part of the shots.
        shares: Each role's part of the shots.
        size: How rich a plan to make, from 0, the least that works, to 1.
        circuits: How many the round may have in this block, values and
            calibration included.
        circuits_before: How many earlier rounds had.
        shots: Those of the round for this block, if there is a total.
        min_shots: The fewest that the device gives a circuit.
        equal_shots: Whether all circuits get the same shots, so that only
            their number can set the shares.
        repeats: The user's ``num_to_average``.
        is_random: Whether instances of a circuit differ.
        has_terms: Whether there is an observable, or only the purity is asked.
        on_every_cone: Turns a setting of the widest cone into the block's.
        rng: Draws the settings.
        repeatable_rng: Makes a generator that is the same in every round.
    """

    block: int
    width: int
    places: tuple[int, ...]
    bases: list[str]
    scales: tuple[float, ...]
    by_scale: Array
    shares: Shares
    size: float
    circuits: int
    circuits_before: int
    shots: float | None
    min_shots: int
    equal_shots: bool
    repeats: int
    is_random: bool
    has_terms: bool
    on_every_cone: Callable[[str], str]
    rng: np.random.Generator
    repeatable_rng: Callable[[], np.random.Generator]

    def instances(self, total: float, least: int = 2) -> list[int]:
        """Splits circuits between the scales.

        Each gets two by default, since a purity pairs different instances.
        """
        counts = np.maximum(least, np.round(total * self.by_scale))
        return [int(count) * self.repeats for count in counts]
