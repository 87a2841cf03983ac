# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Defines ``QuafuExecutor``, which checks, sends and collects circuits.

Users pass it as the executor. The runner then calls its ``stream`` method.
"""

import math
import numbers
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NoReturn
from urllib.parse import urlsplit

from mitiq import QPROGRAM

from ...data.alerts import warn
from ...data.common import check_count
from ...data.limits import Limits
from ...data.samples import Samples
from ...execution.device import Device, JobRecords
from .admission import admit, log
from .chip import Chip
from .errors import QuafuError
from .lowering import Placement, lower, read_layout
from .notes import Notes
from .polling import Poller
from .pyquafu import PyquafuService
from .sdk import SdkService
from .service import JobItem, Service, installed_client, retried
from .submission import Submission

# An error lists this many problems, and only counts the rest.
_SHOWN = 5
# The planner aims at this many tasks for one group of commuting terms, because
# a free account has about 1,000 a month.
_PREFERRED_TASKS = 60
_THIS_MACHINE = ("localhost", "127.0.0.1", "::1")


class QuafuExecutor(Device):
    """Runs Cirq and Qiskit circuits on Quafu, uncompiled, one task a circuit.

    It uses whichever of quafu-sdk and pyquafu is installed. Making one sends
    no request.

    Args:
        backend: The name of a device or simulator on the platform.
        qubits: The physical qubits. In a list, entry ``i`` is the place of
            ``LineQubit(i)`` or of Qiskit's qubit ``i``; a dict places any Cirq
            qubit. By default qubit ``i`` is physical qubit ``i``.
        token: The API token. By default ``QUAFU_API_KEY``, then the account
            that the client has saved.
        shots: Shots a circuit, when the caller names none.
        max_shots: A limit on the shots of one task, below the backend's own.
        max_tasks: The most tasks that this object sends in its lifetime. Tasks
            that it finds in a journal do not count.
        name: The start of each job's name on the website.
        url: The platform's address, if not the client's own.
        timeout: Seconds to wait for the answer to one request.
        poll: Seconds before the first retry or poll. Pauses grow to 30 times
            this.
        max_wait: Seconds to wait while no task finishes.
        verify: Whether to refuse a result if the executed circuit lost gates.
        recover: For a job that an error left in doubt, its name with the id
            that the website shows, or with ``None`` to send it afresh.

    Raises:
        ImportError: If neither client is installed.
        QuafuError: If there is no token.
        ValueError: If an option is out of range.
    """

    # Sending the whole plan at once means waiting in the queue only once.
    batch_size = 100_000

    def __init__(
        self,
        backend: str,
        qubits: Placement | None = None,
        *,
        token: str | None = None,
        shots: int = 1024,
        max_shots: int | None = None,
        max_tasks: int | None = None,
        name: str = "pzne",
        url: str | None = None,
        timeout: float = 120.0,
        poll: float = 2.0,
        max_wait: float = 86_400.0,
        verify: bool = True,
        recover: Mapping[str, str | None] | None = None,
    ) -> None:
        super().__init__()
        self._backend = _text("backend", backend)
        self._name = _text("name", name)
        self._layout = read_layout(qubits)
        check_count("shots", shots or 0, 1)
        check_count("max_shots", max_shots, 1)
        check_count("max_tasks", max_tasks, 0)
        self._shots, self._max_shots = shots, max_shots and int(max_shots)
        self._tasks_left = None if max_tasks is None else int(max_tasks)
        self._poll = _seconds("poll", poll)
        self._max_wait = _seconds("max_wait", max_wait)
        self._verify = verify
        self._recover = {
            job: None if found is None else _text("an id in recover", found)
            for job, found in (recover or {}).items()
        }
        options = (
            backend,
            None if token is None else _text("token", token),
            None if url is None else _address(url),
            _seconds("timeout", timeout),
        )
        quafu = installed_client()
        kind = SdkService if hasattr(quafu, "Client") else PyquafuService
        self._service: Service = kind(quafu, *options)

    def __repr__(self) -> str:
        return f"QuafuExecutor({self._backend!r}, qubits={self._layout})"

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "A QuafuExecutor cannot be pickled or copied, as it holds a token"
            " and counts its tasks. Make a new one where it is needed."
        )

    @cached_property
    def _chip(self) -> Chip:
        """Asks for the backend's description once, and applies max_shots."""
        chip = retried(self._service.describe, self._poll)
        caps = filter(None, (chip.max_shots, self._max_shots))
        if (cap := min(caps, default=None)) is None:
            return chip
        cap -= cap % chip.shot_step
        if cap < chip.min_shots:
            raise ValueError(
                f"max_shots must be at least {chip.min_shots} on {chip.name};"
                f" got {self._max_shots}"
            )
        return replace(chip, max_shots=cap)

    def identity(self) -> str:
        return repr(self)

    def limits(self) -> Limits:
        """Returns the limits on shots, qubits and tasks, for the planner."""
        chip = self._chip
        widths = (chip.size, chip.max_active, len(self._layout or ()))
        return Limits(
            min_shots=chip.min_shots,
            max_shots=chip.max_shots,
            shot_step=chip.shot_step,
            max_circuits=self._tasks_left,
            max_qubits=min(filter(None, widths)),
            queued=True,
            preferred_circuits=_PREFERRED_TASKS,
        )

    def announce(self, circuits: int) -> None:
        """Refuses a plan whose new circuits would pass ``max_tasks``."""
        if self._tasks_left is not None and circuits > self._tasks_left:
            raise QuafuError(
                f"This run needs {circuits} tasks on {self._backend}, but"
                f" max_tasks leaves {self._tasks_left}. None was sent. Raise"
                " max_tasks, or use fewer scale factors or measurement"
                " settings."
            )

    def check(self, circuit: QPROGRAM) -> None:
        """Raises ValueError if ``circuit`` cannot run. Sends no task."""
        self._chip.fit(lower(circuit, self._layout))

    def stream(
        self,
        circuits: Sequence[QPROGRAM],
        shots: Sequence[int | None],
        job_records: JobRecords,
    ) -> Iterator[tuple[int, Samples]]:
        """Checks and sends the circuits not yet sent, and yields results."""
        tasks = [
            self._job_item(position, *pair)
            for position, pair in enumerate(zip(circuits, shots, strict=True))
        ]
        notes = Notes(job_records, len(tasks))
        batch = Submission(
            self._service, self._chip, tasks, notes, self._recover
        )
        self.announce(len(batch.unsent))
        poller = Poller(self._service, notes, self._verify)
        try:
            batch.settle(self._poll)
            admit(self._service, self._chip, batch.unsent, notes.resumed)
            batch.send(self._name, self._poll)
        except QuafuError as error:
            poller.problems.append(str(error))
            if batch.queued():  # The error itself may be hours away.
                log.warning("%s Waiting for the tasks that were sent.", error)
        finally:
            if self._tasks_left is not None:
                self._tasks_left -= batch.spent
        done = 0
        for result in poller.collect(
            batch.queued(), self._poll, self._max_wait
        ):
            done += 1
            yield result
        if poller.problems:
            raise QuafuError(_summary(poller.problems, done, len(tasks)))
        if len(notes.calibrations) > 1:
            warn(
                f"{self._backend} was calibrated anew during this run"
                f" ({', '.join(notes.calibrations)}), so its noise may differ"
                " between the results. Repeat the run to be sure of the value."
            )

    def _job_item(
        self, position: int, circuit: QPROGRAM, shots: int | None
    ) -> JobItem:
        """Compiles one circuit, and checks it and its shots for the chip."""
        check_count("shots", shots, 1)
        shots = int(shots or self._shots)  # JSON takes no NumPy integer
        self._chip.check_shots(shots)
        program = self._chip.fit(lower(circuit, self._layout))
        return JobItem(position, program, shots)


