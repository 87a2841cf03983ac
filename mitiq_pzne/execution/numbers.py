# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Reads results that are floats, or (value, purity) pairs.

The loop and the entry points come here to check and store them, and to hand
them to the estimator.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from numbers import Number
from typing import ClassVar, Self, TypeVar, cast

import numpy as np

from ..data.common import Array, Record
from ..data.estimates import ConeData, Estimates, PurityRange
from ..data.paulis import Term
from ..data.tasks import Cone, Task
from ..planning.experiment import Experiment
from ..purity.appended import NoSignal
from ..purity.float_echo import NoSignalFloats
from .results import Measurements, ResultKind

_SIGMAS = 4.0  # standard errors, so that shot noise raises no alarm
_SLACK = 0.02  # for rounding, and for a purity that relaxation raises a little
# The purity's contrast at zero noise. Preparation errors leave more than this.
_LEAST_START = 0.7
# Only a contrast that keeps this share at the next scale decays as one
# exponential closely enough to be followed back to zero noise.
_SLOW_FALL = 0.5

_Result = TypeVar("_Result")

_STEP = 1e-3  # of a standard error, to find the estimates' slope along it

Pair = tuple[float, float]

_IMAGINARY_SLACK = 1e-4  # for rounding, relative to the number
_PURITIES = (-0.5, 1.5)  # an unbiased estimate can stray this far


def purity_warning(cone: ConeData, purity_range: PurityRange) -> str | None:
    """A warning, if the numbers cannot well be the purities of the circuit."""
    if (reason := _reason(cone, purity_range)) is None:
        return None
    return (
        "The executor's second number was read as the purity Tr ρ², but it"
        f" {reason}. If it is an error bar, a variance or another"
        " observable's value, return the first number alone. If the ideal"
        " state is mixed, give the factory its purity as `p0`."
    )


def _reason(cone: ConeData, purity_range: PurityRange) -> str | None:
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
    high = purity_range.contrast(purities + margins)[0]
    low = purity_range.contrast(purities - margins)[1]
    if high > 0 and low > _SLOW_FALL * high:
        start = high * (high / low) ** (scales[0] / (scales[1] - scales[0]))
        if start < _LEAST_START:
            return "does not approach that of a pure state at zero noise"
    return None


class _Numbers(Measurements[_Result]):
    sees_terms = False
    note: ClassVar[str]

    def __init__(
        self, experiment: Experiment, results: Sequence[_Result]
    ) -> None:
        super().__init__(experiment, results)
        self.notes.append(self.note)

    def _estimate(self, cone: Cone, terms: Sequence[Term]) -> Estimates:
        runs = self._runs[cone.block]
        data = self.experiment.estimator.estimate(
            runs, terms, len(cone.qubits)
        )
        echo = data.echo and data.echo._replace(paths=cone.paths)
        return replace(data, echo=echo)


class Floats(_Numbers[float]):
    """The results of an executor that returns an expectation value."""

    note = (
        "The executor returns a float, so errors of readout and state"
        " preparation are neither corrected nor in the interval. Return counts"
        " to correct readout."
    )

    def _estimate(self, cone: Cone, terms: Sequence[Term]) -> Estimates:
        try:
            return super()._estimate(cone, terms)
        except NoSignal:  # the first calls seemed to show a signal, by chance
            runs = self._runs[cone.block]
            blind = NoSignalFloats.after(runs)
            return blind.estimate(runs, terms, len(cone.qubits))


class Pairs(_Numbers[tuple[float, float]]):
    """The results of an executor that measures the purity itself."""

    note = (
        "The executor's second number was read as the purity. It is that of"
        " one circuit, so nothing was twirled."
    )

    def purity_warning(self, cone: ConeData, span: PurityRange) -> str | None:
        return purity_warning(cone, span)


# Floats that share the error of a readout calibration.
#
# IBM's Estimator corrects all the values of a job with one calibration. Its
# error moves them together, so the scatter between calls cannot show it.
# ``execution/numbers.py`` uses these classes when a run has such values.


