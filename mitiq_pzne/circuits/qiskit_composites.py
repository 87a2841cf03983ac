# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Opens Qiskit's composite instructions into the gates that will run.

``qiskit_frontend`` and the Qiskit executors call this. A composite's
``inverse()`` need not undo its decomposition: that of a Trotter step keeps the
order of the factors. Its parts are safe to fold, and can be twirled.

Throughout, ``placed`` says whether the outermost circuit has a layout, in
which case its custom gates are taken to be the device's own.
"""

from collections.abc import Sequence
from typing import NamedTuple

from qiskit import QuantumCircuit, transpile
from qiskit.circuit import (
    AnnotatedOperation,
    BoxOp,
    CircuitInstruction,
    ForLoopOp,
    Gate,
    Operation,
    Parameter,
    ParameterExpression,
    library,
)
from qiskit.quantum_info import Clifford, Operator

from .qiskit_names import STANDARD, is_from_library, misnamed, misnamed_in
from .size import check_size

# Simulators run these whole, and any decomposition of them is exact.
_WHOLE = (library.UnitaryGate, library.MCXGate, library.MCPhaseGate)


class _Body(NamedTuple):
    """Instructions with nothing left to open, and their global phase."""

    items: list[CircuitInstruction]
    phase: float | ParameterExpression


def opened(circuit: QuantumCircuit) -> QuantumCircuit:
    """Returns the circuit in gates that a device or a simulator runs whole.

    Boxes and fixed loops are unrolled. A reset is dropped where its qubit is
    still in 0, which leaves of ``initialize`` only the state's preparation.
    Each name in the result means what Qiskit means by it.
    """
    body = _open(circuit, placed=circuit.layout is not None)
    result = circuit.copy_empty_like()
    result.global_phase = body.phase
    touched = set()
    for item in body.items:
        if item.name == "reset" and item.qubits[0] not in touched:
            continue
        if item.name not in ("barrier", "delay", "id"):
            touched.update(item.qubits)
        # Qiskit documents `_append` as its fast path for checked instructions.
        result._append(item)
    return result


def rightly_named(circuit: QuantumCircuit) -> QuantumCircuit:
    """Returns the circuit, opened only if it has a misnamed instruction."""
    is_sound = next(misnamed_in(circuit), None) is None
    return circuit if is_sound else opened(circuit)


def measured_qubits(circuit: QuantumCircuit) -> dict[int, int]:
    """Returns the qubit that each classical bit is measured from, by index.

    The bits are in ascending order, and those never written are left out.
    """
    find = circuit.find_bit
    source = {
        find(item.clbits[0]).index: find(item.qubits[0]).index
        for item in _open(circuit, placed=circuit.layout is not None).items
        if item.name == "measure"
    }
    return dict(sorted(source.items()))


def looped_size(circuit: QuantumCircuit, repeats: int = 0) -> int:
    """Counts the instructions that loops unroll to, without unrolling them.

    Args:
        circuit: The user's circuit, or a block of it.
        repeats: How often that block runs; 0 outside any loop.
    """
    count = 0
    for item in circuit.data:
        operation = item.operation if item.is_control_flow() else None
        if isinstance(operation, BoxOp):
            count += looped_size(operation.body, repeats)
        elif isinstance(operation, ForLoopOp):
            values, _, block = operation.params
            if isinstance(values, Sequence) and values:
                count += looped_size(block, (repeats or 1) * len(values))
        else:
            count += repeats
    return count


def _open(circuit: QuantumCircuit, placed: bool) -> _Body:
    """Replaces each composite by its parts, on the circuit's own bits."""
    items, phase = [], circuit.global_phase
    for item in circuit.data:
        if item.is_standard_gate() and item.operation.name != item.name:
            # Qiskit ignores a new name on a standard gate, but Aer obeys it.
            kind = STANDARD[item.name].base_class
            item = item.replace(operation=kind(*item.params, label=item.label))
        is_plain = item.is_standard_gate() or item.is_directive()
        inner = None if is_plain else _inside(item.operation, placed)
        if inner is None:
            items.append(item)
            continue
        source, body = inner
        bits = dict(zip(source.qubits, item.qubits))
        bits.update(zip(source.clbits, item.clbits))
        check_size(len(items) + len(body.items))
        items += [
            part.replace(
                qubits=[bits[bit] for bit in part.qubits],
                clbits=[bits[bit] for bit in part.clbits],
            )
            for part in body.items
        ]
        phase += body.phase
    return _Body(items, phase)


