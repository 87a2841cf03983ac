# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The executor with a real client, against a stand-in that behaves."""

import copy
import json
import pickle
import re

import cirq
import pytest
from mitiq import Observable, PauliString, zne
from quafu_stand_in import BACKEND, TOKEN

from mitiq_pzne.backends.quafu import QuafuError
from mitiq_pzne.data.limits import Limits
from mitiq_pzne.execution.device import JobRecords

from .runs import LINE, Run, basis_state, sent

a, b, c = LINE


@pytest.mark.parametrize("qubits", [(4, 5, 6), (6, 5, 4), (9, 2, 5)])
def test_bit_order_of_an_asymmetric_state(connect, server, qubits):
    circuit = cirq.Circuit(cirq.X(a), cirq.measure(c), cirq.measure(b, a))
    assert connect(qubits)(circuit).get_counts() == {"100": 1024}
    assert re.findall(r"rx\S* q\[(\d+)", server.tasks[0].qasm) == [
        str(qubits[0])
    ]


def test_qiskit_columns_follow_the_classical_bits(connect):
    circuit = pytest.importorskip("qiskit").QuantumCircuit(4, 5)
    circuit.x(0)
    circuit.barrier()
    circuit.measure([0, 1, 2], [4, 0, 2])
    result = connect()(circuit, shots=2048)
    assert (result.get_counts(), result.qubit_indices) == (
        {"001": 2048},
        (1, 2, 0),
    )


@pytest.mark.parametrize("server", ["noisy"], indirect=True)
@pytest.mark.parametrize("framework", ["cirq", "qiskit"])
def test_plain_mitiq_zne(connect, server, framework):
    circuit = cirq.Circuit(cirq.X(a), [cirq.CNOT(a, b)] * 5)
    if framework == "qiskit":
        pytest.importorskip("qiskit")
        from mitiq.interface import convert_from_mitiq

        circuit = convert_from_mitiq(circuit, "qiskit")
    factory = zne.RichardsonFactory([1, 3, 5])
    value = zne.execute_with_zne(
        circuit,
        connect([4, 5], shots=8192),
        Observable(PauliString("ZI")),
        factory=factory,
        scale_noise=zne.scaling.fold_global,
    )
    assert [task.executed.count("cz ") for task in server.tasks] == [5, 15, 25]
    # Plain ZNE removes the gates' error and leaves that of the readout.
    assert value.real == pytest.approx(1 - 2 * 0.9025, abs=0.06)
    assert factory.get_expectation_values()[0].real > -0.7


def test_a_batch_is_sent_in_order_before_any_poll(connect, server):
    Run(23).finishes(connect(), server)
    kinds = [kind for kind, _ in server.requests]
    assert "submit" not in kinds[kinds.index("poll") :]
    flips = [task.qasm.count("rx") for task in server.tasks]
    assert flips == [(i % 8).bit_count() for i in range(23)]


@pytest.mark.parametrize(
    ("qubits", "gate", "cause"),
    [
        ((4, 5, 7), cirq.CZ(b, c), r"5 and 7 .* not coupled.*\[4, 6\]"),
        ((4, 5, 6), cirq.CZ(a, cirq.LineQubit(3)), "No physical qubit"),
    ],
)
def test_one_bad_circuit_stops_the_batch_unsent(
    connect, server, qubits, gate, cause
):
    bad = cirq.Circuit(gate, cirq.measure(a))
    with pytest.raises(ValueError, match=cause):
        connect(qubits).check(bad)
    with pytest.raises(ValueError, match=cause):
        connect(qubits)([basis_state(1), bad])
    assert sent(server) == 0


def test_unknown_qubits_backends_and_shots_are_refused(connect, server):
    with pytest.raises(ValueError, match="no qubit 18"):
        connect((16, 17, 18))(basis_state(0))
    with pytest.raises(QuafuError, match=r"no (such )?backend"):
        connect(backend="ScQ/../P1").limits()
    with pytest.raises(ValueError, match="to 2048 shots"):
        connect(max_shots=2048)(basis_state(0), shots=3072)
    assert sent(server) == 0


def test_published_limits(sdk, connect, server):
    server.limits["max_depth"] = 2
    executor = connect(max_tasks=7, max_shots=5000)
    assert executor.limits() == Limits(
        1024, 4096, 1024, 7, 3, queued=True, preferred_circuits=60
    )
    with pytest.raises(ValueError, match="steps of 1024; got 1500"):
        executor(basis_state(0), shots=1500)
    with pytest.raises(ValueError, match="at most 2 layers"):
        executor(cirq.Circuit(cirq.CNOT(a, b), cirq.measure(a)))


