# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""One-qubit Clifford gates, and those that can stand for a given gate.

The twins and their walkers use this module. A twin must meet the noise of its
circuit, so a gate is only ever replaced by the same gate at other angles.
"""

import itertools
from collections.abc import Sequence
from functools import cache

import cirq
import numpy as np
from scipy.optimize import nnls

from ..data.common import Array, Integers, Matrix
from ..data.paulis import pauli_transfer_matrix
from .frontend import Native, Op, cached_by_matrix

# An angle or an amplitude is rounding if it is smaller. That allows for
# angles that have been through a text file.
ROUNDING = 1e-6
# Every new angle is off by this many radians, so that no compiler drops its
# pulse or picks a shorter one. A twin's ideal value is at an extreme, so it
# moves only by the square of this.
_OFFSET = 1e-4
_EIGHTH_TURNS = np.arange(-3, 5) * np.pi / 4

# The names of the angles of Cirq's gates, which it counts in half turns.
_CIRQ_ANGLES: dict[type, tuple[str, ...]] = {
    cirq.XPowGate: ("exponent",),
    cirq.YPowGate: ("exponent",),
    cirq.ZPowGate: ("exponent",),
    cirq.PhasedXPowGate: ("exponent", "phase_exponent"),
    cirq.PhasedXZGate: ("x_exponent", "z_exponent", "axis_phase_exponent"),
    cirq.circuits.qasm_output.QasmUGate: ("theta", "phi", "lmda"),
}


def _rotations() -> Array:
    """Lists the 24 rotations that permute the X, Y and Z axes."""
    signed = (
        np.eye(3)[list(order)] * signs
        for order in itertools.permutations(range(3))
        for signs in itertools.product((1, -1), repeat=3)
    )
    return np.array([matrix for matrix in signed if np.linalg.det(matrix) > 0])


# A Clifford gate is known by its index here, which saved plans hold. The
# identity comes first, and each four in a row differ only by a Pauli gate.
CLIFFORDS = _rotations()
_SIGN_CHOICES = 4


def nearest_clifford(rotation: Array) -> Integers:
    """Finds the index of the Clifford gate nearest to each 3 × 3 rotation."""
    overlaps = np.tensordot(rotation, CLIFFORDS, axes=([-2, -1], [1, 2]))
    return np.asarray(overlaps.argmax(axis=-1))


# PRODUCTS[later, earlier] is the Clifford gate that two make in a row.
PRODUCTS = nearest_clifford(CLIFFORDS[:, None] @ CLIFFORDS)


@cached_by_matrix
def transfer_matrix(unitary: Matrix) -> Array:
    """Computes R, such that U†·P·U is the sum of R[P, Q]·Q over Paulis Q."""
    return pauli_transfer_matrix([unitary])


def is_clifford(transfer: Array) -> bool:
    """Tells whether a gate turns each Pauli into a single Pauli."""
    return bool(abs(transfer - transfer.round()).max() < ROUNDING)


def clifford_chances(rotation: Array, allowed: Integers) -> Array | None:
    """Writes a one-qubit gate as a random Clifford gate.

    The random gate takes Pauli P back to Q with the chance R[P, Q]², for all
    P at once, so that one draw is fair to every term of an observable. The
    squares of a rotation are always such a mixture (Birkhoff's theorem). Gates
    that differ only in signs are equally likely.

    Args:
        rotation: The gate's R, on X, Y and Z.
        allowed: The indices of the Clifford gates that may be drawn.

    Returns:
        The chance of each of ``CLIFFORDS``, or ``None`` if those that are
        allowed cannot make the mixture.
    """
    counts = np.bincount(allowed, minlength=len(CLIFFORDS))
    counts = counts.reshape(-1, _SIGN_CHOICES)
    totals = counts.sum(axis=1)
    permutations = abs(CLIFFORDS[::_SIGN_CHOICES]).reshape(len(counts), -1)
    weights, miss = nnls(permutations.T * (totals > 0), rotation.ravel() ** 2)
    if miss > ROUNDING:
        return None
    return np.ravel(counts * (weights / totals.clip(1))[:, None])


def same_kind_cliffords(op: Op) -> dict[int, Native]:
    """Finds the Clifford gates that a one-qubit gate is at other angles.

    An angle that is a multiple of π/2 stays as it is, since a device may have
    a cheaper pulse for it.

    Returns:
        Gates of the circuit's framework, by their index in ``CLIFFORDS``.
        There are none for a gate whose angles are unknown.
    """
    if not isinstance(op.native, cirq.Operation):
        item = op.native
        if item.name == "unitary":
            return _qiskit_gates(item.name, ())
        if not item.is_standard_gate():
            return {}
        return _qiskit_gates(item.name, _fixed(list(map(float, item.params))))
    gate = op.native.gate
    kind: type = type(gate)
    if kind is cirq.MatrixGate:
        return _cirq_gates(kind, ())
    names = _CIRQ_ANGLES.get(kind, ())
    if kind in (cirq.Rx, cirq.Ry, cirq.Rz):
        names = ("exponent",)
    angles = [np.pi * float(getattr(gate, name)) for name in names]
    return _cirq_gates(kind, _fixed(angles)) if names else {}


def with_gate(op: Op, gate: Native) -> Op:
    """Puts a gate in an operation's place, with the same tags or label."""
    old = op.native
    if isinstance(old, cirq.Operation):
        return op._replace(native=gate.on(*old.qubits).with_tags(*old.tags))
    if old.label is not None:
        gate = gate.to_mutable()
        gate.label = old.label
    return op._replace(native=type(old)(gate, old.qubits))


_Fixed = tuple[int | None, ...]


def _fixed(angles: Sequence[float]) -> _Fixed:
    """Gives each angle in quarter turns, or ``None`` if it is no whole one."""
    turns = (angle / (np.pi / 2) for angle in angles)
    return tuple(
        round(turn) if abs(turn - round(turn)) < ROUNDING else None
        for turn in turns
    )


def _candidates(fixed: _Fixed) -> list[tuple[float, ...]]:
    """Lists the angles to try, with the fixed ones as they are."""
    choices = (
        _EIGHTH_TURNS + _OFFSET if turns is None else [turns * np.pi / 2]
        for turns in fixed
    )
    return [tuple(map(float, row)) for row in itertools.product(*choices)]


def _by_clifford(
    gates: Sequence[Native], unitaries: Sequence[Matrix]
) -> dict[int, Native]:
    """Keeps one of the gates for each Clifford gate that is among them."""
    found = {}
    for gate, unitary in zip(gates, unitaries):
        rotation = transfer_matrix(unitary)[1:, 1:]
        if abs(rotation - rotation.round()).max() < 10 * _OFFSET:
            found[int(nearest_clifford(rotation))] = gate
    return found


@cache
def _cirq_gates(kind: type, fixed: _Fixed) -> dict[int, Native]:
    if kind is cirq.MatrixGate:
        general = _cirq_gates(cirq.PhasedXZGate, (None,) * 3)
        return {i: kind(cirq.unitary(gate)) for i, gate in general.items()}
    gates = [
        kind(**{name: a / np.pi for name, a in zip(_CIRQ_ANGLES[kind], row)})
        if kind in _CIRQ_ANGLES
        else kind(rads=row[0])
        for row in _candidates(fixed)
    ]
    return _by_clifford(gates, list(map(cirq.unitary, gates)))


@cache
def _qiskit_gates(name: str, fixed: _Fixed) -> dict[int, Native]:
    from qiskit.circuit import library

    if name == "unitary":
        general = _qiskit_gates("u", (None,) * 3)
        return {i: library.UnitaryGate(gate) for i, gate in general.items()}
    if name in ("t", "tdg"):  # Qiskit names each of these phase gates
        gates = [library.SGate(), library.SdgGate(), library.ZGate()]
    else:
        kind = library.get_standard_gate_name_mapping()[name].base_class
        gates = [kind(*row) for row in _candidates(fixed)]
    return _by_clifford(gates, [gate.to_matrix() for gate in gates])
