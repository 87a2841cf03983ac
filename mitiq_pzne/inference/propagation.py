# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Error propagation for fits that are plain functions of the data."""

from collections.abc import Callable

import numpy as np
from mitiq.zne.inference import ExtrapolationError

from ..data.common import Array, Integers
from ..data.estimates import Estimates, PurityRange

# Maps values (terms × scales) and purities to terms × outputs.
Solver = Callable[[Array, Array], Array]
# How far a number from a simulator in single precision may be off.
ROUNDING = 1e-6
# A fall, or a value, is real if it exceeds this many standard errors.
SIGNIFICANT = 3
_ABOVE_FLOOR = 2  # standard errors, for a purity to be used
# A fit is poor if off by this many errors and this share of the value.
_POOR_SIGMAS, _POOR_SHARE = 5, 0.02
_LEAST_SHARE = 0.25  # of its measured size, to which a contrast may be moved
_NEGLIGIBLE = 1e-9  # a smaller step, or decay, is lost in rounding
# These keep m positive, for a power of it and for its logarithm.
_LEAST_CONTRAST, _LEAST_LOGGED = 1e-300, 1e-12


def propagate(
    solve: Solver, data: Estimates
) -> tuple[Array, Array, Array, Array]:
    """Solves, and moves each datum by its error to see what that does.

    Returns:
        The outputs; the derivatives of the first by the values and by the
        purities; and the covariance of the rest, which are the model's
        parameters.
    """
    terms, count = data.values.shape
    values, purities = data.values, data.purities[:count]
    outputs = solve(values, purities)
    slopes = np.zeros((*outputs.shape, 2 * count))
    for scale, direction in enumerate(np.eye(count)):
        if (steps := data.value_errors[:, scale : scale + 1]).any():
            steps = np.maximum(steps, _NEGLIGIBLE)
            change = solve(values + steps * direction, purities)
            change -= solve(values - steps * direction, purities)
            slopes[..., scale] = change / (2 * steps)
        if (step := data.purity_errors[scale]) > _NEGLIGIBLE:
            change = solve(values, purities + step * direction)
            change -= solve(values, purities - step * direction)
            slopes[..., count + scale] = change / (2 * step)
    cross = data.cross_covariance[..., :count]
    shared = np.broadcast_to(
        data.purity_covariance[:count, :count], cross.shape
    )
    covariance = np.block([[data.value_covariance, cross], [cross.mT, shared]])
    by_purity = np.zeros((terms, len(data.purities)))
    by_purity[:, :count] = slopes[:, 0, count:]
    rest = slopes[:, 1:]
    return (
        outputs,
        slopes[:, 0, :count],
        by_purity,
        rest @ covariance @ rest.mT,
    )


def above_floor(
    data: Estimates, purity_range: PurityRange, scales: Array
) -> Integers:
    """Which scales have a purity that can be told from p∞, lowest first."""
    count = len(scales)
    margin = np.maximum(
        _ABOVE_FLOOR * data.purity_errors[:count],
        _NEGLIGIBLE * purity_range.span,
    )
    order = np.argsort(scales, kind="stable")
    if data.purities[order[0]] <= purity_range.p_inf:
        raise ExtrapolationError(
            f"The purity at the lowest scale, {data.purities[order[0]]:.4g},"
            f" is at its floor of {purity_range.p_inf:.4g}, so this fit has"
            " nothing to divide by. Use a shallower circuit, more shots, or"
            " AutoPurityFactory."
        )
    clear = data.purities[:count] - purity_range.p_inf > margin
    return order[np.append(True, clear[order[1:]])]


def safe_contrast(
    purity_range: PurityRange, purities: Array, measured: Array
) -> Array:
    """m, kept positive when a purity near the floor is moved by its error."""
    least = purity_range.contrast(measured) * _LEAST_SHARE
    least = np.maximum(least, _LEAST_CONTRAST)
    return np.maximum(purity_range.contrast(purities), least)


def noise_from_purity(contrasts: Array, scales: Array) -> tuple[Array, float]:
    """The measured noise at each scale, and s = −ln m for each unit of it.

    The noise is s, in units that make it equal the scale at the lowest.
    """
    s = -np.log(np.maximum(contrasts, _LEAST_LOGGED))
    per_scale = s[scales.argmin()] / scales.min()
    if per_scale > _NEGLIGIBLE:
        return s / per_scale, float(per_scale)
    return scales, 0.0


def misses(residuals: Array, errors: Array, sizes: Array) -> bool:
    """Whether a fit is off by more than its errors and its signal excuse."""
    allowed = _POOR_SIGMAS * errors + _POOR_SHARE * abs(sizes) + ROUNDING
    return bool((abs(residuals) > allowed).any())
