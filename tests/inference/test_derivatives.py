# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The errors of the paper's two factories, against finite differences."""

import numpy as np
import pytest
from support import cnots

from mitiq_pzne import PurityExpFactory, PurityFactory, run_pzne

SCALES = np.array([1.0, 2, 3, 5])
VALUES = -0.8 * np.exp(-0.11 * SCALES + 0.002 * SCALES**2)
PURITIES = 0.25 + 0.75 * np.exp(-0.24 * SCALES + 0.003 * SCALES**2)
STEP = 1e-5
FACTORIES = [
    (PurityFactory, {"order": 0}),
    (PurityFactory, {"order": 1}),
    (PurityFactory, {"order": 2, "axis": "scale"}),
    (PurityExpFactory, {"free_floor": False}),
    (PurityExpFactory, {"free_floor": True}),
]


@pytest.mark.parametrize("factory, options", FACTORIES)
def test_the_error_and_the_parameters_covariance(factory, options):
    errors = 1e-4 * np.array([1, 2, 1.5, 3, 2, 1, 2.5, 1.2])

    def fit(numbers):
        return factory.extrapolate(
            SCALES,
            *numbers.reshape(2, -1),
            value_errors=errors[:4],
            purity_errors=errors[4:],
            num_qubits=2,
            full_output=True,
            **options,
        )

    def outputs(numbers):
        value, _, parameters, *_ = fit(numbers)
        return np.append(value, parameters)

    numbers = np.append(VALUES, PURITIES)
    moves = np.array(
        [
            (outputs(numbers + step) - outputs(numbers - step)) / 2
            for step in np.diag(errors)
        ]
    )
    _, stderr, _, covariance, _ = fit(numbers)
    assert stderr == pytest.approx(np.linalg.norm(moves[:, 0]), rel=0.005)
    wanted = moves[:, 1:].T @ moves[:, 1:]
    assert covariance == pytest.approx(wanted, rel=0.02, abs=1e-14)


@pytest.mark.parametrize("factory, options", FACTORIES[:4])
def test_the_error_where_values_and_purities_share_their_shots(
    factory, options
):
    """Only correlated errors show a derivative's sign."""
    fitting = factory(SCALES, num_qubits=2, **options)
    rng, calls = np.random.default_rng(0), {scale: [] for scale in SCALES}

    def executor(circuit) -> tuple[float, float]:
        scale = len(circuit) / 2
        index = SCALES.tolist().index(scale)
        shared, own = rng.normal(0, 1e-4, 2)
        pair = VALUES[index] - shared, PURITIES[index] + shared + own / 2
        calls[scale].append(pair)
        return pair

    result = run_pzne(cnots(2), executor, factory=fitting, seed=0)
    del calls[1][0]  # which only showed what the executor returns
    means = np.transpose([np.mean(calls[s], axis=0) for s in SCALES])
    blocks = [np.cov(np.transpose(calls[s])) / len(calls[s]) for s in SCALES]
    value_errors, purity_errors = np.sqrt([np.diag(b) for b in blocks]).T

    def value(numbers):
        return factory.extrapolate(
            SCALES,
            *numbers,
            value_errors=value_errors,
            purity_errors=purity_errors,
            num_qubits=2,
            **options,
        )

    steps = STEP * np.eye(means.size).reshape(-1, *means.shape)
    slopes = [
        (value(means + s) - value(means - s)) / (2 * STEP) for s in steps
    ]
    by_scale = np.reshape(slopes, means.shape).T
    variance = np.einsum("si,sij,sj", by_scale, blocks, by_scale)
    assert result.value == pytest.approx(value(means))
    assert result.stderr == pytest.approx(np.sqrt(variance), rel=0.005)
