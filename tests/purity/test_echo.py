# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The echo against its definition, for each kind of result and framework."""

from concurrent.futures import ThreadPoolExecutor

import cirq
import numpy as np
import pytest
import sympy
from mitiq.zne.scaling import fold_all
from support import (
    A,
    B,
    C,
    Sampler,
    after_pairs,
    assert_covers,
    cnots,
    density,
    depolarizing,
    expected_counts,
    ideal,
    matrix_executor,
    no_shot_noise,
    two_qubit_gates,
)

from mitiq_pzne import (
    AutoPurityFactory,
    PurityExpFactory,
    PurityFactory,
    combine_results,
    construct_circuits,
    load_journal,
    run_pzne,
)
from mitiq_pzne.backends import CirqExecutor
from mitiq_pzne.purity import Echo

SCALES = [1, 3, 5]


def tangled(pair=cirq.CZ):
    """Three qubits, over which Z of the middle one spreads unevenly."""
    turns = [cirq.ry(0.5).on(A), cirq.rx(0.4).on(B), cirq.ry(-0.6).on(C)]
    return cirq.Circuit([[turns, pair(A, B), pair(B, C)]] * 3)


def operator_purity(circuit, term, chance):
    """Tr[E†(P)²]/2ⁿ, with two-qubit depolarizing noise after each pair."""
    qubits = sorted(circuit.all_qubits())
    matrix = cirq.PauliString(term).matrix(qubits)

    def whole(op):
        return cirq.Circuit(op).unitary(qubit_order=qubits)

    for op in reversed(list(circuit.all_operations())):
        if len(op.qubits) == 2:
            errors = [
                (weight, whole(cirq.MatrixGate(error).on(*op.qubits)))
                for weight, error in cirq.mixture(cirq.depolarize(chance, 2))
            ]
            matrix = sum(w * e @ matrix @ e.conj().T for w, e in errors)
        matrix = whole(op).conj().T @ matrix @ whole(op)
    return np.vdot(matrix, matrix).real / len(matrix)


def echo(circuit, executor, observable, **options):
    options = {"purity": "echo", "seed": 0, "light_cone": False} | options
    options.setdefault("factory", AutoPurityFactory(SCALES))
    return run_pzne(circuit, executor, observable, **options)


def echoes(result):
    """With matrices, `purities` are the state's."""
    return result._summary.purities


def dearer(op):
    """Inverses cost three times their gate. Cirq marks them by exponent."""
    if len(op.qubits) == 2:
        chance = 0.01 if op.gate.exponent > 0 else 0.03
        return cirq.depolarize(chance, 2).on(*op.qubits)
    return []


@pytest.mark.parametrize("pair", [cirq.CZ, cirq.ZZ**0.3, cirq.ISWAP])
def test_matrices_give_the_purity_of_the_observable(pair):
    circuit, executor = tangled(pair), matrix_executor(depolarizing(0.02))
    result = echo(circuit, executor, cirq.Z(B), twirl=False)
    wanted = [
        operator_purity(fold_all(circuit, scale), cirq.Z(B), 0.02)
        for scale in SCALES
    ]
    assert echoes(result) == pytest.approx(wanted, abs=1e-5)
    assert_covers(result, ideal(circuit, cirq.Z(B)), 0.02)


def test_counts_give_it_under_readout_error():
    executor = CirqExecutor(depolarizing(0.02), readout=(0.95, 0.9), seed=0)
    result = echo(tangled(), executor, cirq.Z(B), shots=10**8)
    wanted = [
        operator_purity(fold_all(tangled(), scale), cirq.Z(B), 0.02)
        for scale in SCALES
    ]
    assert result.purities == pytest.approx(wanted, abs=3e-3)
    assert result.diagnostics.circuits <= 120


def test_an_independent_sampler_and_non_commuting_terms():
    observable = cirq.Z(B) - 0.7 * cirq.X(A) * cirq.Z(B) + 2
    sampler = Sampler(depolarizing(0.02))
    result = echo(tangled(), sampler, observable, shots=10**6, purity=Echo(8))
    assert_covers(result, ideal(tangled(), observable), 0.02)
    assert sum(sampler.shots) <= 10**6


def test_the_inverse_leg_sees_that_inverses_cost_more():
    circuit = tangled(cirq.ZZ**0.3)
    result = echo(circuit, matrix_executor(dearer), cirq.Z(B), twirl=False)
    # One fold costs 1 + 3 + 1 gates. A plain inverse would show 3.
    assert result.diagnostics.measured_scales == pytest.approx(
        [1, 5, 9], rel=0.03
    )
    assert result.value == pytest.approx(ideal(circuit, cirq.Z(B)), abs=2e-3)
    assert "Folding was not faithful" in result.verdict


