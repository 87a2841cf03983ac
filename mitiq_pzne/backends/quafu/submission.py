# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Sends each task exactly once, even if an earlier run was interrupted.

``QuafuExecutor.stream`` makes a ``Submission`` for each batch, calls
``settle`` for the jobs that were left in doubt, and then calls ``send``.
"""

import time
import uuid
from collections.abc import Mapping, Sequence

from .chip import Chip
from .errors import QuafuError, Refused, TooLarge, Unanswered, Unreachable
from .notes import Note, Notes
from .service import JobItem, Service, attempts

# This many characters of a job's key tell its name apart on the website.
_KEY_IN_NAME = 8


class Submission:
    """The tasks of one batch, sorted by what their notes say.

    Args:
        service, chip: The platform, and the backend that the tasks are for.
        tasks: The whole batch, including what an earlier run has sent.
        notes: The job records of those tasks.
        recover: The user's answers for jobs in doubt; see ``QuafuExecutor``.

    Attributes:
        unsent: Tasks that still have to be sent.
        spent: How many of them the service has, or may have, accepted since.
    """

    def __init__(
        self,
        service: Service,
        chip: Chip,
        tasks: Sequence[JobItem],
        notes: Notes,
        recover: Mapping[str, str | None],
    ) -> None:
        self._service, self._chip, self._notes = service, chip, notes
        self._recover = recover
        self._tasks = tasks
        self._job_size = chip.job_size
        self._unconfirmed: dict[str, list[JobItem]] = {}
        self._job_ids: dict[str, str] = {}
        self.unsent: list[JobItem] = []
        self.spent = 0
        for task in tasks:
            self._sort(task)

    def _sort(self, task: JobItem) -> None:
        """Files a task as unsent, queued or in doubt, by its note."""
        note = self._note(task)
        if note.get("state", "void") == "void" or (
            self._recover.get(note["name"], "") is None
        ):
            self.unsent.append(task)
            return
        if note["target"] != self._target(task):
            raise QuafuError(
                f"{note['name']} was sent for {note['target']}, but this run"
                f" asks for {self._target(task)}. Resume with the earlier"
                " settings, or start a new journal."
            )
        if note["state"] == "queued" and note["name"] not in self._recover:
            self._job_ids[note["name"]] = note["job"]
        else:
            self._unconfirmed.setdefault(note["name"], []).append(task)

    def queued(self) -> list[JobItem]:
        """Lists the tasks that are known to be in the queue."""
        unsent = {task.position for task in self.unsent}
        return [
            task
            for task in self._tasks
            if task.position not in unsent
            and self._note(task)["state"] == "queued"
        ]

    def settle(self, pause: float) -> None:
        """Finds the jobs that an earlier run sent without saving an answer.

        Raises:
            QuafuError: If one of them may or may not be in the queue.
        """
        for name, tasks in self._unconfirmed.items():
            # A run that died while noting a job's id left it with some of the
            # tasks.
            if job := self._recover.get(name) or self._job_ids.get(name):
                self._mark(tasks, {"state": "queued", "job": job})
                continue
            tasks.sort(key=lambda task: self._note(task)["index"])
            lost_answer = "the run stopped before the answer was saved"
            note = self._note(tasks[0])
            if len(tasks) != note["size"] or not self._can_replay(note):
                raise _maybe_accepted(name, lost_answer)
            self._post(tasks, pause, lost_answer)

    def send(self, prefix: str, pause: float) -> None:
        """Sends the unsent tasks in order, in jobs named after ``prefix``.

        Raises:
            QuafuError: At the first job that is refused or left in doubt.
        """
        while self.unsent:
            tasks = self.unsent[: self._job_size]
            key, now = str(uuid.uuid4()), time.time()
            self._notes.start(
                {
                    task.position: Note(
                        state="sending",
                        name=f"{prefix}-{key[:_KEY_IN_NAME]}",
                        key=key,
                        time=now,
                        index=index,
                        size=len(tasks),
                        target=self._target(task),
                    )
                    for index, task in enumerate(tasks)
                }
            )
            del self.unsent[: len(tasks)]
            self.spent += len(tasks)
            failure = self._post(tasks, pause, lost_answer=None)
            if failure is None:
                continue
            self._mark(tasks, {"state": "void"})
            self.spent -= len(tasks)
            self.unsent[:0] = tasks
            if not isinstance(failure, TooLarge) or len(tasks) == 1:
                raise QuafuError(
                    f"{len(self.unsent)} tasks were not sent: {failure}."
                )
            self._job_size = len(tasks) // 2

    def _post(
        self, tasks: list[JobItem], pause: float, lost_answer: str | None
    ) -> QuafuError | None:
        """Posts one job. Returns ``None``, or why it is surely not queued.

        Args:
            tasks: The job's tasks, whose notes say "sending".
            pause: Seconds before the first retry.
            lost_answer: Why the job may be in the queue already, if it may.

        Raises:
            QuafuError: If the job may or may not be in the queue.
        """
        note = self._note(tasks[0])
        failure: QuafuError | None = None
        for _ in attempts(pause):
            if lost_answer and not self._can_replay(note):
                break
            try:
                job = self._service.submit(tasks, note["name"], note["key"])
            except Unanswered as error:
                lost_answer = str(error)
                if not error.retryable:
                    break
            except Unreachable as error:
                failure = error
            except Refused as error:
                failure = error
                lost_answer = lost_answer and f"{lost_answer}; then {error}"
                break
            else:
                self._mark(tasks, {"state": "queued", "job": job})
                return None
        if lost_answer is not None:
            raise _maybe_accepted(note["name"], lost_answer)
        return failure

    def _can_replay(self, note: Note) -> bool:
        """Tells whether the platform still remembers this job's key."""
        return 0 <= time.time() - note["time"] < self._service.replay_window

    def _note(self, task: JobItem) -> Note:
        return self._notes.get(task.position)

    def _mark(self, tasks: list[JobItem], changes: Note) -> None:
        self._notes.change((task.position for task in tasks), changes)

    def _target(self, task: JobItem) -> dict[str, object]:
        """Describes what a task is sent for, which a resumed run checks."""
        return {
            "client": self._service.client,
            "backend": self._chip.name,
            "qubits": list(task.program.columns),
            "shots": task.shots,
        }


def _maybe_accepted(name: str, cause: str) -> QuafuError:
    return QuafuError(
        f"{name} may or may not have reached Quafu ({cause}), and sending it"
        " again could run it twice. Look for that name on the website. If it"
        f" is there, give the executor recover={{{name!r}: '<its id>'}}; if"
        f" not, recover={{{name!r}: None}}."
    )
