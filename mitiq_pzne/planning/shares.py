"""What part of the shots each job deserves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..inference.data import Array, Estimates
from ..paulis import PauliSum, commuting_groups

_TYPICAL_DECAY = 0.15  # of a term, for each unit of scale


@dataclass(frozen=True)
class Shares:
    """Relative shots. The defaults suit a typical circuit and device.

    Attributes:
        value, purity, readout, reference: By the role of a circuit.
        decay: How fast terms decay, which decides the split between scales.
        spreads: The standard deviation of one shot of each term, if known.
    """

    value: float = 0.44
    purity: float = 0.46
    readout: float = 0.10
    reference: float = 0.15
    decay: float | None = _TYPICAL_DECAY
    spreads: Array | None = None

    def by_scale(self, scales: Sequence[float]) -> Array:
        """Even with no ``decay``, as in Mitiq. Otherwise best for the intercept."""
        x = np.array(scales)
        if self.decay is None or np.ptp(x) == 0:
            return np.full(len(x), 1 / len(x))
        # A higher scale gives a longer lever, but less signal and more model error.
        lever = (x - x.min()) * np.exp(-2 * self.decay * x)
        others = lever**2 / (lever**2).sum()
        high = others @ x
        odds = high / x.min() * np.exp(-self.decay * (high - x.min()))
        lowest = np.clip(odds / (1 + odds), 0.45, 0.65)
        is_lowest = x == x.min()
        return lowest * is_lowest / is_lowest.sum() + (1 - lowest) * others


def shares_from_pilot(
    pilot: Estimates,
    observable: PauliSum,
    scales: Sequence[float],
    readout_error: float,
) -> Shares:
    """Gives each job shots in proportion to its part in the final error.

    That is Neyman's allocation. A job's part is the error that one shot of it would
    leave in the answer, estimated here from the pilot's values.
    """
    low, high = np.argsort(scales)[:2]
    first, second = pilot.values[:, low], pilot.values[:, high]
    step = max(scales[high] - scales[low], 1e-9)
    doubt = 20 * np.sum(pilot.value_errors[:, low] ** 2)
    ratio = (first @ second + doubt * np.exp(-_TYPICAL_DECAY * step)) / (
        first @ first + doubt
    )
    decay = float(np.clip(-np.log(max(ratio, 1e-3)) / step, 0.01, 1.5))

    weights = np.array(observable.coefficients)
    spreads = np.sqrt(1 - np.minimum((first**2 + second**2) / 2, 0.95))
    groups = [members for _, members in commuting_groups(observable.terms)]
    value = sum(np.linalg.norm((weights * spreads)[members]) for members in groups)
    # The purity and the readout set a factor on the signal, so they matter as much
    # as the signal is large.
    signal = max(abs(weights @ first), float(np.linalg.norm(weights * first)))
    width = pilot.width or 1
    purity = 0.6 * signal * 1.25 ** (width / 2) * np.exp(decay)
    readout = 0.5 * signal * np.sqrt(readout_error * width)
    purity = np.clip(purity, 0.3 * value, 2 * value)
    readout = np.clip(readout, 0.005 * (value + purity), 0.25 * (value + purity))
    return Shares(value, purity, readout, purity / 3, decay, spreads)
