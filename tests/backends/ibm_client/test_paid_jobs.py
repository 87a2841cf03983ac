# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""What reaches IBM's service, and what a run makes of its answers."""

import socket

import pytest

runtime = pytest.importorskip("qiskit_ibm_runtime")

from qiskit import QuantumCircuit, transpile
from qiskit.primitives import StatevectorEstimator, StatevectorSampler
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.exceptions import IBMError
from qiskit_ibm_runtime.fake_provider import FakeLimaV2, FakeManilaV2

from mitiq_pzne import run_pzne
from mitiq_pzne.backends import QiskitExecutor
from mitiq_pzne.backends.qiskit_jobs import Load, pack
from mitiq_pzne.data.limits import Cost, ibm_cost
from mitiq_pzne.execution.device import JobRecords

from .stand_in import CHIP, INSTANCE, StandIn


@pytest.fixture
def server():
    with StandIn() as stand_in:
        yield stand_in
        stand_in.shutdown()


@pytest.fixture
def backend(server, monkeypatch, tmp_path):
    resolve = socket.getaddrinfo

    def only_loopback(host, *rest, **options):
        if host != "127.0.0.1":
            pytest.fail(f"the client looked for {host}")
        return resolve(host, *rest, **options)

    monkeypatch.setattr(socket, "getaddrinfo", only_loopback)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setenv("IAM_URL", server.url)
    # With this the client does not search IBM's cloud for the instance.
    monkeypatch.setenv("QISKIT_FUNCTIONS_EXPERIMENTAL", "1")
    service = runtime.QiskitRuntimeService(
        channel="ibm_quantum_platform",
        token="stand-in",
        url=server.url,
        instance=INSTANCE,
        url_resolver=lambda *_: server.url,
    )
    return service.backend(CHIP)


def flips(count):
    """Circuits whose results are 00, 10, 00, 10 and so on."""
    circuits = [QuantumCircuit(2) for _ in range(count)]
    for circuit in circuits[1::2]:
        circuit.x(0)
    return [circuit.measure_all(inplace=False) for circuit in circuits]


def on_pair(backend, pair):
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.cx(0, 1)
    return transpile(
        circuit, backend, initial_layout=pair, optimization_level=0
    )


def test_a_long_batch_is_one_job_of_a_stated_cost(backend, server, caplog):
    executor = QiskitExecutor(runtime.SamplerV2(backend))
    circuits = transpile(flips(2), backend, optimization_level=0) * 151
    results = executor(circuits, shots=20)
    assert [r.get_counts() for r in results] == [{"00": 20}, {"10": 20}] * 151
    assert len(server.jobs) == 1
    assert "302 circuits, 6,040 shots, 1 job, about 4 s" in caplog.text


def test_a_run_with_no_shots_keeps_to_the_stated_total(
    backend, server, caplog
):
    executor = QiskitExecutor(runtime.SamplerV2(backend))
    result = run_pzne(
        on_pair(backend, [0, 1]), executor, SparsePauliOp("IIIZI"), seed=0
    )
    programs = [job["params"]["quantum_program"] for job in server.jobs]
    circuits = sum(len(program["items"]) for program in programs)
    shots = sum(len(p["items"]) * p["shots"] for p in programs)
    assert 99_000 < shots == result.shots <= 100_000
    assert len(programs) == len({p["shots"] for p in programs}) <= 2
    (statement,) = (m for m in caplog.messages if "This round sends" in m)
    assert str(Cost(circuits, shots, len(programs))) in statement
    assert "held to 100,000" in str(result)
    assert result.value == pytest.approx(-1, abs=0.01)


def test_shots_that_anyone_names_replace_the_default_total():
    def total(options=None, **own):
        sampler = runtime.SamplerV2(AerSimulator(), options)
        return QiskitExecutor(sampler, **own).limits().default_shots

    twirling = {"enable_gates": True, "num_randomizations": 2}
    assert total() == total({"twirling": twirling}) == 100_000
    twirling["shots_per_randomization"] = 50
    assert total({"twirling": twirling}) is total(shots=10) is None
    assert total({"default_shots": 10}) is None
    assert total({"default_shots": 4096}) is None
    assert QiskitExecutor(StatevectorSampler()).limits().default_shots is None


def test_each_number_of_shots_has_its_job(backend, server):
    executor = QiskitExecutor(runtime.SamplerV2(backend))
    done = dict(executor.stream(flips(3), [5, 7, 5], JobRecords()))
    assert [done[i].shots for i in range(3)] == [5, 7, 5]
    assert len(server.jobs) == 2 == ibm_cost([5, 7, 5]).jobs


def test_jobs_are_filled_to_the_limits():
    def sizes(count, shots, operations, most=None):
        loads = dict.fromkeys(range(count), Load(shots, shots, operations))
        return [len(job) for job in pack(loads, most)]

    assert sizes(2500, 10_000, 10) == [1000, 1000, 500]
    assert ibm_cost([10_000] * 2500) == Cost(2500, 25_000_000, 3)
    assert sizes(7, 100, 10**6) == [3, 3, 1]
    assert sizes(5, 100, 10, most=2) == [2, 2, 1]
    assert ibm_cost([None] * 697).seconds == pytest.approx(1001.2192)


