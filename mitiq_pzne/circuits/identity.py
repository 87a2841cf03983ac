# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Computes digests that tell a circuit from any other, in every process.

The request and the journal call this, since a journal is resumed only if its
digests match. So a digest must cover all that can change a result
(definitions, parameters, durations, tags, labels and the layout), and nothing
that changes by itself, such as an address, a cache or the number in an
automatic name. Stored journals hold these digests, so the text that is hashed
must not change.
"""

import hashlib
import re
import sys
from collections.abc import Callable, Mapping, Sequence, Set
from enum import Enum
from functools import cached_property, partial
from numbers import Complex, Integral
from types import FunctionType, MethodType, ModuleType
from typing import TYPE_CHECKING

import cirq
import numpy as np
import sympy
from mitiq.interface import convert_to_mitiq

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.circuit import Instruction

_LENGTH = 16  # hexadecimal digits: a collision takes billions of circuits
_DIGITS = 12  # of a number; later ones differ between machines
_MATRIX_QUBITS = 6  # a wider gate's matrix is slow to compute

# Qiskit numbers unnamed circuits and loop variables as it creates them.
_AUTOMATIC_NUMBER = re.compile(r"(?<=circuit)([-_]\d+)+|(?<=^_loop_i_)\d+")
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
# Their parameters say everything, and their definitions are slow to find.
_KNOWN_BY_PARAMETERS = (
    "UnitaryGate",
    "HamiltonianGate",
    "DiagonalGate",
    "StatePreparation",
    "Initialize",
    "Isometry",
)


def circuit_digest(circuit: object) -> str:
    """Returns the digest of a circuit of any framework, in linear time."""
    qiskit = sys.modules.get("qiskit")
    is_qiskit = qiskit and isinstance(circuit, qiskit.QuantumCircuit)
    if is_qiskit or isinstance(circuit, cirq.AbstractCircuit):
        return content_digest(circuit)
    # What runs is the converted circuit, so that is what must not change.
    return content_digest(convert_to_mitiq(circuit))


def content_digest(value: object) -> str:
    """Returns the digest of what an object holds, however deeply nested."""
    return _hash(_text(value, {}))


def _hash(text: str) -> str:
    data = text.encode(errors="backslashreplace")
    return hashlib.sha256(data).hexdigest()[:_LENGTH]


def _text(value: object, seen: dict[int, tuple[object, str]]) -> str:
    """Turns an object into text, and visits a shared part only once.

    Args:
        value: Any object.
        seen: The objects met so far and their texts, by id. Holding an object
            keeps its id from being used again.
    """
    if value is None or isinstance(value, str | bytes | range | Enum):
        return ascii(str(value) if isinstance(value, str) else value)
    if isinstance(value, sympy.Basic):
        return str(value)
    if isinstance(value, Integral | np.bool_):
        return str(int(value))
    if isinstance(value, Complex):
        number = complex(value) + 0  # the sum has no negative zero
        return f"{number if number.imag else number.real:.{_DIGITS}g}"
    if id(value) not in seen:
        seen[id(value)] = value, "cycle"
        if isinstance(value, list | tuple):
            text = ",".join([_text(item, seen) for item in value])
            del seen[id(value)]
            return f"[{text}]"
        parts = _parts(value, partial(_text, seen=seen))
        seen[id(value)] = value, _hash(_text(parts, seen))
    return seen[id(value)][1]


def _parts(value: object, as_text: Callable[[object], str]) -> object:
    """Returns the simpler things that a compound object is known by."""
    if isinstance(value, cirq.AbstractCircuit):
        moments = [(m.operations, getattr(m, "tags", ())) for m in value]
        return moments, getattr(value, "tags", ())
    if isinstance(value, cirq.GateOperation):
        return value.gate, value.qubits
    if isinstance(value, np.ndarray):
        if value.dtype.kind != "c":
            return value.tolist()
        return value.shape, (value.round(_DIGITS) + 0).tobytes().hex()
    if isinstance(value, Mapping):
        return sorted(map(as_text, value.items()))
    if isinstance(value, Set):
        return sorted(map(as_text, value))
    if isinstance(value, partial):
        return value.func, value.args, value.keywords
    if isinstance(value, FunctionType):
        return _function_parts(value)
    if isinstance(value, MethodType | ModuleType | type):
        return value.__name__
    if (qiskit := sys.modules.get("qiskit.circuit")) is not None:
        if isinstance(value, qiskit.QuantumCircuit):
            return _qiskit_circuit_parts(value)
        if isinstance(value, qiskit.Instruction):
            return _qiskit_instruction_parts(value)
        if isinstance(value, qiskit.ParameterExpression):
            return _AUTOMATIC_NUMBER.sub("", str(value))
    return type(value).__name__, _object_parts(value)


def _object_parts(value: object) -> object:
    """Returns the parts of an object of any other class."""
    is_cirqs_own = type(value).__module__.startswith("cirq")
    if is_cirqs_own and hasattr(value, "_json_dict_"):
        return value._json_dict_()
    if isinstance(value, cirq.Gate | cirq.Operation):
        # The user's own gate may keep what it does in its code alone.
        return _cirq_action(value), _attributes(value)
    return _attributes(value) or _ADDRESS.sub("", repr(value))


def _cirq_action(gate: cirq.Gate | cirq.Operation) -> object:
    """Returns what a gate does: its qubits, matrices and decomposition."""
    op = gate
    if isinstance(op, cirq.Gate):
        op = op.on(*cirq.LineQid.for_gate(op))
    is_small = len(op.qubits) <= _MATRIX_QUBITS
    matrices = cirq.kraus(op, None) if is_small else None
    return op.qubits, matrices, cirq.decompose_once(op, None)


def _attributes(value: object) -> dict[str, object]:
    """Returns an object's state, without the caches that using it fills."""
    return {
        name: item
        for name, item in getattr(value, "__dict__", {}).items()
        if "cache" not in name
        and name != "_hash"
        and not isinstance(getattr(type(value), name, None), cached_property)
    }


