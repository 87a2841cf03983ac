# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Measures speed and memory, each as a ratio to a peer in the same run."""

import subprocess
import sys
import time
import tracemalloc
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module

import cirq
import numpy as np
from mitiq import QPROGRAM
from mitiq.interface import convert_from_mitiq
from mitiq.pt import generate_pauli_twirl_variants
from mitiq.zne import ExpFactory
from mitiq.zne.scaling import fold_gates_at_random
from tqdm import tqdm

from ..backends.cirq_executor import CirqExecutor
from ..data.common import Integers
from ..factories import AutoPurityFactory, PurityFactory
from ..plan import construct_circuits
from ..purity import Shadow, purity_from_randomized_measurements
from ..pzne import run_pzne
from .comparison import run_quietly
from .report import Report, Row
from .sizes import installed, layered, random_terms, size_rows

# The sizes of each piece of work are in the names of its rows, or else here.
_SHOTS = 600_000  # of a whole run
_BEST_OF, _BEST_OF_IMPORTS = 3, 5  # the fastest run is the least disturbed
_SHORTEST = 0.05  # seconds; less is repeated, since CPU clocks can be coarse
_MEGABYTE = 1e6
# A full collection of Mitiq's objects can fall in either import, so one is
# run between them.
_IMPORTS = (
    "import gc; from time import process_time as now; a = now(); import mitiq;"
    " b = now(); gc.collect(); c = now(); import mitiq_pzne; print(b - a,"
    " now() - c)"
)


def run(report: Report, *, quick: bool, seed: int) -> None:
    """Times each piece of work, and then the very large inputs."""
    rng, rows = np.random.default_rng(seed), list[Row]()
    pieces = _building, _purity, _fitting, _growth
    with warnings.catch_warnings(action="ignore"):
        for piece in tqdm(pieces, disable=None):
            rows += piece(rng, quick)
    rows.append(_importing(quick))
    report.table("Speed", rows, digits=".4g")
    report.csv(rows)
    sizes = list(size_rows(quick, seed))
    if sizes:
        report.table("Sizes", sizes, digits=".3g")
        report.csv(sizes, "-sizes")


def _row(
    work: str, ours: float, peer: float, who: str, unit: str = "s"
) -> Row:
    return {
        "work": work,
        "unit": unit,
        "ours": ours,
        "peer": peer,
        "ours / peer": ours / peer,
        "the peer": who,
    }


def _peak(work: Callable[[], object]) -> float:
    """Measures the most memory that ``work`` holds at once, in MB."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / _MEGABYTE


def _seconds(quick: bool, work: Callable[[], object]) -> float:
    """Measures the CPU time of the fastest of a few runs."""
    times = []
    for _ in range(1 if quick else _BEST_OF):
        start, repeats = time.process_time(), 0
        while (spent := time.process_time() - start) < _SHORTEST:
            work()
            repeats += 1
        times.append(spent / repeats)
    return min(times)


def _building(rng: np.random.Generator, quick: bool) -> Iterator[Row]:
    """Times the building of one circuit, against Mitiq's own functions."""
    circuit = layered(10, 2 if quick else 10, rng)
    versions: dict[str, QPROGRAM] = {"Cirq": circuit}
    if installed("qiskit"):
        versions["Qiskit"] = convert_from_mitiq(circuit, "qiskit")

    def ours(circuit: QPROGRAM) -> int:
        plan = construct_circuits(
            circuit,
            cirq.Z(cirq.LineQubit(0)),
            factory=PurityFactory([5]),
            purity=Shadow(100),
            readout=None,
            light_cone=False,
            seed=0,
        )
        return sum(1 for _ in plan)

    def mitiqs(circuit: QPROGRAM) -> None:
        generate_pauli_twirl_variants(fold_gates_at_random(circuit, 5), 1)

    for name, version in versions.items():
        each = _seconds(quick, partial(ours, version)) / ours(version)
        yield _row(
            f"A folded, twirled circuit, {name}",
            each,
            _seconds(quick, partial(mitiqs, version)),
            "Mitiq",
        )


def _purity(rng: np.random.Generator, quick: bool) -> Iterator[Row]:
    """Times the purity of randomized measurements, against other packages."""
    bits = rng.integers(2, size=(500, 150, 10))

    def row(bits: Integers, peer: Callable[[], object], who: str) -> Row:
        settings, shots, width = bits.shape
        ours = _seconds(
            quick, lambda: purity_from_randomized_measurements(bits)
        )
        work = f"Purity, {width} qubits × {settings} × {shots}"
        return _row(work, ours, _seconds(quick, peer), who)

    if installed("qurry"):
        counts = [Counter("".join(map(str, b)) for b in own) for own in bits]
        qurry = import_module("qurry.process.randomized_measure")
        entropy = partial(qurry.randomized_entangled_entropy, bits.shape[1])
        yield row(bits, lambda: entropy(list(map(dict, counts))), "qurrium")
    if installed("pennylane"):
        few = bits[:100, :20, :6]
        bases = rng.integers(3, size=(100, 6)).repeat(20, axis=0)
        shadow = import_module("pennylane").ClassicalShadow(
            few.reshape(-1, 6), bases
        )
        yield row(few, lambda: shadow.entropy(range(6)), "PennyLane")


def _fitting(rng: np.random.Generator, quick: bool) -> Iterator[Row]:
    """Times the default fit of 100 terms, against Mitiq's ``ExpFactory``."""
    circuit = layered(4, 3, rng)
    terms = random_terms(100, 4, rng)
    result = run_pzne(
        circuit, CirqExecutor(0.01, seed=0), terms, shots=_SHOTS, seed=0
    )
    rows = [one.expectation_values for one in result.mitigate(list(terms))]

    def mitiqs() -> None:
        for values in rows:
            ExpFactory.extrapolate([1, 3, 5], values, asymptote=0.0)

    ours = _seconds(quick, lambda: result.refit(AutoPurityFactory()))
    yield _row(
        "The default fit of 100 terms, from counts",
        ours,
        _seconds(quick, mitiqs),
        "ExpFactory, no interval",
    )


def _growth(rng: np.random.Generator, quick: bool) -> Iterator[Row]:
    """Measures how time and memory grow with shots, gates and terms."""

    def job(
        shots: int = 200_000, layers: int = 3, terms: int = 20
    ) -> Callable[[], object]:
        circuit = layered(4, layers, rng)
        observable = random_terms(terms, 4, rng)
        return lambda: run_quietly(
            circuit,
            CirqExecutor(0.001, seed=0),
            observable,
            shots=shots,
            seed=0,
        )

    base = job()
    seconds, memory = _seconds(quick, base), _peak(base)
    larger = {
        "shots": job(shots=2_000_000),
        "gates": job(layers=30),
        "terms": job(terms=200),
    }
    for name, work in list(larger.items())[: 1 if quick else None]:
        title, who = f"Ten times the {name}", "the smaller run"
        yield _row(title, _seconds(quick, work), seconds, who)
        yield _row(f"{title}, memory", _peak(work), memory, who, "MB")


def _importing(quick: bool) -> Row:
    """Times the import of the package, against that of Mitiq."""
    runs = [
        subprocess.run(
            [sys.executable, "-c", _IMPORTS], capture_output=True, check=True
        ).stdout.split()
        for _ in range(1 if quick else _BEST_OF_IMPORTS)
    ]
    mitiq, ours = np.min(np.array(runs, dtype=float), axis=0)
    return _row("import mitiq_pzne", ours, mitiq, "import mitiq")
