# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Measures the noise by echoes: the circuit's inverse, then the circuit.

This module lists the echo's circuits for the planner, and scores the counts or
density matrices that ``execution`` hands back. There are three kinds:

- *Full echoes* run the inverse at one scale and the circuit at another.
- *Short echoes* run only the last layers. They measure unscaled noise.
- The *witness* shows that gates are noisy, should a compiler remove the rest.

``echo_inputs.py`` draws their input states, and ``echo_pooling.py`` averages
their readings. ``float_echo.py`` is the same method for a float executor.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ..data.common import Array, check_count
from ..data.estimates import Estimates
from ..data.paulis import Term, expectations
from ..data.tasks import NO_SCALE, WITNESS_REPEATS, Task, WeightedTask
from .base import (
    Counted,
    CountsEstimator,
    EchoShots,
    Matrices,
    PrepareAndMeasure,
    RoundBudget,
    ShotFractions,
    equal_weights,
)
from .echo_inputs import (
    ARRAY_SIZE,
    SHORT,
    WITNESS,
    draw_inputs,
    echo_gates,
    first_inputs,
    signs_of,
    useful_inputs,
)
from .echo_pooling import (
    COMPILED_AWAY,
    SHORT_ECHOES,
    Pooled,
    Reading,
    echo_scale_pairs,
    pool,
    with_unscaled_noise,
)
from .exact import Exact, MatrixEstimator
from .scores import Scorer
from .values import EstimatesBuilder

_ECHO_CIRCUITS = 0.6  # the largest fraction of a round that is full echoes
# The fractions of the echo's shots: that of the lowest scale, and the minimum
# for any pair of scales.
_LOWEST_FRACTION, _MIN_FRACTION = 0.55, 0.02
# A pair of scales with less than this fraction gets only this many inputs.
_MINOR_FRACTION, _MINOR_INPUTS = 0.1, 4
_LEVER_POWER = 4  # steep, so that the best pair gets nearly all other shots
_WITNESS_FRACTION = 0.02  # of the round's shots
# Shots that all agree still leave room for about one, among all the circuits
# at a pair of scales, that does not.
_UNSEEN_SCATTER = 0.2
# Standard errors: for the witness to show noise, and for an echo to show it.
_SURELY_NOISY, _CLEAR = 4, 3


@dataclass(frozen=True)
class Echo(CountsEstimator):
    """The purity of the observable, for a circuit of any width.

    For a Pauli term P and the noisy circuit E, that is Tr[E†(P)²]/2ⁿ. It is 1
    without noise, falls to 0, and counts only the noise that reaches P. To
    measure it, a random product eigenstate of P goes through the circuit's
    inverse and then the circuit, and P is read. The inverse is built from the
    circuit's own two-qubit gates, so it suffers the same noise.

    It works with counts, density matrices and floats. Only the terms' own
    qubits are read, so the run serves no other observable.

    Args:
        draws: The maximum number of input states; a power of two is taken.
            By default up to 16 for each group of commuting terms, as the
            circuits allow.
    """

    name = "echo"
    echoes = True
    measures_state: ClassVar[bool] = False
    fractions = ShotFractions(
        value=0.53,
        purity=0.34,
        readout=0.06,
        reference=0.07,
        value_circuits=1.1,
    )

    draws: int | None = None

    def __post_init__(self) -> None:
        check_count("draws", self.draws, 2)

    def for_matrices(self) -> "MatrixEcho":
        return MatrixEcho(self.draws)

    def tasks(self, budget: RoundBudget) -> list[WeightedTask]:
        """Lists the echoes of as many inputs as the round has circuits for."""
        is_tight = budget.is_tight
        by_pair = (_two_lowest_scales if is_tight else _by_lever)(budget)
        minor = np.sum((by_pair > 0) & (by_pair < _MINOR_FRACTION))
        left = _ECHO_CIRCUITS * budget.circuits - _MINOR_INPUTS * minor
        affordable = int(left / np.sum(by_pair >= _MINOR_FRACTION))
        count = self.draws or min(affordable, useful_inputs(budget))
        tasks = _echo_tasks(budget, count, by_pair)
        if is_tight:
            return tasks
        first, _ = tasks[0]  # its input serves the heaviest terms
        witness = Task("echo", first.setting + WITNESS, block=budget.block)
        return [*tasks, (witness, _WITNESS_FRACTION * budget.fractions.total)]

    def prepare_and_measure(self, task: Task, width: int) -> PrepareAndMeasure:
        if task.role == "echo":
            return echo_gates(task.setting, width)
        return super().prepare_and_measure(task, width)

    def estimate(
        self, runs: Counted, terms: Sequence[Term], width: int
    ) -> Estimates:
        values = EstimatesBuilder(runs, terms, width, 0).finish(np.empty(0))
        return self._with_echo(values, runs, terms)

    def _with_echo(
        self, data: Estimates, runs: Counted, terms: Sequence[Term]
    ) -> Estimates:
        """Adds the echoes to the values of ``terms``, as their purities."""
        planned, readout = runs.planned, runs.readout
        weights = np.abs(planned.coefficients)
        scorer = Scorer(planned.terms, readout)
        settings = {run.task.setting for run in runs.echoes}
        signs = {s: signs_of(s, planned.terms) for s in settings}
        readings = [
            _score(run, signs[run.task.setting], scorer, weights)
            for run in runs.echoes
            if signs[run.task.setting].any()
        ]
        pooled = pool(readings, weights, runs.cone.scales)
        offset, gain = scorer.echo_sensitivities(
            pooled.fractions, len(readout.qubits)
        )
        relative = readout.errors / readout.contrast[:, None]
        by_bit = np.transpose([gain + offset, gain - offset])
        calibration_error = float(np.linalg.norm(by_bit * relative))
        if _is_compiled_away(pooled, readings, weights, calibration_error):
            data = replace(data, warnings=(*data.warnings, COMPILED_AWAY))
        pooled = with_unscaled_noise(
            pooled, readings, weights, calibration_error
        )
        sizes = pooled.readout_power * pooled.normalized
        shared = readout.shared_errors(
            offset[:, None] * sizes, gain[:, None] * sizes
        )
        facts = pooled.facts(planned.terms, terms, runs.cone.paths)
        return data.with_echo(pooled.normalized, pooled.errors, facts, shared)


