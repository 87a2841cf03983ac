# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The shots of many circuits in one array, and the errors of their sums."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..data.common import Array, Bits, ErrorRows, Integers, Mask, sum_by
from ..data.samples import Samples
from ..data.tasks import Task

_DENSE_COLUMNS = 64  # up to here, a square matrix is cheaper than the rows


@dataclass(frozen=True, eq=False)
class ShotTable:
    """One row for each distinct outcome of each circuit, in circuit order.

    Attributes:
        bits: The outcome of each row.
        counts: How often it was seen.
        circuit: Which circuit gave it.
        role, scale, draw: Those of each circuit's task.
        letters: Each circuit's setting, one ASCII code a qubit.
    """

    bits: Bits
    counts: Integers | Array
    circuit: Integers
    role: NDArray[np.str_]
    scale: Integers
    draw: Integers
    letters: Bits

    @classmethod
    def stack(
        cls, tasks: Sequence[Task], results: Sequence[Samples]
    ) -> "ShotTable":
        """The table of some tasks, which all measure as many qubits."""
        width = results[0].width
        packed = np.concatenate([r.packed for r in results])
        text = "".join(t.setting[:width].ljust(width) for t in tasks).encode()
        return cls(
            np.unpackbits(packed, axis=1, count=width),
            np.concatenate([r.counts for r in results]),
            np.repeat(np.arange(len(tasks)), [len(r.counts) for r in results]),
            np.array([t.role for t in tasks]),
            np.array([t.scale for t in tasks]),
            np.array([t.draw for t in tasks]),
            np.frombuffer(text, np.uint8).reshape(-1, width),
        )

    @property
    def width(self) -> int:
        return int(self.bits.shape[1])

    @cached_property
    def shots(self) -> Array:
        """The shots of each circuit."""
        return self.total(1.0)

    @cached_property
    def codes(self) -> Integers:
        """Each outcome as a number, column 0 most significant."""
        return self.bits @ (1 << np.arange(self.width)[::-1])

    def total(self, scores: Array | float) -> Array:
        """Sums a score over the shots of each circuit."""
        return sum_by(self.circuit, self.counts * scores, len(self.role))

    def where(self, keep: Mask) -> "ShotTable":
        """Only some circuits."""
        rows = keep[self.circuit]
        return ShotTable(
            self.bits[rows],
            self.counts[rows],
            (np.cumsum(keep) - 1)[self.circuit[rows]],
            self.role[keep],
            self.scale[keep],
            self.draw[keep],
            self.letters[keep],
        )

    def select(self, columns: Sequence[int]) -> "ShotTable":
        """Only some qubits."""
        if len(columns) == self.width:
            return self
        narrow = replace(
            self, bits=self.bits[:, columns], letters=self.letters[:, columns]
        )
        keys = self.circuit << len(columns) | narrow.codes
        _, first, index = np.unique(
            keys, return_index=True, return_inverse=True
        )
        counts = np.bincount(index, self.counts)
        return replace(
            narrow,
            bits=narrow.bits[first],
            counts=counts,
            circuit=self.circuit[first],
        )

    def shot_errors(self, scores: Array) -> Array:
        """Each row's part in the shot noise of the sum of ``scores``."""
        shots = self.shots
        centred = scores - (self.total(scores) / shots)[self.circuit]
        bessel = shots / np.maximum(shots - 1, 1)
        return centred * np.sqrt(self.counts * bessel[self.circuit])


def twirl_share(within: Array, between: Array) -> float:
    """The factor that turns the scatter ``between`` circuits into its excess.

    Shot noise is known well from the shots. The scatter of whole circuits also
    holds that of twirls and drift, but is known poorly, so only its excess is
    added.
    """
    shots, circuits = float(within @ within), float(between @ between)
    return (1 - shots / circuits) ** 0.5 if circuits > shots else 0.0


class Errors:
    """Collects the square root of a covariance, for ``Estimates.sampling``."""

    def __init__(self, columns: int) -> None:
        self._columns = columns
        self._rows = 0
        self._entries: list[tuple[Integers, Integers, Array]] = []

    def reserve(self, count: int) -> Integers:
        """New rows: errors independent of all before."""
        self._rows += count
        return np.arange(self._rows - count, self._rows, dtype=np.int32)

    def add(
        self, rows: Integers, column: int | Integers, errors: Array
    ) -> None:
        """Puts errors on rows that others may share, in one column or many."""
        keep = errors != 0
        columns = np.full(len(rows), column, np.int32)
        self._entries.append((rows[keep], columns[keep], errors[keep]))

    def add_block(self, first_column: int, errors: Array) -> None:
        """New rows, given as rows × neighbouring columns."""
        rows = self.reserve(len(errors))
        for offset, column in enumerate(errors.T):
            self.add(rows, first_column + offset, column)

    def matrix(self) -> ErrorRows:
        """All the rows, or fewer with the same covariance."""
        rows, columns, errors = map(np.concatenate, zip(*self._entries))
        matrix = sparse.csr_array(
            (errors, (rows, columns)), shape=(self._rows, self._columns)
        )
        if self._columns > _DENSE_COLUMNS:
            return matrix
        # An equivalent square matrix frees the memory of the rows.
        variances, axes = np.linalg.eigh((matrix.T @ matrix).toarray())
        return (axes * np.sqrt(variances.clip(0))).T
