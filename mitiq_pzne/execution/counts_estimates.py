# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Bitstrings: their order, their calibration, and their tables."""

from collections.abc import Sequence

import numpy as np

from ..data.estimates import Estimates
from ..data.paulis import Term
from ..data.samples import Samples
from ..data.tasks import Cone, Task
from ..planning.experiment import Design
from ..purity.base import Counted, EchoShots
from ..purity.readout import Readout
from ..purity.shots import ShotTable
from .calibration import calibrate
from .checks import delivery_warnings, shot_ratio
from .independence import agree_too_well
from .measurements import Measurements

_PERFECT = (1.0, 1.0)  # the fidelities where no correction is made
_RESTARTED = (
    "Repeated circuits agree better than shot noise allows, so the error bar"
    " cannot be trusted. If the executor restarts from one seed for each"
    " circuit, as with a fixed seed_simulator, give each call a new seed."
)


class CountedShots(Measurements[Samples]):
    """The results of an executor that returns bitstrings."""

    def __init__(self, design: Design, results: Sequence[Samples]) -> None:
        super().__init__(design, results)
        runs = list(zip(design.tasks, results))
        self._reversed = self._is_mirrored(
            sum(
                _mirror_score(task, samples)
                for task, samples in runs
                if task.role in ("order", "readout")
            )
        )
        self._calibration, notes = calibrate(
            [(t, self._ordered(s)) for t, s in runs if t.role == "readout"],
            design.blocks,
            design.routing,
        )
        self.notes += notes
        if (ratio := shot_ratio(design.tasks, results)) != 1:
            self.notes.append(
                f"The executor ran {ratio:.1%} of the shots asked for."
            )
        # Only the latest block's are kept, as its cones come together.
        self._tables: tuple[int, dict[int, ShotTable]] = -1, {}

    @property
    def shots(self) -> int:
        return self.design.probe_shots + sum(s.shots for s in self.results)

    def warnings(self) -> list[str]:
        runs = zip(self.design.tasks, self.results)
        tasks, results = zip(*(run for run in runs if run[0].used))
        found = [*super().warnings(), *delivery_warnings(tasks, results)]
        if agree_too_well(tasks, results):
            found.append(_RESTARTED)
        return found

    def readout(self, qubits: Sequence[int]) -> Readout:
        """The calibrated or given readout error; none if it is off."""
        given, width = self.design.fidelities or {}, self.design.indexing.width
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
        design, block = self.design, self.design.blocks[cone.block]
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
        return design.estimator.estimate(runs, terms, len(cone.qubits))

    def _echo_shots(self, task: Task, samples: Samples) -> EchoShots:
        samples = self._ordered(samples)
        width = len(self.design.blocks[task.block].qubits)
        bits = np.zeros((len(samples.counts), width), np.uint8)
        bits[:, list(self.design.recipe(task).measured or ())] = samples.bits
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
