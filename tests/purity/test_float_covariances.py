# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The numbers and covariances of the estimators for floats and pairs."""

import functools

import cirq
import numpy as np
import pytest
import repeats
from mitiq.zne.scaling import fold_all
from repeats import assert_covariance, scatter
from scipy.stats import zscore
from support import A, B, C, density, expectation

from mitiq_pzne import AutoPurityFactory, PurityFactory

MEAN = 0.3  # of each observable, on the fully mixed state
KEPT = 0.9  # the share of the state that each noisy gate keeps
MARKED = cirq.ISWAP  # the only noisy gate, which no estimator appends
OBSERVABLES = {
    2: cirq.Z(A) + 0.5 * cirq.X(A) * cirq.Z(B) + MEAN,
    3: cirq.Z(A) + MEAN,
}


def circuit_on(width):
    tilts = [cirq.ry(0.7).on(A), cirq.rx(0.4).on(B), cirq.rx(0.9).on(C)]
    return cirq.Circuit(tilts[:width], MARKED(A, B))


def value(circuit, width):
    """Each ISWAP or inverse depolarizes the whole state, in closed form."""
    qubits = [A, B, C][:width]
    gates = [op.gate for op in circuit.all_operations()]
    noisy = sum(isinstance(gate, cirq.ISwapPowGate) for gate in gates)
    ideal = expectation(
        density(circuit, None, qubits), OBSERVABLES[width], qubits
    )
    return MEAN + KEPT**noisy * (ideal - MEAN)


@functools.cache
def experiment(factory, width, scales, shots=None):
    """With ``shots``, the calls are repeated as for a noisy executor."""

    def executor(circuit, shots=None):
        return value(circuit, width)

    return repeats.run(
        circuit_on(width),
        executor,
        factory=factory(scales),
        twirl=False,
        shots=shots,
    )


def with_noise(run, size, count):
    rng, exact = np.random.default_rng(0), np.array(run.results)
    return [run.estimate(list(rng.normal(exact, size))) for _ in range(count)]


def exact_values(width, scales):
    return [
        value(fold_all(circuit_on(width), s), width) - MEAN for s in scales
    ]


def test_the_echo_finds_the_mean_and_each_pair_of_legs():
    estimate = experiment(AutoPurityFactory, 2, (1, 3, 5), 10**6).estimate()
    assert estimate.data.constant == pytest.approx(MEAN, abs=1e-6)
    legs = np.array([1 + 1, 3 + 3, 5 + 5, 1 + 3])
    wanted = [*exact_values(2, (1, 3, 5)), *KEPT**legs]
    assert estimate.numbers == pytest.approx(wanted, abs=1e-6)


def test_the_echos_covariance_is_that_of_finite_differences():
    """It gives a state's mean the noise of one call, however many it had."""
    run = experiment(AutoPurityFactory, 2, (1, 3, 5), 10**6)
    keys = [(t.role, t.setting, t.inverse_scale, t.scale) for t in run.tasks]
    groups = [
        np.array([k == key for k in keys]) for key in dict.fromkeys(keys)
    ]
    is_value = np.array([task.role == "value" for task in run.tasks])
    of_values = [group for group in groups if is_value[group].all()]
    # The repeats of each value scatter, which shows the noise of one call.
    noise, errors = 1e-4, np.random.default_rng(0).normal(size=len(keys))
    results = np.array(run.results)
    for group in of_values:
        results[group] += noise * zscore(errors[group], ddof=1)

    def outputs(results):
        estimate = run.estimate(list(results))
        return np.append(estimate.numbers, estimate.data.constant)

    moves = np.array(
        [
            outputs(results + noise * group / calls**0.5) - outputs(results)
            for group in groups
            for calls in [group.sum() if is_value[group].all() else 1]
        ]
    )
    estimate, wanted = run.estimate(list(results)), moves.T @ moves
    assert_covariance(estimate.covariance, wanted[:-1, :-1], 0.01)
    assert estimate.data.constant_error**2 == pytest.approx(
        wanted[-1, -1], 0.01
    )


def test_the_echos_errors_hold_the_scatter():
    run = experiment(AutoPurityFactory, 2, (1, 3, 5), 10**6)
    _, observed, reported = scatter(with_noise(run, 0.003, 200))
    ratios = np.sqrt(np.diag(reported) / np.diag(observed))
    # Repeats of a state get no credit, so the errors are on the safe side.
    assert ratios.min() > 0.9 and ratios.max() < 1.8


@pytest.mark.parametrize("width", [2, 3])
def test_appended_unitaries_give_each_overlap_at_its_own_scales(width):
    scales = (1, 3, 5) if width == 2 else (1, 3)
    estimate = experiment(PurityFactory, width, scales).estimate()
    gates = [2, 6, 10, 4, 6, 8] if width == 2 else [2, 6, 4]
    floor = 2.0**-width
    wanted = floor + (1 - floor) * KEPT ** np.array(gates)
    # On 3 qubits, the unitaries are a sample.
    slack = 1e-6 if width == 2 else 2.5 * estimate.errors[len(scales) :]
    assert (abs(estimate.purities - wanted) < slack).all()
    assert estimate.data.constant == pytest.approx(MEAN, abs=1e-4)
    assert estimate.values[0] == pytest.approx(
        exact_values(width, scales), abs=1e-4
    )


def test_the_covariance_of_routes_matches_the_scatter():
    run, count = experiment(PurityFactory, 2, (1, 3), 10**6), 300
    mean, observed, reported = scatter(with_noise(run, 0.03, count))
    assert_covariance(reported, observed, 0.2)
    bias = mean - run.estimate().numbers
    assert (abs(bias) < 3 * np.sqrt(np.diag(observed) / count)).all()


def test_the_covariance_of_a_two_design_matches_the_scatter():
    """Each repeat draws the unitaries again, from those that were run."""
    run = experiment(PurityFactory, 3, (1, 3))
    rng, estimates = np.random.default_rng(0), []
    known = {(t.role, t.scale, t.draw): result for t, result in run.runs}
    for _ in range(250):
        draws = rng.integers(128, size=128)
        results = [
            known[t.role, t.scale, 0 if t.role == "value" else draws[t.draw]]
            for t in run.tasks
        ]
        estimates.append(run.estimate(list(rng.normal(results, 0.003))))
    _, observed, reported = scatter(estimates)
    assert_covariance(reported, observed, 0.3)


def test_shot_noise_does_not_bias_a_two_design():
    run, count = experiment(PurityFactory, 3, (1, 3), 10**6), 30
    mean, observed, _ = scatter(with_noise(run, 0.05, count))
    bias = mean - run.estimate().numbers
    assert (abs(bias) < 3 * np.sqrt(np.diag(observed) / count)).all()


def test_pairs_give_the_covariance_of_their_means():
    rng = np.random.default_rng(0)

    def executor(circuit) -> tuple[float, float]:
        shared, own = rng.normal(0, 0.01, 2)
        kept = KEPT ** len(circuit)
        return kept + shared, 0.25 + 0.7 * kept**2 + shared + own

    factory = PurityFactory([1, 3])
    run = repeats.run(circuit_on(2), executor, factory=factory)
    estimate = run.estimate()
    for scale in (0, 1):
        pairs = [pair for task, pair in run.runs if task.scale == scale]
        own = [scale, 2 + scale]
        assert estimate.numbers[own] == pytest.approx(np.mean(pairs, axis=0))
        assert estimate.covariance[np.ix_(own, own)] == pytest.approx(
            np.cov(np.transpose(pairs)) / len(pairs)
        )