def test_a_gate_that_no_paulis_invert_is_named():
    circuit = tangled(cirq.FSimGate(0.4, 0.7))
    result = echo(circuit, matrix_executor(depolarizing(0.01)), cirq.Z(B))
    assert any("same inverses" in note for note in result.diagnostics.notes)
    assert_covers(result, ideal(circuit, cirq.Z(B)), 0.02)


@pytest.mark.parametrize("seed", range(6))
def test_an_echo_of_any_circuit_is_perfect_without_noise(seed):
    gates = [cirq.CNOT, cirq.ISWAP**0.5, cirq.XX**0.3, cirq.CZ**0.4, cirq.CCZ]
    gates += [cirq.SWAP, cirq.T, cirq.H, cirq.rx(0.7)]
    circuit = cirq.Circuit(cirq.ry(0.4).on_each(A, B, C))
    circuit += cirq.testing.random_circuit(
        [A, B, C], 4, 0.9, {gate: gate.num_qubits() for gate in gates}, seed
    )
    term = cirq.X(A) * cirq.Y(C)
    result = echo(circuit, matrix_executor(), term, purity=Echo(2))
    assert echoes(result) == pytest.approx([1, 1, 1], abs=1e-6)
    assert result.value == pytest.approx(ideal(circuit, term), abs=1e-5)


def test_dephasing_that_does_not_reach_the_term_is_not_counted():
    noise = after_pairs(
        cirq.asymmetric_depolarize(error_probabilities={"II": 0.9, "ZI": 0.1})
    )
    result = echo(cnots(3, 0.8), matrix_executor(noise), cirq.Z(A))
    assert result.value == pytest.approx(np.cos(0.8), abs=1e-5)


def test_the_interval_allows_for_noise_that_follows_each_qubit_of_a_gate():
    """An echo misses a quarter of the noise on a GHZ state's parity."""
    qubits = cirq.LineQubit.range(4)
    circuit = cirq.Circuit(
        cirq.ry(0.9).on(A), map(cirq.CNOT, qubits, qubits[1:])
    )

    def local(op):
        hit = op.qubits if len(op.qubits) == 2 else []
        return cirq.depolarize(0.02).on_each(hit)

    parity = cirq.PauliString(cirq.X.on_each(qubits))
    result = echo(circuit, matrix_executor(local), parity, twirl=False)
    assert result.value == pytest.approx(
        np.sin(0.9) * (1 - 0.08 / 3) ** 1.5, abs=2e-3
    )
    assert np.sin(0.9) < result.interval[1] < np.sin(0.9) + 0.02


@pytest.mark.parametrize(
    "factory", [PurityFactory(SCALES), PurityExpFactory(SCALES)], ids=repr
)
def test_the_papers_factories_take_an_echo(factory):
    executor = matrix_executor(depolarizing(0.02))
    result = echo(cnots(5, 0.8), executor, cirq.Z(A), factory=factory)
    assert result.value == pytest.approx(np.cos(0.8), abs=3e-3)


def test_a_plan_with_parameters():
    angle = sympy.Symbol("angle")
    circuit = cirq.Circuit(cirq.ry(angle).on(A), [cirq.CNOT(A, B)] * 5)
    plan = construct_circuits(
        circuit, cirq.Z(B), purity="echo", shots=200_000, seed=0
    ).bind({angle: 0.8})
    executor = CirqExecutor(depolarizing(0.02), seed=0)
    results = [
        executor(one, shots=shots) for one, shots in zip(plan, plan.shots)
    ]
    assert_covers(combine_results(plan, results), np.cos(0.8), 0.02)


@no_shot_noise
def test_a_journal_and_a_pool_change_nothing(tmp_path):
    arguments = cnots(3, 0.8), expected_counts, cirq.Z(A)
    path, options = tmp_path / "echo.jsonl", {"shots": 60_000}
    alone = echo(*arguments, **options)
    with ThreadPoolExecutor(2) as pool:
        pooled = echo(*arguments, journal=path, pool=pool, **options)
    assert alone.value == pooled.value == load_journal(path).value


