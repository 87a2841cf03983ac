# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""A device keeps its batching, limits and tickets inside a wrapper."""

import mitiq
import numpy as np
import pytest
from mitiq import rem
from support import Z0, cnots

from mitiq_pzne import PurityExecutor, run_pzne
from mitiq_pzne.backends import CirqExecutor
from mitiq_pzne.data.limits import Limits


class Queue(CirqExecutor):
    """Keeps each batch's shots, and the tickets that it found."""

    batch_size = 1000

    def __init__(self, fails=False):
        super().__init__(0.02, seed=1)
        self.batches, self.found, self.fails = [], [], fails

    def limits(self):
        return Limits(min_shots=64, shot_step=64, queued=True)

    def stream(self, circuits, shots, job_records):
        self.batches.append(list(shots))
        self.found.append(job_records.get(0))
        job_records.put_all({0: {"job": "first"}})
        if self.fails:
            raise ConnectionError
        return super().stream(circuits, shots, job_records)


def run(executor, **options):
    return run_pzne(cnots(2), executor, Z0, shots=20_000, seed=1, **options)


@pytest.mark.parametrize(
    "wrap",
    [
        mitiq.Executor,
        PurityExecutor,
        lambda device: PurityExecutor(mitiq.Executor(device)),
    ],
)
def test_a_wrapped_device_runs_and_resumes_as_the_bare_one(wrap, tmp_path):
    bare, device, path = Queue(), Queue(), tmp_path / "run.jsonl"
    with pytest.raises(ConnectionError):
        run(wrap(Queue(fails=True)), journal=path)
    assert run(wrap(device), journal=path).value == run(bare).value
    assert device.batches == bare.batches and len(bare.batches) == 1
    assert device.found == [{"job": "first"}]


def test_mitiqs_executor_keeps_its_history_and_its_batch_size():
    device = Queue()
    wrapper = mitiq.Executor(device, max_batch_size=40)
    result = run(wrapper)
    assert max(map(len, device.batches)) == 40
    assert wrapper.calls_to_executor == len(device.batches)
    assert len(wrapper.executed_circuits) == sum(map(len, device.batches))
    assert sum(r.shots for r in wrapper.quantum_results) == result.shots


@pytest.mark.filterwarnings("ignore::mitiq_pzne.PZNEWarning")
def test_a_wrapper_that_changes_the_results_is_not_gone_around():
    flips_both = np.eye(4)[::-1]
    wrapper = rem.mitigate_executor(
        mitiq.Executor(CirqExecutor(0)), inverse_confusion_matrix=flips_both
    )
    options = {"readout": None, "twirl": False, "purity": "tomography"}
    assert run(wrapper, **options).unmitigated == -1
