# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Plans the rounds of a run, for any kind of result."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from ..data.limits import Limits
from ..inference.auto import chance_faithful
from ..purity.appended import NoSignal
from ..purity.base import KindName
from ..purity.values import ValuesOnly
from . import counts, float_echo, scalars
from .builder import Builder
from .choosing import choose_method
from .experiment import Experiment
from .matrices import first_instances, more_instances
from .pilot import fractions_for_echo, fractions_from_pilot, rescaled
from .request import Request

_DEFAULT_SHOTS = (
    "Neither the call nor the executor named a number of shots, so the run was"
    " held to {:,} in all. Pass `shots` for another total."
)
_OPTIONS_UNUSED = (
    "The executor returns density matrices, so their exact purity was used,"
    " with no readout correction."
)


class Round(NamedTuple):
    """The experiment so far, and what turns its tasks into circuits."""

    builder: Builder
    experiment: Experiment


def first_round(
    reads: KindName,
    request: Request,
    limits: Limits,
    adaptive: bool = True,
    reserve: Callable[[bool], int] | None = None,
) -> Round:
    """Plans with no results. Unless ``adaptive``, no round may follow."""
    if (
        reads == "counts"
        and limits.default_shots
        and not (request.shots or request.shot_list)
    ):
        notes = (*request.notes, _DEFAULT_SHOTS.format(limits.default_shots))
        request = replace(request, shots=limits.default_shots, notes=notes)
    builder = choose_method(reads, request, limits)
    experiment = builder.experiment
    if reads == "counts":
        kept = reserve(experiment.capacity is not None) if reserve else 0
        plan = counts.first_round if adaptive else counts.main_round
        experiment = plan(
            builder, replace(experiment, probe_shots=kept), limits
        )
        return Round(builder, replace(experiment, probe_shots=0))
    if reads == "matrix":
        replaced = request.estimator and not request.estimator.for_matrices()
        if adaptive and (replaced or request.fidelities):
            notes = (*experiment.notes, _OPTIONS_UNUSED)
            experiment = replace(experiment, notes=notes)
        return Round(builder, first_instances(builder, experiment, adaptive))
    if not experiment.estimator.measures_state:
        return Round(builder, float_echo.first_round(builder, experiment))
    share = (
        scalars.FIRST_PAIR_SHARE
        if reads == "pair"
        else scalars.FIRST_FLOAT_SHARE
    )
    return Round(builder, scalars.first_calls(builder, experiment, share))


def next_round(
    last: Round,
    results: Sequence[Any],
    limits: Limits,
    analyse: Callable[[Experiment], Any],
) -> Round:
    """Plans on from the results of an experiment that was not final."""
    builder, experiment = last
    request, estimator = builder.request, experiment.estimator
    if estimator.reads == "counts":
        plain = experiment.set_aside(lambda task: task.role == "echo")
        pilot = analyse(replace(plain, estimator=ValuesOnly()))
        (values,), (cone,) = pilot.by_cone(), experiment.cones
        readout, bases = pilot.readout(cone.qubits), pilot.pilot_bases()
        fractions = fractions_from_pilot(experiment, values, readout, bases)
        if estimator.echoes:
            (echoed,) = analyse(experiment).by_cone()
            fractions = fractions_for_echo(
                echoed, fractions, chance_faithful(echoed)
            )
        builder, experiment = rescaled(
            builder, experiment, fractions.decay or 0
        )
        experiment = counts.main_round(builder, experiment, limits, fractions)
    elif estimator.reads == "matrix":
        experiment = more_instances(experiment, analyse(experiment).by_cone())
    elif estimator.reads == "pair":
        experiment = scalars.more_pairs(request, experiment, results)
    elif not estimator.measures_state:
        experiment = float_echo.second_round(builder, experiment, results)
    else:
        try:
            experiment = scalars.appended_unitaries(
                request, experiment, results
            )
        except NoSignal:
            if request.wants_state_purity:
                raise
            experiment = float_echo.without_echoes(experiment, results)
    return Round(builder, experiment)
