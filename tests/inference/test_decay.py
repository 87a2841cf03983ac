# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The posterior of the noise, and the decay that it gives the model."""

from dataclasses import replace

import numpy as np
import pytest

from mitiq_pzne import AutoPurityFactory
from mitiq_pzne.data.estimates import ConeData, EchoFacts, Estimates
from mitiq_pzne.data.priors import PRIORS
from mitiq_pzne.data.tasks import Paths
from mitiq_pzne.inference.decay import DecayModel, Noise, decay_of
from mitiq_pzne.inference.scaling import (
    Normal,
    growth_prior,
    informed,
    pooled_priors,
)

SCALES = np.array([1.0, 3.0, 5.0])
FITTER = AutoPurityFactory().fitter
HALFWAY = np.array([1, 3, 5, 2, 3, 4])  # the scale of each purity and overlap


def normalized(k, growth, v, scales=HALFWAY):
    return (1 + v * k * (1 + growth * (scales - 1))) ** (-1 / v)


def of_state(m, error, width=2):
    floor = 2.0**-width
    errors = (1 - floor) * error * np.eye(len(m))
    return Estimates(np.zeros((0, 3)), floor + (1 - floor) * m, width, errors)


def model_of(data):
    return DecayModel(SCALES, data, FITTER.purity_range(data))


def known(k, growth, v):
    """A posterior of the noise with no doubt in it."""
    samples = np.array([[1.0], [k], [growth], [v]])
    return Noise(*samples, np.zeros((1, 3)), poor=False)


def one_term(echo=None):
    return Estimates(np.zeros((1, 3)), np.ones(3), 2, np.eye(6), echo=echo)


@pytest.mark.parametrize(
    "truth, error, width",
    [((0.3, 1.3, 0.2), 0.01, 2), ((0.6, 1.0, 0.03), 0.02, 5)],
)
def test_the_posterior_is_that_of_sampling_the_prior(truth, error, width):
    rng, count = np.random.default_rng(0), 400_000
    m = rng.normal(normalized(*truth), error)
    chances, means, sds = np.transpose(growth_prior())
    kind = rng.choice(len(chances), count, p=chances)
    growth = np.exp(rng.normal(means[kind], sds[kind]))
    v = rng.lognormal(0, 1.12 * PRIORS.spread_width, count)
    v *= PRIORS.state_spread / width
    v[rng.random(count) < PRIORS.equal_rates_chance] = 1e-7
    k = truth[0] * np.exp(rng.uniform(-0.5, 0.5, count))
    misses = m - normalized(k[:, None], growth[:, None], v[:, None])
    weights = np.exp(-np.sum((misses / error) ** 2, axis=1) / 2)
    weights /= weights.sum()

    noise = model_of(of_state(m, error, width)).posterior(growth_prior())
    for drawn, found in zip((k, growth, v), noise[1:]):
        mean, own = weights @ drawn, noise.weights @ found
        sd = np.sqrt(weights @ (drawn - mean) ** 2)
        assert own == pytest.approx(mean, abs=0.25 * sd)
        assert noise.weights @ (found - own) ** 2 == pytest.approx(sd**2, 0.3)
    assert not noise.poor


def test_the_jacobian_is_that_of_finite_differences():
    model = model_of(of_state(np.ones(6), 0.01))
    z = np.log([[0.4, 1.3, 0.3]])
    residuals, jacobian, _ = model._linearize(z, np.zeros(1))
    assert 1 - residuals[0] == pytest.approx(normalized(0.4, 1.3, 0.3))
    moved, *_ = model._linearize(z + 1e-6 * np.eye(3), np.zeros(3))
    assert pytest.approx(jacobian[0], abs=1e-5) == (residuals - moved).T / 1e-6


def test_purities_that_no_noise_could_give_are_a_poor_fit():
    m = normalized(0.3, 1, 0.1)
    zigzag = m + np.array([0, 0.15, 0, -0.1, -0.1, 0])
    assert model_of(of_state(zigzag, 0.002)).posterior(growth_prior()).poor


def test_a_purity_above_one_does_not_hide_the_decay_of_the_others():
    m = np.array([1.02, 0.62, 0.45])
    noise = model_of(of_state(m, 0.08)).posterior(growth_prior())
    assert noise.weights @ noise.k == pytest.approx(0.14, abs=0.03)


def test_the_decay_is_that_of_paths_with_gamma_distributed_rates():
    k, growth, v = 0.4, 1.3, 0.3
    decay = decay_of(known(k, growth, v), SCALES, one_term())
    mean_rate = k / 2 * np.exp(-PRIORS.slower * np.sqrt(v))
    rates = np.random.default_rng(0).gamma(1 / v, v * mean_rate, 400_000)
    exponents = np.outer(1 + growth * (SCALES - 1), rates)
    shares = np.exp(-exponents)
    slopes = np.mean(exponents * shares, axis=1)
    least = PRIORS.least_spread * np.outer(slopes, slopes)
    assert decay.mean[0] == pytest.approx(shares.mean(axis=1), rel=3e-3)
    assert decay.paths[0] == pytest.approx(np.cov(shares) + least, rel=0.01)


