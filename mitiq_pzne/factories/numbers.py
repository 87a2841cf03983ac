# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Mitiq's factory interface around a fit, for numbers that are given to it."""

from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Self, TypedDict, Unpack

import numpy as np
from mitiq.zne.inference import BatchedFactory, ExtrapolationResult

from ..data.alerts import warn
from ..data.checks import MAX_SHOTS_EACH, check_count
from ..data.common import Array, Record
from ..data.estimates import ConeData, Expectation
from ..inference.fitter import DEFAULT_SCALES, FitSettings, Fitter
from ..inference.summary import Summary

_POOR = (
    "The fit is poor: it misses the data by more than their errors, so its own"
    " error was widened. The noise may drift, or be coherent or purifying."
    " Try lower scale factors, and pass any errors of the data to"
    " `extrapolate`."
)

Point = tuple[float, float] | Expectation  # a value, with its purity


class StateOptions(TypedDict, total=False):
    """What a factory can be told of the state; see ``AutoPurityFactory``."""

    p0: float
    p_inf: float | None
    num_qubits: int | None
    asymptote: float | None


class NumberFactory(BatchedFactory):
    """A Mitiq factory whose points have a purity as well as a value.

    Attributes:
        fitter: The fit itself. This class adds only Mitiq's bookkeeping.
    """

    def __init__(self, fitter: Fitter) -> None:
        super().__init__(DEFAULT_SCALES)  # Mitiq would refuse a single scale
        settings = fitter.settings
        self.fitter = fitter
        self._scale_factors = list(settings.scale_factors)
        self._shot_list = list(settings.shot_list or ()) or None
        self._summary: Summary | None = None
        self._purities: list[float] = []
        if len(self._scale_factors) < fitter.least_scales:
            raise ValueError(
                f"This {type(self).__name__} needs at least"
                f" {fitter.least_scales} scale factors, but got"
                f" {self._scale_factors}."
            )

    def _arguments(self) -> Record:
        """What would make this factory again, but for its scales."""
        fitter = self.fitter
        shared = {k: getattr(fitter.settings, k) for k in _STATE_OPTIONS}
        own = [f.name for f in fields(fitter) if f.name != "settings"]
        return shared | {name: getattr(fitter, name) for name in own}

    def to_json(self) -> Record:
        """The factory as a journal or a plan remembers it."""
        scales = self.fitter.settings.chosen_scales
        return {
            "name": type(self).__name__,
            "scale_factors": scales and list(scales),
            **self._arguments(),
        }

    def remember(self, summary: Summary) -> None:
        """Keeps the outcome of a fit, for Mitiq's getters."""
        self._instack = [{"scale_factor": s} for s in summary.scales.tolist()]
        self._outstack = summary.values.tolist()
        self._purities = summary.state_purities[0].tolist()
        self._zne_limit, self._zne_error = summary.value, summary.stderr
        self._zne_curve, self._summary = summary.nominal_curve, summary

    def _fit(self, cone: ConeData, constant: float = 0.0) -> Summary:
        self.remember(summary := self.fitter.fit([cone], constant))
        for warning in summary.fits[0].warnings:
            warn(warning)
        if summary.fits[0].poor:
            warn(_POOR)
        return summary

    def run_classical(
        self, scale_factor_to_expectation_value: Callable[..., Point]
    ) -> Self:
        """Calls a function that returns (value, purity) at each scale."""
        self.reset()
        for index, scale in enumerate(self._scale_factors):
            shots = (
                {"shots": self._shot_list[index]} if self._shot_list else {}
            )
            point = scale_factor_to_expectation_value(scale, **shots)
            self.push({"scale_factor": scale, **shots}, point)
        return self

    def push(self, instack_val: dict[str, float], outstack_val: Point) -> Self:
        """Adds a (value, purity) pair, or a ``PurityExecutor``'s value."""
        if isinstance(outstack_val, Expectation):
            outstack_val = outstack_val, outstack_val.purity
        if np.shape(outstack_val) != (2,):
            raise TypeError(
                f"Expected a (value, purity) pair, not {outstack_val!r}."
            )
        super().push(instack_val, float(outstack_val[0]))
        self._purities.append(float(outstack_val[1]))
        self._summary = None
        return self

    def reset(self) -> Self:
        super().reset()
        self._zne_curve = self._summary = None  # type: ignore[assignment]
        self._purities = []
        return self

    def reduce(self) -> float:
        """The zero-noise limit of the data so far."""
        if (summary := self._summary) is None:
            if not self._outstack:
                raise ValueError(
                    "There is nothing to reduce: call `run` or `push` first."
                )
            numbers = ConeData.from_numbers(
                self.get_scale_factors(), self._outstack, self._purities
            )
            summary = self._fit(numbers)
        self._already_reduced = True
        return summary.value

    # These two are computed on demand: their size is quadratic in the terms.
    def get_optimal_parameters(self) -> list[float]:
        """The model's parameters, for each Pauli term in turn."""
        if self._summary is None:
            return super().get_optimal_parameters()
        return self._summary.parameters()[0]

    def get_parameters_covariance(self) -> Array:
        """The covariance of the parameters within each term."""
        if self._summary is None:
            return super().get_parameters_covariance()
        return self._summary.parameters()[1]

    def get_purities(self) -> list[float]:
        """The purity at each scale factor."""
        return self._purities

    @classmethod
    def extrapolate(
        cls,
        scale_factors: Sequence[float],
        exp_values: Sequence[float],
        purities: Sequence[float],
        *,
        value_errors: Sequence[float] | None = None,
        purity_errors: Sequence[float] | None = None,
        full_output: bool = False,
        **options: object,
    ) -> ExtrapolationResult:
        """Mitigates numbers that you already have.

        Args:
            scale_factors: The scale of each point.
            exp_values: The values of one Pauli term, or of an observable whose
                ``asymptote`` you give.
            purities: Tr ρ² at each point.
            value_errors: The standard errors of the values. By default they
                are taken as exact.
            purity_errors: The standard errors of the purities.
            full_output: As in Mitiq, also return the error, the parameters,
                their covariance and the curve.
            **options: Those of the factory, such as ``num_qubits``.
        """
        numbers = ConeData.from_numbers(
            scale_factors, exp_values, purities, value_errors, purity_errors
        )
        make: Callable[..., NumberFactory] = cls
        factory = make(sorted(set(numbers.scales.tolist())), **options)
        summary = factory._fit(numbers)
        if not full_output:
            return summary.value
        curve = summary.nominal_curve
        return summary.value, summary.stderr, *summary.parameters(), curve

    def __repr__(self) -> str:
        defaults = vars(FitSettings())
        changed = [
            f"{name}={value!r}"
            for name, value in self._arguments().items()
            if value != defaults.get(name)
        ]
        arguments = ", ".join([str(self._scale_factors), *changed])
        return f"{type(self).__name__}({arguments})"


