# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Defines the extrapolations that ``inverted`` and ``rescaling`` share."""

import numpy as np
from numpy.polynomial.polynomial import polyfit

from ...data.common import Array

SCALES = (1, 3, 5)
# Most of an extrapolation's variance comes from the lowest scale.
SHARES = (0.5, 0.25, 0.25)
_TINY = 1e-9  # keeps a logarithm finite


def polynomial(noise: Array, values: Array, degree: int) -> Array:
    """Extrapolates each term to no noise, from values as scales × terms."""
    weights = np.sqrt(SHARES[: len(noise)])
    return np.asarray(polyfit(noise, values, degree, w=weights)[0])


def exponential(noise: Array, values: Array) -> Array:
    """Fits a·exp(−b·noise) to values as scales × terms; returns each a."""
    weights, limits = np.sqrt(SHARES[: len(noise)]), []
    for term in values.T:
        sign = np.sign(term[0])
        sizes = (sign * term).clip(_TINY)
        line = polyfit(noise, np.log(sizes), 1, w=sizes * weights)
        limits.append(sign * np.exp(line[0]))
    return np.array(limits)
