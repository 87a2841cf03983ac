# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Exact executors: twirls that only add noise go, and values are smooth."""

import cirq
import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from support import A, B, density

from mitiq_pzne import PZNEWarning, run_pzne
from mitiq_pzne.purity.twirl_test import ONLY_NOISE

ENERGY = cirq.Z(A) * cirq.Z(B) + 0.6 * (cirq.X(A) + cirq.X(B))


def ansatz(angle):
    return cirq.Circuit(
        cirq.ry(angle).on(A),
        cirq.H(B),
        cirq.CNOT(B, A),
        cirq.ry(0.5).on(B),
        cirq.CZ(A, B),
    )


def every_gate(op):
    """Each Pauli of a twirl is as noisy as any other gate."""
    return cirq.depolarize(0.01).on_each(op.qubits)


def coherent(op):
    turn = [cirq.ZZ(*op.qubits) ** 0.05] if len(op.qubits) == 2 else []
    return [every_gate(op), turn]


def energy(circuit, noise=None):
    rho = density(circuit, noise, [A, B])
    return np.trace(rho @ ENERGY.matrix([A, B])).real


def mitigated(kind, angle, noise, **options):
    def matrix(circuit) -> np.ndarray:
        return density(circuit, noise, [A, B])

    if kind == "matrix":
        return run_pzne(ansatz(angle), matrix, ENERGY, **options)
    return run_pzne(ansatz(angle), lambda c: energy(c, noise), **options)


@pytest.mark.parametrize("kind", ["float", "matrix"])
def test_twirls_that_only_add_noise_are_dropped(kind):
    result = mitigated(kind, 0.7, every_gate, seed=1)
    assert ONLY_NOISE in result.diagnostics.notes
    assert not result.diagnostics.is_twirled
    assert result.unmitigated == pytest.approx(energy(ansatz(0.7), every_gate))
    untwirled = mitigated(kind, 0.7, every_gate, seed=1, twirl=False)
    assert result.diagnostics.zne_richardson == pytest.approx(
        untwirled.diagnostics.zne_richardson
    )


@pytest.mark.filterwarnings("ignore::mitiq_pzne.PZNEWarning")
@pytest.mark.parametrize("kind", ["float", "matrix"])
def test_noisy_twirls_stay_against_a_coherent_error(kind):
    result = mitigated(kind, 0.7, coherent, seed=1)
    assert ONLY_NOISE not in result.diagnostics.notes
    assert "includes any noise of the twirls" in str(result)


@pytest.mark.parametrize("kind", ["float", "matrix"])
def test_an_unseeded_value_repeats_and_is_smooth_in_the_angle(kind):
    def value(angle):
        return mitigated(kind, angle, every_gate).value

    assert value(0.7) == value(0.7)
    step = 1e-3
    slope = (value(0.7 + step) - value(0.7)) / step
    ideal = (energy(ansatz(0.7 + step)) - energy(ansatz(0.7))) / step
    assert slope == pytest.approx(ideal, abs=0.03)


def test_an_optimiser_finds_the_lowest_energy_without_a_seed():
    def lowest(cost):
        options = {"xatol": 0.01}
        return minimize_scalar(cost, bounds=(-3, 0), options=options)

    ideal = lowest(lambda angle: energy(ansatz(angle)))
    found = lowest(lambda angle: mitigated("float", angle, every_gate).value)
    noisy = energy(ansatz(ideal.x), every_gate)
    assert found.x == pytest.approx(ideal.x, abs=0.05)
    assert abs(found.fun - ideal.fun) < abs(noisy - ideal.fun) / 3


def test_a_floats_echo_that_was_compiled_away_is_noticed():
    def execute(circuit):
        unitary = circuit.unitary(qubit_order=[A, B])
        fewest = cirq.two_qubit_matrix_to_cz_operations(
            A, B, unitary, allow_partial_czs=False
        )
        return energy(
            cirq.Circuit(fewest),
            lambda op: every_gate(op) if len(op.qubits) == 2 else [],
        )

    with pytest.warns(PZNEWarning, match="compiled away"):
        run_pzne(ansatz(0.7), execute, seed=0)
