# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Wraps the fits of ``inference`` in Mitiq's ``Factory`` interface.

Users pass one of the three factories here to an entry point, or call its
``extrapolate`` on numbers of their own.
"""

from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import ClassVar, Literal, Self, TypedDict, Unpack

import numpy as np
from mitiq import QPROGRAM
from mitiq.zne.inference import BatchedFactory, ExtrapolationResult
from mitiq.zne.scaling import fold_gates_at_random
from numpy.typing import ArrayLike

from .circuits.frontend import ScaleNoise
from .circuits.observables import refuse_list
from .data.alerts import warn
from .data.common import MAX_SHOTS_EACH, Array, Record, check_count
from .data.estimates import ConeData, Expectation
from .execution.calling import ExecutorLike
from .inference.auto import AutoFitter
from .inference.exponential import PowerFitter
from .inference.fitter import DEFAULT_SCALES, FitSettings, Fitter
from .inference.polynomial import PolynomialFitter
from .inference.summary import Summary
from .mitigation import mitigate, request_for
from .planning.arguments import DEFAULTS, ObservableLike
from .purity.twin_decay import from_users_twins
from .purity_executor import unwrap_executor
from .report.diagnostics import fit_warnings

Point = tuple[float, float] | Expectation  # a value, with its purity


class StateOptions(TypedDict, total=False):
    """The options that describe the state; see ``AutoPurityFactory``."""

    p0: float
    p_inf: float | None
    num_qubits: int | None
    asymptote: float | None


class BaseFactory(BatchedFactory):
    """A Mitiq factory whose points have a purity as well as a value.

    Attributes:
        fitter: The fit itself. This class adds only Mitiq's bookkeeping.
        known: Every factory by its name, for those that a file names.
    """

    known: ClassVar[dict[str, type["BaseFactory"]]] = {}

    def __init_subclass__(cls) -> None:
        BaseFactory.known.setdefault(cls.__name__, cls)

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
        """Returns the arguments that rebuild it, apart from the scales."""
        fitter = self.fitter
        state = StateOptions.__annotations__
        shared = {name: getattr(fitter.settings, name) for name in state}
        own = [f.name for f in fields(fitter) if f.name != "settings"]
        return shared | {name: getattr(fitter, name) for name in own}

    def to_json(self) -> Record:
        """Returns the record by which a journal or a plan remembers it."""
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

    def _fit(self, cone: ConeData) -> Summary:
        """Fits numbers that the user gave, and raises the fit's warnings."""
        self.remember(summary := self.fitter.fit([cone], 0.0))
        for warning in fit_warnings(summary):
            warn(warning)
        return summary

    def run(
        self,
        qp: QPROGRAM,
        executor: ExecutorLike,
        observable: ObservableLike | None = None,
        scale_noise: ScaleNoise = fold_gates_at_random,
        num_to_average: int = 1,
    ) -> Self:
        """Measures a value and a purity at each scale factor.

        Mitiq's ``execute_with_zne`` calls this, and then ``reduce``.

        Args:
            qp: The circuit.
            executor: Runs circuits. Wrap it in a ``PurityExecutor`` to set
                the other options of ``run_pzne``, such as ``shots``.
            observable: What to estimate, unless the executor returns a float.
            scale_noise: Scales the noise of a circuit.
            num_to_average: Multiplies the number of twirled circuits.
        """
        self.reset()
        executor, options = unwrap_executor(executor, DEFAULTS)
        request = request_for(
            self.fitter, qp, observable, scale_noise, num_to_average, options
        )
        refuse_list(request.observable, "A factory")
        mitigate(request, executor, self)
        return self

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
        """Forgets all data and the fit."""
        super().reset()
        self._zne_curve = self._summary = None  # type: ignore[assignment]
        self._purities = []
        return self

    def reduce(self) -> float:
        """Returns the zero-noise limit of the data so far."""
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
        """Returns the fitted parameters, for each Pauli term in turn."""
        if self._summary is None:
            return super().get_optimal_parameters()
        return self._summary.parameters()[0]

    def get_parameters_covariance(self) -> Array:
        """Returns the covariance of the parameters within each term."""
        if self._summary is None:
            return super().get_parameters_covariance()
        return self._summary.parameters()[1]

    def get_purities(self) -> list[float]:
        """Returns the purity at each scale factor."""
        return self._purities

    @classmethod
    def extrapolate(
        cls,
        scale_factors: Sequence[float],
        exp_values: Sequence[float],
        purities: Sequence[float] | None = None,
        *,
        value_errors: Sequence[float] | None = None,
        purity_errors: Sequence[float] | None = None,
        twins: ArrayLike | None = None,
        twin_errors: ArrayLike | None = None,
        full_output: bool = False,
        **options: object,
    ) -> ExtrapolationResult:
        """Mitigates numbers that you already have.

        Args:
            scale_factors: The scale of each point.
            exp_values: The values of one Pauli term, or of an observable whose
                ``asymptote`` you give.
            purities: Tr ρ² at each point. Give either these or ``twins``.
            value_errors: The standard errors of the values. By default they
                are taken as exact.
            purity_errors: The standard errors of the purities.
            twins: A row for each twin that you measured: a circuit with the
                same gates and noise, but with Clifford angles, so that its
                ideal value is known. The row holds its measured value at each
                point, divided by that ideal value. The ``asymptote`` is then 0
                unless you give another.
            twin_errors: The standard errors of those, in the same shape.
            full_output: Whether to return more than the value.
            **options: Those of the factory, such as ``num_qubits``.

        Returns:
            The zero-noise value, or with ``full_output`` Mitiq's tuple of the
            value, its error, the parameters, their covariance and the curve.
        """
        if twins is None and twin_errors is None and purities is not None:
            numbers = ConeData.from_numbers(
                scale_factors,
                exp_values,
                purities,
                value_errors,
                purity_errors,
            )
        elif purities is None and purity_errors is None and twins is not None:
            numbers = from_users_twins(
                scale_factors, exp_values, value_errors, twins, twin_errors
            )
            options["asymptote"] = options.get("asymptote") or 0.0
        else:
            raise TypeError(
                "`extrapolate` needs either `purities` or `twins`, and errors"
                " only for the one that is given."
            )
        make: Callable[..., BaseFactory] = cls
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


