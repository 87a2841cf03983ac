# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Turns measured purities into the decay that ``model.py`` needs.

The purity is the mean of f² over Pauli paths. If each path decays as one
exponential, with rates of mean k and relative variance v, the normalized
purity m = (p − p∞)/(p₀ − p∞) is

    m(x) = (1 + v·k·x)^(−1/v),    x = 1 + u·(λ − λ₁)

where x is the noise relative to the lowest scale λ₁. ZNE assumes u = 1/λ₁.
The overlap of two scales is the purity halfway between them. Then

    μ(x) = m(x/2),    C(x, x′) = m((x + x′)/2) − μ(x)·μ(x′)

``AutoFitter`` calls this module, and so does the verdict.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ..data.common import Array
from ..data.estimates import Decay, Estimates, PurityRange
from ..data.priors import PRIORS
from .propagation import ROUNDING
from .scaling import VAGUE, Normal

_PARAMETERS = 3  # ln k, ln uλ₁ and ln v
# The prior of ln v is cut into normal pieces, at these standard deviations.
_SPREAD_NODES = np.arange(-3.0, 4.0)
_NO_SPREAD = 1e-12  # stands for v = 0, which has no logarithm
# The sizes of the Gauss-Newton steps. The last are damped, lest they swing.
_STEPS = (1.0,) * 10 + (0.5,) * 4
_STARTS = np.arange(-16.0, 3.0, 0.5)  # the values of ln k that are tried first
_TYPICAL_DECAY = -1.0  # the middle of the vague prior of ln k
_FALSE_ALARM = 1e-4  # the chance that shot noise alone makes a fit poor
_UNKNOWN_WIDTH = 4  # qubits, if neither they nor the purity's floor are given
_JITTER = 1e-6  # added to variances, as a share, so that they can be inverted
_NEGLIGIBLE = 1e-16  # a sample with less weight is left out


def purity_at(k: Array | float, v: Array | float, x: Array | float) -> Array:
    """Computes the normalized purity m(x), as at the top of this module.

    Args:
        k: The mean decay rate of the purity, at the lowest scale.
        v: The relative variance of the decay rates.
        x: The noise, relative to that of the lowest scale.
    """
    v = np.maximum(v, _NO_SPREAD)
    return np.exp(-np.log1p(v * k * x) / v)


class Noise(NamedTuple):
    """Weighted samples of the posterior of the noise.

    Attributes:
        weights: Those of the samples, which add up to 1.
        k: The decay of the purity at the lowest scale.
        growth: uλ₁, the noise that folding adds over what ZNE assumes.
        v: The relative variance of the decay rates.
        scores: The derivatives of the log weights by the measured purities,
            within each hypothesis, as samples × purities.
        poor: Whether even the best hypothesis misses the purities.
    """

    weights: Array
    k: Array
    growth: Array
    v: Array
    scores: Array
    poor: bool


