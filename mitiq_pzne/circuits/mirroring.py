# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Builds the inverse of a circuit from that circuit's own physical gates.

The planner calls this for the first half of an echo.
"""

from typing import NamedTuple

from .frontend import Frontend, Layers, Op, gates, rewritten, undoes
from .twirling import inverting_sets

# The matrix of a wider gate is too large to ask whether it undoes itself.
_MAX_TESTED_QUBITS = 4


class Mirrored(NamedTuple):
    """A circuit's inverse.

    Attributes:
        layers: Its gates, for a ``Template`` to add the Paulis that some need.
        replaced: The names of the multi-qubit gates for which another gate
            had to stand as the inverse.
        dressed: The names of those that Paulis turn into their inverse.
    """

    layers: Layers
    replaced: set[str]
    dressed: set[str]


def mirrored(
    frontend: Frontend, layers: Layers, same_gates: bool = True
) -> Mirrored:
    """Inverts a circuit so that the inverse suffers the same noise.

    A gate's inverse may be more or less noisy than the gate. So each
    multi-qubit gate runs as it is, between Paulis that turn it into its
    inverse. A one-qubit gate is inverted as a fold would, since Paulis around
    each would add more noise than they explain.

    Args:
        frontend: Gives the gates' matrices and true inverses.
        layers: The circuit, which may be folded already.
        same_gates: False inverts every gate as a fold would.
    """
    replaced, dressed = set[str](), set[str]()
    known: dict[int, list[Op]] = {}  # a fold repeats its gates

    def invert(op: Op) -> list[Op]:
        if op.kind != "gate":
            return [op]
        is_narrow = len(op.qubits) <= _MAX_TESTED_QUBITS
        matrices = frontend.unitaries(op) if is_narrow else []
        if matrices and undoes(matrices, matrices):
            return [op]
        if same_gates and len(op.qubits) == 2 and inverting_sets(matrices):
            dressed.add(frontend.name(op))
            return [op._replace(inverted=True)]
        if len(op.qubits) > 1:
            replaced.add(frontend.name(op))
        return frontend.inverse(op)

    for layer in layers:
        known |= {id(op): invert(op) for op in layer if id(op) not in known}
    inverse = rewritten(reversed(layers), lambda op: known[id(op)])
    return Mirrored(inverse, replaced, dressed)


def last_layers(layers: Layers) -> Layers:
    """Returns the end of a circuit, from its last multi-qubit gate on."""
    for depth in reversed(range(len(layers))):
        if any(len(op.qubits) > 1 for op in gates([layers[depth]])):
            return layers[depth:]
    return layers[-1:]