def checked_settings(
    scale_factors: Sequence[float] | None,
    shot_list: Sequence[int] | None,
    **options: Unpack[StateOptions],
) -> FitSettings:
    """Checks the arguments that all factories share, and gathers them."""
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


class AutoPurityFactory(BaseFactory):
    """Fits one Bayesian model of how a term decays. This is the default.

    Under Pauli noise a term is a sum over Pauli paths, and noise leaves a
    share f of each path. Let μ be the mean of f at each scale factor, and C
    its covariance between scale factors. The measured values are

        y = a·μ + η,    η ~ Normal(0, τ²·(a² + S²)·C + statistical errors)

    where a is the ideal value, η is what the term's own mix of paths adds, and
    S² is the paths' total weight. The prior of a is flat within its range, and
    τ is one of three sizes. The result is the posterior mean of a, with the
    posterior's standard deviation and shortest 95% interval.

    The measured noise gives μ and C. Twins measure f directly, on a sample of
    the paths. Otherwise a normalized purity m, the mean of f², gives
    μ(x) = m(x/2). Here x = 1 + u·(λ − λ₁) is the noise relative to the
    lowest scale factor λ₁, and m(x) = (1 + v·k·x)^(−1/v) is fitted to the
    purities. If all paths decay alike, C is 0 and a = y/√m, which is the
    paper's modified purification.

    ``get_optimal_parameters`` gives five numbers for each term: a; g, for
    which a·exp(−g) is the value at λ₁; the purity's decay rate k; the noise
    scaling rate u, which ZNE takes to be 1/λ₁; and the relative variance v of
    the paths' decay rates.

    Args:
        scale_factors: Distinct numbers from 1 up; by default 1, 3 and 5. Odd
            whole numbers fold every gate alike, and are best.
        shot_list: As in Mitiq, the shots of each circuit at each scale.
        p0: The purity of the ideal state.
        p_inf: The purity that noise tends to; by default 1/2ⁿ.
        num_qubits: n, for numbers that you pass yourself. A run knows it.
        asymptote: The value on the fully mixed state, for numbers that you
            pass yourself or that an executor reports; by default about 0. A
            run that sees Pauli terms knows it.
    """

    def __init__(
        self,
        scale_factors: Sequence[float] | None = None,
        shot_list: Sequence[int] | None = None,
        *,
        p0: float = 1.0,
        p_inf: float | None = None,
        num_qubits: int | None = None,
        asymptote: float | None = None,
    ) -> None:
        settings = checked_settings(
            scale_factors,
            shot_list,
            p0=p0,
            p_inf=p_inf,
            num_qubits=num_qubits,
            asymptote=asymptote,
        )
        super().__init__(AutoFitter(settings))


