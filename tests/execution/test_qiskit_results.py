# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.


import numpy as np
import pytest
from mitiq import MeasurementResult, Observable, PauliString
from support import assert_covers

from mitiq_pzne import (
    estimate_purity,
    execute_with_pzne,
    run_pzne,
)

pytest.importorskip("qiskit_aer")

from qiskit import (
    QuantumCircuit,
)
from qiskit.primitives import BitArray
from qiskit.quantum_info import (
    DensityMatrix,
    Operator,
    Pauli,
)
from qiskit_aer import AerSimulator
from qiskit_support import QUICK, SUM, entangled, ideal, state

from mitiq_pzne.backends import AerExecutor


def test_non_commuting_terms_against_statevector():
    result = run_pzne(
        entangled(),
        AerExecutor(0.02, readout=[(0.97, 0.9), (0.99, 0.95)], seed=0),
        SUM,
        shots=400_000,
        seed=0,
    )
    assert_covers(result, ideal(entangled(), SUM), 0.015)
    assert abs(result.unmitigated - ideal(entangled(), SUM)) > 0.04


@pytest.mark.parametrize(
    "convert",
    [
        lambda counts: counts,
        dict,
        lambda counts: counts.int_outcomes(),
        lambda counts: {hex(k): n for k, n in counts.int_outcomes().items()},
        BitArray.from_counts,
        MeasurementResult.from_counts,  # reversed, as in Mitiq's helper
        lambda counts: MeasurementResult.from_counts(
            {k[::-1]: n for k, n in counts.items()}
        ),
        # After `measure_all`.
        lambda counts: {f"{k} {k}": n for k, n in counts.items()},
    ],
)
@pytest.mark.parametrize("readout", ["auto", None])
def test_bit_order_of_every_result(convert, readout):
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.z(1)

    def execute(circuits, shots):
        result = (
            AerSimulator(seed_simulator=1).run(circuits, shots=shots).result()
        )
        raw = [result.get_counts(i) for i in range(len(circuits))]
        return [
            (
                BitArray.from_counts(c, 2)
                if convert == BitArray.from_counts
                else convert(c)
            )
            for c in raw
        ]

    result = run_pzne(
        circuit,
        execute,
        Observable(PauliString("ZI"), PauliString("IZ", 0.5)),
        readout=readout,
        **QUICK,
    )
    assert (
        result.value == pytest.approx(-0.5, abs=0.01) and result.shots <= 4000
    )


@pytest.mark.parametrize(
    "convert",
    [lambda rho: rho, np.asarray, lambda rho: rho.reverse_qargs().data],
)
def test_qubit_order_of_density_matrices(convert):
    result = run_pzne(
        entangled(), lambda c: convert(state(c)), SUM, twirl=False
    )
    assert result.value == pytest.approx(ideal(entangled(), SUM), abs=1e-5)
    assert result.density_matrix() == pytest.approx(
        DensityMatrix(entangled()).data, abs=1e-4
    )


@pytest.mark.parametrize(
    "observable, expected",
    [
        (Pauli("-XZ"), Pauli("-XZ")),
        (PauliString("ZX"), Pauli("XZ")),
        (SUM.to_matrix(), SUM),
        (Operator(SUM), SUM),
    ],
)
def test_each_observable_in_its_own_order(observable, expected):
    def execute(circuit) -> DensityMatrix:
        return DensityMatrix(circuit)

    value = execute_with_pzne(entangled(), execute, observable, twirl=False)
    assert value == pytest.approx(ideal(entangled(), expected), abs=1e-6)


@pytest.mark.parametrize("purity", ["shadow", "replica"])
def test_other_estimators(purity):
    executor = AerExecutor(0.03, seed=0)
    estimate = estimate_purity(
        entangled(), executor, purity=purity, shots=40_000, seed=0, twirl=False
    )
    kept = (1 - 0.03 * 16 / 15) ** 4 * (1 - 0.004) ** 3
    assert_covers(estimate, 0.25 + 0.75 * kept**2, 0.02)


def test_a_float_executor():
    value = execute_with_pzne(
        entangled(),
        lambda c: state(c).expectation_value(SUM).real,
        twirl=False,
    )
    assert value == pytest.approx(ideal(entangled(), SUM), abs=1e-4)
