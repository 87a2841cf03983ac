# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Predicts how unevenly noise acts on the parts of an observable.

Carried back through a circuit, a Pauli term spreads into many Pauli strings.
Each meets its own amount of noise, so the echo is a mixture of decays, like
the purity in Eq. (14) of the paper, and its logarithm bends. Shots measure
that bend poorly, and a bend that is taken for wrongly scaled noise is an
error. But it follows from the circuit alone: a random walk that picks each
gate's output by its squared amplitude, ignoring interference, gives it to
within a factor of about two, at any width.

The planner calls ``predict_paths``, and the fit takes the outcome as a prior.
"""

from collections.abc import Sequence
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from ..data.common import Array, Matrix
from ..data.paulis import (
    AXIS,
    EIGENVALUE,
    LETTERS,
    Term,
    pauli_transfer_matrix,
)
from ..data.tasks import Paths
from .frontend import Frontend, Layers, cached_by_matrix, gates

_TERMS = 8  # an even sample of the terms stands for them all
_WALKS = 256  # for each term; they fix a variance to about 10%
# Earlier gates are ignored. That can only overstate the spread, since more
# gates average it down.
_MAX_GATES = 5_000
_MAX_GATE_QUBITS = 3  # qubits; a wider gate has too many Paulis to list
_DIGITS = 6  # of the result, so that it is the same on every machine
# Noise mostly follows two-qubit gates. Some executors add it to every qubit
# in every layer, and then a string's weight counts. Each gets half a say.
_BY_GATE, _BY_LAYER = 0, 1
# A string's weight on the qubits of those gates, just after and just before.
_AFTER, _BEFORE = 2, 3
# What is typical of shallow circuits, for a term that cannot be walked back.
_UNKNOWN_SPREAD, _UNKNOWN_GATES = 0.08, 6.0
# No imbalance is above this over the multi-qubit gates on each qubit. A GHZ
# state's parity reaches it, as it grows from one qubit to all.
_MAX_IMBALANCE = 2 / 3


def _noise_met(
    frontend: Frontend, layers: Layers, terms: Sequence[Term]
) -> Array | None:
    """Counts how much noise each of some random Pauli paths meets.

    Returns:
        An array of 4 × terms × walks, or ``None`` if some gate has no fixed
        matrix. Its four parts are the multi-qubit gates that a path passes
        through, the path's weight summed over layers, and its weight summed
        over those gates, just after each and just before.
    """
    rng = np.random.default_rng(0)  # the prediction is the circuit's alone
    walkers = len(terms) * _WALKS
    strings: dict[int, NDArray[np.intp]] = {}
    for row, term in enumerate(terms):
        for qubit, letter in term:
            column = strings.setdefault(qubit, np.zeros(walkers, np.intp))
            own = column[row * _WALKS : (row + 1) * _WALKS]
            own[:] = LETTERS.index(AXIS[letter])
            if letter in EIGENVALUE:  # a projector is half I, half a Pauli
                own *= rng.integers(2, size=_WALKS)
    met = np.zeros((_BEFORE + 1, walkers))
    weights = np.count_nonzero([*strings.values()], 0)
    left = _MAX_GATES
    for layer in reversed(layers):
        met[_BY_LAYER] += weights
        reached = (
            op
            for op in layer
            if op.kind == "gate" and not strings.keys().isdisjoint(op.qubits)
        )
        for op in islice(reached, left):
            is_narrow = len(op.qubits) <= _MAX_GATE_QUBITS
            if not is_narrow or len(matrices := frontend.unitaries(op)) != 1:
                return None
            chances = _transitions(matrices[0])
            left -= 1
            later = [strings.get(q, np.zeros(walkers, int)) for q in op.qubits]
            shape = [len(LETTERS)] * len(op.qubits)
            index = np.ravel_multi_index(later, shape)
            drawn = (chances[index] < rng.random((walkers, 1))).sum(axis=1)
            earlier = np.unravel_index(drawn, shape)
            late, early = np.count_nonzero([later, earlier], axis=1)
            if len(op.qubits) > 1:
                met[_BY_GATE, index > 0] += 1
                met[[_AFTER, _BEFORE]] += late, early
            weights += early - late
            strings.update(zip(op.qubits, earlier))
        if not left:
            break
    return met.reshape(len(met), len(terms), _WALKS)


def predict_paths(
    frontend: Frontend, layers: Layers, terms: Sequence[Term]
) -> Paths:
    """Predicts the Pauli paths of a typical term, by walking a sample back.

    Args:
        frontend: Gives the gates' matrices.
        layers: The circuit or one of its light cones, not folded.
        terms: The observable's terms there; none if they are unknown.
    """
    sample = terms[:: -(-len(terms) // _TERMS) or 1]
    met = _noise_met(frontend, layers, sample) if sample else None
    if met is None or not met.any():
        return _guessed_paths(layers)
    means, variances = met.mean(axis=2), met.var(axis=2)
    noisy = means[:_AFTER] > 0
    spreads = variances[:_AFTER][noisy] / means[:_AFTER][noisy] ** 2
    after, before = means[[_AFTER, _BEFORE]].sum(axis=1)
    imbalance = (after - before) / max(after + before, 1)
    found = spreads.mean(), means[_BY_GATE].mean(), imbalance
    return Paths(*np.round(found, _DIGITS).tolist())


def _guessed_paths(layers: Layers) -> Paths:
    """Returns typical figures, for terms that cannot be walked back."""
    joined = [
        q for op in gates(layers) if len(op.qubits) > 1 for q in op.qubits
    ]
    each_qubit = len(joined) / len(set(joined)) if joined else np.inf
    imbalance = round(_MAX_IMBALANCE / each_qubit, _DIGITS)
    return Paths(_UNKNOWN_SPREAD, _UNKNOWN_GATES, imbalance)


@cached_by_matrix
def _transitions(unitary: Matrix) -> Array:
    """Returns cumulative chances, as Paulis after a gate × those before it."""
    sums = np.cumsum(pauli_transfer_matrix([unitary]) ** 2, axis=1)
    return np.asarray(sums / sums[:, -1:])
