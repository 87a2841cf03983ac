# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Lets Mitiq fold Qiskit instructions without converting them.

``qiskit_frontend`` calls this. Mitiq's round trip through QASM reorders
registers, rewrites gates and drops layouts. Folding only repeats and inverts
gates, so a *skeleton* will do: a Cirq circuit of opaque stand-ins.
"""

import cirq

from .frontend import Frontend, Layers, Native, Op, ScaleNoise, rewritten

# Mitiq's `fidelities` and `exclude` options look gates up by these.
_ALIASES = {
    "h": cirq.H,
    "x": cirq.X,
    "y": cirq.Y,
    "z": cirq.Z,
    "s": cirq.S,
    "t": cirq.T,
    "id": cirq.I,
    "cx": cirq.CNOT,
    "cz": cirq.CZ,
    "swap": cirq.SWAP,
    "iswap": cirq.ISWAP,
    "cswap": cirq.CSWAP,
    "ccx": cirq.TOFFOLI,
}


class _StandIn(cirq.Gate):
    """A gate that only remembers which instruction it is, or undoes."""

    def __init__(self, op: Op, inverted: bool = False) -> None:
        self.op = op
        self.inverted = inverted
        self._alias = _ALIASES.get(op.native.name, op.native.name)

    def _num_qubits_(self) -> int:
        return len(self.op.qubits)

    def _has_unitary_(self) -> bool:
        return True

    def __pow__(self, exponent: object) -> "_StandIn":
        if exponent == -1:
            return _StandIn(self.op, not self.inverted)
        return self if exponent == 1 else NotImplemented

    def __eq__(self, other: object) -> bool:
        return bool(self._alias == getattr(other, "_alias", other))

    def __hash__(self) -> int:
        return hash(self._alias)

    def __deepcopy__(self, memo: object) -> "_StandIn":
        return self


def scale_skeleton(
    frontend: Frontend, layers: Layers, scale_noise: ScaleNoise, factor: float
) -> Layers:
    """Scales a Cirq skeleton of ``layers``, and maps the outcome back."""

    def stand_in(op: Op) -> cirq.Operation:
        return _StandIn(op).on(*map(cirq.LineQubit, op.qubits))

    def restore(operation: Native) -> list[Op]:
        gate = operation.gate
        if isinstance(gate, _StandIn):
            return frontend.inverse(gate.op) if gate.inverted else [gate.op]
        return frontend.adopt(gate, tuple(q.x for q in operation.qubits))

    moments = (cirq.Moment(map(stand_in, layer)) for layer in layers)
    scaled = scale_noise(cirq.Circuit.from_moments(*moments), factor)
    return rewritten(scaled, restore)
