# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Reads results that are floats, or (value, purity) pairs.

Such an executor measures an observable of its own, so there is one term and
no readout correction. Callers reach this module through ``kinds``.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from numbers import Number
from typing import Self, cast

import numpy as np

from ..data.common import Array, Record
from ..data.estimates import ConeData, Estimates, PurityRange
from ..data.paulis import Term
from ..data.tasks import NO_SCALE, Cone, Task
from ..planning.experiment import Experiment
from ..purity.appended import NoSignal, NotLinear
from ..purity.float_echo import NoSignalFloats
from ..purity.linearity import is_nonlinear
from .results import Results

Pair = tuple[float, float]

_IMAGINARY_SLACK = 1e-4  # for rounding, relative to the number
_MIN_STATES_LEFT = 3  # for an echo to go on without the states that failed
_PLAIN_ZNE = NoSignalFloats(level=None)  # with no asymptote assumed
_DERIVATIVE_STEP = 1e-3  # of a standard error, in a finite difference

# The checks that the second number of a pair is a purity:
_PURITY_RANGE = (-0.5, 1.5)  # shot noise can carry an estimate this far
_SIGMAS = 4.0  # standard errors, so that shot noise raises no alarm
_SLACK = 0.02  # for rounding, and for a purity that relaxation raises a little
# The normalized purity at zero noise. Preparation errors leave more than this.
_MIN_START = 0.7
# Only a normalized purity that keeps this share at the next scale decays as
# one exponential closely enough to be followed back to zero noise.
_SLOW_FALL = 0.5

UNCORRECTED_READOUT = (
    "The executor returns a float, so errors of readout and state preparation"
    " are neither corrected nor in the interval. Return counts to correct"
    " readout."
)
_SKIPPED = (
    "The executor raised KeyError on {} of the circuits that pZNE adds, which"
    " were left out. Those start or end in other states, so any outcome can be"
    " absent. Write counts.get(key, 0) for counts[key]."
)
_POST_SELECTED = (
    "The executor's value is not linear in the state, as after post-selection,"
    " so it cannot show the noise. To use pZNE, return counts or an"
    " expectation value with no post-selection. For a ratio, mitigate its two"
    " parts apart."
)
_CORRECTED = (
    "The Estimator corrected the readout, and the error of its calibration is"
    " in the interval. To lower that error, raise its option"
    " `resilience.measure_noise_learning.num_randomizations`."
)


class Calibrated(float):
    """A value that was corrected by its job's readout calibration.

    IBM's Estimator corrects all the values of a job with one calibration. Its
    error moves them together, so the scatter between calls cannot show it.

    Attributes:
        job: Names the calibration.
        errors: How far the value moves with each of the calibration's
            independent errors, at one standard error.
    """

    job: str
    errors: tuple[float, ...]

    def __new__(cls, value: float, job: str, errors: Sequence[float]) -> Self:
        self = super().__new__(cls, value)
        self.job, self.errors = str(job), tuple(map(float, errors))
        if not np.isfinite(self.errors).all():
            raise ValueError("its calibration error is NaN or infinite")
        return self

    def __reduce__(self) -> tuple[type[Self], tuple[object, ...]]:
        """Lets a result be copied, or sent to another process."""
        return type(self), (float(self), self.job, self.errors)


class _MissingOutcome(float):
    """NaN, for a call that raised KeyError, as ``counts["11"]`` can."""


class Floats(Results[float]):
    """The results of an executor that returns an expectation value."""

    name = "float"
    description = "a float"
    annotation = r"\bfloat"
    sees_terms = False

    @classmethod
    def recognises(cls, raw: object) -> bool:
        shape = getattr(raw, "shape", None)
        return isinstance(raw, Number) or shape in ((), (1,))

    @classmethod
    def read(cls, raw: object, experiment: Experiment, task: Task) -> float:
        (value,) = _real([raw])
        return raw if isinstance(raw, Calibrated) else value

    @classmethod
    def stand_in(cls, outcome: object) -> float | None:
        if isinstance(outcome, KeyError):
            return _MissingOutcome(np.nan)
        is_nan = cls.recognises(outcome) and np.isnan(
            np.asarray(outcome, complex)
        )
        is_ratio = is_nan or isinstance(outcome, ZeroDivisionError)
        return np.nan if is_ratio else None

    @classmethod
    def to_record(cls, result: float) -> Record:
        if np.isnan(result):
            is_missing = isinstance(result, _MissingOutcome)
            return {"failed": "KeyError" if is_missing else "NaN"}
        if not isinstance(result, Calibrated):
            return {"value": result}
        calibration = {"job": result.job, "errors": result.errors}
        return {"value": float(result), "calibration": calibration}

    @classmethod
    def from_record(
        cls, record: Record, experiment: Experiment, task: Task
    ) -> float:
        if failure := record.get("failed"):
            return _MissingOutcome(np.nan) if failure == "KeyError" else np.nan
        value = cls.read(record["value"], experiment, task)
        if "calibration" in record:
            return Calibrated(value, **record["calibration"])
        return value

    def __init__(
        self, experiment: Experiment, results: Sequence[float]
    ) -> None:
        super().__init__(_without_failures(experiment, results), results)
        # How each independent error of a calibration moves every result.
        self._shifts: dict[tuple[str, int], Array] = {}
        for position, result in enumerate(results):
            if isinstance(result, Calibrated):
                for index, error in enumerate(result.errors):
                    source, empty = (result.job, index), np.zeros(len(results))
                    self._shifts.setdefault(source, empty)[position] = error
        self.notes.append(_CORRECTED if self._shifts else UNCORRECTED_READOUT)

    def _estimate(self, cone: Cone, terms: Sequence[Term]) -> Estimates:
        runs, width = self._runs[cone.block], len(cone.qubits)
        try:
            data = super()._estimate(cone, terms)
        except NoSignal as error:  # The first round could not show that.
            if len(cone.scales) == 1:  # With nothing to extrapolate, give up.
                raise
            if not isinstance(error, NotLinear):
                return NoSignalFloats.after(runs).estimate(runs, terms, width)
            data = _PLAIN_ZNE.estimate(runs, terms, width)
            return replace(data, warnings=(str(error),))
        shared = dict(data.shared)
        for source, shifts in self._shifts.items():
            moved = (self.results + _DERIVATIVE_STEP * shifts).tolist()
            change = _columns(
                Floats(self.experiment, moved)._estimate(cone, terms)
            ) - _columns(data)
            shared[source] = change / _DERIVATIVE_STEP
        echo = data.echo and data.echo._replace(paths=cone.paths)
        return replace(data, echo=echo, shared=shared)


