# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""That the benchmark of float executors simulates what it says."""

import cirq
import numpy as np
import pytest
from mitiq.zne.scaling import fold_all
from support import A, B, density, entangled, expectation

from mitiq_pzne.benchmarks import floats


@pytest.mark.parametrize(
    "kind, after_single, after_pair",
    [
        ("each gate", cirq.depolarize(0.002), cirq.depolarize(0.04, 2).on),
        (
            "relaxation",
            cirq.amplitude_damp(0.004),
            cirq.amplitude_damp(0.04).on_each,
        ),
    ],
)
def test_the_simulator_agrees_with_cirq(kind, after_single, after_pair):
    def noise(op):
        after = after_pair if len(op.qubits) == 2 else after_single.on
        return after(*op.qubits)

    circuit = entangled() + cirq.CNOT(B, A)
    rho, paulis = density(circuit, noise), (cirq.I, cirq.X, cirq.Y, cirq.Z)
    expected = [
        [expectation(rho, p(A) * q(B), [A, B]) for q in paulis] for p in paulis
    ]
    found = floats.NoisyQubits(kind, circuit, 0.04).expectations(circuit)
    assert found == pytest.approx(np.array(expected))


@pytest.mark.parametrize(
    "kind, growth",
    [
        ("each moment", 3),
        ("Pauli errors", 3),
        ("dearer", 3.6),
        ("cheaper", 2.4),
    ],
)
def test_one_fold_costs_what_the_kind_says(kind, growth):
    circuit = cirq.Circuit([cirq.CZ(A, B)] * 4)
    qubits = floats.NoisyQubits(kind, circuit, 1e-4)
    once, thrice = (
        np.log(qubits.expectations(fold_all(circuit, scale))[3, 0])
        for scale in (1, 3)
    )
    assert thrice / once == pytest.approx(growth, rel=1e-3)


def test_a_case_has_its_circuits_ideal_value():
    paulis = (cirq.I, cirq.X, cirq.Y, cirq.Z)
    for case in floats.cases(seed=3, circuits=1):
        strings, coefficients, constant = case.observable
        observable = sum(
            float(c) * paulis[a](A) * paulis[b](B)
            for c, (a, b) in zip(coefficients, strings)
        )
        ideal = expectation(density(case.circuit), observable, [A, B])
        assert case.ideal == pytest.approx(constant + ideal)
