# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Reads the command line, and calls the ``run`` function of one benchmark."""

import argparse
import os
from collections.abc import Sequence
from pathlib import Path

import matplotlib

from . import (
    accuracy,
    baselines,
    calls,
    coverage,
    depths,
    devices,
    floats,
    hardware,
    headline,
    paper,
    precision,
    priors,
    speed,
    tutorials,
)
from .report import Report
from .suites import SUITES

_BENCHMARKS = {
    "accuracy": accuracy,
    "calls": calls,
    "coverage": coverage,
    "depths": depths,
    "devices": devices,
    "floats": floats,
    "hardware": hardware,
    "headline": headline,
    "paper": paper,
    "precision": precision,
    "priors": priors,
    "rivals": baselines,
    "speed": speed,
    "tutorials": tutorials,
}
_SHOTS = 600_000  # for each method in each run, as in the published figures
_LEAST_SHOTS = 20_000  # so that every method's plan can be paid for
_LEAST_TASKS = 30  # the same, for the tasks of a queue
_MOST_WORKERS = 8  # by default; each loads its own Mitiq


def _add_size_options(command: argparse.ArgumentParser) -> None:
    command.add_argument("--shots", type=int, default=_SHOTS)
    command.add_argument(
        "--repeats", type=int, help="runs of each circuit under each noise"
    )


def _add_accuracy_options(command: argparse.ArgumentParser) -> None:
    command.add_argument("--qubits", choices=SUITES, default="2-4")
    command.add_argument(
        "--wide",
        action="store_const",
        const="5-6",
        dest="qubits",
        help="short for --qubits 5-6",
    )
    command.add_argument("--purity", choices=("auto", "echo"), default="auto")
    command.add_argument("--noise", choices=accuracy.GROUPS)
    command.add_argument(
        "--tasks", type=int, help="plan for a queue with about this many tasks"
    )


def _data_folder(name: str) -> Path:
    try:
        hardware.find_files(Path(name))
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return Path(name)


def main(arguments: Sequence[str] | None = None) -> None:
    """Runs the benchmark that the arguments name."""
    parser = argparse.ArgumentParser("python -m mitiq_pzne.benchmarks")
    names = parser.add_subparsers(dest="name", required=True)
    for name, module in _BENCHMARKS.items():
        command = names.add_parser(
            name, help=module.__doc__, description=module.__doc__
        )
        command.add_argument(
            "--quick", action="store_true", help="a small run, for CI"
        )
        command.add_argument("--seed", type=int, default=0)
        command.add_argument(
            "--output",
            type=Path,
            default=Path("benchmark-results"),
            help="the folder for tables, CSV and figures",
        )
        if module not in (speed, tutorials):
            command.add_argument(
                "--workers",
                type=int,
                default=min(os.cpu_count() or 1, _MOST_WORKERS),
            )
        if module in (accuracy, devices, baselines):
            _add_size_options(command)
        if module in (accuracy, baselines, devices, floats, paper):
            command.add_argument(
                "--cases",
                type=int,
                help="run only this many circuits or channels for each noise,"
                " the narrowest first",
            )
        if module is hardware:
            command.add_argument(
                "data",
                type=_data_folder,
                help="holds any of the folders sandia_gst, quantinuum_h1"
                " and ibm_utility",
            )
        if module is accuracy:
            _add_accuracy_options(command)
    options = vars(parser.parse_args(arguments))
    for name, least in (
        ("seed", 0),
        ("workers", 1),
        ("shots", _LEAST_SHOTS),
        ("repeats", 1),
        ("cases", 1),
        ("tasks", _LEAST_TASKS),
    ):
        if (value := options.get(name)) is not None and value < least:
            parser.error(f"--{name} must be at least {least}")
    name = options.pop("name")
    matplotlib.use("Agg")
    report = Report(options.pop("output"), name)
    _BENCHMARKS[name].run(report, **options)
    print(f"Tables, CSV files and figures are in {report.folder}")


if __name__ == "__main__":
    main()
