# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Defines what a way to measure the noise must provide.

Each estimator in this folder subclasses a class from here. The planner asks it
for its circuits, and ``execution`` hands it their results.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from math import ceil
from typing import Any, ClassVar, Generic, Literal, NamedTuple, TypeVar

import cirq
import numpy as np

from ..data.common import Array, Bits, Integers, Matrix, Record
from ..data.estimates import Estimates
from ..data.paulis import PauliSum, Term
from ..data.tasks import Cone, Task, WeightedTask
from .readout import Readout
from .shots import ShotTable

TYPICAL_DECAY = 0.15  # of a term, for each unit of scale
# The lowest scale's part of the shots stays within these, whatever the decay.
_LOWEST_SHARE = (0.45, 0.65)

# Layers of gates, each with the positions that it acts on.
Gates = list[list[tuple[cirq.Gate, tuple[int, ...]]]]
# Each task of an executor that returns a float, with its result.
FloatRuns = Sequence[tuple[Task, float]]
KindName = Literal["counts", "matrix", "float", "pair"]

TO_Z: dict[str, cirq.Gate] = {"X": cirq.H, "Y": cirq.X**0.5}

_Runs = TypeVar("_Runs")

# The richest plan has this many purity circuits, which averages twirls well,
# and three times as many if the purity is all that is asked for.
_CIRCUITS, _PURITY_ALONE = 216, 3
# The most settings, with a total of shots and without. Without, each circuit
# costs the executor's own count.
_MOST_SETTINGS, _MOST_UNBUDGETED = 324, 162
# A setting needs enough shots for pairs of them to agree: this many, and more
# by this factor for each qubit.
_LEAST_SHOTS, _SHOTS_GROWTH = 50, 1.5
# Past this many settings, a plan cannot afford extra instances of each.
_MANY_SETTINGS = 81
_LEAST_SCALE_SHARE = 0.15
_OTHER_CIRCUITS = 12  # the least that the values and the calibration need
# Reference circuits: in the smallest plan, in the richest, and for each purity
# circuit where all have equal shots.
_LEAST_REFERENCES, _MOST_REFERENCES, _REFERENCES_EACH = 2, 16, 0.1


@dataclass(frozen=True)
class ShotFractions:
    """Relative shots. The defaults suit a typical circuit and device.

    Attributes:
        value, purity, readout, reference: By the role of a circuit.
        decay: How fast terms decay, which decides the split between scales.
        spreads: The standard deviation of one shot of each term, if known.
        bases: The relative shots of each basis of tomography, if known.
        value_circuits: Value circuits for each purity circuit, where all must
            have equal shots.
    """

    value: float = 0.40
    purity: float = 0.52
    readout: float = 0.08
    reference: float = 0.15
    decay: float | None = TYPICAL_DECAY
    spreads: Array | None = None
    bases: Array | None = None
    value_circuits: float = 0.35

    @property
    def total(self) -> float:
        """The sum of the roles' shares."""
        return self.value + self.purity + self.readout + self.reference

    def by_scale(self, scales: Sequence[float]) -> Array:
        """Each scale's part of the shots.

        With no ``decay`` they are even, as in Mitiq. Otherwise they are those
        that best fix the intercept of an exponential.
        """
        x = np.array(scales)
        if self.decay is None or np.ptp(x) == 0:
            return np.full(len(x), 1 / len(x))
        # A higher scale gives a longer lever, but less signal and more model
        # error.
        lever = (x - x.min()) * np.exp(-2 * self.decay * x)
        others = lever**2 / (lever**2).sum()
        high = others @ x
        odds = high / x.min() * np.exp(-self.decay * (high - x.min()))
        lowest = np.clip(odds / (1 + odds), *_LOWEST_SHARE)
        first = np.where(x == x.min(), 1.0, 0.0)
        return np.asarray(lowest * first / first.sum() + (1 - lowest) * others)


@dataclass(frozen=True)
class RoundBudget:
    """One block of one round, as an estimator needs to know it.

    Attributes:
        block: Its index.
        width: The qubits measured in its widest light cone.
        places: The numbers of all its qubits, the measured ones first.
        bases: Those of its groups of terms, the heaviest first. "." marks a
            qubit that a group leaves free.
        scales: The scales obtained.
        by_scale: Each one's part of the shots.
        fractions: Each role's part of the shots.
        size: How rich a plan to make, from 0, the least that works, to 1.
        circuits: How many the round may have in this block, values and
            calibration included.
        circuits_before: How many earlier rounds had.
        shots: Those of the round for this block, if there is a total.
        min_shots: The fewest that the device gives a circuit.
        equal_shots: Whether all circuits get the same shots, so that only
            their number can set the shares.
        repeats: The user's ``num_to_average``.
        is_random: Whether instances of a circuit differ.
        has_terms: Whether there is an observable, or only the purity is asked.
        on_every_cone: Turns a setting of the widest cone into the block's.
        rng: Draws the settings.
        repeatable_rng: Makes a generator that is the same in every round.
    """

    block: int
    width: int
    places: tuple[int, ...]
    bases: list[str]
    scales: tuple[float, ...]
    by_scale: Array
    fractions: ShotFractions
    size: float
    circuits: int
    circuits_before: int
    shots: float | None
    min_shots: int
    equal_shots: bool
    repeats: int
    is_random: bool
    has_terms: bool
    on_every_cone: Callable[[str], str]
    rng: np.random.Generator
    repeatable_rng: Callable[[], np.random.Generator]

    def instances(self, total: float, least: int = 2) -> list[int]:
        """Splits circuits between the scales.

        Each gets two by default, since a purity pairs different instances.
        """
        counts = np.maximum(least, np.round(total * self.by_scale))
        return [int(count) * self.repeats for count in counts]


