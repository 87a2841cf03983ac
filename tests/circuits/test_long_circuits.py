# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The folding of long circuits, against Mitiq's, and the limits on size."""

from functools import partial

import cirq
import numpy as np
import pytest
from mitiq.zne.scaling import fold_all, fold_gates_at_random, fold_global
from support import Z0, A, B, C, cnots, never, two_qubit_gates

from mitiq_pzne import AutoPurityFactory, construct_circuits, run_pzne
from mitiq_pzne.circuits.folding import fold
from mitiq_pzne.circuits.format1 import describe
from mitiq_pzne.circuits.reading import read_circuit


def in_cirq():
    gates = {cirq.H: 1, cirq.T: 1, cirq.I: 1, cirq.CNOT: 2, cirq.ZZ**0.3: 2}
    return cirq.testing.random_circuit(
        [A, B, C], 9, 0.6, gates, random_state=1
    )


def in_qiskit():
    circuit = pytest.importorskip("qiskit").QuantumCircuit(3)
    for qubit in (0, 1, 0):
        circuit.sx(qubit)
        circuit.cx(qubit, 2)
        circuit.barrier(0, 1)
        circuit.rz(0.3, 2)
    return circuit


@pytest.mark.parametrize("make", [in_cirq, in_qiskit])
@pytest.mark.parametrize(
    "scale_noise, factor",
    [
        (fold_gates_at_random, 1),
        (fold_gates_at_random, 5),
        (partial(fold_gates_at_random, fidelities={"single": 1.0}), 3),
        (partial(fold_gates_at_random, squash_moments=False), 3),
        (partial(fold_all, exclude={"CNOT"}), 3),
        (fold_all, 4.2),
        (fold_global, 5),
        (fold_global, 3.9),
    ],
)
def test_the_gates_are_those_of_mitiq(make, scale_noise, factor):
    frontend = read_circuit(make())
    rng = np.random.default_rng(0)
    ours = fold(frontend, frontend.layers, scale_noise, factor, rng)
    mitiqs = frontend.scale(frontend.layers, scale_noise, factor)

    def on(qubit, layers):
        ops = (op for layer in layers for op in layer if qubit in op.qubits)
        return [(op.qubits, describe(frontend, op)) for op in ops]

    assert all(on(qubit, ours) == on(qubit, mitiqs) for qubit in range(3))
    if factor % 2 == 1 and not isinstance(scale_noise, partial):
        assert list(map(len, ours)) == list(map(len, mitiqs))


def test_a_long_circuit_at_a_fractional_scale():
    circuit = cirq.Circuit.from_moments(*[cirq.Moment(cirq.CZ(A, B))] * 4000)
    frontend, rng = read_circuit(circuit), np.random.default_rng(0)
    first, second = (
        fold(frontend, frontend.layers, fold_gates_at_random, 1.5, rng)
        for _ in range(2)
    )
    exponents = [
        [op.native.gate.exponent for (op,) in layers]
        for layers in (first, second)
    ]
    assert exponents[0] != exponents[1]
    assert len(first) == 6000 and exponents[0].count(-1) == 1000


def test_a_large_scale_within_the_limit():
    plan = construct_circuits(
        cnots(1), Z0, scale_factors=[1, 5001], purity="exact", twirl=False
    )
    assert max(map(two_qubit_gates, plan)) == 5001


@pytest.mark.parametrize("gates, scale", [(1, 10**6), (300, 9999)])
@pytest.mark.parametrize("observable", [Z0, None])
def test_too_many_gates_are_refused_before_any_call(gates, scale, observable):
    factory = AutoPurityFactory([1, 3, scale])
    with pytest.raises(ValueError, match="limits are 2,000,000 gates"):
        run_pzne(cnots(gates), never, observable, factory=factory)


def looped(circuit, *repetitions):
    for count in repetitions:
        loop = cirq.CircuitOperation(circuit.freeze(), repetitions=count)
        circuit = cirq.Circuit(loop)
    return circuit


@pytest.mark.parametrize(
    "circuit",
    [
        looped(cnots(1), 400_001),
        looped(cnots(1), -400_001),
        looped(cnots(1), 1000, 401),
        looped(cnots(1), 200_001) * 2,
    ],
)
def test_long_loops_are_refused_before_unrolling(circuit, monkeypatch):
    monkeypatch.setattr(cirq.CircuitOperation, "mapped_circuit", never)
    with pytest.raises(ValueError, match="At the scale factor 5 "):
        run_pzne(circuit, never, Z0)
