# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The default against ZNE and estimation circuits, from mild to deep noise."""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import cirq
import numpy as np
from mitiq.zne.scaling import fold_all

from ..circuits.frontend import Layers
from ..planning.arguments import make_request
from ..report.result import PZNEResult
from .baselines import rescaling
from .baselines.bench import Bench, Estimates, Probe
from .baselines.fits import SHARES, extrapolations
from .circuits import CIRCUITS, Case, bricks
from .comparison import ideal_value, run_quietly
from .every_gate import EveryGateDevice
from .report import Report, Row, Rows, run_jobs
from .scoring import grouped
from .suites import Setting

_WIDTHS = (4, 6, 8, 10)
_SIGNALS = (0.8, 0.5, 0.25)  # the share of the ideal value that is measured
FOLDED = ("all gates", "two-qubit gates")
_SHOTS = (100_000, 16_384)
_SCALE_SETS = ((1, 2), (1, 3), (1, 2, 3), (1, 3, 5))
_BASELINE_REPEATS = 6  # they share one simulation
_ZNE, _ESTIMATION = "ZNE", "estimation circuit"


def hopping(width: int, rng: np.random.Generator) -> Case:
    """Builds two steps of the XY chain, and its staggered magnetisation."""
    qubits, angle = cirq.LineQubit.range(width), rng.uniform(0.15, 0.3)
    circuit = cirq.Circuit(cirq.rx(np.pi).on_each(qubits[1::2]))
    for a, b in bricks(qubits) * 2:
        to_y = cirq.rx(np.pi / 2).on_each(a, b)
        hop = cirq.rx(angle).on(a), cirq.rz(angle).on(b)
        circuit.append([to_y, cirq.CNOT(a, b), hop, cirq.CNOT(a, b)])
        circuit.append(cirq.inverse(to_y))
    terms = [(-1) ** q.x * cirq.Z(q) / width for q in qubits]
    return circuit, cirq.PauliSum.from_pauli_strings(terms)


FAMILIES = {
    name: hopping if name == "hopping" else CIRCUITS[name]
    for name in ("ising", "variational", "qaoa", "hopping", "ghz", "mirror")
}


class Job(NamedTuple):
    """One circuit on one device."""

    family: str
    width: int
    signal: float
    seed: int


def setting_of(job: Job) -> tuple[Setting, np.random.Generator]:
    """Draws a job's circuit and device. The generator draws the rest."""
    family = list(FAMILIES).index(job.family)
    key = job.seed, family, job.width, _SIGNALS.index(job.signal)
    rng = np.random.default_rng(key)
    circuit, observable = FAMILIES[job.family](job.width, rng)
    request = make_request(circuit, observable)
    ideal = ideal_value(request)
    device = EveryGateDevice(circuit, rng)
    device.set_signal(request, ideal * job.signal, ideal)
    return Setting(circuit, device, observable, ideal), rng


def mitigated(
    setting: Setting,
    folded: str,
    shots: int,
    rng: np.random.Generator,
    **options: Any,
) -> PZNEResult:
    """Runs pZNE. Nothing is twirled or cut, for it or for the baselines."""
    exclude = frozenset() if folded == FOLDED[0] else frozenset({"single"})
    options |= {"scale_noise": partial(fold_all, exclude=exclude), "seed": rng}
    return run_quietly(
        *setting[:3], twirl=False, light_cone=False, shots=shots, **options
    )


def _scaled(
    bench: Bench, layers: Layers, scale: int, folded: str
) -> list[Layers]:
    """Folds each gate. At scale 2, two circuits fold every other gate each."""
    ops = list(itertools.chain(*layers))
    is_folded = [folded == FOLDED[0] or len(op.qubits) > 1 for op in ops]
    ranks = np.cumsum(is_folded)
    return [
        [
            [copy]
            for op, count in zip(ops, folds * is_folded)
            for copy in [op, *[*bench.frontend.inverse(op), op] * count]
        ]
        for folds in (
            (scale - 1 + (ranks + half) % 2) // 2
            for half in range(2 - scale % 2)
        )
    ]


