# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Executors that return a float, on more than one qubit."""

import cirq
import numpy as np
import pytest
from mitiq.zne import LinearFactory
from pauli_sums import FloatExecutor
from support import A, B, density, depolarizing, expectation, ideal

from mitiq_pzne import PZNEWarning, run_pzne
from mitiq_pzne.benchmarks.circuits import bricks, ising


def scrambled(width, rng):
    """Random Clifford layers and their inverse, and the magnetisation."""
    qubits, choices = cirq.LineQubit.range(width), (cirq.H, cirq.S)
    half = cirq.Circuit(
        [
            [choices[rng.integers(len(choices))](q) for q in qubits],
            [cirq.CZ(a, b) for a, b in bricks(qubits)],
        ]
        for _ in range(3)
    )
    tilt = cirq.Circuit(cirq.ry(rng.uniform(0.4, 0.9))(q) for q in qubits)
    spins = [cirq.Z(q) / width for q in qubits]
    circuit = tilt + half + cirq.inverse(half)
    return circuit, cirq.PauliSum.from_pauli_strings(spins)


def simulator(observable, width, noise="each gate", chance=0.01):
    rng = np.random.default_rng(0)
    return FloatExecutor(observable, width, noise, chance, 0, rng)


def test_the_benchmarks_simulator_against_density_matrices():
    circuit, observable = ising(3, np.random.default_rng(0))
    observable += 0.3 * cirq.X(A) * cirq.Y(B)

    def relaxation(op):
        chance = 0.05 if len(op.qubits) == 2 else 0.005
        return cirq.amplitude_damp(chance).on_each(op.qubits)

    qubits = sorted(circuit.all_qubits())
    wanted = expectation(density(circuit, relaxation), observable, qubits)
    found = simulator(observable, 3, "relaxation", 0.05)(circuit)
    assert found == pytest.approx(wanted, abs=1e-5)


@pytest.mark.parametrize("shots, most_calls", [(None, 40), (10**7, 80)])
def test_eight_qubits_in_few_calls(shots, most_calls):
    circuit, observable = scrambled(8, np.random.default_rng(0))
    truth = simulator(observable, 8, chance=0)(circuit)
    executor = simulator(observable, 8, chance=0.004)
    result = run_pzne(circuit, executor, shots=shots, seed=0)
    assert executor.calls <= most_calls
    assert result.interval[0] < truth < result.interval[1]
    assert abs(result.value - truth) < abs(result.unmitigated - truth) / 10


def test_an_observable_with_a_constant_decays_to_it():
    circuit = cirq.Circuit(cirq.ry(0.8).on(A), [cirq.CNOT(A, B)] * 5)
    observable = 2 * cirq.Z(A) * cirq.Z(B) + cirq.Z(A) - 7

    def executor(one):
        rho = density(one, depolarizing(0.03), [A, B])
        return expectation(rho, observable, [A, B])

    result = run_pzne(circuit, executor, seed=0)
    assert result.value == pytest.approx(ideal(circuit, observable), abs=5e-3)


def test_a_value_that_relaxation_holds_up_is_not_pushed_away():
    qubits = cirq.LineQubit.range(3)
    layer = [cirq.ry(0.25).on_each(qubits), map(cirq.CNOT, qubits, qubits[1:])]
    circuit = cirq.Circuit(layer) * 4
    observable = cirq.PauliSum.wrap(cirq.Z(B))
    executor = simulator(observable, 3, "relaxation", 0.03)
    result = run_pzne(circuit, executor, twirl=False, seed=0)
    truth = ideal(circuit, observable)
    assert abs(result.value - truth) < 2 * abs(result.unmitigated - truth)


def test_where_no_state_gives_a_signal_it_is_exponential_zne():
    circuit = cirq.Circuit(cirq.H(A), [cirq.CNOT(A, B)] * 3)

    def executor(one):
        pairs = sum(len(op.qubits) == 2 for op in one.all_operations())
        return 0.8 * 0.95**pairs if pairs else 0.0

    with pytest.warns(PZNEWarning, match="could not be measured"):
        result = run_pzne(circuit, executor, seed=0)
    assert result.value == pytest.approx(0.8)
    # Folds that cost 30% more or less would move it by about this.
    assert result.stderr > 0.3 * (result.value - result.unmitigated)


def test_paulis_that_add_noise_are_kept_out_of_the_echo():
    """With noise in every moment, they would double that of the inverse."""
    qubits = cirq.LineQubit.range(3)
    step = [(cirq.ZZ**0.3)(*pair) for pair in (qubits[:2], qubits[1:])]
    circuit = cirq.Circuit([[cirq.rx(0.3).on_each(qubits), step]] * 3)
    observable = cirq.Z(A) * cirq.Z(B) + cirq.Z(B)
    executor = simulator(observable, 3, "each moment", 0.03)
    result = run_pzne(circuit, executor, factory=LinearFactory([1, 3]), seed=0)
    truth = ideal(circuit, observable)
    assert result.unmitigated == pytest.approx(executor(circuit))
    assert result.interval[0] < truth < result.interval[1]
    assert abs(result.value - truth) < abs(result.unmitigated - truth) / 5


def test_a_float_that_is_only_noise_gets_an_answer_and_a_warning():
    circuit = cirq.Circuit([cirq.H(A)] * 3)
    for seed in range(12):
        rng = np.random.default_rng(seed)
        with pytest.warns(PZNEWarning):
            result = run_pzne(circuit, lambda _, r=rng: float(r.integers(2)))
        assert result.interval[0] < 0.5 < result.interval[1]
