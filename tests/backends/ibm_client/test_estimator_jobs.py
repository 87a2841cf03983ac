# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""IBM's Estimator: its cost, its jobs, and its readout calibration."""

import re
from types import SimpleNamespace

import numpy as np
import pytest

runtime = pytest.importorskip("qiskit_ibm_runtime")

from qiskit import QuantumCircuit, transpile
from qiskit.primitives import StatevectorEstimator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_ibm_runtime.executor_estimator.prepare import prepare
from qiskit_ibm_runtime.fake_provider import FakeLimaV2, FakeManilaV2
from qiskit_ibm_runtime.utils.utils import is_isa_circuit

from mitiq_pzne import AutoPurityFactory, load_journal, run_pzne
from mitiq_pzne.backends import EstimatorExecutor
from mitiq_pzne.backends.qiskit_estimator import (
    EstimatorDevice,
    calibration_errors,
)
from mitiq_pzne.backends.qiskit_options import Calibration
from mitiq_pzne.data.paulis import PauliSum
from mitiq_pzne.execution.device import JobRecords
from mitiq_pzne.execution.journal import read_journal
from mitiq_pzne.execution.numbers import Calibrated, Floats
from mitiq_pzne.planning.arguments import make_request

# The values here have no shot noise, though shots are named.
pytestmark = pytest.mark.filterwarnings("ignore::mitiq_pzne.PZNEWarning")

TWO_BASES = SparsePauliOp(["ZZ", "IZ", "XX", "II"], [1, 0.5, 0.5, 2])
FIXED = {"num_randomizations": 8, "shots_per_randomization": 50}
LEARNING = {"measure_noise_learning": {"num_randomizations": 100}}


def chip(name="chip", gates=("cx", "rz", "sx", "x")):
    backend = GenericBackendV2(2, list(gates), seed=1)
    backend.name = name
    return backend


def bell(backend):
    circuit = QuantumCircuit(2)
    circuit.ry(0.8, 0)
    circuit.cx(0, 1)
    return transpile(circuit, backend, optimization_level=0)


class Counted(runtime.EstimatorV2):
    """Counts the shots in the programs that IBM's client builds.

    Its values are exact, and its jobs outlive the run that sent them.
    """

    def __init__(self, backend, options=None):
        super().__init__(backend, options)
        self.jobs, self.shots, self.circuits, self.stop = [], [], [], None
        backend.service = SimpleNamespace(job=lambda n: self.jobs[int(n)])

    def run(self, pubs, *, precision=None):
        # All the circuits of a job cost alike, so one is enough to build.
        program, _ = prepare(pubs[:1], self.options, precision)
        first, *added = (item.size() for item in program.items)
        self.shots.append(program.shots * (first * len(pubs) + sum(added)))
        self.circuits += [circuit for circuit, _ in pubs]
        done, number = StatevectorEstimator().run(pubs), len(self.jobs)

        def result():
            if number == self.stop:
                self.stop = None
                raise KeyboardInterrupt
            return done.result()

        job = SimpleNamespace(
            job_id=lambda: str(number), status=lambda: "DONE", result=result
        )
        self.jobs.append(job)
        return job


def run(estimator, **options):
    backend = getattr(estimator, "estimator", estimator).backend()
    return run_pzne(bell(backend), estimator, TWO_BASES, seed=1, **options)


@pytest.mark.parametrize(
    "options, shots",
    [
        ({}, None),
        ({"resilience_level": 0}, 30_000),
        ({"twirling": {"num_randomizations": 7}}, 30_000),
        ({"twirling": FIXED}, 100_000),
        ({"resilience": LEARNING}, 1_000_000),
        ({"default_shots": 100}, None),
    ],
)
def test_the_stated_total_is_what_ibms_client_runs(options, shots, caplog):
    estimator = Counted(chip(), options)
    result = run(estimator, shots=shots)
    most, *rounds = (
        int(re.search(r"([\d,]+) shots", message)[1].replace(",", ""))
        for message in caplog.messages
        if "sends to" in message
    )
    assert rounds == estimator.shots and len(rounds) == 2
    assert result.shots == sum(rounds) <= most
    if "default_shots" not in options:
        assert most == (shots or 100_000)
        # Fixed twirling gives a circuit 400 shots in each basis, and no more.
        can_spend = 800 * len(estimator.circuits)
        is_fixed = options.get("twirling") == FIXED
        assert result.shots > (can_spend if is_fixed else 0.8 * most)


@pytest.mark.parametrize("width", [1, 2], ids=["state's purity", "echo"])
def test_a_run_keeps_to_the_least_total_that_is_accepted(width):
    circuit, estimator = QuantumCircuit(width), Counted(chip())
    for _ in range(3):
        circuit.x(range(width))
    factory = AutoPurityFactory([1, 3, 5] if width == 1 else [1, 3])
    call = {"observable": "Z" * width, "factory": factory, "seed": 1}
    with pytest.raises(ValueError, match="too few") as caught:
        run_pzne(circuit, estimator, shots=1000, **call)
    least = re.search(r"may need ([\d,]+)", str(caught.value))[1]
    least = int(least.replace(",", ""))
    result = run_pzne(circuit, estimator, shots=least, **call)
    assert result.shots == sum(estimator.shots) <= least


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"resilience_level": 2}, "mitigates gate noise itself"),
        ({"resilience": {"zne_mitigation": True}}, "mitigates gate noise"),
        ({"resilience": {"pec_mitigation": True}}, "mitigates gate noise"),
        ({"twirling": FIXED}, "too few.*at least 800 times"),
    ],
)
def test_options_that_cannot_serve_are_refused_first(options, cause):
    estimator = Counted(chip(), options)
    with pytest.raises(ValueError, match=cause):
        run(estimator, shots=50_000)
    assert not estimator.jobs


