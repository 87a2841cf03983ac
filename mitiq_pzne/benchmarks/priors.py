# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Audits the priors of the default fit, on circuits of their own.

Each run is measured once, and then fitted again with each prior halved and
with it doubled. A prior is well set if neither change lowers the error at the
same coverage.
"""

from collections.abc import Sequence
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from ..data.priors import PRIORS
from ..factories import AutoPurityFactory
from .prior_runs import CONDITIONS, Job, Run, collect, plan
from .report import Report, Row, run_jobs
from .scoring import Z_95

_QUICK_RUNS = 2
_FACTORS = {"halved": 0.5, "doubled": 2.0}
_LEAST_ERROR = 1e-4  # a smaller one counts as this, lest luck rule a mean
_AS_SET = "as set"


class Outcome(NamedTuple):
    """One fit of one run."""

    error: float
    stderr: float
    is_poor: bool


def names() -> list[str]:
    """Lists the priors that the audit varies."""
    return list(vars(PRIORS))


def scaled(name: str, factor: float) -> float:
    """Multiplies a prior by ``factor``; of a chance, it multiplies odds."""
    prior: float = getattr(PRIORS, name)
    if name.endswith(("_chance", "_share")):
        return prior * factor / (1 - prior + prior * factor)
    return prior * factor


def refit(run: Run) -> Outcome:
    """Fits a run under the priors as they are at the moment."""
    summary = AutoPurityFactory().fitter.fit(run.cones, 0.0)
    is_poor = any(fit.poor for fit in summary.fits)
    return Outcome(summary.value - run.ideal, summary.stderr, is_poor)


def audit(job: Job) -> dict[tuple[str, str], Outcome]:
    """Measures a job, and fits it under each change of a prior."""
    run = collect(job)
    found = {(_AS_SET, ""): refit(run)}
    for name in names():
        for change, factor in _FACTORS.items():
            with patch.object(PRIORS, name, scaled(name, factor)):
                found[name, change] = refit(run)
    return found


def run(report: Report, quick: bool, seed: int, workers: int) -> None:
    """Reports the fit as it is set, and then what each change does."""
    jobs = plan(seed)[: _QUICK_RUNS if quick else None]
    found = run_jobs(audit, jobs, workers)
    report.csv(
        [
            job._asdict() | {"prior": name, "change": change} | fit._asdict()
            for job, fits in zip(jobs, found)
            for (name, change), fit in fits.items()
        ]
    )
    as_set = [fits[_AS_SET, ""] for fits in found]
    by_condition = {
        condition: [
            f for j, f in zip(jobs, as_set) if j.condition == condition
        ]
        for condition in CONDITIONS
    }
    report.table(
        "As set",
        [_line(name, fits) for name, fits in by_condition.items() if fits],
    )
    rows = []
    for name in names():
        row: Row = {"prior": name}
        for change in _FACTORS:
            both = [
                (f[_AS_SET, ""], f[key])
                for f in found
                if (key := (name, change)) in f
            ]
            row |= _effect(change, both) if both else {}
        rows.append(row)
    report.table("Changed, relative to the same runs as set", rows, ".2f")


def _line(condition: str, fits: Sequence[Outcome]) -> Row:
    errors, stderrs, _ = np.abs(fits).T
    return {
        "condition": condition,
        "runs": len(fits),
        "median error": float(np.median(errors)),
        "median stderr": float(np.median(stderrs)),
        "coverage": f"{np.mean(errors <= Z_95 * stderrs):.0%}",
    }


def _effect(change: str, pairs: Sequence[tuple[Outcome, Outcome]]) -> Row:
    """Ratios of errors and of widths, and the misses and poor fits added."""
    errors, stderrs, poor = np.abs(pairs).T
    errors, stderrs = errors.clip(_LEAST_ERROR), stderrs.clip(_LEAST_ERROR)
    before, after = (errors <= Z_95 * stderrs).sum(axis=1)
    # An error counts in units of the run's own, so that exact runs count too.
    squares = np.mean((errors / stderrs[0]) ** 2, axis=1)
    return {
        f"{change}: error": float(np.sqrt(squares[1] / squares[0])),
        f"{change}: width": float(
            np.exp(np.diff(np.log(stderrs), axis=0).mean())
        ),
        f"{change}: misses": f"{before - after:+d}",
        f"{change}: poor fits": f"{np.diff(poor.sum(axis=1))[0]:+.0f}",
    }
