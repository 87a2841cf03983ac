# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The measurements on which the priors are set and checked."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import cirq
import numpy as np
from mitiq.zne.scaling import fold_gates_at_random

from ..backends.cirq_executor import CirqExecutor
from ..data.common import draw_seed
from ..execution.calling import ExecutorLike
from ..execution.results import AnyResults
from ..factories import AutoPurityFactory
from ..mitigation import measure, request_for
from ..planning.request import Measuring, make_request
from . import coverage_cases
from .channels import MIS_SCALED, READOUT
from .comparison import ideal_value
from .coverage_cases import Bench
from .engines import PathsOrVectors
from .frames import FrameDevice
from .noise import couplings
from .prior_circuits import FAMILIES, draw_case
from .suites import term_noise

# Beside the kinds of ``Noise``, each condition that some prior is there for.
CONDITIONS = (
    "faithful",
    *MIS_SCALED,
    "relaxation",
    "deep noise",
    "partial folds",
    "exact Pauli",
    "exact relaxation",
    "exact, at 0 or 1",
)
# On two qubits "auto" measures the state's purity, and on more it takes twins.
# One width runs the echo, which is their fallback.
_WIDTHS, _ECHO = (2, 4, 3, 6), 4
# The last leaves nearly no shot noise, and so shows the model's own error.
_SHOTS = (60_000, 600_000, 60_000_000)
_DEEP_LOSS = (0.6, 0.97)  # the share of a term that deep noise takes
_ERRORS = (0.1, 0.5)  # expected in a whole circuit, where not set by a term
_MATRIX_WIDTHS = (2, 3, 2, 4)  # in their place, for exact density matrices
_STREAM = 77  # keeps these seeds apart from those of the other benchmarks


class Job(NamedTuple):
    """One run, on a circuit and a device that its seed draws."""

    condition: str
    family: str
    width: int
    shots: int
    seed: tuple[int, ...]


def plan(seed: int) -> list[Job]:
    """Each condition at each width and total of shots."""
    settings = itertools.product(CONDITIONS, _WIDTHS, _SHOTS)
    return [
        Job(condition, family, width, shots, (_STREAM, seed, number))
        for number, ((condition, width, shots), family) in enumerate(
            zip(settings, itertools.cycle(FAMILIES))
        )
    ]


@contextmanager
def collect(job: Job) -> Iterator[tuple[AnyResults, float]]:
    """Measures as ``run_pzne`` would; gives results and the ideal value."""
    rng = np.random.default_rng(job.seed)
    is_exact = job.condition.startswith("exact")
    circuit, observable, executor = _setting(job, rng)
    is_partial = job.condition == "partial folds" or (
        is_exact and job.shots == _SHOTS[0]
    )
    request = request_for(
        AutoPurityFactory([1, 2, 3] if is_partial else None).fitter,
        circuit,
        observable,
        fold_gates_at_random,
        1,
        Measuring(
            purity="echo" if job.width == _ECHO and not is_exact else "auto",
            twirl=job.condition != "exact Pauli",
            readout="auto",
            shots=None if is_exact else job.shots,
            seed=draw_seed(rng),
        ),
    )
    ideal = ideal_value(make_request(circuit, observable))
    with measure(request, executor, progress=False) as measured:
        yield measured, ideal


def _setting(
    job: Job, rng: np.random.Generator
) -> tuple[cirq.Circuit, cirq.PauliSum, ExecutorLike]:
    """A circuit, its observable, and the executor of a job."""
    if not job.condition.startswith("exact"):
        circuit, observable = draw_case(job.family, job.width, rng)
        return circuit, observable, _device(job, circuit, observable, rng)
    width = _MATRIX_WIDTHS[_WIDTHS.index(job.width)]
    if job.condition != "exact, at 0 or 1":
        circuit, observable = draw_case(job.family, width, rng)
        return circuit, observable, _matrices(job, circuit, observable, rng)
    # Noise that adds to a term shows best on a mirror of one or two qubits.
    case = coverage_cases.draw_case(1 + width % 2, True, rng)
    observable = case.observables[("0", "±1")[rng.integers(2)]]
    noise = coverage_cases.draw_noise("damping", case.circuit, rng)
    qubits = sorted(case.circuit.all_qubits())
    bench = Bench(qubits, noise, case.matrix(observable), rng)
    return case.circuit, observable, bench.matrices()


def _matrices(
    job: Job,
    circuit: cirq.Circuit,
    observable: cirq.PauliSum,
    rng: np.random.Generator,
) -> ExecutorLike:
    """Exact states, with an error on each qubit of each two-qubit gate."""
    chance = rng.uniform(*_ERRORS) / (2 * len(couplings(circuit)))
    channel: cirq.Gate = cirq.amplitude_damp(chance)
    if job.condition == "exact Pauli":
        channel = cirq.asymmetric_depolarize(*chance * rng.dirichlet([1] * 3))

    def noise(op: cirq.Operation) -> list[cirq.Operation]:
        return (channel if len(op.qubits) > 1 else cirq.I).on_each(op.qubits)

    qubits = sorted(circuit.all_qubits())
    return Bench(qubits, noise, observable.matrix(qubits), rng).matrices()


def _device(
    job: Job,
    circuit: cirq.Circuit,
    observable: cirq.PauliSum,
    rng: np.random.Generator,
) -> ExecutorLike:
    if job.condition == "relaxation":
        chance = rng.uniform(*_ERRORS) / (2 * len(couplings(circuit)))
        decay = cirq.amplitude_damp(chance)
        return CirqExecutor(
            lambda op: decay.on_each(op.qubits) if len(op.qubits) > 1 else [],
            readout=READOUT,
            seed=draw_seed(rng),
        )
    if job.condition == "deep noise":
        noise = term_noise("faithful", circuit, observable, rng, _DEEP_LOSS)
    else:
        kind = "dearer" if job.condition == "partial folds" else job.condition
        noise = term_noise(kind, circuit, observable, rng)
    return FrameDevice(noise, job.width, PathsOrVectors, rng)
