# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Draws the circuits, the noise and the executors of the coverage sweep.

``coverage`` runs every row of ``METHODS`` on them.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import cirq
import numpy as np

from ..backends.cirq_executor import CirqExecutor
from ..backends.seeded import DEFAULT_SHOTS
from ..data.common import Matrix, draw_seed
from ..planning.arguments import PurityChoice
from ..purity import Exact, Replica
from .channels import READOUT

Noise = Callable[[cirq.Operation], list[cirq.Operation]]

SHOTS = (3_000, 40_000, 600_000)
# The expected number of errors in the unscaled circuit. "damping" relaxes
# towards |0⟩, and the others are Pauli channels.
NOISES = {
    "none": 0.0,
    "weak": 0.02,
    "moderate": 0.2,
    "damping": 0.15,
    "strong": 0.8,
    "past the floor": 4.0,
}
_ONE_QUBIT_SHARE = 0.1  # of a two-qubit gate's error
# The circuits are short, to be cheap, so each of their rotations and CZs
# stands for many gates. Any other, such as a change of basis, is one gate.
_DEEP = (cirq.Rx, cirq.Ry, cirq.CZPowGate)
# The greatest chance of an error after one of those, and after any other gate.
_WORST_DEEP, _WORST_OTHER = 0.7, 0.005
_DIRECTION = (3, 3, 3)  # Dirichlet weights: X, Y and Z errors differ mildly
_DIGITS, _TIE_BREAK = 6, 1e-7  # equal terms are put in a random order


@dataclass(frozen=True)
class Case:
    """A circuit, its ideal state, and its observables by their kind.

    The last observable holds the terms of all the others.
    """

    circuit: cirq.Circuit
    state: Matrix
    observables: dict[str, cirq.PauliSum]

    def matrix(self, observable: cirq.PauliSum) -> Matrix:
        """The observable on all of the circuit's qubits."""
        return observable.matrix(sorted(self.circuit.all_qubits()))

    def ideal(self, observable: cirq.PauliSum) -> float:
        """The observable's value without noise."""
        return float(np.vdot(self.matrix(observable), self.state).real)


def draw_case(width: int, mirrored: bool, rng: np.random.Generator) -> Case:
    """Draws layers of random rotations and CZs, and their observables.

    A mirrored circuit undoes them, and so has terms at 0 and ±1. The terms
    of another lie inside their range.
    """
    qubits = cirq.LineQubit.range(width)
    pairs = list(itertools.pairwise(qubits))
    circuit = cirq.Circuit()
    for _ in range(1 if mirrored else 2):
        for _ in range(1 if pairs else 2):
            for rotation in (cirq.ry, cirq.rx):
                circuit.append(rotation(rng.normal(0, 0.7))(q) for q in qubits)
        circuit.append(cirq.CZ(*pair) for pair in pairs[::2] + pairs[1::2])
    if mirrored:
        circuit += cirq.inverse(circuit)
        endings = (cirq.X, cirq.H, cirq.X**0.5)
        circuit.append(endings[rng.integers(3)](q) for q in qubits)
    vector = cirq.final_state_vector(circuit, dtype=np.complex128)

    paulis = (cirq.X, cirq.Y, cirq.Z)
    terms = [cirq.PauliSum.wrap(p(q)) for q in qubits for p in paulis]
    terms += [
        cirq.PauliSum.wrap(p(a) * r(b))
        for a, b in pairs[:1]
        for p, r in itertools.product(paulis, paulis)
    ]
    places: dict[cirq.Qid, int] = {q: i for i, q in enumerate(qubits)}
    values = np.real(
        [t.expectation_from_state_vector(vector, places) for t in terms]
    )
    ties = _TIE_BREAK * rng.random(len(terms))
    order = np.argsort(-abs(values).round(_DIGITS) + ties)
    if mirrored:
        observables = {"±1": terms[order[0]], "0": terms[order[-1]]}
    else:
        observables = {"inside": terms[order[rng.integers(2)]]}
    chosen = [*order[: min(width + 1, 3)], order[-1]]
    # The terms of an energy all pull one way. Those of a difference cancel.
    weights = rng.uniform(0.5, 1, len(chosen)) * np.where(
        values[chosen] > 0, -1, 1
    )
    for name, signs in (("difference", (1, -1, 0.3, 1)), ("energy", [1] * 4)):
        observables[name] = sum(
            (
                terms[t] * float(weight * sign / len(chosen))
                for t, weight, sign in zip(chosen, weights, signs)
            ),
            cirq.PauliSum(),
        )
    return Case(circuit, np.outer(vector, vector.conj()), observables)


def draw_noise(
    name: str, circuit: cirq.Circuit, rng: np.random.Generator
) -> Noise:
    """Draws a channel for each qubit, which is stronger after a CZ.

    Args:
        name: A key of ``NOISES``.
        circuit: The unscaled circuit, whose size sets the error of one gate.
        rng: Draws how each qubit's error is split between X, Y and Z.

    Returns:
        A function that gives the channels after an operation.
    """
    qubits = sorted(circuit.all_qubits())
    shares = {1: _ONE_QUBIT_SHARE if len(qubits) > 1 else 1.0, 2: 0.5}
    sizes = [len(op.qubits) for op in circuit.all_operations()]
    rate = NOISES[name] / sum(size * shares[size] for size in sizes)
    channels: dict[tuple[int, int, bool], cirq.Gate] = {}
    for index in range(len(qubits)):
        direction = rng.dirichlet(_DIRECTION)
        for size, own in itertools.product(shares, (True, False)):
            chance = min(
                rate * shares[size], _WORST_DEEP if own else _WORST_OTHER
            )
            channels[index, size, own] = (
                cirq.amplitude_damp(chance)
                if name == "damping"
                else cirq.asymmetric_depolarize(*chance * direction)
            )
    # A replica's qubits come after the circuit's, and err as those do.
    line = cirq.LineQubit.range(2 * len(qubits) + 1)
    source: dict[cirq.Qid, int] = {q: q.x % len(qubits) for q in line}

    def after(op: cirq.Operation) -> list[cirq.Operation]:
        size, own = min(len(op.qubits), 2), isinstance(op.gate, _DEEP)
        return [channels[source[q], size, own].on(q) for q in op.qubits]

    return after


