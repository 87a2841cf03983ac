# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The one model, against plain sums and closed forms."""

import numpy as np
import pytest
from scipy import stats

from mitiq_pzne.data.estimates import Decay
from mitiq_pzne.data.priors import PRIORS
from mitiq_pzne.inference.model import Terms, posterior

S = np.array([0.3])
SCALES = np.array([1.0, 3.0, 5.0])


def one_term(seed):
    """The inputs of the posterior for a term with a spread of paths."""
    rng = np.random.default_rng(seed)
    shares = np.exp(-np.outer(rng.uniform(0.1, 0.3, 6), SCALES))
    mean = shares.mean(axis=0)
    values = rng.normal(rng.uniform(-0.9, 0.9) * mean, 0.02)
    none = np.zeros((1, 3, 3))
    error = 1e-4 * np.outer(mean, mean)
    return (
        Terms(values[None], 1e-4 * np.eye(3)[None], none, np.array([0.03]), S),
        Decay(mean[None], np.cov(shares.T)[None], error[None], none),
    )


def stated_density(terms, decay, a):
    """The posterior at each of ``a``, written out from the theory page."""
    (y,), (mu,), (paths,) = terms.values, decay.mean, decay.paths
    shift = terms.shift[0] ** 2 * np.outer(1 - mu, 1 - mu)
    cross = terms.cross[0] @ decay.by_purity[0].T

    def smooth(length):
        x = np.append(0, SCALES) / SCALES.max() / length
        kernel = np.exp(-(np.subtract.outer(x, x) ** 2) / 2)
        given = kernel[1:, 1:] - np.outer(kernel[0, 1:], kernel[0, 1:])
        return np.ptp(y) ** 2 * given / given.max()

    rare = [
        (PRIORS.large_deviation_chance, 1, 0),
        (PRIORS.relaxation_chance, 0, smooth(PRIORS.smoothness)),
        (PRIORS.outlier_chance, 0, smooth(1 / PRIORS.smoothness)),
    ]
    usual = (1 - sum(chance for chance, *_ in rare)) / 2
    density, b = 0, a[:, None, None]
    for chance, power, added in [(usual, -1, 0), (usual, 0, 0), *rare]:
        tau = PRIORS.deviation * PRIORS.deviation_ratio**power
        covariance = (
            tau**2 * ((b**2 + S[0] ** 2) * paths + shift)
            + added
            + terms.covariance[0]
            - b * (cross + cross.T)
            + b**2 * decay.error[0]
        )
        miss = y - np.outer(a, mu)
        chi2 = np.einsum("gs,gsr,gr->g", miss, np.linalg.inv(covariance), miss)
        volume = np.sqrt(np.linalg.det(covariance))
        density += chance * np.exp(-chi2 / 2) / volume
    return density / density.sum()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("added", [0, 0.03 * SCALES, [0, -0.3, 0.2]], ids=str)
def test_the_posterior_is_that_of_the_stated_model(seed, added):
    terms, decay = one_term(seed)
    terms = terms._replace(
        values=terms.values + added, cross=np.full((1, 3, 3), 1e-5)
    )
    decay = decay._replace(by_purity=np.diag([0.9, 0.6, 0.4])[None])
    a = np.linspace(-1, 1, 4001)[1::2]
    density = stated_density(terms, decay, a)
    mean, found = density @ a, posterior(SCALES, terms, decay)
    assert found.mean[0] == pytest.approx(mean, abs=1e-3)
    assert found.variance[0] == pytest.approx(density @ (a - mean) ** 2, 0.02)
    low, high = found.interval[0]
    inside = density[(a > low) & (a < high)].sum()
    assert inside == pytest.approx(0.95, abs=5e-3)


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("past", [0.0, 0.02])
def test_a_value_at_its_bound_has_a_truncated_normal_posterior(side, past):
    error, none = 0.002, np.zeros((1, 3, 3))
    values = np.full((1, 3), side * (1 + past))
    found = posterior(
        SCALES,
        Terms(values, 3 * error**2 * np.eye(3)[None], none, np.zeros(1), S),
        Decay(np.ones((1, 3)), none, none, none),
    )
    exact = stats.truncnorm(-np.inf, -past / error, past, error)
    assert side * found.mean[0] - 1 == pytest.approx(exact.mean(), 0.01)
    assert found.variance[0] == pytest.approx(exact.var(), 0.02)
    assert abs(side * found.peak[0] - 1) < 0.3 * abs(exact.mean())
    ends = np.sort(side * found.interval[0]) - 1
    assert ends == pytest.approx([exact.ppf(0.05), 0], rel=0.02, abs=1e-9)
    assert found.chi2[0] == pytest.approx(
        exact.expect(lambda a: ((a - past) / error) ** 2, lb=-0.02), 0.02
    )


@pytest.mark.parametrize("seed", range(4))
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
