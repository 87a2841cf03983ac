# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Exact purity of one or two qubits, from an executor that returns a float.

A survey of product states reveals the observable O. Each Pauli P of the state
is then carried onto one strong term Q of O, by a local rotation and a route of
at most two CZs. Pauli flips, one for each way to sign O's terms, isolate Q.
The same route on the empty circuit gives its gain, its own noise included.
"""

import itertools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..data.common import Array
from ..data.estimates import Estimates, scale_pairs
from ..data.paulis import LETTERS, MATRICES, Term, from_traces, traces
from ..data.tasks import NO_SCALE, Task
from .appended import (
    DRIFT_SIGMAS,
    ROTATIONS,
    AppendedEstimator,
    NoSignal,
    Unitary,
    check_linear,
    float_estimates,
)
from .base import RoundBudget
from .numbers import FIRST_REPEATS, FloatRuns, repeats
from .shots import second_order_errors

_PREPARATIONS = [
    np.eye(2),
    MATRICES[1],
    ROTATIONS["X"],
    ROTATIONS["Y"].conj().T,
]
# ⟨I⟩, ⟨X⟩, ⟨Y⟩, ⟨Z⟩ of each of those states.
_BLOCH = np.array([[1, 0, 0, 1], [1, 0, 0, -1], [1, 1, 0, 0], [1, 0, 1, 0]])
# The sign that conjugation by one Pauli gives another.
_SIGNS = np.array(
    [[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]]
)
SURVEY = 10**6  # the survey's draws start here
_I, _X, _Y, _Z = range(len(LETTERS))
_ROUNDING = 1e-5  # single precision, after the survey's inversion
# Standard errors: for a route's gain to be usable, and a term of O to be real.
_LEAST_GAIN, _LEAST_TERM = 3, 5
_WEAK_SHARE = 0.3  # of O's strongest term

# For each qubit: 1 if a Pauli acts on it; and a unitary that turns its axes.
_Support = tuple[int, ...]
_Frame = list[NDArray[np.complexfloating]]


class _Route(NamedTuple):
    """The gates of one draw, in their order.

    Attributes:
        basis: The Pauli that is turned into Z, on each qubit.
        cnots: Carry that Z string onto the qubits of Q.
        flips: The Pauli strings, by number, of which one is drawn.
        frame: Turns the Z string into Q.
    """

    basis: tuple[str, ...]
    cnots: list[tuple[int, int]]
    flips: list[int]
    frame: _Frame


@dataclass(frozen=True)
class Routes(AppendedEstimator):
    """Reads every Pauli of the state through the executor's own observable.

    Attributes:
        signs: For each Pauli, the weight of each draw's result in it.
        gauges: For each Pauli, the Z string whose reference run gives its
            gain.
        norm: The spectral norm of O less its mean.
    """

    name = "routes"
    max_qubits = 2

    signs: list[list[float]] = field(default_factory=list)
    gauges: list[int] = field(default_factory=list)
    norm: float = 0.0

    def first_calls(self, budget: RoundBudget) -> list[Task]:
        """Adds the product states that reveal the executor's observable."""
        states = [
            Task("reference", setting, draw=draw)
            for draw, setting in enumerate(survey(budget.width), SURVEY)
        ]
        # The circuit's own state may be an eigenstate, which hides shot noise.
        states += states[-1:] * (FIRST_REPEATS - 1)
        return super().first_calls(budget) + states

    def unitaries(
        self, budget: RoundBudget, runs: FloatRuns, noise: float, calls: int
    ) -> tuple["Routes", list[Task]]:
        surveyed = repeats(runs, "reference", NO_SCALE).values()
        means = np.array([group.mean() for group in surveyed])
        router = Router(means, noise, budget.coupling_tree() is not None)
        tasks = []
        for draw, _ in itertools.product(range(len(router)), range(calls)):
            for scale in range(len(budget.scales)):
                setting = router.setting(draw, budget.rng)
                tasks.append(Task("purity", setting, scale, draw))
            if draw in router.gauge:
                setting = router.setting(draw, budget.rng)
                tasks.append(Task("reference", setting, draw=draw))
        return router.estimator, tasks

    def estimate(
        self, runs: FloatRuns, terms: Sequence[Term], width: int
    ) -> Estimates:
        signs = np.array(self.signs)
        scales = 1 + max(task.scale for task, _ in runs)
        empty, empty_errors, _ = _moments(
            repeats(runs, "reference", NO_SCALE), signs
        )
        gains = (signs @ empty)[self.gauges]
        gain_errors = np.sqrt(signs**2 @ empty_errors**2)[self.gauges]
        if (abs(gains) <= _LEAST_GAIN * gain_errors).any():
            raise NoSignal
        rows = signs / gains[:, None] / np.sqrt(2**width - 1)
        means, spreads, noise = zip(
            *(
                _moments(repeats(runs, "purity", s), signs)
                for s in range(scales)
            )
        )
        vectors = [rows @ mean for mean in means]
        contrasts, errors = [], []
        for i, j in scale_pairs(scales):
            # The product of two calls is the square of their mean less its
            # variance.
            bias = (rows**2 @ noise[i]).sum() if i == j else 0.0
            contrasts.append(vectors[i] @ vectors[j] - bias)
            slopes = np.zeros((scales + 1, signs.shape[1]))
            slopes[i] += vectors[j] @ rows * spreads[i]
            slopes[j] += vectors[i] @ rows * spreads[j]
            by_gain = -2 * vectors[i] * vectors[j] / gains
            slopes[-1] = by_gain @ signs[self.gauges] * empty_errors
            errors.append(slopes.ravel())

        draws = signs.shape[1]
        levels = np.mean(means, axis=1)
        level_errors = np.linalg.norm(spreads, axis=1) / draws
        data = float_estimates(
            runs,
            width,
            contrasts=np.array(contrasts),
            errors=np.vstack(
                [
                    np.transpose(errors),
                    second_order_errors(np.square(spreads) @ rows.T**2),
                ]
            ),
            mean=(levels.mean(), float(np.linalg.norm(level_errors)) / scales),
            norm=self.norm,
        )
        # The empty circuit is the least noisy state, on the routes that it
        # ran.
        gauge = abs(signs[self.gauges]).any(axis=0)
        drifts = [(levels[0] - levels[-1], np.hypot(*level_errors[[0, -1]]))]
        spread = np.linalg.norm([empty_errors[gauge], spreads[-1][gauge]])
        drifts.append(
            ((empty - means[-1])[gauge].mean(), spread / gauge.sum())
        )
        drift, error = max(
            drifts, key=lambda pair: abs(pair[0]) - DRIFT_SIGMAS * pair[1]
        )
        return check_linear(data, drift, error, self.norm)


