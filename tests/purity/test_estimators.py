# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

import itertools

import cirq
import numpy as np
import pytest
from support import (
    PAPER_READOUT,
    A,
    B,
    C,
    Sampler,
    assert_covers,
    density,
    depolarizing,
    entangled,
    matrix_executor,
    public_data,
    purity_of,
)

from mitiq_pzne import estimate_purity
from mitiq_pzne.backends import CirqExecutor
from mitiq_pzne.data.samples import Samples
from mitiq_pzne.purity import (
    Exact,
    Replica,
    Shadow,
    corrected_probabilities,
    kernels,
    purity_from_randomized_measurements,
)

SAMPLED = ["tomography", "shadow", "replica", Replica("hadamard")]
ANGLE, LAYERS = 0.5, 4
COHERENT = cirq.Circuit(cirq.H(A), cirq.H(B), [cirq.CZ(A, B)] * LAYERS)
TWIRLED_PURITY = (1 + np.cos(ANGLE) ** (2 * LAYERS)) / 2


def overrotation(op):
    return cirq.ZZ(*op.qubits) ** (ANGLE / np.pi) if op.gate == cirq.CZ else []


def state_noise(op):
    """On the circuit's own CZs, and so not on a replica test's gates."""
    return (
        cirq.depolarize(0.15, 2).on(*op.qubits) if op.gate == cirq.CZ else []
    )


@pytest.mark.parametrize("purity", SAMPLED, ids=str)
def test_coherent_error_gives_the_twirl_averaged_purity(purity):
    executor = CirqExecutor(overrotation, seed=1)
    estimate = estimate_purity(
        COHERENT, executor, purity=purity, shots=200_000, seed=2
    )
    assert_covers(estimate, TWIRLED_PURITY, 0.035)
    untwirled = estimate_purity(
        COHERENT, executor, purity=purity, shots=200_000, twirl=False, seed=2
    )
    assert_covers(untwirled, 1, 0.01)


def test_coherent_error_from_density_matrices():
    executor = matrix_executor(overrotation)
    estimate = estimate_purity(COHERENT, executor, purity=Exact(1000), seed=0)
    assert_covers(estimate, TWIRLED_PURITY, 0.02)
    assert_covers(
        estimate_purity(COHERENT, executor, seed=0), TWIRLED_PURITY, 0.06
    )


def assert_calibrated(estimates, truth, most=1.3):
    values, errors = np.transpose(estimates)
    scatter = values.std(ddof=1)
    assert abs(values.mean() - truth) < 3.5 * scatter / np.sqrt(len(values))
    assert 0.8 < np.sqrt(np.mean(errors**2)) / scatter < most


# At many shots, test_covariances.py checks all but shadows far more sharply.
@pytest.mark.parametrize(
    "purity, shots",
    [*((purity, 1200) for purity in SAMPLED), ("shadow", 20_000)],
    ids=str,
)
def test_unbiased_with_honest_errors_under_readout_error(purity, shots):
    executor = CirqExecutor(state_noise, readout=(0.95, 0.88), seed=3)
    estimates = [
        estimate_purity(
            entangled(),
            executor,
            purity=purity,
            shots=shots,
            max_circuits=60,
            seed=seed,
            twirl=False,
        )
        for seed in range(100)
    ]
    assert_calibrated(estimates, purity_of(density(entangled(), state_noise)))


@pytest.mark.parametrize(
    "purity, circuits", [("tomography", 50), ("shadow", 50), ("replica", 30)]
)
def test_errors_include_the_spread_over_twirls(purity, circuits):
    executor = CirqExecutor(overrotation, seed=4)
    estimates = [
        estimate_purity(
            COHERENT,
            executor,
            purity=purity,
            shots=4000,
            max_circuits=circuits,
            seed=seed,
            readout=None,
        )
        for seed in range(80)
    ]
    assert_calibrated(estimates, TWIRLED_PURITY)


def test_exact_errors_match_the_spread_over_twirls():
    executor = matrix_executor(overrotation)
    estimates = [
        estimate_purity(COHERENT, executor, purity=Exact(16), seed=s)
        for s in range(80)
    ]
    assert_calibrated(estimates, TWIRLED_PURITY)


def test_shadows_are_unbiased_when_bases_are_truly_random():
    circuit = cirq.testing.random_circuit(5, 4, 0.9, random_state=1)
    executor = CirqExecutor(depolarizing(0.05), seed=5)
    estimates = [
        estimate_purity(
            circuit,
            executor,
            purity=Shadow(40),
            shots=8000,
            seed=s,
            twirl=False,
            readout=None,
        )
        for s in range(80)
    ]
    truth = purity_of(density(circuit, depolarizing(0.05)))
    # The estimate is skewed, so an error that holds exceeds the scatter.
    assert_calibrated(estimates, truth, most=1.7)
    assert sum(abs(v - truth) < 1.96 * e for v, e in estimates) >= 72


@pytest.mark.parametrize("purity", ["tomography", "shadow", "replica"])
def test_against_an_independent_sampler(purity):
    estimate = estimate_purity(
        entangled(),
        Sampler(state_noise),
        purity=purity,
        shots=100_000,
        seed=0,
        twirl=False,
    )
    assert_covers(
        estimate, purity_of(density(entangled(), state_noise)), 0.015
    )


