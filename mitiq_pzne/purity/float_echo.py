# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Measures the noise by echoes, through an executor that returns a float.

Such an executor gives Tr[ρO] for a fixed, unknown O. It is called on some
product states, bare and after an echo. The echo pulls each value towards O's
mean μ, so that echo − μ = m·(bare − μ), and a regression gives m and μ.

The first round tries the bare states and a few twirls. The second echoes the
states that gave a signal. ``planning/rounds.py`` asks for both.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import cirq
import numpy as np

from ..data.common import SINGLE_PRECISION, Array
from ..data.estimates import EchoFacts, Estimates
from ..data.paulis import Term
from ..data.priors import PRIORS
from ..data.tasks import NO_SCALE, Task
from .base import PrepareAndMeasure, RoundBudget, equal_weights
from .echo_pooling import echo_scale_pairs, unmeasured
from .numbers import (
    CALL_ROUNDING,
    FloatRuns,
    NumberEstimator,
    SecondRound,
    call_noise,
    repeats,
    values_by_scale,
)
from .shots import twirl_share

UNTWIRLED = "untwirled"  # the setting of a value circuit with no twirl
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
_CORNER_STATES = 3  # drawn at random, for observables that mix the Paulis

# The calls in all, for an exact executor and for one with shot noise.
_EXACT_CALLS, _NOISY_CALLS = 60, 100
_TWIRLS = 3  # tried in the first round
# The states that are echoed: a regression needs a few, and more against noise.
_MAX_STATES, _MIN_STATES, _MORE_IF_NOISY = 10, 4, 2
_CALLS_A_VALUE = 3  # where values are repeated, they get a third of the calls
_LOWEST_SHARE = 0.5  # of the calls that measure the value
# A state's signal must stand this many times above the shot noise, and be
# this fraction of the circuit's own.
_CLEAR, _MIN_SIGNAL = 6, 0.1
# Twirls are dropped if they move the value by less than this fraction of what
# folding does.
_IDLE_TWIRL = 0.02
# Their Paulis count as noisy if they add more than this fraction of it, by
# this many times the shot noise.
_QUIET_PAULIS, _SURE = 0.2, 3
_NOT_TWIRLED = "A few twirls all gave the same value, so the rest had none."

# O's range is unknown. The fit is given this many times the larger of what the
# bare states showed and what the echo suggests, as far as that has a signal.
_AMPLE, _LEAST_ECHO = 1.5, 0.02
_MAX_LEVERAGE = 0.75  # of one state, lest its residual be divided by 0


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
    first_round_share = 0.2  # as it has a fifth of the calls

    twirl: bool = True
    same_gates: bool = True

    def first_calls(self, budget: RoundBudget) -> list[Task]:
        """Lists the bare states, and repeats that show noise and twirls."""
        low, high = _ends(budget)
        tasks = [Task("value", UNTWIRLED, low)] * 2
        if budget.is_twirled:
            tasks += [Task("value", "", low)] * _TWIRLS
            tasks += [Task("value", UNTWIRLED, high)]
        states = _product_states(budget.width, budget.rng)
        tasks += [Task("reference", s, draw=i) for i, s in enumerate(states)]
        # The circuit's own state may be an eigenstate, which hides shot noise.
        return tasks + tasks[-1:]

    def second_round(
        self, budget: RoundBudget, runs: FloatRuns
    ) -> SecondRound:
        """Plans the values, and echoes of the states that gave a signal."""
        low, _ = _ends(budget)
        plain = _values_of(runs, UNTWIRLED, low)
        bare = {
            task._replace(shots=None): value
            for task, value in runs
            if task.role == "reference"
        }
        levels = np.array(list(bare.values()))
        rounding = CALL_ROUNDING * max(abs(levels).max(), abs(plain).max())
        groups = list(repeats(runs, "reference", NO_SCALE).values())
        noise = call_noise(
            groups + ([] if budget.random_folds[low] else [plain])
        )
        is_noisy = noise > rounding or budget.has_shots
        twirl = are_paulis_quiet = False
        if budget.is_twirled:
            noise = max(noise, rounding)
            twirl, are_paulis_quiet = _judge_twirls(budget, runs, noise)

        calls = _NOISY_CALLS if is_noisy else _EXACT_CALLS
        calls -= budget.circuits_before
        varies = is_noisy or twirl or any(budget.random_folds)
        middle = float(np.median(levels))
        signal = abs(plain.mean() - middle)
        least = max(_CLEAR * noise, _MIN_SIGNAL * signal, rounding)
        estimator: FloatEcho = NoSignalFloats(twirl, level=middle)
        tasks = []
        if self.echoes and np.ptp(levels) > least:
            estimator = FloatEcho(twirl, same_gates=twirl or are_paulis_quiet)
            scales = len(budget.scales)
            for_values = calls // _CALLS_A_VALUE if varies else scales
            tasks = _echo_tasks(scales, bare, calls - for_values, is_noisy)

        setting = "" if twirl else UNTWIRLED
        earlier = [
            task._replace(used=task.role != "value" or task.setting == setting)
            for task, _ in runs
        ]
        calls = calls - len(tasks) if varies else 0
        tasks += _value_tasks(budget, earlier, setting, calls)
        note = _NOT_TWIRLED if budget.is_twirled and not twirl else None
        weighted = equal_weights(tasks * budget.repeats)
        return SecondRound(estimator, weighted, earlier, note)

    def prepare_and_measure(self, task: Task, width: int) -> PrepareAndMeasure:
        if task.role not in ("echo", "reference"):
            twirl = task.setting != UNTWIRLED
            return PrepareAndMeasure([], None, twirl_circuit=twirl)
        start = [(_preparation(s), (q,)) for q, s in enumerate(task.setting)]
        return PrepareAndMeasure(
            [],
            None,
            start=[list(start)],
            twirl_circuit=self.twirl,
            same_gates=self.same_gates,
        )

    def estimate(
        self, runs: FloatRuns, terms: Sequence[Term], width: int
    ) -> Estimates:
        data, noise = _estimate_values(runs, width)
        (values,), scales = data.values, data.values.shape[1]
        bare, echoes = _by_state(runs, scales)
        (mean, *contrasts), errors = _regress(bare, echoes, noise)
        # The error of μ shifts all the values alike, and the constant back.
        mean_error = float(np.linalg.norm(errors[:, 0]))
        direction = errors[:, 0] / max(mean_error, np.finfo(float).tiny)
        along = direction @ errors[:, 1:]
        kept = np.clip(max(contrasts), _LEAST_ECHO, 1) ** 0.5
        size = max(abs(bare - mean).max(), abs(values - mean).max() / kept)
        data = replace(
            data.about(float(mean)),
            shared={"constant": np.full(scales, -mean_error)},
            constant_error=mean_error,
            bound=_AMPLE * size,
        )
        # O's terms decay at different rates, and the product states weigh
        # them otherwise than the circuit's own state does.
        facts = EchoFacts(np.ones(1), np.full(1, PRIORS.rate_error), None)
        rest = errors[:, 1:] - np.outer(direction, along)
        return data.with_echo(
            np.array(contrasts), rest, facts, {"constant": along}
        )


