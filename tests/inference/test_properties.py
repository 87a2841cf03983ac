# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""What must hold of the default fit for any data, on seeded random data."""

import itertools

import numpy as np
import pytest

from mitiq_pzne import AutoPurityFactory

pytestmark = pytest.mark.filterwarnings("ignore::mitiq_pzne.PZNEWarning")

SCALES = np.array([1.0, 3.0, 5.0])
SEEDS = range(8)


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
