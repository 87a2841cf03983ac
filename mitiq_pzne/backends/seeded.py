# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Holds what ``CirqExecutor`` and ``AerExecutor`` share as simulators."""

import numpy as np

from ..data.common import MAX_SHOTS_EACH, check_count
from ..execution.device import Device

DEFAULT_SHOTS = 1000
# One-qubit gates err this many times less than the others, as on most devices.
ONE_QUBIT_ADVANTAGE = 10


class SeededDevice(Device):
    """A simulator with default shots and a random generator of its own.

    Each copy that is sent to a worker process gets an independent generator.
    """

    def __init__(self, shots: int, seed: int | None) -> None:
        super().__init__()
        check_count("shots", shots or 0, 1, MAX_SHOTS_EACH)
        self._shots = shots
        self._seed = seed if isinstance(seed, int | np.integer) else None
        self._rng = np.random.default_rng(seed)

    def __getstate__(self) -> dict[str, object]:
        # Copies with one stream would give equal circuits equal shots.
        return vars(self) | {"_rng": self._rng.spawn(1)[0]}
