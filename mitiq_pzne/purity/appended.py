# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Measures the state's purity through an executor that returns a float.

Such an executor gives f = Tr[ρO] for a fixed, unknown O. Unitaries appended to
the circuit turn other directions of ρ towards O, and the same unitaries on the
empty circuit say how strongly O sees them. ``routes.py`` and ``two_design.py``
choose those unitaries, and this module holds what the two share.
"""

import json
from abc import abstractmethod
from dataclasses import dataclass, replace
from itertools import chain

import cirq
import numpy as np

from ..data.common import Array, Numbers
from ..data.estimates import Estimates
from ..data.tasks import Task
from .base import TO_Z, Gates, PrepareAndMeasure, RoundBudget
from .numbers import (
    FloatRuns,
    NumberEstimator,
    SecondRound,
    call_noise,
    first_round_noise,
    value_tasks,
    values_by_scale,
    weights_by_role,
)
from .shots import Errors

HADAMARD = cirq.unitary(cirq.H)
# Turns each Pauli into Z.
ROTATIONS = {
    "Z": np.eye(2),
    **{p: cirq.unitary(gate) for p, gate in TO_Z.items()},
}

# The executor's mean may move with the scale by this many standard errors.
# Past that, and these shares of its range, the user is warned, or refused.
DRIFT_SIGMAS, _NOTABLE_DRIFT, _RUINOUS_DRIFT = 6, 0.005, 0.05
_BOUND_MARGIN = 1.5  # for O's norm is seen only through noisy gates
_ANGLE_DIGITS = 12  # short settings, and far below any gate's error
# Further calls of the circuit itself, if the executor is noisy: at the first
# scale, and at each other one.
_MORE_ON_ONE_QUBIT, _MORE_ON_SEVERAL = (2, 1), (29, 13)

_NO_SIGNAL = (
    "The executor's value hardly depends on gates appended to the circuit, so"
    " it gives no purity. It must run the circuit that it is given, with"
    " enough shots, and return an expectation value that is linear in the"
    " state. If it does, those gates are too noisy: return counts."
)
_NOT_LINEAR = (
    "The executor's mean over the appended unitaries moves with the noise"
    " scale (by {:.2g}), so its value is not linear in the state, and gives no"
    " purity. Return an expectation value, with no square, ratio or"
    " post-selection, and do not restart a simulator from one seed for each"
    " circuit. Or return counts."
)


class NoSignal(ValueError):
    """The executor's value does not respond to appended gates."""

    def __init__(self, message: str = _NO_SIGNAL) -> None:
        super().__init__(message)


class NotLinear(NoSignal):
    """The executor's value is not linear in the state."""


class Unitary:
    """A circuit of CZs, with the one-qubit gates between them merged."""

    def __init__(self) -> None:
        # Each qubit's matrix before, between and after the CZs.
        self._layers: list[dict[int, Numbers]] = [{}]
        self._pairs: list[tuple[int, int]] = []

    def local(self, qubit: int, matrix: Numbers) -> None:
        """Appends a one-qubit gate."""
        layer = self._layers[-1]
        layer[qubit] = matrix @ layer.get(qubit, np.eye(2))

    def cz(self, a: int, b: int) -> None:
        """Appends a CZ gate."""
        self._pairs.append((a, b))
        self._layers.append({})

    def cnot(self, control: int, target: int) -> None:
        """Appends a CNOT gate, as a CZ between Hadamards."""
        self.local(target, HADAMARD)
        self.cz(control, target)
        self.local(target, HADAMARD)

    def setting(self) -> str:
        """Writes layers of [qubit, x, z, axis], and the CZs, as JSON."""
        first, *rest = (
            [[qubit, *_angles(matrix)] for qubit, matrix in layer.items()]
            for layer in self._layers
        )
        layers = [first, *chain.from_iterable(zip(self._pairs, rest))]
        return json.dumps(layers, separators=(",", ":"))