@dataclass(frozen=True)
class Bench:
    """A noisy simulator, offered as each kind of executor."""

    qubits: list[cirq.Qid]
    noise: Noise
    observable: Matrix
    rng: np.random.Generator

    def counts(self) -> CirqExecutor:
        """An executor of bitstrings, with readout error."""
        seed = draw_seed(self.rng)
        return CirqExecutor(self.noise, readout=READOUT, seed=seed)

    def matrices(self) -> Callable[[cirq.Circuit], Matrix]:
        """An executor of exact density matrices."""
        width = len(self.qubits)

        @lru_cache(maxsize=4096)
        def step(op: cirq.Operation) -> tuple[Matrix, list[int]]:
            channels = [cirq.kraus(channel) for channel in self.noise(op)]
            kraus = [
                cirq.kron(*factors) @ cirq.unitary(op)
                for factors in itertools.product(*channels)
            ]
            axes = [self.qubits.index(q) for q in op.qubits]
            axes += [axis + width for axis in axes]
            rest = [axis for axis in range(2 * width) if axis not in axes]
            return cirq.kraus_to_superoperator(kraus), axes + rest

        def execute(circuit: cirq.Circuit) -> Matrix:
            rho = np.zeros([2] * 2 * width, complex)
            rho.flat[0] = 1
            for matrix, order in map(step, circuit.all_operations()):
                moved = matrix @ rho.transpose(order).reshape(len(matrix), -1)
                rho = moved.reshape(rho.shape).transpose(np.argsort(order))
            return rho.reshape(2**width, -1)

        return execute

    def floats(self) -> object:
        """An executor of the observable's mean over its shots."""
        state = self.matrices()

        def execute(
            circuit: cirq.Circuit, shots: int = DEFAULT_SHOTS
        ) -> float:
            return self._mean(state(circuit), shots)

        return execute

    def pairs(self) -> object:
        """An executor of that mean, and of the purity from a SWAP test."""
        state = self.matrices()

        def execute(
            circuit: cirq.Circuit, shots: int = DEFAULT_SHOTS
        ) -> tuple[float, float]:
            rho, half = state(circuit), shots // 2
            chance = min((1 + float(np.vdot(rho, rho).real)) / 2, 1.0)
            purity = 2 * self.rng.binomial(half, chance) / half - 1
            return self._mean(rho, half), purity

        return execute

    def _mean(self, rho: Matrix, shots: int) -> float:
        outcomes, basis = np.linalg.eigh(self.observable)
        chances = np.diag(basis.conj().T @ rho @ basis).real.clip(0)
        tally = self.rng.multinomial(shots, chances / chances.sum())
        return float(outcomes @ tally / shots)


@dataclass(frozen=True)
class Method:
    """A kind of result, with an estimator of the purity.

    Attributes:
        executor: Makes the executor.
        runs: How many runs the full sweep gives each number of qubits.
        purity: The argument of ``run_pzne``.
        light_cone: Whether to cut the circuit to each term's light cone.
        takes_observable: Whether pZNE is told the observable.
        takes_shots: Whether it is given a budget.
    """

    executor: Callable[[Bench], object]
    runs: dict[int, int]
    purity: PurityChoice = "auto"
    light_cone: bool = False
    takes_observable: bool = True
    takes_shots: bool = True


# To sweep another estimator or kind of result, add a row.
METHODS = {
    "counts": Method(Bench.counts, {1: 72, 2: 36, 3: 36, 4: 18, 5: 8, 6: 6}),
    "twins": Method(Bench.counts, {3: 24, 4: 24, 6: 12}, "twins"),
    "echo": Method(Bench.counts, {1: 24, 2: 24, 4: 12, 6: 6}, "echo"),
    "shadow": Method(Bench.counts, {1: 24, 2: 24, 4: 12, 6: 6}, "shadow"),
    "replica": Method(Bench.counts, {1: 24, 2: 24, 3: 12}, "replica"),
    "hadamard": Method(Bench.counts, {1: 24, 2: 12}, Replica("hadamard")),
    "light cones": Method(Bench.counts, {3: 24}, light_cone=True),
    "matrix": Method(
        Bench.matrices,
        {1: 36, 2: 36, 3: 24, 4: 12, 6: 6},
        Exact(6),
        takes_shots=False,
    ),
    "matrix echo": Method(
        Bench.matrices, {1: 12, 2: 12, 4: 6}, "echo", takes_shots=False
    ),
    "float": Method(
        Bench.floats, {1: 72, 2: 36, 4: 18, 6: 6}, takes_observable=False
    ),
    "pair": Method(Bench.pairs, {1: 72, 2: 36, 4: 36}, takes_observable=False),
}
