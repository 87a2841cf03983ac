# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""An executor that returns a float, as most users of Mitiq write one.

It carries the observable backwards through the noisy circuit as a sum of
Pauli strings. That is exact, and quick where the circuit is narrow or mostly
made of Clifford gates.
"""

from collections.abc import Iterator
from functools import cache

import cirq
import numpy as np
from numpy.typing import NDArray

from mitiq_pzne.backends.simulator import transfer_matrix
from mitiq_pzne.benchmarks.channels import numbers
from mitiq_pzne.benchmarks.engines import fused
from mitiq_pzne.benchmarks.frames import Step
from mitiq_pzne.data.common import Array

_ROUNDING = 1e-7  # smaller coefficients are dropped
_ONE_QUBIT_SHARE = 0.1  # of a two-qubit gate's error on each of its qubits
# A string has two bits for each qubit: 0 to 3 for I, X, Y and Z.
_CODES = {cirq.X: 1, cirq.Y: 2, cirq.Z: 3}
_LOW_BITS = int("01" * 31, 2)

_Strings = NDArray[np.int64]


class FloatExecutor:
    """Returns the mean of an observable on line qubits.

    Args:
        observable: What it measures. It has no constant.
        width: The number of qubits.
        noise: "each moment" depolarizes every qubit after every moment, and
            "each gate" only the qubits of each gate. "relaxation" damps those
            towards |0⟩. "readout" is "each gate" with one more error on
            every qubit at the end, which no method can tell from the
            observable.
        chance: That of each error.
        last_chance: That of that last error.
        rng: Draws the shot noise.

    Attributes:
        calls: How often it was called.
    """

    def __init__(
        self,
        observable: cirq.PauliSum,
        width: int,
        noise: str,
        chance: float,
        last_chance: float,
        rng: np.random.Generator,
    ) -> None:
        self._strings = np.array(
            [
                sum(_CODES[p] << 2 * numbers([q])[0] for q, p in term.items())
                for term in observable
            ]
        )
        self._weights = np.real([term.coefficient for term in observable])
        self._qubits, self._noise = cirq.LineQubit.range(width), noise
        self._chance, self._last_chance = chance, last_chance
        self._rng, self.calls = rng, 0

    def __call__(
        self, circuit: cirq.Circuit, shots: int | None = None
    ) -> float:
        self.calls += 1
        steps = [
            Step(numbers(op.qubits), matrix, np.ones(len(matrix)))
            for op in self._noisy(circuit)
            for matrix in [_transfer(op.gate)]
        ]
        strings, weights = self._strings, self._weights
        for qubits, matrix in reversed(fused(steps)):
            strings, weights = _before(strings, weights, qubits, matrix)
        # In |0…0⟩ only strings of I and Z count, whose two bits agree.
        mean = weights[((strings ^ strings >> 1) & _LOW_BITS) == 0].sum()
        if not shots:
            return float(mean)
        # As if the terms were independent, and alike in size.
        relative = mean / abs(self._weights).sum()
        variance = self._weights @ self._weights * (1 - relative**2) / shots
        return float(self._rng.normal(mean, np.sqrt(max(variance, 0))))

    def _noisy(self, circuit: cirq.Circuit) -> Iterator[cirq.Operation]:
        chance, relaxes = self._chance, self._noise == "relaxation"
        for moment in circuit:
            yield from moment
            if self._noise == "each moment":
                yield from map(_channel(chance, False), self._qubits)
                continue
            for op in moment:
                share = 1 if len(op.qubits) > 1 else _ONE_QUBIT_SHARE
                yield from map(_channel(share * chance, relaxes), op.qubits)
        if self._noise == "readout":
            yield from map(_channel(self._last_chance, False), self._qubits)


@cache
def _channel(chance: float, relaxes: bool) -> cirq.Gate:
    return cirq.amplitude_damp(chance) if relaxes else cirq.depolarize(chance)


@cache
def _transfer(gate: cirq.Gate) -> Array:
    return transfer_matrix(gate.on(*cirq.LineQubit.range(gate.num_qubits())))


def _before(
    strings: _Strings, weights: Array, qubits: tuple[int, ...], matrix: Array
) -> tuple[_Strings, Array]:
    """The operator before a gate, from that after it."""
    shifts = 2 * np.array(qubits)
    # Each Pauli of the gate's qubits, in the order of its matrix.
    own = np.array([*np.ndindex(*[4] * len(qubits))]) @ (1 << shifts)
    rests, rows = np.unique(strings & ~own[-1], return_inverse=True)
    letters = strings[:, None] >> shifts & 0b11
    columns = letters @ 4 ** np.arange(len(qubits))[::-1]
    grid: Array = np.zeros((len(rests), len(own)))
    grid[rows, columns] = weights
    grid = grid @ matrix
    rows, columns = np.nonzero(abs(grid) > _ROUNDING)
    return rests[rows] | own[columns], grid[rows, columns]