@pytest.mark.parametrize("growth", [0.6, 1.4])
def test_the_error_of_the_decay_holds_what_an_echo_cannot_see(growth):
    k, v, rate, unseen = 0.4, 0.2, 1.7, Normal(1, 0.2, 0.05)
    echo = EchoFacts(np.array([rate]), np.array([0.1]), Paths(v, 9, 0.2))
    decay = decay_of(known(k, growth, v), SCALES, one_term(echo), unseen)

    def mean(rate=rate, more=0.0):
        """The first gates meet e^−0.2 of the noise that the echo shows."""
        x = np.exp(-0.2) + growth * (SCALES - 1) + more
        own = rate * k * np.exp(-PRIORS.slower * np.sqrt(v))
        return (1 + v * own * x / 2) ** (-1 / v)

    by_rate = (mean(rate=rate + 1e-7) - mean()) / 1e-7
    by_noise = (mean(more=1e-7) - mean()) / 1e-7
    noise_variance = (
        v * (PRIORS.fold_mismatch * growth) ** 2
        + v * (PRIORS.unscaled_mismatch * max(1 - growth, 0)) ** 2
        + (PRIORS.echo_imbalance * 0.2) ** 2
        + (max(1 - growth, 0) * (1 - 1 / rate)) ** 2
        + 0.05**2
    )
    assert decay.mean[0] == pytest.approx(mean())
    assert decay.error[0] == pytest.approx(
        0.1**2 * np.outer(by_rate, by_rate)
        + noise_variance * np.outer(by_noise, by_noise),
        rel=1e-4,
    )


def test_the_decay_moves_with_the_purities_as_its_jacobian_says(monkeypatch):
    """The Jacobian holds each hypothesis' weight fixed, so there is one."""
    monkeypatch.setattr(PRIORS, "spread_width", 1e-3)
    monkeypatch.setattr(PRIORS, "equal_rates_chance", 1e-300)
    m = normalized(0.3, 1.2, PRIORS.state_spread / 2)

    def decay(m):
        noise = model_of(of_state(m, 0.02)).posterior([Normal(1, 0, 0.3)])
        return decay_of(noise, SCALES, one_term())

    moved = [decay(m + step).mean[0] for step in 1e-4 / 0.75 * np.eye(6)]
    slopes = (moved - decay(m).mean).T / 1e-4
    assert decay(m).by_purity[0] == pytest.approx(slopes, abs=0.02)


def test_the_states_purity_shows_what_a_blind_echo_misses():
    """Inverses cost 1.5 times their gate, so the echo's gates cost 1.25."""
    values = 0.7 * np.exp(-0.1 * (1 + 1.25 * (SCALES - 1)))
    echo = np.exp(-0.25 * HALFWAY)
    facts = EchoFacts(np.ones(1), np.zeros(1), None, sees_inverse_cost=False)
    data = Estimates(values[None], echo, 2, 1e-4 * np.eye(9), echo=facts)
    state = of_state(normalized(0.5, 1.25, 1e-6), 1e-4)
    blind, helped = (
        FITTER.fit([ConeData(SCALES, one, np.ones(1))], 0.0)
        for one in (data, replace(data, state=state))
    )
    assert blind.value == pytest.approx(0.7 * np.exp(0.025), abs=0.004)
    assert blind.stderr == pytest.approx(0.09 * PRIORS.scaling_width, 0.1)
    assert helped.value == pytest.approx(0.7, abs=0.005)
    assert helped.stderr < 0.5 * blind.stderr


def test_each_cone_gets_the_growth_that_the_others_show(monkeypatch):
    """With one scatter and a normal prior, that has a closed form."""
    scatter, growths = 0.3, [(0.3, 0.1), (0.1, 0.2), (-1.6, 3.0), (1.9, 0.4)]
    monkeypatch.setattr(PRIORS, "faithful_width", scatter)
    monkeypatch.setattr(PRIORS, "scaling_width", scatter)
    monkeypatch.setattr(PRIORS, "outlier_chance", 1e-12)
    for own, (usual, _) in enumerate(pooled_priors(growths)):
        means, sds = np.delete(growths, own, axis=0).T
        precisions = 1 / (sds**2 + scatter**2)
        variance = 1 / (precisions.sum() + scatter**-2)
        assert usual == pytest.approx(
            (1, variance * precisions @ means, np.sqrt(variance + scatter**2))
        )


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


def test_a_measurement_updates_a_prior_by_bayes_rule():
    prior = Normal(1, 0.2, 0.4)
    x = np.linspace(-1, 1, 41)

    def density(normal):
        curve = np.exp(-(((x - normal.mean) / normal.sd) ** 2) / 2)
        return curve / curve.sum()

    product = density(prior) * density(Normal(1, 0.25, 0.15))
    assert density(informed(prior, 0.25, 0.15)) == pytest.approx(
        product / product.sum()
    )
