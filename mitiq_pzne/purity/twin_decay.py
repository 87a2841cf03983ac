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
from .shots import twirl_share

_LEAST_SHARE = 1e-3  # a smaller share is too noisy for a logarithm
_LEAST_DECAY = 1e-6  # any less is rounding
_TINY = 1e-14  # keeps a variance of exact data above zero
_MOST_SHARE = 1.2  # how far shot noise may carry a user's twin past 1


class Readings(NamedTuple):
    """What the twins measured, with a row for each path of each twin.

    Attributes:
        twin: The index of the twin.
        term: The index of the term.
        weight: See ``Twin.weight``.
        exposure: See ``Path.exposure``.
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


class Exposures(NamedTuple):
    """How many gates the paths of some terms meet, before any measurement.

    Attributes:
        levels, chances, amplitudes: See ``TwinSet``, where ``levels`` are the
            exposures. There is a row for each term that is read or wanted.
        rate_errors: For each row, the relative error of its decay rate, if its
            paths are only guessed.
    """

    levels: Array
    chances: Array
    amplitudes: Array
    rate_errors: Array


def with_twins(
    data: Estimates,
    readings: Readings,
    exposures: Exposures,
    rows: Integers,
    shared: dict[Hashable, Array] | None = None,
) -> Estimates:
    """Adds the twins' decay to the measured values of some terms.

    Args:
        data: The values.
        readings: What the twins measured.
        exposures: What is known of the terms' paths.
        rows: The row of ``exposures`` for each term of ``data``.
        shared: Errors of the mean of all readings, at each scale, that the
            values share, by their source.

    Returns:
        The values with their ``decay``. Their purities are the mean of f².
    """
    weights, shares = readings.pooled, readings.shares
    mean, noise = weights @ shares, weights**2 @ readings.variances
    # The mean, kept clear of its noise, for use in ratios and logarithms.
    level = np.hypot(mean, np.sqrt(noise)).clip(_LEAST_SHARE)
    decay = -np.log(level.clip(max=1 - _LEAST_DECAY))
    of_readings, of_levels = _by_exposure(readings, exposures, mean, decay)
    residuals = shares - mean * of_readings
    # Each term's μ over the mean: for its paths as they are drawn, and then
    # as they add up to its value.
    drawn = exposures.chances @ of_levels
    unresolved = 1 - exposures.amplitudes.sum(axis=1, keepdims=True)
    factors = exposures.amplitudes @ of_levels + unresolved * drawn
    rate = _outer(drawn * level * decay)  # for a unit relative change of it
    shifts, own_error, scatter = _by_term(readings, residuals, drawn, rate)
    own_error += exposures.rate_errors[:, None, None] ** 2 * rate
    means = (mean * factors + shifts)[rows]

    offsets = level * (of_levels - drawn[:, None])
    spread = offsets.mT @ (exposures.chances[..., None] * offsets)
    # Twins are drawn by their share of the term, so their scatter moves it
    # less than the model's τ expects of the spread in a purity. The spread of
    # the exposures matters only as far as their amplitudes are unknown.
    paths = scatter + _outer(level * (factors - drawn))
    paths *= (PRIORS.twin_deviation / PRIORS.deviation) ** 2
    paths += (PRIORS.twin_mismatch / PRIORS.deviation) ** 2 * rate
    paths += unresolved[..., None] ** 2 * spread

    # The verdict and the paper's factories read the twins as they do an echo.
    low = int(level.argmax())
    blur = np.sqrt(noise[low]) + _LEAST_DECAY
    typical = decay[low] + blur
    relative = (scatter + spread)[:, low, low] / rate[:, low, low]
    facts = EchoFacts(
        (blur - np.log(means[:, low].clip(_LEAST_SHARE, 1))) / typical,
        np.sqrt(own_error[rows, low, low]) / (level[low] * typical),
        Paths(
            min(float(weights @ relative[readings.term]), 1.0),
            float(weights @ readings.exposure),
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
    if abs(shares).max() > _MOST_SHARE or shares.sum() <= 0:
        raise ValueError(
            "`twins` must hold each twin's measured values over its ideal"
            f" value, which lie between 0 and 1. Got {shares.tolist()}."
        )
    count, ones = len(shares), np.ones(len(shares))
    cone = ConeData.from_numbers(scales, values, 0 * shares[0], value_errors)
    data = replace(cone.data, purities=np.empty(0))
    readings = Readings(
        np.arange(count), np.zeros(count, int), ones, ones, shares, errors**2
    )
    # Nothing says that these twins were drawn by their share of the term.
    guess = np.full(1, PRIORS.term_spread / np.sqrt(count))
    exposures = Exposures(np.ones(1), np.ones((1, 1)), np.zeros((1, 1)), guess)
    data = with_twins(data, readings, exposures, np.zeros(1, int))
    return replace(cone, data=data)


def _by_exposure(
    readings: Readings, exposures: Exposures, mean: Array, decay: Array
) -> tuple[Array, Array]:
    """Predicts each path's share, over the mean, from the gates that it meets.

    If all gates are equally noisy, ln f is in proportion to the exposure. If
    the noise is global, f does not depend on it. The readings say where the
    device lies between those two.

    Returns:
        The factors of the readings, as rows × scales, and those of the levels
        of exposure, as levels × scales.
    """
    weights = readings.pooled
    rates = decay / max(weights @ readings.exposure, _LEAST_DECAY)
    local = np.exp(-readings.exposure[:, None] * rates)
    typical = weights @ local
    local = local / typical - 1
    predicted, found = mean * local, readings.shares - mean
    precision = 1 / (weights @ found**2 + _TINY) / (weights @ weights)
    prior = PRIORS.exposure_width**-2
    slope = (weights @ (predicted * found) @ precision + prior) / (
        weights @ predicted**2 @ precision + prior
    )
    slope = np.clip(slope, 0, 1)
    of_levels = np.exp(-exposures.levels[:, None] * rates) / typical - 1
    return 1 + slope * local, 1 + slope * of_levels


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
    term, within, weights = (
        readings.term,
        readings.within_term,
        readings.pooled,
    )
    count, identity = len(factors), np.eye(factors.shape[1])

    def by_term(row_weights: Array, numbers: Array) -> Array:
        sums = np.zeros((count, *numbers.shape[1:]))
        np.add.at(sums, term, (row_weights * numbers.T).T)
        return sums

    def pooled(term_weights: Array, excess: Array, freedom: Array) -> Array:
        """Averages covariances, each in proportion to its term's size."""
        sizes = np.tensordot(term_weights * freedom, _outer(factors), 1)
        typical = np.tensordot(term_weights, excess, 1) / (sizes + _TINY)
        variances, axes = np.linalg.eigh(typical)
        return _outer(factors) * (axes * variances.clip(0) @ axes.T)

    share = np.bincount(term, weights, count)
    inverse_count = np.bincount(term, within**2, count)
    means = by_term(within, residuals)
    noise = readings.variances[:, :, None] * identity
    shot_noise = by_term(within**2, noise)
    scatter = by_term(within, _outer(residuals - means[term]) - noise)
    paths = pooled(share, scatter + shot_noise, 1 - inverse_count)
    sampling = shot_noise + inverse_count[:, None, None] * paths

    others = (1 - share)[:, None, None]
    between = pooled(share, _outer(means) - others * sampling, 1 - share)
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
