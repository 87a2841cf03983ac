# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The fit of ``PurityFactory``: a polynomial through purified values.

Modified purification divides a value by √m, as in Eq. (16) of the paper. That
is order 0. Higher orders extrapolate those quotients to no noise, Eq. (22).
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.polynomial import polynomial

from ..data.common import Array
from ..data.estimates import Estimates
from .fit import Fit
from .fitter import Fitter
from .propagation import (
    ROUNDING,
    SIGNIFICANT,
    above_floor,
    misses,
    noise_from_purity,
    positive_purity,
    propagate,
)


@dataclass(frozen=True)
class PolynomialFitter(Fitter):
    """The fit that ``PurityFactory`` describes, with its arguments."""

    order: int
    axis: Literal["purity", "scale"]

    @property
    def least_scales(self) -> int:
        return self.order + 1

    def fit_cone(self, scales: Array, data: Estimates) -> Fit:
        purity_range = self.purity_range(data)
        measured = data.purities[: len(scales)]
        normalized = positive_purity(purity_range, measured, measured)
        noise, per_scale = noise_from_purity(normalized, scales)
        used = above_floor(data, purity_range, scales)
        order = min(self.order, len(set(scales[used])) - 1)
        along_purity = self.axis == "purity"
        fall = np.ptp(measured[used])
        chance = max(SIGNIFICANT * data.purity_errors[used].max(), ROUNDING)
        if along_purity and fall <= chance:
            order = 0  # all points are at one s, and no line runs through them
        elif order == 0:
            used = used[scales[used] == scales.min()]
        # The errors of the purified values, which grow fast with the noise.
        purity_errors = data.purity_errors[: len(scales)]
        relative = purity_errors / (2 * purity_range.span * normalized)
        errors = np.hypot(data.value_errors, data.values * relative)
        errors = errors / np.sqrt(normalized)
        weights = 1 / np.maximum(errors[:, used], ROUNDING)

        rates = data.rates[:, None]

        def solve(values: Array, purities: Array) -> Array:
            m = positive_purity(purity_range, purities, measured)[used]
            powers = polynomial.polyvander(
                -np.log(m) if along_purity else scales[used], order
            )
            purified = weights * values[:, used] / m ** (rates / 2)
            inverse = np.linalg.pinv(weights[:, :, None] * powers)
            coefficients = np.einsum("tcs,ts->tc", inverse, purified)
            return np.column_stack([coefficients[:, 0], coefficients])

        outputs, by_value, by_purity, covariance = propagate(solve, data)

        def curve(x: float) -> Array:
            knots = np.sort(np.append(noise, 0)), np.sort(np.append(scales, 0))
            at = x * per_scale if along_purity else np.interp(x, *knots)
            purified = polynomial.polyval(at, outputs[:, 1:].T)
            return purified * np.exp(-x * per_scale * data.rates / 2)

        residuals = (
            np.transpose([curve(x) for x in noise[used]])
            - data.values[:, used]
        )
        warnings = []
        if order < self.order and len(used) < len(scales):
            warnings.append(
                "Too few purities are above their floor, so the order fell to"
                f" {order}. Use lower scale factors or more shots."
            )
        return Fit(
            outputs[:, 0],
            by_value,
            by_purity,
            noise,
            curve,
            lambda x: float(purity_range.purity(np.exp(-x * per_scale))),
            outputs[:, 1:],
            covariance,
            independent_error=_rate_errors(
                data, outputs[:, 0] * per_scale * scales.min() / 2, order
            ),
            poor=misses(residuals, errors[:, used], outputs[:, :1]),
            warnings=tuple(warnings),
        )


def _rate_errors(data: Estimates, by_rate: Array, order: int) -> Array | float:
    """Computes the error of each term from that of its rate in an echo.

    Above order 0 there is none, since the fitted slope takes the rate's place.
    """
    if data.echo is None or order:
        return 0.0
    return abs(by_rate) * data.echo.rate_errors
