# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Readout error of independent qubits, and its correction."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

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
    """A measured ±1 has the mean ``bias + contrast · ⟨Z⟩``.

    Attributes:
        qubits: Which qubit each row is.
        fidelities: F₀ and F₁ of each.
        errors: Their standard errors.
    """

    qubits: Sequence[int]
    fidelities: Array
    errors: Array

    @property
    def contrast(self) -> Array:
        return self.fidelities.sum(axis=1) - 1

    @property
    def scores(self) -> Array:
        """The unbiased estimate of Z from a 0 and from a 1, for each qubit."""
        bias = self.fidelities[:, :1] - self.fidelities[:, 1:]
        return (np.array([1.0, -1.0]) - bias) / self.contrast[:, None]

    def shared_errors(
        self, by_shift: Array, by_stretch: Array
    ) -> dict[Hashable, Array]:
        """What the calibration's errors do to some statistics.

        Args:
            by_shift: Derivatives by a constant added to a qubit's scores, as
                qubits × statistics.
            by_stretch: Derivatives by the logarithm of a factor on them.
        """
        steps = self.errors / self.contrast[:, None]
        return {
            (qubit, bit): steps[i, bit] * (sign * by_shift[i] - by_stretch[i])
            for i, qubit in enumerate(self.qubits)
            for bit, sign in enumerate((-1, 1))
            if steps[i, bit]
        }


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
    blocks = [np.array([[f0, 1 - f1], [1 - f0, f1]]) for f0, f1 in pairs]
    # For p that sum to 1, R·p − q is (R − q·1ᵀ)·p. That is homogeneous in p,
    # so one non-negative fit with a row for the sum finds its direction.
    system = reduce(np.kron, blocks) - observed[:, None] / samples.shots
    system = np.vstack([system, np.ones(len(observed))])
    solution, _ = nnls(system, np.append(np.zeros(len(observed)), 1.0))
    return solution / solution.sum()
