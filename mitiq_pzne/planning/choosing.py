# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Chooses how to measure the noise, and refuses what cannot be measured.

``choose_method`` is the one place where an estimator is chosen. ``rounds.py``
calls it once the kind of result is known. ``execution/detection.py`` calls
``check_request`` before that, so that a refusal costs no shots.
"""

from dataclasses import replace
from itertools import combinations

from ..circuits.frontend import Frontend, NoInverse, gates
from ..circuits.observables import refuse_list
from ..circuits.walkers import NoTwins
from ..data.limits import UNLIMITED, Limits
from ..data.paulis import commuting_groups
from ..data.tasks import Routing
from ..purity import Echo, Exact, Shadow, Tomography, Twins
from ..purity.base import AnyEstimator, KindName
from ..purity.float_echo import FloatEcho, NoSignalFloats
from ..purity.reported import Reported
from ..purity.routes import Routes
from ..purity.survey import SurveyedEcho
from ..purity.twins import FloatTwins, MatrixTwins, SurveyedTwins, WithTwins
from ..purity.two_design import TwoDesign
from ..purity.values import Unmeasured
from .budget import coupling_tree
from .builder import Builder
from .counts import AUTO_CIRCUITS, circuit_budget
from .cutting import ALONE, TooWide, cut_for, cut_for_echo, subcircuits
from .request import Request, TooFewShots, too_few_circuits
from .twins import twins_builder

# Past this width the 3ⁿ bases of tomography take too long to be chosen
# unasked, and up to this one no plan of shadows is smaller.
_AUTO_TOMOGRAPHY, _ALWAYS_TOMOGRAPHY = 6, 2
# The shots that each of its circuits needs, in general and at the widest.
_SHOTS_A_BASIS, _SHOTS_AT_WIDEST = 4, 30
# Values and calibration add this much to its shots, and to its circuits.
_ALL_SHOTS, _ALL_CIRCUITS = 1.5, 1.2
# Tomography also measures the values. It is the better buy once the terms
# themselves need this fraction of its bases.
_MANY_BASES = 0.1
_WHOLE_PLAN = 2  # its circuits on a queue, over the fewest of its own
# Where the echo cannot see what inverses cost, tomography is worth this many
# circuits, as on 5 qubits, if each gets this many shots. With fewer shots, or
# by shadows, the scale is hardly better known than without measuring it.
_CIRCUITS_TO_SEE, _SHOTS_TO_SEE = 1500, 50

# A total of shots must pay for this many calls at each scale, with this many
# shots each: for pairs, for a float's echo, and for the state's purity through
# floats on one qubit, on two, and on more.
_PAIR_CALLS, _ECHO_CALLS, _STATE_CALLS = 8, 30, (12, 480, 256)
_SHOTS_A_CALL = 4
# The maximum of those last calls at each scale, in both rounds together.
_MAX_STATE_CALLS = (17, 512, 288)
_USUAL_SCALES = 3  # an echo makes as many calls with fewer scales

_CHEAP_TOMOGRAPHY = "tomography of so few qubits takes no more circuits"
_USE_COUNTS = """\
Make the executor return counts, and pass the observable:

    def executor(circuit, shots=1000) -> mitiq.MeasurementResult:
        # pZNE adds the measurement.
        (bits,) = sampler.run(circuit, repetitions=shots).measurements.values()
        return mitiq.MeasurementResult(bits)

    execute_with_pzne(circuit, executor, mitiq.PauliString("ZZ"))

