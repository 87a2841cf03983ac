# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Rescales by an estimation circuit (Urbanek et al., arXiv:2103.08591).

That circuit keeps only the two-qubit gates, so its ideal result is known.
Each term is divided by what is left of it there, and the ratios may then be
extrapolated as in ZNE. Only the paper's first page was at hand, so the details
were not checked against it. ``sweep`` calls ``experiments``.
"""

from collections.abc import Iterator
from typing import NamedTuple

import cirq
import numpy as np

from ...circuits.cliffords import transfer_matrix
from ...circuits.frontend import Layers, Op, gates
from ...data.common import Array, Integers
from ...data.paulis import LETTERS
from .bench import Bench, Estimates, Probe
from .fits import SCALES, SHARES, exponential, polynomial

# The shots of the estimation circuit, for each of the circuit itself. Its
# outcome is nearly certain, so it needs fewer.
ESTIMATION_SHOTS = 0.5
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


def experiments(bench: Bench) -> Iterator[Estimates]:
    """Runs rescaling alone, and followed by each of three extrapolations."""
    start, body, _, ideals = estimation_circuit(bench)

    def pair(scale: float, share: float) -> tuple[Probe, Probe]:
        known = start + bench.folded(body, scale)
        return (
            Probe(bench.folded(bench.frontend.layers, scale), share),
            Probe(known, ESTIMATION_SHOTS * share),
        )

    (values, left), count = bench.measure(pair(1, 1))
    yield Estimates({"alone": bench.total(values / left * ideals)}, count)
    probes = [probe for both in map(pair, SCALES, SHARES) for probe in both]
    found, count = bench.measure(probes)
    ratios = np.stack(found[::2], 1) / np.stack(found[1::2], 1) * ideals
    scales = np.array(SCALES, float)
    fits = {
        "then linear": [polynomial(scales, run, 1) for run in ratios],
        "then quadratic": [polynomial(scales, run, 2) for run in ratios],
        "then exponential": [exponential(scales, run) for run in ratios],
    }
    yield Estimates({name: bench.total(f) for name, f in fits.items()}, count)
