# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Fits an observable, or a list of them, to the results of one run.

The entry points make an ``Analysis``, and each ``PZNEResult`` keeps its own,
so that it can fit the same data again.
"""

from dataclasses import dataclass, replace
from typing import Protocol, runtime_checkable

from ..data.common import Record
from ..data.paulis import PauliSum, PauliSums
from ..data.tasks import scale_indices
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
    """The results of a run, what to estimate from them, and how to fit it.

    Attributes:
        measured: The experiment and its results.
        factory: Chooses the fit, and the scales that it uses.
        observable: The observable or the list; by default the planned one.
        notes: How that observable was read.
        member: The index of the one observable of a list that is wanted, if
            not all are.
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
        """Returns the analysis of another observable, if the data serve it."""
        experiment = self.measured.experiment
        if not self.measured.sees_terms:
            raise ValueError(
                "Other observables need counts or density matrices, but this"
                " executor returned numbers. Return counts in a new run."
            )
        if self._is_cut:
            if not set(observable.terms) <= set(experiment.observable.terms):
                raise ValueError(
                    "This run was cut to the light cones of its observable, so"
                    " it gives only sums of that observable's terms. In a new"
                    " run, pass light_cone=False, or list all the observables."
                )
        elif idle := observable.support - set(experiment.blocks[0].qubits):
            raise ValueError(
                f"Qubits {sorted(idle)} were not measured in this run. Put the"
                " terms on them in the observable of a new run."
            )
        return replace(self, observable=observable, notes=notes, member=None)

    @property
    def _is_cut(self) -> bool:
        """Whether the run measured light cones, and not the whole circuit."""
        return self.measured.experiment.capacity is not None

    def chosen_scales(self) -> list[int]:
        """Returns the indices of the scale factors that the factory fits."""
        experiment = self.measured.experiment
        wanted = self.factory.fitter.settings.chosen_scales
        if wanted is None:
            return list(range(len(experiment.scale_factors)))
        if sorted(wanted) == sorted(obtained := experiment.cones[0].scales):
            return scale_indices(wanted, obtained)
        if not set(wanted) <= set(experiment.scale_factors):
            raise ValueError(
                f"The factory's scale factors {list(wanted)} are not among"
                f" those that were run, {list(experiment.scale_factors)}."
                " Give it some of those, or none."
            )
        return scale_indices(wanted, experiment.scale_factors)

    def fit(self) -> Summary:
        """Estimates the values and the purities, and fits the whole sum."""
        measured, fitter = self.measured, self.factory.fitter
        chosen = self.chosen_scales()
        cones = [
            c.at_scales(chosen) for c in measured.by_cone(self.observable)
        ]
        for cone in cones:
            if len(set(cone.scales)) < fitter.least_scales:
                raise ValueError(
                    f"The factory needs {fitter.least_scales} distinct scales,"
                    f" but the data have {cone.scales.tolist()}. Give it"
                    " more of the run's scales, or use PurityFactory(order=0)."
                )
        return fitter.fit(cones, measured.constant(self.observable))

    def summaries(self) -> list[tuple["Analysis", PauliSum, Summary]]:
        """Fits each wanted observable.

        The observables of a list take their terms from one fit. So does a new
        sum of the planned terms, if the run was cut to their light cones.

        Returns:
            For each, its own analysis, the observable, and its fit.
        """
        whole, experiment = self.whole, self.measured.experiment
        is_list = isinstance(whole, PauliSums)
        if not is_list and not (self.observable and self._is_cut):
            return [(self, whole, self.fit())]
        if self._is_cut:
            terms = experiment.observable.terms
            by_cone = [
                [terms[t] for t in cone.terms] for cone in experiment.cones
            ]
            shared = SharedFit(replace(self, observable=None).fit(), by_cone)
        else:
            shared = SharedFit(self.fit(), [whole.terms])
        return [
            (replace(self, member=index), member, shared.of(member))
            for index, member in enumerate(getattr(whole, "members", [whole]))
            if self.member in (index, None)
        ]
