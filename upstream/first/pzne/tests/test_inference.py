# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The purity factories, against closed forms."""

import cirq
import numpy as np
import pytest
from mitiq import zne
from mitiq.experimental.pzne import PurityExpFactory, PurityFactory

FACTORIES = [PurityFactory, PurityExpFactory]
SCALES = np.array([1, 3, 5])
# Two qubits are depolarized twice as much by the circuit as by each fold.
KEPT = 0.9 ** np.array([2, 3, 4])
PURITIES = 0.25 + 0.75 * KEPT**2


@pytest.mark.parametrize("factory", FACTORIES)
@pytest.mark.parametrize("ideal", [0.8, -0.3, 0.0])
@pytest.mark.parametrize("asymptote", [0.0, 0.25])
def test_global_noise_is_undone_however_it_scales(factory, ideal, asymptote):
    values = asymptote + (ideal - asymptote) * KEPT
    limit = factory.extrapolate(
        SCALES, values, PURITIES, num_qubits=2, asymptote=asymptote
    )
    assert limit == pytest.approx(ideal, abs=1e-8)


def test_order_zero_is_the_purified_value_at_the_lowest_scale():
    limit = PurityFactory.extrapolate(
        [3, 1], [0.1, 0.4], [0.6, 0.82], order=0, num_qubits=1
    )
    assert limit == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("axis", "noise"), [("purity", -2 * np.log(KEPT)), ("scale", SCALES)]
)
def test_a_polynomial_of_purified_values_is_exact(axis, noise):
    values = KEPT * (0.7 - 0.05 * noise + 0.004 * noise**2)
    limit = PurityFactory.extrapolate(
        SCALES, values, PURITIES, order=2, axis=axis, num_qubits=2
    )
    assert limit == pytest.approx(0.7)


@pytest.mark.parametrize(("floor", "free"), [(0.25, False), (0.4, True)])
def test_a_power_law_is_exact(floor, free):
    purities = floor + (0.9 - floor) * KEPT**2.7
    limit = PurityExpFactory.extrapolate(
        SCALES, 0.6 * KEPT, purities, num_qubits=2, free_floor=free, p0=0.9
    )
    assert limit == pytest.approx(0.6, abs=1e-7)


@pytest.mark.parametrize("factory", FACTORIES)
def test_noiseless_data_are_left_alone(factory):
    limit = factory.extrapolate(SCALES, [0.6] * 3, [1] * 3, num_qubits=2)
    assert limit == pytest.approx(0.6)


@pytest.mark.parametrize("make", FACTORIES)
def test_a_factory_works_in_execute_with_zne(make):
    def execute(circuit):
        kept = 0.9 * 0.99 ** len(circuit)  # folding does not repeat the 0.9
        return kept * np.cos(1.0), (1 + kept**2) / 2

    circuit = cirq.Circuit([cirq.rx(0.1)(cirq.LineQubit(0))] * 10)
    factory = make(num_qubits=1)
    limit = zne.execute_with_zne(
        circuit, execute, factory=factory, num_to_average=2
    )
    assert limit == factory.get_zero_noise_limit()
    assert limit == pytest.approx(np.cos(1.0))
    assert factory.get_purities()[0] == execute(circuit)[1]


@pytest.mark.parametrize("factory", FACTORIES)
def test_bad_data_are_refused(factory):
    with pytest.raises(zne.inference.ExtrapolationError, match="no signal"):
        factory.extrapolate([1, 3], [0.3, 0.0], [0.6, 0.5], num_qubits=1)
    with pytest.raises(TypeError, match="pair"):
        factory(num_qubits=1).run_classical(lambda scale: 0.5)
    with pytest.raises(ValueError, match="finite"):
        factory(num_qubits=1).run_classical(lambda scale: (0.5, np.nan))
    with pytest.raises(ValueError, match="missing"):
        factory(num_qubits=1).reduce()


def test_bad_options_are_refused():
    with pytest.raises(ValueError, match="3 distinct"):
        PurityExpFactory([1, 3, 3], num_qubits=1, free_floor=True)
    with pytest.raises(ValueError, match="axis"):
        PurityFactory(num_qubits=1, axis="noise")
    with pytest.raises(ValueError, match="p0"):
        PurityFactory(num_qubits=1, p0=0.5)
