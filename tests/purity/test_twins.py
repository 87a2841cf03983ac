# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""That twins mitigate every kind of result, and give way where they must."""

from functools import partial
from itertools import pairwise

import cirq
import numpy as np
import pytest
import qiskit_support
import sympy
from mitiq.zne.scaling import fold_all, fold_gates_at_random, fold_global
from qiskit_aer.primitives import EstimatorV2
from support import (
    MIXED,
    MIXED_IDEAL,
    A,
    B,
    C,
    density,
    entangled,
    ideal,
    matrix_executor,
)

from mitiq_pzne import (
    AutoPurityFactory,
    Plan,
    PurityExpFactory,
    PurityFactory,
    combine_results,
    construct_circuits,
    run_pzne,
)
from mitiq_pzne.backends import CirqExecutor
from mitiq_pzne.benchmarks.circuits import ising
from mitiq_pzne.benchmarks.devices.ibm import IBMChain
from mitiq_pzne.benchmarks.devices.scheduled import ScheduledDevice
from mitiq_pzne.benchmarks.devices.sweep import compiled
from mitiq_pzne.benchmarks.devices.willow import WillowChain
from mitiq_pzne.benchmarks.sizes import layered
from mitiq_pzne.purity import Twins

PAIRS_ONLY = partial(fold_all, exclude=frozenset({"single"}))
GHZ = cirq.Circuit(cirq.ry(0.8)(A), cirq.CNOT(A, B), cirq.CNOT(B, C))
XXX = cirq.X(A) * cirq.X(B) * cirq.X(C)


def every_gate(op):
    return cirq.depolarize(0.02, len(op.qubits)).on(*op.qubits)


def test_a_single_path_is_undone_exactly_whatever_is_folded():
    result = run_pzne(
        GHZ,
        matrix_executor(every_gate),
        XXX,
        purity=Twins(8),
        scale_noise=PAIRS_ONLY,
        twirl=False,
    )
    left = (1 - 0.02 * 4 / 3) * (1 - 0.02 * 16 / 15) ** np.array([2, 6, 10])
    assert result.expectation_values == pytest.approx(np.sin(0.8) * left)
    assert result._summary.purities == pytest.approx(left**2)
    assert result.value == pytest.approx(np.sin(0.8), abs=5e-4)


@pytest.mark.parametrize("angle", [0.3, 0.45])
def test_paths_that_cancel_and_meet_more_unfolded_noise_are_allowed_for(angle):
    step = cirq.rx(angle).on_each(A, B, C), cirq.CZ(A, B), cirq.CZ(B, C)
    circuit, executor = cirq.Circuit([step] * 4), matrix_executor(every_gate)
    options = {"scale_noise": PAIRS_ONLY, "twirl": False, "seed": 0}
    result = run_pzne(circuit, executor, cirq.Z(B), purity="twins", **options)
    assert result.interval[0] < ideal(circuit, cirq.Z(B)) < result.interval[1]
    assert result.stderr < 0.02


def test_a_sum_of_several_groups_is_mitigated_from_matrices():
    result = run_pzne(
        entangled(),
        matrix_executor(every_gate),
        MIXED,
        purity="twins",
        scale_noise=PAIRS_ONLY,
        twirl=False,
        seed=0,
    )
    assert result.interval[0] < MIXED_IDEAL < result.interval[1]
    assert result.stderr < abs(result.unmitigated - MIXED_IDEAL) / 8


def test_an_estimator_is_mitigated_through_its_whole_sum():
    circuit, observable = qiskit_support.entangled(), qiskit_support.SUM
    model = qiskit_support.aer().options.noise_model
    estimator = EstimatorV2(
        options={"backend_options": {"noise_model": model}}
    )
    result = run_pzne(circuit, estimator, observable, purity="twins", seed=0)
    truth = qiskit_support.ideal(circuit, observable)
    assert result.diagnostics.estimator == "twins"
    assert result.diagnostics.circuits <= 40
    assert abs(result.value - truth) < abs(result.unmitigated - truth) / 20
    assert result.interval[0] < truth < result.interval[1]


def test_the_default_serves_all_that_a_result_offers():
    executor = CirqExecutor(every_gate, seed=0)
    result = run_pzne(GHZ, executor, XXX, shots=400_000, seed=0, twirl=False)
    assert result.diagnostics.estimator == "twins"
    assert result.interval[0] < np.sin(0.8) < result.interval[1]
    assert result.stderr < 0.004
    assert "was faithful" in result.verdict
    for factory in (PurityFactory([1, 3, 5]), PurityExpFactory([1, 3])):
        assert result.refit(factory).value == pytest.approx(0.717, abs=0.03)
    other = result.mitigate(cirq.Z(C))
    assert other.interval[0] < np.cos(0.8) < other.interval[1]
    state = GHZ.final_state_vector()
    assert np.vdot(state, result.density_matrix() @ state).real > 0.93


def test_the_error_bar_matches_the_scatter_with_readout_error():
    options = {"shots": 20_000, "twirl": False, "purity": Twins(4)}
    plan = construct_circuits(GHZ, XXX, seed=0, **options)
    rng = np.random.default_rng(0)
    confusion = cirq.kron(*[np.array([[0.95, 0.1], [0.05, 0.9]])] * 3).real
    many = [confusion @ np.diag(density(c, every_gate)).real for c in plan]

    def drawn(chances, shots):
        tally = rng.multinomial(shots, chances)
        return {f"{i:03b}": int(count) for i, count in enumerate(tally)}

    results = [
        combine_results(plan, list(map(drawn, many, plan.shots)))
        for _ in range(25)
    ]
    pulls = [(r.value - np.sin(0.8)) / r.stderr for r in results]
    assert 0.6 < np.sqrt(np.mean(np.square(pulls))) < 1.3