def _inside(
    operation: Operation, placed: bool
) -> tuple[QuantumCircuit, _Body] | None:
    """Returns a composite's circuit and its parts, or ``None`` for a gate."""
    if isinstance(operation, ForLoopOp):
        values, variable, block = operation.params
        is_fixed = isinstance(values, Sequence)
        if not is_fixed or not isinstance(variable, Parameter | None):
            return None
        return block, _unroll(values, variable, block, placed)
    definition = _definition(operation, placed)
    if definition is None:
        _check_names(operation)
        return None
    return definition, _open(definition, placed)


def _unroll(
    values: Sequence[int],
    variable: Parameter | None,
    block: QuantumCircuit,
    placed: bool,
) -> _Body:
    """Repeats a loop's block, with its variable at each of ``values``."""
    items, phase = _open(block, placed)
    check_size(len(items) * len(values))
    if variable is None or variable not in block.parameters:
        return _Body(items * len(values), phase * len(values))
    passes = [
        _open(block.assign_parameters({variable: value}), placed)
        for value in values
    ]
    return _Body(
        [item for one in passes for item in one.items],
        sum(one.phase for one in passes),
    )


def _definition(operation: Operation, placed: bool) -> QuantumCircuit | None:
    """Returns the circuit to run in place of an operation, if there is one."""
    if isinstance(operation, BoxOp):
        return operation.blocks[0]
    if isinstance(operation, Clifford):
        return operation.to_circuit()
    if isinstance(operation, AnnotatedOperation | library.PermutationGate):
        # These have no definition: only the transpiler can write them out.
        _check_names(operation)
        return transpile(
            _alone(operation),
            basis_gates=list(STANDARD),
            optimization_level=0,
            qubits_initially_zero=False,
        )
    is_sound = next(misnamed(operation), None) is None
    if is_sound and _is_native(operation, placed):
        return None
    definition = getattr(operation, "definition", None)
    has_matrix = hasattr(operation, "__array__")
    needs_matrix = definition is None and not is_sound
    if needs_matrix and has_matrix and not operation.is_parameterized():
        return _alone(library.UnitaryGate(Operator(operation)))
    return definition


def _alone(operation: Operation) -> QuantumCircuit:
    """Returns a circuit of this one operation."""
    circuit = QuantumCircuit(operation.num_qubits)
    circuit.append(operation, circuit.qubits)
    return circuit


def _check_names(operation: Operation) -> None:
    """Refuses a misnamed instruction in something that cannot be opened."""
    for part in misnamed(operation):
        raise ValueError(
            f"The instruction '{part.name}' is not Qiskit's own of that name,"
            " but a simulator or a device would run it as if it were. Give it"
            " another name."
        )


def _is_native(operation: Operation, placed: bool) -> bool:
    """Tells whether an executor can be expected to run this as one gate."""
    if isinstance(operation, _WHOLE):
        return operation.name in ("unitary", "mcx", "mcphase")
    if not isinstance(operation, Gate) or operation.num_qubits > 2:
        return False
    if is_from_library(operation):
        return False
    # A provider's gate has a matrix of its own, which any definition matches.
    if hasattr(operation, "__array__"):
        if operation.definition is None or operation.is_parameterized():
            return True
        return Operator(opened(operation.definition)).equiv(operation)
    # What the transpiler left in place is in the target.
    parts = operation.definition or ()
    return placed and all(part.is_standard_gate() for part in parts)
