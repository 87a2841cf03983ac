# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Defines a device: an executor that states its limits and can be resumed.

The ready-made executors in ``backends`` subclass ``Device``, and only
``stream`` is required of them. The loop and the runner call the rest.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Generic, TypeVar, overload

import cirq
import numpy as np
from mitiq import QPROGRAM, MeasurementResult

from ..circuits.frontend import Native
from ..data.common import MAX_SHOTS_EACH, Record, check_count
from ..data.limits import Limits
from ..data.samples import Samples
from ..planning.experiment import Experiment
from ..planning.request import Request

_Result = TypeVar("_Result")


class JobRecords:
    """Where the circuits of one batch are in a queue, by their position.

    A record is a small JSON object, such as a job's id. With a journal it is
    on disk when ``put_all`` returns, and the resumed run finds it with
    ``get``. One whose "state" is "void" is of a task that must be sent again.

    Args:
        records: Those of an earlier run.
        save: Is given the records that change.
    """

    def __init__(
        self,
        records: dict[int, Record] | None = None,
        save: Callable[[dict[int, Record]], None] | None = None,
    ) -> None:
        self._records, self._save = records or {}, save

    def get(self, position: int) -> Record | None:
        """Returns the latest record of a circuit, if it has one."""
        return self._records.get(position)

    def put_all(self, records: dict[int, Record]) -> None:
        """Replaces the records of several circuits at once, as for one job."""
        self._records.update(records)
        if self._save is not None:
            self._save(records)


def is_unsent(record: Record | None) -> bool:
    """Tells from a circuit's job record whether it has still to be sent."""
    return record is None or record.get("state") == "void"


class BaseDevice(ABC, Generic[_Result]):
    """An executor that streams its results, and whose runs can be resumed.

    Attributes:
        batch_size: The most circuits in one call of ``stream``.
        returns_counts: Whether a result is a circuit's shots. Otherwise it is
            the value of an observable that the device measures itself.
    """

    batch_size = 100
    returns_counts = True

    def limits(self) -> Limits:
        """Returns what the device accepts now."""
        return Limits()

    def identity(self) -> str | None:
        """Names the hardware, so that a journal cannot mix two devices."""
        return None

    def options(self) -> Record | None:
        """Returns the options that change its results, for a journal to keep.

        The key "shots" is for the shots of a call that names none.
        """
        return None

    def settings(self, circuit: Callable[[], QPROGRAM]) -> object:
        """Returns a simulator's noise and options, for a journal to hash.

        Args:
            circuit: Builds the experiment's circuit, for noise that can be
                known only by what it does to one.
        """
        return None

    def take_request(self, request: Request) -> Request:
        """Returns what is left to plan for, once the device does its part."""
        return request

    def fit_round(
        self, request: Request, experiment: Experiment, start: int
    ) -> Experiment:
        """Fits the shots of a new round, from task ``start``, to its costs."""
        return experiment

    def announce(self, circuits: int) -> None:
        """Hears how many new circuits a plan needs, before any is sent."""

    def check(self, circuit: Native) -> None:
        """Raises if the device cannot run ``circuit``. Sends nothing."""

    @abstractmethod
    def stream(
        self,
        circuits: Sequence[Native],
        shots: Sequence[int | None],
        job_records: JobRecords,
    ) -> Iterator[tuple[int, _Result]]:
        """Runs the circuits, submitting them in the order given.

        Args:
            circuits: Circuits with final measurements.
            shots: Shots for each circuit; ``None`` is the device's own number.
            job_records: Where to note queued tasks, and to find those of a run
                that was interrupted.

        Yields:
            The position of a circuit and its result, as each arrives. Columns
            follow the sorted measured qubits in Cirq, and the measured
            classical bits in ascending order in Qiskit.
        """


AnyDevice = BaseDevice[Any]


class Device(BaseDevice[Samples]):
    """A device that returns shots. It is a batched Mitiq executor too."""

    def __init__(self) -> None:
        # Mitiq reads the return type from here to batch and to parse results.
        self.__annotations__ = {"return": list[MeasurementResult]}

    @overload
    def __call__(
        self,
        circuits: list[QPROGRAM] | tuple[QPROGRAM, ...],
        shots: int | None = None,
    ) -> list[MeasurementResult]: ...

    @overload
    def __call__(
        self, circuits: QPROGRAM, shots: int | None = None
    ) -> MeasurementResult: ...

    def __call__(
        self,
        circuits: QPROGRAM | list[QPROGRAM] | tuple[QPROGRAM, ...],
        shots: int | None = None,
    ) -> MeasurementResult | list[MeasurementResult]:
        """Runs one circuit or a list, and returns as many results."""
        if not isinstance(circuits, list | tuple):
            return self([circuits], shots)[0]
        check_count("shots", shots, 1, MAX_SHOTS_EACH)
        self.announce(len(circuits))
        done = dict(
            self.stream(circuits, [shots] * len(circuits), JobRecords())
        )
        return [
            to_measurement_result(done[i], circuit)
            for i, circuit in enumerate(circuits)
        ]


def to_measurement_result(
    samples: Samples, circuit: QPROGRAM
) -> MeasurementResult:
    """Converts a circuit's shots to the form that Mitiq reads."""
    rows = np.repeat(samples.bits, samples.counts, axis=0)
    return MeasurementResult(rows.tolist(), _measured_indices(circuit))


def _measured_indices(circuit: Native) -> tuple[int, ...]:
    """Returns the index by which Mitiq's observables know each column."""
    if isinstance(circuit, cirq.AbstractCircuit):
        operations = filter(cirq.is_measurement, circuit.all_operations())
        measured = {qubit for op in operations for qubit in op.qubits}
        qubits = sorted(circuit.all_qubits())
        return tuple(i for i, qubit in enumerate(qubits) if qubit in measured)
    from ..circuits.qiskit_composites import measured_qubits

    return tuple(measured_qubits(circuit).values())
