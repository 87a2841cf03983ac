# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Circuits, and simulators that share no code with the package."""

import functools
import subprocess
import sys
import textwrap
from pathlib import Path

import cirq
import numpy as np
import pytest
from mitiq import MeasurementResult, Observable, PauliString

ROOT = Path(__file__).parents[1]
A, B, C, D = cirq.LineQubit.range(4)
Z0 = Observable(PauliString("Z"))

# Table 1 of Jin et al.: rows are qubit 0, columns qubit 1.
TABLE_1 = np.array(
    [
        [0.95, 6.24e-3, 5.87e-3, 3.61e-3],
        [3.22e-3, 1.64e-3, 5.19e-3, 3.80e-4],
        [4.15e-3, 6.89e-3, 4.01e-3, 4.00e-4],
        [7.50e-4, 2.04e-3, 3.47e-3, 2.14e-3],
    ]
)
PAPER_READOUT = [(0.9524, 0.9025), (0.9109, 0.8647)]


def public_data(name):
    folder = ROOT.parent / "shared" / "data" / name
    if not folder.is_dir():
        pytest.skip(f"the public data set {name} is absent")
    return folder


def table_1_channel():
    labels = [a + b for a in "IXYZ" for b in "IXYZ"]
    return cirq.asymmetric_depolarize(
        error_probabilities=dict(zip(labels, TABLE_1.ravel()))
    )


def after_pairs(channel):
    return lambda op: channel.on(*op.qubits) if len(op.qubits) == 2 else []


def depolarizing(probability):
    return after_pairs(cirq.depolarize(probability, 2))


@functools.cache
def _superoperator(gate):
    total = cirq.kraus_to_superoperator(cirq.kraus(gate))
    return total.reshape([2] * 4 * gate.num_qubits())


def density(circuit, noise=None, qubits=None):
    """The state before measurement, simulated in double precision."""
    qubits = qubits or sorted(circuit.all_qubits())
    width = len(qubits)
    rho = cirq.one_hot(
        index=(0,) * 2 * width, shape=(2,) * 2 * width, dtype=complex
    )
    for gate in circuit.all_operations():
        if not cirq.is_measurement(gate):
            for op in cirq.flatten_to_ops(
                [gate, noise(gate) if noise else []]
            ):
                axes = [qubits.index(q) for q in op.qubits]
                axes += [axis + width for axis in axes]
                rho = cirq.targeted_left_multiply(
                    _superoperator(op.gate), rho, axes
                )
    return rho.reshape(2**width, -1)


def purity_of(rho):
    return np.vdot(rho, rho).real


def expectation(rho, observable, qubits):
    return np.trace(rho @ cirq.PauliSum.wrap(observable).matrix(qubits)).real


def ideal(circuit, observable):
    return expectation(
        density(circuit), observable, sorted(circuit.all_qubits())
    )


def matrix_executor(noise=None):
    def execute(circuit) -> np.ndarray:
        return density(circuit, noise)

    return execute


class Sampler:
    """A serial executor that keeps what it was sent."""

    def __init__(self, noise=None, seed=0):
        self.noise, self.rng = noise, np.random.default_rng(seed)
        self.circuits, self.shots = [], []

    def bits(self, circuit, shots):
        self.circuits.append(circuit)
        self.shots.append(shots)
        qubits = sorted(circuit.all_qubits())
        chances = np.diag(density(circuit, self.noise)).real.clip(0)
        outcomes = self.rng.choice(
            len(chances), shots, p=chances / chances.sum()
        )
        (ending,) = filter(cirq.is_measurement, circuit.all_operations())
        shifts = [len(qubits) - 1 - qubits.index(q) for q in ending.qubits]
        return outcomes[:, None] >> np.array(shifts) & 1

    def __call__(self, circuit, shots=400):
        rows, counts = np.unique(
            self.bits(circuit, shots), axis=0, return_counts=True
        )
        return {"".join(map(str, row)): int(n) for row, n in zip(rows, counts)}

    def measurement_result(self, circuit, shots=400) -> MeasurementResult:
        return MeasurementResult(self.bits(circuit, shots).tolist())


# For executors that are deterministic on purpose.
no_shot_noise = pytest.mark.filterwarnings("ignore:Repeated circuits agree")


def expected_counts(circuit, shots=400):
    """The expected counts, so that equal circuits give equal results."""
    edges = np.round(
        np.cumsum(np.diag(density(circuit, depolarizing(0.02))).real) * shots
    )
    width, tally = len(circuit.all_qubits()), np.diff(edges, prepend=0)
    return {f"{i:0{width}b}": int(n) for i, n in enumerate(tally) if n}


def never(circuit, shots=None):
    pytest.fail("a circuit was run")


def cnots(layers, tilt=0.0):
    """The paper's circuit, its control tilted so that ⟨Z₀⟩ = cos(tilt)."""
    return cirq.Circuit(
        cirq.ry(tilt).on(A) if tilt else [], [cirq.CNOT(A, B)] * layers
    )


def entangled():
    """Two qubits with no symmetry, so that any mix-up of them shows."""
    layer = [
        cirq.CNOT(A, B),
        cirq.rx(0.4).on(A),
        cirq.ry(0.3).on(B),
        cirq.CZ(A, B),
    ]
    return cirq.Circuit(cirq.ry(0.7).on(A), cirq.rx(2.4).on(B), layer, layer)


MIXED = (
    0.8 * cirq.Z(A)
    - 0.5 * cirq.X(A) * cirq.Y(B)
    + 0.3 * cirq.Z(B)
    - cirq.X(A)
    + 1.5
)
MIXED_IDEAL = ideal(entangled(), MIXED)
NOISE = depolarizing(0.02)
# Enough shots for a few percent, in few distinct circuits.
QUICK = {"shots": 40_000, "seed": 1, "twirl": False}


def two_qubit_gates(circuit):
    if isinstance(circuit, cirq.AbstractCircuit):
        ops = circuit.all_operations()
        return sum(
            len(op.qubits) == 2 and not cirq.is_measurement(op) for op in ops
        )
    return sum(
        len(i.qubits) == 2 and i.name != "barrier" for i in circuit.data
    )


def assert_covers(result, truth, most):
    """Within the 99% interval, with a standard error below ``most``."""
    assert result.stderr < most
    assert abs(result.value - truth) < 2.58 * result.stderr + 1e-6


def python(code, *arguments):
    """Runs code in a new interpreter."""
    return subprocess.run(
        [sys.executable, "-c", textwrap.dedent(code), *map(str, arguments)],
        cwd=ROOT / "tests",
        capture_output=True,
        text=True,
    )
