# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Records an experiment as plain data: all that it takes to read its results.

The planner extends the record round by round, and journals store it. Its
field names are stored keys, and so must stay.
"""

import re
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, fields, replace

import cirq

from ..data.common import Record, frozen
from ..data.indexing import Indexing
from ..data.paulis import PauliSum, PauliSums, Term
from ..data.tasks import Block, Cone, Paths, Routing, Task
from ..purity.base import AnyEstimator, Estimator, Gates, PrepareAndMeasure

# The chances of reading 0 and 1 correctly, by qubit.
Fidelities = dict[int, tuple[float, float]]

# Z leaves 0 alone. It is there because an executor may give its noise only to
# qubits that carry a gate, and unlike the identity it is in every gate set.
PREPARE_BIT = {"0": cirq.Z, "1": cirq.X}
# Only for files of formats 1 and 2, which name the gates of `replaced` in a
# note.
_OLD_NOTE = re.compile("No Paulis turn (.*) into their own inverses")


class UnknownEstimator(LookupError):
    """A stored experiment names an estimator that has not been imported."""


@dataclass(frozen=True)
class Experiment:
    """The tasks so far. An adaptive run extends it, round by round.

    Attributes:
        estimator: How the noise is measured.
        observable: The terms to measure; none if the executor has its own.
        indexing: How the user's framework numbers the qubits.
        scale_factors: The nominal scales, which ``Task.scale`` indexes.
        blocks: The subcircuits that run, which ``Task.block`` indexes.
        cones: The light cones in those, each of which has one purity.
        capacity: The maximum qubits of a block; ``None`` if nothing is cut.
        fidelities: The readout fidelities, if the user gave them.
        untwirled, partly_twirled: The gates that get no twirl, or only some.
        notes: What the diagnostics should tell the user.
        tasks: The circuits of all rounds so far, in running order.
        final: Whether no round follows these tasks.
        probes, probe_shots: Calls that only told what the executor returns.
        warnings: What may be wrong in how the executor's results were read.
        routing: How far the readout calibration can be trusted.
        replaced, dressed: The gates that an echo undoes by other gates, and
            those that it undoes by themselves between Paulis.
        is_twirled: Whether the values come from twirled circuits.
    """

    estimator: AnyEstimator
    observable: PauliSum
    indexing: Indexing
    scale_factors: tuple[float, ...]
    blocks: tuple[Block, ...]
    cones: tuple[Cone, ...]
    capacity: int | None
    fidelities: Fidelities | None
    untwirled: tuple[str, ...]
    partly_twirled: tuple[str, ...]
    notes: tuple[str, ...]
    tasks: tuple[Task, ...] = ()
    final: bool = False
    probes: int = 0
    probe_shots: int = 0
    warnings: tuple[str, ...] = ()
    routing: Routing = Routing.NEVER
    replaced: tuple[str, ...] = ()
    dressed: tuple[str, ...] = ()
    is_twirled: bool = False

    @property
    def unseen_inverses(self) -> tuple[str, ...]:
        """Names the gates whose inverses' cost is hidden from the echo.

        An echo that undoes a gate by the same inverse as a fold holds the two
        in equal numbers at every scale. Its noise then grows just as ZNE
        assumes, whatever the inverse costs.
        """
        if not self.estimator.echoes:
            return ()
        # A float's echo may do without the Paulis, where those are noisy.
        is_dressed = getattr(self.estimator, "same_gates", True)
        return self.replaced + (() if is_dressed else self.dressed)

    @property
    def shots(self) -> int:
        """The number of shots that have been asked for."""
        return self.probe_shots + sum(task.shots or 0 for task in self.tasks)

    @property
    def circuits(self) -> int:
        """The number of circuits that the executor is given."""
        return self.probes + len(self.tasks)

    @property
    def cone_widths(self) -> tuple[int, ...]:
        """The qubits of each light cone, or of the whole circuit."""
        return tuple(
            width
            for cone in self.cones
            for width in cone.widths or (len(cone.qubits),)
        )

    def cones_of(self, block: int) -> list[Cone]:
        """Lists the light cones that one block runs."""
        return [cone for cone in self.cones if cone.block == block]

    def extend(self, tasks: list[Task], final: bool) -> "Experiment":
        """Adds a round, and says whether it is the last."""
        return replace(self, tasks=(*self.tasks, *tasks), final=final)

    def with_warnings(self, raised: Iterable[str]) -> "Experiment":
        """Adds warnings that were raised to those that the result holds."""
        # The order is kept, and a text that was just raised replaces its copy.
        warnings = {text: text for text in (*self.warnings, *raised)}
        return replace(self, warnings=tuple(warnings.values()))

    def set_aside(self, unwanted: Callable[[Task], bool]) -> "Experiment":
        """Leaves the results of some tasks out of the estimate."""
        tasks = (
            t._replace(used=False) if unwanted(t) else t for t in self.tasks
        )
        return replace(self, tasks=tuple(tasks))

    def prepare_and_measure(self, task: Task) -> PrepareAndMeasure:
        """Gives the gates that a task adds, and the qubits that it reads."""
        width = len(self.blocks[task.block].qubits)
        if task.role not in ("readout", "order"):
            return self.estimator.prepare_and_measure(task, width)
        bits = range(len(task.setting))
        flips: Gates = [[(PREPARE_BIT[task.setting[i]], (i,)) for i in bits]]
        measured = bits if self.estimator.adds_measurements else ()
        return PrepareAndMeasure(
            flips, measured, copies=2 if len(bits) > width else 1
        )

    def to_json(self) -> Record:
        """Returns the experiment as a journal stores it."""
        record = {f.name: getattr(self, f.name) for f in fields(self)}
        return record | {
            "estimator": self.estimator.to_json(),
            "observable": asdict(self.observable),
            "indexing": asdict(self.indexing),
            "fidelities": self.fidelities and list(self.fidelities.items()),
        }

    @classmethod
    def from_json(cls, record: Record) -> "Experiment":
        """Reads a stored experiment, with defaults for what it lacks."""
        options, values = dict(record["estimator"]), frozen(record)
        name, fidelities = options.pop("name"), values["fidelities"]
        if name not in Estimator.known:
            raise UnknownEstimator(name)
        values |= {
            "estimator": Estimator.known[name](**options),
            "observable": _observable(**values["observable"]),
            "indexing": Indexing(**values["indexing"]),
            "blocks": tuple(Block(*block) for block in values["blocks"]),
            "cones": tuple(_cone(Cone(*cone)) for cone in values["cones"]),
            "tasks": tuple(Task(*task) for task in values["tasks"]),
            "fidelities": fidelities and dict(fidelities),
            "routing": Routing(values.get("routing", Routing.NEVER)),
        }
        return _upgraded(cls(**values))


def _upgraded(experiment: Experiment) -> Experiment:
    """Turns the note of a file of format 1 or 2 into the field for it."""
    for note in experiment.notes:
        if old := _OLD_NOTE.match(note):
            notes = tuple(n for n in experiment.notes if n != note)
            names = tuple(old[1].split(" and "))
            return replace(experiment, notes=notes, replaced=names)
    return experiment


def _observable(
    terms: tuple[Term, ...],
    coefficients: tuple[float, ...],
    constant: float,
    members: tuple[Record, ...] = (),
) -> PauliSum:
    """Restores an observable, or a list of them, from its stored fields."""
    if not members:
        return PauliSum(terms, coefficients, constant)
    listed = tuple(PauliSum(**member) for member in members)
    return PauliSums(terms, coefficients, constant, listed)


def _cone(stored: Cone) -> Cone:
    return stored._replace(paths=stored.paths and Paths(*stored.paths))
