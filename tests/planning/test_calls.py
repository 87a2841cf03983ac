# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""How many circuits a run takes, by default and under ``max_circuits``."""

import json
import re

import cirq
import numpy as np
import pytest
from support import NOISE, A, B, density, expected_counts, never

from mitiq_pzne import (
    AutoPurityFactory,
    PurityExpFactory,
    PurityFactory,
    construct_circuits,
    estimate_purity,
    run_pzne,
)
from mitiq_pzne.backends import CirqExecutor

pytestmark = pytest.mark.filterwarnings("ignore::mitiq_pzne.PZNEWarning")
Z = cirq.Z(A)
LINE = cirq.LineQubit.range(20)
NINE_BASES = sum(
    p(A) * q(B)
    for p in (cirq.X, cirq.Y, cirq.Z)
    for q in (cirq.X, cirq.Y, cirq.Z)
)


def bricks(width, gate=cirq.CZ, depth=1):
    qubits = LINE[:width]
    layer = [
        cirq.ry(0.4).on_each(qubits),
        *map(gate, qubits[::2], qubits[1::2]),
        *map(gate, qubits[1::2], qubits[2::2]),
    ]
    return cirq.Circuit([layer] * depth)


def counts(circuit):
    return expected_counts(circuit, shots=2000)


def matrix(circuit) -> np.ndarray:
    return density(circuit, NOISE, [A, B])


def exact(circuit):
    return matrix(circuit)[0, 0].real


def noisy(circuit, rng=np.random.default_rng(0)):  # noqa: B008
    return exact(circuit) + rng.normal(0, 0.002)


def pair(circuit) -> tuple[float, float]:
    rho = matrix(circuit)
    return noisy(circuit), np.vdot(rho, rho).real


def counted(execute):
    """Wraps an executor, keeping its annotation, and lists its circuits."""
    calls = []

    def executor(circuit):
        calls.append(circuit)
        return execute(circuit)

    executor.__annotations__ = execute.__annotations__
    return executor, calls


def least_cap(attempt):
    with pytest.raises(ValueError, match="max_circuits=1 is too few") as error:
        attempt(1)
    return int(re.search(r"Pass max_circuits=(\d+)", str(error.value))[1])


@pytest.mark.parametrize(
    "execute, observable, options, most",
    [
        (counts, Z, {}, 12),
        (counts, Z, {"purity": "echo"}, 12),
        (counts, Z, {"num_to_average": 2}, 24),
        (counts, Z, {"factory": PurityExpFactory([1, 3, 5])}, 14),
        (matrix, Z, {}, 12),
        (matrix, Z, {"purity": "echo"}, 12),
        (matrix, Z, {"purity": "twins"}, 12),
        (exact, None, {}, 12),
        (noisy, None, {}, 12),
        (noisy, None, {"factory": AutoPurityFactory([1, 2, 3, 5])}, 14),
        (pair, None, {}, 12),
    ],
)
def test_a_refusal_costs_no_call_and_names_a_cap_that_holds(
    execute, observable, options, most
):
    executor, calls = counted(execute)

    def attempt(cap):
        calls.clear()
        circuit = bricks(2)
        return run_pzne(
            circuit, executor, observable, max_circuits=cap, seed=0, **options
        )

    least = least_cap(attempt)
    assert least <= most
    with pytest.raises(ValueError, match=f"max_circuits={least} or more"):
        attempt(least - 1)
    assert not calls
    state = density(bricks(2))
    ideal = np.cos(0.4) if observable else state[0, 0].real
    for cap in (least, 37):
        result = attempt(cap)
        assert len(calls) == result.diagnostics.circuits <= cap
        assert result.interval[0] < ideal < result.interval[1]
        assert result.stderr < 0.1


@pytest.mark.parametrize(
    "circuit, observable, options",
    [
        (bricks(1, depth=4), Z, {}),
        (bricks(2), NINE_BASES, {}),
        (bricks(4), Z + cirq.X(A), {"shots": 100_000}),
        (bricks(4, cirq.CZ**0.3), Z, {"num_to_average": 2}),
        (bricks(20), sum(map(cirq.Z, LINE[::3])), {"light_cone": 6}),
        (bricks(2), Z, {"purity": "echo", "factory": PurityFactory([1])}),
        (bricks(2), Z, {"purity": "tomography"}),
        (bricks(2), Z, {"purity": "shadow"}),
        (bricks(2), Z, {"purity": "replica"}),
        (bricks(2), Z, {"purity": "exact"}),
    ],
)
def test_every_cap_from_the_least_is_kept(circuit, observable, options):
    def attempt(cap):
        return construct_circuits(
            circuit, observable, max_circuits=cap, seed=0, **options
        )

    least = least_cap(attempt)
    for cap in (least, least + 1, least + 27, 2 * least + 50):
        assert cap / 2 < len(attempt(cap)) <= cap


