# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Each error's advice is followed, and must lead to the right result."""

import re
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import cirq
import pytest
from support import (
    MIXED,
    ROOT,
    entangled,
    expected_counts,
    no_shot_noise,
)

from mitiq_pzne import (
    Plan,
    PurityExpFactory,
    PZNEWarning,
    combine_results,
    construct_circuits,
    load_journal,
    run_pzne,
)
from mitiq_pzne.execution import journal, runner

pytestmark = no_shot_noise


class Paid:
    """Counts the circuits that it runs."""

    def __init__(self):
        self.calls = 0

    def __call__(self, circuit, shots=400):
        result = expected_counts(circuit, shots)
        self.calls += 1
        return result

    def batched(self, circuits, shots):
        return [self(circuit, shots) for circuit in circuits]


def run(executor, path=None, **options):
    options = {"shots": 3000, "seed": 0} | options
    return run_pzne(entangled(), executor, MIXED, journal=path, **options)


def advised_journal(caught):
    return re.search("journal='(.*)'", caught.value.__notes__[-1])[1]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


@pytest.fixture(scope="module")
def expected():
    return run(expected_counts)


@pytest.mark.parametrize(
    "kind, start, which, calls",
    [
        ("counts", '{"design"', 0, 1),  # One call shows the kind of result.
        ("counts", '{"task"', 5, 1),
        ("float", '{"design"', 0, 0),  # A float has two rounds.
        ("float", '{"design"', 1, 0),
    ],
)
def test_deleting_a_damaged_line_loses_no_other(
    kind, start, which, calls, path
):
    paid = Paid()

    def call():
        if kind == "counts":
            return run(paid, path, seed=None)
        return run_pzne(
            entangled(), lambda c: paid(c, 10**6).get("00", 0), journal=path
        )

    whole, before = call(), paid.calls
    lines = path.read_text().splitlines(keepends=True)
    at = [i for i, line in enumerate(lines) if line.startswith(start)][which]
    lines[at] = lines[at][:20] + "\n"
    path.write_text("".join(lines))
    with pytest.raises(ValueError, match=f"Line {at + 1} .*Delete that line"):
        call()
    path.write_text("".join(lines[:at] + lines[at + 1 :]))
    assert call() == whole == load_journal(path)
    assert paid.calls == before + calls


@pytest.mark.parametrize(
    "pattern, change",
    [
        (r'"task":(\d+)', r'"task":\1.0'),
        (r'"blocks":\[\[\[0,1\]', '"blocks":[[[0,1,2]'),
    ],
)
def test_a_fault_that_all_lines_share_deletes_none(pattern, change, path):
    run(expected_counts, path)
    path.write_text(re.sub(pattern, change, path.read_text()))
    with pytest.raises(ValueError, match="Delete nothing"):
        load_journal(path)


def test_results_never_join_a_design_that_may_not_be_theirs(path):
    lines = (ROOT / "tests/fixtures/v1-counts.jsonl").read_text().splitlines()
    path.write_text("\n".join([lines[0], lines[1][:50], *lines[2:]]))
    with pytest.raises(ValueError, match=r"Line 2.*delete nothing"):
        load_journal(path)
    path.write_text(text := "\n".join([lines[0], *lines[2:]]))
    with pytest.raises(ValueError, match="Restore the file"):
        run(expected_counts, path, seed=None)
    assert path.read_text() == text


@pytest.mark.parametrize("named", [True, False])
def test_bad_results_are_kept_but_not_resumed(named, path, expected):
    with pytest.raises(ValueError, match="no better than chance") as caught:
        run(lambda circuit, shots: {"00": shots}, path if named else None)
    assert run(expected_counts, advised_journal(caught)) == expected
    kept = re.search(r"saved in (\S+)\. ", caught.value.__notes__[-1])[1]
    assert len(journal.read_journal(kept)[2].results) > 50


def test_a_failed_fit_is_repeated_with_another_factory(expected):
    class Failing(PurityExpFactory):
        def remember(self, summary):
            raise ValueError("no fit")

    with pytest.raises(ValueError, match="no fit") as caught:
        run(expected_counts, factory=Failing())
    kept = re.search(r"saved in (\S+)\. ", caught.value.__notes__[-1])[1]
    fitted = load_journal(kept, factory=PurityExpFactory())
    assert fitted.expectation_values == pytest.approx(
        expected.expectation_values, abs=0.03
    )


