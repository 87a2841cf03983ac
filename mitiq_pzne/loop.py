# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The one loop: plan a round, run it, estimate, and plan the next."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor as Pool
from contextlib import contextmanager
from dataclasses import replace

from .data.alerts import recording
from .data.common import Record
from .execution.calling import Caller, ExecutorLike
from .execution.detection import FirstContact
from .execution.journal import Journal, PathLike
from .execution.kinds import kind_for
from .execution.measurements import AnyMeasurements
from .execution.qiskit_estimator import is_estimator
from .execution.results import Round
from .execution.runner import Progress, Runner
from .planning.builder import Builder
from .planning.experiment import Design
from .planning.request import Request


@contextmanager
def measure(
    request: Request,
    executor: ExecutorLike,
    *,
    purity_only: bool = False,
    factory: Record | None = None,
    journal: PathLike | None = None,
    pool: Pool | None = None,
    progress: Progress = "auto",
    resumable: bool = True,
) -> Iterator[AnyMeasurements]:
    """Runs an experiment, or resumes it from its journal.

    No result is lost to an error, here or in the ``with`` block.

    Args:
        request: The experiment.
        executor: The user's.
        purity_only: Whether no observable is needed.
        factory: The JSON form of the factory, which the journal remembers.
        journal, pool, progress: As for ``run_pzne``.
        resumable: Whether the user's call takes a ``journal``.
    """
    caller = _caller_for(executor, request)
    device = caller.device
    with Journal(journal, request, device, resumable) as log:
        runner = Runner(caller, log, pool, progress)
        # These are about this call, and so are not saved with the run.
        with recording() as on_opening:
            request = log.check_experiment(request.with_seed(log.seed))
        if device is not None:
            request = device.take_request(request)
        if (design := log.design) is not None:
            request = replace(request, scale_factors=design.scale_factors)
            builder = Builder(request, design.estimator, design.capacity)
            log.check_scaling(builder)
        else:
            contact = FirstContact(request, caller)
            with recording() as raised:
                builder, design = contact.first_round(purity_only)
            design = _with_warnings(design, [*request.warnings, *raised])
            if device is not None:
                design = device.fit_round(request, design, 0)
            log.set_design(builder, design, factory)
            if contact.first_result is not None:
                runner.keep_first(design, contact.first_result)
        kind = kind_for(design)
        while True:
            with recording() as raised:
                try:
                    runner.run(builder, design)
                finally:
                    is_news = not set(raised) <= set(design.warnings)
                    design = _with_warnings(design, raised)
                    if is_news:
                        log.set_design(builder, design, factory)
            results = [log.results[i] for i in range(len(design.tasks))]
            if design.final:
                break
            with log.judging():
                last = Round(builder, design)
                builder, design = kind.next_round(last, results, caller.limits)
            if device is not None:
                design = device.fit_round(request, design, len(results))
            log.set_design(builder, design, factory)
        design = _with_warnings(design, [*request.warnings, *on_opening])
        with log.judging():
            yield kind.measurements(design, results)


def _caller_for(executor: ExecutorLike, request: Request) -> Caller:
    """Wraps an executor. An Estimator is given the observable to measure."""
    if not is_estimator(executor):
        return Caller(executor)
    # Imported here, so that only those who use Qiskit load its backend.
    from .backends.qiskit_estimator import EstimatorDevice

    return Caller(EstimatorDevice(executor, request))


def _with_warnings(design: Design, raised: Iterable[str]) -> Design:
    """Adds warnings that were raised to those that the result will hold."""
    # The order is kept, and a text that was just raised replaces its copy.
    warnings = {text: text for text in (*design.warnings, *raised)}
    return replace(design, warnings=tuple(warnings.values()))
