# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Jobs that release ce0c233 left in IBM's queue are collected, not resent."""

import pytest

runtime = pytest.importorskip("qiskit_ibm_runtime")

from qiskit.quantum_info import SparsePauliOp
from support import ROOT

from mitiq_pzne import run_pzne
from mitiq_pzne.backends import QiskitExecutor

from .test_paid_jobs import backend, on_pair, server  # noqa: F401

FIXTURE = ROOT / "tests" / "fixtures" / "v2-ibm-queued.jsonl"


def run(device, path):
    return run_pzne(
        on_pair(device, [0, 1]),
        QiskitExecutor(runtime.SamplerV2(device)),
        SparsePauliOp("IIIZI"),
        shots=2000,
        journal=path,
    )


def test_stored_job_ids_are_collected(backend, server, tmp_path):  # noqa: F811
    # The same design with no tickets puts those jobs in the stand-in's queue.
    unsent, queued = tmp_path / "unsent.jsonl", tmp_path / "queued.jsonl"
    unsent.write_text("".join(FIXTURE.read_text().splitlines(True)[:2]))
    expected, jobs = run(backend, unsent), len(server.jobs)

    queued.write_bytes(FIXTURE.read_bytes())
    result = run(backend, queued)
    assert len(server.jobs) == jobs
    assert result.expectation_values == expected.expectation_values
    assert result.unmitigated == pytest.approx(-1)
    assert result.shots == expected.shots <= 2000
