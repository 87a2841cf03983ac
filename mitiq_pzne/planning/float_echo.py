# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The two rounds of an echo, for an executor that returns a float."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..data.common import Array
from ..data.limits import Limits
from ..data.tasks import NO_SCALE, Task
from ..purity.echo_pooling import echo_scale_pairs
from ..purity.float_echo import (
    UNTWIRLED,
    FloatEcho,
    NoSignalFloats,
    call_noise,
    product_states,
)
from .budget import allocate, interleave
from .builder import Builder
from .experiment import Experiment
from .request import Request, Stream

# The calls in all, for an exact executor and for one with shot noise.
_EXACT_CALLS, _NOISY_CALLS = 60, 100
MOST_CALLS_A_SCALE = 30  # an upper limit, for the check of the shots
_FIRST_SHOTS = 0.2  # of the total, as the first round is a fifth of the calls
_TWIRLS, _REPEATS = 3, 2  # tried in the first round
# The states that are echoed: a regression needs a few, and more against noise.
_MOST_STATES, _LEAST_STATES, _MORE_IF_NOISY = 10, 4, 2
_CALLS_A_VALUE = 3  # where values are repeated, they get a third of the calls
_LOWEST_SHARE = 0.5  # of the calls that measure the value
_ROUNDING = 2e-6  # single precision, after many gates
# Twirls are dropped if they move the value by less than this part of what
# folding does.
_IDLE_TWIRL = 0.02
# Their Paulis are dear if they add more than this part of it, by this many
# times the shot noise.
_CHEAP_PAULIS, _SURE = 0.2, 3
_NOT_TWIRLED = "A few twirls all gave the same value, so the rest had none."
# A state's signal must stand this many times above the shot noise, and be
# this part of the circuit's own.
_CLEAR, _LEAST_SIGNAL = 6, 0.1


def first_round(builder: Builder, experiment: Experiment) -> Experiment:
    """The bare states, and repeats that show shot noise and twirls."""
    request, scales = builder.request, experiment.cones[0].scales
    low, high = int(np.argmin(scales)), int(np.argmax(scales))
    tasks = [Task("value", UNTWIRLED, low)] * _REPEATS
    if builder.is_twirled:
        tasks += [Task("value", "", low)] * _TWIRLS
        tasks += [Task("value", UNTWIRLED, high)]
    states = product_states(len(request.qubits), request.rng(Stream.INPUTS))
    tasks += [
        Task("reference", s, NO_SCALE, draw) for draw, s in enumerate(states)
    ]
    # The circuit's own state may be an eigenstate, which hides shot noise.
    tasks += tasks[-1:] * (_REPEATS - 1)
    total = request.shots and int(request.shots * _FIRST_SHOTS)
    return experiment.extend(
        _with_shots(request, experiment, tasks, total), final=False
    )


def second_round(
    builder: Builder, experiment: Experiment, results: Sequence[float]
) -> Experiment:
    """Echoes of the states that gave a signal, and the values."""
    request, runs = builder.request, list(zip(experiment.tasks, results))

    def values(*chosen: object) -> Array:
        """Those of the tasks with one role, setting and scale."""
        return np.array([v for task, v in runs if task[:3] == chosen])

    scales = experiment.cones[0].scales
    low, high = int(np.argmin(scales)), int(np.argmax(scales))
    plain = values("value", UNTWIRLED, low)
    bare = {
        task._replace(shots=None): value
        for task, value in runs
        if task.role == "reference"
    }
    levels = np.array(list(bare.values()))
    rounding = _ROUNDING * max(abs(levels).max(), abs(plain).max())
    repeats = [values(*task[:3]) for task in bare]
    if not builder.folds_at_random(low):
        repeats.append(plain)
    noise = call_noise(repeats)
    noisy = noise > rounding or bool(request.shots)
    twirl, cheap = False, False
    if builder.is_twirled:
        fall = values("value", UNTWIRLED, high)[-1] - plain.mean()
        fall /= max(scales[high] / scales[low] - 1, 1)
        twirled, noise = values("value", "", low), max(noise, rounding)
        twirl, cheap = _judge_twirls(plain.mean(), fall, twirled, noise)
        if not twirl:
            notes = (*experiment.notes, _NOT_TWIRLED)
            experiment = replace(experiment, notes=notes, partly_twirled=())
    setting = "" if twirl else UNTWIRLED
    experiment = experiment.set_aside(
        lambda task: task.role == "value" and task.setting != setting
    )
    left = (_NOISY_CALLS if noisy else _EXACT_CALLS) - experiment.circuits
    repeated = noisy or twirl or builder.folds_at_random()
    estimator = FloatEcho(twirl, same_gates=twirl or cheap)
    tasks: list[Task] = []
    middle = float(np.median(levels))
    least = max(_CLEAR * noise, _LEAST_SIGNAL * abs(plain.mean() - middle))
    if (
        np.ptp(levels) <= max(least, rounding)
        or not experiment.estimator.echoes
    ):
        estimator = NoSignalFloats(twirl, level=middle)
    else:
        tasks = _echoes(experiment, bare, left, noisy, repeated)
    tasks += _values(
        experiment, setting, (left - len(tasks)) if repeated else 0
    )
    total = request.shots and request.shots - experiment.shots
    tasks = _with_shots(request, experiment, tasks * request.repeats, total)
    return replace(experiment.extend(tasks, final=True), estimator=estimator)


