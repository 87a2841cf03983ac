# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Measures the purity by state tomography, in every Pauli basis.

The purity is the sum of squared Pauli expectation values in Eq. (14) of the
paper. The planner takes the bases from ``Tomography``, and ``execution`` hands
back the counts.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..data.common import Array, sum_by
from ..data.estimates import Estimates, scale_pairs
from ..data.paulis import Term
from .base import Counted
from .kernels import transform
from .readout import Readout
from .settings import SettingsEstimator
from .shots import ShotTable, second_order_errors, twirl_share
from .values import EstimatesBuilder

_TINY = 1e-300  # outcomes may be certain


@dataclass(frozen=True)
class Tomography(SettingsEstimator):
    """Pauli tomography: Tr ρ² = 2⁻ⁿ Σ ⟨P⟩², from all 3ⁿ bases.

    Each ⟨P⟩² is estimated from products of different circuits, so neither shot
    noise nor twirling biases it. The most precise estimator, for up to 8
    qubits.
    """

    name = "tomography"
    max_qubits = 8
    # Value circuits in random bases add to the purity too.
    free_letters = "XYZ"

    def count(self, width: int, affordable: float) -> int:
        return int(3**width)

    def draw(
        self, width: int, count: int, rng: np.random.Generator
    ) -> list[str]:
        return list(map("".join, itertools.product("XYZ", repeat=width)))

    def estimate(
        self, runs: Counted, terms: Sequence[Term], width: int
    ) -> Estimates:
        pairs = scale_pairs(runs.scales)
        builder = EstimatesBuilder(runs, terms, width, len(pairs))
        states = [_PauliMeans(table, runs.readout) for table in builder.tables]
        for scale, state in enumerate(states):
            share = None
            for index in np.flatnonzero((pairs == scale).any(axis=1)):
                other = states[pairs[index].sum() - scale]
                slopes = state.weights * other.means[state.paulis] / 2**width
                if other is state:
                    slopes *= 2
                within, between = state.errors(slopes)
                # One share a scale keeps the overlaps' errors alike.
                if share is None:
                    share = twirl_share(within, between)
                factor = 1.0 if runs.scales > 1 else state.overcount(within)
                column = builder.first + index
                builder.outcome_errors[scale].add(column, within * factor)
                builder.errors.add(
                    builder.circuit_rows[scale], column, between * share
                )
                for qubit in range(width):
                    offset, gain = state.readout_slopes(slopes, qubit)
                    builder.offset_jacobian[qubit, column] += offset
                    builder.gain_jacobian[qubit, column] += gain
        if runs.scales > 1:  # a lone purity has nothing to cancel against
            variances = np.array([state.variances for state in states])
            builder.errors.add_block(
                builder.first, second_order_errors(variances / 2**width)
            )
        sums = [
            states[i].squares.sum()
            if i == j
            else states[i].means @ states[j].means
            for i, j in pairs
        ]
        return builder.finish(np.array(sums) / 2**width)


class _PauliMeans:
    """The expectation value of every Pauli string at one scale.

    Attributes:
        values: Those of the strings that each circuit's basis measures, as
            circuits × 2ⁿ, with a column for each subset of the qubits.
        paulis: The index of each of those among all 4ⁿ strings.
        weights: Each circuit's weight in the mean of each, in that shape.
        means, variances: ⟨P⟩ and its variance, for all 4ⁿ strings.
        squares: An unbiased ⟨P⟩² for each, from pairs of different circuits.
    """

    def __init__(self, table: ShotTable, readout: Readout) -> None:
        self._table, width, shots = table, table.width, table.shots[:, None]
        # Each bit's score for I and for a Pauli, as qubits × 2 × bits.
        scores = np.stack([np.ones((width, 2)), readout.scores], axis=1)
        self._transposed_scores = scores.transpose(0, 2, 1)
        frequencies = np.zeros((len(shots), 2**width))
        frequencies[table.circuit, table.codes] = table.counts
        frequencies /= shots
        self.values = transform(frequencies, scores)
        places = np.arange(width)[::-1]
        subsets = np.arange(2**width)[:, None] >> places & 1
        # X, Y and Z are the digits 1, 2 and 3 of a Pauli's index, and I is 0.
        self.paulis = ((table.letters - ord("W")) * 4**places) @ subsets.T
        sums, total = self._sum(shots * self.values), self._sum(shots)
        pairs = total**2 - self._sum(shots**2)
        own = self._sum((shots * self.values) ** 2)
        self.squares = (sums**2 - own) / pairs
        # Each circuit's part in `squares`. Means with the same weights have
        # the same errors, which then cancel in the curvature of the purity.
        self.weights = (
            shots * (total[self.paulis] - shots) / pairs[self.paulis]
        )
        self.means = self._sum(self.weights * self.values)
        # Those of the means: their shot noise, or their scatter if larger.
        squared = transform(frequencies, scores**2)
        by_shots = self.weights**2 * (squared - self.values**2) / shots
        self.variances = np.maximum(
            self._sum(by_shots), self.means**2 - self.squares
        )

    def _sum(self, entries: Array) -> Array:
        """Sums entries, as circuits × subsets, into one for each string."""
        flat = np.broadcast_to(entries, self.paulis.shape).ravel()
        return sum_by(self.paulis.ravel(), flat, 4**self._table.width)

    def errors(self, slopes: Array) -> tuple[Array, Array]:
        """Returns the errors of Σ slopes · values: by row, and by circuit.

        The first are its shot noise, and the second its scatter between
        circuits.
        """
        table = self._table
        per_shot = transform(slopes, self._transposed_scores)
        per_shot /= table.shots[:, None]
        within = table.shot_errors(per_shot[table.circuit, table.codes])
        residuals = self.values - self.means[self.paulis]
        residuals = residuals / np.sqrt(1 - self.weights)
        return within, (slopes * residuals).sum(axis=1)

    def readout_slopes(self, slopes: Array, qubit: int) -> tuple[float, float]:
        """Differentiates Σ slopes · values by a qubit's offset and gain."""
        shape = (-1, 2, 2 ** (self._table.width - 1 - qubit))
        acted, values = slopes.reshape(shape)[:, 1], self.values.reshape(shape)
        return np.sum(acted * values[:, 0]), np.sum(acted * values[:, 1])

    def overcount(self, within: Array) -> float:
        """Returns the factor that removes noise which slopes count twice.

        Slopes that are taken at noisy means hold the products of two errors
        twice over, which matters for a purity near its floor.
        """
        circuits = self._sum(np.ones(1))
        variances = (self.means**2 - self.squares).clip(0)
        twice = (circuits - 2) / (circuits + 1) * 2 * variances**2
        share = (
            twice.sum() / 4**self._table.width / max(within @ within, _TINY)
        )
        return float(np.sqrt(1 - min(share, 0.5)))
