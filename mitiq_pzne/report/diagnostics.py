# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Gathers the facts of a run, and the warnings that its fit earns.

``result`` calls ``diagnose`` for each observable. A warning is for a run whose
interval cannot be trusted or says nothing, and it names the way out. Anything
else is a note.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from warnings import catch_warnings, simplefilter

import numpy as np
from mitiq.zne.inference import (
    ExpFactory,
    ExtrapolationError,
    RichardsonFactory,
)

from ..data.common import SINGLE_PRECISION, Array
from ..data.estimates import ConeData, Estimates, PurityRange
from ..data.paulis import LETTERS, PauliSum, from_traces
from ..data.projectors import projected
from ..inference.summary import Summary
from ..purity.echo_pooling import COMPILED_AWAY
from .analysis import Analysis

_MAX_RANGE_QUBITS = 8  # past this, an observable's spectrum is too slow
# Standard errors: for a difference to show, for a fall of the purity to be
# real, and for the state to be mixed beyond question.
_CLEAR, _SURE_FALL, _SURELY_MIXED = 2, 3, 4
# Below this normalized purity, about a sixth of the signal, a purity counts
# only the slowest paths, however exact it is. Twins follow the term's own.
_SLOWEST_PATHS = 0.025
_MIN_FALL = 0.02  # of what correctly scaled noise gives; less is none
# What single precision leaves after many gates, as a fraction of the range of
# a value and of a purity.
_VALUE_ROUNDING = 100 * SINGLE_PRECISION
_PURITY_ROUNDING = 1000 * SINGLE_PRECISION


