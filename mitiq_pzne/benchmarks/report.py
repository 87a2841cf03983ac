# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Runs a benchmark's jobs, and writes what it found.

The command makes one ``Report`` and passes it to the ``run`` function of the
chosen benchmark.
"""

import csv
import multiprocessing
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import TypeVar

import matplotlib.pyplot as plt
from matplotlib.figure import Figure
from tabulate import tabulate
from tqdm import tqdm

from ..data.common import Record

Row = Record  # of a table, by column
Rows = Sequence[Row]
_Job = TypeVar("_Job")
_Outcome = TypeVar("_Outcome")


class Report:
    """One benchmark's ``name.md``, and the CSV files and figures beside it."""

    def __init__(self, folder: Path, name: str) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self._name = folder, name
        self._text = ""

    def table(self, title: str, rows: Rows, digits: str = ".4f") -> None:
        """Prints a table, and adds it to the Markdown file."""
        rows = [
            {k: str(v) if isinstance(v, tuple) else v for k, v in row.items()}
            for row in rows
        ]
        table = tabulate(rows, "keys", "github", floatfmt=digits)
        text = f"## {title}\n\n{table}\n\n"
        print(text, end="", flush=True)
        self._text += text
        (self.folder / f"{self._name}.md").write_text(
            self._text, encoding="utf-8"
        )

    def csv(self, rows: Rows, suffix: str = "") -> None:
        """Writes rows to a CSV file, whose name ends in ``suffix``."""
        path = self.folder / f"{self._name}{suffix}.csv"
        with path.open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, list(rows[0]))
            writer.writeheader()
            writer.writerows(rows)

    def figure(self, figure: Figure, suffix: str = "") -> None:
        """Saves a figure as a PNG file, whose name ends in ``suffix``."""
        figure.savefig(self.folder / f"{self._name}{suffix}.png", dpi=110)
        plt.close(figure)


def run_jobs(
    function: Callable[[_Job], _Outcome], jobs: Sequence[_Job], workers: int
) -> list[_Outcome]:
    """Maps over jobs with a progress bar. Each job has its own seed."""
    progress = partial(tqdm, total=len(jobs), disable=None)
    if workers == 1:
        return list(progress(map(function, jobs)))
    for library in ("OMP", "OPENBLAS", "RAYON"):
        # The workers already fill the cores.
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(workers, context) as pool:
        return list(progress(pool.map(function, jobs)))
