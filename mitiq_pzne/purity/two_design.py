# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Samples the purity of a few qubits, from an executor that returns a float.

Random Clifford unitaries are appended to the circuit, and the scatter of the
results gives the purity. The planner asks ``TwoDesign`` for them in the second
round, and ``execution`` hands it the results.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy  # its `stats` is slow to import, and loads on first use

from ..data.common import SINGLE_PRECISION, Array, Integers
from ..data.estimates import Estimates, scale_pairs
from ..data.paulis import Term
from ..data.tasks import NO_SCALE, Task
from .appended import (
    HADAMARD,
    ROTATIONS,
    AppendedEstimator,
    NoSignal,
    Unitary,
    check_linear,
    float_estimates,
)
from .base import RoundBudget
from .numbers import FloatRuns, repeats

UNITARIES = 128  # the error falls as the root of their number
_MIN_RESPONSE = 4  # times what shot noise gives, for c(O) to be usable
_ROUNDING = (10 * SINGLE_PRECISION) ** 2  # of a squared value
_JITTER = 1e-9  # of c(O), so that the covariance can be inverted


@dataclass(frozen=True)
class TwoDesign(AppendedEstimator):
    """Reads the purity from the scatter of results over random unitaries V.

    Over a 2-design, the variance of Tr[VρV†O] is (Tr ρ² − 1/D)·c(O). The empty
    circuit gives c(O), and the mean is Tr O / D.
    """

    name = "two-design"
    max_qubits = 5

    def unitaries(
        self, budget: RoundBudget, runs: FloatRuns, noise: float, calls: int
    ) -> tuple["TwoDesign", list[Task]]:
        tree, tasks = budget.coupling_tree(), list[Task]()
        assert tree is not None  # or this estimator would not have been chosen
        for draw in range(UNITARIES):
            setting = _random_unitary(tree.copy(), budget.rng)
            purities = [
                Task("purity", setting, scale, draw)
                for scale in range(len(budget.scales))
            ]
            tasks += [*purities, Task("reference", setting, draw=draw)] * calls
        return self, tasks

    def estimate(
        self, runs: FloatRuns, terms: Sequence[Term], width: int
    ) -> Estimates:
        scales = 1 + max(task.scale for task, _ in runs)
        groups = [repeats(runs, "purity", s) for s in range(scales)]
        groups.append(repeats(runs, "reference", NO_SCALE))
        calls = np.array([list(group.values()) for group in groups])
        results = calls.mean(axis=2)
        count = results.shape[1]
        noise = np.zeros_like(results)
        if calls.shape[2] > 1:
            noise = calls.var(axis=2, ddof=1) / calls.shape[2]
        levels = results.mean(axis=1)
        centred = (results - levels[:, None]) * np.sqrt(count / (count - 1))

        # The empty circuit's mean square is c(O), times 1 − 1/D.
        response = centred[-1] ** 2 - noise[-1]
        by_chance = 2 * noise[-1].mean() / np.sqrt(count)  # from shot noise
        gain = response.mean()
        if gain <= max(_MIN_RESPONSE * by_chance, _ROUNDING * levels[-1] ** 2):
            raise NoSignal
        i, j = scale_pairs(scales).T
        products = centred[i] * centred[j] - (i == j)[:, None] * noise[i]
        normalized = products.mean(axis=1) / gain
        errors = (products - np.outer(normalized, response)).T / gain

        # All scales share one mean, and their errors are alike, so together
        # they give it far better than each alone.
        jitter = _JITTER * gain * np.eye(scales + 1)
        covariance = (np.cov(results) + jitter) / count
        weights = np.linalg.solve(covariance, np.ones(scales + 1))
        data = float_estimates(
            runs,
            width,
            normalized=normalized,
            errors=errors / np.sqrt(count * (count - 1)),
            mean=(weights @ levels / weights.sum(), weights.sum() ** -0.5),
            norm=None,  # the unitaries' own noise can hide any part of it
        )
        change = results[0] - results[scales - 1]
        error = change.std(ddof=1) / np.sqrt(count)
        return check_linear(data, change.mean(), error, np.sqrt(gain))


def spanning_tree(
    width: int, pairs: Iterable[tuple[int, ...]]
) -> Array | None:
    """Finds a tree of couplings that joins all the qubits.

    Args:
        width: The number of qubits.
        pairs: The pairs that a CZ may act on.

    Returns:
        The tree's adjacency matrix, or ``None`` if there is no such tree.
    """
    graph = np.zeros((width, width))
    for pair in pairs:
        graph[pair] = 1
    order, parents = scipy.sparse.csgraph.breadth_first_order(
        graph, 0, directed=False
    )
    if len(order) < width:
        return None
    tree = np.zeros_like(graph)
    tree[order[1:], parents[order[1:]]] = 1
    return tree + tree.T


def _random_unitary(tree: Array, rng: np.random.Generator) -> str:
    """Draws a uniformly random Clifford, between Haar-random rotations.

    The rotations keep it a 2-design, and spare stabilizer states a heavy tail.
    The Clifford is built by sweeping a random pair of anticommuting Paulis
    onto a leaf of the tree, which is then removed.
    """
    unitary, width = Unitary(), len(tree)

    def rotate() -> None:
        for qubit in range(width):
            haar = scipy.stats.unitary_group.rvs(2, random_state=rng)
            unitary.local(qubit, haar)

    rotate()
    while tree.any():
        bits = rng.integers(2, size=(2, 2, width))
        x, z = bits * tree.any(axis=0)
        if (x[0] @ z[1] + x[1] @ z[0]) % 2:  # they anticommute
            leaf = int(np.flatnonzero(tree.sum(axis=0) == 1)[0])
            _sweep(unitary, tree, leaf, x, z)
            tree[leaf] = tree[:, leaf] = 0
    rotate()
    return unitary.setting()


def _sweep(
    unitary: Unitary, tree: Array, leaf: int, x: Integers, z: Integers
) -> None:
    """Appends gates that carry two anticommuting Pauli strings onto a leaf.

    Args:
        unitary: Receives the gates.
        tree: The adjacency matrix of the couplings.
        leaf: A qubit with only one coupling.
        x, z: The X and Z bits of the strings, as 2 × qubits. They are changed.
    """
    order, parents = scipy.sparse.csgraph.breadth_first_order(
        tree, leaf, directed=False
    )

    def cnot(control: int, target: int) -> None:
        unitary.cnot(control, target)
        x[:, target] ^= x[:, control]
        z[:, control] ^= z[:, target]

    # Make the first string Z on the leaf, which later gates leave alone. Then
    # make the second Z or I on the leaf's neighbour, and I beyond it.
    for pauli, qubits in enumerate([order.tolist(), order[1:].tolist()]):
        for q in qubits:
            if x[pauli, q] and z[pauli, q]:
                unitary.local(q, ROTATIONS["Y"])
                x[:, q] ^= z[:, q]
            elif x[pauli, q]:
                unitary.local(q, HADAMARD)
                x[:, q], z[:, q] = z[:, q].copy(), x[:, q].copy()
        for child in qubits[:0:-1]:
            parent = int(parents[child])
            if z[pauli, child] and not z[pauli, parent]:
                cnot(parent, child)
            if z[pauli, child]:
                cnot(child, parent)
    if z[1, order[1]]:
        unitary.cz(leaf, int(order[1]))
