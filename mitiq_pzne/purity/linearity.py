# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Checks that an executor's float is linear in the state, as an echo assumes.

A value after post-selection is a ratio, and so is not linear. Its sign is that
the echoes of different input states decay at very different rates. A linear
executor can show that too, so it only calls for a test, which is exact.

The test rotates one qubit about y, after the circuit. A linear value is then
A + B·cos θ + C·sin θ, so f(0) + f(π) = f(π/2) + f(3π/2). A post-selected qubit
gives the kept shots' value at three of those angles, and the others' at π.

``planning/rounds.py`` asks for the test's tasks, and ``execution/numbers.py``
for its outcome. A call that gave no value is NaN here.
"""

import cirq
import numpy as np

from ..data.tasks import NO_SCALE, Task
from .base import PrepareAndMeasure
from .numbers import CALL_ROUNDING, FloatRuns, call_noise, repeats, values_of
from .twirl_test import UNTWIRLED

SHOT_SHARE = 0.04  # of the second round's shots, which are kept for the test
UNTESTED = (
    "The echoes of different states decayed at very different rates, and there"
    " was no room to test why. If the executor post-selects its shots, this"
    " value is wrong: use ZNE."
)
_MAX_CALLS = 100  # for the whole test
_MIN_SHOTS = 50  # for each call, or the test could show nothing
_MIN_REPEATS, _MAX_REPEATS = 2, 4  # of each call, where there is shot noise
# Added to each angle, in half turns, so that a compiler finds no gate to drop
# or to shorten, and all four are equally noisy.
_OFFSET = 0.02

# The fastest state's decay rate over the slowest's, past which the test is
# run: for exact results, and for noisy ones, whose rates are blurred. On the
# `floats` benchmark, about one linear run in seven passes these.
_UNEQUAL_RATES, _UNEQUAL_NOISY_RATES = 2.2, 1.7
_MIN_DECAY = 0.02  # of the fastest state, for the echo to matter at all
_STRONG = 0.5  # of the largest signal, for a state's rate to be compared
# The identity must fail by this many standard errors, and by this fraction of
# the values' range, which leaves room for a coherent error in the added gate.
_SIGMAS, _MIN_DEFECT = 5.0, 0.05


def is_in_doubt(runs: FloatRuns, asymptote: float, scale: int) -> bool:
    """Tells whether the echoed states decay unequally enough for a test.

    Args:
        runs: The results of both rounds of an echo.
        asymptote: The value that the echoes decay to.
        scale: The index of the lowest scale.
    """
    ratio = _UNEQUAL_NOISY_RATES if _is_noisy(runs, scale) else _UNEQUAL_RATES
    runs = [run for run in runs if run[0].used]
    bare = repeats(runs, "reference", NO_SCALE)
    echoes = repeats(runs, "echo", scale, scale)
    pairs = [(bare[state].mean(), e.mean()) for state, e in echoes.items()]
    before, after = np.transpose(pairs) - asymptote
    is_strong = abs(before) >= _STRONG * abs(before).max()
    left = (after[is_strong] / before[is_strong]).clip(CALL_ROUNDING)
    fastest, slowest = -np.log([left.min(), left.max()])
    return bool(fastest > max(ratio * slowest, _MIN_DECAY))


def linearity_tasks(
    runs: FloatRuns, width: int, scale: int, calls: int, shots: int
) -> list[Task]:
    """Lists the test, with settings of the form "qubit quarter-turns".

    Args:
        runs: All results so far, which show whether there is shot noise.
        width: The number of qubits.
        scale: The index of the lowest scale.
        calls, shots: The most that the test may spend.

    Returns:
        The tasks, each of whose ``draw`` names its setting. There are none if
        the test does not fit.
    """
    turns = [f"{qubit} {k}" for qubit in range(width) for k in (1, 2, 3)]
    tasks = [
        Task("linearity", setting, scale, draw)
        for draw, setting in enumerate(["0 0", *turns])
    ]
    affordable = min(calls, shots // _MIN_SHOTS, _MAX_CALLS)
    if _is_noisy(runs, scale):
        tasks *= max(_MIN_REPEATS, min(affordable // len(tasks), _MAX_REPEATS))
    return tasks if len(tasks) <= affordable else []


def _is_noisy(runs: FloatRuns, scale: int) -> bool:
    """Tells from the calls that have no twirl whether there is shot noise."""
    plain = values_of(runs, UNTWIRLED, scale)
    bare = repeats([run for run in runs if run[0].used], "reference", NO_SCALE)
    groups = [plain if len(plain) else np.zeros(1), *bare.values()]
    rounding = CALL_ROUNDING * max(abs(group).max() for group in groups)
    return bool(runs[0][0].shots or call_noise(groups) > rounding)


def appended_rotation(setting: str) -> PrepareAndMeasure:
    """Builds the rotation that a task of the test appends to the circuit."""
    qubit, quarters = map(int, setting.split())
    gate = cirq.PhasedXZGate(
        x_exponent=quarters / 2 + _OFFSET,
        z_exponent=0,
        axis_phase_exponent=1 / 2,
    )
    return PrepareAndMeasure([[(gate, (qubit,))]], None, twirl_circuit=False)


def is_nonlinear(runs: FloatRuns) -> bool:
    """Tells whether the test was run, and failed on some qubit."""
    last, _ = runs[-1]
    if last.role != "linearity":
        return False
    calls = np.array([*repeats(runs, "linearity", last.scale).values()])
    plain, *others = calls.mean(axis=1)
    quarter, half, three_quarters = np.reshape(others, (-1, 3)).T
    defects = abs(plain + half - quarter - three_quarters)
    # A defect is a sum of four means.
    error = call_noise(calls) * np.sqrt(4 / calls.shape[1])
    span = np.ptp([value for _, value in runs if not np.isnan(value)])
    return bool((defects > max(_SIGMAS * error, _MIN_DEFECT * span)).any())
