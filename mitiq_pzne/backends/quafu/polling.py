# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Waits for queued jobs, and hands over each result as it finishes.

``QuafuExecutor.stream`` makes a ``Poller`` for each batch that it has sent.
"""

import time
from collections import Counter
from collections.abc import Iterator

from ...data.samples import Samples
from .errors import (
    Ended,
    Hopeless,
    Malformed,
    QuafuError,
    Refused,
    Unanswered,
    Unauthorized,
    Unreachable,
)
from .notes import Note, Notes
from .service import ATTEMPTS, JobItem, Service

# The pause grows by this factor after a round with no news, and shrinks by
# its square after one with news, so it follows the pace of the queue.
_BACK_OFF = 1.5
# The longest pause, as a multiple of the first.
_LONGEST_PAUSE = 30
# Queues run mostly in order, so a round ends at the first unfinished job. So
# that a stuck job hides no others, all are asked for after this many rounds
# with no news, and ever more rarely while that finds nothing.
_FIRST_SWEEP = 4
_SWEEP_BACK_OFF = 8
# A sweep ends when so many requests in a row fail: the service is down.
_FAILURES_IN_A_SWEEP = 8


class Poller:
    """Collects the results of one batch.

    Args:
        service: The platform.
        notes: The job records, which hold the id of each task's job.
        verify: Whether to refuse a result whose executed circuit lost gates.

    Attributes:
        problems: One sentence for each task that gave no result.
    """

    def __init__(self, service: Service, notes: Notes, verify: bool) -> None:
        self._service, self._notes, self._verify = service, notes, verify
        # For each job's id, its tasks that have not ended.
        self._waiting: dict[str, list[JobItem]] = {}
        self._bad_answers: Counter[int] = Counter()
        self._rejected_logins = 0
        self._last_failure: str | None = None
        self.problems: list[str] = []

    def collect(
        self, queued: list[JobItem], pause: float, max_wait: float
    ) -> Iterator[tuple[int, Samples]]:
        """Polls until all tasks have ended, or the queue has stalled.

        Args:
            queued: The tasks that are in the queue.
            pause: The shortest pause between two rounds, in seconds.
            max_wait: Seconds to wait while no task finishes.

        Yields:
            The position of a task in its batch, and its shots. A task that
            gives none is reported in ``problems``.
        """
        for task in queued:
            self._waiting.setdefault(self._note(task)["job"], []).append(task)
        delay, deadline = pause, time.monotonic() + max_wait
        quiet_rounds, next_sweep = 0, _FIRST_SWEEP
        while True:
            before, late = self._unfinished(), time.monotonic() >= deadline
            sweep = quiet_rounds == next_sweep
            yield from self._round(sweep or late)
            if not self._waiting:
                return
            if self._rejected_logins >= ATTEMPTS:
                self._give_up("The results cannot be fetched.")
                return
            if self._unfinished() < before:
                delay = max(pause, delay / _BACK_OFF**2)
                deadline = time.monotonic() + max_wait
                quiet_rounds = 0
                next_sweep = _FIRST_SWEEP if sweep else next_sweep
            elif late:
                self._give_up(f"No task finished in max_wait={max_wait:g} s.")
                return
            elif sweep:
                next_sweep *= _SWEEP_BACK_OFF
            quiet_rounds += 1
            time.sleep(max(0, min(delay, deadline - time.monotonic())))
            delay = min(_BACK_OFF * delay, _LONGEST_PAUSE * pause)

    def _round(self, sweep: bool) -> Iterator[tuple[int, Samples]]:
        """Asks for the jobs in order. Only a sweep passes unfinished ones."""
        failures = 0
        for job, tasks in list(self._waiting.items()):
            try:
                yield from self._ask_job(job, tasks)
            except (Unanswered, Unreachable, Unauthorized) as error:
                # This says nothing of the tasks, which keep their places.
                self._last_failure = str(error)
                failures += 1
                if isinstance(error, Unauthorized):
                    self._rejected_logins += 1
                    return
            else:
                failures = self._rejected_logins = 0
            if not tasks:
                del self._waiting[job]
                continue
            # A task with a garbled answer is not waiting its turn.
            in_queue = failures or not self._bad_answers[tasks[0].position]
            if failures >= _FAILURES_IN_A_SWEEP or (in_queue and not sweep):
                return

    def _ask_job(
        self, job: str, tasks: list[JobItem]
    ) -> Iterator[tuple[int, Samples]]:
        """Fetches only as many tasks as the job's status says have ended."""
        still_running = self._service.unfinished(job) if tasks[1:] else None
        failure = None
        for task in list(tasks):
            if len(tasks) <= (still_running or 0):
                break
            try:
                samples = self._ask_task(task, tasks)
            except (Unanswered, Unreachable) as error:
                if failure is not None:
                    raise
                failure = error  # It may be this task's alone: try the rest.
                continue
            if samples is not None:
                yield task.position, samples
        if failure is not None:
            raise failure

    def _ask_task(self, task: JobItem, tasks: list[JobItem]) -> Samples | None:
        """Asks for one task, and removes it from ``tasks`` if it ended.

        Returns:
            Its shots, or ``None`` if it is still waiting or has failed.
        """
        note = self._note(task)
        resend = f"recover={{{note['name']!r}: None}} sends it afresh"
        try:
            outcome = self._service.fetch(note["job"], note["index"])
            if outcome is None:
                self._bad_answers.pop(task.position, None)
                return None
            samples = task.program.read(outcome.counts)
            if self._verify:
                task.program.verify(outcome.executed)
        except Unauthorized:
            raise
        except (Malformed, Refused) as error:
            self._bad_answers[task.position] += 1
            if self._bad_answers[task.position] < ATTEMPTS:
                return None
            problem = f"{error}. If it is lost, {resend}"
        except (Unanswered, Unreachable):
            raise
        except Hopeless as error:
            problem = (
                f"{error}. Quafu says that it would fail again, so no run"
                f" replaces it. Change the circuit or the backend; or {resend}"
            )
        except Ended as error:
            self._notes.change([task.position], {"state": "void"})
            problem = f"{error}. The next run replaces it"
        except QuafuError as error:
            problem = str(error)
        else:
            tasks.remove(task)
            self._notes.add_calibration(task.position, outcome.calibration_id)
            return samples
        tasks.remove(task)
        self.problems.append(f"Task {_label(note)}: {problem}.")
        return None

    def _note(self, task: JobItem) -> Note:
        return self._notes.get(task.position)

    def _unfinished(self) -> int:
        return sum(map(len, self._waiting.values()))

    def _give_up(self, cause: str) -> None:
        """Reports why the wait ended, and which tasks are still queued."""
        first = next(iter(self._waiting.values()))[0]
        problem = (
            f"{cause} {self._unfinished()} stay in the queue, from"
            f" {_label(self._note(first))} on."
        )
        if self._last_failure:
            problem += f" The last request to fail: {self._last_failure}."
        self.problems.append(problem)


def _label(note: Note) -> str:
    """Returns a task's id as the website shows it."""
    if note["size"] == 1:
        return note["job"]
    return f"{note['job']}-{note['index']}"
