# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Turns what twins measured into the decay that the one model needs.

Each reading is the share f of one Pauli path that survives. A term's μ is the
mean of f over its paths, and C is their covariance between scales. A term of a
long sum has few readings or none, so the terms share what they know:

    f = the mean of all readings, adjusted for how many gates the path meets
        + what is special to the term + what is special to the path

The variances of the last two are taken from the readings, and say how far a
term's own readings should move it (best linear prediction of a random effect).

``purity/twins.py`` calls this module, and so does a factory's ``extrapolate``.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..data.common import Array, Integers
from ..data.estimates import ConeData, Decay, EchoFacts, Estimates
from ..data.priors import PRIORS
from ..data.tasks import Paths
from ..data.twins import Histogram
from .shots import twirl_share

_MIN_SHARE = 1e-3  # a smaller share is too noisy for a logarithm
_MIN_DECAY = 1e-6  # any less is rounding
_TINY = 1e-14  # keeps a variance of exact data above zero
# A term's sum of amplitudes is half trusted if it has this relative error, or
# if it is only this share of the sum of their sizes.
_DOUBTFUL_ERROR, _DOUBTFUL_VALUE = 0.3, 0.15
_PASSES = 2  # of the regression on the exposures
_MAX_SHARE = 1.2  # how far shot noise may carry a user's twin past 1


class Readings(NamedTuple):
    """What the twins measured, with a row for each path of each twin.

    Attributes:
        twin: The index of the twin.
        term: The index of the term.
        weight: See ``Twin.weight``.
        exposure: The two counts of ``Path.exposure``, as rows × 2.
        shares: f, the measured value over the ideal one, as rows × scales.
        variances: The shot noise of those.
    """

    twin: Integers
    term: Integers
    weight: Array
    exposure: Array
    shares: Array
    variances: Array

    @property
    def within_term(self) -> Array:
        """Each row's weight in the mean of its own term."""
        totals = np.bincount(self.term, self.weight)
        return np.asarray(self.weight / totals[self.term])

    @property
    def pooled(self) -> Array:
        """Each row's weight in the mean of all terms."""
        within = self.within_term
        counts = 1 / np.bincount(self.term, within**2)[self.term]
        return np.asarray(within * counts / (within @ counts))


def with_twins(
    data: Estimates,
    readings: Readings,
    histograms: Sequence[Histogram],
    rate_errors: Array,
    rows: Integers,
    shared: dict[Hashable, Array] | None = None,
) -> Estimates:
    """Adds the twins' decay to the measured values of some terms.

    Args:
        data: The values.
        readings: What the twins measured.
        histograms: See ``TwinSet``. They have a row for each term that is read
            or wanted.
        rate_errors: For each such row, the relative error of its decay rate
            that no reading can show.
        rows: The row of the histograms for each term of ``data``.
        shared: Errors of the mean of all readings, at each scale, that the
            values share, by their source.

    Returns:
        The values with their ``decay``. Their purities are the mean of f².
    """
    weights, shares = readings.pooled, readings.shares
    mean, noise = weights @ shares, weights**2 @ readings.variances
    # The mean, kept clear of its noise, for use in ratios and logarithms.
    level = np.hypot(mean, np.sqrt(noise)).clip(_MIN_SHARE)
    decay = -np.log(level.clip(max=1 - _MIN_DECAY))
    predicted, factors, factor_error, spread, unresolved = _by_exposure(
        readings, histograms, mean, decay
    )
    residuals = shares - mean * predicted
    rate = _outer(factors * level * decay)  # for a unit relative change of it
    shifts, own_error, scatter = _by_term(readings, residuals, factors, rate)
    own_error += rate_errors[:, None, None] ** 2 * rate
    own_error += np.outer(level, level) * factor_error
    means = (mean * factors + shifts)[rows]

    # Twins are drawn by their share of the term, so their scatter moves it
    # less than the model's τ expects of the spread in a purity. The spread of
    # the exposures matters only as far as their amplitudes are unknown.
    paths = (PRIORS.twin_deviation / PRIORS.deviation) ** 2 * scatter
    paths += (PRIORS.twin_mismatch / PRIORS.deviation) ** 2 * rate
    paths += np.outer(level, level) * unresolved

    # The verdict and the paper's factories read the twins as they do an echo.
    low = int(level.argmax())
    blur = np.sqrt(noise[low]) + _MIN_DECAY
    typical = decay[low] + blur
    variance = scatter[:, low, low] + level[low] ** 2 * spread[:, low, low]
    relative = variance / rate[:, low, low]
    facts = EchoFacts(
        (blur - np.log(means[:, low].clip(_MIN_SHARE, 1))) / typical,
        np.sqrt(own_error[rows, low, low]) / (level[low] * typical),
        Paths(
            min(float(weights @ relative[readings.term]), 1.0),
            float(weights @ readings.exposure[:, 0]),
            0.0,
        ),
    )
    errors = _errors_of_mean(readings, residuals, noise)
    shared = shared or {}
    together = np.vstack([errors, *shared.values()])
    error = own_error[rows] + _outer(factors[rows]) * (together.T @ together)
    # A purity moves by twice the level, times the change of the mean. Near 0,
    # the square of each reading's noise matters more.
    squares = np.diag(np.sqrt(2 * weights**2 @ readings.variances**2))
    data = data.with_echo(
        weights @ (shares**2 - readings.variances),
        np.vstack([2 * level * errors, squares]),
        facts,
        {source: 2 * level * row for source, row in shared.items()},
    )
    by_purity = factors[rows, :, None] * np.diag(0.5 / level)
    return replace(data, decay=Decay(means, paths[rows], error, by_purity))


