# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Builds a ``Chain`` from Google's noise model of Willow, for ``sweep``."""

import warnings
from functools import cache
from typing import TYPE_CHECKING

import cirq
import numpy as np

from ...backends.simulator import transfer_matrix
from ...data.common import Array
from ...data.extras import require
from .chain import READOUT_WEIGHT, Chain, Pulse, good_path

if TYPE_CHECKING:
    from cirq_google import GoogleNoiseProperties

_NANOSECOND = 1e-9


@cache
def properties() -> "GoogleNoiseProperties":
    """The calibration that cirq-google ships."""
    with warnings.catch_warnings():  # Google's client warns of older Pythons
        warnings.simplefilter("ignore", FutureWarning)
        engine = require("cirq_google.engine", "benchmarks")
    return engine.load_device_noise_properties("willow_pink")


@cache
def _insertions() -> list[cirq.devices.InsertionNoiseModel]:
    """The models that follow a gate with an error, in the order of time."""
    return [
        model
        for model in reversed(properties().build_noise_models())
        if isinstance(model, cirq.devices.InsertionNoiseModel)
    ]


class WillowChain(Chain):
    """Depolarizing noise, relaxation, and each CZ's coherent error.

    A Z rotation is virtual. Any other one-qubit gate is one PhasedXZ gate.

    Attributes:
        qubits: Where the chain lies on the chip.
    """

    def __init__(self, width: int, rng: np.random.Generator) -> None:
        known = properties()
        couplers = {
            (gate.qubits[0], gate.qubits[1]): error
            + READOUT_WEIGHT * sum(known.readout_errors[gate.qubits[1]]) / 2
            for gate, error in known.gate_pauli_errors.items()
            if gate.gate_type is cirq.CZPowGate
        }
        self.qubits = good_path(dict(sorted(couplers.items())), width, rng)
        self.t1, dephasing = _NANOSECOND * np.array(
            [[t[q] for q in self.qubits] for t in (known.t1_ns, known.tphi_ns)]
        )
        self.t2 = 1 / (0.5 / self.t1 + 1 / dephasing)
        self.flips = np.array([known.readout_errors[q] for q in self.qubits])
        self._after_gate = [
            self._noise(cirq.PhasedXZGate, [qubit]) for qubit in range(width)
        ]

    def one_qubit(self, gate: cirq.Gate, qubit: int) -> Pulse:
        ideal = transfer_matrix(gate.on(self.qubits[qubit]))
        if np.isclose(ideal[3, 3], 1, rtol=0, atol=1e-12):
            return Pulse(ideal, 0.0)
        noise, duration = self._after_gate[qubit]
        return Pulse(noise @ ideal, duration)

    def cz(self, left: int) -> Pulse:
        noise, duration = self._noise(cirq.CZPowGate, [left, left + 1])
        ideal = transfer_matrix(cirq.CZ(*self.qubits[left : left + 2]))
        return Pulse(noise @ ideal, duration)

    def _noise(self, kind: type[cirq.Gate], places: list[int]) -> Pulse:
        name = cirq.OpIdentifier(kind, *(self.qubits[i] for i in places))
        duration = properties().gate_times_ns[kind] * _NANOSECOND
        noise: Array = np.eye(4 ** len(places))
        for model in _insertions():
            if name in model.ops_added:
                noise = transfer_matrix(model.ops_added[name]) @ noise
        relaxation = cirq.kron(*self.idle(duration)[places]).real
        return Pulse(relaxation @ noise, duration)
