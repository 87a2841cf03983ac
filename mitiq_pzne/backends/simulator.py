# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Simulates many instances of a noisy Cirq circuit at once.

``CirqExecutor`` calls this. Cirq's density-matrix simulator spends
milliseconds on each gate of each circuit, and pZNE runs many circuits that
differ only in their one-qubit layers. Here a state is a real vector of Pauli
expectation values, such circuits share every other step, and qubits that never
meet are kept apart.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import cirq
import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from ..data.common import Array, Integers
from ..data.paulis import MATRICES, pauli_transfer_matrix

MAX_QUBITS = 10  # a state of 4ⁿ numbers then takes 8 MB
_MAX_GATE_QUBITS = 4  # qubits; its transfer matrix has 16ⁿ entries
_PAULIS = len(MATRICES)
_ENTRIES = 2**17  # of the states in flight: they stay in the cache
_CACHED_MOMENTS = 20_000  # bounds the memory of a long session
# ⟨I⟩, ⟨X⟩, ⟨Y⟩ and ⟨Z⟩ of |0⟩; and what turns those into the chances of bits.
_ZERO = np.array([1.0, 0, 0, 1])
_TO_BITS = np.array([[1, 0, 0, 1], [1, 0, 0, -1]]) / 2

# Gives the operations that follow a gate, if any.
NoiseAfter = Callable[[cirq.Operation], cirq.OP_TREE | None]
# The numbers of some qubits, and a Pauli transfer matrix on them.
_Step = tuple[tuple[int, ...], Array]


def transfer_matrix(op: cirq.Operation) -> Array:
    """Returns the Pauli transfer matrix of a Cirq gate or channel."""
    kraus = (
        cirq.kraus(op, None) if len(op.qubits) <= _MAX_GATE_QUBITS else None
    )
    if kraus is None:
        raise ValueError(
            f"CirqExecutor cannot simulate {op}. It takes gates and channels"
            f" on up to {_MAX_GATE_QUBITS} qubits, with every parameter bound."
        )
    return pauli_transfer_matrix(kraus)


def _key(item: cirq.Gate | cirq.Operation) -> Hashable:
    """Returns the item, or its matrices if it has no hash."""
    try:
        hash(item)
    except TypeError:
        return np.array(cirq.kraus(item, ()), dtype=complex).tobytes()
    return item


@dataclass(frozen=True, eq=False)
class _Layer:
    """A moment with its noise. It has ``steps``, or else ``matrices``.

    Attributes:
        steps: The transfer matrices in time order, if any is on several qubits
            or the moment measures. Circuits are simulated together only if
            they share all such layers.
        qubits, matrices: Otherwise, each qubit and its 4 × 4 matrix. These may
            differ between circuits that are simulated together.
        measured: The qubits that the moment measures.
    """

    steps: list[_Step]
    qubits: Integers
    matrices: Array
    measured: tuple[int, ...]


