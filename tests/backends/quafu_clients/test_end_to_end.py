# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Whole pZNE runs through a real client."""

import os
import signal
import subprocess
import sys

import cirq
import pytest
from mitiq import Observable, PauliString
from quafu_stand_in import BACKEND, TOKEN

from mitiq_pzne import load_journal, run_pzne
from mitiq_pzne.backends import QuafuError

from . import EXAMPLES

a, b = cirq.LineQubit.range(2)
CNOTS = cirq.Circuit([cirq.CNOT(a, b)] * 5)
Z0 = Observable(PauliString("ZI"))

SCRIPT = f"""
import sys, cirq
from mitiq import Observable, PauliString
from mitiq_pzne import run_pzne
from mitiq_pzne.backends import QuafuExecutor
executor = QuafuExecutor(
    {BACKEND!r}, [4, 5], url=sys.argv[1], poll=0.001, max_tasks=90
)
circuit = cirq.Circuit([cirq.CNOT(*cirq.LineQubit.range(2))] * 5)
run_pzne(circuit, executor, Observable(PauliString("ZI")), shots=100_000,
         journal=sys.argv[2])
"""


@pytest.mark.parametrize("server", ["noisy"], indirect=True)
@pytest.mark.parametrize("framework", ["cirq", "qiskit"])
def test_the_papers_experiment(connect, server, framework):
    circuit = CNOTS
    if framework == "qiskit":
        circuit = pytest.importorskip("qiskit").QuantumCircuit(2)
        for _ in range(5):
            circuit.cx(0, 1)
    result = run_pzne(circuit, connect([4, 5]), Z0, shots=600_000, seed=1)
    assert result.unmitigated < 0.86
    assert abs(result.value - 1) < 0.04
    # Calibration, and the circuit and its twins at the three scales.
    gates = {task.executed.count("cz ") for task in server.tasks}
    assert gates == {0, 5, 15, 25}
    assert result.diagnostics.estimator == "twins"
    assert result.shots == sum(task.shots for task in server.tasks) <= 600_000


@pytest.mark.parametrize("server", ["noisy"], indirect=True)
def test_the_plan_adapts_to_steps_and_caps(quafu, connect, server, caplog):
    executor = connect([4, 5], max_tasks=70, max_shots=2048)
    result = run_pzne(CNOTS, executor, Z0, shots=123_456, seed=1)
    shots = [task.shots for task in server.tasks]
    assert len(shots) <= 70 and max(shots) <= 2048
    assert 80_000 < result.shots == sum(shots) <= 123_456
    assert f"needs {len(shots)} tasks" in caplog.text
    if hasattr(quafu, "Client"):
        assert all(n % 1024 == 0 for n in shots)


def test_a_plan_that_cannot_fit_spends_nothing(connect, server):
    with pytest.raises(ValueError, match="circuits"):
        run_pzne(CNOTS, connect([4, 5], max_tasks=3), Z0, shots=100_000)
    with pytest.raises(ValueError, match="not coupled"):
        run_pzne(CNOTS, connect([4, 6]), Z0, shots=100_000)
    assert not server.tasks


@pytest.mark.parametrize("server", ["noisy"], indirect=True)
def test_a_failed_task_is_replaced_under_the_same_cap(
    connect, server, tmp_path
):
    server.states[3] = ["Failed"]
    executor = connect([4, 5], max_tasks=90)
    options = {"shots": 80_000, "journal": tmp_path / "run.jsonl"}
    with pytest.raises(QuafuError, match="it failed"):
        run_pzne(CNOTS, executor, Z0, **options)
    planned = len(server.tasks)
    run_pzne(CNOTS, executor, Z0, **options)
    assert [task.qasm for task in server.tasks[planned:]] == [
        server.tasks[3].qasm
    ]


@pytest.mark.parametrize("server", ["noisy"], indirect=True)
def test_a_replica_runs_on_the_second_place(connect, server):
    circuit, z = cirq.Circuit([cirq.X(a)] * 21), Observable(PauliString("Z"))
    result = run_pzne(
        circuit, connect([4, 5]), z, purity="replica", shots=200_000, seed=1
    )
    assert any("cz q[4],q[5]" in task.qasm for task in server.tasks)
    assert abs(result.value + 1) < 0.04 < abs(result.unmitigated + 1)


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
@pytest.mark.parametrize("server", ["noisy"], indirect=True)
@pytest.mark.parametrize(("kind", "after"), [("poll", 30), ("submit", 1)])
def test_sigkill_in_mid_run(quafu, connect, server, tmp_path, kind, after):
    journal = tmp_path / "run.jsonl"

    def kill(reply):
        child.kill()
        child.wait()
        return reply

    server.faults[kind].extend([None] * after + [kill])
    child = subprocess.Popen(
        [sys.executable, "-c", SCRIPT, server.url, journal],
        env={**os.environ, "QUAFU_API_KEY": TOKEN},
        stderr=subprocess.PIPE,
        text=True,
    )
    said = child.communicate(timeout=120)[1]
    assert child.returncode == -signal.SIGKILL, said
    planned = int(said.split("needs ")[1].split()[0])

    def resume(**options):
        executor = connect([4, 5], max_tasks=90, **options)
        return run_pzne(CNOTS, executor, Z0, shots=100_000, journal=journal)

    recover = {}
    if kind == "submit" and hasattr(quafu, "User"):
        last = server.tasks[-1]
        with pytest.raises(QuafuError, match=f"{last.name} may or may not"):
            resume()
        recover = {last.name: last.job}
    result = resume(recover=recover)
    assert len(server.tasks) == planned
    assert result.shots == sum(
        sum(task.counts.values()) for task in server.tasks
    )
    assert TOKEN not in journal.read_text() + said

    server.requests.clear()
    assert resume().value == result.value == load_journal(journal).value
    assert all(kind == "describe" for kind, _ in server.requests)


def test_the_example_resumes(quafu, tmp_path):
    done = subprocess.run(
        [sys.executable, EXAMPLES / "quafu_resume.py"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 0, done.stderr
    first, *_, last = done.stdout.splitlines()
    assert first.replace("Interrupted", "Finished") == last != first
