# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Measures the noise by echoes: the circuit's inverse, then the circuit.

This module draws the input states, lists the circuits for the planner, and
scores the counts or density matrices that ``execution`` hands back.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import cirq
import numpy as np
from scipy.linalg import hadamard

from ..data.common import Array, Matrix, check_count
from ..data.estimates import Estimates
from ..data.paulis import Group, Term, agreeing_groups, expectations
from ..data.projectors import asymptote, projected
from ..data.tasks import NO_SCALE, WITNESS_REPEATS, Task, WeightedTask
from . import echo_pooling
from .base import (
    TO_Z,
    Counted,
    CountsEstimator,
    EchoShots,
    Estimator,
    Gates,
    Matrices,
    PrepareAndMeasure,
    RoundBudget,
    ShotFractions,
)
from .echo_pooling import SHORT_ECHOES, Pooled, Reading, echo_scale_pairs
from .exact import Exact
from .scores import Scorer
from .values import EstimatesBuilder

# One input state also sees other Pauli strings than its term, with signs that
# follow its bits. In a whole design of this many states, those cancel exactly
# for any three of eight neighbouring qubits. Its first half does the same for
# four neighbours.
DESIGN = 16
# The mis-scaling is the same for all terms, so only the heaviest groups of
# commuting terms get echoes.
_MOST_GROUPS = 6
_REPEAT = "*"
# Follows the input of projectors, which is their own state. Other terms need
# random bits, and so are not read from it.
_OWN_STATE = "!"
# Follows the input of the witness, which runs in the place of an echo.
_WITNESS = "?"
_STATES = dict(zip("01+-rl", "ZzXxYy"))

# Prepares the +1 eigenstate of a Pauli from |0⟩, or the −1 eigenstate.
_PREPARE: dict[str, cirq.Gate] = {
    "Z": cirq.Z,  # so that every measured qubit carries a gate
    "z": cirq.X,
    "1": cirq.X,
    "X": cirq.Y**0.5,
    "x": cirq.Y**-0.5,
    "Y": cirq.X**-0.5,
    "y": cirq.X**0.5,
}

_ONCE = 0.5  # the chance of noise that a circuit meets once

_ECHO_CIRCUITS = 0.6  # the most of a round's circuits that are full echoes
# Legs with less than this part of the shots get only a few inputs.
_MINOR_SHARE, _MINOR_DRAWS = 0.1, 4
# Shots that all agree still leave room for about one, in all of a leg's
# circuits, that does not.
_UNSEEN_SCATTER = 0.2
# The part of the echo's shots that goes to the lowest scale, and the least
# that any pair of legs gets.
_LOWEST_SHARE, _LEAST_SHARE = 0.55, 0.02
# The chance that some noise comes once in a circuit, with the readout
# calibrated and without.
_ONCE_IF_CALIBRATED, _ONCE_OTHERWISE = 0.2, 0.7
_LEVER_POWER = 4  # steep, so that the best legs get nearly all the other shots
_WITNESS_SHARE = 0.02  # of the last round's shots
# Standard errors: for the witness to show noise, and for an echo to show it.
_SURELY_NOISY, _CLEAR = 4, 3

COMPILED_AWAY = (
    "The purity does not fall with the scale although there is noise: the"
    " folds were probably compiled away. Turn off circuit optimisation in the"
    " executor (optimization_level=0). If the noise is in state preparation or"
    " readout, is coherent, or purifies the state, folding cannot scale it."
)


def input_groups(terms: Sequence[Term]) -> list[Group]:
    """Sorts terms into groups that one input state serves."""
    groups = []
    for projects in (False, True):
        own = [
            i for i, t in enumerate(terms) if bool(projected(t)) == projects
        ]
        for letters, members in agreeing_groups([terms[i] for i in own]):
            groups.append((letters, [own[member] for member in members]))
    return groups