def from_users_twins(
    scales: Sequence[float],
    values: ArrayLike,
    value_errors: ArrayLike | None,
    twins: ArrayLike,
    twin_errors: ArrayLike | None,
) -> ConeData:
    """Checks the arguments of ``extrapolate``, and joins them for a fit."""
    try:
        shares = np.array(twins, float, ndmin=2)
        errors = np.array(0 * shares if twin_errors is None else twin_errors)
        errors = errors.astype(float).reshape(shares.shape)
    except (TypeError, ValueError):
        shares = errors = np.empty((0, 0))
    if not shares.size or shares.shape[1:] != np.shape(scales):
        raise ValueError(
            "`twins` needs a row for each twin, with one real number for each"
            " scale factor, and `twin_errors` needs the same shape."
        )
    if not (np.isfinite([shares, errors]).all() and (errors >= 0).all()):
        raise ValueError(
            "The twins and their errors must be finite, and no error negative."
        )
    if abs(shares).max() > _MAX_SHARE or shares.sum() <= 0:
        raise ValueError(
            "`twins` must hold each twin's measured values over its ideal"
            f" value, which lie between 0 and 1. Got {shares.tolist()}."
        )
    twin, ones = np.arange(len(shares)), np.ones((len(shares), 2))
    cone = ConeData.from_numbers(scales, values, 0 * shares[0], value_errors)
    data = replace(cone.data, purities=np.empty(0))
    readings = Readings(twin, 0 * twin, ones[:, 0], ones, shares, errors**2)
    # Nothing says that these twins were drawn by their share of the term.
    guess = np.full(1, PRIORS.term_spread / np.sqrt(len(twin)))
    alike = [Histogram([1.0], [[1.0]], [[0.0]], [0.0])] * 2
    data = with_twins(data, readings, alike, guess, np.zeros(1, int))
    return replace(cone, data=data)


def _by_exposure(
    readings: Readings,
    histograms: Sequence[Histogram],
    mean: Array,
    decay: Array,
) -> tuple[Array, Array, Array, Array, Array]:
    """Predicts each path's share, over the mean, from the gates that it meets.

    Three kinds of noise make ln f follow an exposure: that of whole gates,
    that of single qubits, and that of single qubits which folding does not
    repeat. Global noise follows none. The readings show what part of the decay
    is of each kind.

    Returns:
        The prediction of each reading, as rows × scales, and of each term's μ,
        as terms × scales. Then three covariances for each term: that of the
        error of this prediction, that between its paths, and the part of the
        model's C that the paths' amplitudes leave unresolved.
    """
    kinds = []
    for count, lost in (0, decay), (1, decay), (1, 0 * decay + decay.min()):
        exposure, histogram = readings.exposure[:, count], histograms[count]
        rates = lost / np.maximum(readings.pooled @ exposure, _MIN_DECAY)
        local = np.exp(-np.outer(exposure, rates))
        typical = readings.pooled @ local
        levels = np.exp(-np.outer(histogram.levels, rates)) / typical - 1
        kinds.append((local / typical - 1, *_over_paths(histogram, levels)))
    of_readings, of_terms, spreads, unknown, left_out = zip(*kinds)
    parts, covariance = _regress(readings, mean, np.array(of_readings))
    # The kinds' spreads add as if fully correlated, which they nearly are.
    sizes = abs(parts) * abs(parts).sum()
    squares = covariance + np.outer(parts, parts)
    return (
        1 + np.tensordot(parts, of_readings, 1),
        1 + np.tensordot(parts, of_terms, 1),
        np.einsum("kts,kl,ltr->tsr", of_terms, covariance, of_terms),
        np.tensordot(sizes, spreads, 1),
        np.tensordot(sizes, unknown, 1)
        + np.einsum("kts,kl,ltr->tsr", left_out, squares, left_out),
    )


