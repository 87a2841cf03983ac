# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

import cirq
import matplotlib.pyplot as plt
import numpy as np
import pytest
from mitiq import Observable, PauliString, zne
from mitiq.zne.inference import ExtrapolationError, Factory
from support import (
    MIXED,
    Z0,
    A,
    B,
    Sampler,
    after_pairs,
    cnots,
    depolarizing,
    entangled,
    ideal,
    matrix_executor,
    table_1_channel,
)

from mitiq_pzne import (
    AutoPurityFactory,
    PurityExecutor,
    PurityExpFactory,
    PurityFactory,
    run_pzne,
)
from mitiq_pzne.backends import CirqExecutor

pytestmark = pytest.mark.filterwarnings("ignore::mitiq_pzne.PZNEWarning")
FACTORIES = [AutoPurityFactory, PurityFactory, PurityExpFactory]
SCALES = np.array([1.0, 3.0, 5.0])


@pytest.mark.parametrize(
    "layers, values, purities, purified, fitted",
    [
        (
            1,
            [0.948240, 0.852619, 0.766640],
            [0.915583, 0.774180, 0.662967],
            1.00658,
            0.99995,
        ),
        (
            5,
            [0.766640, 0.450582, 0.264824],
            [0.662967, 0.376037, 0.288836],
            1.03315,
            1.00091,
        ),
        (
            10,
            [0.587737, 0.203024, 0.070132],
            [0.477847, 0.271634, 0.252137],
            1.06633,
            1.00560,
        ),
    ],
)
def test_exact_values_on_the_papers_channel(
    layers, values, purities, purified, fitted
):
    executor = matrix_executor(after_pairs(table_1_channel()))
    for factory, expected in [
        (PurityFactory([1], order=0), purified),
        (PurityFactory([1, 3, 5], order=0), purified),
        (PurityExpFactory([1, 3, 5]), fitted),
    ]:
        value = zne.execute_with_zne(
            cnots(layers), executor, Z0, factory=factory
        )
        assert value == pytest.approx(expected, abs=5e-6)
    assert factory.get_expectation_values() == pytest.approx(values, abs=5e-7)
    assert factory.get_purities() == pytest.approx(purities, abs=5e-7)


@pytest.mark.parametrize(
    "factory",
    [
        AutoPurityFactory(),
        PurityFactory([1]),
        PurityFactory([1, 3, 5], 2),
        PurityFactory([5, 1, 3], axis="scale"),
        PurityExpFactory([1, 3, 5]),
        PurityExpFactory([1, 3], free_floor=False),
    ],
    ids=repr,
)
def test_every_variant_is_exact_under_global_depolarizing(factory):
    executor = matrix_executor(depolarizing(0.03))
    value = zne.execute_with_zne(entangled(), executor, MIXED, factory=factory)
    assert value == pytest.approx(ideal(entangled(), MIXED), abs=2e-5)


def test_polynomials_in_s_and_in_the_scale():
    s = np.array([0.2, 0.5, 0.7])
    purities = 0.25 + 0.75 * np.exp(-s)
    for axis, x in (("purity", s), ("scale", SCALES)):
        values = (0.6 - 0.05 * x + 0.01 * x**2) * np.exp(-s / 2)
        found = PurityFactory.extrapolate(
            SCALES, values, purities, order=2, axis=axis, num_qubits=2
        )
        assert found == pytest.approx(0.6, abs=1e-9)


def test_the_papers_fit_finds_its_parameters():
    values = -0.7 * np.exp(-0.2 * SCALES)
    purities = 0.6 / 0.7**1.6 * abs(values) ** 1.6 + 0.3
    value, _, parameters, _, _ = PurityExpFactory.extrapolate(
        SCALES, values, purities, p0=0.9, full_output=True
    )
    assert value == pytest.approx(-0.7, abs=1e-7)
    assert parameters == pytest.approx([0.6 / 0.7**1.6, 1.6, 0.3], abs=1e-6)


@pytest.mark.parametrize("free_floor", [True, False])
def test_several_terms_follow_a_mixture_that_one_cannot(free_floor):
    scales = np.arange(1, 12, 2)
    ratio = np.exp(-0.15 * scales)
    data = scales, 0.8 * ratio, 0.25 + 0.35 * ratio + 0.4 * ratio**4
    options = {"free_floor": free_floor, "num_qubits": 2}
    assert PurityExpFactory.extrapolate(
        *data, terms=2, **options
    ) == pytest.approx(0.8, abs=1e-5)
    assert abs(PurityExpFactory.extrapolate(*data, **options) - 0.8) > 0.02


@pytest.mark.parametrize("kind", FACTORIES)
def test_p0_p_inf_and_asymptote_are_honoured(kind):
    decay = np.exp(-0.1 * (SCALES + 0.5))
    value = kind.extrapolate(
        SCALES,
        2 + 0.6 * decay,
        0.4 + 0.5 * decay**2,
        p0=0.9,
        p_inf=0.4,
        asymptote=2,
    )
    assert value == pytest.approx(2.6, abs=1e-4)


