# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Pauli twirling of two-qubit gates, drawn in bulk."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import cirq
import numpy as np
from mitiq.pt.pt import CNOT_twirling_gates, CZ_twirling_gates

from ..data.common import Matrix
from ..data.paulis import pauli_matrices
from .frontend import CACHED_GATES, Frontend, Layers, Native, Op

# With I, X, Y, Z as 0 to 3, a product of Paulis is their XOR, up to phase.
_GATES = (cirq.I, cirq.X, cirq.Y, cirq.Z)
_PAIRS = pauli_matrices(2)
_MITIQ = [
    (cirq.unitary(cirq.CNOT), CNOT_twirling_gates),
    (cirq.unitary(cirq.CZ), CZ_twirling_gates),
]
# Layers of Paulis kept for each set of qubits: all of them, up to four qubits.
_CACHED_STEPS = 256
_PAULIS = len(_GATES)
# A gate has at most one twirl for each Pauli on two qubits, and each twirl has
# a Pauli before and after it on each qubit.
_ROWS, _SLOTS = _PAULIS**2, 4
_SAME_GATE, _NO_OVERLAP = 1e-12, 1e-9  # rounding, in double precision
# A slot's source that stands for no Pauli.
_NONE = -1

TwirlSets = tuple[tuple[int, ...], ...]


def twirl_sets(unitaries: Sequence[Matrix]) -> TwirlSets:
    """The Paulis (before, before, after, after) that leave a gate alone.

    A Clifford gate has 16, and a rotation has those that commute with it.
    """
    found = [
        set(_twirling(np.asarray(u, complex).tobytes())) for u in unitaries
    ]
    return tuple(sorted(set.intersection(*found))) if found else ()


@lru_cache(maxsize=CACHED_GATES)
def _twirling(matrix: bytes) -> TwirlSets:
    unitary = np.frombuffer(matrix, complex).reshape(_PAIRS[0].shape)
    for known, rows in _MITIQ:
        if abs(unitary - known).max() < _SAME_GATE:
            return tuple(tuple(map(_GATES.index, row)) for row in rows)
    return _pauli_pairs(unitary @ _PAIRS @ unitary.conj().T)


def inverting_sets(unitaries: Sequence[Matrix]) -> TwirlSets:
    """Each set of Paulis, as in ``twirl_sets``, that inverts a gate."""
    found = [
        set(_inverting(np.asarray(u, complex).tobytes())) for u in unitaries
    ]
    return tuple(sorted(set.intersection(*found))) if found else ()


@lru_cache(maxsize=CACHED_GATES)
def _inverting(matrix: bytes) -> TwirlSets:
    inverse = np.frombuffer(matrix, complex).reshape(_PAIRS[0].shape).conj().T
    return _pauli_pairs(inverse @ _PAIRS @ inverse)


def _pauli_pairs(images: Matrix) -> TwirlSets:
    """Each Pauli whose image is a Pauli too, followed by that image."""
    overlaps = abs(np.einsum("pij,qji->pq", images, _PAIRS)) / len(images[0])
    # The other overlaps are linear in a small angle, so they test sharply.
    second = np.sort(overlaps, axis=1)[:, -2]
    return tuple(
        (*divmod(int(p), _PAULIS), *divmod(int(overlaps[p].argmax()), _PAULIS))
        for p in np.flatnonzero(second < _NO_OVERLAP)
    )


class _Gap(NamedTuple):
    """The slots between two layers.

    Attributes:
        position: Which step of the circuit they make.
        span: Where they are among all slots.
        options: For each slot, the instructions of I, X, Y and Z.
        cache: The steps made so far, by their Paulis.
    """

    position: int
    span: slice
    options: list[list[list[Op]]]
    cache: dict[bytes, Native]


