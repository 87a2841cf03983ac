# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The rounds of an executor that returns bitstrings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from ..data.limits import UNLIMITED, Limits
from ..data.paulis import Group, Term, commuting_groups
from ..data.tasks import Task, WeightedTask, order_pattern
from ..purity.base import CountsEstimator, RoundBudget, ShotFractions
from ..purity.echo import input_groups
from .budget import allocate, interleave, least_shots
from .builder import Builder
from .experiment import Experiment
from .request import Stream

# How rich a plan to try for, in turn. More instances average the twirl
# better; fewer suit a small budget or a queue, which skips the first.
_SIZES = (1.0, 0.25, 0.06, 0.0)
# A plan is kept only if its circuits get this many times their least shots.
_HEADROOM = 10
# Value circuits of the richest plan for one group of commuting terms, a
# quarter of them if instances do not differ. They grow as this power of the
# number of groups.
_VALUE_CIRCUITS, _IF_ALIKE, _GROUP_POWER = 96, 0.25, 0.4
# Calibration circuits: in the smallest plan, in the richest, and for each
# purity circuit where all have equal shots.
_LEAST_READOUTS, _MOST_READOUTS, _READOUTS_EACH = 2, 8, 0.08
# A pilot pays from this many shots, and up to this many groups of terms.
_PILOT_FROM, _PILOT_GROUPS = 50_000, 12
_PILOT_VALUES, _PILOT_CIRCUITS = 12, 0.33  # the latter of the whole plan's
# The limit on the circuits of purity="auto", for one group of commuting terms.
_AUTO_CIRCUITS = 300
# Kept back from a limit: for probes, and for rounding between the scales.
_RESERVED_CIRCUITS = 5
_READOUT_CIRCUITS = 0.07  # the most of a limited plan that calibrates


def first_round(
    builder: Builder, experiment: Experiment, limits: Limits
) -> Experiment:
    """A pilot, where one pays, and otherwise the whole plan."""
    request, estimator = builder.request, _estimator(experiment)
    shots = int(estimator.pilot_share * (request.shots or 0))
    if (
        not shots
        or (request.shots or 0) < _PILOT_FROM
        or request.shot_list
        or len(experiment.scale_factors) < 2
        or len(experiment.cones) > 1
        or limits.queued
        or not 0 < len(commuting_groups(request.terms)) <= _PILOT_GROUPS
    ):
        return main_round(builder, experiment, limits)
    # Refuse now if the main round could not follow.
    spent = experiment.probe_shots + shots
    main_round(builder, replace(experiment, probe_shots=spent), limits)
    circuits = _PILOT_CIRCUITS * _circuits_left(builder, experiment, limits)
    planner = _Planner(
        builder,
        experiment,
        limits,
        estimator.pilot_fractions,
        0.0,
        shots,
        circuits,
    )
    return experiment.extend(planner.with_shots(planner.pilot()), final=False)


