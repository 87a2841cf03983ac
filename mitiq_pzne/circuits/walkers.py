# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Carries Pauli strings back through thousands of random Clifford circuits.

Carried back through a circuit, a string spreads into paths with amplitudes c.
Put a random Clifford gate in the place of each one-qubit gate, and the string
follows a single path, with the chance c². Each such circuit is a *walker*.
Only the paths that end in I and Z add to the string's value on |0…0⟩.

``circuits/twins.py`` calls this module, and keeps a few walkers as twins.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..data.common import Array, Bits, Integers, Mask
from ..data.paulis import LETTERS, Term
from .cliffords import (
    CLIFFORDS,
    PRODUCTS,
    clifford_chances,
    is_clifford,
    nearest_clifford,
    same_kind_cliffords,
    transfer_matrix,
)
from .frontend import CACHED_GATES, Frontend, Layers, Op, gates

# Half of the walkers take a path with the chance |c|². The others use a lower
# power, which finds the many weak paths that can add up to much of a value.
POWERS = np.array([2.0, 1.2])
# The walk takes about this many steps, each for one gate, string and walker,
# and holds this many strings at once, as far as the limits on walkers allow.
_MAX_STEPS, _MAX_STRINGS = 2**26, 2**18
_WALKER_LIMITS = 64, 2**13  # for each power
_WIDEST_GATE = 3  # qubits; a wider gate has too many Paulis to list
_ONE_QUBIT_SHARE = 0.1  # such a gate's noise, over that of a larger gate
_MINUS = 128  # the bit of a table's entry that holds a change of sign
_MIN_ODDS = 1e-100  # keeps the amplitudes of a very deep circuit finite


class NoTwins(ValueError):
    """Twins cannot stand for the terms. The message completes "because"."""


class Gate(NamedTuple):
    """A one-qubit gate of the circuit.

    Attributes:
        position: Its place among the circuit's one-qubit gates.
        rotation: Its transfer matrix on X, Y and Z.
        options: The indices of the Clifford gates that may stand for it.
    """

    op: Op
    position: int
    rotation: Array
    options: tuple[int, ...]


# The gates on a qubit between two larger gates, in order. Their paths
# interfere before they meet much noise, so they are drawn as one gate.
Run = list[Gate]


class Walk(NamedTuple):
    """Where the walkers ended. Arrays are strings × walkers.

    The walkers of each of ``POWERS`` are equally many, and come in that order.

    Attributes:
        is_kept: Whether the path ends in I and Z.
        ideal: The string's value in the walker: ±1 if it is kept, and else 0.
        amplitudes: The path's amplitude over how often it is expected among
            all walkers, if it is kept. Their sum estimates the string's value.
        exposures: The two counts of ``Path.exposure``, on a first axis.
        end_weight: For each string, the mean number of qubits that it ends on.
        drawn: Each run that is not Clifford, with each walker's Clifford gate.
    """

    is_kept: Mask
    ideal: Array
    amplitudes: Array
    exposures: NDArray[np.floating]
    end_weight: Array
    drawn: list[tuple[Run, Bits]]


