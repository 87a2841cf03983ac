# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Turns each shot into an unbiased estimate of some terms.

Such an estimate is the shot's *score*, and has the readout corrected.
``values`` and the estimators average the scores.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ..data.common import Array, Bits, Integers
from ..data.paulis import EIGENVALUE, Term
from ..data.projectors import asymptote
from .readout import Readout

# Stands for a factor of 0, so that it can be divided out of a product again.
_NEARLY_ZERO = 1e-40
_FACTORS_AT_ONCE = 2**17  # few enough to stay in a processor's cache


class Scorer:
    """Scores a shot by a product with one factor for each qubit of a term.

    For a Pauli that is z, the qubit's unbiased estimate of ±1, and for a
    projector it is (1 ± z)/2. Qubits are misread independently, so the product
    is unbiased too, at any width.

    Attributes:
        qubits: That of each factor, as terms × the greatest weight. Shorter
            terms are filled up with factors of 1, on qubit 0.
        offsets, slopes: Each factor is its offset plus its slope times z.
        asymptotes: What each product is above its term.
    """

    def __init__(self, terms: Sequence[Term], readout: Readout) -> None:
        self._weights = np.array([len(term) for term in terms], dtype=int)
        shape = len(terms), self._weights.max(initial=0)
        used = np.arange(shape[1]) < self._weights[:, None]
        self.qubits = np.zeros(shape, dtype=np.int64)
        self.qubits[used] = [qubit for term in terms for qubit, _ in term]
        signs = np.array([EIGENVALUE.get(p, 0) for t in terms for _, p in t])
        self.offsets, self.slopes = np.ones(shape), np.zeros(shape)
        self.offsets[used] = np.where(signs, 0.5, 0.0)
        self.slopes[used] = np.where(signs, signs / 2, 1.0)
        self.asymptotes = np.array(list(map(asymptote, terms)))
        z = readout.scores.T[:, self.qubits]
        self._by_bit = self.offsets + self.slopes * z
        self._by_bit[self._by_bit == 0] = _NEARLY_ZERO

    def factors(
        self, terms: Integers, bits: Bits
    ) -> Iterator[tuple[Integers, Array]]:
        """Yields the factors of some terms, a few terms at a time.

        Args:
            terms: The indices of the terms.
            bits: The outcomes, as qubits × shots.

        Yields:
            Some of the indices, and their factors as terms × weight × shots.
        """
        terms = terms[np.argsort(-self._weights[terms], kind="stable")]
        while len(terms):
            weight = self._weights[terms[0]]
            count = max(_FACTORS_AT_ONCE // (weight * bits.shape[1]), 1)
            some, terms = terms[:count], terms[count:]
            read = bits[self.qubits[some, :weight]].view(bool)
            zero, one = self._by_bit[:, some, :weight, None]
            yield some, np.where(read, one, zero)

    def echo_sensitivities(
        self, fractions: Array, width: int
    ) -> tuple[Array, Array]:
        """Computes how the logarithm of a pooled echo depends on readout.

        A Pauli's inputs have both signs, so an offset of its readings cancels.

        Args:
            fractions: Each term's part of the pooled echo.
            width: The number of qubits.

        Returns:
            The derivatives by each qubit's offset and gain, as
            ``Readout.shared_errors`` takes them.
        """
        offset, gain = np.zeros((2, width))
        fixed = np.where(self.offsets > 0, self.slopes, 0.0)
        np.add.at(offset, self.qubits, fractions[:, None] * fixed)
        np.add.at(gain, self.qubits, fractions[:, None] * (1 - self.offsets))
        return offset, gain
