# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Results that are short, mixed up or misread draw a warning; others none."""

import cirq
import numpy as np
import pytest
from support import Z0, after_pairs, density, depolarizing, purity_of

from mitiq_pzne import (
    PZNEWarning,
    combine_results,
    construct_circuits,
    load_journal,
    run_pzne,
)
from mitiq_pzne.backends import CirqExecutor
from mitiq_pzne.execution.device import JobRecords

A, B = cirq.LineQubit.range(2)
CIRCUIT = cirq.Circuit(cirq.ry(0.8).on(A), [cirq.CNOT(A, B)] * 5)
quiet = pytest.mark.filterwarnings("ignore::mitiq_pzne.PZNEWarning")


def results_of(plan, noise=0.03, most=10**6):
    shots = [min(count or 1000, most) for count in plan.shots]
    done = CirqExecutor(noise, seed=0).stream(list(plan), shots, JobRecords())
    return [samples for _, samples in done]


def is_disordered(plan, results):
    warnings = combine_results(plan, results).diagnostics.warnings
    return any("belong to other circuits" in text for text in warnings)


def test_far_fewer_shots_than_asked_for():
    plan = construct_circuits(CIRCUIT, Z0, shots=20_000, seed=0)
    results = results_of(plan, most=40)
    share = 40 * len(plan) / sum(plan.shots)
    with pytest.warns(PZNEWarning, match=f"only {share:.0%} of the shots"):
        combine_results(plan, results)


@quiet
@pytest.mark.parametrize("shots", [None, 60_000])
def test_swapped_neighbours(shots):
    # Swaps show only where each circuit has several instances.
    options = {"purity": "tomography", "readout": None, "seed": 0}
    plan = construct_circuits(CIRCUIT, Z0, shots=shots, **options)
    results = results_of(plan)
    assert not is_disordered(plan, results)
    for i in range(5, len(results) - 1, 10):
        results[i], results[i + 1] = results[i + 1], results[i]
    if shots is None:
        assert is_disordered(plan, results)
    else:
        with pytest.raises(ValueError, match="not in its order"):
            combine_results(plan, results)


@quiet
@pytest.mark.parametrize("angle", [0.03, 0.1])
def test_coherent_noise_is_not_taken_for_disorder(angle):
    plan = construct_circuits(CIRCUIT, Z0, seed=0)
    noise = after_pairs(cirq.XX**angle)
    assert not is_disordered(plan, results_of(plan, noise))


def numbers(circuit):
    rho = density(circuit, depolarizing(0.02))
    chances = np.diag(rho).real
    return chances @ [1, 1, -1, -1], purity_of(rho)


def test_an_array_of_two_numbers_may_not_be_a_pair(tmp_path):
    path, exact = tmp_path / "run.jsonl", run_pzne(CIRCUIT, numbers)
    with pytest.warns(PZNEWarning, match="return a tuple"):
        result = run_pzne(
            CIRCUIT, lambda c: np.array(numbers(c)), journal=path
        )
    assert result.value == pytest.approx(exact.value)
    with pytest.warns(PZNEWarning, match="return a tuple"):
        load_journal(path)


@quiet
@pytest.mark.parametrize(
    "second, reason",
    [
        (lambda value: 0.01, "is below 0.25"),  # an error bar
        (lambda value: 1 - value**2, "rises with the noise"),  # a variance
        (lambda value: value, "does not approach"),  # another observable
        (lambda value: 2 * value, "is above 1"),
    ],
)
def test_a_second_number_that_is_no_purity(second, reason):
    def execute(circuit):
        value, _ = numbers(circuit)
        return value, second(value)

    shallow = CIRCUIT[:3]
    assert reason in run_pzne(shallow, execute).diagnostics.warnings[0]
