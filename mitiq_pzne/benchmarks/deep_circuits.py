# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Draws circuits that are deep enough for one term to depend on all qubits.

``suites`` and ``devices`` run them.

The depths and the ranges of angles in each function are that family's
definition. Changing one changes the published figures.
"""

from collections.abc import Callable

import cirq
import numpy as np

from .circuits import (
    Case,
    ansatz,
    bricks,
    fourier,
    ghz,
    random_rotations,
    strongest,
    trotter_steps,
    zz_rotation,
)
from .engines import FreeFermions
from .frames import ideal_steps

_CONE = 40  # the qubits that can reach the measured one, in a wide chain
_INTERIOR = (0.45, 0.85)


def ising(width: int, rng: np.random.Generator) -> Case:
    """Trotter steps of the Ising chain, and the spin in its middle."""
    qubits = cirq.LineQubit.range(width)
    field, coupling = rng.uniform(0.2, 0.35), rng.uniform(0.6, 1.0)
    circuit = trotter_steps(qubits, field, coupling, width // 2 + 2)
    return circuit, cirq.PauliSum.wrap(cirq.Z(qubits[width // 2]))


def variational(width: int, rng: np.random.Generator) -> Case:
    """A hardware-efficient ansatz at random angles."""
    qubits = cirq.LineQubit.range(width)
    circuit = ansatz(qubits, width // 2 + 2, 0.4, rng)
    middle = qubits[width // 2 - 1 : width // 2 + 1]
    return circuit, strongest(circuit, rng, middle)


def mirror(width: int, rng: np.random.Generator) -> Case:
    """A random circuit and its inverse, on a tilted product state."""
    qubits = cirq.LineQubit.range(width)
    rotations = [random_rotations(qubits, rng) for _ in range(width // 2)]
    couplings = [cirq.CZ(a, b) for a, b in bricks(qubits)]
    circuit = cirq.Circuit(
        [cirq.ry(rng.uniform(0.4, 0.7)).on(q) for q in qubits],
        [[layer, couplings] for layer in rotations],
        [[couplings, cirq.inverse(layer)] for layer in rotations[::-1]],
    )
    a, b = qubits[width // 2 - 1 : width // 2 + 1]
    return circuit, cirq.PauliSum.wrap(cirq.Z(a) * cirq.Z(b))


def qaoa(width: int, rng: np.random.Generator) -> Case:
    """An annealing schedule for the largest cut of a chain, and one edge."""
    qubits = cirq.LineQubit.range(width)
    circuit, rounds = cirq.Circuit(cirq.H.on_each(qubits)), width // 2
    for progress in (np.arange(rounds) + 0.5) / rounds:
        gamma, beta = rng.normal([progress, progress - 1], 0.1) * 1.2
        circuit.append(zz_rotation(a, b, gamma) for a, b in bricks(qubits))
        circuit.append(cirq.rx(beta).on_each(qubits))
    a, b = qubits[width // 2 - 1 : width // 2 + 1]
    return circuit, cirq.PauliSum.wrap(cirq.Z(a) * cirq.Z(b))


DEEP: dict[str, Callable[[int, np.random.Generator], Case]] = {
    family.__name__: family
    for family in (ising, variational, ghz, mirror, fourier, qaoa)
}


def fermions(
    width: int, rng: np.random.Generator
) -> tuple[cirq.Circuit, cirq.PauliSum, float]:
    """A kicked Ising chain in a random field, and the spin in its middle.

    Its Z rotations are not Cliffords, but it maps to free fermions. Fields are
    drawn until the spin's value is well inside its range. That ideal value is
    returned too, as no state vector could give it.
    """
    qubits, middle = cirq.LineQubit.range(width), width // 2
    kick = [(cirq.XX**0.5).on(a, b) for a, b in bricks(qubits)]
    observable = cirq.PauliSum.wrap(cirq.Z(qubits[middle]))
    while True:
        fields = rng.normal(0.6, 0.2, width)
        rotations = [cirq.rz(h).on(q) for h, q in zip(fields, qubits)]
        # Each step widens the light cone by two qubits.
        circuit = cirq.Circuit([[kick, rotations]] * (_CONE // 2))
        weights = FreeFermions(ideal_steps(circuit), width).weights(middle)
        if _INTERIOR[0] < abs(ideal := float(weights.sum())) < _INTERIOR[1]:
            return circuit, observable, ideal
