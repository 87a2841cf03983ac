# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""That the 95% interval holds, and that data against the model widen it."""

import warnings

import cirq
import numpy as np
import pytest
from mitiq.zne.scaling import fold_global
from support import A, B, density, ideal, public_data

from mitiq_pzne import (
    AutoPurityFactory,
    PurityExpFactory,
    PurityFactory,
    PZNEWarning,
    estimate_purity,
    run_pzne,
)
from mitiq_pzne.backends import CirqExecutor
from mitiq_pzne.benchmarks import coverage
from mitiq_pzne.benchmarks.hardware.sandia import read_series
from mitiq_pzne.purity import Exact, Shadow
from mitiq_pzne.purity.shots import second_order_errors

SCALES = np.array([1.0, 3.0, 5.0])


def fit(values, purities, factory=AutoPurityFactory, scales=SCALES, **options):
    """The value, its error, and the text of all warnings."""
    options = {
        "value_errors": [0.005] * 3,
        "purity_errors": [0.005] * 3,
        "num_qubits": 1,
    } | options
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PZNEWarning)
        value, stderr, *_ = factory.extrapolate(
            scales, values, purities, full_output=True, **options
        )
    return value, stderr, " ".join(str(w.message) for w in caught)


def holds(result, truth):
    return result.interval[0] <= truth <= result.interval[1]


def test_a_small_sweep():
    jobs = [job for job in coverage.plan(3, quick=True) if job.qubits < 3]
    found = [trial for job in jobs[::2] for trial in coverage.trials(job)]
    assert len(found) > 50
    assert np.mean([trial.holds or trial.warned for trial in found]) > 0.88
    cells = [cell for cell in coverage.cells(found) if len(cell.trials) > 4]
    assert not [cell.name for cell in cells if cell.undercovers]


def test_the_sweep_notices_a_bad_cell():
    good = coverage.Trial("m", 1, 9, "weak", "0", 0.01, 1, True, False, 1, 1)
    bad = good._replace(error=2.0, holds=False)
    fine = coverage.Cell("", [good] * 29 + [bad])
    broken = coverage.Cell("", [good] * 10 + [bad] * 20)
    assert (fine.undercovers, fine.loses) == (False, False)
    assert (broken.undercovers, broken.loses) == (True, True)


def test_one_qubit():
    circuit, truth = cirq.Circuit([cirq.ry(0.3).on(A)] * 3), np.cos(0.9)
    executor = CirqExecutor(0.04, seed=0)
    results = [
        run_pzne(circuit, executor, cirq.Z(A), shots=20_000, seed=seed)
        for seed in range(25)
    ]
    assert sum(holds(result, truth) for result in results) >= 22
    errors = [(r.value - truth, r.unmitigated - truth) for r in results]
    own, unmitigated = np.linalg.norm(errors, axis=0)
    assert own < unmitigated


def test_second_order_errors_are_those_of_products_of_noise():
    variances = np.array([[1.0, 2.0, 0.5], [3.0, 1.0, 1.0]])
    a, b = np.random.default_rng(0).normal(size=(2, 10**5, 3)) * np.sqrt(
        variances[:, None]
    )
    assert np.diag(second_order_errors(variances)) == pytest.approx(
        np.sum([a * a, b * b, a * b], axis=2).std(axis=1), rel=0.02
    )


def test_model_errors_do_not_cancel_in_a_difference():
    turn = [cirq.H(A), cirq.rx(np.pi / 2).on(B)]
    rotation = [cirq.CNOT(A, B), cirq.rz(0.7).on(B), cirq.CNOT(A, B)]
    circuit = cirq.Circuit(turn, rotation, cirq.inverse(turn))
    observable = cirq.Z(A) - 0.75 * cirq.Z(A) * cirq.Z(B)
    result = run_pzne(
        circuit,
        lambda c: density(c.with_noise(cirq.depolarize(0.02))),
        observable,
        scale_noise=fold_global,
        purity=Exact(6),
        seed=0,
    )
    assert abs(result.value - ideal(circuit, observable)) < 1.5 * result.stderr
    assert result.stderr > 0.7 * result.mitigate(cirq.Z(A)).stderr