def _moments(
    calls: dict[int, Array], signs: Array
) -> tuple[Array, Array, Array]:
    """Each draw's mean, a steady standard error, and an unbiased variance."""
    draws = [draw for draw in calls if draw < SURVEY]
    means, steady, variances = np.zeros((3, signs.shape[1]))
    for draw in draws:
        means[draw] = calls[draw].mean()
        if (count := len(calls[draw])) > 1:
            variances[draw] = calls[draw].var(ddof=1) / count
    steady[draws] = np.sqrt((variances[draws] + variances[draws].mean()) / 2)
    return means, steady, variances


def survey(width: int) -> list[str]:
    """Settings that prepare enough product states to reveal O."""
    settings = []
    for matrices in itertools.product(_PREPARATIONS, repeat=width):
        unitary = Unitary()
        for qubit, matrix in enumerate(matrices):
            unitary.local(qubit, matrix)
        settings.append(unitary.setting())
    return settings


class Router:
    """Chooses the routes for the observable that a survey revealed.

    Args:
        surveyed: The mean result of each setting of the survey.
        error: The standard error of each.
        coupled: Whether a CZ is available.

    Attributes:
        estimator: Reads the results.
        gauge: The draws that the empty circuit runs.
    """

    def __init__(self, surveyed: Array, error: float, coupled: bool) -> None:
        self._width = width = len(surveyed).bit_length() // 2
        inverse = reduce(np.kron, [np.linalg.inv(_BLOCH)] * width)
        weights = inverse @ surveyed
        rounding = _ROUNDING * abs(weights).max()
        weights[0] = 0
        if abs(weights).max() <= rounding:
            raise NoSignal
        self._floor = max(
            rounding, min(_LEAST_TERM * error, abs(weights).max() / 2)
        )
        self._operator = from_traces(weights) * 2**width
        self._draws: dict[Hashable, int] = {}
        self._routes: list[_Route] = []
        rows = {}
        targets = self._targets(weights, coupled)
        for support, (frame, target) in targets.items():
            letters = ("ZXY" if acted else "Z" for acted in support)
            for basis in itertools.product(*letters):
                rows[support, basis] = self._add(support, basis, frame, target)
        signs = np.zeros((len(rows), len(self._routes)))
        for row, entries in zip(signs, rows.values()):
            row[list(entries)] = list(entries.values())
        gauges = [
            list(rows).index((support, ("Z",) * width)) for support, _ in rows
        ]
        norm = float(np.linalg.norm(self._operator, 2))
        self.estimator = Routes(signs.tolist(), gauges, norm)
        self.gauge = np.flatnonzero(signs[gauges].any(axis=0)).tolist()

    def _targets(
        self, weights: Array, coupled: bool
    ) -> dict[_Support, tuple[_Frame, _Support]]:
        """For each support: a frame where Q is a Z string, and Q's support."""
        if self._width == 1:
            return {(1,): ([np.linalg.eigh(self._operator)[1][:, ::-1]], (1,))}
        sizes = abs(weights).reshape(len(LETTERS), -1)
        strongest = tuple(
            map(int, np.unravel_index(sizes.argmax(), sizes.shape))
        )
        least = self._floor
        if coupled:  # a weak term is better read through a CZ
            least = max(least, _WEAK_SHARE * sizes.max())
        shared: tuple[int, ...] = _Z, _Z
        targets: dict[_Support, tuple[_Frame, _Support]] = {}
        for support in ((1, 1), (1, 0), (0, 1)):
            own = itertools.product(
                *((_Z, _X, _Y) if s else (_I,) for s in support)
            )
            term = max(own, key=sizes.__getitem__)
            if sizes[term] < least:
                if not coupled:
                    raise ValueError(
                        "The purity of this observable needs a gate between"
                        " the two qubits, and the transpiled circuit shows"
                        " none. Return counts."
                    )
                term = strongest
            elif support == (1, 1):
                shared = term  # one-qubit terms reuse its circuits if they can
            frame = [
                ROTATIONS[LETTERS[p or s]].conj().T
                for p, s in zip(term, shared)
            ]
            targets[support] = frame, tuple(0 if p == _I else 1 for p in term)
        return targets

    def _add(
        self,
        support: _Support,
        basis: tuple[str, ...],
        frame: _Frame,
        target: _Support,
    ) -> dict[int, float]:
        """Adds the routes of one Pauli, and returns each one's weight."""
        rotation = reduce(np.kron, frame)
        seen = (
            traces(rotation.conj().T @ self._operator @ rotation)
            / 2**self._width
        )
        present = abs(seen.ravel()) > self._floor
        wanted = np.ravel_multi_index(
            [_Z if acted else _I for acted in target], seen.shape
        )
        present[wanted] = True
        conjugation = reduce(np.kron, [_SIGNS] * self._width)
        classes: dict[bytes, list[int]] = {}
        for flip, row in enumerate(conjugation):
            classes.setdefault(row[present].tobytes(), []).append(flip)
        cnots = []
        if support != target:
            qubit = (support if sum(target) == 2 else target).index(1)
            if sum(support) == sum(target):
                cnots.append((qubit, 1 - qubit))
            cnots.append((1 - qubit, qubit))
        entries = {}
        for flips in classes.values():
            key = (basis, *cnots, rotation.tobytes(), *flips)
            if key not in self._draws:
                self._draws[key] = len(self._routes)
                self._routes.append(_Route(basis, cnots, flips, frame))
            entries[self._draws[key]] = conjugation[flips[0], wanted] / len(
                classes
            )
        return entries

    def __len__(self) -> int:
        return len(self._routes)

    def setting(self, draw: int, rng: np.random.Generator) -> str:
        """One call of a route. A random flip averages out O's weak terms."""
        basis, cnots, flips, frame = self._routes[draw]
        unitary = Unitary()
        for qubit, letter in enumerate(basis):
            unitary.local(qubit, ROTATIONS[letter])
        for pair in cnots:
            unitary.cnot(*pair)
        paulis = np.unravel_index(
            rng.choice(flips), [len(LETTERS)] * self._width
        )
        for qubit, pauli in enumerate(paulis):
            unitary.local(qubit, frame[qubit] @ MATRICES[pauli])
        return unitary.setting()