def test_given_fidelities_correct_each_qubit_by_its_own():
    executor = CirqExecutor(state_noise, readout=PAPER_READOUT, seed=6)
    truth = purity_of(density(entangled(), state_noise))
    for readout in (PAPER_READOUT, {B: PAPER_READOUT[1], 0: PAPER_READOUT[0]}):
        assert_covers(
            estimate_purity(
                entangled(), executor, readout=readout, shots=10**6, seed=0
            ),
            truth,
            0.003,
        )
    for wrong in (None, PAPER_READOUT[::-1]):
        estimate = estimate_purity(
            entangled(), executor, readout=wrong, shots=10**7, seed=0
        )
        assert abs(estimate.value - truth) > 8 * estimate.stderr


@pytest.mark.parametrize("method", ["bell", "hadamard"])
def test_the_replica_tests_own_gates_are_calibrated(method):
    def noise(op):
        if op.gate in (cirq.CNOT, cirq.CSWAP):
            return cirq.depolarize(0.06, len(op.qubits)).on(*op.qubits)
        return state_noise(op)

    circuit = cirq.Circuit(
        cirq.H.on_each(A, B, C), cirq.CZ(A, B), cirq.CZ(B, C)
    )
    truth, executor = (
        purity_of(density(circuit, noise)),
        CirqExecutor(noise, seed=7),
    )
    options = {"shots": 10**6, "seed": 0, "twirl": False}
    assert_covers(
        estimate_purity(circuit, executor, purity=Replica(method), **options),
        truth,
        0.003,
    )
    raw = estimate_purity(
        circuit, executor, purity=Replica(method, calibrate=False), **options
    )
    assert raw.value < truth - 0.05


def test_published_purities_of_brydges_et_al():
    folder = public_data("brydges2019")
    published = np.loadtxt(
        folder / "published_purity_fig2.csv", delimiter=",", skiprows=1
    )
    assert len(published) == 60
    for time, rows in itertools.groupby(
        published, key=lambda row: int(row[0])
    ):
        outcomes = np.loadtxt(
            folder / f"MeasuredStates_T_{time}ms.csv", int, delimiter=","
        )
        bits = outcomes[..., None] >> np.arange(10)[::-1] & 1
        for _, ions, *expected in rows:
            found = purity_from_randomized_measurements(bits[..., : int(ions)])
            assert found == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("width", [1, 3, 8, 11, 70])
def test_randomized_measurements_equal_the_sum_over_pairs(width):
    rng = np.random.default_rng(width)
    bits = rng.random((4, 9, width)) < 0.1
    distance = (bits[:, :, None] != bits[:, None]).sum(axis=-1)
    scores = 2.0**width * (-0.5) ** distance
    expected = scores[:, ~np.eye(9, dtype=bool)].mean()
    assert purity_from_randomized_measurements(bits).value == pytest.approx(
        expected
    )


@pytest.mark.parametrize("width", [2, 7, 13])
def test_both_kernels_agree(width):
    rng = np.random.default_rng(width)
    packed = np.packbits(rng.integers(2, size=(3, 2, 20, width)), axis=-1)
    arguments = packed, rng.random((3, 2, 20)), rng.normal(size=(width, 2, 2))
    assert kernels.by_histogram(*arguments) == pytest.approx(
        kernels.by_pairs(*arguments)
    )


@pytest.mark.parametrize(
    "width, outcomes, cheaper",
    [
        (10, 150, "by_histogram"),
        (16, 200, "by_pairs"),
        (40, 10**9, "by_pairs"),
    ],
)
def test_the_kernel_is_chosen_by_cost(monkeypatch, width, outcomes, cheaper):
    for name in ("by_histogram", "by_pairs"):
        monkeypatch.setattr(kernels, name, lambda *_, name=name: name)
    weights = np.broadcast_to(1.0, (1, 1, outcomes))
    assert kernels.overlaps(None, weights, np.ones((width, 2, 2))) == cheaper


@pytest.mark.parametrize(
    "bits",
    [
        np.zeros((5, 5)),
        np.zeros((5, 1, 2)),
        np.full((2, 2, 2), 2),
        np.full((2, 2, 2), np.nan),
    ],
)
def test_bad_bits_are_refused(bits):
    with pytest.raises(ValueError, match="`bits` must"):
        purity_from_randomized_measurements(bits)


def test_constrained_least_squares():
    confusion = np.kron(
        *([[f0, 1 - f1], [1 - f0, f1]] for f0, f1 in PAPER_READOUT)
    )
    truth = np.array([0.5, 0.1, 0.0, 0.4])
    counts = dict(
        zip(["00", "01", "10", "11"], np.round(1e9 * confusion @ truth))
    )
    assert corrected_probabilities(counts, PAPER_READOUT) == pytest.approx(
        truth, abs=1e-7
    )
    # The inverse would be negative here. At the optimum no move on the simplex
    # helps.
    found = corrected_probabilities({"00": 70, "11": 30}, PAPER_READOUT)
    gradient = confusion.T @ (confusion @ found - [0.7, 0, 0, 0.3])
    assert found.min() == 0 and found.sum() == pytest.approx(1)
    assert gradient[found > 0] == pytest.approx(gradient.min())


@pytest.mark.parametrize("width", [1, 8, 9, 24, 64, 100])
def test_samples_round_trip(width):
    bits = np.random.default_rng(width).random((50, width)) < 0.02
    keys = ["".join("01"[bit] for bit in row) for row in bits.tolist()]
    expected = {key: keys.count(key) for key in keys}
    assert Samples.from_bits(bits).to_counts() == expected
    assert Samples.from_counts(expected).to_counts() == expected