@dataclass(frozen=True)
class MatrixEcho(MatrixEstimator):
    """What ``Echo`` becomes for density matrices.

    The state's own purity comes with the values at no cost. The fit turns to
    it where the echo cannot see what the inverses of gates cost.

    Attributes:
        draws: As for ``Echo``.
    """

    name = "matrix echo"
    label = "echo"
    echoes = True

    draws: int | None = None

    def tasks(self, budget: RoundBudget) -> list[WeightedTask]:
        count = self.draws or min(useful_inputs(budget), 2 * ARRAY_SIZE)
        by_pair: Array = np.ones(len(echo_scale_pairs(len(budget.scales))))
        if budget.is_tight:
            by_pair = _two_lowest_scales(budget)
        return _echo_tasks(budget, count, by_pair)

    def prepare_and_measure(self, task: Task, width: int) -> PrepareAndMeasure:
        if task.role == "echo":
            return echo_gates(task.setting, 0)
        return super().prepare_and_measure(task, width)

    def estimate(
        self, runs: Matrices, terms: Sequence[Term], width: int
    ) -> Estimates:
        plain = [run for run in runs.states if run[0].role != "echo"]
        data = Exact().estimate(runs._replace(states=plain), terms, width)
        planned, readings = runs.planned.terms, []
        for task, rho in runs.states:
            if task.role == "echo":
                signs = signs_of(task.setting, planned)
                served = np.flatnonzero(signs)
                means = expectations(rho, [planned[i] for i in served])
                readings.append(Reading(task, served, signs[served] * means))
        weights = np.abs(runs.planned.coefficients)
        pooled = pool(readings, weights, runs.cone.scales)
        pooled = with_unscaled_noise(pooled, readings, weights, 0)
        facts = pooled.facts(planned, terms, runs.cone.paths)
        return data.with_echo(pooled.normalized, pooled.errors, facts)


def _two_lowest_scales(budget: RoundBudget) -> Array:
    """Gives all of the echo's shots to two rows of ``echo_scale_pairs``."""
    by_pair = np.zeros(len(echo_scale_pairs(len(budget.scales))))
    lowest = np.argsort(budget.scales)[:2]
    by_pair[lowest] = 1 - _LOWEST_FRACTION
    by_pair[lowest[0]] = _LOWEST_FRACTION
    return np.asarray(by_pair / by_pair.sum())