@dataclass(frozen=True)
class Diagnostics:
    """How a run went.

    Attributes:
        estimator: How the noise was measured, such as "twins" or "echo".
        circuits: How many circuits the executor ran.
        cone_widths: The qubits behind each purity: one number, or one a light
            cone.
        nominal_scales: The scale factors asked for.
        measured_scales: The noise at each, told from the purity, in units that
            make it equal to the scale at the lowest.
        zne_richardson: What Mitiq's default fit gives on the same data.
        zne_exponential: What its exponential fit gives, with the known
            asymptote.
        untwirled: Multi-qubit gates that were not twirled.
        partly_twirled: Those twirled only by the Paulis that commute with
            them.
        warnings: Reasons to doubt the value, each with its remedy.
        notes: Anything else worth knowing.
        is_twirled: Whether the circuits were twirled. Both ZNE values then
            include any noise of the twirls' gates, which ZNE alone lacks.
    """

    estimator: str
    circuits: int
    cone_widths: tuple[int, ...]
    nominal_scales: tuple[float, ...]
    measured_scales: tuple[float, ...]
    zne_richardson: float | None
    zne_exponential: float | None
    untwirled: tuple[str, ...]
    partly_twirled: tuple[str, ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    is_twirled: bool = False

    def __str__(self) -> str:
        widths = self.cone_widths
        where = "1 qubit" if widths[0] == 1 else f"{widths[0]} qubits"
        if len(widths) > 1:
            where = f"{len(widths)} light cones of up to {max(widths)} qubits"
            where += " (the mean is shown)"
        lines = [
            f"Purity: {self.estimator} on {where}, from {self.circuits:,}"
            " circuits."
        ]
        fits = {
            "Richardson": self.zne_richardson,
            "exponential": self.zne_exponential,
        }
        found = [f"{v:.4f} ({k})" for k, v in fits.items() if v is not None]
        if found:
            lines.append(f"Plain ZNE on the same data: {', '.join(found)}.")
            if self.is_twirled:
                lines.append("It includes any noise of the twirls' own gates.")
        if self.untwirled:
            lines.append(f"Not twirled: {', '.join(self.untwirled)}.")
        if self.partly_twirled:
            names = ", ".join(self.partly_twirled)
            lines.append(
                f"Twirled only by the Paulis that commute with them: {names}."
            )
        lines += [f"Note: {note}" for note in self.notes]
        lines += [f"Warning: {warning}" for warning in self.warnings]
        return "\n".join(lines)


def diagnose(
    analysis: Analysis,
    observable: PauliSum,
    summary: Summary,
    of_results: Sequence[str],
) -> Diagnostics:
    """Gathers the diagnostics of one mitigated observable.

    Args:
        analysis: The run, and how it was fitted.
        observable: What was mitigated.
        summary: Its fit.
        of_results: Warnings about the results themselves, whatever is fitted.
    """
    measured, warnings = analysis.measured, list(of_results)
    experiment = measured.experiment
    for cone in summary.cones:
        purity_range = analysis.factory.fitter.purity_range(cone.data)
        if warning := measured.purity_warning(cone, purity_range):
            warnings.append(warning)
        elif cone.data.echo is None or cone.data.echo.measured:
            warnings += _purity_warnings(cone, purity_range)
    warnings += fit_warnings(summary)
    low, high = _range(observable, summary)
    excess = max(low - summary.interval[1], summary.interval[0] - high)
    if excess > _VALUE_ROUNDING * max(abs(low), abs(high)):
        warnings.append(
            f"The value {summary.value:.4g} is outside the observable's range,"
            f" {low:.4g} to {high:.4g}, and so is its interval. Check the"
            " readout correction, and use the default factory."
        )
    return Diagnostics(
        experiment.estimator.label,
        experiment.circuits,
        experiment.cone_widths,
        tuple(experiment.scale_factors[i] for i in analysis.chosen_scales()),
        tuple(summary.noise.tolist()),
        *_plain_zne(summary),
        experiment.untwirled,
        experiment.partly_twirled,
        tuple(dict.fromkeys(warnings)),
        (*experiment.notes, *measured.notes, *analysis.notes),
        experiment.is_twirled,
    )


def fit_warnings(summary: Summary) -> Iterator[str]:
    """Yields the warnings of a fit, for a run or for a user's own numbers."""
    for fit, cone in zip(summary.fits, summary.cones):
        yield from (*fit.warnings, *cone.data.warnings)
    if any(fit.poor for fit in summary.fits):
        causes = (
            "The noise may drift, or be coherent or purifying. Twirl the gates"
            " and try lower scale factors."
        )
        if (summary.scales % 2 != 1).any():
            causes = (
                "Scale factors other than 1, 3, 5, ... fold only some gates,"
                f" whose noise may not be typical, so try those. {causes}"
            )
        yield (
            "The fit is poor: it misses the data by more than their errors."
            f" {causes} If you call `extrapolate`, pass it the data's errors."
        )


def _purity_warnings(
    cone: ConeData, purity_range: PurityRange
) -> Iterator[str]:
    """Warns of purities that say nothing of how the noise grows."""
    data, lowest = cone.data, int(cone.scales.argmin())
    if _is_at_floor(data, lowest, purity_range):
        yield (
            "The purity is close to its floor even at the lowest scale, so it"
            " says little about the noise. Use a shallower circuit or light"
            " cones, or more shots if the executor samples."
        )
    # An echo may be compiled away whole, and then only the state is mixed.
    if _stays_mixed(data, cone.scales, purity_range) or (
        (state := data.state)
        and state.width
        and _stays_mixed(state, cone.scales, PurityRange(1, 0.5**state.width))
    ):
        yield COMPILED_AWAY


def _is_at_floor(data: Estimates, scale: int, span: PurityRange) -> bool:
    """Says whether the purity at one scale is too low to be of use."""
    error = data.purity_errors[scale] / span.span
    normalized = span.normalized(data.purities[scale])
    lowest = _PURITY_ROUNDING if data.decay else _SLOWEST_PATHS
    return bool(normalized < max(_CLEAR * error, lowest))


def _stays_mixed(data: Estimates, scales: Array, span: PurityRange) -> bool:
    """Says whether a purity shows noise, and surely does not fall with it."""
    ends = [int(scales.argmin()), int(scales.argmax())]
    first, last = span.normalized(data.purities[ends])
    covariance = data.purity_covariance[np.ix_(ends, ends)] / span.span**2
    min_loss = _SURELY_MIXED * np.sqrt(covariance[0, 0]) + _PURITY_ROUNDING
    if _is_at_floor(data, ends[0], span) or 1 - first <= min_loss:
        return False
    expected = first - first ** (scales.max() / scales.min())
    variance = np.trace(covariance) - 2 * covariance[0, 1]
    fall, error = first - last, np.sqrt(max(variance, 0))
    is_flat = fall < _SURE_FALL * error + _MIN_FALL * expected
    return bool(is_flat and fall + _CLEAR * error < expected / 2)


def _range(observable: PauliSum, summary: Summary) -> tuple[float, float]:
    """Returns the lowest and highest values that an observable can have.

    They are its extreme eigenvalues where those are quick to find, and else
    the sum of the bounds of its terms.
    """
    qubits = sorted(observable.support)
    has_projectors = any(map(projected, observable.terms))
    is_small = len(qubits) <= _MAX_RANGE_QUBITS and not has_projectors
    if len(observable.terms) > 1 and is_small:
        weights = np.zeros([len(LETTERS)] * len(qubits))
        for term, weight in zip(observable.terms, observable.coefficients):
            letters = dict(term)
            label = (letters.get(qubit, "I") for qubit in qubits)
            weights[tuple(map(LETTERS.index, label))] = weight
        spectrum = np.linalg.eigvalsh(from_traces(weights)) * 2 ** len(qubits)
        low, high = observable.constant + spectrum[[0, -1]]
        return low, high
    size = sum(
        abs(cone.coefficients).sum() * (cone.data.bound or np.inf)
        for cone in summary.cones
    )
    return summary.constant - size, summary.constant + size


def _plain_zne(summary: Summary) -> tuple[float | None, float | None]:
    """Returns Mitiq's Richardson and exponential fits of the same values.

    Either is ``None`` where it cannot be done.
    """
    scales, group = np.unique(summary.scales, return_inverse=True)
    if len(scales) < 2:
        return None, None
    values = np.bincount(group, summary.values) / np.bincount(group)
    # Mitiq's exponential fit raises any value to at least 1e-6, so it is
    # given them in units of the largest.
    offset = summary.constant
    unit = float(abs(values - offset).max()) or 1.0
    points = scales.tolist(), ((values - offset) / unit).tolist()
    richardson = exponential = None
    with catch_warnings(), suppress(ExtrapolationError, ValueError):
        simplefilter("ignore")
        found = RichardsonFactory.extrapolate(*points)
        richardson = offset + unit * float(found)
        found = ExpFactory.extrapolate(*points, asymptote=0.0)
        exponential = offset + unit * float(found)
    return richardson, exponential