def test_a_cap_on_the_circuits_leaves_no_shots_unspent():
    executor = CirqExecutor(0.02, seed=0)
    result = run_pzne(bricks(2), executor, Z, shots=60_000, max_circuits=70)
    assert result.diagnostics.circuits <= 70
    assert 59_000 < result.shots <= 60_000


@pytest.mark.parametrize("width, method", [(2, "tomography"), (3, "twins")])
def test_the_same_counts_give_the_same_value_without_a_seed(width, method):
    first, second = (
        run_pzne(bricks(width), counts, cirq.Z(B), max_circuits=80)
        for _ in range(2)
    )
    assert first.diagnostics.estimator == method
    assert first.value == second.value


def test_a_purity_alone_has_no_cheaper_method():
    with pytest.raises(ValueError, match="Pass max_circuits=20 or more"):
        estimate_purity(bricks(2), never, max_circuits=12)


def test_a_capped_run_resumes_with_its_own_scales(tmp_path):
    options = {"max_circuits": 12, "journal": tmp_path / "run.jsonl"}
    result = run_pzne(bricks(2), exact, **options)
    assert result.scale_factors == (1, 3)
    assert run_pzne(bricks(2), never, **options) == result


@pytest.mark.parametrize(
    "circuit, observable",
    [
        (bricks(1, depth=4), Z),
        (bricks(2), Z + cirq.X(B)),
        (bricks(2), NINE_BASES),
    ],
)
def test_calls_with_their_own_shots_are_few_on_few_qubits(circuit, observable):
    executor, calls = counted(counts)
    result = run_pzne(circuit, executor, observable, seed=0)
    assert len(calls) <= 80
    qubits = sorted(circuit.all_qubits())
    ideal = np.trace(density(circuit) @ observable.matrix(qubits)).real
    assert result.interval[0] < ideal < result.interval[1]


@pytest.mark.parametrize("width", [1, 2])
def test_a_float_with_its_own_shots_takes_at_most_eighty_calls(width):
    executor, calls = counted(noisy)
    run_pzne(bricks(width, depth=2), executor)
    assert len(calls) <= 80


@pytest.mark.parametrize("width", [1, 2, 3])
@pytest.mark.parametrize("twirl", [True, False])
def test_an_exact_float_takes_forty_calls_but_for_a_test_of_linearity(
    width, twirl, tmp_path
):
    def overrotation(op):
        return cirq.rx(0.05).on(A)

    executor, calls = counted(lambda c: density(c, overrotation)[0, 0].real)
    path = tmp_path / "run.jsonl"
    run_pzne(bricks(width), executor, twirl=twirl, journal=path)
    lines = map(json.loads, path.read_text().splitlines())
    *_, design = (line["design"] for line in lines if "design" in line)
    linearity = sum(role == "linearity" for role, *_ in design["tasks"])
    assert linearity in (0, 3 * width + 1)
    assert len(calls) - linearity <= 40

    calls.clear()
    run_pzne(bricks(width), executor, twirl=twirl, max_circuits=40)
    assert len(calls) <= 40


@pytest.mark.parametrize(
    "execute, observable, purity",
    [(exact, None, "auto"), (matrix, Z, "echo"), (expected_counts, Z, "echo")],
)
def test_the_order_of_the_scales_changes_only_the_report(
    execute, observable, purity, tmp_path
):
    def run(scales, executor=execute):
        shots = (
            [100 * s for s in scales] if execute is expected_counts else None
        )
        factory = AutoPurityFactory(scales, shot_list=shots)
        options = {"purity": purity, "journal": tmp_path, "seed": 0}
        return run_pzne(
            bricks(2), executor, observable, factory=factory, **options
        )

    rising, mixed = run([1, 3, 5]), run([5, 1, 3])
    assert mixed.scale_factors == (5, 1, 3)
    assert mixed.expectation_values[1:] == rising.expectation_values[:2]
    assert mixed.value == pytest.approx(rising.value, abs=1e-9)
    assert mixed.stderr == pytest.approx(rising.stderr, rel=1e-6)
    assert run([5, 1, 3], lambda circuit, shots=0: never(circuit)) == mixed
