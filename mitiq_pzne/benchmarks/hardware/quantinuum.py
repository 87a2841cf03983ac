# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Reads a pair that was teleported on Quantinuum's H1-1, for ``sweep``."""

import itertools
import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ...data.common import Array
from ...data.estimates import ConeData
from ...purity.readout import Readout
from .cones import KEPT, make_cone

_BASES = [a + b for a, b in itertools.product("XYZ", repeat=2)]
_STABILIZERS = [_BASES.index(basis) for basis in ("XZ", "YY", "ZX")]
# The qubit that holds the second half of the pair after so many hops.
_PARTNER = {9: 10, 18: 19, 56: 19}


@dataclass(frozen=True, eq=False)
class Pair:
    """A graph state that Kang et al. teleported on Quantinuum's H1-1.

    Attributes:
        hops: How often it was teleported in each run.
        counts: As runs × bases × outcomes, the outcomes 00, 01, 10 and 11.
        scores: See ``Readout.scores``; for each run.
    """

    hops: Array
    counts: NDArray[np.int64]
    scores: Array

    def measured(self) -> ConeData:
        """Computes the terms, whose mean is ideally 1, and the purities."""
        runs = [_paulis(*run) for run in zip(self.counts, self.scores)]
        means, variances = np.transpose(runs, (1, 2, 0))
        squares = (means**2 - variances).sum(axis=0)
        spread = (4 * means**2 * variances + 2 * variances**2).sum(axis=0)
        return make_cone(
            self.hops,
            means[_STABILIZERS],
            np.sqrt(variances[_STABILIZERS]),
            (1 + squares) / 4,
            np.sqrt(spread) / 4,
            width=2,
        )

    def thinned(self, rng: np.random.Generator) -> Self:
        """Keeps a random third of the shots, as many as the terms have."""

        def thin(counts: NDArray[np.int64]) -> NDArray[np.int64]:
            kept = int(KEPT * counts.sum())
            return rng.multivariate_hypergeometric(counts, kept)

        return replace(self, counts=np.apply_along_axis(thin, 2, self.counts))


def _paulis(counts: NDArray[np.int64], scores: Array) -> tuple[Array, Array]:
    """Estimates the 15 Paulis, ``_BASES`` first, and their variances."""
    grid = counts.reshape(3, 3, 2, 2)
    found = []
    for tallies, score in (
        (counts, np.outer(*scores).ravel()),
        (grid.sum(axis=(1, 3)), scores[0]),
        (grid.sum(axis=(0, 2)), scores[1]),
    ):
        shots = tallies.sum(axis=1)
        mean = tallies @ score / shots
        found.append(
            [mean, (tallies @ score**2 / shots - mean**2) / (shots - 1)]
        )
    means, variances = np.hstack(found)
    return means, variances


def read_pair(path: Path) -> Pair:
    """Reads Quantinuum's runs, from a file that the docs describe."""
    try:
        runs = json.loads(path.read_text(encoding="utf-8"))
        runs.sort(key=lambda run: run["hops"])
        counts, scores = [], []
        for run in runs:
            counts.append([run["counts_00_01_10_11"][b] for b in _BASES])
            qubits = [0, _PARTNER[run["hops"]]]
            matrices = np.array(run["readout_P_measured_given_prepared"])
            fidelities = np.einsum("qii->qi", matrices[qubits])
            scores.append(Readout(qubits, fidelities, 0 * fidelities).scores)
        tallies = np.array(counts, int).reshape(len(_PARTNER), len(_BASES), 4)
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise ValueError(
            f"{path} does not hold the three runs in the form that"
            f" docs/benchmarks.md describes: {error!r}."
        ) from None
    hops = np.array([run["hops"] for run in runs], float)
    return Pair(hops, tallies, np.array(scores))
