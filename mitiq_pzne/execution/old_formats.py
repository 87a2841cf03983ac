# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Resumes journals of formats 1 and 2. No new run needs this module.

``Journal`` calls it to read a call as the release that wrote a file read it.
Neither format recorded a device's options, or which device an Estimator used.
Format 1 also folded composite gates without opening them, and knew each gate
by its matrix or its name alone.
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
from ..planning.request import Request, digest
from .calling import Caller
from .device import AnyDevice
from .records import OPTIONS_VERSION, Contents

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

_MATRIX_QUBITS = 6  # Version 1 knew a wider gate only by its name.
_WIDE = f"gates on more than {_MATRIX_QUBITS} qubits"


def is_old(contents: Contents, device: AnyDevice | None) -> bool:
    """Tells whether a file has an old format, and may be this device's."""
    header, experiment = contents.header, contents.experiment
    if header is None or header.version >= OPTIONS_VERSION:
        return False
    if device is None or device.returns_counts or experiment is None:
        return True
    return experiment.estimator.reads == "float"


def version2_identity(identity: Record, device: AnyDevice | None) -> Record:
    """Converts a run's identity to the one that format 2 gave it."""
    identity = {k: v for k, v in identity.items() if k != "options"}
    if device is not None and not device.returns_counts:
        identity["device"] = None
    return identity


def reread(
    request: Request, identity: Record, contents: Contents, caller: Caller
) -> tuple[Request, Record]:
    """Returns a request and its identity as an old file's writer made them."""
    header, experiment = contents.header, contents.experiment
    assert header is not None
    identity = version2_identity(identity, caller.device)
    if header.version > 1:
        return request, identity
    del identity["scale_noise"]
    if caller.wrapper and header.identity.get("device") is None:
        identity["device"] = None  # Version 1 did not look inside a wrapper.
    try:
        frontend = read_circuit(request.circuit, open_composites=False)
    except ValueError:  # Version 1 refused this circuit, so it saved another.
        return request, identity
    layers = [
        [(op.qubits, describe(frontend, op)) for op in layer]
        for layer in frontend.layers
    ]
    indexing = frontend.indexing
    if experiment is None or experiment.indexing.layout == indexing.layout:
        identity["circuit"] = digest((indexing.names, layers))
    return replace(request, frontend=frontend), identity


def warn_of_options(
    version: int, options: Record | None, device: AnyDevice | None
) -> None:
    """Warns that a device may have changed since an old file was written.

    Args:
        version: That of the file's format.
        options: The device's options that are not at their defaults.
        device: The executor, if it is one of ours.
    """
    unseen = options and f"the device's options ({', '.join(options)})"
    if device is not None and not device.returns_counts:
        unseen = "an Estimator's device or options"
    if unseen:
        warn(
            f"This journal has format version {version}, which did not record"
            f" {unseen}. If you have changed that since it was written, its"
            " results are another experiment's: choose another path."
        )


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
    """Lists the name and the qubits of each operation."""
    return [
        (frontend.name(op), op.qubits)
        for layer in frontend.layers
        for op in layer
    ]


def _unseen_in_cirq(circuit: cirq.AbstractCircuit) -> Iterator[str]:
    """Names what version 1 did not record of a Cirq circuit."""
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
    """Names what version 1 did not record of a Qiskit circuit."""
    for item in circuit.data:
        if item.name in ("barrier", "measure"):
            continue
        if item.label:
            yield "labels"
        if item.name == "delay":
            yield "units of time"
        elif len(item.qubits) > _MATRIX_QUBITS:
            yield _WIDE
