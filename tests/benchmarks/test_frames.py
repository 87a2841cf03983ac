# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""That the fast simulators are right on what pZNE sends them, or refuse."""

import cirq
import numpy as np
import pytest

from mitiq_pzne import construct_circuits
from mitiq_pzne.backends.simulator import Simulator
from mitiq_pzne.benchmarks.channels import Noise, numbers
from mitiq_pzne.benchmarks.circuits import bricks, variational
from mitiq_pzne.benchmarks.engines import FreeFermions, PathsOrVectors
from mitiq_pzne.benchmarks.frames import FrameDevice
from mitiq_pzne.benchmarks.noise import couplings, pauli_channel

LINE = cirq.LineQubit.range(4)
A, B, C, _ = LINE
MISREAD = np.array([[0.985, 0.03], [0.015, 0.97]])


def kicked(width, rng):
    kick = [(cirq.XX**0.5).on(a, b) for a, b in bricks(LINE)]
    field = [cirq.rz(rng.normal(0.6, 0.2)).on(q) for q in LINE]
    return cirq.Circuit([kick, field] * 3), cirq.Z(B)


def gate_by_gate(noise, circuit):
    """Simulates each twirl and each error as it comes."""

    def after(op):
        if len(op.qubits) == 2:
            chances = noise.two_qubit(numbers(op.qubits), "first", 1)
            return pauli_channel(chances).on(*op.qubits)
        if op.gate not in (cirq.X, cirq.Y, cirq.Z):
            return cirq.depolarize(noise.one_qubit(1)).on(*op.qubits)

    parts = [part[1:] for part in Simulator(after).run([circuit])]
    order = [qubit for qubits, _ in parts for qubit in qubits]
    joint = cirq.kron(*(chances for _, chances in parts)).real
    joint = joint.reshape([2] * len(order)).transpose(np.argsort(order))
    return cirq.kron(*[MISREAD] * len(order)).real @ joint.ravel()


@pytest.mark.parametrize("purity", ["auto", "echo"])
@pytest.mark.parametrize(
    "draw, engine", [(variational, PathsOrVectors), (kicked, FreeFermions)]
)
def test_every_role_of_a_plan(draw, engine, purity):
    rng = np.random.default_rng(0)
    circuit, observable = draw(4, rng)
    if engine is FreeFermions and purity == "auto":
        purity = "twins"  # as on 100 qubits, where only the term is read
    plan = construct_circuits(
        circuit, observable, purity=purity, max_circuits=20, seed=0
    )
    noise = Noise("faithful", couplings(circuit), 0.03, 0, rng)
    device = FrameDevice(noise, 4, engine, rng)
    for sent in plan:
        # A twin is followed as if its angles were not slightly off.
        assert device.probabilities(sent) == pytest.approx(
            gate_by_gate(noise, sent), abs=3e-4
        )


@pytest.mark.parametrize(
    "before, between, measured",
    [
        ([], cirq.H(B), [B]),
        ([], cirq.CZ(A, B), [B]),
        (cirq.H(A), [], [B]),
        ([], [], [A, B]),
    ],
)
def test_free_fermions_refuse_all_else(before, between, measured):
    kick = (cirq.XX**0.5).on(A, B)
    circuit = cirq.Circuit(before, kick, between, kick)
    rng = np.random.default_rng(0)
    noise = Noise("faithful", couplings(circuit), 0.03, 0, rng)
    with pytest.raises(ValueError, match="fermion"):
        FrameDevice(noise, 2, FreeFermions, rng).probabilities(
            circuit + cirq.Moment(cirq.measure(*measured))
        )
