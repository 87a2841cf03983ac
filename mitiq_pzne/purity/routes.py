# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Measures the purity of one or two qubits through a float executor, exactly.

In the first round, product states reveal the executor's observable O, which
is tomography of O. In the second, each Pauli P of the state is carried onto
one strong term Q of O, by a local rotation and a *route* of at most two CZs
(``_routed_tasks``). Pauli flips, one for each way to sign O's terms, isolate
Q. The same route on the empty circuit gives its gain, its own noise included.
``execution`` hands the results to ``Routes``.
"""

import itertools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..data.common import SINGLE_PRECISION, Array, Mask
from ..data.estimates import Estimates, scale_pairs
from ..data.paulis import (
    CONJUGATION_SIGNS,
    LETTERS,
    MATRICES,
    Term,
    from_traces,
    traces,
)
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
_FIRST_STATE_DRAW = 10**6  # the draws of O's tomography start here
_I, _X, _Y, _Z = range(len(LETTERS))
_ROUNDING = 100 * SINGLE_PRECISION  # after the inversion that gives O
# Standard errors: for a route's gain to be usable, and a term of O to be real.
_MIN_GAIN, _MIN_TERM = 3, 5
_WEAK_SHARE = 0.3  # of O's strongest term

# For each qubit: 1 if a Pauli acts on it; and a unitary that turns its axes.
_Support = tuple[int, ...]
_Frame = list[NDArray[np.complexfloating]]
# For the support of each P: a frame where Q is a Z string, and Q's support.
_Targets = dict[_Support, tuple[_Frame, _Support]]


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
            for draw, setting in enumerate(
                _product_states(budget.width), _FIRST_STATE_DRAW
            )
        ]
        # The circuit's own state may be an eigenstate, which hides shot noise.
        states += states[-1:] * (FIRST_REPEATS - 1)
        return super().first_calls(budget) + states

    def unitaries(
        self, budget: RoundBudget, runs: FloatRuns, noise: float, calls: int
    ) -> tuple["Routes", list[Task]]:
        by_state = repeats(runs, "reference", NO_SCALE).values()
        means = np.array([group.mean() for group in by_state])
        return _routed_tasks(means, noise, calls, budget)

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
        if (abs(gains) <= _MIN_GAIN * gain_errors).any():
            raise NoSignal
        rows = signs / gains[:, None] / np.sqrt(2**width - 1)
        calls = (repeats(runs, "purity", scale) for scale in range(scales))
        means, spreads, noise = zip(*(_moments(c, signs) for c in calls))
        vectors = [rows @ mean for mean in means]
        normalized, errors = [], []
        for i, j in scale_pairs(scales):
            # The product of two calls is the square of their mean less its
            # variance.
            bias = (rows**2 @ noise[i]).sum() if i == j else 0.0
            normalized.append(vectors[i] @ vectors[j] - bias)
            slopes = np.zeros((scales + 1, signs.shape[1]))
            slopes[i] += vectors[j] @ rows * spreads[i]
            slopes[j] += vectors[i] @ rows * spreads[j]
            by_gain = -2 * vectors[i] * vectors[j] / gains
            slopes[-1] = by_gain @ signs[self.gauges] * empty_errors
            errors.append(slopes.ravel())

        levels = np.mean(means, axis=1)
        level_errors = np.linalg.norm(spreads, axis=1) / signs.shape[1]
        second_order = second_order_errors(np.square(spreads) @ rows.T**2)
        data = float_estimates(
            runs,
            width,
            normalized=np.array(normalized),
            errors=np.vstack([np.transpose(errors), second_order]),
            mean=(levels.mean(), float(np.linalg.norm(level_errors)) / scales),
            norm=self.norm,
        )
        # The empty circuit is the least noisy state, on the routes that it
        # ran.
        ran = abs(signs[self.gauges]).any(axis=0)
        spread = np.linalg.norm([empty_errors[ran], spreads[-1][ran]])
        drifts = [
            (levels[0] - levels[-1], np.hypot(*level_errors[[0, -1]])),
            ((empty - means[-1])[ran].mean(), spread / ran.sum()),
        ]
        drift, error = max(
            drifts, key=lambda pair: abs(pair[0]) - DRIFT_SIGMAS * pair[1]
        )
        return check_linear(data, drift, error, self.norm)


def _moments(
    calls: dict[int, Array], signs: Array
) -> tuple[Array, Array, Array]:
    """Summarizes the repeated calls of each route.

    Args:
        calls: The results of each ``Task.draw``, at one scale.
        signs: ``Routes.signs``, as Paulis × routes.

    Returns:
        For each route: its mean, a standard error that is steadied by pooling
        it with the others', and an unbiased variance of that mean.
    """
    draws = [draw for draw in calls if draw < _FIRST_STATE_DRAW]
    means, steady, variances = np.zeros((3, signs.shape[1]))
    for draw in draws:
        means[draw] = calls[draw].mean()
        if (count := len(calls[draw])) > 1:
            variances[draw] = calls[draw].var(ddof=1) / count
    steady[draws] = np.sqrt((variances[draws] + variances[draws].mean()) / 2)
    return means, steady, variances


def _product_states(width: int) -> list[str]:
    """Lists the settings of 4ⁿ product states, whose values determine O."""
    settings = []
    for matrices in itertools.product(_PREPARATIONS, repeat=width):
        unitary = Unitary()
        for qubit, matrix in enumerate(matrices):
            unitary.local(qubit, matrix)
        settings.append(unitary.setting())
    return settings


def _routed_tasks(
    by_state: Array,
    error: float,
    calls: int,
    budget: RoundBudget,
) -> tuple[Routes, list[Task]]:
    """Chooses the routes for the observable that the first round revealed.

    Args:
        by_state: The mean result of each setting of ``_product_states``.
        error: The standard error of each.
        calls: How often each route runs at each scale.
        budget: That of the second round.

    Returns:
        The estimator that reads the results, and its tasks.

    Raises:
        NoSignal: If the observable is a multiple of the identity.
    """
    width = len(by_state).bit_length() // 2
    weights = reduce(np.kron, [np.linalg.inv(_BLOCH)] * width) @ by_state
    rounding = _ROUNDING * abs(weights).max()
    weights[0] = 0
    if abs(weights).max() <= rounding:
        raise NoSignal
    # A smaller coefficient of O counts as zero.
    floor = max(rounding, min(_MIN_TERM * error, abs(weights).max() / 2))
    operator = from_traces(weights) * 2**width
    targets: _Targets
    if width == 1:
        targets = {(1,): ([np.linalg.eigh(operator)[1][:, ::-1]], (1,))}
    else:
        targets = _targets(weights, floor, budget.coupling_tree() is not None)
    # Each distinct route with its index, and each Pauli's weights by index.
    routes: dict[Hashable, tuple[int, _Route]] = {}
    rows: dict[tuple[_Support, tuple[str, ...]], dict[int, float]] = {}
    for support, (frame, target) in targets.items():
        rotation, cnots = reduce(np.kron, frame), _cnots(support, target)
        seen = traces(rotation.conj().T @ operator @ rotation) / 2**width
        classes = _flip_classes(abs(seen) > floor, target)
        letters = ("ZXY" if is_acted else "Z" for is_acted in support)
        for basis in itertools.product(*letters):
            row = rows[support, basis] = {}
            for flips, weight in classes:
                key = (basis, *cnots, rotation.tobytes(), *flips)
                new = len(routes), _Route(basis, cnots, flips, frame)
                row[routes.setdefault(key, new)[0]] = weight
    signs = np.zeros((len(rows), len(routes)))
    for dense, row in zip(signs, rows.values()):
        dense[list(row)] = list(row.values())
    gauges = [list(rows).index((s, ("Z",) * width)) for s, _ in rows]
    tasks, rng = [], budget.rng
    for (draw, route), _ in itertools.product(routes.values(), range(calls)):
        for scale in range(len(budget.scales)):
            tasks.append(Task("purity", _setting(route, rng), scale, draw))
        if signs[gauges, draw].any():
            tasks.append(Task("reference", _setting(route, rng), draw=draw))
    norm = float(np.linalg.norm(operator, 2))
    return Routes(signs.tolist(), gauges, norm), tasks


def _targets(weights: Array, floor: float, coupled: bool) -> _Targets:
    """Chooses the term Q of a two-qubit O that reads each kind of Pauli.

    Args:
        weights: The 16 Pauli coefficients of O.
        floor: The smallest coefficient that can be used.
        coupled: Whether a CZ is available.
    """
    sizes = abs(weights).reshape(len(LETTERS), -1)
    strongest = divmod(int(sizes.argmax()), len(LETTERS))
    if coupled:  # a weak term is better read through a CZ
        floor = max(floor, _WEAK_SHARE * sizes.max())
    shared: tuple[int, ...] = _Z, _Z
    targets: _Targets = {}
    for support in ((1, 1), (1, 0), (0, 1)):
        letters = ((_Z, _X, _Y) if s else (_I,) for s in support)
        term = max(itertools.product(*letters), key=sizes.__getitem__)
        if sizes[term] < floor:
            if not coupled:
                raise ValueError(
                    "The purity of this observable needs a gate between the"
                    " two qubits, and the transpiled circuit shows none."
                    " Return counts."
                )
            term = strongest
        elif support == (1, 1):
            shared = term  # one-qubit terms reuse its circuits if they can
        axes = [LETTERS[p or s] for p, s in zip(term, shared)]
        frame = [ROTATIONS[axis].conj().T for axis in axes]
        targets[support] = frame, tuple(int(p != _I) for p in term)
    return targets


def _cnots(support: _Support, target: _Support) -> list[tuple[int, int]]:
    """Lists the CNOTs that carry the Z string on one support to another."""
    if support == target:
        return []
    qubit = (support if all(target) else target).index(1)
    moves = [(qubit, 1 - qubit)] if sum(support) == sum(target) else []
    return [*moves, (1 - qubit, qubit)]


def _flip_classes(
    present: Mask, target: _Support
) -> list[tuple[list[int], float]]:
    """Groups the Pauli flips that give O's terms the same signs.

    Args:
        present: Which terms O has in the frame of Q, shaped as ``traces``.
        target: The support of Q.

    Returns:
        The flips of each class, and its weight in the sum that isolates Q.
    """
    wanted = np.ravel_multi_index([_Z * s for s in target], present.shape)
    conjugation = reduce(np.kron, [CONJUGATION_SIGNS] * len(target))
    columns = [wanted, *np.flatnonzero(present)]
    classes: dict[bytes, list[int]] = {}
    for flip, row in enumerate(conjugation):
        classes.setdefault(row[columns].tobytes(), []).append(flip)
    weights = conjugation[:, wanted] / len(classes)
    return [(flips, weights[flips[0]]) for flips in classes.values()]


def _setting(route: _Route, rng: np.random.Generator) -> str:
    """Writes one call of a route. A random flip averages out weak terms."""
    unitary, width = Unitary(), len(route.basis)
    for qubit, letter in enumerate(route.basis):
        unitary.local(qubit, ROTATIONS[letter])
    for pair in route.cnots:
        unitary.cnot(*pair)
    paulis = np.unravel_index(rng.choice(route.flips), [len(LETTERS)] * width)
    for qubit, pauli in enumerate(paulis):
        unitary.local(qubit, route.frame[qubit] @ MATRICES[pauli])
    return unitary.setting()
