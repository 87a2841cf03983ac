# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Draws the narrow benchmark circuits, each with an observable.

``suites`` runs them. Each observable is well inside its range.

The depths and the ranges of angles in each function are that family's
definition. Changing one changes the published figures.
"""

import itertools
from collections.abc import Callable, Sequence

import cirq
import numpy as np

Case = tuple[cirq.Circuit, cirq.PauliSum]
# A term is drawn from the few whose ideal size is nearest this: a clear signal
# that is far from the bound, which would flatter a method that clips.
_WANTED_SIZE, _CANDIDATES = 0.65, 3


def zz_rotation(
    a: cirq.Qid, b: cirq.Qid, angle: float
) -> list[cirq.Operation]:
    """Writes exp(−i·angle·ZZ/2) as two CNOTs and a rotation."""
    return [cirq.CNOT(a, b), cirq.rz(angle).on(b), cirq.CNOT(a, b)]


def bricks(qubits: list[cirq.LineQubit]) -> list[tuple[cirq.Qid, cirq.Qid]]:
    """Pairs up the neighbours of a chain: the even bonds, then the odd."""
    pairs = list(itertools.pairwise(qubits))
    return [*pairs[::2], *pairs[1::2]]


def trotter_steps(
    qubits: list[cirq.LineQubit], field: float, coupling: float, steps: int
) -> cirq.Circuit:
    """Builds Trotter steps of a transverse-field Ising chain."""
    step: list[cirq.OP_TREE] = [
        cirq.rx(field).on_each(qubits),
        [zz_rotation(a, b, coupling) for a, b in bricks(qubits)],
    ]
    return cirq.Circuit([step] * steps)


def ansatz(
    qubits: list[cirq.LineQubit],
    layers: int,
    tilt: float,
    rng: np.random.Generator,
) -> cirq.Circuit:
    """Builds a hardware-efficient ansatz at random angles.

    Args:
        qubits: The chain.
        layers: The number of layers of CZs. Rotations surround each.
        tilt: The standard deviation of the angles about Y.
        rng: Draws the angles.
    """
    circuit = cirq.Circuit()
    for layer in range(layers + 1):
        circuit.append(cirq.ry(rng.normal(0, tilt)).on(q) for q in qubits)
        circuit.append(cirq.rz(rng.normal(0, 0.8)).on(q) for q in qubits)
        if layer < layers:
            circuit.append(cirq.CZ(a, b) for a, b in bricks(qubits))
    return circuit


def random_rotations(
    qubits: list[cirq.LineQubit], rng: np.random.Generator
) -> list[cirq.Operation]:
    """Draws a general one-qubit gate for each qubit."""
    return [
        cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=a)(q)
        for q, (x, z, a) in zip(qubits, rng.uniform(-1, 1, (len(qubits), 3)))
    ]


def strongest(
    circuit: cirq.Circuit,
    rng: np.random.Generator,
    among: Sequence[cirq.Qid] | None = None,
) -> cirq.PauliSum:
    """Draws a term from the three whose ideal size is nearest to 0.65.

    Args:
        circuit: The noiseless circuit.
        rng: Draws the term.
        among: The qubits to choose from; by default all. A term acts on one of
            them, or on two neighbours.
    """
    qubits = sorted(circuit.all_qubits())
    paulis, among = (cirq.X, cirq.Y, cirq.Z), among or qubits
    terms: list[cirq.PauliString[cirq.Qid]] = [
        cirq.PauliString(p(q)) for q in among for p in paulis
    ]
    terms += [
        p(a) * r(b)
        for a, b in itertools.pairwise(among)
        for p in paulis
        for r in paulis
    ]
    state = cirq.final_state_vector(circuit)
    order = {q: i for i, q in enumerate(qubits)}
    values = [
        t.expectation_from_state_vector(
            state, order, check_preconditions=False
        ).real
        for t in terms
    ]
    nearest = np.argsort(abs(np.abs(values) - _WANTED_SIZE))
    return cirq.PauliSum.wrap(terms[rng.choice(nearest[:_CANDIDATES])])


def ising(width: int, rng: np.random.Generator) -> Case:
    """Trotter steps of a transverse-field Ising chain; its magnetisation."""
    qubits = cirq.LineQubit.range(width)
    field, coupling = rng.uniform(0.25, 0.45), rng.uniform(0.3, 0.9)
    spins = cirq.PauliSum.from_pauli_strings(
        [cirq.Z(q) / width for q in qubits]
    )
    return trotter_steps(qubits, field, coupling, 3), spins


def variational(width: int, rng: np.random.Generator) -> Case:
    """A hardware-efficient ansatz at random angles."""
    circuit = ansatz(cirq.LineQubit.range(width), 4, 0.8, rng)
    return circuit, strongest(circuit, rng)


def ghz(width: int, rng: np.random.Generator) -> Case:
    """A GHZ state with unequal weights, and its parity."""
    qubits = cirq.LineQubit.range(width)
    circuit = cirq.Circuit(cirq.ry(rng.uniform(0.6, 1.1)).on(qubits[0]))
    circuit.append(cirq.CNOT(a, b) for a, b in itertools.pairwise(qubits))
    return circuit, cirq.PauliSum.wrap(
        cirq.PauliString(cirq.X.on_each(qubits))
    )


def mirror(width: int, rng: np.random.Generator) -> Case:
    """A random circuit and its inverse, on a tilted product state."""
    qubits, half = cirq.LineQubit.range(width), cirq.Circuit()
    for _ in range(2):
        half.append(random_rotations(qubits, rng))
        half.append(cirq.CZ(a, b) for a, b in bricks(qubits))
    tilt = cirq.Circuit(cirq.ry(rng.uniform(0.4, 0.7)).on(q) for q in qubits)
    return tilt + half + cirq.inverse(half), cirq.PauliSum.wrap(
        cirq.Z(qubits[0]) * cirq.Z(qubits[1])
    )


def fourier(width: int, rng: np.random.Generator) -> Case:
    """The quantum Fourier transform in CNOTs, as in QASMBench."""
    qubits = cirq.LineQubit.range(width)
    circuit = cirq.Circuit(
        cirq.ry(np.pi * rng.integers(2) + rng.normal(0, 0.5)).on(q)
        for q in qubits
    )
    for i, target in enumerate(qubits):
        circuit.append(cirq.H(target))
        for distance, control in enumerate(qubits[i + 1 :], 1):
            angle = np.pi / 2 ** (distance + 1)
            circuit.append(
                [
                    cirq.rz(angle).on_each(control, target),
                    zz_rotation(control, target, -angle),
                ]
            )
    return circuit, strongest(circuit, rng)


def qaoa(width: int, rng: np.random.Generator) -> Case:
    """Two rounds of QAOA for the largest cut of a chain, as in QASMBench."""
    qubits = cirq.LineQubit.range(width)
    circuit = cirq.Circuit(cirq.H.on_each(qubits))
    angles = np.array([[0.6, -1.1], [1.1, -0.6]]) + rng.normal(0, 0.1, (2, 2))
    for gamma, beta in angles:
        circuit.append(
            [
                [zz_rotation(a, b, gamma) for a, b in bricks(qubits)],
                cirq.rx(beta).on_each(qubits),
            ]
        )
    edges = [
        cirq.Z(a) * cirq.Z(b) / (width - 1)
        for a, b in itertools.pairwise(qubits)
    ]
    return circuit, cirq.PauliSum.from_pauli_strings(edges)


CIRCUITS: dict[str, Callable[[int, np.random.Generator], Case]] = {
    family.__name__: family
    for family in (ising, variational, ghz, mirror, fourier, qaoa)
}
