# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Adapts Cirq circuits, and those that Mitiq converts to Cirq.

``reading.read_circuit`` makes these frontends. ``Frontend`` documents their
methods.
"""

from collections.abc import Hashable, Iterable, Sequence

import cirq
from mitiq.interface import convert_from_mitiq, convert_to_mitiq

from ..data.common import Matrix
from ..data.indexing import Indexing
from . import cirq_composites
from .cirq_composites import Foldable, is_idle, is_measurement, is_unitary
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
    is_mitiq_folding,
    rewritten,
)
from .sycamore import is_sycamore, sycamore_inverse


class CirqFrontend(Frontend):
    """A Cirq circuit, which keeps the user's qubits, tags and moments."""

    def __init__(
        self, circuit: cirq.AbstractCircuit, open_composites: bool = True
    ) -> None:
        super().__init__(open_composites)
        self._endings: dict[tuple[int, ...], cirq.Moment] = {}
        self._qubits = sorted(circuit.all_qubits())
        self._index = {qubit: i for i, qubit in enumerate(self._qubits)}
        if any(qubit.dimension != 2 for qubit in self._qubits):
            raise ValueError(
                "pZNE works on qubits, but the circuit has qudits. Encode each"
                " qudit in qubits."
            )
        numbers = tuple(
            q.x for q in self._qubits if isinstance(q, cirq.LineQubit)
        )
        self.indexing = Indexing(
            tuple(map(repr, self._qubits)),
            labels=numbers if len(numbers) == len(self._qubits) else None,
        )
        circuit = self._open(circuit)
        self._unitaries: dict[int, tuple[cirq.Gate, list[Matrix]]] = {}
        self._measurements = list(
            filter(is_measurement, circuit.all_operations())
        )
        if self._measurements and not circuit.are_all_measurements_terminal():
            raise ValueError(NOT_UNITARY.format("a mid-circuit measurement"))
        self.layers = self._read(circuit)
        ops = [op for layer in self.layers for op in layer]
        for noise in (op.native for op in ops if op.kind == "noise"):
            what = f"the non-unitary operation {noise}"
            if isinstance(noise.gate, cirq.ResetChannel):
                what = "a reset of a qubit that is in use"
            raise ValueError(NOT_UNITARY.format(what))
        self._sycamore = next(filter(is_sycamore, ops), None)
        if not open_composites or any(is_sycamore(op, True) for op in ops):
            self._sycamore = None  # its inverse may be run as it is

    def _open(self, circuit: cirq.AbstractCircuit) -> cirq.AbstractCircuit:
        """Opens composites; for a journal of format 1, only sub-circuits."""
        if self.open_composites:
            return cirq_composites.opened(circuit)
        operations = (op.untagged for op in circuit.all_operations())
        if any(isinstance(op, cirq.CircuitOperation) for op in operations):
            return cirq.unroll_circuit_op(
                circuit, deep=True, tags_to_check=None
            )
        return circuit

    def _read(self, circuit: cirq.AbstractCircuit) -> Layers:
        """Returns a layer for each moment, without the measurements."""
        layers = []
        for moment in circuit:
            layer = [
                Op(op, tuple(self._index[q] for q in op.qubits), _kind(op))
                for op in moment
                if op.qubits and not is_measurement(op)
            ]
            if layer or not moment.operations:
                layers.append(layer)
        return layers

    def _translate(self, gate: cirq.Gate, qubits: tuple[int, ...]) -> list[Op]:
        return [Op(gate.on(*(self._qubits[q] for q in qubits)), qubits)]

    def _invert(self, op: Op) -> list[Op]:
        inverse = cirq_composites.inverse(op.native)
        return self._for_device(Op(inverse, op.qubits))

    def _for_device(self, op: Op) -> list[Op]:
        """Replaces an inverse that the circuit's device cannot run."""
        if self._sycamore is None or not is_sycamore(op, inverse=True):
            return [op]
        forward = self._sycamore.native.gate.on(*op.native.qubits)
        return sycamore_inverse(
            Op(forward.with_tags(*op.native.tags), op.qubits)
        )

    def folding_key(self, op: Op) -> Hashable:
        gate = op.native.gate
        return gate if isinstance(gate, cirq.EigenGate) else repr(gate)

    def scale(
        self, layers: Layers, scale_noise: ScaleNoise, factor: float
    ) -> Layers:
        moments = list(map(self.step, layers))
        if self.open_composites:
            moments = [
                cirq.Moment.from_ops(*map(Foldable.wrap, moment))
                for moment in moments
            ]
        scaled = scale_noise(cirq.Circuit.from_moments(*moments), factor)
        own = set(self._index)
        check_scaled(
            scaled, cirq.AbstractCircuit, lambda c: c.all_qubits() <= own
        )
        plain = (
            cirq.Moment.from_ops(*map(Foldable.unwrap, moment))
            for moment in scaled
        )
        layers = self._read(self._open(cirq.Circuit.from_moments(*plain)))
        if self._sycamore is None:
            return layers
        return rewritten(layers, self._for_device)

    def unitaries(self, op: Op) -> list[Matrix]:
        if not isinstance(gate := op.native.gate, cirq.EigenGate):
            return cirq_composites.unitaries(op.native)
        if id(gate) not in self._unitaries:
            # Holding the gate keeps its id unique.
            matrices = cirq_composites.unitaries(op.native)
            self._unitaries[id(gate)] = gate, matrices
        return self._unitaries[id(gate)][1]

    def name(self, op: Op) -> str:
        gate = op.native.gate
        name = str(gate).split("**")[0].split("(")[0]
        return name if name.isidentifier() else type(gate).__name__

    def add_replica(self, count: int) -> dict[int, int]:
        width = self.indexing.width
        own = self._qubits[:width]
        new: Sequence[cirq.Qid]
        if self.indexing.labels:
            start = self.indexing.labels[-1] + 1
            new = cirq.LineQubit.range(start, start + width + count)
        else:
            # "~" sorts last, so that columns stay in the order of the indices.
            new = cirq.NamedQubit.range(width + count, prefix="~replica")
        self._qubits = [*own, *new]
        sources = [*range(width), *range(-1, -count - 1, -1)]
        return {source: width + i for i, source in enumerate(sources)}

    def move(self, op: Op, qubits: tuple[int, ...]) -> Op:
        native = op.native.with_qubits(*(self._qubits[q] for q in qubits))
        return Op(native, qubits, op.kind)

    def step(self, ops: Iterable[Op], protect: bool = False) -> cirq.Moment:
        return cirq.Moment.from_ops(*[op.native for op in ops])

    def merge(self, steps: Sequence[cirq.Moment]) -> cirq.Moment:
        return cirq.Moment.from_ops(
            *[op for step in steps for op in step.operations]
        )

    def assemble(self, steps: Sequence[cirq.Moment], frame: Frame) -> Native:
        moments = list(steps)
        if frame.measured:
            if frame.measured not in self._endings:
                qubits = [self._qubits[q] for q in frame.measured]
                self._endings[frame.measured] = cirq.Moment(
                    cirq.measure(*qubits, key=self._measurement_key())
                )
            moments.append(self._endings[frame.measured])
        elif frame.measured is None and self._measurements:
            moments.append(cirq.Moment(self._measurements))
        # A Cirq circuit holds only the qubits that it acts on.
        missing = {self._qubits[q] for q in frame.qubits}
        for moment in reversed(moments):
            if not (missing := missing - moment.qubits):
                break
        if missing:
            first = moments.pop(0) if steps else cirq.Moment()
            moments.insert(0, first + cirq.I.on_each(sorted(missing)))
        return cirq.Circuit.from_moments(*moments)

    def _measurement_key(self) -> str | None:
        """Returns the key to measure under, or ``None`` for Cirq's default.

        An executor may read the user's own key. But on line qubits, Mitiq's
        ``sample_bitstrings`` reads their numbers from the default one.
        """
        if self.indexing.labels or len(self._measurements) != 1:
            return None
        (measurement,) = self._measurements
        key = cirq.measurement_key_name(measurement)
        is_default = key == ",".join(map(str, measurement.qubits))
        return None if is_default else key

    def bind(self, circuit: Native, values: Native) -> Native:
        return cirq.resolve_parameters(circuit, values)


