# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""IBM Runtime's own sampler, on calibration snapshots."""

from types import SimpleNamespace

import numpy as np
import pytest
from support import assert_covers, two_qubit_gates

runtime = pytest.importorskip("qiskit_ibm_runtime")

from qiskit import QuantumCircuit, transpile
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeBrisbane, FakeManilaV2

from mitiq_pzne import Plan, construct_circuits, run_pzne
from mitiq_pzne.backends import AerExecutor, QiskitExecutor
from mitiq_pzne.backends.aer_executor import depolarizing_model

OBSERVABLE = SparsePauliOp(["IZ", "XX"], [1, 0.5])


def bell():
    circuit = QuantumCircuit(2)
    circuit.ry(0.8, 0)
    circuit.cx(0, 1)
    circuit.x(1)
    return circuit


TRUTH = Statevector(bell()).expectation_value(OBSERVABLE).real


@pytest.fixture(scope="module")
def brisbane():
    return FakeBrisbane()


def depolarized(backend):
    """Keeps a snapshot's gates. Its own noise takes seconds to simulate."""
    noise = depolarizing_model(0.01, readout=(0.98, 0.97))
    return AerSimulator(target=backend.target, noise_model=noise)


def assert_valid(circuit, target):
    for item in circuit.data:
        qubits = tuple(circuit.find_bit(q).index for q in item.qubits)
        assert item.name == "barrier" or target.instruction_supported(
            item.name, qubits
        )


def test_a_127_qubit_ecr_snapshot(brisbane):
    compiled = transpile(
        bell(), brisbane, initial_layout=[41, 40], seed_transpiler=0
    )
    simulator, sent = AerExecutor(depolarized(brisbane), seed=0), []

    def execute(circuits, shots):
        sent.extend(circuits)
        return simulator(circuits, shots)

    laid_out = OBSERVABLE.apply_layout(compiled.layout)
    result = run_pzne(compiled, execute, laid_out, shots=12_000, seed=0)
    assert_covers(result, TRUTH, 0.04)
    assert (
        result.diagnostics.cone_widths == (2,)
        and not result.diagnostics.untwirled
    )
    assert {two_qubit_gates(circuit) for circuit in sent} == {0, 1, 3, 5}
    for circuit in sent:
        assert_valid(circuit, brisbane.target)
        assert circuit.layout.final_index_layout() == [41, 40]


def test_twins_mitigate_the_noise_of_a_snapshot():
    backend = FakeManilaV2()
    compiled = transpile(bell(), backend, seed_transpiler=0)
    executor = AerExecutor(backend, seed=0)
    options = {"purity": "twins", "shots": 8000, "max_circuits": 40, "seed": 0}
    result = run_pzne(compiled, executor, OBSERVABLE, **options)
    assert result.diagnostics.estimator == "twins"
    assert_covers(result, TRUTH, 0.05)


def test_a_routed_circuit_is_planned_on_its_physical_qubits(brisbane):
    circuit = QuantumCircuit(3)
    circuit.h(0)
    circuit.cx([0, 1, 2], [1, 2, 0])
    compiled = transpile(
        circuit, brisbane, initial_layout=[0, 1, 2], optimization_level=1
    )
    for planned in construct_circuits(
        compiled, SparsePauliOp("XYZ"), shots=4000
    ):
        assert_valid(planned, brisbane.target)


def test_a_float_executor_gets_only_valid_circuits(brisbane):
    compiled = transpile(
        bell(), brisbane, initial_layout=[1, 0], seed_transpiler=0
    )

    def execute(circuit):
        assert_valid(circuit, brisbane.target)
        small = QuantumCircuit(2)
        for item in circuit.data:
            if item.name != "barrier":
                qubits = [1 - circuit.find_bit(q).index for q in item.qubits]
                small.append(item.operation, qubits)
        return Statevector(small).expectation_value(OBSERVABLE).real

    assert run_pzne(compiled, execute, seed=0).value == pytest.approx(
        TRUTH, abs=1e-6
    )


def test_the_runtime_sampler_gets_few_jobs_with_the_scales_mixed():
    backend, jobs = depolarized(FakeManilaV2()), []
    # A seed would restart for each circuit.
    sampler = runtime.SamplerV2(backend)
    launch = sampler.run
    sampler.run = lambda pubs, shots: (
        jobs.append(pubs) or launch(pubs, shots=shots)
    )
    compiled = transpile(
        bell(), backend, initial_layout=[4, 3], seed_transpiler=0
    )
    result = run_pzne(
        compiled, QiskitExecutor(sampler), OBSERVABLE, shots=40_000, seed=0
    )
    assert_covers(result, TRUTH, 0.025)
    assert len(jobs) == 1
    gates = np.array(list(map(two_qubit_gates, jobs[0])))
    for third in np.array_split(gates, 3):
        assert set(third) >= {1, 3, 5}


