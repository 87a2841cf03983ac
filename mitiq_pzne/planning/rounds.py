# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Plans the rounds of a run. This is the way into the planner.

A run has one round or two. ``first_round`` chooses the method and plans with
no results. If that round is not final, the loop in ``mitigation.py`` runs it
and calls ``next_round``. Either way the estimator lists its circuits with
weights, and ``allocation.py`` turns the weights into shots.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from ..data.limits import Limits
from ..data.tasks import Task, WeightedTask, order_pattern
from ..purity.appended import NoSignal
from ..purity.base import KindName
from ..purity.exact import MatrixEstimator
from ..purity.float_echo import give_up
from ..purity.numbers import NumberEstimator
from . import counts
from .allocation import share_shots
from .budget import round_budgets
from .builder import Builder
from .choosing import choose_method
from .experiment import Experiment
from .pilot import Analyse, learn_from_pilot
from .request import Request, Stream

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
    """Chooses the method, and plans the first round.

    Args:
        reads: The kind of result that the executor returns.
        request: The user's arguments.
        limits: What the executor accepts.
        adaptive: Whether a second round may follow. In a ``Plan`` none may.
        reserve: For counts, gives the shots to keep back for probes of the
            executor, from whether the circuit is cut into light cones.
    """
    has_shots = request.shots or request.shot_list
    if reads == "counts" and limits.default_shots and not has_shots:
        notes = *request.notes, _DEFAULT_SHOTS.format(limits.default_shots)
        request = replace(request, shots=limits.default_shots, notes=notes)
    if reads == "matrix" and adaptive:
        is_unused = request.estimator and not request.estimator.for_matrices()
        if is_unused or request.fidelities:
            request = replace(request, notes=(*request.notes, _OPTIONS_UNUSED))
    builder = choose_method(reads, request, limits)
    request, experiment = builder.request, builder.experiment
    estimator, rng = experiment.estimator, request.rng(Stream.INPUTS)
    if isinstance(estimator, MatrixEstimator):
        budgets = round_budgets(builder, experiment, limits, rng)
        tasks, final = estimator.first_round(budgets, adaptive)
        experiment = experiment.extend(tasks + _order_test(experiment), final)
    elif isinstance(estimator, NumberEstimator):
        (budget,) = round_budgets(builder, experiment, limits, rng)
        total = request.shots and int(
            request.shots * estimator.first_round_share
        )
        tasks = _calls(request, experiment, estimator.tasks(budget), total)
        experiment = experiment.extend(tasks, final=False)
    else:
        kept = reserve(experiment.capacity is not None) if reserve else 0
        plan = counts.first_round if adaptive else counts.main_round
        experiment = plan(
            builder, replace(experiment, probe_shots=kept), limits
        )
        experiment = replace(experiment, probe_shots=0)
    return Round(builder, experiment)


def next_round(
    last: Round, results: Sequence[Any], limits: Limits, analyse: Analyse
) -> Round:
    """Plans the last round from the results of the first.

    Args:
        last: The first round.
        results: The result of each of its tasks.
        limits: What the executor accepts.
        analyse: Makes those results ready for estimation, as an experiment
            describes them.
    """
    builder, experiment = last
    request, estimator = builder.request, experiment.estimator
    rng = request.rng(Stream.UNITARIES)
    if isinstance(estimator, MatrixEstimator):
        tasks = estimator.second_round(
            round_budgets(builder, experiment, limits, rng),
            analyse(experiment).by_cone(),
            experiment.tasks.count(Task("value", scale=0)),
        )
        return Round(builder, experiment.extend(tasks, final=True))
    if not isinstance(estimator, NumberEstimator):
        builder, experiment, fractions = learn_from_pilot(*last, analyse)
        experiment = counts.main_round(builder, experiment, limits, fractions)
        return Round(builder, experiment)

    (budget,) = round_budgets(builder, experiment, limits, rng)
    runs = list(zip(experiment.tasks, results))
    try:
        second = estimator.second_round(budget, runs)
    except NoSignal:
        if request.wants_state_purity:
            raise
        second = give_up(runs)
    earlier = tuple(second.earlier or experiment.tasks)
    experiment = replace(experiment, estimator=second.estimator, tasks=earlier)
    if second.dropped_twirls:
        notes = *experiment.notes, second.dropped_twirls
        experiment = replace(experiment, notes=notes, partly_twirled=())
    total = request.shots and request.shots - experiment.shots
    tasks = _calls(request, experiment, second.tasks, total)
    return Round(builder, experiment.extend(tasks, final=True))


def _calls(
    request: Request,
    experiment: Experiment,
    tasks: list[WeightedTask],
    total: int | None,
) -> list[Task]:
    """Shares out the shots of a round whose results are numbers."""
    rng = request.rng(Stream.ORDER, 1 if experiment.tasks else 0)
    return share_shots(tasks, total, Limits(), request.shot_list, rng)


def _order_test(experiment: Experiment) -> list[Task]:
    """Lists a circuit that shows a matrix's qubit order, if that is unsure."""
    block = experiment.blocks[0]
    if not experiment.indexing.little_endian or len(block.circuit_qubits) < 2:
        return []
    width = len(block.qubits)
    return [Task("order", order_pattern(width) if width > 1 else "1")]
