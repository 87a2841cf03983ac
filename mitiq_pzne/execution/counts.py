# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Reads the results of an executor that returns bitstrings.

The loop and the entry points come here to check and store them, and to hand
them to the estimator with their readout calibration.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

import cirq
import numpy as np
from mitiq import MeasurementResult
from numpy.typing import NDArray

from ..data.common import Record
from ..data.estimates import Estimates
from ..data.paulis import Term
from ..data.samples import Samples
from ..data.tasks import Cone, Task
from ..planning.experiment import Experiment
from ..purity.base import Counted, EchoShots
from ..purity.readout import Readout
from ..purity.shots import ShotTable
from .calibration import calibrate
from .checks import agree_too_well, delivery_warnings, shot_ratio
from .results import Measurements, ResultKind

_PERFECT = (1.0, 1.0)  # the fidelities where no correction is made
_RESTARTED = (
    "Repeated circuits agree better than shot noise allows, so the error bar"
    " cannot be trusted. If the executor restarts from one seed for each"
    " circuit, as with a fixed seed_simulator, give each call a new seed."
)


if TYPE_CHECKING:
    from qiskit.primitives import BitArray


@dataclass(frozen=True, eq=False)
class BitRows:
    """A bare array of 0s and 1s, with a row for each shot."""

    bits: NDArray[np.uint8]


def hides_order(raw: object) -> bool:
    """Whether, for a Qiskit circuit, qubit 0 may be at either end of a shot.

    Mitiq's Qiskit helpers do not agree, and `to_bool_array` gives both orders.
    """
    return isinstance(raw, MeasurementResult | BitRows)


def holds_bitstrings(raw: object) -> bool:
    """Whether ``to_samples`` can read it."""
    known = Samples | BitRows | MeasurementResult | cirq.Result | Mapping
    return isinstance(raw, known) or type(raw).__name__ == "BitArray"


def to_samples(raw: object, width: int, little_endian: bool) -> Samples:
    """The shots, with the first measured qubit in the first column.

    Args:
        raw: What the executor returned.
        width: How many qubits were measured.
        little_endian: Whether the circuit's framework prints qubit 0 last.
    """
    if isinstance(raw, Samples):
        return raw
    if isinstance(raw, Mapping):
        counts: dict[str, int] = {}
        for key, count in raw.items():
            text = _bitstring(key, width, little_endian)
            counts[text] = counts.get(text, 0) + count
        return Samples.from_counts(counts)
    if isinstance(raw, MeasurementResult):
        bits = raw.asarray
        if bits.size:  # we measure in ascending order, whatever the labels
            bits = bits[:, np.argsort(raw.qubit_indices or ())]
    elif isinstance(raw, BitRows):
        bits = raw.bits[:, ::-1] if little_endian else raw.bits
    elif isinstance(raw, cirq.Result):
        bits = np.hstack([*raw.measurements.values()] or [np.empty(0)])
    else:
        packed = cast("BitArray", raw)
        bits = np.unpackbits(packed.array, axis=-1)[..., ::-1]
        bits = bits[..., : packed.num_bits]
    if bits.ndim != 2 or not bits.size:
        raise ValueError("it does not hold one list of shots")
    return Samples.from_bits(bits)


def _bitstring(key: object, width: int, little_endian: bool) -> str:
    """A key of a counts dictionary, with the first qubit leftmost."""
    if isinstance(key, str) and key.startswith("0x"):
        key = int(key, base=16)
    if isinstance(key, int | np.integer):
        key = format(key, f"0{width}b")
    elif isinstance(key, tuple):
        key = "".join(map(str, key))
    elif not isinstance(key, str):
        raise ValueError("its keys are not bitstrings")
    if not little_endian:
        return key.replace(" ", "")
    # Qiskit prints ours, the first register, last. The executor added others.
    ours = key.rpartition(" ")[2]
    return (ours if len(ours) == width else key.replace(" ", ""))[::-1]


