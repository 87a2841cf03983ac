# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""That each rival is exact where its theory is, and gets equal shots."""

import cirq
import numpy as np
import pytest
from support import A, B

from mitiq_pzne.backends import CirqExecutor
from mitiq_pzne.benchmarks.__main__ import main
from mitiq_pzne.benchmarks.baselines import (
    inverted,
    regression,
    runtime,
    sweep,
)
from mitiq_pzne.benchmarks.baselines.bench import Bench
from mitiq_pzne.benchmarks.suites import Setting

SHOTS = 3 * 10**6
CIRCUIT = cirq.Circuit(
    cirq.ry(1.1).on(A),
    [cirq.CNOT(A, B), cirq.rz(0.1).on(B), cirq.rx(0.2).on(A)] * 3,
)
TERM = cirq.X(A) * cirq.X(B)
IDEAL = TERM.expectation_from_state_vector(
    cirq.final_state_vector(CIRCUIT), {A: 0, B: 1}
).real


class Depolarizing(CirqExecutor):
    """On two qubits its noise is global, as every rival would like."""

    def __init__(self):
        def noise(op):
            return cirq.depolarize(0.03, 2)(A, B) if op.qubits[1:] else []

        super().__init__(noise, readout=(0.97, 0.94), seed=0)
        self.totals = []

    def stream(self, circuits, shots, job_records):
        self.totals.append(sum(shots))
        return super().stream(circuits, shots, job_records)


def bench_on(device, circuit=CIRCUIT):
    setting = Setting(circuit, device, cirq.PauliSum.wrap(TERM))
    return Bench(setting, SHOTS, 2, 96, np.random.default_rng(0))


@pytest.mark.parametrize("baseline", sweep.BASELINES)
def test_a_baseline_undoes_global_noise_within_its_shots(baseline):
    if baseline == "Runtime":
        pytest.importorskip("qiskit_mitigation")
    device = Depolarizing()
    found = {
        name: values
        for estimates in sweep.BASELINES[baseline](bench_on(device))
        for name, values in estimates.values.items()
        if np.isfinite(values).all()
    }
    assert len(found) >= 2
    for name, (first, second) in found.items():
        assert first != second, name
        assert [first, second] == pytest.approx([IDEAL] * 2, abs=8e-3), name
    assert device.totals == pytest.approx(
        [2 * SHOTS] * len(device.totals), 1e-4
    )


def test_the_error_strength_is_the_infidelity_of_a_depolarized_state():
    state = 0.7 * np.diag([1.0, 0, 0, 0, 0, 0, 0, 0]) + 0.3 * np.eye(8) / 8
    strength = inverted.error_strength(np.trace(state @ state), 3)
    assert strength == pytest.approx(1 - state[0, 0])


def test_runtime_fits_an_exponential():
    pytest.importorskip("qiskit_mitigation")
    values = -0.8 * np.exp(-0.2 * np.array([1, 3, 5]))
    assert runtime.extrapolated(values) == pytest.approx(-0.8, abs=1e-4)


def test_training_circuits_keep_the_gates_and_round_the_angles():
    def circuit(off):
        turn = cirq.PhasedXZGate(
            x_exponent=0.5 + off, z_exponent=1 - off, axis_phase_exponent=0.5
        )
        return cirq.Circuit(
            cirq.ry(np.pi / 2 + off).on(A),
            cirq.rx(off - np.pi / 2).on(B),
            cirq.CNOT(A, B),
            turn(B),
            cirq.rz(off).on(A),
        )

    bench = bench_on(Depolarizing(), circuit(0.1))
    layers = next(regression.training_circuits(bench, 0))
    ops = [op.native for layer in layers for op in layer]
    assert len(ops) == 5
    assert cirq.allclose_up_to_global_phase(
        cirq.Circuit(ops).unitary(), circuit(0).unitary(), atol=1e-4
    )


def test_regression_refuses_a_training_set_that_says_nothing():
    noisy = np.array([[0.4], [0.8], [0.81]])
    assert np.isnan(regression.regressed(noisy, np.ones(2), intercept=True))
    assert np.isnan(regression.regressed(noisy, np.zeros(2), intercept=False))


def test_the_command(tmp_path):
    pytest.importorskip("qiskit_mitigation")
    main(["rivals", "--quick", "--workers", "1", "--output", str(tmp_path)])
    text = (tmp_path / "rivals.md").read_text("utf-8")
    assert all(baseline in text for baseline in sweep.BASELINES)