class Pairs(Results[Pair]):
    """The results of an executor that measures the purity itself."""

    name = "pair"
    description = "a (value, purity) pair"
    annotation = r"[Tt]uple\[[\w.]*float\w*, [\w.]*float\w*\]"
    sees_terms = False

    @classmethod
    def recognises(cls, raw: object) -> bool:
        if isinstance(raw, np.ndarray):
            return raw.shape == (2,)
        if not isinstance(raw, tuple | list):
            return False
        return len(raw) == 2 and all(map(Floats.recognises, raw))

    @classmethod
    def read(cls, raw: object, experiment: Experiment, task: Task) -> Pair:
        value, purity = _real(cast(Iterable[object], raw))
        if not _PURITY_RANGE[0] <= purity <= _PURITY_RANGE[1]:
            raise ValueError(
                f"{purity:g} is not a purity; return (value, purity)"
            )
        return value, purity

    def __init__(
        self, experiment: Experiment, results: Sequence[Pair]
    ) -> None:
        super().__init__(experiment, results)
        self.notes.append(
            "The executor's second number was read as the purity. It is that"
            " of one circuit, so nothing was twirled."
        )

    def purity_warning(self, cone: ConeData, span: PurityRange) -> str | None:
        if (reason := _why_not_purities(cone, span)) is None:
            return None
        return (
            "The executor's second number was read as the purity Tr ρ², but it"
            f" {reason}. If it is an error bar, a variance or another"
            " observable's value, return the first number alone. If the ideal"
            " state is mixed, give the factory its purity as `p0`."
        )


def _without_failures(
    experiment: Experiment, results: Sequence[float]
) -> Experiment:
    """Sets aside the circuits that gave no value, and says so.

    An echo goes on without the states that failed. If the float is not linear,
    or too little is left, the estimator becomes one that measures no noise.
    """
    runs = list(zip(experiment.tasks, results))
    failed = [(task, value) for task, value in runs if np.isnan(value)]
    is_ratio = is_nonlinear(runs) or not all(
        isinstance(value, _MissingOutcome) for _, value in failed
    )
    if not (failed or is_ratio):
        return experiment
    lost = {task.draw for task, _ in failed if task.role != "linearity"}
    experiment = experiment.set_aside(
        lambda task: task.role != "value" and (is_ratio or task.draw in lost)
    )
    used = [task for task in experiment.tasks if task.used]
    echoed = {t.draw for t in used if t.role == "echo" and t.scale != NO_SCALE}
    skipped = _SKIPPED.format(len(failed))
    if len(echoed) >= _MIN_STATES_LEFT:
        return replace(experiment, notes=(*experiment.notes, skipped))
    warnings = *experiment.warnings, _POST_SELECTED if is_ratio else skipped
    return replace(experiment, estimator=_PLAIN_ZNE, warnings=warnings)


def _real(numbers: Iterable[object]) -> list[float]:
    """Checks that numbers are finite and real. Each may be an array of one."""
    values = np.array([np.asarray(x, complex).item() for x in numbers])
    if not np.isfinite(values).all():
        raise ValueError("it is NaN or infinite")
    if abs(values.imag).max() > _IMAGINARY_SLACK * max(1, abs(values).max()):
        raise ValueError(f"{values[abs(values.imag).argmax()]} is not real")
    return list(map(float, values.real))


def _columns(data: Estimates) -> Array:
    """Lists the values and then the purities, in the order of their errors."""
    return np.append(data.values + data.constant, data.purities)


def _why_not_purities(cone: ConeData, span: PurityRange) -> str | None:
    """Returns a clause that says how numbers fail to behave as purities."""
    scales, first = np.unique(cone.scales, return_index=True)
    purities = cone.data.purities[first]
    margins = _SIGMAS * cone.data.purity_errors[first]
    floor = 0.5**cone.data.width if cone.data.width else 0.0
    if (purities + margins < floor * (1 - _SLACK)).any():
        return f"is below {floor:.3g}, the least that these qubits can have"
    if (purities - margins > 1 + _SLACK).any():
        return "is above 1"
    if len(scales) < 2:
        return None
    if purities[1] - purities[0] > margins[:2].sum() + _SLACK:
        return "rises with the noise"
    # The steepest fall that the errors allow gives the highest start.
    high = span.normalized(purities + margins)[0]
    low = span.normalized(purities - margins)[1]
    if high > 0 and low > _SLOW_FALL * high:
        start = high * (high / low) ** (scales[0] / (scales[1] - scales[0]))
        if start < _MIN_START:
            return "does not approach that of a pure state at zero noise"
    return None
