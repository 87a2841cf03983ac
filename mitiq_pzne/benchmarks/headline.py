# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Gathers the runs of ``accuracy`` in one table and two figures."""

import csv
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from .channels import FAITHFUL, GROUPS, MIS_SCALED
from .comparison import PZNE
from .report import Report, Row, Rows
from .scoring import Gain, best_baseline, grouped, mean_gain
from .suites import SUITES

_SHOTS, _QUBITS = 600_000, "2-4"  # what each figure holds fixed
_GAIN_TICKS = (0.3, 0.5, 1, 2, 3, 5, 10)
_MARKERS = "os^D"

# The gain under each kind of noise.
_Gains = dict[str, Gain]


def read(folder: Path) -> dict[tuple[str, str, int], Rows]:
    """Reads each run of ``accuracy``, by its qubits, plan and shots."""
    found: dict[tuple[str, str, int], Rows] = {}
    for qubits in SUITES:
        for path in sorted(folder.glob(f"accuracy-{qubits}-*.csv")):
            *_, plan, shots = path.stem.split("-")
            with path.open(encoding="utf-8") as file:
                found[qubits, plan, int(shots)] = [
                    row | {"rmse": float(row["rmse"])}
                    for row in csv.DictReader(file)
                ]
    return found


def _gains(rows: Rows) -> _Gains:
    by_noise = grouped(rows, "noise")
    return {noise: best_baseline(own)[1] for noise, own in by_noise.items()}


def _line(qubits: str, plan: str, shots: int, rows: Rows) -> Row:
    """Condenses one run: the gain and the coverage under each noise."""
    gains, ours = _gains(rows), grouped(rows, "method")[PZNE]
    line: Row = {"qubits": qubits, "plan": plan, "shots": shots}
    line["runs a noise"] = sum(int(row["runs"]) for row in ours) // len(gains)
    line["most circuits"] = max(int(row["circuits"]) for row in ours)
    for group, kinds in GROUPS.items():
        if ran := [kind for kind in kinds if kind in gains]:
            line[f"all {group}"] = mean_gain([gains[kind] for kind in ran])
        for kind in ran:
            own = grouped(ours, "noise")[kind]
            coverage = np.mean([float(row["coverage"]) for row in own])
            line[kind] = f"{gains[kind]}, {coverage:.0%}"
    return line


def run(report: Report, quick: bool, seed: int, workers: int) -> None:
    """Makes the table and the figures from the files of ``accuracy``."""
    found = read(report.folder)
    if not found:
        raise SystemExit(
            f"{report.folder} has no results yet. Run `accuracy` first, with"
            " some values of --qubits and --shots."
        )
    lines = [_line(*key, rows) for key, rows in found.items()]
    report.table("Gain over Mitiq's best factory, and coverage", lines)
    gains = {
        (q, s): _gains(r) for (q, p, s), r in found.items() if p == "auto"
    }
    by_width = {q: gains[q, s] for q, s in gains if s == _SHOTS}
    by_shots = {
        f"{s:,}": gains[q, s] for q, s in sorted(gains) if q == _QUBITS
    }
    report.figure(_draw(by_width, f"qubits, at {_SHOTS:,} shots"), "-width")
    report.figure(_draw(by_shots, f"shots, on {_QUBITS} qubits"), "-shots")


def _draw(points: dict[str, _Gains], label: str) -> Figure:
    """Plots the gains at each point of an axis that ``label`` names."""
    figure, axes = plt.subplots(figsize=(6.4, 4), layout="constrained")
    for name, kinds, colour in (
        ("folding scales the noise wrongly", MIS_SCALED, "C0"),
        ("folding scales it correctly", FAITHFUL, "C1"),
    ):
        means = {
            x: mean_gain([gains[kind] for kind in kinds if kind in gains])
            for x, gains in points.items()
            if gains.keys() & kinds
        }
        values, errors = np.reshape([*means.values()], (-1, 2)).T
        axes.errorbar(
            [*means], values, values * errors, color=colour, lw=2, label=name
        )
        for kind, marker in zip(kinds, _MARKERS):
            own = {x: g[kind].value for x, g in points.items() if kind in g}
            axes.plot(
                [*own],
                [*own.values()],
                colour + marker,
                label=kind,
                fillstyle="none",
            )
    axes.axhspan(_GAIN_TICKS[0] / 2, 1, color="0.92", zorder=0)
    axes.text(0.02, 0.02, "ZNE wins", transform=axes.transAxes, color="0.4")
    axes.set(
        xlabel=label,
        ylabel="error of the best ZNE / error of pZNE",
        yscale="log",
        ylim=(_GAIN_TICKS[0], None),
    )
    axes.set_yticks(_GAIN_TICKS, map(str, _GAIN_TICKS))
    axes.yaxis.set_minor_formatter(NullFormatter())
    figure.legend(loc="outside lower center", ncols=3, fontsize="small")
    return figure
