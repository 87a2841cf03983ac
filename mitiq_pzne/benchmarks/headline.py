# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Draws the gain against width and against shots, from accuracy's files."""

import csv
from collections import defaultdict
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from .channels import FAITHFUL, MIS_SCALED
from .report import Report, Row
from .scoring import Gain, best_baseline, mean_gain
from .suites import SUITES

_SHOTS, _QUBITS = 600_000, "2-4"  # what each figure holds fixed
_GAIN_TICKS = (0.5, 0.7, 1, 1.5, 2, 3, 5, 7, 10)
_MARKERS = "os^D"

# The gain under each kind of noise.
_Gains = dict[str, Gain]


def read(folder: Path) -> dict[tuple[str, int], _Gains]:
    """Reads the gains of each run of ``accuracy``, by its qubits and shots."""
    found = {}
    for qubits in SUITES:
        for path in folder.glob(f"accuracy-{qubits}-auto-*.csv"):
            by_noise: dict[str, list[Row]] = defaultdict(list)
            with path.open(encoding="utf-8") as file:
                for row in csv.DictReader(file):
                    rmse = {"rmse": float(row["rmse"])}
                    by_noise[row["noise"]].append(row | rmse)
            found[qubits, int(row["shots"])] = {
                noise: best_baseline(rows)[1]
                for noise, rows in by_noise.items()
            }
    return found


def run(report: Report, quick: bool, seed: int, workers: int) -> None:
    """Draws both figures from the files that ``accuracy`` has left."""
    found = read(report.folder)
    if not found:
        raise SystemExit(
            f"{report.folder} has no results yet. Run `accuracy` first, with"
            " some values of --qubits and --shots."
        )
    by_width = {q: gains for (q, s), gains in found.items() if s == _SHOTS}
    by_shots = {
        f"{shots:,}": found[qubits, shots]
        for qubits, shots in sorted(found)
        if qubits == _QUBITS
    }
    report.figure(_draw(by_width, f"qubits, at {_SHOTS:,} shots"), "-width")
    report.figure(_draw(by_shots, f"shots, on {_QUBITS} qubits"), "-shots")


def _draw(points: dict[str, _Gains], label: str) -> Figure:
    """Plots the gains at each point of an axis that ``label`` names."""
    figure, axes = plt.subplots(figsize=(6.4, 4), layout="constrained")
    for name, kinds, colour in (
        ("folding misstates the noise", MIS_SCALED, "C0"),
        ("folding is faithful", FAITHFUL, "C1"),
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
        ylabel="error of Mitiq's best factory / error of pZNE",
        yscale="log",
        ylim=(_GAIN_TICKS[0], None),
    )
    axes.set_yticks(_GAIN_TICKS, map(str, _GAIN_TICKS))
    axes.yaxis.set_minor_formatter(NullFormatter())
    figure.legend(loc="outside lower center", ncols=3, fontsize="small")
    return figure
