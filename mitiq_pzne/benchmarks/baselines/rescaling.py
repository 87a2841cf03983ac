# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Rescales by an estimation circuit (Urbanek et al., arXiv:2103.08591).

That circuit keeps only the two-qubit gates, so its ideal result is known.
Each term is divided by what is left of it there, and the ratios may then be
extrapolated as in ZNE. Only the paper's first page was at hand, so the details
were not checked against it. ``sweep`` calls ``experiments``.
"""

from collections.abc import Iterator

import cirq
import numpy as np

from ...circuits.frontend import Layers, Op
from .bench import Bench, Estimates, Probe
from .fits import SCALES, SHARES, exponential, polynomial

# The shots of the estimation circuit, for each of the circuit itself. Its
# outcome is nearly certain, so it needs fewer.
_ESTIMATION_SHOTS = 0.5
_BLANK = cirq.rz(0)  # does nothing, with the noise of a one-qubit gate
_PREPARE: dict[cirq.Gate, cirq.Gate] = {cirq.X: cirq.H, cirq.Y: cirq.X**0.5}


def estimation_circuit(bench: Bench) -> tuple[Layers, Layers, list[float]]:
    """Builds the circuit without its one-qubit rotations.

    Returns:
        Gates that prepare an input for which every term ends as ±1, the gates
        that follow, and the ideal value of each term.
    """
    frontend = bench.frontend

    def blanked(op: Op) -> Op:
        is_pair = len(op.qubits) > 1
        return op if is_pair else frontend.adopt(_BLANK, op.qubits)[0]

    body = [[*map(blanked, layer)] for layer in frontend.layers]
    pairs = [op.native for ops in body for op in ops if len(op.qubits) > 1]
    sources = []
    for term in bench.observable.terms:
        string: cirq.PauliString[cirq.LineQubit] = cirq.PauliString(
            {cirq.LineQubit(qubit): letter for qubit, letter in term}
        )
        # CNOT and CZ turn Zs into Zs, which |0…0⟩ serves with no more work.
        is_z = set(string.values()) == {cirq.Z}
        sources.append(string if is_z else string.before(pairs))
    start = {
        qubit: _PREPARE[pauli]
        for source in sources
        for qubit, pauli in source.items()
        if pauli in _PREPARE
    }
    if start and len(sources) > 1:
        raise ValueError("Need one term, or terms that have only Zs.")
    gates = [gate.on(qubit) for qubit, gate in start.items()]
    ideals = [complex(s.before(gates).coefficient).real for s in sources]
    return bench.layer((q.x, gate) for q, gate in start.items()), body, ideals


def experiments(bench: Bench) -> Iterator[Estimates]:
    """Runs rescaling alone, and followed by each of three extrapolations."""
    start, body, ideals = estimation_circuit(bench)

    def pair(scale: float, share: float) -> tuple[Probe, Probe]:
        known = start + bench.folded(body, scale)
        return (
            Probe(bench.folded(bench.frontend.layers, scale), share),
            Probe(known, _ESTIMATION_SHOTS * share),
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
