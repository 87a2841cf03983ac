# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Qiskit's ``EstimatorV2`` as the executor."""

import shutil

import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import EstimatorV2
from support import ROOT, Z0, cnots

from mitiq_pzne import PZNEWarning, estimate_purity, load_journal, run_pzne
from mitiq_pzne.backends import QiskitExecutor

OBSERVABLE = SparsePauliOp(["IZ", "ZI", "II"], [1, -0.5, 2])


class Noisy(EstimatorV2):
    """Aer's, which also keeps the size and the precision of each job."""

    def __init__(self):
        noise = NoiseModel()
        noise.add_all_qubit_quantum_error(depolarizing_error(0.03, 2), "cx")
        aer = {"noise_model": noise, "method": "density_matrix"}
        super().__init__(options={"backend_options": aer})
        self.jobs = []

    def run(self, pubs, *, precision=None):
        self.jobs.append((len(pubs), precision))
        return super().run(pubs, precision=precision)


def ansatz():
    circuit = QuantumCircuit(2)
    circuit.ry(0.5, 0)
    circuit.ry(2.6, 1)
    for _ in range(4):
        circuit.cx(0, 1)
        circuit.rz(0.2, 1)
    return circuit


TRUTH = Statevector(ansatz()).expectation_value(OBSERVABLE).real


def test_an_estimator_mitigates_in_few_jobs_and_resumes(tmp_path):
    estimator, circuit = Noisy(), ansatz()
    circuit.measure_all()
    options = {"seed": 1, "journal": tmp_path / "run.jsonl"}
    result = run_pzne(circuit, estimator, OBSERVABLE, **options)
    assert result.unmitigated == pytest.approx(2 + (TRUTH - 2) * 0.97**4)
    assert result.value == pytest.approx(TRUTH, abs=0.01)
    assert len(estimator.jobs) == 2
    estimator = Noisy()  # Its noise model has other ids.
    assert run_pzne(circuit, estimator, OBSERVABLE, **options) == result
    assert not estimator.jobs
    with pytest.raises(ValueError, match="observable"):
        run_pzne(circuit, estimator, SparsePauliOp("XX"), **options)
    noise = estimator.options.backend_options["noise_model"]
    noise.add_all_qubit_quantum_error(depolarizing_error(0.01, 1), "ry")
    with pytest.raises(ValueError, match=r"option .*noise_model"):
        run_pzne(circuit, estimator, OBSERVABLE, **options)


@pytest.mark.parametrize("is_laid_out", [False, True])
def test_the_observable_follows_the_layout(is_laid_out):
    line = [[0, 1], [1, 2], [2, 1], [3, 2]]
    circuit = transpile(
        ansatz(),
        coupling_map=line,
        basis_gates=["cx", "rz", "sx", "x"],
        initial_layout=[3, 2],
        optimization_level=0,
    )
    observable = OBSERVABLE
    if is_laid_out:
        observable = observable.apply_layout(circuit.layout)
    result = run_pzne(circuit, Noisy(), observable, twirl=False, seed=1)
    assert result.value == pytest.approx(TRUTH, abs=0.01)


@pytest.mark.filterwarnings("ignore::mitiq_pzne.PZNEWarning")
def test_a_seed_that_repeats_one_error_is_pointed_out(tmp_path):
    estimator = StatevectorEstimator(default_precision=0.01, seed=3)
    options = {"twirl": False, "seed": 1, "journal": tmp_path / "run.jsonl"}
    for _ in ("run", "resumed"):
        with pytest.warns(PZNEWarning, match="fixed seed") as caught:
            result = run_pzne(ansatz(), estimator, OBSERVABLE, **options)
        raised = [str(warning.message) for warning in caught]
        assert raised == list(result.diagnostics.warnings)
    assert load_journal(options["journal"]) == result


def test_a_folder_of_version_2_is_not_run_again(tmp_path):
    """The fixture was written by release ce0c233, and has its file name."""
    shutil.copytree(ROOT / "tests/fixtures/v2-estimator", tmp_path / "runs")
    estimator, (path,) = Noisy(), (tmp_path / "runs").iterdir()
    path.write_text("".join(path.read_text().splitlines(True)[:-2]))
    for journal in (path.parent, path):
        with pytest.warns(PZNEWarning, match="device or options") as caught:
            result = run_pzne(
                ansatz(), estimator, OBSERVABLE, seed=1, journal=journal
            )
        assert result.diagnostics.warnings == (str(caught[0].message),)
        assert result.value == pytest.approx(TRUTH, abs=0.01)
    assert estimator.jobs == [(2, None)]
    assert list(path.parent.iterdir()) == [path]


def test_what_an_estimator_cannot_do_is_refused_before_any_job():
    estimator = Noisy()
    with pytest.raises(TypeError, match="runs Qiskit circuits"):
        run_pzne(cnots(2), estimator, Z0)
    with pytest.raises(ValueError, match="needs an `observable`"):
        estimate_purity(ansatz(), estimator)
    with pytest.raises(ValueError, match="apply to bitstrings"):
        run_pzne(ansatz(), estimator, OBSERVABLE, purity="shadow")
    with pytest.raises(TypeError, match="as the executor"):
        QiskitExecutor(estimator)
    assert not estimator.jobs
