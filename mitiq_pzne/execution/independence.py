# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Checks that circuits have independent shots, as every error bar assumes."""

from collections.abc import Sequence
from itertools import islice

import numpy as np
from scipy.special import chdtr

from ..data.samples import Samples
from ..data.tasks import Task

_MOST_GROUPS = 100  # enough to see the fault, and quick
_LEAST_RARE = 5  # shots of the rarer outcome, for χ² to hold
_LEAST_FREEDOM = 10  # fewer counts can tie by chance, and give χ² = 0
_SIGNIFICANT = 1e-7  # the chance of a false alarm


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
    if freedom < _LEAST_FREEDOM:
        return False
    return bool(chi2 < freedom / 2 and chdtr(freedom, chi2) < _SIGNIFICANT)
