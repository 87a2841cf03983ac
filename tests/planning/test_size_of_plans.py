# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""How many circuits a run takes, and the limits on its size."""

import cirq
import numpy as np
import pytest
from mitiq import zne
from support import (
    Z0,
    A,
    B,
    assert_covers,
    cnots,
    density,
    ideal,
    never,
)

from mitiq_pzne import run_pzne
from mitiq_pzne.backends import CirqExecutor
from mitiq_pzne.data.limits import Limits

WEAK, DAMPING = cirq.depolarize(0.005), cirq.amplitude_damp(0.01)


def ladder(width):
    qubits = cirq.LineQubit.range(width)
    pairs = map(cirq.CNOT, qubits, qubits[1:])
    return cirq.Circuit([cirq.ry(0.4).on_each(qubits), *pairs] * 3)


def matrix_calls(circuit, channel):
    calls = []

    def execute(circuit) -> np.ndarray:
        calls.append(circuit)
        return density(circuit, lambda op: channel.on_each(op.qubits))

    observable = cirq.Z(A) + cirq.Z(B)
    result = run_pzne(circuit, execute, observable, seed=1)
    assert_covers(result, ideal(circuit, observable), 0.05)
    return len(calls)


@pytest.mark.parametrize("width", [2, 3, 4])
def test_twirls_that_hardly_differ_are_not_averaged(width):
    # A probe, 18 instances, 7 circuits that test the twirls, and 3 without.
    assert matrix_calls(ladder(width), WEAK) == 29


def test_twirls_that_differ_are_averaged():
    assert matrix_calls(cnots(3, tilt=0.5), DAMPING) > 100


class Quota(CirqExecutor):
    """Has Quafu's limits, and stops once it hears the size of the plan."""

    def limits(self):
        return Limits(1024, 8192, 1024, queued=True, preferred_circuits=60)

    def announce(self, circuits):
        raise InterruptedError(circuits)


@pytest.mark.parametrize("width", [1, 2, 3, 5, 20])
@pytest.mark.parametrize("is_local", [True, False])
def test_one_commuting_group_keeps_to_a_quota_at_any_width(width, is_local):
    circuit = ladder(width)
    terms = cirq.Z.on_each(circuit.all_qubits())
    observable = sum(terms) if is_local else cirq.PauliString(terms)
    with pytest.raises(InterruptedError) as stop:
        run_pzne(circuit, Quota(0), observable)
    assert stop.value.args[0] <= 60


@pytest.mark.parametrize(
    "options",
    [
        {"shots": 10**12},
        {"shots": 1e30},
        {"num_to_average": 10**9},
        {"factory": zne.LinearFactory([1, 3], [10**12, 100])},
    ],
)
def test_a_run_past_the_limits_is_refused(options):
    with pytest.raises(ValueError, match="may be at most 1"):
        run_pzne(cnots(1), never, Z0, **options)


def test_an_executor_refuses_too_many_shots():
    with pytest.raises(ValueError, match="at most 100,000,000"):
        CirqExecutor(0, shots=10**12)
    with pytest.raises(ValueError, match="at most 100,000,000"):
        CirqExecutor(0)(cnots(1), shots=10**12)
