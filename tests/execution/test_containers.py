# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Results in the wrappings that frameworks put them in."""

import cirq
import mitiq
import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorEstimator, StatevectorSampler
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit.result import QuasiDistribution
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from support import Z0, A, B, Sampler, cnots, density, depolarizing

from mitiq_pzne import combine_results, construct_circuits, run_pzne

FLIPS = cirq.Circuit([cirq.X(A)] * 4)
# It changes sign if the qubits are exchanged.
LOPSIDED = SparsePauliOp(["IZ", "ZI"], [1, -1])
SMALL = {"shots": 3000, "seed": 1, "purity": "tomography", "twirl": False}


def survival(circuit):
    rho = density(circuit, lambda op: cirq.depolarize(0.015).on(A))
    return rho[0, 0].real


def annotated(circuit) -> float:
    return [survival(circuit)]


def batched(circuits):
    return [[survival(circuit)] for circuit in circuits]


@pytest.mark.parametrize(
    "executor",
    [
        annotated,
        batched,
        mitiq.Executor(annotated),
        lambda c: [survival(c)],
        lambda c: (survival(c),),
        lambda c: np.array([[survival(c)]]),
        lambda c: [np.array([survival(c)])],
        lambda c: [survival(cirq.Circuit(c))],  # it also takes a list, as one
    ],
)
def test_a_value_in_a_list_is_that_value(executor):
    expected = run_pzne(FLIPS, survival, seed=1).value
    assert expected == pytest.approx(1, abs=0.01)
    assert run_pzne(FLIPS, executor, seed=1).value == expected


def test_cirqs_wrappings_of_shots_and_states():
    def value(executor, **options):
        circuit = cirq.Circuit(cirq.X(B), cnots(2))
        observable = cirq.Z(A) - cirq.Z(B)
        return run_pzne(circuit, executor, observable, **options).value

    noise = depolarizing(0.02)
    expected = value(Sampler(noise), **SMALL)
    assert expected == pytest.approx(2, abs=0.1)
    for wrap in (np.asarray, np.ndarray.tolist, lambda b: b.astype(float)):
        bits = Sampler(noise).bits
        got = value(lambda c, shots: wrap(bits(c, shots)), **SMALL)  # noqa: B023
        assert got == pytest.approx(expected)
    simulate = cirq.DensityMatrixSimulator().simulate
    assert value(simulate, purity="exact") == pytest.approx(2, abs=1e-4)


def flipped():
    circuit = QuantumCircuit(2)
    circuit.x(1)
    circuit.cx(0, 1)
    return circuit


def sample(circuit, shots):
    return SamplerV2(seed=1).run([circuit], shots=shots).result()


def bit_array(circuit, shots):
    return sample(circuit, shots)[0].join_data()


def on_backend(circuits, shots):
    return AerSimulator().run(circuits, shots=shots, memory=True).result()


@pytest.mark.filterwarnings("ignore::mitiq_pzne.PZNEWarning")
@pytest.mark.parametrize(
    "executor",
    [
        sample,
        bit_array,
        on_backend,
        lambda circuits, shots: (
            SamplerV2().run(circuits, shots=shots).result()
        ),
        lambda c, shots: sample(c, shots)[0],
        lambda c, shots: sample(c, shots)[0].data,
        lambda c, shots: on_backend(c, shots),
        lambda c, shots: on_backend(c, shots).get_memory(),
        lambda c, shots: bit_array(c, shots).to_bool_array("big"),
        lambda c, shots: bit_array(c, shots).to_bool_array("little"),
    ],
)
def test_qiskits_wrappings_keep_the_order_of_the_qubits(executor):
    result = run_pzne(flipped(), executor, LOPSIDED, readout=None, **SMALL)
    assert result.unmitigated == 2
    assert result.value == pytest.approx(2, abs=0.05)


@pytest.mark.filterwarnings("ignore::mitiq_pzne.PZNEWarning")
@pytest.mark.parametrize("order", ["big", "little"])
def test_a_plan_takes_a_whole_job_or_bare_arrays(order):
    options = {"purity": "tomography", "twirl": False}
    plan = construct_circuits(flipped(), LOPSIDED, **options)
    job = SamplerV2().run(list(plan), shots=50).result()
    arrays = [pub.join_data().to_bool_array(order) for pub in job]
    for results in (job, on_backend(list(plan), 50), arrays):
        assert combine_results(plan, results).unmitigated == 2
    plan = construct_circuits(flipped(), LOPSIDED, readout=None, **options)
    with pytest.raises(ValueError, match="at which end qubit 0 is"):
        combine_results(plan, arrays[: len(plan)])


@pytest.mark.parametrize(
    "pick",
    [
        lambda result: result,
        lambda result: result[0],
        lambda result: result[0].data,
        lambda result: result[0].data.evs,
    ],
)
def test_an_estimators_results_are_values(pick):
    def execute(circuit):
        return pick(StatevectorEstimator().run([(circuit, ["Z"])]).result())

    circuit = QuantumCircuit(1)
    circuit.ry(0.8, 0)
    result = run_pzne(circuit, execute, seed=1)
    assert result.value == pytest.approx(np.cos(0.8), abs=1e-3)


@pytest.mark.parametrize(
    ("returned", "cause"),
    [
        (QuasiDistribution({0: 1.1, 3: -0.1}), "quasi-probabilities"),
        ({"00": 0.75, "11": 0.25}, "probabilities"),
        ({"00": 1.1, "11": -0.1}, "probabilities"),
        (np.array([0.5, 0, 0, 0.5]), "probabilities"),
        (Statevector.from_label("00"), "a state vector"),
        (np.array([1, 0, 0, 1j]) / 2**0.5, "a state vector"),
        ([0.1, 0.2, 0.3], "3 numbers where one"),
        (np.array([[0], [3], [2]]), "integers other than 0 and 1"),
        (StatevectorSampler().run([]), r"a job, not its result"),
    ],
)
def test_what_cannot_work_is_refused_at_once_for_its_cause(returned, cause):
    calls = []

    def execute(circuit):
        calls.append(circuit)
        return returned

    with pytest.raises((TypeError, ValueError), match=cause):
        run_pzne(cnots(2), execute, Z0)
    assert len(calls) <= 2


@pytest.mark.parametrize(
    ("executor", "advice"),
    [
        (StatevectorSampler(), r"QiskitExecutor\(sampler\)"),
        (AerSimulator(), r"SamplerV2\(backend\)"),
        (cirq.Simulator(), "the result of its `run`"),
    ],
)
def test_a_sampler_or_backend_is_told_how_to_be_an_executor(executor, advice):
    with pytest.raises(TypeError, match=advice):
        run_pzne(flipped(), executor, LOPSIDED)
