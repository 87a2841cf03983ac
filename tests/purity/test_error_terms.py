# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The small parts of the errors, which a whole run's scatter cannot show."""

import itertools
from types import SimpleNamespace

import cirq
import numpy as np
import pytest
import repeats
from repeats import assert_covariance, response_covariance, scatter
from scipy.linalg import hadamard
from scipy.optimize import minimize_scalar
from support import A, B, C, depolarizing

from mitiq_pzne.data.priors import PRIORS
from mitiq_pzne.data.twins import Histogram
from mitiq_pzne.purity import Twins
from mitiq_pzne.purity.base import RoundBudget, ShotFractions
from mitiq_pzne.purity.echo_pooling import _uncancelled
from mitiq_pzne.purity.scores import Scorer
from mitiq_pzne.purity.shadow import _error_of_bases, _partners_together
from mitiq_pzne.purity.shots import ShotTable
from mitiq_pzne.purity.twin_decay import _over_paths

FIDELITIES = [(0.95, 0.8), (0.85, 0.97), (0.9, 0.96)]


def test_a_projectors_covariance_is_that_of_finite_differences():
    """Its factors have an offset, which the readout's gain does not scale."""
    circuit = cirq.Circuit(cirq.ry(1.1).on(A), cirq.CNOT(A, B))
    observable = cirq.ProjectorString({A: 1, B: 1})
    run = repeats.expected(
        circuit, observable, None, FIDELITIES, [1], purity="tomography"
    )
    wanted = response_covariance(run)
    assert run.estimate().covariance[0, 0] == pytest.approx(
        wanted[0, 0], rel=0.002, abs=0
    )


def test_the_twins_covariance_is_that_of_finite_differences():
    """Each twin follows Z of the first qubit, and all decay alike."""
    circuit = cirq.Circuit(cirq.ry(2.8).on(A), cirq.CZ(A, B), cirq.CZ(A, C))
    run = repeats.expected(
        circuit,
        cirq.Z(A),
        depolarizing(0.05),
        FIDELITIES,
        [1, 3],
        purity=Twins(4),
        num_to_average=2,
    )
    assert_covariance(
        run.estimate().covariance, response_covariance(run), 0.005
    )


def test_the_error_of_a_lone_purity_at_its_floor_and_above_it():
    circuit = cirq.Circuit(cirq.CZ(A, B))
    run = repeats.expected(
        circuit,
        cirq.Z(A),
        depolarizing(0.1),
        [(1, 1)] * 2,
        [1],
        purity="tomography",
        readout=None,
    )
    rng = np.random.default_rng(0)
    _, observed, reported = scatter(
        [
            run.with_counts(
                [rng.multinomial(200, [1 / 4] * 4) for _ in run.tasks]
            )
            for _ in range(300)
        ]
    )
    # Slopes alone would give √2 times the scatter or more.
    assert 0.9 < np.sqrt(reported[-1, -1] / observed[-1, -1]) < 1.3
    assert run.estimate().covariance[-1, -1] == pytest.approx(
        response_covariance(run)[-1, -1], rel=0.01, abs=0
    )


@pytest.mark.parametrize("structured", [0, 3])
def test_scatter_that_the_inputs_array_cancels_is_left_out(structured):
    white = np.random.default_rng(0).normal(size=(64, 64))
    both = (white + structured * hadamard(64)[5]).ravel()[: 64 * 63]
    assert _uncancelled(both) == pytest.approx(
        1 / np.hypot(1, structured), rel=0.06
    )


def table_of(bases, outcomes, counts):
    """Two circuits in each basis, which both give the same counts."""
    circuits, rows = 2 * len(bases), np.repeat(list(map(len, outcomes)), 2)
    return ShotTable(
        np.vstack([o for o in outcomes for _ in range(2)]).astype(np.uint8),
        np.concatenate([c for c in counts for _ in range(2)]),
        np.repeat(np.arange(circuits), rows),
        np.full(circuits, "purity"),
        np.zeros(circuits, int),
        np.arange(circuits) // 2,
        np.repeat([list("".join(b).encode()) for b in bases], 2, axis=0),
    )