def _by_lever(budget: RoundBudget) -> Array:
    """Divides the echo's shots between the rows of ``echo_scale_pairs``."""
    scales = budget.scales
    noise = np.take(scales, echo_scale_pairs(len(scales))).mean(axis=1)
    lowest = noise == noise.min()
    # A longer echo is a longer lever, but has less signal and more curvature.
    decay = 2 * (budget.fractions.decay or 0)
    lever = (1 - noise.min() / noise) * np.exp(-decay * noise)
    weights = lever**_LEVER_POWER
    fractions = weights / max(weights.sum(), np.finfo(float).tiny)
    fractions = fractions * (1 - _LOWEST_FRACTION) + lowest * _LOWEST_FRACTION
    fractions = fractions.clip(_MIN_FRACTION)
    return np.asarray(fractions / fractions.sum())


def _echo_tasks(
    budget: RoundBudget, count: int, by_pair: Array
) -> list[WeightedTask]:
    """Lists a block's full echoes, and its short ones if the cap allows.

    Args:
        budget: That of the block.
        count: The maximum number of input states.
        by_pair: The fraction of the full echoes' shots for each row of
            ``echo_scale_pairs``. A pair with 0 is not run.
    """
    major = np.sum(by_pair >= _MINOR_FRACTION)
    count = min(count, int(_ECHO_CIRCUITS * budget.max_circuits / major))
    settings, tasks = draw_inputs(budget, count), list[WeightedTask]()
    pairs, block = echo_scale_pairs(len(budget.scales)).tolist(), budget.block
    for (inverse, forward), fraction in zip(pairs, by_pair):
        chosen = settings
        if fraction < _MINOR_FRACTION:
            chosen = first_inputs(settings, _MINOR_INPUTS if fraction else 0)
        echoes = [
            Task("echo", setting, forward, draw, block, inverse_scale=inverse)
            for draw, setting in chosen.items()
        ] * budget.repeats
        tasks += equal_weights(echoes, budget.fractions.purity * fraction)
    if budget.is_tight:
        return tasks
    # Their intercept at no length leans most on the shorter of the two.
    for length, weight in zip(SHORT_ECHOES, SHORT_ECHOES[::-1]):
        echoes = [
            Task("echo", setting + SHORT * length, NO_SCALE, draw, block)
            for draw, setting in first_inputs(settings, 2).items()
        ]
        fraction = budget.fractions.reference * weight / sum(SHORT_ECHOES)
        tasks += equal_weights(echoes, fraction)
    return tasks


def _score(
    run: EchoShots, signs: Array, scorer: Scorer, weights: Array
) -> Reading:
    """Averages the shots of one echo circuit, with the readout corrected.

    Args:
        run: Its outcomes.
        signs: From ``signs_of``, for each planned term.
        scorer: Scores outcomes for the planned terms.
        weights: The size of each planned term's coefficient.
    """
    served = np.flatnonzero(signs)
    bits, counts = np.ascontiguousarray(run.bits.T), run.counts.astype(float)
    shots, total = counts.sum(), weights[served].sum()
    means, pooled = np.zeros(len(signs)), np.zeros(len(counts))
    for terms, factors in scorer.factors(served, bits):
        outcomes = factors.prod(axis=1) - scorer.asymptotes[terms, None]
        means[terms] = signs[terms] * (outcomes @ counts) / shots
        pooled += (signs[terms] * weights[terms] / total) @ outcomes
    scatter = (pooled - pooled @ run.counts / shots) ** 2 @ run.counts
    variance = (scatter + _UNSEEN_SCATTER / len(served)) / shots
    variance /= max(shots - 1, 1)
    return Reading(run.task, served, means[served], shots, float(variance))


def _is_compiled_away(
    pooled: Pooled,
    readings: Sequence[Reading],
    weights: Array,
    calibration_error: float,
) -> bool:
    """Says whether the echoes lost less than one of the witness's gates does.

    Each echo holds each of those gates at least twice, so it cannot have run.
    """
    witnesses = [r for r in readings if WITNESS in r.task.setting]
    if not witnesses:  # a tight plan has none, nor has an older journal
        return False
    means = [np.average(r.means, weights=weights[r.terms]) for r in witnesses]
    variance = sum(r.variance for r in witnesses) / len(witnesses) ** 2
    loss = 1 - np.mean(means)
    error = np.hypot(variance**0.5, calibration_error)
    errors = np.hypot(np.linalg.norm(pooled.errors, axis=0), calibration_error)
    sure_loss = np.max(1 - pooled.normalized - _CLEAR * errors)
    return bool(loss > max(_SURELY_NOISY * error, WITNESS_REPEATS * sure_loss))
