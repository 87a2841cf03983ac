# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Checks the user's circuit, and chooses the ``Frontend`` for its framework.

Every run starts here, from ``planning.request``. Qiskit is imported only if
the circuit is Qiskit's.
"""

import sys

import cirq
from mitiq.interface import UnsupportedCircuitError

from . import cirq_composites
from .cirq_frontend import CirqFrontend, ConvertedFrontend
from .frontend import Frontend, Native
from .size import check_size


def read_circuit(
    circuit: Native, open_composites: bool = True, scale: float = 1.0
) -> Frontend:
    """Checks that pZNE can work on ``circuit``, and returns its adapter.

    Args:
        circuit: The user's circuit.
        open_composites: ``False`` reads and scales the circuit exactly as the
            journals of format 1 did, which are identified by digests of that.
        scale: The highest scale factor at which its loops will run whole.
            Loops that are then too long are refused before they are unrolled.
    """
    frontend: Frontend
    qiskit = sys.modules.get("qiskit")
    if isinstance(circuit, cirq.AbstractCircuit):
        if count := cirq_composites.looped_size(circuit):
            check_size(count, scale)
        frontend = CirqFrontend(circuit, open_composites)
    elif qiskit is not None and isinstance(circuit, qiskit.QuantumCircuit):
        from .qiskit_composites import looped_size
        from .qiskit_frontend import QiskitFrontend

        if count := looped_size(circuit):
            check_size(count, scale)
        frontend = QiskitFrontend(circuit, open_composites)
    else:
        try:
            frontend = ConvertedFrontend(circuit, open_composites)
        except UnsupportedCircuitError as error:
            raise TypeError(
                "`circuit` must be one circuit of a framework that Mitiq"
                f" supports, not {type(circuit).__name__}."
            ) from error
    if not frontend.indexing.width:
        raise ValueError("The circuit has no qubits. Add its gates first.")
    return frontend
