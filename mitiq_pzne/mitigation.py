# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Runs an experiment round by round, and fits its results.

Every entry point that has an executor comes here.
"""

from collections.abc import Iterator
from concurrent.futures import Executor as Pool
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from mitiq import QPROGRAM

from .circuits.frontend import ScaleNoise
from .data.alerts import recording
from .data.common import Record
from .execution.calling import Caller, ExecutorLike
from .execution.detection import plan_first_round
from .execution.journal import Journal, PathLike
from .execution.kinds import kind_for
from .execution.pace import Progress
from .execution.qiskit_estimator import is_estimator
from .execution.records import with_warnings
from .execution.results import AnyResults
from .execution.runner import Runner
from .inference.fitter import Fitter
from .planning.builder import Builder
from .planning.request import (
    LightConeChoice,
    Measuring,
    ObservableLike,
    ObservableList,
    Request,
    make_request,
)
from .planning.rounds import Round, next_round
from .report.analysis import Analysis, FitOwner
from .report.result import Outcome, result_of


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
) -> Iterator[AnyResults]:
    """Runs an experiment, or resumes it from its journal.

    No result is lost to an error, here or in the ``with`` block.

    Args:
        request: The checked arguments of the call.
        executor: The user's executor.
        purity_only: Whether no observable is needed.
        factory: The JSON form of the factory, which the journal remembers.
        journal, pool, progress: As for ``run_pzne``.
        resumable: Whether the user's call takes a ``journal``.

    Yields:
        The results of every round, ready to be estimated from.
    """
    caller = _caller_for(executor, request)
    with Journal(journal, request, caller, factory, resumable) as log:
        runner = Runner(caller, log, pool, progress)
        # These are about this call, and so are not saved with the run.
        with recording() as on_opening:
            request = log.seeded_request()
        if caller.device is not None:
            request = caller.device.take_request(request)
        _run_rounds(request, caller, log, runner, purity_only)
        with log.analysing():
            yield log.contents.analyse([*request.warnings, *on_opening])


def _run_rounds(
    request: Request,
    caller: Caller,
    log: Journal,
    runner: Runner,
    purity_only: bool,
) -> None:
    """Plans and runs round after round, until the journal has all results."""

    def record(planned: Round, start: int) -> Round:
        """Saves a round, whose tasks begin at ``start``, before it is run."""
        builder, experiment = planned
        if caller.device is not None:
            experiment = caller.device.fit_round(request, experiment, start)
        log.set_experiment(builder, experiment)
        return Round(builder, experiment)

    if (experiment := log.contents.experiment) is not None:
        request = replace(request, scale_factors=experiment.scale_factors)
        builder = Builder(request, experiment.estimator, experiment.capacity)
        log.check_scaling(builder)
    else:
        with recording() as raised:
            planned, first = plan_first_round(request, caller, purity_only)
        warned = with_warnings(
            planned.experiment, [*request.warnings, *raised]
        )
        builder, experiment = record(Round(planned.builder, warned), 0)
        if first is not None:
            runner.keep_first(experiment, first)
    while True:
        with recording() as raised:
            try:
                runner.run(builder, experiment)
            finally:
                is_news = not set(raised) <= set(experiment.warnings)
                experiment = with_warnings(experiment, raised)
                log.contents.experiment = experiment
                if is_news:
                    log.set_experiment(builder, experiment)
        if experiment.final:
            return
        results = log.contents.ordered_results()
        analyse = partial(kind_for(experiment), results=results)
        with log.analysing():
            last = Round(builder, experiment)
            planned = next_round(last, results, caller.limits, analyse)
        builder, experiment = record(planned, len(results))


def _caller_for(executor: ExecutorLike, request: Request) -> Caller:
    """Wraps an executor. An Estimator is given the observable to measure."""
    if not is_estimator(executor):
        return Caller(executor)
    # Imported here, so that only those who use Qiskit load its backend.
    from .backends.qiskit_estimator import EstimatorDevice

    return Caller(EstimatorDevice(executor, request))


def request_for(
    fitter: Fitter,
    circuit: QPROGRAM,
    observable: ObservableLike | ObservableList | None,
    scale_noise: ScaleNoise,
    num_to_average: int,
    options: Measuring,
    light_cone: LightConeChoice = "auto",
) -> Request:
    """Checks the arguments of a run that ``fitter`` will fit.

    The fitter sets the scale factors, and says whether a pilot may change them
    and whether the state's own purity is needed. The other arguments are those
    of ``run_pzne``.
    """
    if not callable(scale_noise):
        raise TypeError(
            "`scale_noise` must be a function of a circuit and a scale."
        )
    settings = fitter.settings
    request = make_request(
        circuit,
        observable,
        scale_factors=settings.scale_factors,
        shot_list=settings.shot_list,
        least_scales=fitter.least_scales,
        scale_noise=scale_noise,
        num_to_average=num_to_average,
        light_cone=light_cone,
        **options,
    )
    # The user's p0 must be above this circuit's floor.
    settings.purity_range(len(request.qubits))
    return replace(
        request,
        scales_are_open=fitter.is_flexible and not settings.chosen_scales,
        wants_state_purity=not fitter.is_flexible,
    )


def mitigate(
    request: Request,
    executor: ExecutorLike,
    factory: FitOwner,
    journal: PathLike | None = None,
    pool: Pool | None = None,
    progress: Progress = "auto",
) -> Outcome:
    """Measures and fits. See ``run_pzne`` for the arguments."""
    with measure(
        request,
        executor,
        factory=factory.to_json(),
        journal=journal,
        pool=pool,
        progress=progress,
    ) as measured:
        return result_of(Analysis(measured, factory))
