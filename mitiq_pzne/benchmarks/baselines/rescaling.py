# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Rescales by an estimation circuit (Urbanek et al., arXiv:2103.08591).

That circuit keeps only the two-qubit gates, so its ideal result is known.
Each term is divided by what is left of it there, and the ratios may then be
extrapolated as in ZNE. Only the paper's first page was at hand, so the details
were not checked against it. ``sweep`` and ``depths`` call ``experiments``.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import cirq
import numpy as np

from ...circuits.cliffords import transfer_matrix
from ...circuits.frontend import Layers, Op, gates
from ...data.common import Array, Integers
from ...data.paulis import LETTERS
from .bench import Bench, Estimates, Probe
from .fits import SCALES, SHARES, extrapolations

# The shots of the estimation circuit, for each of the circuit itself. Its
# outcome is nearly certain, so it needs fewer.
_ESTIMATION_SHOTS = 0.5
_LAYERS = 6  # random ones, each for an estimation circuit at every scale
_BLANK = cirq.rz(0)  # does nothing, with the noise of a one-qubit gate
# For X, Y and Z in turn, a gate that turns Z into it.
_FROM_Z = cirq.ry(np.pi / 2), cirq.rx(-np.pi / 2), _BLANK
_CLIFFORDS = [
    gate.to_phased_xz_gate()
    for gate in cirq.SingleQubitCliffordGate.all_single_qubit_cliffords
]


class Estimation(NamedTuple):
    """An estimation circuit, of which only the body is folded.

    Attributes:
        first: Prepares an input for which every term ends as ±1.
        body: The circuit without its one-qubit rotations.
        last: Turns each term into another Pauli string, or is empty.
        ideals: The ideal value of each term.
    """

    first: Layers
    body: Layers
    last: Layers
    ideals: Array


def estimation_circuit(bench: Bench, is_random: bool = False) -> Estimation:
    """Builds an estimation circuit, between random layers if ``is_random``."""
    frontend = bench.frontend

    def blanked(op: Op) -> Op:
        is_pair = len(op.qubits) > 1
        return op if is_pair else frontend.adopt(_BLANK, op.qubits)[0]

    body = [[*map(blanked, layer)] for layer in frontend.layers]
    last = bench.layer(
        (qubit, _CLIFFORDS[bench.rng.integers(len(_CLIFFORDS))])
        for qubit in sorted(bench.observable.support if is_random else ())
    )
    sources, _ = _carried_back(bench, body + last)
    first = bench.layer(
        (qubit, _FROM_Z[codes.max() - 1])
        for qubit, codes in enumerate(sources)
        if (is_random and codes.any()) or {1, 2} & {*codes}
    )
    starts, ideals = _carried_back(bench, first + body + last)
    if not np.isin(starts, (0, LETTERS.index("Z"))).all():
        raise ValueError("No one input state serves all these terms.")
    return Estimation(first, body, last if is_random else [], ideals)


def _carried_back(bench: Bench, layers: Layers) -> tuple[Integers, Array]:
    """Finds the terms before Clifford gates, as qubits × terms, with signs."""
    terms = bench.observable.terms
    codes = np.zeros((bench.frontend.indexing.width, len(terms)), int)
    for column, term in enumerate(terms):
        for qubit, letter in term:
            codes[qubit, column] = LETTERS.index(letter)
    signs = np.ones(len(terms))
    for op in reversed([*gates(layers)]):
        qubits, shape = [*op.qubits], [len(LETTERS)] * len(op.qubits)
        transfer = transfer_matrix(*bench.frontend.unitaries(op)).round()
        rows = transfer[np.ravel_multi_index(tuple(codes[qubits]), shape)]
        codes[qubits] = np.unravel_index(abs(rows).argmax(axis=1), shape)
        signs *= rows.sum(axis=1)
    return codes, signs


def experiments(
    bench: Bench,
    scale_sets: Sequence[Sequence[int]] = ((1,), SCALES),
    fold: Callable[[Layers, int], Layers] | None = None,
) -> Iterator[Estimates]:
    """Rescales by a plain and by random circuits, at each set of scales.

    ``fold`` scales a circuit's noise; by default it is ``bench.folded``.
    """
    fold = fold or bench.folded
    kinds = {
        "plain": [estimation_circuit(bench)],
        "random": [estimation_circuit(bench, True) for _ in range(_LAYERS)],
    }
    for (kind, drawn), scales in itertools.product(kinds.items(), scale_sets):
        probes = []
        for scale, share in zip(scales, SHARES):
            probes.append(Probe(fold(bench.layers, scale), share))
            each = _ESTIMATION_SHOTS * share / len(drawn)
            probes += [
                Probe(first + fold(body, scale) + last, each)
                for first, body, last, _ in drawn
            ]
        found, count = bench.measure(probes)
        # As scales × circuits × repeats × terms. The user's circuit is first.
        table = np.reshape(found, (len(scales), -1, *found[0].shape))
        ideals = np.array([circuit.ideals for circuit in drawn])[:, None]
        ratios = table[:, 0] / np.mean(table[:, 1:] * ideals, axis=1)
        fits = extrapolations(scales, ratios.swapaxes(0, 1)).items()
        totals = {f"{kind}, {name}": bench.total(f) for name, f in fits}
        yield Estimates(totals, count)
