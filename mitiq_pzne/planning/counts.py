# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Plans the run of an executor that returns bitstrings, which is one round.

It has three kinds of circuit: the estimator's own, those that measure the
observable's value, and those that calibrate the readout. ``rounds.py`` calls
this module.
"""

from functools import partial
from math import ceil

from ..data.limits import UNLIMITED, Limits
from ..data.paulis import commuting_groups
from ..data.tasks import Task, WeightedTask, order_pattern
from ..purity.base import CountsEstimator, RoundBudget, equal_weights
from ..purity.tomography import Tomography
from .allocation import minimum_shots, share_shots
from .budget import join_settings, round_budgets, term_groups
from .builder import Builder
from .experiment import Experiment
from .request import (
    Request,
    Stream,
    TooFewCircuits,
    TooFewShots,
    too_few_circuits,
)

# How rich a plan to try for, in turn. More instances average the twirl
# better; fewer suit a small budget or a queue, which skips the first.
_SIZES = (1.0, 0.25, 0.06, 0.0)
# A plan is kept only if its circuits get this many times their minimum shots.
_HEADROOM = 10
# The richest plan has this many value circuits for one group of commuting
# terms, and this fraction of them if instances do not differ.
_VALUE_CIRCUITS, _IF_ALIKE = 96, 0.25
_GROUP_POWER = 0.4  # circuits grow as this power of the number of groups
# Calibration circuits: in the smallest plan, in the richest, and for each
# purity circuit where all have equal shots.
_MIN_READOUTS, _MAX_READOUTS, _READOUTS_EACH = 2, 8, 0.08
_READOUT_CIRCUITS = 0.07  # the largest fraction of a limited plan's circuits
# The limit on the circuits of purity="auto", of twins and of the echo, for one
# group of commuting terms.
AUTO_CIRCUITS = 120
# Its limit for any observable on this few qubits, where no total is given and
# so each call costs the executor's own shots.
_OWN_SHOTS_CIRCUITS, _FEW_QUBITS = 80, 2
# Kept back from a limit: for probes, and for rounding between the scales.
_RESERVED_CIRCUITS = 5


def counts_round(
    builder: Builder, experiment: Experiment, limits: Limits
) -> Experiment:
    """Adds the richest round that the shots and the device allow.

    Args:
        builder: Builds the experiment's circuits.
        experiment: One with no tasks yet. Only a journal of format 1 or 2 can
            have some, from a pilot round, whose shots then count too.
        limits: What the device accepts.

    Raises:
        TooFewShots, TooFewCircuits: If even the smallest plan does not fit.
    """
    request = builder.request
    total = None if request.shots is None else request.shots - experiment.shots
    quota = UNLIMITED if limits.max_circuits is None else limits.max_circuits
    users_cap = (request.max_circuits or UNLIMITED) - experiment.circuits
    cap = min(quota, users_cap)
    left = min(
        _circuits_left(request, experiment, limits),
        quota - _RESERVED_CIRCUITS,
        users_cap / request.repeats,
    )
    sizes = _SIZES[1:] if limits.queued else _SIZES
    stream = Stream.SECOND_ROUND if experiment.tasks else Stream.FIRST_ROUND
    budgets = partial(round_budgets, builder, experiment, limits, shots=total)
    for size in sizes:
        circuits = left * size / sizes[0]
        while True:
            rng = request.rng(stream)
            tasks = [
                task
                for budget in budgets(rng, size, circuits=circuits)
                for task in _block_tasks(request, experiment, budget)
            ]
            if len(tasks) <= users_cap or circuits <= 0:
                break
            # Each role rounds its own number, so aim lower by the excess.
            circuits -= ceil((len(tasks) - users_cap) / request.repeats)
        need = sum(minimum_shots(task, limits) for task, _ in tasks)
        headroom = _HEADROOM if size and limits.min_shots == 1 else 1
        if len(tasks) <= cap and (total is None or need * headroom <= total):
            if total and limits.max_shots:
                # Repeat the circuits, where the device's limit on the shots of
                # one would leave some of the total unspent.
                wanted = ceil(total / (len(tasks) * limits.max_shots))
                tasks *= max(1, min(wanted, cap // len(tasks), total // need))
            shared = share_shots(tasks, total, limits, request.shot_list, rng)
            return experiment.extend(shared, final=True)
    if len(tasks) > users_cap:
        raise too_few_circuits(request, experiment.circuits + len(tasks))
    name = experiment.estimator.label
    smallest = f"the smallest {name} plan has {len(tasks)} circuits"
    ways = "fewer scale factors or readout=None"
    if request.can_echo and not experiment.estimator.follows_terms:
        ways = f'purity="echo", {ways}'
    if len(tasks) > cap:
        raise TooFewCircuits(
            f"The executor takes {cap} more tasks, but {smallest}. Raise"
            f" `max_tasks`, or use {ways}."
        )
    raise TooFewShots(
        f"shots={request.shots} is too few: {smallest} and needs at least "
        f"{need + experiment.shots} shots in all. Raise `shots`, or use"
        f" {ways}."
    )


def circuit_budget(usual: int, groups: int, limits: Limits) -> float:
    """Gives the number of circuits that a whole plan should aim for.

    Args:
        usual: The number for one group of commuting terms.
        groups: How many groups the observable has.
        limits: Those of the device, which may prefer fewer.
    """
    usual = min(usual, limits.preferred_circuits or UNLIMITED)
    return float(usual * max(groups, 1) ** _GROUP_POWER)


def _circuits_left(
    request: Request, experiment: Experiment, limits: Limits
) -> float:
    """Counts the circuits still to be planned, before ``num_to_average``."""
    usual, groups = UNLIMITED, len(commuting_groups(request.terms))
    is_default = request.estimator is None and not request.wants_state_purity
    if is_default or experiment.estimator.follows_terms:
        usual = AUTO_CIRCUITS
        if request.shots is None and len(request.qubits) <= _FEW_QUBITS:
            usual, groups = _OWN_SHOTS_CIRCUITS, 1
    spent = experiment.circuits / request.repeats + _RESERVED_CIRCUITS
    return circuit_budget(usual, groups, limits) - spent


def _block_tasks(
    request: Request, experiment: Experiment, budget: RoundBudget
) -> list[WeightedTask]:
    """Lists all tasks of a block. The values take the circuits left over."""
    estimator = experiment.estimator
    own = estimator.tasks(budget)
    references = [pair for pair in own if pair[0].role == "reference"]
    purity = [pair for pair in own if pair[0].role != "reference"]
    values = budget.size * _VALUE_CIRCUITS
    if not budget.is_random:
        values *= _IF_ALIKE
    readouts = _MIN_READOUTS + budget.size**2 * (_MAX_READOUTS - _MIN_READOUTS)
    # With equal shots, the other roles keep pace by their number of circuits.
    pace = 0.0
    if budget.equal_shots and budget.size:
        pace = len(purity) / budget.repeats
    readouts = max(readouts, _READOUTS_EACH * pace)
    maximum = budget.circuits - len(own) / budget.repeats
    if maximum > 0 or estimator.follows_terms:
        affordable = _READOUT_CIRCUITS * budget.circuits // 2 * 2
        readouts = min(readouts, max(_MIN_READOUTS, affordable))
        maximum -= ceil(readouts / 2) * 2
    else:  # the estimator alone is past the limit, which is then void
        maximum = UNLIMITED
    minimum = budget.fractions.value_circuits * pace
    return [
        *purity,
        *_value_tasks(experiment, budget, values, minimum, maximum),
        *_readout_tasks(request, experiment, budget, readouts),
        *references,
    ]


def _value_tasks(
    experiment: Experiment,
    budget: RoundBudget,
    circuits: float,
    minimum: float,
    maximum: float,
) -> list[WeightedTask]:
    """Lists circuits in the bases of the observable itself.

    Args:
        experiment: Gives the estimator, the terms and the light cones.
        budget: That of one block.
        circuits: How many to have for one group of commuting terms.
        minimum, maximum: Bounds on their number for all groups together.
    """
    block, estimator = budget.block, experiment.estimator
    assert isinstance(estimator, CountsEstimator)
    free_letters = list(estimator.free_letters)
    cones = experiment.cones_of(block)
    groups = term_groups(experiment, block, commuting_groups)
    total = min(max(circuits * len(groups) ** _GROUP_POWER, minimum), maximum)
    # Where the free qubits take random bases, other circuits measure the terms
    # too, so one at each scale will do if circuits are short. Tomography
    # measures them all.
    once = len(budget.scales) * len(groups)
    # A tight plan has no other circuits that would show the twirls' scatter.
    is_short = 0 < maximum < 2 * once and not budget.is_tight
    has_twins = estimator.has_twins  # they need no second instance
    each = 1 if is_short and (len(free_letters) > 1 or has_twins) else 2
    if isinstance(estimator, Tomography) and 0 < maximum < once:
        each = 0
    if has_twins:  # the higher scales' minimum is more than their fraction
        total = min(total, maximum - (len(budget.scales) - 1) * len(groups))

    def setting(basis: dict[int, str]) -> str:
        width = len(experiment.blocks[block].qubits)
        free = iter(budget.rng.choice(free_letters, width))
        by_cone = [
            "".join(basis.get(qubit) or next(free) for qubit in cone.qubits)
            for cone in cones
        ]
        return join_settings(cones, by_cone)

    tasks = [
        Task("value", setting(basis), scale, 0, block)
        for basis, share in groups
        for scale, count in enumerate(budget.instances(total * share, each))
        for _ in range(count)
    ]
    return equal_weights(tasks, budget.fractions.value)


def _readout_tasks(
    request: Request,
    experiment: Experiment,
    budget: RoundBudget,
    circuits: float,
) -> list[WeightedTask]:
    """Lists about ``circuits`` circuits that prepare each qubit in 0 and 1."""
    if not request.calibrate:
        return []
    width = len(experiment.blocks[budget.block].qubits)
    bits = order_pattern(experiment.estimator.positions(width))
    tasks = [
        Task("readout", setting, block=budget.block)
        for setting in (bits, bits.translate(str.maketrans("01", "10")))
    ] * ceil(circuits / 2)
    return equal_weights(tasks, budget.fractions.readout)
