# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Plots the gain over ZNE against the circuits that max_circuits allows."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from . import depths
from .report import Report, Row, Rows, run_jobs

_CAPS = (12, 20, 40, 120)
_METHODS = ("auto", "echo")  # the echo runs where twins cannot
_WIDTHS = (4, 6)
_SIGNAL = 0.5  # the fraction of the ideal value that the noise leaves
_SHOTS = 100_000  # in all, for every method and every cap


def _run_job(job: depths.Job) -> list[Row]:
    """Mitigates one circuit under every cap, and by every kind of ZNE."""
    (setting, rng), rows = depths.setting_of(job), []
    assert setting.ideal is not None
    for folded in depths.FOLDED:
        baselines = depths.baselines(setting, folded, _SHOTS, rng)
        for method, cap in itertools.product(_METHODS, _CAPS):
            result = depths.mitigated(
                setting, folded, _SHOTS, rng, purity=method, max_circuits=cap
            )
            row = {"purity": method, "max_circuits": cap, "folded": folded}
            row |= depths.score(result, setting.ideal)
            rows.append(job._asdict() | {"shots": _SHOTS} | row | baselines)
    return rows


def _plot(table: Rows) -> Figure:
    """Draws the gain of each method, with ZNE's own as a line."""
    figure, axes = plt.subplots(figsize=(5, 3.2), layout="constrained")
    for method in _METHODS:
        circuits, gains = np.transpose(
            [
                (row["most circuits"], row["gain over ZNE"])
                for row in table
                if row["purity"] == method
            ]
        )
        axes.semilogx(circuits, gains, "o-", label=f'purity="{method}"')
    axes.axhline(1, color="grey", linestyle="--", label="best ZNE")
    axes.set_xticks(_CAPS, map(str, _CAPS))
    axes.minorticks_off()
    axes.set(xlabel="Circuits", ylabel="Error of ZNE / error of pZNE")
    axes.set_ylim(bottom=0)
    axes.legend()
    return figure


def run(report: Report, quick: bool, seed: int, workers: int) -> None:
    """Writes the mean absolute error under each cap, at equal shots."""
    cases = itertools.product(depths.FAMILIES, _WIDTHS)
    jobs = [depths.Job(*case, _SIGNAL, seed) for case in cases]
    found = run_jobs(_run_job, jobs[:1] if quick else jobs, workers)
    rows = depths.with_best_baselines(list(itertools.chain(*found)))
    table = depths.table(rows, "purity", "max_circuits")
    report.csv(rows)
    report.table(f"Mean absolute error, {_SHOTS:,} shots", table)
    report.figure(_plot(table))
