# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Reads the results of an executor that returns bitstrings.

It finds their bit order and their readout calibration, and hands them to the
estimator. Callers reach it through ``kinds``.
"""

from collections.abc import Mapping, Sequence

import cirq
import numpy as np
from mitiq import MeasurementResult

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
from .checks import count_warnings, shot_ratio
from .containers import BitRows, to_samples
from .results import Results

_PERFECT = (1.0, 1.0)  # the fidelities where no correction is made


class Counts(Results[Samples]):
    """The results of an executor that returns bitstrings."""

    name = "counts"
    description = "bitstrings"
    annotation = (
        r"MeasurementResult|Counts|BitArray|[Dd]ict|cirq\.[\w.]*Result"
    )

    @classmethod
    def recognises(cls, raw: object) -> bool:
        known = Samples | BitRows | MeasurementResult | cirq.Result | Mapping
        return isinstance(raw, known) or type(raw).__name__ == "BitArray"

    @classmethod
    def read(cls, raw: object, experiment: Experiment, task: Task) -> Samples:
        block, indexing = experiment.blocks[task.block], experiment.indexing
        positions: Sequence[int] = range(len(block.qubits))
        if block.replica_qubits or task.role == "echo":
            positions = experiment.prepare_and_measure(task).measured or ()
        width = len(positions)
        samples = to_samples(raw, width, indexing.little_endian)
        if width < samples.width == indexing.width > max(positions):
            # The executor measured every qubit.
            samples = samples.select([block.places[i] for i in positions])
        if samples.width != width:
            raise ValueError(
                f"it has {samples.width} bits a shot, not {width}"
            )
        return samples

    @classmethod
    def to_record(cls, result: Samples) -> Record:
        return {"counts": result.to_counts()}

    @classmethod
    def from_record(
        cls, record: Record, experiment: Experiment, task: Task
    ) -> Samples:
        samples = Samples.from_counts(record["counts"])
        return cls.read(samples, experiment, task)

    def __init__(
        self, experiment: Experiment, results: Sequence[Samples]
    ) -> None:
        super().__init__(experiment, results)
        runs = list(zip(experiment.tasks, results))
        patterns = [run for run in runs if run[0].role in ("order", "readout")]
        score = sum(_reversal_score(*run) for run in patterns)
        self._reversed = self._is_reversed(score)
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
        # The latest block and its tables. The cones of a block come together.
        self._tables: tuple[int, dict[int, ShotTable]] = -1, {}

    @property
    def shots(self) -> int:
        return self.experiment.probe_shots + sum(s.shots for s in self.results)

    def warnings(self) -> list[str]:
        runs = zip(self.experiment.tasks, self.results)
        tasks, results = zip(*(run for run in runs if run[0].used))
        return [*super().warnings(), *count_warnings(tasks, results)]

    def readout(self, qubits: Sequence[int]) -> Readout:
        """Returns the readout error of some qubits, calibrated or as given."""
        given = self.experiment.fidelities or {}
        width = self.experiment.indexing.width
        # A replica with no fidelities of its own takes its original's.
        known = [given.get(q, given.get(q % width, _PERFECT)) for q in qubits]
        rows = [
            self._calibration.get(qubit, (fidelities, (0.0, 0.0)))
            for qubit, fidelities in zip(qubits, known)
        ]
        return Readout(qubits, *np.array(rows).transpose(1, 0, 2))

    def _ordered(self, samples: Samples) -> Samples:
        """Puts the first measured qubit in the first column."""
        if self._reversed:
            return samples.select(range(samples.width)[::-1])
        return samples

    def _estimate(self, cone: Cone, terms: Sequence[Term]) -> Estimates:
        block = self.experiment.blocks[cone.block]
        tables = self._tables_of(cone.block)
        if cone.qubits != block.qubits:
            columns = [block.qubits.index(q) for q in cone.qubits]
            tables = {len(columns): tables[len(block.qubits)].select(columns)}
        readout = self.readout((*cone.qubits, *block.replica_qubits))
        echoes = [
            self._echo_shots(task, samples)
            for task, samples in self._runs[cone.block]
            if task.role in ("echo", "twin")
        ]
        runs = Counted(tables, readout, cone, self._on_cone(cone), echoes)
        estimator = self.experiment.estimator
        return estimator.estimate(runs, terms, len(cone.qubits))

    def _echo_shots(self, task: Task, samples: Samples) -> EchoShots:
        """Widens an echo's shots to the block, with 0 for unread qubits."""
        samples = self._ordered(samples)
        width = len(self.experiment.blocks[task.block].qubits)
        measured = self.experiment.prepare_and_measure(task).measured
        bits = np.zeros((len(samples.counts), width), np.uint8)
        bits[:, list(measured or ())] = samples.bits
        return EchoShots(task, bits, samples.counts)

    def _tables_of(self, block: int) -> dict[int, ShotTable]:
        """Stacks a block's shots, by the number of qubits measured."""
        if self._tables[0] != block:
            by_width: dict[int, list[tuple[Task, Samples]]] = {}
            for task, samples in self._runs[block]:
                # An old journal's "pilot" set the later shots, so is left out.
                if task.role in ("value", "purity", "reference"):
                    run = task, self._ordered(samples)
                    by_width.setdefault(samples.width, []).append(run)
            tables = {
                width: ShotTable.stack(*zip(*runs))
                for width, runs in by_width.items()
            }
            self._tables = block, tables
        return self._tables[1]


def _reversal_score(task: Task, samples: Samples) -> float:
    """Computes how much better shots match their prepared bits in reverse."""
    signs = np.array([1 if bit == "1" else -1 for bit in task.setting])
    return float(samples.ones @ (signs[::-1] - signs) / samples.shots)