def _summary(problems: list[str], done: int, total: int) -> str:
    """Writes the error message of a batch in which some tasks failed."""
    lines = [f"{done} of {total} circuits have a result.", *problems[:_SHOWN]]
    if len(problems) > _SHOWN:
        lines.append(f"... and {len(problems) - _SHOWN} more.")
    lines.append(
        "With journal=, the same call goes on from here and repeats nothing."
    )
    return "\n".join(lines)


def _text(name: str, value: object) -> str:
    """Checks that an option is a string with something in it."""
    if not isinstance(value, str) or not value.strip():
        raise ValueError(f"{name} must be a string that is not empty")
    return value


def _seconds(name: str, value: object) -> float:
    """Checks that an option is a finite, positive time."""
    if not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
        raise ValueError(
            f"{name} must be a finite time above 0 s; got {value!r}"
        )
    return float(value)


def _address(url: str) -> str:
    """Checks that it is safe to send the token to a URL."""
    parts = urlsplit(_text("url", url))
    is_local = parts.scheme == "http" and parts.hostname in _THIS_MACHINE
    is_secure = is_local or parts.scheme == "https"
    if not is_secure or not parts.hostname or parts.username:
        raise ValueError(
            "url must be https://host, with no login in it, as the token is"
            " sent there. Plain http is only for this machine."
        )
    return url