class Calibrated(float):
    """A value that was corrected by its job's readout calibration.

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


class CalibratedFloats(Floats):
    """Adds the calibrations' errors to the shared errors of the estimates."""

    note = (
        "The Estimator corrected the readout, and the error of its calibration"
        " is in the interval. To lower that error, raise its option"
        " `resilience.measure_noise_learning.num_randomizations`."
    )

    def _estimate(self, cone: Cone, terms: Sequence[Term]) -> Estimates:
        data = super()._estimate(cone, terms)
        shared = dict(data.shared)
        for source, shifts in self._shifts():
            results = (np.array(self.results) + _STEP * shifts).tolist()
            (moved,) = Floats(self.experiment, results).by_cone()
            shared[source] = (_numbers(moved.data) - _numbers(data)) / _STEP
        return replace(data, shared=shared)

    def _shifts(self) -> Iterator[tuple[tuple[str, int], Array]]:
        """Yields each independent error, and how it moves every result."""
        shifts: dict[tuple[str, int], Array] = {}
        for position, result in enumerate(self.results):
            if isinstance(result, Calibrated):
                for index, error in enumerate(result.errors):
                    empty = np.zeros(len(self.results))
                    row = shifts.setdefault((result.job, index), empty)
                    row[position] = error
        yield from shifts.items()


def _numbers(data: Estimates) -> Array:
    """Lists the values and the purities, as the columns of their errors."""
    return np.append(data.values + data.constant, data.purities)


class _Floats(ResultKind[float]):
    name = "float"
    description = "a float"
    annotation = r"\bfloat"
    is_number = True

    def recognises(self, raw: object) -> bool:
        return _is_number(raw)

    def read(self, raw: object, experiment: Experiment, task: Task) -> float:
        (value,) = _real([raw])
        return raw if isinstance(raw, Calibrated) else value

    def to_record(self, result: float) -> Record:
        if not isinstance(result, Calibrated):
            return {"value": result}
        calibration = {"job": result.job, "errors": result.errors}
        return {"value": float(result), "calibration": calibration}

    def from_record(
        self, record: Record, experiment: Experiment, task: Task
    ) -> float:
        value = self.read(record["value"], experiment, task)
        if "calibration" in record:
            return Calibrated(value, **record["calibration"])
        return value

    def measurements(
        self, experiment: Experiment, results: Sequence[float]
    ) -> Floats:
        if any(isinstance(result, Calibrated) for result in results):
            return CalibratedFloats(experiment, results)
        return Floats(experiment, results)


class _Pairs(ResultKind[Pair]):
    name = "pair"
    description = "a (value, purity) pair"
    annotation = r"[Tt]uple\[[\w.]*float\w*, [\w.]*float\w*\]"
    is_number = True

    def recognises(self, raw: object) -> bool:
        if isinstance(raw, np.ndarray):
            return raw.shape == (2,)
        if not isinstance(raw, tuple | list):
            return False
        return len(raw) == 2 and all(map(_is_number, raw))

    def read(self, raw: object, experiment: Experiment, task: Task) -> Pair:
        value, purity = _real(cast(Iterable[object], raw))  # it is recognised
        if not _PURITIES[0] <= purity <= _PURITIES[1]:
            raise ValueError(
                f"{purity:g} is not a purity; return (value, purity)"
            )
        return value, purity

    def to_record(self, result: Pair) -> Record:
        return {"value": result}

    def from_record(
        self, record: Record, experiment: Experiment, task: Task
    ) -> Pair:
        return self.read(record["value"], experiment, task)

    def measurements(
        self, experiment: Experiment, results: Sequence[Pair]
    ) -> Pairs:
        return Pairs(experiment, results)


FLOAT, PAIR = _Floats(), _Pairs()


def _is_number(raw: object) -> bool:
    return isinstance(raw, Number) or getattr(raw, "shape", None) in ((), (1,))


def _real(numbers: Iterable[object]) -> list[float]:
    """Checks numbers, each of which may be an array of one."""
    values = np.array([np.asarray(x, complex).item() for x in numbers])
    if not np.isfinite(values).all():
        raise ValueError("it is NaN or infinite")
    if abs(values.imag).max() > _IMAGINARY_SLACK * max(1, abs(values).max()):
        raise ValueError(f"{values[abs(values.imag).argmax()]} is not real")
    return list(map(float, values.real))
