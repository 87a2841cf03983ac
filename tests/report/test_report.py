# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Results: diagnostics, plots, and more from the same data."""

import dataclasses

import cirq
import matplotlib.pyplot as plt
import numpy as np
import pytest
from mitiq.zne import RichardsonFactory
from support import (
    MIXED,
    Z0,
    A,
    B,
    C,
    Sampler,
    assert_covers,
    cnots,
    density,
    depolarizing,
    entangled,
    ideal,
    matrix_executor,
    purity_of,
    two_qubit_gates,
)

from mitiq_pzne import (
    PurityExpFactory,
    PurityFactory,
    PZNEWarning,
    execute_with_pzne,
    run_pzne,
)
from mitiq_pzne.backends import CirqExecutor
from mitiq_pzne.data.alerts import say_once


@pytest.fixture(scope="module")
def result():
    executor = CirqExecutor(depolarizing(0.03), seed=0)
    return run_pzne(entangled(), executor, MIXED, shots=300_000, seed=0)


def mixing(amount):
    """An executor that mixes in white noise for each two-qubit gate."""

    def execute(circuit) -> np.ndarray:
        share = amount(two_qubit_gates(circuit))
        return (1 - share) * density(circuit) + share * np.eye(4) / 4

    return execute


def survival(circuit):
    return float(density(circuit, depolarizing(0.02))[0, 0].real)


def test_the_fields_agree_with_an_independent_simulator(result):
    rho = density(entangled(), depolarizing(0.03))
    assert result.purities[0] == pytest.approx(purity_of(rho), abs=0.012)
    assert result.unmitigated == result.expectation_values[0]
    low, high = result.interval
    # The ends are quantiles of a posterior that is nearly normal here.
    assert (high - result.value, result.value - low) == pytest.approx(
        (1.96 * result.stderr,) * 2, rel=0.1
    )
    assert result.diagnostics.zne_richardson == pytest.approx(
        RichardsonFactory.extrapolate(
            result.scale_factors, result.expectation_values
        )
    )
    assert float(result) == result.value
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.value = 0


def test_it_prints_the_scales_and_plain_zne(result):
    text, diagnostics = str(result), result.diagnostics
    assert f"{result.value:.4f} ± {result.stderr:.4f}" in text
    assert f"{diagnostics.measured_scales[2]:.2f}" in text
    assert f"{diagnostics.zne_richardson:.4f} (Richardson)" in text
    assert "Warning" not in text


def test_the_plot_holds_the_data_and_the_interval(result):
    _, axes = plt.subplots(1, 2)
    assert result.plot(axes) is axes[0].figure
    points, mitigated = axes[0].containers
    assert tuple(points[0].get_ydata()) == result.expectation_values
    assert tuple(axes[1].containers[0][0].get_ydata()) == result.purities
    assert mitigated[2][0].get_segments()[0][:, 1] == pytest.approx(
        result.interval
    )
    assert axes[0].lines[0].get_ydata()[0] == pytest.approx(result.value)
    plt.close("all")


@pytest.mark.parametrize(
    "purity, name",
    [("twins", "twins' purity"), ("echo", "echo"), ("tomography", "purity")],
)
def test_what_was_measured_is_called_by_its_name(purity, name):
    """With too few shots to show the noise, which is not to say it is none."""
    executor = CirqExecutor(1e-4, seed=0)
    result = run_pzne(
        entangled(), executor, Z0, purity=purity, shots=5000, seed=0
    )
    assert str(result).splitlines()[3].endswith(f"  {name}")
    assert result.plot().axes[1].get_ylabel() == name.capitalize()
    plt.close("all")
    assert f"cannot tell whether folding was faithful: the {name}" in (
        result.verdict
    )


def test_folds_that_were_compiled_away():
    with pytest.warns(
        PZNEWarning, match="compiled away.*optimization_level=0"
    ):
        result = run_pzne(
            entangled(), mixing(lambda gates: 0.1), MIXED, seed=0
        )
    assert "compiled away" in str(result)
    # The growth is fitted as a logarithm, so it comes near 0 but not to it.
    added = np.array(result.diagnostics.measured_scales) - 1
    assert added[0] == 0 and (added[1:] / [2, 4] < 0.005).all()


