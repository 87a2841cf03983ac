# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Records the state of each task in the journal, so that a run can resume.

``submission`` writes a note before and after each request, and ``polling``
reads the job ids from those notes.
"""

from collections.abc import Iterable
from typing import Literal, TypedDict, cast

from ...execution.device import JobRecords


class Note(TypedDict, total=False):
    """The job record of one task, written before and after its request.

    Attributes:
        state: "sending" if it may or may not have arrived, "queued" if it
            did, and "void" if it was refused, failed or was cancelled, and so
            can be sent afresh.
        name: Its job's name on the website.
        key: The key that makes a repeat of the submission harmless.
        time: When it was first sent, in seconds since 1970.
        job: Its job's id, once that is known.
        index: Its place in the job.
        size: How many tasks the job has.
        target: The client, backend, qubits and shots that it was sent for.
        calibration_id: The chip's calibration when it ran.
        run_calibrations: The calibrations of the run's results so far.
    """

    state: Literal["sending", "queued", "void"]
    name: str
    key: str
    time: float
    job: str
    index: int
    size: int
    target: dict[str, object]
    calibration_id: str
    run_calibrations: list[str]


class Notes:
    """The notes on one batch of tasks, by position.

    Attributes:
        resumed: Whether an earlier run has tried to send any of them.
        calibrations: The calibrations that the run's results have had.
    """

    def __init__(self, job_records: JobRecords, size: int) -> None:
        self._job_records, self._positions = job_records, range(size)
        notes = list(map(self.get, self._positions))
        self.resumed = any(notes)
        self.calibrations = sorted(
            {c for note in notes for c in note.get("run_calibrations", ())}
        )

    def get(self, position: int) -> Note:
        """Returns a task's latest note, which is empty if it was not sent."""
        return cast(Note, self._job_records.get(position) or {})

    def start(self, notes: dict[int, Note]) -> None:
        """Replaces the notes of tasks that are about to be sent."""
        shared = {"run_calibrations": list(self.calibrations)}
        self._job_records.put_all(
            {position: {**note, **shared} for position, note in notes.items()}
        )

    def change(self, positions: Iterable[int], changes: Note) -> None:
        """Changes some fields of several notes, and keeps the others."""
        self._job_records.put_all(
            {p: {"state": "void", **self.get(p), **changes} for p in positions}
        )

    def add_calibration(self, position: int, calibration: str | None) -> None:
        """Records the calibration under which a task ran, if it is known."""
        if calibration is None:
            return
        self.change([position], {"calibration_id": calibration})
        if calibration not in self.calibrations:
            self.calibrations = [*self.calibrations, calibration]
            # A resumed run sees the notes of unfinished tasks only.
            self.change(
                self._positions, {"run_calibrations": self.calibrations}
            )