In Qiskit, return `backend.run(circuit, shots=shots).result().get_counts()`."""


def choose_method(
    reads: KindName, request: Request, limits: Limits
) -> Builder:
    """Chooses the estimator, and whether to cut the circuit into light cones.

    Args:
        reads: The kind of result that the executor returns.
        request: The user's arguments, which may name an estimator.
        limits: What the executor accepts.

    Returns:
        A builder, whose ``experiment`` holds the choice and has no tasks yet.
    """
    chosen, observable = request.estimator, request.observable
    if reads == "pair":
        if observable is None or not observable.terms:
            return Builder(request, Reported())
        bound = float(sum(map(abs, observable.coefficients)))
        return Builder(request, Reported(observable.constant, bound))
    if isinstance(chosen, WithTwins):
        try:
            builder = _asked_twins(reads, request, chosen, limits)
            return _with_routing(builder, limits)
        except NoTwins as reason:
            chosen = Echo()
            request = replace(_noted(request, reason), estimator=chosen)
    if reads == "float":
        try:
            return Builder(request, _for_floats(request))
        except NoInverse:
            return Builder(request, NoSignalFloats())
    if reads == "matrix":
        chosen = (chosen and chosen.for_matrices()) or Exact()
        return Builder(request, chosen, _matrix_cut(request, chosen))
    if chosen is None:
        builder = _for_counts(request, limits)
    elif chosen.echoes:
        builder = Builder(request, chosen, cut_for_echo(request, limits))
    else:
        builder = Builder(request, chosen, cut_for(request, chosen, limits)[1])
    return _with_routing(builder, limits)


def _asked_twins(
    reads: KindName, request: Request, chosen: WithTwins, limits: Limits
) -> Builder:
    """Takes the twins that suit a kind of result, or raises ``NoTwins``."""
    if reads == "float":
        return twins_builder(request, FloatTwins(chosen.count))
    if reads == "matrix":
        twins = MatrixTwins(chosen.count)
        return twins_builder(request, twins, _matrix_cut(request, twins))
    cut = cut_for_echo(request, limits)
    return twins_builder(request, Twins(chosen.count), cut)


def _noted(request: Request, reason: object) -> Request:
    """Adds the note that says why twins were not used."""
    note = f"Twins were not used, because {reason}."
    return replace(request, notes=(*request.notes, note))


def _matrix_cut(request: Request, estimator: AnyEstimator) -> int | None:
    """Chooses a capacity. Matrices grow too fast for cones to share one."""
    return cut_for(request, estimator, Limits())[1] and ALONE


def _with_routing(builder: Builder, limits: Limits) -> Builder:
    """Records whether an executor of counts may move the qubits."""
    # The ready-made executors for Qiskit state limits, and never route.
    if builder.experiment.estimator.reads == "counts" and limits == Limits():
        routing = _routing(builder.request.frontend)
        builder.experiment = replace(builder.experiment, routing=routing)
    return builder


def _for_counts(request: Request, limits: Limits) -> Builder:
    """Takes the state's purity if cheap or needed, then twins, then echoes."""
    state: AnyEstimator | None = None
    can_see = False
    try:
        width, capacity = cut_for(request, Shadow(), limits, _AUTO_TOMOGRAPHY)
    except TooWide:
        if not request.can_echo:
            raise
        capacity = cut_for_echo(request, limits)
    else:
        state = Tomography() if width <= _ALWAYS_TOMOGRAPHY else Shadow()
        circuits = _tomography_circuits(request, width, capacity)
        is_capped = request.lacks_circuits or (
            _ALL_CIRCUITS * circuits * request.repeats
            > (request.max_circuits or UNLIMITED)
        )
        if not is_capped and _tomography_fits(request, width, limits):
            state = Tomography()
            if _tomography_pays(request, width, capacity, circuits, limits):
                if request.can_echo and not request.wants_state_purity:
                    request = _noted(request, _CHEAP_TOMOGRAPHY)
                return Builder(request, state, capacity)
            can_see = _tomography_sees(request, circuits, limits)
        is_wanted = request.wants_state_purity and not request.lacks_circuits
        if is_wanted or not request.can_echo:
            return Builder(request, state, capacity)
    # Only the whole state, uncut, can serve other observables afterwards.
    is_surveyed = bool(state) and capacity is None and not request.is_tight
    cut = capacity
    if capacity is not None and (limits.queued or request.max_circuits):
        cut = cut_for_echo(request, limits)  # which takes fewer circuits
    try:
        twins = SurveyedTwins() if is_surveyed else Twins()
        return twins_builder(request, twins, cut)
    except NoTwins as reason:
        request = _noted(request, reason)
    try:
        echo = SurveyedEcho() if is_surveyed else Echo()
        builder = Builder(request, echo, cut)
    except NoInverse:
        state = None if request.lacks_circuits else state
        return Builder(request, state or Unmeasured(), capacity)
    if can_see and builder.experiment.unseen_inverses:
        return Builder(request, Tomography(), capacity)
    return builder


def _tomography_circuits(
    request: Request, width: int, capacity: int | None = None
) -> int:
    """Counts two instances of every basis, at every scale, in every block."""
    blocks = 1 if capacity is None else len(subcircuits(request, capacity))
    return int(2 * 3**width * len(request.scale_factors) * blocks)


def _tomography_fits(request: Request, width: int, limits: Limits) -> bool:
    """Says whether the shots and the device allow tomography."""
    if width <= _ALWAYS_TOMOGRAPHY:
        return True
    each = _SHOTS_A_BASIS
    if width >= _AUTO_TOMOGRAPHY:
        if width > _AUTO_TOMOGRAPHY or request.shots is None or limits.queued:
            return False
        each = _SHOTS_AT_WIDEST
    circuits = _tomography_circuits(request, width) * request.repeats
    shots = _ALL_SHOTS * circuits * max(each, limits.min_shots)
    return bool(
        shots <= (request.shots or shots)
        and _ALL_CIRCUITS * circuits <= (limits.max_circuits or UNLIMITED)
    )