def _judge_twirls(
    plain: float, fall: float, twirled: Array, noise: float
) -> tuple[bool, bool]:
    """Whether twirls are worth keeping, and whether their Paulis are cheap.

    An executor that adds noise to every moment can nearly double it for the
    layers of Paulis, where no twirl changes anything else.

    Args:
        plain: The value at the lowest scale, with no twirl.
        fall: About how far it moves if the noise is doubled.
        twirled: Some twirled values at that scale.
        noise: The shot noise of one call.
    """
    scatter = twirled.std(ddof=1)
    added = (twirled.mean() - plain) * np.sign(fall)
    is_cheap = added <= max(_CHEAP_PAULIS * abs(fall), _SURE * noise)
    # Cheap twirls are kept even if shot noise may be all of their scatter.
    least = _IDLE_TWIRL * abs(fall), _ROUNDING * abs(plain)
    is_useful = scatter > max(*least, 0 if is_cheap else _SURE * noise)
    return bool(is_useful), bool(is_cheap)


def without_echoes(
    experiment: Experiment, results: Sequence[float]
) -> Experiment:
    """Ends a run whose survey of one qubit found no signal."""
    # Those circuits belong to the other estimator, which alone can build them.
    tasks = (
        t if t.role == "value" else Task("value", scale=0, used=False)
        for t in experiment.tasks
    )
    estimator = NoSignalFloats.after(list(zip(experiment.tasks, results)))
    return replace(
        experiment, estimator=estimator, tasks=(*tasks,), final=True
    )


def _echoes(
    experiment: Experiment,
    bare: dict[Task, float],
    calls: int,
    noisy: bool,
    repeated: bool,
) -> list[Task]:
    """The echoes of the states with the highest and lowest bare values."""
    pairs = echo_scale_pairs(len(experiment.scale_factors)).tolist()
    for_values = (
        calls // _CALLS_A_VALUE if repeated else len(experiment.scale_factors)
    )
    slots = (calls - for_values) // (len(pairs) + (1 if noisy else 0))
    more = _MORE_IF_NOISY if noisy else 0
    slots = int(np.clip(slots, _LEAST_STATES, _MOST_STATES + more))
    ranked = sorted(bare, key=bare.__getitem__)
    # Against shot noise, the strongest states are worth repeating.
    count = min(len(ranked), _LEAST_STATES + more if noisy else slots)
    extremes = [ranked[i // 2 if i % 2 else -1 - i // 2] for i in range(count)]
    chosen = [extremes[i % count] for i in range(slots if noisy else count)]
    echoes = [
        task._replace(role="echo", inverse_scale=i, scale=j)
        for task in chosen
        for i, j in pairs
    ]
    return echoes + (chosen if noisy else [])


def _values(experiment: Experiment, setting: str, calls: int) -> list[Task]:
    """The circuit itself at each scale: once, or ``calls`` times in all."""
    scales = np.array(experiment.cones[0].scales)
    fractions = np.full(
        len(scales), (1 - _LOWEST_SHARE) / max(len(scales) - 1, 1)
    )
    fractions[scales.argmin()] = _LOWEST_SHARE
    done = {t.scale for t in experiment.tasks if t.role == "value" and t.used}
    return [
        Task("value", setting, scale)
        for scale, share in enumerate(fractions)
        for _ in range(max(int(calls * share), 0 if scale in done else 1))
    ]


def _with_shots(
    request: Request,
    experiment: Experiment,
    tasks: list[Task],
    total: int | None,
) -> list[Task]:
    weighted = [(task, 1.0) for task in tasks]
    tasks = allocate(weighted, total, Limits(), request.shot_list)
    return interleave(tasks, request.rng(Stream.ORDER, len(experiment.tasks)))
