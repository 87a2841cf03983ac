# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Defines the array types and small helpers that every layer uses."""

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
# The relative rounding of one number in single precision, in which simulators
# often work. Each tolerance for such rounding is a multiple of this.
SINGLE_PRECISION = 1e-7

# Four days of a device's time. Simulators keep each shot of a circuit, and
# would run out of memory not far past these.
MAX_SHOTS, MAX_SHOTS_EACH = 10**9, 10**8
MAX_REPEATS = 10_000  # a plan then has over a million circuits


def sum_by(labels: Integers, numbers: ArrayLike, count: int = 0) -> Array:
    """Sums the numbers of each label, from 0 to at least ``count`` − 1."""
    return np.asarray(np.bincount(labels, numbers, count), dtype=float)


def check_count(
    name: str, value: object, minimum: int, maximum: int | None = None
) -> None:
    """Refuses an argument unless it is ``None`` or a whole number in range.

    Args:
        name: The argument's name, for the message.
        value: What the user passed.
        minimum, maximum: The range, with both ends included.
    """
    if value is None:
        return
    if (
        not isinstance(value, int | np.integer)
        or isinstance(value, bool)
        or value < minimum
    ):
        raise ValueError(
            f"`{name}` must be a whole number from {minimum}, not {value!r}."
        )
    if maximum is not None and value > maximum:
        raise ValueError(
            f"`{name}` may be at most {maximum:,}, not {value:,}."
        )


def draw_seed(rng: np.random.Generator, bits: int = 32) -> int:
    """Draws a seed, for code that cannot take a NumPy generator.

    NumPy's global generator takes at most 32 bits.
    """
    return int(rng.integers(2**bits))


def frozen(value: object) -> Any:
    """Puts tuples in the place of the lists in some JSON."""
    if isinstance(value, dict):
        return {key: frozen(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return tuple(map(frozen, value))
    return value
