# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Fits an observable, or a list of them, to one data set."""

from dataclasses import dataclass, replace
from typing import Protocol, runtime_checkable

from ..data.common import Record
from ..data.paulis import PauliSum
from ..execution.results import AnyResults
from ..inference.fitter import Fitter
from ..inference.shared_fit import SharedFit
from ..inference.summary import Summary


@runtime_checkable
class FitOwner(Protocol):
    """What the report needs of a factory."""

    fitter: Fitter

    def remember(self, summary: Summary) -> None:
        """Keeps the outcome of the fit, for the user to read."""

    def to_json(self) -> Record:
        """The factory as a journal remembers it."""


@dataclass(frozen=True)
class Analysis:
    """An observable or a list, its data, and the factory to fit them with.

    Attributes:
        observable: By default the one that was planned.
        notes: How that observable was read.
        member: Which of a list is wanted, if only one is.
    """

    measured: AnyResults
    factory: FitOwner
    observable: PauliSum | None = None
    notes: tuple[str, ...] = ()
    member: int | None = None

    @property
    def whole(self) -> PauliSum:
        """The sum whose terms are fitted."""
        return self.observable or self.measured.experiment.observable

    def of(
        self, observable: PauliSum, notes: tuple[str, ...] = ()
    ) -> "Analysis":
        """The analysis of an observable that was not planned."""
        experiment = self.measured.experiment
        if not self.measured.sees_terms or experiment.capacity is not None:
            raise ValueError(
                "Other observables need counts or density matrices of the"
                " whole circuit, but this run has numbers or light cones. Put"
                " their terms in the observable of a new run."
            )
        if idle := sorted(
            observable.support - set(experiment.blocks[0].qubits)
        ):
            raise ValueError(
                f"Qubits {idle} were not measured in this run. Put the terms"
                " on them in the observable of a new run."
            )
        return replace(self, observable=observable, notes=notes, member=None)

    def chosen_scales(self) -> list[int]:
        """The indices of the scale factors that the factory fits."""
        experiment = self.measured.experiment
        wanted = self.factory.fitter.settings.chosen_scales
        if wanted is None or wanted == experiment.cones[0].scales:
            return list(range(len(experiment.scale_factors)))
        if not set(wanted) <= set(experiment.scale_factors):
            raise ValueError(
                f"The factory's scale factors {list(wanted)} are not among"
                f" those that were run, {list(experiment.scale_factors)}."
            )
        return [experiment.scale_factors.index(scale) for scale in wanted]

    def fit(self) -> Summary:
        """Estimates the values and the purities, and fits them."""
        measured, fitter = self.measured, self.factory.fitter
        chosen = self.chosen_scales()
        cones = [
            c.at_scales(chosen) for c in measured.by_cone(self.observable)
        ]
        for cone in cones:
            if len(set(cone.scales)) < fitter.least_scales:
                raise ValueError(
                    f"The factory needs {fitter.least_scales} distinct scales,"
                    f" but the data have {cone.scales.tolist()}."
                )
        return fitter.fit(cones, measured.constant(self.observable))

    def shared_fit(self) -> SharedFit:
        """One fit, from which each observable of a list takes its terms."""
        terms, cones = self.whole.terms, self.measured.experiment.cones
        if self.observable is not None:  # which has no light cones
            return SharedFit(self.fit(), [terms])
        by_cone = [[terms[index] for index in cone.terms] for cone in cones]
        return SharedFit(self.fit(), by_cone)
