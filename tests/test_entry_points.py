# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

import inspect

import mitiq
import numpy as np
import pytest
from mitiq import zne
from support import (
    MIXED,
    MIXED_IDEAL,
    NOISE,
    PAPER_READOUT,
    QUICK,
    Z0,
    A,
    B,
    Sampler,
    assert_covers,
    cnots,
    density,
    entangled,
    expectation,
    matrix_executor,
    purity_of,
)

import mitiq_pzne
from mitiq_pzne import (
    AutoPurityFactory,
    PurityExecutor,
    execute_with_pzne,
    mitigate_executor,
    pzne_decorator,
    run_pzne,
)
from mitiq_pzne.backends import CirqExecutor
from mitiq_pzne.purity import Shadow


@pytest.mark.parametrize(
    "purity", ["tomography", Shadow(27), "replica"], ids=str
)
def test_non_commuting_terms_against_an_independent_sampler(purity):
    sampler = Sampler(NOISE)
    result = run_pzne(
        entangled(),
        sampler,
        MIXED,
        purity=purity,
        shots=300_000,
        seed=0,
        twirl=purity == "tomography",
    )
    assert_covers(result, MIXED_IDEAL, 0.012)
    assert abs(result.unmitigated - MIXED_IDEAL) > 5 * result.stderr
    assert 0.99 * 300_000 < sum(sampler.shots) == result.shots <= 300_000
    assert result.diagnostics.circuits == len(sampler.circuits)


def test_wrappers():
    executor = matrix_executor(NOISE)
    mitigated = mitigate_executor(executor, MIXED, seed=0)
    assert mitigated(entangled()) == pytest.approx(MIXED_IDEAL, abs=1e-5)
    assert mitigated.__name__ == "execute"
    assert pzne_decorator(MIXED, seed=0)(executor)(entangled()) == mitigated(
        entangled()
    )
    assert mitiq.Executor(mitigated).evaluate(entangled()) == [
        mitigated(entangled())
    ]

    batched = mitigate_executor(CirqExecutor(seed=0), Z0, **QUICK)
    assert mitiq.Executor(batched).can_batch
    assert batched([cnots(1), cnots(1, np.pi)]) == pytest.approx(
        [1, -1], abs=0.002
    )
    with pytest.raises(TypeError, match="parentheses"):
        pzne_decorator(executor)
    with pytest.raises(TypeError, match="shot_count"):
        mitigate_executor(executor, shot_count=1)


def test_purity_executor():
    wrapped = PurityExecutor(
        CirqExecutor(NOISE, readout=PAPER_READOUT, seed=0),
        shots=200_000,
        seed=0,
    )
    assert isinstance(wrapped, mitiq.Executor)
    (value,) = wrapped.evaluate(entangled(), MIXED)
    rho = density(entangled(), NOISE)
    assert (
        abs(value - expectation(rho, MIXED, [A, B])) < 4 * value.stderr < 0.06
    )
    assert abs(value.purity - purity_of(rho)) < 4 * value.purity_stderr < 0.06
    assert wrapped.calls_to_executor == 1
    # Its options hold.
    assert run_pzne(entangled(), wrapped, MIXED).shots > 199_000
    plain = zne.execute_with_zne(
        cnots(5), wrapped, Z0, factory=zne.ExpFactory([1, 3], 0.0)
    )
    assert plain == pytest.approx(1, abs=0.02)


def test_the_factory_keeps_the_data():
    factory = AutoPurityFactory()
    result = run_pzne(
        entangled(), matrix_executor(NOISE), MIXED, factory=factory
    )
    assert factory.get_zero_noise_limit() == result.value
    assert tuple(factory.get_purities()) == result.purities


def test_the_papers_readout_error_is_corrected():
    options = {"shots": 10**6, "seed": 0}
    perfect = run_pzne(
        entangled(),
        CirqExecutor(NOISE, seed=0),
        MIXED,
        readout=None,
        **options,
    )
    noisy = CirqExecutor(NOISE, readout=PAPER_READOUT, seed=1)
    for readout in ("auto", PAPER_READOUT):
        result = run_pzne(
            entangled(), noisy, MIXED, readout=readout, **options
        )
        assert (
            abs(result.value - perfect.value)
            < 3 * np.hypot(result.stderr, perfect.stderr)
            < 0.03
        )
    assert (
        abs(
            run_pzne(entangled(), noisy, MIXED, readout=None, **options).value
            - MIXED_IDEAL
        )
        > 0.05
    )


def test_the_public_interface():
    assert (
        inspect.signature(execute_with_pzne).parameters
        == inspect.signature(run_pzne).parameters
    )
    mitiqs = list(inspect.signature(zne.execute_with_zne).parameters)
    assert (
        list(inspect.signature(execute_with_pzne).parameters)[: len(mitiqs)]
        == mitiqs
    )
    assert all(
        getattr(mitiq_pzne, name).__doc__ for name in mitiq_pzne.__all__
    )
