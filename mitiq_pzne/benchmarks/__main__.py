# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Reads the command line, and calls the ``run`` function of one benchmark."""

import argparse
import os
from collections.abc import Callable, Sequence
from inspect import signature
from pathlib import Path
from typing import Any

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
from .channels import GROUPS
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
_MAX_WORKERS = 8  # by default; each loads its own Mitiq
_WORKERS = min(os.cpu_count() or 1, _MAX_WORKERS)


def _data_folder(name: str) -> Path:
    try:
        hardware.find_files(Path(name))
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return Path(name)


def _at_least(least: int) -> Callable[[str], int]:
    def integer(text: str) -> int:
        if int(text) < least:
            raise argparse.ArgumentTypeError(f"must be at least {least}")
        return int(text)

    return integer


# A benchmark takes the flags for which its ``run`` function has an argument.
# The shots and the tasks must pay for every method's plan.
_FLAGS: dict[str, dict[str, Any]] = {
    "--quick": {"action": "store_true", "help": "a small run, for CI"},
    "--seed": {"type": _at_least(0), "default": 0},
    "--workers": {"type": _at_least(1), "default": _WORKERS},
    "--shots": {"type": _at_least(20_000), "default": 600_000},
    "--repeats": {"type": _at_least(1), "help": "the runs of each case"},
    "--cases": {"type": _at_least(1), "help": "only so many, narrowest first"},
    "--qubits": {"choices": SUITES, "default": "2-4"},
    "--purity": {"choices": ("auto", "echo"), "default": "auto"},
    "--noise": {"choices": GROUPS},
    "--tasks": {"type": _at_least(30), "help": "plan for a queue of so many"},
    "data": {"type": _data_folder, "help": "the folder of public data"},
}
_WIDE: dict[str, Any] = {"action": "store_const", "const": "5-6"}


def main(arguments: Sequence[str] | None = None) -> None:
    """Runs the benchmark that the arguments name."""
    parser = argparse.ArgumentParser("python -m mitiq_pzne.benchmarks")
    names = parser.add_subparsers(dest="name", required=True)
    for name, module in _BENCHMARKS.items():
        summary = module.__doc__
        command = names.add_parser(name, help=summary, description=summary)
        command.add_argument(
            "--output",
            type=Path,
            default=Path("benchmark-results"),
            help="the folder for tables, CSV and figures",
        )
        for flag, details in _FLAGS.items():
            if flag.lstrip("-") in signature(module.run).parameters:
                command.add_argument(flag, **details)
        if module is accuracy:  # short for --qubits 5-6
            command.add_argument("--wide", dest="qubits", **_WIDE)
    options = vars(parser.parse_args(arguments))
    name = options.pop("name")
    matplotlib.use("Agg")
    report = Report(options.pop("output"), name)
    _BENCHMARKS[name].run(report, **options)
    print(f"Tables, CSV files and figures are in {report.folder}")


if __name__ == "__main__":
    main()
