# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Turns the echoes of many terms, inputs and scales into one decay curve.

Folding scales the noise of all terms alike, but each decays at a rate of its
own. So their echoes are pooled into that of a typical term, m, such that a
term with the relative rate ρ has the echo m to the power ρ. ``echo.py`` calls
``pool``. The float's echo shares the pairs of scales, and any run that could
not measure its noise is marked by ``unmeasured``.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import hadamard
from scipy.optimize import brentq
from scipy.special import expit, logit

from ..data.common import Array, sum_by
from ..data.estimates import EchoFacts, Estimates, scale_pairs
from ..data.paulis import Term
from ..data.priors import PRIORS
from ..data.tasks import Paths, Task
from .echo_inputs import SHORT
from .shots import twirl_share

# An echo that was not run, as a value and an error that say nothing.
UNMEASURED = (0.5, 10.0)
# The short echo is run this many times in a row: few, and more.
SHORT_ECHOES = (1, 3)
# Relative rates outside this range are taken for noise, up to this many of
# their errors. A wide projector beside a local term does lie outside it.
_RATES, _RATE_SIGMAS, _MIN_RATE = (0.2, 4.0), 3, 0.01
_MIN_ARRAY = 8  # fewer inputs have too few components for a median
_MEDIAN_SQUARE = 0.455  # of a standard normal number
_MIN_ECHO = 1e-3  # smaller echoes are too noisy for a logarithm
_CLEAR = 3  # standard errors, for a short echo to have a logarithm
# These keep divisors above zero: for one input alone, and for exact data.
_MAX_LEVERAGE, _TINY, _MIN_VARIANCE = 1 - 1e-9, 1e-300, _MIN_ECHO**2 / 100

COMPILED_AWAY = (
    "The purity does not fall with the scale although there is noise: the"
    " folds were probably compiled away. Turn off circuit optimisation in the"
    " executor (optimization_level=0). If the noise is in state preparation or"
    " readout, is coherent, or purifies the state, folding cannot scale it."
)


class Reading(NamedTuple):
    """What one echo circuit gave.

    Attributes:
        task: The circuit.
        terms: The indices of the planned terms that it measures.
        means: Each one's mean, times its sign in the input state.
        shots: Its weight among circuits at the same scales.
        variance: The shot noise of the weighted mean of ``means``.
    """

    task: Task
    terms: NDArray[np.intp]
    means: Array
    shots: float = 1.0
    variance: float = 0.0


class Pooled(NamedTuple):
    """The echo of a typical term.

    Attributes:
        normalized: The normalized purity m, for each row of
            ``echo_scale_pairs``.
        errors: Their independent errors, one a row.
        rates: Each planned term's relative rate; NaN if it has no echo.
        rate_errors: The standard errors of those.
        fractions: Each planned term's part in the pool.
        readout_power: A factor c on every reading multiplies m by c to this
            power.
    """

    normalized: Array
    errors: Array
    rates: Array
    rate_errors: Array
    fractions: Array
    readout_power: float = 1.0

    def facts(
        self,
        planned: Sequence[Term],
        terms: Sequence[Term],
        paths: Paths | None,
    ) -> EchoFacts:
        """Gives the rates of ``terms``, which need not be those planned.

        A term with no echo is guessed to decay as the root of its weight.
        """
        weight = self.fractions @ [len(term) for term in planned]
        known = dict(zip(planned, zip(self.rates, self.rate_errors)))
        rows = [known.get(term, (np.nan, np.nan)) for term in terms]
        rates, errors = np.reshape(rows, (len(terms), 2)).T
        guess = np.sqrt([(1 + len(term)) / (1 + weight) for term in terms])
        guessed = np.isnan(rates)
        return EchoFacts(
            np.where(guessed, guess, rates),
            np.where(guessed, 2 * PRIORS.rate_error * guess, errors),
            paths,
        )


def echo_scale_pairs(scales: int) -> NDArray[np.int64]:
    """Lists the scales of each echo's inverse and forward half, as indices.

    Each scale is paired with itself. The first two are also paired with each
    other, which still has a signal where noise is deep.

    Args:
        scales: The number of scales.

    Returns:
        The leading rows of ``scale_pairs``, as pairs × 2.
    """
    return scale_pairs(scales)[: scales + 1]


