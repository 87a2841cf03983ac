# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""A fast device on which every gate has Pauli noise, for ``depths.py``.

Twins and estimation circuits are Clifford circuits, so they need no density
matrix. The few other circuits of a run are simulated once each.
"""

from collections.abc import Sequence

import cirq
import numpy as np

from ..data.common import Array
from ..data.paulis import LETTERS
from ..planning.request import Request
from .channels import Noise, damping, numbers
from .engines import PathsOrVectors, term_values
from .frames import FrameDevice, PlacedGate, Step, ideal_steps

_ONE_QUBIT_SHARE = 0.1  # of the noise of a two-qubit gate
_QUALITY = (0.5, 1.5)  # qubits and couplings differ by these factors
_FIRST_RATE, _RATE_STEPS = 0.02, 2  # of the search for the wanted signal


class EveryGateDevice(FrameDevice):
    """Each qubit and each coupling has random Pauli errors of its own.

    Args:
        circuit: One on line qubits, which shows the couplings.
        rng: Draws the errors and the shots.
    """

    def __init__(
        self, circuit: cirq.Circuit, rng: np.random.Generator
    ) -> None:
        width = len(circuit.all_qubits())
        super().__init__(
            Noise("faithful", [], 0, 0, rng), width, PathsOrVectors, rng
        )
        self._circuit = circuit
        places = {numbers(op.qubits) for op in circuit.all_operations()}
        self._decays: dict[tuple[int, ...], Array] = {}
        for qubits in sorted(places | {(q,) for q in range(width)}):
            size = rng.uniform(*_QUALITY) * (
                1 if qubits[1:] else _ONE_QUBIT_SHARE
            )
            errors = rng.dirichlet(np.ones(len(LETTERS) ** len(qubits) - 1))
            self._decays[qubits] = size * (1 - damping(errors))
        self._set_rate(_FIRST_RATE)

    def set_signal(
        self, request: Request, wanted: float, ideal: float
    ) -> None:
        """Scales the noise until ``ideal`` is measured as about ``wanted``."""
        assert request.observable is not None
        rate, weights = _FIRST_RATE, request.observable.coefficients
        for _ in range(_RATE_STEPS):
            steps = [
                step._replace(damping=self._factors[step.qubits])
                for step in ideal_steps(self._circuit)
            ]
            value = term_values(steps, self._width, request.terms) @ weights
            rate *= np.log(wanted / ideal) / np.log(value / ideal)
            self._set_rate(rate)

    def _set_rate(self, rate: float) -> None:
        self._factors = {q: np.exp(-rate * d) for q, d in self._decays.items()}
        self._engines.clear()

    def _steps(self, gates: Sequence[PlacedGate], swing: float) -> list[Step]:
        return [Step(q, gate.transfer, self._factors[q]) for gate, q in gates]