class PurityFactory(BaseFactory):
    """Extrapolates the purified values ⟨P⟩/√m, with m = (p − p∞)/(p₀ − p∞).

    Its parameters are each term's polynomial coefficients, the constant first.

    Args:
        scale_factors: Distinct numbers from 1 up; by default 1, 3 and 5.
        order: The polynomial's degree; by default 1. Order 0 is the paper's
            modified purification: the purified value at the lowest scale, and
            one scale is enough.
        axis: "purity" extrapolates in s = −ln m to s = 0. "scale" extrapolates
            in the scale factor to 0, the paper's n = ½.
        shot_list: As in Mitiq, the shots of each circuit at each scale.
        **options: ``p0``, ``p_inf``, ``num_qubits`` and ``asymptote``; see
            ``AutoPurityFactory``.

    Example:
        >>> value = PurityFactory.extrapolate([1], [0.8], [0.82], num_qubits=1)
        >>> round(value, 6)
        1.0
    """

    def __init__(
        self,
        scale_factors: Sequence[float] | None = None,
        order: int | None = None,
        shot_list: Sequence[int] | None = None,
        *,
        axis: Literal["purity", "scale"] = "purity",
        **options: Unpack[StateOptions],
    ) -> None:
        settings = checked_settings(scale_factors, shot_list, **options)
        if order is None:
            order = min(1, len(settings.scale_factors) - 1)
        if not isinstance(order, int | np.integer) or order < 0:
            raise ValueError(
                f"`order` must be a whole number from 0, not {order!r}."
            )
        if axis not in ("purity", "scale"):
            raise ValueError(
                f'`axis` must be "purity" or "scale", not {axis!r}.'
            )
        super().__init__(PolynomialFitter(settings, int(order), axis))


class PurityExpFactory(BaseFactory):
    """Fits ``p = A·|⟨P⟩|ᵏ + C``, and solves it for ⟨P⟩ at p = p₀.

    One term is fitted as ⟨P⟩ = a·((p − C)/(p₀ − C))^(1/k), so values may be
    negative or zero, or change sign. Where a term's decay is lost in noise, k
    is held at 2, which is modified purification. Its parameters are each
    term's A, k and C, or all Aᵢ, all kᵢ and C.

    Args:
        scale_factors: Distinct numbers from 1 up; by default 1, 3 and 5.
        shot_list: As in Mitiq, the shots of each circuit at each scale.
        free_floor: Whether C is fitted, as in the paper, or fixed at p∞. By
            default it is fitted when there are enough scales.
        terms: How many terms Aᵢ|⟨P⟩|^kᵢ to sum. Each needs two scale factors.
        **options: ``p0``, ``p_inf``, ``num_qubits`` and ``asymptote``; see
            ``AutoPurityFactory``.
    """

    def __init__(
        self,
        scale_factors: Sequence[float] | None = None,
        shot_list: Sequence[int] | None = None,
        *,
        free_floor: bool | None = None,
        terms: int = 1,
        **options: Unpack[StateOptions],
    ) -> None:
        settings = checked_settings(scale_factors, shot_list, **options)
        if not isinstance(terms, int) or terms < 1:
            raise ValueError(
                f"`terms` must be a whole number from 1, not {terms!r}."
            )
        super().__init__(PowerFitter(settings, free_floor, terms))
