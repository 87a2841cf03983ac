# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The error of a purity that comes from multiplying two errors."""

import numpy as np

from ..data.common import Array
from ..data.estimates import scale_pairs

# With more noisy components than this, the slopes hold that error reliably.
_FEW = 6
_TINY = 1e-300  # exact data would give 0 / 0


def second_order_errors(variances: Array) -> Array:
    """Errors that the slopes of the products rᵢ·rⱼ of noisy vectors can miss.

    The vectors of different scales are nearly parallel. So in combinations
    such as |rᵢ − rⱼ|² the first-order errors cancel, and products of two
    errors are what is left. Slopes taken at the measured vectors hold those
    on average, but with few components, as on one qubit, they often hold
    almost none, and the fit then trusts noise.

    Args:
        variances: Those of the vectors, as scales × components.

    Returns:
        One independent error a row, with a column for each of ``scale_pairs``.
    """
    left, right = scale_pairs(len(variances)).T
    products = variances[left] * variances[right]
    totals = products.sum(axis=1)
    components = totals**2 / np.maximum((products**2).sum(axis=1), _TINY)
    share = _FEW / np.maximum(components, _FEW)
    return np.diag(np.sqrt(np.where(left == right, 2, 1) * totals * share))
