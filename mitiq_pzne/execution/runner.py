# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Streams an experiment's tasks through an executor."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    Executor,
    Future,
    as_completed,
    wait,
)
from contextlib import suppress
from functools import partial
from typing import Literal

from mitiq import QPROGRAM
from tqdm import tqdm

from ..data.common import Record
from ..data.samples import Samples
from ..planning.builder import Builder
from ..planning.experiment import Experiment
from .calling import Caller
from .device import AnyDevice, JobRecords
from .journal import Journal
from .kinds import read_result
from .pace import Pace, remedies

Progress = bool | Literal["auto"] | None
_Pending = dict[Future[list[object]], list[int]]

# Circuits with equal shots are batched within a window this long. Past it,
# they keep their order, and so the scales stay interleaved.
_WINDOW = 300
_LEAST_WINDOWS = 6  # where batches follow the scales, so that drift averages
_QUIET_SECONDS = 2.0  # a shorter run shows no bar
_GRACE_SECONDS = 10.0  # for a pool's running calls, after Ctrl-C
_CALLS_PER_WORKER = 2  # one running, and one ready

# A device may round shots up by this much: IBM's twirling makes them a whole
# number of randomizations, of 64 shots or a 32nd of the total each.
_ROUNDING_FACTOR, _ROUNDING_SHOTS = 1.25, 128
_MOST_WASTE = 0.1  # of the budget, in shots that no rounding explains
_WORKERS_A_CORE = 4  # a generous guess, lest a cluster's workers stand idle


