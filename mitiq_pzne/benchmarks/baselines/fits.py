# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Defines the extrapolations that the other methods share."""

from collections.abc import Sequence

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


def extrapolations(scales: Sequence[int], found: Array) -> dict[str, Array]:
    """Extrapolates each term in every way that the scales allow.

    Args:
        scales: The noise scale factors. A single one is left as it is.
        found: The values, as repeats × scales × terms.

    Returns:
        The limits as repeats × terms, by the name of the fit.
    """
    if len(scales) == 1:
        return {"alone": found[:, 0]}
    noise, label = np.array(scales, float), ",".join(map(str, scales))
    fits = {
        "linear": [polynomial(noise, run, 1) for run in found],
        "exponential": [exponential(noise, run) for run in found],
    }
    if len(scales) > 2:
        fits["Richardson"] = [polynomial(noise, run, 2) for run in found]
    return {f"{name} {label}": np.array(fit) for name, fit in fits.items()}
