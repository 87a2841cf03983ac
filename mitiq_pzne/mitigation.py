# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Runs an experiment round by round, and fits its results.

Every entry point that has an executor comes here.
"""

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor as Pool
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from mitiq import QPROGRAM

from .circuits.frontend import ScaleNoise
from .data.alerts import recording
from .data.common import Record
from .execution.calling import Caller, ExecutorLike
from .execution.detection import ResultDetector
from .execution.journal import Journal, PathLike
from .execution.kinds import kind_for
from .execution.qiskit_estimator import is_estimator
from .execution.results import AnyMeasurements
from .execution.runner import Progress, Runner
from .inference.fitter import Fitter
from .planning.builder import Builder
from .planning.experiment import Experiment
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
        if (experiment := log.experiment) is not None:
            request = replace(request, scale_factors=experiment.scale_factors)
            builder = Builder(
                request, experiment.estimator, experiment.capacity
            )
            log.check_scaling(builder)
        else:
            detector = ResultDetector(request, caller)
            with recording() as raised:
                builder, experiment = detector.first_round(purity_only)
            experiment = _with_warnings(
                experiment, [*request.warnings, *raised]
            )
            if device is not None:
                experiment = device.fit_round(request, experiment, 0)
            log.set_experiment(builder, experiment, factory)
            if detector.first_result is not None:
                runner.keep_first(experiment, detector.first_result)
        kind = kind_for(experiment)
        while True:
            with recording() as raised:
                try:
                    runner.run(builder, experiment)
                finally:
                    is_news = not set(raised) <= set(experiment.warnings)
                    experiment = _with_warnings(experiment, raised)
                    if is_news:
                        log.set_experiment(builder, experiment, factory)
            results = [log.results[i] for i in range(len(experiment.tasks))]
            if experiment.final:
                break
            with log.judging():
                last = Round(builder, experiment)
                analyse = partial(kind.measurements, results=results)
                builder, experiment = next_round(
                    last, results, caller.limits, analyse
                )
            if device is not None:
                experiment = device.fit_round(
                    request, experiment, len(results)
                )
            log.set_experiment(builder, experiment, factory)
        experiment = _with_warnings(
            experiment, [*request.warnings, *on_opening]
        )
        with log.judging():
            yield kind.measurements(experiment, results)


def _caller_for(executor: ExecutorLike, request: Request) -> Caller:
    """Wraps an executor. An Estimator is given the observable to measure."""
    if not is_estimator(executor):
        return Caller(executor)
    # Imported here, so that only those who use Qiskit load its backend.
    from .backends.qiskit_estimator import EstimatorDevice

    return Caller(EstimatorDevice(executor, request))


def _with_warnings(
    experiment: Experiment, raised: Iterable[str]
) -> Experiment:
    """Adds warnings that were raised to those that the result will hold."""
    # The order is kept, and a text that was just raised replaces its copy.
    warnings = {text: text for text in (*experiment.warnings, *raised)}
    return replace(experiment, warnings=tuple(warnings.values()))


def request_for(
    fitter: Fitter,
    circuit: QPROGRAM,
    observable: ObservableLike | ObservableList | None,
    scale_noise: ScaleNoise,
    num_to_average: int,
    options: Measuring,
    light_cone: LightConeChoice = "auto",
) -> Request:
    """Checks the arguments of a run that ``fitter`` will fit."""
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
