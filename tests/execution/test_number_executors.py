# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

import cirq
import numpy as np
import pytest
from mitiq import benchmarks, zne
from support import (
    MIXED,
    Z0,
    A,
    B,
    C,
    D,
    after_pairs,
    assert_covers,
    cnots,
    density,
    depolarizing,
    entangled,
    ideal,
    purity_of,
    table_1_channel,
)

from mitiq_pzne import (
    PurityExpFactory,
    PZNEWarning,
    estimate_purity,
    execute_with_pzne,
    run_pzne,
)
from mitiq_pzne.data.tasks import Task
from mitiq_pzne.purity.appended import Unitary
from mitiq_pzne.purity.two_design import TwoDesign, _sweep, spanning_tree

TWO_QUBIT = {
    "projector": np.diag([1.0, 0, 0, 0]),
    "pauli": (cirq.Z(A) * cirq.Z(B)).matrix([A, B]),
    "one-qubit pauli": cirq.Z(B).matrix([A, B]),
    "weighted sum": (
        2
        + cirq.Z(A)
        - 0.4 * cirq.X(A) * cirq.X(B)
        + 0.7 * cirq.Z(A) * cirq.Z(B)
    ).matrix([A, B]),
}


def float_executor(matrix, noise=None, moments=0.0, shots=None, seed=0):
    rng = np.random.default_rng(seed)
    outcomes, vectors = np.linalg.eigh(matrix)

    def execute(circuit, shots=shots):
        execute.spent.append(shots)
        rho = density(
            circuit.with_noise(cirq.depolarize(moments))
            if moments
            else circuit,
            noise,
        )
        chances = np.diag(vectors.conj().T @ rho @ vectors).real.clip(0)
        if shots:
            chances = rng.multinomial(shots, chances / chances.sum()) / shots
        return float(chances @ outcomes)

    execute.spent = []
    return execute


def test_a_depolarized_randomized_benchmarking_circuit():
    """The case of Mitiq's README, in Cirq's own single-precision simulator."""

    def execute(circuit):
        noisy = circuit.with_noise(cirq.depolarize(p=0.025))
        return (
            cirq.DensityMatrixSimulator()
            .simulate(noisy)
            .final_density_matrix[0, 0]
            .real
        )

    (circuit,) = benchmarks.generate_rb_circuits(
        n_qubits=1, num_cliffords=10, seed=1
    )
    result = run_pzne(circuit, execute)
    assert abs(result.value - 1) < 1e-4 and result.unmitigated < 0.8
    assert result.diagnostics.circuits <= 40 and "circuits" in str(result)


@pytest.mark.parametrize("name", TWO_QUBIT)
def test_two_qubits_beat_mitiqs_default_twice_over(name):
    (circuit,) = benchmarks.generate_rb_circuits(
        n_qubits=2, num_cliffords=3, seed=3
    )
    executor, truth = (
        float_executor(TWO_QUBIT[name], moments=0.005),
        TWO_QUBIT[name][0, 0].real,
    )
    plain = zne.execute_with_zne(
        circuit,
        executor,
        scale_noise=lambda c, s: zne.scaling.fold_gates_at_random(
            c, s, seed=0
        ),
    )
    assert (
        abs(execute_with_pzne(circuit, executor, seed=0) - truth)
        < abs(plain - truth) / 4
    )


@pytest.mark.parametrize("seed", range(8))
def test_purity_is_exact_for_any_observable(seed):
    """Pauli noise on the appended gates, too, must cancel."""
    rng, width = np.random.default_rng(seed), 1 + seed % 2
    matrix = rng.normal(size=(2**width, 2**width, 2)) @ [1, 1j]
    if seed > 3:
        matrix = list(TWO_QUBIT.values())[seed - 4]

    def noise(op):
        if op.gate == cirq.CZ:
            return table_1_channel().on(*op.qubits)
        return (
            cirq.amplitude_damp(0.3).on(*op.qubits)
            if op.gate == cirq.rx(0.4)
            else []
        )

    circuit = (
        entangled()
        if len(matrix) == 4
        else cirq.Circuit(cirq.ry(2).on(A), cirq.rx(0.4).on(A))
    )
    estimate = estimate_purity(
        circuit,
        float_executor(matrix + matrix.conj().T, noise),
        twirl=False,
        seed=seed,
    )
    assert estimate.value == pytest.approx(
        purity_of(density(circuit, noise)), abs=1e-9
    )
    assert estimate.stderr < 1e-9


