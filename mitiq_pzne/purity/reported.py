# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Takes the purity from an executor that returns (value, purity) pairs.

The executor measures the purity itself, so all that is left to plan is how
often to repeat each call. ``planning/choosing.py`` picks this for pairs.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..data.estimates import Estimates
from ..data.paulis import Term
from ..data.tasks import Task
from .base import PrepareAndMeasure, RoundBudget, equal_weights
from .numbers import (
    NumberEstimator,
    NumberRuns,
    SecondRound,
    error_parts,
    first_round_noise,
    value_tasks,
    values_by_scale,
)

_MORE_CALLS = 5  # at each scale, if the pairs are noisy


@dataclass(frozen=True)
class Reported(NumberEstimator[NumberRuns]):
    """Averages the (value, purity) pairs of repeated calls.

    Attributes:
        asymptote: The value on the fully mixed state, if an observable gave
            it.
        bound: How far from that the value can be.
    """

    name = "reported"
    reads = "pair"
    can_twirl = False  # the purity reported is that of one circuit
    first_round_share = 0.3

    asymptote: float | None = None
    bound: float | None = None

    def second_round(
        self, budget: RoundBudget, runs: NumberRuns
    ) -> SecondRound:
        _, is_noisy = first_round_noise(budget, runs)
        affordable = budget.max_circuits // len(budget.scales)
        more = min(_MORE_CALLS, affordable) if is_noisy else 0
        tasks = value_tasks(budget, more, more)
        return SecondRound(self, equal_weights(tasks))

    def prepare_and_measure(self, task: Task, width: int) -> PrepareAndMeasure:
        return PrepareAndMeasure([], None)

    def estimate(
        self, runs: NumberRuns, terms: Sequence[Term], width: int
    ) -> Estimates:
        by_scale = values_by_scale(runs)
        scales = len(by_scale)
        means, errors = np.zeros((2, scales)), []
        for scale, pairs in enumerate(by_scale):
            means[:, scale] = pairs.mean(axis=0)
            # One row of errors for each call keeps the covariance of its value
            # and its purity.
            rows = np.zeros((len(pairs), 2, scales))
            rows[:, :, scale] = error_parts(pairs)
            errors.append(rows)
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
