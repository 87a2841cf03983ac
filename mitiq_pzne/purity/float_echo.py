# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The echo, from an executor that returns a float.

Such an executor gives Tr[ρO] for a fixed, unknown O. It is called on some
product states, bare and after an echo. The echo pulls each value towards O's
mean μ, so that echo − μ = m·(bare − μ), and a regression gives m and μ.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import cirq
import numpy as np

from ..data.common import Array
from ..data.estimates import EchoFacts, Estimates
from ..data.paulis import Term
from ..data.tasks import NO_SCALE, Task
from .base import Estimator, FloatRuns, PrepareAndMeasure
from .echo_pooling import echo_scale_pairs, unmeasured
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
# O's terms decay at different rates, and the product states weigh them
# otherwise than the circuit's own state does.
_RATE_ERROR = 0.25
_ROUNDING = 1e-7  # simulators often work in single precision
# O's range is unknown. The fit is given this many times the larger of what the
# bare states showed and what the echo suggests, as far as that has a signal.
_AMPLE, _LEAST_ECHO = 1.5, 0.02
_MOST_LEVERAGE = 0.75  # of one state, lest its residual be divided by 0
_CORNER_STATES = 3  # drawn at random, for observables that mix the Paulis


def product_states(width: int, rng: np.random.Generator) -> list[str]:
    """A dozen states, of which some give a signal for most observables."""

    def random(choices: str) -> str:
        return "".join(rng.choice(list(choices), width))

    alternating = [("Zz" * width)[:width], ("zZ" * width)[:width]]
    fixed = [letter * width for letter in "ZzXY"] + alternating
    drawn = [random(choices) for choices in ("Zz", "Zz", "Xx")]
    corners = [random(_CORNERS) for _ in range(_CORNER_STATES)]
    return list(dict.fromkeys(fixed + drawn + corners))


@cache
def _preparation(state: str) -> cirq.Gate:
    x, y, z = _BLOCH[state]
    polar, azimuth = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    return cirq.PhasedXZGate(
        x_exponent=float(polar / np.pi),
        z_exponent=0,
        axis_phase_exponent=float(azimuth / np.pi + 1 / 2),
    )


@dataclass(frozen=True)
class FloatEcho(Estimator[FloatRuns]):
    """Regresses the echoes of product states on their bare values.

    Attributes:
        twirl: Whether the echoes are twirled.
        same_gates: Whether the inverse leg runs the circuit's own gates
            between Paulis. If those add much noise, it runs plain inverses.
    """

    name = "float echo"
    label = "echo"
    reads = "float"
    measures_state = False
    echoes = True

    twirl: bool = True
    same_gates: bool = True

    def prepare_and_measure(self, task: Task, width: int) -> PrepareAndMeasure:
        if task.role not in ("echo", "reference"):
            return PrepareAndMeasure(
                [], None, twirl_circuit=task.setting != UNTWIRLED
            )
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
        data, noise = _values(runs, width)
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
        facts = EchoFacts(np.ones(1), np.full(1, _RATE_ERROR), None)
        rest = errors[:, 1:] - np.outer(direction, along)
        return data.with_echo(
            np.array(contrasts), rest, facts, {"constant": along}
        )


@dataclass(frozen=True)
class NoSignalFloats(FloatEcho):
    """Takes the echo's place where no product state gives a signal.

    Attributes:
        level: What the executor gave for those states.
    """

    name = "blind floats"
    label = "none"
    echoes = False

    level: float = 0.0

    @classmethod
    def after(cls, runs: FloatRuns) -> "NoSignalFloats":
        """For the runs of another estimator, which found no signal."""
        levels = [value for task, value in runs if task.role == "reference"]
        return cls(level=float(np.median(levels)))

    def estimate(
        self, runs: FloatRuns, terms: Sequence[Term], width: int
    ) -> Estimates:
        data, _ = _values(runs, width)
        # That is O's mean, unless the values move away from it, as they do if
        # the executor looks only at the circuit's length.
        distances = abs(data.values[0] - self.level)
        approaches = distances[-1] < distances[0]
        return unmeasured(data.about(self.level if approaches else 0.0))


def _values(runs: FloatRuns, width: int) -> tuple[Estimates, float]:
    """The circuit's own values, and the noise of one call."""
    calls = [
        np.array([v for t, v in runs if (t.role, t.scale) == ("value", scale)])
        for scale in range(1 + max(task.scale for task, _ in runs))
    ]
    values = np.array([group.mean() for group in calls])
    noise = float(np.hypot(call_noise(calls), _ROUNDING * abs(values).max()))
    errors = np.diag(noise / np.sqrt(list(map(len, calls))))
    data = Estimates(values[None], np.empty(0), width, errors, bound=None)
    return data, noise


def call_noise(groups: Sequence[Array]) -> float:
    """The standard deviation of one call, from groups of repeated calls."""
    freedom = sum(len(group) - 1 for group in groups if len(group))
    squares = sum(len(group) * group.var() for group in groups if len(group))
    return float(np.sqrt(squares / max(freedom, 1)))


def _by_state(runs: FloatRuns, scales: int) -> tuple[Array, Array]:
    """The mean bare value of each echoed state, and its echoes by legs."""
    found: dict[tuple[str, int, int], list[float]] = {}
    for task, value in runs:
        if task.role in ("echo", "reference"):
            key = task.setting, task.inverse_scale, task.scale
            found.setdefault(key, []).append(value)
    states = sorted({state for state, _, scale in found if scale != NO_SCALE})
    pairs = [(NO_SCALE, NO_SCALE), *echo_scale_pairs(scales)]
    means = np.array(
        [[np.mean(found[state, i, j]) for i, j in pairs] for state in states]
    )
    return means[:, 0], means[:, 1:]


def _regress(bare: Array, echoes: Array, noise: float) -> tuple[Array, Array]:
    """Fits μ and each m, and returns them with rows of independent errors."""
    states, count = echoes.shape
    # Weak noise does not show μ, and does not need it. The bare values then
    # lend theirs.
    guess, pull = bare.mean(), (noise + _ROUNDING * np.ptp(bare)) / bare.std()
    slopes, intercepts = np.polyfit(bare - guess, echoes - guess, 1)
    falls = 1 - slopes
    mean = guess + falls @ intercepts / (falls @ falls + pull**2 / states)
    offsets = bare - mean
    contrasts = offsets @ (echoes - mean) / (offsets @ offsets)
    residuals = echoes - mean - np.outer(offsets, contrasts)

    jacobian = np.zeros((states, count, 1 + count))
    jacobian[:, :, 0] = 1 - contrasts
    jacobian[:, :, 1:] = offsets[:, None, None] * np.eye(count)
    information = np.einsum("slp,slq->pq", jacobian, jacobian)
    information[0, 0] += pull**2
    influence = jacobian @ np.linalg.inv(information)
    by_bare = np.einsum("slp,l->sp", influence, contrasts)
    shot_noise = noise * np.vstack([*influence, by_bare])
    leverage = 1 / states + offsets**2 / (offsets @ offsets)
    leverage = leverage.clip(0, _MOST_LEVERAGE)
    scatter = np.einsum("slp,sl->sp", influence, residuals)
    scatter /= np.sqrt(1 - leverage)[:, None]
    scatter *= list(map(twirl_share, shot_noise.T, scatter.T))
    return np.append(mean, contrasts), np.vstack([shot_noise, scatter])
