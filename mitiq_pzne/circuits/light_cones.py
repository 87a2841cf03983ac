# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Cuts a circuit down to the gates that an observable's terms depend on."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache
from heapq import heappop, heappush
from itertools import compress

import numpy as np

from ..data.common import Matrix
from ..data.paulis import AXIS, LETTERS, MATRICES, Term
from .frontend import CACHED_GATES, Frontend, Layers, Op

# A wider gate is taken to commute with nothing, which spares its matrix.
_AXES_QUBITS = 3
_AXES = "ZXY"  # a gate that commutes with several counts as along the first
_ROUNDING = 1e-12  # any real rotation must count, however small


@dataclass
class LightCone:
    """The qubits and gates that some terms depend on."""

    qubits: set[int]
    gates: set[int]
    terms: list[int] = field(default_factory=list)


class Cutter:
    """Finds and packs the backward light cones of one circuit."""

    def __init__(self, frontend: Frontend) -> None:
        self._frontend = frontend
        self._ops = [op for layer in frontend.layers for op in layer]
        self._axes: dict[int, tuple[str, ...]] = {}
        # For each gate, the gate before it on each of its qubits.
        self._last: dict[int, int] = {}
        self._before: dict[tuple[int, int], int | None] = {}
        for index, op in enumerate(self._ops):
            for qubit in op.qubits if op.kind == "gate" else ():
                self._before[index, qubit] = self._last.get(qubit)
                self._last[qubit] = index

    def cones(self, terms: Sequence[Term]) -> list[LightCone]:
        """One cone for each set of terms whose qubits nest."""
        traced = [(self._trace(term), i) for i, term in enumerate(terms)]
        merged: list[LightCone] = []
        containing: dict[int, list[LightCone]] = {}
        for cone, index in sorted(
            traced, key=lambda item: -len(item[0].qubits)
        ):
            nearby = containing.get(min(cone.qubits), [])
            host = next((c for c in nearby if cone.qubits <= c.qubits), cone)
            if host is cone:
                merged.append(cone)
                for qubit in cone.qubits:
                    containing.setdefault(qubit, []).append(cone)
            # A gate outside a term's cone cannot change it, so the union
            # serves both.
            host.gates |= cone.gates
            host.terms.append(index)
        return sorted(merged, key=lambda cone: min(cone.qubits))

    def _trace(self, term: Term) -> LightCone:
        # Walk the term back through the circuit. `axis` is the only Pauli
        # besides I that it can have on a qubit, or "" once that is unknown.
        axis = {qubit: AXIS[letter] for qubit, letter in term}
        kept: set[int] = set()
        queue = sorted(-self._last[q] for q in axis if q in self._last)
        seen = None
        while queue:
            if (index := -heappop(queue)) == seen:
                continue
            seen, op = index, self._ops[index]
            own = dict(zip(op.qubits, self._axes_of(index)))
            commutes = all(
                own[q] and axis[q] == own[q] for q in own if q in axis
            )
            if len(own) == 1 or not commutes:
                kept.add(index)
                axis.update(
                    {
                        q: a if axis.get(q, a) == a else ""
                        for q, a in own.items()
                    }
                )
            for qubit in own.keys() & axis.keys():
                if (earlier := self._before[index, qubit]) is not None:
                    heappush(queue, -earlier)
        return LightCone(set(axis), kept)

    def _axes_of(self, index: int) -> tuple[str, ...]:
        """On each qubit of a gate, the Pauli that commutes with it, or ""."""
        if index not in self._axes:
            op = self._ops[index]
            matrices = (
                self._frontend.unitaries(op)
                if len(op.qubits) <= _AXES_QUBITS
                else []
            )
            found = {_axes(np.asarray(m, complex).tobytes()) for m in matrices}
            self._axes[index] = (
                found.pop() if len(found) == 1 else ("",) * len(op.qubits)
            )
        return self._axes[index]

    def cut(self, cones: Iterable[LightCone]) -> Layers:
        """The circuit of some disjoint cones, side by side."""
        kept: set[int] = set()
        qubits: set[int] = set()
        for cone in cones:
            kept |= cone.gates
            qubits |= cone.qubits
        layers, index = [], 0
        for layer in self._frontend.layers:
            ops: list[Op] = []
            for op in layer:
                inside = tuple(q for q in op.qubits if q in qubits)
                if index in kept or (
                    op.kind == "idle" and inside == op.qubits
                ):
                    ops.append(op)
                elif op.kind == "barrier" and inside:
                    ops.append(self._frontend.move(op, inside))
                index += 1
            if ops:
                layers.append(ops)
        return layers


def pack(cones: Sequence[LightCone], capacity: float) -> list[list[LightCone]]:
    """Puts disjoint cones together, at most ``capacity`` qubits a circuit."""
    blocks: list[tuple[set[int], list[LightCone]]] = []
    for cone in cones:
        for used, members in blocks:
            if (
                used.isdisjoint(cone.qubits)
                and len(used) + len(cone.qubits) <= capacity
            ):
                used |= cone.qubits
                members.append(cone)
                break
        else:
            blocks.append((set(cone.qubits), [cone]))
    return [members for _, members in blocks]


@lru_cache(maxsize=CACHED_GATES)
def _axes(matrix: bytes) -> tuple[str, ...]:
    flat = np.frombuffer(matrix, complex)
    size = int(np.sqrt(len(flat)))
    unitary, width = flat.reshape(size, size), size.bit_length() - 1
    paulis = _one_qubit_paulis(width)
    gaps = abs(paulis @ unitary - unitary @ paulis).max(axis=(2, 3))
    return tuple(
        next(compress(_AXES, row), "") for row in (gaps < _ROUNDING).tolist()
    )


@cache
def _one_qubit_paulis(width: int) -> Matrix:
    """The matrix of each of ``_AXES`` on each qubit, as qubits × axes."""
    paulis = MATRICES[[LETTERS.index(letter) for letter in _AXES]]
    return np.array(
        [
            np.kron(
                np.kron(np.eye(2**q), paulis), np.eye(2 ** (width - 1 - q))
            )
            for q in range(width)
        ]
    )
