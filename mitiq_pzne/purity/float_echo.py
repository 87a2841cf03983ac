# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Measures the noise by echoes, through an executor that returns a float.

Such an executor gives Tr[ρO] for a fixed, unknown O. It is called on some
product states, bare and after an echo. ``float_regression.py`` finds the
decay from how far the echo moves each value.

The first round tries the bare states and a few twirls. The second echoes the
states that gave a signal. ``planning/rounds.py`` asks for both.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import cirq
import numpy as np

from ..data.estimates import Estimates
from ..data.paulis import Term
from ..data.tasks import NO_SCALE, Task
from .base import PrepareAndMeasure, RoundBudget, equal_weights
from .echo_inputs import WITNESS
from .echo_pooling import (
    echo_scale_pairs,
    unmeasured,
)
from .float_regression import echo_estimates, value_estimates
from .linearity import appended_rotation
from .numbers import (
    CALL_ROUNDING,
    FloatRuns,
    NumberEstimator,
    SecondRound,
    call_noise,
    repeats,
    values_of,
)
from .twirl_test import (
    ONLY_NOISE,
    UNTWIRLED,
    paired_tasks,
    twirl_effects,
    with_twirl,
)

# One character for each one-qubit state, by its Bloch vector: the six Pauli
# eigenstates, and the corners of a cube, which every Pauli sees.
_CORNERS = "abcdefgh"
_BLOCH = {
    "X": (1, 0, 0),
    "x": (-1, 0, 0),
    "Y": (0, 1, 0),
    "y": (0, -1, 0),
    "Z": (0, 0, 1),
    "z": (0, 0, -1),
    **dict(zip(_CORNERS, itertools.product((1, -1), repeat=3))),
}
# The bare states that are tried: their minimum and maximum number, and their
# largest fraction of the calls.
_MIN_BARE, _MAX_BARE, _BARE_CALLS = 3, 10, 0.3

# The calls in all, for an exact executor and for one with shot noise.
_EXACT_CALLS, _NOISY_CALLS = 40, 80
# The states that are echoed: the minimum for a regression; enough to run the
# higher scales too; and the strongest few, which are repeated against noise.
_MIN_STATES, _AMPLE_STATES, _STRONG_STATES = 2, 4, 6
_TIED = 1e-3  # of the range of their bare values
_CALLS_A_VALUE = 3  # where values are repeated, they get a third of the calls
# A state's signal must stand this many times above the shot noise, and be
# this fraction of the circuit's own.
_CLEAR, _MIN_SIGNAL = 6, 0.1
# Twirls are dropped if they move the value by less than this fraction of what
# folding does.
_IDLE_TWIRL = 0.02
# Their Paulis count as noisy if they add more than this fraction of it, by
# this many times the shot noise.
_QUIET_PAULIS, _SURE = 0.2, 3