def test_a_sampled_purity_that_does_not_fall():
    sampler = Sampler(lambda op: cirq.bit_flip(0.1).on(A) if op.tags else [])
    circuit = cirq.Circuit(cirq.rz(0.3).on(A).with_tags("once"), cnots(2))
    with pytest.warns(PZNEWarning, match="compiled away"):
        run_pzne(
            circuit,
            sampler,
            Z0,
            scale_noise=lambda c, scale: c + cnots(2 * int(scale) - 2),
            shots=40_000,
            seed=0,
        )


def test_a_purity_at_its_floor():
    with pytest.warns(PZNEWarning, match="floor.*shallower circuit"):
        result = run_pzne(
            cnots(40), CirqExecutor(0.1, seed=0), Z0, shots=9000, seed=0
        )
    assert result.stderr > 0.3


def test_an_exact_purity_near_its_floor_counts_only_the_slowest_paths():
    """Errors of Z alone spare Z, so the purity does not show the loss of X."""
    circuit = cirq.Circuit(cirq.ry(1.45).on(A), [cirq.I(A)] * 10)
    flips = cirq.asymmetric_depolarize(0.001, 0.001, 0.2)
    executor = matrix_executor(lambda op: flips.on_each(op.qubits))
    with pytest.warns(PZNEWarning, match="floor.*shallower circuit"):
        run_pzne(circuit, executor, cirq.X(A))


def test_a_poor_fit():
    shares = {4: 0.1, 12: 0.5, 20: 0.3}
    with pytest.warns(PZNEWarning) as caught:
        run_pzne(
            entangled(), mixing(lambda n: shares.get(n, 0)), MIXED, seed=0
        )
    assert any("The fit is poor" in str(w.message) for w in caught)
    assert {w.filename for w in caught} == {__file__}


def test_a_value_outside_the_range():
    """Noise on the other qubit lowers the purity and not Z₀."""
    noise = matrix_executor(lambda op: cirq.bit_flip(0.05).on(B))
    with pytest.warns(
        PZNEWarning, match="outside the observable's range, -1 to 1"
    ):
        run_pzne(cnots(2), noise, Z0, factory=PurityFactory([1]), twirl=False)


def test_a_ground_state_within_its_error_of_the_range_gives_no_warning():
    executor = CirqExecutor(depolarizing(0.03), seed=2)
    options = {"factory": PurityFactory([1, 3]), "shots": 3000}
    results = [
        run_pzne(cnots(4), executor, Z0, seed=seed, **options)
        for seed in range(3)
    ]
    assert max(result.value for result in results) > 1.02


def test_a_poor_fit_names_partial_folds_only_where_there_are_some():
    values, purities = [0.9, 0.3, 0.7, 0.2], [0.9, 0.8, 0.7, 0.6]
    for scales, is_partial in ([1, 2, 3, 4], True), ([1, 3, 5, 7], False):
        with pytest.warns(PZNEWarning) as caught:
            PurityFactory.extrapolate(
                scales,
                values,
                purities,
                order=1,
                num_qubits=2,
                value_errors=[0.01] * 4,
            )
        (text,) = (w for w in map(str, caught) if "fit is poor" in w)
        assert ("fold only some gates" in text) == is_partial


def test_a_floats_uncorrected_readout_is_said_once(caplog):
    say_once.cache_clear()
    execute_with_pzne(
        cnots(1), matrix_executor(depolarizing(0.03)), Z0, seed=0
    )
    assert not caplog.messages
    for seed in range(2):
        execute_with_pzne(cnots(1), survival, seed=seed)
    (message,) = caplog.messages
    assert "readout" in message and "Return counts" in message


def test_a_run_that_was_cut_gives_other_sums_of_its_terms():
    circuit = cirq.Circuit(cirq.ry(0.7)(A), cirq.ry(1.9)(B))
    executor, za, zb = CirqExecutor(0.1, seed=0), cirq.Z(A), cirq.Z(B)
    options = {"light_cone": True, "shots": 20_000, "seed": 0}
    total = run_pzne(circuit, executor, za + zb, **options)
    first, second = total.mitigate([za, zb])
    assert_covers(second, np.cos(1.9), 0.03)
    assert first.value + second.value == pytest.approx(total.value)
    other = total.mitigate(2 * za - zb + 3)
    assert other.value == pytest.approx(2 * first.value - second.value + 3)
    assert other.refit(PurityFactory([1])).value == pytest.approx(
        other.value, abs=0.1
    )
    for refused in (lambda: total.mitigate(cirq.X(A)), total.density_matrix):
        with pytest.raises(ValueError, match="light_cone=False"):
            refused()


