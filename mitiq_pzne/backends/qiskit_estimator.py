# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Runs Qiskit's ``EstimatorV2`` as a device that returns floats.

``mitigation.py`` makes one for each run, since it holds the observable.
A task's shots are those of all the observable's measurement bases together.
"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..data.alerts import warn
from ..data.common import Array
from ..data.extras import require
from ..data.limits import IBM_DEFAULT_SHOTS, IBM_DEFAULT_TOTAL, Cost, Limits
from ..data.paulis import PauliSum, PauliSums, commuting_groups
from ..data.projectors import MAX_EXPANDED, projected
from ..execution.device import JobRecords
from ..execution.numbers import Calibrated
from ..execution.qiskit_estimator import Estimator, EstimatorExecutor
from ..planning.choosing import max_float_calls
from ..planning.experiment import Experiment
from ..planning.request import Request, TooFewShots
from .qiskit_jobs import Load, PrimitiveDevice, job_shots, log, pack
from .qiskit_options import (
    Calibration,
    Twirling,
    calibrates_readout,
    calibration_size,
    is_ibms,
    mitigates_gates,
    own_estimator_shots,
    shots_run,
)

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.primitives import BasePrimitiveJob, PubResult
    from qiskit.quantum_info import SparsePauliOp

_LOCAL_BATCH = 300  # A local estimator's results are saved this often.
_ROUNDS = 2  # of every plan for floats
# Each number of shots is a job. An echo's round has one number, and the
# second round of a state's purity has three.
_ECHO_JOBS, _STATE_JOBS = 2, 4
# The assumed (p₁₀ − p₀₁)/(p₁₀ + p₀₁) of a qubit's readout, which the results
# do not show: a 1 is misread three times as often as a 0.
_READOUT_ASYMMETRY = 0.5

_ONE_SEED = (
    "The Estimator has a fixed seed, and adds the same error to every value,"
    " which the error bar cannot see. Leave out its seed, or leave out `shots`"
    " and its precision."
)
_MITIGATED_TWICE = (
    "The Estimator mitigates gate noise itself (resilience level 2, ZNE or"
    " PEC), so pZNE would extrapolate values that are corrected already. Set"
    " its `resilience_level` to 0 or 1, and leave `resilience.zne_mitigation`"
    " and `resilience.pec_mitigation` off."
)


