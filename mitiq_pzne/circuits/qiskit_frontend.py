# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Adapts Qiskit circuits, keeping their own gates, registers and layout.

``reading.read_circuit`` makes this frontend. ``Frontend`` documents its
methods.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import chain

import cirq
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import (
    Barrier,
    CircuitInstruction,
    Gate,
    Measure,
    Operation,
)

from ..data.common import Matrix
from ..data.indexing import Indexing
from .frontend import (
    NOT_UNITARY,
    Frame,
    Frontend,
    Kind,
    Layers,
    Native,
    Op,
    ScaleNoise,
    check_scaled,
    gates,
    is_mitiq_folding,
    rewritten,
)
from .qiskit_composites import opened
from .qiskit_gates import PAIR_ROTATIONS, GateList, GateSet
from .qiskit_names import unitaries
from .skeleton import scale_skeleton

_Step = list[CircuitInstruction]

_ENTANGLERS = ("cx", "cz", "ecr", "iswap", "rzz")
_KINDS: dict[str, Kind] = {"barrier": "barrier", "delay": "idle", "id": "idle"}


class QiskitFrontend(Frontend):
    """Works on the instructions themselves; nothing passes through QASM."""

    def __init__(
        self, circuit: QuantumCircuit, open_composites: bool = True
    ) -> None:
        super().__init__(open_composites)
        circuit = opened(circuit) if open_composites else circuit.copy()
        self._circuit = circuit
        self._qubits = list(circuit.qubits)
        self._replica: list[QuantumRegister] = []
        self._empty_circuits: dict[Frame, tuple[QuantumCircuit, _Step]] = {}
        self._barriers: dict[tuple[int, ...], CircuitInstruction] = {}
        self._rewritten: dict[Hashable, list[Op]] = {}
        self.layers = self._read(circuit)
        kinds = {(op.native.name, len(op.qubits)) for op in gates(self.layers)}
        single = {name for name, width in kinds if width == 1}
        larger = {name for name, width in kinds if width > 1}
        self.is_placed = circuit.layout is not None
        self._gate_set = GateSet(single, larger, self.is_placed)
        self._inverted: dict[Hashable, GateList] = {}
        self._matrices: dict[Hashable, list[Matrix]] = {}
        used = self.active if self.is_placed or open_composites else ()
        layout = circuit.layout and tuple(circuit.layout.final_index_layout())
        self.indexing = Indexing(
            tuple(map(str, range(circuit.num_qubits))),
            layout=layout,
            used=tuple(sorted(used)),
            little_endian=True,
        )

    def _read(self, circuit: QuantumCircuit) -> Layers:
        """Puts each instruction in the earliest layer that it can be in."""
        layers: dict[int, list[Op]] = defaultdict(list)
        depth = [0] * circuit.num_qubits
        measured: set[int] = set()
        index = {qubit: i for i, qubit in enumerate(circuit.qubits)}
        for item in circuit.data:
            qubits = tuple(map(index.__getitem__, item.qubits))
            kind = _KINDS.get(item.name, "gate")
            if item.name == "measure":
                measured.update(qubits)
                continue
            if kind == "gate":
                if not item.is_standard_gate():
                    _check_unitary(item.operation)
                if measured.intersection(qubits):
                    raise ValueError(
                        NOT_UNITARY.format("a mid-circuit measurement")
                    )
            if qubits and not measured.issuperset(qubits):
                level = max(depth[q] for q in qubits)
                layers[level].append(self.move(Op(item, (), kind), qubits))
                for q in qubits:
                    depth[q] = level + 1
        return [layers[level] for level in range(len(layers))]

    def _place(self, listed: GateList, qubits: tuple[int, ...]) -> list[Op]:
        """Puts gates, which name positions among ``qubits``, on those."""
        ops = []
        for gate, positions in listed:
            kind = _KINDS.get(gate.name, "gate")
            op = Op(CircuitInstruction(gate), (), kind)
            ops.append(self.move(op, tuple(qubits[i] for i in positions)))
        return ops

    def _translate(self, gate: cirq.Gate, qubits: tuple[int, ...]) -> list[Op]:
        if gate == cirq.CZ:
            # Use the circuit's own entangler, and on a pair that has one,
            # its direction.
            ops = list(gates(self.layers))
            own = [op for op in ops if op.native.name in _ENTANGLERS]
            if self.is_placed and not own:
                own = [op for op in ops if op.native.name in PAIR_ROTATIONS]
            here = [op for op in own if {*op.qubits} == {*qubits}]
            if own and (self._gate_set.basis or own[0].native.name == "cx"):
                cz = self._gate_set.entangle((here or own)[0].native.operation)
                return self._place(cz, here[0].qubits if here else qubits)
        return self._place(self._gate_set.write(gate), qubits)

    def _invert(self, op: Op) -> list[Op]:
        listed = self._inverse_gates(op.native)
        if len(listed) == 1:
            item = CircuitInstruction(listed[0][0], op.native.qubits)
            return [Op(item, op.qubits)]
        # The gate itself is in the middle, between Paulis.
        ops, middle = self._place(listed, op.qubits), len(listed) // 2
        return [o._replace(dressing=i != middle) for i, o in enumerate(ops)]

    def _inverse_gates(self, item: CircuitInstruction) -> GateList:
        if not self.open_composites:
            return self._gate_set.invert(item.operation)
        if not item.is_standard_gate():
            return self._gate_set.invert_checked(item.operation)
        key = item.name, item.label, *item.params
        if key not in self._inverted:
            self._inverted[key] = self._gate_set.invert_checked(item.operation)
        return self._inverted[key]

    def folding_key(self, op: Op) -> Hashable:
        return op.native.name, len(op.qubits)

    def scale(
        self, layers: Layers, scale_noise: ScaleNoise, factor: float
    ) -> Layers:
        def on_skeleton() -> Layers:
            return scale_skeleton(self, layers, scale_noise, factor)

        if is_mitiq_folding(scale_noise):
            return on_skeleton()
        # The user's function gets a Qiskit circuit. But it may wrap one of
        # Mitiq's, whose round trip fails or alters gates: the skeleton serves
        # that kind.
        circuit = self._circuit.copy_empty_like()
        for op in chain.from_iterable(layers):
            circuit.append(op.native)
        try:
            result, width = scale_noise(circuit, factor), self.indexing.width
            check_scaled(
                result, QuantumCircuit, lambda c: c.num_qubits == width
            )
            scaled = self._read(
                opened(result) if self.open_composites else result
            )
        except Exception:
            with suppress(Exception):
                return on_skeleton()
            raise
        own = list(layers)
        for op in gates(layers):
            with suppress(ValueError):  # the function may need no inverse
                own.append(self.inverse(op))
        before, after, allowed = map(self._gate_keys, (layers, scaled, own))
        if before <= after <= allowed:
            return scaled
        with suppress(Exception):
            return on_skeleton()
        self._note_negative_angles(layers)
        return rewritten(scaled, self._without_sxdg)

    def _gate_keys(self, layers: Layers) -> set[Hashable]:
        """Returns which gates act where, whatever their order and number."""
        return set(map(self._key, gates(layers)))

    def _key(self, op: Op) -> Hashable:
        label = op.native.label if self.open_composites else None
        return op.native.name, label, op.qubits, *map(str, op.native.params)

    def _note_negative_angles(self, layers: Layers) -> None:
        """Has ``step`` rewrite the RZZ(−θ) of a user's fold for the device.

        The layers keep it, since a journal holds a hash of their shape.
        """
        own = self._gate_keys(self.layers)
        for op in gates(layers):
            if self.is_placed and op.native.name == "rzz":
                negative = op.native.operation.inverse()
                key = self._key(op._replace(native=negative))
                if key not in own:
                    self._rewritten[key] = self.inverse(op)

    def _without_sxdg(self, op: Op) -> list[Op]:
        """Rewrites SX†, which a user's fold adds and devices lack."""
        if op.native.name != "sxdg":
            return [op]
        sx = op.native.replace(operation=op.native.operation.inverse())
        return self.inverse(Op(sx, op.qubits))

    def unitaries(self, op: Op) -> list[Matrix]:
        item = op.native
        if not item.is_standard_gate():
            return unitaries(item.operation)
        key = item.name, *item.params
        if key not in self._matrices:
            self._matrices[key] = unitaries(item.operation)
        return self._matrices[key]

    def name(self, op: Op) -> str:
        return str(op.native.name)

    def add_replica(self, count: int) -> dict[int, int]:
        if self.is_placed:
            raise ValueError(
                "A transpiled circuit does not say where a replica would fit."
                " Pass the circuit before transpiling, and transpile in the"
                ' executor, or use purity="tomography" or "shadow".'
            )
        width = self.indexing.width
        self._replica = [QuantumRegister(width + count, "pzne_replica")]
        self._qubits = [*self._circuit.qubits, *self._replica[0]]
        sources = [*range(width), *range(-1, -count - 1, -1)]
        return {source: width + i for i, source in enumerate(sources)}

    def move(self, op: Op, qubits: tuple[int, ...]) -> Op:
        bits = [self._qubits[q] for q in qubits]
        if op.kind == "barrier":
            barrier = Barrier(len(bits), op.native.label)
            return Op(CircuitInstruction(barrier, bits), qubits, op.kind)
        return Op(op.native.replace(qubits=bits), qubits, op.kind)

    def step(self, ops: Iterable[Op], protect: bool = False) -> _Step:
        if not protect:
            return [op.native for op in ops]
        if swaps := self._rewritten:
            ops = [o for op in ops for o in swaps.get(self._key(op), [op])]
        items = []
        virtual = "rz" if self._gate_set.basis == "ZSXX" else None
        for op in ops:
            items.append(op.native)
            # Every gate at every scale, so that scale 1 is compiled like the
            # rest.
            if op.kind == "gate" and op.native.name != virtual:
                if op.qubits not in self._barriers:
                    barrier = Barrier(len(op.qubits))
                    self._barriers[op.qubits] = CircuitInstruction(
                        barrier, op.native.qubits
                    )
                items.append(self._barriers[op.qubits])
        return items

    def merge(self, steps: Sequence[_Step]) -> _Step:
        return list(chain.from_iterable(steps))

    def assemble(self, steps: Sequence[_Step], frame: Frame) -> QuantumCircuit:
        if frame not in self._empty_circuits:
            self._empty_circuits[frame] = self._empty_circuit(frame)
        empty, measurements = self._empty_circuits[frame]
        circuit = empty.copy_empty_like()
        # Qiskit documents `_append` as its fast path for checked instructions.
        append = circuit._append
        for item in chain(*steps, measurements):
            append(item)
        if circuit.num_parameters < self._circuit.num_parameters:
            # A phase costs nothing, and lets one list of values bind every
            # circuit.
            circuit.global_phase = sum(self._circuit.parameters)
        return circuit

    def _empty_circuit(self, frame: Frame) -> tuple[QuantumCircuit, _Step]:
        """Returns an empty circuit with the right bits, and measurements."""
        source = self._circuit
        if frame.measured is None:
            ending = [item for item in source.data if item.name == "measure"]
            return source.copy_empty_like(), ending
        empty = QuantumCircuit(
            source.qubits, name=source.name, metadata=source.metadata
        )
        for register in source.qregs:
            empty.add_register(register)
        if max(frame.qubits) >= source.num_qubits:
            empty.add_register(*self._replica)
        empty._layout = source.layout  # Qiskit has no setter
        if not frame.measured:
            return empty, []
        # Executors often read a register by name.
        name = source.cregs[0].name if len(source.cregs) == 1 else "meas"
        bits = ClassicalRegister(len(frame.measured), name)
        empty.add_register(bits)
        return empty, [
            CircuitInstruction(Measure(), [self._qubits[q]], [bit])
            for q, bit in zip(frame.measured, bits)
        ]

    def bind(self, circuit: QuantumCircuit, values: Native) -> QuantumCircuit:
        if not isinstance(values, Mapping):
            values = list(values)
        return circuit.assign_parameters(values)


def _check_unitary(operation: Operation) -> None:
    """Refuses an instruction that is not unitary, saying what it is."""
    if isinstance(operation, Gate) or operation.name in _KINDS:
        return
    if (name := operation.name) == "measure":
        what = "a mid-circuit measurement"
    elif name in ("reset", "initialize"):
        what = "a reset, or an `initialize`, of a qubit that is in use"
    elif getattr(operation, "blocks", None) or name.endswith("_loop"):
        what = f"the control flow '{name}', which is decided as it runs"
    elif getattr(operation, "definition", None) is None:
        what = f"the non-unitary instruction '{name}'"
    else:
        for item in operation.definition.data:
            _check_unitary(item.operation)
        return
    raise ValueError(NOT_UNITARY.format(what))
