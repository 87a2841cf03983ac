# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Purity from randomized Pauli measurements."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..data.common import Array, Bits, Integers, check_count
from ..data.estimates import Estimates, scale_pairs
from ..data.paulis import Term
from .base import Counted, SettingsEstimator
from .kernels import BYTE, overlaps
from .shots import ShotTable
from .values import EstimatesBuilder

_SETTINGS = (18, 324)  # the fewest and the most that are chosen for the user
BASES = 3  # of one qubit: X, Y and Z
_AXES = 3  # of a user's bits: settings, shots and qubits
_STEP = 1e-4  # for derivatives by the readout scores
# The spread between bases is judged on groups of this many qubits, from enough
# settings to draw each of their 81 bases about once. Else pairs must do.
_GROUP, _SETTINGS_FOR_GROUPS = 4, 54


class PurityEstimate(NamedTuple):
    """A purity and its standard error."""

    value: float
    stderr: float


@dataclass(frozen=True)
class Shadow(SettingsEstimator):
    """Classical shadows: random Pauli bases, with many shots in each.

    Shots s, s' of two circuits in one basis score ``2ⁿ(−2)^−|s ⊕ s'|``, whose
    mean over bases is the purity. Nothing of size 4ⁿ is built. For up to 16
    qubits.

    Args:
        settings: How many bases to draw. By default 18 to 324, as the shots
            allow.
    """

    name = "shadow"
    max_qubits = 16
    repeats_settings = False

    settings: int | None = None

    def __post_init__(self) -> None:
        check_count("settings", self.settings, 2)

    def count(self, width: int, most: float) -> int:
        if self.settings is not None:
            return self.settings
        count = int(np.clip(most, *_SETTINGS))
        return count - count % BASES ** _stratified(count)

    def draw(
        self, width: int, count: int, rng: np.random.Generator
    ) -> list[str]:
        digits = rng.integers(BASES, size=(count, width))
        fixed = min(width, _stratified(count))
        digits[:, :fixed] = (
            np.arange(count)[:, None] // BASES ** np.arange(fixed) % BASES
        )
        return ["".join("XYZ"[d] for d in row) for row in digits]

    def estimate(
        self, runs: Counted, terms: Sequence[Term], width: int
    ) -> Estimates:
        pairs = scale_pairs(runs.scales)
        builder = EstimatesBuilder(runs, terms, width, len(pairs))
        table = runs.tables[width]
        table = table.where(table.role == "purity")
        grid = _Grid(table, pairs)
        scores = runs.readout.scores
        samples = grid.samples(scores)

        count = len(samples)
        stratum = np.arange(count) % BASES ** min(width, _stratified(count))
        sizes = np.bincount(stratum)[stratum, None]
        fractions = 1 / (sizes * (stratum.max() + 1))
        sums = np.array([np.bincount(stratum, s) for s in samples.T]).T
        means = sums[stratum] / sizes
        errors = (samples - means) * fractions * np.sqrt(sizes / (sizes - 1))
        builder.errors.add_block(builder.first, errors)
        purities = (samples * fractions).sum(axis=0)
        if width > _stratified(count):
            sizes = purities.clip(2.0**-width)
            top = int(sizes[: runs.scales].argmax())
            expected = _error_of_bases(
                table.where(table.scale == top), scores, sizes[top]
            )
            unseen = max(expected**2 - errors[:, top] @ errors[:, top], 0)
            # All scales share the bases, and so miss a like share.
            builder.errors.add_block(
                builder.first, np.sqrt(unseen) * sizes[None] / sizes[top]
            )
        if runs.readout.errors.any():
            # A derivative a qubit would cost n times as much. Their mean
            # serves, since the choice of bases is by far the larger error.
            for slopes, moved in (
                (builder.by_shift, scores + _STEP),
                (builder.by_stretch, scores * (1 + _STEP)),
            ):
                change = (grid.samples(moved) * fractions).sum(
                    axis=0
                ) - purities
                slopes[:, builder.first :] = change / (_STEP * width)
        return builder.finish(purities)