def unmeasured(data: Estimates) -> Estimates:
    """Marks values as those of a run whose noise was not measured."""
    terms, scales = data.values.shape
    blank = np.eye(len(echo_scale_pairs(scales)))
    facts = EchoFacts(np.ones(terms), np.zeros(terms), None, measured=False)
    mean, error = UNMEASURED
    return data.with_echo(np.full(len(blank), mean), error * blank, facts)


def pool(
    readings: Sequence[Reading], weights: Array, scales: Sequence[float]
) -> Pooled:
    """Pools the full echoes into that of a typical term.

    Args:
        readings: Those of one light cone. All but full echoes are ignored.
        weights: The size of each planned term's coefficient.
        scales: The scales that folding obtained.
    """
    by_pair = [
        [r for r in readings if (r.task.inverse_scale, r.task.scale) == (i, j)]
        for i, j in echo_scale_pairs(len(scales))
    ]
    lowest = by_pair[int(np.argmin(scales))]
    fractions = np.zeros(len(weights))
    for terms in {tuple(reading.terms) for reading in lowest}:
        fractions[list(terms)] += weights[list(terms)]
    fractions /= fractions.sum()
    rates, rate_errors = _rates(lowest, fractions)
    means, errors = _means(by_pair, weights)
    for pair, own in enumerate(by_pair):
        if own:
            error = float(np.linalg.norm(errors[:, pair]))
            factor, slope = _unmix(means[pair], error, rates, fractions)
            means[pair] *= factor
            errors[:, pair] *= factor / slope
    return Pooled(means, errors, rates, rate_errors, fractions)


def _means(
    by_pair: Sequence[Sequence[Reading]], weights: Array
) -> tuple[Array, Array]:
    """Averages each list of readings, over its inputs and its terms.

    Returns:
        The mean of each list, and their independent errors, one a row: shot
        noise first, and then the scatter between inputs beyond that.
    """
    draws = 1 + max(r.task.draw for readings in by_pair for r in readings)
    means = np.full(len(by_pair), UNMEASURED[0])
    shot_noise = np.full(len(by_pair), UNMEASURED[1])
    # Inputs are the same at all scales, so their scatter largely cancels.
    scatter = np.zeros((draws, len(by_pair)))
    for pair, readings in enumerate(by_pair):
        if not readings:
            continue
        _, group = np.unique(
            [r.terms.tobytes().hex() for r in readings], return_inverse=True
        )
        sizes = np.array([weights[r.terms].sum() for r in readings])
        values = np.array([weights[r.terms] @ r.means for r in readings])
        values /= sizes
        shots = np.array([r.shots for r in readings], dtype=float)
        within_group = shots / np.bincount(group, shots)[group]
        fractions = within_group * sizes / (within_group @ sizes)
        means[pair] = fractions @ values
        noise = fractions * np.sqrt([r.variance for r in readings])
        shot_noise[pair] = np.linalg.norm(noise)
        centred = values - np.bincount(group, within_group * values)[group]
        draw = np.array([r.task.draw for r in readings])
        leverage = sum_by(draw, within_group, draws).clip(0, _MAX_LEVERAGE)
        between = np.bincount(draw, fractions * centred, draws)
        between = between / np.sqrt(1 - leverage)
        between *= _uncancelled(between[np.unique(draw)])
        scatter[:, pair] = between * twirl_share(noise, between)
    return means, np.vstack([np.diag(shot_noise), scatter])


def _uncancelled(scatter: Array) -> float:
    """Finds the fraction of the inputs' scatter that reaches their mean.

    Their orthogonal array confines what depends on their bits to a few of the
    scatter's Walsh components, and out of the mean. What twirls add is in all
    the components alike, so the median one shows it.
    """
    count = len(scatter)
    size = count & -count  # the largest power of two that divides it
    if size < _MIN_ARRAY:
        return 1.0
    squares = (scatter.reshape(-1, size) @ hadamard(size))[:, 1:] ** 2
    typical = np.median(squares) / _MEDIAN_SQUARE
    return float(np.sqrt(min(typical / max(squares.mean(), _TINY), 1)))


