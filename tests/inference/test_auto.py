# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The default factory."""

import cirq
import numpy as np
import pytest
from mitiq.zne import ExpFactory
from support import (
    MIXED,
    Z0,
    A,
    B,
    after_pairs,
    assert_covers,
    cnots,
    density,
    depolarizing,
    entangled,
    ideal,
    matrix_executor,
    table_1_channel,
)

from mitiq_pzne import AutoPurityFactory, run_pzne
from mitiq_pzne.backends import CirqExecutor

SCALES = np.array([1.0, 3.0, 5.0])


def points(value, noise, spread=0.0):
    """A term of the mean rate on two qubits, at 0.3 times ``noise``."""
    x = 0.3 * np.asarray(noise)
    m = (1 + spread * x) ** (-1 / spread) if spread else np.exp(-x)
    return value * np.exp(-x / 2), 0.25 + 0.75 * m


@pytest.mark.parametrize("spread", [0.0, 0.2])
@pytest.mark.parametrize(
    "noise",
    [(1, 3, 5), (1, 3.6, 6.2), (1, 2.4, 3.8), (1.5, 3.5, 5.5)],
    ids=str,
)
def test_exact_data_give_the_value_however_the_noise_scales(noise, spread):
    values, purities = points(-0.6, noise, spread)
    found = AutoPurityFactory.extrapolate(
        SCALES, values, purities, num_qubits=2
    )
    # With unequal rates, three values cannot show that there is one path.
    assert found == pytest.approx(-0.6, abs=3e-3 if spread else 1e-5)


def test_a_purity_too_noisy_to_trust_leaves_exponential_zne():
    values, _ = points(0.6, SCALES)
    _, misleading = points(0.6, (1.5, 3.5, 5.5))

    def fit(error):
        return AutoPurityFactory.extrapolate(
            SCALES,
            values,
            misleading,
            value_errors=[1e-3] * 3,
            purity_errors=[error] * 3,
            num_qubits=2,
        )

    zne = ExpFactory.extrapolate(SCALES, values, asymptote=0.0)
    assert fit(0.2) == pytest.approx(zne, abs=0.015)
    assert fit(1e-4) == pytest.approx(zne * np.exp(0.075), abs=0.005)


def test_a_point_with_a_large_error_counts_for_little():
    values, purities = points(0.6, SCALES)
    found = AutoPurityFactory.extrapolate(
        SCALES,
        values + np.array([0, 0, 0.2]),
        purities,
        value_errors=[1e-3, 1e-3, 0.2],
        purity_errors=[1e-3] * 3,
        num_qubits=2,
    )
    assert found == pytest.approx(0.6, abs=0.003)


@pytest.mark.filterwarnings("ignore::mitiq_pzne.PZNEWarning")
def test_any_data_give_a_finite_bounded_answer():
    rng = np.random.default_rng(0)
    for _ in range(40):
        value, stderr, *_ = AutoPurityFactory.extrapolate(
            SCALES,
            rng.uniform(-0.3, 0.3, 3),
            rng.uniform(0.2, 1.02, 3),
            value_errors=10 ** rng.uniform(-3, -1, 3),
            purity_errors=10 ** rng.uniform(-3, -1, 3),
            num_qubits=2,
            full_output=True,
        )
        assert np.isfinite([value, stderr]).all() and stderr > 0
        assert abs(value) < 20


def test_noise_that_folding_does_not_repeat_fools_zne_and_not_pzne():
    def execute(circuit) -> np.ndarray:
        return 0.9 * density(circuit, depolarizing(0.02)) + 0.1 * np.eye(4) / 4

    result, truth = (
        run_pzne(entangled(), execute, MIXED),
        ideal(entangled(), MIXED),
    )
    assert result.value == pytest.approx(truth, abs=1e-4)
    assert result.diagnostics.zne_exponential == pytest.approx(
        1.5 + 0.9 * (truth - 1.5), abs=1e-4
    )
    once, each = -np.log(0.9), -4 * np.log(1 - 0.02 * 16 / 15)
    assert result.diagnostics.measured_scales == pytest.approx(
        (once + each * SCALES) / (once + each), rel=1e-3
    )


