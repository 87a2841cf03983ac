# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Describes a chain of a vendor's qubits, and chooses one on a chip.

``ibm`` and ``willow`` subclass ``Chain``, and ``scheduled`` simulates it.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple, TypeVar

import cirq
import numpy as np

from ...data.common import Array

_Qubit = TypeVar("_Qubit")
# A user picks good qubits, but seldom the very best of a chip.
_CANDIDATES = 30
_MAX_WALKS = 10_000
# In that choice a readout error counts once, and a coupler's for each gate.
READOUT_WEIGHT = 0.05


class Pulse(NamedTuple):
    """A gate's Pauli transfer matrix with its noise, and its seconds."""

    transfer: Array
    duration: float


class Chain(ABC):
    """Qubits in a row, numbered from 0, with a CZ between neighbours.

    Attributes:
        t1, t2: Each qubit's times of relaxation and of coherence, in seconds.
        flips: Each qubit's chances of misreading 0 and 1.
    """

    t1: Array
    t2: Array
    flips: Array

    @abstractmethod
    def one_qubit(self, gate: cirq.Gate, qubit: int) -> Pulse:
        """Returns the noisy pulse by which the vendor runs a gate."""

    @abstractmethod
    def cz(self, left: int) -> Pulse:
        """Returns the noisy CZ between a qubit and the next."""

    def idle(self, durations: Array | float) -> Array:
        """Computes the transfer matrices of waiting, as qubits × 4 × 4."""
        matrices = np.zeros((len(self.t1), 4, 4))
        matrices[:, 0, 0] = 1
        matrices[:, 1, 1] = matrices[:, 2, 2] = np.exp(-durations / self.t2)
        matrices[:, 3, 3] = np.exp(-durations / self.t1)
        matrices[:, 3, 0] = 1 - matrices[:, 3, 3]
        return matrices


def good_path(
    couplers: Mapping[tuple[_Qubit, _Qubit], float],
    width: int,
    rng: np.random.Generator,
) -> Sequence[_Qubit]:
    """Chooses the best of a few random paths across a chip.

    Args:
        couplers: The error of each coupler, in both directions.
        width: The number of qubits wanted.
        rng: Draws the paths.
    """
    neighbours: dict[_Qubit, list[_Qubit]] = {}
    for a, b in couplers:
        neighbours.setdefault(a, []).append(b)
    starts, paths = list(neighbours), []
    for _ in range(_MAX_WALKS):
        path = [starts[rng.integers(len(starts))]]
        while len(path) < width and (
            free := [q for q in neighbours[path[-1]] if q not in path]
        ):
            path.append(free[rng.integers(len(free))])
        if len(path) == width:
            paths.append(path)
        if len(paths) == _CANDIDATES:
            return min(
                paths, key=lambda p: sum(couplers[c] for c in pairwise(p))
            )
    raise ValueError(f"The chip has too few chains of {width} qubits.")
