# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Adds a *survey* to a run: a few circuits that measure in extra bases.

The echo and twins read only the planned terms. The survey lets a result answer
for others too. ``planning/choosing.py`` adds it to either, where the whole
state can be read but tomography is too large.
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

# The survey's largest fraction of a plan's circuits, and its most circuits,
# which are all the bases of 3 qubits.
_CIRCUITS, _MAX_BASES = 0.25, 27
# Its fraction of the shots, if it measures the whole state and if not.
_FULL_SURVEY, _PART_SURVEY = 0.1, 0.03
_MAX_LISTED = 5  # qubits whose bases are chosen from a list of them all
_MISSING = (
    "No basis of this run measured {} of these terms. Each was taken as 0,"
    " with an error as large as its range. Put them in the observable of a"
    ' new run, or use purity="tomography".'
)


@dataclass(frozen=True)
class SurveyedEcho(Echo):
    """The echo with extra bases, for "auto" where twins cannot be used."""

    name = "surveyed echo"
    label = "echo"
    max_qubits = Shadow.max_qubits
    measures_state: ClassVar[bool] = True
    free_letters = "XYZ"

    def tasks(self, budget: RoundBudget) -> list[WeightedTask]:
        survey = survey_tasks(budget)
        left = budget.circuits - len(survey) // budget.repeats
        return super().tasks(replace(budget, circuits=left)) + survey

    def estimate(
        self, runs: Counted, terms: Sequence[Term], width: int
    ) -> Estimates:
        runs = replace(runs, allow_unmeasured=True)
        if not (runs.tables[width].role == "purity").any():
            return with_missing_terms(super().estimate(runs, terms, width))
        # In journals of format 2, the survey also has shadows at every scale.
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


def survey_tasks(budget: RoundBudget) -> list[WeightedTask]:
    """Lists bases that hold many Pauli strings, to run at the lowest scale."""
    count = min(int(_CIRCUITS * budget.circuits), _MAX_BASES)
    if budget.width > _MAX_LISTED:
        digits = budget.rng.integers(BASES, size=(count, budget.width))
    else:
        digits = np.array(
            [*itertools.product(range(BASES), repeat=budget.width)]
        )
        digits = budget.rng.permutation(digits)
        # Bases with one sum of digits hold every choice on all but one qubit.
        digits = digits[np.argsort(digits.sum(axis=1) % BASES, kind="stable")]
    bases = ["".join("XYZ"[digit] for digit in row) for row in digits[:count]]
    lowest = int(np.argmin(budget.scales))
    tasks = [Task("value", basis, lowest, 0, budget.block) for basis in bases]
    shots = _FULL_SURVEY if count >= BASES**budget.width else _PART_SURVEY
    return equal_weights(tasks * budget.repeats, shots)
