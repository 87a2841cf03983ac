# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The short cuts for thousands of terms, against the full calculation."""

import itertools

import cirq
import numpy as np
import pytest
from support import density, expectation

from mitiq_pzne import AutoPurityFactory, run_pzne
from mitiq_pzne.backends import CirqExecutor
from mitiq_pzne.purity import shots as sketch

QUBITS = cirq.LineQubit.range(4)
CIRCUIT = cirq.Circuit(
    [cirq.ry(0.4 + 0.3 * i).on(q) for i, q in enumerate(QUBITS)],
    map(cirq.CZ, QUBITS, QUBITS[1:]),
    [cirq.rx(0.9 - 0.2 * i).on(q) for i, q in enumerate(QUBITS)],
)
TERMS = [
    cirq.DensePauliString(mask).on(*QUBITS)
    for mask in itertools.product(range(4), repeat=4)
][1:]


@pytest.fixture(scope="module")
def full():
    """A sum of all 255 terms, each with the sign of its value."""
    rho = density(CIRCUIT)
    total = sum(t * np.sign(expectation(rho, t, QUBITS)) for t in TERMS)
    executor = CirqExecutor(0.02, seed=0)
    return run_pzne(CIRCUIT, executor, total, shots=40_000, seed=0)


def test_merged_errors_give_the_same_error_bar(full, monkeypatch):
    monkeypatch.setattr(sketch, "_MAX_ENTRIES", 0)
    short = full.refit(AutoPurityFactory())
    assert short.expectation_values == full.expectation_values
    assert 0 < abs(short.stderr / full.stderr - 1) < 0.1
    assert abs(short.value - full.value) < 0.3 * full.stderr
