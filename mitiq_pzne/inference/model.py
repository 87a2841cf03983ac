# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The model of the default fit: the posterior of a term's ideal value.

Under Pauli noise a term is a sum over Pauli paths, and noise leaves a share f
of each path. With μ the mean of f at each scale, and C its covariance between
scales, the measured values are

    y = a·μ + η,    η ~ Normal(0, τ²·(a² + S²)·C + shot noise + error of a·μ)

The ideal value a has a flat prior within its range. The deviation η is what
the term's own mix of paths adds, and its size τ is one of three values. If C
is 0, then a = y/μ, which is the paper's modified purification.

``AutoFitter`` calls this module. Every way of measuring the noise enters it
as a ``Decay``.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ..data.common import Array
from ..data.estimates import Decay
from ..data.priors import PRIORS
from .fit import CONFIDENCE
from .propagation import ROUNDING

_GRID_POINTS = 96  # for each ideal value
_FLAT = 1 / 3  # the variance of a flat distribution from −1 to 1
_TERMS_AT_ONCE = 256  # keeps the arrays of a long sum within a few megabytes
_JITTER = 1e-10  # added to variances, as a share, so that they can be inverted
# The posterior to this power has its mean at its peak, and is still smooth.
_PEAK_POWER = 20
_TINY = 1e-300  # keeps a logarithm finite
_EDGE = 1 + 1e-12  # an interval that ends on the bound survives rounding
# The shares of the posterior that an interval may leave out below itself.
_LOWER_TAILS = np.linspace(0, 1 - CONFIDENCE, 21)


class Terms(NamedTuple):
    """The measured values, in units in which no ideal value passes ±1.

    Attributes:
        values: y, as terms × scales.
        covariance: That of their errors, as terms × scales × scales.
        cross: Their covariance with the purities, which may come from the
            same shots, as terms × scales × purities.
        shift: For each term, how far noise may move the value that it decays
            to, for τ = 1.
        path_weight: For each term, the size S of its paths that cancel.
    """

    values: Array
    covariance: Array
    cross: Array
    shift: Array
    path_weight: Array


class Posterior(NamedTuple):
    """What is known of each term's ideal value. Terms are the first axis.

    Attributes:
        mean: The posterior mean.
        variance: The posterior variance.
        peak: The most likely value. Near a bound the mean lies further in.
        interval: The two ends of the shortest interval of 95%.
        by_value: The derivatives of the mean by y, at each scale.
        by_decay: Its derivatives by μ, at each scale.
        fitted: The values less their shot noise, a·μ + η, at each scale.
        chi2: The values' mean χ², if no coherent error is allowed for.
    """

    mean: Array
    variance: Array
    peak: Array
    interval: Array
    by_value: Array
    by_decay: Array
    fitted: Array
    chi2: Array


def posterior(scales: Array, terms: Terms, decay: Decay) -> Posterior:
    """Computes the posterior of every term, each as one sum over a grid.

    Args:
        scales: The scale factors.
        terms: What was measured of the terms at those scales.
        decay: What was measured of the noise.
    """
    starts = range(0, max(len(terms.values), 1), _TERMS_AT_ONCE)
    parts = [
        _posterior(
            scales,
            Terms(*(array[rows] for array in terms)),
            Decay(*(array[rows] for array in decay)),
        )
        for rows in (slice(i, i + _TERMS_AT_ONCE) for i in starts)
    ]
    return Posterior(*map(np.concatenate, zip(*parts)))


def _posterior(scales: Array, terms: Terms, decay: Decay) -> Posterior:
    chances, powers = _covariance(scales, terms, decay)
    edges, ideal, widths = _grid(terms.values, decay.mean, chances, powers)

    # The axes are the terms, the hypotheses, the grid, and the scales.
    covariance = _at(powers, ideal[:, None])
    residuals = terms.values[:, None] - ideal[..., None] * decay.mean[:, None]
    residuals = residuals[:, None]
    scores = (np.linalg.inv(covariance) @ residuals[..., None])[..., 0]
    chi2 = np.sum(residuals * scores, axis=-1)
    logs = np.log(chances)[:, None] + np.log(widths)[:, None]
    logs = logs - (chi2 + np.linalg.slogdet(covariance)[1]) / 2
    weights = _normalized(logs, axis=(1, 2))

    masses = weights.sum(axis=1)
    mean = np.sum(masses * ideal, axis=1)
    offsets = ideal - mean[:, None]
    # The derivative of a posterior mean is its covariance with the score.
    scores = np.einsum("thg,thgs->tgs", weights, scores)
    by_value = -np.einsum("tg,tgs->ts", offsets, scores)
    by_decay = np.einsum("tg,tgs->ts", offsets * ideal, scores)
    shot_noise = np.einsum("tsr,tgr->ts", terms.covariance, scores)
    peaks = _normalized(_PEAK_POWER * np.log(masses / widths + _TINY), axis=1)
    intervals = list(map(_shortest_interval, edges, masses))
    return Posterior(
        mean,
        np.sum(masses * offsets**2, axis=1),
        np.sum(peaks * ideal, axis=1),
        _EDGE * np.reshape(intervals, (-1, 2)),
        by_value,
        by_decay,
        terms.values - shot_noise,
        np.sum(_normalized(logs[:, :-1], (1, 2)) * chi2[:, :-1], (1, 2)),
    )


