# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Purity from density matrices."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..data.common import Array, check_count
from ..data.estimates import Estimates, scale_pairs
from ..data.paulis import Term, expectations
from ..data.tasks import Task
from .base import Estimator, Matrices, PrepareAndMeasure
from .shots import Errors


@dataclass(frozen=True)
class Exact(Estimator[Matrices]):
    """The mean of Tr ρᵢρⱼ over different instances i ≠ j, for up to 10 qubits.

    Its only error is the spread over twirls and random folds.

    Args:
        instances: How many to run at each scale. By default a few, and up to
            128 if they differ.
    """

    name = "exact"
    reads = "matrix"
    max_qubits = 10

    instances: int | None = None

    def __post_init__(self) -> None:
        check_count("instances", self.instances, 2)

    def for_matrices(self) -> "Exact":
        return self

    def prepare_and_measure(self, task: Task, width: int) -> PrepareAndMeasure:
        return PrepareAndMeasure([], ())

    def estimate(
        self,
        runs: Matrices,
        terms: Sequence[Term],
        width: int,
    ) -> Estimates:
        scales = 1 + max(task.scale for task, _ in runs.states)
        pairs = scale_pairs(scales)
        groups = [
            [rho for task, rho in runs.states if task.scale == s]
            for s in range(scales)
        ]
        means = [
            sum(rho.astype(complex) for rho in g) / len(g) for g in groups
        ]
        values = np.zeros((len(terms), scales))
        purities = np.array(
            [np.vdot(means[i], means[j]).real for i, j in pairs]
        )
        errors = Errors(values.size + len(pairs))
        scatters = np.zeros(scales)
        for scale, group in enumerate(groups):
            count = len(group)
            samples = np.array([expectations(rho, terms) for rho in group])
            values[:, scale] = samples.mean(axis=0)
            overlaps = np.array(
                [[np.vdot(m, rho).real for m in means] for rho in group]
            )
            if count > 1:
                # Take out each instance's overlap with itself.
                own = np.array(
                    [np.linalg.norm(r.astype(complex)) ** 2 for r in group]
                )
                scatters[scale] = own.std(ddof=1)
                others = (count * overlaps[:, scale] - own) / (count - 1)
                purities[scale] = others.mean()
                overlaps[:, scale] = (
                    2 * others * (count - 1) / max(count - 2, 1)
                )
            rows = errors.reserve(count)
            for term_index, column_samples in enumerate(samples.T):
                errors.add(
                    rows, term_index * scales + scale, _spread(column_samples)
                )
            for k in np.flatnonzero((pairs == scale).any(axis=1)):
                other = pairs[k].sum() - scale
                errors.add(rows, values.size + k, _spread(overlaps[:, other]))
        return Estimates(
            values,
            purities,
            width,
            errors.matrix(),
            relaxation=float(scatters[purities[:scales].argmax()]),
        )


def _spread(samples: Array) -> Array:
    """Each sample's part in the standard error of their mean."""
    count = len(samples)
    return (samples - samples.mean()) / np.sqrt(max(count * (count - 1), 1))
