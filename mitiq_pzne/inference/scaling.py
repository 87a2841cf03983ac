# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The prior of how fast noise grows with the scale factor.

The *growth* uλ₁ is the noise that folding adds, over what ZNE assumes that it
adds; ``decay.py`` defines u and λ₁. The prior is of ln uλ₁, which is 0 for
correctly scaled, or *faithful*, folding. ``AutoFitter`` sharpens it with what
the other light cones have shown, and gives it to ``DecayModel``.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ..data.common import Array
from ..data.priors import PRIORS

# The grid for the growth that light cones share: its points, and how many
# sizes of the scatter between the cones are tried.
_GRID_POINTS, _SCATTERS = 600, 4


class Normal(NamedTuple):
    """One component of a mixture of normal distributions."""

    weight: float
    mean: float
    sd: float


VAGUE = Normal(1, 0, 1.5)  # lets the data alone speak


def growth_prior() -> list[Normal]:
    """Folding is faithful, or off by tens of percent, or compiled away."""
    faithful, cancelled = PRIORS.faithful_chance, PRIORS.outlier_chance
    return [
        Normal(faithful, 0, PRIORS.faithful_width),
        Normal(1 - faithful - cancelled, 0, PRIORS.scaling_width),
        Normal(cancelled, -VAGUE.sd, 2 * VAGUE.sd),
    ]


def informed(prior: Normal, mean: float, sd: float) -> Normal:
    """Updates a normal prior with one measurement, ``mean`` ± ``sd``."""
    both = float(np.hypot(prior.sd, sd))
    gain = (prior.sd / both) ** 2
    return prior._replace(
        mean=prior.mean + gain * (mean - prior.mean), sd=prior.sd * sd / both
    )


def pooled_priors(
    growths: Sequence[tuple[float, float]],
) -> list[list[Normal]]:
    """Gives each light cone the prior that the other cones support.

    Cones share a device and a scaling. Alone, each would lean towards ZNE by
    the same amount, and that bias would not average out of their sum.

    Args:
        growths: Each cone's own estimate of ln uλ₁, and its error.
    """
    means, sds = np.transpose(growths)
    widest, prior = PRIORS.scaling_width, growth_prior()
    grid = np.linspace(
        means.min() - widest, means.max() + widest, _GRID_POINTS
    )
    scatter = np.geomspace(PRIORS.faithful_width, widest, _SCATTERS)[:, None]
    spreads = np.hypot(sds[:, None, None], scatter)
    logs = -(((means[:, None, None] - grid) / spreads) ** 2) / 2
    logs -= np.log(spreads)
    total = logs.sum(axis=0)
    total += np.logaddexp.reduce([_log_normal(grid, one) for one in prior])
    outlier, result = prior[-1], []
    for own in logs:
        weights = special.softmax(total - own)
        mean = np.sum(weights * grid)
        sd = np.sqrt(np.sum(weights * ((grid - mean) ** 2 + scatter**2)))
        result.append([Normal(1 - outlier.weight, mean, sd), outlier])
    return result


def _log_normal(x: Array, prior: Normal) -> Array:
    """The log density of one component of a mixture, with its weight."""
    scaled = (x - prior.mean) / prior.sd
    peak = float(np.log(prior.weight / prior.sd / np.sqrt(2 * np.pi)))
    return peak - scaled**2 / 2
