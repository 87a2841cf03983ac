# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Defines what a way to measure the noise must provide.

An *estimator* lists its circuits as tasks, says which gates each task adds to
the scaled circuit, and turns the results into values and purities. The planner
asks it for the tasks, and ``execution`` hands it their results.

A new estimator on counts is one module in this folder, with a frozen dataclass
that has a ``name`` of its own. If it measures the state in several settings,
subclass ``settings.SettingsEstimator`` and write ``count``, ``draw`` and
``estimate``, as ``tomography.py`` does. Otherwise subclass ``CountsEstimator``
and write ``tasks`` and ``estimate``. Start ``estimate`` with a
``values.EstimatesBuilder``, which finds the values. For density matrices,
subclass ``exact.MatrixEstimator``.

An instance then works as ``purity=``, and its journals can be read wherever
its module has been imported. Other files change only for these:

- To export it: ``__init__.py`` in this folder.
- To let ``purity=`` take its name: ``_ESTIMATORS`` and ``PurityChoice`` in
  ``planning/arguments.py``.
- To let "auto" pick it, or to run a ``numbers.NumberEstimator`` at all:
  ``planning/choosing.py``.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, ClassVar, Generic, Literal, NamedTuple, TypeVar

import cirq
import numpy as np

from ..data.common import Array, Bits, Integers, Matrix, Record
from ..data.estimates import Estimates
from ..data.paulis import PauliSum, Term
from ..data.tasks import Cone, Task, WeightedTask
from .readout import Readout
from .shots import ShotTable

# Layers of gates, each with the positions that it acts on.
Gates = list[list[tuple[cirq.Gate, tuple[int, ...]]]]
KindName = Literal["counts", "matrix", "float", "pair"]
_Runs = TypeVar("_Runs")

# The gate that lets a measurement of Z read another Pauli.
TO_Z: dict[str, cirq.Gate] = {"X": cirq.H, "Y": cirq.X**0.5}
# The lowest scale's fraction of the shots stays within these bounds.
_LOWEST_SCALE_FRACTION = (0.45, 0.65)


@dataclass(frozen=True)
class ShotFractions:
    """How to divide the shots of a round. The defaults suit a typical device.

    Attributes:
        value, purity, readout, reference: The relative shots of the circuits
            with each role. They need not add up to 1.
        decay: The terms' decay rate for each unit of scale, which decides the
            split between the scales. ``None`` splits evenly, as Mitiq does.
        value_circuits: The number of value circuits for each purity circuit,
            where all circuits must have equal shots.
        lowest: The lowest scale's fraction, if ``decay`` is not to decide it.
    """

    value: float = 0.40
    purity: float = 0.52
    readout: float = 0.08
    reference: float = 0.15
    decay: float | None = 0.15
    value_circuits: float = 0.35
    lowest: float | None = None

    @property
    def total(self) -> float:
        """The sum of the four roles' fractions."""
        return self.value + self.purity + self.readout + self.reference