def _zne(bench: Bench, folded: str) -> Iterator[Estimates]:
    """Runs plain ZNE at each set of scales, and fits it in every way."""
    for scales in _SCALE_SETS:
        groups = [_scaled(bench, bench.layers, s, folded) for s in scales]
        found, count = bench.measure(
            [
                Probe(c, s / len(cs))
                for cs, s in zip(groups, SHARES)
                for c in cs
            ]
        )
        ends = np.cumsum([len(group) for group in groups[:-1]])
        values = [
            runs.mean(axis=0) for runs in np.split(np.array(found), ends)
        ]
        fits = extrapolations(scales, np.stack(values, axis=1))
        yield Estimates({n: bench.total(f) for n, f in fits.items()}, count)


def baselines(
    setting: Setting, folded: str, shots: int, rng: np.random.Generator
) -> dict[str, float]:
    """Finds the mean error of each setting of each baseline."""
    assert setting.ideal is not None
    bench = Bench(setting, shots, _BASELINE_REPEATS, 0, rng, twirl=False)

    def fold(layers: Layers, scale: int) -> Layers:
        return _scaled(bench, layers, scale, folded)[0]

    methods = {
        _ZNE: _zne(bench, folded),
        _ESTIMATION: rescaling.experiments(bench, ((1,), (1, 3)), fold),
    }
    return {
        f"{method}: {name}": float(np.mean(abs(values - setting.ideal)))
        for method, experiments in methods.items()
        for fits, _ in experiments
        for name, values in fits.items()
    }


def score(result: PZNEResult, ideal: float) -> Row:
    """Gives the columns that say how one run went."""
    low, high = result.interval
    return {
        "ideal": ideal,
        "estimator": result.diagnostics.estimator,
        "circuits": result.diagnostics.circuits,
        "error": abs(result.value - ideal),
        "error bar": result.stderr,
        "holds": low <= ideal <= high,
    }


def _run_job(job: Job) -> list[Row]:
    (setting, rng), rows = setting_of(job), []
    assert setting.ideal is not None
    for folded, shots in itertools.product(FOLDED, _SHOTS):
        result = mitigated(setting, folded, shots, rng)
        row = job._asdict() | {"folded": folded, "shots": shots}
        row |= score(result, setting.ideal)
        rows.append(row | baselines(setting, folded, shots, rng))
    return rows


def _mean(rows: Rows, column: str) -> float:
    return float(np.mean([row[column] for row in rows]))


def with_best_baselines(rows: Rows) -> Rows:
    """Gives each baseline its best setting for each noise and shots."""
    rows = [dict(row) for row in rows]
    groups = grouped(rows, "signal", "folded", "shots").values()
    for runs, method in itertools.product(groups, (_ZNE, _ESTIMATION)):
        names = [name for name in runs[0] if name.startswith(f"{method}:")]
        best = min(names, key=partial(_mean, runs))
        for run in runs:
            run[method] = run[best]
    return rows


def table(rows: Rows, *columns: str) -> list[Row]:
    """Averages the runs that agree in some columns."""
    groups = sorted(grouped(rows, *columns).items())
    return [
        {column: str(runs[0][column]) for column in columns}
        | {
            "runs": len(runs),
            "pZNE": (error := _mean(runs, "error")),
            _ZNE: _mean(runs, _ZNE),
            _ESTIMATION: _mean(runs, _ESTIMATION),
            "gain over ZNE": _mean(runs, _ZNE) / error,
            "over estimation": _mean(runs, _ESTIMATION) / error,
            "intervals hold": _mean(runs, "holds"),
            "error bar / error": _mean(runs, "error bar") / error,
            "most circuits": max(run["circuits"] for run in runs),
        }
        for _, runs in groups
    ]


def run(report: Report, quick: bool, seed: int, workers: int) -> None:
    """Writes the mean absolute errors, at equal shots."""
    cases = itertools.product(FAMILIES, _WIDTHS, _SIGNALS)
    jobs = [Job(*case, seed) for case in cases]
    if quick:
        jobs = [Job("ghz", _WIDTHS[0], _SIGNALS[1], seed)]
    found = run_jobs(_run_job, jobs, workers)
    rows = with_best_baselines(list(itertools.chain(*found)))
    report.csv(rows)
    report.table("Mean absolute error", table(rows, "shots"))
    report.table("By noise", table(rows, "shots", "signal", "folded"))
    report.table("By family", table(rows, "family"))
    report.table("By width", table(rows, "width"))
