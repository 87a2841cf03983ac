# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Measures the purity as the expectation of SWAP on two copies of the state.

That is Eq. (24) of the paper, for two copies. The planner takes the circuits
from ``Replica``, and ``execution`` hands it their counts.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import cirq
import numpy as np

from ..data.common import Array
from ..data.estimates import Estimates
from ..data.paulis import Term
from ..data.tasks import Task
from .base import TO_Z, Counted, Gates, PrepareAndMeasure
from .readout import MIN_CONTRAST
from .settings import SettingsEstimator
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

    def count(self, width: int, affordable: float) -> int:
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
        is_bell = self.method == "bell"
        table = runs.tables[2 * width if is_bell else 1]
        reference = table.where(table.role == "reference")
        tables = [
            table.where((table.role == "purity") & (table.scale == scale))
            for scale in range(runs.scales)
        ]
        test = _bell_scores if is_bell else _hadamard_scores
        scores = test(tables, reference, runs.readout.scores, builder)
        for column, errors in enumerate(map(_errors, tables, scores)):
            builder.errors.add_block(builder.first + column, errors[:, None])
        return builder.finish(np.array(list(map(_mean, tables, scores))))


def _mean(table: ShotTable, scores: Array) -> float:
    """Averages a score over all the shots of a table."""
    return table.counts @ scores / table.shots.sum()


def _errors(table: ShotTable, scores: Array) -> Array:
    """Returns the errors of ``_mean``: of shots, of circuits, and a floor."""
    total = table.shots.sum()
    within = table.shot_errors(scores / total)
    expected = table.shots * _mean(table, scores)
    between = (table.total(scores) - expected) / total
    between /= np.sqrt(1 - table.shots / total)
    return np.concatenate(
        [within, between * twirl_share(within, between), [1 / total]]
    )


def _check_gain(gains: Array) -> None:
    """Refuses a test whose own gates leave too little signal to divide by."""
    if gains.min() < MIN_CONTRAST:
        raise ValueError(
            "On the empty circuit, the replica test's own gates keep only "
            f"{gains.min():.2f} of its signal. Use tomography or shadows."
        )


def _bell_scores(
    tables: list[ShotTable],
    reference: ShotTable,
    readout: Array,
    builder: EstimatesBuilder,
) -> list[Array]:
    """Scores each outcome of Bell measurements by its estimate of SWAP.

    SWAP is the product over pairs of (1 + XX + YY + ZZ)/2. Pauli noise in the
    measurement damps XX, YY and ZZ of each pair by a gain. Product states
    along the three axes measure the gains, and dividing undoes them.

    Args:
        tables: The circuits of each scale.
        reference: The circuits on those product states, if any were run.
        readout: ``Readout.scores``, for the qubits and then their copies.
        builder: Receives the errors that the gains and the readout cause.

    Returns:
        For each scale, a score for each row of its table.
    """
    width = len(readout) // 2
    axes = _AXES.encode() if len(reference.role) else b""
    references = [reference.where(reference.letters[:, 0] == a) for a in axes]
    # The mean XX, YY and ZZ of each pair, in the reference along each axis.
    means = np.zeros((len(_AXES), len(_AXES), width))
    for axis, table in enumerate(references):
        for rows, paulis in _pair_paulis(table, readout):
            means[axis] += table.counts[rows] @ paulis / table.shots.sum()
    gains = np.einsum("aap->ap", means) if axes else np.ones(means.shape[1:])
    _check_gain(gains)
    all_scores, by_gains = [], []
    for column, table in enumerate(tables, builder.first):
        scores, by_pauli, by_offset = _swap_scores(table, readout, gains)
        by_gain = -by_pauli / gains
        if references:  # these gains move too, and cancel the readout's
            by_offset += by_gain[::2] - by_gain[1] * means[1, ::-2]
        else:
            by_reading = by_pauli[::2] + by_pauli[1]
            builder.gain_jacobian[:, column] = by_reading.ravel()
        builder.offset_jacobian[:, column] = by_offset.ravel()
        all_scores.append(scores)
        by_gains.append(by_gain)
    for axis, table in enumerate(references):
        slopes = np.array(by_gains)[:, axis]
        chunks = [slopes @ p[axis].T for _, p in _pair_paulis(table, readout)]
        _add_reference_errors(builder, table, np.hstack(chunks))
    return all_scores