def test_shot_noise_on_one_qubit():
    circuit = cirq.Circuit([cirq.ry(0.1).on(A)] * 6)
    matrix = (cirq.Z(A) + 0.5 * cirq.X(A) + 3).matrix()
    truth = np.trace(density(circuit) @ matrix).real
    executor = float_executor(matrix, moments=0.015, shots=4000)
    results = [run_pzne(circuit, executor, seed=seed) for seed in range(40)]
    assert len(executor.spent) <= 60 * 40
    errors = np.array([r.value - truth for r in results])
    assert (
        abs(errors.mean()) < 0.006 < abs(results[0].unmitigated - truth) / 10
    )
    # The bar also allows for unfaithful folds, which this noise does not have.
    assert 1 < np.mean([r.stderr for r in results]) / errors.std() < 2
    purity = purity_of(density(circuit.with_noise(cirq.depolarize(0.015))))
    assert np.mean([r.purities[0] for r in results]) == pytest.approx(
        purity, abs=0.005
    )


def test_shots_are_a_total_for_floats_too():
    executor = float_executor(TWO_QUBIT["pauli"], depolarizing(0.02))
    result = run_pzne(entangled(), executor, shots=500_000, seed=0)
    # Up to 4% is kept for a test of linearity, which this run does not need.
    assert 480_000 < sum(executor.spent) == result.shots <= 500_000
    assert_covers(result, ideal(entangled(), cirq.Z(A) * cirq.Z(B)), 0.012)


@pytest.mark.parametrize("width, shots", [(3, 2000), (4, None)])
@pytest.mark.filterwarnings("ignore::mitiq_pzne.PZNEWarning")
def test_more_qubits_are_sampled(width, shots):
    qubits = [A, B, C, D][:width]
    circuit = cirq.Circuit(
        cirq.ry(0.7).on(A), map(cirq.CNOT, qubits, qubits[1:])
    )

    def noise(op):
        return (
            cirq.depolarize(0.05, 2).on(*op.qubits)
            if op.gate == cirq.CNOT
            else []
        )

    executor = float_executor(
        (cirq.Z(qubits[-1]) + 1).matrix(qubits), noise, shots=shots
    )
    result = run_pzne(circuit, executor, seed=0, twirl=False)
    assert_covers(result, 1 + np.cos(0.7), 0.04)
    assert (
        abs(result.value - 1 - np.cos(0.7))
        < abs(result.unmitigated - 1 - np.cos(0.7)) / 2
    )
    assert_covers(
        estimate_purity(circuit, executor, seed=1, twirl=False),
        purity_of(density(circuit, noise)),
        0.15,
    )


def test_noisy_unitaries_do_not_shrink_the_value():
    circuit = cirq.Circuit(
        cirq.ry(0.8).on(A), cirq.CNOT(A, B), cirq.CNOT(B, C)
    )

    def noise(op):
        if len(op.qubits) == 2:
            # Only the unitaries have CZs.
            chance = 0.2 if op.gate == cirq.CZ else 0.02
            return cirq.depolarize(chance, 2).on(*op.qubits)
        return []

    executor = float_executor(np.diag(np.eye(8)[0]), noise)
    result = run_pzne(circuit, executor, seed=0, twirl=False)
    assert_covers(result, np.cos(0.4) ** 2, 0.02)
    assert result.value > result.unmitigated and "readout" in str(result)


