# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""That readings of twins give the right decay, and honest errors of it."""

import numpy as np
import pytest

from mitiq_pzne import AutoPurityFactory, PurityExpFactory
from mitiq_pzne.data.estimates import Estimates
from mitiq_pzne.data.priors import PRIORS
from mitiq_pzne.data.twins import Histogram
from mitiq_pzne.purity.twin_decay import Readings, with_twins

SCALES = np.array([1.0, 3.0])


def decay_from(shares, terms, exposure, histograms, variance=0.0):
    count, rows = len(histograms[0].chances), len(shares)
    data = Estimates(np.ones((count, 2)), np.empty(0), 1, np.eye(2 * count))
    readings = Readings(
        np.arange(rows),
        terms,
        np.ones(rows),
        exposure + np.zeros((rows, 2)),
        shares,
        variance + 0 * shares,
    )
    wanted = np.arange(count)
    return with_twins(data, readings, histograms, 0.0 * wanted, wanted)


def alike(count):
    ones = np.ones((count, 1))
    return [Histogram([1.0], ones, 0 * ones, np.zeros(count))] * 2


@pytest.mark.parametrize(
    "noise", ["global", "gates", "qubits", "unfolded qubits"]
)
def test_a_term_with_no_twin_decays_as_its_exposure_says(noise):
    gates, qubits = np.array([[4.0, 8, 4, 12], [6, 10, 12, 20]])
    decay = {
        "global": np.outer([6] * 4, SCALES),
        "gates": np.outer(gates, SCALES),
        "qubits": np.outer(qubits, SCALES),
        "unfolded qubits": np.outer(qubits, [1, 1]) + 6 * SCALES,
    }
    f = np.exp(-0.02 * decay[noise])
    # Term 1 is never read, and its longest paths take from its value.
    chances = np.array([[1 / 3, 1 / 3, 1 / 3, 0], [0, 0.9, 0, 0.1]])
    amplitudes = np.array([chances[0], [0, 1.3, 0, -0.3]])
    tables = chances, amplitudes, [0, 0]
    histograms = [Histogram(levels, *tables) for levels in (gates, qubits)]
    read = np.arange(24) % 3
    exposure = np.transpose([gates, qubits])[read]
    data = decay_from(f[read], 0 * read, exposure, histograms)
    # A mixture of two kinds of noise is right only to first order.
    error = 4e-3 if noise == "unfolded qubits" else 2e-3
    trust = 1 / (1 + (0.15 * abs(amplitudes).sum(axis=1, keepdims=True)) ** 2)
    weights = trust * amplitudes + (1 - trust) * chances
    assert data.decay.mean == pytest.approx(weights @ f, abs=error)
    assert data.purities == pytest.approx(np.mean(f[read] ** 2, axis=0))


@pytest.mark.parametrize("variance, second", [(0, -0.5), (100, -0.1)])
def test_amplitudes_that_cancel_or_are_uncertain_are_not_trusted(
    variance, second
):
    levels, read = np.array([4.0, 8]), np.arange(12) % 2
    f = np.exp(-0.02 * np.outer(levels, SCALES))
    paths = [Histogram(levels, [[0.5, 0.5]], [[0.5, second]], [variance])] * 2
    decay = decay_from(f[read], 0 * read, levels[read, None], paths).decay
    assert decay.mean[0] == pytest.approx(f.mean(axis=0), abs=1e-4)
    assert all(np.diag(decay.paths[0]) > f.var(axis=0))


def test_the_error_of_the_mean_is_its_scatter():
    rng, found = np.random.default_rng(0), []
    for _ in range(300):
        rates = rng.normal(0.3, 0.04, (16, 1))
        shares = np.exp(-rates * SCALES) + rng.normal(0, 0.03, (16, 2))
        terms = np.zeros(16, int)
        decay = decay_from(shares, terms, 1, alike(1), 0.03**2).decay
        found.append([decay.mean[0], np.diag(decay.error[0])])
    means, variances = np.transpose(found, (1, 0, 2))
    assert variances.mean(0) == pytest.approx(means.var(0), rel=0.2)


def test_the_spread_between_paths_leaves_out_the_shot_noise():
    rng, count = np.random.default_rng(0), 4000
    true = np.exp(-rng.normal(0.3, 0.06, (count, 1)) * SCALES)
    shares = true + rng.normal(0, 0.05, (count, 2))
    terms = np.zeros(count, int)
    decay = decay_from(shares, terms, 1, alike(1), 0.05**2).decay
    # The model multiplies C by τ², which leaves the twins' own constants.
    by_rate = true.mean(axis=0) * np.log(true.mean(axis=0))
    assert PRIORS.deviation**2 * decay.paths[0] == pytest.approx(
        PRIORS.twin_deviation**2 * np.cov(true.T)
        + PRIORS.twin_mismatch**2 * np.outer(by_rate, by_rate),
        rel=0.1,
    )


def test_terms_keep_their_own_decay_as_far_as_it_stands_out():
    rng, terms = np.random.default_rng(0), np.arange(120) % 20
    noise = rng.normal(0, 0.05, (120, 2))
    for width, most in ((0.0, 0.5), (0.3, 1.05)):
        true = np.exp(-rng.uniform(0.4 - width, 0.4, (20, 1)) * SCALES)
        shares = true[terms] + noise
        decay = decay_from(shares, terms, 1, alike(20), 0.05**2).decay
        alone = np.mean(shares.reshape(-1, 20, 2), axis=0) - true
        assert np.std(decay.mean - true) < 1.5 * most * np.std(alone)
        errors = np.sqrt(np.einsum("tss->ts", decay.error))
        assert np.mean(abs(decay.mean - true) < 2 * errors) > 0.85


@pytest.mark.parametrize("factory", [AutoPurityFactory, PurityExpFactory])
def test_extrapolate_divides_by_twins_in_deep_noise(factory):
    left = 0.2 ** np.array([1, 1.2, 1.6])
    value = factory.extrapolate([1, 1.2, 1.6], -0.7 * left, twins=[left] * 4)
    assert value == pytest.approx(-0.7, abs=0.01)


@pytest.mark.parametrize(
    "options, message",
    [
        ({}, "either `purities` or `twins`"),
        ({"purities": [0.8, 0.6], "twins": [[0.8, 0.6]]}, "either"),
        ({"purities": [0.8, 0.6], "twin_errors": [[0.1, 0.1]]}, "either"),
        ({"twins": [[0.8], [0.6]]}, "a row for each twin"),
        ({"twins": [[0.8, 0.6]], "twin_errors": [0.1]}, "the same shape"),
        ({"twins": [[0.8, np.nan]]}, "finite"),
        ({"twins": [[-0.8, -0.6]]}, "over its ideal value"),
    ],
)
def test_extrapolate_refuses_bad_twins(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        AutoPurityFactory.extrapolate([1, 3], [0.5, 0.4], **options)
