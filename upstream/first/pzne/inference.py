# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Factories that extrapolate a value to the point where the state is pure.

They implement the two estimators of Jin et al., arXiv:2310.10037. Both work
with the normalized purity m = (p − p∞)/(p₀ − p∞), where p = Tr ρ² is the
measured purity, p₀ that of the ideal state, and p∞ = 1/2ⁿ that of the fully
mixed state. It is 1 without noise, and tends to 0 as the noise grows.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
from mitiq import QPROGRAM
from mitiq.zne.inference import ExtrapolationError, Factory
from mitiq.zne.scaling import fold_gates_at_random
from numpy.typing import NDArray
from scipy.optimize import least_squares

Array = NDArray[np.float64]
Point = tuple[float, float]  # an expectation value and a purity

# Purities closer than this are equal: simulators often use single precision.
_ROUNDING = 1e-6
# A value is a power 1/k of m. Global depolarizing noise gives the first.
_TYPICAL_POWER, _POWER_RANGE = 0.5, (1e-9, 4.0)
# A fitted floor C stays above this, and starts this far below the purities.
_LOWEST_FLOOR, _START_GAP = -1.0, 1e-3
_FIT_TOLERANCE = 1e-14


class _PurityFactory(Factory):
    """Collects a value and a purity at each scale factor, for a fit."""

    def __init__(
        self,
        scale_factors: Sequence[float],
        num_qubits: int,
        p0: float,
        asymptote: float,
        minimum_scales: int,
    ) -> None:
        super().__init__()
        if len(set(scale_factors)) < minimum_scales:
            raise ValueError(
                f"This fit needs {minimum_scales} distinct scale factors, but"
                f" got {list(scale_factors)}."
            )
        if num_qubits < 1 or not 0.5**num_qubits < p0 <= 1:
            raise ValueError(
                "`num_qubits` must be 1 or more, and `p0` must lie above"
                " 1/2**num_qubits and be at most 1."
            )
        self._scale_factors = list(scale_factors)
        self._p0, self._p_inf = p0, 0.5**num_qubits
        self._asymptote = asymptote
        self._purities: list[float] = []

    @abstractmethod
    def _fit(self, scales: Array, values: Array, purities: Array) -> float:
        """Returns the zero-noise limit of values that decay towards 0."""

    def run(
        self,
        qp: QPROGRAM,
        executor: Any,
        observable: Any = None,
        scale_noise: Callable[..., QPROGRAM] = fold_gates_at_random,
        num_to_average: int = 1,
    ) -> "_PurityFactory":
        """Measures a value and a purity at each scale factor.

        Args:
            qp: The circuit.
            executor: A function of one circuit that returns (value, purity).
            observable: Must be ``None``: the executor knows the observable.
            scale_noise: Scales the noise of a circuit.
            num_to_average: How many circuits are averaged at each scale.
        """
        if observable is not None or not callable(executor):
            raise TypeError(
                "Pass no observable, and a function that returns the pair"
                " (value, purity) of a circuit."
            )

        def measure(scale: float) -> Point:
            points = [
                _checked(executor(scale_noise(qp, scale)))
                for _ in range(num_to_average)
            ]
            value, purity = np.mean(points, axis=0)
            return value, purity

        return self.run_classical(measure)

    def run_classical(
        self, scale_factor_to_expectation_value: Callable[..., Any]
    ) -> "_PurityFactory":
        """Calls a function that returns (value, purity) at each scale."""
        self.reset()
        for scale in self._scale_factors:
            point = scale_factor_to_expectation_value(scale)
            self.push({"scale_factor": scale}, point)
        return self

    def push(
        self, instack_val: dict[str, float], outstack_val: Any
    ) -> "_PurityFactory":
        """Adds the pair (value, purity) that was measured at one scale."""
        value, purity = _checked(outstack_val)
        super().push(instack_val, value)
        self._purities.append(purity)
        return self

    def reset(self) -> "_PurityFactory":
        """Forgets all data and the fit."""
        super().reset()
        self._purities = []
        return self

    def get_purities(self) -> list[float]:
        """Returns the purity at each scale factor."""
        return self._purities

    def reduce(self) -> float:
        """Returns the zero-noise limit of the data so far.

        Raises:
            ExtrapolationError: If a purity has reached its floor.
        """
        scales = np.array([point["scale_factor"] for point in self._instack])
        if not set(self._scale_factors) <= set(scales):
            raise ValueError(
                "Data are missing: call `run`, or `push` each scale factor."
            )
        purities = np.array(self._purities)
        if purities.min() <= self._p_inf:
            raise ExtrapolationError(
                f"The purity {purities.min():g} is not above that of the fully"
                " mixed state, so no signal is left. Use lower scale factors."
            )
        values = np.array(self._outstack) - self._asymptote
        limit = self._asymptote + self._fit(scales, values, purities)
        self._zne_limit, self._already_reduced = limit, True
        return limit

    @classmethod
    def extrapolate(
        cls,
        scale_factors: Sequence[float],
        exp_values: Sequence[float],
        purities: Sequence[float],
        **options: Any,
    ) -> float:
        """Mitigates numbers that were measured already.

        Args:
            scale_factors: The scale factor of each point.
            exp_values: The expectation value at each point.
            purities: Tr ρ² at each point.
            **options: Those of the factory, such as ``num_qubits``.

        Returns:
            The zero-noise limit.
        """
        factory = cls(scale_factors, **options)
        points = zip(scale_factors, exp_values, purities, strict=True)
        for scale, value, purity in points:
            factory.push({"scale_factor": scale}, (value, purity))
        return factory.reduce()


