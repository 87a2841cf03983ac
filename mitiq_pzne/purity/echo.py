# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The purity of the observable, measured by an echo at any width."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ..data.checks import check_count
from ..data.common import Array
from ..data.estimates import Estimates
from ..data.paulis import Term
from ..data.tasks import WITNESS_REPEATS, Task, WeightedTask
from . import echo_pooling
from .base import (
    TO_Z,
    Counted,
    CountsEstimator,
    EchoShots,
    Recipe,
)
from .echo_inputs import (
    draw_inputs,
    draws_for,
    echo_recipe,
    echoes_of,
    first_draws,
    is_witness,
    short_echoes,
    signs_of,
    split_readings,
    witness_task,
)
from .echo_pooling import SHORT_ECHOES, Pooled, Reading, legs
from .matrix_echo import MatrixEcho
from .room import Room, Shares
from .scores import Scorer
from .values import Tally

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
    shares = pilot_shares = Shares(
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

    def tasks(self, room: Room) -> list[WeightedTask]:
        tasks = self._echoes(room, leg_shares(room.scales, room.shares.decay))
        first, _ = tasks[0]  # its input serves the heaviest terms
        witness = witness_task(first.setting, room.block)
        return [*tasks, (witness, _WITNESS_SHARE * room.shares.total)]

    def pilot_tasks(self, room: Room) -> list[WeightedTask]:
        shares = np.zeros(len(legs(len(room.scales))))
        shares[np.argsort(room.scales)[:2]] = _LOWEST_SHARE, 1 - _LOWEST_SHARE
        return self._echoes(room, shares)

    def _echoes(self, room: Room, shares: Array) -> list[WeightedTask]:
        minor = (shares > 0) & (shares < _MINOR_SHARE)
        left = _ECHO_CIRCUITS * room.circuits - _MINOR_DRAWS * minor.sum()
        affordable = int(left / np.sum(shares >= _MINOR_SHARE))
        count = self.draws or min(affordable, draws_for(len(room.bases)))
        rng, tasks = room.repeatable_rng(), list[WeightedTask]()
        settings = draw_inputs(room.bases, room.places, count, rng)
        for pair, share in zip(legs(len(room.scales)).tolist(), shares):
            chosen = settings
            if share < _MINOR_SHARE:
                chosen = first_draws(settings, _MINOR_DRAWS if share else 0)
            echoes = echoes_of(chosen, pair, room.block) * room.repeats
            weight = room.shares.purity * share
            tasks += [(task, weight / len(echoes)) for task in echoes]
        few = first_draws(settings, 2)
        # The intercept leans on the shorter echo most.
        by_length = np.array(SHORT_ECHOES[::-1]) / sum(SHORT_ECHOES) / len(few)
        return tasks + [
            (task, room.shares.reference * share)
            for length, share in zip(SHORT_ECHOES, by_length)
            for task in short_echoes(few, length, room.block)
        ]

    def recipe(self, task: Task, width: int) -> Recipe:
        if task.role != "echo":
            return super().recipe(task, width)
        setting = task.setting.upper()
        read = [q for q in range(width) if setting[q] in "XYZ"]
        turns = [(TO_Z[setting[q]], (q,)) for q in read if setting[q] in TO_Z]
        return echo_recipe(task, [list(turns)], read)

    def estimate(
        self, runs: Counted, terms: Sequence[Term], width: int
    ) -> Estimates:
        values = Tally(runs, terms, width, 0).finish(np.empty(0))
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
            pooled.shares, len(readout.qubits)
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


def leg_shares(scales: Sequence[float], decay: float | None) -> Array:
    """The part of the echo's shots for each row of ``legs``.

    Args:
        scales: The scales obtained.
        decay: How fast a term decays for each unit of scale, if known.
    """
    noise = np.take(scales, legs(len(scales))).mean(axis=1)
    lowest = noise == noise.min()
    # A longer echo is a longer lever, but has less signal and more curvature.
    decay = 2 * (decay or 0)
    lever = (1 - noise.min() / noise) * np.exp(-decay * noise)
    weights = lever**_LEVER_POWER
    shares = weights / max(weights.sum(), np.finfo(float).tiny)
    shares = shares * (1 - _LOWEST_SHARE) + lowest * _LOWEST_SHARE
    shares = shares.clip(_LEAST_SHARE)
    return np.asarray(shares / shares.sum())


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
            yield _reading(run, signs[run.task.setting], scorer, weights)


def _reading(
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
