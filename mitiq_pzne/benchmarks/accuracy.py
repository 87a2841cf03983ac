# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Compares the default with Mitiq's factories, on many circuits and noises."""

from collections.abc import Iterator, Sequence
from functools import partial

import cirq
import numpy as np

from ..data.common import draw_seed
from ..data.limits import Limits
from ..data.samples import Samples
from ..execution.device import Device, JobRecords
from ..planning.arguments import PurityChoice
from .channels import GROUPS
from .comparison import compare_with_zne
from .report import Report, Rows, run_jobs
from .scoring import mean_gain, rows_of, summarize
from .suites import SUITES


class _Metered(Device):
    """A device behind a queue that counts tasks, as Quafu's does."""

    def __init__(self, device: Device, tasks: int) -> None:
        super().__init__()
        self._device, self._tasks = device, tasks
        self.batch_size = device.batch_size

    def limits(self) -> Limits:
        return Limits(queued=True, preferred_circuits=self._tasks)

    def stream(
        self,
        circuits: Sequence[cirq.Circuit],
        shots: Sequence[int | None],
        job_records: JobRecords,
    ) -> Iterator[tuple[int, Samples]]:
        return self._device.stream(circuits, shots, job_records)


def run(
    report: Report,
    *,
    quick: bool,
    seed: int,
    workers: int,
    shots: int,
    qubits: str,
    purity: PurityChoice,
    repeats: int | None,
    cases: int | None,
    tasks: int | None,
    noise: str | None,
) -> None:
    """Runs one suite, and reports the gain under each kind of noise.

    Args:
        report: Where the tables go.
        quick: Whether to run only the narrowest circuit, once.
        seed: Seeds the circuits, the noise and the shots.
        workers: The number of processes.
        shots: The total for one run of one method.
        qubits: The key of a suite in ``SUITES``.
        purity: How pZNE measures the noise.
        repeats: The runs of each case; by default the suite's own number.
        cases: If given, only this many circuits run, the narrowest first.
        tasks: If given, pZNE plans for a queue with about this many tasks.
        noise: A key of ``GROUPS``, to run only those kinds of noise.
    """
    suite = SUITES[qubits]
    repeats = 1 if quick else repeats or suite.repeats
    by_width = sorted(enumerate(suite.cases), key=lambda pair: pair[1][1])
    # A case keeps its seed, whichever others run.
    jobs = [
        (kind, *case, (seed, row * len(by_width) + column))
        for row, kind in enumerate(suite.kinds)
        if not noise or kind in GROUPS[noise]
        for column, case in by_width[: 1 if quick else cases]
    ]
    score = partial(_score, qubits, tasks, shots, repeats, purity)
    rows = [row for found in run_jobs(score, jobs, workers) for row in found]
    variant = f"{purity}{tasks}" if tasks else purity
    report.csv(rows, f"-{qubits}-{variant}-{shots}")
    lines = []
    for group in [noise] if noise else GROUPS:
        own = [
            summarize(kind, [row for row in rows if row["noise"] == kind])
            for kind in GROUPS[group]
            if kind in suite.kinds
        ]
        mean = mean_gain([line["gain"] for line in own])
        lines += [*own, {"noise": f"all {group}", "gain": mean}]
    title = f"RMSE on {qubits} qubits at {shots:,} shots"
    report.table(f"{title}, as geometric means over circuits", lines)


def _score(
    qubits: str,
    tasks: int | None,
    shots: int,
    repeats: int,
    purity: PurityChoice,
    job: tuple[str, str, int, tuple[int, int]],
) -> Rows:
    """Runs one circuit under one noise, and gives a row for each method."""
    noise, name, width, seed = job
    rng = np.random.default_rng(seed)
    circuit, device, observable, ideal = SUITES[qubits].make(*job[:3], rng)
    found = compare_with_zne(
        circuit,
        _Metered(device, tasks) if tasks else device,
        observable,
        shots=shots,
        repeats=repeats,
        ideal=ideal,
        seed=draw_seed(rng),
        purity=purity,
    )
    case = {"noise": noise, "circuit": name, "qubits": width, "shots": shots}
    return rows_of(found, case)
