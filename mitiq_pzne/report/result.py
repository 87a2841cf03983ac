# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Defines ``PZNEResult``, and makes one from the data of a finished run.

The entry points call ``result_of``. The value and its error bar come from the
fit, in ``inference``.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import overload

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray
from tabulate import tabulate

from ..circuits.observables import read_observable
from ..data.alerts import say_once, warn
from ..data.paulis import LETTERS, PauliSum, PauliSums, from_traces, to_term
from ..execution.numbers import UNCORRECTED_READOUT
from ..inference.summary import Summary
from ..planning.arguments import ObservableLike, ObservableList
from .analysis import Analysis, FitOwner
from .diagnostics import Diagnostics, diagnose
from .plotting import plot_summary
from .verdict import verdict

_MAX_STATE_QUBITS = 5  # each of the 4ⁿ Paulis needs a fit
_DECIMALS = 4, 6  # the fewest and the most that are printed


@dataclass(frozen=True)
class PZNEResult:
    """A mitigated value, its error, and the data behind it. Print it.

    Attributes:
        value: The estimate at zero noise.
        stderr: Its standard error: shot noise, the spread over twirls and
            settings, calibration, and with the default factory the error of
            the model.
        interval: Its 95% interval.
        unmitigated: The value at the lowest scale, twirled and
            readout-corrected.
        scale_factors: The scales obtained, which a short circuit may not match
            to those asked for.
        expectation_values: The observable at each scale.
        purities: Tr ρ² at each scale; with light cones, the mean over them.
            Where only twins or the echo were run, that of a typical term.
        shots: The shots spent, calibration included; 0 if the executor hides
            them.
        diagnostics: How the run went.
    """

    value: float
    stderr: float
    interval: tuple[float, float]
    unmitigated: float
    scale_factors: tuple[float, ...]
    expectation_values: tuple[float, ...]
    purities: tuple[float, ...]
    shots: int
    diagnostics: Diagnostics
    _analysis: Analysis = field(repr=False, compare=False)
    _summary: Summary = field(repr=False, compare=False)

    @property
    def verdict(self) -> str:
        """Whether folding was faithful, and so whether plain ZNE would do."""
        return verdict(self._summary, self._analysis.factory.fitter)

    def refit(self, factory: FitOwner) -> "PZNEResult":
        """Fits these data with another factory, at all its scales or some."""
        if not isinstance(factory, FitOwner):
            raise TypeError(
                "`factory` must be an AutoPurityFactory, PurityFactory or"
                f" PurityExpFactory, not {type(factory).__name__}. Plain ZNE"
                " on these data is in `diagnostics`."
            )
        (result,) = _results(replace(self._analysis, factory=factory))
        return result

    @overload
    def mitigate(  # type: ignore[overload-overlap]
        self, observable: ObservableLike
    ) -> "PZNEResult": ...

    @overload
    def mitigate(self, observable: ObservableList) -> list["PZNEResult"]: ...

    def mitigate(
        self, observable: ObservableLike | ObservableList
    ) -> "Outcome":
        """Mitigates another observable, or a list, with no new shots.

        Any observable works if the whole circuit's state was measured: by
        tomography, shadows or density matrices. On up to 16 uncut qubits,
        "auto" measures a few extra bases, and a term that none of them gives
        is taken as 0 ± 1, with a warning. A run that was cut to light cones,
        as the default may be, gives only other sums of its own terms.

        Raises:
            ValueError: If the run's data do not give some term.
        """
        indexing = self._analysis.measured.experiment.indexing
        paulis, notes = read_observable(observable, indexing)
        return result_of(self._analysis.of(paulis, tuple(notes)))

    def density_matrix(self, physical: bool = True) -> NDArray[np.complex128]:
        """Returns the mitigated state, of up to 5 active qubits.

        The qubits are in the order of the circuit's framework. The run must
        have measured the whole state, as for ``mitigate``.

        Args:
            physical: Whether to return the nearest positive matrix. Otherwise
                each Pauli term is as mitigated, and eigenvalues can be
                negative.
        """
        experiment = self._analysis.measured.experiment
        qubits = experiment.blocks[0].qubits
        if experiment.indexing.little_endian:
            qubits = qubits[::-1]
        if experiment.capacity is not None:
            raise ValueError(
                "This run was cut to light cones, so it did not measure the"
                " whole state. Pass light_cone=False in a new run."
            )
        if len(qubits) > _MAX_STATE_QUBITS:
            raise ValueError(
                f"A density matrix is limited to {_MAX_STATE_QUBITS} qubits,"
                f" and this run has {len(qubits)}. Use `mitigate` for the"
                " terms that you need."
            )
        labels = itertools.product(LETTERS, repeat=len(qubits))
        terms = tuple(to_term("".join(label), qubits) for label in labels)[1:]
        summary = self._analysis.of(PauliSum(terms, (1.0,) * len(terms))).fit()
        for warning in summary.cones[0].data.warnings:
            warn(warning)
        rho = from_traces(np.append(1.0, summary.fits[0].values))
        if not physical:
            return rho
        weights, vectors = np.linalg.eigh(rho)
        # Project the spectrum onto the probability simplex.
        kept = np.arange(1, len(weights) + 1)
        shifts = (np.cumsum(weights[::-1]) - 1) / kept
        return (vectors * (weights - shifts.max()).clip(0)) @ vectors.conj().T

    def plot(self, axes: Sequence[Axes] | None = None) -> Figure:
        """Plots the value and the purity by noise, on two axes if given."""
        return plot_summary(
            self._summary, self.diagnostics.zne_exponential, axes
        )

    def __float__(self) -> float:
        return self.value

    def __str__(self) -> str:
        summary, diagnostics = self._summary, self.diagnostics
        # Two digits of the error.
        wanted = 1 - np.floor(np.log10(self.stderr + np.finfo(float).tiny))
        digits = int(np.clip(wanted, *_DECIMALS))

        def text(value: float, error: float) -> str:
            return f"{value:.{digits}f} ± {error:.{digits}f}"

        columns = {
            "nominal scale": [f"{s:g}" for s in diagnostics.nominal_scales],
            "obtained": [f"{s:.3g}" for s in self.scale_factors],
            "measured": [f"{s:.2f}" for s in diagnostics.measured_scales],
            "value": list(map(text, summary.values, summary.value_errors)),
        }
        if summary.cones[0].data.state:
            columns["purity"] = list(map(text, *summary.state_purities))
        if np.isfinite(self.purities).all():
            fitted = summary.purities, summary.purity_errors
            columns[summary.purity_name] = list(map(text, *fitted))
        low, high = self.interval
        spent = f", {self.shots:,} shots" if self.shots else ""
        return (
            f"pZNE value: {text(self.value, self.stderr)} "
            f"(95% interval {low:.{digits}f} to {high:.{digits}f})\n"
            f"Unmitigated: {self.unmitigated:.{digits}f}{spent}\n\n"
            f"{tabulate(columns, 'keys', disable_numparse=True)}\n\n"
            f"{diagnostics}\n\nVerdict: {self.verdict}"
        )