@dataclass(frozen=True)
class RoundBudget:
    """What an estimator needs to know to plan one block of one round.

    A *block* is the whole circuit, or some light cones that run side by side.

    Attributes:
        block: The index of the block.
        width: The number of qubits measured in its widest light cone.
        places: The numbers of all its qubits, the measured ones first.
        bases: The letters of each group of its terms on the measured qubits,
            the heaviest group first. "." marks a qubit that is left free.
        scales: The noise scales that folding obtained.
        fractions: How to divide the shots.
        size: How rich a plan to make, from 0, the least that works, to 1.
        circuits: How many circuits to aim for in this block and round, those
            of the values and the calibration included.
        max_circuits: How many it may have at most, under the user's cap.
            Both numbers are before ``num_to_average``.
        is_tight: Whether that cap leaves no circuits for extras.
        circuits_before: How many circuits the earlier rounds had.
        shots: The shots of this block and round, if the user gave a total.
        min_shots: The fewest shots that the device gives a circuit.
        has_shots: Whether the user gave a total or a list of shots.
        equal_shots: Whether all circuits get the same shots, so that only
            their number can set the fractions.
        repeats: The user's ``num_to_average``.
        is_twirled: Whether some gate is twirled.
        random_folds: For each scale, whether the folds are drawn at random.
        has_terms: Whether there is an observable, and not only a purity.
        on_every_cone: Turns a setting of the widest cone into the block's.
        coupling_tree: Gives the adjacency matrix of a tree of two-qubit gates
            that joins the qubits, or ``None`` if the device may have none.
        rng: Draws the settings of this round.
        input_rng: Draws an echo's input states, alike in every round.
    """

    block: int
    width: int
    places: tuple[int, ...]
    bases: list[str]
    scales: tuple[float, ...]
    fractions: ShotFractions
    size: float
    circuits: int
    max_circuits: int
    is_tight: bool
    circuits_before: int
    shots: float | None
    min_shots: int
    has_shots: bool
    equal_shots: bool
    repeats: int
    is_twirled: bool
    random_folds: tuple[bool, ...]
    has_terms: bool
    on_every_cone: Callable[[str], str]
    coupling_tree: Callable[[], Array | None]
    rng: np.random.Generator
    input_rng: np.random.Generator

    @property
    def is_random(self) -> bool:
        """Whether instances of a circuit differ, by their twirls or folds."""
        return self.is_twirled or any(self.random_folds)

    @property
    def by_scale(self) -> Array:
        """The fractions of the shots that best fix an exponential's start."""
        x, decay = np.array(self.scales), self.fractions.decay
        if decay is None or np.ptp(x) == 0:
            return np.full(len(x), 1 / len(x))
        # A higher scale gives a longer lever, but less signal and more model
        # error.
        lever = (x - x.min()) * np.exp(-2 * decay * x)
        others = lever**2 / (lever**2).sum()
        high = others @ x
        odds = high / x.min() * np.exp(-decay * (high - x.min()))
        lowest = np.clip(odds / (1 + odds), *_LOWEST_SCALE_FRACTION)
        lowest = self.fractions.lowest or lowest
        first = np.where(x == x.min(), 1.0, 0.0)
        return np.asarray(lowest * first / first.sum() + (1 - lowest) * others)

    def instances(self, total: float, minimum: int = 2) -> list[int]:
        """Splits a number of circuits between the scales.

        Args:
            total: The circuits at all scales, before ``num_to_average``.
            minimum: That at each scale. The default is two, since a
                purity is a product of different instances.
        """
        counts = np.maximum(minimum, np.round(total * self.by_scale))
        return [int(count) * self.repeats for count in counts]


def equal_weights(
    tasks: Sequence[Task], total: float = 1
) -> list[WeightedTask]:
    """Divides a fraction of the shots equally between some tasks."""
    return [(task, total / len(tasks)) for task in tasks]


