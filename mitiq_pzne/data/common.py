# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Names for the arrays and the JSON that the layers exchange."""

from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

Array = NDArray[np.float64]
Matrix = NDArray[np.complex128]
Integers = NDArray[np.int64]
Bits = NDArray[np.uint8]
Mask = NDArray[np.bool_]
# Real or complex, in any precision.
Numbers = NDArray[np.number]
# For formulas that take one number or many, and return the same.
Real = TypeVar("Real", float, Array)
# A square root of a covariance: each row is one independent error.
ErrorRows: TypeAlias = Array | sparse.csr_array
# A JSON object. Its readers check each field that they use.
Record = dict[str, Any]


def sum_by(labels: Integers, numbers: ArrayLike, count: int = 0) -> Array:
    """Sums the numbers of each label, from 0 to at least ``count`` − 1."""
    return np.asarray(np.bincount(labels, numbers, count), dtype=float)