@dataclass(frozen=True)
class NoSignalFloats(FloatEcho):
    """Takes the echo's place where no product state gives a signal.

    The noise is then not measured, and the fit is exponential ZNE.

    Attributes:
        level: What the executor gave for those states.
    """

    name = "blind floats"
    label = "none"
    echoes = False

    level: float = 0.0

    @classmethod
    def after(cls, runs: FloatRuns) -> "NoSignalFloats":
        """Takes over the runs of another estimator, which found no signal."""
        levels = [value for task, value in runs if task.role == "reference"]
        return cls(level=float(np.median(levels)))

    def estimate(
        self, runs: FloatRuns, terms: Sequence[Term], width: int
    ) -> Estimates:
        data, _ = _estimate_values(runs, width)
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


def _ends(budget: RoundBudget) -> tuple[int, int]:
    """Finds the indices of the lowest and the highest scale."""
    return int(np.argmin(budget.scales)), int(np.argmax(budget.scales))


def _product_states(width: int, rng: np.random.Generator) -> list[str]:
    """Draws a dozen states, of which some give most observables a signal."""

    def random(choices: str) -> str:
        return "".join(rng.choice(list(choices), width))

    alternating = [("Zz" * width)[:width], ("zZ" * width)[:width]]
    fixed = [letter * width for letter in "ZzXY"] + alternating
    drawn = [random(choices) for choices in ("Zz", "Zz", "Xx")]
    corners = [random(_CORNERS) for _ in range(_CORNER_STATES)]
    return list(dict.fromkeys(fixed + drawn + corners))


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


def _values_of(runs: FloatRuns, setting: str, scale: int) -> Array:
    """Picks the results of the circuit itself, at one setting and scale."""
    return np.array([v for t, v in runs if t[:3] == ("value", setting, scale)])


def _judge_twirls(
    budget: RoundBudget, runs: FloatRuns, noise: float
) -> tuple[bool, bool]:
    """Decides from the first round whether to go on twirling.

    An executor that adds noise to every moment can nearly double it for the
    layers of Paulis, where no twirl changes anything else.

    Args:
        budget: That of the second round.
        runs: The results of the first.
        noise: The shot noise of one call.

    Returns:
        Whether twirls are worth keeping, and whether their Paulis add little
        noise.
    """
    low, high = _ends(budget)
    plain = _values_of(runs, UNTWIRLED, low).mean()
    twirled = _values_of(runs, "", low)
    # This is about how far the value moves if the noise is doubled.
    fall = _values_of(runs, UNTWIRLED, high)[-1] - plain
    fall /= max(budget.scales[high] / budget.scales[low] - 1, 1)
    added = (twirled.mean() - plain) * np.sign(fall)
    is_quiet = added <= max(_QUIET_PAULIS * abs(fall), _SURE * noise)
    # Quiet twirls are kept even if shot noise may be all of their scatter.
    least = _IDLE_TWIRL * abs(fall), CALL_ROUNDING * abs(plain)
    scatter = twirled.std(ddof=1)
    is_useful = scatter > max(*least, 0 if is_quiet else _SURE * noise)
    return bool(is_useful), bool(is_quiet)


