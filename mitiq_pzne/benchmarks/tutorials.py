# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Times the one-word change on calls like those of Mitiq's tutorials.

Each call goes to ``execute_with_zne`` and then to ``execute_with_pzne`` with
the same arguments. The executors are plain functions on Cirq's and Qiskit's
own simulators, as a user would write them. So pZNE takes more calls and more
shots here: this measures what the change costs, and not accuracy at equal
shots.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import partial, wraps
from time import process_time
from typing import Any, NamedTuple

import cirq
import numpy as np
from mitiq import (
    QPROGRAM,
    MeasurementResult,
    Observable,
    PauliString,
    ddd,
    rem,
    zne,
)
from mitiq.zne.scaling import fold_global
from tqdm import tqdm

from ..data.alerts import PZNEWarning
from ..data.common import Matrix, Record, draw_seed
from ..pzne import execute_with_pzne
from .report import Report, Row
from .sizes import installed

_ZNE_RUNS = 3  # ZNE is brief, so the fastest of a few runs is taken
_QUICK_CALLS = 2


class _Call(NamedTuple):
    """A user's call, with the ideal value that it should give."""

    name: str
    circuit: QPROGRAM
    executor: Callable[[Any], Any]
    ideal: float
    options: Record


def run(report: Report, *, quick: bool, seed: int) -> None:
    """Times every call under both methods."""
    rng = np.random.default_rng(seed)
    calls = list(_cirq_calls(rng))
    if quick:
        calls = calls[:_QUICK_CALLS]
    elif installed("qiskit_aer"):
        calls += _qiskit_calls(rng)
    rows = [_compare(call, seed) for call in tqdm(calls, disable=None)]
    report.table("CPU time of the one-word change", rows, digits=".3g")
    medians = {
        f"median {column}": float(np.median([row[column] for row in rows]))
        for column in ("time ratio", "share in executor")
    }
    report.table("Over all calls", [medians], digits=".3g")
    report.csv(rows)


def _compare(call: _Call, seed: int) -> Row:
    """Runs one call under both methods."""
    durations: list[float] = []  # of the executor's calls in the latest run

    @wraps(call.executor)  # Mitiq reads its return annotation
    def executor(circuit: QPROGRAM) -> object:
        start = process_time()
        result = call.executor(circuit)
        durations.append(process_time() - start)
        return result

    def timed(mitigate: Callable[..., complex]) -> tuple[float, float]:
        durations.clear()
        start = process_time()
        value = mitigate(call.circuit, executor, **call.options)
        return process_time() - start, abs(value - call.ideal)

    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        theirs = np.array(
            [timed(zne.execute_with_zne) for _ in range(_ZNE_RUNS)]
        )
        zne_calls, zne_seconds = len(durations), theirs[:, 0].min()
        seconds, error = timed(partial(execute_with_pzne, seed=seed))
    return {
        "call": call.name,
        "ZNE calls": zne_calls,
        "pZNE calls": len(durations),
        "ZNE s": zne_seconds,
        "pZNE s": seconds,
        "time ratio": seconds / zne_seconds,
        "share in executor": sum(durations) / seconds,
        "ZNE error": theirs[:, 1].mean(),
        "pZNE error": error,
        "warnings": sum(w.category is PZNEWarning for w in raised),
    }


def _state(circuit: cirq.Circuit, noise: float = 0.0) -> Matrix:
    """Simulates a circuit with depolarizing noise after every moment."""
    noisy = circuit.with_noise(cirq.depolarize(noise))
    result = cirq.DensityMatrixSimulator().simulate(noisy)
    return np.asarray(result.final_density_matrix, complex)


def _float_call(
    name: str, circuit: cirq.Circuit, matrix: Matrix, noise: float
) -> _Call:
    """Makes a call whose executor returns an exact expectation value."""

    def execute(circuit: cirq.Circuit, noise: float = noise) -> float:
        return float(np.trace(_state(circuit, noise) @ matrix).real)

    return _Call(name, circuit, execute, execute(circuit, 0.0), {})


def _sampler(
    channels: list[cirq.Gate], flip: float, shots: int, seed: int
) -> Callable[[cirq.Circuit], MeasurementResult]:
    """Makes an executor with noise after every moment, and readout error."""
    simulator = cirq.DensityMatrixSimulator(seed=seed)

    def execute(circuit: cirq.Circuit) -> MeasurementResult:
        qubits = sorted(circuit.all_qubits())
        noisy = cirq.Circuit()
        for moment in cirq.drop_terminal_measurements(circuit):
            noisy.append(moment)
            noisy.append(cirq.Moment(c.on_each(qubits)) for c in channels)
        noisy.append(cirq.Moment(cirq.bit_flip(flip).on_each(qubits)))
        noisy.append(cirq.measure(*qubits, key="bits"))
        bits = simulator.run(noisy, repetitions=shots).measurements["bits"]
        return MeasurementResult(bits.tolist())

    return execute


