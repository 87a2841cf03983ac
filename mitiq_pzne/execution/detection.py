# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Finds out what an executor returns, and so which first round to plan."""

from contextlib import suppress
from dataclasses import replace

from ..circuits.frontend import Frame
from ..data.limits import UNLIMITED
from ..data.tasks import Task, order_pattern
from ..planning.builder import ALONE, subcircuits
from ..planning.choosing import check_request, choose_method
from ..planning.request import Request
from ..planning.rounds import Round, first_round
from .calling import Caller
from .containers import Unusable
from .counts import COUNTS, hides_order
from .kinds import describe, kind_of
from .matrices import MATRIX
from .numbers import FLOAT, PAIR

_PROBE_SHOTS = 32
_PROBE_SHARE = 0.01  # the most of a small total that one probe takes
_NOT_EXACT = (
    'purity="exact" needs density matrices, not counts. Leave out `purity`.'
)
_NEEDS_OBSERVABLE = (
    "The executor returns bitstrings or a density matrix, so an `observable`"
    ' is needed, such as mitiq.Observable(mitiq.PauliString("ZZ")).'
)
_NOT_A_TUPLE = (
    "The executor returns a list or an array of two numbers, which was read as"
    " (value, purity). If they are the values of two observables, this result"
    " is wrong: return one of them. If they are a value and its purity, return"
    " a tuple to say so."
)