class ConvertedFrontend(CirqFrontend):
    """A circuit of any other framework, through Mitiq's converters."""

    def __init__(self, circuit: Native, open_composites: bool = True) -> None:
        converted, self._framework = convert_to_mitiq(circuit)
        super().__init__(converted, open_composites)
        self.is_placed = False  # their services rewire qubits by default
        labels = self.indexing.labels or tuple(range(self.indexing.width))
        self.indexing = Indexing(tuple(map(str, labels)), self.indexing.labels)

    def scale(
        self, layers: Layers, scale_noise: ScaleNoise, factor: float
    ) -> Layers:
        if is_mitiq_folding(scale_noise):
            return super().scale(layers, scale_noise, factor)

        def in_framework(circuit: cirq.Circuit, factor: float) -> cirq.Circuit:
            scaled = scale_noise(self._export(circuit), factor)
            return convert_to_mitiq(scaled)[0]

        return super().scale(layers, in_framework, factor)

    def assemble(self, steps: Sequence[cirq.Moment], frame: Frame) -> Native:
        if self._framework != "braket":
            # A converter that goes through QASM renumbers qubits if any are
            # missing, so all are kept.
            qubits = *range(self.indexing.width), *frame.qubits
            frame = Frame(qubits, frame.measured)
            return self._export(super().assemble(steps, frame))
        # Mitiq drops measurements, and Braket then reads the qubits that have
        # a gate.
        unmeasured = super().assemble(steps, Frame(frame.qubits, ()))
        circuit = self._export(unmeasured)
        if frame.measured and len(frame.measured) < circuit.qubit_count:
            numbers = [
                q.x for q in self._qubits if isinstance(q, cirq.LineQubit)
            ]
            circuit.measure([numbers[q] for q in frame.measured])
        return circuit

    def _export(self, circuit: cirq.Circuit) -> Native:
        return convert_from_mitiq(circuit, self._framework)


def _kind(op: cirq.Operation) -> Kind:
    if is_idle(op):
        return "idle"
    return "gate" if is_unitary(op) else "noise"