def test_an_unreadable_result_is_kept_and_run_again(path, expected):
    paid = Paid()

    def execute(circuit, shots):
        return {"01": 0.25} if paid.calls == 5 else paid(circuit, shots)

    with pytest.raises(ValueError, match="cannot be used") as caught:
        run(execute, path)
    assert "{'01': 0.25}" in path.read_text()
    assert run(paid, advised_journal(caught)) == expected
    assert paid.calls == expected.diagnostics.circuits


@contextmanager
def files_limited_to(size):
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        signal.signal(signal.SIGXFSZ, handler)


@pytest.mark.parametrize(
    "size, where", [(0, "memory"), (900, "memory"), (5000, "pzne-overflow")]
)
def test_a_full_disk_loses_no_result(size, where, path, expected):
    paid = Paid()
    full = files_limited_to(size)
    with pytest.raises(OSError, match=r"run\.jsonl") as caught, full:
        run(paid.batched, path)
    note = caught.value.__notes__[-1]
    assert f"The {paid.calls} results" in note and where in note
    assert run(paid.batched, advised_journal(caught)) == expected
    assert paid.calls == expected.diagnostics.circuits
    assert load_journal(advised_journal(caught)) == expected
    assert not list(path.parent.glob("*overflow*"))


def test_ctrl_c_on_a_pool_keeps_the_calls_that_had_begun(
    monkeypatch, expected
):
    finished, interrupted = [], threading.Event()

    def execute(circuit, shots):
        if threading.current_thread() is not threading.main_thread():
            interrupted.wait(60)
        finished.append(circuit)
        return expected_counts(circuit, shots)

    def interrupt(*arguments, **options):
        time.sleep(0.05)
        threading.Timer(0.05, interrupted.set).start()
        raise KeyboardInterrupt

    monkeypatch.setattr(runner, "wait", interrupt)
    with (
        ThreadPoolExecutor(3) as pool,
        pytest.raises(KeyboardInterrupt) as caught,
    ):
        run(execute, pool=pool)
    assert run(execute, advised_journal(caught)) == expected
    assert len(finished) == expected.diagnostics.circuits


def test_ctrl_c_while_a_batch_is_saved_keeps_all_of_it(monkeypatch, expected):
    paid, read = Paid(), runner.read_result

    def interrupt_once(raw, experiment, index):
        if paid.calls > 3:
            monkeypatch.setattr(runner, "read_result", read)
            raise KeyboardInterrupt
        return read(raw, experiment, index)

    monkeypatch.setattr(runner, "read_result", interrupt_once)
    with pytest.raises(KeyboardInterrupt) as caught:
        run(paid.batched)
    assert run(paid.batched, advised_journal(caught)) == expected
    assert paid.calls == expected.diagnostics.circuits


def test_shots_that_are_rounded_up_are_used():
    spent = []

    def execute(circuit, shots):
        spent.append(64 * -(-shots // 64))
        return expected_counts(circuit, spent[-1])

    with pytest.warns(PZNEWarning, match="times the shots asked for"):
        assert run(execute).shots == sum(spent) > 3000


def test_an_executor_that_ignores_shots_is_stopped_and_resumed(expected):
    paid = Paid()
    with pytest.raises(ValueError, match="honour its `shots`") as caught:
        run(lambda circuit, shots: paid(circuit, 500))
    assert paid.calls == 1
    assert run(paid, advised_journal(caught)).shots > 3400
    assert paid.calls == expected.diagnostics.circuits


def test_a_replaced_plan_is_kept_and_its_results_are_noticed(path):
    def plan():
        options = {"readout": None, "purity": "tomography"}
        return construct_circuits(entangled(), cirq.Z(qubit), **options)

    qubit = min(entangled().all_qubits())
    (first := plan()).save(path)
    first.save(path)
    results = list(map(expected_counts, first))
    with pytest.warns(PZNEWarning, match="held a different plan") as caught:
        plan().save(path)
    kept = re.search(r"Plan.load\('(.*)'\)", str(caught[0].message))[1]
    assert combine_results(Plan.load(kept), results) == combine_results(
        first, results
    )
    with pytest.warns(PZNEWarning) as caught:
        combine_results(Plan.load(path), results)
    assert "belong to other circuits" in str(caught[0].message)


def test_a_loaded_plan_says_how_to_get_its_circuits(path):
    (plan := construct_circuits(entangled(), MIXED, shots=3000)).save(path)
    with pytest.raises(ValueError, match=r"saved plan.*combine_results"):
        load_journal(path)
    with pytest.raises(ValueError, match="holds no circuits") as caught:
        Plan.load(path)[0]
    seed = int(re.search(r"seed=(\d+)", str(caught.value))[1])
    again = construct_circuits(entangled(), MIXED, shots=3000, seed=seed)
    assert list(again) == list(plan)