class _Grid:
    """Outcomes as settings × circuits × outcomes, padded with zero weights."""

    def __init__(self, table: ShotTable, pairs: Integers) -> None:
        order = np.lexsort((table.scale, table.draw))
        settings = table.draw.max() + 1
        setting, slot = np.divmod(np.argsort(order), len(order) // settings)
        starts = np.searchsorted(table.circuit, table.circuit)
        where = (
            setting[table.circuit],
            slot[table.circuit],
            np.arange(len(starts)) - starts,
        )
        packed = np.packbits(table.bits, axis=1)
        self._weights = np.zeros([axis.max() + 1 for axis in where])
        self._weights[where] = table.counts / table.shots[table.circuit]
        self._packed = np.zeros(
            (*self._weights.shape, packed.shape[1]), np.uint8
        )
        self._packed[where] = packed
        scale = table.scale[order[: len(order) // settings]]
        distinct = ~np.eye(len(scale), dtype=bool)
        masks = np.array(
            [np.outer(scale == i, scale == j) & distinct for i, j in pairs]
        )
        self._masks = masks / masks.sum(axis=(1, 2), keepdims=True)

    def samples(self, scores: Array) -> Array:
        """Each setting's estimate of each purity and overlap."""
        # Each of the three Paulis is measured a third of the time.
        kernels = (1 + BASES * scores[:, :, None] * scores[:, None, :]) / 2
        gram = overlaps(self._packed, self._weights, kernels)
        return np.einsum("uab,kab->uk", gram, self._masks)


def _error_of_bases(table: ShotTable, scores: Array, purity: float) -> float:
    """The standard error that the choice of bases should give one purity.

    Much of the purity can sit in a few rare bases, such as all Z for a basis
    state. A draw that misses them gives a low purity and a low spread. Small
    groups of qubits are sampled well, so their spreads are multiplied up,
    which is exact for a product of the groups.
    """
    count = table.draw.max() + 1
    fixed, pairs = _stratified(count), np.full((1, 2), table.scale[0])

    def mean_square(group: Sequence[int]) -> float:
        """Of a setting's estimate for these qubits, over its squared mean."""
        qubits = sorted(group)
        samples = _Grid(table.select(qubits), pairs).samples(scores[qubits])
        mean = max(samples.mean(), 2.0 ** -len(qubits))
        return float(1 + samples.var(ddof=1) / mean**2)

    size = _GROUP if count >= _SETTINGS_FOR_GROUPS else 2
    order = _partners_together(table)
    whole = np.prod(
        [mean_square(order[i : i + size]) for i in range(0, len(order), size)]
    )
    # Bases that are cycled through, and not drawn, add no error of their own.
    cycled = mean_square(range(fixed)) if fixed else 1.0
    relative = np.sqrt(max(whole - cycled, 0) / count)
    # The error is in proportion to the true purity, which may be this high.
    return float(relative * purity / max(1 - relative, purity))


def _partners_together(table: ShotTable) -> list[int]:
    """The qubits, in pairs whose outcomes are the most correlated."""
    starts = np.searchsorted(table.circuit, np.arange(len(table.role)))
    fractions = (table.counts / table.shots[table.circuit])[:, None]
    means = np.add.reduceat(fractions * table.bits, starts)
    centred = table.bits - means[table.circuit]
    strengths = np.array(
        [
            np.square(
                np.add.reduceat(fractions * centred * column[:, None], starts)
            ).sum(axis=0)
            for column in centred.T
        ]
    )
    order: list[int] = []
    for pair in sorted(
        itertools.combinations(range(table.width), 2),
        key=lambda pair: -strengths[pair],
    ):
        if set(pair).isdisjoint(order):
            order += pair
    return order + [q for q in range(table.width) if q not in order]


def _stratified(count: int) -> int:
    """On how many qubits the bases can cycle, each at least twice."""
    return len(np.base_repr(count // 2, BASES)) - 1


def purity_from_randomized_measurements(bits: ArrayLike) -> PurityEstimate:
    """The purity from measurements after random local unitaries.

    Each setting gives 2ⁿ times the mean of ``(−2)^−|s ⊕ s'|`` over pairs of
    distinct shots. The settings must be independent draws from a local
    2-design, such as Pauli bases or Haar-random rotations, and all shots must
    be of one state.

    Args:
        bits: Zeros and ones, as settings × shots × qubits.

    Returns:
        The mean over settings, and its standard error.
    """
    bits = np.asarray(bits)
    if bits.ndim != _AXES or min(bits.shape[:2]) < 2 or not bits.shape[2]:
        raise ValueError(
            "`bits` must be settings × shots × qubits, with at least 2"
            f" settings and 2 shots, not {bits.shape}."
        )
    settings, shots, width = bits.shape
    packed = _pack(bits)[:, None]
    kernels = np.tile([[2.0, -1.0], [-1.0, 2.0]], (width, 1, 1))
    sums = overlaps(packed, np.ones((settings, 1, shots)), kernels).ravel()
    samples = (sums - shots * 2.0**width) / (shots * (shots - 1))
    stderr = samples.std(ddof=1) / np.sqrt(settings)
    return PurityEstimate(float(samples.mean()), float(stderr))


def _pack(bits: NDArray[np.generic]) -> Bits:
    """As ``np.packbits`` on the last axis, but fast when that is short."""
    whole = bits.dtype.kind in "biu"
    if whole and 0 <= np.bitwise_or.reduce(bits, axis=None) <= 1:
        small = bits.astype(np.uint8, order="C", copy=False)
    elif bits.dtype.kind == "f" and np.isin(bits, (0, 1)).all():
        small = bits.astype(np.uint8, order="C")
    else:
        raise ValueError("`bits` must hold only zeros and ones.")
    width = bits.shape[-1]
    padded = np.zeros((*bits.shape[:-1], width + -width % BYTE), np.uint8)
    # Copying each shot as one item is faster than copying its bits.
    padded[..., :width].view(f"V{width}")[...] = small.view(f"V{width}")
    return np.packbits(padded).reshape(*bits.shape[:-1], -1)
