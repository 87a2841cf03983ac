# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Holds measured bitstrings as distinct packed outcomes and their counts.

Every executor's bitstrings are turned into ``Samples``, which journals store
and the estimators read.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .common import Bits, Integers

_INTEGER_BYTES = 1, 2, 4, 8  # the sizes that NumPy has


@dataclass(frozen=True, eq=False)
class Samples:
    """The shots of one circuit. Column 0 is the first measured qubit.

    Attributes:
        packed: The distinct outcomes, one a row, at eight bits a byte.
        counts: How often each was seen.
        width: The bits of one outcome.
    """

    packed: Bits
    counts: Integers
    width: int

    @classmethod
    def from_bits(
        cls,
        bits: NDArray[np.number | np.bool_],
        counts: ArrayLike | None = None,
    ) -> "Samples":
        """Counts the rows of an array of 0s and 1s.

        Args:
            bits: The outcomes, as rows × qubits. Rows may repeat.
            counts: How often each row was seen; by default once.
        """
        packed = np.packbits(np.asarray(bits, dtype=np.uint8), axis=1)
        size = packed.shape[1]
        # Integers sort much faster than byte strings.
        kind = f">u{size}" if size in _INTEGER_BYTES else f"V{size}"
        rows, index = np.unique(
            np.ascontiguousarray(packed).view(kind).ravel(),
            return_inverse=True,
        )
        totals = np.bincount(index, counts).astype(np.int64)
        distinct = rows.astype(kind).view(np.uint8).reshape(-1, size)
        return cls(distinct[totals > 0], totals[totals > 0], bits.shape[1])

    @classmethod
    def from_counts(cls, counts: Mapping[str, int]) -> "Samples":
        """Reads ``{"01": 7}``, with the leftmost character as column 0.

        Raises:
            ValueError: If keys are not bitstrings of one length, or values are
                not whole numbers of shots.
        """
        keys = list(counts)
        if not keys or not all(isinstance(key, str) for key in keys):
            raise ValueError("counts must map bitstrings to numbers of shots")
        text = "".join(keys).encode("ascii", "replace")
        bits = np.frombuffer(text, dtype=np.uint8) - ord("0")
        if len(set(map(len, keys))) != 1 or not bits.size or bits.max() > 1:
            raise ValueError("its keys are not bitstrings of one length")
        totals = np.array(list(counts.values()))
        if totals.dtype.kind not in "iuf" or not np.isfinite(totals).all():
            raise ValueError("its counts are NaN or not numbers")
        if (totals < 0).any() or (totals % 1).any() or not totals.any():
            raise ValueError(
                "its counts are not whole, non-negative numbers of shots; "
                "return counts, not probabilities"
            )
        return cls.from_bits(bits.reshape(len(keys), -1), totals)

    @property
    def bits(self) -> Bits:
        """The distinct outcomes, one row each."""
        return np.unpackbits(self.packed, axis=1, count=self.width)

    @property
    def shots(self) -> int:
        return int(self.counts.sum())

    @property
    def ones(self) -> Integers:
        """How many shots read 1 in each column."""
        # On integers this is several times faster than a matrix product.
        return np.asarray(np.einsum("r,rq->q", self.counts, self.bits))

    def select(self, columns: Sequence[int]) -> "Samples":
        """Returns the marginal on ``columns``, in that order."""
        if list(columns) == list(range(self.width)):
            return self
        return Samples.from_bits(self.bits[:, list(columns)], self.counts)

    def to_counts(self) -> dict[str, int]:
        """Returns a dictionary such as ``from_counts`` reads."""
        text = (self.bits + ord("0")).tobytes().decode()
        keys = (
            text[i : i + self.width] for i in range(0, len(text), self.width)
        )
        return dict(zip(keys, self.counts.tolist()))
