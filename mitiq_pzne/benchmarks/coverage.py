# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Measures how often the interval holds, for every kind of run."""

import itertools
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ..data.alerts import PZNEWarning
from ..data.common import draw_seed
from ..pzne import run_pzne
from ..report.result import PZNEResult
from .coverage_cases import (
    METHODS,
    NOISES,
    SHOTS,
    Bench,
    draw_case,
    draw_noise,
)
from .report import Report, run_jobs

_FACTORS = ("method", "qubits", "shots", "noise")
_MIN_COVERAGE = 0.9
_SIGNIFICANCE = 0.01
_CLEARLY = 1.25  # a ratio of errors that a user would notice
_QUICK_SHARE, _QUICK_QUBITS = 12, 3  # one run in so many, on up to so many
_ROUNDING = 1e-6  # of a simulator in single precision
_MAX_FACTORS = 2  # that define one cell


class Job(NamedTuple):
    """One run, on a circuit and a channel that its seed draws."""

    method: str
    qubits: int
    shots: int
    noise: str
    mirrored: bool
    seed: tuple[int, ...]


class Trial(NamedTuple):
    """One observable of one run. Errors are from the ideal value."""

    method: str
    qubits: int
    shots: int
    noise: str
    observable: str
    error: float
    stderr: float
    holds: bool
    warned: bool
    unmitigated_error: float
    zne_error: float


def plan(seed: int, quick: bool = False) -> list[Job]:
    """Lists runs for each method and width, cycling through other factors."""
    jobs = []
    for name, method in METHODS.items():
        for width, count in method.runs.items():
            if quick:
                count = count // _QUICK_SHARE if width <= _QUICK_QUBITS else 0
            # Seeded by name, so that a new row leaves the others as they were.
            key = (seed, width, *name.encode())
            settings = list(itertools.product(SHOTS, NOISES, (False, True)))
            order = np.random.default_rng(key).permutation(len(settings))
            for i in range(count):
                shots, noise, mirror = settings[int(order[i % len(order)])]
                jobs.append(Job(name, width, shots, noise, mirror, (*key, i)))
    return jobs


def results(job: Job) -> Iterator[tuple[str, float, PZNEResult]]:
    """Runs one job, and reuses its shots for other observables if it can.

    Yields:
        The kind of each observable, its ideal value, and the result.
    """
    rng, method = np.random.default_rng(job.seed), METHODS[job.method]
    case = draw_case(job.qubits, job.mirrored, rng)
    is_whole = method.purity not in ("echo", "twins") and not method.light_cone
    reusable = method.takes_observable and is_whole
    kinds = list(case.observables)
    planned = kinds[-1 if reusable else rng.integers(len(kinds))]
    observable = case.observables[planned]
    bench = Bench(
        sorted(case.circuit.all_qubits()),
        draw_noise(job.noise, case.circuit, rng),
        case.matrix(observable),
        rng,
    )
    result = run_pzne(
        case.circuit,
        method.executor(bench),
        observable if method.takes_observable else None,
        purity=method.purity,
        light_cone=method.light_cone,
        shots=job.shots if method.takes_shots else None,
        seed=draw_seed(rng),
        progress=False,
    )
    yield planned, case.ideal(observable), result
    if reusable:
        for kind in kinds[:-1]:
            other = case.observables[kind]
            yield kind, case.ideal(other), result.mitigate(other)


def score(job: Job, kind: str, ideal: float, result: PZNEResult) -> Trial:
    """Scores one result against the ideal value.

    ZNE is the exponential fit, or Richardson's where that fails.
    """
    diagnostics, (low, high) = result.diagnostics, result.interval
    zne = diagnostics.zne_exponential
    if zne is None:
        zne = diagnostics.zne_richardson or 0.0
    return Trial(
        job.method,
        job.qubits,
        job.shots if METHODS[job.method].takes_shots else 0,
        job.noise,
        kind,
        result.value - ideal,
        result.stderr,
        bool(low - _ROUNDING <= ideal <= high + _ROUNDING),
        bool(diagnostics.warnings),
        result.unmitigated - ideal,
        zne - ideal,
    )