@dataclass(frozen=True)
class PrepareAndMeasure:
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
    def prepare_and_measure(self, task: Task, width: int) -> PrepareAndMeasure:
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
        fractions: How to split the shots when no pilot has run.
        pilot_share: The part of the shots for a pilot round; 0 for none.
        pilot_fractions: How the pilot splits those.
        most_circuits: The limit on its whole plan, for one group of commuting
            terms.
        free_letters: The bases that a value circuit draws from, for a qubit
            that its terms leave free.
    """

    reads = "counts"
    adds_measurements = True
    fractions: ClassVar[ShotFractions] = ShotFractions()
    pilot_share: ClassVar[float] = 0.04
    pilot_fractions: ClassVar[ShotFractions] = ShotFractions(decay=None)
    most_circuits: ClassVar[int | None] = None
    free_letters: ClassVar[str] = "Z"

    @abstractmethod
    def tasks(self, budget: RoundBudget) -> list[WeightedTask]:
        """Its own circuits. The planner adds the values and the readout."""

    def pilot_tasks(self, budget: RoundBudget) -> list[WeightedTask]:
        """Its own circuits in the pilot round."""
        return []

    def prepare_and_measure(self, task: Task, width: int) -> PrepareAndMeasure:
        layer = [
            (TO_Z[letter], (qubit,))
            for qubit, letter in enumerate(task.setting)
            if letter in TO_Z
        ]
        return PrepareAndMeasure([list(layer)], range(width))


@dataclass(frozen=True)
class SettingsEstimator(CountsEstimator):
    """Runs each of its settings at least twice at every scale.

    Attributes:
        repeats_settings: Whether more instances of a setting are worth their
            circuits. If not, each gets two, and more settings are drawn.
    """

    repeats_settings: ClassVar[bool] = True

    @abstractmethod
    def count(self, width: int, most: float) -> int:
        """How many settings it would use, given room for ``most``."""

    @abstractmethod
    def draw(
        self, width: int, count: int, rng: np.random.Generator
    ) -> list[str]:
        """That many settings."""

    def references(self) -> tuple[str, ...]:
        """The settings of the empty circuit that calibrate its own gates."""
        return ()

    def tasks(self, budget: RoundBudget) -> list[WeightedTask]:
        purity = self._purity_tasks(budget)
        wanted = _LEAST_REFERENCES + budget.size * (
            _MOST_REFERENCES - _LEAST_REFERENCES
        )
        if budget.equal_shots and budget.size:
            wanted = max(
                wanted, _REFERENCES_EACH * len(purity) / budget.repeats
            )
        references = [
            Task("reference", setting, block=budget.block)
            for setting in self.references()
        ] * ceil(wanted)
        share = budget.fractions.reference
        return purity + [(t, share / len(references)) for t in references]

    def _purity_tasks(self, budget: RoundBudget) -> list[WeightedTask]:
        count = self.count(budget.width, _affordable_settings(budget))
        instances = self._instances(budget, count)
        by_scale = np.array(instances) / sum(instances)
        if count > _MANY_SETTINGS and not budget.equal_shots:
            by_scale = budget.by_scale.clip(_LEAST_SCALE_SHARE)
            by_scale /= by_scale.sum()
        by_setting = budget.fractions.bases
        if by_setting is None:
            by_setting = np.ones(count)
        by_setting = budget.fractions.purity * by_setting / by_setting.sum()
        settings = self.draw(budget.width, count, budget.rng)
        return [
            (
                Task("purity", setting, scale, draw, budget.block),
                by_setting[draw] * by_scale[scale] / repeats,
            )
            for draw, setting in enumerate(map(budget.on_every_cone, settings))
            for scale, repeats in enumerate(instances)
            for _ in range(repeats)
        ]

    def _instances(self, budget: RoundBudget, count: int) -> list[int]:
        """How often each of ``count`` settings runs at each scale."""
        if not self.repeats_settings:
            return budget.instances(0)
        wanted = (
            budget.size * _CIRCUITS / max(count, 2) if budget.is_random else 0
        )
        if not budget.has_terms:
            wanted *= _PURITY_ALONE
        if (
            budget.size == 1
            and count <= _MANY_SETTINGS
            and not budget.equal_shots
        ):
            # Extra instances of the lowest scale keep the shots of all
            # circuits equal, so that a batch can mix the scales.
            wanted = max(wanted, 2 * len(budget.scales) + 2)
        # Fewer, if that keeps the plan within its circuits.
        most = (budget.circuits - _OTHER_CIRCUITS) * budget.repeats / count
        tried = [budget.instances(wanted - n) for n in range(ceil(wanted) + 1)]
        return next((some for some in tried if sum(some) <= most), tried[0])


def _affordable_settings(budget: RoundBudget) -> float:
    if not budget.shots:
        return _MOST_UNBUDGETED * budget.size
    each = max(_LEAST_SHOTS, 2 * _SHOTS_GROWTH**budget.width, budget.min_shots)
    circuits = 2 * len(budget.scales) * budget.repeats
    # The values get about half of the shots.
    return min(
        _MOST_SETTINGS * budget.size, budget.shots / 2 / each / circuits
    )
