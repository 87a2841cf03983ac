# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Pauli-twirls two-qubit gates, drawing many instances of a circuit quickly.

Twirling turns any gate error into the Pauli channel that the paper assumes in
Eq. (11). The planner makes a ``Template`` of each folded circuit, and draws
one instance from it for each task.
"""

from collections.abc import Callable, Sequence
from itertools import chain

import cirq
import numpy as np

from ..data.common import Matrix, Numbers
from ..data.paulis import (
    pauli_coefficients,
    pauli_matrices,
    pauli_transfer_matrix,
)
from .frontend import Frontend, Layers, Native, Op, cached_by_matrix

# With I, X, Y, Z as 0 to 3, a product of Paulis is their XOR, up to phase.
_GATES = (cirq.I, cirq.X, cirq.Y, cirq.Z)
# Layers of Paulis kept for each set of qubits: all of them, up to four qubits.
_CACHED_STEPS = 256
_PAULIS = len(_GATES)
# A gate has at most one twirl for each Pauli on two qubits, and each twirl has
# a Pauli before and after it on each qubit.
_ROWS, _SLOTS = _PAULIS**2, 4
_NO_OVERLAP = 1e-9  # rounding, in double precision
# A slot's source that stands for no Pauli.
_NONE = -1

# Each row is a Pauli on each qubit before a gate, and then on each after it.
TwirlSets = tuple[tuple[int, ...], ...]
# The slots between two layers: the position of their step in the circuit,
# their span among all slots, their qubits, and the steps made so far.
_Gap = tuple[int, slice, tuple[int, ...], dict[bytes, Native]]


def twirl_sets(unitaries: Sequence[Matrix]) -> TwirlSets:
    """Finds the Paulis around a two-qubit gate that leave it as it is.

    A Clifford gate has 16 sets, and a rotation has those that commute with it.

    Args:
        unitaries: The gate's matrices, from ``Frontend.unitaries``.
    """
    return _common_sets(_twirling, unitaries)


def inverting_sets(unitaries: Sequence[Matrix]) -> TwirlSets:
    """Finds the Paulis around a two-qubit gate that make it its inverse."""
    return _common_sets(_inverting, unitaries)


def _common_sets(
    find: Callable[[Matrix], set[tuple[int, ...]]], unitaries: Sequence[Matrix]
) -> TwirlSets:
    found = list(map(find, unitaries))
    return tuple(sorted(set.intersection(*found))) if found else ()


@cached_by_matrix
def _twirling(unitary: Matrix) -> set[tuple[int, ...]]:
    return _pauli_pairs(pauli_transfer_matrix([unitary]).T)


@cached_by_matrix
def _inverting(unitary: Matrix) -> set[tuple[int, ...]]:
    # Q·U·P is U† if Q is U†·P·U†.
    inverse = unitary.conj().T
    images = inverse @ pauli_matrices(2) @ inverse
    return _pauli_pairs(pauli_coefficients(images))


def _pauli_pairs(images: Numbers) -> set[tuple[int, ...]]:
    """Pairs each Pauli with its image, where that is a single Pauli too.

    Args:
        images: The Pauli coefficients of each Pauli's image, as 16 × 16.
    """
    sizes = np.abs(images)
    # The second largest is linear in a small angle, so it tests sharply.
    is_single = np.sort(sizes, axis=1)[:, -2] < _NO_OVERLAP
    return {
        (*divmod(int(p), _PAULIS), *divmod(int(sizes[p].argmax()), _PAULIS))
        for p in np.flatnonzero(is_single)
    }


class Template:
    """A circuit with a slot for a Pauli on each side of its two-qubit gates.

    Neighbouring slots are one slot, and every instance has the same layers, so
    executors that add noise for each gate or moment add as little as possible.

    Args:
        frontend: Writes the steps.
        layers: The circuit, after folding.
        twirl: False leaves only the Paulis that invert a gate for an echo.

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
        # The instructions of I, X, Y and Z on each qubit.
        self._paulis = {
            q: [[], *(frontend.adopt(p, (q,)) for p in _GATES[1:])]
            for q in set().union(*gaps)
        }
        # Gaps on the same qubits share the steps that were made for them.
        caches: dict[tuple[int, ...], dict[bytes, Native]] = {}
        start = 0
        for depth, slots in enumerate(gaps):
            if qubits := tuple(slots):
                span = slice(start, start := start + len(slots))
                cache = caches.setdefault(qubits, {})
                self._gaps.append((len(self._steps), span, qubits, cache))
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
                    if sets:
                        numbers.setdefault(sets, len(numbers))
                    number_by_op[id(op)] = numbers.get(sets)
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
        self._twirls = np.array(found, np.uint8).reshape(-1, _ROWS, _SLOTS)
        self._chosen = np.array(chosen, dtype=int)
        return gaps

    def _sets_for(self, op: Op, twirl: bool) -> TwirlSets:
        """Returns the sets to draw from, and notes a gate that has too few."""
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

    def draw(
        self, rng: np.random.Generator, twice: bool = False
    ) -> list[Native]:
        """Returns the steps of one randomly twirled instance.

        With ``twice``, each Pauli runs twice, and so adds only its noise.
        """
        rows = rng.integers(_ROWS, size=len(self._chosen))
        paulis = self._twirls[self._chosen, rows]
        paulis = np.append(paulis, np.uint8(0))  # the identity, at `_NONE`
        codes = (paulis[self._sources[0]] ^ paulis[self._sources[1]]).tobytes()
        steps = self._steps.copy()
        for position, span, qubits, cache in self._gaps:
            key = codes[span]
            if (step := cache.get(key)) is None:
                parts = [self._paulis[q][p] for q, p in zip(qubits, key)]
                step = self._frontend.step(chain.from_iterable(parts))
                if len(cache) < _CACHED_STEPS:
                    cache[key] = step
            steps[position] = step
        if twice:
            for position, *_ in reversed(self._gaps):
                steps.insert(position, steps[position])
        return steps
