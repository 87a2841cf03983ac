# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Times very large inputs, each in its own process with capped memory.

``speed`` calls ``size_rows`` for its second table.
"""

import multiprocessing
import sys
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from math import ceil
from time import process_time
from typing import NamedTuple

import cirq
import numpy as np
from mitiq import zne
from mitiq.zne.scaling import fold_gates_at_random

from ..circuits.twins import draw_twins
from ..execution.device import JobRecords
from ..plan import construct_circuits
from ..planning.arguments import make_request
from ..purity import Twins
from ..pzne import run_pzne
from .circuits import bricks, zz_rotation
from .report import Row
from .stim_device import StimDevice

_CAP = 4 * 10**9  # bytes of address space
_SHOTS = 600_000
_ERROR_RATE = 0.005  # of a two-qubit gate
_Z0 = cirq.Z(cirq.LineQubit(0))
_WIDTH, _GATES_A_LAYER = 10, 19  # of a long circuit: 10 rotations and 9 CNOTs
_MB_A_KIB = 1024 / 1e6


class _Timing(NamedTuple):
    """Seconds of CPU time: ours, and those of a peer where there is one."""

    ours: float
    peer: float | None = None


_Case = Callable[[np.random.Generator], _Timing]


def size_rows(quick: bool, seed: int) -> Iterator[Row]:
    """Yields one row for each input, which ``quick`` makes far smaller."""
    if sys.platform != "linux":
        print("The sizes are left out, since their memory cap needs Linux.")
        return
    gates, terms, qubits = (1000, 50, 20) if quick else (10**5, 10**4, 1000)
    run = partial(_row, seed=seed)
    fewer = partial(_first_circuit, gates // 10, has_peer=True)
    small = run(f"{gates // 10:,} gates, first circuit", fewer, "Mitiq's ZNE")
    yield small
    large = run(
        f"{gates:,} gates, first circuit", partial(_first_circuit, gates)
    )
    yield large | _peer(large["CPU s"], small["CPU s"], "a tenth of the gates")
    width, steps = (10, 4) if quick else (100, 26)
    half, whole = (
        run(
            f"Twins of {width} qubits, {2 * count * (width - 1):,} CNOTs",
            partial(_twins, width, count),
        )
        for count in (steps // 2, steps)
    )
    yield whole | _peer(whole["CPU s"], half["CPU s"], "half the gates")
    if installed("stim"):
        narrow, shots = (3, _SHOTS // 20) if quick else (7, _SHOTS)
        yield run(
            f"{terms:,} terms on {narrow} qubits, our share",
            partial(_many_terms, terms, narrow, shots),
            "Stim, the executor",
        )
        yield run(
            f"{qubits:,} qubits, Z on each, our share",
            partial(_many_qubits, qubits, shots),
            "Stim, the executor",
        )
    if not quick and installed("qiskit_ibm_runtime"):
        yield run("127 IBM qubits, the whole plan", _ibm_plan)


def installed(module: str) -> bool:
    """Tells whether a peer is installed, and prints a notice if not."""
    if not (found := find_spec(module) is not None):
        print(f"A comparison is left out, since {module} is not installed.")
    return found


def layered(width: int, layers: int, rng: np.random.Generator) -> cirq.Circuit:
    """Rotations and a ladder of CNOTs: 19 gates a layer on 10 qubits."""
    qubits = cirq.LineQubit.range(width)
    ladder = [
        cirq.Moment(map(cirq.CNOT, qubits[start::2], qubits[start + 1 :: 2]))
        for start in (0, 1)
    ]
    return cirq.Circuit(
        [cirq.Moment(cirq.ry(rng.normal()).on(q) for q in qubits), *ladder]
        for _ in range(layers)
    )


def random_terms(
    count: int, width: int, rng: np.random.Generator
) -> cirq.PauliSum:
    """A sum of distinct Pauli strings."""
    codes = rng.choice(np.arange(1, 4**width), count, replace=False)
    masks = np.transpose(np.unravel_index(codes, [4] * width))
    qubits = cirq.LineQubit.range(width)
    return cirq.PauliSum.from_pauli_strings(
        [cirq.DensePauliString(mask).on(*qubits) for mask in masks]
    )


def _row(work: str, case: _Case, who: str = "", *, seed: int) -> Row:
    """Times one case in a new process. ``who`` names its peer."""
    # One clean process imports the package, and each case is forked from it.
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__])
    with ProcessPoolExecutor(1, context) as pool:
        timing, peak = pool.submit(_capped, case, seed).result()
    row = {"input": work, "CPU s": timing.ours, "peak MB": peak}
    return row | _peer(timing.ours, timing.peer, who)


def _peer(ours: float, peer: float | None, who: str) -> Row:
    return {"peer": peer, "ours / peer": peer and ours / peer, "the peer": who}


def _capped(case: _Case, seed: int) -> tuple[_Timing, int]:
    """Runs a case, and returns its timing and the peak memory in MB."""
    resource = import_module("resource")  # which Windows lacks
    resource.setrlimit(resource.RLIMIT_AS, (_CAP, _CAP))
    warnings.simplefilter("ignore")
    timing = case(np.random.default_rng(seed))
    kibibytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return timing, round(kibibytes * _MB_A_KIB)


class _Sent(BaseException):
    """Ends a run at its first circuit, past all handling of errors."""


def _stop(circuit: cirq.Circuit, shots: int | None = None) -> dict[str, int]:
    raise _Sent


def _until_sent(work: Callable[[], object]) -> float:
    """Times some work until it first calls the executor."""
    start = process_time()
    with suppress(_Sent):
        work()
    return process_time() - start


def _first_circuit(
    gates: int, rng: np.random.Generator, has_peer: bool = False
) -> _Timing:
    circuit = layered(_WIDTH, ceil(gates / _GATES_A_LAYER), rng)
    ours = _until_sent(lambda: run_pzne(circuit, _stop, _Z0, seed=0))
    if not has_peer:
        return _Timing(ours)
    mitiqs = partial(zne.construct_circuits, circuit, [1, 3, 5])
    return _Timing(ours, _until_sent(partial(mitiqs, fold_gates_at_random)))


def _twins(width: int, steps: int, rng: np.random.Generator) -> _Timing:
    """Times the drawing of twins for an Ising chain, and Z on each qubit."""
    qubits = cirq.LineQubit.range(width)
    fields = rng.uniform(0.1, 0.2, (steps, width))
    circuit = cirq.Circuit(
        [
            [cirq.rx(field).on(qubit) for field, qubit in zip(row, qubits)],
            [
                zz_rotation(a, b, rng.uniform(0.6, 1))
                for a, b in bricks(qubits)
            ],
        ]
        for row in fields
    )
    request = make_request(circuit, sum(map(cirq.Z, qubits), cirq.PauliSum()))
    frontend, start = request.frontend, process_time()
    assert request.observable is not None
    arguments = request.observable, range(width), Twins.usual_count, rng
    draw_twins(frontend, frontend.layers, *arguments)
    return _Timing(process_time() - start)


def _shallow(width: int, rng: np.random.Generator) -> cirq.Circuit:
    """Two Clifford layers that take a basis state to another."""
    qubits = cirq.LineQubit.range(width)
    return cirq.Circuit(
        cirq.Moment(cirq.X(q) for q in qubits if rng.integers(2)),
        [
            cirq.Moment(map(cirq.CNOT, qubits[i::2], qubits[i + 1 :: 2]))
            for i in (0, 1, 0, 1)
        ],
    )


def _our_share(
    circuit: cirq.Circuit,
    observable: cirq.PauliSum,
    shots: int,
    rng: np.random.Generator,
) -> _Timing:
    """Times a whole default run, apart from the executor's own time."""
    device, inside = StimDevice(_ERROR_RATE, rng), list[float]()

    def execute(circuit: cirq.Circuit, shots: int) -> dict[str, int]:
        start = process_time()
        ((_, samples),) = device.stream([circuit], [shots], JobRecords())
        counts = samples.to_counts()
        inside.append(process_time() - start)
        return counts

    start = process_time()
    run_pzne(circuit, execute, observable, shots=shots, seed=0, progress=False)
    return _Timing(process_time() - start - sum(inside), sum(inside))


