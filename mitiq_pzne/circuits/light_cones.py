# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Cuts a circuit down to the gates that an observable's terms depend on.

The planner calls ``light_cones`` to find those gates, ``pack`` to share
circuits between cones that do not overlap, and ``cone_layers`` to cut them
out.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from heapq import heappop, heappush
from itertools import compress, count, repeat

import numpy as np

from ..data.common import Matrix
from ..data.paulis import AXIS, LETTERS, Term, pauli_matrices
from .frontend import Frontend, Layers, Op, cached_by_matrix

# A wider gate is taken to commute with nothing, which spares its matrix.
_MAX_TESTED_QUBITS = 3
_AXES = "ZXY"  # a gate that commutes with several counts as along the first
_COMMUTING = 1e-12  # any real rotation must count, however small


@dataclass
class LightCone:
    """The backward light cone of some terms.

    Attributes:
        qubits: The qubits that the terms depend on.
        gates: The gates that they depend on, each by its position among all
            the circuit's instructions.
        terms: The indices of the terms.
    """

    qubits: set[int]
    gates: set[int]
    terms: list[int] = field(default_factory=list)


def light_cones(frontend: Frontend, terms: Sequence[Term]) -> list[LightCone]:
    """Finds the light cones of terms, and merges those whose qubits nest.

    Returns:
        The cones in order of their first qubit. Each term is in exactly one.
    """
    merged: list[LightCone] = []
    containing: dict[int, list[LightCone]] = {}
    for cone in sorted(_trace(frontend, terms), key=lambda c: -len(c.qubits)):
        nearby = containing.get(min(cone.qubits), [])
        if host := next((c for c in nearby if cone.qubits <= c.qubits), None):
            # A gate outside a term's cone cannot change the term, so the
            # union of the gates serves both.
            host.gates |= cone.gates
            host.terms += cone.terms
        else:
            merged.append(cone)
            for qubit in cone.qubits:
                containing.setdefault(qubit, []).append(cone)
    return sorted(merged, key=lambda cone: min(cone.qubits))


def _trace(frontend: Frontend, terms: Sequence[Term]) -> Iterator[LightCone]:
    """Walks each term back through the circuit, and yields its own cone.

    A multi-qubit gate that commutes with the term where they meet is left out.
    """
    ops = [op for layer in frontend.layers for op in layer]
    # The last gate on each qubit, and for each gate the one before it.
    last: dict[int, int] = {}
    previous: dict[tuple[int, int], int | None] = {}
    for index, op in enumerate(ops):
        for qubit in op.qubits if op.kind == "gate" else ():
            previous[index, qubit], last[qubit] = last.get(qubit), index
    axes_of = cache(lambda index: _gate_axes(frontend, ops[index]))
    for number, term in enumerate(terms):
        # The only Pauli besides I that the term can have on each qubit, or ""
        # once that is unknown.
        axis = {qubit: AXIS[letter] for qubit, letter in term}
        kept, seen = set(), None
        queue = sorted(-last[q] for q in axis if q in last)  # latest first
        while queue:
            if (index := -heappop(queue)) == seen:
                continue
            seen, own = index, axes_of(index)
            commutes = all(a and axis[q] == a for q, a in own if q in axis)
            if len(own) == 1 or not commutes:
                kept.add(index)
                axis |= {q: a if axis.get(q, a) == a else "" for q, a in own}
            for q, _ in own:
                if q in axis and (earlier := previous[index, q]) is not None:
                    heappush(queue, -earlier)
        yield LightCone(set(axis), kept, [number])


def _gate_axes(frontend: Frontend, op: Op) -> list[tuple[int, str]]:
    """Lists a gate's qubits, each with a Pauli that commutes with it or ""."""
    is_narrow = len(op.qubits) <= _MAX_TESTED_QUBITS
    found = set(map(_axes, frontend.unitaries(op) if is_narrow else []))
    return list(zip(op.qubits, found.pop() if len(found) == 1 else repeat("")))


@cached_by_matrix
def _axes(unitary: Matrix) -> tuple[str, ...]:
    """Returns for each qubit the first of ``_AXES`` that commutes, or ""."""
    width = len(unitary).bit_length() - 1
    places = len(LETTERS) ** np.arange(width)[::-1, None]
    paulis = pauli_matrices(width)[places * [LETTERS.index(a) for a in _AXES]]
    sizes = abs(paulis @ unitary - unitary @ paulis).max(axis=(2, 3))
    return tuple(next(compress(_AXES, row), "") for row in sizes < _COMMUTING)


def cone_layers(frontend: Frontend, cones: Sequence[LightCone]) -> Layers:
    """Returns the circuit of some light cones, with its waits and barriers."""
    kept = set[int]().union(*(cone.gates for cone in cones))
    qubits = set[int]().union(*(cone.qubits for cone in cones))
    layers, indices = [], count()
    for layer in frontend.layers:
        ops: list[Op] = []
        for op, index in zip(layer, indices):
            inside = tuple(q for q in op.qubits if q in qubits)
            if index in kept or (op.kind == "idle" and inside == op.qubits):
                ops.append(op)
            elif op.kind == "barrier" and inside:
                ops.append(frontend.move(op, inside))
        if ops:
            layers.append(ops)
    return layers


def pack(
    cones: Sequence[LightCone], max_qubits: float
) -> list[list[LightCone]]:
    """Groups disjoint cones, with at most ``max_qubits`` in each circuit."""
    groups: list[tuple[set[int], list[LightCone]]] = []
    for cone in cones:
        for used, members in groups:
            fits = len(used) + len(cone.qubits) <= max_qubits
            if fits and used.isdisjoint(cone.qubits):
                used |= cone.qubits
                members.append(cone)
                break
        else:
            groups.append((set(cone.qubits), [cone]))
    return [members for _, members in groups]
