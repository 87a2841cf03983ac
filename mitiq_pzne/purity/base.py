# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""What every purity estimator provides."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, ClassVar, Generic, Literal, NamedTuple, TypeVar

import cirq

from ..data.common import Bits, Integers, Matrix, Record
from ..data.estimates import Estimates
from ..data.paulis import PauliSum, Term
from ..data.tasks import Cone, Task, WeightedTask
from .readout import Readout
from .room import Room, Shares
from .shots import ShotTable

# Layers of gates, each with the positions that it acts on.
Gates = list[list[tuple[cirq.Gate, tuple[int, ...]]]]
# Each task of an executor that returns a float, with its result.
FloatRuns = Sequence[tuple[Task, float]]
KindName = Literal["counts", "matrix", "float", "pair"]

TO_Z: dict[str, cirq.Gate] = {"X": cirq.H, "Y": cirq.X**0.5}

_Runs = TypeVar("_Runs")


@dataclass(frozen=True)
class Recipe:
    """What a task adds to the scaled circuit.

    With n measured qubits, positions 0 to n − 1 are those, the next n their
    replica's, and 2n is an ancilla. With no replica, the unread qubits follow.

    Attributes:
        gates: What follows the circuit.
        measured: The positions to measure; ``None`` keeps the user's
            measurements.
        copies: How many copies of the circuit run.
        twirl: Whether the added gates are twirled too.
        start: What comes before the circuit.
        short_echoes: How often the circuit's last layers are undone and done
            again.
        witness: The positions whose gates run first, as ``circuits.witness``
            describes.
        twirl_circuit: False runs the circuit with no twirl.
        same_gates: False lets an echo run plain inverses of the gates.
    """

    gates: Gates
    measured: Sequence[int] | None
    copies: int = 1
    twirl: bool = False
    start: Gates = field(default_factory=list)
    short_echoes: int = 0
    witness: Sequence[int] = ()
    twirl_circuit: bool = True
    same_gates: bool = True


@dataclass(frozen=True)
class Estimator(ABC, Generic[_Runs]):
    """Says which circuits it needs, and what it makes of their results.

    Its fields are saved in journals, so they must be JSON values.

    Attributes:
        name: What journals know it by.
        label: What the user is told; by default its name.
        reads: The kind of result that it works from.
        max_qubits: The widest state that it can measure.
        adds_measurements: Whether its circuits end in our own measurements.
        can_twirl: Whether it can average over twirled instances.
        measures_state: Whether it needs every qubit of the state read.
            Otherwise only the terms' own are.
        echoes: Whether it runs the circuit's inverse, for the purity of the
            observable.
        known: Every estimator, by name.
    """

    name: ClassVar[str]
    label: ClassVar[str]
    reads: ClassVar[KindName]
    max_qubits: ClassVar[float] = float("inf")
    adds_measurements: ClassVar[bool] = False
    can_twirl: ClassVar[bool] = True
    measures_state: ClassVar[bool] = True
    echoes: ClassVar[bool] = False
    known: ClassVar[dict[str, type["AnyEstimator"]]] = {}

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "name" in vars(cls):
            Estimator.known[cls.name] = cls
            cls.label = vars(cls).get("label", cls.name)

    def to_json(self) -> Record:
        return {"name": self.name, **asdict(self)}

    def for_matrices(self) -> "AnyEstimator | None":
        """What does its work on density matrices, if anything does."""
        return None

    def positions(self, width: int) -> int:
        """How many qubits its circuits use."""
        return width

    @abstractmethod
    def recipe(self, task: Task, width: int) -> Recipe:
        """What one of its tasks adds, with ``width`` measured qubits."""

    @abstractmethod
    def estimate(
        self, runs: _Runs, terms: Sequence[Term], width: int
    ) -> Estimates:
        """The values of ``terms`` and the purities, from one cone's runs."""


# Only the kind of result that an estimator reads knows the type of its runs.
AnyEstimator = Estimator[Any]


class Matrices(NamedTuple):
    """The density matrices of one light cone.

    Attributes:
        states: Each task, with the state of the cone's qubits.
        cone: The cone.
        planned: Its terms of the observable, on its own qubits.
    """

    states: Sequence[tuple[Task, Matrix]]
    cone: Cone
    planned: PauliSum


class EchoShots(NamedTuple):
    """The outcomes of one echo, with a column for each measured qubit.

    A qubit that this circuit did not read has zeros.
    """

    task: Task
    bits: Bits
    counts: Integers


@dataclass(frozen=True)
class Counted:
    """The shots of one light cone.

    Attributes:
        tables: Its circuits, by the number of qubits that they measure.
        readout: The readout error to correct them for.
        cone: The cone.
        planned: Its terms of the observable, on its own qubits.
        echoes: Its echoes, which are not in the tables.
        allow_unmeasured: Whether a term that no basis gives is no error. It
            is then 0, with an error as large as its range.
    """

    tables: dict[int, ShotTable]
    readout: Readout
    cone: Cone
    planned: PauliSum = field(default_factory=PauliSum)
    echoes: Sequence[EchoShots] = ()
    allow_unmeasured: bool = False

    @property
    def scales(self) -> int:
        """How many scales there are."""
        return len(self.cone.scales)


@dataclass(frozen=True)
class CountsEstimator(Estimator[Counted]):
    """An estimator that works from bitstrings.

    Attributes:
        shares: How to split the shots when no pilot has run.
        pilot_share: The part of the shots for a pilot round; 0 for none.
        pilot_shares: How the pilot splits those.
        most_circuits: The limit on its whole plan, for one group of commuting
            terms.
        free_letters: The bases that a value circuit draws from, for a qubit
            that its terms leave free.
    """

    reads = "counts"
    adds_measurements = True
    shares: ClassVar[Shares] = Shares()
    pilot_share: ClassVar[float] = 0.04
    pilot_shares: ClassVar[Shares] = Shares(decay=None)
    most_circuits: ClassVar[int | None] = None
    free_letters: ClassVar[str] = "Z"

    @abstractmethod
    def tasks(self, room: Room) -> list[WeightedTask]:
        """Its own circuits. The planner adds the values and the readout."""

    def pilot_tasks(self, room: Room) -> list[WeightedTask]:
        """Its own circuits in the pilot round."""
        return []

    def recipe(self, task: Task, width: int) -> Recipe:
        layer = [
            (TO_Z[letter], (qubit,))
            for qubit, letter in enumerate(task.setting)
            if letter in TO_Z
        ]
        return Recipe([list(layer)], range(width))
