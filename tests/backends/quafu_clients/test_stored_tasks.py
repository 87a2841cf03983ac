# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Tasks that release ce0c233 left in Quafu's queue are collected."""

import json
import lzma

import pytest
from quafu_stand_in import Accepted
from support import ROOT, Z0, cnots

from mitiq_pzne import run_pzne

from .runs import sent


def stored(name):
    return lzma.decompress((ROOT / "tests" / "fixtures" / name).read_bytes())


def run(connect, path):
    executor = connect([4, 5], max_tasks=40)
    return run_pzne(cnots(3), executor, Z0, shots=40_000, journal=path)


def test_stored_tasks_are_collected(sdk, connect, server, tmp_path):
    tasks = json.loads(stored("v2-quafu-tasks.json.xz"))
    server.tasks += [Accepted(executed=t["qasm"], **t) for t in tasks]
    path = tmp_path / "run.jsonl"
    path.write_bytes(stored("v2-quafu-queued.jsonl.xz"))
    result = run(connect, path)
    assert sent(server) == 0
    assert result.shots == sum(task["shots"] for task in tasks)
    assert result.expectation_values == pytest.approx([1, 1, 1])
