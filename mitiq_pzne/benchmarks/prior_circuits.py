# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The circuits on which the priors are set. No other benchmark uses them.

The depths and the ranges of angles in each function are that family's
definition. Changing one changes the published figures.
"""

import itertools
from collections.abc import Callable, Iterator

import cirq
import numpy as np

from ..planning.arguments import make_request
from .circuits import Case, bricks, strongest, zz_rotation
from .comparison import ideal_value

_Qubits = list[cirq.LineQubit]
_Gates = Iterator[cirq.OP_TREE]
_INTERIOR = (0.3, 0.95)
_MIN_CONE = 2


def _kicked(qubits: _Qubits, rng: np.random.Generator) -> _Gates:
    """A kicked Ising chain at the Clifford coupling."""
    kick = cirq.rx(rng.uniform(0.2, 0.7))
    for _ in range(rng.integers(3, 8)):
        yield kick.on_each(qubits)
        yield [cirq.CZ(*pair) for pair in bricks(qubits)]
        yield cirq.S.on_each(qubits)


def _hopping(qubits: _Qubits, rng: np.random.Generator) -> _Gates:
    """The XY chain, from alternating spins."""
    angle = rng.uniform(0.2, 0.6)
    yield cirq.X.on_each(qubits[::2])
    for a, b in bricks(qubits) * int(rng.integers(2, 4)):
        yield cirq.rx(np.pi / 2).on_each(a, b), cirq.CNOT(a, b)
        yield cirq.rx(angle).on(a), cirq.rz(angle).on(b)
        yield cirq.CNOT(a, b), cirq.rx(-np.pi / 2).on_each(a, b)


def _ladder(qubits: _Qubits, rng: np.random.Generator) -> _Gates:
    """Real rotations between ladders of CNOTs."""
    size = rng.uniform(0.2, 0.7)
    for _ in range(rng.integers(2, 5)):
        yield [cirq.ry(rng.normal(0, size)).on(q) for q in qubits]
        yield itertools.starmap(cirq.CNOT, itertools.pairwise(qubits))


def _ring(qubits: _Qubits, rng: np.random.Generator) -> _Gates:
    """An Ising ring in a tilted field."""
    coupling, across, along = rng.uniform([0.3, 0.2, 0], [1, 0.5, 0.5])
    bonds = [*bricks(qubits), (qubits[-1], qubits[0])]
    for _ in range(rng.integers(2, 5)):
        yield cirq.ry(across).on_each(qubits), cirq.rz(along).on_each(qubits)
        yield [zz_rotation(a, b, coupling) for a, b in bonds]


def _doped(qubits: _Qubits, rng: np.random.Generator) -> _Gates:
    """Random Cliffords on random pairs, with a few rotations."""
    choices = (cirq.H, cirq.S, cirq.X**0.5, cirq.Z**-0.5)
    for _ in range(rng.integers(3, 6)):
        yield [choices[rng.integers(len(choices))](q) for q in qubits]
        rotated = (q for q in qubits if rng.random() < 0.3)
        yield [cirq.rz(rng.normal(0, 0.7)).on(q) for q in rotated]
        order = [qubits[i] for i in rng.permutation(len(qubits))]
        yield map(cirq.CZ, order[::2], order[1::2])


def _gadgets(qubits: _Qubits, rng: np.random.Generator) -> _Gates:
    """Exponentials of Pauli strings, as in a chemistry ansatz."""
    yield cirq.X.on_each(qubits[: len(qubits) // 2])
    for _ in range(rng.integers(4, 9)):
        size = rng.integers(2, min(len(qubits), 4) + 1)
        start = rng.integers(len(qubits) - size + 1)
        some = qubits[start : start + size]
        rotations = [(cirq.H, cirq.X**0.5)[rng.integers(2)](q) for q in some]
        ladder = [cirq.CNOT(*pair) for pair in itertools.pairwise(some)]
        yield rotations, ladder, cirq.rz(rng.normal(0, 0.5)).on(some[-1])
        yield ladder[::-1], cirq.inverse(rotations)


def _brickwork(qubits: _Qubits, rng: np.random.Generator) -> _Gates:
    """Small random rotations about random axes, between layers of CZs."""
    size = rng.uniform(0.15, 0.3)
    for _ in range(rng.integers(3, 7)):
        for qubit in qubits:
            z, axis = rng.uniform(-1, 1, 2)
            yield cirq.PhasedXZGate(
                x_exponent=rng.normal(0, size),
                z_exponent=z,
                axis_phase_exponent=axis,
            ).on(qubit)
        yield [cirq.CZ(*pair) for pair in bricks(qubits)]


FAMILIES: dict[str, Callable[[_Qubits, np.random.Generator], _Gates]] = {
    family.__name__.lstrip("_"): family
    for family in (
        _kicked,
        _hopping,
        _ladder,
        _ring,
        _doped,
        _gadgets,
        _brickwork,
    )
}


def draw_case(family: str, width: int, rng: np.random.Generator) -> Case:
    """A circuit of two qubits or more, and a term well inside its range."""
    qubits = cirq.LineQubit.range(width)
    while True:
        circuit = cirq.Circuit(FAMILIES[family](qubits, rng))
        if len(circuit.all_qubits()) < width:
            continue
        observable = strongest(circuit, rng)
        request = make_request(circuit, observable)
        is_reached = len(request.light_cones[0].qubits) >= _MIN_CONE
        size = abs(ideal_value(request))
        if is_reached and _INTERIOR[0] < size < _INTERIOR[1]:
            return circuit, observable