def test_lists_and_wide_projectors_share_one_set_of_twins():
    qubits = cirq.LineQubit.range(7)
    circuit = cirq.Circuit(
        cirq.ry(0.25).on_each(qubits), map(cirq.CZ, qubits, qubits[1:])
    )
    projector = cirq.ProjectorString(dict.fromkeys(qubits, 0))
    results = run_pzne(
        circuit,
        CirqExecutor(0.04, seed=0),
        [projector, cirq.Z(B)],
        purity=Twins(8),
        shots=200_000,
        twirl=False,
        seed=0,
    )
    for result, truth in zip(results, (np.cos(0.125) ** 14, np.cos(0.25))):
        assert result.interval[0] < truth < result.interval[1]
        assert result.stderr < abs(result.unmitigated - truth) / 3


def test_a_journal_and_a_saved_plan_keep_their_twins(tmp_path):
    executor, options = CirqExecutor(0.02, seed=0), {"shots": 3000, "seed": 0}
    path = tmp_path / "run.jsonl"
    first = run_pzne(GHZ, executor, XXX, journal=path, **options)
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join(lines[:-20]))
    again = run_pzne(GHZ, executor, XXX, journal=path, **options)
    assert again.diagnostics.estimator == "twins"
    assert again.value == pytest.approx(first.value, abs=first.stderr * 2)
    plan = construct_circuits(GHZ, XXX, **options)
    results = list(map(executor, plan, plan.shots))
    plan.save(tmp_path / "plan.jsonl")
    loaded = Plan.load(tmp_path / "plan.jsonl")
    assert combine_results(loaded, results) == combine_results(plan, results)


@pytest.mark.parametrize(
    "width, shots", [(2, 10**6), (3, None), (5, 10**6), (20, None)]
)
def test_the_default_takes_at_most_120_circuits(width, shots):
    circuit, observable = ising(width, np.random.default_rng(0))
    plan = construct_circuits(circuit, observable, shots=shots, seed=0)
    assert len(plan) <= 120
    assert ("twin" in plan.roles) == (width > 2)


def test_a_hundred_terms_in_five_groups_take_at_most_400_circuits():
    rng, qubits = np.random.default_rng(0), cirq.LineQubit.range(21)
    terms = [
        cirq.PauliString({a: letters[a.x % 2], b: letters[b.x % 2]})
        for letters in ("XX", "YY", "ZZ", "XZ", "ZY")
        for a, b in pairwise(qubits)
    ]
    plan = construct_circuits(layered(21, 2, rng), sum(terms), seed=0)
    assert "twin" in plan.roles
    assert len(plan) <= 400


@pytest.mark.parametrize(
    "scale_noise", [fold_gates_at_random, fold_global, PAIRS_ONLY]
)
def test_twins_get_the_folds_of_their_circuit(scale_noise):
    plan = construct_circuits(
        entangled(),
        MIXED,
        factory=AutoPurityFactory([1, 2.2]),
        scale_noise=scale_noise,
        purity=Twins(2),
        twirl=False,
        seed=0,
    )
    builder = plan._builder._scaled[0]
    assert "twin" in plan.roles
    for twin in plan._experiment.estimator.drawn[0].twins:
        for variant, folded in enumerate(builder.variants[1][:5]):
            assert [
                [op.qubits for op in layer]
                for layer in builder.twin(twin.gates, 1, variant)
            ] == [[op.qubits for op in layer] for layer in folded]


def only_this_angle(circuit, scale):
    """Folds the one rotation that no twin has."""
    turn = cirq.ry(0.8)(A)
    extra = [turn**-1, turn] * int(scale // 2)
    return cirq.Circuit(
        [op, extra if op == turn else []] for op in circuit.all_operations()
    )


@pytest.mark.parametrize(
    "circuit, options, reason",
    [
        (GHZ + cirq.ZZ(A, B) ** 0.3, {}, "is not a Clifford gate"),
        (GHZ + cirq.rz(sympy.Symbol("t"))(A), {}, "free parameters"),
        (GHZ, {"scale_noise": only_this_angle}, "treats a twin unlike"),
    ],
)
@pytest.mark.parametrize("purity", ["auto", "twins"])
def test_twins_give_way_and_say_why(circuit, options, reason, purity):
    plan = construct_circuits(circuit, XXX, purity=purity, seed=0, **options)
    assert "twin" not in plan.roles
    assert reason in " ".join(plan._experiment.notes)


@pytest.mark.parametrize("vendor", ["Willow", "IBM"])
def test_a_nearly_clifford_circuit_decays_as_its_twins_on_a_chip(vendor):
    rng = np.random.default_rng(0)
    chain = (
        WillowChain(3, rng)
        if vendor == "Willow"
        else IBMChain("Miami", 3, rng)
    )
    turns = [cirq.ry(np.pi / 2 + 0.01).on_each(A, C), cirq.rz(0.01)(B)]
    pairs = [cirq.CZ(A, B), cirq.rx(0.01)(B), cirq.CZ(B, C), cirq.rz(0.01)(A)]
    circuit = compiled(cirq.Circuit(turns, [pairs] * 6))
    observable = cirq.X(A) * cirq.X(C)
    device = ScheduledDevice(chain, rng)
    result = run_pzne(
        circuit,
        device,
        observable,
        factory=PurityFactory([1], order=0),
        purity=Twins(8),
        num_to_average=6,  # coherent errors make the twirled instances differ
        shots=10**8,
        seed=0,
    )
    lost = 1 - result.unmitigated / ideal(circuit, observable)
    assert lost > 0.01
    assert 1 - np.sqrt(result.purities[0]) == pytest.approx(lost, rel=0.1)