@pytest.mark.parametrize("status", [401, 429])
def test_a_refused_job_is_not_in_doubt(backend, server, caplog, status):
    executor = QiskitExecutor(runtime.SamplerV2(backend), circuits_per_job=2)
    batch, done = (flips(5), [10] * 5, JobRecords()), {}
    server.refusals.extend([None, status])
    with pytest.raises(IBMError, match=str(status)):
        done.update(executor.stream(*batch))
    assert sorted(done) == [0, 1]
    done = dict(executor.stream(*batch))
    assert done[3].to_counts() == {"10": 10} and len(server.jobs) == 3
    assert "3 circuits, 30 shots, 2 jobs" in caplog.text


@pytest.mark.parametrize("status", [408, 501])
def test_other_failures_leave_a_job_in_doubt(backend, server, status):
    executor = QiskitExecutor(runtime.SamplerV2(backend))
    batch = (flips(1), [10], JobRecords())
    server.refusals.append(status)
    with pytest.raises(IBMError):
        list(executor.stream(*batch))
    with pytest.raises(RuntimeError, match=r"cut off.*resubmit=True"):
        list(executor.stream(*batch))
    advised = QiskitExecutor(runtime.SamplerV2(backend), resubmit=True)
    assert dict(advised.stream(*batch))[0].to_counts() == {"00": 10}


def test_a_refused_run_resumes_in_a_batch_with_decoupling(
    backend, server, tmp_path
):
    def run():
        with runtime.Batch(backend) as batch:
            sampler = runtime.SamplerV2(batch)
            sampler.options.dynamical_decoupling.enable = True
            sampler.options.dynamical_decoupling.sequence_type = "XpXm"
            return run_pzne(
                on_pair(backend, [0, 1]),
                QiskitExecutor(sampler),
                SparsePauliOp("IIIZI"),
                shots=3000,
                journal=tmp_path / "run.jsonl",
                seed=0,
            )

    server.refusals.append(400)
    with pytest.raises(IBMError, match="400"):
        run()
    result = run()
    assert result.unmitigated == pytest.approx(-1)
    assert result.value == pytest.approx(-1, abs=1.96 * result.stderr)
    assert {job["session_id"] for job in server.jobs} == {"batch-1"}


def test_a_circuit_for_another_chip_is_not_sent(backend, server):
    executor = QiskitExecutor(runtime.SamplerV2(backend))
    compiled = on_pair(FakeLimaV2(), [1, 3])
    with pytest.raises(ValueError, match=r"no cx on qubits \[1, 3\]"):
        run_pzne(compiled, executor, SparsePauliOp("IZIII"), shots=3000)
    with pytest.raises(ValueError, match="another device"):
        executor([*flips(1), compiled.measure_all(inplace=False)])
    assert not server.jobs


def test_an_estimator_is_refused(backend):
    for estimator in (runtime.EstimatorV2(backend), StatevectorEstimator()):
        with pytest.raises(TypeError, match=r"is an Estimator.*SamplerV2"):
            QiskitExecutor(estimator)


def test_a_backend_is_told_to_come_in_a_sampler(backend):
    with pytest.raises(TypeError, match=r"Pass .*SamplerV2\(backend\)"):
        QiskitExecutor(backend)


@pytest.mark.parametrize(
    "options, rounded",
    [
        ({}, 320),
        ({"num_randomizations": 2}, 292),
        ({"shots_per_randomization": 100}, 300),
        ({"num_randomizations": 2, "shots_per_randomization": 50}, 100),
    ],
)
def test_the_samplers_own_twirling(options, rounded, caplog):
    """In the client's local mode, which draws the twirls itself."""
    twirling = {"enable_gates": True, "enable_measure": True, **options}
    sampler = runtime.SamplerV2(FakeManilaV2(), {"twirling": twirling})
    executor = QiskitExecutor(sampler)
    circuit = on_pair(FakeManilaV2(), [0, 1]).measure_all(inplace=False)
    step = executor.limits().shot_step
    done = dict(executor.stream([circuit] * 2, [291, step], JobRecords()))
    assert (done[0].shots, done[1].shots) == (rounded, step)
    assert f" {rounded + step} shots" in caplog.text
    assert done[0].to_counts()["11000"] > 0.6 * rounded


def test_a_run_with_the_samplers_twirling_keeps_to_its_shots():
    twirling = {"enable_gates": True, "enable_measure": True}
    sampler = runtime.SamplerV2(AerSimulator(), {"twirling": twirling})
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.cx(0, 1)
    result = run_pzne(
        circuit,
        QiskitExecutor(sampler),
        SparsePauliOp("ZI"),
        shots=4200,
        seed=0,
    )
    assert 4200 - 64 < result.shots <= 4200
    assert result.unmitigated == pytest.approx(-1)
