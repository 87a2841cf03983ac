# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Finds the device inside ``mitiq.Executor(device)``."""

from collections.abc import Callable, Iterator, Sequence

from mitiq import QPROGRAM, Executor

from ..data.common import Record
from ..data.limits import Limits
from ..data.samples import Samples
from .device import (
    AnyDevice,
    BaseDevice,
    Device,
    JobRecords,
    to_measurement_result,
)

MITIQ_BATCH = 75  # the default `max_batch_size` of mitiq.Executor


def device_of(executor: object) -> AnyDevice | None:
    """The device that an executor is, or that it only passes circuits to."""
    if isinstance(executor, BaseDevice):
        return executor
    if not isinstance(executor, Executor):
        return None
    # A subclass may change the results, as does Mitiq's readout mitigation by
    # replacing a method. Those must not be gone around.
    if type(executor) is not Executor or "_post_run" in vars(executor):
        return None
    inner = executor._executor  # Mitiq has no public name for it
    return (
        WrappedDevice(inner, executor) if isinstance(inner, Device) else None
    )


class WrappedDevice(Device):
    """Runs as the device does, and keeps the Mitiq executor's history."""

    def __init__(self, device: Device, wrapper: Executor) -> None:
        super().__init__()
        self._device, self._wrapper = device, wrapper
        self.batch_size = device.batch_size
        if wrapper._max_batch_size != MITIQ_BATCH:  # the user chose it
            self.batch_size = min(self.batch_size, wrapper._max_batch_size)

    def limits(self) -> Limits:
        return self._device.limits()

    def identity(self) -> str | None:
        return self._device.identity()

    def options(self) -> Record | None:
        return self._device.options()

    def settings(self, circuit: Callable[[], QPROGRAM]) -> object:
        return self._device.settings(circuit)

    def announce(self, circuits: int) -> None:
        self._device.announce(circuits)

    def check(self, circuit: QPROGRAM) -> None:
        self._device.check(circuit)

    def stream(
        self,
        circuits: Sequence[QPROGRAM],
        shots: Sequence[int | None],
        job_records: JobRecords,
    ) -> Iterator[tuple[int, Samples]]:
        wrapper = self._wrapper
        wrapper._calls_to_executor += 1
        for position, samples in self._device.stream(
            circuits, shots, job_records
        ):
            yield position, samples  # first, so that it is saved
            circuit = circuits[position]
            result = to_measurement_result(samples, circuit)
            wrapper.executed_circuits.append(circuit)
            wrapper.quantum_results.append(result)