def main_round(
    builder: Builder,
    experiment: Experiment,
    limits: Limits,
    fractions: ShotFractions | None = None,
) -> Experiment:
    """The richest last round that the budget and the device allow.

    ``fractions`` come from a pilot; by default they are the estimator's own.
    """
    request, fractions = (
        builder.request,
        fractions or _estimator(experiment).fractions,
    )
    total = None if request.shots is None else request.shots - experiment.shots
    cap = UNLIMITED if limits.max_circuits is None else limits.max_circuits
    sizes = _SIZES[1:] if limits.queued else _SIZES
    left = min(
        _circuits_left(builder, experiment, limits), cap - _RESERVED_CIRCUITS
    )
    for size in sizes:
        circuits = left * size / sizes[0]
        planner = _Planner(
            builder, experiment, limits, fractions, size, total, circuits
        )
        tasks = planner.everything()
        need = sum(least_shots(task, limits) for task, _ in tasks)
        headroom = _HEADROOM if size and limits.min_shots == 1 else 1
        if len(tasks) <= cap and (total is None or need * headroom <= total):
            if total and limits.max_shots:
                # More circuits, where the device's own limit would waste the
                # budget.
                wanted = ceil(total / (len(tasks) * limits.max_shots))
                tasks *= max(1, min(wanted, cap // len(tasks), total // need))
            return experiment.extend(planner.with_shots(tasks), final=True)
    name = experiment.estimator.label
    smallest = f"the smallest {name} plan has {len(tasks)} circuits"
    ways = "fewer scale factors or readout=None"
    if request.can_echo and not experiment.estimator.echoes:
        ways = f'purity="echo", {ways}'
    if len(tasks) > cap:
        raise ValueError(
            f"The executor takes {cap} more tasks, but {smallest}. Raise"
            f" `max_tasks`, or use {ways}."
        )
    raise ValueError(
        f"shots={request.shots} is too few: {smallest} and needs at least "
        f"{need + experiment.shots} shots in all. Raise `shots`, or use"
        f" {ways}."
    )


def circuit_budget(most: int | None, groups: int, limits: Limits) -> float:
    """How many circuits a whole plan may have, for some groups of terms."""
    most = min(most or UNLIMITED, limits.preferred_circuits or UNLIMITED)
    return float(most * max(groups, 1) ** _GROUP_POWER)


def _circuits_left(
    builder: Builder, experiment: Experiment, limits: Limits
) -> float:
    """The circuits that the budget has left, before ``num_to_average``."""
    request, most = builder.request, _estimator(experiment).most_circuits
    if request.estimator is None and not request.wants_state_purity:
        most = most or _AUTO_CIRCUITS
    groups = len(commuting_groups(request.terms))
    spent = experiment.circuits / request.repeats + _RESERVED_CIRCUITS
    return circuit_budget(most, groups, limits) - spent


def _estimator(experiment: Experiment) -> CountsEstimator:
    assert isinstance(experiment.estimator, CountsEstimator)
    return experiment.estimator


@dataclass
class _Planner:
    """Lists the tasks of one round, each with its part of the shots.

    Attributes:
        size: How rich a plan to make, from 0 to 1.
        shots: The round's total, if there is one.
        circuits: How many the round should have at most.
    """

    builder: Builder
    experiment: Experiment
    limits: Limits
    fractions: ShotFractions
    size: float
    shots: int | None
    circuits: float

    def __post_init__(self) -> None:
        self._request = request = self.builder.request
        self._estimator = _estimator(self.experiment)
        self._rng = request.rng(
            Stream.SECOND_ROUND
            if self.experiment.tasks
            else Stream.FIRST_ROUND
        )
        self._cones = [
            [cone for cone in self.experiment.cones if cone.block == block]
            for block in range(len(self.experiment.blocks))
        ]
        self._groups = [
            self._find_groups(block, commuting_groups)
            for block in range(len(self._cones))
        ]

    def pilot(self) -> list[WeightedTask]:
        budget = self._round_budget(0)
        return [
            *self._values(budget, _PILOT_VALUES),
            *self._readout(budget, _LEAST_READOUTS),
            *self._estimator.pilot_tasks(budget),
        ]

    def everything(self) -> list[WeightedTask]:
        tasks: list[WeightedTask] = []
        values = self.size * _VALUE_CIRCUITS
        if not self.builder.is_random:
            values *= _IF_ALIKE
        readouts = _LEAST_READOUTS + self.size**2 * (
            _MOST_READOUTS - _LEAST_READOUTS
        )
        for budget in map(
            self._round_budget, range(len(self.experiment.blocks))
        ):
            own = self._estimator.tasks(budget)
            purity = [pair for pair in own if pair[0].role != "reference"]
            # With equal shots, the other roles keep pace by their circuits.
            pace = 0.0
            if budget.equal_shots and self.size:
                pace = len(purity) / budget.repeats
            least = self.fractions.value_circuits * pace
            calibration = max(readouts, _READOUTS_EACH * pace)
            most = budget.circuits - len(own) / budget.repeats
            if most > 0 or self._estimator.most_circuits:
                affordable = _READOUT_CIRCUITS * budget.circuits // 2 * 2
                calibration = min(
                    calibration, max(_LEAST_READOUTS, affordable)
                )
                most -= ceil(calibration / 2) * 2
            else:  # the estimator alone is past the limit, which is then void
                most = UNLIMITED
            tasks += purity + self._values(budget, values, least, most)
            tasks += self._readout(budget, calibration)
            tasks += [pair for pair in own if pair[0].role == "reference"]
        return tasks

    def with_shots(self, tasks: list[WeightedTask]) -> list[Task]:
        """The tasks with their shots, in the order to run them."""
        shot_list = self._request.shot_list
        allocated = allocate(tasks, self.shots, self.limits, shot_list)
        return interleave(allocated, self._rng)

    def _round_budget(self, block: int) -> RoundBudget:
        request, cones = self._request, self._cones[block]
        scales = self.experiment.cones[0].scales
        fractions = self.fractions
        if request.shot_list:  # it sets the split between the scales itself
            fractions = replace(fractions, decay=None)
        measured = self.experiment.blocks[block].qubits
        inputs = self._find_groups(block, input_groups)
        heaviest = sorted(inputs, key=lambda group: -group[1])
        return RoundBudget(
            block=block,
            width=max(len(cone.qubits) for cone in cones),
            places=self.experiment.blocks[block].places,
            bases=[
                "".join(basis.get(qubit, ".") for qubit in measured)
                for (basis, _), _ in heaviest
            ],
            scales=scales,
            by_scale=fractions.by_scale(scales),
            fractions=fractions,
            size=self.size,
            circuits=max(0, int(self.circuits / len(self.experiment.blocks))),
            circuits_before=self.experiment.circuits // request.repeats,
            shots=self.shots and self.shots / len(self.experiment.blocks),
            min_shots=self.limits.min_shots,
            equal_shots=request.shots is None or self.limits.queued,
            repeats=request.repeats,
            is_random=self.builder.is_random,
            has_terms=bool(request.terms),
            on_every_cone=lambda s: self._compose(block, [s] * len(cones)),
            rng=self._rng,
            repeatable_rng=lambda: request.rng(Stream.INPUTS, block),
        )

    def _compose(self, block: int, settings: Sequence[str]) -> str:
        """One setting for a block, from one for each of its cones."""
        if len(settings) == 1:
            return settings[0]
        letters = {
            qubit: letter
            for cone, setting in zip(self._cones[block], settings)
            for qubit, letter in zip(cone.qubits, setting)
        }
        return "".join(
            letters[q] for q in self.experiment.blocks[block].qubits
        )

    def _find_groups(
        self, block: int, grouping: Callable[[list[Term]], list[Group]]
    ) -> list[tuple[Group, float]]:
        """The bases of a block's terms, each with its part of the error.

        A cone with fewer groups than its neighbours repeats them.
        """
        observable = self.experiment.observable
        sizes = np.abs(observable.coefficients)
        if self.fractions.spreads is not None:
            sizes = sizes * self.fractions.spreads
        by_cone = [
            [
                (basis, [cone.terms[t] for t in members])
                for basis, members in grouping(
                    [observable.terms[t] for t in cone.terms]
                )
            ]
            for cone in self._cones[block]
        ]
        merged: list[Group] = []
        for turn in range(max(map(len, by_cone))):
            picked = [groups[turn % len(groups)] for groups in by_cone]
            letters = {q: p for basis, _ in picked for q, p in basis.items()}
            merged.append((letters, [t for _, terms in picked for t in terms]))
        errors = np.array(
            [np.linalg.norm(sizes[terms]) for _, terms in merged]
        )
        return list(zip(merged, errors / errors.sum()))

    def _values(
        self,
        budget: RoundBudget,
        circuits: float,
        least: float = 0,
        most: float = UNLIMITED,
    ) -> list[WeightedTask]:
        """Circuits in the bases of the observable itself."""
        groups = self._groups[budget.block]
        total = min(max(circuits * len(groups) ** _GROUP_POWER, least), most)
        # Where the free qubits take random bases, other circuits measure the
        # terms too, so one at each scale will do if room is short.
        is_short = 0 < most < 2 * len(budget.scales) * len(groups)
        fewest = 1 if is_short and len(self._estimator.free_letters) > 1 else 2
        tasks = [
            Task(
                "value",
                self._fill(budget.block, basis),
                scale,
                0,
                budget.block,
            )
            for (basis, _), share in groups
            for scale, repeats in enumerate(
                budget.instances(total * share, fewest)
            )
            for _ in range(repeats)
        ]
        return [(task, self.fractions.value / len(tasks)) for task in tasks]

    def _fill(self, block: int, basis: dict[int, str]) -> str:
        """A setting with the estimator's choice on each free qubit."""
        width = len(self.experiment.blocks[block].qubits)
        free = iter(self._rng.choice([*self._estimator.free_letters], width))
        settings = [
            "".join(basis.get(qubit) or next(free) for qubit in cone.qubits)
            for cone in self._cones[block]
        ]
        return self._compose(block, settings)

    def _readout(
        self, budget: RoundBudget, circuits: float
    ) -> list[WeightedTask]:
        """Two patterns that prepare each qubit in 0 and in 1."""
        if not self._request.calibrate:
            return []
        width = len(self.experiment.blocks[budget.block].qubits)
        bits = order_pattern(self._estimator.positions(width))
        tasks = [
            Task("readout", setting, block=budget.block)
            for setting in (bits, bits.translate(str.maketrans("01", "10")))
        ] * ceil(circuits / 2)
        return [(task, self.fractions.readout / len(tasks)) for task in tasks]