class CountedShots(Measurements[Samples]):
    """The results of an executor that returns bitstrings."""

    def __init__(
        self, experiment: Experiment, results: Sequence[Samples]
    ) -> None:
        super().__init__(experiment, results)
        runs = list(zip(experiment.tasks, results))
        self._reversed = self._is_mirrored(
            sum(
                _mirror_score(task, samples)
                for task, samples in runs
                if task.role in ("order", "readout")
            )
        )
        self._calibration, notes = calibrate(
            [(t, self._ordered(s)) for t, s in runs if t.role == "readout"],
            experiment.blocks,
            experiment.routing,
        )
        self.notes += notes
        if (ratio := shot_ratio(experiment.tasks, results)) != 1:
            self.notes.append(
                f"The executor ran {ratio:.1%} of the shots asked for."
            )
        # Only the latest block's are kept, as its cones come together.
        self._tables: tuple[int, dict[int, ShotTable]] = -1, {}

    @property
    def shots(self) -> int:
        return self.experiment.probe_shots + sum(s.shots for s in self.results)

    def warnings(self) -> list[str]:
        runs = zip(self.experiment.tasks, self.results)
        tasks, results = zip(*(run for run in runs if run[0].used))
        found = [*super().warnings(), *delivery_warnings(tasks, results)]
        if agree_too_well(tasks, results):
            found.append(_RESTARTED)
        return found

    def readout(self, qubits: Sequence[int]) -> Readout:
        """The calibrated or given readout error; none if it is off."""
        given, width = (
            self.experiment.fidelities or {},
            self.experiment.indexing.width,
        )
        rows = [
            self._calibration.get(q)
            # A replica with no fidelities of its own takes its original's.
            or (given.get(q, given.get(q % width, _PERFECT)), (0.0, 0.0))
            for q in qubits
        ]
        return Readout(qubits, *np.array(rows).transpose(1, 0, 2))

    def pilot_bases(self) -> ShotTable | None:
        """The bases that a pilot round tried, if any."""
        runs = [
            (task, self._ordered(samples))
            for task, samples in self._runs[0]
            if task.role == "pilot"
        ]
        return ShotTable.stack(*zip(*runs)) if runs else None

    def _ordered(self, samples: Samples) -> Samples:
        if self._reversed:
            return samples.select(range(samples.width)[::-1])
        return samples

    def _estimate(self, cone: Cone, terms: Sequence[Term]) -> Estimates:
        experiment, block = self.experiment, self.experiment.blocks[cone.block]
        tables = self._tables_of(cone.block)
        if cone.qubits != block.qubits:
            columns = [block.qubits.index(q) for q in cone.qubits]
            tables = {len(columns): tables[len(block.qubits)].select(columns)}
        readout = self.readout((*cone.qubits, *block.replica_qubits))
        echoes = [
            self._echo_shots(task, samples)
            for task, samples in self._runs[cone.block]
            if task.role == "echo"
        ]
        runs = Counted(tables, readout, cone, self._planned(cone), echoes)
        return experiment.estimator.estimate(runs, terms, len(cone.qubits))

    def _echo_shots(self, task: Task, samples: Samples) -> EchoShots:
        samples = self._ordered(samples)
        width = len(self.experiment.blocks[task.block].qubits)
        bits = np.zeros((len(samples.counts), width), np.uint8)
        bits[
            :, list(self.experiment.prepare_and_measure(task).measured or ())
        ] = samples.bits
        return EchoShots(task, bits, samples.counts)

    def _tables_of(self, block: int) -> dict[int, ShotTable]:
        if self._tables[0] != block:
            by_width: dict[int, list[tuple[Task, Samples]]] = {}
            for task, samples in self._runs[block]:
                # A pilot decides the later shots, so reuse would be biased.
                if task.role not in ("readout", "order", "pilot", "echo"):
                    run = task, self._ordered(samples)
                    by_width.setdefault(samples.width, []).append(run)
            tables = {
                width: ShotTable.stack(*zip(*runs))
                for width, runs in by_width.items()
            }
            self._tables = block, tables
        return self._tables[1]


def _mirror_score(task: Task, samples: Samples) -> float:
    """How much better the shots match the prepared bits in reverse."""
    signs = np.array([1 if bit == "1" else -1 for bit in task.setting])
    return float(samples.ones @ (signs[::-1] - signs) / samples.shots)


class _Counts(ResultKind[Samples]):
    name = "counts"
    description = "bitstrings"
    annotation = (
        r"MeasurementResult|Counts|BitArray|[Dd]ict|cirq\.[\w.]*Result"
    )

    def recognises(self, raw: object) -> bool:
        return holds_bitstrings(raw)

    def read(self, raw: object, experiment: Experiment, task: Task) -> Samples:
        block = experiment.blocks[task.block]
        positions: Sequence[int] = range(len(block.qubits))
        if block.replica_qubits or task.role == "echo":
            positions = experiment.prepare_and_measure(task).measured or ()
        width = len(positions)
        samples = to_samples(raw, width, experiment.indexing.little_endian)
        if width < samples.width == experiment.indexing.width > max(positions):
            # The executor measured every qubit.
            samples = samples.select([block.places[i] for i in positions])
        if samples.width != width:
            raise ValueError(
                f"it has {samples.width} bits a shot, not {width}"
            )
        return samples

    def to_record(self, result: Samples) -> Record:
        return {"counts": result.to_counts()}

    def from_record(
        self, record: Record, experiment: Experiment, task: Task
    ) -> Samples:
        return self.read(
            Samples.from_counts(record["counts"]), experiment, task
        )

    def measurements(
        self, experiment: Experiment, results: Sequence[Samples]
    ) -> CountedShots:
        return CountedShots(experiment, results)


COUNTS = _Counts()
