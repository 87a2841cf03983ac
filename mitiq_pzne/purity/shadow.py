# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Measures the purity by randomized Pauli measurements (classical shadows).

The planner takes the bases from ``Shadow``, and ``execution`` hands it their
counts. ``purity_from_randomized_measurements`` serves a user's own shots.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..data.common import Array, Bits, Integers, check_count
from ..data.estimates import Estimates, scale_pairs
from ..data.paulis import Term
from .base import Counted
from .kernels import BYTE, overlaps
from .settings import SettingsEstimator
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
    """A measured purity, as ``estimate_purity`` returns it.

    Attributes:
        value: The unbiased estimate of Tr ρ². Shot noise can take it above 1.
        stderr: Its standard error.
    """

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

    def count(self, width: int, affordable: float) -> int:
        if self.settings is not None:
            return self.settings
        count = int(np.clip(affordable, *_SETTINGS))
        return count - count % BASES ** _cycled_qubits(count)

    def draw(
        self, width: int, count: int, rng: np.random.Generator
    ) -> list[str]:
        digits = rng.integers(BASES, size=(count, width))
        fixed = min(width, _cycled_qubits(count))
        digits[:, :fixed] = (
            np.arange(count)[:, None] // BASES ** np.arange(fixed) % BASES
        )
        return ["".join("XYZ"[d] for d in row) for row in digits]

    def estimate(
        self, runs: Counted, terms: Sequence[Term], width: int
    ) -> Estimates:
        pairs = scale_pairs(runs.scales)
        builder = EstimatesBuilder(runs, terms, width, len(pairs))
        table, scores = runs.tables[width], runs.readout.scores
        table = table.where(table.role == "purity")
        samples = _by_setting(table, pairs, scores)

        # Settings with the same cycled bases form a stratum. The strata count
        # alike, and only the scatter within each is an error.
        cycled = _cycled_qubits(len(samples))
        stratum = np.arange(len(samples)) % BASES ** min(width, cycled)
        sizes = np.bincount(stratum)[stratum, None]
        weights = 1 / (sizes * (stratum.max() + 1))
        sums = np.array([np.bincount(stratum, s) for s in samples.T]).T
        residuals = samples - sums[stratum] / sizes
        errors = residuals * weights * np.sqrt(sizes / (sizes - 1))
        builder.errors.add_block(builder.first, errors)
        purities = (samples * weights).sum(axis=0)
        if width > cycled:
            clipped = purities.clip(2.0**-width)
            top = int(clipped[: runs.scales].argmax())
            purest = table.where(table.scale == top)
            expected = _error_of_bases(purest, scores, clipped[top])
            unseen = max(expected**2 - errors[:, top] @ errors[:, top], 0)
            # All scales share the bases, and so miss a like fraction.
            missed = np.sqrt(unseen) * clipped[None] / clipped[top]
            builder.errors.add_block(builder.first, missed)
        if runs.readout.errors.any():
            # One derivative a qubit would cost n times as much. Their mean
            # serves, since the choice of bases is by far the larger error.
            for jacobian, moved in (
                (builder.offset_jacobian, scores + _STEP),
                (builder.gain_jacobian, scores * (1 + _STEP)),
            ):
                new = (_by_setting(table, pairs, moved) * weights).sum(axis=0)
                jacobian[:, builder.first :] = (new - purities) / _STEP / width
        return builder.finish(purities)


def _by_setting(table: ShotTable, pairs: Integers, scores: Array) -> Array:
    """Estimates each purity and overlap from each setting alone.

    Only shots of different circuits are paired. That gives the purity of the
    twirl-averaged state, free of bias from shot noise.

    Args:
        table: The circuits. Every setting has as many at each scale.
        pairs: The two scales of each overlap, as pairs × 2.
        scores: ``Readout.scores``.

    Returns:
        An array of settings × pairs.
    """
    order = np.lexsort((table.scale, table.draw))
    each = len(order) // (table.draw.max() + 1)
    setting, slot = np.divmod(np.argsort(order)[table.circuit], each)
    starts = np.searchsorted(table.circuit, table.circuit)
    # Outcomes go in a grid of settings × circuits × outcomes, which is padded
    # with weights of zero.
    where = setting, slot, np.arange(len(starts)) - starts
    weights = np.zeros([axis.max() + 1 for axis in where])
    weights[where] = table.counts / table.shots[table.circuit]
    packed = np.zeros((*weights.shape, ceil(table.width / BYTE)), np.uint8)
    packed[where] = np.packbits(table.bits, axis=1)
    # Each of the three Paulis is measured a third of the time.
    kernels = (1 + BASES * scores[:, :, None] * scores[:, None, :]) / 2
    scale, distinct = table.scale[order[:each]], ~np.eye(each, dtype=bool)
    masks = np.array([np.outer(scale == i, scale == j) for i, j in pairs])
    masks = masks * distinct / (masks * distinct).sum((1, 2), keepdims=True)
    return np.einsum("uab,kab->uk", overlaps(packed, weights, kernels), masks)


def _error_of_bases(table: ShotTable, scores: Array, purity: float) -> float:
    """Predicts the standard error that the choice of bases gives a purity.

    Much of the purity can sit in a few rare bases, such as all Z for a basis
    state. A draw that misses them gives a low purity and a low scatter. Small
    groups of qubits are sampled well, so their scatters are multiplied up,
    which is exact for a product of the groups.

    Args:
        table: The circuits of one scale.
        scores: ``Readout.scores``.
        purity: The purity that was measured there.
    """
    count = table.draw.max() + 1
    fixed, pairs = _cycled_qubits(count), np.full((1, 2), table.scale[0])

    def mean_square(group: Sequence[int]) -> float:
        """Returns E[x²]/E[x]², for a setting's purity x of these qubits."""
        qubits = sorted(group)
        samples = _by_setting(table.select(qubits), pairs, scores[qubits])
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
    """Orders the qubits in pairs whose outcomes are the most correlated."""
    starts = np.searchsorted(table.circuit, np.arange(len(table.role)))
    weights = (table.counts / table.shots[table.circuit])[:, None]
    means = np.add.reduceat(weights * table.bits, starts)
    centred = table.bits - means[table.circuit]
    covariances = (
        np.add.reduceat(weights * centred * column[:, None], starts)
        for column in centred.T
    )
    strengths = np.array([np.square(c).sum(axis=0) for c in covariances])
    pairs = itertools.combinations(range(table.width), 2)
    order: list[int] = []
    for pair in sorted(pairs, key=lambda pair: -strengths[pair]):
        if set(pair).isdisjoint(order):
            order += pair
    return order + [q for q in range(table.width) if q not in order]


def _cycled_qubits(count: int) -> int:
    """Counts the qubits whose bases ``count`` settings can cover twice."""
    return len(np.base_repr(count // 2, BASES)) - 1


def purity_from_randomized_measurements(bits: ArrayLike) -> PurityEstimate:
    """Estimates the purity from measurements after random local unitaries.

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
    """Does ``np.packbits`` on the last axis, but fast when that is short."""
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
