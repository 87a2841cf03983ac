# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Compares a run that asks for a precision with the best fixed budget."""

import itertools
from functools import partial

import numpy as np
from scipy.optimize import isotonic_regression

from ..data.common import draw_seed
from ..planning.precision import TOLERANCE
from .comparison import run_quietly
from .depths import FAMILIES, Job, setting_of
from .report import Report, Row, Rows, run_jobs

_WIDTH = 4
_SIGNALS = (0.8, 0.5)  # the share of the ideal value that is measured
_BUDGETS = 2_000 * 3 ** np.arange(7)
# The precisions, as multiples of the error bar at the largest budget. The last
# is past what the model allows, and the run should stop and say so.
_MULTIPLES = (3.0, 2.0, 1.4, 0.3)
_ALLOWED_COST = 1.5  # times the shots of the fixed budget


def _run_job(job: Job) -> list[Row]:
    """Traces the error bar against fixed budgets, then asks for precisions."""
    setting, rng = setting_of(job)
    # One seed gives the same twins, so that the runs differ only in budget.
    seed = draw_seed(rng)
    mitigate = partial(run_quietly, *setting[:3], twirl=False, seed=seed)
    bars = np.log([mitigate(shots=shots).stderr for shots in _BUDGETS])
    bars = isotonic_regression(bars, increasing=False).x
    rows = []
    for multiple in _MULTIPLES:
        precision = multiple * np.exp(bars[-1])
        result = mitigate(precision=precision)
        fixed = np.interp(-np.log(precision), -bars, np.log(_BUDGETS))
        low, high = result.interval
        rows.append(
            job._asdict()
            | {
                "multiple": multiple,
                "precision": precision,
                "error bar": result.stderr,
                "shots": result.shots,
                "fixed budget": np.exp(fixed),
                "holds": low <= (setting.ideal or 0) <= high,
            }
        )
    return rows


def _summarize(name: str, rows: Rows) -> Row:
    """Sums up runs. Out of reach, the fixed budget is the largest one."""
    bars = np.array([row["error bar"] / row["precision"] for row in rows])
    costs = np.array([row["shots"] / row["fixed budget"] for row in rows])
    is_reached, is_cheap = bars <= TOLERANCE, costs <= _ALLOWED_COST
    return {
        "precision / least error bar": name,
        "runs": len(rows),
        "within 20%": is_reached.mean(),
        "at most 1.5 times the shots": is_cheap.mean(),
        "both": np.mean(is_reached & is_cheap),
        "median error bar / precision": np.median(bars),
        "median shots / fixed budget": np.median(costs),
        "intervals hold": np.mean([row["holds"] for row in rows]),
    }


def run(report: Report, quick: bool, seed: int, workers: int) -> None:
    """Writes how often a precision is reached, and at what cost."""
    cases = itertools.product(FAMILIES, _SIGNALS)
    jobs = [Job(family, _WIDTH, signal, seed) for family, signal in cases]
    found = run_jobs(_run_job, jobs[:1] if quick else jobs, workers)
    rows = list(itertools.chain(*found))
    report.csv(rows)
    groups = {
        f"{multiple:g}": [row for row in rows if row["multiple"] == multiple]
        for multiple in _MULTIPLES
    } | {"all above 1": [row for row in rows if row["multiple"] > 1]}
    lines = list(itertools.starmap(_summarize, groups.items()))
    report.table("Runs that ask for a precision", lines, ".2f")
