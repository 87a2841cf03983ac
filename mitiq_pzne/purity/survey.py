# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Adds a survey to the echo: a few circuits that measure in extra bases.

The echo reads only the planned terms. The survey lets a result answer for
others too. ``planning/choosing.py`` picks it where tomography is too large.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ..data.estimates import Estimates
from ..data.paulis import Term
from ..data.tasks import Task, WeightedTask
from .base import Counted, RoundBudget, equal_weights
from .echo import Echo
from .shadow import BASES, Shadow
from .values import UNMEASURED_ERROR

# The survey's part of the shots on this many qubits. A random basis measures
# a given term, and so adds to the answer, less often the wider the state is.
_NARROW, _NARROW_SHARE, _MIN_SHARE = 4, 0.1, 0.03
_FALL_A_QUBIT = 0.7
_CIRCUITS = 1 / 3  # its part of all circuits, which covers 3 qubits
# These bases hold every Pauli string of 4 qubits, and on 5 qubits every one
# that leaves a qubit out.
_COVER = 3**4
_MAX_LISTED = 5  # qubits whose bases are chosen from a list of them all
_MISSING = (
    "No basis of this run measured {} of these terms. Each was taken as 0,"
    " with an error as large as its range. Put them in the observable of a"
    ' new run, or use purity="tomography".'
)


@dataclass(frozen=True)
class SurveyedEcho(Echo):
    """What ``purity="auto"`` runs where tomography is too large.

    A small share of the shots goes to other bases. They give the state's own
    purity, which informs the same fit, and they let ``PZNEResult.mitigate``
    and ``density_matrix`` answer for terms that were not planned.
    """

    name = "surveyed echo"
    label = "echo and shadow"
    max_qubits = Shadow.max_qubits
    measures_state: ClassVar[bool] = True
    free_letters = "XYZ"

    def tasks(self, budget: RoundBudget) -> list[WeightedTask]:
        whole = budget.circuits + budget.circuits_before
        circuits = int(whole * _CIRCUITS)
        rest = replace(budget, circuits=budget.circuits - circuits)
        echoes = super().tasks(rest)
        survey = _survey(budget, circuits) * budget.repeats
        share = _NARROW_SHARE * _FALL_A_QUBIT ** max(budget.width - _NARROW, 0)
        share = max(share, _MIN_SHARE) * budget.fractions.total
        return echoes + equal_weights(survey, share)

    def estimate(
        self, runs: Counted, terms: Sequence[Term], width: int
    ) -> Estimates:
        runs = replace(runs, allow_unmeasured=True)
        state = Shadow().estimate(runs, terms, width)
        return with_missing_terms(self._with_echo(state, runs, terms))


def with_missing_terms(data: Estimates) -> Estimates:
    """Fills in the values that no basis measured, and warns of whole terms.

    The extra bases run only at the lowest scale. At the others a term keeps
    its error of 1, but takes that value, since a 0 would look like a decay.
    """
    is_missing = data.value_errors >= UNMEASURED_ERROR
    best = data.value_errors.argmin(axis=1, keepdims=True)
    known = np.take_along_axis(data.values, best, axis=1)
    data = replace(data, values=np.where(is_missing, known, data.values))
    if missing := is_missing.all(axis=1).sum():
        warnings = *data.warnings, _MISSING.format(missing)
        return replace(data, warnings=warnings)
    return data


def _survey(budget: RoundBudget, circuits: int) -> list[Task]:
    """Lists about ``circuits``: shadows, then bases at the lowest scale."""
    each = 2 * len(budget.scales)  # a purity pairs two instances
    cover = min(_COVER, BASES**budget.width)
    count = min(max((circuits - cover) // each, 2), BASES**budget.width)
    if count > BASES:  # the first qubit cycles through its bases
        count -= count % BASES
    paired = Shadow().draw(budget.width, count, budget.rng)
    tasks = [
        Task("purity", setting, scale, draw, budget.block)
        for draw, setting in enumerate(paired)
        for scale in range(len(budget.scales))
    ] * 2
    others = other_bases(budget, set(paired), max(circuits - len(tasks), 0))
    lowest = int(np.argmin(budget.scales))
    return tasks + [Task("value", b, lowest, 0, budget.block) for b in others]


def other_bases(budget: RoundBudget, taken: set[str], count: int) -> list[str]:
    """Chooses bases that measure as many new Pauli strings as they can."""
    if budget.width > _MAX_LISTED:
        digits = budget.rng.integers(BASES, size=(count, budget.width))
    else:
        digits = np.array(
            [*itertools.product(range(BASES), repeat=budget.width)]
        )
        digits = budget.rng.permutation(digits)
        # Bases with one sum of digits hold every choice on all but one qubit.
        digits = digits[np.argsort(digits.sum(axis=1) % BASES, kind="stable")]
    bases = ("".join("XYZ"[digit] for digit in row) for row in digits)
    return [basis for basis in bases if basis not in taken][:count]
