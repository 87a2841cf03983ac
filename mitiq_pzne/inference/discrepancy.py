# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Finds data that Pauli noise cannot explain. ``Fitter.fit`` calls it.

Every fit gets the warnings. The paper's fits also get a wider error, since
their own is only statistical.
"""

import numpy as np
from scipy.special import ndtri

from ..data.common import Array
from ..data.estimates import ConeData, Estimates, PurityRange
from .fit import Fit

# The chance that shot noise alone raises an alarm, over all terms of a run.
_FALSE_ALARM = 1e-3
# From this many standard errors, a rotation widens the error, with no alarm.
_SUSPECT = 2.0
# Between non-Clifford gates, even Pauli noise rotates the state a little. So
# a term may fall this many times as far as the purity allows, and this much
# more, as a share of its squared range.
_SLACK, _NEGLIGIBLE = 1.2, 0.005
# If the purity leaves this share of a fall unexplained, the user is told; and
# from the second, the correction is doubted in full.
_NOTABLE, _MOSTLY = 0.2, 0.4
# The share of a poor fit's correction that is in doubt.
_CORRECTION = 0.3
# An alternative estimate is put this many standard errors away, which is just
# inside the 95% interval.
_REACH = 1.8
# Of the normalized purity, so that purification multiplies by ten at most.
_MIN_PURITY = 0.01
# These keep divisors above zero: for an echo, and for exact data.
_MIN_FLOOR, _MIN_VARIANCE = 2.0**-20, 1e-18

_COHERENT = (
    "A value falls faster with the scale than the purity allows, so the noise"
    " rotates the state, as a coherent error or strong relaxation does."
    " Twirl the gates (twirl=True), use lower scale factors, or recalibrate"
    " the device."
)
_UNSURE_SIGN = (
    "A value changes sign with the scale, or against the fit, so its sign at"
    " zero noise is unsure. Use a shallower circuit or lower scale factors."
)


def check_fit(
    fit: Fit, cone: ConeData, purity_range: PurityRange, terms: int
) -> tuple[list[str], Array | float]:
    """Looks for a coherent rotation, and for a value that changes sign.

    Args:
        fit: A fit of ``cone``.
        cone: The values and purities of one light cone.
        purity_range: Where the purity starts and ends.
        terms: How many terms the run has in all, each a chance of a false
            alarm.

    Returns:
        The warnings, and the further error of each term for a fit that does
        not model its own. That is 0 unless the fit is poor, or a term falls
        faster than the purity allows.
    """
    scales, data = cone.scales, cone.data
    if not data.values.size or np.ptp(scales) == 0:
        return [], 0.0
    sigmas = float(-ndtri(_FALSE_ALARM / (terms * (len(scales) - 1))))
    low = int(scales.argmin())
    first = data.values[:, low]
    m = purity_range.normalized(data.purities[low])
    shrinkage = np.sqrt(np.clip(m, _MIN_PURITY, 1))
    size = data.bound or max(1.0, abs(data.values).max() / shrinkage)
    shrinkage = shrinkage**data.rates
    excess, share = _excess_fall(data, low, size, purity_range.p_inf)
    rotated = (excess > sigmas) & (share > _NOTABLE)
    suspicion = np.where(excess > _SUSPECT, (share / _MOSTLY).clip(0, 1), 0)
    if not (fit.poor or suspicion.any()):
        return [], 0.0

    # A rotation may have moved a term either way from its purified value.
    purified = (first / shrinkage).clip(-size, size)
    error = suspicion * abs(fit.values - purified) / _REACH
    curve = np.transpose([fit.curve(x) for x in fit.noise])
    # A miss in proportion to the scale is gone at zero noise.
    offset, slope = np.polynomial.polynomial.polyfit(
        scales, (data.values - curve).T, 1
    )
    rest = data.values - curve - offset[:, None] - np.outer(slope, scales)
    missed = np.maximum(
        (abs(offset) + abs(rest).max(axis=1)) / shrinkage / _REACH,
        _CORRECTION * abs(fit.values - first),
    )
    error = np.where(rotated | fit.poor, np.maximum(error, missed), error)

    clear = abs(data.values) > sigmas * data.value_errors + _NEGLIGIBLE * size
    opposed = np.where(
        clear & (data.values * fit.values[:, None] < 0), abs(data.values), 0
    ).max(axis=1)
    # A term that the noise merely shifts across zero does not outrun the
    # purity, and leaves a good fit.
    unsure = (opposed > 0) & (rotated | fit.poor)
    unsure &= data.centred or abs(data.values).max() <= 1
    swing = np.minimum(abs(data.values).max(axis=1) / shrinkage, size)
    mirrored = abs(fit.values) + np.maximum(abs(fit.values), swing)
    error = np.where(unsure, np.maximum(error, mirrored / _REACH), error)

    # An error that spans the whole range already says that nothing is known.
    error = np.minimum(error, (abs(fit.values) + size) / _REACH)
    found = {_COHERENT: rotated.any(), _UNSURE_SIGN: unsure.any()}
    return [text for text in found if found[text]], error


def _excess_fall(
    data: Estimates, low: int, size: float, floor: float
) -> tuple[Array, Array]:
    """Computes how much further each term falls than the purity allows.

    A Pauli error that flips one term flips half of those that describe the
    state. So a fall of ⟨P⟩² by d costs at least d/2 of the purity, in
    proportion to it. A rotation moves ⟨P⟩ and costs no purity.

    Args:
        data: The values and purities of one light cone.
        low: The index of the lowest scale.
        size: The largest size that a term can have.
        floor: The purity after endless noise, p∞.

    Returns:
        The greatest excess of a fall from the lowest scale: in standard
        errors, and as a share of that fall.
    """
    count = data.values.shape[1]
    values, purities = data.values / size, data.purities[:count]
    first = values[:, low : low + 1]
    # A term that has changed sign has gone further than its square shows.
    crossed = first * values < 0
    fall = np.where(crossed, (first - values) ** 2, first**2 - values**2)
    # In D dimensions, Σ⟨P⟩² = D·p is a second limit.
    dimension = 1 / max(floor, _MIN_FLOOR)
    allowance = _SLACK * min(2 / max(purities[low], 1 / dimension), dimension)
    allowance = allowance * data.rates.clip(1)[:, None]
    excess = fall - allowance * (purities[low] - purities).clip(0)

    by_first = 2 * np.where(crossed, first - values, first) / size
    by_later = 2 * np.where(crossed, values - first, -values) / size
    of_values, of_purities = data.value_errors**2, data.purity_covariance
    variance = (
        by_first**2 * of_values[:, low : low + 1]
        + by_later**2 * of_values
        + allowance**2
        * (
            of_purities[low, low]
            + np.diag(of_purities)[:count]
            - 2 * of_purities[low, :count]
        ).clip(0)
    )
    sigmas = (excess - _NEGLIGIBLE) / np.sqrt(variance + _MIN_VARIANCE)
    worst = np.arange(len(sigmas)), sigmas.argmax(axis=1)
    return sigmas[worst], excess[worst] / fall[worst].clip(_NEGLIGIBLE)
