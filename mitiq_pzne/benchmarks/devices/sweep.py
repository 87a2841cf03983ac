# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Runs the benchmark on vendors' noise models, and writes its tables.

The command ``devices`` calls ``run``.
"""

import itertools
from functools import partial
from typing import NamedTuple

import cirq
import numpy as np
from mitiq.zne.scaling import fold_gates_at_random

from ...circuits.frontend import ScaleNoise
from ...data.common import Record
from ...planning.arguments import make_request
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
from .chain import Chain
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
    # Both foldings get the same circuit and qubits, but not the same shots.
    key = job.seed, job.number, VENDORS.index(job.vendor)
    rng = np.random.default_rng(key)
    circuit, observable = DEEP[job.circuit](job.width, rng)
    circuit, chip = compiled(circuit), job.vendor
    if job.vendor == "IBM":
        chip = SNAPSHOTS[job.number % len(SNAPSHOTS)]
        chain: Chain = IBMChain(chip, job.width, rng)
    else:
        chain = WillowChain(job.width, rng)

    def side(number: int) -> tuple[ScheduledDevice, Record]:
        """Gives pZNE or ZNE its own device, and the options of its runs."""
        folding = list(FOLDINGS).index(job.folding)
        rng = np.random.default_rng([*key, folding, number])
        options = {"scale_noise": FOLDINGS[job.folding], "shots": job.shots}
        return ScheduledDevice(chain, rng), options | {"seed": rng.spawn(1)[0]}

    (ours, our_options), (theirs, their_options) = side(1), side(2)
    results, fits = [], []
    for _ in range(job.repeats):
        results.append(run_quietly(circuit, ours, observable, **our_options))
        request = make_request(circuit, observable, **their_options)
        values, circuits = plain_values(request, theirs, _SCALES)
        fits.append(mitiq_fits(_SCALES, values, asymptote=0))
    estimates = {m: tuple(fit[m] for fit in fits) for m in fits[0]}
    found = Comparison(
        ideal_value(request),
        {PZNE: tuple(result.value for result in results), **estimates},
        tuple(result.interval for result in results),
        sum(abs(term.coefficient) for term in observable),
        dict.fromkeys(estimates, circuits)
        | {PZNE: max(result.diagnostics.circuits for result in results)},
    )
    case = {"noise": f"{job.vendor}, folding {job.folding}", "chip": chip}
    size = {"circuit": job.circuit, "qubits": job.width, "shots": job.shots}
    return rows_of(found, case | size)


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