def test_max_tasks_counts_only_new_tasks(connect, server, caplog):
    executor = connect(max_tasks=4)
    executor([basis_state(i) for i in range(3)])
    assert f"needs 3 tasks on {BACKEND}" in caplog.text
    assert executor.limits().max_circuits == 1
    with pytest.raises(QuafuError, match=r"needs 2 tasks .* leaves 1"):
        executor.announce(2)
    Run(2).fails(executor, "leaves 1")
    assert len(server.tasks) == 3

    job_records, batch = JobRecords(), ([basis_state(5)], [None])
    list(executor.stream(*batch, job_records))
    assert dict(executor.stream(*batch, job_records))[0].to_counts() == {
        "101": 1024
    }
    assert (len(server.tasks), executor.limits().max_circuits) == (4, 0)


@pytest.mark.parametrize("server", ["noisy"], indirect=True)
def test_delays_are_run_or_left_out_with_a_warning(quafu, connect):
    wait = cirq.wait(a, nanos=2470)
    circuit = cirq.Circuit(cirq.H(a), wait, cirq.H(a), cirq.measure(a))
    if hasattr(quafu, "Client"):
        with pytest.warns(UserWarning, match="no delays"):
            assert connect()(circuit).get_counts()["1"] < 100
    else:
        assert 280 < connect()(circuit).get_counts()["1"] < 380


def test_tiny_angles_and_odd_names_survive(connect, server):
    name = "a&compile=1 '纯度\"\n"
    connect(name=name)(
        cirq.Circuit(cirq.rx(1e-7)(a), cirq.measure(a, key="x;\ny"))
    )
    assert "rx(0.000000100000) q[4]" in server.tasks[0].qasm
    assert server.tasks[0].name.startswith(name)


def test_the_token_is_not_shown_or_saved(connect):
    executor = connect()
    assert TOKEN[:8] not in repr(executor) + repr(vars(executor))
    for duplicate in (pickle.dumps, copy.deepcopy):
        with pytest.raises(TypeError, match="holds a token"):
            duplicate(executor)
    with pytest.raises(QuafuError, match="token") as caught:
        connect(token=TOKEN + "\nx")
    assert (
        TOKEN[:8] not in str(caught.value) and caught.value.__context__ is None
    )


def test_the_token_can_come_from_the_environment(connect, server, monkeypatch):
    with pytest.raises(QuafuError, match="No Quafu token"):
        connect(token=None)
    monkeypatch.setenv("QUAFU_API_KEY", TOKEN)
    Run(1).finishes(connect(token=None), server)


def test_a_saved_pyquafu_account_is_used_and_not_leaked_to_the_class(
    pyquafu, connect, server, tmp_path
):
    (tmp_path / ".quafu").mkdir()
    account = json.dumps({"token": TOKEN, "url": server.url})
    (tmp_path / ".quafu" / "api").write_text(account)
    executor = connect(token=None, url=None)
    assert executor._service._url == server.url + "/" != pyquafu.User.url + "/"
    Run(1).finishes(executor, server)


@pytest.mark.parametrize(
    "option",
    [
        {"qubits": [4, 4]},
        {"qubits": [-1]},
        {"qubits": 2},
        {"shots": 0.5},
        {"max_tasks": -1},
        {"timeout": None},
        {"max_wait": float("inf")},
        {"token": ""},
        {"url": "ftp://127.0.0.1"},
        {"recover": {"job": ""}},
    ],
)
def test_bad_options_are_named(connect, option):
    with pytest.raises(ValueError, match=next(iter(option))):
        connect(**option)


def test_the_form_is_the_one_pyquafu_posts(
    pyquafu, connect, server, monkeypatch
):
    connect()(cirq.Circuit(cirq.CNOT(a, b), cirq.measure(a, b)))
    ours = next(body for kind, body in server.requests if kind == "submit")
    monkeypatch.setattr(pyquafu.User, "url", server.url + "/")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    task = pyquafu.Task(pyquafu.User(TOKEN))
    task.config(BACKEND, shots=1024, compile=False)
    circuit = pyquafu.QuantumCircuit(6, 2)
    circuit.h(5).cz(4, 5).h(5).barrier([4, 5]).measure([4, 5])
    task.send(circuit, name=ours["task_name"])
    assert server.requests[-1] == ("submit", ours)


def test_the_job_is_the_one_the_sdk_posts(sdk, connect, server):
    connect()([basis_state(1)])
    ours = next(body for kind, body in server.requests if kind == "submit")
    client = sdk.Client(api_key=TOKEN, base_url=server.url)
    client.submit(ours["circuits"], BACKEND, 1024, "none", ours["name"])
    theirs = server.requests[-1][1]
    assert {**theirs, "client_ref": ours["client_ref"]} == ours