class PurityFactory(_PurityFactory):
    """Extrapolates the purified values ⟨P⟩/√m with a polynomial.

    Args:
        scale_factors: The scale factors to run.
        order: The polynomial's degree; by default 1. Order 0 is the paper's
            modified purification, the purified value at the lowest scale. It
            needs only one scale factor.
        num_qubits: The number of qubits of the state.
        axis: "purity" extrapolates in s = −ln m to s = 0, and "scale" in the
            scale factor to 0.
        p0: The purity of the ideal state.
        asymptote: The value on the fully mixed state; 0 for a Pauli string.
    """

    def __init__(
        self,
        scale_factors: Sequence[float] = (1, 3, 5),
        order: int | None = None,
        *,
        num_qubits: int,
        axis: Literal["purity", "scale"] = "purity",
        p0: float = 1.0,
        asymptote: float = 0.0,
    ) -> None:
        if order is None:
            order = int(len(set(scale_factors)) > 1)
        if order < 0 or axis not in ("purity", "scale"):
            raise ValueError(
                '`order` must be 0 or more, and `axis` "purity" or "scale".'
            )
        super().__init__(scale_factors, num_qubits, p0, asymptote, order + 1)
        self._order, self._axis = order, axis

    def _fit(self, scales: Array, values: Array, purities: Array) -> float:
        m = (purities - self._p_inf) / (self._p0 - self._p_inf)
        purified = values / np.sqrt(m)
        if self._order == 0:
            return float(purified[scales == scales.min()].mean())
        if self._axis == "purity" and np.ptp(purities) < _ROUNDING:
            return float(purified.mean())  # all points lie at the same s
        noise = -np.log(m) if self._axis == "purity" else scales
        return float(np.polyfit(noise, purified, self._order)[-1])


class PurityExpFactory(_PurityFactory):
    """Fits p = A·|⟨P⟩|ᵏ + C, and solves it for ⟨P⟩ at p = p₀.

    The curve is fitted as ⟨P⟩ = a·((p − C)/(p₀ − C))^(1/k), so that values may
    be negative, and the zero-noise limit is the parameter a.

    Args:
        scale_factors: The scale factors to run; at least two.
        num_qubits: The number of qubits of the state.
        free_floor: Whether C is fitted, as in the paper, or fixed at p∞. By
            default it is fitted if there are three scale factors or more.
        p0: The purity of the ideal state.
        asymptote: The value on the fully mixed state; 0 for a Pauli string.
    """

    def __init__(
        self,
        scale_factors: Sequence[float] = (1, 3, 5),
        *,
        num_qubits: int,
        free_floor: bool | None = None,
        p0: float = 1.0,
        asymptote: float = 0.0,
    ) -> None:
        if free_floor is None:
            free_floor = len(set(scale_factors)) > 2
        minimum = 3 if free_floor else 2
        super().__init__(scale_factors, num_qubits, p0, asymptote, minimum)
        self._free_floor = free_floor

    def _fit(self, scales: Array, values: Array, purities: Array) -> float:
        def project(parameters: Array) -> tuple[float, Array]:
            """The best a for given 1/k and C, with its residuals."""
            floor = parameters[1] if self._free_floor else self._p_inf
            shape = ((purities - floor) / (self._p0 - floor)) ** parameters[0]
            limit = float(shape @ values / (shape @ shape))
            return limit, limit * shape - values

        if np.ptp(purities) < _ROUNDING or not values.any():
            # The data cannot tell k, so this is modified purification.
            return project(np.array([_TYPICAL_POWER, self._p_inf]))[0]
        start, ranges = [_TYPICAL_POWER], [_POWER_RANGE]
        if self._free_floor:
            start.append(min(self._p_inf, purities.min() - _START_GAP))
            ranges.append((_LOWEST_FLOOR, purities.min() - _ROUNDING))
        best = least_squares(
            lambda parameters: project(parameters)[1] / abs(values).max(),
            start,
            bounds=np.transpose(ranges),
            xtol=_FIT_TOLERANCE,
            ftol=_FIT_TOLERANCE,
            gtol=_FIT_TOLERANCE,
        )
        return project(best.x)[0]


def _checked(point: Any) -> Point:
    """Returns a result as a pair of finite floats, or raises."""
    if np.shape(point) != (2,):
        raise TypeError(f"Expected a (value, purity) pair, not {point!r}.")
    if not np.isfinite(point).all():
        raise ValueError(f"The value and purity must be finite: {point!r}.")
    return float(point[0]), float(point[1])
