# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Calls any kind of executor in the same way."""

import copy
import inspect
import re
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

from mitiq import QPROGRAM, Executor

from ..data.limits import Limits
from .containers import Unusable, split, unwrap
from .counts import COUNTS
from .device import AnyDevice, JobRecords
from .kinds import KINDS, kind_of
from .numbers import FLOAT
from .qiskit_estimator import Estimator, EstimatorExecutor, is_estimator
from .results import AnyKind
from .wrapped import MITIQ_BATCH, device_of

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
        batched: Whether it takes a list of circuits; ``None`` until that is
            known.
        promised: The kind of result that its annotation names. Only a hint
            of what to try first.
    """

    def __init__(self, executor: ExecutorLike | AnyDevice) -> None:
        self.executor = executor
        self.device = device_of(executor)
        self.batched: bool | None = None
        self.promised: AnyKind | None = None
        self.takes_shots = True
        self._plural = self._is_annotated = self._may_be_serial = False
        if self.device is not None:
            self.batched = True
            self.promised = COUNTS if self.device.returns_counts else FLOAT
        elif is_estimator(executor):
            self.batched, self.promised = True, FLOAT
        elif isinstance(executor, Executor):
            self.batched = executor.can_batch
        elif callable(executor):
            self._inspect(executor)
        else:
            raise _not_an_executor(executor)

    def _inspect(self, function: Callable[..., object]) -> None:
        try:
            signature = inspect.signature(function)
        except (TypeError, ValueError):
            return
        parameters = list(signature.parameters.values())
        self.takes_shots = any(
            p.name == "shots" or p.kind is p.VAR_KEYWORD for p in parameters
        )
        annotation = signature.return_annotation
        if annotation is signature.empty:
            name = parameters[0].name if parameters else ""
            self._plural = name == "batch" or name.endswith(("s", "_list"))
            return
        self._is_annotated = True
        text = (
            getattr(annotation, "__name__", "")
            if type(annotation) is type
            else annotation
        )
        self._plural = bool(_SEQUENCE.match(str(text)))
        found = (k for k in KINDS if re.search(k.annotation, str(text)))
        self.promised = next(found, None)

    @property
    def looks_batched(self) -> bool:
        return self._plural if self.batched is None else self.batched

    @property
    def limits(self) -> Limits:
        if self.device is not None:
            return self.device.limits()
        return Limits()

    @property
    def batch_size(self) -> int:
        if self.device is not None:
            return self.device.batch_size
        return MITIQ_BATCH if self.batched else 1

    def discover(self, circuit: QPROGRAM, shots: int | None) -> object:
        """Runs one circuit, and learns whether the executor is batched."""
        if self.batched is not None:
            return self([circuit], shots)[0]
        outcomes: dict[bool, object] = {}  # by whether it was given a list
        for batched in (self._plural, not self._plural):
            try:
                (raw,) = self._call([circuit], shots, batched)
            except Exception as error:
                outcomes[batched] = error
                continue
            outcomes[batched] = result = unwrap(raw)
            # A batched executor may take a lone circuit for a list of its
            # gates, or answer it with a list of one.
            is_list = isinstance(raw, Sequence | Iterator) and not kind_of(raw)
            is_trusted = batched or (self._is_annotated and not self._plural)
            if not is_list or (is_trusted and kind_of(result)):
                self.batched = batched
                self._may_be_serial = bool(kind_of(outcomes.get(False)))
                return result
        lone, first = outcomes[False], outcomes[self._plural]
        if kind_of(lone):  # it returns [value], and takes no list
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
        """Runs circuits with equal shots.

        ``tag`` marks a call on a pool. It differs between calls, since Dask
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
        """What the executor returns for each circuit, still wrapped."""
        executor = self.executor
        options = {} if shots is None else {"shots": shots}
        if self.device is not None:
            each = [shots] * len(circuits)
            done = dict(self.device.stream(circuits, each, JobRecords()))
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
            assert callable(executor)  # an Estimator is a device by now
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


def _not_an_executor(executor: object) -> TypeError:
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
