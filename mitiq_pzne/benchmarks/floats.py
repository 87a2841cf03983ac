# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Compares pZNE with ZNE on random circuits, through a float executor."""

import itertools
from collections.abc import Iterator
from functools import lru_cache, reduce
from typing import NamedTuple

import cirq
import numpy as np
from mitiq.zne.inference import ExpFactory, RichardsonFactory
from mitiq.zne.scaling import fold_all

from ..backends.simulator import transfer_matrix
from ..data.common import Array, Integers, draw_seed
from .channels import (
    GROUND,
    MIS_SCALING,
    Noise,
    copies,
    damping,
    is_inverse,
    numbers,
)
from .comparison import run_quietly
from .noise import couplings
from .report import Report, Row, Rows, run_jobs

# Folding is called faithful if every copy of a gate has the same noise.
FAITHFUL = ("each gate", "each moment", "Pauli errors", "relaxation")
UNFAITHFUL = ("dearer", "cheaper", "unrepeated", "dephasing")
KINDS = (*FAITHFUL, *UNFAITHFUL, "readout")
SHOTS = 300_000  # in all, for each method

_WIDTHS = (2, 3, 4, 5, 6)
_CIRCUITS = 15  # for each kind of noise, both exact and with shots
_LAYERS = (2, 4)  # the fewest and the most
_ANGLES = (0.4, 1.2)  # the range of the spread of a circuit's rotations
_MAX_TERMS, _MAX_WEIGHT = 5, 3
_CLEAR_SIGNAL = 0.2  # terms are drawn from those with at least this value
_UNIT_DECADES = 2  # other units are up to this many decades from 1
_LOSS = (0.08, 0.35)  # the share of a typical term that the noise takes
_PROBE_RATE = 1e-4  # an error weak enough to act in proportion
_MAX_RATE = 0.06
_ONE_QUBIT_SHARE = 0.1  # of the relaxation during a two-qubit gate
_SCALES = (1, 3, 5)

_FLIPS = 2 / 3  # of one-qubit errors, the share that flips a given Pauli


class NoisyQubits:
    """Simulates circuits on line qubits under one of ``KINDS`` of noise.

    "each gate" depolarizes the qubits of each gate, and "relaxation" damps
    them towards |0⟩. "each moment" depolarizes every qubit after every moment.
    "Pauli errors" has a random channel on each coupling, which the unfaithful
    kinds change as ``Noise`` describes. "readout" is "each gate" with an error
    on every qubit at the end, which no method can tell from the observable.

    Args:
        kind: The kind of noise.
        circuit: The unscaled circuit.
        rate: The chance of an error after a two-qubit gate, or after a moment.
        once: The chance of the unrepeated or readout error on each qubit.
        seed: Draws the Pauli errors.
    """

    def __init__(
        self,
        kind: str,
        circuit: cirq.Circuit,
        rate: float,
        once: float = 0.0,
        seed: int = 0,
    ) -> None:
        self._width = len(circuit.all_qubits())
        rng = np.random.default_rng(seed)
        self._noise = noise = Noise(kind, couplings(circuit), rate, once, rng)
        self._after_moment = _depolarizing(rate * (kind == "each moment"))
        self._at_readout = _depolarizing(once * (kind == "readout"))
        self._after_single = _depolarizing(noise.one_qubit(1))
        self._after_pair: Array | None = None
        if kind in ("each gate", "readout"):
            self._after_pair = _depolarizing(rate, qubits=2)
        elif kind == "each moment":
            self._after_single, self._after_pair = np.eye(4), np.eye(16)
        elif kind == "relaxation":
            weak = cirq.amplitude_damp(_ONE_QUBIT_SHARE * rate)
            strong = _transfer(cirq.amplitude_damp(rate))
            self._after_single = _transfer(weak)
            self._after_pair = np.asarray(np.kron(strong, strong), float)

    def expectations(self, circuit: cirq.Circuit) -> Array:
        """Returns every Pauli string's mean, with an axis for each qubit."""
        state = reduce(np.multiply.outer, [GROUND] * self._width)
        channels = self._pair_channels(circuit)
        # One-qubit steps wait here until a two-qubit gate takes them along.
        waiting = np.tile(np.eye(4), (self._width, 1, 1))
        for moment in circuit:
            for op in moment:
                qubits, gate = numbers(op.qubits), _transfer(op.gate)
                if len(qubits) == 1:
                    step = self._after_single @ gate
                    waiting[qubits] = step @ waiting[qubits]
                    continue
                before = np.einsum("ac,bd->abcd", *waiting[[*qubits]])
                step = channels.pop(0) @ gate @ before.reshape(16, 16)
                state, waiting[[*qubits]] = (
                    _apply(step, state, qubits),
                    np.eye(4),
                )
                if not channels:
                    waiting = _channel(self._noise.at_end) @ waiting
            waiting = self._after_moment @ waiting
        for qubit, step in enumerate(self._at_readout @ waiting):
            state = _apply(step, state, (qubit,))
        return np.asarray(state)

    def _pair_channels(self, circuit: cirq.Circuit) -> list[Array]:
        """Lists the noise that follows each two-qubit gate, in order."""
        gates = [
            (numbers(op.qubits), is_inverse(op.gate))
            for op in circuit.all_operations()
            if len(op.qubits) == 2
        ]
        if self._after_pair is not None:
            return [self._after_pair] * len(gates)
        runs = [(pair, copy) for (pair, _), copy in zip(gates, copies(gates))]
        channels = {
            run: np.diag(self._noise.pair_damping(*run, 1))
            for run in set(runs)
        }
        return [channels[run] for run in runs]


