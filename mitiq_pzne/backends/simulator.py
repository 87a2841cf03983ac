# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Simulates many instances of a noisy Cirq circuit at once.

Cirq's density-matrix simulator spends milliseconds on each gate of each
circuit, and pZNE runs hundreds that differ only in their one-qubit layers.
Here states are real vectors of Pauli expectations, such circuits share every
other step, and qubits that never meet are kept apart.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import cirq
import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from ..data.common import Array, Integers
from ..data.paulis import MATRICES, pauli_matrices

MAX_QUBITS = 10  # a state of 4ⁿ numbers then takes 8 MB
_WIDEST_GATE = 4  # qubits; its transfer matrix has 16ⁿ entries
_PAULIS = len(MATRICES)
_ENTRIES = 2**17  # of the states in flight: they stay in the cache
_CACHED_MOMENTS = 20_000  # bounds the memory of a long session
# ⟨I⟩, ⟨X⟩, ⟨Y⟩ and ⟨Z⟩ of |0⟩; and what turns those into the chances of bits.
_ZERO = np.array([1.0, 0, 0, 1])
_TO_BITS = np.array([[1, 0, 0, 1], [1, 0, 0, -1]]) / 2

# Gives the operations that follow a gate, if any.
NoiseAfter = Callable[[cirq.Operation], cirq.OP_TREE | None]


def transfer_matrix(op: cirq.Operation) -> Array:
    """How an operation maps Pauli expectations."""
    kraus = cirq.kraus(op, None) if len(op.qubits) <= _WIDEST_GATE else None
    if kraus is None:
        raise ValueError(
            f"CirqExecutor cannot simulate {op}. It takes gates and channels"
            f" on up to {_WIDEST_GATE} qubits, with every parameter bound."
        )
    paulis = pauli_matrices(len(op.qubits))
    images = sum(k @ paulis @ k.conj().T for k in kraus)
    flat = paulis.reshape(len(paulis), -1)
    traces = flat.conj() @ np.reshape(images, flat.shape).T
    return traces.real / paulis.shape[1]


def _key(item: cirq.Gate | cirq.Operation) -> Hashable:
    """The item, or its matrices if it has no hash, as a KrausChannel."""
    try:
        hash(item)
    except TypeError:
        return np.array(cirq.kraus(item, ()), dtype=complex).tobytes()
    return item


@dataclass(frozen=True, eq=False)
class _Layer:
    """A noisy moment: ``steps`` in order, or else a matrix for each qubit."""

    steps: list[tuple[tuple[int, ...], Array]]
    qubits: Integers
    matrices: Array
    measured: tuple[int, ...]