def test_circuits_are_fitted_to_the_target_or_refused():
    backend = chip(gates=("cz", "rx", "rz", "rzz", "sx", "x"))
    circuit, estimator = QuantumCircuit(2), Counted(backend)
    circuit.rx(0.3, [0, 1])
    circuit.rzz(0.4, 0, 1)
    circuit = transpile(circuit, backend, optimization_level=0)
    run_pzne(circuit, estimator, "IZ", seed=1)
    assert not any(
        is_isa_circuit(c, backend.target) for c in estimator.circuits
    )

    circuit, estimator = QuantumCircuit(2), Counted(FakeManilaV2())
    circuit.cx(0, 1)
    circuit = transpile(circuit, FakeLimaV2(), initial_layout=[1, 3])
    with pytest.raises(ValueError, match=r"no cx on qubits \[1, 3\]"):
        run_pzne(circuit, estimator, "IZIII")
    assert not estimator.jobs


def test_a_journal_collects_its_job_and_knows_its_device(tmp_path):
    estimator, path = Counted(chip()), tmp_path / "run.jsonl"
    estimator.stop = 1
    with pytest.raises(KeyboardInterrupt):
        run(estimator, journal=path)
    interrupted = path.read_bytes()
    result = run(estimator, journal=path)
    assert len(estimator.jobs) == 2 and result.shots == sum(estimator.shots)

    with pytest.raises(ValueError, match="differs in device"):
        run(Counted(chip("other")), journal=path)
    with pytest.raises(ValueError, match="option resilience_level"):
        run(Counted(chip(), {"resilience_level": 0}), journal=path)

    path.write_bytes(interrupted)
    estimator.jobs[1].status = lambda: "ERROR"
    with pytest.raises(RuntimeError, match=r"EstimatorExecutor.*resubmit"):
        run(estimator, journal=path)
    again = run(EstimatorExecutor(estimator, resubmit=True), journal=path)
    assert again == result and len(estimator.jobs) == 3


def test_the_calibrations_factor_is_found_from_ibms_results():
    noise = NoiseModel(["rz", "sx", "x"])
    noise.add_all_qubit_readout_error([[0.9, 0.1], [0.1, 0.9]])
    estimator = runtime.EstimatorV2(AerSimulator(noise_model=noise))
    circuit = QuantumCircuit(2)
    circuit.x(1)
    request = make_request(circuit, SparsePauliOp(["ZI", "II"], [3, 1]))
    device = EstimatorDevice(estimator, request)
    ((_, value),) = device.stream([circuit], [32_000], JobRecords())
    # IBM finds F = exp(0.2), from 32 randomizations of 1,000 shots.
    factor = np.exp(0.2)
    variance = (factor**2 - 1) / 32_000 + (0.5 * (factor - 1)) ** 2 / 32
    term = -3 * 0.8 * factor
    assert value == pytest.approx(1 + term, abs=0.1)
    expected = [term * variance**0.5, -3 - term]
    assert value.errors == pytest.approx(expected, rel=0.25)


def test_the_calibrations_error_is_that_of_simulated_calibrations():
    rng, size = np.random.default_rng(0), Calibration(16, 1024)
    terms = ((0, "Z"),), ((0, "Z"), (1, "Z")), ((2, "X"),)
    paulis, values = PauliSum(terms, (1.0, 2.0, -1.0)), np.array([1, 0.8, 0.9])
    misread = rng.choice([0.02, 0.06], (20_000, 3, size.randomizations))
    f = 1 - 2 * rng.binomial(64, misread).sum(axis=2) / size.shots
    gains = 0.92 / f
    gains[:, 1] *= gains[:, 0]
    spread = (gains * values @ paulis.coefficients).std()
    factors = 0.92 ** -np.array([1, 2, 1])
    errors = calibration_errors(paulis, values, factors, size)
    assert np.linalg.norm(errors[:-1]) == pytest.approx(spread, rel=0.05)


def test_a_shared_gain_is_kept_in_the_journal_and_in_the_error(tmp_path):
    class Calibrating(Counted):
        def run(self, pubs, *, precision=None):
            job = super().run(pubs, precision=precision)
            results = [
                SimpleNamespace(
                    data=SimpleNamespace(
                        evs=r.data.evs,
                        ensemble_standard_error=precision
                        * np.sqrt(1.5**2 - r.data.evs**2),
                    )
                )
                for r in job.result()
            ]
            job.result = lambda: results
            return job

    backend, path = chip(), tmp_path / "run.jsonl"
    call = {"observable": "ZZ", "seed": 1, "journal": path}
    result = run_pzne(bell(backend), Calibrating(backend), **call)
    assert load_journal(path) == result
    _, experiment, contents = read_journal(path)
    results = [contents.results[i] for i in range(len(experiment.tasks))]
    # If all had one calibration, with a gain error of 3%, each value would
    # have that error, and the echo, which is a ratio, would have none.
    alike = [Calibrated(value, "one", [0.03 * value]) for value in results]
    (cone,) = Floats(experiment, alike).by_cone()
    expected = [0.03] * 3 + [0] * len(cone.data.purities)
    assert cone.data.shared["one", 0] == pytest.approx(expected, abs=1e-4)
    gains = [
        np.linalg.norm(value.errors)
        for task, value in zip(experiment.tasks, results)
        if task.role == "value"
    ]
    assert min(gains) / 2**0.5 < result.stderr < max(gains)
