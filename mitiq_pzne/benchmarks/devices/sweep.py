# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Runs the benchmark on vendors' noise models, and writes its tables.

The command ``devices`` calls ``run``.
"""

import itertools
import warnings
from functools import partial
from typing import NamedTuple

import cirq
import numpy as np
from mitiq.zne.scaling import fold_gates_at_random

from ...circuits.frontend import ScaleNoise
from ...planning.request import make_request
from ...report.result import PZNEResult
from ..comparison import (
    PZNE,
    Comparison,
    ideal_value,
    mitiq_fits,
    plain_values,
    run_quietly,
)
from ..deep_circuits import DEEP
from ..report import Report, Rows, run_jobs
from ..scoring import grouped, rows_of, summarize
from ..suites import Setting
from .ibm import SNAPSHOTS, IBMChain
from .scheduled import ScheduledDevice
from .willow import WillowChain

VENDORS = ("Willow", "IBM")
FOLDINGS: dict[str, ScaleNoise] = {
    "all gates": fold_gates_at_random,
    "two-qubit gates": partial(fold_gates_at_random, fidelities={"single": 1}),
}
# The Fourier transform does not fit a chain.
_FAMILIES = [name for name in DEEP if name != "fourier"]
# Wide circuits cost more to simulate, so there are fewer.
_CASES = [
    *itertools.product(_FAMILIES, (4, 4, 6, 8)),
    *itertools.product(("variational", "ghz"), (10,)),
]
_REPEATS = 3
_SCALES = (1.0, 3.0, 5.0)
_OURS, _THEIRS = 1, 2  # tell their random streams apart


class Job(NamedTuple):
    """The runs of one circuit on one chain, under one kind of folding."""

    vendor: str
    folding: str
    number: int
    circuit: str
    width: int
    shots: int
    repeats: int
    seed: int


def run(
    report: Report,
    *,
    quick: bool,
    seed: int,
    workers: int,
    shots: int,
    repeats: int | None,
    cases: int | None,
) -> None:
    """Runs every case under each vendor's noise and each kind of folding."""
    chosen, repeats = _CASES, repeats or _REPEATS
    noises = list(itertools.product(VENDORS, FOLDINGS))
    if quick:
        chosen, repeats, noises = [("ghz", 4)], 1, list(zip(VENDORS, FOLDINGS))
    by_width = sorted(enumerate(chosen), key=lambda pair: pair[1][1])
    jobs = [
        Job(vendor, folding, number, *case, shots, repeats, seed)
        for number, case in by_width[:cases]
        for vendor, folding in noises
    ]
    rows = [row for found in run_jobs(score, jobs, workers) for row in found]
    report.csv(rows)
    title = f"RMSE at {shots:,} shots, as geometric means over circuits"
    for column in ("noise", "circuit"):
        groups = grouped(rows, column).items()
        report.table(title, [summarize(*group, column) for group in groups])


def score(job: Job) -> Rows:
    """Runs one case by every method, and returns a row for each."""
    circuit, _, observable, _ = _setting(job, _OURS)
    request = make_request(circuit, observable)
    assert request.observable is not None
    results = run_default(job)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        estimates, circuits = run_factories(job)
    found = Comparison(
        ideal_value(request),
        {PZNE: tuple(result.value for result in results), **estimates},
        tuple(result.interval for result in results),
        float(np.abs(request.observable.coefficients).sum()),
        dict.fromkeys(estimates, circuits)
        | {PZNE: max(result.diagnostics.circuits for result in results)},
    )
    case = {
        "noise": f"{job.vendor}, folding {job.folding}",
        "chip": _chip(job),
        "circuit": job.circuit,
        "qubits": job.width,
        "shots": job.shots,
    }
    return rows_of(found, case)


def run_default(job: Job) -> list[PZNEResult]:
    """Runs pZNE, with no option set but the folding."""
    circuit, device, observable, _ = _setting(job, _OURS)
    rng = _stream(job, _OURS).spawn(1)[0]
    options = {"scale_noise": FOLDINGS[job.folding], "shots": job.shots}
    return [
        run_quietly(circuit, device, observable, seed=rng, **options)
        for _ in range(job.repeats)
    ]


def run_factories(job: Job) -> tuple[dict[str, tuple[float, ...]], int]:
    """Returns each factory's estimates, and the circuits of one run."""
    circuit, device, observable, _ = _setting(job, _THEIRS)
    rng, fits = _stream(job, _THEIRS).spawn(1)[0], []
    for _ in range(job.repeats):
        request = make_request(
            circuit,
            observable,
            scale_noise=FOLDINGS[job.folding],
            shots=job.shots,
            seed=rng,
        )
        values, circuits = plain_values(request, device, _SCALES)
        fits.append(mitiq_fits(_SCALES, values, asymptote=0))
    return {m: tuple(fit[m] for fit in fits) for m in fits[0]}, circuits


def _chip(job: Job) -> str:
    if job.vendor == "IBM":
        return SNAPSHOTS[job.number % len(SNAPSHOTS)]
    return job.vendor


def _stream(job: Job, *purpose: int) -> np.random.Generator:
    """Seeds a generator. With no ``purpose``, both foldings share it."""
    key = job.seed, job.number, VENDORS.index(job.vendor)
    folding = [list(FOLDINGS).index(job.folding)] if purpose else []
    return np.random.default_rng([*key, *folding, *purpose])


def _setting(job: Job, side: int) -> Setting:
    """Draws the same circuit and qubits for each side, but not its shots."""
    rng = _stream(job)
    circuit, observable = DEEP[job.circuit](job.width, rng)
    chain = (
        IBMChain(_chip(job), job.width, rng)
        if job.vendor == "IBM"
        else WillowChain(job.width, rng)
    )
    device = ScheduledDevice(chain, _stream(job, side))
    return Setting(compiled(circuit), device, observable)


def compiled(circuit: cirq.Circuit) -> cirq.Circuit:
    """Rewrites a circuit in CZs, with at most one gate on a qubit between."""

    def with_cz(op: cirq.Operation) -> cirq.OP_TREE:
        if op.gate != cirq.CNOT:
            return op
        hadamard = cirq.H(op.qubits[1])
        return hadamard, cirq.CZ(*op.qubits), hadamard

    rewritten = cirq.Circuit(map(with_cz, circuit.all_operations()))
    merged = cirq.merge_single_qubit_gates_to_phxz(rewritten)
    return cirq.Circuit(merged.all_operations())
