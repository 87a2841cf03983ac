# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The echo, from an executor that returns density matrices."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..data.common import Matrix
from ..data.estimates import Estimates
from ..data.paulis import Term, expectations
from ..data.tasks import Task
from . import echo_pooling
from .base import Estimator, Matrices, Recipe
from .echo_inputs import echo_recipe, signs_of, split_readings
from .echo_pooling import Reading
from .exact import Exact

_ONCE = 0.5  # the chance of noise that a circuit meets once


@dataclass(frozen=True)
class MatrixEcho(Estimator[Matrices]):
    """What ``Echo`` becomes for density matrices.

    The state's own purity comes with the values at no cost, and informs the
    same fit.

    Attributes:
        draws: As for ``Echo``.
    """

    name = "matrix echo"
    label = "echo"
    reads = "matrix"
    max_qubits = Exact.max_qubits
    echoes = True

    draws: int | None = None

    def recipe(self, task: Task, width: int) -> Recipe:
        if task.role == "echo":
            return echo_recipe(task, [], ())
        return Recipe([], ())

    def estimate(
        self, runs: Matrices, terms: Sequence[Term], width: int
    ) -> Estimates:
        plain = [run for run in runs.states if run[0].role != "echo"]
        data = Exact().estimate(runs._replace(states=plain), terms, width)
        planned = runs.planned.terms
        weights = np.abs(runs.planned.coefficients)
        readings = [
            _reading(task, rho, planned)
            for task, rho in runs.states
            if task.role == "echo"
        ]
        full, short = split_readings(readings)
        pooled = echo_pooling.pool(full, weights, runs.cone.scales)
        pooled = echo_pooling.with_single_noise(
            pooled, short, weights, 0, _ONCE
        )
        facts = pooled.facts(planned, terms, runs.cone.paths)
        return data.with_echo(pooled.contrasts, pooled.errors, facts)


def _reading(task: Task, rho: Matrix, terms: Sequence[Term]) -> Reading:
    signs = signs_of(task.setting, terms)
    measured = np.flatnonzero(signs)
    means = expectations(rho, [terms[index] for index in measured])
    return Reading(task, measured, signs[measured] * means, 1.0, 0.0)
