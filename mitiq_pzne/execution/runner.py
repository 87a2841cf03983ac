# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Sends the circuits of a round to the executor, and saves each result.

The loop in ``mitigation.py`` calls ``Runner.run`` once for each round. Tasks
are known here by their index in the experiment.
"""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    Executor,
    Future,
    as_completed,
    wait,
)
from contextlib import suppress
from functools import partial

from mitiq import QPROGRAM

from ..data.common import Record
from ..data.samples import Samples
from ..planning.builder import Builder
from ..planning.experiment import Experiment
from .calling import Caller
from .device import AnyDevice, JobRecords, is_unsent
from .journal import Journal
from .kinds import kind_for, read_result
from .pace import Pace, Progress, remedies

_Pending = dict[Future[list[object]], list[int]]

# Circuits with equal shots are batched within a window this long. Past it,
# they keep their order, and so the scales stay interleaved.
_WINDOW = 300
_MIN_WINDOWS = 6  # where batches follow the scales, so that drift averages
_GRACE_SECONDS = 10.0  # for a pool's running calls, after Ctrl-C
_CALLS_PER_WORKER = 2  # one running, and one ready

# A device may round shots up by this much: IBM's twirling makes them a whole
# number of randomizations, of 64 shots or a 32nd of the total each.
_ROUNDING_FACTOR, _ROUNDING_SHOTS = 1.25, 128
_MAX_WASTE = 0.1  # of the budget, in shots that no rounding explains
_WORKERS_A_CORE = 4  # a generous guess, lest a cluster's workers stand idle


class Runner:
    """Runs the tasks that the journal has no result for.

    Circuits are built a batch at a time, so memory does not grow with the
    plan. A bad result stops the run only once the rest of its batch is saved.

    Args:
        caller: The executor.
        journal: Where the results go.
        pool, progress: As for ``run_pzne``.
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
        self._is_queued = caller.limits.queued
        if pool is not None and self._is_queued:
            raise ValueError(
                "This executor queues its own batches. Leave out `pool`."
            )
        self._caller, self._journal = caller, journal
        self._pool, self._pace = pool, Pace(progress)
        # Not every pool says how many workers it has.
        guess = _WORKERS_A_CORE * (os.cpu_count() or 1)
        workers = (getattr(pool, "_max_workers", None) or guess) if pool else 1
        self._calls_at_once = _CALLS_PER_WORKER * workers
        self._wasted: dict[int, int] = {}  # shots, by task

    def keep_first(self, experiment: Experiment, raw: object) -> None:
        """Saves the result of task 0, from the call that opened the run."""
        self._experiment = experiment
        if errors := self._save([0], [raw]):
            raise errors[0]

    def run(self, builder: Builder, experiment: Experiment) -> None:
        """Runs the tasks of an experiment that have no result yet."""
        done = self._journal.contents.results
        todo = [i for i in range(len(experiment.tasks)) if i not in done]
        if not todo:
            return
        self._builder, self._experiment = builder, experiment
        self._remedies = remedies(
            builder, self._caller.looks_batched, bool(self._pool)
        )
        with self._pace.round(experiment, len(todo)):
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
                self._stream(todo)
            else:
                self._run_in_turn(self._batches(todo))

    def _run_in_turn(self, batches: Iterable[list[int]]) -> None:
        """Calls the executor on each batch, in this thread."""
        for batch in batches:
            call = partial(self._caller, *self._arguments(batch))
            self._receive(batch, call)

    def _forecast(self) -> None:
        """Lets the pace forecast the run, unless a queue hides it."""
        if not self._is_queued:
            # A pool shows its pace only once all its workers have answered.
            self._pace.forecast(self._calls_at_once, self._remedies)

    def _receive(
        self, batch: list[int], call: Callable[[], Sequence[object]]
    ) -> None:
        """Keeps the results of a call, or says on which circuits it failed."""
        try:
            raws = call()
        except Exception as error:
            can_go_on = any(
                self._stand_in(i, error) is not None for i in batch
            )
            request = self._builder.request
            is_capped = request.shots or request.max_circuits
            if can_go_on and len(batch) == 1:
                raws = [error]
            elif can_go_on and not is_capped:
                # Only a call for each circuit shows which of them failed.
                return self._run_in_turn([index] for index in batch)
            else:
                self._explain(error, batch)
                raise
        errors = self._save(batch, raws)
        self._pace.count(len(batch))
        if errors:
            raise errors[0]
        self._forecast()

    def _stand_in(self, index: int, outcome: object) -> object:
        """Returns a result for a failure that need not stop the run, if so.

        An executor written for ZNE may fail on the circuits that pZNE adds.
        The user's own circuit, a device's fault and a purity alone leave
        nothing to fall back on.
        """
        is_added = self._experiment.tasks[index].role != "value"
        can_extrapolate = len(self._experiment.scale_factors) > 1
        if is_added and can_extrapolate and self._caller.device is None:
            return kind_for(self._experiment).stand_in(outcome)
        return None

    def _explain(self, error: Exception, batch: list[int]) -> None:
        """Notes on the executor's error which circuits it came from."""
        roles = sorted({self._experiment.tasks[i].role for i in batch})
        which = "circuit" if len(batch) == 1 else "the batch from circuit"
        error.add_note(
            f"The executor raised this on {which} {batch[0]}"
            f" ({' or '.join(roles)})."
        )
        if isinstance(error, KeyError):
            error.add_note(
                "pZNE changes the circuit and its shots, so any outcome can be"
                " absent. Write counts.get(key, 0) for counts[key]."
            )

    def _circuits(self, batch: list[int]) -> list[QPROGRAM]:
        """Builds the next circuits, unless the run must spend no more."""
        self._journal.check_disk()
        self._check_spending()
        return [self._builder.circuit(self._experiment, i) for i in batch]

    def _arguments(
        self, batch: list[int]
    ) -> tuple[list[QPROGRAM], int | None]:
        """Returns the circuits and the shots of a batch with equal shots."""
        return self._circuits(batch), self._experiment.tasks[batch[0]].shots

    def _check_spending(self) -> None:
        """Stops an executor that ignores the shots that it is asked for."""
        if not self._wasted:
            return
        budget = self._builder.request.shots or self._experiment.shots
        if sum(self._wasted.values()) > _MAX_WASTE * budget:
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
        tasks = self._experiment.tasks
        shapes = {
            (tasks[i].role, tasks[i].scale, tasks[i].block): i for i in todo
        }
        for index in shapes.values():
            device.check(self._builder.circuit(self._experiment, index))
        records = self._journal.contents.job_records
        device.announce(sum(is_unsent(records.get(i)) for i in todo))

    def _batches(self, todo: list[int]) -> Iterator[list[int]]:
        """Groups tasks with equal shots, keeping the scales interleaved."""
        size = self._caller.batch_size
        window = min(_WINDOW, size**2)
        if self._builder.request.shot_list:
            # Shots then differ between the scales.
            scales = len(self._experiment.scale_factors)
            window = min(window, max(scales, len(todo) // _MIN_WINDOWS))
        for start in range(0, len(todo), window):
            groups: dict[int | None, list[int]] = {}
            for index in todo[start : start + window]:
                shots = self._experiment.tasks[index].shots
                groups.setdefault(shots, []).append(index)
            for group in groups.values():
                yield from (
                    group[i : i + size] for i in range(0, len(group), size)
                )

    def _stream(self, todo: list[int]) -> None:
        """Runs tasks on a device, which returns each result as it arrives."""
        size = self._caller.batch_size
        for start in range(0, len(todo), size):
            batch = todo[start : start + size]
            shots = [self._experiment.tasks[i].shots for i in batch]
            job_records = self._job_records(batch)
            errors = []
            for position, raw in self._caller.stream(
                self._circuits(batch), shots, job_records
            ):
                errors += self._save([batch[position]], [raw])
                self._pace.count(1)
            if errors:
                raise errors[0]
            self._forecast()

    def _job_records(self, batch: list[int]) -> JobRecords:
        """Gives a device the journal's records, by position in a batch."""

        def save(records: dict[int, Record]) -> None:
            by_task = {batch[p]: record for p, record in records.items()}
            self._journal.add_job_records(by_task)

        saved = self._journal.contents.job_records
        known = {p: saved[i] for p, i in enumerate(batch) if i in saved}
        return JobRecords(known, save)

    def _spread(self, todo: list[int], pool: Executor) -> None:
        """Runs tasks on a pool, with only a few calls waiting at a time."""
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
                if len(pending) >= self._calls_at_once:
                    collect()
            while pending:
                collect()
        except BaseException as error:
            is_interrupt = not isinstance(error, Exception)
            self._drain(pending, _GRACE_SECONDS if is_interrupt else None)
            raise

    def _drain(self, pending: _Pending, seconds: float | None) -> None:
        """Keeps the results of calls that have begun, as they are paid for.

        Args:
            pending: The batch of each call that was submitted.
            seconds: The longest wait, which a second Ctrl-C also ends.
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
        """Saves one result, and returns the complaint if it is unreadable."""
        if index in self._journal.contents.results:
            return None
        try:
            if (result := self._stand_in(index, raw)) is None:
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
