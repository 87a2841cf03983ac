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

from ..circuits.frontend import NoInverse
from ..circuits.observables import refuse_list
from ..data.common import Array, Record
from ..data.estimates import ConeData, Estimates, PurityRange
from ..data.limits import Limits
from ..data.paulis import Term
from ..data.tasks import Cone, Task
from ..planning import float_echo, scalars
from ..planning.builder import Builder
from ..planning.choosing import TooWide
from ..planning.experiment import Experiment
from ..planning.request import Request
from ..purity.appended import NoSignal
from ..purity.base import AnyEstimator
from ..purity.float_echo import FloatEcho, NoSignalFloats
from ..purity.reported import Reported
from .results import Measurements, ResultKind, Round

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
# The most calls at one scale, in both rounds, of a run that measures a state's
# purity through floats: on one qubit, on two, and on more.
_MOST_STATE_CALLS = (17, 512, 288)
# An echo makes as many calls with fewer scales as with this many.
_USUAL_SCALES = 3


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

    def check(self, request: Request) -> None:
        refuse_list(request.observable, "An executor that returns a float")
        if request.observable is not None:
            raise ValueError(
                "The executor returns a float, so it has its own observable."
                " Leave out `observable`, or make the executor return counts"
                " or a density matrix."
            )
        check_number_options(request)
        _float_estimator(request)

    def first_round(
        self, request: Request, limits: Limits, adaptive: bool = True
    ) -> Round:
        estimator = _float_estimator(request)
        if not estimator.echoes:
            builder = Builder(request, estimator)
            share = scalars.FIRST_FLOAT_SHARE
            experiment = scalars.first_calls(
                builder, builder.experiment, share
            )
            return Round(builder, experiment)
        try:
            builder = Builder(request, estimator)
        except NoInverse:
            builder = Builder(request, NoSignalFloats())
        return Round(
            builder, float_echo.first_round(builder, builder.experiment)
        )

    def next_round(
        self, last: Round, results: Sequence[float], limits: Limits
    ) -> Round:
        builder, experiment = last
        request = builder.request
        if not experiment.estimator.measures_state:
            experiment = float_echo.second_round(builder, experiment, results)
            return Round(builder, experiment)
        try:
            experiment = scalars.appended_unitaries(
                request, experiment, results
            )
        except NoSignal:
            if request.wants_state_purity:
                raise
            experiment = float_echo.without_echoes(experiment, results)
        return Round(builder, experiment)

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

    def check(self, request: Request) -> None:
        refuse_list(request.observable, "An executor that returns a pair")
        check_number_options(request)

    def first_round(
        self, request: Request, limits: Limits, adaptive: bool = True
    ) -> Round:
        estimator, observable = Reported(), request.observable
        if observable is not None and observable.terms:
            bound = float(np.abs(observable.coefficients).sum())
            estimator = Reported(observable.constant, bound)
        builder = Builder(request, estimator)
        share = scalars.FIRST_PAIR_SHARE
        experiment = scalars.first_calls(builder, builder.experiment, share)
        return Round(builder, experiment)

    def next_round(
        self, last: Round, results: Sequence[Pair], limits: Limits
    ) -> Round:
        builder, experiment = last
        experiment = scalars.more_pairs(builder.request, experiment, results)
        return Round(builder, experiment)

    def measurements(
        self, experiment: Experiment, results: Sequence[Pair]
    ) -> Pairs:
        return Pairs(experiment, results)


FLOAT, PAIR = _Floats(), _Pairs()


def check_number_options(request: Request) -> None:
    """Refuses what neither a float nor a pair can serve."""
    for_counts = request.estimator and not request.estimator.echoes
    if for_counts or request.fidelities is not None:
        raise ValueError(
            "`purity` and `readout` apply to bitstrings, but without an"
            " observable the executor must return a number."
            f" {scalars.USE_COUNTS}"
        )
    scalars.check_shots(request, scalars.MOST_PAIR_CALLS)


def most_float_calls(request: Request) -> tuple[int, bool]:
    """Bounds the calls of a run with floats, and says if they are echoes."""
    echoes = _float_estimator(request).echoes
    width = min(len(request.qubits), len(_MOST_STATE_CALLS))
    calls, scales = _MOST_STATE_CALLS[width - 1], len(request.scale_factors)
    if echoes:
        calls = float_echo.MOST_CALLS_A_SCALE
        scales = max(scales, _USUAL_SCALES)
    # The empty circuit counts as one more scale.
    return calls * (scales + 1) * request.repeats, echoes


def _float_estimator(request: Request) -> AnyEstimator:
    """The state's purity on one qubit or if it is wanted, else the echo."""
    is_cheap = len(request.qubits) == 1
    if request.estimator is None and (is_cheap or request.wants_state_purity):
        try:
            return scalars.state_estimator(request)
        except TooWide:
            if not request.can_echo:
                raise
    scalars.check_shots(request, float_echo.MOST_CALLS_A_SCALE)
    return FloatEcho()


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