def test_the_error_of_random_bases_for_a_basis_state():
    """A qubit gives 2 in the Z basis and ½ in the others: E[x²] = 3/2."""
    width, cycled = 4, 3
    bases = list(itertools.product("XYZ", repeat=width))
    outcomes = [
        np.array([*itertools.product(*[[0, 1][: 2 - (p == "Z")] for p in b])])
        for b in bases
    ]
    table = table_of(bases, outcomes, [np.ones(len(o), int) for o in outcomes])
    scores = np.tile([1.0, -1.0], (width, 1))
    relative = np.sqrt((1.5**width - 1.5**cycled) / len(bases))
    assert _error_of_bases(table, scores, 1.0) == pytest.approx(relative, 0.02)
    # A purity that was found low may have missed the bases that hold it.
    assert _error_of_bases(table, scores, 0.5) == pytest.approx(
        0.5 * relative / (1 - relative), 0.02
    )


def test_correlated_qubits_are_grouped_for_that_error():
    rng = np.random.default_rng(0)
    bits = (rng.random((400, 3)) < [0.5, 0.3, 0.04])[:, [0, 1, 2, 0, 1]]
    table = table_of(["ZZZZZ"], [bits], [np.ones(len(bits), int)])
    assert _partners_together(table) == [0, 3, 1, 4, 2]


def test_shots_go_to_the_higher_scales_that_still_have_a_signal():
    def shares(decay):
        fractions = ShotFractions(decay=decay, lowest=0.5)
        budget = SimpleNamespace(scales=(1, 3, 5), fractions=fractions)
        return RoundBudget.by_scale.fget(budget)

    # Scale 5 has twice the lever of scale 3, and e^(−4·decay) of its square.
    assert shares(0) == pytest.approx([0.5, 0.1, 0.4])
    assert shares(np.log(2) / 4) == pytest.approx([0.5, 0.25, 0.25])


@pytest.mark.parametrize("decay", [0.25, 0.4])
def test_two_scales_share_the_shots_for_the_least_variance(decay):
    def variance(lowest):
        """That of ln a = (3·ln y₁ − ln y₃)/2."""
        return 9 * np.exp(2 * decay) / lowest + np.exp(6 * decay) / (
            1 - lowest
        )

    budget = SimpleNamespace(
        scales=(1, 3), fractions=ShotFractions(decay=decay)
    )
    best = minimize_scalar(variance, bounds=(0.01, 0.99)).x
    assert RoundBudget.by_scale.fget(budget) == pytest.approx(
        [best, 1 - best], abs=1e-4
    )


def test_paths_count_by_their_amplitudes_as_far_as_those_are_known():
    shares, chances = np.array([[0.9], [0.6]]), np.array([0.7, 0.3])
    amplitudes = np.array([0.8, -0.3])
    histogram = Histogram([1, 2], [chances], [amplitudes], [0.01])
    mean, spread, unresolved, left_out = _over_paths(histogram, shares)

    drawn, exact = chances @ shares, amplitudes @ shares / 0.5
    doubt = (0.1 / 0.3) ** 2 + (0.15 * 1.1) ** 2
    rest = doubt / (0.5**2 + doubt)
    unit = PRIORS.deviation * np.hypot(0.5, PRIORS.path_weight)
    assert mean[0] == pytest.approx(rest * drawn + (1 - rest) * exact)
    assert spread.item() == pytest.approx(0.7 * 0.3 * 0.3**2)
    assert unresolved == pytest.approx(rest**2 * spread)
    assert left_out[0] * unit == pytest.approx(rest * 0.5 * (exact - drawn))


def test_an_echo_feels_a_readout_offset_only_through_a_projector():
    """The factor (1 − z)/2 of a 1 has half of a Pauli's slope."""
    readout = SimpleNamespace(scores=np.tile([1.0, -1.0], (2, 1)))
    scorer = Scorer([((0, "Z"),), ((1, "1"),)], readout)
    offset, gain = scorer.echo_sensitivities(np.array([0.6, 0.4]), 2)
    assert offset == pytest.approx([0, -0.2])
    assert gain == pytest.approx([0.6, 0.2])
