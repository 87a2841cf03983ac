# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Each estimator's numbers and covariance, from bitstrings and matrices.

Expected counts must give the exact numbers, and the covariance that finite
differences give. Sampled counts must scatter by that covariance.
"""

import functools
import itertools

import cirq
import numpy as np
import pytest
import repeats
from mitiq.zne.scaling import fold_all
from repeats import assert_covariance, response_covariance, scatter
from support import A, B, density, expectation, matrix_executor

from mitiq_pzne import PurityFactory
from mitiq_pzne.purity import Echo, Exact, Replica, Shadow

# Those of two qubits, their replicas and an ancilla. No two are alike.
FIDELITIES = [(0.95, 0.8), (0.85, 0.97), (0.9, 0.96), (0.98, 0.9), (0.9, 0.8)]
TILTED = cirq.Circuit(
    cirq.ry(0.7).on(A),
    cirq.rx(2.4).on(B),
    cirq.CZ(A, B),
    cirq.rx(0.4).on(A),
    cirq.ry(0.3).on(B),
)
TERMS = [cirq.Z(A), cirq.Z(A) * cirq.Z(B)]
OBSERVABLE = TERMS[0] + 0.5 * TERMS[1]
# The scales of each purity and overlap, as indices, in the order reported.
PAIRS = {
    2: [(0, 0), (1, 1), (0, 1)],
    3: [(0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)],
}
ESTIMATORS = {
    "tomography": "tomography",
    "shadow": Shadow(18),  # each of the 9 bases twice
    "bell": Replica(),
    "raw bell": Replica(calibrate=False),
    "hadamard": Replica("hadamard"),
    "raw hadamard": Replica("hadamard", calibrate=False),
}


def noise(op, chance=0.05):
    """Unequal errors on the circuit's CZs, so that no two overlaps agree."""
    if op.gate != cirq.CZ:
        return []
    flip, dephase = cirq.bit_flip(chance), cirq.phase_flip(2 * chance)
    return [flip.on(op.qubits[0]), dephase.on(op.qubits[1])]


def stronger(op):
    return noise(op, 0.15)


def noisy_swaps(op):
    if op.gate in (cirq.CNOT, cirq.CSWAP):
        return cirq.depolarize(0.1, len(op.qubits)).on(*op.qubits)
    return noise(op)


@functools.cache
def experiment(name, scales=(1, 3), noise=noise):
    return repeats.expected(
        TILTED, OBSERVABLE, noise, FIDELITIES, scales, purity=ESTIMATORS[name]
    )


def exact(states):
    """The terms at each scale, and then all purities and overlaps."""
    values = [expectation(rho, t, [A, B]) for t in TERMS for rho in states]
    pairs = PAIRS[len(states)]
    return values + [np.vdot(states[i], states[j]).real for i, j in pairs]


def sampled(experiment, chances, rng):
    shots = [task.shots for task in experiment.tasks]
    return experiment.with_counts(map(rng.multinomial, shots, chances))


@pytest.mark.parametrize("name", ESTIMATORS)
def test_expected_counts_give_each_number_at_its_own_scales(name):
    scales = (1, 3, 5) if name in ("tomography", "shadow") else (1, 3)
    wanted = exact([density(fold_all(TILTED, s), noise) for s in scales])
    if isinstance(ESTIMATORS[name], Replica):
        wanted.pop()  # which measures no overlap
    found = experiment(name, scales).estimate().numbers
    assert found == pytest.approx(wanted, abs=1e-6)


@pytest.mark.parametrize("name", [n for n in ESTIMATORS if n != "shadow"])
def test_the_covariance_is_that_of_finite_differences(name):
    """The shots of the readout calibration are moved like any others."""
    run = experiment(name, noise=noisy_swaps)
    assert_covariance(
        run.estimate().covariance, response_covariance(run), 0.002
    )


@pytest.mark.parametrize("name", ["tomography", "shadow", "hadamard"])
def test_errors_match_the_scatter_of_noise_that_varies_between_circuits(name):
    """Each circuit meets one of two noises, as under twirls or drift."""
    runs = experiment(name), experiment(name, noise=stronger)
    both = list(zip(*(run.chances for run in runs)))
    rng, count = np.random.default_rng(0), 150
    estimates = [
        sampled(runs[0], [pair[rng.integers(2)] for pair in both], rng)
        for _ in range(count)
    ]
    mean, observed, reported = scatter(estimates)
    centre = runs[0].with_counts([repeats.MANY * (a + b) / 2 for a, b in both])
    spread = np.sqrt(np.diag(observed))
    assert (abs(mean - centre.numbers) < 3 * spread / np.sqrt(count)).all()
    # 150 repeats fix a spread to 6%.
    assert np.sqrt(np.diag(reported)) == pytest.approx(spread, rel=0.2)


def test_shadows_take_the_calibrations_error_from_its_shots():
    """With equal qubits, one derivative is right for all of them."""
    circuit = cirq.Circuit(cirq.ry(0.7).on_each(A, B), cirq.CZ(A, B))
    run = repeats.expected(
        circuit, cirq.Z(A), None, [(0.95, 0.8)] * 2, [1], purity=Shadow(18)
    )
    # Shadows see their own shot noise in the scatter, and these have none.
    wanted = response_covariance(run, roles=["readout"])
    assert run.estimate().errors[-1] == pytest.approx(
        np.sqrt(wanted[-1, -1]), rel=0.01
    )


