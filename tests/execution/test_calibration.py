# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Calibration measures the readout that the run itself suffered."""

import cirq
import numpy as np
import pytest
from support import A, B, C, Sampler, assert_covers

from mitiq_pzne import run_pzne


def counts_of(bits):
    rows, counts = np.unique(bits, axis=0, return_counts=True)
    return {"".join(map(str, row)): int(n) for row, n in zip(rows, counts)}


def test_noise_that_reaches_only_qubits_with_a_gate():
    sampler, rng = Sampler(), np.random.default_rng(0)

    def execute(circuit, shots):
        busy = circuit[:-1].all_qubits()
        chances = [0.1 if qubit in busy else 0.0 for qubit in (A, B)]
        bits = sampler.bits(circuit, shots)
        return counts_of(bits ^ (rng.random(bits.shape) < chances))

    circuit = cirq.Circuit(cirq.ry(1.0).on(A), cirq.measure(A, B))
    result = run_pzne(
        circuit, execute, cirq.Z(A) + cirq.Z(B), shots=45_000, seed=0
    )
    for planned in sampler.circuits:
        assert planned[:-1].all_qubits() == {A, B}
    assert_covers(result, np.cos(1.0) + 1, 0.04)


def test_an_executor_that_routes():
    qiskit = pytest.importorskip("qiskit")
    from qiskit.quantum_info import Pauli, Statevector

    rng = np.random.default_rng(0)

    def execute(circuit, shots):
        """A swap leaves qubits 0 and 1 on each other's resonators."""
        is_routed = "cx" in circuit.count_ops()
        errors = [0.01, 0.08, 0.01] if is_routed else [0.08, 0.01, 0.01]
        chances = Statevector(circuit.remove_final_measurements(False))
        outcomes = rng.choice(8, shots, p=chances.probabilities())
        bits = outcomes[:, None] >> np.arange(3) & 1
        return counts_of((bits ^ (rng.random(bits.shape) < errors))[:, ::-1])

    def run(last):
        circuit = qiskit.QuantumCircuit(3)
        circuit.ry(0.8, 0)
        circuit.cx(0, 1)
        circuit.cx(last, 2)
        options = {"purity": "tomography", "shots": 20_000, "seed": 0}
        return run_pzne(circuit, execute, Pauli("IZI"), **options)

    routed, in_line = run(0), run(1)
    assert routed.interval[0] < np.cos(0.8) < routed.interval[1]
    assert routed.stderr < 0.15
    assert "allows for moves" in str(routed.diagnostics)
    assert "does not allow" in str(in_line.diagnostics)


def test_cirq_qubits_are_taken_for_the_devices_own():
    sampler, rng = Sampler(), np.random.default_rng(0)

    def execute(circuit, shots):
        bits = sampler.bits(circuit, shots)
        return counts_of(bits ^ (rng.random(bits.shape) < 0.03))

    for target, is_noted in ((B, False), (C, True)):
        circuit = cirq.Circuit(cirq.ry(0.8).on(A), cirq.CNOT(A, target))
        result = run_pzne(circuit, execute, cirq.Z(A), shots=4000, seed=0)
        assert ("routes" in str(result.diagnostics)) == is_noted