def _tomography_pays(
    request: Request,
    width: int,
    capacity: int | None,
    circuits: int,
    limits: Limits,
) -> bool:
    """Says whether tomography is worth its ``circuits``, beside twins.

    Args:
        request: The user's arguments.
        width, capacity: As ``cut_for`` returns them.
        circuits: The fewest that tomography needs for itself.
        limits: What the executor accepts.
    """
    groups = len(commuting_groups(request.terms))
    if capacity is None and groups > max(1, _MANY_BASES * 3**width):
        return not limits.preferred_circuits or width <= _ALWAYS_TOMOGRAPHY
    if limits.preferred_circuits:  # a quota counts every circuit of the plan
        circuits *= _WHOLE_PLAN
    return circuits < circuit_budget(AUTO_CIRCUITS, groups, limits)


def _tomography_sees(request: Request, circuits: int, limits: Limits) -> bool:
    """Says whether tomography can afford to measure what inverses cost."""
    shots = _SHOTS_TO_SEE * circuits
    return (
        not limits.preferred_circuits
        and circuits <= _CIRCUITS_TO_SEE
        and shots <= (request.shots or shots)
    )


def _routing(frontend: Frontend) -> Routing:
    """Says how likely an unknown executor is to move the qubits."""
    indexing = frontend.indexing
    if indexing.layout is not None:
        return Routing.NEVER
    numbers = indexing.labels or range(indexing.width)
    # A gate that skips a qubit needs swaps on most devices.
    needs_swaps = any(
        abs(numbers[a] - numbers[b]) > 1
        for op in gates(frontend.layers)
        for a, b in combinations(op.qubits, 2)
    )
    if frontend.is_placed:
        return Routing.POSSIBLE if needs_swaps else Routing.NEVER
    return Routing.LIKELY if needs_swaps else Routing.POSSIBLE


def _for_floats(request: Request) -> AnyEstimator:
    """Takes the state's purity on one qubit or if wanted, else the echo."""
    width = len(request.qubits)
    if request.estimator is None and (
        width == 1 or request.wants_state_purity
    ):
        if width > TwoDesign.max_qubits:
            reason = (
                f"The circuit has {width} qubits, but an executor that returns"
                f" a float gives the purity of at most {TwoDesign.max_qubits}."
            )
        elif width > Routes.max_qubits and coupling_tree(request) is None:
            reason = (
                "A float gives the purity only through gates that join all"
                " qubits, but this compiled circuit shows no such couplings."
            )
        elif (calls := _max_state_calls(request)) >= (
            request.max_circuits or UNLIMITED
        ):
            if not request.can_echo:
                raise too_few_circuits(request, calls + 1)  # with a probe
        else:
            _check_shots(request, _STATE_CALLS[:width][-1])
            return Routes() if width <= Routes.max_qubits else TwoDesign()
        if not request.can_echo:
            raise TooWide(f"{reason} {_USE_COUNTS}")
    _check_shots(request, _ECHO_CALLS)
    return FloatEcho()


def check_request(reads: KindName | None, request: Request) -> None:
    """Refuses arguments that a kind of result cannot serve.

    Args:
        reads: The kind of result. ``None`` stands for a float or a pair, where
            it is not yet known which.
        request: The user's arguments.
    """
    if reads in ("counts", "matrix"):
        return
    if reads is not None:
        refuse_list(request.observable, f"An executor that returns a {reads}")
    if reads == "float" and request.observable is not None:
        raise ValueError(
            "The executor returns a float, so it has its own observable."
            " Leave out `observable`, or make the executor return counts"
            " or a density matrix."
        )
    needs_counts = request.estimator and not request.estimator.follows_terms
    if needs_counts or request.fidelities is not None:
        raise ValueError(
            "`purity` and `readout` apply to bitstrings, but without an"
            f" observable the executor must return a number. {_USE_COUNTS}"
        )
    _check_shots(request, _PAIR_CALLS)
    if reads == "float":
        _for_floats(request)


def max_float_calls(request: Request) -> tuple[int, bool]:
    """Bounds the calls of a run with floats, and says if they are echoes."""
    calls = _max_state_calls(request)
    if echoes := _for_floats(request).echoes:
        scales = max(len(request.scale_factors), _USUAL_SCALES)
        calls = _ECHO_CALLS * (scales + 1) * request.repeats
    return min(calls, request.max_circuits or UNLIMITED), echoes


def _max_state_calls(request: Request) -> int:
    """Bounds the calls that measure the state's purity through floats."""
    scales = len(request.scale_factors) + 1  # with the empty circuit
    return (
        _MAX_STATE_CALLS[: len(request.qubits)][-1] * scales * request.repeats
    )


def _check_shots(request: Request, calls: int) -> None:
    """Refuses a total that cannot pay for ``calls`` at each scale."""
    scales = len(request.scale_factors) + 1  # with the empty circuit
    need = _SHOTS_A_CALL * calls * scales * request.repeats
    if request.shots is not None and request.shots < need:
        raise TooFewShots(
            f"shots={request.shots} is too few for an executor that returns a"
            f" number: its calls need at least {need} in all. Raise `shots`."
        )
