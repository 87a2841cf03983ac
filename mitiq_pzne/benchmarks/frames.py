# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Simulates a noisy circuit once for all its twirls.

``suites`` uses this device for deep and for wide circuits.

Under Pauli noise, twirling changes nothing but the gates that are sent. So
this device pushes each Pauli gate back through the Clifford gates until it
meets its partner, and finds the same circuit behind every instance. That
makes thousands of runs affordable on 10 qubits, and on 100 free fermions.
Pauli gates are free of noise here, as where they merge with their neighbours.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import NamedTuple, Protocol

import cirq
import numpy as np

from ..backends.simulator import transfer_matrix
from ..data.common import Array
from ..data.samples import Samples
from ..execution.device import Device, JobRecords
from ..purity.kernels import transform
from ..purity.readout import confusion_matrix
from .channels import (
    GROUND,
    READOUT,
    Noise,
    copies,
    damping,
    draw_shots,
    is_inverse,
    numbers,
)

_PAULIS = (cirq.I, cirq.X, cirq.Y, cirq.Z)
_CONFUSION = confusion_matrix(np.array(READOUT))


class Step(NamedTuple):
    """A gate, and the factors by which its noise then shrinks each Pauli."""

    qubits: tuple[int, ...]
    transfer: Array
    damping: Array


class Engine(Protocol):
    """Simulates the part of a circuit between its one-qubit edges."""

    def probabilities(
        self, inputs: Array, measured: Sequence[int], readers: Array
    ) -> Array:
        """The chance of each outcome, the first qubit most significant.

        Args:
            inputs: ⟨I⟩, ⟨X⟩, ⟨Y⟩ and ⟨Z⟩ of each qubit before the gates.
            measured: The qubits that are read.
            readers: For each of those, what is read as a sum of I, X, Y, Z.
        """


class _Gate:
    """What the device needs to know of a gate, worked out once."""

    def __init__(self, gate: cirq.Gate) -> None:
        qubits = cirq.LineQubit.range(gate.num_qubits())
        self.transfer = transfer_matrix(gate.on(*qubits))
        self.is_inverse = is_inverse(gate)
        self.pauli = _PAULIS.index(gate) if gate in _PAULIS else None
        # The Pauli before a Clifford gate that equals each one after it.
        self.before = abs(self.transfer).argmax(axis=1).tolist()
        if len(qubits) > 1 and not np.allclose(abs(self.transfer).max(1), 1):
            raise ValueError(f"{gate} is not a Clifford gate.")


@cache
def _gate(gate: cirq.Gate, inverse: bool) -> _Gate:
    # Cirq finds CZ equal to its inverse, so the key has to tell them apart.
    return _Gate(gate)


PlacedGate = tuple[_Gate, tuple[int, ...]]


