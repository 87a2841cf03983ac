# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Defines how any kind of result is read, stored and estimated from.

``counts``, ``matrices`` and ``numbers`` subclass what is here.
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

# How much better the test patterns must match in reverse for the order to be
# turned. A reversed executor scores about 1 or more, and noise stays near 0.
_MIRRORED = 0.2
_UNSEEN_INVERSES = (
    "The echo undid {} by the same inverses that folding adds, so it cannot"
    " tell if those cost more or less than the gates."
)

_Result = TypeVar("_Result")


class Measurements(ABC, Generic[_Result]):
    """An experiment with all its results. Each kind of result has a subclass.

    Attributes:
        sees_terms: Whether each Pauli term is measured. Otherwise a result is
            the whole observable, its constant included.
        notes: What was found out about the executor on the way.
    """

    sees_terms: ClassVar[bool] = True

    def __init__(
        self, experiment: Experiment, results: Sequence[_Result]
    ) -> None:
        self.experiment, self.results = experiment, results
        self.notes: list[str] = []
        if names := experiment.unseen_inverses:
            self.notes.append(_UNSEEN_INVERSES.format(" and ".join(names)))
        self._runs: list[list[tuple[Task, _Result]]] = [
            [] for _ in experiment.blocks
        ]
        for task, result in zip(experiment.tasks, results):
            if task.used:
                self._runs[task.block].append((task, result))

    @property
    def shots(self) -> int:
        """How many were spent, as far as that is known."""
        return self.experiment.shots

    def constant(self, observable: PauliSum | None = None) -> float:
        """The part of an observable that ``by_cone`` leaves out."""
        paulis = observable or self.experiment.observable
        return paulis.constant if self.sees_terms else 0.0

    def by_cone(self, observable: PauliSum | None = None) -> list[ConeData]:
        """Each cone's data for the planned observable, or for another."""
        paulis, found = observable or self.experiment.observable, []
        for cone in self.experiment.cones:
            own = range(len(paulis.terms)) if observable else cone.terms
            terms = localize([paulis.terms[t] for t in own], cone.qubits)
            weights = [paulis.coefficients[t] for t in own]
            data = self._estimate(cone, terms)
            if data.echo and self.experiment.unseen_inverses:
                echo = data.echo._replace(sees_inverse_cost=False)
                data = replace(data, echo=echo)
            found.append(
                ConeData(
                    np.array(cone.scales),
                    data,
                    np.array(weights if self.sees_terms else [1.0]),
                )
            )
        return found

    @abstractmethod
    def _estimate(self, cone: Cone, terms: Sequence[Term]) -> Estimates:
        """Hands a cone's runs to the estimator. ``terms`` count its qubits."""

    def _planned(self, cone: Cone) -> PauliSum:
        """A cone's part of the planned observable, on its own qubits."""
        paulis = self.experiment.observable
        terms = localize([paulis.terms[t] for t in cone.terms], cone.qubits)
        weights = tuple(paulis.coefficients[t] for t in cone.terms)
        return PauliSum(tuple(terms), weights)

    def warnings(self) -> list[str]:
        """Doubts about what the executor returned, whatever is fitted."""
        return list(self.experiment.warnings)

    def purity_warning(self, cone: ConeData, span: PurityRange) -> str | None:
        """A reason to think that a cone's purities are no purities."""
        return None

    def _is_mirrored(self, score: float) -> bool:
        """Judges the test patterns, which say where qubit 0 is.

        Mitiq's own Qiskit helpers differ in that, so it has to be measured.
        """
        if score > _MIRRORED:
            self.notes.append(
                "A test pattern showed that the executor returns its qubits in"
                " the reverse of the expected order. That was corrected."
            )
        return score > _MIRRORED


AnyMeasurements = Measurements[Any]


class ResultKind(ABC, Generic[_Result]):
    """How one kind of result is read, stored and estimated from.

    Attributes:
        name: What an estimator's ``reads`` knows it by.
        description: What errors call it.
        annotation: A pattern for the return annotations that promise it.
        is_number: Whether the executor measures an observable of its own.
    """

    name: ClassVar[KindName]
    description: ClassVar[str]
    annotation: ClassVar[str]
    is_number: ClassVar[bool] = False

    @abstractmethod
    def recognises(self, raw: object) -> bool:
        """Whether an executor's return value is of this kind."""

    @abstractmethod
    def read(self, raw: object, experiment: Experiment, task: Task) -> _Result:
        """Checks a recognised value, and puts it in one form.

        Raises:
            ValueError: With a clause that says what is wrong with it.
        """

    @abstractmethod
    def to_record(self, result: _Result) -> Record:
        """The fields that hold a result in a journal."""

    @abstractmethod
    def from_record(
        self, record: Record, experiment: Experiment, task: Task
    ) -> _Result:
        """The inverse of ``to_record``, with the checks of ``read``."""

    @abstractmethod
    def measurements(
        self, experiment: Experiment, results: Sequence[_Result]
    ) -> Measurements[_Result]:
        """Makes the results ready for estimation."""


AnyKind = ResultKind[Any]