@dataclass(frozen=True)
class AppendedEstimator(NumberEstimator[FloatRuns]):
    """Appends unitaries, whose settings come from ``Unitary.setting``."""

    first_round_share = 0.12

    @abstractmethod
    def unitaries(
        self, budget: RoundBudget, runs: FloatRuns, noise: float, calls: int
    ) -> tuple["AppendedEstimator", list[Task]]:
        """Chooses the unitaries to append.

        Args:
            budget: That of the second round.
            runs: The results of the first round.
            noise: The standard deviation of one call.
            calls: How often to run each circuit.

        Returns:
            The estimator that can read their results, and their tasks.

        Raises:
            NoSignal: If the executor's value ignores appended gates.
        """

    def second_round(
        self, budget: RoundBudget, runs: FloatRuns
    ) -> SecondRound:
        noise, is_noisy = first_round_noise(budget, runs)
        # The product of two independent calls is free of their noise.
        calls = budget.repeats * (2 if is_noisy else 1)
        estimator, tasks = self.unitaries(budget, runs, noise, calls)
        if is_noisy:
            more = _MORE_ON_SEVERAL if budget.width > 1 else _MORE_ON_ONE_QUBIT
            tasks += value_tasks(budget, *more)
        return SecondRound(estimator, weights_by_role(tasks))

    def prepare_and_measure(self, task: Task, width: int) -> PrepareAndMeasure:
        gates: Gates = [
            [(cirq.CZ, tuple(layer))]
            if depth % 2
            else [(_phased(*angles), (q,)) for q, *angles in layer]
            for depth, layer in enumerate(json.loads(task.setting or "[]"))
        ]
        return PrepareAndMeasure(gates, None)


def _angles(matrix: Numbers) -> list[float]:
    """Finds the arguments of ``_phased`` that give a one-qubit unitary."""
    gate = cirq.PhasedXZGate.from_matrix(matrix)
    exponents = gate.x_exponent, gate.z_exponent, gate.axis_phase_exponent
    return [round(float(exponent), _ANGLE_DIGITS) for exponent in exponents]


def _phased(x: float, z: float, axis: float) -> cirq.Gate:
    return cirq.PhasedXZGate(
        x_exponent=x, z_exponent=z, axis_phase_exponent=axis
    )


def float_estimates(
    runs: FloatRuns,
    width: int,
    *,
    normalized: Array,
    errors: Array,
    mean: tuple[float, float],
    norm: float | None,
) -> Estimates:
    """Joins the circuit's own values with the purities.

    Args:
        runs: All tasks and results.
        width: The number of qubits.
        normalized: The purity as (p − 1/D)/(1 − 1/D), for each row of
            ``scale_pairs``.
        errors: Their independent errors, one a row.
        mean: Tr O / D and its standard error.
        norm: That of O less its mean, seen through one noisy layer, if known.
    """
    calls = values_by_scale(runs)
    values = np.array([group.mean() for group in calls])
    value_errors = call_noise(calls) / np.sqrt(list(map(len, calls)))
    floor = 2.0**-width
    collected = Errors(len(values) + len(normalized))
    collected.add_block(0, np.diag(value_errors))
    collected.add_block(len(values), (1 - floor) * errors)
    shift = np.append(
        np.full(len(values), -mean[1]), np.zeros(len(normalized))
    )
    return Estimates(
        values[None] - mean[0],
        floor + (1 - floor) * normalized,
        width,
        collected.matrix(),
        shared={"constant": shift},
        constant=mean[0],
        constant_error=mean[1],
        bound=norm and _BOUND_MARGIN * max(norm, abs(values - mean[0]).max()),
    )


def check_linear(
    data: Estimates, drift: float, error: float, size: float
) -> Estimates:
    """Refuses, or warns of, an executor that is not linear in the state.

    Args:
        data: The estimates, which are returned with any warning added.
        drift: How far the mean over the unitaries moved with the scale. For a
            linear executor it is Tr O / D at every scale.
        error: The standard error of that.
        size: The range of the executor's values.
    """
    if abs(drift) < max(DRIFT_SIGMAS * error, _NOTABLE_DRIFT * size):
        return data
    if abs(drift) > _RUINOUS_DRIFT * size:
        raise NotLinear(_NOT_LINEAR.format(drift))
    return replace(data, warnings=(_NOT_LINEAR.format(drift),))
