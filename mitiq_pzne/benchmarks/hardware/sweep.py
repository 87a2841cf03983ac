# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Fits each set of public data by every method, and writes the tables.

The command ``hardware`` calls ``run``.
"""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...data.common import Array
from ...data.estimates import ConeData
from ...factories import AutoPurityFactory
from ..comparison import RAW, mitiq_fits
from ..report import Report, Row, Rows, run_jobs
from ..scoring import by_method
from .cones import unbounded
from .quantinuum import Pair, read_pair
from .sandia import Series, read_series
from .utility import figure_row, read_figures

EQUAL, TRIPLE = "pZNE, equal shots", "pZNE, three times the shots"
_FORMS = {"unbounded": np.inf, "bounded": 1}  # the limit on a value
_Average = Callable[[Array], np.floating]
_AVERAGES: dict[str, _Average] = {"median": np.median, "mean": np.mean}
_NOISY = 0.96  # below this, a series has an error worth mitigating
_PAIR_DRAWS = 20  # there is one pair, so its shots are thinned many times
_QUICK_STRIDE = 100
_RESAMPLES = 400


class Job(NamedTuple):
    """One experiment.

    Attributes:
        data: The table that it belongs to.
        cluster: Experiments of one cluster share shots or errors.
    """

    data: str
    cluster: str
    experiment: Series | Pair
    seed: tuple[int, int]


def find_files(data: Path) -> tuple[list[Path], list[Path]]:
    """Finds Sandia's and Quantinuum's files, or raises ValueError."""
    ions = sorted((data / "sandia_gst").glob("*.txt"))
    pairs = sorted((data / "quantinuum_h1").glob("counts.json"))
    for path in pairs:
        read_pair(path)
    series = [ion for path in ions for ion in read_series(path)]
    if not (read_figures(data / "ibm_utility") or pairs or series):
        raise ValueError(
            f"{data} has no data in sandia_gst/*.txt, ibm_utility/*.txt or"
            " quantinuum_h1/counts.json. docs/benchmarks.md says where to get"
            " them."
        )
    return ions, pairs


def run(
    report: Report, *, quick: bool, seed: int, workers: int, data: Path
) -> None:
    """Fits every series in the folder ``data``, and tabulates the errors."""
    ions, pairs = find_files(data)
    if figures := read_figures(data / "ibm_utility"):
        report.table(
            "IBM, 127 qubits: RMS errors", [*map(figure_row, figures)]
        )
    found: list[tuple[str, str, Series | Pair]] = []
    for path in ions:
        for ion in read_series(path):
            side = "below" if ion.values[0] < _NOISY else "from"
            cluster = f"{path.stem} {ion.germ}"
            found.append((f"Sandia, values {side} {_NOISY}", cluster, ion))
    found = found[:: _QUICK_STRIDE if quick else 1]
    for path in pairs:
        pair = "Quantinuum", path.stem, read_pair(path)
        found += [pair] * (1 if quick else _PAIR_DRAWS)
    jobs = [Job(*entry, (seed, n)) for n, entry in enumerate(found)]
    rows = [row for own in run_jobs(score, jobs, workers) for row in own]
    if rows:
        report.csv(rows)
    rng = np.random.default_rng(seed)
    for name in sorted({job.data for job in jobs}):
        own = [row for row in rows if row["data"] == name]
        count = sum(job.data == name for job in jobs)
        report.table(f"{name}: absolute errors of {count} fits", _errors(own))
        report.table(f"{name}: gain over the best factory", _gains(own, rng))


def score(job: Job) -> Rows:
    """Fits one experiment by each method, with and without the bound of ±1."""
    whole = job.experiment.measured()
    thinned = job.experiment.thinned(np.random.default_rng(job.seed))
    values = (whole.coefficients @ whole.data.values).tolist()
    fits = {RAW: values[0]} | mitiq_fits(tuple(whole.scales), values, 0)
    rows = []
    for form, limit in _FORMS.items():
        for name, value in fits.items():
            # One whose fit fails is left with the unmitigated value.
            value = value if np.isfinite(value) else values[0]
            method = name.rstrip("0123456789.,").strip()
            error = float(np.clip(value, -limit, limit)) - 1
            blank = dict.fromkeys(("stderr", "holds", "warned"))
            rows.append(
                {"form": form, "method": method, "error": error} | blank
            )
        for method, cone in ((EQUAL, thinned.measured()), (TRIPLE, whole)):
            found = _fit(cone if form == "bounded" else unbounded(cone))
            rows.append({"form": form, "method": method} | found)
    return [{"data": job.data, "cluster": job.cluster} | row for row in rows]


def _fit(cone: ConeData) -> Row:
    summary = AutoPurityFactory().fitter.fit([cone], 0.0)
    (fit,) = summary.fits
    return {
        "error": summary.value - 1,
        "stderr": summary.stderr,
        "holds": summary.interval[0] <= 1 <= summary.interval[1],
        "warned": bool(fit.poor or fit.warnings),
    }


def _column(rows: Rows, form: str, column: str) -> dict[str, Array]:
    return by_method([row for row in rows if row["form"] == form], column)


def _errors(rows: Rows) -> Rows:
    errors = {form: _column(rows, form, "error") for form in _FORMS}
    return [
        {"method": method}
        | {
            f"{form} {name}": float(average(abs(errors[form][method])))
            for form in _FORMS
            for name, average in _AVERAGES.items()
        }
        for method in errors["bounded"]
    ]


def _gains(rows: Rows, rng: np.random.Generator) -> Rows:
    lines = []
    for form in _FORMS:
        errors, clusters, holds, warned = (
            _column(rows, form, column)
            for column in ("error", "cluster", "holds", "warned")
        )
        sizes = {method: abs(own) for method, own in errors.items()}
        factories = [m for m in sizes if m not in (EQUAL, TRIPLE, RAW)]
        for ours in (EQUAL, TRIPLE):
            line: Row = {"form": form, "method": ours}
            for name, average in _AVERAGES.items():
                _, best = min((float(average(sizes[m])), m) for m in factories)
                pair = np.array([sizes[best], sizes[ours]])
                found = _gain(pair, average, clusters[ours], rng)
                line[f"in {name} error"] = f"{found}, {best}"
            missed = ~np.logical_or(holds[ours], warned[ours])
            lines.append(
                line
                | {
                    "coverage": f"{holds[ours].mean():.0%}",
                    "warned": f"{warned[ours].mean():.0%}",
                    "missed with no warning": f"{missed.mean():.1%}",
                }
            )
    return lines


def _gain(
    pair: Array, average: _Average, clusters: Array, rng: np.random.Generator
) -> str:
    """Formats the ratio of average errors, with a bootstrap over clusters.

    Args:
        pair: The other method's absolute errors and pZNE's, as 2 × fits.
        average: The mean or the median.
        clusters: The cluster of each fit.
        rng: Resamples the clusters.
    """

    def ratio(chosen: Array) -> float:
        return float(average(chosen[0]) / average(chosen[1]))

    groups = [pair[:, clusters == name] for name in np.unique(clusters)]
    if len(groups) == 1:
        return f"{ratio(pair):.2f}"
    spread = np.std(
        [
            ratio(np.hstack([groups[i] for i in picks]))
            for picks in rng.integers(
                len(groups), size=(_RESAMPLES, len(groups))
            )
        ]
    )
    return f"{ratio(pair):.2f} ± {spread:.2f}"
