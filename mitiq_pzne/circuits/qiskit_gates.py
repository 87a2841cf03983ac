# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Writes added and inverted gates in a Qiskit circuit's own gate set.

``qiskit_frontend`` calls this, so that a circuit which was compiled for a
device still runs there once it is folded, twirled and measured.
"""

import itertools
from contextlib import suppress

import cirq
import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, library
from qiskit.circuit.exceptions import CircuitError
from qiskit.quantum_info import Operator
from qiskit.synthesis import OneQubitEulerDecomposer, TwoQubitBasisDecomposer

from .frontend import NoInverse, undoes
from .qiskit_names import STANDARD, is_from_library, misnamed, unitaries

# Gates in time order, each with positions among the qubits being acted on.
GateList = list[tuple[Gate, tuple[int, ...]]]

_NAMED: dict[cirq.Gate, Gate] = {
    cirq.I: library.IGate(),
    cirq.X: library.XGate(),
    cirq.Y: library.YGate(),
    cirq.Z: library.ZGate(),
    cirq.H: library.HGate(),
    cirq.X**0.5: library.SXGate(),
    cirq.CZ: library.CZGate(),
    cirq.CNOT: library.CXGate(),
    cirq.CSWAP: library.CSwapGate(),
}
_ROTATIONS = {
    cirq.X: library.RXGate,
    cirq.Y: library.RYGate,
    cirq.Z: library.RZGate,
}
# The one-qubit gates of each of Qiskit's Euler bases, the likeliest first.
_EULER_BASES = {
    "ZSXX": {"rz", "sx", "x"},
    "ZXZ": {"rz", "rx"},
    "ZYZ": {"rz", "ry"},
    "XYX": {"rx", "ry"},
    "ZSX": {"rz", "sx"},
    "PSX": {"p", "sx"},
    "U1X": {"u1", "rx"},
    "U": {"u"},
    "U3": {"u3"},
    "RR": {"r"},
}
_ROTATION_BASES = "ZYZ", "ZXZ", "XYX"
_DEVICE_GATES = set[str]().union(*_EULER_BASES.values())
# Each is a CZ at the angle π/2, up to one-qubit gates.
PAIR_ROTATIONS = ("rzz", "rxx", "ryy", "rzx")


class GateSet:
    """The gate set of a circuit, told from the gates that it has.

    A circuit does not record its target, so a circuit that looks compiled gets
    only gates of the same family. Any other gets Qiskit's plain gates.

    Args:
        single: The names of its one-qubit gates.
        double: The names of its larger gates.
        placed: Whether it has a layout.

    Attributes:
        basis: Qiskit's name for the Euler basis of its one-qubit gates, or
            ``None`` if it does not look compiled.
    """

    def __init__(
        self, single: set[str], double: set[str], placed: bool
    ) -> None:
        self._names = single | double
        self._placed = placed
        self.basis: str | None = None
        # IBM's fractional RX comes only beside its SX.
        ibm = {"rz", "sx", "x"} | ({"rx"} if "sx" in single else set())
        if single <= ibm and (placed or self._names & {"rz", "sx", "ecr"}):
            self.basis = "ZSXX"
        elif single <= {"rx", "ry", "rz"} and (placed or len(single) > 1):
            fits = (b for b in _ROTATION_BASES if single <= _EULER_BASES[b])
            self.basis = next(fits, "ZYZ")
        elif single == {"u"}:
            self.basis = "U"
        elif single and single <= {"u1", "u2", "u3"}:
            self.basis = "U3" if single == {"u3"} else "U321"
        elif single <= {"r", "rz"} and "r" in single:
            self.basis = "RR"
        elif placed and single <= _DEVICE_GATES:
            # A mixture, such as X beside a fractional RX. Each gate that the
            # circuit does not show is a guess at its target.
            self.basis = min(
                _EULER_BASES, key=lambda b: len(_EULER_BASES[b] - single)
            )

    def write(self, gate: cirq.Gate) -> GateList:
        """Writes a one-qubit Cirq gate, or one of ``_NAMED``, in this set."""
        named = _NAMED.get(gate)
        if named is not None and (
            self.basis is None
            or gate == cirq.I
            or gate.num_qubits() > 1
            or (named.name in self._names and self.basis != "ZSXX")
        ):
            return [(named, tuple(range(gate.num_qubits())))]
        if gate in _ROTATIONS and self.basis != "ZSXX":
            rotation = _ROTATIONS[gate](np.pi)
            if rotation.name in self._names:
                return [(rotation, (0,))]
        # Gates that a reference run calibrates must be equally noisy at any
        # angle.
        decomposer = OneQubitEulerDecomposer(self.basis or "U")
        is_named = named is not None
        return _gate_list(decomposer(cirq.unitary(gate), simplify=is_named))

    def entangle(self, native: Gate) -> GateList:
        """Writes a CZ with the two-qubit gate that a device has there."""
        if native.name == "cz":
            return [(native, (0, 1))]
        if native.name == "cx":
            h = [(gate, (1,)) for gate, _ in self.write(cirq.H)]
            return [*h, (native, (0, 1)), *h]
        if native.name in PAIR_ROTATIONS:
            native = STANDARD[native.name].base_class(np.pi / 2)
        decomposer = TwoQubitBasisDecomposer(
            native, euler_basis=self.basis or "U", pulse_optimize=False
        )
        return _gate_list(decomposer(library.CZGate().to_matrix()))

    def invert(self, gate: Gate) -> GateList:
        """Returns Qiskit's inverse, or the gate between Paulis if need be.

        The second serves where a device would lack the first.
        """
        positions = tuple(range(gate.num_qubits))
        try:
            inverse = gate.inverse()
        except CircuitError:
            raise NoInverse(
                f"The gate '{gate.name}' has no inverse, so it cannot be"
                " folded. Give it a definition, or pass your own"
                " `scale_noise`."
            ) from None
        # Devices with a fractional RZZ take positive angles only.
        signed = self._placed and gate.name == "rzz"
        foreign = inverse.name not in self._names and (
            inverse.name == "sxdg" or inverse.name not in STANDARD
        )
        if gate.name in STANDARD and (signed or foreign):
            return self._between_paulis(gate) or [(inverse, positions)]
        return [(inverse, positions)]

    def invert_checked(self, gate: Gate) -> GateList:
        """Returns a correct inverse, with the gate's label.

        Noise may be keyed on the label. Only the ``inverse()`` of Qiskit's own
        gates is taken on trust.
        """
        invert = self.invert if is_from_library(gate) else self._invert_custom
        listed = invert(gate)
        if gate.label is None or len(listed) != 1:
            return listed
        labelled = listed[0][0].to_mutable()
        labelled.label = gate.label
        return [(labelled, listed[0][1])]

    def _invert_custom(self, gate: Gate) -> GateList:
        """Inverts a user's gate, by itself if possible: a target knows it."""
        if not (matrices := unitaries(gate)):
            return self.invert(gate)
        positions = tuple(range(gate.num_qubits))
        if undoes(matrices, matrices):
            return [(gate, positions)]
        own: GateList = []
        with suppress(CircuitError):
            inverse = gate.inverse()
            # Qiskit calls the inverse of a gate "x_dg" "x".
            is_sound = next(misnamed(inverse), None) is None
            if is_sound and undoes(unitaries(inverse), matrices):
                own = [(inverse, positions)]
        if own and own[0][0].name in self._names:
            return own
        if listed := self._between_paulis(gate) or own:
            return listed
        if gate.is_parameterized():
            raise ValueError(
                f"The gate '{gate.name}' has no correct inverse, so it cannot"
                " be folded. Set its parameters first."
            )
        return [(library.UnitaryGate(Operator(gate).adjoint()), positions)]

    def _between_paulis(self, gate: Gate) -> GateList:
        """Returns the gate between Paulis that invert it, or no gates."""
        positions = tuple(range(gate.num_qubits))
        for pauli, position in itertools.product((cirq.Z, cirq.X), positions):
            if _inverts(gate, pauli, position):
                flip = [(g, (position,)) for g, _ in self.write(pauli)]
                return [*flip, (gate, positions), *flip]
        return []


def _inverts(gate: Gate, pauli: cirq.Gate, position: int) -> bool:
    """Tells whether a Pauli before and after it, on one qubit, inverts it."""
    factors = [
        cirq.unitary(pauli if i == position else cirq.I)
        for i in range(gate.num_qubits)
    ]
    flip = cirq.kron(*factors)
    return all(
        cirq.allclose_up_to_global_phase(flip @ u @ flip, u.conj().T)
        for u in unitaries(gate)
    )


def _gate_list(circuit: QuantumCircuit) -> GateList:
    return [
        (item.operation, tuple(circuit.find_bit(q).index for q in item.qubits))
        for item in circuit.data
    ]