def trials(job: Job) -> list[Trial]:
    """Scores the observables of one run; none if pZNE refuses it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PZNEWarning)
        try:
            return [score(job, *found) for found in results(job)]
        except ValueError as error:
            warnings.warn(f"Refused: {job}: {error}", stacklevel=1)
            return []


@dataclass(frozen=True)
class Cell:
    """Trials that share the values of some factors."""

    name: str
    trials: Sequence[Trial]

    def _squares(self, field: str) -> np.typing.NDArray[np.float64]:
        return np.square([getattr(trial, field) for trial in self.trials])

    @property
    def undercovers(self) -> bool:
        """Whether significantly more than 10% miss with no warning."""
        covered = sum(trial.holds or trial.warned for trial in self.trials)
        chance = special.bdtr(covered, len(self.trials), _MIN_COVERAGE)
        return bool(chance < _SIGNIFICANCE)

    @property
    def loses(self) -> bool:
        """Whether, with noise, both no mitigation and ZNE are clearly better.

        Clearly is by a quarter of the RMSE, and by two standard errors.
        """
        noisy = Cell(self.name, [t for t in self.trials if t.noise != "none"])
        if len(noisy.trials) < 2:
            return False
        own = noisy._squares("error")
        others = map(noisy._squares, ("unmitigated_error", "zne_error"))
        return all(
            own.mean() > _CLEARLY**2 * other.mean()
            and (own - other).mean()
            > 2 * (own - other).std(ddof=1) / np.sqrt(len(own))
            for other in others
        )

    def row(self) -> dict[str, object]:
        """Makes the cell's line of a table, with median absolute errors."""

        def median(field: str) -> float:
            return float(np.median(np.sqrt(self._squares(field))))

        covered = np.mean([trial.holds for trial in self.trials])
        honest = np.mean([t.holds or t.warned for t in self.trials])
        return {
            "cell": self.name,
            "intervals": len(self.trials),
            "coverage": f"{covered:.0%}",
            "hold or warn": f"{honest:.0%}",
            "stderr": median("stderr"),
            "pZNE": median("error"),
            "unmitigated": median("unmitigated_error"),
            "ZNE": median("zne_error"),
        }


def group(found: Sequence[Trial], factors: Sequence[str]) -> list[Cell]:
    """Makes one cell for each combination of the factors' values."""
    groups = defaultdict(list)
    for trial in found:
        name = ", ".join(f"{f} {getattr(trial, f)}" for f in factors)
        groups[name].append(trial)
    return [Cell(name, members) for name, members in groups.items()]


def cells(found: Sequence[Trial]) -> list[Cell]:
    """Groups trials by observable, and by up to two other factors.

    No cell holds two observables of one run, so its trials are independent.
    """
    return [
        cell
        for count in range(_MAX_FACTORS + 1)
        for factors in itertools.combinations(_FACTORS, count)
        for cell in group(found, (*factors, "observable"))
    ]


def run(report: Report, quick: bool, seed: int, workers: int) -> None:
    """Runs the sweep, and lists the cells that fail."""
    runs = run_jobs(trials, plan(seed, quick), workers)
    found = list(itertools.chain.from_iterable(runs))
    report.csv([trial._asdict() for trial in found])
    for factor in (*_FACTORS, "observable"):
        report.table(f"By {factor}", [c.row() for c in group(found, [factor])])
    tested = cells(found)
    failed = {
        "Significantly below 90% hold or warn": [
            c for c in tested if c.undercovers
        ],
        "Worse than ZNE and no mitigation": [c for c in tested if c.loses],
    }
    for title, some in failed.items():
        report.table(
            f"{title}: {len(some)} of {len(tested)} cells",
            [cell.row() for cell in some],
        )
    print(f"Refused: {runs.count([])} of {len(runs)} runs")