class FrameDevice(Device):
    """Samples circuits on line qubits whose two-qubit gates are Cliffords.

    Args:
        noise: What follows each gate.
        width: The number of qubits.
        engine: Makes the simulator of one circuit.
        rng: Draws the shots.
    """

    batch_size = 10**6  # a whole round, so that drift can span it

    def __init__(
        self,
        noise: Noise,
        width: int,
        engine: Callable[[list[Step], int], Engine],
        rng: np.random.Generator,
    ) -> None:
        super().__init__()
        self._noise, self._width, self._rng = noise, width, rng
        self._make_engine, self._after_pair = engine, cache(noise.pair_damping)
        self._engines: dict[tuple[float, tuple[PlacedGate, ...]], Engine] = {}
        self._ops: dict[int, tuple[cirq.Operation, PlacedGate]] = {}

    def stream(
        self,
        circuits: Sequence[cirq.Circuit],
        shots: Sequence[int | None],
        job_records: JobRecords,
    ) -> Iterator[tuple[int, Samples]]:
        self._ops.clear()
        swings = self._noise.swings
        for position, circuit in enumerate(circuits):
            swing = swings[position * len(swings) // len(circuits)]
            chances = self.probabilities(circuit, swing)
            yield position, draw_shots(chances, shots[position], self._rng)

    def probabilities(self, circuit: cirq.Circuit, swing: float = 1) -> Array:
        """Computes the chance of each outcome, readout error included."""
        gates = self._untwirled(circuit)
        first, gates = self._strip(gates, swing, from_end=False)
        last, gates = self._strip(gates[::-1], swing, from_end=True)
        key = swing, tuple(gates[::-1])
        if key not in self._engines:
            steps = self._steps(key[1], swing)
            self._engines[key] = self._make_engine(steps, self._width)
        measured = sorted(numbers(circuit[-1].qubits))
        readers = last[measured, _PAULIS.index(cirq.Z)]
        if gates:
            readers = readers * damping(self._noise.at_end)
        true = self._engines[key].probabilities(
            first @ GROUND, measured, readers
        )
        return transform(true[None], np.array([_CONFUSION] * len(measured)))[0]

    def _placed(self, op: cirq.Operation) -> PlacedGate:
        if id(op) not in self._ops:
            placed = _gate(op.gate, is_inverse(op.gate)), numbers(op.qubits)
            # Holding the operation keeps its id from being used again.
            self._ops[id(op)] = op, placed
        return self._ops[id(op)][1]

    def _untwirled(self, circuit: cirq.Circuit) -> list[PlacedGate]:
        """Lists the gates, with each Pauli moved as early as it can go."""
        paulis = [_gate(pauli, False) for pauli in _PAULIS]
        frame = [0] * self._width
        kept: list[PlacedGate] = []
        for moment in circuit.moments[-2::-1]:
            for placed in map(self._placed, moment.operations):
                gate, qubits = placed
                qubit = qubits[0]
                if gate.pauli is not None:
                    frame[qubit] ^= gate.pauli  # the product, up to a phase
                    continue
                if len(qubits) > 1:
                    before = gate.before[4 * frame[qubit] + frame[qubits[1]]]
                    frame[qubit], frame[qubits[1]] = divmod(before, 4)
                elif frame[qubit]:
                    kept.append((paulis[frame[qubit]], qubits))
                    frame[qubit] = 0
                kept.append(placed)
        kept += [(paulis[p], (q,)) for q, p in enumerate(frame) if p]
        return kept[::-1]

    def _strip(
        self, gates: list[PlacedGate], swing: float, from_end: bool
    ) -> tuple[Array, list[PlacedGate]]:
        """Takes off each qubit's gates up to its first two-qubit gate.

        Returns:
            Their noisy transfer matrix for each qubit, and the other gates.
        """
        edges = np.tile(np.eye(4), (self._width, 1, 1))
        joined: set[int] = set()
        rest = []
        for placed in gates:
            qubits = placed[1]
            if len(qubits) > 1 or qubits[0] in joined:
                joined.update(qubits)
                rest.append(placed)
                continue
            (step,) = self._steps([placed], swing)
            matrix, end = step.damping[:, None] * step.transfer, edges[qubits]
            edges[qubits] = end @ matrix if from_end else matrix @ end
        return edges, rest

    def _steps(self, gates: Sequence[PlacedGate], swing: float) -> list[Step]:
        """Pairs each gate with the noise that follows it."""
        which = iter(
            copies([(qs, g.is_inverse) for g, qs in gates if len(qs) > 1])
        )
        single = damping(np.full(3, self._noise.one_qubit(swing) / 3))
        steps, noiseless = [], np.ones(len(single))
        for gate, qubits in gates:
            factors = single if gate.pauli is None else noiseless
            if len(qubits) > 1:
                factors = self._after_pair(qubits, next(which), swing)
            steps.append(Step(qubits, gate.transfer, factors))
        return steps


def ideal_steps(circuit: cirq.Circuit) -> list[Step]:
    """Lists the gates of a circuit on line qubits, with no noise."""
    return [
        Step(
            numbers(op.qubits),
            _gate(op.gate, is_inverse(op.gate)).transfer,
            np.ones(4 ** len(op.qubits)),
        )
        for op in circuit.all_operations()
    ]
