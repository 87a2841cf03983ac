# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""What the paper's two fits share: their errors, and the purity's floor.

Those fits are plain functions of the data, so their errors come from finite
differences. ``polynomial.py`` and ``exponential.py`` call this module. The
default fit takes only ``ROUNDING`` and ``SIGNIFICANT`` from it.
"""

from collections.abc import Callable

import numpy as np
from mitiq.zne.inference import ExtrapolationError

from ..data.common import SINGLE_PRECISION, Array, Integers
from ..data.estimates import Estimates, PurityRange

# Maps values (terms × scales) and purities to terms × outputs.
Solver = Callable[[Array, Array], Array]
# How far a number from a simulator in single precision may be off.
ROUNDING = 10 * SINGLE_PRECISION
# A fall, or a value, is real if it exceeds this many standard errors.
SIGNIFICANT = 3
_ABOVE_FLOOR = 2  # standard errors, for a purity to be used
# A fit is poor if off by this many errors and this share of the value.
_POOR_SIGMAS, _POOR_SHARE = 5, 0.02
_MIN_SHARE = 0.25  # of its measured size, to which m may be moved
_NEGLIGIBLE = 1e-9  # a smaller step, or decay, is lost in rounding
# These keep m positive, for a power of it and for its logarithm.
_MIN_PURITY, _MIN_LOGGED = 1e-300, 1e-12


def propagate(
    solve: Solver, data: Estimates
) -> tuple[Array, Array, Array, Array]:
    """Solves, and moves each datum by its error to see what that does.

    Args:
        solve: The fit. Its first output for each term is the ideal value.
        data: The values and purities of one light cone.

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
    """Finds the scales whose purity can be told from p∞.

    Returns:
        Their indices, lowest scale first. The lowest is always among them.

    Raises:
        ExtrapolationError: If the lowest scale's purity is not above p∞.
    """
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


def positive_purity(
    purity_range: PurityRange, purities: Array, measured: Array
) -> Array:
    """Computes the normalized purity m, and keeps it above zero.

    Args:
        purity_range: Where the purity starts and ends.
        purities: The purities, of which ``propagate`` may have moved one.
        measured: The purities as they were measured.
    """
    minimum = purity_range.normalized(measured) * _MIN_SHARE
    minimum = np.maximum(minimum, _MIN_PURITY)
    return np.maximum(purity_range.normalized(purities), minimum)


def noise_from_purity(m: Array, scales: Array) -> tuple[Array, float]:
    """Measures the noise by s = −ln m, as in Eq. (22) of the paper.

    Returns:
        The noise at each scale, in units that make it equal the scale at the
        lowest; and the s of one such unit.
    """
    s = -np.log(np.maximum(m, _MIN_LOGGED))
    per_scale = s[scales.argmin()] / scales.min()
    if per_scale > _NEGLIGIBLE:
        return s / per_scale, float(per_scale)
    return scales, 0.0


def misses(residuals: Array, errors: Array, sizes: Array) -> bool:
    """Tells whether a fit misses by more than its errors and size excuse.

    Args:
        residuals: The fit less the values, as terms × scales.
        errors: The standard errors of those, in the same shape.
        sizes: Each term's value at zero noise, as terms × 1.
    """
    allowed = _POOR_SIGMAS * errors + _POOR_SHARE * abs(sizes) + ROUNDING
    return bool((abs(residuals) > allowed).any())
