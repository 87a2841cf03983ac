# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Turns comparisons into rows, and rows into gains with an uncertainty.

A gain is another method's error divided by pZNE's. Every benchmark that
reports one computes it here.
"""

from collections.abc import Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import gmean

from ..data.common import Array
from ..inference.fit import Z_95
from .comparison import PZNE, RAW, Comparison
from .report import Row, Rows


class Gain(NamedTuple):
    """A ratio of errors, and the standard error of its logarithm."""

    value: float
    error: float

    def __str__(self) -> str:
        return f"{self.value:.2f} ± {self.value * self.error:.2f}"


def rows_of(found: Comparison, case: Row) -> Rows:
    """Makes one row for each method, starting with the columns of ``case``."""
    half_widths = np.diff(found.intervals).ravel() / 2
    ours = {
        "coverage": found.coverage,
        "stderr": float(np.median(half_widths)) / Z_95,
    }
    return [
        case
        | {
            "ideal": found.ideal,
            "method": method,
            "runs": len(found.intervals),
            "circuits": found.circuits.get(method),
            "rmse": found.rmse(method),
            "bias": found.bias(method),
            "failures": found.failures(method),
        }
        | (ours if method == PZNE else dict.fromkeys(ours))
        for method in found.estimates
    ]


def grouped(rows: Rows, *columns: str) -> dict[Any, Rows]:
    """Groups rows by their entries in some columns, in order of appearance.

    The key of a group is that entry, or a tuple if there are several columns.
    """
    key = itemgetter(*columns)
    keys = dict.fromkeys(map(key, rows))
    return {k: [row for row in rows if key(row) == k] for k in keys}


def by_method(rows: Rows, column: str) -> dict[str, Array]:
    """Collects a column for each method, with one entry for each case."""
    return {
        method: np.array([row[column] for row in own])
        for method, own in grouped(rows, "method").items()
    }


def gain(theirs: Array, ours: Array) -> Gain:
    """Computes the geometric mean of the ratios of errors.

    Args:
        theirs, ours: The other method's error and pZNE's, one for each case.

    Returns:
        The gain, with an error from the scatter between the cases.
    """
    logs = np.log(theirs / ours)
    scatter = logs.std(ddof=1) if len(logs) > 1 else np.nan
    return Gain(float(np.exp(logs.mean())), scatter / np.sqrt(len(logs)))


def mean_gain(gains: Sequence[Gain]) -> Gain:
    """Computes the geometric mean of independent gains."""
    values, errors = np.transpose(gains)
    error = float(np.linalg.norm(errors)) / len(gains)
    return Gain(float(gmean(values)), error)


def best_baseline(rows: Rows) -> tuple[str, Gain]:
    """Finds Mitiq's best factory in hindsight, and pZNE's gain over it."""
    rmse = by_method(rows, "rmse")
    baselines = [method for method in rmse if method not in (PZNE, RAW)]
    best = min(baselines, key=lambda method: gmean(rmse[method]))
    return best, gain(rmse[best], rmse[PZNE])


def summarize(name: str, rows: Rows, heading: str = "noise") -> Row:
    """Condenses some cases into one line of a table.

    Args:
        name: What the cases have in common, for the first column.
        rows: Their rows, from ``rows_of``.
        heading: The heading of the first column.
    """
    rmse, (best, gained) = by_method(rows, "rmse"), best_baseline(rows)
    runs, coverage, stderr, circuits = (
        by_method(rows, column)[PZNE]
        for column in ("runs", "coverage", "stderr", "circuits")
    )
    ours, theirs = gmean(rmse[PZNE]), by_method(rows, "circuits")[best]
    return {
        heading: name,
        "unmitigated": gmean(rmse[RAW]),
        "best factory": gmean(rmse[best]),
        "pZNE": ours,
        "gain": gained,
        "coverage": (
            f"{np.average(coverage, weights=runs):.0%} of {runs.sum()}"
        ),
        "stderr / RMSE": f"{np.median(stderr) / ours:.1f}",
        "most circuits": (f"{circuits.max()} against {theirs.max()}"),
        "which factory": best,
    }