@dataclass(frozen=True)
class FloatEcho(NumberEstimator[FloatRuns]):
    """Regresses the echoes of product states on their bare values.

    Attributes:
        twirl: Whether the echoes are twirled.
        same_gates: Whether the inverse half runs the circuit's own gates
            between Paulis. If those add much noise, it runs plain inverses.
    """

    name = "float echo"
    label = "echo"
    measures_state = False
    echoes = True
    first_round_share = 0.25  # as it has a quarter of the calls

    twirl: bool = True
    same_gates: bool = True

    def min_calls(self, scales: int) -> int:
        # Two scales are echoed. Each has two values, and any other has one.
        return _MIN_BARE + 2 * _MIN_STATES + scales + 2

    def first_calls(self, budget: RoundBudget) -> list[Task]:
        """Lists the bare states, and repeats that show noise and twirls."""
        low, high = 0, min(1, len(budget.scales) - 1)  # the scales rise
        count = max(int(_BARE_CALLS * budget.max_circuits), _MIN_BARE)
        states = _product_states(budget.width, budget.rng)[:count]
        bare = [Task("reference", s, draw=i) for i, s in enumerate(states)]
        if budget.is_tight:  # any twirls are then kept untested
            setting = "" if budget.is_twirled else UNTWIRLED
            return [Task("value", setting, low)] * 2 + bare
        tasks = [Task("value", UNTWIRLED, low)] * 2
        if budget.is_twirled:
            # A coherent error may show only once folds have built it up.
            tasks += paired_tasks([low, low, high])
            tasks.append(Task("value", UNTWIRLED, high))
        # The circuit's own state may be an eigenstate, which hides shot noise.
        return tasks + bare + bare[-1:]

    def second_round(
        self, budget: RoundBudget, runs: FloatRuns
    ) -> SecondRound:
        """Plans the values, and echoes of the states that gave a signal."""
        low = int(np.argmin(budget.scales))
        untwirled = values_of(runs, UNTWIRLED, low)
        plain = untwirled if len(untwirled) else values_of(runs, "", low)
        bare = {
            task._replace(shots=None): value
            for task, value in runs
            if task.role == "reference" and task.used
        }
        levels = np.array(list(bare.values()) or [0.0])
        middle = float(np.median(levels))
        rounding = CALL_ROUNDING * max(abs(levels).max(), abs(plain).max())
        usable = [run for run in runs if run[0].used]
        groups = list(repeats(usable, "reference", NO_SCALE).values())
        noise = call_noise(
            groups + ([] if budget.random_folds[low] else [plain])
        )
        is_noisy = noise > rounding or budget.has_shots
        twirl = are_paulis_quiet = budget.is_twirled
        if twirl and len(untwirled):
            twirl, are_paulis_quiet = _judge_twirls(
                budget, runs, max(noise, rounding), middle
            )
        earlier = [
            task._replace(used=False)
            if task.role == "value" and (task.setting == UNTWIRLED) == twirl
            else task
            for task, _ in runs
        ]

        calls = _NOISY_CALLS if is_noisy else _EXACT_CALLS
        calls = min(calls - budget.circuits_before, budget.max_circuits)
        kept = [t.scale for t in earlier if t.role == "value" and t.used]
        done = np.bincount(kept, minlength=len(budget.scales))
        for_values = int(np.sum(done == 0))
        if varies := is_noisy or twirl or any(budget.random_folds):
            for_values = max(for_values + 1, calls // _CALLS_A_VALUE)
        signal = abs(plain.mean() - middle)
        # Twirls that were not tested would pass for shot noise.
        shot_noise = noise if len(untwirled) else 0.0
        threshold = max(_CLEAR * shot_noise, _MIN_SIGNAL * signal, rounding)
        estimator: FloatEcho = NoSignalFloats(twirl, level=middle)
        tasks = []
        if self.echoes and np.ptp(levels) > threshold:
            estimator = FloatEcho(twirl, same_gates=twirl or are_paulis_quiet)
            tasks = _echo_tasks(budget, bare, calls - for_values, is_noisy)
        # Each further value goes to the scale that is furthest behind.
        wanted = budget.by_scale.clip(1 / _NOISY_CALLS)
        while not done.all() or (varies and len(tasks) < calls):
            scale = int(np.argmin(done / wanted))
            tasks.append(Task("value", "" if twirl else UNTWIRLED, scale))
            done[scale] += 1
        note = ONLY_NOISE if budget.is_twirled and not twirl else None
        weighted = equal_weights(tasks * budget.repeats)
        return SecondRound(estimator, weighted, earlier, note)

    def prepare_and_measure(self, task: Task, width: int) -> PrepareAndMeasure:
        if task.role == "linearity":
            return appended_rotation(task.setting)
        if task.role not in ("echo", "reference"):
            return with_twirl(PrepareAndMeasure([], None), task.setting)
        state = task.setting.rstrip(WITNESS)
        start = [(_preparation(s), (q,)) for q, s in enumerate(state)]
        return PrepareAndMeasure(
            [],
            None,
            start=[list(start)],
            witness=range(width) if WITNESS in task.setting else (),
            twirl_circuit=self.twirl,
            same_gates=self.same_gates,
        )

    def estimate(
        self, runs: FloatRuns, terms: Sequence[Term], width: int
    ) -> Estimates:
        return echo_estimates(runs, width)


@dataclass(frozen=True)
class NoSignalFloats(FloatEcho):
    """Takes the echo's place where no product state gives a signal.

    The noise is then not measured, and the fit is exponential ZNE.

    Attributes:
        level: What the executor gave for those states. It is ``None`` if that
            says nothing of the asymptote, and the fit is then Richardson's.
    """

    name = "blind floats"
    label = "none"
    echoes = False

    level: float | None = 0.0

    @classmethod
    def after(cls, runs: FloatRuns) -> "NoSignalFloats":
        """Takes over the runs of another estimator, which found no signal."""
        levels = [value for task, value in runs if task.role == "reference"]
        level = float(np.median(levels))
        return cls(level=None if np.isnan(level) else level)

    def estimate(
        self, runs: FloatRuns, terms: Sequence[Term], width: int
    ) -> Estimates:
        data, _ = value_estimates(runs, width)
        if self.level is None:
            return unmeasured(replace(data, centred=False))
        # The level is O's mean, unless the values move away from it, as they
        # do if the executor looks only at the circuit's length.
        distances = abs(data.values[0] - self.level)
        approaches = distances[-1] < distances[0]
        return unmeasured(data.about(self.level if approaches else 0.0))


def give_up(runs: FloatRuns) -> SecondRound:
    """Ends a run in which the state's purity turned out to give no signal."""
    # Only the other estimator can build its circuits, so they are blanked.
    earlier = [
        task if task.role == "value" else Task("value", scale=0, used=False)
        for task, _ in runs
    ]
    return SecondRound(NoSignalFloats.after(runs), [], earlier)


def _product_states(width: int, rng: np.random.Generator) -> list[str]:
    """Draws a few states, those first that most observables can tell apart.

    The first is |0…0⟩, which the witness needs.
    """

    def random(choices: str) -> str:
        return "".join(rng.choice(list(choices), width))

    up, down, alternating = "Z" * width, "z" * width, ("Zz" * width)[:width]
    states = [up, random(_CORNERS), down, alternating]
    states += ["X" * width, "Y" * width]
    states += [random(_CORNERS), alternating.swapcase(), random("Xx")]
    states += [random("Zz"), random(_CORNERS), random("Zz")]
    return list(dict.fromkeys(states))[:_MAX_BARE]


@cache
def _preparation(state: str) -> cirq.Gate:
    """Gives the gate that turns |0⟩ into one of the states of ``_BLOCH``."""
    x, y, z = _BLOCH[state]
    polar, azimuth = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    return cirq.PhasedXZGate(
        x_exponent=float(polar / np.pi),
        z_exponent=0,
        axis_phase_exponent=float(azimuth / np.pi + 1 / 2),
    )


def _judge_twirls(
    budget: RoundBudget, runs: FloatRuns, noise: float, middle: float
) -> tuple[bool, bool]:
    """Decides from the first round whether to go on twirling.

    Args:
        budget: That of the second round.
        runs: The results of the first.
        noise: The shot noise of one call.
        middle: The median of the bare values, which is near O's mean.

    Returns:
        Whether twirls are worth keeping, and whether their Paulis add little
        noise.
    """
    tested = {task.scale for task, _ in runs if task.setting == UNTWIRLED}
    low, high = (f(tested, key=budget.scales.__getitem__) for f in (min, max))
    # This is about how far the value moves if the noise is doubled.
    lowest, higher = (
        values_of(runs, UNTWIRLED, s).mean() for s in (low, high)
    )
    lever = max(budget.scales[high] / budget.scales[low] - 1, 1)
    fall = abs(higher - lowest) / lever
    gain, cost = twirl_effects(runs, low, middle)
    gain = max(gain, twirl_effects(runs, high, middle)[0])
    is_quiet = cost <= max(_QUIET_PAULIS * fall, _SURE * noise)
    # Quiet twirls are kept even if shot noise may be all of their effect.
    floors = _IDLE_TWIRL * fall, CALL_ROUNDING * abs(lowest)
    is_useful = gain > max(*floors, 0 if is_quiet else _SURE * noise)
    return bool(is_useful), bool(is_quiet)


def _echo_tasks(
    budget: RoundBudget, bare: dict[Task, float], calls: int, is_noisy: bool
) -> list[Task]:
    """Lists echoes of the states with the highest and lowest bare values.

    Args:
        budget: That of the second round.
        bare: The task of each bare state, with its result.
        calls: The maximum number of calls.
        is_noisy: Whether the executor has shot noise. The strongest states
            are then repeated, bare and echoed.
    """
    tasks = []
    zeros = min(bare, key=lambda task: task.draw)
    if budget.width > 1 and not budget.is_tight and zeros.draw == 0:
        tasks = [zeros._replace(role="echo", setting=zeros.setting + WITNESS)]
    calls -= len(tasks)
    # The echoes of each state, as pairs of scales: the most that leave enough
    # states. Against shot noise, its bare value is measured again as well.
    every = echo_scale_pairs(len(budget.scales)).tolist()
    lowest = [every[scale] for scale in np.argsort(budget.scales)[:2]]
    choices = [every[: len(budget.scales)]]
    if is_noisy:
        choices.insert(0, [*every, [NO_SCALE, NO_SCALE]])
    pairs = next(
        (c for c in choices if calls >= _AMPLE_STATES * len(c)), lowest
    )
    count = max(calls // len(pairs), _MIN_STATES)
    # States that only rounding tells apart keep their order, so that an exact
    # executor is always asked for the same ones.
    step = _TIED * np.ptp([*bare.values()])
    ranked = sorted(bare, key=lambda task: round(bare[task] / step))
    extremes = [
        ranked[i // 2 if i % 2 else -1 - i // 2] for i in range(len(ranked))
    ]
    if is_noisy:
        extremes = extremes[:_STRONG_STATES] * count
    return tasks + [
        task._replace(role="echo", inverse_scale=inverse, scale=forward)
        if forward != NO_SCALE
        else task
        for task in extremes[:count]
        for inverse, forward in pairs
    ]
