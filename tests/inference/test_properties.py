# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""What must hold of the default fit for any data, on seeded random data."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from mitiq_pzne import AutoPurityFactory
from mitiq_pzne.data.estimates import ConeData, Estimates
from mitiq_pzne.data.priors import PRIORS
from mitiq_pzne.inference.decay import DecayModel, Noise, decay_of
from mitiq_pzne.inference.fit import ErrorSum, variances
from mitiq_pzne.inference.model import Decay, Terms, posterior
from mitiq_pzne.inference.scaling import Normal, informed, pooled_priors

pytestmark = pytest.mark.filterwarnings("ignore::mitiq_pzne.PZNEWarning")

SCALES = np.array([1.0, 3.0, 5.0])
SEEDS = range(8)
FITTER = AutoPurityFactory().fitter


def drawn(seed):
    """Scales, values, purities and both errors, near the model or not."""
    rng = np.random.default_rng(seed)
    noise = rng.uniform(0.05, 0.7) * (1 + rng.uniform(0.5, 1.5) * (SCALES - 1))
    errors = 10 ** rng.uniform(-3, -1.7, (2, 3))
    values = rng.uniform(-1, 1) * np.exp(-rng.uniform(0.3, 0.7) * noise)
    values += rng.normal(0, 0.02) * (seed % 2) * SCALES
    purities = 0.25 + 0.75 / (1 + 0.2 * noise) ** 5
    return np.vstack([SCALES, rng.normal([values, purities], errors), errors])


def fit(rows, **options):
    scales, values, purities, value_errors, purity_errors = rows
    return np.array(
        AutoPurityFactory.extrapolate(
            scales,
            values,
            purities,
            value_errors=value_errors,
            purity_errors=purity_errors,
            num_qubits=2,
            full_output=True,
            **options,
        )[:2]
    )


def estimates(rows):
    """The same numbers as a Pauli term's, whose range is known."""
    _, values, purities, *errors = rows
    return Estimates(values[None], purities, 2, np.diag(np.ravel(errors)))


@pytest.mark.parametrize("seed", SEEDS[:4])
@pytest.mark.parametrize("row", [1, 2], ids=["values", "purities"])
def test_value_and_error_are_continuous(seed, row):
    """A jump would survive the halving of the steepest stretch of a path."""
    start = drawn(seed)
    direction = np.zeros_like(start)
    direction[row] = np.random.default_rng(seed).normal(0, 0.05, 3)
    ends, found = [0.0, 1.0], [fit(start), fit(start + direction)]
    for _ in range(14):
        middle = fit(start + np.mean(ends) * direction)
        flatter = np.argmin([abs(middle - end).sum() for end in found])
        ends[flatter], found[flatter] = np.mean(ends), middle
    assert abs(found[0] - found[1]).max() < 0.01 * found[0][1]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("asymptote", [None, 0.0])
def test_value_and_error_follow_the_units_and_the_sign(seed, asymptote):
    rows = drawn(seed)
    plain = fit(rows, asymptote=asymptote)
    for unit in (-1.0, 1e-4, -300.0):
        factors = np.array([1, unit, 1, abs(unit), 1])[:, None]
        assert fit(rows * factors, asymptote=asymptote) == pytest.approx(
            plain * [unit, abs(unit)], rel=1e-6
        )


@pytest.mark.parametrize("seed", SEEDS)
def test_an_identity_term_shifts_the_value_alone(seed):
    rows = drawn(seed)
    shifted = rows + np.array([0, 7.5, 0, 0, 0])[:, None]
    assert fit(shifted, asymptote=7.5) == pytest.approx(
        fit(rows, asymptote=0.0) + np.array([7.5, 0]), abs=1e-7
    )


@pytest.mark.parametrize("seed", SEEDS[:4])
def test_the_order_of_the_scales_is_ignored(seed):
    rows = drawn(seed)
    found = [fit(rows[:, order]) for order in itertools.permutations(range(3))]
    assert np.ptp(found, axis=0).max() < 1e-7