def test_a_batch_of_floats_may_be_annotated_as_an_array():
    def batched(circuits) -> np.ndarray:
        assert isinstance(circuits, list)
        return np.array([survival(circuit) for circuit in circuits])

    expected = execute_with_pzne(cnots(2), survival, seed=0)
    assert execute_with_pzne(cnots(2), batched, seed=0) == expected


def test_a_refused_first_result_is_not_offered_for_resuming():
    with pytest.raises(ValueError, match="not probabilities") as caught:
        run_pzne(cnots(1), lambda c: {"00": 0.6, "11": 0.4}, Z0)
    notes = " ".join(getattr(caught.value, "__notes__", ()))
    assert "so far" not in notes and "resume" not in notes


def test_refitting_needs_no_shots(result):
    truth = ideal(entangled(), MIXED)
    for factory in (
        PurityExpFactory(),
        PurityFactory([1], 0),
        PurityFactory([1, 5]),
    ):
        again = result.refit(factory)
        assert_covers(again, truth, 0.05)
        assert again.shots == result.shots and again.value != result.value
    assert again.purities == result.purities[::2]
    with pytest.raises(ValueError, match="not among those that were run"):
        result.refit(PurityFactory([1, 2]))
    with pytest.raises(TypeError, match="diagnostics"):
        result.refit(RichardsonFactory([1, 3]))


@pytest.mark.parametrize("purity", ["tomography", "shadow"])
def test_one_data_set_serves_every_observable(purity):
    executor = CirqExecutor(depolarizing(0.03), seed=1)
    first = run_pzne(
        entangled(), executor, Z0, purity=purity, shots=200_000, seed=1
    )
    for other in (
        cirq.Y(A) * cirq.X(B),
        cirq.Y(B) - 2 * cirq.X(A) * cirq.X(B),
    ):
        assert_covers(first.mitigate(other), ideal(entangled(), other), 0.04)
    assert first.mitigate(Z0).value == pytest.approx(first.value)


def test_the_mitigated_density_matrix(result):
    pure, rho = density(entangled()), result.density_matrix()
    assert abs(rho - pure).max() < 0.015
    assert (
        np.trace(rho) == pytest.approx(1)
        and np.linalg.eigvalsh(rho)[0] > -1e-12
    )
    exact = run_pzne(
        entangled(), matrix_executor(depolarizing(0.03)), Z0, seed=0
    )
    assert abs(exact.density_matrix(physical=False) - pure).max() < 1e-5


def test_data_that_cannot_serve_another_observable(result):
    with pytest.raises(ValueError, match="outside"):
        result.mitigate(cirq.Z(C))
    executor = CirqExecutor(0.01, seed=0)
    replica = run_pzne(
        entangled(), executor, Z0, purity="replica", shots=9000, seed=0
    )
    with pytest.raises(ValueError, match="tomography"):
        replica.mitigate(cirq.X(A))
    number = run_pzne(cnots(1), lambda c: density(c)[0, 0].real, seed=0)
    with pytest.raises(ValueError, match="counts or density matrices"):
        number.density_matrix()


@pytest.mark.parametrize("purity", ["tomography", "shadow", "replica"])
def test_a_simulator_that_restarts_from_one_seed_is_flagged(purity):
    def restarting(circuit, shots):
        return Sampler(depolarizing(0.02), seed=7)(circuit, shots)

    options = {"purity": purity, "shots": 30_000, "seed": 0}
    with pytest.warns(PZNEWarning, match="new seed"):
        run_pzne(cnots(3, 0.8), restarting, Z0, **options)
    fair = run_pzne(cnots(3, 0.8), Sampler(depolarizing(0.02)), Z0, **options)
    assert not fair.diagnostics.warnings
