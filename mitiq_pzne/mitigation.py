# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Runs an experiment round by round, and fits its results.

Every entry point that has an executor comes here.
"""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import Executor as Pool
from contextlib import contextmanager
from dataclasses import dataclass, replace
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
from .execution.results import AnyResults
from .execution.runner import Runner
from .inference.fit import ErrorSum
from .inference.fitter import Fitter
from .inference.summary import measured_total
from .planning.arguments import (
    LightConeChoice,
    Measuring,
    ObservableLike,
    ObservableList,
    make_request,
)
from .planning.builder import Builder
from .planning.experiment import Experiment
from .planning.precision import (
    Errors,
    Stage,
    ceiling,
    next_stage,
    only_stage,
    shortfall,
    trial_stage,
)
from .planning.request import Request, TooFewCircuits, TooFewShots
from .planning.rounds import Round, linearity_round, next_round
from .report.analysis import Analysis, FitOwner
from .report.result import Outcome, result_of

_FindErrors = Callable[[AnyResults], list[Errors]]

_log = logging.getLogger("mitiq_pzne")
_CEILING = (
    "To reach the precision, this run sends at most %s shots, in at most two"
    " rounds. Pass `shots` for another ceiling."
)


def _measured_errors(measured: AnyResults) -> list[Errors]:
    """Returns the error of an unmitigated value, all of which is sampling."""
    _, error = measured_total(measured.by_cone(), 0)
    return [Errors(error, error)]


@contextmanager
def measure(
    request: Request,
    executor: ExecutorLike,
    *,
    purity_only: bool = False,
    errors: _FindErrors = _measured_errors,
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
        errors: Finds the standard errors that a `precision` is to bound. By
            default that of the value as it was measured.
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
        run = _Run(request, caller, log, pool, progress, purity_only)
        if request.precision is None:
            run.rounds(None)
        else:
            run.to_precision(request.precision, errors)
        with log.analysing():
            yield log.contents.analyse([*request.warnings, *on_opening])


@dataclass(frozen=True)
class _Run:
    """The loops of one call: over its rounds, and over a precision's stages.

    Attributes:
        request: The call, with its seed.
        caller: Its executor.
        log: Its journal, which holds all that has been planned and measured.
        pool, progress, purity_only: As for ``measure``.
    """

    request: Request
    caller: Caller
    log: Journal
    pool: Pool | None
    progress: Progress
    purity_only: bool

    def rounds(self, stage: Stage | None) -> None:
        """Plans and runs round after round, until the journal has all results.

        Args:
            stage: The budget, if the call asks for a precision. The journal's
                experiment is resumed if it is of this stage.
        """
        caller, log, device = self.caller, self.log, self.caller.device
        runner = Runner(caller, log, self.pool, self.progress)
        request = stage.of(self.request) if stage else self.request
        if device is not None:
            request = device.take_request(request)

        def record(planned: Experiment, start: int) -> Experiment:
            """Saves a round, whose tasks begin at ``start``, to be run."""
            if device is not None:
                planned = device.fit_round(request, planned, start)
            log.set_experiment(planned, stage)
            return planned

        experiment = log.contents.experiment
        if experiment is not None and log.contents.stage == stage:
            request = request.with_scales(experiment.scale_factors)
            log.resume_with(
                Builder(request, experiment.estimator, experiment.capacity)
            )
        else:
            with recording() as raised:
                (log.builder, planned), first = plan_first_round(
                    request, caller, self.purity_only
                )
            # An earlier stage's warnings are about the same call and executor.
            earlier = (experiment or request).warnings
            experiment = record(planned.with_warnings([*earlier, *raised]), 0)
            if first is not None:
                runner.keep_first(experiment, first)
        while True:
            with recording() as raised:
                try:
                    runner.run(log.builder, experiment)
                finally:
                    experiment = log.add_warnings(raised)
            if (following := self._next_round(experiment)) is None:
                return
            log.builder = following.builder
            experiment = record(following.experiment, len(experiment.tasks))

    def _next_round(self, experiment: Experiment) -> Round | None:
        """Plans from the results so far, unless the experiment is complete."""
        contents, last = self.log.contents, Round(self.log.builder, experiment)
        results = contents.ordered_results()
        analyse = partial(kind_for(experiment), results=results)
        with self.log.analysing():
            if not experiment.final:
                return next_round(last, results, self.caller.limits, analyse)
            # Our devices are linear, and an older release's run is complete.
            if self.caller.device or is_old(contents, None):
                return None
            return linearity_round(last, analyse)

    def to_precision(self, precision: float, errors_of: _FindErrors) -> None:
        """Runs stage after stage, as ``planning/precision.py`` sizes them."""
        contents = self.log.contents
        if contents.stage is None:
            self._first_stage()
        else:
            self.rounds(contents.stage)
        while True:
            assert contents.stage is not None
            with self.log.analysing():
                measured = contents.analyse()
                errors = errors_of(measured)
            # An exact simulator may take shots, but its tasks have none.
            shots = sum(task.shots or 0 for task in measured.experiment.tasks)
            spent = measured.shots, measured.experiment.circuits
            later = next_stage(
                self.request, self.caller.limits, contents.stage, spent, errors
            )
            if later is None or not shots:
                break
            try:
                self.rounds(later)
            except TooFewCircuits:  # The device's quota has run out.
                break
        self.log.add_warnings(shortfall(precision, shots, errors))

    def _first_stage(self) -> None:
        """Runs a trial, or the whole budget at once where none fits."""
        request, limits = self.request, self.caller.limits
        limit = ceiling(request, limits)
        if not self.caller.takes_shots:
            stage = Stage(request.shots, request.max_circuits)
        elif limits.queued and self.caller.promised is Floats:
            stage = only_stage(request, limits)  # Each stage waits twice.
        else:
            stage = trial_stage(request, limits)
            if limits.queued:
                _log.warning(_CEILING, f"{limit:,}")
        while True:
            try:
                return self.rounds(stage)
            except TooFewCircuits:
                if stage.is_last or self.log.contents.stage:
                    raise
                stage = only_stage(request, limits)
            except TooFewShots:
                shots = stage.shots or limit
                if shots >= limit or self.log.contents.stage:
                    raise
                stage = stage._replace(shots=min(2 * shots, limit))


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
