# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Defines how any kind of result is read, stored and turned into estimates.

``counts``, ``matrices`` and ``numbers`` subclass ``Results``, and ``kinds``
picks the subclass. The planner and the report then ask it for estimates.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from ..data.common import Record
from ..data.estimates import ConeData, Estimates, PurityRange
from ..data.paulis import PauliSum, Term, localize
from ..data.tasks import Cone, Task
from ..planning.experiment import Experiment
from ..purity.base import KindName

# How much better the test patterns must match in reverse for the qubits' order
# to be reversed. A reversed executor scores 1 or more, and noise about 0.
_REVERSED_SCORE = 0.2

_Result = TypeVar("_Result")


class Results(ABC, Generic[_Result]):
    """All the results of an experiment. Each kind of result has a subclass.

    The class methods handle one result at a time, as it arrives.

    Args:
        experiment: What was run.
        results: The result of each of its tasks, as ``read`` returned it.

    Attributes:
        name: What an estimator's ``reads`` calls this kind.
        description: What error messages call one result.
        annotation: A pattern for the return annotations that promise it.
        sees_terms: Whether each Pauli term is measured. Otherwise a result is
            the executor's own observable, its constant included.
        notes: What was found out about the executor on the way.
    """

    name: ClassVar[KindName]
    description: ClassVar[str]
    annotation: ClassVar[str]
    sees_terms: ClassVar[bool] = True

    def __init__(
        self, experiment: Experiment, results: Sequence[_Result]
    ) -> None:
        self.experiment, self.results = experiment, results
        self.notes: list[str] = []
        if names := experiment.unseen_inverses:
            self.notes.append(
                f"The echo undid {' and '.join(names)} by the same inverses"
                " that folding adds, so it cannot tell if those cost more or"
                " less than the gates."
            )
        # For each block, the tasks that are used, with their results.
        self._runs: list[list[tuple[Task, _Result]]] = [
            [] for _ in experiment.blocks
        ]
        for task, result in zip(experiment.tasks, results):
            if task.used:
                self._runs[task.block].append((task, result))

    @classmethod
    @abstractmethod
    def recognises(cls, raw: object) -> bool:
        """Tells whether an executor's unwrapped result is of this kind."""

    @classmethod
    @abstractmethod
    def read(cls, raw: object, experiment: Experiment, task: Task) -> _Result:
        """Checks a recognised result against its task, and standardizes it.

        Raises:
            ValueError: With a clause that says what is wrong with it.
        """

    @classmethod
    def to_record(cls, result: _Result) -> Record:
        """Returns the JSON fields that hold a result in a journal."""
        return {"value": result}

    @classmethod
    def from_record(
        cls, record: Record, experiment: Experiment, task: Task
    ) -> _Result:
        """Reads what ``to_record`` wrote, with the checks of ``read``."""
        return cls.read(record["value"], experiment, task)

    @classmethod
    def stand_in(cls, outcome: object) -> _Result | None:
        """Returns a result for a failed circuit that the run can do without.

        Args:
            outcome: What the executor raised or returned, on a circuit that
                only pZNE adds.

        Returns:
            ``None`` if the outcome is no such failure.
        """
        return None

    def _estimate(self, cone: Cone, terms: Sequence[Term]) -> Estimates:
        """Hands one light cone's results to the estimator.

        Args:
            cone: The light cone.
            terms: The terms to estimate, numbered by the cone's own qubits.
        """
        runs, width = self._runs[cone.block], len(cone.qubits)
        return self.experiment.estimator.estimate(runs, terms, width)

    @property
    def shots(self) -> int:
        """The shots that were spent, as far as they are known."""
        return self.experiment.shots

    def constant(self, observable: PauliSum | None = None) -> float:
        """Returns the identity term, which ``by_cone`` leaves out."""
        paulis = observable or self.experiment.observable
        return paulis.constant if self.sees_terms else 0.0

    def by_cone(self, observable: PauliSum | None = None) -> list[ConeData]:
        """Estimates the values and the purities at each scale.

        Args:
            observable: By default the one that was planned. Another needs a
                run on the whole circuit.

        Returns:
            The data of each light cone, ready for a fit.
        """
        found = []
        for cone in self.experiment.cones:
            paulis = self._on_cone(cone, observable)
            data = self._estimate(cone, list(paulis.terms))
            if data.echo and self.experiment.unseen_inverses:
                echo = data.echo._replace(sees_inverse_cost=False)
                data = replace(data, echo=echo)
            weights = np.array(
                paulis.coefficients if self.sees_terms else [1.0]
            )
            found.append(ConeData(np.array(cone.scales), data, weights))
        return found

    def _on_cone(
        self, cone: Cone, observable: PauliSum | None = None
    ) -> PauliSum:
        """Returns a cone's part of the planned observable, or all of another.

        The terms are numbered by the cone's own qubits.
        """
        paulis = observable or self.experiment.observable
        own = range(len(paulis.terms)) if observable else cone.terms
        terms = localize([paulis.terms[t] for t in own], cone.qubits)
        weights = tuple(paulis.coefficients[t] for t in own)
        return PauliSum(tuple(terms), weights)

    def warnings(self) -> list[str]:
        """Lists the doubts about the results, whatever is fitted to them."""
        return list(self.experiment.warnings)

    def purity_warning(self, cone: ConeData, span: PurityRange) -> str | None:
        """Returns a warning if a cone's purities may not be purities."""
        return None

    def _is_reversed(self, score: float) -> bool:
        """Decides from the test patterns whether the qubits come reversed.

        Mitiq's own Qiskit helpers differ in that, so it has to be measured.

        Args:
            score: How much better the patterns match in reverse.
        """
        if score > _REVERSED_SCORE:
            self.notes.append(
                "A test pattern showed that the executor returns its qubits in"
                " the reverse of the expected order. That was corrected."
            )
        return score > _REVERSED_SCORE


AnyResults = Results[Any]
Kind = type[AnyResults]
