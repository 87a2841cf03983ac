# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""What the estimators for float executors share.

Such an executor gives f = Tr[ρO] for a fixed, unknown O. Unitaries appended to
the circuit turn other directions of ρ towards O, and the same unitaries on the
empty circuit say how strongly O sees them.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain

import cirq
import numpy as np
from numpy.typing import ArrayLike

from ..data.common import Array, Numbers
from ..data.estimates import Estimates
from ..data.tasks import Role, Task
from .base import TO_Z, Estimator, FloatRuns, Gates, PrepareAndMeasure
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

_BLIND = (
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

    def __init__(self, message: str = _BLIND) -> None:
        super().__init__(message)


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
        self._pairs.append((a, b))
        self._layers.append({})

    def cnot(self, control: int, target: int) -> None:
        self.local(target, HADAMARD)
        self.cz(control, target)
        self.local(target, HADAMARD)

    def setting(self) -> str:
        """JSON: layers of [qubit, x, z, axis] gates, with CZ pairs between."""
        first, *rest = (
            [[qubit, *_angles(matrix)] for qubit, matrix in layer.items()]
            for layer in self._layers
        )
        layers = [first, *chain.from_iterable(zip(self._pairs, rest))]
        return json.dumps(layers, separators=(",", ":"))


@dataclass(frozen=True)
class AppendedEstimator(Estimator[FloatRuns]):
    """Its tasks' settings come from ``Unitary.setting``."""

    reads = "float"

    def prepare_and_measure(self, task: Task, width: int) -> PrepareAndMeasure:
        gates: Gates = []
        for i, layer in enumerate(json.loads(task.setting or "[]")):
            if i % 2 == 0:
                gates.append(
                    [(_phased(*angles), (q,)) for q, *angles in layer]
                )
            else:
                gates.append([(cirq.CZ, tuple(layer))])
        return PrepareAndMeasure(gates, None)


def _angles(matrix: Numbers) -> list[float]:
    """The arguments of ``_phased`` that give a one-qubit unitary."""
    gate = cirq.PhasedXZGate.from_matrix(matrix)
    exponents = gate.x_exponent, gate.z_exponent, gate.axis_phase_exponent
    return [round(float(exponent), _ANGLE_DIGITS) for exponent in exponents]


def _phased(x: float, z: float, axis: float) -> cirq.Gate:
    return cirq.PhasedXZGate(
        x_exponent=x, z_exponent=z, axis_phase_exponent=axis
    )


def repeats(
    runs: Sequence[tuple[Task, ArrayLike]], role: Role, scale: int
) -> dict[int, Array]:
    """The results of one role and scale, by their task's draw."""
    found: dict[int, list[ArrayLike]] = {}
    for task, value in runs:
        if task.role == role and task.scale == scale:
            found.setdefault(task.draw, []).append(value)
    return {draw: np.array(found[draw]) for draw in sorted(found)}


def bare_values(runs: FloatRuns) -> tuple[Array, Array]:
    """By scale, the circuit's own mean value, and the variance of a call."""
    scales = 1 + max(task.scale for task, _ in runs)
    calls = [repeats(runs, "value", s)[0] for s in range(scales)]
    variances = np.array([c.var(ddof=1) for c in calls])
    # Few calls give a poor variance, so the scales lend each other theirs.
    return (
        np.array([c.mean() for c in calls]),
        (variances + variances.mean()) / 2,
    )


def float_estimates(
    runs: FloatRuns,
    width: int,
    *,
    contrasts: Array,
    errors: Array,
    mean: tuple[float, float],
    norm: float | None,
) -> Estimates:
    """Joins the bare values with the purities.

    Args:
        runs: All tasks and results.
        width: The number of qubits.
        contrasts: (p − 1/D)/(1 − 1/D) for each pair of scales.
        errors: Their independent errors, one a row.
        mean: Tr O / D and its standard error.
        norm: That of O less its mean, seen through one noisy layer, if known.
    """
    values, variances = bare_values(runs)
    calls = [len(repeats(runs, "value", s)[0]) for s in range(len(values))]
    floor = 2.0**-width
    collected = Errors(len(values) + len(contrasts))
    collected.add_block(0, np.diag(np.sqrt(variances / calls)))
    collected.add_block(len(values), (1 - floor) * errors)
    shift = np.append(np.full(len(values), -mean[1]), np.zeros(len(contrasts)))
    return Estimates(
        values[None] - mean[0],
        floor + (1 - floor) * contrasts,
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
    """Refuses or flags a mean that moved by ``drift`` ± ``error``."""
    if abs(drift) < max(DRIFT_SIGMAS * error, _NOTABLE_DRIFT * size):
        return data
    if abs(drift) > _RUINOUS_DRIFT * size:
        raise ValueError(_NOT_LINEAR.format(drift))
    return replace(data, warnings=(_NOT_LINEAR.format(drift),))