def walk_back(
    frontend: Frontend,
    layers: Layers,
    strings: Sequence[Term],
    rng: np.random.Generator,
) -> Walk:
    """Carries every string back through every walker.

    Args:
        frontend: Reads the circuit's gates.
        layers: The circuit.
        strings: Pauli strings on the circuit's qubits.
        rng: Draws the Clifford gates.

    Raises:
        NoTwins: If some gate cannot be made a Clifford gate.
    """
    affordable = min(_MAX_STEPS // (1 + sum(map(len, layers))), _MAX_STRINGS)
    each = int(
        np.clip(affordable // len(strings) // len(POWERS), *_WALKER_LIMITS)
    )
    shape = len(strings), each * len(POWERS)
    identity: Bits = np.zeros(shape, np.uint8)
    support = dict.fromkeys(qubit for s in strings for qubit, _ in s)
    codes = {qubit: identity.copy() for qubit in support}
    for row, string in enumerate(strings):
        for qubit, letter in string:
            codes[qubit][row] = LETTERS.index(letter)
    signs, exposures = identity.copy(), np.zeros((2, *shape), np.float32)
    # For each power, the chance of the path so far over its amplitude.
    odds, drawn = np.ones((len(POWERS), *shape)), []
    for step in _backwards(frontend, layers):
        if isinstance(step, Op):
            qubits, count = step.qubits, 1
            sides = (codes.get(qubit, identity) for qubit in qubits)
            later = reduce(_joined, sides)
            earlier = _larger_table(frontend, step).take(later)
        else:
            qubits, count = step[0].op.qubits, len(step)
            later = codes.get(qubits[0], identity)
            cliffords, factors = _draw(frontend, step, each, rng)
            index = _joined(cliffords, later).astype(np.intp)
            earlier = _ONE_QUBIT_TABLES.take(index)
            if factors is not None:
                odds *= factors.take(index, axis=1)
                drawn.append((step, cliffords))
        share = 1 if qubits[1:] else _ONE_QUBIT_SHARE
        exposures[0] += (later != 0) * np.float32(count * share)
        signs ^= earlier
        for place, qubit in enumerate(reversed(qubits)):
            exposures[1] += (codes.get(qubit, 0) != 0) * np.float32(count)
            codes[qubit] = (earlier >> 2 * place & 3).view(np.uint8)
    is_kept, end_weight = np.ones(shape, bool), np.zeros(len(strings))
    for code in codes.values():
        is_kept &= (code == 0) | (code == LETTERS.index("Z"))
        end_weight += np.mean(code != 0, axis=1)
    ideal = np.where(signs >= _MINUS, -1.0, 1.0) * is_kept
    sizes = each * abs(odds.sum(axis=0)).clip(_MIN_ODDS)
    amplitudes = ideal * np.sign(odds[-1]) / sizes
    return Walk(is_kept, ideal, amplitudes, exposures, end_weight, drawn)


def _joined(high: Bits, low: Bits) -> Bits:
    """Numbers the Paulis on several qubits, with two bits for each."""
    return np.asarray(len(LETTERS) * high + low, np.uint8)


def _backwards(frontend: Frontend, layers: Layers) -> Iterator[Run | Op]:
    """Goes back through the runs and the larger gates."""
    ops = list(gates(layers))
    position = sum(len(op.qubits) == 1 for op in ops)
    runs: dict[int, Run] = {}
    for op in reversed(ops):
        if len(op.qubits) > 1:
            yield from (runs.pop(q)[::-1] for q in op.qubits if q in runs)
            yield op
            continue
        position -= 1
        rotation = _transfer(frontend, op)[1:, 1:]
        if is_clifford(rotation):
            options: tuple[int, ...] = (int(nearest_clifford(rotation)),)
        else:
            options = tuple(same_kind_cliffords(op))
        gate = Gate(op, position, rotation, options)
        runs.setdefault(op.qubits[0], []).append(gate)
    yield from (run[::-1] for run in runs.values())


def _table(transfer: Array) -> Bits:
    """Lists the Pauli before a Clifford gate that equals each one after it."""
    is_negative = transfer.sum(axis=1) < 0
    entries = abs(transfer).argmax(axis=1) + _MINUS * is_negative
    return np.asarray(entries, np.uint8)


_ONE_QUBIT_TABLES = np.array(
    [np.append(0, _table(rotation) + 1) for rotation in CLIFFORDS], np.uint8
)


def _transfer(frontend: Frontend, op: Op) -> Array:
    is_narrow = len(op.qubits) <= _WIDEST_GATE
    matrices = frontend.unitaries(op) if is_narrow else []
    if len(matrices) > 1:
        raise NoTwins(
            "the circuit has free parameters, and its paths depend on them"
        )
    if not matrices:
        raise NoTwins(f"the gate {frontend.name(op)} has no small matrix")
    return transfer_matrix(matrices[0])


def _larger_table(frontend: Frontend, op: Op) -> Bits:
    if not is_clifford(transfer := _transfer(frontend, op)):
        raise NoTwins(
            f"the gate {frontend.name(op)} on {len(op.qubits)} qubits is not a"
            " Clifford gate, and would have other noise at another angle"
        )
    return _table(transfer)


@lru_cache(maxsize=CACHED_GATES)
def _products(options: tuple[tuple[int, ...], ...]) -> Integers:
    """Lists the Clifford gates that a run can make, from each gate's own."""
    made = np.zeros(1, int)
    for own in options:
        made = np.unique(PRODUCTS[np.ix_(np.array(own, int), made)])
    return made


def _draw(
    frontend: Frontend, run: Run, each: int, rng: np.random.Generator
) -> tuple[Bits, Array | None]:
    """Draws a Clifford gate for a run, in ``each`` walkers of every power.

    Returns:
        The gates. Then, unless there was no choice, what a gate and a later
        Pauli do to a path's odds, as powers × (gates × Paulis).
    """
    allowed = _products(tuple(gate.options for gate in run))
    if len(allowed) == 1 and all(is_clifford(gate.rotation) for gate in run):
        return allowed.astype(np.uint8), None
    whole = reduce(np.matmul, [gate.rotation for gate in reversed(run)])
    if (squares := clifford_chances(whole, allowed)) is None:
        names = sorted({frontend.name(gate.op) for gate in run})
        raise NoTwins(
            f"no angles are known that turn {' and '.join(names)} into the"
            " Clifford gates that are needed"
        )
    chances = squares ** (POWERS[:, None] / 2)
    chances /= chances.sum(axis=1, keepdims=True)
    (possible,) = np.nonzero(squares)
    limits = chances[:, possible[:-1]].cumsum(axis=1)
    places = [np.searchsorted(row, rng.random(each)) for row in limits]
    steps = np.tensordot(chances, abs(CLIFFORDS), 1) / (whole + (whole == 0))
    factors = np.ones((len(POWERS), len(CLIFFORDS), len(LETTERS)))
    factors[..., 1:] = np.einsum("kpq,cpq->kcp", steps, CLIFFORDS)
    cliffords = possible.astype(np.uint8)[np.concatenate(places)]
    return cliffords, factors.reshape(len(POWERS), -1)