def _echo_tasks(
    scales: int, bare: dict[Task, float], calls: int, is_noisy: bool
) -> list[Task]:
    """Lists echoes of the states with the highest and lowest bare values.

    Args:
        scales: The number of scales.
        bare: The task of each bare state, with its result.
        calls: How many calls to aim for.
        is_noisy: Whether the executor has shot noise. The strongest states
            are then repeated, bare and echoed.
    """
    pairs = echo_scale_pairs(scales).tolist()
    slots = calls // (len(pairs) + (1 if is_noisy else 0))
    more = _MORE_IF_NOISY if is_noisy else 0
    slots = int(np.clip(slots, _MIN_STATES, _MAX_STATES + more))
    ranked = sorted(bare, key=bare.__getitem__)
    count = min(len(ranked), _MIN_STATES + more if is_noisy else slots)
    extremes = [ranked[i // 2 if i % 2 else -1 - i // 2] for i in range(count)]
    chosen = [extremes[i % count] for i in range(slots if is_noisy else count)]
    echoes = [
        task._replace(role="echo", inverse_scale=inverse, scale=forward)
        for task in chosen
        for inverse, forward in pairs
    ]
    return echoes + (chosen if is_noisy else [])


def _value_tasks(
    budget: RoundBudget, earlier: Sequence[Task], setting: str, calls: int
) -> list[Task]:
    """Lists about ``calls`` values, and one at each scale that has none."""
    count = len(budget.scales)
    shares = np.full(count, (1 - _LOWEST_SHARE) / max(count - 1, 1))
    shares[np.argmin(budget.scales)] = _LOWEST_SHARE
    done = {t.scale for t in earlier if t.role == "value" and t.used}
    return [
        Task("value", setting, scale)
        for scale, share in enumerate(shares)
        for _ in range(max(int(calls * share), 0 if scale in done else 1))
    ]


def _estimate_values(runs: FloatRuns, width: int) -> tuple[Estimates, float]:
    """Returns the circuit's own values, and the noise of one call."""
    calls = values_by_scale(runs)
    values = np.array([group.mean() for group in calls])
    noise = float(
        np.hypot(call_noise(calls), SINGLE_PRECISION * abs(values).max())
    )
    errors = np.diag(noise / np.sqrt(list(map(len, calls))))
    data = Estimates(values[None], np.empty(0), width, errors, bound=None)
    return data, noise


def _by_state(runs: FloatRuns, scales: int) -> tuple[Array, Array]:
    """Averages the calls of each state that was echoed.

    Returns:
        The bare value of each, and its echoes, as states × pairs of scales.
    """
    bare = repeats(runs, "reference", NO_SCALE)
    echoes = [repeats(runs, "echo", j, i) for i, j in echo_scale_pairs(scales)]
    means = np.array(
        [
            [calls[state].mean() for calls in (bare, *echoes)]
            for state in echoes[0]
        ]
    )
    return means[:, 0], means[:, 1:]


def _regress(bare: Array, echoes: Array, noise: float) -> tuple[Array, Array]:
    """Fits echo − μ = m·(bare − μ), with one μ, and an m for each echo.

    Args:
        bare: The value of each product state.
        echoes: Its value after each echo, as states × pairs of scales.
        noise: The standard deviation of one call.

    Returns:
        μ followed by each m; and their independent errors, one a row.
    """
    states, count = echoes.shape
    # Weak noise does not show μ, and does not need it. The bare values then
    # lend theirs.
    guess, prior = (
        bare.mean(),
        (noise + SINGLE_PRECISION * np.ptp(bare)) / bare.std(),
    )
    slopes, intercepts = np.polyfit(bare - guess, echoes - guess, 1)
    falls = 1 - slopes
    mean = guess + falls @ intercepts / (falls @ falls + prior**2 / states)
    offsets = bare - mean
    contrasts = offsets @ (echoes - mean) / (offsets @ offsets)
    residuals = echoes - mean - np.outer(offsets, contrasts)

    jacobian = np.zeros((states, count, 1 + count))
    jacobian[:, :, 0] = 1 - contrasts
    jacobian[:, :, 1:] = offsets[:, None, None] * np.eye(count)
    information = np.einsum("slp,slq->pq", jacobian, jacobian)
    information[0, 0] += prior**2
    influence = jacobian @ np.linalg.inv(information)
    by_bare = np.einsum("slp,l->sp", influence, contrasts)
    shot_noise = noise * np.vstack([*influence, by_bare])
    leverage = 1 / states + offsets**2 / (offsets @ offsets)
    leverage = leverage.clip(0, _MAX_LEVERAGE)
    scatter = np.einsum("slp,sl->sp", influence, residuals)
    scatter /= np.sqrt(1 - leverage)[:, None]
    scatter *= list(map(twirl_share, shot_noise.T, scatter.T))
    return np.append(mean, contrasts), np.vstack([shot_noise, scatter])
