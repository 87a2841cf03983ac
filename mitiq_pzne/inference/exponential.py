# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The fit of ``PurityExpFactory``: the purity as a power of the value.

A value and the purity both fall exponentially, by Eqs. (13) and (14) of the
paper. So p = A·|y|^k + C, which is solved for y at the purity of no noise.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult, brentq, least_squares, nnls

from ..data.common import SINGLE_PRECISION, Array, Integers
from ..data.estimates import Estimates, PurityRange
from .fit import Fit
from .fitter import Fitter
from .propagation import (
    ROUNDING,
    SIGNIFICANT,
    above_floor,
    misses,
    noise_from_purity,
    positive_purity,
    propagate,
)

_DIVERGED = (
    "The paper's fit runs far past the data, as it does when the high scales"
    " are mostly noise. Use free_floor=False, lower scale factors, or"
    " AutoPurityFactory."
)
# The fit has run away if it passes the purified value by this factor and this
# much more. Modified purification is biased, but hardly by half.
_RUNAWAY_FACTOR, _RUNAWAY_MARGIN = 1.5, 0.05
_TOLERANCE = 1e-14  # tight, for the errors come from differences of two fits

# A term is a power of m: this one if it is typical, and at most 8 times that.
_TYPICAL_POWER, _POWER_RANGE = 0.5, (1e-9, 4.0)
# A fitted floor stays above this; and this far below the least purity, or
# further at the start.
_MIN_FLOOR, _FLOOR_GAP, _START_GAP = -1.0, 1e-12, 1e-3
# These keep a weight finite as its term goes to 0.
_MIN_VALUE, _MAX_LOG = 1e-300, 230
# In a sum of powers: the range of their logarithms, and how far apart they
# start in each of two attempts.
_LOG_POWER_RANGE, _START_SPREADS = (-3, 4), (0.3, 1.0)
_SEARCH_FACTOR = 1e3  # no ideal value is sought past this many times the data


@dataclass(frozen=True)
class PowerFitter(Fitter):
    """The fit that ``PurityExpFactory`` describes, with its arguments."""

    free_floor: bool | None
    terms: int

    @property
    def least_scales(self) -> int:
        return 2 * self.terms + (1 if self.free_floor else 0)

    def fit_cone(self, scales: Array, data: Estimates) -> Fit:
        terms, count = self.terms, len(scales)
        free = self.free_floor is not False and len(set(scales)) > 2 * terms
        purity_range = self.purity_range(data, 0.0 if free else None)
        measured, errors = data.purities[:count], data.value_errors
        used = above_floor(data, purity_range, scales)
        low, high = scales.argmin(), scales.argmax()
        chance = SIGNIFICANT * np.hypot(*data.purity_errors[[low, high]])
        falls = measured[low] - measured[high] > max(chance, ROUNDING)
        # A term gets as many parameters as its data can fix. The choice is
        # made once, so that the errors are those of one model.
        simplest = _TermCurve(purity_range, measured, used, terms)
        models = []
        for values, sigma in zip(data.values, errors):
            signed = values * np.sign(values[low])
            clear = signed > SIGNIFICANT * sigma + SINGLE_PRECISION
            chance = SIGNIFICANT * np.hypot(*sigma[[low, high]])
            decays = signed[low] - signed[high] > chance + SINGLE_PRECISION
            has_signal = falls and len(used) > 1 and clear[low]
            if not has_signal or signed[used[1]] <= 0:
                models.append(simplest)
            elif clear.all() and decays:
                models.append(
                    replace(
                        simplest,
                        used=np.argsort(scales),
                        free_power=True,
                        free_floor=free,
                        is_sum=terms > 1,
                    )
                )
            else:
                models.append(replace(simplest, free_power=True))

        def solve(values: Array, purities: Array) -> Array:
            rows = [
                model.solve(row, purities)
                for model, row in zip(models, values)
            ]
            return np.reshape(rows, (len(rows), 2 * terms + 2))

        outputs, by_value, by_purity, covariance = propagate(solve, data)
        noise, per_scale = noise_from_purity(
            positive_purity(purity_range, measured, measured), scales
        )

        def purity_curve(x: float) -> float:
            return float(purity_range.purity(np.exp(-x * per_scale)))

        def curve(x: float) -> Array:
            return np.array(
                [_value(row, purity_curve(x), purity_range) for row in outputs]
            )

        residuals = (
            np.transpose([curve(x) for x in noise[used]])
            - data.values[:, used]
        )
        slack = (
            abs(outputs[:, :1])
            * data.purity_errors[used]
            / (measured[used] - purity_range.p_inf)
        )
        shrinkage = np.sqrt(purity_range.normalized(measured[low]))
        purified = abs(data.values[:, low]) / shrinkage
        limit = _RUNAWAY_FACTOR * purified + _RUNAWAY_MARGIN
        diverged = (abs(outputs[:, 0]) > limit).any()
        return Fit(
            outputs[:, 0],
            by_value,
            by_purity,
            noise,
            curve,
            purity_curve,
            outputs[:, 1:],
            covariance,
            poor=misses(residuals, errors[:, used] + slack, outputs[:, :1]),
            warnings=(_DIVERGED,) if diverged else (),
        )