def test_shots_that_all_agree_leave_room_for_one_that_does_not():
    circuit, perfect = cirq.Circuit(cirq.CZ(A, B)), [(1, 1)] * 4
    run = repeats.expected(
        circuit, cirq.Z(A), None, perfect, [1], purity="replica", readout=None
    )
    estimate = run.with_counts([10 * chances for chances in run.chances])
    circuits = sum(task.role == "value" for task in run.tasks)
    assert estimate.errors[0] == pytest.approx(1 / (10 * circuits))


# Z on each qubit passes two CZs unchanged, so each has a rate of its own.
IDLE = cirq.Circuit([cirq.CZ(A, B)] * 2)
CHANCES = np.array([0.02, 0.05])


def flips(op):
    if op.gate != cirq.CZ:
        return []
    return [cirq.bit_flip(CHANCES[q.x]).on(q) for q in op.qubits]


@functools.cache
def echo(weight, scales=(1, 3)):
    observable = cirq.Z(A) + weight * cirq.Z(B) if weight else cirq.Z(A)
    return repeats.expected(
        IDLE, observable, flips, FIDELITIES, scales, purity=Echo(4)
    )


@pytest.mark.parametrize("weight", [0, -0.5])
def test_the_echo_is_that_of_a_term_with_the_mean_rate(weight):
    estimate = echo(weight, (1, 3, 5)).estimate()
    weights = np.abs([1, weight] if weight else [1])
    decays = -2 * np.log(1 - 2 * CHANCES[: len(weights)])
    typical = np.average(decays, weights=weights)
    legs = np.array([1 + 1, 3 + 3, 5 + 5, 1 + 3])
    ratios = estimate.purities / np.exp(-typical * legs)
    assert ratios == pytest.approx(ratios[0], rel=1e-4)
    # Unequal rates bend the short echoes, as would noise that comes once.
    assert ratios[0] == pytest.approx(1, abs=0.006 if weight else 1e-4)
    assert estimate.data.rates == pytest.approx(decays / typical, 1e-4)


def test_the_echos_covariance_is_that_of_finite_differences():
    run = echo(0)
    assert_covariance(
        run.estimate().covariance, response_covariance(run), 0.005
    )


def test_the_echo_of_a_sum_has_the_error_of_finite_differences():
    run = echo(-0.5)
    wanted = np.sqrt(np.diag(response_covariance(run)))
    # The rates' own errors are reported apart from these.
    assert run.estimate().errors == pytest.approx(wanted, rel=0.1)


def test_the_echos_shot_noise_matches_the_scatter():
    """Only the full echoes are sampled, and the readout is known."""
    options = {"purity": Echo(4), "readout": FIDELITIES[:2]}
    run = repeats.expected(
        IDLE, cirq.Z(A), flips, FIDELITIES, [1, 3], **options
    )
    rng, chances = np.random.default_rng(0), run.chances
    estimates = [
        run.with_counts(
            rng.multinomial(500, p) if task.scale >= 0 else repeats.MANY * p
            for task, p in zip(run.tasks, chances)
        )
        for _ in range(150)
    ]
    _, observed, reported = scatter(estimates)
    assert np.sqrt(np.diag(reported)) == pytest.approx(
        np.sqrt(np.diag(observed)), rel=0.2
    )


def overrotation(op):
    return cirq.ZZ(*op.qubits) ** 0.1 if op.gate == cirq.CZ else []


@functools.cache
def twirled_matrices(scales):
    return repeats.run(
        TILTED,
        matrix_executor(overrotation),
        OBSERVABLE,
        purity=Exact(12),
        factory=PurityFactory(scales, order=0),
    )


def test_matrices_give_the_mean_overlap_of_distinct_instances():
    run = twirled_matrices((1, 3, 5))
    groups = [
        [rho for task, rho in run.runs if task.scale == scale]
        for scale in range(3)
    ]
    wanted = exact([np.mean(group, axis=0) for group in groups])
    for scale, group in enumerate(groups):
        overlaps = [np.vdot(*two) for two in itertools.permutations(group, 2)]
        wanted[3 * len(TERMS) + scale] = np.mean(overlaps).real
    assert run.estimate().numbers == pytest.approx(wanted, abs=1e-6)


def test_the_covariance_of_matrices_matches_the_scatter():
    run, rng = twirled_matrices((1, 3)), np.random.default_rng(0)
    # Each scale's instances are drawn from a few states of its own.
    states = [
        [density(TILTED, functools.partial(noise, chance=c)) for c in chances]
        for chances in [(0.0, 0.05, 0.1), (0.1, 0.15, 0.25)]
    ]
    estimates = [
        run.estimate([states[t.scale][rng.integers(3)] for t in run.tasks])
        for _ in range(300)
    ]
    _, observed, reported = scatter(estimates)
    assert_covariance(reported, observed, 0.25)
