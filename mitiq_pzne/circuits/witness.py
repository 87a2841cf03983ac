# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""A circuit of the user's own gates that shows whether they are noisy.

An echo equals the identity, so a compiler may remove it whole, and the result
then looks like that of a noiseless device. The witness tells the two apart. It
returns |0…0⟩ to itself as an echo does, but it is not the identity, so no
compiler can remove it. ``ScaledBlock`` builds it.
"""

from collections.abc import Collection, Iterator, Sequence
from itertools import cycle, islice, product

import cirq
import numpy as np
from scipy.linalg import eigvals

from ..data.common import Matrix
from ..data.tasks import WITNESS_REPEATS
from .frontend import (
    MATRIX_TOLERANCE,
    Frontend,
    Layers,
    Op,
    gates,
    side_by_side,
)

# The eigenstates of Z, X and Y, which Clifford gates prepare.
_EIGENSTATES = [
    np.array(state) / np.linalg.norm(state)
    for state in ((1, 0), (0, 1), (1, 1), (1, -1), (1, 1j), (1, -1j))
]

_Pair = tuple[Matrix, Matrix]  # the state of each of a gate's two qubits


def witness(
    frontend: Frontend, layers: Layers, qubits: Collection[int]
) -> Layers:
    """Repeats the last two-qubit gates on some qubits, keeping |0…0⟩ as it is.

    Gates with free parameters are left out, as their outputs are not known.

    Args:
        frontend: Gives the gates' matrices, and writes the added gates.
        layers: The circuit, not folded.
        qubits: A gate is repeated if it acts on one of these.
    """
    busy: set[int] = set()
    chains = []
    for op in reversed(list(gates(layers))):
        is_wanted = len(op.qubits) == 2 and any(q in qubits for q in op.qubits)
        if is_wanted and busy.isdisjoint(op.qubits):
            matrices = frontend.unitaries(op)
            if len(matrices) == 1:
                busy.update(op.qubits)
                chains.append(list(_chain(frontend, op, matrices[0])))
    return side_by_side(chains)


def _chain(frontend: Frontend, op: Op, matrix: Matrix) -> Iterator[Op]:
    """Runs a gate on product states that it does not entangle, in turn."""
    zeros = _EIGENSTATES[0], _EIGENSTATES[0]
    state = zeros
    for before in islice(cycle(_unentangled(matrix)), WITNESS_REPEATS):
        yield from _rotations(frontend, op, state, before)
        yield op
        left, _, right = np.linalg.svd(_amplitudes(matrix, before))
        state = left[:, 0], right[0]
    yield from _rotations(frontend, op, state, zeros)


def _amplitudes(matrix: Matrix, state: _Pair) -> Matrix:
    """Gives a gate's output as 2 × 2, which is singular for a product."""
    return (matrix @ np.outer(*state).ravel()).reshape(2, 2)


def _unentangled(matrix: Matrix) -> Iterator[_Pair]:
    """Finds product states that a two-qubit gate maps to product states.

    Eigenstates of the Paulis come first, so that the witness of a Clifford
    circuit still runs on a stabilizer simulator.
    """
    is_found = False
    for state in product(_EIGENSTATES, _EIGENSTATES):
        if abs(np.linalg.det(_amplitudes(matrix, state))) < MATRIX_TOLERANCE:
            is_found = True
            yield state
    if not is_found:
        # For the input |0⟩(|0⟩ + t|1⟩), the determinant is a quadratic in t.
        zero, one = _EIGENSTATES[:2]
        outputs = [_amplitudes(matrix, (zero, bit)) for bit in (zero, one)]
        for root in eigvals(outputs[0], -outputs[1]):
            yield zero, (zero + root * one) / np.hypot(1, abs(root))


def _rotations(
    frontend: Frontend, op: Op, start: _Pair, end: _Pair
) -> Iterator[Op]:
    """Yields gates that take the qubits of ``op`` between two states."""
    for qubit, old, new in zip(op.qubits, start, end):
        matrix = _preparing(new) @ _preparing(old).conj().T
        clifford = cirq.SingleQubitCliffordGate.from_unitary(matrix)
        parts: Sequence[cirq.Gate] = [cirq.PhasedXZGate.from_matrix(matrix)]
        if clifford is not None:
            parts = clifford.decompose_gate()
        for gate in parts:
            yield from frontend.adopt(gate, (qubit,))


def _preparing(state: Matrix) -> Matrix:
    """Gives a unitary that turns |0⟩ into a state, whatever its phase."""
    first = state[np.argmax(abs(state) > MATRIX_TOLERANCE)]
    a, b = state * abs(first) / first
    return np.array([[a, -np.conj(b)], [b, np.conj(a)]])