def _pair_paulis(
    table: ShotTable, readout: Array
) -> Iterator[tuple[slice, Array]]:
    """Yields some rows, and their XX, YY and ZZ as 3 × rows × pairs."""
    for start in range(0, len(table.counts), _ROWS):
        rows = slice(start, start + _ROWS)
        z = np.where(table.bits[rows], readout[:, 1], readout[:, 0])
        xx, zz = np.hsplit(z, 2)
        yield rows, np.stack([xx, -xx * zz, zz])


def _swap_scores(
    table: ShotTable, readout: Array, gains: Array
) -> tuple[Array, Array, Array]:
    """Scores the Bell measurements of one scale, at known gains.

    Returns:
        Each row's score; the derivatives of their mean by the logarithm of
        each pair's XX, YY and ZZ, as 3 × pairs; and its derivatives by an
        offset on the XX and ZZ readings, as 2 × pairs.
    """
    scores = np.empty(len(table.counts))
    by_pauli, by_offset = np.zeros(gains.shape), np.zeros(gains[:2].shape)
    for rows, paulis in _pair_paulis(table, readout):
        halves = paulis / (2 * gains[:, None])
        factors = 0.5 + halves.sum(axis=0)
        scores[rows] = factors.prod(axis=1)
        weights = table.counts[rows, None] / table.shots.sum()
        others = _all_but_one(factors) * weights
        by_pauli += (others * halves).sum(axis=1)
        # YY is −XX·ZZ, so each of those two acts through it as well.
        slopes = 1 / gains[::2, None] - paulis[::-2] / gains[1]
        by_offset += (others * slopes).sum(axis=1) / 2
    return scores, by_pauli, by_offset


def _all_but_one(factors: Array) -> Array:
    """Multiplies all columns but each one in turn, even if a factor is 0."""
    result = np.ones_like(factors)
    result[:, 1:] = np.cumprod(factors[:, :-1], axis=1)
    result[:, :-1] *= np.cumprod(factors[:, :0:-1], axis=1)[:, ::-1]
    return result


def _hadamard_scores(
    tables: list[ShotTable],
    reference: ShotTable,
    readout: Array,
    builder: EstimatesBuilder,
) -> list[Array]:
    """Scores each outcome of the Hadamard test, as ``_bell_scores`` does.

    The ancilla's ⟨Z⟩ is the purity times a gain, which is its ⟨Z⟩ after the
    empty circuit.
    """
    z, is_calibrated = readout[-1], len(reference.role) > 0
    gain = _mean(reference, z[reference.bits[:, 0]]) if is_calibrated else 1.0
    _check_gain(np.array(gain))
    scores = [z[table.bits[:, 0]] / gain for table in tables]
    purities = np.array(list(map(_mean, tables, scores)))
    if is_calibrated:  # this gain moves too, and cancels the readout's
        builder.offset_jacobian[-1, builder.first :] = (1 - purities) / gain
        effects = np.outer(-purities / gain, z[reference.bits[:, 0]])
        _add_reference_errors(builder, reference, effects)
    else:
        builder.offset_jacobian[-1, builder.first :] = 1
        builder.gain_jacobian[-1, builder.first :] = purities
    return scores


def _add_reference_errors(
    builder: EstimatesBuilder, reference: ShotTable, effects: Array
) -> None:
    """Adds a reference's shot noise, from its effects as scales × rows."""
    errors = np.transpose([reference.shot_errors(row) for row in effects])
    builder.errors.add_block(builder.first, errors / reference.shots.sum())
