# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Inverts Google's Sycamore gate with gates that its devices have.

``cirq_frontend`` calls this when it folds. Those devices have the inverse of
each of their other gates, but not of this one.
"""

import cirq
import numpy as np

from .frontend import Op

_THETA, _PHI = np.pi / 2, np.pi / 6  # its angles as an FSimGate


def is_sycamore(op: Op, inverse: bool = False) -> bool:
    """Tells whether it is the Sycamore gate, or if asked, its inverse."""
    gate = op.native.gate
    if not isinstance(gate, cirq.FSimGate) or cirq.is_parameterized(gate):
        return False
    angles = np.array([gate.theta, gate.phi], float)
    return np.allclose(-angles if inverse else angles, [_THETA, _PHI])


def sycamore_inverse(op: Op) -> list[Op]:
    """Puts a Sycamore gate between one-qubit gates that invert it.

    The gate is a swap and a controlled phase. Flipping one qubit reverses that
    phase, and the swap carries the flip to the other.
    """
    (a, b), (first, second) = op.native.qubits, op.qubits
    return [
        Op(cirq.X(a), (first,), dressing=True),
        Op(cirq.Z(b) ** (_PHI / np.pi), (second,), dressing=True),
        op,
        Op(cirq.X(b), (second,), dressing=True),
    ]