@pytest.mark.parametrize(
    "factory", [AutoPurityFactory, PurityFactory, PurityExpFactory]
)
def test_a_value_that_outruns_its_purity_warns_and_widens(factory):
    length = np.exp(-0.01 * SCALES)
    value, stderr, text = fit(
        length * np.cos(0.22 * SCALES), (1 + length**2) / 2, factory
    )
    assert "coherent" in text and abs(value - 1) < 1.96 * stderr


def test_dephasing_of_a_single_term_is_not_called_coherent():
    x = 0.6 * np.exp(-0.2 * SCALES)
    value, stderr, text = fit(x, (1 + x**2 + 0.8**2) / 2)
    assert not text and abs(value - 0.6) < 1.96 * stderr < 0.1


@pytest.mark.parametrize("first", [0.45, 0.5, -0.5])
def test_an_unsure_sign_is_not_reported_as_sure(first):
    values = np.sign(first) * np.array([abs(first), -0.4, -0.15])
    value, stderr, text = fit(values, [0.5, 0.2, 0.1], num_qubits=4)
    assert "sign" in text and abs(value) < 1.96 * stderr


def test_a_term_that_relaxation_shifts_from_zero():
    value, stderr, _ = fit(0.03 * SCALES, 1 - 0.004 * SCALES)
    assert abs(value) < 1.96 * stderr


@pytest.mark.filterwarnings("ignore::mitiq_pzne.PZNEWarning")
def test_relaxation_that_twirls_do_not_reach():
    step = [cirq.rx(0.3).on_each(A, B), cirq.CNOT(A, B)]
    step += [cirq.rz(0.6).on(B), cirq.CNOT(A, B)]
    circuit = cirq.Circuit(step, step)
    result = run_pzne(
        circuit,
        lambda c: density(c.with_noise(cirq.amplitude_damp(0.01))),
        cirq.Z(A),
        purity=Exact(8),
        seed=0,
    )
    assert holds(result, ideal(circuit, cirq.Z(A))) and result.stderr < 0.04


def test_a_remnant_at_the_floor_is_not_amplified():
    value, stderr, _ = fit(
        [0.02, 0.001, 0.0], [0.2505, 0.25, 0.25], num_qubits=2
    )
    assert abs(value) < stderr / 3 and 1.96 * stderr > 1


def test_shadows_allow_for_bases_that_were_not_drawn():
    circuit = cirq.Circuit(cirq.X.on_each(cirq.LineQubit.range(8)))
    options = {"purity": Shadow(54), "shots": 10_000, "readout": None}
    found = [
        estimate_purity(circuit, CirqExecutor(seed=s), seed=s, **options)
        for s in range(20)
    ]
    assert sum(abs(f.value - 1) < 1.96 * f.stderr for f in found) >= 18
    # A setting scores 2 for each Z and ½ otherwise; three qubits are cycled.
    exact = np.sqrt((1.5**8 - 1.5**3) / 54)
    assert np.median([f.stderr for f in found]) == pytest.approx(exact, 0.3)


def test_the_sandia_reader(tmp_path):
    lines = ["## Columns = plus count, count total"]
    for power, ones in ((1, 95), (2, 90), (4, 80)):
        for gates, count in (("", ones), ("Gx", 50), ("Gy", 50)):
            lines.append(f"GxGx(Gi)^{power}{gates} {count}.0 100 0 0")
    (tmp_path / "data.txt").write_text("\n".join(lines))
    (series,) = read_series(tmp_path / "data.txt")
    assert series.values == pytest.approx([0.9, 0.8, 0.6])
    assert series.purities == pytest.approx(
        0.5 + (100 * series.values**2 - 3) / 198
    )


def test_intervals_on_sandias_ion_hold_or_warn():
    paths = sorted(public_data("sandia_gst").glob("[2r]*.txt"))
    assert len(paths) == 7
    for path in paths:
        chosen = [s for s in read_series(path) if 0.5 < s.values[0] < 0.96]
        honest = []
        for series in chosen[:: 1 + len(chosen) // 25]:
            value, stderr, text = fit(
                series.values,
                series.purities,
                scales=[1, 2, 4],
                value_errors=series.value_errors,
                purity_errors=series.purity_errors,
            )
            honest.append(bool(text) or abs(value - 1) < 1.96 * stderr)
        assert np.mean(honest) >= 0.9, path.name