def test_a_noiseless_device_is_no_error():
    truth = ideal(entangled(), MIXED)
    assert run_pzne(
        entangled(), matrix_executor(), MIXED
    ).value == pytest.approx(truth, abs=1e-6)
    for seed in range(5):
        executor = CirqExecutor(seed=seed)
        result = run_pzne(
            entangled(), executor, MIXED, shots=40_000, seed=seed
        )
        assert_covers(result, truth, 0.025)


@pytest.mark.parametrize("layers, most", [(5, 0.02), (20, 0.16)])
@pytest.mark.filterwarnings("ignore:The purity cannot be told")
def test_intervals_hold_on_the_papers_channel(layers, most):
    executor = CirqExecutor(after_pairs(table_1_channel()), seed=0)
    circuit = cnots(layers, np.arccos(0.7))
    results = [
        run_pzne(
            circuit,
            executor,
            Z0,
            shots=54_000,
            twirl=False,
            readout=None,
            seed=s,
        )
        for s in range(30)
    ]
    rmse = np.sqrt(np.mean([(r.value - 0.7) ** 2 for r in results]))
    assert rmse < most
    assert sum(r.interval[0] < 0.7 < r.interval[1] for r in results) >= 26
    assert np.mean([r.stderr for r in results]) < 2 * rmse


def test_terms_that_share_shots_have_correlated_errors():
    """Z₀ and Z₁ of a Bell pair always agree, so Z₀ − Z₁ is quiet."""
    bell = cirq.Circuit(cirq.H(A), cirq.CNOT(A, B))
    executor = CirqExecutor(0.005, seed=0)
    result = run_pzne(
        bell,
        executor,
        cirq.Z(A) + cirq.Z(B),
        shots=45_000,
        readout=None,
        seed=0,
    )
    assert result.mitigate(cirq.Z(A) - cirq.Z(B)).stderr < 0.6 * result.stderr


@pytest.mark.parametrize(
    "channel", [cirq.amplitude_damp(0.01), cirq.phase_damp(0.02)]
)
@pytest.mark.filterwarnings("ignore::mitiq_pzne.PZNEWarning")
def test_the_interval_allows_for_noise_that_adds_to_a_small_term(channel):
    circuit = cirq.Circuit([cirq.rx(0.35).on(A), cirq.ry(0.15).on(A)] * 4)
    result = run_pzne(
        circuit, lambda c: density(c.with_noise(channel)), Z0, seed=0
    )
    truth = ideal(circuit, cirq.Z(A))
    assert_covers(result, truth, abs(result.unmitigated - truth) / 2)


def test_a_sum_of_many_terms_on_their_bounds_reaches_its_ideal_value():
    """Each is approached from inside, so their biases add up."""
    qubits = cirq.LineQubit.range(24)
    layer = [*map(cirq.CZ, qubits[::2], qubits[1::2])]
    circuit = cirq.Circuit([[cirq.H.on_each(qubits), layer]] * 6)
    observable = sum(map(cirq.Z, qubits)) / len(qubits)
    executor = CirqExecutor(0.02, seed=0)
    for seed in range(2):
        result = run_pzne(
            circuit, executor, observable, shots=20_000, seed=seed
        )
        assert result.value < 1 < result.interval[1] < 1.02


def test_a_term_that_relaxation_adds_to_is_followed_back_to_zero():
    values, purities = [-0.07, -0.21, -0.35], [0.97, 0.94, 0.92]
    limit, stderr, *_ = AutoPurityFactory.extrapolate(
        [1, 3, 5],
        values,
        purities,
        num_qubits=1,
        asymptote=0,
        value_errors=[0.02] * 3,
        purity_errors=[0.012] * 3,
        full_output=True,
    )
    assert abs(limit) < stderr < abs(values[0])