@pytest.mark.parametrize("seed", SEEDS)
def test_equal_rates_and_exact_data_give_modified_purification(seed):
    rng = np.random.default_rng(seed)
    noise = 1 + rng.uniform(0.5, 1.5) * (SCALES - 1)
    left = np.exp(-rng.uniform(0.02, 0.8) * noise)
    values, purities = rng.uniform(-1, 1) * left, 0.25 + 0.75 * left**2
    value, stderr = fit([SCALES, values, purities, None, None])
    purified = values[0] / np.sqrt((purities[0] - 0.25) / 0.75)
    assert value == pytest.approx(purified, abs=2e-4)
    assert abs(value - purified) < 3 * stderr < 0.03


@pytest.mark.parametrize("ideal", [0.3, -1.0, 1.0, 0.0, 250.0])
def test_with_no_noise_the_error_bar_is_rounding(ideal):
    value, stderr = fit([SCALES, [ideal] * 3, [1.0] * 3, None, None])
    size = max(abs(ideal), 1)
    assert abs(value - ideal) < 1e-5 * size and stderr < 2e-5 * size


def one_term(seed):
    """The inputs of the posterior for a term with a spread of paths."""
    rng = np.random.default_rng(seed)
    shares = np.exp(-np.outer(rng.uniform(0.1, 0.3, 6), SCALES))
    mean = shares.mean(axis=0)
    values = rng.normal(rng.uniform(-0.9, 0.9) * mean, 0.02)
    none = np.zeros((1, 3, 3))
    error = 1e-4 * np.outer(mean, mean)
    return (
        Terms(values[None], 1e-4 * np.eye(3)[None], none, np.array([0.03])),
        Decay(mean[None], np.cov(shares.T)[None], error[None], none),
    )


@pytest.mark.parametrize("seed", SEEDS[:4])
def test_the_posterior_is_that_of_the_stated_model(seed, monkeypatch):
    """Against a plain sum over a fine, even grid."""
    for rare in ("outlier_chance", "relaxation_chance"):
        monkeypatch.setattr(PRIORS, rare, 1e-300)
    terms, decay = one_term(seed)
    (y,), (mu,), (paths,) = terms.values, decay.mean, decay.paths
    a, density = np.linspace(-1, 1, 4001), 0
    shift = 0.03**2 * np.outer(1 - mu, 1 - mu)
    large = PRIORS.large_deviation_chance
    for power in (-1, 0, 1):
        chance = large if power == 1 else (1 - large) / 2
        tau = PRIORS.deviation * PRIORS.deviation_ratio**power
        square = a[:, None, None] ** 2
        covariance = (
            tau**2 * ((square + PRIORS.path_weight**2) * paths + shift)
            + terms.covariance[0]
            + square * decay.error[0]
        )
        miss = y - np.outer(a, mu)
        chi2 = np.einsum("gs,gsr,gr->g", miss, np.linalg.inv(covariance), miss)
        density += (
            chance * np.exp(-chi2 / 2) / np.linalg.det(covariance) ** 0.5
        )
    density /= density.sum()
    mean, found = density @ a, posterior(SCALES, terms, decay)
    assert found.mean[0] == pytest.approx(mean, abs=2e-4)
    assert found.variance[0] == pytest.approx(density @ (a - mean) ** 2, 0.01)
    assert found.peak[0] == pytest.approx(a[density.argmax()], abs=3e-3)
    low, high = found.interval[0]
    assert density[(a > low) & (a < high)].sum() == pytest.approx(
        0.95, abs=4e-3
    )


