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

from ..data.common import draw_seed
from ..execution.calling import ExecutorLike
from ..execution.results import AnyResults
from ..factories import AutoPurityFactory
from ..mitigation import measure, request_for
from ..planning.arguments import Measuring, make_request
from . import coverage_cases
from .channels import MIS_SCALED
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
_KINDS = {"deep noise": "faithful", "partial folds": "dearer"}  # of Noise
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
    condition, is_exact = job.condition, job.condition.startswith("exact")
    width = _MATRIX_WIDTHS[_WIDTHS.index(job.width)] if is_exact else job.width
    if condition == "exact, at 0 or 1":
        # Noise that adds to a term shows best on a narrow mirror circuit.
        case = coverage_cases.draw_case(1 + width % 2, True, rng)
        circuit = case.circuit
        observable = case.observables[("0", "±1")[rng.integers(2)]]
        after = coverage_cases.draw_noise("damping", circuit, rng)
    else:
        circuit, observable = draw_case(job.family, width, rng)
        if not (is_exact or condition == "relaxation"):
            kind = _KINDS.get(condition, condition)
            loss = [_DEEP_LOSS] if condition == "deep noise" else []
            noise = term_noise(kind, circuit, observable, rng, *loss)
            device = FrameDevice(noise, width, PathsOrVectors, rng)
            return circuit, observable, device
        after = _after_pairs(condition, circuit, rng)
    qubits = sorted(circuit.all_qubits())
    bench = Bench(qubits, after, observable.matrix(qubits), rng)
    return (
        circuit,
        observable,
        bench.matrices() if is_exact else bench.counts(),
    )


def _after_pairs(
    condition: str, circuit: cirq.Circuit, rng: np.random.Generator
) -> coverage_cases.Noise:
    """Draws an error for each qubit of each two-qubit gate."""
    chance = rng.uniform(*_ERRORS) / (2 * len(couplings(circuit)))
    channel: cirq.Gate = cirq.amplitude_damp(chance)
    if condition == "exact Pauli":
        channel = cirq.asymmetric_depolarize(*chance * rng.dirichlet([1] * 3))
    return lambda op: (channel if op.qubits[1:] else cirq.I).on_each(op.qubits)