def _rates(lowest: Sequence[Reading], fractions: Array) -> tuple[Array, Array]:
    """Finds each term's decay rate relative to the mean one.

    Args:
        lowest: The full echoes at the lowest scale.
        fractions: Each planned term's part in the pool.

    Returns:
        The rates and their standard errors; NaN for a term with no echo.
    """
    sums, squares, shots, circuits = np.zeros((4, len(fractions)))
    for reading in lowest:
        sums[reading.terms] += reading.shots * reading.means
        squares[reading.terms] += reading.shots * reading.means**2
        shots[reading.terms] += reading.shots
        circuits[reading.terms] += 1
    seen = circuits > 0
    rates, errors = np.full((2, len(fractions)), np.nan)
    means = sums[seen] / shots[seen]
    scatter = (squares[seen] / shots[seen] - means**2).clip(0)
    means = means.clip(_MIN_ECHO)
    variances = scatter / np.maximum(circuits[seen] - 1, 1) / means**2
    decays, weights = -np.log(means), fractions[seen]
    typical = weights @ decays
    # Differences count only as far as they stand out from the noise.
    noise = variances * (1 - weights)
    signal = max(weights @ ((decays - typical) ** 2 - noise), 0)
    trust = signal / (signal + noise + np.finfo(float).tiny)
    size = max(typical, _MIN_ECHO)
    found = 1 + trust * (decays - typical) / size
    slack = _RATE_SIGMAS * np.sqrt(variances) / size
    kept = np.clip(found.clip(*_RATES), found - slack, found + slack)
    rates[seen] = kept.clip(_MIN_RATE)
    rates /= weights @ rates[seen]
    errors[seen] = np.sqrt(noise * np.maximum(trust, 1 / 2)) / size
    return rates, errors.clip(0, 1)


def _unmix(
    mean: float, error: float, rates: Array, fractions: Array
) -> tuple[float, float]:
    """Solves Σ fractions · m^rates = ``mean`` for m.

    A mean below twice its ``error`` is solved for as if it were that.

    Returns:
        m over the mean, and the slope of the sum's logarithm by that of m.
    """
    rates, fractions = rates[fractions > 0], fractions[fractions > 0]
    target = float(np.clip(mean, max(2 * error, _MIN_ECHO), 1))
    if target >= 1 or np.ptp(rates) == 0:
        return 1.0, 1.0
    upper = -np.log(target) / rates.min() + 1
    decay = brentq(lambda d: fractions @ np.exp(-rates * d) - target, 0, upper)
    slope = fractions @ (rates * np.exp(-rates * decay)) / target
    return float(np.exp(-decay) / target), float(slope)


def with_unscaled_noise(
    pooled: Pooled,
    readings: Sequence[Reading],
    weights: Array,
    calibration_error: float,
) -> Pooled:
    """Counts twice the noise that a circuit meets once, at any scale.

    Uncorrected readout is such noise. A purity is a square, and would feel it
    twice, but an echo is one circuit and feels it once. Short echoes of two
    lengths measure it, as their intercept at no length.

    Args:
        pooled: The full echoes.
        readings: Those of one light cone. All but short echoes are ignored.
        weights: Those of the planned terms.
        calibration_error: The relative error of the readout correction, which
            looks just like such noise; 0 if readout was not calibrated.
    """
    short = [
        [r for r in readings if r.task.setting.count(SHORT) == length]
        for length in SHORT_ECHOES
    ]
    if not all(short):
        return pooled
    means, errors = _means(short, weights)
    if np.any(means < _CLEAR * np.linalg.norm(errors, axis=0)):
        return pooled  # too little signal for a logarithm
    few, more = SHORT_ECHOES
    intercept = np.array([more, -few]) / (more - few)
    found = float(-intercept @ np.log(means))
    error = float(np.linalg.norm(errors @ (intercept / means)))
    variance = error**2 + calibration_error**2 + _MIN_VARIANCE
    wide = variance + max(PRIORS.unscaled_size, found) ** 2
    evidence = found**2 * (1 / variance - 1 / wide) + np.log(variance / wide)
    odds = logit(PRIORS.unscaled_chance) * (1 if calibration_error else -1)
    present = expit(odds + evidence / 2)
    trust = present * (1 - variance / wide)
    added = trust * error**2 + present * (1 - present) * found**2
    factor = np.exp(-trust * found)
    normalized = pooled.normalized * factor
    return pooled._replace(
        normalized=normalized,
        errors=np.vstack([pooled.errors * factor, normalized * added**0.5]),
        readout_power=1 + trust,
    )
