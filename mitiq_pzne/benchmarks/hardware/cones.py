# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Prepares public data for the default fit, and lifts that fit's bound.

``sandia`` and ``quantinuum`` give values and purities at several depths, with
an ideal value of 1. The purity needs more bases than the value, so each can
also be thinned at random, until all its bases together have the shots that the
value's had.
"""

from dataclasses import replace

import numpy as np

from ...data.common import Array
from ...data.estimates import ConeData, Estimates

# Both data sets have three times the bases that their values need.
KEPT = 1 / 3
_FAR = 2.0  # too far from ±1 to hold back a fit


def make_cone(
    depths: Array,
    values: Array,
    value_errors: Array,
    purities: Array,
    purity_errors: Array,
    width: int,
) -> ConeData:
    """Joins terms × scales of values to purities from the same shots."""
    terms, scales = values.shape
    # The purity holds the square of each value, and so shares its error.
    shared = 2 * values * value_errors / 2**width
    own = np.sqrt((purity_errors**2 - (shared**2).sum(axis=0)).clip(0))
    sampling = np.diag(np.append(value_errors, own))
    sampling[:-scales, -scales:] = np.vstack([*map(np.diag, shared)])
    data = Estimates(values, purities, width, sampling)
    return ConeData(depths / depths[0], data, np.full(terms, 1 / terms))


def unbounded(cone: ConeData) -> ConeData:
    """Lets the fitted values pass ±1, as those of ZNE may."""
    return replace(cone, data=replace(cone.data, bound=_FAR))