def _normalized(logs: Array, axis: int | tuple[int, ...]) -> Array:
    return np.asarray(softmax(logs, axis=axis)) if logs.size else logs


def _covariance(
    scales: Array, terms: Terms, decay: Decay
) -> tuple[Array, Array]:
    """Builds the covariance of y − a·μ, which is a quadratic in a.

    There are five hypotheses. Three are the sizes of τ. In the other two the
    noise is not Pauli noise, and η also holds a function of the scale that
    vanishes at 0: a nearly straight one for relaxation, and one that may bend
    for a coherent error.

    Returns:
        The prior chance of each hypothesis, and the coefficients of 1, a and
        a², as 3 × terms × hypotheses × scales × scales.
    """
    exponents = np.array([-1, 0, 1, 0, 0])[:, None, None]
    tau2 = (PRIORS.deviation * PRIORS.deviation_ratio**exponents) ** 2
    rare = [
        PRIORS.large_deviation_chance,
        PRIORS.relaxation_chance,
        PRIORS.outlier_chance,
    ]
    chances = np.append([(1 - sum(rare)) / 2] * 2, rare)

    # Relaxation moves the value that a term decays to.
    shift = terms.shift[:, None] * (1 - decay.mean)
    additive = terms.path_weight[:, None, None] ** 2 * decay.paths
    additive = additive + shift[:, :, None] * shift[:, None, :]
    constant = terms.covariance[:, None] + tau2 * additive[:, None]
    constant += ROUNDING**2 * np.eye(len(scales))
    change = np.ptp(terms.values, axis=1)[:, None, None]
    x = scales / scales.max()
    constant[:, -2] += change**2 * _smooth(x / PRIORS.smoothness)
    constant[:, -1] += change**2 * _smooth(x * PRIORS.smoothness)

    cross = terms.cross @ decay.by_purity.mT
    linear = -(cross + cross.mT)[:, None] * np.ones_like(tau2)
    square = tau2 * decay.paths[:, None] + decay.error[:, None]
    powers = np.array([constant, linear, square])
    return chances, powers * (1 + _JITTER * np.eye(len(scales)))


def _smooth(x: Array) -> Array:
    """Returns the covariance at ``x`` of a Gaussian process that starts at 0.

    The unit of ``x`` is the correlation length. The largest variance is 1.
    """
    kernel = np.expm1(np.outer(x, x)) * np.exp(-np.add.outer(x**2, x**2) / 2)
    return np.asarray(kernel / kernel.max())


def _at(powers: Array, ideal: Array) -> Array:
    """Evaluates the covariance at ``ideal``: terms × hypotheses × points."""
    constant, linear, square = powers[..., None, :, :]
    a = ideal[..., None, None]
    return constant + a * (linear + a * square)


def _grid(
    values: Array, mean: Array, chances: Array, powers: Array
) -> tuple[Array, Array, Array]:
    """Covers −1 to 1 with cells that are finest where the posterior peaks.

    Exact data can pin a value to a millionth of its range, so an even grid
    would not do. Weighted least squares only places the cells.

    Returns:
        The cells' edges, middles and widths, with a row for each term.
    """
    both = np.stack([mean, values], axis=-1)[:, None]
    centre, variance = np.zeros(len(values)), np.full(len(values), _FLAT)
    for _ in range(3):  # the weights depend on the answer
        covariance = _at(powers, centre[:, None, None])[:, :, 0]
        covariance += variance[:, None, None, None] * powers[2]
        products = both.mT @ np.linalg.solve(covariance, both)
        information, overlap, square = (
            products[..., i, j] for i, j in ((0, 0), (0, 1), (1, 1))
        )
        error = (information + 1) ** -0.5
        best = (overlap * error**2).clip(-1, 1)
        chi2 = square - 2 * best * overlap + best**2 * information
        logs = np.log(chances * error)
        logs -= (chi2 + np.linalg.slogdet(covariance)[1]) / 2
        weights = _normalized(logs, axis=1)
        centre = np.sum(weights * best, axis=1)
        variance = np.sum(weights / (information + 1 / _FLAT), axis=1)
    # Data that lie past the bound press the posterior against it.
    error /= 1 + abs(overlap * error**2 - best) / error
    width = np.exp(np.sum(weights * np.log(error), axis=1))[:, None]
    ends = np.arcsinh((np.array([-1, 1]) - centre[:, None]) / width)
    steps = np.linspace(ends[:, 0], ends[:, 1], 2 * _GRID_POINTS + 1, axis=1)
    points = centre[:, None] + width * np.sinh(steps)
    return points[:, ::2], points[:, 1::2], width * np.cosh(steps[:, 1::2])


def _shortest_interval(edges: Array, masses: Array) -> Array:
    """Finds the two quantiles that hold 95% and lie closest together.

    Equal tails would always leave out the bound, where many ideal values lie.
    """
    shares = np.append(0, np.cumsum(masses))
    lows = np.interp(_LOWER_TAILS, shares, edges)
    highs = np.interp(_LOWER_TAILS + CONFIDENCE, shares, edges)
    lows[0], highs[-1] = -1, 1
    best = np.argmin(highs - lows)
    return np.array([lows[best], highs[best]])
