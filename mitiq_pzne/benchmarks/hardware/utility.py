# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Mitigates IBM's kicked Ising model on 127 qubits with one measured twin.

The data are those of Kim et al., Nature 618, 500 (2023). At a kick of π/2 the
circuit is a Clifford circuit, and so a twin of all the others. ``sweep`` calls
``read_figures`` and ``figure_row``.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...data.common import Array
from ...factories import AutoPurityFactory
from ...inference.fit import Z_95
from ..report import Row

_GAINS = (1.0, 1.2, 1.6)  # by which the authors amplified the noise
_TABLES = ("experiment_unmit", "bootstrap_unmit", "experiment_mit", "exact")
_EXPONENTIAL = 3  # the column of the authors' exponential extrapolation
# Where the ideal value is smaller, the authors' exponential often diverges.
_MIN_IDEAL = 0.2


class Figure(NamedTuple):
    """The data of one figure of the paper, with a row for each kick.

    Attributes:
        values, errors: As kicks × gains. The twin comes first.
        exponential: The authors' exponential extrapolation.
        ideal: The exact values.
    """

    name: str
    values: Array
    errors: Array
    exponential: Array
    ideal: Array


def read_figures(folder: Path) -> list[Figure]:
    """Reads every figure that a folder holds, or raises ValueError."""
    figures = []
    for path in sorted(folder.glob(f"fig3[bc]_{_TABLES[0]}.txt")):
        name = path.stem.split("_")[0]
        try:
            raw, resamples, published, exact = (
                np.loadtxt(folder / f"{name}_{table}.txt", delimiter=",")
                for table in _TABLES
            )
            errors = resamples[:, 1:].reshape(len(raw), len(_GAINS), -1).std(2)
            order = np.argsort(-raw[:, 0])
            ideal = np.interp(raw[:, 0], *exact.T)
            columns = raw[:, 1:], errors, published[:, _EXPONENTIAL], ideal
            figures.append(Figure(name, *(c[order] for c in columns)))
        except (OSError, IndexError, ValueError) as error:
            raise ValueError(
                f"{folder} does not hold the four files of {name} that"
                f" docs/benchmarks.md names: {error}"
            ) from None
    return figures


def figure_row(figure: Figure) -> Row:
    """Finds each method's RMS error, over the kicks other than the twin's."""
    twin = figure.values[0] * np.sign(figure.ideal[0])
    rows = 1 + np.flatnonzero(abs(figure.ideal[1:]) > _MIN_IDEAL)
    ours, errors = np.transpose(
        [
            AutoPurityFactory.extrapolate(
                _GAINS,
                figure.values[row],
                value_errors=figure.errors[row],
                twins=[twin],
                twin_errors=[figure.errors[0]],
                full_output=True,
            )[:2]
            for row in rows
        ]
    )
    ideal = figure.ideal[rows]
    found = {
        "unmitigated": figure.values[rows, 0],
        "authors' exponential": figure.exponential[rows],
        "value / twin": figure.values[rows, 0] / twin[0],
        "pZNE": ours,
    }
    return (
        {"figure": figure.name, "kicks": len(rows), "twin keeps": twin[0]}
        | {m: np.sqrt(np.mean((v - ideal) ** 2)) for m, v in found.items()}
        | {
            "mean error bar": errors.mean(),
            "intervals hold": int(np.sum(abs(ours - ideal) <= Z_95 * errors)),
        }
    )