class Runner:
    """Runs the tasks that the journal has no result for.

    Circuits are built a batch at a time, so memory does not grow with the
    plan. Each result is saved before it is judged.
    """

    def __init__(
        self,
        caller: Caller,
        journal: Journal,
        pool: Executor | None,
        progress: Progress,
    ) -> None:
        if pool is not None and not hasattr(pool, "submit"):
            raise TypeError(
                "`pool` must be a concurrent.futures.Executor, such as a "
                f"ProcessPoolExecutor, not {type(pool).__name__}."
            )
        if pool is not None and caller.limits.queued:
            raise ValueError(
                "This executor queues its own batches. Leave out `pool`."
            )
        if progress not in ("auto", None, True, False):
            raise ValueError(
                f'`progress` must be "auto", True or False, not {progress!r}.'
            )
        self._caller, self._journal = caller, journal
        self._pool, self._progress = pool, progress
        self._wasted: dict[int, int] = {}  # shots, by task
        self._pace: Pace | None = None

    def keep_first(self, experiment: Experiment, raw: object) -> None:
        """Saves the result of task 0, from the call that opened the run."""
        self._experiment = experiment
        if errors := self._save([0], [raw]):
            raise errors[0]

    def run(self, builder: Builder, experiment: Experiment) -> None:
        done = self._journal.results
        todo = [i for i in range(len(experiment.tasks)) if i not in done]
        if not todo:
            return
        self._builder, self._experiment = builder, experiment
        self._start_timing(len(todo))
        with self._bar(len(experiment.tasks), len(todo)) as self._counter:
            if (device := self._caller.device) is not None:
                self._prepare(device, todo)
            if self._caller.batched is None:
                first = todo.pop(0)
                (circuit,), shots = self._arguments([first])
                self._receive(
                    [first], lambda: [self._caller.discover(circuit, shots)]
                )
            if self._pool is not None:
                self._spread(todo, self._pool)
            elif device is not None:
                self._stream(device, todo)
            else:
                for batch in self._batches(todo):
                    self._receive(
                        batch, partial(self._caller, *self._arguments(batch))
                    )

    def _start_timing(self, circuits: int) -> None:
        if self._caller.limits.queued:
            return  # it states its own cost, and a queue has no pace
        self._pace = self._pace or Pace(
            remedies(
                self._builder.request,
                self._experiment,
                self._caller.looks_batched,
                self._pool is not None,
            )
        )
        # A pool shows its pace only once all its workers have answered.
        workers = _workers(self._pool) if self._pool else 1
        least = min(_CALLS_PER_WORKER * workers, circuits)
        self._pace.start_round(circuits, self._experiment.final, least)

    def _time(self, batch: list[int]) -> None:
        if self._pace is not None:
            self._pace.update(len(batch))

    def _receive(
        self, batch: list[int], call: Callable[[], Sequence[object]]
    ) -> None:
        """Keeps the results of a call, or says on which circuits it failed."""
        try:
            raws = call()
        except Exception as error:
            # An executor written for ZNE may fail only on the circuits that
            # pZNE adds.
            roles = " or ".join(
                sorted({self._experiment.tasks[i].role for i in batch})
            )
            which = "circuit" if len(batch) == 1 else "the batch from circuit"
            error.add_note(
                f"The executor raised this on {which} {batch[0]} ({roles})."
            )
            if isinstance(error, KeyError):
                error.add_note(
                    "pZNE appends gates, and runs the empty circuit, so any"
                    " outcome can be absent. Write counts.get(key, 0) for"
                    " counts[key]."
                )
            raise
        errors = self._save(batch, raws)
        self._counter.update(len(batch))
        if errors:
            raise errors[0]
        self._time(batch)

    def _bar(self, total: int, left: int) -> "tqdm[None]":
        shown = self._progress is True
        if self._progress in ("auto", None):
            shown = "ipykernel" in sys.modules or bool(
                sys.stderr and sys.stderr.isatty()
            )
        return tqdm(
            desc="pZNE",
            total=total,
            initial=total - left,
            unit=" circuits",
            disable=not shown,
            delay=0 if self._progress is True else _QUIET_SECONDS,
            leave=False,
        )

    def _circuits(self, batch: list[int]) -> list[QPROGRAM]:
        """The circuits to send next, unless the run must spend no more."""
        self._journal.check_disk()
        self._check_spending()
        return [self._builder.circuit(self._experiment, i) for i in batch]

    def _arguments(
        self, batch: list[int]
    ) -> tuple[list[QPROGRAM], int | None]:
        return self._circuits(batch), self._experiment.tasks[batch[0]].shots

    def _check_spending(self) -> None:
        """Stops an executor that ignores the shots that it is asked for."""
        if not self._wasted:
            return
        budget = self._builder.request.shots or self._experiment.shots
        if sum(self._wasted.values()) > _MOST_WASTE * budget:
            index = max(self._wasted, key=self._wasted.__getitem__)
            asked = self._experiment.tasks[index].shots or 0
            raise ValueError(
                f"The executor ran circuit {index}"
                f" {asked + self._wasted[index]} times, but was asked for"
                f" {asked} shots, so the run would cost far more than"
                f" {budget}. Make it honour its `shots` keyword, and resume."
                " If it cannot, leave out `shots`: that is a new experiment,"
                " which cannot use this one's journal."
            )

    def _prepare(self, device: AnyDevice, todo: list[int]) -> None:
        """Shows the device one circuit of each shape before any is sent."""
        tasks, job_records = self._experiment.tasks, self._journal.job_records
        shapes = {
            (tasks[i].role, tasks[i].scale, tasks[i].block): i for i in todo
        }
        for index in shapes.values():
            device.check(self._builder.circuit(self._experiment, index))
        unsent = [
            i
            for i in todo
            if i not in job_records or job_records[i].get("state") == "void"
        ]
        device.announce(len(unsent))

    def _batches(self, todo: list[int]) -> Iterator[list[int]]:
        size = self._caller.batch_size
        window = min(_WINDOW, size**2)
        if self._builder.request.shot_list:
            # Shots then differ between the scales.
            scales = len(self._experiment.scale_factors)
            window = min(window, max(scales, len(todo) // _LEAST_WINDOWS))
        for start in range(0, len(todo), window):
            groups: dict[int | None, list[int]] = {}
            for index in todo[start : start + window]:
                shots = self._experiment.tasks[index].shots
                groups.setdefault(shots, []).append(index)
            for group in groups.values():
                yield from (
                    group[i : i + size] for i in range(0, len(group), size)
                )

    def _stream(self, device: AnyDevice, todo: list[int]) -> None:
        for start in range(0, len(todo), device.batch_size):
            batch = todo[start : start + device.batch_size]
            shots = [self._experiment.tasks[i].shots for i in batch]
            job_records = _JournalJobRecords(self._journal, batch)
            errors = []
            for position, raw in device.stream(
                self._circuits(batch), shots, job_records
            ):
                errors += self._save([batch[position]], [raw])
                self._counter.update()
            if errors:
                raise errors[0]
            self._time(batch)

    def _spread(self, todo: list[int], pool: Executor) -> None:
        workers = _workers(pool)
        pending: _Pending = {}

        def collect() -> None:
            for future in wait(pending, return_when=FIRST_COMPLETED).done:
                self._receive(pending[future], future.result)
                del pending[future]

        try:
            for batch in self._batches(todo):
                call = pool.submit(
                    self._caller, *self._arguments(batch), batch[0]
                )
                pending[call] = batch
                if len(pending) >= _CALLS_PER_WORKER * workers:
                    collect()
            while pending:
                collect()
        except BaseException as error:
            is_interrupt = not isinstance(error, Exception)
            self._drain(pending, _GRACE_SECONDS if is_interrupt else None)
            raise

    def _drain(self, pending: _Pending, seconds: float | None) -> None:
        """Keeps the results of calls that have begun, as they are paid for.

        A second Ctrl-C ends the wait.
        """
        begun = [future for future in pending if not future.cancel()]
        with suppress(TimeoutError):
            for future in as_completed(begun, seconds):
                if not future.cancelled() and future.exception() is None:
                    self._save(pending[future], future.result())

    def _save(
        self, batch: list[int], raws: Sequence[object]
    ) -> list[ValueError]:
        """Saves every result, and returns the complaints about bad ones."""
        try:
            errors = list(map(self._save_one, batch, raws))
        except KeyboardInterrupt:
            for index, raw in zip(batch, raws):
                self._save_one(index, raw)
            raise
        return [error for error in errors if error is not None]

    def _save_one(self, index: int, raw: object) -> ValueError | None:
        if index in self._journal.results:
            return None
        try:
            result = read_result(raw, self._experiment, index)
        except ValueError as error:
            self._journal.add_rejected(index, raw)
            return error
        self._journal.add_result(index, result)
        asked = self._experiment.tasks[index].shots
        if (
            isinstance(result, Samples)
            and asked is not None
            and result.shots > _ROUNDING_FACTOR * asked + _ROUNDING_SHOTS
        ):
            self._wasted[index] = result.shots - asked
        return None


def _workers(pool: Executor) -> int:
    # Dask's pool does not say how many it has.
    guess = _WORKERS_A_CORE * (os.cpu_count() or 1)
    return getattr(pool, "_max_workers", None) or guess


class _JournalJobRecords(JobRecords):
    def __init__(self, journal: Journal, batch: list[int]) -> None:
        self._journal, self._batch = journal, batch

    def get(self, position: int) -> Record | None:
        return self._journal.job_records.get(self._batch[position])

    def put(self, position: int, note: Record) -> None:
        self.put_all({position: note})

    def put_all(self, notes: dict[int, Record]) -> None:
        self._journal.add_job_records(
            {self._batch[p]: note for p, note in notes.items()}
        )
