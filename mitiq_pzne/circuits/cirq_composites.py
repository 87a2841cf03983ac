# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Opens Cirq's composite operations, and inverts the gates that are left.

``cirq_frontend`` calls this module. A composite's own inverse need not undo
its decomposition, whereas its parts are safe to fold and can be twirled.
"""

from collections.abc import Hashable
from functools import cache
from numbers import Integral

import cirq
import numpy as np

from ..data.common import Matrix
from .frontend import NoInverse, generic_values, undoes
from .size import check_size

# Simulators and some devices run these whole, however many qubits they have.
_WHOLE = (
    cirq.CCXPowGate,
    cirq.CCZPowGate,
    cirq.CSwapGate,
    cirq.IdentityGate,
    cirq.MatrixGate,
    cirq.WaitGate,
)
# One-qubit gates side by side, written as one gate.
_PRODUCTS = (cirq.BaseDensePauliString, cirq.ParallelGate)
# The widest gate whose matrix is cheap enough to check an inverse with.
_CHECKED_QUBITS = 6


def opened(circuit: cirq.AbstractCircuit) -> cirq.Circuit:
    """Returns the circuit in gates that a device or a simulator runs whole.

    The parts of a composite take its tags. A reset is dropped where its qubit
    is still in 0, and a state's preparation there becomes a unitary.
    """
    touched: set[cirq.Qid] = set()
    moments = []
    for moment in _open(circuit):
        if any(_resets(op) for op in moment):
            moment = cirq.Moment(
                _on_fresh_qubits(op)
                if _resets(op) and touched.isdisjoint(op.qubits)
                else op
                for op in moment
            )
        for op in moment:
            if not is_idle(op):
                touched.update(op.qubits)
        moments.append(moment)
    return cirq.Circuit.from_moments(*moments)


def looped_size(circuit: cirq.AbstractCircuit, repeats: int = 0) -> int:
    """Counts the operations that loops unroll to, without unrolling them.

    Args:
        circuit: The user's circuit, or a sub-circuit of it.
        repeats: How often that sub-circuit runs; 0 for the user's circuit.
    """
    count = 0
    for op in circuit.all_operations():
        loop = op.untagged
        if not isinstance(loop, cirq.CircuitOperation):
            count += repeats
        elif isinstance(loop.repetitions, Integral) and loop.repetitions:
            passes = abs(int(loop.repetitions))
            count += looped_size(loop.circuit, (repeats or 1) * passes)
    return count


def is_idle(op: cirq.Operation) -> bool:
    """Tells whether the operation only lets time pass."""
    return not _is_rotation(op) and isinstance(
        op.gate, cirq.IdentityGate | cirq.WaitGate
    )


def is_measurement(op: cirq.Operation) -> bool:
    """Does what ``cirq.is_measurement`` does, but quickly on usual gates."""
    return not _is_rotation(op) and cirq.is_measurement(op)


def is_unitary(op: cirq.Operation) -> bool:
    """Tells whether it has a matrix, or will once its parameters are set."""
    return (
        _is_rotation(op)
        or cirq.has_unitary(op)
        or cirq.has_unitary(_bound(op)[0])
    )


def unitaries(op: cirq.Operation) -> list[Matrix]:
    """Returns the matrices of an operation, as ``Frontend.unitaries``."""
    matrices = (cirq.unitary(gate, None) for gate in _bound(op))
    return [matrix for matrix in matrices if matrix is not None]


def inverse(op: cirq.Operation) -> cirq.Operation:
    """Returns the inverse of an operation, with the same tags.

    The gate's own inverse is used if it is right, and its matrix otherwise.

    Raises:
        NoInverse: If it has neither.
    """
    gate = op.untagged
    if _is_rotation(op):
        return _tagged(cirq.pow(gate, -1), op.tags)
    result = cirq.inverse(gate, None)
    is_checked = not _is_trusted(op) and len(op.qubits) <= _CHECKED_QUBITS
    if result is None or (
        is_checked and not undoes(unitaries(result), unitaries(gate))
    ):
        if not cirq.has_unitary(gate):
            raise NoInverse(
                f"The gate {gate} has no inverse, so it cannot be folded. Give"
                " it a decomposition, or pass your own `scale_noise`."
            )
        result = cirq.MatrixGate(cirq.unitary(gate).conj().T).on(*op.qubits)
    return _tagged(result, op.tags)


class Foldable(cirq.TaggedOperation):
    """An operation that ``cirq.inverse`` inverts as ``inverse`` above does.

    Any scaling function then keeps tags, which Cirq itself drops.
    """

    def __pow__(self, exponent: cirq.TParamVal) -> cirq.Operation:
        if exponent != -1:
            return (self.untagged**exponent).with_tags(*self.tags)
        return Foldable(inverse(self.untagged), *self.tags)

    @classmethod
    def wrap(cls, op: cirq.Operation) -> cirq.Operation:
        """Wraps an operation, unless Cirq's own inverse will do for it."""
        if not op.tags and _is_trusted(op):
            return op
        return cls(op.untagged, *op.tags)

    @classmethod
    def unwrap(cls, op: cirq.Operation) -> cirq.Operation:
        """Returns the plain operation again."""
        return _tagged(op.untagged, op.tags) if isinstance(op, cls) else op


