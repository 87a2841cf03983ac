# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Estimates the decay from the echoes of an executor that returns a float.

An echo pulls the value of each product state towards the mean μ of the
executor's observable O, so that echo − μ = m·(bare − μ). A regression over the
states gives μ, and the normalized purity m at each pair of scales.
``float_echo.py`` plans those calls, and calls this module. This μ is Tr O / D,
and not the decay μ of ``inference/model.py``.
"""

from dataclasses import replace

import numpy as np

from ..data.common import SINGLE_PRECISION, Array
from ..data.estimates import EchoFacts, Estimates
from ..data.priors import PRIORS
from ..data.tasks import NO_SCALE
from .echo_pooling import (
    COMPILED_AWAY,
    UNMEASURED,
    echo_scale_pairs,
)
from .numbers import (
    CALL_ROUNDING,
    FloatRuns,
    call_noise,
    repeats,
    values_by_scale,
)
from .shots import twirl_share

# No echo moved a value by this fraction of what the witness did, so none ran.
_MISSING_ECHO = 1 / 4

# O's range is unknown. The fit is given this many times the larger of what the
# bare states showed and what the echo suggests, as far as that has a signal.
_AMPLE, _MIN_ECHO = 1.5, 0.02
_MAX_LEVERAGE = 0.75  # of one state, lest its residual be divided by 0


def echo_estimates(runs: FloatRuns, width: int) -> Estimates:
    """Estimates the values about μ, and m, from a float's calls.

    Args:
        runs: The tasks of both rounds, with their results.
        width: The number of qubits.
    """
    data, noise = value_estimates(runs, width)
    (values,), scales = data.values, data.values.shape[1]
    bare, echoes, pairs = _by_state(runs, scales)
    if _is_compiled_away(runs, bare, echoes):
        data = replace(data, warnings=(COMPILED_AWAY,))
    (mean, *normalized), errors = _regress(bare, echoes, noise)
    # The error of μ shifts all the values alike, and the constant back.
    mean_error = float(np.linalg.norm(errors[:, 0]))
    direction = errors[:, 0] / max(mean_error, np.finfo(float).tiny)
    along = direction @ errors[:, 1:]
    kept = np.clip(max(normalized), _MIN_ECHO, 1) ** 0.5
    size = max(abs(bare - mean).max(), abs(values - mean).max() / kept)
    data = replace(
        data.about(float(mean)),
        shared={"constant": np.full(scales, -mean_error)},
        constant_error=mean_error,
        bound=_AMPLE * size,
    )
    # O's terms decay at different rates, and the product states weigh
    # them otherwise than the circuit's own state does.
    facts = EchoFacts(np.ones(1), np.full(1, PRIORS.rate_error), None)
    rest = errors[:, 1:] - np.outer(direction, along)
    # Every scale needs an echo, so those that had none get a blank one.
    rows = np.eye(max(scales, 1 + max(pairs)))
    ran, blank = rows[pairs], np.delete(rows, pairs, axis=0)
    return data.with_echo(
        normalized @ ran + UNMEASURED[0] * blank.sum(axis=0),
        np.vstack([rest @ ran, UNMEASURED[1] * blank]),
        facts,
        {"constant": along @ ran},
    )


def _by_state(runs: FloatRuns, scales: int) -> tuple[Array, Array, list[int]]:
    """Averages the calls of each state that was echoed.

    Returns:
        The bare value of each; its echoes, as states × pairs of scales; and
        the rows of ``echo_scale_pairs`` that those are.
    """
    every = [repeats(runs, "echo", j, i) for i, j in echo_scale_pairs(scales)]
    pairs = [pair for pair, calls in enumerate(every) if calls]
    columns = [repeats(runs, "reference", NO_SCALE), *filter(None, every)]
    means = np.array(
        [[calls[state].mean() for calls in columns] for state in columns[1]]
    )
    return means[:, 0], means[:, 1:], pairs


def _is_compiled_away(runs: FloatRuns, bare: Array, echoes: Array) -> bool:
    """Says whether the witness shows noise of which the echoes show none."""
    rounding = CALL_ROUNDING * abs(bare).max()
    moved = max(abs(echoes - bare[:, None]).max(), rounding)
    references = repeats(runs, "reference", NO_SCALE)
    return any(
        _MISSING_ECHO * abs(calls.mean() - references[state].mean()) > moved
        for state, calls in repeats(runs, "echo", NO_SCALE).items()
    )


def value_estimates(runs: FloatRuns, width: int) -> tuple[Estimates, float]:
    """Returns the circuit's own values, and the noise of one call."""
    calls = values_by_scale(runs)
    values = np.array([group.mean() for group in calls])
    rounding = SINGLE_PRECISION * abs(values).max()
    noise = float(np.hypot(call_noise(calls), rounding))
    errors = np.diag(noise / np.sqrt(list(map(len, calls))))
    data = Estimates(values[None], np.empty(0), width, errors, bound=None)
    return data, noise


def _regress(bare: Array, echoes: Array, noise: float) -> tuple[Array, Array]:
    """Fits echo − μ = m·(bare − μ), with one μ, and an m for each echo.

    Args:
        bare: The value of each product state.
        echoes: Its value after each echo, as states × pairs of scales.
        noise: The standard deviation of one call.

    Returns:
        μ followed by each m; and their independent errors, one a row.
    """
    states, count = echoes.shape
    # Weak noise does not show μ, and does not need it. The bare values then
    # lend theirs.
    guess = bare.mean()
    prior = (noise + SINGLE_PRECISION * np.ptp(bare)) / bare.std()
    slopes, intercepts = np.polyfit(bare - guess, echoes - guess, 1)
    falls = 1 - slopes
    mean = guess + falls @ intercepts / (falls @ falls + prior**2 / states)
    offsets = bare - mean
    normalized = offsets @ (echoes - mean) / (offsets @ offsets)
    residuals = echoes - mean - np.outer(offsets, normalized)

    jacobian = np.zeros((states, count, 1 + count))
    jacobian[:, :, 0] = 1 - normalized
    jacobian[:, :, 1:] = offsets[:, None, None] * np.eye(count)
    information = np.einsum("slp,slq->pq", jacobian, jacobian)
    information[0, 0] += prior**2
    influence = jacobian @ np.linalg.inv(information)
    by_bare = np.einsum("slp,l->sp", influence, normalized)
    shot_noise = noise * np.vstack([*influence, by_bare])
    leverage = 1 / states + offsets**2 / (offsets @ offsets)
    leverage = leverage.clip(0, _MAX_LEVERAGE)
    scatter = np.einsum("slp,sl->sp", influence, residuals)
    scatter /= np.sqrt(1 - leverage)[:, None]
    scatter *= list(map(twirl_share, shot_noise.T, scatter.T))
    return np.append(mean, normalized), np.vstack([shot_noise, scatter])
