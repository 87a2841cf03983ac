# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Tells an estimator what it may spend in a round, and on which qubits.

``rounds.py`` and ``counts.py`` call ``round_budgets`` before they ask an
estimator for its tasks.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..circuits.frontend import gates
from ..data.common import Array
from ..data.limits import UNLIMITED, Limits
from ..data.paulis import Group, Term
from ..data.tasks import Cone
from ..purity.base import RoundBudget
from ..purity.echo_inputs import input_groups
from ..purity.two_design import spanning_tree
from .builder import Builder
from .experiment import Experiment
from .request import Request, Stream


def round_budgets(
    builder: Builder,
    experiment: Experiment,
    limits: Limits,
    rng: np.random.Generator,
    size: float = 1.0,
    shots: int | None = None,
    circuits: float = UNLIMITED,
) -> list[RoundBudget]:
    """Divides the next round equally between the experiment's blocks.

    Args:
        builder: Builds the experiment's circuits.
        experiment: The rounds so far.
        limits: What the device accepts.
        rng: Draws the round's settings.
        size: How rich a plan to make, from 0 to 1.
        shots: The round's total, if there is one.
        circuits: How many circuits to aim for, before ``num_to_average``.
    """
    request, blocks = builder.request, len(experiment.blocks)
    fractions = experiment.estimator.fractions
    if request.shot_list:  # it sets the split between the scales itself
        fractions = replace(fractions, decay=None)
    cap = (request.max_circuits or UNLIMITED) - experiment.circuits
    cap = max(0, cap // request.repeats // blocks)
    budgets = []
    for index, block in enumerate(experiment.blocks):
        groups = term_groups(experiment, index, input_groups)
        groups.sort(key=lambda group: -group[1])
        cones = experiment.cones_of(index)
        budget = RoundBudget(
            block=index,
            width=max(len(cone.qubits) for cone in cones),
            places=block.places,
            bases=[
                "".join(basis.get(qubit, ".") for qubit in block.qubits)
                for basis, _ in groups
            ],
            scales=experiment.cones[0].scales,
            fractions=fractions,
            size=size,
            circuits=min(max(0, int(circuits / blocks)), cap),
            max_circuits=cap,
            is_tight=request.is_tight,
            circuits_before=experiment.circuits // request.repeats,
            shots=shots and shots / blocks,
            min_shots=limits.min_shots,
            has_shots=bool(request.shots or request.shot_list),
            equal_shots=request.shots is None or limits.queued,
            repeats=request.repeats,
            is_twirled=builder.experiment.is_twirled,
            random_folds=builder.random_folds,
            has_terms=bool(request.terms),
            on_every_cone=partial(_on_every_cone, cones),
            coupling_tree=partial(coupling_tree, request),
            rng=rng,
            input_rng=request.rng(Stream.INPUTS, index),
        )
        budgets.append(budget)
    return budgets


def term_groups(
    experiment: Experiment,
    block: int,
    grouping: Callable[[list[Term]], list[Group]],
) -> list[tuple[dict[int, str], float]]:
    """Groups a block's terms, so that one circuit serves all its light cones.

    A cone with fewer groups than its neighbours repeats them.

    Args:
        experiment: The rounds so far.
        block: The index of the block.
        grouping: Sorts the terms of one cone into groups.

    Returns:
        Each group's letter by qubit, and its fraction of the shot noise.
    """
    terms = experiment.observable.terms
    sizes = np.abs(experiment.observable.coefficients)
    by_cone = [
        [
            (basis, [cone.terms[t] for t in members])
            for basis, members in grouping([terms[t] for t in cone.terms])
        ]
        for cone in experiment.cones_of(block)
    ]
    bases, errors = [], []
    for index in range(max(map(len, by_cone))):
        picked = [groups[index % len(groups)] for groups in by_cone]
        bases.append({q: p for basis, _ in picked for q, p in basis.items()})
        members = [term for _, own in picked for term in own]
        errors.append(np.linalg.norm(sizes[members]))
    return list(zip(bases, np.array(errors) / np.sum(errors)))


def join_settings(cones: Sequence[Cone], settings: Sequence[str]) -> str:
    """Writes one setting for a block, from one for each of its light cones."""
    if len(settings) == 1:
        return settings[0]
    letters = {
        qubit: letter
        for cone, setting in zip(cones, settings)
        for qubit, letter in zip(cone.qubits, setting)
    }
    return "".join(letters[q] for q in sorted(letters))


def _on_every_cone(cones: Sequence[Cone], setting: str) -> str:
    return join_settings(cones, [setting] * len(cones))


def coupling_tree(request: Request) -> Array | None:
    """Finds couplings that join the qubits, preferring the circuit's own.

    Returns:
        The adjacency matrix of a tree. It is ``None`` if the circuit was
        compiled for a device, and shows too few of that device's couplings.
    """
    position = {qubit: i for i, qubit in enumerate(request.qubits)}
    width = len(position)
    used = [
        tuple(position[q] for q in op.qubits)
        for op in gates(request.frontend.layers)
        if len(op.qubits) == 2
    ]
    tree: Array | None = spanning_tree(width, used)
    if tree is None and request.frontend.indexing.layout is None:
        tree = spanning_tree(width, itertools.pairwise(range(width)))
    return tree
