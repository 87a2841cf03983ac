# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Reads Sandia's gate set tomography of one trapped ion.

``sweep`` calls ``read_series``.

The data are those of Blume-Kohout et al., Nature Communications 8, 14485
(2017), and of Rudinger et al. on phase estimation. They are not shipped here.
A line names a preparation, a germ repeated some number of times and a
measurement, and then gives how many shots read 1, and of how many.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from ...data.common import Array
from ...data.estimates import ConeData
from .cones import KEPT, make_cone

_SCALES = (1, 2, 4)
_SEQUENCE = re.compile(
    r"((?:G[ixy])*)\(((?:G[ixy])+)\)(?:\^(\d+))?((?:G[ixy])*)"
)
# What the idle and the two quarter turns do to a Bloch vector.
_ROTATIONS = {
    "i": np.eye(3),
    "x": np.array([[1, 0, 0], [0, 0, -1], [0, 1, 0]]),
    "y": np.array([[0, 0, 1], [0, 1, 0], [-1, 0, 0]]),
}


@dataclass(frozen=True, eq=False)
class Series:
    """One ideal state, reached by more and more repeats of a germ.

    Attributes:
        preparation: The gates before the germ, such as "GxGx".
        germ: The gates that are repeated.
        powers: How often they are repeated at each scale.
        sums: The sum of the ±1 outcomes, as scales × Bloch axes. The first
            axis points along the ideal state.
        shots: How many outcomes each sum has.
    """

    preparation: str
    germ: str
    powers: tuple[int, ...]
    sums: Array
    shots: Array

    @property
    def _variances(self) -> Array:
        # Shots that all agree still leave room for one that does not.
        return (1 - (self.sums / (self.shots + 1)) ** 2) / self.shots

    @property
    def values(self) -> Array:
        """The Bloch component along the ideal state, ideally 1."""
        return self.sums[:, 0] / self.shots[:, 0]

    @property
    def value_errors(self) -> Array:
        return np.sqrt(self._variances[:, 0])

    @property
    def purities(self) -> Array:
        """Tr ρ², without the bias of shot noise."""
        squares = (self.sums**2 - self.shots) / (self.shots * (self.shots - 1))
        return np.asarray((1 + squares.sum(axis=1)) / 2)

    @property
    def purity_errors(self) -> Array:
        bloch, variances = self.sums / self.shots, self._variances
        return np.sqrt((bloch**2 * variances + variances**2 / 2).sum(axis=1))

    def measured(self) -> ConeData:
        """Gives the values and the purities, with no readout correction."""
        values = self.values[None], self.value_errors[None]
        purities = self.purities, self.purity_errors
        return make_cone(np.array(self.powers, float), *values, *purities, 1)

    def thinned(self, rng: np.random.Generator) -> Self:
        """Keeps a random third of the shots, as many as the terms have."""
        shots = self.shots.astype(int)
        ups = (shots + self.sums.astype(int)) // 2
        kept = (KEPT * shots[:, :1]).astype(int) * np.ones_like(shots)
        sums = 2 * rng.hypergeometric(ups, shots - ups, kept) - kept
        return replace(self, sums=sums, shots=kept)


def _rotation(gates: str) -> Array:
    total = np.eye(3)
    for letter in gates[1::2]:
        total = _ROTATIONS[letter] @ total
    return total


def _tallies(path: Path) -> dict[tuple[str, str, int], Array]:
    """For each state and Bloch axis: the sum of ±1 outcomes, and the shots."""
    tallies: dict[tuple[str, str, int], Array] = defaultdict(
        lambda: np.zeros((2, 3))
    )
    for line in path.read_text(encoding="utf-8").splitlines():
        fields = line.split()
        if fields and (match := _SEQUENCE.fullmatch(fields[0])):
            preparation, germ, power, measurement = match.groups()
            ones, shots = map(float, fields[1:3])
            axis = _rotation(measurement)[2]
            tally = tallies[preparation, germ, int(power or 1)]
            tally += axis * (shots - 2 * ones), abs(axis) * shots
    return {key: tally for key, tally in tallies.items() if tally[1].min() > 1}


def read_series(path: Path) -> Iterator[Series]:
    """Every series of one file whose powers are in the ratio of ``_SCALES``.

    Series overlap, so they are not independent.
    """
    try:
        tallies = _tallies(path)
    except ValueError as error:
        raise ValueError(
            f"{path} is not one of the files that docs/benchmarks.md names:"
            f" {error}."
        ) from None
    for preparation, germ, first in tallies:
        powers = tuple(first * scale for scale in _SCALES)
        keys = [(preparation, germ, power) for power in powers]
        if not all(key in tallies for key in keys):
            continue
        start = _rotation(preparation)[:, 2]
        ideal, *others = (
            np.linalg.matrix_power(_rotation(germ), power) @ start
            for power in powers
        )
        if not all(np.array_equal(ideal, other) for other in others):
            continue
        sums, shots = np.stack([tallies[key] for key in keys], axis=1)
        order = np.argsort(-abs(ideal))
        sums = sums[:, order] * ideal.sum()
        yield Series(preparation, germ, powers, sums, shots[:, order])