@pytest.mark.parametrize("kind", FACTORIES)
@pytest.mark.parametrize(
    "values",
    [[0, 0, 0], [0.01, -0.004, 0.002], [0.02, 0, -0.01], [0.5, 0.4, 0.3]],
)
def test_awkward_values_give_a_bounded_odd_answer(kind, values):
    up, down = (
        kind.extrapolate(
            [1, 2, 3], sign * np.array(values), [0.8, 0.65, 0.54], num_qubits=2
        )
        for sign in (1, -1)
    )
    assert up == pytest.approx(-down, abs=1e-6)
    assert abs(up) <= 5 * abs(values[0]) + 1e-9


@pytest.mark.parametrize("kind", FACTORIES)
def test_mitiqs_interface(kind):
    factory = kind([1, 3, 5])
    assert isinstance(factory, Factory)
    executor = matrix_executor(depolarizing(0.03))
    value = zne.mitigate_executor(executor, Z0, factory=factory)(cnots(3, 0.8))
    assert (
        value
        == factory.get_zero_noise_limit()
        == pytest.approx(np.cos(0.8), abs=1e-5)
    )
    assert zne.zne_decorator(Z0, factory=factory)(executor)(
        cnots(3, 0.8)
    ) == pytest.approx(value)
    assert factory.get_scale_factors() == [1, 3, 5]
    assert 0 <= factory.get_zero_noise_limit_error() < 1e-3
    size = len(factory.get_optimal_parameters())
    assert factory.get_parameters_covariance().shape == (size, size)
    curve = factory.get_extrapolation_curve()
    expected = [value, *factory.get_expectation_values()]
    assert list(map(curve, [0, 1, 3, 5])) == pytest.approx(expected, abs=1e-5)
    assert len(factory.plot_fit().axes[0].lines) == 2
    plt.close("all")
    assert (
        factory.reset().get_expectation_values()
        == factory.get_purities()
        == []
    )
    with pytest.raises(ValueError, match="ill-defined"):
        factory.get_zero_noise_limit()


def test_shot_list_gives_each_circuit_the_shots_of_its_scale():
    sampler, factory = (
        Sampler(depolarizing(0.02)),
        PurityFactory([1, 3], shot_list=[300, 100]),
    )
    zne.execute_with_zne(
        cnots(1),
        PurityExecutor(sampler, readout=None, twirl=False),
        Z0,
        factory=factory,
    )
    gates = [
        sum(op.gate == cirq.CNOT for op in c.all_operations())
        for c in sampler.circuits
    ]
    assert set(zip(gates, sampler.shots)) == {(1, 300), (3, 100)}


@pytest.mark.parametrize("kind", FACTORIES)
def test_run_classical_and_push(kind):
    def point(scale):
        return 0.5 * 0.9**scale, 0.5 + 0.5 * 0.81**scale

    factory = kind([1, 3, 5], num_qubits=1)
    assert factory.run_classical(point).reduce() == pytest.approx(
        0.5, abs=1e-4
    )
    with pytest.raises(TypeError, match="pair"):
        factory.reset().push({"scale_factor": 1}, 0.4)


def test_the_identity_passes_through():
    observable = Observable(PauliString("II", 2))
    result = run_pzne(
        cnots(2), CirqExecutor(0.05, seed=0), observable, shots=5000
    )
    assert (result.value, result.stderr) == (2, 0)


@pytest.mark.parametrize(
    "factory",
    [PurityFactory([1]), PurityFactory(), PurityExpFactory(free_floor=False)],
    ids=repr,
)
def test_standard_errors_match_the_scatter(factory):
    executor = CirqExecutor(0.02, readout=(0.95, 0.9), seed=1)
    # Strongly correlated terms.
    observable = cirq.Z(A) + cirq.Z(B) + cirq.Z(A) * cirq.Z(B)
    results = [
        run_pzne(
            cnots(3, 0.8),
            executor,
            observable,
            factory=factory,
            shots=40_000,
            seed=seed,
            twirl=False,
        )
        for seed in range(60)
    ]
    scatter = np.std([r.value for r in results], ddof=1)
    assert 0.75 < np.mean([r.stderr for r in results]) / scatter < 1.35


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: PurityFactory([0.5, 1]), "at least 1"),
        (lambda: AutoPurityFactory([1, 3, 3]), "repeated"),
        (lambda: PurityFactory([1, 3], order=2), "at least 3 scale factors"),
        (
            lambda: PurityExpFactory([1, 3], free_floor=True),
            "at least 3 scale factors",
        ),
        (lambda: PurityFactory(p0=0.2, p_inf=0.5), "p_inf < p0"),
        (lambda: PurityFactory([1, 3], shot_list=[10]), "shot_list"),
        (
            lambda: PurityFactory.extrapolate([1, 3], [1, 1], [1, 1]),
            "num_qubits",
        ),
        (
            lambda: PurityFactory.extrapolate([1, 3], [1], [1, 1]),
            "for each scale",
        ),
        (
            lambda: PurityFactory.extrapolate([1, 3], [1, np.nan], [1, 1]),
            "NaN",
        ),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_purity_at_its_floor_cannot_be_divided_by():
    with pytest.raises(ExtrapolationError, match="floor"):
        PurityFactory.extrapolate([1], [0.01], [0.249], num_qubits=2)
