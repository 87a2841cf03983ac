# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Repeats the studies of Jin et al., arXiv:2310.10037, in simulation."""

import itertools
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from ..data.common import Array, draw_seed
from . import paper_data as data
from .channels import random_errors
from .report import Report, Row, Rows, run_jobs

_DEPOLARIZING, _TABLE_1, _RANDOM = "depolarizing", "Table 1", "random channels"
_CHIP = "experiment (simulated)"
# The shots of each basis of tomography, by study.
_SHOTS = {_DEPOLARIZING: 1000, _TABLE_1: 2000, _RANDOM: 2000, _CHIP: 1600}
_DEEPEST = 20  # layers of CNOT, as in the paper
_SHOWN = (5, 10, 15, _DEEPEST)  # the depths in the tables
_CHANNELS, _REPEATS = 50, 10  # random channels, and runs of each
_FAILED = 2.0  # an error past the whole range of Z


class Job(NamedTuple):
    """The runs of one study on one channel."""

    study: str
    channel: int
    layers: tuple[int, ...]
    repeats: int
    seed: int


def run(
    report: Report, *, quick: bool, seed: int, workers: int, cases: int | None
) -> None:
    """Runs the paper's four studies, the last on ``cases`` random channels."""
    layers = (_SHOWN[0], _DEEPEST) if quick else tuple(range(1, _DEEPEST + 1))
    channels, repeats = (2, 2) if quick else (cases or _CHANNELS, _REPEATS)
    jobs = [
        Job(study, 0, layers, repeats, seed)
        for study in (_CHIP, _DEPOLARIZING, _TABLE_1)
    ]
    jobs += [
        Job(_RANDOM, channel, layers, repeats, seed)
        for channel in range(channels)
    ]
    found = run_jobs(_run_job, jobs, workers)

    rows = []
    for study in _SHOTS:
        # As channels × layers × repeats × methods, with the purity last.
        table = np.array(
            [f for job, f in zip(jobs, found) if job.study == study]
        )
        for (i, layer), (j, method) in itertools.product(
            enumerate(layers), enumerate(data.METHODS)
        ):
            if method != data.AUTO or study != _RANDOM or layer in _SHOWN:
                row = {
                    "study": study,
                    "layers": layer,
                    "purity": table[:, i, :, -1].mean(),
                }
                rows.append(
                    row | {"method": method} | _measures(table[:, i, :, j])
                )
        report.table(
            f"{study}: RMSE (failed runs)", _pivot(rows, study), ".3f"
        )
    report.csv(rows)
    report.figure(_figure(rows))


def _run_job(job: Job) -> Array:
    """Runs one channel at each depth.

    Returns:
        The estimates as layers × repeats × methods, with the purity last.
    """
    rng = np.random.default_rng([job.seed, job.channel])
    errors = random_errors(data.ERROR_PROBABILITY, rng)
    if job.study == _DEPOLARIZING:
        errors = np.full(len(errors), data.ERROR_PROBABILITY / len(errors))
    elif job.study == _TABLE_1:
        errors = data.TABLE_1
    key = [job.seed, job.channel, len(job.study)]
    seed = draw_seed(np.random.default_rng(key))
    on_chip = job.study == _CHIP
    device = (
        data.simulated_chip(seed)
        if on_chip
        else data.channel_device(errors, seed)
    )
    table = np.full(
        (len(job.layers), job.repeats, len(data.METHODS) + 1), np.nan
    )
    for rows, layer in zip(table, job.layers):
        # The default is slow, so the large study fits it only at a few depths.
        is_skipped = job.study == _RANDOM and layer not in _SHOWN
        methods = data.METHODS[:-1] if is_skipped else data.METHODS
        runs = data.tomography(
            device, layer, _SHOTS[job.study], job.repeats, on_chip
        )
        for row, estimates in zip(rows, runs):
            row[: len(methods)] = data.mitigate(estimates, methods)
            row[-1] = estimates.purities[0]
    return table


def _measures(values: Array) -> Row:
    """Scores values, as channels × repeats, leaving out the failed runs."""
    errors = np.ma.masked_where(~(abs(values - 1) <= _FAILED), values - 1)

    def root(squares: Array) -> float:
        return float(np.sqrt(np.ma.filled(squares.mean(), np.nan)))

    return {
        "mean": 1 + float(np.ma.filled(errors.mean(), np.nan)),
        "rmse": root(errors**2),
        "accuracy": root(errors.mean(axis=1) ** 2),  # the paper's Δ⟨Z₀⟩₁
        "precision": root(errors.var(axis=1)),  # and its Δ⟨Z₀⟩₂
        "failures": int(np.ma.count_masked(errors)),
    }


def _pivot(rows: Rows, study: str) -> Rows:
    """Makes a study's table, with one line for each depth."""
    table: dict[int, Row] = {}
    for row in rows:
        if row["study"] == study and row["layers"] in _SHOWN:
            entry = table.setdefault(
                row["layers"], {key: row[key] for key in ("layers", "purity")}
            )
            failures = f" ({row['failures']})" if row["failures"] else ""
            entry[row["method"]] = f"{row['rmse']:.3f}{failures}"
    return list(table.values())


def _figure(rows: Rows) -> Figure:
    figure, axes = plt.subplots(2, 3, figsize=(11, 6.4), layout="constrained")
    panels = [
        (study, "mean", "Mean mitigated ⟨Z₀⟩")
        for study in (_DEPOLARIZING, _TABLE_1, _CHIP)
    ]
    panels += [
        (_RANDOM, "accuracy", "Accuracy, Δ⟨Z₀⟩₁"),
        (_RANDOM, "precision", "Precision, Δ⟨Z₀⟩₂"),
        (_RANDOM, "failures", "Failed runs"),
    ]
    for ax, (study, column, label) in zip(axes.flat, panels):
        for method in data.METHODS:
            points = [
                (r["layers"], r[column])
                for r in rows
                if (r["study"], r["method"]) == (study, method)
            ]
            ax.plot(*np.transpose(points), ".-", label=method, linewidth=1)
        ax.set(
            title=study,
            xlabel="CNOT layers",
            ylabel=label,
            xticks=(0, *_SHOWN),
        )
        if column in ("accuracy", "precision"):
            ax.set_yscale("log")
        ax.grid(alpha=0.3)
    figure.legend(
        *axes[0, 0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=len(data.METHODS),
        frameon=False,
    )
    return figure
