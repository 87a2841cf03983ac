# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Pools, batches and the progress bar."""

import itertools
import multiprocessing
import sys
import threading
import time
import warnings
import weakref
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from mitiq import Executor, MeasurementResult
from support import (
    MIXED,
    assert_covers,
    entangled,
    expected_counts,
    ideal,
    never,
    no_shot_noise,
)

from mitiq_pzne import load_journal, run_pzne
from mitiq_pzne.backends import CirqExecutor
from mitiq_pzne.execution import pace

pytestmark = no_shot_noise


def run(executor=expected_counts, **options):
    return run_pzne(
        entangled(), executor, MIXED, shots=5000, seed=0, **options
    )


def check_pool(pool, path):
    assert run(pool=pool, journal=path) == run() == load_journal(path)
    # Each copy of a seeded simulator must draw its own shots.
    simulated = run(CirqExecutor(0.01, seed=0), pool=pool)
    assert_covers(simulated, ideal(entangled(), MIXED), 0.07)


def test_a_process_pool(tmp_path):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        check_pool(pool, tmp_path / "run.jsonl")


def test_a_dask_cluster(tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "processes": False,
    }
    with (
        distributed.LocalCluster(
            n_workers=2, protocol="tcp", **options
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        check_pool(client.get_executor(), tmp_path / "run.jsonl")


def test_threads_run_side_by_side_and_keep_a_mitiq_executors_results_apart():
    together, met, caller = (
        threading.Barrier(2),
        [],
        threading.current_thread(),
    )
    calls = itertools.count()  # atomic, so that exactly two calls wait

    def execute(circuit, shots) -> MeasurementResult:
        if threading.current_thread() is not caller and next(calls) < 2:
            met.append(together.wait(timeout=60))
        return MeasurementResult.from_counts(expected_counts(circuit, shots))

    with ThreadPoolExecutor(2) as pool:
        assert run(Executor(execute), pool=pool) == run() and len(met) == 2


def test_a_failure_on_a_pool_keeps_every_finished_call(tmp_path):
    path, started, finished, lock = (
        tmp_path / "run.jsonl",
        [],
        [],
        threading.Lock(),
    )

    def execute(circuit, shots):
        with lock:
            started.append(circuit)
            fails = len(started) == 10
        if fails:
            raise OSError("offline")
        time.sleep(0.005)
        finished.append(circuit)
        return expected_counts(circuit, shots)

    with ThreadPoolExecutor(4) as pool:
        with pytest.raises(OSError, match="offline"):
            run(execute, pool=pool, journal=path)
        result = run(execute, pool=pool, journal=path)
    assert result == run() and len(finished) == result.diagnostics.circuits


def test_something_that_is_no_pool():
    with pytest.raises(TypeError, match="ProcessPoolExecutor"):
        run(never, pool=4)


def test_a_long_plan_is_never_held_whole():
    alive, most = [], 0

    def execute(circuits, shots) -> list[dict]:
        nonlocal most
        alive.extend(map(weakref.ref, circuits))
        most = max(most, sum(ref() is not None for ref in alive))
        return [{"00": shots}] * len(circuits)

    with warnings.catch_warnings(action="ignore"):  # the counts are made up
        run_pzne(
            entangled(),
            execute,
            MIXED,
            shots=49_000,
            readout=None,
            num_to_average=8,
        )
    assert len(alive) > 1000 and most <= 150


@pytest.mark.parametrize(
    "where, progress, shown",
    [
        ("pipe", "auto", False),
        ("pipe", True, True),
        ("terminal", "auto", True),
        ("terminal", False, False),
        ("notebook", "auto", True),
    ],
)
def test_progress(where, progress, shown, capsys, monkeypatch):
    monkeypatch.setattr(pace, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: where == "terminal")
    if where == "notebook":
        monkeypatch.setitem(sys.modules, "ipykernel", sys)
    run(progress=progress)
    out, err = capsys.readouterr()
    assert (out, "circuits" in err, bool(err)) == ("", shown, shown)
