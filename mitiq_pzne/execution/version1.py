# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Resumes journals of format version 1, which knew less of their circuit.

It folded composite gates without opening them, and knew each gate by its
matrix or its name alone.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import cirq

from ..circuits.format1 import describe
from ..circuits.frontend import Frontend
from ..circuits.reading import read_circuit
from ..data.alerts import warn
from ..data.common import Record
from ..planning.experiment import Experiment
from ..planning.request import Request, digest

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

_MATRIX_QUBITS = 6  # version 1 knew a wider gate only by its name
_WIDE = f"gates on more than {_MATRIX_QUBITS} qubits"


def reread(
    request: Request, identity: Record, experiment: Experiment | None
) -> tuple[Request, Record]:
    """The request and its identity, as version 1 would have made them."""
    identity = {k: v for k, v in identity.items() if k != "scale_noise"}
    try:
        frontend = read_circuit(request.circuit, open_composites=False)
    except ValueError:  # version 1 refused this circuit, so it saved another
        return request, identity
    layers = [
        [(op.qubits, describe(frontend, op)) for op in layer]
        for layer in frontend.layers
    ]
    if (
        experiment is None
        or experiment.indexing.layout == frontend.indexing.layout
    ):
        identity["circuit"] = digest((frontend.indexing.names, layers))
    return replace(request, frontend=frontend), identity


def warn_of_ambiguity(opened: Request, closed: Request) -> None:
    """Warns of what version 1 could not see in this circuit, or did badly.

    Args:
        opened: The request as it is read today.
        closed: The same, as version 1 read it.
    """
    circuit, unseen = opened.circuit, set[str]()
    if isinstance(circuit, cirq.AbstractCircuit):
        unseen.update(_unseen_in_cirq(circuit))
    elif closed.frontend.indexing.little_endian:
        unseen.update(_unseen_in_qiskit(circuit))
    if unseen:
        warn(
            "This journal has format version 1, which did not record the"
            f" circuit's {' or '.join(sorted(unseen))}. If you have changed"
            " those since it was written, its results are another circuit's:"
            " choose another path."
        )
    if _outline(opened.frontend) != _outline(closed.frontend):
        warn(
            "This journal has format version 1, which folded composite gates"
            " without opening them and did not record their definitions. The"
            " run goes on in that way, so such a gate is not twirled, and its"
            " fold may not be the identity. For a better value, run again"
            " with another path."
        )


def _outline(frontend: Frontend) -> list[tuple[str, tuple[int, ...]]]:
    return [
        (frontend.name(op), op.qubits)
        for layer in frontend.layers
        for op in layer
    ]


def _unseen_in_cirq(circuit: cirq.AbstractCircuit) -> Iterator[str]:
    for op in circuit.all_operations():
        if op.tags:
            yield "tags"
        if isinstance(op.untagged, cirq.CircuitOperation):
            yield from _unseen_in_cirq(op.untagged.circuit)
        elif isinstance(op.gate, cirq.WaitGate):
            yield "durations"
        elif len(op.qubits) > _MATRIX_QUBITS and not cirq.is_measurement(op):
            yield _WIDE


def _unseen_in_qiskit(circuit: "QuantumCircuit") -> Iterator[str]:
    for item in circuit.data:
        if item.name in ("barrier", "measure"):
            continue
        if item.label:
            yield "labels"
        if item.name == "delay":
            yield "units of time"
        elif len(item.qubits) > _MATRIX_QUBITS:
            yield _WIDE
