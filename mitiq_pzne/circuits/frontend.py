# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Defines the view of a circuit that is the same in every framework.

A ``Frontend`` holds the user's circuit as ``Layers`` of ``Op``. The planner
and the rest of this folder work on those. The subclasses in ``cirq_frontend``
and ``qiskit_frontend`` look inside an instruction, and so do their helpers,
``cliffords`` and ``format1``.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import zip_longest
from math import isqrt
from typing import Any, Literal, NamedTuple, TypeVar

import cirq
import numpy as np

from ..data.common import SINGLE_PRECISION, Array, Matrix
from ..data.indexing import Indexing

# What a framework itself holds: an instruction, a layer, or a whole circuit.
Native = Any
Kind = Literal["gate", "idle", "barrier", "noise"]


class NoInverse(ValueError):
    """A gate of the circuit cannot be undone."""


class Op(NamedTuple):
    """One instruction of the user's framework, on qubits numbered from 0.

    Attributes:
        native: The framework's own object.
        qubits: The qubits that it acts on, in its own order.
        kind: Whether it is a gate, a wait, a barrier or a noise channel.
        dressing: Whether it is a one-qubit gate that only serves to invert its
            neighbour. Such a gate does not count towards the noise scale.
        inverted: Whether a twirling ``Template`` must put Paulis around it
            that turn it into its own inverse.
    """

    native: Native
    qubits: tuple[int, ...]
    kind: Kind = "gate"
    dressing: bool = False
    inverted: bool = False


Layers = list[list[Op]]
ScaleNoise = Callable[..., Native]
_Found = TypeVar("_Found")

# What is worked out from a gate's matrix is kept for this many gates.
CACHED_GATES = 1024
# Two gates are the same if their matrices differ by less than this.
MATRIX_TOLERANCE = 10 * SINGLE_PRECISION
_GENERIC_RANGE = 0.13, 0.87  # well clear of 0 and 1

NOT_UNITARY = (
    "pZNE needs a circuit that prepares a pure state and can be folded, but"
    " this one has {}. Remove it; only final measurements are allowed."
)


@dataclass(frozen=True)
class Frame:
    """The qubits and the measurements of a finished circuit.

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
        # For ``folding.py``: whether a function folds each ``folding_key``.
        self.is_folded: dict[ScaleNoise, dict[Hashable, bool]] = {}
        self._inverses: dict[int, tuple[Op, list[Op]]] = {}
        self._adopted: dict[Hashable, list[Op]] = {}

    @property
    def active(self) -> set[int]:
        """The qubits that some gate acts on."""
        return {q for op in gates(self.layers) for q in op.qubits}

    def adopt(self, gate: cirq.Gate, qubits: tuple[int, ...]) -> list[Op]:
        """Writes a Cirq gate in the circuit's own framework and gate set."""
        key = (gate, qubits)
        if (ops := self._adopted.get(key)) is None:
            ops = self._adopted[key] = self._translate(gate, qubits)
        return ops

    @abstractmethod
    def _translate(self, gate: cirq.Gate, qubits: tuple[int, ...]) -> list[Op]:
        """Does the work of ``adopt``, which caches it."""

    def inverse(self, op: Op) -> list[Op]:
        """Returns what a fold runs to undo ``op``, in time order.

        It keeps the tags or the label. A wait or a barrier is its own inverse.
        """
        if op.kind != "gate":
            return [op]
        if id(op) not in self._inverses:
            # Holding `op` keeps its id unique.
            self._inverses[id(op)] = op, self._invert(op)
        return self._inverses[id(op)][1]

    @abstractmethod
    def _invert(self, op: Op) -> list[Op]:
        """Does the work of ``inverse`` for a gate, or raises ``NoInverse``."""

    @abstractmethod
    def folding_key(self, op: Op) -> Hashable:
        """Returns a key shared by gates that Mitiq's folding treats alike."""

    @abstractmethod
    def scale(
        self, layers: Layers, scale_noise: ScaleNoise, factor: float
    ) -> Layers:
        """Applies a noise-scaling function to layers, at one scale factor."""

    @abstractmethod
    def unitaries(self, op: Op) -> list[Matrix]:
        """Returns a gate's matrices, with its first qubit most significant.

        Returns:
            One matrix for a fixed gate, and none for a gate that has no
            matrix. A gate with free parameters gives two, at generic values of
            them.
        """

    @abstractmethod
    def name(self, op: Op) -> str:
        """Returns what the user calls the gate, for messages."""

    @abstractmethod
    def add_replica(self, count: int) -> dict[int, int]:
        """Adds qubits for a copy of the circuit and for ``count`` ancillas.

        Returns:
            The copy of each qubit. The keys −1, −2, ... give the ancillas.
        """

    @abstractmethod
    def move(self, op: Op, qubits: tuple[int, ...]) -> Op:
        """Returns the same instruction on other qubits."""

    @abstractmethod
    def step(self, ops: Iterable[Op], protect: bool = False) -> Native:
        """Writes one layer in the framework's own form.

        Args:
            ops: The instructions, in time order.
            protect: Whether to keep a compiler from merging or cancelling
                them, where the framework has a way to say so.
        """

    @abstractmethod
    def merge(self, steps: Sequence[Native]) -> Native:
        """Joins steps on separate qubits into one."""

    @abstractmethod
    def assemble(self, steps: Sequence[Native], frame: Frame) -> Native:
        """Joins steps in time order into a circuit for the user's executor."""

    @abstractmethod
    def bind(self, circuit: Native, values: Native) -> Native:
        """Returns an assembled circuit with its free parameters set."""


