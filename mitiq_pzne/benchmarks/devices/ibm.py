# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Builds a ``Chain`` from Aer's model of an IBM snapshot, for ``sweep``."""

import itertools
from functools import cache
from typing import TYPE_CHECKING

import cirq
import numpy as np

from ...backends.simulator import transfer_matrix
from ...data.common import Array
from ...data.extras import require
from .chain import READOUT_WEIGHT, Chain, Pulse, good_path

if TYPE_CHECKING:
    from qiskit.transpiler import Target
    from qiskit_aer.noise import QuantumError

SNAPSHOTS = ("Kingston", "Boston", "Miami")


@cache
def _whole_chip(name: str) -> "Target":
    provider = require("qiskit_ibm_runtime.fake_provider", "benchmarks")
    return getattr(provider, f"Fake{name}")().target


def _good_chain(
    chip: "Target", width: int, rng: np.random.Generator
) -> "Target":
    """A chain alone, since Aer takes seconds to model a whole chip."""
    known = [bool(q.t1 and q.t2) for q in chip.qubit_properties]
    couplers = {
        (a, b): gate.error + READOUT_WEIGHT * chip["measure"][b,].error
        for (a, b), gate in sorted(chip["cz"].items())
        if known[a] and known[b]
    }
    path = good_path(couplers, width, rng)
    part = type(chip)(
        num_qubits=width,
        dt=chip.dt,
        qubit_properties=[chip.qubit_properties[q] for q in path],
    )
    for name in ("rz", "sx", "x", "cz", "measure", "delay"):
        places: list[tuple[int, ...]] = [(i,) for i in range(width)]
        if name == "cz":
            places = list(itertools.pairwise(range(width)))
        part.add_instruction(
            chip.operation_from_name(name),
            {p: chip[name][tuple(path[i] for i in p)] for p in places},
        )
    return part


def _transfer(error: "QuantumError") -> Array:
    """Its transfer matrix, with the first qubit most significant."""
    matrix = require("qiskit.quantum_info", "benchmarks").PTM(error).data.real
    order = np.arange(len(matrix)).reshape([4] * error.num_qubits).T.ravel()
    return np.asarray(matrix[np.ix_(order, order)])


class IBMChain(Chain):
    """Depolarizing noise and relaxation, as Aer derives them from a snapshot.

    A one-qubit gate is up to two pulses, SX or X, between virtual RZ gates.

    Attributes:
        target: The chain, as Qiskit describes a device.
    """

    def __init__(
        self, snapshot: str, width: int, rng: np.random.Generator
    ) -> None:
        self.target = _good_chain(_whole_chip(snapshot), width, rng)
        times = [(q.t1, q.t2) for q in self.target.qubit_properties]
        self.t1, t2 = np.transpose(times)
        self.t2 = np.minimum(t2, 2 * self.t1)  # as in Aer
        measure = self.target["measure"]
        self.flips = np.array([[measure[q,].error] * 2 for q in range(width)])
        aer = require("qiskit_aer.noise.device", "benchmarks")
        errors = aer.basic_device_gate_errors(target=self.target)
        self._errors = {
            (name, tuple(qubits)): _transfer(error)
            for name, qubits, error in errors
        }
        synthesis = require("qiskit.synthesis", "benchmarks")
        self._decompose = synthesis.OneQubitEulerDecomposer("ZSXX")

    def one_qubit(self, gate: cirq.Gate, qubit: int) -> Pulse:
        transfer, duration = np.eye(4), 0.0
        for item in self._decompose(cirq.unitary(gate)).data:
            step = self._pulse(item.name, cirq.MatrixGate(item.matrix), qubit)
            transfer = step.transfer @ transfer
            duration += step.duration
        return Pulse(transfer, duration)

    def cz(self, left: int) -> Pulse:
        return self._pulse("cz", cirq.CZ, left, left + 1)

    def _pulse(self, name: str, gate: cirq.Gate, *qubits: int) -> Pulse:
        transfer = transfer_matrix(gate.on(*map(cirq.LineQubit, qubits)))
        if (name, qubits) in self._errors:
            transfer = self._errors[name, qubits] @ transfer
        return Pulse(transfer, self.target[name][qubits].duration)
