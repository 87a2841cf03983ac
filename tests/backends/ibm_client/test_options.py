# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""A journal knows the options of IBM's sampler."""

import json

import pytest

runtime = pytest.importorskip("qiskit_ibm_runtime")

from qiskit import QuantumCircuit, transpile
from qiskit.primitives import StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2

from mitiq_pzne import PZNEWarning, run_pzne
from mitiq_pzne.backends import QiskitExecutor
from mitiq_pzne.circuits.identity import content_digest
from mitiq_pzne.execution.records import decode, encode

BACKEND = GenericBackendV2(2, ["cz", "rx", "rz", "rzz", "sx", "x"], seed=1)
BACKEND.service = object()  # so that tickets are kept
DECOUPLED = {"dynamical_decoupling": {"enable": True}}


class Noiseless(runtime.SamplerV2):
    jobs = 0

    def run(self, pubs, *, shots=None):
        if self.options.twirling.enable_gates:
            return super().run(pubs, shots=shots)
        self.jobs += 1
        return StatevectorSampler().run(pubs, shots=shots)


def jobs_sent(journal, options=None, each=20, **call):
    circuit = QuantumCircuit(2)
    circuit.rzz(0.4, 0, 1)
    circuit = transpile(circuit, BACKEND, optimization_level=0)
    sampler = Noiseless(BACKEND, options)
    executor = QiskitExecutor(sampler, shots=each)
    run_pzne(circuit, executor, "IZ", journal=journal, seed=0, **call)
    return sampler.jobs


def test_options_that_change_the_results_make_another_experiment(tmp_path):
    assert jobs_sent(tmp_path)
    (path,) = tmp_path.iterdir()
    labels = {"environment": {"job_tags": ["a"]}, "max_execution_time": 9}
    assert not jobs_sent(tmp_path, labels)
    with pytest.raises(ValueError, match=r"dynamical_decoupling\.enable"):
        jobs_sent(path, DECOUPLED)
    with pytest.raises(ValueError, match="option shots"):
        jobs_sent(path, each=30)
    assert jobs_sent(tmp_path, DECOUPLED)


def test_a_folder_of_version_2_is_not_run_again(tmp_path):
    jobs_sent(tmp_path, DECOUPLED)
    (path,) = tmp_path.iterdir()
    contents, _ = decode(path.read_bytes(), "")
    del contents.header.identity["options"]
    contents.header = contents.header._replace(version=2)
    path.unlink()
    path = tmp_path / f"{content_digest(contents.header.identity)}.jsonl"
    path.write_bytes(b"".join(map(encode, contents.records())))
    with pytest.warns(PZNEWarning, match="did not record.*decoupling"):
        assert not jobs_sent(tmp_path, DECOUPLED)


def test_an_error_inside_the_client_leaves_no_job_in_doubt(tmp_path):
    path = tmp_path / "run.jsonl"
    # The client cannot twirl a fractional gate.
    with pytest.raises(Exception, match="fractional"):
        jobs_sent(path, {"twirling": {"enable_gates": True}}, shots=10_000)
    last = json.loads(path.read_text().splitlines()[-1])
    assert last["ticket"] == {"state": "void"}
    assert jobs_sent(path, shots=10_000)
    # The executor's shots do not count where the call names a total.
    assert not jobs_sent(path, each=30, shots=10_000)