def _function_parts(function: FunctionType) -> object:
    """Returns a function's name, and the floats that a sweep would change.

    Its bytecode differs between versions of Python, and the other things that
    it refers to may be counters or logs.
    """
    if (function.__module__ or "").startswith("mitiq."):
        return function.__name__
    code = function.__code__
    used: Sequence[object] = [
        *code.co_consts,
        *(function.__defaults__ or ()),
        *(function.__kwdefaults__ or {}).values(),
        *(cell.cell_contents for cell in function.__closure__ or ()),
        *map(function.__globals__.get, code.co_names),
    ]
    return function.__name__, [x for x in used if isinstance(x, float)]


def _qiskit_circuit_parts(circuit: "QuantumCircuit") -> object:
    bits = (*circuit.qubits, *circuit.clbits)
    index = {bit: i for i, bit in enumerate(bits)}
    instructions = [
        (
            # The quick way for Qiskit's standard gates builds no object.
            (item.name, item.params, item.label)
            if item.is_standard_gate()
            else item.operation,
            str([index[bit] for bit in (*item.qubits, *item.clbits)]),
        )
        for item in circuit.data
    ]
    layout = circuit.layout and (
        circuit.layout.initial_index_layout(),
        circuit.layout.final_index_layout(),
    )
    return circuit.num_qubits, circuit.global_phase, layout, instructions


def _qiskit_instruction_parts(gate: "Instruction") -> object:
    name, label = (
        _AUTOMATIC_NUMBER.sub("", text or "")
        for text in (gate.name, gate.label)
    )
    # Delays and boxes have a duration, and control flow has a condition.
    extras = ("duration", "unit", "annotations", "condition")
    parts = [name, label, gate.num_qubits, gate.params]
    parts += [getattr(gate, extra, None) for extra in extras]
    is_qiskits_own = gate.base_class.__module__.startswith("qiskit.")
    if is_qiskits_own and type(gate).__name__ in _KNOWN_BY_PARAMETERS:
        return parts
    if gate.definition is not None:
        return parts, gate.definition
    has_matrix = hasattr(gate, "__array__") and not gate.is_parameterized()
    if has_matrix and gate.num_qubits <= _MATRIX_QUBITS:
        return parts, np.asarray(gate, dtype=complex)
    return parts, None if is_qiskits_own else _attributes(gate)
