# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Purity that the executor measures itself."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..data.estimates import Estimates
from ..data.paulis import Term
from ..data.tasks import Task
from .base import Estimator, PrepareAndMeasure

Runs = Sequence[tuple[Task, tuple[float, float]]]


@dataclass(frozen=True)
class Reported(Estimator[Runs]):
    """Averages the (value, purity) pairs of repeated calls.

    Attributes:
        asymptote: The value on the fully mixed state, if an observable gave
            it.
        bound: How far from that the value can be.
    """

    name = "reported"
    reads = "pair"
    can_twirl = False  # the purity reported is that of one circuit

    asymptote: float | None = None
    bound: float | None = None

    def prepare_and_measure(self, task: Task, width: int) -> PrepareAndMeasure:
        return PrepareAndMeasure([], None)

    def estimate(
        self, runs: Runs, terms: Sequence[Term], width: int
    ) -> Estimates:
        scales = 1 + max(task.scale for task, _ in runs)
        means, errors = np.zeros((2, scales)), []
        for scale in range(scales):
            pairs = np.array(
                [pair for task, pair in runs if task.scale == scale]
            )
            means[:, scale] = pairs.mean(axis=0)
            rows = np.zeros((len(pairs), 2, scales))
            rows[:, :, scale] = pairs - means[:, scale]
            errors.append(
                rows / np.sqrt(max(len(pairs) * (len(pairs) - 1), 1))
            )
        constant = self.asymptote or 0.0
        return Estimates(
            means[:1] - constant,
            means[1],
            width,
            np.concatenate(errors).reshape(-1, 2 * scales),
            constant=constant,
            bound=self.bound,
            centred=self.asymptote is not None,
        )