def test_the_units_of_a_float_do_not_matter():
    circuit = cirq.Circuit([cirq.ry(0.1).on(A), cirq.rx(0.2).on(A)] * 3)

    def noise(op):
        return cirq.phase_flip(0.01).on(A)

    small, large = (
        run_pzne(
            circuit, float_executor(np.diag([size, -size]), noise), seed=0
        )
        for size in (10, 1000)
    )
    assert large.value == pytest.approx(100 * small.value, rel=1e-5)
    assert large.stderr == pytest.approx(100 * small.stderr, rel=1e-2)


def test_an_array_of_one_number_is_a_float():
    executor = float_executor(np.diag([1.0, -1]), moments=0.02)
    circuit = cirq.Circuit([cirq.ry(0.1).on(A)] * 6)
    value = execute_with_pzne(circuit, lambda c: np.array([executor(c)]))
    assert value == pytest.approx(np.cos(0.6), abs=1e-5)


def test_a_sweep_carries_its_paulis_onto_the_leaf():
    """With that, the sweeps make a uniformly random Clifford."""
    tree, rng = (
        spanning_tree(4, [(0, 1), (1, 2), (1, 3)]),
        np.random.default_rng(0),
    )
    letters = {(0, 0): cirq.I, (1, 0): cirq.X, (0, 1): cirq.Z, (1, 1): cirq.Y}
    for _ in range(40):
        unitary = Unitary()
        xs, zs = rng.integers(2, size=(2, 2, 4))
        if not (xs[0] @ zs[1] + xs[1] @ zs[0]) % 2:
            continue  # they commute
        pair = [
            cirq.kron(*(cirq.unitary(letters[bits]) for bits in zip(x, z)))
            for x, z in zip(xs, zs)
        ]
        _sweep(unitary, tree, 0, xs, zs)
        prepare_and_measure = TwoDesign().prepare_and_measure(
            Task("purity", unitary.setting()), 4
        )
        ops = [
            gate(*map(cirq.LineQubit, places))
            for layer in prepare_and_measure.gates
            for gate, places in layer
        ]
        matrix = cirq.Circuit(ops).unitary([A, B, C, D])
        for pauli in pair:
            image = (matrix @ pauli @ matrix.conj().T).reshape(2, 8, 2, 8)
            assert image == pytest.approx(
                np.einsum("ab,ij->aibj", image[:, 0, :, 0], np.eye(8)),
                abs=1e-9,
            )


def test_values_that_are_no_expectation_are_refused():
    circuit = cirq.Circuit([cirq.ry(0.1).on(A)] * 6)
    with pytest.warns(PZNEWarning, match="could not be measured"):
        assert execute_with_pzne(circuit, lambda c: 0.5) == pytest.approx(0.5)
    with pytest.raises(ValueError, match=r"value at scale 1.*NaN"):
        execute_with_pzne(circuit, lambda c: np.nan)


def test_final_measurements_stay_last():
    circuit, seen = cirq.Circuit(cirq.X(A), cirq.measure(A, key="mine")), []

    def execute(circuit):
        seen.append(circuit[-1] == cirq.Moment(cirq.measure(A, key="mine")))
        return density(circuit)[1, 1]

    assert execute_with_pzne(circuit, execute) == pytest.approx(1) and all(
        seen
    )


def pair_executor(observable, noise):
    def execute(circuit):
        rho = density(circuit, noise)
        return np.trace(rho @ observable.matrix([A, B])).real, purity_of(rho)

    return execute


@pytest.mark.filterwarnings("ignore::mitiq_pzne.PZNEWarning")
def test_reported_purities():
    executor = pair_executor(cirq.Z(A), after_pairs(table_1_channel()))
    assert execute_with_pzne(
        cnots(5), executor, factory=PurityExpFactory()
    ) == pytest.approx(1.00091, abs=5e-6)
    assert execute_with_pzne(cnots(5), executor, Z0) == pytest.approx(
        1, abs=0.005
    )
    offset = pair_executor(MIXED, depolarizing(0.02))
    truth = ideal(entangled(), MIXED)
    assert execute_with_pzne(entangled(), offset, MIXED) == pytest.approx(
        truth, abs=1e-4
    )
    assert execute_with_pzne(entangled(), offset) == pytest.approx(
        truth, abs=2e-3
    )
