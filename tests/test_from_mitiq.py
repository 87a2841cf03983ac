# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The lines after a call that was ``execute_with_zne`` keep working."""

import threading

import cirq
import matplotlib.pyplot as plt
import numpy as np
import pytest
from mitiq import zne
from mitiq.zne.inference import AdaptiveFactory, BatchedFactory
from support import (
    Z0,
    A,
    Sampler,
    cnots,
    density,
    depolarizing,
    matrix_executor,
    never,
)

from mitiq_pzne import (
    combine_results,
    construct_circuits,
    execute_with_pzne,
    load_journal,
    mitigate_executor,
    pzne_decorator,
    run_pzne,
)

NOISE = depolarizing(0.03)
EXACT = matrix_executor(NOISE)
KEPT = 1 - 0.03 * 16 / 15  # of every Pauli term, by each CNOT
OPTIONS = {"twirl": False, "scale_noise": zne.scaling.fold_global}


def values_at(scales, layers=4):
    return pytest.approx([KEPT ** (layers * scale) for scale in scales])


@pytest.mark.filterwarnings("ignore:The input circuit", "ignore:`newshape`")
@pytest.mark.parametrize(
    "make",
    [
        lambda: zne.LinearFactory([1, 3]),
        lambda: zne.RichardsonFactory(np.array([5, 1, 3])),
        lambda: zne.PolyFactory([1, 1, 3, 5], order=2),
        lambda: zne.ExpFactory([1, 3, 5], asymptote=0.0),
    ],
)
def test_a_factory_holds_what_zne_leaves_in_it(make):
    ours, theirs = make(), make()
    value = execute_with_pzne(cnots(4), EXACT, Z0, factory=ours, **OPTIONS)
    limit = zne.execute_with_zne(
        cnots(4), EXACT, Z0, factory=theirs, scale_noise=OPTIONS["scale_noise"]
    )
    assert value == pytest.approx(1, abs=1e-3)
    assert ours.get_scale_factors() == theirs.get_scale_factors()
    assert ours.get_expectation_values() == values_at(ours.get_scale_factors())
    assert ours.get_zero_noise_limit() == pytest.approx(limit, abs=1e-5)
    assert ours.reduce() == pytest.approx(limit, abs=1e-5)
    points, curve = ours.plot_fit().axes[0].lines
    plt.close("all")
    assert list(points.get_ydata()) == ours.get_expectation_values()
    assert curve.get_ydata()[0] == pytest.approx(limit, abs=1e-5)


class Halving(AdaptiveFactory):
    def next(self):
        return {"scale_factor": 1 + 0.5 ** len(self.get_scale_factors())}

    def is_converged(self):
        return False

    def reduce(self):
        return max(self.get_expectation_values())


class Locked(BatchedFactory):
    """It cannot be copied."""

    def __init__(self):
        super().__init__([1, 3, 5])
        self.lock = threading.Lock()

    @staticmethod
    def extrapolate(scales, values, full_output):
        return values[0], None, [], None, lambda scale: values[0]


@pytest.mark.filterwarnings("ignore:The extrapolation fit")
@pytest.mark.parametrize(
    ("factory", "limit"),
    [(zne.AdaExpFactory(6), 1), (Halving(), KEPT**4), (Locked(), KEPT**4)],
)
def test_adaptive_factories_and_subclasses_are_filled(factory, limit):
    for _ in range(2):
        run_pzne(cnots(4), EXACT, Z0, factory=factory, **OPTIONS)
        assert factory.get_scale_factors() == [1, 3, 5]
        assert factory.get_expectation_values() == values_at([1, 3, 5])
        assert factory.reduce() == pytest.approx(limit, abs=1e-5)


def test_a_factory_holds_the_latest_call_of_a_mitigated_executor():
    factory = zne.LinearFactory([1, 3])
    for mitigated in (
        mitigate_executor(EXACT, Z0, factory=factory, **OPTIONS),
        pzne_decorator(Z0, factory=factory, **OPTIONS)(EXACT),
    ):
        for layers in (2, 6):
            assert mitigated(cnots(layers)) == pytest.approx(1, abs=1e-3)
            assert factory.get_expectation_values() == values_at(
                [1, 3], layers
            )


def test_plans_and_journals_fill_a_factory(tmp_path):
    first, second, third = (zne.LinearFactory([1, 3]) for _ in range(3))
    plan = construct_circuits(
        cnots(4), Z0, factory=first, purity="exact", **OPTIONS
    )
    combine_results(plan, map(EXACT, plan))
    combine_results(plan, map(EXACT, plan), factory=second)
    path = tmp_path / "run.jsonl"
    result = run_pzne(
        cnots(4), EXACT, Z0, factory=Locked(), journal=path, **OPTIONS
    )
    assert load_journal(path).value == result.value
    load_journal(path, factory=third)
    for factory in (first, second, third):
        assert factory.get_expectation_values() == values_at([1, 3])


def test_the_result_says_what_the_factory_holds():
    factory = zne.LinearFactory([1, 3])
    result = run_pzne(cnots(4), EXACT, Z0, factory=factory, **OPTIONS)
    limit = (3 * KEPT**4 - KEPT**12) / 2
    assert f"plain ZNE on the same data, {limit:.4f}" in str(result)


def test_a_fit_that_fails_does_not_cost_the_result():
    class Broken(zne.LinearFactory):
        def reduce(self):
            raise ArithmeticError("no fit")

    factory = Broken([1, 3])
    result = run_pzne(cnots(4), EXACT, Z0, factory=factory, **OPTIONS)
    assert result.value == pytest.approx(1, abs=1e-3)
    assert "no fit" in result.diagnostics.notes[-1]
    assert factory.get_expectation_values() == values_at([1, 3])


def test_a_shot_list_is_kept():
    sampler = Sampler(NOISE)
    factory = zne.LinearFactory([1, 3], shot_list=[600, 300])
    run_pzne(cnots(2), sampler, Z0, factory=factory, readout=None, seed=1)
    assert set(sampler.shots) == {600, 300}
    expected = [KEPT**2, KEPT**6]
    assert factory.get_expectation_values() == pytest.approx(
        expected, abs=0.02
    )


@pytest.mark.filterwarnings("ignore::mitiq_pzne.PZNEWarning")
def test_scales_that_come_out_equal_still_give_a_value():
    factory = zne.LinearFactory([1, 1.2])
    result = run_pzne(cnots(1), EXACT, Z0, factory=factory, seed=1)
    assert abs(result.value - 1) < min(2 * result.stderr, (1 - KEPT) / 2)
    assert factory.get_expectation_values() == values_at([1, 1], layers=1)


def test_a_float_executor_fills_it_too():
    def execute(circuit) -> float:
        noise = lambda op: cirq.depolarize(0.015).on(A)  # noqa: E731
        return density(circuit, noise)[0, 0].real

    factory = zne.LinearFactory([1, 3])
    circuit = cirq.Circuit([cirq.X(A)] * 4)
    value = execute_with_pzne(circuit, execute, factory=factory, seed=1)
    assert value == pytest.approx(1, abs=0.01)
    assert factory.get_expectation_values() == pytest.approx(
        [(1 + 0.98**4) / 2, (1 + 0.98**12) / 2]
    )


def test_bad_scales_are_refused():
    with pytest.raises(ValueError, match="finite and above 0"):
        run_pzne(cnots(2), never, Z0, factory=zne.LinearFactory([0, 1]))
