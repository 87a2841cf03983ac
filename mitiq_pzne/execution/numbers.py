# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Executors that return a float, or a (value, purity) pair."""

from collections.abc import Iterable, Sequence
from numbers import Number
from typing import cast

import numpy as np

from ..circuits.frontend import NoInverse
from ..circuits.observables import refuse_list
from ..data.common import Record
from ..data.limits import Limits
from ..data.tasks import Task
from ..planning import float_echo, scalars
from ..planning.builder import Builder
from ..planning.experiment import Design
from ..planning.request import Request
from ..planning.widths import TooWide
from ..purity.appended import Blind
from ..purity.base import AnyEstimator
from ..purity.float_echo import BlindFloats, FloatEcho
from ..purity.reported import Reported
from .calibrated import Calibrated, CalibratedFloats
from .numbers_estimates import Floats, Pairs
from .results import ResultKind, Round

Pair = tuple[float, float]

_IMAGINARY_SLACK = 1e-4  # for rounding, relative to the number
_PURITIES = (-0.5, 1.5)  # an unbiased estimate can stray this far
# The most calls at one scale, in both rounds, of a run that measures a state's
# purity through floats: on one qubit, on two, and on more.
_MOST_STATE_CALLS = (17, 512, 288)
# An echo makes as many calls with fewer scales as with this many.
_USUAL_SCALES = 3


class _Floats(ResultKind[float]):
    name = "float"
    description = "a float"
    annotation = r"\bfloat"
    is_number = True

    def recognises(self, raw: object) -> bool:
        return _is_number(raw)

    def read(self, raw: object, design: Design, task: Task) -> float:
        (value,) = _real([raw])
        return raw if isinstance(raw, Calibrated) else value

    def to_record(self, result: float) -> Record:
        if not isinstance(result, Calibrated):
            return {"value": result}
        calibration = {"job": result.job, "errors": result.errors}
        return {"value": float(result), "calibration": calibration}

    def from_record(self, record: Record, design: Design, task: Task) -> float:
        value = self.read(record["value"], design, task)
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
            design = scalars.first_calls(builder, builder.design, share)
            return Round(builder, design)
        try:
            builder = Builder(request, estimator)
        except NoInverse:
            builder = Builder(request, BlindFloats())
        return Round(builder, float_echo.first_round(builder, builder.design))

    def next_round(
        self, last: Round, results: Sequence[float], limits: Limits
    ) -> Round:
        builder, design = last
        request = builder.request
        if not design.estimator.measures_state:
            design = float_echo.second_round(builder, design, results)
            return Round(builder, design)
        try:
            design = scalars.appended_unitaries(request, design, results)
        except Blind:
            if request.wants_state_purity:
                raise
            design = float_echo.without_echoes(design, results)
        return Round(builder, design)

    def measurements(self, design: Design, results: Sequence[float]) -> Floats:
        if any(isinstance(result, Calibrated) for result in results):
            return CalibratedFloats(design, results)
        return Floats(design, results)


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

    def read(self, raw: object, design: Design, task: Task) -> Pair:
        value, purity = _real(cast(Iterable[object], raw))  # it is recognised
        if not _PURITIES[0] <= purity <= _PURITIES[1]:
            raise ValueError(
                f"{purity:g} is not a purity; return (value, purity)"
            )
        return value, purity

    def to_record(self, result: Pair) -> Record:
        return {"value": result}

    def from_record(self, record: Record, design: Design, task: Task) -> Pair:
        return self.read(record["value"], design, task)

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
        design = scalars.first_calls(builder, builder.design, share)
        return Round(builder, design)

    def next_round(
        self, last: Round, results: Sequence[Pair], limits: Limits
    ) -> Round:
        builder, design = last
        design = scalars.more_pairs(builder.request, design, results)
        return Round(builder, design)

    def measurements(self, design: Design, results: Sequence[Pair]) -> Pairs:
        return Pairs(design, results)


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