_STATE_OPTIONS = tuple(StateOptions.__annotations__)


def checked_settings(
    scale_factors: Sequence[float] | None,
    shot_list: Sequence[int] | None,
    **options: Unpack[StateOptions],
) -> FitSettings:
    """Checks the arguments that all factories share."""
    scales = None if scale_factors is None else _check_scales(scale_factors)
    shots = _check_shot_list(shot_list, len(scales or DEFAULT_SCALES))
    settings = FitSettings(scales, shots, **options)
    width = settings.num_qubits
    if width is not None and not (width >= 1 and width % 1 == 0):
        raise ValueError(f"`num_qubits` must be 1 or more, not {width!r}.")
    settings.purity_range(None, default_floor=0.0)
    return settings


def _check_scales(scale_factors: Sequence[float]) -> tuple[float, ...]:
    try:
        scales = [float(scale) for scale in scale_factors]
    except (TypeError, ValueError):
        raise TypeError(
            f"`scale_factors` must be numbers, not {scale_factors!r}."
        ) from None
    if not scales or not all(1 <= scale < np.inf for scale in scales):
        raise ValueError(
            f"Scale factors must be finite and at least 1, but got {scales}."
        )
    if len(set(scales)) < len(scales):
        raise ValueError(
            f"Scale factors must be distinct, but {scales} has a repeated one."
            " To repeat the runs, use `num_to_average`."
        )
    return tuple(scales)


def _check_shot_list(
    shot_list: Sequence[int] | None, count: int
) -> tuple[int, ...] | None:
    if shot_list is None:
        return None
    if not all(isinstance(shots, int | np.integer) for shots in shot_list):
        raise TypeError(f"`shot_list` must hold integers, not {shot_list!r}.")
    if len(shot_list) != count or min(shot_list) < 2:
        raise ValueError(
            f"`shot_list` needs 2 or more shots for each of the {count} scale"
            f" factors, but is {list(shot_list)}."
        )
    check_count("shot_list", max(shot_list), 2, MAX_SHOTS_EACH)
    return tuple(map(int, shot_list))
