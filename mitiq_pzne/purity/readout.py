# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Describes the readout error of independent qubits, and corrects for it.

``execution`` makes a ``Readout`` from the calibration circuits or from the
user's fidelities. The estimators score each measured bit with it, which
inverts the readout matrix of the paper's appendix shot by shot.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import cirq
import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import nnls

from ..data.common import Array
from ..data.samples import Samples

# Below this F₀ + F₁ − 1, a correction only amplifies noise.
MIN_CONTRAST = 0.1
_MAX_DENSE_QUBITS = 10  # the constrained fit builds a matrix of 4ⁿ entries


@dataclass(frozen=True, eq=False)
class Readout:
    """The calibrated readout of some qubits.

    A bit that is read as ±1 has the mean (F₀ − F₁) + (F₀ + F₁ − 1)·⟨Z⟩: an
    offset, and a gain that is called the readout's contrast.

    Attributes:
        qubits: Which qubit each row is.
        fidelities: The chances F₀ and F₁ of reading 0 and 1 correctly, as
            qubits × 2.
        errors: Their standard errors, in the same shape.
    """

    qubits: Sequence[int]
    fidelities: Array
    errors: Array

    @property
    def contrast(self) -> Array:
        """F₀ + F₁ − 1 for each qubit."""
        return self.fidelities.sum(axis=1) - 1

    @property
    def scores(self) -> Array:
        """The unbiased estimate of Z from a 0 and from a 1: qubits × 2."""
        bias = self.fidelities[:, :1] - self.fidelities[:, 1:]
        return (np.array([1.0, -1.0]) - bias) / self.contrast[:, None]

    def shared_errors(
        self, offset_jacobian: Array, gain_jacobian: Array
    ) -> dict[Hashable, Array]:
        """Propagates the calibration's errors to some statistics.

        Args:
            offset_jacobian: Their derivatives by a constant added to a qubit's
                scores, as qubits × statistics.
            gain_jacobian: Their derivatives by the logarithm of a factor on
                those scores, in the same shape.

        Returns:
            For each qubit and bit, how far the statistics move with one
            standard error of its fidelity.
        """
        steps = self.errors / self.contrast[:, None]
        slopes = (
            -offset_jacobian - gain_jacobian,
            offset_jacobian - gain_jacobian,
        )
        return {
            (qubit, bit): steps[i, bit] * slopes[bit][i]
            for i, qubit in enumerate(self.qubits)
            for bit in (0, 1)
            if steps[i, bit]
        }


def confusion_matrix(fidelities: Array) -> Array:
    """Returns the chance of each reading (row) of each true bit (column)."""
    f0, f1 = fidelities
    return np.array([[f0, 1 - f1], [1 - f0, f1]])


def read_fidelities(entries: object) -> Array:
    """Checks (F₀, F₁) pairs or confusion matrices, and returns qubits × 2."""
    try:
        pairs = np.array(entries, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        pairs = np.empty((0, 0))
    if pairs.shape[1:] == (2, 2):
        pairs = np.einsum("qii->qi", pairs)
    if pairs.shape[1:] != (2,):
        raise ValueError(
            '`readout` must be "auto", None, or a pair of fidelities (F0, F1)'
            f" for each qubit, not {entries!r}."
        )
    if not (
        (pairs <= 1).all() and (pairs.sum(axis=1) - 1 >= MIN_CONTRAST).all()
    ):
        raise ValueError(
            "Readout fidelities are the chances of reading 0 and 1 correctly:"
            f" each at most 1, with F0 + F1 at least {1 + MIN_CONTRAST}. Got"
            f" {pairs.tolist()}."
        )
    return pairs


def corrected_probabilities(
    counts: Mapping[str, int], fidelities: ArrayLike
) -> Array:
    """Undoes readout error by the paper's constrained least squares.

    Minimises ‖R·p − q‖ over probability vectors p, where q holds the observed
    frequencies and R is the product of [[F₀, 1 − F₁], [1 − F₀, F₁]] over
    qubits. The constraint biases expectation values, so pZNE itself inverts R
    instead.

    Args:
        counts: Shots for each bitstring, on at most 10 qubits.
        fidelities: (F₀, F₁) for each character of a bitstring, left to right.

    Returns:
        The probability of each bitstring ``b``, at index ``int(b, 2)``.
    """
    samples, pairs = Samples.from_counts(counts), read_fidelities(fidelities)
    if samples.width != len(pairs) or len(pairs) > _MAX_DENSE_QUBITS:
        raise ValueError(
            "Need one pair of fidelities a bit, for at most"
            f" {_MAX_DENSE_QUBITS} bits; got {len(pairs)} pairs and"
            f" {samples.width} bits."
        )
    observed = np.zeros(2**samples.width)
    observed[[int(key, 2) for key in counts]] = list(counts.values())
    confusion = cirq.kron(*map(confusion_matrix, pairs))
    # For p that sum to 1, R·p − q is (R − q·1ᵀ)·p. That is homogeneous in p,
    # so one non-negative fit with a row for the sum finds its direction.
    system = confusion - observed[:, None] / samples.shots
    system = np.vstack([system, np.ones(len(observed))])
    solution, _ = nnls(system, np.append(np.zeros(len(observed)), 1.0))
    return solution / solution.sum()
