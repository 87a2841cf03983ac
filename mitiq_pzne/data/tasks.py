# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Describes the circuits of an experiment as plain data.

The estimators list tasks, the planner builds each task's circuit, and journals
store these records by position, so fields may only be added at the end.
"""

from collections.abc import Sequence
from enum import IntEnum
from itertools import cycle
from typing import Literal, NamedTuple

Role = Literal[
    "value",
    "purity",
    "echo",
    "twin",
    "readout",
    "reference",
    "order",
    "pilot",
    "linearity",
]
NO_SCALE = -1  # of a task that does not run the scaled circuit
# How often the witness runs each of its gates. An odd number, so that a gate
# which is its own inverse cannot cancel in pairs.
WITNESS_REPEATS = 9


class Task(NamedTuple):
    """One circuit of a plan.

    Attributes:
        role: What it is for. "value", "purity" and "echo" measure those,
            and a "twin" runs a Clifford twin of the circuit.
            "readout", "reference" and "order" calibrate the readout, an
            estimator's own gates and the bit order, and "linearity" tests an
            executor's float. Only journals of formats 1 and 2 have a "pilot",
            whose result is not used.
        setting: What is appended or prepared, in the estimator's own notation.
        scale: The index of its scale factor, or ``NO_SCALE``.
        draw: The index of its setting. Tasks with one index share a setting.
        block: The index of the ``Block`` that it runs.
        shots: How often it is run; ``None`` leaves that to the executor.
        inverse_scale: That of the inverse which an echo runs first.
        used: False if a later round found no use for its result.
    """

    role: Role
    setting: str = ""
    scale: int = NO_SCALE
    draw: int = 0
    block: int = 0
    shots: int | None = None
    inverse_scale: int = NO_SCALE
    used: bool = True


# A task, and its shots relative to those of the others.
WeightedTask = tuple[Task, float]


class Block(NamedTuple):
    """A subcircuit that is run: the whole circuit, or disjoint light cones.

    Attributes:
        qubits: Those that are measured.
        circuit_qubits: Those in its circuits, idle ones included.
        replica_qubits: Copies of ``qubits``, and an ancilla, where the
            estimator needs them.
        unread_qubits: Those that gates act on, but that are not measured.
    """

    qubits: tuple[int, ...]
    circuit_qubits: tuple[int, ...]
    replica_qubits: tuple[int, ...] = ()
    unread_qubits: tuple[int, ...] = ()

    @property
    def places(self) -> tuple[int, ...]:
        """The qubit at each position of a ``PrepareAndMeasure``."""
        return *self.qubits, *self.replica_qubits, *self.unread_qubits


class Paths(NamedTuple):
    """What the circuit alone says of the noise that reaches a typical term.

    Attributes:
        spread: The relative variance of the decay rates of its Pauli paths.
        gates: How many multi-qubit gates a path passes through.
        imbalance: How much more noise it would meet just after those gates
            than just before, as a share of the two together, if each qubit
            erred on its own.
    """

    spread: float
    gates: float
    imbalance: float


class Cone(NamedTuple):
    """A light cone, or the whole circuit: what has one purity.

    Attributes:
        block: The index of the block that runs it.
        qubits: Those of its qubits that are measured.
        terms: The indices of the observable's terms that it serves.
        scales: The scales that folding obtained on it.
        widths: Those of the light cones that it joins, if only their terms'
            qubits are measured.
        paths: What the circuit predicts of its echo, if it has one.
    """

    block: int
    qubits: tuple[int, ...]
    terms: tuple[int, ...]
    scales: tuple[float, ...]
    widths: tuple[int, ...] = ()
    paths: Paths | None = None


class Routing(IntEnum):
    """Whether an executor may move a circuit to other qubits."""

    NEVER = 0
    POSSIBLE = 1
    LIKELY = 2


def order_pattern(width: int) -> str:
    """Returns bits that differ from their reverse, to show the bit order."""
    return "1" * (width // 2) + "0" * (width - width // 2)


def scale_indices(
    wanted: Sequence[float], scales: Sequence[float]
) -> list[int]:
    """Finds each wanted scale in a list. Repeats are matched in turn."""
    places = {
        scale: cycle([i for i, other in enumerate(scales) if other == scale])
        for scale in scales
    }
    return [next(places[scale]) for scale in wanted]