class PauliSum(NamedTuple):
    """An observable. ``strings`` is terms × qubits, with 0 to 3 for I to Z."""

    strings: Integers
    coefficients: Array
    constant: float

    def terms(self, expectations: Array) -> Array:
        """Picks each term's mean from those of all Pauli strings."""
        return np.asarray(expectations[tuple(self.strings.T)])


class Executor:
    """Returns an observable's mean, sharing any shots among its terms."""

    def __init__(
        self, qubits: NoisyQubits, observable: PauliSum, seed: int
    ) -> None:
        self._qubits, self._observable = qubits, observable
        self._rng, self.calls = np.random.default_rng(seed), 0

    def __call__(
        self, circuit: cirq.Circuit, shots: int | None = None
    ) -> float:
        self.calls += 1
        observable = self._observable
        means = observable.terms(self._qubits.expectations(circuit))
        if shots:
            each = max(shots // len(means), 1)
            chances = np.clip((1 + means) / 2, 0, 1)
            means = 2 * self._rng.binomial(each, chances) / each - 1
        return float(observable.constant + observable.coefficients @ means)


class Case(NamedTuple):
    """A random circuit and observable under one kind of noise.

    Attributes:
        circuit: The circuit.
        executor: Runs it. It has made no call yet.
        observable: What the executor measures.
        ideal: The value with no noise.
        unit: The sum of the sizes of the coefficients, the unit of errors.
        kind: The kind of noise.
        shots: What each method may spend, or ``None`` for exact values.
        seed: The seed for pZNE.
        baselines: The value with no mitigation and by each kind of ZNE.
    """

    circuit: cirq.Circuit
    executor: Executor
    observable: PauliSum
    ideal: float
    unit: float
    kind: str
    shots: int | None
    seed: int
    baselines: dict[str, float]


class _Job(NamedTuple):
    kind: str
    shots: int | None
    width: int
    seed: tuple[int, ...]


def cases(seed: int, circuits: int = _CIRCUITS) -> Iterator[Case]:
    """Yields that many cases for each kind of noise, exact and with shots."""
    return map(_draw_case, _jobs(seed, circuits))


def run(
    report: Report, *, quick: bool, seed: int, workers: int, cases: int | None
) -> None:
    """Reports each method's median error, by kind of noise."""
    jobs = _jobs(seed, 1 if quick else cases or _CIRCUITS)
    rows = run_jobs(_score, jobs, workers)
    report.csv(rows)
    groups: dict[str, tuple[str, ...]] = {kind: (kind,) for kind in KINDS}
    groups |= {"all faithful": FAITHFUL, "all unfaithful": UNFAITHFUL}
    for shots in (None, SHOTS):
        own = [row for row in rows if row["shots"] == shots]
        report.table(
            f"Median errors, {shots:,} shots"
            if shots
            else "Median errors, exact",
            [
                _line(name, [row for row in own if row["noise"] in kinds])
                for name, kinds in groups.items()
            ],
        )


def _jobs(seed: int, circuits: int) -> list[_Job]:
    settings = itertools.product(range(circuits), KINDS, (None, SHOTS))
    return [
        _Job(kind, shots, _WIDTHS[index % len(_WIDTHS)], (seed, number))
        for number, (index, kind, shots) in enumerate(settings)
    ]


def _draw_case(job: _Job) -> Case:
    rng = np.random.default_rng(job.seed)
    circuit = _random_circuit(job.width, rng)
    noiseless = NoisyQubits(job.kind, circuit, 0).expectations(circuit)
    observable = _random_observable(noiseless, rng)
    terms, seed = observable.terms(noiseless), draw_seed(rng)

    # The rate is set by what a very weak noise does to the terms.
    probe = NoisyQubits(job.kind, circuit, _PROBE_RATE, seed=seed)
    moved = observable.terms(probe.expectations(circuit)) - terms
    slope = abs(moved).sum() / abs(terms).sum() / _PROBE_RATE
    rate = min(-np.log1p(-rng.uniform(*_LOSS)) / slope, _MAX_RATE)
    weight = np.count_nonzero(observable.strings) / len(terms)
    once = MIS_SCALING * rate * slope / (2 * _FLIPS * weight)
    qubits = NoisyQubits(job.kind, circuit, rate, once, seed)

    for_baselines = Executor(qubits, observable, draw_seed(rng))
    return Case(
        circuit,
        Executor(qubits, observable, draw_seed(rng)),
        observable,
        float(observable.constant + observable.coefficients @ terms),
        float(abs(observable.coefficients).sum()),
        job.kind,
        job.shots,
        draw_seed(rng),
        _baselines(circuit, for_baselines, job.shots, observable.constant),
    )


def _random_circuit(width: int, rng: np.random.Generator) -> cirq.Circuit:
    """Draws layers of rotations, with CZs or CNOTs on random pairs between."""
    qubits, spread = cirq.LineQubit.range(width), rng.uniform(*_ANGLES) / np.pi

    def rotations() -> cirq.Moment:
        return cirq.Moment(
            cirq.PhasedXZGate(
                x_exponent=rng.normal(0, spread),
                z_exponent=rng.normal(0, spread),
                axis_phase_exponent=rng.uniform(-1, 1),
            ).on(qubit)
            for qubit in qubits
        )

    moments = [rotations()]
    for _ in range(rng.integers(*_LAYERS, endpoint=True)):
        order = [qubits[i] for i in rng.permutation(width)]
        gates = [
            (cirq.CZ, cirq.CNOT)[rng.integers(2)].on(a, b)
            for a, b in zip(order[::2], order[1::2])
        ]
        moments += [cirq.Moment(gates), rotations()]
    return cirq.Circuit(moments)


def _random_observable(noiseless: Array, rng: np.random.Generator) -> PauliSum:
    """Draws one Pauli or a sum. Half get an identity term and other units."""
    strings = np.indices(noiseless.shape).reshape(noiseless.ndim, -1).T
    weights = np.count_nonzero(strings, axis=1)
    sizes = abs(noiseless).ravel() * ((weights > 0) & (weights <= _MAX_WEIGHT))
    clear = strings[sizes >= min(_CLEAR_SIGNAL, sizes.max())]
    count = rng.choice([1, int(rng.integers(2, _MAX_TERMS + 1))])
    chosen = rng.permutation(clear)[:count]
    coefficients = rng.normal(size=len(chosen)) if count > 1 else np.ones(1)
    if rng.integers(2):
        return PauliSum(chosen, coefficients, 0.0)
    unit = 10 ** rng.uniform(-_UNIT_DECADES, _UNIT_DECADES)
    constant = rng.normal() * abs(coefficients).sum()
    return PauliSum(chosen, unit * coefficients, float(unit * constant))


def _baselines(
    circuit: cirq.Circuit,
    executor: Executor,
    shots: int | None,
    asymptote: float,
) -> dict[str, float]:
    """Runs Mitiq's ZNE. Its exponential is told the fully mixed value."""
    each = shots and shots // len(_SCALES)
    values = [executor(fold_all(circuit, scale), each) for scale in _SCALES]
    found = {
        "unmitigated": executor(circuit, shots),
        "Richardson": RichardsonFactory.extrapolate(_SCALES, values),
        "exponential": ExpFactory.extrapolate(_SCALES, values, asymptote),
    }
    return {method: float(np.real(value)) for method, value in found.items()}


def _score(job: _Job) -> Row:
    """Finds each method's error in one case, in the case's unit."""
    case = _draw_case(job)
    result = run_quietly(
        case.circuit, case.executor, None, shots=case.shots, seed=case.seed
    )
    values = case.baselines | {"pZNE": result.value}
    low, high = result.interval
    return {
        "noise": case.kind,
        "shots": case.shots,
        "qubits": job.width,
        "terms": len(case.observable.strings),
        **{k: (value - case.ideal) / case.unit for k, value in values.items()},
        "stderr": result.stderr / case.unit,
        "holds": low <= case.ideal <= high,
        "calls": case.executor.calls,
    }


def _line(name: str, rows: Rows) -> Row:
    errors = {
        method: float(np.median([abs(row[method]) for row in rows]))
        for method in ("unmitigated", "Richardson", "exponential", "pZNE")
    }
    better = min(errors["Richardson"], errors["exponential"])
    return {
        "noise": f"{name} ({len(rows)})",
        **errors,
        "pZNE / better ZNE": errors["pZNE"] / better,
        "coverage": f"{np.mean([row['holds'] for row in rows]):.0%}",
        "median stderr": float(np.median([row["stderr"] for row in rows])),
        "most calls": max(row["calls"] for row in rows),
    }


@lru_cache(maxsize=1024)
def _transfer(gate: cirq.Gate) -> Array:
    return transfer_matrix(gate.on(*cirq.LineQubit.range(gate.num_qubits())))


def _channel(chances: Array) -> Array:
    """Builds a transfer matrix from the chances of 3 or 15 Pauli errors."""
    return np.diag(damping(chances))


def _depolarizing(chance: float, qubits: int = 1) -> Array:
    errors = 4**qubits - 1
    return _channel(np.full(errors, chance / errors))


def _apply(matrix: Array, state: Array, qubits: tuple[int, ...]) -> Array:
    order = [*qubits, *(q for q in range(state.ndim) if q not in qubits)]
    moved = matrix @ state.transpose(order).reshape(len(matrix), -1)
    return moved.reshape(state.shape).transpose(np.argsort(order))