@dataclass(frozen=True, eq=False)
class _TermCurve:
    """How the purity follows one Pauli term y: p = Σ A·|y|^k + C.

    Attributes:
        purity_range: Where the purity starts and ends.
        measured: The purities, before any is moved to find the errors.
        used: The scales to fit, lowest first.
        terms: How many pairs of A and k there is room for.
        free_power: Whether k is fitted, or is 2.
        free_floor: Whether C is fitted, or is p∞.
        is_sum: Whether all the pairs are fitted, or only the first.
    """

    purity_range: PurityRange
    measured: Array
    used: Integers
    terms: int
    free_power: bool = False
    free_floor: bool = False
    is_sum: bool = False

    def solve(self, values: Array, purities: Array) -> Array:
        """Fits one term: returns its ideal value, each A, each k, and C."""
        y, p = values[self.used], purities[self.used]
        if self.is_sum:
            return self._sum_of_powers(y, p)
        if not self.free_floor:
            m = positive_purity(self.purity_range, purities, self.measured)
            p = self.purity_range.purity(m)[self.used]
        return self._one_power(y, p)

    def _one_power(self, y: Array, p: Array) -> Array:
        """Fits y as one power of p − C."""
        p0, floor = self.purity_range.p0, self.purity_range.p_inf

        def project(guess: Array) -> tuple[float, Array]:
            c = guess[1] if self.free_floor else floor
            shape = ((p - c) / (p0 - c)) ** guess[0]
            return shape @ y / (shape @ shape), shape

        def residuals(guess: Array) -> Array:
            a, shape = project(guess)
            return (a * shape - y) / abs(y).max()

        best = np.array([_TYPICAL_POWER])
        if self.free_power:
            start, ranges = [_TYPICAL_POWER], [_POWER_RANGE]
            if self.free_floor:
                top = p.min() - _FLOOR_GAP
                start.append(min(floor, top - _START_GAP))
                ranges.append((_MIN_FLOOR, top))
            best = _least_squares(residuals, start, np.transpose(ranges)).x
        a, c = project(best)[0], best[1] if self.free_floor else floor
        weights = np.zeros(self.terms)
        powers = np.full(self.terms, 1 / best[0])
        logarithm = -powers[0] * np.log(abs(a) + _MIN_VALUE)
        weights[0] = (p0 - c) * np.exp(np.minimum(logarithm, _MAX_LOG))
        return np.array([a, *weights, *powers, c])

    def _sum_of_powers(self, y: Array, p: Array) -> Array:
        """Searches for the powers. The weights are then a linear fit."""
        size = abs(y[0])
        floor = 0.0 if self.free_floor else self.purity_range.p_inf
        constant = [0] if self.free_floor else []  # C is a power of 0

        def project(logs: Array) -> tuple[Array, Array]:
            powers = np.append(np.exp(logs), constant)
            basis = (abs(y)[:, None] / size) ** powers
            weights = nnls(basis, p - floor)[0]
            return weights, basis @ weights + floor - p

        fits = [
            _least_squares(
                lambda logs: project(logs)[1],
                np.log(2) + spread * np.linspace(-1, 1, self.terms),
                _LOG_POWER_RANGE,
            )
            for spread in _START_SPREADS
        ]
        logs = min(fits, key=lambda fit: fit.cost).x
        weights, powers = project(logs)[0], np.exp(logs)
        c = weights[-1] if self.free_floor else floor
        weights = weights[: self.terms] / size**powers
        row = np.array([y[0], *weights, *powers, c])
        row[0] = _invert(row, self.purity_range.p0)
        return row


def _least_squares(
    residuals: Callable[[Array], Array], start: ArrayLike, bounds: ArrayLike
) -> OptimizeResult:
    return least_squares(
        residuals,
        start,
        bounds=bounds,
        xtol=_TOLERANCE,
        ftol=_TOLERANCE,
        gtol=_TOLERANCE,
    )


def _value(row: Array, purity: float, purity_range: PurityRange) -> float:
    """Evaluates a term at a purity, given its ``_TermCurve.solve``."""
    weights, powers = row[1:-1].reshape(2, -1)
    if weights[1:].any():
        return _invert(row, purity)
    return float(
        row[0]
        * (max(purity - row[-1], 0) / (purity_range.p0 - row[-1]))
        ** (1 / powers[0])
    )


def _invert(row: Array, purity: float) -> float:
    """Finds the value at which a sum of powers reaches a purity."""
    weights, powers = row[1:-1].reshape(2, -1)

    def excess(size: float) -> float:
        return float(weights @ size**powers + row[-1] - purity)

    top = _SEARCH_FACTOR * abs(row[0])
    if excess(0) >= 0 or excess(top) <= 0:
        return 0.0 if excess(0) >= 0 else float(row[0])
    return float(np.sign(row[0]) * brentq(excess, 0, top, xtol=_TOLERANCE))
