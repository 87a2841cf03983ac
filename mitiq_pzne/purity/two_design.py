# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Sampled purity of a few qubits, from an executor that returns a float."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy  # its `stats` is slow to import, and loads on first use

from ..data.common import Array, Integers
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
_LEAST_GAUGE = 4  # times what shot noise gives, for c(O) to be usable
_ROUNDING = 1e-12  # of a squared value in single precision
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
            setting = random_unitary(tree, budget.rng)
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

        gauge = centred[-1] ** 2 - noise[-1]
        by_chance = 2 * noise[-1].mean() / np.sqrt(count)  # from shot noise
        if gauge.mean() <= max(
            _LEAST_GAUGE * by_chance, _ROUNDING * levels[-1] ** 2
        ):
            raise NoSignal
        products = np.array(
            [
                centred[i] * centred[j] - (noise[i] if i == j else 0)
                for i, j in scale_pairs(scales)
            ]
        )
        contrasts = products.mean(axis=1) / gauge.mean()
        errors = (products - np.outer(contrasts, gauge)).T / gauge.mean()

        # All scales share one mean, and their errors are alike, so together
        # they give it far better than each alone.
        jitter = _JITTER * gauge.mean() * np.eye(scales + 1)
        covariance = (np.cov(results) + jitter) / count
        weights = np.linalg.solve(covariance, np.ones(scales + 1))
        data = float_estimates(
            runs,
            width,
            contrasts=contrasts,
            errors=errors / np.sqrt(count * (count - 1)),
            mean=(weights @ levels / weights.sum(), weights.sum() ** -0.5),
            norm=None,  # the unitaries' own noise can hide any part of it
        )
        change = results[0] - results[scales - 1]
        error = change.std(ddof=1) / np.sqrt(count)
        return check_linear(data, change.mean(), error, np.sqrt(gauge.mean()))


def spanning_tree(
    width: int, pairs: Iterable[tuple[int, ...]]
) -> Array | None:
    """The adjacency matrix of a tree that joins the qubits, or ``None``."""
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


def random_unitary(tree: Array, rng: np.random.Generator) -> str:
    """A uniformly random Clifford on a tree's edges, between Haar rotations.

    The rotations keep it a 2-design, and spare stabilizer states a heavy tail.
    """
    width = len(tree)
    unitary = Unitary()
    tree = tree.copy()
    for qubit in range(width):
        unitary.local(
            qubit, scipy.stats.unitary_group.rvs(2, random_state=rng)
        )
    while tree.any():
        leaf = int(np.flatnonzero(tree.sum(axis=0) == 1)[0])
        _Sweep(unitary, tree, leaf, rng).run()
        tree[leaf] = tree[:, leaf] = 0
    for qubit in range(width):
        unitary.local(
            qubit, scipy.stats.unitary_group.rvs(2, random_state=rng)
        )
    return unitary.setting()


class _Sweep:
    """Carries a random anticommuting pair of Paulis onto a leaf."""

    def __init__(
        self,
        unitary: Unitary,
        tree: Array,
        leaf: int,
        rng: np.random.Generator,
    ) -> None:
        self._unitary = unitary
        self._order, self._parents = scipy.sparse.csgraph.breadth_first_order(
            tree, leaf, directed=False
        )
        while True:
            # The X and Z bits of both Paulis, on each qubit.
            bits = rng.integers(2, size=(2, 2, len(tree)))
            self._x, self._z = np.where(tree.any(axis=0), bits, 0)
            if (self._x[0] @ self._z[1] + self._x[1] @ self._z[0]) % 2:
                break

    def run(self) -> None:
        self._gather(0, self._order)
        # The first is now Z on the leaf, which the gates below leave alone.
        leaf, neighbour = self._order[:2]
        self._gather(1, self._order[1:])
        if self._z[1, neighbour]:
            self._unitary.cz(int(leaf), int(neighbour))

    def _gather(self, pauli: int, qubits: Integers) -> None:
        """Makes a Pauli Z or I on the first of ``qubits``, and I elsewhere."""
        x, z = self._x, self._z
        for q in qubits.tolist():
            if x[pauli, q] and z[pauli, q]:
                self._unitary.local(q, ROTATIONS["Y"])
                x[:, q] ^= z[:, q]
            elif x[pauli, q]:
                self._unitary.local(q, HADAMARD)
                x[:, q], z[:, q] = z[:, q].copy(), x[:, q].copy()
        for child in qubits[:0:-1].tolist():
            parent = int(self._parents[child])
            if z[pauli, child] and not z[pauli, parent]:
                self._cnot(parent, child)
            if z[pauli, child]:
                self._cnot(child, parent)

    def _cnot(self, control: int, target: int) -> None:
        self._unitary.cnot(control, target)
        self._x[:, target] ^= self._x[:, control]
        self._z[:, control] ^= self._z[:, target]