class Simulator:
    """Outcome probabilities of circuits.

    Args:
        noise: Gives the operations that follow each gate.
    """

    def __init__(self, noise: NoiseAfter) -> None:
        self._noise = noise
        self._number: dict[cirq.Qid, int] = {}
        self._matrices: dict[Hashable, Array] = {}
        self._steps: dict[Hashable, list[tuple[tuple[int, ...], Array]]] = {}
        self._by_value: dict[Hashable, _Layer] = {}
        self._by_id: dict[int, tuple[cirq.Moment, _Layer]] = {}

    def _noisy(
        self, op: cirq.Operation
    ) -> list[tuple[tuple[int, ...], Array]]:
        key = _key(op), op.qubits
        if (steps := self._steps.get(key)) is None:
            steps = []
            for one in cirq.flatten_to_ops([op, self._noise(op) or []]):
                qubits = tuple(
                    self._number.setdefault(q, len(self._number))
                    for q in one.qubits
                )
                matrix = self._matrix(one)
                if steps and steps[-1][0] == qubits:
                    matrix = matrix @ steps.pop()[1]
                steps.append((qubits, matrix))
            self._steps[key] = steps
        return steps

    def _matrix(self, op: cirq.Operation) -> Array:
        key = _key(op.gate or op)
        if (matrix := self._matrices.get(key)) is None:
            matrix = self._matrices[key] = transfer_matrix(op)
        return matrix

    def _compile(self, moment: cirq.Moment) -> _Layer:
        readings = [
            op for op in moment if isinstance(op.gate, cirq.MeasurementGate)
        ]
        if any(
            any(gate.invert_mask) or gate.confusion_map
            for op in readings
            if isinstance(gate := op.gate, cirq.MeasurementGate)
        ):
            raise ValueError("CirqExecutor takes only plain measurements.")
        measured = tuple(
            self._number.setdefault(q, len(self._number))
            for op in readings
            for q in op.qubits
        )
        ops = [
            op for op in moment.operations if op.qubits and op not in readings
        ]
        steps = [step for op in ops for step in self._noisy(op)]
        is_local = all(len(qubits) == 1 for qubits, _ in steps)
        single = dict(steps) if is_local else {}
        if not is_local or len(single) < len(steps) or measured:
            layer = _Layer(steps, np.empty(0, int), np.empty(0), measured)
            key = tuple((_key(op), op.qubits) for op in moment)
            return self._by_value.setdefault(key, layer)
        matrices = np.reshape(list(single.values()), (-1, _PAULIS, _PAULIS))
        return _Layer(
            [], np.array([q for (q,) in single], dtype=int), matrices, ()
        )

    def _layers(self, circuit: cirq.AbstractCircuit) -> list[_Layer]:
        layers = []
        for moment in circuit.moments:
            if (entry := self._by_id.get(id(moment))) is None:
                entry = self._by_id[id(moment)] = moment, self._compile(moment)
            layers.append(entry[1])
        return layers

    def run(
        self, circuits: Sequence[cirq.AbstractCircuit]
    ) -> Iterator[tuple[list[int], list[cirq.Qid], Array]]:
        """Simulates the circuits, alike ones together.

        Yields:
            The positions of some circuits, some measured qubits that are
            independent of the rest, and each circuit's chances of their bits.
        """
        if len(self._by_id) > _CACHED_MOMENTS:
            for store in (
                self._by_id,
                self._by_value,
                self._steps,
                self._matrices,
            ):
                store.clear()
        groups: dict[tuple[_Layer | None, ...], list[int]] = {}
        compiled = list(map(self._layers, circuits))
        for position, layers in enumerate(compiled):
            shape = tuple(
                layer if layer.steps or layer.measured else None
                for layer in layers
            )
            groups.setdefault(shape, []).append(position)
        names = list(self._number)
        for shape, positions in groups.items():
            sets = self._connected(shape)
            size = max(
                1, _ENTRIES // _PAULIS ** max(map(len, sets), default=1)
            )
            for start in range(0, len(positions), size):
                chunk = positions[start : start + size]
                for qubits, probabilities in self._evolve(
                    [compiled[i] for i in chunk], sets
                ):
                    yield chunk, [names[q] for q in qubits], probabilities

    def _connected(self, shape: Sequence[_Layer | None]) -> list[list[int]]:
        sets = DisjointSet()
        for layer in filter(None, dict.fromkeys(shape)):
            for qubits in (*(q for q, _ in layer.steps), *zip(layer.measured)):
                for qubit in qubits:
                    sets.add(qubit)
                    sets.merge(qubits[0], qubit)
        if (widest := max(map(len, sets.subsets()), default=0)) > MAX_QUBITS:
            raise ValueError(
                f"CirqExecutor holds {MAX_QUBITS} entangled qubits, but this"
                f" circuit joins {widest}. Use light_cone=True, or another"
                " executor."
            )
        return [sorted(subset) for subset in sets.subsets()]

    def _evolve(
        self, circuits: list[list[_Layer]], sets: list[list[int]]
    ) -> Iterator[tuple[list[int], Array]]:
        count = len(circuits)
        # One-qubit steps wait here until a larger gate takes them along.
        waiting = np.tile(np.eye(_PAULIS), (count, len(self._number), 1, 1))
        home = {qubit: i for i, qubits in enumerate(sets) for qubit in qubits}
        states = [_State(qubits, count) for qubits in sets]
        measured: set[int] = set()
        for layers in zip(*circuits):
            first = layers[0]
            if measured and any(
                measured.intersection(
                    layer.qubits, *(q for q, _ in layer.steps)
                )
                for layer in layers
            ):
                raise ValueError(
                    "CirqExecutor takes measurements only at the end."
                )
            measured.update(first.measured)
            if all(layer is first for layer in layers):
                if len(first.qubits):
                    waiting[:, first.qubits] = (
                        first.matrices @ waiting[:, first.qubits]
                    )
            elif not first.steps and not first.measured:
                rows = np.repeat(
                    np.arange(count), [len(layer.qubits) for layer in layers]
                )
                where = (
                    rows,
                    np.concatenate([layer.qubits for layer in layers]),
                )
                matrices = np.concatenate([layer.matrices for layer in layers])
                waiting[where] = matrices @ waiting[where]
            for qubits, matrix in first.steps:
                if len(qubits) == 1:
                    waiting[:, qubits[0]] = matrix @ waiting[:, qubits[0]]
                    continue
                before = reduce(_kron, (waiting[:, q] for q in qubits))
                states[home[qubits[0]]].apply(matrix @ before, qubits)
                waiting[:, qubits] = np.eye(_PAULIS)
        if not measured:
            raise ValueError(
                "CirqExecutor returns bitstrings, so the circuit must measure."
            )
        for qubits, state in zip(sets, states):
            for qubit in qubits:
                ending = _TO_BITS if qubit in measured else np.eye(_PAULIS)[:1]
                state.apply(ending @ waiting[:, qubit], (qubit,))
            if kept := [q for q in state.order if q in measured]:
                yield kept, state.tensor.reshape(count, -1)


def _kron(a: Array, b: Array) -> Array:
    product = a[:, :, None, :, None] * b[:, None, :, None, :]
    return product.reshape(len(a), a.shape[1] * b.shape[1], -1)


class _State:
    """Circuits × one axis a qubit, in the order that the last gate left."""

    def __init__(self, qubits: list[int], count: int) -> None:
        self.order = list(qubits)
        vector = reduce(np.kron, [_ZERO] * len(qubits))
        self.tensor = np.tile(vector, (count, 1)).reshape(
            count, *[_PAULIS] * len(qubits)
        )

    def apply(self, matrices: Array, qubits: tuple[int, ...]) -> None:
        order = [*qubits, *(q for q in self.order if q not in qubits)]
        moved = self.tensor.transpose(
            0, *(1 + self.order.index(q) for q in order)
        )
        result = matrices @ moved.reshape(
            len(moved), _PAULIS ** len(qubits), -1
        )
        front = (
            [_PAULIS] * len(qubits) if len(qubits) > 1 else [matrices.shape[1]]
        )
        self.tensor = result.reshape(
            len(moved), *front, *moved.shape[1 + len(qubits) :]
        )
        self.order = order
