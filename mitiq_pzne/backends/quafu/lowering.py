# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Compiles Cirq and Qiskit circuits to native gates on physical qubits.

The executor calls ``lower`` for each circuit. Each gate is compiled alone and
followed by a barrier, so that the platform cannot cancel a folded gate against
its inverse.
"""

import operator
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import cirq
from mitiq import QPROGRAM

from ...data.common import Matrix
from .gates import Statement, synthesize
from .program import Program

if TYPE_CHECKING:
    from qiskit.circuit import Instruction, QuantumCircuit

#: The physical qubits: a list by qubit number, or a table for any Cirq qubit.
Placement = Sequence[int] | Mapping[cirq.Qid, int] | Mapping[int, int]
#: The physical qubit of each circuit qubit. ``None`` leaves qubit i at i.
Layout = dict[cirq.Qid | int, int] | None

_NANOSECONDS = {"s": 1e9, "ms": 1e6, "us": 1e3, "ns": 1.0, "ps": 1e-3}
# Cirq decomposes these on a line. Qiskit's Toffoli needs a triangle of
# couplers.
_ON_A_LINE: dict[str, cirq.Gate] = {
    "ccx": cirq.CCX,
    "ccz": cirq.CCZ,
    "cswap": cirq.CSWAP,
}
_WIDEST_MATRIX = 3  # qubits; Cirq decomposes no wider matrix


def read_layout(qubits: Placement | None) -> Layout:
    """Checks the user's choice of physical qubits, and makes a table of it."""
    if qubits is None:
        return None
    try:
        pairs: Iterable[tuple[cirq.Qid | int, int]] = (
            qubits.items()
            if isinstance(qubits, Mapping)
            else enumerate(qubits)
        )
        layout = {_key(q): operator.index(place) for q, place in pairs}
    except TypeError:
        layout = {}
    places = list(layout.values())
    if not places or min(places) < 0 or len(set(places)) < len(places):
        raise ValueError(
            "qubits must list distinct physical qubits, such as [4, 5],"
            f" or map circuit qubits to them; got {qubits!r}"
        )
    return layout


def _place(qubit: cirq.Qid | int, layout: Layout) -> int:
    """Looks up the physical qubit of a circuit qubit."""
    key = _key(qubit)
    if layout is None and isinstance(key, int) and key >= 0:
        return key
    if layout is not None and key in layout:
        return layout[key]
    raise ValueError(
        f"No physical qubit was chosen for circuit qubit {qubit!r}. In a"
        " list, qubits[i] is the place of LineQubit(i) or of Qiskit's"
        " qubit i. For other qubits, pass a dict: qubits={circuit_qubit:"
        " physical_qubit}. Replica circuits need places for both copies."
    )


def _key(qubit: cirq.Qid | int) -> cirq.Qid | int:
    return qubit.x if isinstance(qubit, cirq.LineQubit) else qubit


def lower(circuit: QPROGRAM, layout: Layout) -> Program:
    """Compiles a circuit that ends in measurements.

    Args:
        circuit: A Cirq or Qiskit circuit.
        layout: The physical qubits, from ``read_layout``.

    Returns:
        The native gates, and the physical qubit of each bit of a result.

    Raises:
        TypeError: If it is neither a Cirq nor a Qiskit circuit.
        ValueError: If it holds anything but gates, delays and final
            measurements.
    """
    qiskit = sys.modules.get("qiskit")
    if isinstance(circuit, cirq.AbstractCircuit):
        steps = _from_cirq(circuit, layout)
    elif qiskit and isinstance(circuit, qiskit.QuantumCircuit):
        steps = _from_qiskit(circuit, layout)
    else:
        raise TypeError(
            "Quafu runs Cirq and Qiskit circuits, not"
            f" {type(circuit).__name__}. Convert it with"
            " `mitiq.interface.convert_to_mitiq` first."
        )
    gates: list[Statement] = []
    columns: dict[int, float] = {}
    for step in steps:
        if step.name != "barrier" and columns.keys() & set(step.qubits):
            raise ValueError(
                "Quafu measures each qubit once, at the end, but this circuit"
                " uses a qubit again after measuring it. Move its measurement"
                " to the end."
            )
        if step.name == "measure":
            columns[step.qubits[0]] = step.value or 0
        elif step.name != "barrier" or (gates and gates[-1] != step):
            gates.append(step)
    if not columns:
        raise ValueError(
            "The circuit measures nothing. Add measurements, or pass an"
            " observable."
        )
    if len(set(columns.values())) < len(columns):
        raise ValueError(
            "The circuit measures two qubits into one classical bit. Give each"
            " its own."
        )
    # A server may take a qubit with no gate for one that is not in the task.
    busy = {q for gate in gates if gate.name != "barrier" for q in gate.qubits}
    idle = [Statement("rz", (q,), 0.0) for q in sorted(columns.keys() - busy)]
    return Program(
        (*idle, *gates), tuple(sorted(columns, key=columns.__getitem__))
    )


