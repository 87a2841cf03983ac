# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Runs one experiment, and then estimates again from other results.

A fit and its report cost far more than an estimate, and show only a part of
it. This module alone reaches past them, for the tests of the error formulas.
"""

import functools
import warnings
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import cirq
import numpy as np
from scipy import sparse
from support import density

from mitiq_pzne import (
    PurityFactory,
    PZNEWarning,
    combine_results,
    construct_circuits,
    run_pzne,
)

MANY = 10**9  # shots, so that expected counts hardly need rounding


class Estimate(NamedTuple):
    """Values as terms × scales; purities, overlaps or echoes; and errors.

    The covariance is that of ``numbers``.
    """

    values: np.ndarray
    purities: np.ndarray
    covariance: np.ndarray
    data: object

    @property
    def numbers(self):
        return np.append(self.values, self.purities)

    @property
    def errors(self):
        return np.sqrt(np.diag(self.covariance))


class Experiment:
    """The tasks of a finished run, with their results."""

    def __init__(self, finish, *arguments, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PZNEWarning)
            self._measured = finish(*arguments, **options)._analysis.measured
        self.tasks = self._measured.experiment.tasks
        self.results = list(self._measured.results)
        self.runs = [r for r in zip(self.tasks, self.results) if r[0].used]

    def estimate(self, results=None):
        measured = self._measured
        again = type(measured)(measured.experiment, results or self.results)
        data = again.by_cone()[0].data
        rows = sparse.csr_array(data.sampling).toarray()
        rows = np.vstack([rows, *data.shared.values()])
        return Estimate(data.values, data.purities, rows.T @ rows, data)

    def with_counts(self, counts):
        """Estimates from an array of counts for each circuit."""
        return self.estimate(
            [
                replace(samples, counts=np.round(new).astype(int))
                for samples, new in zip(self.results, counts)
            ]
        )

    @functools.cached_property
    def chances(self):
        return [samples.counts / samples.shots for samples in self.results]


def run(circuit, executor, observable=None, **options):
    return Experiment(
        run_pzne, circuit, executor, observable, seed=0, **options
    )


def expected(circuit, observable, noise, fidelities, scales, **options):
    """An untwirled experiment whose counts are their expected values."""
    factory = PurityFactory(scales, order=0)
    options = {"shots": 20_000, "twirl": False, "seed": 0} | options
    plan = construct_circuits(
        circuit, observable, factory=factory, light_cone=False, **options
    )
    circuits = [one.freeze() for one in plan]
    counts = {
        one: _expected_counts(one, noise, fidelities) for one in set(circuits)
    }
    return Experiment(combine_results, plan, [counts[c] for c in circuits])


def _expected_counts(circuit, noise, fidelities):
    qubits = sorted(circuit.all_qubits())
    (ending,) = filter(cirq.is_measurement, circuit.all_operations())
    chances = np.diag(density(circuit, noise)).real.reshape([2] * len(qubits))
    for axis, qubit in enumerate(qubits):
        f0, f1 = fidelities[qubit.x]
        confusion = np.array([[f0, 1 - f1], [1 - f0, f1]])
        chances = cirq.targeted_left_multiply(confusion, chances, [axis])
    read = [qubits.index(qubit) for qubit in ending.qubits]
    chances = np.einsum(chances, range(len(qubits)), read).ravel()
    return {
        f"{outcome:0{len(read)}b}": round(chance * MANY)
        for outcome, chance in enumerate(chances)
    }


def response_covariance(experiment, roles=None):
    """The covariance from the shots of all or some roles, by differences."""
    counts = [MANY * chances for chances in experiment.chances]
    centre, moves = experiment.with_counts(counts).numbers, []
    # Repeats of one circuit move the numbers alike, so one stands for all.
    repeated = defaultdict(list)
    for index, task in enumerate(experiment.tasks):
        if roles is None or task.role in roles:
            repeated[task._replace(shots=None)].append(index)
    for index, *others in repeated.values():
        p = experiment.chances[index]
        variances, axes = np.linalg.eigh(MANY * (np.diag(p) - np.outer(p, p)))
        for step in (axes[:, 1:] * np.sqrt(variances[1:])).T:
            moved = [
                *counts[:index],
                counts[index] + step,
                *counts[index + 1 :],
            ]
            move = experiment.with_counts(moved).numbers - centre
            moves.append(move * np.sqrt(1 + len(others)))
    return np.transpose(moves) @ moves


def assert_covariance(found, wanted, tolerance):
    """Compares each entry, in units of the two standard deviations."""
    units = np.sqrt(np.outer(np.diag(wanted), np.diag(wanted)))
    np.testing.assert_allclose(found / units, wanted / units, atol=tolerance)


def scatter(estimates):
    """The mean numbers, their covariance, and the mean reported one."""
    numbers = np.array([estimate.numbers for estimate in estimates])
    reported = np.mean([estimate.covariance for estimate in estimates], axis=0)
    return numbers.mean(axis=0), np.cov(numbers.T), reported