def gates(layers: Layers) -> Iterable[Op]:
    """Yields the gates in time order, without waits, barriers or noise."""
    return (op for layer in layers for op in layer if op.kind == "gate")


def side_by_side(sequences: Iterable[list[Op]]) -> Layers:
    """Arranges sequences on separate qubits as at least one layer."""
    columns = zip_longest(*sequences)
    return [list(filter(None, column)) for column in columns] or [[]]


def rewritten(
    layers: Iterable[Iterable[Native]], rewrite: Callable[[Native], list[Op]]
) -> Layers:
    """Replaces each instruction by a sequence, keeping the layers aligned."""
    return [new for old in layers for new in side_by_side(map(rewrite, old))]


def undoes(inverses: Sequence[Matrix], matrices: Sequence[Matrix]) -> bool:
    """Tells whether each of ``inverses`` undoes its matrix, up to a phase."""
    # Cirq's `allclose_up_to_global_phase` is too slow to ask of every gate.
    return len(inverses) == len(matrices) and all(
        abs(u - u[0, 0] * np.eye(len(u))).max() <= MATRIX_TOLERANCE
        for u in map(np.matmul, inverses, matrices)
    )


def cached_by_matrix(
    function: Callable[[Matrix], _Found],
) -> Callable[[Matrix], _Found]:
    """Caches a function of a gate's matrix, since circuits repeat gates."""

    @lru_cache(maxsize=CACHED_GATES)
    def of_bytes(data: bytes) -> _Found:
        flat = np.frombuffer(data, complex)
        return function(flat.reshape(isqrt(len(flat)), -1))

    return lambda matrix: of_bytes(np.asarray(matrix, complex).tobytes())


def check_scaled(
    scaled: object, kind: type, fits: Callable[[Native], bool]
) -> None:
    """Refuses what a user's ``scale_noise`` returned, unless it can be run.

    Args:
        scaled: What the function returned.
        kind: The framework's class of circuits.
        fits: Tells whether a circuit keeps to the original qubits.
    """
    if not isinstance(scaled, kind):
        raise TypeError(
            "`scale_noise` must return a circuit, not"
            f" {type(scaled).__name__}."
        )
    if not fits(scaled):
        raise ValueError(
            "`scale_noise` must keep the circuit on its own qubits. Add any"
            " others, or route the circuit, before the call."
        )


def generic_values(count: int) -> Array:
    """Returns 2 × ``count`` angles at which no gate has a chance symmetry."""
    return np.random.default_rng(0).uniform(*_GENERIC_RANGE, (2, count))


def unwrap(function: ScaleNoise) -> ScaleNoise:
    """Returns the function behind any ``functools.partial``."""
    while isinstance(function, partial):
        function = function.func
    return function


def is_mitiq_folding(scale_noise: ScaleNoise) -> bool:
    """Tells whether Mitiq wrote the function, and it never opens a gate."""
    module = getattr(unwrap(scale_noise), "__module__", None) or ""
    is_mitiqs = module.startswith("mitiq.zne.scaling")
    return is_mitiqs and not module.endswith("parameter")
