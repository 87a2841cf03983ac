# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The ready-made simulators, against independent ones."""

import cirq
import numpy as np
import pytest
from mitiq import Observable, PauliString, zne
from scipy.stats import chisquare
from support import PAPER_READOUT, A, B, C, D, density

from mitiq_pzne import backends
from mitiq_pzne.backends import CirqExecutor

SHOTS = 20_000


def assert_drawn_from(result, chances):
    outcomes = result.asarray @ (1 << np.arange(result.nqubits)[::-1])
    tally = np.bincount(outcomes, minlength=len(chances))
    possible = chances > 1e-9
    assert not tally[~possible].any()
    expected = SHOTS * chances[possible] / chances[possible].sum()
    assert chisquare(tally[possible], expected).pvalue > 1e-4


def by_number(op):
    width = len(op.qubits)
    return cirq.depolarize(0.2 if width > 1 else 0.02, width).on(*op.qubits)


def damping(op):
    return cirq.amplitude_damp(0.1).on(op.qubits[0])


@pytest.mark.parametrize(
    "noise, reference", [(0.2, by_number), (damping, damping)]
)
def test_cirq_executor_on_random_circuits(noise, reference):
    circuits = [
        cirq.Circuit(
            cirq.ry(0.3 * i + 0.2).on(q) for i, q in enumerate([A, B, C, D])
        )
        + cirq.testing.random_circuit(
            [A, B, C, D], depth, 0.7, random_state=depth
        )
        for depth in range(1, 7)
    ]
    measured = [circuit + cirq.measure(A, B, C, D) for circuit in circuits]
    for circuit, result in zip(
        circuits, CirqExecutor(noise, seed=0)(measured, SHOTS)
    ):
        assert_drawn_from(result, np.diag(density(circuit, reference)).real)


def test_cirq_executor_with_a_noise_model_and_readout_error():
    circuit, channel = (
        cirq.Circuit(cirq.ry(1).on(A), cirq.X(B)),
        cirq.bit_flip(0.1),
    )
    executor = CirqExecutor(channel, readout=PAPER_READOUT, seed=0)
    # As in `with_noise`, the model acts after every moment.
    flipped = np.diag(density(circuit.with_noise(channel))).real
    confusion = np.kron(
        *([[f0, 1 - f1], [1 - f0, f1]] for f0, f1 in PAPER_READOUT)
    )
    assert_drawn_from(
        executor(circuit + cirq.measure(A, B), SHOTS), confusion @ flipped
    )


def test_aer_executor_has_the_same_noise_and_bit_order():
    circuit = pytest.importorskip("qiskit").QuantumCircuit(2)
    circuit.ry(1, 0)
    circuit.cx(0, 1)
    circuit.x(1)
    circuit.measure_all()
    twin = cirq.Circuit(cirq.ry(1).on(A), cirq.CNOT(A, B), cirq.X(B))
    result = backends.AerExecutor(0.2, seed=0)(circuit, SHOTS)
    assert_drawn_from(result, np.diag(density(twin, by_number)).real)


def test_mitiqs_own_zne_can_use_it():
    circuit = cirq.Circuit(cirq.X(B), [cirq.CNOT(A, B)] * 6)
    executor = CirqExecutor(0.01, shots=SHOTS, seed=0)
    factory = zne.ExpFactory([1, 3, 5], asymptote=0.0)
    value = zne.execute_with_zne(
        circuit, executor, Observable(PauliString("IZ")), factory=factory
    )
    assert value == pytest.approx(-1, abs=0.015)


def test_the_limits_of_cirq_executor():
    q = cirq.LineQubit.range(11)
    with pytest.raises(ValueError, match="10 entangled qubits"):
        CirqExecutor()(cirq.Circuit(map(cirq.CZ, q, q[1:]), cirq.measure(*q)))
    with pytest.raises(ValueError, match="probability"):
        CirqExecutor(1.5)


def _willow():
    google = pytest.importorskip("cirq_google")
    properties = google.engine.load_device_noise_properties("willow_pink")
    return google.NoiseModelFromGoogleNoiseProperties(properties)


@pytest.mark.parametrize(
    "make",
    [
        _willow,
        lambda: cirq.KrausChannel.from_channel(cirq.amplitude_damp(0.05)),
        lambda: cirq.MixedUnitaryChannel.from_mixture(cirq.bit_flip(0.05)),
    ],
)
def test_any_cirq_noise_acts_as_in_with_noise(make):
    noise, qubits = make(), [cirq.GridQubit(6, n) for n in (4, 5, 6)]
    turn = cirq.Moment(cirq.X.on_each(qubits[:2]), cirq.X(qubits[2]) ** 0.8)
    idle = cirq.Moment(cirq.wait(qubits[0], nanos=5000))
    pair = cirq.Moment(cirq.CZ(*qubits[:2]))
    ending = cirq.Moment(cirq.measure(*qubits))
    circuit = cirq.Circuit(turn, pair, idle, pair, ending)
    noisy = circuit.with_noise(noise)
    end = max(i for i, m in enumerate(noisy) if cirq.is_measurement(m))
    simulator = cirq.DensityMatrixSimulator(dtype=np.complex128)
    rho = simulator.simulate(noisy[:end]).final_density_matrix
    for result in CirqExecutor(noise, seed=0)([circuit] * 2, SHOTS):
        assert_drawn_from(result, np.diag(rho).real)


def test_a_two_qubit_channel_follows_each_two_qubit_gate():
    a, b = cirq.LineQubit.range(2)
    circuit = cirq.Circuit(cirq.X(a), cirq.CNOT(a, b), cirq.measure(a, b))
    executor = CirqExecutor(cirq.depolarize(0.15, 2), seed=0)
    # Of the 15 errors, 3 leave the bits alone and 4 give each other outcome.
    chances = np.array([0.04, 0.04, 0.04, 0.88])
    assert_drawn_from(executor(circuit, SHOTS), chances)