def _is_rotation(op: cirq.Operation) -> bool:
    """Tells whether it is one of Cirq's usual gates, such as CZ, H or Rx.

    Cirq's protocols are too slow to ask about each gate of a long circuit.
    """
    kind: type = type(op.gate)
    return len(op.qubits) <= 2 and _is_rotation_type(kind)


@cache
def _is_rotation_type(kind: type) -> bool:
    is_cirqs = kind.__module__.startswith("cirq.")
    return is_cirqs and issubclass(kind, cirq.EigenGate)


def _is_trusted(op: cirq.Operation) -> bool:
    """Tells whether it is a gate of Cirq's own, whose inverse is right."""
    gate = op.gate
    is_cirqs = type(gate).__module__.startswith(("cirq.", "cirq_google."))
    is_wrapper = isinstance(gate, cirq.ControlledGate)
    return is_cirqs and not is_wrapper and hasattr(gate, "__pow__")


def _tagged(op: cirq.Operation, tags: tuple[Hashable, ...]) -> cirq.Operation:
    return op.with_tags(*tags) if tags else op


def _bound(op: cirq.Operation) -> list[cirq.Operation]:
    """Returns the operation, or two copies at generic parameter values."""
    if not (names := sorted(cirq.parameter_names(op))):
        return [op]
    return [
        cirq.resolve_parameters(op, dict(zip(names, row)))
        for row in generic_values(len(names))
    ]


def _open(circuit: cirq.AbstractCircuit) -> list[cirq.Moment]:
    """Replaces each composite by its parts, keeping moments aligned."""
    moments = []
    for moment in circuit:
        bodies = [_inside(op) for op in moment]
        if all(body is None for body in bodies):
            moments.append(moment)
            continue
        columns = [
            cirq.Circuit(op) if body is None else body
            for op, body in zip(moment, bodies)
        ]
        moments += cirq.Circuit.zip(*columns).moments
        check_size(len(moments))
    return moments


def _inside(op: cirq.Operation) -> cirq.Circuit | None:
    """Returns the opened parts of a composite, or ``None`` for a gate."""
    if _is_rotation(op):
        return None
    whole = op.untagged
    if isinstance(whole, cirq.CircuitOperation):
        check_size(looped_size(cirq.Circuit(whole)))
        body = whole.mapped_circuit()
    elif _is_native(whole) or not is_unitary(whole):
        return None
    else:
        parts = cirq.decompose_once(whole, None)
        body = cirq.Circuit(parts or ())
        if parts is None or not body.all_qubits() <= set(op.qubits):
            return None  # it has no parts, or they borrow other qubits
    return cirq.Circuit.from_moments(
        *(
            cirq.Moment(_tagged(part, op.tags) for part in moment)
            for moment in _open(body)
        )
    )


def _is_native(op: cirq.Operation) -> bool:
    """Tells whether an executor can be expected to run this as one gate."""
    gate = op.gate
    if isinstance(gate, _WHOLE) or not op.qubits:
        return True
    if isinstance(gate, cirq.ControlledGate):
        target = gate.sub_gate.on(*op.qubits[gate.num_controls() :])
        return len(target.qubits) <= 1 and _is_native(target)
    if len(op.qubits) > 2 or (
        len(op.qubits) == 2 and isinstance(gate, _PRODUCTS)
    ):
        return False
    if not hasattr(gate, "_unitary_") and not hasattr(gate, "_apply_unitary_"):
        return False
    return _is_trusted(op) or _folds_once_decomposed(op)


def _folds_once_decomposed(op: cirq.Operation) -> bool:
    """Tells whether the parts of the gate's inverse undo the gate's parts."""
    undo = cirq.inverse(op, None)
    if undo is None:
        return cirq.decompose_once(op, None) is None

    def matrices(whole: cirq.Operation) -> list[Matrix]:
        return [
            cirq.Circuit(cirq.decompose_once(gate, [gate])).unitary(op.qubits)
            for gate in _bound(whole)
        ]

    return not is_unitary(op) or undoes(matrices(undo), matrices(op))


def _resets(op: cirq.Operation) -> bool:
    return not _is_rotation(op) and isinstance(
        op.gate, cirq.ResetChannel | cirq.StatePreparationChannel
    )


def _on_fresh_qubits(op: cirq.Operation) -> cirq.Operation:
    """Returns the unitary that a reset or a preparation is on |0…0⟩."""
    if not isinstance(op.gate, cirq.StatePreparationChannel):
        return cirq.I(*op.qubits)
    state = op.gate.state.astype(complex)
    # QR completes the state to a basis, with the state first.
    basis, _ = np.linalg.qr(np.column_stack([state, np.eye(len(state))]))
    return _tagged(cirq.MatrixGate(basis).on(*op.qubits), op.tags)
