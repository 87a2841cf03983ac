# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""How fitted terms, their errors and their curves add up."""

from dataclasses import replace

import numpy as np
import pytest

from mitiq_pzne import AutoPurityFactory
from mitiq_pzne.data.estimates import ConeData, Estimates
from mitiq_pzne.inference.fit import ErrorSum, variances

SCALES = np.array([1.0, 3.0, 5.0])
FITTER = AutoPurityFactory().fitter


def cone(ideals, coefficients, error=1e-3, growth=1.25):
    """Terms under global depolarizing noise, with no shot noise drawn."""
    left = np.exp(-0.15 * (1 + growth * (SCALES - 1)))
    values = np.outer(ideals, left)
    errors = error * np.eye(values.size + 3)
    data = Estimates(values, 0.25 + 0.75 * left**2, 2, errors)
    return ConeData(SCALES, data, np.array(coefficients, float))


def test_the_curves_and_parameters_are_those_of_the_noise():
    summary = FITTER.fit([cone([0.6, -0.4], [1, 2], error=1e-6)], 0.5)
    assert summary.noise == pytest.approx([1, 3.5, 6], 1e-4)
    assert summary.values == pytest.approx(
        0.5 - 0.2 * np.exp(-0.15 * summary.noise), 1e-4
    )
    assert summary.value_errors == pytest.approx([5**0.5 * 1e-6] * 3)
    assert summary.purity_errors == pytest.approx([1e-6] * 3)
    for scale in (0, 2, 5, 7):
        noise = max(1 + 1.25 * (scale - 1), 0)
        left = np.exp(-0.15 * noise)
        assert summary.nominal_curve(scale) == pytest.approx(
            0.5 - 0.2 * left, 1e-4
        )
        assert summary.purity_curve(noise) == pytest.approx(
            0.25 + 0.75 * left**2, 1e-4
        )
    parameters, _ = summary.parameters()
    assert parameters == pytest.approx(
        [0.6, 0.15, 0.3, 1.25, 0, -0.4, 0.15, 0.3, 1.25, 0], abs=1e-4
    )


def test_the_curve_passes_through_exact_values_that_deviate():
    plain = cone([0.6], [1], error=1e-6)
    values = plain.data.values + 0.004 * SCALES**2
    bent = replace(plain, data=replace(plain.data, values=values))
    summary = FITTER.fit([bent], 0.0)
    found = [summary.nominal_curve(scale) for scale in (0, *SCALES)]
    assert found == pytest.approx([summary.value, *values[0]], abs=1e-5)


def test_the_parameters_covariance_is_that_of_their_definitions():
    (fit,) = FITTER.fit([cone([0.6], [1], error=0.01)], 0.0).fits
    (a, *_), (covariance,) = fit.parameters[0], fit.covariance
    assert covariance[:2, :2] == pytest.approx(
        covariance[0, 0] * np.outer([1, 1 / a], [1, 1 / a]), 0.01
    )
    assert np.sqrt(covariance[2, 2]) == pytest.approx(0.016, 0.25)


@pytest.mark.parametrize("ideal", [-1.0, 0.1, 0.7])
def test_a_terms_error_and_interval_survive_the_adding_up(ideal):
    summary = FITTER.fit([cone([ideal], [-2], error=0.01)], 0.5)
    (term,) = summary.fits
    value, (below, above) = term.values[0], term.margins[0]
    assert summary.value == pytest.approx(0.5 - 2 * value)
    assert summary.stderr == pytest.approx(2 * term.covariance[0, 0, 0] ** 0.5)
    assert summary.interval == pytest.approx(
        (0.5 - 2 * (value + above), 0.5 - 2 * (value - below))
    )


def test_errors_add_by_what_the_terms_share():
    summary = FITTER.fit([cone([0.6, -0.4, 0.99], [1, 2, -3], 0.01)], 0.0)
    (fit,), weights = summary.fits, np.array([1, 2, -3])
    bias = weights * fit.truncation_bias
    assert summary.stderr**2 == pytest.approx(
        0.01**2 * np.sum((weights[:, None] * fit.by_value) ** 2)
        + 0.01**2 * np.sum((weights @ fit.by_purity) ** 2)
        + (weights @ fit.correlated_error) ** 2
        + np.sum((weights * fit.independent_error) ** 2)
        + (abs(weights) @ fit.worst_case_error) ** 2
        + max(bias.sum() ** 2 - bias @ bias, 0)
    )
    assert np.sign(fit.correlated_error).tolist() == [1, -1, 1]


def test_an_unsure_asymptote_matters_as_far_as_the_value_has_decayed():
    """It shifts all values alike, and the constant back."""
    plain, error = cone([0.6], [1], error=1e-6, growth=1), 1e-3
    shared = {"constant": np.append(np.full(3, -error), np.zeros(3))}
    data = replace(plain.data, shared=shared, constant_error=error)
    summary = FITTER.fit([replace(plain, data=data)], 0.0)
    assert summary.value == pytest.approx(0.6, abs=1e-5)
    assert summary.stderr < 0.2 * error
    assert summary.value_errors == pytest.approx([1e-6] * 3, 0.01)
    by_value, by_purity = np.array([[1.5, -0.2, 0.1]]), np.zeros((1, 3))
    assert variances(data, by_value, by_purity, 0.9) == pytest.approx(
        [(error * (1.4 - 0.9)) ** 2], 1e-4
    )


def test_each_terms_variance_is_that_of_the_joint_error():
    rng = np.random.default_rng(0)
    data = Estimates(
        rng.normal(size=(2, 3)),
        np.ones(4),
        2,
        rng.normal(size=(12, 10)),
        {"calibration": rng.normal(size=10)},
    )
    by_value, by_purity = rng.normal(size=(2, 3)), rng.normal(size=(2, 4))
    rows = np.vstack([data.sampling, data.shared["calibration"]])
    for term, alone in enumerate(np.eye(2)[:, :, None]):
        gradient = np.append(alone * by_value, by_purity[term])
        total = ErrorSum()
        total.add(data, alone * by_value, by_purity[term])
        assert [
            variances(data, by_value, by_purity, 1.0)[term],
            total.stderr**2,
        ] == pytest.approx([np.sum((rows @ gradient) ** 2)] * 2)


def test_terms_whose_signal_is_lost_do_not_average_out():
    """They may well all be 1, as those of a ground state's energy are."""
    count = 30
    errors = 0.003 * np.eye(3 * count + 3)
    data = Estimates(np.zeros((count, 3)), np.full(3, 0.25), 2, errors)
    lost = FITTER.fit([ConeData(SCALES, data, np.ones(count))], 0)
    one = replace(data, values=data.values[:1], sampling=errors[:6, :6])
    alone = FITTER.fit([ConeData(SCALES, one, np.ones(1))], 0)
    assert lost.stderr > 0.8 * count * alone.stderr**2
    assert lost.stderr > 1.5 * np.sqrt(count) * alone.stderr