def _fenced(matrix: Matrix, places: Sequence[int]) -> list[Statement]:
    """Decomposes a unitary, and puts a barrier after its gates."""
    gates = synthesize(matrix, places)
    return gates and [*gates, Statement("barrier", tuple(sorted(places)))]


def _from_cirq(
    circuit: cirq.AbstractCircuit, layout: Layout
) -> Iterator[Statement]:
    """Yields the statements of a Cirq circuit, measurements included."""
    if cirq.is_parameterized(circuit):
        raise ValueError(
            "The circuit has free symbols; use cirq.resolve_parameters"
        )
    column = {qubit: i for i, qubit in enumerate(sorted(circuit.all_qubits()))}
    for op in circuit.all_operations():
        yield from _cirq_operation(op, layout, column)


def _cirq_operation(
    op: cirq.Operation, layout: Layout, column: Mapping[cirq.Qid, int]
) -> Iterator[Statement]:
    """Yields the statements of one Cirq operation.

    Args:
        op: The operation.
        layout: The physical qubits.
        column: The position of each qubit's bit in a result.
    """
    gate, places = op.gate, [_place(qubit, layout) for qubit in op.qubits]
    parts: Iterable[cirq.Operation] = ()
    if any(qubit.dimension != 2 for qubit in op.qubits):
        raise _unsupported(op)
    if isinstance(op.untagged, cirq.CircuitOperation):
        # Its unitary would hide the folds inside.
        parts = op.untagged.mapped_circuit().all_operations()
    elif isinstance(gate, cirq.MeasurementGate):
        if any(gate.invert_mask) or gate.confusion_map:
            raise _unsupported(op)
        for qubit, place in zip(op.qubits, places):
            yield Statement("measure", (place,), column[qubit])
    elif isinstance(gate, cirq.WaitGate):
        wait = float(gate.duration.total_nanos())
        yield from (Statement("delay", (place,), wait) for place in places)
    elif not cirq.has_unitary(op):
        raise _unsupported(op)
    elif (
        len(places) > 2
        and (found := cirq.decompose_once(op, None)) is not None
    ):
        parts = found
    elif len(places) > _WIDEST_MATRIX:
        raise _unsupported(op)
    elif places:
        yield from _fenced(cirq.unitary(op), places)
    for part in parts:
        yield from _cirq_operation(part, layout, column)


def _from_qiskit(
    circuit: "QuantumCircuit", layout: Layout
) -> Iterator[Statement]:
    """Yields the statements of a Qiskit circuit, measurements included."""
    from ...circuits.qiskit_composites import rightly_named

    if circuit.parameters:
        raise ValueError(
            "The circuit has free parameters; use assign_parameters"
        )
    circuit = rightly_named(circuit)
    # A barrier across the register does not bring its idle qubits into the
    # task.
    acting = (item for item in circuit.data if item.name != "barrier")
    used = {qubit for item in acting for qubit in item.qubits}
    for item in circuit.data:
        numbers = [circuit.find_bit(q).index for q in item.qubits if q in used]
        places = [_place(number, layout) for number in numbers]
        if item.name == "measure":
            bit = circuit.find_bit(item.clbits[0]).index
            yield Statement("measure", (places[0],), bit)
        else:
            yield from _qiskit_operation(item.operation, places)


def _qiskit_operation(
    op: "Instruction", places: Sequence[int]
) -> Iterator[Statement]:
    """Yields the statements of one instruction on some physical qubits."""
    if not places:
        return
    if op.name == "barrier":
        yield Statement("barrier", tuple(sorted(places)))
    elif op.name == "delay":
        scale = _NANOSECONDS.get(op.unit)
        yield Statement("delay", (places[0],), scale and scale * op.duration)
    elif op.name in _ON_A_LINE:
        line = cirq.LineQubit.range(len(places))
        yield from _cirq_operation(
            _ON_A_LINE[op.name](*line), read_layout(places), {}
        )
    elif len(places) <= 2 and hasattr(op, "__array__"):
        yield from _fenced(op.to_matrix(), places[::-1])
    elif not op.num_clbits and getattr(op, "definition", None) is not None:
        place_of = dict(zip(op.definition.qubits, places))
        for item in op.definition.data:
            inner = [place_of[qubit] for qubit in item.qubits]
            yield from _qiskit_operation(item.operation, inner)
    else:
        raise _unsupported(op.name)


def _unsupported(op: cirq.Operation | str) -> ValueError:
    return ValueError(
        f"Quafu cannot run {op!r}. Keep to gates on qubits, delays and plain"
        " final measurements, and decompose any matrix on more than three"
        " qubits."
    )
