# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Plain ZNE, for runs whose noise could not be measured at all.

``Fitter.fit`` falls back on it, whatever the factory, and the user is warned.
"""

import numpy as np

from ..data.common import SINGLE_PRECISION, Array
from ..data.estimates import Estimates
from ..data.priors import PRIORS
from .fit import Fit

_CLEAR = 2.0  # standard errors, for a value to have a logarithm
_MAX_DECAY = 3.0  # at the lowest scale; more would multiply noise alone
_WARNING = (
    "The noise could not be measured, so this is {} ZNE. Its interval"
    " allows for folding that misstates the noise by tens of percent."
)


def exponential_zne(scales: Array, data: Estimates) -> Fit:
    """Fits a·exp(−g·λ) to each term, with an error for the unknown scale.

    Values with no known asymptote get Richardson's polynomial instead.
    """
    method = "exponential" if data.centred else "Richardson"
    low = int(scales.argmin())
    rows = [
        _fit_term(scales, values, errors, data.centred)
        for values, errors in zip(data.values, data.value_errors)
    ]
    values = np.array([row[0] for row in rows])
    rates = np.array([row[1] for row in rows])
    by_value = np.reshape([row[2] for row in rows], data.values.shape)
    if data.bound is not None:
        values = values.clip(-data.bound, data.bound)
    # The whole correction is in doubt by as much as the scale is.
    correction = np.maximum(
        abs(values * rates * scales[low]), abs(values - data.values[:, low])
    )
    return Fit(
        values,
        by_value,
        np.zeros((len(values), len(data.purities))),
        scales,
        lambda noise: values * np.exp(-rates * noise),
        lambda noise: float("nan"),
        np.column_stack([values, rates]),
        np.zeros((len(values), 2, 2)),
        worst_case_error=PRIORS.scaling_width * correction,
        warnings=(_WARNING.format(method),),
    )


def _fit_term(
    scales: Array, values: Array, errors: Array, centred: bool
) -> tuple[float, float, Array]:
    """Fits one term, and returns a, g, and a's derivatives by the values.

    Args:
        scales: The scale factors.
        values, errors: The term at each scale, and its standard errors.
        centred: Whether it is known to decay to zero.
    """
    low = int(scales.argmin())
    errors = (
        errors + SINGLE_PRECISION * abs(values).max() + np.finfo(float).tiny
    )
    signed = values * np.sign(values[low])
    clear = signed > _CLEAR * errors
    if centred and clear[low] and len(set(scales[clear])) > 1:
        weights = (signed / errors)[clear]
        design_matrix = np.column_stack([np.ones(len(scales)), -scales])[clear]
        solver = np.linalg.pinv(design_matrix * weights[:, None]) * weights
        logarithm, rate = solver @ np.log(signed[clear])
        if 0 <= rate * scales[low] <= _MAX_DECAY:
            value = np.sign(values[low]) * np.exp(logarithm)
            slopes = np.zeros(len(scales))
            slopes[clear] = value * solver[0] / values[clear]
            return float(value), float(rate), slopes
    # Where no decay to a known asymptote shows, a straight line has to do.
    degree = min(len(set(scales)) - 1, 1 if centred else 2)
    powers = np.polynomial.polynomial.polyvander(scales, degree)
    slopes = np.linalg.pinv(powers)[0]
    return float(slopes @ values), 0.0, slopes
