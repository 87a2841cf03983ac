# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Plans the rounds of a run. This is the way into the planner.

``first_round`` chooses the method and plans with no results. For counts that
is the whole run. Numbers and density matrices do not say how much they
scatter, so the loop in ``mitigation.py`` runs their first round and then calls
``next_round``. Either way the estimator lists its circuits with weights, and
``allocation.py`` turns the weights into shots. After a float's echo,
``linearity_round`` may add a test of the executor.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from ..data.alerts import say_once
from ..data.limits import UNLIMITED, Limits
from ..data.tasks import Task, WeightedTask, order_pattern
from ..purity import linearity
from ..purity.appended import NoSignal
from ..purity.base import KindName, equal_weights
from ..purity.exact import MatrixEstimator
from ..purity.float_echo import give_up
from ..purity.numbers import NumberEstimator
from .allocation import share_shots
from .budget import round_budgets
from .builder import Builder
from .choosing import choose_method
from .counts import counts_round
from .experiment import Experiment
from .request import Request, Stream, TooFewCircuits, too_few_circuits

# Makes a round's results ready for estimation, as an experiment describes
# them. It returns the class of ``execution`` for their kind.
Analyse = Callable[[Experiment], Any]

_TWO_SCALES = (1.0, 3.0)  # the scale factors under a tight cap on the circuits
_REPEATABLE_SEED = 0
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
    reserve: Callable[[bool], Sequence[int]] = lambda is_cut: (),
) -> Round:
    """Chooses the method, and plans the first round.

    Args:
        reads: The kind of result that the executor returns.
        request: The user's arguments.
        limits: What the executor accepts.
        adaptive: Whether a second round may follow. In a ``Plan`` none may.
        reserve: Lists the shots of each probe of the executor, which the plan
            must leave room for, from whether the circuit is cut.

    Raises:
        TooFewShots, TooFewCircuits: If the rounds cannot fit.
    """
    settled = _with_defaults(reads, request, limits, adaptive)
    builder = choose_method(reads, settled, limits)
    probes = reserve(builder.experiment.capacity is not None)
    probed = replace(
        builder.experiment, probes=len(probes), probe_shots=sum(probes)
    )
    try:
        experiment = _add_first_round(builder, probed, limits, adaptive)
        return Round(builder, replace(experiment, probes=0, probe_shots=0))
    except TooFewCircuits:
        if request.lacks_circuits or not request.max_circuits:
            raise
    without_extras = replace(request, lacks_circuits=True)
    return first_round(reads, without_extras, limits, adaptive, reserve)


def _add_first_round(
    builder: Builder, experiment: Experiment, limits: Limits, adaptive: bool
) -> Experiment:
    """Asks the chosen estimator for its first tasks, and gives them shots."""
    request, estimator = builder.request, experiment.estimator
    rng = request.rng(Stream.INPUTS)
    if isinstance(estimator, MatrixEstimator):
        order = _order_test(experiment)
        before = experiment.extend(order, final=False)
        budgets = round_budgets(builder, before, limits, rng)
        tasks, final = estimator.first_round(budgets, adaptive)
        _check_cap(request, before.circuits + len(tasks))
        return experiment.extend(tasks + order, final)
    if isinstance(estimator, NumberEstimator):
        calls = estimator.min_calls(len(experiment.scale_factors))
        _check_cap(request, experiment.circuits + calls * request.repeats)
        (budget,) = round_budgets(builder, experiment, limits, rng)
        share = estimator.first_round_share
        total = request.shots and int(request.shots * share)
        tasks = _calls(request, experiment, estimator.tasks(budget), total)
        return experiment.extend(tasks, final=False)
    return counts_round(builder, experiment, limits)


def next_round(
    last: Round, results: Sequence[Any], limits: Limits, analyse: Analyse
) -> Round:
    """Plans the second round from the results of the first.

    Args:
        last: The first round.
        results: The result of each of its tasks.
        limits: What the executor accepts.
        analyse: Makes those results ready for estimation, as an experiment
            describes them.
    """
    builder, experiment = last
    request, estimator = builder.request, experiment.estimator
    if not isinstance(estimator, MatrixEstimator | NumberEstimator):
        # Only a journal of format 1 or 2 can stop after a pilot on counts.
        return Round(builder, counts_round(builder, experiment, limits))
    rng = request.rng(Stream.UNITARIES)
    budgets = round_budgets(builder, experiment, limits, rng)
    # Circuits that gave no value are set aside by the analysis.
    measured = analyse(experiment)
    runs = list(zip(measured.experiment.tasks, results))
    if isinstance(estimator, MatrixEstimator):
        second = estimator.second_round(budgets, runs, measured.by_cone())
    elif estimator.measures_state and not all(task.used for task, _ in runs):
        second = give_up(runs)
    else:
        try:
            second = estimator.second_round(budgets[0], runs)
        except NoSignal:
            if request.wants_state_purity:
                raise
            second = give_up(runs)
    earlier = tuple(second.earlier or experiment.tasks)
    experiment = replace(experiment, estimator=second.estimator, tasks=earlier)
    if second.dropped_twirls:
        notes = *experiment.notes, second.dropped_twirls
        experiment = replace(
            experiment, notes=notes, partly_twirled=(), is_twirled=False
        )
    tasks = [task for task, _ in second.tasks]
    if isinstance(estimator, NumberEstimator):
        total = request.shots and request.shots - experiment.shots
        if total and _may_test_linearity(experiment) and not limits.queued:
            total -= int(linearity.SHOT_SHARE * total)
        tasks = _calls(request, experiment, second.tasks, total)
    return Round(builder, experiment.extend(tasks, final=True))