def test_a_circuit_that_needs_routing_is_refused_before_any_job():
    circuit = QuantumCircuit(3)
    circuit.cx(0, 2)
    sampler = SimpleNamespace(
        run=lambda *_, **__: pytest.fail("a job was sent")
    )
    with pytest.raises(ValueError, match="transpile it once"):
        run_pzne(
            circuit,
            QiskitExecutor(sampler, FakeManilaV2()),
            SparsePauliOp("ZZZ"),
        )


class Cloud:
    """A sampler and its service, whose jobs outlive the run that sent them."""

    def __init__(self):
        target = AerSimulator().target
        self.backend = SimpleNamespace(
            name="cloud", service=self, target=target
        )
        self.jobs, self.on_submit, self.on_result = [], None, None
        self.state, self.sizes = "DONE", []
        self._sampler = StatevectorSampler(seed=np.random.default_rng(0))

    def run(self, circuits, shots):
        done, number = (
            self._sampler.run(circuits, shots=shots).result(),
            len(self.jobs),
        )

        self.sizes.append(len(circuits))

        def result():
            if self.on_result:
                raise self.on_result
            return done

        self.jobs.append(
            SimpleNamespace(
                job_id=lambda: str(number),
                status=lambda: self.state,
                result=result,
            )
        )
        if self.on_submit:
            raise self.on_submit
        return self.jobs[-1]

    def job(self, name):
        return self.jobs[int(name)]


def on_cloud(cloud, path, **options):
    executor = QiskitExecutor(cloud, circuits_per_job=60, **options)
    return run_pzne(
        bell(), executor, OBSERVABLE, shots=9000, journal=path, seed=0
    )


def test_a_resumed_run_reattaches_to_its_jobs(tmp_path):
    cloud, path = Cloud(), tmp_path / "run.jsonl"
    cloud.on_result = KeyboardInterrupt
    with pytest.raises(KeyboardInterrupt):
        on_cloud(cloud, path)
    sent, cloud.on_result = len(cloud.jobs), None
    assert_covers(on_cloud(cloud, path), TRUTH, 0.04)
    assert len(cloud.jobs) == sent > 1


@pytest.mark.parametrize(
    "moment, cause",
    [("on_submit", "cut off"), ("on_result", "ended as ERROR")],
)
def test_a_job_in_doubt_is_sent_again_only_on_request(moment, cause, tmp_path):
    cloud, path = Cloud(), tmp_path / "run.jsonl"
    setattr(cloud, moment, OSError("lost"))
    with pytest.raises(OSError, match="lost"):
        on_cloud(cloud, path)
    setattr(cloud, moment, None)
    sent, cloud.state = len(cloud.jobs), "ERROR"
    with pytest.raises(RuntimeError, match=f"{cause}.*resubmit=True"):
        on_cloud(cloud, path)
    # Circuits that were never sent do not wait for that job.
    assert (len(cloud.jobs) > sent) == (moment == "on_submit")
    assert sum(cloud.sizes) == len(Plan.load(path))
    assert_covers(on_cloud(cloud, path, resubmit=True), TRUTH, 0.04)


@pytest.mark.parametrize(
    "error", [runtime.RuntimeJobNotFound("gone"), OSError("offline")]
)
def test_a_job_that_cannot_be_found_blocks_no_other(error, tmp_path):
    cloud, path = Cloud(), tmp_path / "run.jsonl"
    cloud.on_result = KeyboardInterrupt
    with pytest.raises(KeyboardInterrupt):
        on_cloud(cloud, path)
    sent, cloud.on_result = len(cloud.jobs), None
    cloud.job = lambda name: (
        throw(error) if name == "0" else cloud.jobs[int(name)]
    )
    is_lost = not isinstance(error, OSError)
    # A job that may still be there is not sent again, even on request.
    with pytest.raises(Exception, match=r"job 0 was not found|offline"):
        on_cloud(cloud, path, resubmit=not is_lost)
    assert path.read_text().count('"counts"') == sum(cloud.sizes[1:]) > 0
    assert len(cloud.jobs) == sent
    if is_lost:
        assert_covers(on_cloud(cloud, path, resubmit=True), TRUTH, 0.04)
        assert cloud.sizes[sent:] == cloud.sizes[:1]


def throw(error):
    raise error
