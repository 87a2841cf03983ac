# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Runs an experiment round by round, and fits its results.

Every entry point that has an executor comes here.
"""

import logging
from collections.abc import Callable, Iterator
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
from .execution.numbers import Floats
from .execution.old_formats import is_old
from .execution.pace import Progress
from .execution.qiskit_estimator import is_estimator
from .execution.records import with_warnings
from .execution.results import AnyResults
from .execution.runner import Runner
from .inference.fit import ErrorSum
from .inference.fitter import Fitter
from .planning.builder import Builder
from .planning.precision import (
    Errors,
    Stage,
    ceiling,
    next_stage,
    only_stage,
    shortfall,
    trial_stage,
)
from .planning.request import (
    LightConeChoice,
    Measuring,
    ObservableLike,
    ObservableList,
    Request,
    TooFewCircuits,
    TooFewShots,
    make_request,
)
from .planning.rounds import Round, linearity_round, next_round
from .report.analysis import Analysis, FitOwner
from .report.result import Outcome, result_of

_log = logging.getLogger("mitiq_pzne")


@contextmanager
def measure(
    request: Request,
    executor: ExecutorLike,
    *,
    purity_only: bool = False,
    errors: Callable[[AnyResults], list[Errors]] | None = None,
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
        errors: Finds the standard errors that a `precision` is to bound.
        factory: The JSON form of the factory, which the journal remembers.
        journal, pool, progress: As for ``run_pzne``.
        resumable: Whether the user's call takes a ``journal``.

    Yields:
        The results of every round, ready to be estimated from.
    """
    caller = _caller_for(executor, request)
    with Journal(journal, request, caller, factory, resumable) as log:
        # These are about this call, and so are not saved with the run.
        with recording() as on_opening:
            request = log.seeded_request()
        run_stage = partial(
            _run_rounds, request, caller, log, pool, progress, purity_only
        )
        if request.precision is None:
            run_stage(None)
        else:
            assert errors is not None
            _run_to_precision(request, caller, log, run_stage, errors)
        with log.analysing():
            yield log.contents.analyse([*request.warnings, *on_opening])


def _run_to_precision(
    request: Request,
    caller: Caller,
    log: Journal,
    run_stage: Callable[[Stage], Builder],
    errors_of: Callable[[AnyResults], list[Errors]],
) -> None:
    """Runs stage after stage, as ``planning/precision.py`` sizes them."""
    assert request.precision is not None
    if log.contents.stage is None:
        builder = _run_first_stage(request, caller, log, run_stage)
    else:
        builder = run_stage(log.contents.stage)
    while True:
        stage, experiment = log.contents.stage, log.contents.experiment
        assert stage is not None and experiment is not None
        with log.analysing():
            measured = log.contents.analyse()
            errors = errors_of(measured)
        # An exact simulator's tasks have no shots, though it may take them.
        shots = sum(task.shots or 0 for task in experiment.tasks)
        spent = measured.shots, measured.experiment.circuits
        later = next_stage(request, caller.limits, stage, spent, errors)
        if later is None or not shots:
            break
        try:
            builder = run_stage(later)
        except TooFewCircuits:  # The device's quota has run out.
            break
    missed = shortfall(request.precision, shots, errors)
    if not set(missed) <= set(experiment.warnings):
        log.set_experiment(builder, with_warnings(experiment, missed), stage)


def _run_first_stage(
    request: Request,
    caller: Caller,
    log: Journal,
    run_stage: Callable[[Stage], Builder],
) -> Builder:
    """Runs a trial, or the whole budget at once where none fits."""
    limits = caller.limits
    most = ceiling(request, limits)
    if not caller.takes_shots:
        stage = Stage(request.shots, request.max_circuits)
    elif limits.queued and caller.promised is Floats:
        stage = only_stage(request, limits)  # It waits twice for each stage.
    else:
        stage = trial_stage(request, limits)
        if limits.queued:
            _log.warning(
                "To reach the precision, this run sends at most %s shots, in"
                " at most two rounds. Pass `shots` for another ceiling.",
                f"{most:,}",
            )
    while True:
        try:
            return run_stage(stage)
        except TooFewCircuits:
            if stage.is_last or log.contents.stage:
                raise
            stage = only_stage(request, limits)
        except TooFewShots:
            if not stage.shots or stage.shots >= most or log.contents.stage:
                raise
            stage = stage._replace(shots=min(2 * stage.shots, most))


def _run_rounds(
    request: Request,
    caller: Caller,
    log: Journal,
    pool: Pool | None,
    progress: Progress,
    purity_only: bool,
    stage: Stage | None,
) -> Builder:
    """Plans and runs round after round, until the journal has all results.

    Args:
        request: The call, with its seed.
        caller: Its executor.
        log: Its journal, whose experiment is resumed if it is of this stage.
        pool, progress, purity_only: As for ``measure``.
        stage: The budget, if the call asks for a precision.

    Returns:
        What built the circuits.
    """
    runner = Runner(caller, log, pool, progress)
    request = stage.of(request) if stage else request
    if caller.device is not None:
        request = caller.device.take_request(request)

    def record(planned: Round, start: int) -> Round:
        """Saves a round, whose tasks begin at ``start``, before it is run."""
        builder, experiment = planned
        if caller.device is not None:
            experiment = caller.device.fit_round(request, experiment, start)
        log.set_experiment(builder, experiment, stage)
        return Round(builder, experiment)

    experiment = log.contents.experiment
    if experiment is not None and log.contents.stage == stage:
        request = request.with_scales(experiment.scale_factors)
        builder = Builder(request, experiment.estimator, experiment.capacity)
        log.check_scaling(builder)
    else:
        with recording() as raised:
            planned, first = plan_first_round(request, caller, purity_only)
        # An earlier stage's warnings are about the same call and executor.
        earlier = experiment.warnings if experiment else request.warnings
        warned = with_warnings(planned.experiment, [*earlier, *raised])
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
                    log.set_experiment(builder, experiment, stage)
        results, last = (
            log.contents.ordered_results(),
            Round(builder, experiment),
        )
        analyse = partial(kind_for(experiment), results=results)
        following = None
        with log.analysing():
            if not experiment.final:
                following = next_round(last, results, caller.limits, analyse)
            # Our devices are linear, and an older release's run is complete.
            elif caller.device is None and not is_old(log.contents, None):
                following = linearity_round(last, analyse)
        if following is None:
            return builder
        builder, experiment = record(following, len(results))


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

    The fitter sets the scale factors, and says whether a plan may change them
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


def fit_errors(measured: AnyResults, factory: FitOwner) -> list[Errors]:
    """Fits results, and splits the standard error of each observable."""
    found = []
    for *_, summary in Analysis(measured, factory).summaries():
        sampling = ErrorSum()
        for cone, fit in zip(summary.cones, summary.fits):
            data, weights = cone.data, cone.coefficients
            by_value = weights[:, None] * fit.by_value
            sampling.add(data, by_value, weights @ fit.by_purity)
            asymptote = fit.by_constant * data.constant_error
            sampling.add_shared("constant", asymptote)
        found.append(Errors(summary.stderr, sampling.stderr))
    return found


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
        errors=partial(fit_errors, factory=factory),
        factory=factory.to_json(),
        journal=journal,
        pool=pool,
        progress=progress,
    ) as measured:
        return result_of(Analysis(measured, factory))