@pytest.mark.parametrize("seed", SEEDS[:4])
def test_the_posteriors_derivatives_are_its_finite_differences(
    seed, monkeypatch
):
    for rare in ("outlier_chance", "relaxation_chance"):
        monkeypatch.setattr(PRIORS, rare, 1e-300)
    terms, decay = one_term(seed)
    terms = terms._replace(shift=np.zeros(1))
    found = posterior(SCALES, terms, decay)
    for scale, step in enumerate(1e-5 * np.eye(3)):
        moved = [
            posterior(
                SCALES, terms._replace(values=terms.values + step), decay
            ),
            posterior(SCALES, terms, decay._replace(mean=decay.mean + step)),
        ]
        assert [(m.mean - found.mean)[0] / 1e-5 for m in moved] == (
            pytest.approx(
                [found.by_value[0, scale], found.by_decay[0, scale]], abs=0.01
            )
        )


def test_the_decay_is_that_of_paths_with_gamma_distributed_rates(monkeypatch):
    for allowance in ("slower", "least_spread"):
        monkeypatch.setattr(PRIORS, allowance, 0.0)
    k, growth, v = 0.4, 1.3, 0.3
    noise = Noise(*np.array([[1.0], [k], [growth], [v]]), np.zeros((1, 3)), 0)
    decay = decay_of(noise, SCALES, estimates(drawn(0)))
    rates = np.random.default_rng(0).gamma(1 / v, v * k / 2, 400_000)
    shares = np.exp(-np.outer(1 + growth * (SCALES - 1), rates))
    assert decay.mean[0] == pytest.approx(shares.mean(axis=1), rel=3e-3)
    assert decay.paths[0] == pytest.approx(np.cov(shares), rel=0.015)


def test_the_noise_is_recovered_with_an_error_that_matches_its_scatter():
    rng, (k, growth, v) = np.random.default_rng(0), (0.3, 1.3, 0.2)
    x = 1 + growth * (np.array([1, 3, 5, 2, 3, 4]) - 1)
    exact = 0.25 + 0.75 * (1 + v * k * x) ** (-1 / v)
    found = []
    for _ in range(60):
        data = Estimates(
            np.zeros((0, 3)), rng.normal(exact, 0.005), 2, 0.005 * np.eye(6)
        )
        model = DecayModel(SCALES, data, FITTER.purity_range(data))
        found.append(model.growth())
    means, errors = np.transpose(found)
    assert means.mean() == pytest.approx(np.log(growth), abs=0.02)
    assert 0.9 < errors.mean() / means.std() < 1.6


def test_a_measurement_updates_a_mixture_by_bayes_rule():
    prior = [Normal(0.3, 0.0, 0.1), Normal(0.7, 0.2, 0.4)]
    x = np.linspace(-1, 1, 41)

    def density(mixture):
        total = sum(
            weight / sd * np.exp(-(((x - mean) / sd) ** 2) / 2)
            for weight, mean, sd in mixture
        )
        return total / total.sum()

    product = density(prior) * density([(1, 0.25, 0.15)])
    assert density(informed(prior, 0.25, 0.15)) == pytest.approx(
        product / product.sum()
    )


def test_each_cone_gets_the_growth_that_the_others_show():
    priors = pooled_priors([(0.3, 0.05)] * 8 + [(-0.4, 1.0)])
    usual, _ = priors[-1]
    assert usual.mean == pytest.approx(0.3, abs=0.01) and usual.sd < 0.06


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


@pytest.mark.parametrize("seed", SEEDS[:4])
def test_a_terms_error_and_interval_survive_the_adding_up(seed):
    rows = drawn(seed)
    cone = ConeData(SCALES, estimates(rows), np.array([-2.0]))
    summary = FITTER.fit([cone], 0.5)
    (term,) = summary.fits
    value, (below, above) = term.values[0], term.margins[0]
    assert summary.value == pytest.approx(0.5 - 2 * value)
    assert summary.stderr == pytest.approx(2 * term.covariance[0, 0, 0] ** 0.5)
    assert summary.interval == pytest.approx(
        (0.5 - 2 * (value + above), 0.5 - 2 * (value - below))
    )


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
