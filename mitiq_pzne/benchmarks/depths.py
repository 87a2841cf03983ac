# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The default against ZNE and estimation circuits, from mild to deep noise."""

import itertools
import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import cirq
import numpy as np
from mitiq.zne.scaling import fold_all

from ..circuits.frontend import Layers
from ..data.common import Array
from ..planning.request import make_request
from ..pzne import run_pzne
from ..report.result import PZNEResult
from .baselines.bench import Bench, Probe
from .baselines.fits import SHARES, exponential, polynomial
from .baselines.rescaling import ESTIMATION_SHOTS, estimation_circuit
from .circuits import CIRCUITS, Case, bricks
from .comparison import ideal_value
from .every_gate import EveryGateDevice
from .report import Report, Row, Rows, run_jobs
from .suites import Setting

_WIDTHS = (4, 6, 8, 10)
_SIGNALS = (0.8, 0.5, 0.25)  # the share of the ideal value that is measured
FOLDED = ("all gates", "two-qubit gates")
_SHOTS = (100_000, 16_384)
_SCALE_SETS = ((1, 2), (1, 3), (1, 2, 3), (1, 3, 5))
_BASELINE_REPEATS = 6  # they share one simulation
_LAYERS = 6  # random ones, each for an estimation circuit at every scale
_ZNE, _ESTIMATION = "ZNE", "estimation circuit"


def hopping(width: int, rng: np.random.Generator) -> Case:
    """Builds two steps of the XY chain, and its staggered magnetisation."""
    qubits, angle = cirq.LineQubit.range(width), rng.uniform(0.15, 0.3)
    circuit = cirq.Circuit(cirq.rx(np.pi).on_each(qubits[1::2]))
    for a, b in bricks(qubits) * 2:
        turn = cirq.rx(np.pi / 2).on_each(a, b)
        hop = cirq.rx(angle).on(a), cirq.rz(angle).on(b)
        circuit.append([turn, cirq.CNOT(a, b), hop, cirq.CNOT(a, b)])
        circuit.append(cirq.inverse(turn))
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
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return run_pzne(
            setting.circuit,
            setting.device,
            setting.observable,
            scale_noise=partial(fold_all, exclude=exclude),
            twirl=False,
            shots=shots,
            seed=rng,
            light_cone=False,
            progress=False,
            **options,
        )


def _scaled(
    bench: Bench, layers: Layers, scale: int, folded: str
) -> list[Layers]:
    """Folds each gate. At scale 2, two circuits fold every other gate each."""
    ops = list(itertools.chain(*layers))
    is_folded = [folded == FOLDED[0] or len(op.qubits) > 1 for op in ops]
    turns = np.cumsum(is_folded)
    return [
        [
            [copy]
            for op, count in zip(ops, folds * is_folded)
            for copy in [op, *[*bench.frontend.inverse(op), op] * count]
        ]
        for folds in (
            (scale - 1 + (turns + half) % 2) // 2
            for half in range(2 - scale % 2)
        )
    ]


def _fits(scales: Sequence[int], found: Array) -> dict[str, list[Array]]:
    """Extrapolates each term, from values as repeats × scales × terms."""
    noise, name = np.array(scales, float), ",".join(map(str, scales))
    fits = {
        "linear": partial(polynomial, degree=1),
        "exponential": exponential,
    }
    if len(scales) > 2:
        fits["Richardson"] = partial(polynomial, degree=2)
    return {
        f"{kind} {name}": [fit(noise, run) for run in found]  # type: ignore[operator]
        for kind, fit in fits.items()
    }


def _measure(
    bench: Bench, groups: Sequence[tuple[list[Layers], float]]
) -> list[Array]:
    """Runs groups of circuits, each with its part of the shots.

    Returns:
        For each group, the terms as circuits × repeats × terms.
    """
    probes = [Probe(c, part / len(cs)) for cs, part in groups for c in cs]
    found = iter(bench.measure(probes)[0])
    return [np.array([next(found) for _ in cs]) for cs, _ in groups]


def _zne(bench: Bench, folded: str) -> Iterator[tuple[str, Array]]:
    layers = bench.frontend.layers
    for scales in _SCALE_SETS:
        groups = [_scaled(bench, layers, scale, folded) for scale in scales]
        found = _measure(bench, list(zip(groups, SHARES)))
        values = np.stack([runs.mean(axis=0) for runs in found], axis=1)
        for name, terms in _fits(scales, values).items():
            yield name, bench.total(terms)


def _estimation(bench: Bench, folded: str) -> Iterator[tuple[str, Array]]:
    """Runs the estimation circuit as it is, and between random layers."""
    kinds = {
        "plain": [estimation_circuit(bench)],
        "random": [estimation_circuit(bench, True) for _ in range(_LAYERS)],
    }
    for (kind, drawn), scales in itertools.product(
        kinds.items(), ((1,), (1, 3))
    ):
        groups = []
        for scale, share in zip(scales, SHARES):
            known = [
                first + _scaled(bench, body, scale, folded)[0] + last
                for first, body, last, _ in drawn
            ]
            own = _scaled(bench, bench.frontend.layers, scale, folded)
            groups += [(own, share), (known, ESTIMATION_SHOTS * share)]
        found = _measure(bench, groups)
        ideals = np.array([circuit.ideals for circuit in drawn])[:, None]
        ratios = [
            values[0] / np.mean(left * ideals, axis=0)
            for values, left in zip(found[::2], found[1::2])
        ]
        fits = {"alone": [*ratios[0]]}
        if len(scales) > 1:
            fits = _fits(scales, np.stack(ratios, axis=1))
        for name, terms in fits.items():
            yield f"{kind}, {name}", bench.total(terms)


def baselines(
    setting: Setting, folded: str, shots: int, rng: np.random.Generator
) -> dict[str, float]:
    """Finds the mean error of each setting of each baseline."""
    assert setting.ideal is not None
    bench = Bench(setting, shots, _BASELINE_REPEATS, 0, rng, twirl=False)
    return {
        f"{method}: {name}": float(np.mean(abs(values - setting.ideal)))
        for method, found in ((_ZNE, _zne), (_ESTIMATION, _estimation))
        for name, values in found(bench, folded)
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
        rows.append(
            job._asdict()
            | {
                "folded": folded,
                "shots": shots,
            }
            | score(result, setting.ideal)
            | baselines(setting, folded, shots, rng)
        )
    return rows


def _mean(rows: Rows, column: str) -> float:
    return float(np.mean([row[column] for row in rows]))


def with_best_baselines(rows: Rows) -> list[Row]:
    """Gives each baseline its best setting for each noise and shots."""

    def key(row: Row) -> tuple[object, ...]:
        return row["signal"], row["folded"], row["shots"]

    best = {
        (row_key, method): min(
            (name for name in rows[0] if name.startswith(f"{method}:")),
            key=partial(_mean, [row for row in rows if key(row) == row_key]),
        )
        for row_key in set(map(key, rows))
        for method in (_ZNE, _ESTIMATION)
    }
    return [
        row | {m: row[best[key(row), m]] for m in (_ZNE, _ESTIMATION)}
        for row in rows
    ]


def table(rows: Rows, *columns: str) -> list[Row]:
    """Averages the runs that agree in some columns."""
    groups: dict[tuple[str, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(str(row[c]) for c in columns), []).append(row)
    return [
        dict(zip(columns, key))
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
        for key, runs in sorted(groups.items())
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
