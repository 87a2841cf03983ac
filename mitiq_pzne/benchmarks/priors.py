# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Audits the priors of the default fit, on circuits of their own.

Each run is measured once, and then fitted again with each prior halved and
with it doubled. A prior is well set if neither change lowers the error at the
same coverage.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from ..data.priors import PRIORS
from ..execution.results import AnyResults
from ..factories import AutoPurityFactory
from ..inference.fit import Z_95
from .prior_runs import Job, collect, plan
from .report import Report, Row, run_jobs

_QUICK_STRIDE = 4  # the quick runs are of the first condition, at three widths
_FACTORS = {"halved": 0.5, "doubled": 2.0}
_MIN_ERROR = 1e-4  # a smaller one counts as this, lest luck rule a mean
_AS_SET = "as set", ""


class Outcome(NamedTuple):
    """One fit of one run."""

    error: float
    stderr: float
    is_poor: bool


def scaled(name: str, factor: float) -> float:
    """Multiplies a prior by ``factor``; of a chance, it multiplies odds."""
    prior: float = getattr(PRIORS, name)
    if name.endswith(("_chance", "_share")):
        return prior * factor / (1 - prior + prior * factor)
    return prior * factor


def refit(results: AnyResults, ideal: float) -> Outcome:
    """Analyses results under the priors as they are at the moment."""
    fitter = AutoPurityFactory().fitter
    summary = fitter.fit(results.by_cone(), results.constant())
    is_poor = any(fit.poor for fit in summary.fits)
    return Outcome(summary.value - ideal, summary.stderr, is_poor)


def audit(job: Job) -> dict[tuple[str, str], Outcome]:
    """Measures a job, and fits it under each change of a prior."""
    with collect(job) as measured:
        found = {_AS_SET: refit(*measured)}
        for name, change in itertools.product(vars(PRIORS), _FACTORS):
            with patch.object(PRIORS, name, scaled(name, _FACTORS[change])):
                found[name, change] = refit(*measured)
    return found


def run(report: Report, quick: bool, seed: int, workers: int) -> None:
    """Reports the fit as it is set, and then what each change does."""
    jobs = (
        plan(seed)[: 3 * _QUICK_STRIDE : _QUICK_STRIDE]
        if quick
        else plan(seed)
    )
    found = run_jobs(audit, jobs, workers)
    report.csv(
        [
            job._asdict() | {"prior": name, "change": change} | fit._asdict()
            for job, fits in zip(jobs, found)
            for (name, change), fit in fits.items()
        ]
    )
    as_set: dict[str, list[Outcome]] = {}
    for job, fits in zip(jobs, found):
        as_set.setdefault(job.condition, []).append(fits[_AS_SET])
    report.table("As set", [_line(*entry) for entry in as_set.items()])
    rows: list[Row] = [{"prior": name} for name in vars(PRIORS)]
    for row, change in itertools.product(rows, _FACTORS):
        pairs = [(f[_AS_SET], f[row["prior"], change]) for f in found]
        row |= _effect(change, pairs)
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
    errors, stderrs = errors.clip(_MIN_ERROR), stderrs.clip(_MIN_ERROR)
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
