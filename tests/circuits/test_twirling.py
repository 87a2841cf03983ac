# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Twirls against the exact average channel, and how evenly they are drawn."""

import itertools
from collections import Counter

import cirq
import numpy as np
import pytest
from mitiq.pt.pt import CNOT_twirling_gates, CZ_twirling_gates
from scipy.stats import chisquare
from support import Z0, A, B, C

from mitiq_pzne import PurityFactory, construct_circuits
from mitiq_pzne.circuits.twirling import twirl_sets
from mitiq_pzne.purity import Exact

PAULIS = [cirq.unitary(p) for p in (cirq.I, cirq.X, cirq.Y, cirq.Z)]
PAIRS = [np.kron(a, b) for a, b in itertools.product(PAULIS, repeat=2)]
ERROR = cirq.testing.random_unitary(4, random_state=1)
GATES = [cirq.CNOT, cirq.CZ, cirq.ISWAP, cirq.ZZ**0.3, cirq.CZ**0.4]


def instances(circuit, count):
    """How often each twirled circuit is drawn."""
    factory, purity = PurityFactory([1]), Exact(count)
    plan = construct_circuits(
        circuit, Z0, factory=factory, purity=purity, seed=0
    )
    drawn = (one for one, scale in zip(plan, plan.scale_factors) if scale)
    return Counter(tuple(one.all_operations()) for one in drawn)


def with_errors(ops, qubits):
    """The superoperator, with a coherent error after each two-qubit gate."""
    error = cirq.MatrixGate(ERROR)
    circuit = cirq.Circuit(
        [op, error.on(*op.qubits)] if len(op.qubits) == 2 else op for op in ops
    )
    return cirq.kraus_to_superoperator([circuit.unitary(qubits)])


def twirled_channel(gate):
    """The gate, and its error averaged over the Paulis that it can pass."""
    unitary = cirq.unitary(gate)
    images = [unitary @ pauli @ unitary.conj().T for pauli in PAIRS]
    paulis = [
        image
        for image in images
        if any(cirq.equal_up_to_global_phase(image, p) for p in PAIRS)
    ]
    kraus = [p.conj().T @ ERROR @ p @ unitary for p in paulis]
    return cirq.kraus_to_superoperator(kraus) / len(kraus), len(kraus)


@pytest.mark.parametrize("gate", GATES, ids=str)
def test_each_twirl_is_drawn_evenly_and_they_give_the_average_channel(gate):
    drawn = instances(cirq.Circuit(gate.on(A, B)), 1600)
    wanted, size = twirled_channel(gate)
    assert len(drawn) == size
    assert chisquare(list(drawn.values())).pvalue > 0.01
    mean = np.mean([with_errors(ops, [A, B]) for ops in drawn], axis=0)
    np.testing.assert_allclose(mean, wanted, atol=1e-9)


def test_gates_that_share_a_layer_of_paulis_are_twirled_independently():
    first, second = cirq.CNOT, cirq.CZ**0.4
    drawn = instances(cirq.Circuit(first(A, B), second(A, B)), 2000)
    assert len(drawn) == 16 * 4
    assert chisquare(list(drawn.values())).pvalue > 0.01
    mean = np.mean([with_errors(ops, [A, B]) for ops in drawn], axis=0)
    wanted = twirled_channel(second)[0] @ twirled_channel(first)[0]
    np.testing.assert_allclose(mean, wanted, atol=1e-9)


def test_each_instance_is_the_circuit_where_other_gates_come_between():
    circuit = cirq.Circuit(
        cirq.CNOT(B, A),
        cirq.rx(0.4).on(A),
        cirq.ISWAP(C, B),
        cirq.CZ(A, B),
        cirq.TOFFOLI(A, B, C),
        cirq.ZZ(A, C) ** 0.3,
    )
    for ops in instances(circuit, 30):
        cirq.testing.assert_allclose_up_to_global_phase(
            cirq.Circuit(ops).unitary(), circuit.unitary(), atol=1e-9
        )


@pytest.mark.parametrize(
    "gate, table",
    [(cirq.CNOT, CNOT_twirling_gates), (cirq.CZ, CZ_twirling_gates)],
)
def test_the_twirls_are_those_of_mitiqs_tables(gate, table):
    paulis = [cirq.I, cirq.X, cirq.Y, cirq.Z]
    expected = sorted(tuple(map(paulis.index, row)) for row in table)
    assert list(twirl_sets([cirq.unitary(gate)])) == expected