def draw_inputs(
    bases: Sequence[str],
    places: Sequence[int],
    count: int,
    rng: np.random.Generator,
) -> dict[int, str]:
    """Random product eigenstates of the heaviest groups of terms.

    Args:
        bases: The letters of each of ``input_groups`` on the measured qubits,
            or "." if none.
        places: The number of each measured qubit, and then of the others.
        count: The most states to draw; a group gets a power of two.
        rng: A generator in the same state gives the same setting to a draw.

    Returns:
        The setting of each draw. It has a character for each qubit: X, Y or Z
        for the +1 eigenstate, lower case for the −1 eigenstate, and 0 or 1
        where no term acts.
    """
    groups = int(np.clip(count // (DESIGN // 2), 1, _MOST_GROUPS))
    groups = min(groups, len(bases))
    each = 2 ** int(np.log2(max(count // groups, 2)))
    designs = -(-each // DESIGN)
    # Each qubit follows a row of a Hadamard matrix, and no three rows of odd
    # number multiply to a constant.
    ranks = np.argsort(np.argsort(places))
    flips = hadamard(DESIGN)[1::2][ranks % (DESIGN // 2)] < 0
    settings = {}
    for number in range(designs * groups):
        basis = bases[number % groups].ljust(len(places), ".")
        mark = "" if _STATES.keys().isdisjoint(basis) else _OWN_STATE
        offsets = rng.integers(2, size=(len(places), 1))
        for row, bits in enumerate((flips ^ offsets).T[:each].tolist()):
            settings[number * DESIGN + row] = (
                "".join(map(_input, basis, bits)) + mark
            )
    return settings


def _input(letter: str, bit: int) -> str:
    if letter == ".":
        return str(bit)
    return _STATES.get(letter) or (letter, letter.lower())[bit]


def draws_for(groups: int) -> int:
    """How many input states are worth having, for some groups of terms."""
    return DESIGN * min(groups, _MOST_GROUPS)


def first_draws(settings: dict[int, str], count: int) -> dict[int, str]:
    """The first few states of each design."""
    return {d: s for d, s in settings.items() if d % DESIGN < count}


def echoes_of(
    settings: dict[int, str], pair: list[int], block: int
) -> list[Task]:
    """The echo of each input, with its two legs at a pair of scales."""
    inverse, forward = pair
    return [
        Task("echo", setting, forward, draw, block, inverse_scale=inverse)
        for draw, setting in settings.items()
    ]


def short_echoes(
    settings: dict[int, str], length: int, block: int
) -> list[Task]:
    """Echoes of the circuit's last layers alone, ``length`` times over."""
    return [
        Task("echo", setting + _REPEAT * length, NO_SCALE, draw, block)
        for draw, setting in settings.items()
    ]


def witness_task(setting: str, block: int) -> Task:
    """Gives the task that shows whether gates are noisy, for one input."""
    return Task("echo", setting + _WITNESS, NO_SCALE, 0, block)


def is_witness(task: Task) -> bool:
    """Says whether a task is one that ``witness_task`` gave."""
    return task.setting.endswith(_WITNESS)


def prepare_and_measure_echo(
    task: Task, ending: Gates, read: Sequence[int]
) -> PrepareAndMeasure:
    """The input state of an echo, with what follows it."""
    setting = task.setting.rstrip(_REPEAT)
    start = [
        (_PREPARE[s], (q,)) for q, s in enumerate(setting) if s in _PREPARE
    ]
    return PrepareAndMeasure(
        ending,
        read,
        start=[list(start)],
        short_echoes=len(task.setting) - len(setting),
        witness=read if is_witness(task) else (),
    )


def signs_of(setting: str, terms: Sequence[Term]) -> Array:
    """What turns each term's value in an input state into 1.

    That is its sign, but for a projector's asymptote. It is 0 for a term that
    the input does not serve.
    """
    return np.array([_sign(setting, term) for term in terms])


def _sign(setting: str, term: Term) -> float:
    sign, projects = 1.0, False
    for qubit, letter in term:
        if letter in _STATES:
            if setting[qubit] != _STATES[letter]:
                return 0.0
            projects = True
        elif setting[qubit] == letter.lower():
            sign = -sign
        elif setting[qubit] != letter:
            return 0.0
    if projects != (_OWN_STATE in setting):
        return 0.0
    return sign / (1 - asymptote(term)) if projects else sign


def split_readings(
    readings: Sequence[Reading],
) -> tuple[list[Reading], list[list[Reading]]]:
    """The full echoes, and the short ones of each length."""
    lengths = [reading.task.setting.count(_REPEAT) for reading in readings]
    full, *short = (
        [reading for reading, n in zip(readings, lengths) if n == length]
        for length in (0, *SHORT_ECHOES)
    )
    return full, short


@dataclass(frozen=True)
class MatrixEcho(Estimator[Matrices]):
    """What ``Echo`` becomes for density matrices.

    The state's own purity comes with the values at no cost, and informs the
    same fit.

    Attributes:
        draws: As for ``Echo``.
    """

    name = "matrix echo"
    label = "echo"
    reads = "matrix"
    max_qubits = Exact.max_qubits
    echoes = True

    draws: int | None = None

    def prepare_and_measure(self, task: Task, width: int) -> PrepareAndMeasure:
        if task.role == "echo":
            return prepare_and_measure_echo(task, [], ())
        return PrepareAndMeasure([], ())

    def estimate(
        self, runs: Matrices, terms: Sequence[Term], width: int
    ) -> Estimates:
        plain = [run for run in runs.states if run[0].role != "echo"]
        data = Exact().estimate(runs._replace(states=plain), terms, width)
        planned = runs.planned.terms
        weights = np.abs(runs.planned.coefficients)
        readings = [
            _matrix_reading(task, rho, planned)
            for task, rho in runs.states
            if task.role == "echo"
        ]
        full, short = split_readings(readings)
        pooled = echo_pooling.pool(full, weights, runs.cone.scales)
        pooled = echo_pooling.with_single_noise(
            pooled, short, weights, 0, _ONCE
        )
        facts = pooled.facts(planned, terms, runs.cone.paths)
        return data.with_echo(pooled.contrasts, pooled.errors, facts)


def _matrix_reading(task: Task, rho: Matrix, terms: Sequence[Term]) -> Reading:
    signs = signs_of(task.setting, terms)
    measured = np.flatnonzero(signs)
    means = expectations(rho, [terms[index] for index in measured])
    return Reading(task, measured, signs[measured] * means, 1.0, 0.0)


@dataclass(frozen=True)
class Echo(CountsEstimator):
    """The purity of the observable, in a few dozen circuits at any width.

    For a Pauli term P and the noisy circuit E, that is Tr[E†(P)²]/2ⁿ. It is 1
    without noise, falls to 0, and counts only the noise that reaches P. To
    measure it, a random product eigenstate of P goes through the circuit's
    inverse and then the circuit, and P is read. The inverse is built from the
    circuit's own two-qubit gates, so it suffers the same noise.

    It works with counts, density matrices and floats. Only the terms' own
    qubits are read, so the run serves no other observable.

    Args:
        draws: The most input states to use; a power of two is taken. By
            default 16 for each group of commuting terms.
    """

    name = "echo"
    echoes = True
    most_circuits: ClassVar[int | None] = 150
    measures_state: ClassVar[bool] = False
    # Every shot of the pilot is used again, so it can be large enough to tell
    # whether folding is faithful.
    pilot_share = 0.25
    fractions = pilot_fractions = ShotFractions(
        value=0.53,
        purity=0.34,
        readout=0.06,
        reference=0.07,
        value_circuits=1.1,
    )

    draws: int | None = None

    def __post_init__(self) -> None:
        check_count("draws", self.draws, 2)

    def for_matrices(self) -> MatrixEcho:
        return MatrixEcho(self.draws)

    def tasks(self, budget: RoundBudget) -> list[WeightedTask]:
        tasks = self._echoes(
            budget, echo_fractions(budget.scales, budget.fractions.decay)
        )
        first, _ = tasks[0]  # its input serves the heaviest terms
        witness = witness_task(first.setting, budget.block)
        return [*tasks, (witness, _WITNESS_SHARE * budget.fractions.total)]

    def pilot_tasks(self, budget: RoundBudget) -> list[WeightedTask]:
        fractions = np.zeros(len(echo_scale_pairs(len(budget.scales))))
        fractions[np.argsort(budget.scales)[:2]] = (
            _LOWEST_SHARE,
            1 - _LOWEST_SHARE,
        )
        return self._echoes(budget, fractions)

    def _echoes(
        self, budget: RoundBudget, fractions: Array
    ) -> list[WeightedTask]:
        minor = (fractions > 0) & (fractions < _MINOR_SHARE)
        left = _ECHO_CIRCUITS * budget.circuits - _MINOR_DRAWS * minor.sum()
        affordable = int(left / np.sum(fractions >= _MINOR_SHARE))
        count = self.draws or min(affordable, draws_for(len(budget.bases)))
        rng, tasks = budget.repeatable_rng(), list[WeightedTask]()
        settings = draw_inputs(budget.bases, budget.places, count, rng)
        for pair, share in zip(
            echo_scale_pairs(len(budget.scales)).tolist(), fractions
        ):
            chosen = settings
            if share < _MINOR_SHARE:
                chosen = first_draws(settings, _MINOR_DRAWS if share else 0)
            echoes = echoes_of(chosen, pair, budget.block) * budget.repeats
            weight = budget.fractions.purity * share
            tasks += [(task, weight / len(echoes)) for task in echoes]
        few = first_draws(settings, 2)
        # The intercept leans on the shorter echo most.
        by_length = np.array(SHORT_ECHOES[::-1]) / sum(SHORT_ECHOES) / len(few)
        return tasks + [
            (task, budget.fractions.reference * share)
            for length, share in zip(SHORT_ECHOES, by_length)
            for task in short_echoes(few, length, budget.block)
        ]

    def prepare_and_measure(self, task: Task, width: int) -> PrepareAndMeasure:
        if task.role != "echo":
            return super().prepare_and_measure(task, width)
        setting = task.setting.upper()
        read = [q for q in range(width) if setting[q] in "XYZ"]
        turns = [(TO_Z[setting[q]], (q,)) for q in read if setting[q] in TO_Z]
        return prepare_and_measure_echo(task, [list(turns)], read)

    def estimate(
        self, runs: Counted, terms: Sequence[Term], width: int
    ) -> Estimates:
        values = EstimatesBuilder(runs, terms, width, 0).finish(np.empty(0))
        return self._with_echo(values, runs, terms)

    def _with_echo(
        self, data: Estimates, runs: Counted, terms: Sequence[Term]
    ) -> Estimates:
        planned, readout = runs.planned, runs.readout
        weights = np.abs(planned.coefficients)
        scorer = Scorer(planned.terms, readout)
        readings = list(_readings(runs, scorer, weights))
        witnesses = [r for r in readings if is_witness(r.task)]
        echoes = [r for r in readings if not is_witness(r.task)]
        full, short = split_readings(echoes)
        pooled = echo_pooling.pool(full, weights, runs.cone.scales)
        shift, stretch = scorer.echo_sensitivities(
            pooled.fractions, len(readout.qubits)
        )
        relative = readout.errors / readout.contrast[:, None]
        by_bit = np.transpose([stretch + shift, stretch - shift])
        calibration_error = float(np.linalg.norm(by_bit * relative))
        if _is_compiled_away(pooled, witnesses, weights, calibration_error):
            data = replace(data, warnings=(*data.warnings, COMPILED_AWAY))
        pooled = echo_pooling.with_single_noise(
            pooled,
            short,
            weights,
            calibration_error,
            _ONCE_IF_CALIBRATED if relative.any() else _ONCE_OTHERWISE,
        )
        sizes = pooled.readout_power * pooled.contrasts
        shared = readout.shared_errors(
            shift[:, None] * sizes, stretch[:, None] * sizes
        )
        facts = pooled.facts(planned.terms, terms, runs.cone.paths)
        return data.with_echo(pooled.contrasts, pooled.errors, facts, shared)


def echo_fractions(scales: Sequence[float], decay: float | None) -> Array:
    """The part of the echo's shots for each row of ``echo_scale_pairs``.

    Args:
        scales: The scales obtained.
        decay: How fast a term decays for each unit of scale, if known.
    """
    noise = np.take(scales, echo_scale_pairs(len(scales))).mean(axis=1)
    lowest = noise == noise.min()
    # A longer echo is a longer lever, but has less signal and more curvature.
    decay = 2 * (decay or 0)
    lever = (1 - noise.min() / noise) * np.exp(-decay * noise)
    weights = lever**_LEVER_POWER
    fractions = weights / max(weights.sum(), np.finfo(float).tiny)
    fractions = fractions * (1 - _LOWEST_SHARE) + lowest * _LOWEST_SHARE
    fractions = fractions.clip(_LEAST_SHARE)
    return np.asarray(fractions / fractions.sum())


def _is_compiled_away(
    pooled: Pooled,
    witnesses: Sequence[Reading],
    weights: Array,
    calibration_error: float,
) -> bool:
    """Says whether the echoes lost less than one of the witness's gates does.

    Each echo holds each of those gates at least twice, so it cannot have run.
    """
    if not witnesses:  # the pilot has none, nor has an older journal
        return False
    means = [np.average(r.means, weights=weights[r.terms]) for r in witnesses]
    variance = sum(r.variance for r in witnesses) / len(witnesses) ** 2
    loss, error = (
        1 - np.mean(means),
        np.hypot(variance**0.5, calibration_error),
    )
    errors = np.hypot(np.linalg.norm(pooled.errors, axis=0), calibration_error)
    sure_loss = np.max(1 - pooled.contrasts - _CLEAR * errors)
    return bool(loss > max(_SURELY_NOISY * error, WITNESS_REPEATS * sure_loss))


def _readings(
    runs: Counted, scorer: Scorer, weights: Array
) -> Iterator[Reading]:
    terms = runs.planned.terms
    signs: dict[str, Array] = {}
    for run in runs.echoes:
        if run.task.setting not in signs:
            signs[run.task.setting] = signs_of(run.task.setting, terms)
        if signs[run.task.setting].any():
            yield _counts_reading(
                run, signs[run.task.setting], scorer, weights
            )


def _counts_reading(
    run: EchoShots, signs: Array, scorer: Scorer, weights: Array
) -> Reading:
    measured = np.flatnonzero(signs)
    bits, counts = np.ascontiguousarray(run.bits.T), run.counts.astype(float)
    shots, total = counts.sum(), weights[measured].sum()
    means, pooled = np.zeros(len(signs)), np.zeros(len(counts))
    for terms, factors in scorer.factors(measured, bits):
        outcomes = factors.prod(axis=1) - scorer.asymptotes[terms, None]
        means[terms] = signs[terms] * (outcomes @ counts) / shots
        pooled += (signs[terms] * weights[terms] / total) @ outcomes
    scatter = (pooled - pooled @ run.counts / shots) ** 2 @ run.counts
    variance = (scatter + _UNSEEN_SCATTER / len(measured)) / shots
    variance /= max(shots - 1, 1)
    found = means[measured]
    return Reading(run.task, measured, found, float(shots), float(variance))
