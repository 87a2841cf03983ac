# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Decomposes a unitary into the gates of both platforms: h, rx, ry, rz, cz.

``lowering`` calls ``synthesize`` for each gate of a circuit.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import cirq
import numpy as np

from ...circuits.frontend import cached_by_matrix
from ...data.common import Matrix

# Smaller angles and differences are rounding errors, and get no pulse.
_TOLERANCE = 1e-9
_ANGLE_DIGITS = 12  # so that equal gates give equal text


class Statement(NamedTuple):
    """One QASM statement. ``value`` is an angle, or a delay in nanoseconds."""

    name: str
    qubits: tuple[int, ...]
    value: float | None = None


# CNOT is spelled out so that every copy in a fold costs the same pulses.
_CNOT = (Statement("h", (1,)), Statement("cz", (0, 1)), Statement("h", (1,)))
_KNOWN = (
    (cirq.unitary(cirq.H), (Statement("h", (0,)),)),
    (cirq.unitary(cirq.CZ), (Statement("cz", (0, 1)),)),
    (cirq.unitary(cirq.CNOT), _CNOT),
)


def synthesize(matrix: Matrix, qubits: Sequence[int]) -> list[Statement]:
    """Decomposes a unitary on one to three qubits into native gates.

    Args:
        matrix: The 2ⁿ × 2ⁿ unitary. Its first qubit is the most significant,
            as in Cirq.
        qubits: The n physical qubits on which it acts.

    Returns:
        Gates in time order, whose product is the unitary up to a phase.
    """
    return [
        gate._replace(qubits=tuple(qubits[i] for i in gate.qubits))
        for gate in _synthesize(matrix)
    ]


@cached_by_matrix
def _synthesize(matrix: Matrix) -> tuple[Statement, ...]:
    """Decomposes a unitary on the qubits 0, 1, and so on."""
    for known, gates in _KNOWN:
        if len(known) == len(matrix) and cirq.allclose_up_to_global_phase(
            matrix, known, rtol=0, atol=_TOLERANCE
        ):
            return gates
    if len(matrix) == 2:
        return tuple(_rotations(matrix))
    line: Sequence[cirq.Qid] = cirq.LineQubit.range(3)
    (a, b, c), matrix = line, matrix.copy()  # the cache's own is read-only
    if len(matrix) == 4:
        parts = cirq.two_qubit_matrix_to_cz_operations(
            a, b, matrix, allow_partial_czs=False
        )
    else:
        parts = list(cirq.three_qubit_matrix_to_operations(a, b, c, matrix))
    return tuple(
        gate
        for part in parts
        for gate in synthesize(
            cirq.unitary(part), [line.index(q) for q in part.qubits]
        )
    )


def _rotations(matrix: Matrix) -> Iterator[Statement]:
    """Writes a one-qubit unitary as at most one pulse and two virtual RZs."""
    (a, _), (b, _) = matrix / np.sqrt(np.linalg.det(matrix))
    if abs(b) < _TOLERANCE:
        rotations = [("rz", -2 * np.angle(a))]
    elif abs(a.imag) + abs(b.real) < _TOLERANCE:
        rotations = [("rx", 2 * math.atan2(-b.imag, a.real))]
    elif abs(a.imag) + abs(b.imag) < _TOLERANCE:
        rotations = [("ry", 2 * math.atan2(b.real, a.real))]
    else:
        rotations = [
            ("rz", -np.angle(a) - np.angle(b)),
            ("ry", 2 * math.atan2(abs(b), abs(a))),
            ("rz", np.angle(b) - np.angle(a)),
        ]
    for name, angle in rotations:
        angle = math.remainder(angle, math.tau)
        if abs(angle) > _TOLERANCE:
            yield Statement(name, (0,), round(angle, _ANGLE_DIGITS))