class DecayModel:
    """The likelihood of the noise, given the purities of one light cone.

    Args:
        scales: The scale factors.
        data: The purities and overlaps, with their errors.
        purity_range: Where the purity starts and ends.
    """

    def __init__(
        self, scales: Array, data: Estimates, purity_range: PurityRange
    ) -> None:
        pairs = scales[data.pairs] / scales.min()
        self._steps = pairs.mean(axis=1) - 1
        self._gaps = np.ptp(pairs, axis=1)
        self._span = purity_range.span
        self._m = purity_range.normalized(data.purities)
        self._measured = data.purity_covariance / self._span**2
        self._spread = _expected_spread(data, purity_range)

    def growth(self) -> tuple[float, float]:
        """Returns the mean and the error of ln uλ₁, from the data alone."""
        noise = self.posterior([VAGUE])
        logs = np.log(noise.growth)
        mean = noise.weights @ logs
        return float(mean), float(np.sqrt(noise.weights @ (logs - mean) ** 2))

    def posterior(self, growth: Sequence[Normal]) -> Noise:
        """Computes the posterior, given a prior of ln uλ₁.

        The prior is a mixture of narrow normal hypotheses. Each is fitted by
        least squares and weighted by its evidence. No step is random, so the
        result is continuous in the data.
        """
        chances, means, widths, discrepancies = self._hypotheses(growth)
        z = means.copy()
        z[:, 0] = self._start()
        for size in (*_STEPS, 0):
            residuals, jacobian, covariance = self._linearize(z, discrepancies)
            weighted = np.linalg.solve(covariance, jacobian)
            prior = np.eye(_PARAMETERS) / widths[:, None] ** 2
            information = jacobian.mT @ weighted + prior
            gradient = np.einsum("hpz,hp->hz", weighted, residuals)
            gradient += (means - z) / widths**2
            step = np.linalg.solve(information, gradient[..., None])[..., 0]
            z += size * step / np.hypot(1, abs(step).max(1, keepdims=True))

        whitened = np.linalg.solve(covariance, residuals[..., None])[..., 0]
        chi2 = np.sum(residuals * whitened, axis=1)
        poor = bool(chi2.min() > special.chdtri(len(self._m), _FALSE_ALARM))
        logs = chi2 + np.sum(((z - means) / widths) ** 2, axis=1)
        logs += np.linalg.slogdet(covariance)[1]
        logs += np.linalg.slogdet(information)[1]
        weights = special.softmax(np.log(chances / widths.prod(1)) - logs / 2)

        # Two points on each axis have the moments of a normal distribution.
        kept = weights > _NEGLIGIBLE
        root = np.linalg.inv(np.linalg.cholesky(information[kept]))
        offsets = np.sqrt(_PARAMETERS) * np.hstack([root, -root])
        points = np.exp(z[kept, None] + offsets).reshape(-1, _PARAMETERS)
        scores = (offsets @ weighted[kept].mT).reshape(len(points), -1)
        weights = weights[kept].repeat(2 * _PARAMETERS)
        k, u, v = points.T
        return Noise(
            weights / weights.sum(), k, u, v, scores / self._span, poor
        )

    def _start(self) -> float:
        """Estimates ln k roughly, from each purity as if it stood alone."""
        k = np.exp(_STARTS)[:, None]
        m = purity_at(k, self._spread, 1 + self._steps)
        variances = np.diag(self._measured) + ROUNDING**2
        variances = variances + (PRIORS.scaling_width * m * (1 - m)) ** 2
        logs = np.sum((self._m - m) ** 2 / variances, axis=1)
        logs += ((_STARTS - _TYPICAL_DECAY) / PRIORS.decay_width) ** 2
        return float(special.softmax(-logs / 2) @ _STARTS)

    def _hypotheses(self, growth: Sequence[Normal]) -> list[Array]:
        """Lists every choice of growth, spread and model discrepancy.

        Returns:
            For each: its prior chance; the means and the widths of the three
            parameters; and the share of the decay by which m may be off.
        """
        width, equal = PRIORS.spread_width, PRIORS.equal_rates_chance
        shares = special.softmax(-(_SPREAD_NODES**2) / 2) * (1 - equal)
        logs = np.log(self._spread) + width * _SPREAD_NODES
        spreads = [(equal, np.log(_NO_SPREAD)), *zip(shares, logs)]
        usual, rare = PRIORS.purity_discrepancy, PRIORS.outlier_chance
        levels = (
            ((1 - rare) / 2, 0),
            ((1 - rare) / 2, usual),
            (rare, 10 * usual),
        )
        rows = [
            (
                scaling.weight * spread_chance * level_chance,
                (_TYPICAL_DECAY, scaling.mean, spread),
                (PRIORS.decay_width, scaling.sd, width / 2),
                level,
            )
            for scaling, (spread_chance, spread), (level_chance, level) in (
                itertools.product(growth, spreads, levels)
            )
        ]
        return list(map(np.array, zip(*rows)))

    def _linearize(
        self, z: Array, discrepancies: Array
    ) -> tuple[Array, Array, Array]:
        """Returns the residuals of m, their derivatives and covariance.

        Args:
            z: ln k, ln uλ₁ and ln v, as hypotheses × 3.
            discrepancies: For each hypothesis, the share of the decay by which
                m may miss its formula.

        Returns:
            Arrays of hypotheses × purities, of that × 3, and of hypotheses ×
            purities × purities.
        """
        k, u, v = np.exp(z.T[..., None])
        x = 1 + u * self._steps
        m, decay = purity_at(k, v, x), np.log1p(v * k * x) / v
        slope = k / (1 + v * k * x)  # of the decay, by x
        by_logs = slope * x, slope * (x - 1), slope * x - decay
        jacobian = -np.stack(by_logs, axis=-1) * m[..., None]

        # The rates' skewness may differ by about 1 from that of the formula.
        spread = np.sqrt(v) * slope * x
        skew = m * spread**3 / 6
        # Noise that rotates the state lowers overlaps, and not purities.
        rough = m * decay * (1 + self._gaps)
        variances = (discrepancies[:, None] * rough) ** 2 + ROUNDING**2
        variances += _JITTER * (np.diag(self._measured) + skew**2)
        covariance = self._measured + skew[..., None] * skew[:, None]
        covariance += variances[..., None] * np.eye(len(self._m))
        return self._m - m, jacobian, covariance


