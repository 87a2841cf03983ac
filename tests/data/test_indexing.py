# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.


import cirq
import pytest
from mitiq import Observable, PauliString
from support import (
    MIXED,
    A,
    B,
    C,
    entangled,
    ideal,
    matrix_executor,
)

from mitiq_pzne import (
    execute_with_pzne,
    run_pzne,
)
from mitiq_pzne.backends import CirqExecutor


@pytest.mark.parametrize(
    "observable, expected",
    [
        (PauliString("IZ"), cirq.Z(B)),
        (PauliString("YX", -2, support=[1, 0]), -2 * cirq.X(A) * cirq.Y(B)),
        (
            Observable(
                PauliString("X"), PauliString("Z"), PauliString("I", 3)
            ),
            cirq.X(A) + cirq.Z(A) + 3,
        ),
        (cirq.Y(B), cirq.Y(B)),
        (MIXED.matrix([A, B]), MIXED),
        (MIXED.matrix([A, B]).tolist(), MIXED),
    ],
)
def test_observables(observable, expected):
    value = execute_with_pzne(entangled(), matrix_executor(), observable)
    assert value == pytest.approx(ideal(entangled(), expected), abs=1e-6)


def test_line_qubits_go_by_number_and_otherwise_by_position():
    def value(qubits, index):
        circuit = cirq.Circuit(cirq.I.on_each(qubits), cirq.X(qubits[-1]))
        return run_pzne(
            circuit,
            CirqExecutor(seed=0),
            PauliString("Z", support=[index]),
            shots=30000,
        )

    assert value([A, C], 2).value == pytest.approx(-1, abs=0.01)
    assert value(cirq.LineQubit.range(5, 7), 1).value == pytest.approx(
        -1, abs=0.01
    )
    assert value(cirq.GridQubit.rect(1, 3), 2).value == pytest.approx(
        -1, abs=0.01
    )
    ambiguous = value([B, C], 1)
    assert ambiguous.value == pytest.approx(
        1, abs=0.01
    ) and "not as positions" in str(ambiguous)