def _mirror(width: int, depth: int, rng: np.random.Generator) -> cirq.Circuit:
    """Draws Clifford gates and then undoes them, as in benchmarking."""
    gates: dict[cirq.Gate, int] = {cirq.X**0.5: 1, cirq.Y**0.5: 1, cirq.CZ: 2}
    half = cirq.testing.random_circuit(width, depth, 1, gates, draw_seed(rng))
    line = dict(zip(sorted(half.all_qubits()), cirq.LineQubit.range(width)))
    return (half + half**-1).transform_qubits(line)


def _cirq_calls(rng: np.random.Generator) -> Iterator[_Call]:
    """Yields calls on floats, on density matrices and on bitstrings."""
    a, b, *_ = qubits = cirq.LineQubit.range(6)
    zero = np.diag([1, 0j])
    yield _float_call(
        "survival, 1 qubit, float", _mirror(1, 8, rng), zero, 0.01
    )

    ansatz = cirq.Circuit(
        cirq.ry(0.9)(a), cirq.CNOT(a, b), cirq.rx(0.4)(b), cirq.CNOT(a, b)
    )
    terms = {"ZI": 0.4, "IZ": -0.4, "ZZ": 0.1, "XX": 0.2}
    energy = Observable(*(PauliString(*term) for term in terms.items()))
    matrix = np.asarray(energy.matrix(), complex)
    landscape = _float_call("landscape, 2 qubits, float", ansatz, matrix, 0.02)
    yield landscape

    def density(circuit: cirq.Circuit) -> np.ndarray:  # type: ignore[type-arg]
        return _state(circuit, 0.02)

    name = "molecule, 2 qubits, density matrix"
    yield _Call(name, ansatz, density, landscape.ideal, {"observable": energy})

    ring = list(zip(qubits[:4], qubits[1:4] + qubits[:1]))
    qaoa = cirq.Circuit(
        cirq.H.on_each(qubits[:4]),
        (cirq.ZZ**0.25).on_each(ring),
        (cirq.X**0.25).on_each(qubits[:4]),
    )
    cut = cirq.PauliSum.from_pauli_strings(
        [cirq.Z(p) * cirq.Z(q) for p, q in ring]
    )
    yield _float_call("MaxCut, 4 qubits, float", qaoa, cut.matrix(), 0.01)

    flip, circuit = 0.05, _mirror(2, 4, rng)
    sample = _sampler([cirq.depolarize(0.01)], flip, 1000, draw_seed(rng))
    inverse = rem.generate_inverse_confusion_matrix(2, flip, flip)
    corrected = rem.mitigate_executor(sample, inverse_confusion_matrix=inverse)
    total = Observable(PauliString("ZI"), PauliString("IZ"))
    options: Record = {"observable": total, "scale_noise": fold_global}
    yield _Call("survival, 2 qubits, counts", circuit, sample, 2, options)
    yield _Call("the same with REM", circuit, corrected, 2, options)

    ghz = cirq.Circuit(cirq.H(a), [cirq.CNOT(a, q) for q in qubits[1:]])
    decoupled = ddd.insert_ddd_sequences(ghz, ddd.rules.yy)
    drift: list[cirq.Gate] = [cirq.rz(0.02), cirq.bit_flip(0.005)]
    sample = _sampler(drift, 0, 1000, draw_seed(rng))
    options = options | {"observable": Observable(PauliString("X" * 6))}
    yield _Call(
        "GHZ with DDD, 6 qubits, counts", decoupled, sample, 1, options
    )


def _qiskit_calls(rng: np.random.Generator) -> Iterator[_Call]:
    """Yields calls whose executor compiles, samples and returns a float."""
    from qiskit import QuantumCircuit, transpile
    from qiskit_aer import AerSimulator, noise

    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.01, 1), "x")
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.02, 2), "cx")
    device, shots = AerSimulator(noise_model=model), 10_000

    def all_zeros(circuit: QuantumCircuit) -> float:
        compiled = transpile(circuit, device, optimization_level=0)
        job = device.run(
            compiled, shots=shots, seed_simulator=draw_seed(rng, 31)
        )
        counts = job.result().get_counts()
        return float(counts.get("0" * circuit.num_qubits, 0) / shots)

    flips, ghz = QuantumCircuit(1), QuantumCircuit(5)
    flips.x([0] * 10)
    ghz.h(0)
    ghz.cx(range(4), range(1, 5))
    for circuit in flips, ghz:
        circuit.measure_all()
    yield _Call("Qiskit, 1 qubit, sampled float", flips, all_zeros, 1, {})
    yield _Call("Qiskit GHZ, 5 qubits, sampled float", ghz, all_zeros, 0.5, {})
