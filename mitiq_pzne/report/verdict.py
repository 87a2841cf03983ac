# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Says in words whether folding was faithful, and so whether ZNE would do.

``PZNEResult.verdict`` calls it.
"""

from collections.abc import Sequence
from math import ceil

import numpy as np

from ..data.estimates import ConeData, Estimates
from ..inference.decay import DecayModel
from ..inference.fitter import Fitter
from ..inference.summary import Summary
from ..purity.echo_pooling import COMPILED_AWAY

_MAX_CONES = 12  # an even sample of the light cones stands for them all
# Even faithful folds differ from their gates by about this, since a gate
# permutes the errors of its inverse.
_NATURAL_MISMATCH = 0.03
_SURE = 2.5  # standard errors
# Folding counts as faithful if it is surely off by less than this, as a
# logarithm. That moves ZNE by a like share of its correction.
_HARMLESS = 0.2
_NO_NOISE = 1e-4  # a smaller fall of the purity is rounding
_CANNOT_TELL = "These data cannot tell whether folding was faithful"


def verdict(summary: Summary, fitter: Fitter) -> str:
    """Judges folding by the purities alone, with no prior in its favour.

    Folding is *faithful* if it multiplies the noise by the scale factor, as
    ZNE assumes. The paper's Eq. (13) shows why it need not: an inverse gate's
    errors may differ from the gate's.

    Args:
        summary: The fit, whose data are judged afresh.
        fitter: Knows where the purity starts and ends.
    """
    cones = summary.cones[:: ceil(len(summary.cones) / _MAX_CONES)]
    if any(c.data.echo and not c.data.echo.measured for c in cones):
        return "The noise was not measured, so folding could not be judged."
    if np.ptp(summary.scales) == 0:
        return "Only one scale was run, so folding could not be judged."
    if any(COMPILED_AWAY in cone.data.warnings for cone in summary.cones):
        return (
            "Folding was not faithful: the gates are noisy, but folding them"
            " added no noise. Neither ZNE nor pZNE can correct such a run."
        )
    judged = [_purities_to_judge(cone.data, fitter) for cone in cones]
    purities = [*(cone.data for cone in cones), *judged]
    if not any(_shows_noise(data, fitter) for data in purities):
        name = summary.purity_name
        doubt = " It may have been compiled away." if name == "echo" else ""
        return f"{_CANNOT_TELL}: the {name} is ideal within its error.{doubt}"
    if any(data.echo and not data.echo.sees_inverse_cost for data in judged):
        return (
            f"{_CANNOT_TELL}: the echo undid some gates by the same inverses"
            " that folding adds, so it cannot see what those cost. On a few"
            ' qubits, counts with purity="tomography" can.'
        )
    low, high = _growth_range(cones, judged, fitter)
    found = f"it added {low:g} to {high:g} times the noise that ZNE assumes"
    if not low <= 1 <= high:
        return (
            f"Folding was not faithful: {found}. Plain ZNE would"
            f" {'over' if low > 1 else 'under'}correct on this device."
        )
    if low < np.exp(-_HARMLESS) or high > np.exp(_HARMLESS):
        return f"{_CANNOT_TELL}: {found}."
    if any(fit.poor for fit in summary.fits):
        return f"{_CANNOT_TELL}: {found}, but the fit is poor."
    return (
        f"Folding was faithful: {found}. Exponential ZNE with a known"
        " asymptote would do next time, on this device and such circuits."
    )


def _purities_to_judge(data: Estimates, fitter: Fitter) -> Estimates:
    """Takes the state's purity, where it shows noise that the echo cannot."""
    if data.echo and data.state and _shows_noise(data.state, fitter):
        sees = data.echo.sees_inverse_cost and _shows_noise(data, fitter)
        return data if sees else data.state
    return data


def _shows_noise(data: Estimates, fitter: Fitter) -> bool:
    """Says whether the purity is surely below its ideal, at any scale."""
    count = data.values.shape[1]
    upper = (data.purities + _SURE * data.purity_errors)[:count]
    return bool(upper.min() < fitter.purity_range(data, 0.0).p0 - _NO_NOISE)


def _growth_range(
    cones: Sequence[ConeData], judged: Sequence[Estimates], fitter: Fitter
) -> tuple[float, float]:
    """Bounds the noise that folding added, over what ZNE assumes it adds.

    The bounds are rounded as they are shown, so that the verdict drawn from
    them agrees with its own figures.
    """
    means, errors = np.transpose(
        [
            DecayModel(c.scales, data, fitter.purity_range(data, 0.0)).growth()
            for c, data in zip(cones, judged)
        ]
    )
    mean = np.average(means, weights=errors**-2)
    margin = _SURE * np.hypot(np.sum(errors**-2) ** -0.5, _NATURAL_MISMATCH)
    low, high = (
        float(f"{round(bound, 2):.3g}")
        for bound in np.exp([mean - margin, mean + margin])
    )
    return low, high
