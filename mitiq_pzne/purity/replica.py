# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Purity as the expectation of SWAP on two copies of the state."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import cirq
import numpy as np

from ..data.common import Array
from ..data.estimates import Estimates
from ..data.paulis import Term
from ..data.tasks import Task
from .base import TO_Z, Counted, Gates, PrepareAndMeasure, SettingsEstimator
from .readout import MIN_CONTRAST
from .shots import ShotTable, twirl_share
from .values import EstimatesBuilder

_ROWS = 2**13  # outcomes at a time, so that memory stays near that of the bits
_AXES = "xyz"  # of the product states that calibrate the Bell measurement


@dataclass(frozen=True)
class Replica(SettingsEstimator):
    """Tr ρ² = ⟨SWAP⟩ on two copies, each with its own folds and twirls.

    Needs twice the qubits, but its cost does not grow exponentially with them.
    If the copies suffer different noise, it measures their overlap Tr ρᴬρᴮ.

    Args:
        method: "bell" measures each qubit with its copy in the Bell basis.
            "hadamard" is the paper's test, with an ancilla and controlled
            SWAPs.
        calibrate: Whether to measure the method's own gates on the empty
            circuit, and correct for them.
    """

    name = "replica"

    method: str = "bell"
    calibrate: bool = True

    def __post_init__(self) -> None:
        if self.method not in ("bell", "hadamard"):
            raise ValueError(
                f'`method` must be "bell" or "hadamard", not {self.method!r}.'
            )

    def positions(self, width: int) -> int:
        ancillas = 1 if self.method == "hadamard" else 0
        return 2 * width + ancillas

    def count(self, width: int, most: float) -> int:
        return 1

    def draw(
        self, width: int, count: int, rng: np.random.Generator
    ) -> list[str]:
        return ["swap"]

    def references(self) -> tuple[str, ...]:
        if not self.calibrate:
            return ()
        return tuple(_AXES) if self.method == "bell" else ("z",)

    def prepare_and_measure(self, task: Task, width: int) -> PrepareAndMeasure:
        if task.role == "value":
            return super().prepare_and_measure(task, width)
        gates: Gates = []
        if (prepare := TO_Z.get(task.setting.upper())) is not None:
            gates.append([(prepare, (q,)) for q in range(2 * width)])
        if self.method == "bell":
            gates.append([(cirq.CNOT, (q, width + q)) for q in range(width)])
            gates.append([(cirq.H, (q,)) for q in range(width)])
            return PrepareAndMeasure(
                gates, range(2 * width), copies=2, twirl=True
            )
        ancilla = 2 * width
        gates.append([(cirq.H, (ancilla,))])
        gates += [
            [(cirq.CSWAP, (ancilla, q, width + q))] for q in range(width)
        ]
        gates.append([(cirq.H, (ancilla,))])
        return PrepareAndMeasure(gates, [ancilla], copies=2)

    def estimate(
        self, runs: Counted, terms: Sequence[Term], width: int
    ) -> Estimates:
        builder = EstimatesBuilder(runs, terms, width, runs.scales)
        test: type[_Bell | _Hadamard] = (
            _Bell if self.method == "bell" else _Hadamard
        )
        table = runs.tables[2 * width if self.method == "bell" else 1]
        swap = test(
            table.where(table.role == "reference"), runs.readout.scores
        )
        purities, slopes = [], []
        for scale in range(runs.scales):
            at_scale = table.where(
                (table.role == "purity") & (table.scale == scale)
            )
            scores, by_gain = swap.score(
                at_scale, builder, builder.first + scale
            )
            purities.append(_mean(at_scale, scores))
            slopes.append(by_gain)
            builder.errors.add_block(
                builder.first + scale, _errors(at_scale, scores)[:, None]
            )
        for reference, scores in swap.calibration(slopes):
            errors = np.transpose([reference.shot_errors(s) for s in scores])
            builder.errors.add_block(
                builder.first, errors / reference.shots.sum()
            )
        return builder.finish(np.array(purities))


def _mean(table: ShotTable, scores: Array) -> float:
    return table.counts @ scores / table.shots.sum()


def _errors(table: ShotTable, scores: Array) -> Array:
    """Independent errors of ``_mean``: of shots, of circuits, and a floor."""
    total = table.shots.sum()
    within = table.shot_errors(scores / total)
    expected = table.shots * _mean(table, scores)
    between = (table.total(scores) - expected) / total
    between /= np.sqrt(1 - table.shots / total)
    return np.concatenate(
        [within, between * twirl_share(within, between), [1 / total]]
    )


def _check_gain(gains: Array) -> None:
    if gains.min() < MIN_CONTRAST:
        raise ValueError(
            "On the empty circuit, the replica test's own gates keep only "
            f"{gains.min():.2f} of its signal. Use tomography or shadows."
        )


