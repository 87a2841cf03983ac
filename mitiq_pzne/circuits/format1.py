# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Describes gates as the journals of format 1 did. Nothing else needs this.

Such a journal knows its circuit by a hash of these texts, so they must never
change. Later formats use ``identity`` instead. ``execution/old_formats.py``
calls this module.
"""

import cirq

from .cirq_frontend import CirqFrontend
from .frontend import Frontend, Op

_MAX_QUBITS = 6  # a wider gate's matrix is too large to describe it by
_DIGITS = 9  # few enough to be the same on every machine


def describe(frontend: Frontend, op: Op) -> str:
    """Returns text that tells a gate from any other, in every process."""
    native, is_narrow = op.native, len(op.qubits) <= _MAX_QUBITS

    # A custom gate's name may hold its address or a serial number, so its
    # matrix stands for it. Adding zero turns −0 into 0.
    def matrices() -> list[str]:
        found = frontend.unitaries(op) if is_narrow else []
        return [(m.round(_DIGITS) + 0j).tobytes().hex() for m in found]

    if isinstance(frontend, CirqFrontend):
        parameters = sorted(cirq.parameter_names(native))
        return f"{matrices() or frontend.name(op)}{parameters}"
    if op.kind == "gate" and is_narrow and not native.is_standard_gate():
        return str(matrices())
    return f"{native.name}{[str(p) for p in native.params]}"
