# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Defines the kinds of noise that the benchmarks simulate, as Pauli errors.

The simulated devices in ``noise``, ``frames`` and ``floats`` ask a
``Noise`` for the errors that follow each gate.
"""

from collections.abc import Iterable, Sequence
from typing import Literal

import cirq
import numpy as np

from ..data.common import Array, Integers
from ..data.paulis import CONJUGATION_SIGNS
from ..data.samples import Samples

# Folding scales these kinds of noise correctly, and the next ones wrongly.
FAITHFUL = ("faithful", "drift", "coherent")
MIS_SCALED = ("dearer", "cheaper", "unrepeated", "dephasing")
GROUPS = {"mis-scaled": MIS_SCALED, "faithful": FAITHFUL}

GROUND = np.array([1.0, 0, 0, 1])  # ⟨I⟩, ⟨X⟩, ⟨Y⟩ and ⟨Z⟩ of |0⟩
# The chances of reading 0 and 1 correctly.
READOUT = (0.985, 0.97)
# By how much a mis-scaled kind of noise departs from what ZNE assumes.
MIS_SCALING = 0.3
ONE_QUBIT_SHARE = 1 / 20  # of the error of a two-qubit gate
_COUPLING_FACTORS = (0.6, 1.4)  # couplings differ in quality by this much
_DRIFT = np.linspace(0.75, 1.25, 6)
# How noise that folding does not repeat is split between X, Y and Z.
_MIXED, _DEPHASING = np.array([[0.25, 0.25, 0.5], [0.1, 0.1, 0.8]])

Pair = tuple[int, ...]
# A gate folded once runs as its first copy, its inverse, and a repeat.
Copy = Literal["first", "inverse", "repeat"]
_PAIR_ERRORS = 15  # the Paulis on two qubits, but for the identity


def damping(chances: Array) -> Array:
    """Computes the factor on each Pauli, from 3 or 15 chances of error."""
    one = CONJUGATION_SIGNS
    signs = one if len(chances) == len("XYZ") else np.kron(one, one)
    return np.asarray(signs @ np.append(1 - chances.sum(), chances))


def random_errors(total: float, rng: np.random.Generator) -> Array:
    """Draws the chances of the 15 two-qubit Pauli errors, as the paper does.

    Args:
        total: The chance of any error.
        rng: Draws a uniform direction among the errors.
    """
    weights = abs(rng.normal(size=_PAIR_ERRORS))
    return np.asarray(total * weights / weights.sum())


class Noise:
    """Random Pauli errors on each coupling, with one more effect.

    Args:
        kind: "faithful" adds nothing. "dearer" and "cheaper" make the two
            copies of a fold cost 30% more or less. "unrepeated" adds
            depolarizing and dephasing noise once, after the last two-qubit
            gate. "dephasing" adds noise worth 30% of each two-qubit gate's,
            four fifths of it dephasing, once however often the gate is
            folded. "drift" swings the rate by ±25% during each run.
        pairs: The couplings.
        rate: The mean chance of an error after a two-qubit gate.
        once: The chance of the unrepeated error on each qubit.
        rng: Draws the channels.

    Attributes:
        swings: The factor on all rates in each period of a run.
        after_first: Chances of X, Y and Z on both qubits of a first copy.
        at_end: Those on every qubit, after the last two-qubit gate.
    """

    def __init__(
        self,
        kind: str,
        pairs: Iterable[Pair],
        rate: float,
        once: float,
        rng: np.random.Generator,
    ) -> None:
        self.rate = rate
        self._errors = {
            pair: random_errors(rate * rng.uniform(*_COUPLING_FACTORS), rng)
            for pair in dict.fromkeys(pairs)
        }
        # Of a fold's two added copies, only the inverse can be told apart.
        extra = {"dearer": MIS_SCALING, "cheaper": -MIS_SCALING}.get(kind, 0)
        self._inverse_cost = 1 + 2 * extra
        self.swings = _DRIFT.tolist() if kind == "drift" else [1.0]
        each_qubit = MIS_SCALING * rate / 2 if kind == "dephasing" else 0
        self.after_first: Array = each_qubit * _DEPHASING
        self.at_end: Array = (once if kind == "unrepeated" else 0) * _MIXED

    def one_qubit(self, swing: float) -> float:
        """Returns the chance of depolarizing after a one-qubit gate."""
        return swing * self.rate * ONE_QUBIT_SHARE

    def two_qubit(self, pair: Pair, copy: Copy, swing: float) -> Array:
        """Returns the chances of IX, IY, ... ZZ after a two-qubit gate."""
        cost = self._inverse_cost if copy == "inverse" else 1.0
        return swing * cost * self._errors[pair]

    def pair_damping(self, pair: Pair, copy: Copy, swing: float) -> Array:
        """Computes the ``damping`` by all that follows a two-qubit gate."""
        extra = damping(self.after_first * (copy == "first"))
        return damping(self.two_qubit(pair, copy, swing)) * np.kron(
            extra, extra
        )


def numbers(qubits: Iterable[cirq.Qid]) -> tuple[int, ...]:
    """Returns the indices of line qubits, which all benchmark circuits use."""
    return tuple(q.x for q in qubits if isinstance(q, cirq.LineQubit))


def is_inverse(gate: cirq.Gate | None) -> bool:
    """Tells whether folding made a gate: no other has a negative exponent."""
    return bool(getattr(gate, "exponent", 1) < 0)


def copies(gates: Sequence[tuple[Pair, bool]]) -> list[Copy]:
    """Tells which copy of a folded gate each two-qubit gate is.

    Args:
        gates: In time order, the qubits of each gate and its ``is_inverse``.
    """
    found: list[Copy] = []
    inverted: set[Pair] = set()
    for pair, inverse in gates:
        if inverse:
            found.append("inverse")
            inverted.add(pair)
        else:
            found.append("repeat" if pair in inverted else "first")
            inverted.discard(pair)
    return found


def bitstrings(width: int) -> Integers:
    """Lists all outcomes as 2ⁿ × n bits, the first bit most significant."""
    return np.arange(2**width)[:, None] >> np.arange(width)[::-1] & 1


def draw_shots(
    chances: Array, shots: int | None, rng: np.random.Generator
) -> Samples:
    """Draws shots from the 2ⁿ probabilities of the outcomes."""
    chances = chances.clip(0)  # rounding can leave one slightly negative
    counts = rng.multinomial(shots or 0, chances / chances.sum())
    width = len(chances).bit_length() - 1
    return Samples.from_bits(bitstrings(width), counts)