class _Bell:
    """SWAP is the product over pairs of (1 + XX + YY + ZZ)/2.

    Pauli noise in the measurement damps XX, YY and ZZ of each pair by a gain.
    Product states along the three axes measure the gains, and dividing undoes
    them.
    """

    def __init__(self, reference: ShotTable, scores: Array) -> None:
        self._scores = scores
        self._width = len(scores) // 2
        self._references = [
            reference.where(reference.letters[:, 0] == axis)
            for axis in (_AXES.encode() if len(reference.role) else b"")
        ]
        self._gains = np.ones((len(_AXES), self._width))
        # The mean XX and ZZ readings, in the reference along each axis.
        self._singles = np.zeros((len(_AXES), 2, self._width))
        for axis, table in enumerate(self._references):
            self._gains[axis] = 0
            for rows, paulis in self._paulis(table):
                means = table.counts[rows] @ paulis / table.shots.sum()
                self._singles[axis] += means[::2]
                self._gains[axis] += means[axis]
        _check_gain(self._gains)

    def _paulis(self, table: ShotTable) -> Iterator[tuple[slice, Array]]:
        """Readings of XX, YY and ZZ, as 3 × outcomes × pairs."""
        for start in range(0, len(table.counts), _ROWS):
            rows = slice(start, start + _ROWS)
            z = np.where(
                table.bits[rows], self._scores[:, 1], self._scores[:, 0]
            )
            xx, zz = z[:, : self._width], z[:, self._width :]
            yield rows, np.stack([xx, -xx * zz, zz])

    def score(
        self, table: ShotTable, builder: EstimatesBuilder, column: int
    ) -> tuple[Array, Array]:
        """Each outcome's estimate of the purity, and slopes by the gains."""
        scores = np.empty(len(table.counts))
        by_pauli = np.zeros((len(_AXES), self._width))
        by_shift = np.zeros((2, self._width))
        gx, gy, gz = self._gains
        for rows, paulis in self._paulis(table):
            halves = paulis / (2 * self._gains[:, None])
            factors = 0.5 + halves.sum(axis=0)
            scores[rows] = factors.prod(axis=1)
            others = (
                _all_but_one(factors)
                * table.counts[rows, None]
                / table.shots.sum()
            )
            by_pauli += (others * halves).sum(axis=1)
            by_shift[0] += (others * (1 / gx - paulis[2] / gy)).sum(axis=0) / 2
            by_shift[1] += (others * (1 / gz - paulis[0] / gy)).sum(axis=0) / 2
        by_gain = -by_pauli / self._gains
        if self._references:  # the gains move too, and cancel a stretch
            by_shift += by_gain[::2] - by_gain[1] * self._singles[1, ::-1]
        else:
            builder.by_stretch[:, column] = (
                by_pauli[::2] + by_pauli[1]
            ).ravel()
        builder.by_shift[:, column] = by_shift.ravel()
        return scores, by_gain

    def calibration(
        self, slopes: list[Array]
    ) -> Iterator[tuple[ShotTable, Array]]:
        """Each reference run, and its outcomes' influence on each purity."""
        for axis, table in enumerate(self._references):
            weights = np.array(slopes)[:, axis]
            chunks = [
                weights @ paulis[axis].T for _, paulis in self._paulis(table)
            ]
            yield table, np.concatenate(chunks, axis=1)


def _all_but_one(factors: Array) -> Array:
    """For each column, the product of the others, even if a factor is 0."""
    result = np.ones_like(factors)
    result[:, 1:] = np.cumprod(factors[:, :-1], axis=1)
    result[:, :-1] *= np.cumprod(factors[:, :0:-1], axis=1)[:, ::-1]
    return result


class _Hadamard:
    """The ancilla's ⟨Z⟩ is the purity times the empty circuit's ⟨Z⟩."""

    def __init__(self, reference: ShotTable, scores: Array) -> None:
        self._scores = scores[-1]
        self._reference = reference if len(reference.role) else None
        self._gain = 1.0
        if self._reference is not None:
            self._gain = _mean(reference, self._scores[reference.bits[:, 0]])
        _check_gain(np.array(self._gain))

    def score(
        self, table: ShotTable, builder: EstimatesBuilder, column: int
    ) -> tuple[Array, Array]:
        """Each outcome's estimate of the purity, and its slope by the gain."""
        scores = self._scores[table.bits[:, 0]] / self._gain
        purity = _mean(table, scores)
        if self._reference is None:
            builder.by_shift[-1, column] = 1 / self._gain
            builder.by_stretch[-1, column] = purity
        else:  # the gain moves too, and cancels a stretch
            builder.by_shift[-1, column] = (1 - purity) / self._gain
        return scores, np.array(-purity / self._gain)

    def calibration(
        self, slopes: list[Array]
    ) -> Iterator[tuple[ShotTable, Array]]:
        """The reference run, and its outcomes' influence on each purity."""
        if (table := self._reference) is not None:
            yield table, np.outer(slopes, self._scores[table.bits[:, 0]])
