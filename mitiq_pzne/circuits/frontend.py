# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The view of a circuit that planning needs, whatever its framework."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import zip_longest
from typing import Any, Literal, NamedTuple

import cirq
import numpy as np

from ..data.common import Array, Matrix
from ..data.indexing import Indexing

# What a framework itself holds: an instruction, a layer, or a whole circuit.
# Only the frontend that made one looks inside it.
Native = Any
Kind = Literal["gate", "idle", "barrier", "noise"]


class NoInverse(ValueError):
    """A gate of the circuit cannot be undone."""


class Op(NamedTuple):
    """One native instruction, on qubits numbered from 0.

    ``dressing`` marks a Pauli that only serves to invert its neighbour.
    ``inverted`` marks a gate that must become its own inverse, by the Paulis
    that a ``Template`` puts around it.
    """

    native: Native
    qubits: tuple[int, ...]
    kind: Kind = "gate"
    dressing: bool = False
    inverted: bool = False


Layers = list[list[Op]]
ScaleNoise = Callable[..., Native]

# A wider gate's matrix is too large to describe it by.
DESCRIBED_QUBITS = 6
_DESCRIBED_DIGITS = 9  # few enough to be the same on every machine
# What is worked out from a gate's matrix is kept for this many gates.
CACHED_GATES = 1024
_ROUNDING = 1e-6  # of a matrix in single precision
_GENERIC_RANGE = 0.13, 0.87  # well clear of 0 and 1

NOT_UNITARY = (
    "pZNE needs a circuit that prepares a pure state and can be folded, but"
    " this one has {}. Remove it; only final measurements are allowed."
)


@dataclass(frozen=True)
class Frame:
    """What surrounds the gates of a finished circuit.

    Attributes:
        qubits: The qubits that the circuit must contain.
        measured: The qubits to measure, ascending. ``None`` keeps the final
            measurements that the user wrote.
    """

    qubits: tuple[int, ...]
    measured: tuple[int, ...] | None


class Frontend(ABC):
    """Reads one circuit, and writes others like it.

    Circuits are written as *steps*: layers in native form. A step is
    immutable, so the many instances of a circuit share all but their random
    layers.

    Attributes:
        layers: The circuit, without its final measurements.
        indexing: How the user knows its qubits.
        open_composites: See ``read_circuit``.
        is_placed: Whether its qubits are, by its framework's custom, those of
            a device. An executor may place any other circuit as it likes.
    """

    layers: Layers
    indexing: Indexing
    is_placed = True

    def __init__(self, open_composites: bool) -> None:
        self.open_composites = open_composites
        self._inverses: dict[int, tuple[Op, list[Op]]] = {}
        self._adopted: dict[Hashable, list[Op]] = {}

    @property
    def active(self) -> set[int]:
        """The qubits that some gate acts on."""
        return {q for op in gates(self.layers) for q in op.qubits}

    def adopt(self, gate: cirq.Gate, qubits: tuple[int, ...]) -> list[Op]:
        """One of our own gates, in the circuit's framework and gate set."""
        key = (gate, qubits)
        if (ops := self._adopted.get(key)) is None:
            ops = self._adopted[key] = self._translate(gate, qubits)
        return ops

    @abstractmethod
    def _translate(
        self, gate: cirq.Gate, qubits: tuple[int, ...]
    ) -> list[Op]: ...

    def inverse(self, op: Op) -> list[Op]:
        """What a fold runs to undo ``op``, in time order.

        It keeps the tags or label. A wait or a barrier is its own inverse.
        """
        if op.kind != "gate":
            return [op]
        if id(op) not in self._inverses:
            # Holding `op` keeps its id unique.
            self._inverses[id(op)] = op, self._invert(op)
        return self._inverses[id(op)][1]

    @abstractmethod
    def _invert(self, op: Op) -> list[Op]: ...

    @abstractmethod
    def folding_key(self, op: Op) -> Hashable:
        """Equal for gates that Mitiq's folding options cannot tell apart."""

    @abstractmethod
    def scale(
        self, layers: Layers, scale_noise: ScaleNoise, factor: float
    ) -> Layers:
        """Applies a noise-scaling function."""

    @abstractmethod
    def unitaries(self, op: Op) -> list[Matrix]:
        """The gate's matrix, if it has one, first qubit most significant.

        A gate with free parameters gives its matrix at two generic values.
        """

    @abstractmethod
    def name(self, op: Op) -> str:
        """What the user calls the gate."""

    @abstractmethod
    def describe(self, op: Op) -> str:
        """Text that tells this gate from any other, in every process."""

    @abstractmethod
    def add_replica(self, count: int) -> dict[int, int]:
        """Makes room for a replica and ``count`` ancillas.

        Returns:
            The new qubit for each old one, and for −1, −2, ... the ancillas.
        """

    @abstractmethod
    def move(self, op: Op, qubits: tuple[int, ...]) -> Op:
        """The same instruction on other qubits."""

    @abstractmethod
    def step(self, ops: Iterable[Op], protect: bool = False) -> Native:
        """One layer in native form; ``protect`` hides it from optimisers."""

    @abstractmethod
    def merge(self, steps: Sequence[Native]) -> Native:
        """Steps on separate qubits, side by side."""

    @abstractmethod
    def assemble(self, steps: Sequence[Native], frame: Frame) -> Native:
        """A circuit that the user's executor can run."""

    @abstractmethod
    def bind(self, circuit: Native, values: Native) -> Native:
        """An assembled circuit with its parameters set."""


def gates(layers: Layers) -> Iterable[Op]:
    """The instructions that change the state on purpose."""
    return (op for layer in layers for op in layer if op.kind == "gate")


def side_by_side(sequences: Iterable[list[Op]]) -> Layers:
    """Sequences on separate qubits, as at least one layer."""
    columns = zip_longest(*sequences)
    layers: Layers = [
        [op for op in column if op is not None] for column in columns
    ]
    return layers if layers else [[]]


def undoes(inverses: Sequence[Matrix], matrices: Sequence[Matrix]) -> bool:
    """Whether each of ``inverses`` is that of its matrix, up to a phase."""
    return len(inverses) == len(matrices) and all(
        _is_phase(a @ b) for a, b in zip(inverses, matrices)
    )


def _is_phase(unitary: Matrix) -> bool:
    """Cirq's ``allclose_up_to_global_phase`` is too slow for every gate."""
    rest = unitary - unitary[0, 0] * np.eye(len(unitary))
    return bool(abs(rest).max() <= _ROUNDING)


def matrices_as_text(matrices: Iterable[Matrix]) -> list[str]:
    """For ``Frontend.describe``: the same in every process."""
    # Adding zero turns −0 into 0.
    return [
        (m.round(_DESCRIBED_DIGITS) + 0j).tobytes().hex() for m in matrices
    ]


def generic_values(count: int) -> Array:
    """Two rows of parameters at which no gate has a chance symmetry."""
    return np.random.default_rng(0).uniform(*_GENERIC_RANGE, (2, count))


def unwrap(function: ScaleNoise) -> ScaleNoise:
    """The function behind any ``functools.partial``."""
    while isinstance(function, partial):
        function = function.func
    return function


def is_mitiq_folding(scale_noise: ScaleNoise) -> bool:
    """Whether it is a function of Mitiq's that never looks inside a gate."""
    module = getattr(unwrap(scale_noise), "__module__", None) or ""
    is_mitiqs = module.startswith("mitiq.zne.scaling")
    return is_mitiqs and not module.endswith("parameter")
