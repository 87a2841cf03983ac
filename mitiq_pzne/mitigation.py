# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""One whole run of pZNE: check the arguments, measure, fit and report."""

from concurrent.futures import Executor as Pool
from dataclasses import replace

from mitiq import QPROGRAM

from .circuits.frontend import ScaleNoise
from .execution.calling import ExecutorLike
from .execution.journal import PathLike
from .execution.runner import Progress
from .inference.fitter import Fitter
from .loop import measure
from .planning.arguments import (
    LightConeChoice,
    Measuring,
    ObservableLike,
    ObservableList,
    make_request,
)
from .planning.request import Request
from .report.analysis import Analysis, FitOwner
from .report.result import Outcome, result_of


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