class Simulator:
    """Computes the outcome probabilities of circuits, and caches their parts.

    Args:
        noise: Gives the operations that follow each gate.
    """

    def __init__(self, noise: NoiseAfter) -> None:
        self._noise = noise
        self._number: dict[cirq.Qid, int] = {}
        self._matrices: dict[Hashable, Array] = {}
        self._steps: dict[Hashable, list[_Step]] = {}
        self._by_value: dict[Hashable, _Layer] = {}
        self._by_id: dict[int, tuple[cirq.Moment, _Layer]] = {}

    def _numbers(self, qubits: Iterable[cirq.Qid]) -> tuple[int, ...]:
        """Numbers qubits in the order in which they are first met."""
        known = self._number
        return tuple(known.setdefault(q, len(known)) for q in qubits)

    def _noisy(self, op: cirq.Operation) -> list[_Step]:
        """Returns the steps of an operation and of the noise after it."""
        key = _key(op), op.qubits
        if (steps := self._steps.get(key)) is None:
            steps = []
            for one in cirq.flatten_to_ops([op, self._noise(op) or []]):
                qubits, gate = self._numbers(one.qubits), _key(one.gate or one)
                if (matrix := self._matrices.get(gate)) is None:
                    matrix = self._matrices[gate] = transfer_matrix(one)
                if steps and steps[-1][0] == qubits:
                    matrix = matrix @ steps.pop()[1]
                steps.append((qubits, matrix))
            self._steps[key] = steps
        return steps

    def _compile(self, moment: cirq.Moment) -> _Layer:
        """Turns a moment into a layer. Equal moments share their steps."""
        ops, measured = [], tuple[int, ...]()
        for op in moment:
            if not isinstance(op.gate, cirq.MeasurementGate):
                ops.append(op)
            elif any(op.gate.invert_mask) or op.gate.confusion_map:
                raise ValueError(
                    "CirqExecutor takes only plain measurements. Give readout"
                    " errors as `readout`, and flips as X gates."
                )
            else:
                measured += self._numbers(op.qubits)
        steps = [step for op in ops if op.qubits for step in self._noisy(op)]
        single = {qubits[0]: m for qubits, m in steps if len(qubits) == 1}
        if len(single) < len(steps) or measured:
            layer = _Layer(steps, np.empty(0, int), np.empty(0), measured)
            key = tuple((_key(op), op.qubits) for op in moment)
            return self._by_value.setdefault(key, layer)
        matrices = np.reshape(list(single.values()), (-1, _PAULIS, _PAULIS))
        return _Layer([], np.array(list(single), dtype=int), matrices, ())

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
        """Simulates the circuits, those of one shape together.

        Yields:
            The positions of some circuits, some measured qubits that are
            independent of the rest, and the probabilities of their bits, as
            circuits × 2ⁿ.
        """
        if len(self._by_id) > _CACHED_MOMENTS:
            self._by_id, self._by_value = {}, {}
            self._steps, self._matrices = {}, {}
        groups: dict[tuple[_Layer | None, ...], list[int]] = {}
        compiled = list(map(self._layers, circuits))
        for position, layers in enumerate(compiled):
            shape = tuple(x if x.steps or x.measured else None for x in layers)
            groups.setdefault(shape, []).append(position)
        names = list(self._number)
        for shape, positions in groups.items():
            sets = _connected(shape)
            widest = max(map(len, sets), default=1)
            size = max(1, _ENTRIES // _PAULIS**widest)
            for start in range(0, len(positions), size):
                chunk = positions[start : start + size]
                alike = [compiled[i] for i in chunk]
                for qubits, chances in _evolve(alike, sets, len(names)):
                    yield chunk, [names[q] for q in qubits], chances


def _connected(shape: Sequence[_Layer | None]) -> list[list[int]]:
    """Splits the qubits into the sets that multi-qubit steps join."""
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
    circuits: list[list[_Layer]], sets: list[list[int]], width: int
) -> Iterator[tuple[list[int], Array]]:
    """Simulates circuits that differ only in their one-qubit layers.

    Args:
        circuits: The layers of each.
        sets: The sets of qubits that gates join. Their order is changed.
        width: One more than the highest number of a qubit.

    Yields:
        The measured qubits of each set, and their probabilities, as circuits ×
        2ⁿ.
    """
    count, identity = len(circuits), np.eye(_PAULIS)
    # One-qubit steps wait here until a larger gate takes them along.
    waiting = np.tile(identity, (count, width, 1, 1))
    home = {qubit: i for i, qubits in enumerate(sets) for qubit in qubits}
    zeros = (reduce(np.multiply.outer, [_ZERO] * len(s)) for s in sets)
    states = [np.stack([zero] * count) for zero in zeros]
    measured: set[int] = set()
    for layers in zip(*circuits):
        first = layers[0]
        if measured and any(
            measured.intersection(layer.qubits, *(q for q, _ in layer.steps))
            for layer in layers
        ):
            raise ValueError(
                "CirqExecutor takes measurements only at the end. Move them"
                " there, as `cirq.defer_measurements` does."
            )
        measured.update(first.measured)
        if any(layer is not first for layer in layers):
            rows = np.repeat(range(count), [len(x.qubits) for x in layers])
            where = rows, np.concatenate([x.qubits for x in layers])
            matrices = np.concatenate([x.matrices for x in layers])
            waiting[where] = matrices @ waiting[where]
        elif len(own := first.qubits):
            waiting[:, own] = first.matrices @ waiting[:, own]
        for qubits, matrix in first.steps:
            if len(qubits) == 1:
                waiting[:, qubits[0]] = matrix @ waiting[:, qubits[0]]
                continue
            i = home[qubits[0]]
            before = reduce(_kron, (waiting[:, q] for q in qubits))
            states[i] = _apply(matrix @ before, qubits, states[i], sets[i])
            waiting[:, qubits] = identity
    if not measured:
        raise ValueError(
            "CirqExecutor returns bitstrings, so the circuit must measure."
            " Add measurements, or pass an observable."
        )
    for order, state in zip(sets, states):
        for qubit in sorted(order):
            ending = _TO_BITS if qubit in measured else identity[:1]
            state = _apply(ending @ waiting[:, qubit], (qubit,), state, order)
        if kept := [q for q in order if q in measured]:
            yield kept, state.reshape(count, -1)


def _apply(
    matrices: Array, qubits: tuple[int, ...], states: Array, order: list[int]
) -> Array:
    """Applies each circuit's matrix to its state, and returns the states.

    Args:
        matrices: One for each circuit. That of one qubit may have fewer rows
            than columns.
        qubits: Those that the matrices act on.
        states: Pauli expectation values, with one axis for the circuits and
            one for each qubit.
        order: The qubit of each such axis. ``qubits`` are moved to its front,
            which spares moving their axes back.
    """
    rest = [q for q in order if q not in qubits]
    moved = states.transpose(
        0, *(1 + order.index(q) for q in (*qubits, *rest))
    )
    order[:] = *qubits, *rest
    result = matrices @ moved.reshape(len(moved), _PAULIS ** len(qubits), -1)
    return result.reshape(len(moved), -1, *moved.shape[2:])


def _kron(a: Array, b: Array) -> Array:
    """Returns the Kronecker product of each circuit's two matrices."""
    product = a[:, :, None, :, None] * b[:, None, :, None, :]
    return product.reshape(len(a), a.shape[1] * b.shape[1], -1)