def _many_terms(
    terms: int, width: int, shots: int, rng: np.random.Generator
) -> _Timing:
    observable = random_terms(terms, width, rng)
    return _our_share(_shallow(width, rng), observable, shots, rng)


def _many_qubits(width: int, shots: int, rng: np.random.Generator) -> _Timing:
    qubits = cirq.LineQubit.range(width)
    observable = cirq.PauliSum.from_pauli_strings([cirq.Z(q) for q in qubits])
    return _our_share(_shallow(width, rng), observable, shots, rng)


def _ibm_plan(rng: np.random.Generator) -> _Timing:
    """Builds and checks a plan: five Trotter steps, and each qubit's Z."""
    qiskit = import_module("qiskit")
    snapshots = import_module("qiskit_ibm_runtime.fake_provider")
    backend = snapshots.FakeSherbrooke()
    width = backend.num_qubits
    circuit = qiskit.QuantumCircuit(width)
    for _ in range(5):
        circuit.rx(rng.uniform(0.2, 0.6), range(width))
        for pair in sorted(backend.coupling_map):
            circuit.rzz(-np.pi / 2, *pair)
    compiled = qiskit.transpile(
        circuit, backend, initial_layout=range(width), optimization_level=1
    )
    terms = {("Z" + "I" * q).rjust(width, "I"): 1.0 for q in range(width)}
    start = process_time()
    checking, used = 0.0, set[tuple[str, tuple[object, ...]]]()
    for planned in construct_circuits(compiled, terms, shots=_SHOTS, seed=0):
        built = process_time()
        used.update((item.name, item.qubits) for item in planned.data)
        checking += process_time() - built
    timing = _Timing(process_time() - start - checking)
    for name, qubits in used:
        places = tuple(compiled.find_bit(qubit).index for qubit in qubits)
        is_valid = backend.target.instruction_supported(name, places)
        if not (is_valid or name == "barrier"):
            raise RuntimeError(f"The device has no {name} on {places}.")
    return timing