def _expected_spread(data: Estimates, purity_range: PurityRange) -> float:
    """Predicts v: from an echo's Pauli paths, or from the state's width."""
    if data.echo is not None and data.echo.paths is not None:
        return data.echo.paths.spread + PRIORS.least_spread
    floor = purity_range.p_inf
    width = data.width or (-np.log2(floor) if floor else _UNKNOWN_WIDTH)
    return PRIORS.state_spread / width


def decay_of(
    noise: Noise, scales: Array, data: Estimates, unseen: Normal | None = None
) -> Decay:
    """Averages each term's μ and C over the posterior of the noise.

    Args:
        noise: That posterior.
        scales: The scale factors.
        data: The terms, whose rates may differ from that of the purity.
        unseen: A further factor on the growth, as its logarithm, which the
            purities could not show.
    """
    weights, echo = noise.weights, data.echo
    k, growth, v = noise.k[:, None], noise.growth[:, None], noise.v[:, None]
    x = 1 + growth * (scales / scales.min() - 1)
    # The noise at the lowest scale that a term meets, but its folds do not.
    unscaled = (1 - growth).clip(0)
    mismatch = np.hypot(
        PRIORS.fold_mismatch * growth.clip(0, 2),
        PRIORS.unscaled_mismatch * unscaled,
    )
    offsets = v * mismatch**2
    if echo is not None and echo.paths is not None:
        offsets += (PRIORS.echo_imbalance * echo.paths.imbalance) ** 2
    if unseen is not None:
        x = x + np.expm1(-unseen.mean)
        offsets += unseen.sd**2
    k = k * np.exp(-PRIORS.slower * np.sqrt(v))

    def covariance(rows: Array) -> Array:
        return (rows.T * weights) @ rows

    def of_rate(rate: float) -> tuple[Array, ...]:
        shares = purity_at(rate * k, v, x / 2)
        mean = weights @ shares
        halfway = (x[:, None] + x[..., None]) / 2
        products = purity_at(rate * k[..., None], v[..., None], halfway)
        paths = np.tensordot(weights, products, 1) - covariance(shares)
        slopes = shares * rate * k / (2 + rate * v * k * x)
        # One slow Pauli can rule a purity, and hide that rates differ.
        paths += PRIORS.least_spread * covariance(slopes * x)
        error = covariance(shares - mean) + covariance(slopes * offsets**0.5)
        # Such noise, like readout error, may hit slow and fast terms alike.
        error += covariance(slopes * unscaled * (1 - 1 / rate))
        by_purity = (shares.T * weights) @ noise.scores
        return mean, paths, error, by_purity, covariance(slopes * x / rate)

    rates, which = np.unique(np.append(1, data.rates), return_inverse=True)
    mean, paths, error, by_purity, by_rate = (
        np.array(column)[which[1:]] for column in zip(*map(of_rate, rates))
    )
    if echo is not None:
        error += echo.rate_errors[:, None, None] ** 2 * by_rate
    return Decay(mean, paths, error, by_purity)