# What a run gives: one result, or one for each of a list of observables.
Outcome = PZNEResult | list[PZNEResult]


def result_of(analysis: Analysis) -> Outcome:
    """Fits a run, and raises the warnings that its data earn.

    Returns:
        The result, or a list of them for a list of observables.
    """
    results = _results(analysis)
    return results if isinstance(analysis.whole, PauliSums) else results[0]


def _results(analysis: Analysis) -> list[PZNEResult]:
    """Fits each wanted observable, and raises each distinct warning once."""
    measured, results = analysis.measured, []
    of_results = measured.warnings()
    for own, observable, summary in analysis.summaries():
        result = PZNEResult(
            summary.value,
            summary.stderr,
            summary.interval,
            float(summary.values[summary.scales.argmin()]),
            tuple(summary.scales.tolist()),
            tuple(summary.values.tolist()),
            tuple(summary.state_purities[0].tolist()),
            measured.shots,
            diagnose(own, observable, summary, of_results),
            own,
            summary,
        )
        results.append(result)
    if analysis.observable is None:
        # Of a list it keeps the last, as it would after a loop over them.
        analysis.factory.remember(results[-1]._summary)
    found = (w for result in results for w in result.diagnostics.warnings)
    for warning in dict.fromkeys(found):
        warn(warning)
    if UNCORRECTED_READOUT in measured.notes:
        say_once(UNCORRECTED_READOUT)
    return results