class EstimatorDevice(PrimitiveDevice[float]):
    """Asks an estimator for the observable of one request."""

    public_name = "EstimatorExecutor"
    returns_counts = False

    def __init__(
        self, executor: Estimator | EstimatorExecutor, request: Request
    ) -> None:
        if not isinstance(executor, EstimatorExecutor):
            executor = EstimatorExecutor(executor)
        self._estimator = estimator = executor.estimator
        self._paulis = _checked_observable(request)
        super().__init__(
            estimator, None, executor.circuits_per_job, executor.resubmit
        )
        if not is_ibms(estimator):
            self.batch_size = _LOCAL_BATCH
        # A readout calibration corrects each term by its own factor.
        self._by_term = bool(
            calibrates_readout(estimator) and self._paulis.terms
        )
        self._bases = self._count_bases(request.frontend.indexing.width)
        twirling = Twirling.of(estimator)
        self._step = twirling.step if twirling else 1
        self._draws: list[tuple[float, QuantumCircuit]] = []
        self._has_warned = False

    def _observables(
        self, width: int
    ) -> "SparsePauliOp | list[SparsePauliOp]":
        """Builds what the estimator measures: the sum, or each term alone."""
        paulis = self._paulis
        operators = require("qiskit.quantum_info", "qiskit")
        build = operators.SparsePauliOp.from_sparse_list
        # The terms are on the circuit's own qubits, with any layout applied.
        terms = [
            ("".join(p for _, p in term), [q for q, _ in term], weight)
            for term, weight in zip(paulis.terms, paulis.coefficients)
        ]
        if self._by_term:
            return [build([(*term[:2], 1)], width) for term in terms]
        if paulis.constant or not terms:
            terms.append(("", [], paulis.constant))
        return build(terms, width)

    def _count_bases(self, width: int) -> int:
        """Counts the measurement bases, as a backend's estimator groups."""
        if self._backend is None or not self._paulis.terms:
            return max(1, len(commuting_groups(self._paulis.terms)))
        options = getattr(self._estimator, "options", None)
        if getattr(options, "abelian_grouping", True) is False:
            return len(self._paulis.terms)
        containers = require("qiskit.primitives.containers", "qiskit")
        array = containers.ObservablesArray.coerce(self._observables(width))
        labels = [label for each in array.ravel().tolist() for label in each]
        paulis = require("qiskit.quantum_info", "qiskit").PauliList(labels)
        return len(paulis.group_commuting(qubit_wise=True))

    def limits(self) -> Limits:
        """See ``BaseDevice.limits``."""
        return Limits(queued=is_ibms(self._estimator))

    def take_request(self, request: Request) -> Request:
        """Takes the observable, and gives IBM's Estimator a default total."""
        request = replace(
            request, observable=None, executors_observable=request.observable
        )
        is_named = request.shots or request.shot_list or self._named_shots()
        if is_named or not is_ibms(self._estimator):
            return request
        total = max(IBM_DEFAULT_TOTAL, self._ceiling(request, 1).shots)
        return replace(request, shots=total)

    def fit_round(
        self, request: Request, experiment: Experiment, start: int
    ) -> Experiment:
        """Lowers a round's shots until they pay for IBM's additions too.

        The tasks get the shots that will really be run, and the calibrations'
        go to ``probe_shots``, so that the experiment's total is what is spent.
        """
        if self._backend is None:
            return experiment
        if start == 0:
            self._check_mitigation()
            self._state_total(request)
        tasks = experiment.tasks[start:]
        if not tasks:
            return experiment
        planned = [task.shots for task in tasks]
        if request.shots:
            planned = self._within_budget([n or 0 for n in planned])
        loads = list(map(self._shot_load, planned))
        fitted = [t._replace(shots=n.shots) for t, n in zip(tasks, loads)]
        added = self._cost(loads) - sum(load.shots for load in loads)
        experiment = replace(
            experiment,
            tasks=(*experiment.tasks[:start], *fitted),
            probe_shots=experiment.probe_shots + added,
        )
        if request.shots and experiment.shots > request.shots:
            raise self._too_few(request.shots, experiment.shots)
        return experiment

    def _within_budget(self, planned: list[int]) -> list[int | None]:
        """Scales shots down, in whole steps, to cost at most their sum."""
        unit, largest = self._step * self._bases, max(planned)

        def scaled(steps: int) -> list[int | None]:
            return [unit * max(1, steps * n // largest) for n in planned]

        def cost(steps: int) -> int:
            return self._cost(list(map(self._shot_load, scaled(steps))))

        choices = range(1, largest // unit + 1)
        return scaled(bisect_right(choices, sum(planned), key=cost))

    def _cost(self, loads: Sequence[Load]) -> int:
        """Counts the shots of these circuits and their jobs' calibrations."""
        jobs = pack(dict(enumerate(loads)), self._job_size)
        return sum(job_shots([loads[i] for i in job]) for job in jobs)

    def _ceiling(self, request: Request, shots: int | None) -> Cost:
        """Bounds the cost of a run in which each circuit is given shots."""
        calls, echoes = max_float_calls(request)
        jobs = _ECHO_JOBS if echoes else _STATE_JOBS
        jobs *= len(set(request.shot_list or [None]))
        jobs += calls // self._job_size if self._job_size else 0
        load = self._shot_load(shots)
        return Cost(calls, calls * load.shots + jobs * load.calibration, jobs)

    def _state_total(self, request: Request) -> None:
        """States the most that the run can cost, or refuses too low a sum."""
        if request.shots:
            minimum = self._ceiling(request, 1)
            if request.shots < minimum.shots:
                raise self._too_few(request.shots, minimum.shots)
            maximum = replace(minimum, shots=request.shots)
        else:
            listed = max(request.shot_list) if request.shot_list else None
            maximum = self._ceiling(request, listed)
        log.warning(
            "In its %d rounds, with the Estimator's own twirling and"
            " calibration, this run sends to %s at most: %s.",
            _ROUNDS,
            self._name,
            maximum,
        )

    def _too_few(self, total: int, needed: int) -> TooFewShots:
        """Builds the refusal of a total that is below the ``needed`` one."""
        minimum = self._shot_load(1)
        return TooFewShots(
            f"shots={total} is too few for this Estimator. It runs each"
            f" circuit at least {minimum.shots:,} times over the observable's"
            f" {self._bases} measurement bases, and adds at least"
            f" {minimum.calibration:,} shots of calibration to each job, so"
            f" the run may need {needed:,}. Raise `shots`, or lower its"
            " `twirling.shots_per_randomization` or `num_randomizations`."
        )

    def _check_mitigation(self) -> None:
        """Refuses an Estimator that extrapolates or cancels noise itself."""
        if mitigates_gates(self._estimator):
            raise ValueError(_MITIGATED_TWICE)

    def stream(
        self,
        circuits: Sequence["QuantumCircuit"],
        shots: Sequence[int | None],
        job_records: JobRecords,
    ) -> Iterator[tuple[int, float]]:
        """See ``PrimitiveDevice.stream``."""
        self._check_mitigation()
        self._draws = []
        yield from super().stream(circuits, shots, job_records)
        draws = self._draws
        repeats = (draw in draws[:i] for i, draw in enumerate(draws))
        if not self._has_warned and any(repeats):
            self._has_warned = True
            warn(_ONE_SEED)

    def _lower(
        self, circuits: Sequence["QuantumCircuit"]
    ) -> Sequence["QuantumCircuit"]:
        """Also drops the final measurements, which estimators refuse."""
        return super()._lower(
            [
                c.remove_final_measurements(False) if c.num_clbits else c
                for c in circuits
            ]
        )

    def _named_shots(self) -> int | None:
        return own_estimator_shots(self._estimator)

    def _each_basis(self, asked: int | None) -> int:
        """Returns the shots for each basis: as asked, or by default."""
        return asked or self._named_shots() or IBM_DEFAULT_SHOTS

    def _shot_load(self, shots: int | None) -> Load:
        """Shares a task's shots between the bases. Counts no operations."""
        asked = shots and max(1, shots // self._bases)
        each = self._each_basis(asked)
        run = self._bases * shots_run(self._estimator, each)
        calibration = calibration_size(self._estimator, each)
        return Load(asked, run, 0, calibration.shots)

    def _load(self, circuit: "QuantumCircuit", shots: int | None) -> Load:
        return self._shot_load(shots)._replace(operations=len(circuit))

    def _start(
        self, circuits: list["QuantumCircuit"], asked: int | None
    ) -> "BasePrimitiveJob":
        # Qiskit runs 1/precision² shots, rounded up. Half a shot less keeps
        # that rounding from adding one.
        precision = (asked - 0.5) ** -0.5 if asked else None
        # Lowering widens a circuit that has no layout.
        widths = {circuit.num_qubits for circuit in circuits}
        observables = {width: self._observables(width) for width in widths}
        pubs = [(c, observables[c.num_qubits]) for c in circuits]
        return self._estimator.run(pubs, precision=precision)

    def _read(
        self,
        result: "PubResult",
        circuit: "QuantumCircuit",
        load: Load,
        job: "BasePrimitiveJob",
    ) -> float:
        paulis, values = self._paulis, result.data.evs
        if not self._by_term:
            if _is_gaussian_draw(result):
                self._draws.append((float(values), circuit))
            return float(values)
        value = paulis.constant + float(values @ paulis.coefficients)
        spread = getattr(result.data, "ensemble_standard_error", None)
        if spread is None:  # Only a result with a calibration has this field.
            return value
        # A term's value is F·m, with the standard error F·√((1 − m²)/shots).
        # Together they give the factor F that the calibration found.
        factors = np.sqrt(values**2 + spread**2 * load.shots / self._bases)
        size = calibration_size(self._estimator, self._each_basis(load.asked))
        errors = calibration_errors(paulis, values, factors, size)
        return Calibrated(value, job.job_id(), errors.tolist())


def calibration_errors(
    paulis: PauliSum, values: Array, factors: Array, size: Calibration
) -> Array:
    """Finds how far the error of a readout calibration moves an observable.

    Each term was multiplied by F = Π 1/f, where f = 1 − 2p is measured for
    each of its qubits. Shot noise gives F a relative variance of at most
    (F² − 1)/shots. Asymmetric readout adds to that, since the randomizations
    do not flip a qubit exactly half of the time. IBM's client also takes
    exp(−2p) for f, which leaves a term on n qubits short by about (ln F)²/2n.

    Args:
        paulis: The observable.
        values: The corrected value of each term.
        factors: F for each term.
        size: That of the calibration.

    Returns:
        For each qubit of the observable, in order, the change of its value
        from one standard error in that qubit's f. Last, that shortfall.
    """
    qubits = {qubit: i for i, qubit in enumerate(sorted(paulis.support))}
    errors = np.zeros(len(qubits) + 1)
    contributions = values * paulis.coefficients
    for term, part, factor in zip(
        paulis.terms, contributions, factors.clip(1)
    ):
        from_shots = (factor**2 - 1) / len(term) / size.shots
        asymmetry = _READOUT_ASYMMETRY * (factor ** (1 / len(term)) - 1)
        relative = np.sqrt(from_shots + asymmetry**2 / size.randomizations)
        errors[[qubits[qubit] for qubit, _ in term]] += part * relative
        errors[-1] += part * np.log(factor) ** 2 / (2 * len(term))
    return errors


def _checked_observable(request: Request) -> PauliSum:
    """Returns the observable, or refuses what an Estimator cannot serve."""
    qiskit = require("qiskit", "qiskit")
    if not isinstance(request.circuit, qiskit.QuantumCircuit):
        raise TypeError(
            "An Estimator runs Qiskit circuits, not a"
            f" {type(request.circuit).__name__}. Convert it with"
            " `mitiq.interface.convert_from_mitiq` first."
        )
    if (paulis := request.observable) is None:
        raise ValueError(
            "An Estimator needs an `observable`. For the purity alone,"
            " pass QiskitExecutor(sampler)."
        )
    if request.fidelities or (
        request.estimator and not request.estimator.follows_terms
    ):
        raise ValueError(
            "`purity` and `readout` apply to bitstrings, which an"
            " Estimator does not return. Leave them out, or pass"
            " QiskitExecutor(sampler)."
        )
    if isinstance(paulis, PauliSums) or any(map(projected, paulis.terms)):
        raise ValueError(
            "A list of observables, or a projector on more than"
            f" {MAX_EXPANDED} qubits, needs the bitstrings, which an"
            " Estimator does not return. Pass QiskitExecutor(sampler)."
        )
    return paulis


def _is_gaussian_draw(result: "PubResult") -> bool:
    """Tells whether a simulator added a Gaussian error in place of shots."""
    precision = result.metadata.get("target_precision")
    # Real shots report their own spread, and may agree by chance.
    return bool(
        precision
        and float(result.data.stds) in (0, precision)
        and "shots" not in result.metadata
    )