class ResultDetector:
    """The start of a run. Every argument is checked before the first call.

    An executor's annotation only says what to try first. What comes back from
    a *probe*, one call with the plain circuit, decides.

    Attributes:
        first_result: That of task 0, if the first call could serve as it.
    """

    def __init__(self, request: Request, caller: Caller) -> None:
        self._request, self._caller = request, caller
        self._limits = caller.limits
        self._probes = self._probe_shots = 0
        self.first_result: object = None

    def first_round(self, purity_only: bool) -> Round:
        """Plans for the kind of result that the executor turns out to give."""
        request = self._request
        if (
            request.shots or request.shot_list
        ) and not self._caller.takes_shots:
            raise TypeError(
                "`shots` reaches the executor as a keyword, which this one"
                " lacks. Write it as `executor(circuit, shots)`, or leave out"
                " `shots`."
            )
        if request.observable is None and not purity_only:
            builder, experiment = self._expecting_numbers()
        else:
            builder, experiment = self._expecting_states()
        experiment = replace(
            experiment, probes=self._probes, probe_shots=self._probe_shots
        )
        return Round(builder, experiment)

    def _expecting_numbers(self) -> Round:
        promised = self._caller.promised
        if promised is not None and not promised.is_number:
            raise ValueError(_NEEDS_OBSERVABLE)
        check_request(promised.name if promised else None, self._request)
        if self._caller.device is not None:  # It keeps its promise.
            return first_round(FLOAT.name, self._request, self._limits)
        raw = self._probe(None, measured=None)
        if (kind := kind_of(raw)) is not None and not kind.is_number:
            raise ValueError(_NEEDS_OBSERVABLE)
        return self._round_for(raw)

    def _expecting_states(self) -> Round:
        request, promised = self._request, self._caller.promised
        if request.estimator and request.estimator.reads == MATRIX.name:
            if self._caller.device is not None:
                raise ValueError(_NOT_EXACT)
            capacity = self._matrix_capacity()
            if COUNTS.recognises(raw := self._probe(capacity, measured=False)):
                raise ValueError(_NOT_EXACT)
            return self._round_for(raw)
        if promised is not None and promised.is_number:
            check_request(promised.name, request)
            return self._round_for(self._probe(None, measured=None))
        fits_matrices = (
            not request.estimator or request.estimator.for_matrices()
        )
        if promised is MATRIX and fits_matrices:
            capacity, raw = self._matrix_capacity(), None
            with suppress(Exception):  # the annotation may be wrong
                raw = self._probe(capacity, measured=False)
            if MATRIX.recognises(raw):
                return self._round_for(raw)
        planned = self._counts_round()
        if self._caller.device is not None:
            return planned
        if COUNTS.recognises(raw := self._try_counts(planned)):
            return self._confirmed(planned, raw)
        return self._round_for(raw)

    def _matrix_capacity(self) -> int | None:
        builder = choose_method(MATRIX.name, self._request, self._limits)
        return builder.experiment.capacity

    def _round_for(self, raw: object) -> Round:
        if isinstance(raw, Unusable):
            raise TypeError(f"The executor returned {raw.cause}.")
        if (kind := kind_of(raw)) is None:
            raise TypeError(
                f"For circuit 0 the executor returned {describe(raw)}, which"
                " does not fit. It must return a float, a (value, purity)"
                " pair, counts, a MeasurementResult, a cirq.Result, a Qiskit"
                " result, an array of shots by bits, or a density matrix."
            )
        check_request(kind.name, self._request)
        builder, experiment = first_round(
            kind.name, self._request, self._limits
        )
        if kind is PAIR and not isinstance(raw, tuple):
            experiment = replace(experiment, warnings=(_NOT_A_TUPLE,))
        return Round(builder, experiment)

    def _counts_round(self) -> Round:
        """Plans for counts, less the shots of the calls that come on top."""
        request, limits = self._request, self._limits
        if self._caller.device is not None:
            return first_round(COUNTS.name, request, limits)
        return first_round(COUNTS.name, request, limits, reserve=self._reserve)

    def _reserve(self, is_cut: bool) -> int:
        # A cut circuit is probed with one cone, and with several.
        calls = 2 if is_cut else 0
        if self._needs_order_test:
            calls += 1
        return calls * _PROBE_SHOTS + self._probe_shots

    @property
    def _needs_order_test(self) -> bool:
        """Calibration circuits would show the bit order too."""
        request = self._request
        return (
            request.frontend.indexing.little_endian and not request.calibrate
        )

    def _try_counts(self, planned: Round) -> object:
        """Runs a measured circuit: the plan's first, unless it is cut."""
        builder, experiment = planned
        is_cut, shots = (
            experiment.capacity is not None,
            experiment.tasks[0].shots,
        )
        try:
            if is_cut:
                return self._probe(ALONE, measured=True)
            raw = self._caller.discover(builder.circuit(experiment, 0), shots)
        except Exception:
            # Many density-matrix executors refuse a circuit with measurements.
            with suppress(Exception):
                raw = self._probe(ALONE if is_cut else None, measured=False)
                if kind_of(raw) not in (COUNTS, None):
                    return raw
            raise
        if not COUNTS.recognises(raw):
            self._count_probe(shots)
        return raw

    def _confirmed(self, planned: Round, raw: object) -> Round:
        """Fits the plan for counts to the executor that gave ``raw``."""
        builder, experiment = planned
        is_packed = len(experiment.blocks) < len(experiment.cone_widths)
        if experiment.capacity is None:
            self.first_result = raw
        elif is_packed and experiment.capacity == UNLIMITED:
            try:
                self._probe(UNLIMITED, measured=True)
            except Exception:  # it cannot hold the cones side by side
                self._limits = replace(self._limits, packed_qubits=1)
                builder, experiment = self._counts_round()
        if self._needs_order_test and hides_order(raw):
            bits = order_pattern(len(experiment.blocks[0].qubits))
            shots = experiment.tasks[0].shots and _PROBE_SHOTS
            task = Task("order", bits, shots=shots)
            experiment = experiment.extend([task], experiment.final)
        return Round(builder, experiment)

    def _probe(self, capacity: int | None, measured: bool | None) -> object:
        """Runs the widest cut as it is, only to see what comes back.

        Args:
            capacity: That of a block of light cones; ``None`` does not cut.
            measured: Whether to measure; ``None`` keeps the user's
                measurements.
        """
        request, frontend = self._request, self._request.frontend
        cut = max(
            subcircuits(request, capacity), key=lambda c: len(c.whole.qubits)
        )
        qubits = tuple(sorted(cut.whole.qubits))
        everything = tuple(range(frontend.indexing.width))
        frame = Frame(
            everything if capacity is None else qubits,
            {None: None, True: qubits, False: ()}[measured],
        )
        circuit = frontend.assemble([*map(frontend.step, cut.layers)], frame)
        shots = min(request.shot_list) if request.shot_list else None
        if request.shots:
            share = int(_PROBE_SHARE * request.shots)
            shots = min(_PROBE_SHOTS, max(1, share))
        raw = self._caller.discover(circuit, shots)
        self._count_probe(shots)
        return raw

    def _count_probe(self, shots: int | None) -> None:
        self._probes += 1
        self._probe_shots += shots or 0
