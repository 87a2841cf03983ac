# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""What a fit gives back, and how its errors are propagated.

Every ``Fitter`` returns a ``Fit``, and ``summary.py`` adds those up.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ..data.common import Array
from ..data.estimates import Estimates

CONFIDENCE = 0.95  # of every interval
# The standard errors to each end of such an interval, for a normal error.
Z_95 = float(ndtri((1 + CONFIDENCE) / 2))


@dataclass(frozen=True, eq=False)
class Fit:
    """The mitigated terms of one circuit.

    Attributes:
        values: Each term at zero noise.
        by_value: Their Jacobian by their own data, as terms × scales.
        by_purity: Their Jacobian by the purities, as terms × purities.
        noise: The measured noise at each scale, equal to the scale at the
            lowest.
        curve: Each term's fitted value at a measured noise.
        purity_curve: The fitted purity at a measured noise.
        parameters: The model's parameters, as terms × parameters.
        covariance: Theirs, for each term.
        by_constant: The derivative by the constant that is added to them,
            where that was measured.
        correlated_error: The systematic error that all terms share, with each
            term's sign.
        independent_error: The systematic error of each term alone.
        worst_case_error: A systematic error of unknown sign. In a sum these
            all add, as they may for the terms of an energy.
        truncation_bias: How far each term's bound has moved it inwards, with
            its sign.
        margins: How far each term's interval reaches down and up, as terms ×
            2, if its error is not normal.
        poor: Whether the model misses the data by more than their errors.
        warnings: Anything else that the fit found wrong.
    """

    values: Array
    by_value: Array
    by_purity: Array
    noise: Array
    curve: Callable[[float], Array]
    purity_curve: Callable[[float], float]
    parameters: Array
    covariance: Array
    by_constant: float = 1.0
    correlated_error: Array | float = 0.0
    independent_error: Array | float = 0.0
    worst_case_error: Array | float = 0.0
    truncation_bias: Array | float = 0.0
    margins: Array | None = None
    poor: bool = False
    warnings: tuple[str, ...] = ()


def variances(
    data: Estimates, by_value: Array, by_purity: Array, by_constant: float
) -> Array:
    """Computes what ``ErrorSum`` would for each term alone, all at once.

    Args:
        data: The values and purities of one light cone.
        by_value: Derivatives by the values, as terms × scales.
        by_purity: Derivatives by the purities, as terms × purities.
        by_constant: The derivative by the measured asymptote.
    """
    total = np.einsum(
        "ts,tsr,tr->t", by_value, data.value_covariance, by_value
    )
    total += 2 * np.einsum(
        "ts,tsp,tp->t", by_value, data.cross_covariance, by_purity
    )
    total += np.sum(by_purity @ data.purity_covariance * by_purity, axis=1)
    if error := by_constant * data.constant_error:  # of a float's one term
        shared = data.shared["constant"] @ np.append(by_value, by_purity)
        total += error * (error + 2 * shared)
    return total


class ErrorSum:
    """The error of a sum over light cones, each linear in its data."""

    def __init__(self) -> None:
        self._independent = 0.0
        self._shared: dict[Hashable, float] = {}

    def add(self, data: Estimates, by_value: Array, by_purity: Array) -> None:
        """Adds one cone's errors, given the sum's derivatives by its data."""
        gradient = np.concatenate([by_value.ravel(), by_purity])
        self._independent += float(np.sum((data.sampling @ gradient) ** 2))
        for source, row in data.shared.items():
            self.add_shared(source, float(row @ gradient))

    def add_shared(self, source: Hashable, error: float) -> None:
        """Adds a signed error to the others from the same source."""
        self._shared[source] = self._shared.get(source, 0.0) + error

    def add_independent(self, errors: Array) -> None:
        """Adds errors that are independent of all others."""
        self._independent += float(np.sum(errors**2))

    @property
    def stderr(self) -> float:
        shared = sum(error**2 for error in self._shared.values())
        return float(np.sqrt(self._independent + shared))