@dataclass(frozen=True)
class PrepareAndMeasure:
    """The state preparation and measurement that a task adds to the circuit.

    With n measured qubits, positions 0 to n − 1 are those, the next n their
    replica's, and 2n is an ancilla. With no replica, the unread qubits follow.

    Attributes:
        gates: The gates that follow the scaled circuit.
        measured: The positions to measure. ``None`` keeps the user's own
            measurements.
        copies: How many copies of the circuit run side by side.
        twirl: Whether the added gates are twirled too.
        start: The gates that come before the circuit.
        short_echoes: How often the circuit's last layers are undone and done
            again.
        witness: The positions whose gates run first, as ``circuits.witness``
            describes.
        twirl_circuit: False runs the circuit with no twirl.
        same_gates: False lets an echo run plain inverses of the gates, in
            place of the gates themselves between Paulis.
        twin: The ``Twin.gates`` to run in place of the circuit's, if any.
        instance: Tasks with one number here get the same folds and twirls.
        paulis_twice: Whether each Pauli of the twirl runs twice, and cancels.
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
    twin: str | None = None
    instance: int | None = None
    paulis_twice: bool = False


@dataclass(frozen=True)
class Estimator(ABC, Generic[_Runs]):
    """A way to measure the noise: its circuits, and the estimate from them.

    Journals save its name and its fields, so those must be JSON values.

    Attributes:
        name: The name that journals store. Each subclass sets its own.
        label: The name that the user is told. By default it is the same.
        reads: The kind of result that it works from.
        max_qubits: The widest state that it can measure.
        adds_measurements: Whether its circuits end in our own measurements.
        can_twirl: Whether it can average over twirled instances.
        measures_state: Whether it needs every qubit of the state read.
            Otherwise only the terms' own qubits are.
        echoes: Whether it runs the circuit's inverse, for the purity of the
            observable.
        has_twins: Whether it runs Clifford twins of the circuit, for the same.
        fractions: How to divide the shots, between the roles and the scales.
        known: Every estimator, by its name. Defining a subclass adds it.
    """

    name: ClassVar[str]
    label: ClassVar[str]
    reads: ClassVar[KindName]
    max_qubits: ClassVar[float] = float("inf")
    adds_measurements: ClassVar[bool] = False
    can_twirl: ClassVar[bool] = True
    measures_state: ClassVar[bool] = True
    echoes: ClassVar[bool] = False
    has_twins: ClassVar[bool] = False
    fractions: ClassVar[ShotFractions] = ShotFractions()
    known: ClassVar[dict[str, type["AnyEstimator"]]] = {}

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "name" in vars(cls):
            Estimator.known[cls.name] = cls
            cls.label = vars(cls).get("label", cls.name)

    @property
    def follows_terms(self) -> bool:
        """Whether it measures the noise on the terms, and not on the state."""
        return self.echoes or self.has_twins

    def to_json(self) -> Record:
        """Returns the estimator as a journal stores it."""
        return {"name": self.name, **asdict(self)}

    def for_matrices(self) -> "AnyEstimator | None":
        """Returns the same method for density matrices, if there is one."""
        return None

    def positions(self, width: int) -> int:
        """Counts the qubits that its circuits use, for a state's width."""
        return width

    def tasks(self, budget: RoundBudget) -> list[WeightedTask]:
        """Lists its own circuits, each with its relative shots."""
        return []

    @abstractmethod
    def prepare_and_measure(self, task: Task, width: int) -> PrepareAndMeasure:
        """Gives the gates that a task adds, with ``width`` measured qubits."""

    @abstractmethod
    def estimate(
        self, runs: _Runs, terms: Sequence[Term], width: int
    ) -> Estimates:
        """Estimates the values and the purities at every scale.

        Args:
            runs: The results of one light cone.
            terms: The terms whose values are wanted, on the cone's qubits.
            width: The number of the cone's measured qubits.

        Returns:
            The values, as terms × scales, and the purities, with their errors.
        """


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
    """The outcomes of one echo or twin.

    Attributes:
        task: The circuit.
        bits: The distinct outcomes, as outcomes × measured qubits. A qubit
            that this circuit did not read has zeros.
        counts: How often each outcome came.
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
        echoes: Its echoes or twins, which are not in the tables.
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
        """The number of scales."""
        return len(self.cone.scales)


@dataclass(frozen=True)
class CountsEstimator(Estimator[Counted]):
    """An estimator that works from bitstrings.

    To its ``tasks``, ``planning/counts.py`` adds the circuits for the values
    and the readout calibration.

    Attributes:
        free_letters: The bases that a value circuit draws from, for a qubit
            that its terms leave free.
    """

    reads = "counts"
    adds_measurements = True
    free_letters: ClassVar[str] = "Z"

    def prepare_and_measure(self, task: Task, width: int) -> PrepareAndMeasure:
        """Measures each qubit in the basis that the task's setting names."""
        layer = [
            (TO_Z[letter], (qubit,))
            for qubit, letter in enumerate(task.setting)
            if letter in TO_Z
        ]
        return PrepareAndMeasure([list(layer)], range(width))