def _over_paths(histogram: Histogram, shares: Array) -> tuple[Array, ...]:
    """Averages the shares of some levels of exposure over each term's paths.

    A term is the sum of its paths' amplitudes, so those are the right weights.
    But where they cancel heavily, the walkers cannot add them up. They count
    only as far as their sum stands out from its error, and for the rest the
    paths count as they are drawn.

    Args:
        histogram: The terms' paths, by level.
        shares: What survives at each level, as levels × scales.

    Returns:
        For each term: the mean, the covariance between its paths, the part of
        that which the amplitudes do not resolve, and what the amplitudes that
        were not trusted would add to η, in units of τ·√(a² + S²).
    """
    _, chances, amplitudes, variances = map(np.array, histogram)
    drawn = chances @ shares
    offsets = shares - drawn[:, None]
    spread = offsets.mT @ (chances[..., None] * offsets)
    added = np.einsum("tl,tls->ts", amplitudes, offsets)
    value = amplitudes.sum(axis=1, keepdims=True)
    doubt = variances[:, None] / _DOUBTFUL_ERROR**2 + _TINY
    doubt += (_DOUBTFUL_VALUE * abs(amplitudes).sum(1, keepdims=True)) ** 2
    rest = doubt / (value**2 + doubt)
    unit = PRIORS.deviation * np.hypot(value, PRIORS.path_weight)
    mean = drawn + added * value / (value**2 + doubt)
    return mean, spread, rest[..., None] ** 2 * spread, rest * added / unit


def _regress(
    readings: Readings, mean: Array, predicted: Array
) -> tuple[Array, Array]:
    """Finds the part of the decay that is of each kind, by ridge regression.

    Args:
        mean: The mean of all readings, at each scale.
        predicted: Each reading's relative departure from that, if all noise
            were of one kind, as kinds × rows × scales.

    Returns:
        The parts and their covariance. The prior has equal parts.
    """
    weights, found = readings.pooled, readings.shares - mean
    prior = np.eye(len(predicted)) / PRIORS.exposure_width**2
    missed = found
    for _ in range(_PASSES):  # each pass weighs by what the last one missed
        scatter = np.maximum(weights @ missed**2, weights @ readings.variances)
        precision = weights[:, None] / (weights @ weights) / (scatter + _TINY)
        weighted = mean * predicted * precision
        normal = np.einsum("krs,lrs->kl", weighted, mean * predicted)
        covariance = np.linalg.inv(normal + prior)
        parts = covariance @ (np.tensordot(weighted, found) + prior.mean(1))
        missed = found - mean * np.tensordot(parts, predicted, 1)
    return parts, covariance


def _by_term(
    readings: Readings, residuals: Array, factors: Array, rate: Array
) -> tuple[Array, Array, Array]:
    """Splits what the exposure leaves unexplained between terms and paths.

    Args:
        residuals: The readings less their prediction, as rows × scales.
        factors: Each term's predicted μ over the mean, as terms × scales.
        rate: The covariance of each term's μ, if its rate were off by 100%.

    Returns:
        For each term: the shift of its μ, the covariance of that shift's
        error, and the covariance between its paths.
    """
    term, within = readings.term, readings.within_term
    count, identity = len(factors), np.eye(factors.shape[1])

    def by_term(row_weights: Array, numbers: Array) -> Array:
        sums = np.zeros((count, *numbers.shape[1:]))
        np.add.at(sums, term, (row_weights * numbers.T).T)
        return sums

    def pooled(excess: Array, freedom: Array) -> Array:
        """Averages covariances, each in proportion to its term's size."""
        sizes = np.tensordot(share * freedom, _outer(factors), 1)
        typical = np.tensordot(share, excess, 1) / (sizes + _TINY)
        variances, axes = np.linalg.eigh(typical)
        return _outer(factors) * (axes * variances.clip(0) @ axes.T)

    share = by_term(readings.pooled, np.ones(len(term)))
    inverse_count = by_term(within, within)
    means = by_term(within, residuals)
    noise = readings.variances[:, :, None] * identity
    shot_noise = by_term(within**2, noise)
    scatter = by_term(within, _outer(residuals - means[term]) - noise)
    paths = pooled(scatter + shot_noise, 1 - inverse_count)
    sampling = shot_noise + inverse_count[:, None, None] * paths

    others = (1 - share)[:, None, None]
    between = pooled(_outer(means) - others * sampling, 1 - share)
    between += PRIORS.term_spread**2 * rate + _TINY * identity
    gain = np.linalg.solve(between + sampling, between).mT
    gain[share == 0] = 0
    shifts = np.einsum("tsr,tr->ts", gain, means)
    return shifts, others * (between - gain @ between), paths


def _errors_of_mean(
    readings: Readings, residuals: Array, noise: Array
) -> Array:
    """Finds the errors of the mean of all readings, as rows × scales.

    They are shot noise, and the scatter between twins as far as it is larger.
    """
    weights, count = readings.pooled, readings.twin.max() + 1
    between = np.zeros((count, len(noise)))
    np.add.at(between, readings.twin, weights[:, None] * residuals)
    leverage = np.bincount(readings.twin, weights)
    between /= np.sqrt((1 - leverage).clip(_TINY**0.5))[:, None]
    within = np.diag(np.sqrt(noise))
    return np.vstack(
        [within, between * [*map(twirl_share, within, between.T)]]
    )


def _outer(rows: Array) -> Array:
    return rows[:, :, None] * rows[:, None, :]
