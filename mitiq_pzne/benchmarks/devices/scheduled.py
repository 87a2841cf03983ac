# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Simulates scheduled circuits on a chain exactly, for ``sweep``.

Every twirled instance is simulated as it is sent, since coherent errors and
relaxation make instances differ. For speed, all that happens to a pair of
qubits until one of them meets another is multiplied into one matrix, and a
qubit is in the state only from its first such block to its last.
"""

from collections.abc import Iterator, Sequence
from math import prod
from typing import NamedTuple

import cirq
import numpy as np
from numpy.typing import NDArray

from ...data.common import Array
from ...data.samples import Samples
from ...execution.device import Device, JobRecords
from ..channels import GROUND, draw_shots, numbers
from .chain import Chain, Pulse

_GROUND = GROUND[:, None]
_TRACE = np.eye(4)[:1]
_TO_CHANCES = np.array([[1, 0, 0, 1], [1, 0, 0, -1]]) / 2
_EYE = np.eye(4)


class _Layer(NamedTuple):
    """A moment: its CZs by their left qubit, then a matrix for each qubit."""

    couplers: list[int]
    singles: Array


class _Block(NamedTuple):
    """A channel on the qubits ``left`` and ``left + 1``."""

    left: int
    depth: int
    matrix: Array


def _kron(a: Array, b: Array) -> Array:
    """``np.kron`` of two matrices, several times faster."""
    product = a[:, None, :, None] * b[:, None]
    return product.reshape(len(a) * len(b), -1)


class ScheduledDevice(Device):
    """Runs one-qubit gates, and CZs between neighbouring line qubits.

    A moment lasts as long as its longest gate. All gates start with it, and
    each qubit relaxes for the time that is left.
    """

    batch_size = 10**6

    def __init__(self, chain: Chain, rng: np.random.Generator) -> None:
        super().__init__()
        self._chain, self._rng, self._width = chain, rng, len(chain.t1)
        self._czs = [chain.cz(left) for left in range(self._width - 1)]
        self._readers = [
            np.array([[1 - up, down], [up, 1 - down]]) @ _TO_CHANCES
            for up, down in chain.flips
        ]
        self._gates: dict[tuple[cirq.Gate, int], Pulse] = {}
        # Instances share moments and operations. Each is kept beside what it
        # became, so that its id is not used again.
        self._layers: dict[int, tuple[cirq.Moment, _Layer]] = {}
        self._pulses: dict[int, tuple[cirq.Operation, int, Pulse]] = {}

    def stream(
        self,
        circuits: Sequence[cirq.Circuit],
        shots: Sequence[int | None],
        job_records: JobRecords,
    ) -> Iterator[tuple[int, Samples]]:
        self._layers.clear()
        self._pulses.clear()
        for position, circuit in enumerate(circuits):
            chances = self.probabilities(circuit)
            yield position, draw_shots(chances, shots[position], self._rng)

    def probabilities(self, circuit: cirq.Circuit) -> Array:
        """Computes the chance of each outcome of the final measurement.

        The first qubit is the most significant.
        """
        blocks, last = self._blocks(circuit)
        measured = set(numbers(circuit[-1].qubits))
        readings = [
            self._readers[q] @ last[q] if q in measured else _TRACE
            for q in range(self._width)
        ]
        return _contract(_in_cone(blocks, measured), readings)

    def _blocks(self, circuit: cirq.Circuit) -> tuple[list[_Block], Array]:
        """The two-qubit blocks, and what follows each qubit's last."""
        waiting = np.tile(_EYE, (self._width, 1, 1))
        blocks: list[_Block] = []
        latest = [-1] * self._width
        for moment in circuit.moments[:-1]:
            couplers, singles = self._layer(moment)
            for left in couplers:
                before = _kron(waiting[left], waiting[left + 1])
                matrix = self._czs[left].transfer @ before
                waiting[left : left + 2] = _EYE
                a, b = latest[left : left + 2]
                if a == b >= 0:
                    _, depth, earlier = blocks[a]
                    blocks[a] = _Block(left, depth, matrix @ earlier)
                    continue
                depths = [blocks[i].depth for i in (a, b) if i >= 0]
                latest[left] = latest[left + 1] = len(blocks)
                blocks.append(_Block(left, max(depths, default=0) + 1, matrix))
            waiting = singles @ waiting
        return blocks, waiting

    def _layer(self, moment: cirq.Moment) -> _Layer:
        if id(moment) not in self._layers:
            couplers, singles = [], np.array([_EYE] * self._width)
            busy = np.zeros(self._width)
            for op in moment.operations:
                if id(op) not in self._pulses:
                    self._pulses[id(op)] = op, *self._pulse(op)
                _, qubit, (transfer, duration) = self._pulses[id(op)]
                busy[qubit] = duration
                if len(transfer) == len(_EYE):
                    singles[qubit] = transfer
                else:
                    busy[qubit + 1] = duration
                    couplers.append(qubit)
            singles = self._chain.idle(busy.max() - busy) @ singles
            self._layers[id(moment)] = moment, _Layer(couplers, singles)
        return self._layers[id(moment)][1]

    def _pulse(self, op: cirq.Operation) -> tuple[int, Pulse]:
        """An operation's first qubit, and what it does."""
        first, *others = sorted(numbers(op.qubits))
        if op.gate == cirq.CZ and others == [first + 1]:
            return first, self._czs[first]
        if others or op.gate is None:
            raise ValueError(f"A chain cannot run {op}.")
        if (op.gate, first) not in self._gates:
            self._gates[op.gate, first] = self._chain.one_qubit(op.gate, first)
        return first, self._gates[op.gate, first]


def _in_cone(blocks: list[_Block], measured: set[int]) -> list[_Block]:
    """Keeps the blocks that can change the outcome, in a cheap order."""
    reached, kept = set(measured), []
    for block in reversed(blocks):
        if block.left in reached or block.left + 1 in reached:
            reached |= {block.left, block.left + 1}
            kept.append(block)
    # A diagonal sweep is done with the first qubits before it needs the last.
    return sorted(kept, key=lambda b: (b.depth + b.left, b.depth))


def _contract(blocks: list[_Block], readings: list[Array]) -> Array:
    """Takes |0…0⟩ through the blocks, and then reads each qubit."""
    last = {b.left + side: i for i, b in enumerate(blocks) for side in (0, 1)}
    # Single precision, for speed.
    state: NDArray[np.floating] = np.ones(1, np.float32)
    sizes = [1] * len(readings)

    def applied(matrix: Array, first: int, new: list[int]) -> Array:
        tensor = state.reshape(prod(sizes[:first]), matrix.shape[1], -1)
        sizes[first : first + len(new)] = new
        matrix = matrix.astype(np.float32)
        if tensor.shape[2] == 1:
            return np.asarray(tensor[:, :, 0] @ matrix.T)
        return np.asarray(matrix @ tensor)

    for index, (left, _, matrix) in enumerate(blocks):
        pair = left, left + 1
        if 1 in sizes[left : left + 2]:
            starts = [_GROUND if sizes[q] == 1 else _EYE for q in pair]
            matrix = matrix @ _kron(*starts)
        outs = [readings[q] if last[q] == index else _EYE for q in pair]
        if index in (last[left], last[left + 1]):
            matrix = _kron(*outs) @ matrix
        state = applied(matrix, left, [len(out) for out in outs])
    for qubit, reading in enumerate(readings):
        if qubit not in last:
            state = applied(reading @ _GROUND, qubit, [len(reading)])
    return state.ravel().astype(float)
