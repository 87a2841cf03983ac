# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Calls any kind of executor in the same way.

An executor may be a function of one circuit or of a list, a Mitiq
``Executor``, or a device. ``detection`` and ``runner`` see only a ``Caller``.
"""

import copy
import inspect
import re
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

from mitiq import QPROGRAM, Executor

from ..data.limits import Limits
from .containers import Unusable, split, unwrap
from .counts import Counts
from .device import (
    AnyDevice,
    BaseDevice,
    Device,
    JobRecords,
    to_measurement_result,
)
from .kinds import KINDS, kind_of
from .numbers import Floats
from .qiskit_estimator import Estimator, EstimatorExecutor, is_estimator
from .results import Kind

_MITIQ_BATCH = 75  # the default `max_batch_size` of mitiq.Executor
# Matches the return annotation of an executor that gives a list of results.
_SEQUENCE = re.compile(
    r"(\w+\.)*(list|List|Sequence|Iterable)\b|(\w+\.)*[Tt]uple\[([^,]*|.*\.\.\.)\]$"
)

# Takes a circuit or a list, and perhaps `shots`. See `kinds` for its results.
ExecutorLike: TypeAlias = (
    Executor | Callable[..., object] | Estimator | EstimatorExecutor
)


class Caller:
    """An executor, and what is known about it. It can be sent to a worker.

    Attributes:
        executor: The user's.
        device: The device that it is, or that it only passes circuits to.
        batched: Whether it takes a list of circuits; ``None`` until that is
            known.
        promised: The kind of result that its annotation names. This is only a
            hint of what to try first.
        takes_shots: Whether it has a ``shots`` keyword.

    Raises:
        TypeError: If the object is no executor.
    """

    def __init__(self, executor: ExecutorLike | AnyDevice) -> None:
        self.executor = executor
        self.device = _device_of(executor)
        self.batched: bool | None = None
        self.promised: Kind | None = None
        self.takes_shots = True
        self._hints_at_list = self._is_annotated = self._may_be_serial = False
        if self.device is not None:
            self.batched = True
            self.promised = Counts if self.device.returns_counts else Floats
        elif is_estimator(executor):
            self.batched, self.promised = True, Floats
        elif isinstance(executor, Executor):
            self.batched = executor.can_batch
        elif callable(executor):
            self._read_signature(executor)
        else:
            raise _not_an_executor(executor)

    def _read_signature(self, function: Callable[..., object]) -> None:
        """Takes hints from a function's parameters and return annotation."""
        try:
            signature = inspect.signature(function)
        except (TypeError, ValueError):
            return
        parameters = list(signature.parameters.values())
        self.takes_shots = any(
            p.name == "shots" or p.kind is p.VAR_KEYWORD for p in parameters
        )
        annotation = signature.return_annotation
        name = parameters[0].name if parameters else ""
        self._hints_at_list = name.endswith(("s", "_list")) or name == "batch"
        if annotation is signature.empty:
            return
        self._is_annotated = True
        is_class = type(annotation) is type
        text = annotation.__name__ if is_class else str(annotation)
        if "ndarray" not in text or _SEQUENCE.match(text):
            # An array alone may be one result, or one for each circuit.
            self._hints_at_list = bool(_SEQUENCE.match(text))
        found = (kind for kind in KINDS if re.search(kind.annotation, text))
        self.promised = next(found, None)

    @property
    def looks_batched(self) -> bool:
        """Whether it takes a list, as far as is known or hinted."""
        return self._hints_at_list if self.batched is None else self.batched

    @property
    def wrapper(self) -> Executor | None:
        """The Mitiq executor around the device, if there is one."""
        is_wrapped = self.device and isinstance(self.executor, Executor)
        return self.executor if is_wrapped else None

    @property
    def limits(self) -> Limits:
        """What the executor accepts now."""
        return Limits() if self.device is None else self.device.limits()

    @property
    def batch_size(self) -> int:
        """The most circuits to give it in one call."""
        if self.device is None:
            return _MITIQ_BATCH if self.batched else 1
        if self.wrapper and self.wrapper._max_batch_size != _MITIQ_BATCH:
            return int(
                min(self.device.batch_size, self.wrapper._max_batch_size)
            )
        return self.device.batch_size

    def stream(
        self,
        circuits: Sequence[QPROGRAM],
        shots: Sequence[int | None],
        job_records: JobRecords,
    ) -> Iterator[tuple[int, object]]:
        """Runs ``BaseDevice.stream``, and keeps a wrapper's history."""
        assert self.device is not None
        if wrapper := self.wrapper:
            wrapper._calls_to_executor += 1
        for i, result in self.device.stream(circuits, shots, job_records):
            yield i, result  # This comes first, so that the result is saved.
            if wrapper:
                wrapper.executed_circuits.append(circuits[i])
                wrapper.quantum_results.append(
                    to_measurement_result(result, circuits[i])
                )

    def discover(self, circuit: QPROGRAM, shots: int | None) -> object:
        """Runs one circuit, and learns whether the executor is batched.

        Returns:
            The circuit's result, unwrapped.
        """
        if self.batched is not None:
            return self([circuit], shots)[0]
        hint = self._hints_at_list
        outcomes: dict[bool, object] = {}  # by whether it was given a list
        for batched in (hint, not hint):
            try:
                (raw,) = self._call([circuit], shots, batched)
            except Exception as error:
                outcomes[batched] = error
                continue
            outcomes[batched] = result = unwrap(raw)
            # A batched executor may take a lone circuit for a list of its
            # gates, or answer it with a list of one.
            is_list = isinstance(raw, Sequence | Iterator) and not kind_of(raw)
            is_trusted = batched or (self._is_annotated and not hint)
            if not is_list or (is_trusted and kind_of(result)):
                self.batched = batched
                self._may_be_serial = bool(kind_of(outcomes.get(False)))
                return result
        lone, first = outcomes[False], outcomes[hint]
        if kind_of(lone):  # It returns [value], and takes no list.
            self.batched = False
            return lone
        if isinstance(first, Exception):
            raise first
        return first

    def __call__(
        self,
        circuits: Sequence[QPROGRAM],
        shots: int | None,
        tag: int | None = None,
    ) -> list[object]:
        """Runs circuits with equal shots, and unwraps the result of each.

        Args:
            circuits: At most ``batch_size`` of them.
            shots: For each circuit; ``None`` leaves them to the executor.
            tag: Marks a call on a pool. It differs between calls, since Dask
                would run equal ones only once.
        """
        batched = bool(self.batched)
        if batched and self._may_be_serial and len(circuits) > 1:
            # It answered both a circuit and a list of one. Only a longer list
            # shows whether it is batched.
            try:
                raws = self._call(circuits, shots, True, tag)
            except Exception:
                raws = self._call(circuits, shots, False, tag)
                self.batched = False
            self._may_be_serial = False
        else:
            raws = self._call(circuits, shots, batched, tag)
        return list(map(unwrap, raws))

    def _call(
        self,
        circuits: Sequence[QPROGRAM],
        shots: int | None,
        batched: bool,
        tag: int | None = None,
    ) -> list[object]:
        """Returns what the executor gives for each circuit, still wrapped."""
        executor = self.executor
        options = {} if shots is None else {"shots": shots}
        if self.device is not None:
            each = [shots] * len(circuits)
            done = dict(self.stream(circuits, each, JobRecords()))
            return [done[i] for i in range(len(circuits))]
        results: object
        if isinstance(executor, Executor):
            if tag is not None:
                # It finds its results in its history, which threads would mix
                # up.
                executor = copy.copy(executor)
                state = vars(executor)
                state.update(
                    {k: [] for k, v in state.items() if isinstance(v, list)}
                )
            results = executor.run(list(circuits), **options)
        else:
            assert callable(executor)  # An Estimator is a device by now.
            if not batched:
                return [executor(circuit, **options) for circuit in circuits]
            results = executor(list(circuits), **options)
        # Qiskit's `get_counts` gives no list for a list of one circuit.
        if len(circuits) == 1:
            lone = unwrap(results)
            is_list = isinstance(results, Sequence)
            if kind_of(lone) or (isinstance(lone, Unusable) and not is_list):
                return [lone]
        by_circuit = split(results)
        if len(by_circuit) != len(circuits):
            raise ValueError(
                f"The executor returned {len(by_circuit)} results for"
                f" {len(circuits)} circuits. A batched executor must return"
                " one for each."
            )
        return by_circuit


