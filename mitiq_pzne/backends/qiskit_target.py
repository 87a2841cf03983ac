# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Fits Qiskit circuits to a backend without optimising or routing them.

``AerExecutor`` and the executors for Qiskit's primitives pass every circuit
through here before the first job.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

from ..data.extras import require
from ..data.samples import Samples

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.providers import BackendV2
    from qiskit.transpiler import PassManager

# IBM lets an angle pass its upper bound by about this fraction, for rounding.
_ANGLE_ROUNDING = 5e-11

# An instruction's name, its physical qubits, and a standard gate's angles.
_PlacedGate = tuple[str, tuple[int, ...], tuple[float, ...]]


class Lowering:
    """Translates circuits into a backend's gates, and caches the translator.

    Calling it on circuits returns those that fit as they are, and a
    translation of the others.
    """

    def __init__(self, backend: "BackendV2") -> None:
        self._backend = backend
        self._target = backend.target
        self._names = {*self._target.operation_names, "barrier"}
        self._has_couplers = self._target.build_coupling_map() is not None
        self._manager: PassManager | None = None

    def __call__(
        self, circuits: Sequence["QuantumCircuit"]
    ) -> list["QuantumCircuit"]:
        qiskit = require("qiskit", "qiskit")
        from ..circuits.qiskit_composites import rightly_named

        for circuit in circuits:
            if not isinstance(circuit, qiskit.QuantumCircuit):
                raise TypeError(
                    "This executor runs Qiskit circuits, not a "
                    f"{type(circuit).__name__}. Convert it with"
                    " `mitiq.interface.convert_from_mitiq` first."
                )
            if circuit.num_parameters:
                raise ValueError(
                    "The circuit has unbound parameters"
                    f" ({circuit.num_parameters} in all, starting with"
                    f" {circuit.parameters[0]}). Use `assign_parameters`, or"
                    " `Plan.bind`."
                )
        named = map(rightly_named, circuits)
        return [c if self._fits(c) else self._translate(c) for c in named]

    def _fits(self, circuit: "QuantumCircuit") -> bool:
        """Tells whether the backend can take the circuit as it stands."""
        if self._has_couplers and circuit.layout is None:
            return False
        if not self._names.issuperset(circuit.count_ops()):
            return False
        # Qiskit has bounds on angles from version 2.2 on.
        has_bounds = getattr(self._target, "has_angle_bounds", bool)()
        return circuit.layout is not None or not has_bounds

    def _translate(self, circuit: "QuantumCircuit") -> "QuantumCircuit":
        transpiler = require("qiskit.transpiler", "qiskit")
        if self._manager is None:
            placing = {"layout_method": "trivial", "routing_method": "none"}
            self._manager = transpiler.generate_preset_pass_manager(
                0,
                target=self._target,
                **(placing if self._has_couplers else {}),
            )
        try:
            return self._manager.run(circuit)
        except transpiler.TranspilerError as error:
            raise ValueError(
                f"The circuit does not fit {self._backend.name} as it stands"
                f" ({error}). Routing would differ between its scales and its"
                " calibration, so transpile it once for the backend, and pass"
                " that."
            ) from error


def check_fits(
    circuits: Sequence["QuantumCircuit"], backend: "BackendV2"
) -> None:
    """Raises ValueError unless the backend has each gate on those very qubits.

    IBM's primitives do not check this. Two chips with the same gates have
    different couplers, and a fractional gate takes only some angles.
    """
    target = backend.target
    has_couplers = target.build_coupling_map() is not None
    way_out = f"Transpile the circuit once for {backend.name}, and pass that."
    gates: set[_PlacedGate] = set()
    for circuit in circuits:
        if has_couplers and circuit.num_qubits > target.num_qubits:
            raise ValueError(
                f"The circuit has {circuit.num_qubits} qubits, and"
                f" {backend.name} has {target.num_qubits}. {way_out}"
            )
        gates.update(_placed_gates(circuit, range(circuit.num_qubits)))
    for name, qubits, angles in sorted(gates):
        where = {"qargs": qubits} if has_couplers else {}
        supports = partial(target.instruction_supported, name, **where)
        if not supports():
            raise ValueError(
                f"{backend.name} has no {name} on qubits {list(qubits)}. Was"
                f" the circuit compiled for another device? {way_out}"
            )
        if angles and not any(
            supports(parameters=[factor * angle for angle in angles])
            for factor in (1, 1 - _ANGLE_ROUNDING)
        ):
            raise ValueError(
                f"{backend.name} has no {name} with the angles"
                f" {list(angles)}, which the circuit or its inverse needs."
                f" {way_out}"
            )


def _placed_gates(
    circuit: "QuantumCircuit", places: Sequence[int]
) -> Iterator[_PlacedGate]:
    """Yields each instruction that will run, inside control flow too."""
    place = dict(zip(circuit.qubits, places))
    for item in circuit.data:
        if item.name == "barrier":
            continue
        qubits = tuple(place[qubit] for qubit in item.qubits)
        if item.is_control_flow():
            for block in item.operation.blocks:
                yield from _placed_gates(block, qubits)
        elif item.is_standard_gate() and not item.is_parameterized():
            yield item.name, qubits, tuple(map(float, item.params))
        else:
            yield item.name, qubits, ()


def measured_bits(circuit: "QuantumCircuit", samples: Samples) -> Samples:
    """Drops the columns of classical bits that nothing was measured into."""
    from ..circuits.qiskit_composites import measured_qubits

    if circuit.count_ops().get("measure", 0) == circuit.num_clbits:
        return samples
    return samples.select(list(measured_qubits(circuit)))