class Template:
    """A circuit with a slot for a Pauli on each side of its two-qubit gates.

    Neighbouring slots are one slot, and every instance has the same layers, so
    executors that add noise for each gate or moment see as little as possible.

    Attributes:
        untwirled: Names of the multi-qubit gates that get no twirl.
        partly_twirled: Names of those that get only the Paulis that commute.
    """

    def __init__(
        self, frontend: Frontend, layers: Layers, twirl: bool
    ) -> None:
        self._frontend = frontend
        self.untwirled: set[str] = set()
        self.partly_twirled: set[str] = set()
        gaps = self._find_slots(layers, twirl)
        sources = [slot for gap in gaps for slot in gap.values()]
        self._sources = np.array(sources, dtype=int).reshape(-1, 2).T
        self._steps: list[Native] = []
        self._gaps: list[_Gap] = []
        options = {
            q: [[], *(frontend.adopt(p, (q,)) for p in _GATES[1:])]
            for q in set().union(*gaps)
        }
        # Gaps on the same qubits share their options and their cache.
        shared: dict[tuple[int, ...], _Gap] = {}
        start = 0
        for depth, slots in enumerate(gaps):
            if qubits := tuple(slots):
                position = len(self._steps)
                span = slice(start, start := start + len(slots))
                if qubits not in shared:
                    choices = [options[q] for q in qubits]
                    shared[qubits] = _Gap(position, span, choices, {})
                self._gaps.append(_Gap(position, span, *shared[qubits][2:]))
                self._steps.append(None)
            if depth < len(layers):
                self._steps.append(frontend.step(layers[depth], protect=True))

    def _find_slots(
        self, layers: Layers, twirl: bool
    ) -> list[dict[int, tuple[int, int]]]:
        """Gives each gate its sets, and returns the slots of each gap.

        Gap i lies before layer i. A draw lists four Paulis for each twirled
        gate, and a slot holds the places in it of the two that it multiplies.
        """
        gaps: list[dict[int, tuple[int, int]]] = [
            {} for _ in range(len(layers) + 1)
        ]
        # For each qubit, the gap and the place of a Pauli that follows a gate.
        waiting: dict[int, tuple[int, int]] = {}
        numbers: dict[TwirlSets, int] = {}
        number_by_op: dict[int, int | None] = {}  # a fold repeats its gates
        chosen: list[int] = []
        for depth, layer in enumerate(layers):
            for op in layer:
                if id(op) not in number_by_op:
                    sets = self._sets_for(op, twirl)
                    number_by_op[id(op)] = (
                        numbers.setdefault(sets, len(numbers))
                        if sets
                        else None
                    )
                number = number_by_op[id(op)]
                for side, qubit in enumerate(op.qubits):
                    gap, after = waiting.pop(qubit, (0, _NONE))
                    if number is not None:
                        before = _SLOTS * len(chosen) + side
                        gaps[depth][qubit] = before, after
                        waiting[qubit] = depth + 1, before + 2
                    elif after != _NONE:
                        gaps[gap][qubit] = after, _NONE
                if number is not None:
                    chosen.append(number)
        for qubit, (gap, after) in waiting.items():
            gaps[gap][qubit] = after, _NONE
        found = [sets * (_ROWS // len(sets)) for sets in numbers]
        self._twirls = np.array(found, dtype=np.uint8).reshape(
            -1, _ROWS, _SLOTS
        )
        self._chosen = np.array(chosen, dtype=int)
        return gaps

    def _sets_for(self, op: Op, twirl: bool) -> TwirlSets:
        if op.kind != "gate" or len(op.qubits) < 2:
            return ()
        if op.inverted:
            rows = inverting_sets(self._frontend.unitaries(op))
            return rows if twirl else (min(rows, key=np.count_nonzero),)
        sets: TwirlSets = ()
        if twirl and len(op.qubits) == 2:
            sets = twirl_sets(self._frontend.unitaries(op))
        if len(sets) < _ROWS:
            names = self.partly_twirled if len(sets) > 1 else self.untwirled
            names.add(self._frontend.name(op))
        return sets if len(sets) > 1 else ()

    @property
    def is_random(self) -> bool:
        """Whether its instances differ."""
        return bool((self._twirls != self._twirls[:, :1]).any())

    def draw(self, rng: np.random.Generator) -> list[Native]:
        """The steps of one twirled instance."""
        rows = rng.integers(_ROWS, size=len(self._chosen))
        paulis = self._twirls[self._chosen, rows]
        paulis = np.append(paulis, np.uint8(0))  # the identity, at `_NONE`
        codes = (paulis[self._sources[0]] ^ paulis[self._sources[1]]).tobytes()
        steps = self._steps.copy()
        for position, span, options, cache in self._gaps:
            key = codes[span]
            if (step := cache.get(key)) is None:
                ops = [
                    op
                    for choice, code in zip(options, key)
                    for op in choice[code]
                ]
                step = self._frontend.step(ops)
                if len(cache) < _CACHED_STEPS:
                    cache[key] = step
            steps[position] = step
        return steps
