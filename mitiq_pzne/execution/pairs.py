# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Checks that the second number of a pair behaves like a purity."""

import numpy as np

from ..data.estimates import ConeData, PurityRange

_SIGMAS = 4.0  # standard errors, so that shot noise raises no alarm
_SLACK = 0.02  # for rounding, and for a purity that relaxation raises a little
# The purity's contrast at zero noise. Preparation errors leave more than this.
_LEAST_START = 0.7
# Only a contrast that keeps this share at the next scale decays as one
# exponential closely enough to be followed back to zero noise.
_SLOW_FALL = 0.5


def purity_warning(cone: ConeData, purity_range: PurityRange) -> str | None:
    """A warning, if the numbers cannot well be the purities of the circuit."""
    if (reason := _reason(cone, purity_range)) is None:
        return None
    return (
        "The executor's second number was read as the purity Tr ρ², but it"
        f" {reason}. If it is an error bar, a variance or another"
        " observable's value, return the first number alone. If the ideal"
        " state is mixed, give the factory its purity as `p0`."
    )


def _reason(cone: ConeData, purity_range: PurityRange) -> str | None:
    scales, first = np.unique(cone.scales, return_index=True)
    purities = cone.data.purities[first]
    margins = _SIGMAS * cone.data.purity_errors[first]
    floor = 0.5**cone.data.width if cone.data.width else 0.0
    if (purities + margins < floor * (1 - _SLACK)).any():
        return f"is below {floor:.3g}, the least that these qubits can have"
    if (purities - margins > 1 + _SLACK).any():
        return "is above 1"
    if len(scales) < 2:
        return None
    if purities[1] - purities[0] > margins[:2].sum() + _SLACK:
        return "rises with the noise"
    # The steepest fall that the errors allow gives the highest start.
    high = purity_range.contrast(purities + margins)[0]
    low = purity_range.contrast(purities - margins)[1]
    if high > 0 and low > _SLOW_FALL * high:
        start = high * (high / low) ** (scales[0] / (scales[1] - scales[0]))
        if start < _LEAST_START:
            return "does not approach that of a pure state at zero noise"
    return None