def _device_of(executor: object) -> AnyDevice | None:
    """Returns the device that an executor is, or only passes circuits to."""
    if isinstance(executor, BaseDevice):
        return executor
    if not isinstance(executor, Executor):
        return None
    # A subclass may change the results, as does Mitiq's readout mitigation by
    # replacing a method. Those must not be gone around.
    if type(executor) is not Executor or "_post_run" in vars(executor):
        return None
    inner = executor._executor  # Mitiq has no public name for it.
    return inner if isinstance(inner, Device) else None


def _not_an_executor(executor: object) -> TypeError:
    """Builds the refusal of an object, with what to pass in its place."""
    names = " ".join(kind.__name__ for kind in type(executor).__mro__)
    advice = ""
    if "EstimatorV1" in names:
        advice = " Use its EstimatorV2."
    elif "SamplerV2" in names:
        advice = " Pass mitiq_pzne.backends.QiskitExecutor(sampler)."
    elif "BackendV2" in names:
        advice = " Pass QiskitExecutor(SamplerV2(backend))."
    elif "Sampler" in names.split():
        advice = " Pass a function that returns the result of its `run`."
    return TypeError(
        "`executor` must be a function of a circuit, a mitiq.Executor or an"
        f" EstimatorV2, not {type(executor).__name__}.{advice}"
    )