def test_a_transpiled_qiskit_circuit_keeps_its_own_gates():
    qiskit = pytest.importorskip("qiskit")
    from qiskit.quantum_info import SparsePauliOp, Statevector
    from qiskit_aer.noise import NoiseModel, depolarizing_error

    from mitiq_pzne.backends import AerExecutor

    logical = qiskit.QuantumCircuit(3)
    for _ in range(2):
        logical.ry(0.5, range(3))
        logical.rzz(0.7, [0, 0], [1, 2])
    basis = ["ecr", "rz", "sx", "x"]
    circuit = qiskit.transpile(
        logical,
        basis_gates=basis,
        coupling_map=[[0, 1], [2, 1], [2, 3]],
        seed_transpiler=0,
    )
    term = SparsePauliOp("IIZ")
    plan = construct_circuits(circuit, term, purity="echo", shots=10**4)
    pairs = {i.qubits for i in circuit.data if i.name == "ecr"}
    for one in plan:
        assert {*one.count_ops()} <= {*basis, "id", "barrier", "measure"}
        assert {i.qubits for i in one.data if i.name == "ecr"} <= pairs
    longest = max(map(two_qubit_gates, plan))
    assert longest >= 10 * circuit.count_ops()["ecr"]

    noise = NoiseModel(basis)
    noise.add_all_qubit_quantum_error(depolarizing_error(0.01, 2), "ecr")
    executor = AerExecutor(noise, seed=0)
    result = echo(circuit, executor, term, shots=45_000, purity=Echo(4))
    wanted = Statevector(logical).expectation_value(term).real
    assert_covers(result, wanted, 0.04)


def test_auto_still_answers_for_other_terms_and_the_state():
    qubits = cirq.LineQubit.range(3)
    circuit = cirq.Circuit(
        cirq.ry(0.9).on(A), map(cirq.CNOT, qubits, qubits[1:])
    )
    circuit.append(cirq.H(A) ** 1e-3)  # which no twin can stand for
    executor = CirqExecutor(depolarizing(0.02), seed=0)
    result = run_pzne(circuit, executor, cirq.Z(C), shots=10**6, seed=0)
    assert result.diagnostics.estimator == "echo"
    assert result.diagnostics.circuits <= 120
    parity = cirq.PauliString(cirq.X.on_each(qubits))
    assert_covers(result.mitigate(parity), np.sin(0.9), 0.08)
    fidelity = np.vdot(result.density_matrix(), density(circuit)).real
    assert fidelity > 0.93
    only_echo = echo(circuit, executor, cirq.Z(C), shots=10_000)
    with pytest.raises(ValueError, match="new run"):
        only_echo.mitigate(parity)


def test_a_scale_that_has_decayed_into_noise_does_no_harm():
    executor = CirqExecutor(depolarizing(0.1), seed=0)
    result = echo(cnots(5, 0.8), executor, cirq.Z(A), shots=10**6)
    assert_covers(result, np.cos(0.8), 0.05)


@pytest.mark.parametrize("chance", [0, 0.03])
def test_intervals_hold_on_one_qubit(chance):
    circuit = cirq.Circuit([cirq.ry(0.2).on(A)] * 4)
    noise = cirq.depolarize(chance)

    def after(op):
        return noise.on(A) if isinstance(op.gate, cirq.Ry) else []

    executor = CirqExecutor(after, readout=(0.98, 0.96), seed=0)
    errors = [
        (result.value - np.cos(0.8)) / result.stderr
        for seed in range(20)
        for result in [
            echo(circuit, executor, cirq.Z(A), shots=20_000, seed=seed)
        ]
    ]
    assert np.sum(np.abs(errors) < 1.96) >= 17
    assert np.std(errors) > 0.5


def test_a_term_that_meets_few_gates_still_meets_all_of_the_readout():
    qubits = cirq.LineQubit.range(6)
    circuit = cirq.Circuit(
        cirq.ry(0.8).on(A), map(cirq.CNOT, qubits, qubits[1:])
    )
    executor = CirqExecutor(depolarizing(0.02), readout=(0.99, 0.99), seed=0)
    terms = [cirq.Z(qubit) for qubit in qubits]
    for result in echo(
        circuit, executor, terms, shots=3 * 10**6, readout=None
    ):
        assert result.interval[0] < np.cos(0.8) < result.interval[1]
        assert result.stderr < 0.02


def test_unequal_errors_mix_other_terms_into_one_that_is_ideally_zero():
    turns = [cirq.ry(0.8).on(A), cirq.rx(0.7).on(A)]
    circuit = cirq.Circuit(turns, cirq.inverse(turns))
    channel = cirq.asymmetric_depolarize(0.03, 0.005, 0.015)

    def after(op):
        return channel.on(A) if isinstance(op.gate, cirq.Rx | cirq.Ry) else []

    result = echo(circuit, CirqExecutor(after, seed=0), cirq.X(A), shots=10**7)
    assert abs(result.unmitigated) > 0.02
    assert_covers(result, 0, 0.02)
