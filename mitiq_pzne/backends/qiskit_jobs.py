# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Sends, notes and collects the jobs of a Qiskit primitive.

``QiskitExecutor`` and the Estimator's device share all of this. They add only
what one circuit costs, how a job is started, and how its results are read.
"""

import logging
import re
import traceback
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from http import HTTPStatus
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from ..data.common import Record
from ..data.limits import IBM_SHOTS_A_JOB, Cost
from ..execution.device import BaseDevice, JobRecords, is_unsent
from .qiskit_options import changed_options
from .qiskit_target import Lowering, check_fits

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.primitives import BasePrimitiveJob, PubResult
    from qiskit.providers import BackendV2
    from qiskit_ibm_runtime import QiskitRuntimeService

_Result = TypeVar("_Result")
# A job, and for each position in the batch its place in that job.
_SentJob = tuple["BasePrimitiveJob", dict[int, int]]

# Notices are logged as warnings, since Python shows nothing lower unless
# logging is set up.
log = logging.getLogger("mitiq_pzne.qiskit")

# IBM takes a payload of 300 MB, 5 million two-qubit gates, and 26.8 million
# control instructions on one qubit. An operation is under 100 bytes, and a
# gate a few control instructions, so this many keep within all three.
_OPERATIONS_A_JOB = 3_000_000
# Errors of IBM's client that come before a job exists. They go by name, since
# other samplers must work without that client.
_REFUSALS = {"IBMInputValueError", "IBMNotAuthorizedError", "TranspilerError"}
# The client's modules that build a job, before anything is sent.
_PREPARING = re.compile(r"qiskit_ibm_runtime\..*\b(prepare|params_converters)")
_CUT_OFF = (
    "A job's submission was cut off before its id was known, so it may be in"
    " the queue. Cancel it on the platform if so."
)


class Load(NamedTuple):
    """What one circuit adds to a job.

    Attributes:
        asked: The shots to ask for; ``None`` is the sampler's default.
        shots: The shots that will be run.
        operations: Its gates, barriers and measurements.
        calibration: The shots that its job runs once, beside its circuits.
    """

    asked: int | None
    shots: int
    operations: int
    calibration: int = 0


def job_shots(loads: Sequence[Load]) -> int:
    """Counts all the shots of a job that holds these circuits."""
    return sum(load.shots for load in loads) + loads[0].calibration


def pack(
    loads: Mapping[int, Load], job_size: int | None
) -> list[Sequence[int]]:
    """Fills jobs with circuits, in order, up to IBM's limits.

    IBM refuses a job whose circuits differ in their shots, so each
    number of shots has its own jobs.

    Args:
        loads: The circuits to send, by position.
        job_size: The user's limit on the circuits in one job.

    Returns:
        The positions in each job.
    """
    jobs: list[Sequence[int]] = []
    for asked in dict.fromkeys(load.asked for load in loads.values()):
        job: list[int] = []
        operations = 0
        for position, load in loads.items():
            if load.asked != asked:
                continue
            shots = (len(job) + 1) * load.shots + load.calibration
            is_long = operations + load.operations > _OPERATIONS_A_JOB
            if job and (
                len(job) == job_size or shots > IBM_SHOTS_A_JOB or is_long
            ):
                jobs.append(job)
                job, operations = [], 0
            job.append(position)
            operations += load.operations
        jobs.append(job)
    return jobs


class PrimitiveDevice(BaseDevice[_Result]):
    """Runs circuits on a sampler or an estimator, and pays for none twice.

    Args:
        primitive: The sampler or the estimator.
        backend: Whose gates and couplings to respect; by default its own.
        circuits_per_job, resubmit: As for ``QiskitExecutor``.

    Attributes:
        public_name: The class that takes ``resubmit`` from the user.
    """

    # A queue is waited for once, and the cost stated once, if the whole plan
    # is one batch.
    batch_size = 100_000
    public_name: str

    def __init__(
        self,
        primitive: object,
        backend: "BackendV2 | None",
        circuits_per_job: int | None,
        resubmit: bool,
    ) -> None:
        super().__init__()
        if backend is None:
            backend = getattr(primitive, "backend", None)
            if backend is not None and not hasattr(backend, "target"):
                backend = backend()  # IBM's primitives have a method
        self._primitive, self._backend = primitive, backend
        self._name = getattr(backend, "name", type(primitive).__name__)
        self._job_size, self._resubmit = circuits_per_job, resubmit
        self._lowering = None if backend is None else Lowering(backend)
        # Only a cloud backend keeps its jobs when this process ends.
        self._service: QiskitRuntimeService | None = getattr(
            backend, "service", None
        )

    @abstractmethod
    def _named_shots(self) -> int | None:
        """Returns the shots that the user set outside the call, if any."""

    @abstractmethod
    def _load(self, circuit: "QuantumCircuit", shots: int | None) -> Load:
        """Returns what a circuit with these planned shots adds to a job."""

    @abstractmethod
    def _start(
        self, circuits: list["QuantumCircuit"], asked: int | None
    ) -> "BasePrimitiveJob":
        """Starts one job, with the ``asked`` of its circuits' loads."""

    @abstractmethod
    def _read(
        self,
        result: "PubResult",
        circuit: "QuantumCircuit",
        load: Load,
        job: "BasePrimitiveJob",
    ) -> _Result:
        """Reads one circuit's part of a job's result."""

    def __repr__(self) -> str:
        return f"{self.public_name}({self._name})"

    def identity(self) -> str:
        """See ``BaseDevice.identity``."""
        return repr(self)

    def options(self) -> Record:
        """See ``BaseDevice.options``."""
        shots = self._named_shots()
        changed = changed_options(self._primitive, self._backend)
        return changed | ({"shots": shots} if shots else {})

    def check(self, circuit: "QuantumCircuit") -> None:
        """Raises if the backend cannot run ``circuit``. Sends nothing."""
        self._lower([circuit])

    def stream(
        self,
        circuits: Sequence["QuantumCircuit"],
        shots: Sequence[int | None],
        job_records: JobRecords,
    ) -> Iterator[tuple[int, _Result]]:
        """Checks and sends the circuits not yet sent, and yields results.

        An error is raised only once the other jobs are collected.
        """
        lowered = self._lower(circuits)
        loads = list(map(self._load, lowered, shots))
        sent, unsent, failures = self._reattach(len(circuits), job_records)
        jobs = pack({i: loads[i] for i in unsent}, self._job_size)
        self._state_cost([[loads[i] for i in job] for job in jobs])
        try:
            for positions in jobs:
                asked = loads[positions[0]].asked
                sent.append(
                    self._submit(lowered, positions, asked, job_records)
                )
        except Exception as error:
            failures.append(error)
            if sent:  # The error itself may be hours away.
                log.warning(
                    "A submission failed (%s). Waiting for the jobs that were"
                    " sent.",
                    type(error).__name__,
                )
        for job, places in sent:
            try:
                result = job.result()
                found = [
                    (i, self._read(result[place], circuits[i], loads[i], job))
                    for i, place in places.items()
                ]
            except Exception as error:  # the other jobs are paid for too
                failures.append(error)
            else:
                yield from found
        if failures:
            for other in failures[1:]:
                failures[0].add_note(f"Also: {other}")
            raise failures[0]

    def _lower(
        self, circuits: Sequence["QuantumCircuit"]
    ) -> Sequence["QuantumCircuit"]:
        """Translates circuits to the backend's gates, or refuses them."""
        if self._lowering is None:
            return circuits
        lowered = self._lowering(circuits)
        check_fits(lowered, self._backend)
        return lowered

    def _state_cost(self, jobs: Sequence[Sequence[Load]]) -> None:
        """Logs the circuits, shots and time of jobs that are to be sent."""
        if jobs and self._backend is not None:
            shots = sum(map(job_shots, jobs))
            cost = Cost(sum(map(len, jobs)), shots, len(jobs))
            log.warning("This round sends to %s: %s.", self._name, cost)

    def _submit(
        self,
        circuits: Sequence["QuantumCircuit"],
        positions: Sequence[int],
        shots: int | None,
        job_records: JobRecords,
    ) -> _SentJob:
        """Sends one job. Until its id is known, its records hold ``None``."""
        if self._service is None:
            job_records = JobRecords()  # There is nothing to find again later.
        places = {position: index for index, position in enumerate(positions)}
        job_records.put_all({p: {"job": None} for p in positions})
        try:
            job = self._start([circuits[i] for i in positions], shots)
        except BaseException as error:
            if is_refusal(error):
                job_records.put_all({p: {"state": "void"} for p in positions})
            raise
        if self._service is not None:
            name = job.job_id()
            job_records.put_all(
                {p: {"job": name, "index": i} for p, i in places.items()}
            )
        return job, places

    def _reattach(
        self, count: int, job_records: JobRecords
    ) -> tuple[list[_SentJob], list[int], list[Exception]]:
        """Finds the jobs of an earlier run.

        Returns:
            The jobs that have, or will have, results; the positions that are
            to be sent; and an error for each job that is neither.
        """
        if self._service is None:
            return [], list(range(count)), []
        sent, unsent, failures = [], [], []
        by_job: dict[str | None, dict[int, int]] = {}
        for position in range(count):
            note = job_records.get(position)
            if note is None or is_unsent(note):
                unsent.append(position)
            else:
                places = by_job.setdefault(note["job"], {})
                places[position] = note.get("index", 0)
        for name, places in by_job.items():
            try:
                found = _find_job(self._service, name)
            except Exception as error:  # It may be there, so is not resent.
                failures.append(error)
                continue
            if not isinstance(found, str):
                sent.append((found, places))
            elif self._resubmit:
                unsent += places
            else:
                failures.append(
                    RuntimeError(
                        f"{found} To send its circuits again, repeat the call"
                        f" with {self.public_name}(..., resubmit=True), from"
                        " mitiq_pzne.backends."
                    )
                )
        return sent, sorted(unsent), failures


def _find_job(
    service: "QiskitRuntimeService", name: str | None
) -> "BasePrimitiveJob | str":
    """Returns a job, or a sentence that says why it will give no results."""
    if name is None:
        return _CUT_OFF
    try:
        job = service.job(name)
    except Exception as error:
        if type(error).__name__ != "RuntimeJobNotFound":
            raise
        return (
            f"The job {name} was not found: it was deleted, or belongs to"
            " another account."
        )
    if (status := job.status()) in ("ERROR", "CANCELLED"):
        return f"The job {name} ended as {status}."
    return job


def is_refusal(error: BaseException) -> bool:
    """Tells whether a submission that raised this has surely made no job."""
    if any(kind.__name__ in _REFUSALS for kind in type(error).__mro__):
        return True
    for frame, _ in traceback.walk_tb(error.__traceback__):
        if _PREPARING.match(frame.f_globals.get("__name__", "")):
            return True
    # The client passes on the server's status only in its message.
    if found := re.search(r"\b(4\d\d) Client Error", str(error)):
        return int(found[1]) != HTTPStatus.REQUEST_TIMEOUT
    return "The session is closed" in str(error)
