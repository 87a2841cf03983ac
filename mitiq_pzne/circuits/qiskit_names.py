# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Finds Qiskit instructions that bear the name of another instruction.

Aer, the transpiler and devices choose what to run by an instruction's name,
yet a user may call a sub-circuit "delay" or "x". ``qiskit_composites.opened``
replaces each such instruction by what it does. The frontend and the executors
pass circuits through it, and only then compare names.
"""

from collections.abc import Iterator

from qiskit import QuantumCircuit
from qiskit import circuit as core
from qiskit.circuit import AnnotatedOperation, Gate, Operation, library
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator

from ..data.common import Matrix
from .frontend import generic_values, undoes

STANDARD = library.get_standard_gate_name_mapping()
# The class that each name stands for, in Qiskit and in Aer.
_RESERVED = {name: gate.base_class for name, gate in STANDARD.items()} | {
    "barrier": core.Barrier,
    "box": core.BoxOp,
    "break_loop": core.BreakLoopOp,
    "continue_loop": core.ContinueLoopOp,
    "for_loop": core.ForLoopOp,
    "if_else": core.IfElseOp,
    "store": core.Store,
    "switch_case": core.SwitchCaseOp,
    "while_loop": core.WhileLoopOp,
    "diagonal": library.DiagonalGate,
    "initialize": library.Initialize,
    "mcphase": library.MCPhaseGate,
    "mcx": library.MCXGate,
    "multiplexer": library.UCGate,
    "pauli": library.PauliGate,
    "unitary": library.UnitaryGate,
}


def misnamed_in(circuit: QuantumCircuit) -> Iterator[Operation]:
    """Yields each misnamed instruction of a circuit, however deeply nested."""
    for item in circuit.data:
        if not (item.is_standard_gate() or item.is_directive()):
            yield from misnamed(item.operation)


def misnamed(operation: Operation) -> Iterator[Operation]:
    """Yields the operation if it is misnamed, and any such part of it."""
    if not _matches_its_name(operation):
        yield operation
    if isinstance(operation, AnnotatedOperation):
        yield from misnamed(operation.base_op)
    for block in getattr(operation, "blocks", ()):
        yield from misnamed_in(block)
    # The library's definitions are sound, and some are slow to build.
    if not is_from_library(operation) and (
        definition := getattr(operation, "definition", None)
    ):
        yield from misnamed_in(definition)


def is_from_library(operation: Operation) -> bool:
    """Tells whether the operation's class is in Qiskit's circuit library."""
    kind = getattr(operation, "base_class", type(operation))
    return bool(kind.__module__.startswith("qiskit.circuit.library"))


def _matches_its_name(operation: Operation) -> bool:
    """Tells whether whatever runs the operation by name runs it rightly."""
    kind = _RESERVED.get(operation.name)
    if kind is None or isinstance(operation, kind):
        return True
    standard = STANDARD.get(operation.name)
    if (
        standard is None
        or not isinstance(operation, Gate)
        or operation.num_qubits != standard.num_qubits
        or len(operation.params) != len(standard.params)
    ):
        return False
    # An OpenQASM 2 file defines gates such as ECR for itself, and declares a
    # delay as an opaque gate.
    matrices = unitaries(operation)
    if not isinstance(standard, Gate):
        return operation.name == "delay" and not matrices
    inverses = [matrix.conj().T for matrix in matrices]
    return undoes(inverses, unitaries(kind(*operation.params)))


def unitaries(gate: Gate) -> list[Matrix]:
    """Returns the matrices of a Qiskit gate, as ``Frontend.unitaries``."""
    bound = [gate]
    if gate.is_parameterized():
        circuit = QuantumCircuit(gate.num_qubits)
        circuit.append(gate, circuit.qubits)
        rows = generic_values(circuit.num_parameters)
        bound = [circuit.assign_parameters(row) for row in rows]
    try:
        return [Operator(item).reverse_qargs().data for item in bound]
    except QiskitError:
        return []
