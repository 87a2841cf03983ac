# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Runs the benchmark against other methods, and writes its tables.

The command calls ``run``. To add a method, write a module with an
``experiments`` function, and list it in ``BASELINES``.
"""

import itertools
import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.stats import gmean

from ...data.common import Array
from ...planning.arguments import make_request
from ..channels import GROUPS
from ..circuits import CIRCUITS
from ..comparison import PZNE, ideal_value, run_quietly
from ..report import Report, Row, Rows, run_jobs
from ..scoring import Gain, by_method, gain, grouped, mean_gain
from ..suites import SUITES, Setting
from . import inverted, regression, rescaling, runtime
from .bench import Bench, Estimates

BASELINES: dict[str, Callable[[Bench], Iterator[Estimates]]] = {
    "Runtime": runtime.experiments,
    "inverted circuit": inverted.experiments,
    "estimation circuit": rescaling.experiments,
    "Clifford regression": regression.experiments,
}
# The suite of the accuracy benchmark that makes the cases of each width.
_SUITES = {4: SUITES["2-4"], 8: SUITES["8-10"]}
_REPEATS = 3
# A baseline gets as many circuits as Mitiq's factories do, and more where a
# coherent error makes twirled instances differ.
_INSTANCES, _IF_COHERENT = 96, 288
_OURS, _THEIRS = 1, 2  # tell their random streams apart


class Job(NamedTuple):
    """The runs of one circuit under one kind of noise."""

    width: int
    noise: str
    circuit: str
    shots: int
    repeats: int
    seed: tuple[int, int]


def run(
    report: Report,
    *,
    quick: bool,
    seed: int,
    workers: int,
    shots: int,
    repeats: int | None,
    cases: int | None,
) -> None:
    """Runs every method on each circuit, under each kind of noise."""
    repeats = repeats or (1 if quick else _REPEATS)
    drawn = [
        (width, kind, name)
        for width, suite in _SUITES.items()
        for kind, name in itertools.product(suite.kinds, CIRCUITS)
    ]
    chosen = [*itertools.product(_SUITES, CIRCUITS)][:cases]
    if quick:
        chosen = [(4, "ghz")]
    jobs = [
        Job(width, kind, name, shots, repeats, (seed, number))
        for number, (width, kind, name) in enumerate(drawn)
        if (width, name) in chosen and (kind == "dearer" or not quick)
    ]
    rows = [row for found in run_jobs(score, jobs, workers) for row in found]
    report.csv(rows)
    for width in dict.fromkeys(job.width for job in jobs):
        own = [row for row in rows if row["qubits"] == width]
        title = f"Gain over each method on {width} qubits, at {shots:,} shots"
        report.table(title, _by_noise(own))


def score(job: Job) -> Rows:
    """Runs one case, and returns a row for each setting of each method."""
    circuit, device, observable, _ = _setting(job)
    ideal = ideal_value(make_request(circuit, observable))
    rng = np.random.default_rng((*job.seed, _OURS))
    results = [
        run_quietly(circuit, device, observable, shots=job.shots, seed=rng)
        for _ in range(job.repeats)
    ]
    most = max(result.diagnostics.circuits for result in results)
    found = [
        (PZNE, Estimates({"": np.array([r.value for r in results])}, most))
    ]
    rng = np.random.default_rng((*job.seed, _THEIRS))
    instances = _IF_COHERENT if job.noise == "coherent" else _INSTANCES
    bench = Bench(_setting(job), job.shots, job.repeats, instances, rng)
    with warnings.catch_warnings(action="ignore"):  # of fits to a lost signal
        for baseline, experiments in BASELINES.items():
            found += [(baseline, one) for one in experiments(bench)]
    return [
        {
            "noise": job.noise,
            "circuit": job.circuit,
            "qubits": job.width,
            "shots": job.shots,
            "ideal": ideal,
            "rival": baseline,
            "method": f"{baseline}: {name}" if name else baseline,
            "runs": job.repeats,
            "circuits": circuits,
            "rmse": float(np.sqrt(np.mean((values - ideal) ** 2))),
            "bias": float(np.mean(values - ideal)),
        }
        for baseline, (fits, circuits) in found
        for name, values in fits.items()
    ]


def _setting(job: Job) -> Setting:
    """Draws a case afresh, so that no method's shots depend on another's."""
    rng = np.random.default_rng(job.seed)
    return _SUITES[job.width].make(job.noise, job.circuit, job.width, rng)


def _gain(rmse: dict[str, Array], method: str) -> Gain:
    """Computes the gain over a method, where that could be trained."""
    known = np.isfinite(rmse[method])
    if not known.any():
        return Gain(np.nan, np.nan)
    return gain(rmse[method][known], rmse[PZNE][known])


def _best(rows: Rows, baseline: str) -> Gain:
    """Computes the gain over a method's best setting, in hindsight."""
    rmse = by_method(rows, "rmse")
    methods = dict.fromkeys(
        r["method"] for r in rows if r["rival"] == baseline
    )
    trained = {m: np.isfinite(rmse[m]).sum() for m in methods}
    # A setting must not win by leaving out the hard cases.
    most = max(trained.values())
    return min(_gain(rmse, m) for m in methods if trained[m] == most)


def _by_noise(rows: Rows) -> Rows:
    """Tabulates the gain over each method, by the kind of noise."""
    lines: list[Row] = []
    by_kind = grouped(rows, "noise")
    for group, kinds in GROUPS.items():
        own = [
            {"noise": kind, "pZNE's RMSE": gmean(by_method(its, "rmse")[PZNE])}
            | {baseline: _best(its, baseline) for baseline in BASELINES}
            for kind in kinds
            if (its := by_kind.get(kind))
        ]
        if own:
            means = {
                r: mean_gain([line[r] for line in own]) for r in BASELINES
            }
            lines += [*own, {"noise": f"all {group}", **means}]
    return lines