def linearity_round(last: Round, analyse: Analyse) -> Round | None:
    """Adds a test to a finished run whose float may not be linear.

    Args:
        last: The run, with both of its rounds.
        analyse: As for ``next_round``.

    Returns:
        The run with the test, or with a note if there is no room for one.
        ``None`` if neither is needed.
    """
    builder, experiment = last
    request, width = builder.request, len(experiment.blocks[0].qubits)
    is_tested = experiment.tasks[-1].role == "linearity"
    if is_tested or not _may_test_linearity(experiment):
        return None
    measured = analyse(experiment)
    if not _may_test_linearity(measured.experiment):  # It fell back to ZNE.
        return None
    (cone,) = measured.by_cone()
    runs = list(zip(measured.experiment.tasks, measured.results))
    low = int(cone.scales.argmin())
    if not linearity.is_in_doubt(runs, cone.data.constant, low):
        return None
    total = request.shots and request.shots - experiment.shots
    calls = (request.max_circuits or UNLIMITED) - experiment.circuits
    shots = UNLIMITED if total is None else total
    if test := linearity.linearity_tasks(runs, width, low, calls, shots):
        tasks = _calls(request, experiment, equal_weights(test), total)
        return Round(builder, experiment.extend(tasks, final=True))
    if linearity.UNTESTED in experiment.notes:
        return None
    say_once(linearity.UNTESTED)
    notes = *experiment.notes, linearity.UNTESTED
    return Round(builder, replace(experiment, notes=notes))


def _may_test_linearity(experiment: Experiment) -> bool:
    """Tells whether a float is echoed, with qubits enough to post-select."""
    estimator, width = experiment.estimator, len(experiment.blocks[0].qubits)
    return estimator.reads == "float" and estimator.echoes and width > 1


def _with_defaults(
    reads: KindName, request: Request, limits: Limits, adaptive: bool
) -> Request:
    """Settles what the user left open, once the kind of result is known."""
    has_shots = request.shots or request.shot_list
    if reads == "counts" and limits.default_shots and not has_shots:
        notes = *request.notes, _DEFAULT_SHOTS.format(limits.default_shots)
        request = replace(request, shots=limits.default_shots, notes=notes)
    if reads == "matrix" and adaptive:
        is_unused = request.estimator and not request.estimator.for_matrices()
        if is_unused or request.fidelities:
            request = replace(request, notes=(*request.notes, _OPTIONS_UNUSED))
    may_be_exact = not (request.shots or request.shot_list)
    if may_be_exact and adaptive and request.is_seed_drawn:
        # Fresh twirls and input states would make an optimiser's cost noisy.
        request = replace(request, seed=_REPEATABLE_SEED)
    if request.is_tight and request.scales_are_open:
        request = request.with_scales(_TWO_SCALES)
    # The report puts them back in the user's order.
    return request.with_scales(sorted(request.scale_factors))


def _check_cap(request: Request, needed: int) -> None:
    """Refuses a cap on the circuits that is below the ``needed`` number."""
    if needed > (request.max_circuits or UNLIMITED):
        raise too_few_circuits(request, needed)


def _calls(
    request: Request,
    experiment: Experiment,
    tasks: list[WeightedTask],
    total: int | None,
) -> list[Task]:
    """Shares out the shots of a round whose results are numbers.

    Args:
        request: The user's arguments.
        experiment: The rounds before this one.
        tasks: The round's calls, with their weights.
        total: Their shots together; ``None`` leaves them to the executor.
    """
    rng = request.rng(Stream.ORDER, 1 if experiment.tasks else 0)
    return share_shots(tasks, total, Limits(), request.shot_list, rng)


def _order_test(experiment: Experiment) -> list[Task]:
    """Lists a circuit that shows a matrix's qubit order, if that is unsure."""
    block = experiment.blocks[0]
    if not experiment.indexing.little_endian or len(block.circuit_qubits) < 2:
        return []
    width = len(block.qubits)
    return [Task("order", order_pattern(width) if width > 1 else "1")]
