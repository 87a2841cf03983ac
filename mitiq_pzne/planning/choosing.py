# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Chooses how to measure the noise, and whether to cut the circuit.

The first round of a run calls this, once the kind of result is known.
"""

from dataclasses import replace
from itertools import combinations

from ..circuits.frontend import Frontend, NoInverse, gates
from ..circuits.observables import refuse_list
from ..data.limits import UNLIMITED, Limits
from ..data.paulis import commuting_groups
from ..data.tasks import Routing
from ..purity import Echo, Exact, Shadow, Tomography
from ..purity.base import AnyEstimator, KindName
from ..purity.float_echo import FloatEcho, NoSignalFloats
from ..purity.reported import Reported
from ..purity.routes import Routes
from ..purity.survey import SurveyedEcho
from ..purity.two_design import TwoDesign
from ..purity.values import Unmeasured
from . import float_echo, scalars
from .builder import ALONE, JOINED, Builder, subcircuits
from .counts import circuit_budget
from .request import Request
from .scalars import _MOST_CALLS, _UNITARIES, USE_COUNTS, _tree, check_shots

# The most calls at one scale, in both rounds, of a run that measures a state's
# purity through floats: on one qubit, on two, and on more.
_MOST_STATE_CALLS = (17, 512, 288)
# An echo makes as many calls with fewer scales as with this many.
_USUAL_SCALES = 3


# Past this width the 3ⁿ bases of tomography take too long to be chosen
# unasked, and up to this one no plan of shadows is smaller.
_AUTO_TOMOGRAPHY, _ALWAYS_TOMOGRAPHY = 6, 2
# The shots that each of its circuits needs, in general and at the widest.
_SHOTS_A_BASIS, _SHOTS_AT_WIDEST = 4, 30
# Values and calibration add this much to its shots, and to its circuits.
_ALL_SHOTS, _ALL_CIRCUITS = 1.5, 1.2
# Tomography also measures the values. It is the better buy once the terms
# themselves need this share of its bases.
_MANY_BASES = 0.1
_WHOLE_PLAN = 2  # its circuits on a queue, over the fewest of its own
# Where the echo cannot see what inverses cost, tomography is worth this many
# circuits, as on 5 qubits, if each gets this many shots. With fewer shots, or
# by shadows, the scale is hardly better known than without measuring it.
_CIRCUITS_TO_SEE, _SHOTS_TO_SEE = 1500, 50

_LOCAL_TERMS = "a shallower circuit or more local terms"


def counts_builder(request: Request, limits: Limits) -> Builder:
    """For an executor that returns bitstrings."""
    if (estimator := request.estimator) is None:
        builder = _automatic(request, limits)
    elif estimator.echoes:
        builder = Builder(request, estimator, cut_for_echo(request, limits))
    else:
        _, capacity = cut_for(request, estimator, limits)
        builder = Builder(request, estimator, capacity)
    # The ready-made executors for Qiskit state limits, and never route.
    if limits == Limits():
        routing = _routing(request.frontend)
        builder.experiment = replace(builder.experiment, routing=routing)
    return builder


def _automatic(request: Request, limits: Limits) -> Builder:
    """The state's purity where it is cheap or needed, else the echo."""
    state: AnyEstimator | None = None
    can_see = False
    try:
        width, capacity = cut_for(request, Shadow(), limits, _AUTO_TOMOGRAPHY)
    except TooWide:
        if not request.can_echo:
            raise
        capacity = cut_for_echo(request, limits)
    else:
        state = Shadow()
        if _tomography_fits(request, width, limits):
            state = Tomography()
            if _tomography_pays(request, width, capacity, limits):
                return Builder(request, state, capacity)
            can_see = _tomography_sees(request, width, capacity, limits)
        if request.wants_state_purity or not request.can_echo:
            return Builder(request, state, capacity)
    # Only the whole state, uncut, can serve other observables afterwards.
    echo = SurveyedEcho() if state and capacity is None else Echo()
    joined = capacity is not None and limits.queued
    try:
        builder = Builder(
            request,
            echo,
            cut_for_echo(request, limits) if joined else capacity,
        )
    except NoInverse:
        return Builder(request, state or Unmeasured(), capacity)
    if can_see and builder.experiment.unseen_inverses:
        return Builder(request, Tomography(), capacity)
    return builder


def matrix_builder(request: Request) -> Builder:
    """For an executor that returns density matrices."""
    estimator: AnyEstimator = Exact()
    if request.estimator is not None:
        estimator = request.estimator.for_matrices() or estimator
    _, capacity = cut_for(request, estimator, Limits())
    # Matrices grow too fast for cones to share a circuit.
    return Builder(request, estimator, capacity and ALONE)


def _routing(frontend: Frontend) -> Routing:
    """How likely an executor that we do not know is to move the qubits."""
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


def _tomography_circuits(
    request: Request, width: int, capacity: int | None = None
) -> int:
    blocks = 1 if capacity is None else len(subcircuits(request, capacity))
    return int(2 * 3**width * len(request.scale_factors) * blocks)


def _tomography_fits(request: Request, width: int, limits: Limits) -> bool:
    """Whether the shots and the device allow it."""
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
    request: Request, width: int, capacity: int | None, limits: Limits
) -> bool:
    """Whether it is worth its circuits, beside an echo."""
    groups = len(commuting_groups(request.terms))
    if capacity is None and groups > max(1, _MANY_BASES * 3**width):
        return not limits.preferred_circuits or width <= _ALWAYS_TOMOGRAPHY
    circuits = _tomography_circuits(request, width, capacity)
    if limits.preferred_circuits:  # a quota counts every circuit of the plan
        circuits *= _WHOLE_PLAN
    budget = circuit_budget(SurveyedEcho.most_circuits, groups, limits)
    return circuits < budget


def _tomography_sees(
    request: Request, width: int, capacity: int | None, limits: Limits
) -> bool:
    """Says whether it can afford to measure what inverse gates cost."""
    circuits = _tomography_circuits(request, width, capacity)
    shots = _SHOTS_TO_SEE * circuits
    return (
        not limits.preferred_circuits
        and circuits <= _CIRCUITS_TO_SEE
        and shots <= (request.shots or shots)
    )


class TooWide(ValueError):
    """No cut is narrow enough for the estimator, or for the executor."""


def cut_for(
    request: Request,
    estimator: AnyEstimator,
    limits: Limits,
    preferred: float | None = None,
) -> tuple[int, int | None]:
    """The cut for an estimator of the state's purity.

    Args:
        request: The experiment.
        estimator: How the purity is measured.
        limits: Those of the executor.
        preferred: A cut is made unasked if it gets down to this width. By
            default that is the most that the estimator takes.

    Returns:
        The widest purity to be measured, and the capacity of a block, which
        is ``None`` if the circuit is not cut.
    """
    most, whole = _most_qubits(request, limits), len(request.qubits)
    preferred = preferred or estimator.max_qubits

    def fits(width: int) -> bool:
        is_narrow = width <= estimator.max_qubits
        return is_narrow and estimator.positions(width) <= most

    needed = request.light_cone != "auto" or not fits(whole)
    if _may_cut(request) and (needed or whole > preferred):
        widest = max(len(cone.qubits) for cone in request.light_cones)
        if not fits(widest):
            what = f"The widest light cone of the observable has {widest}"
            raise _too_wide(request, what, widest, estimator, most)
        joins_too_many = whole > (limits.joined_qubits or whole) >= widest
        if needed or widest <= preferred or joins_too_many:
            if estimator.positions(1) > 1:  # a replica test spans its block
                return widest, ALONE
            return widest, min(most, limits.packed_qubits or most)
    if not fits(whole):
        what = f"The circuit has {whole}"
        raise _too_wide(request, what, whole, estimator, most)
    return whole, None


def cut_for_echo(request: Request, limits: Limits) -> int | None:
    """The capacity of a block, for an estimator that takes any width.

    One circuit serves all the terms, unless the executor cannot hold it.
    """
    most, whole = _most_qubits(request, limits), len(request.qubits)
    widest = joined = whole
    if _may_cut(request):
        cones = [cone.qubits for cone in request.light_cones]
        widest, joined = max(map(len, cones)), len(set().union(*cones))
    if widest > most:
        raise ValueError(
            f"A term depends on {widest} qubits, but one circuit may use only"
            f" {most}. Give the executor more qubits, or use {_way(request)}."
        )
    preferred = limits.packed_qubits or limits.joined_qubits or most
    forced = request.light_cone not in ("auto", False)
    if _may_cut(request) and (
        forced or widest < joined > min(most, preferred)
    ):
        return min(most, limits.packed_qubits or most)
    return JOINED if joined < whole else None


def _may_cut(request: Request) -> bool:
    return bool(request.light_cone and request.terms)


def _most_qubits(request: Request, limits: Limits) -> int:
    """The most qubits that one circuit may use."""
    most, option = limits.max_qubits or UNLIMITED, request.light_cone
    if isinstance(option, int) and option is not True and _may_cut(request):
        return min(most, option)
    return most


def _way(request: Request) -> str:
    if request.terms and not request.light_cone:
        return f'light_cone="auto" with {_LOCAL_TERMS}'
    return _LOCAL_TERMS if request.terms else "a circuit on fewer qubits"


def _too_wide(
    request: Request, what: str, width: int, estimator: AnyEstimator, most: int
) -> TooWide:
    if width <= estimator.max_qubits:
        return TooWide(
            f"{what} qubits, so the {estimator.label} estimator needs"
            f" {estimator.positions(width)}, but one circuit may use only"
            f" {most}. Give the executor more qubits, or use {_way(request)}."
        )
    other = 'purity="replica" (twice the qubits, any width)'
    if request.can_echo:
        other = 'purity="echo" (any width)'
    if not estimator.adds_measurements:
        other += " with an executor that returns counts"
    return TooWide(
        f"{what} qubits, but the {estimator.label} estimator takes at most"
        f" {estimator.max_qubits}. Use {other}; or use {_way(request)}."
    )


def choose_method(
    reads: KindName, request: Request, limits: Limits
) -> Builder:
    """Chooses the estimator and the light cones for one kind of result."""
    if reads == "counts":
        return counts_builder(request, limits)
    if reads == "matrix":
        return matrix_builder(request)
    if reads == "pair":
        estimator, observable = Reported(), request.observable
        if observable is not None and observable.terms:
            bound = float(sum(map(abs, observable.coefficients)))
            estimator = Reported(observable.constant, bound)
        return Builder(request, estimator)
    try:
        return Builder(request, _float_estimator(request))
    except NoInverse:
        return Builder(request, NoSignalFloats())


def check_request(reads: KindName | None, request: Request) -> None:
    """Refuses what a kind of result cannot serve; ``None`` is any number."""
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
    check_number_options(request)
    if reads == "float":
        _float_estimator(request)


def check_number_options(request: Request) -> None:
    """Refuses what neither a float nor a pair can serve."""
    for_counts = request.estimator and not request.estimator.echoes
    if for_counts or request.fidelities is not None:
        raise ValueError(
            "`purity` and `readout` apply to bitstrings, but without an"
            " observable the executor must return a number."
            f" {scalars.USE_COUNTS}"
        )
    scalars.check_shots(request, scalars.MOST_PAIR_CALLS)


def most_float_calls(request: Request) -> tuple[int, bool]:
    """Bounds the calls of a run with floats, and says if they are echoes."""
    echoes = _float_estimator(request).echoes
    width = min(len(request.qubits), len(_MOST_STATE_CALLS))
    calls, scales = _MOST_STATE_CALLS[width - 1], len(request.scale_factors)
    if echoes:
        calls = float_echo.MOST_CALLS_A_SCALE
        scales = max(scales, _USUAL_SCALES)
    # The empty circuit counts as one more scale.
    return calls * (scales + 1) * request.repeats, echoes


def _float_estimator(request: Request) -> AnyEstimator:
    """The state's purity on one qubit or if it is wanted, else the echo."""
    is_cheap = len(request.qubits) == 1
    if request.estimator is None and (is_cheap or request.wants_state_purity):
        try:
            return state_estimator(request)
        except TooWide:
            if not request.can_echo:
                raise
    scalars.check_shots(request, float_echo.MOST_CALLS_A_SCALE)
    return FloatEcho()


def state_estimator(request: Request) -> Routes | TwoDesign:
    """What measures the state's purity through a float, if anything can."""
    width = len(request.qubits)
    if width > TwoDesign.max_qubits:
        raise TooWide(
            f"The circuit has {width} qubits, but an executor that returns a"
            f" float gives the purity of at most {TwoDesign.max_qubits}."
            f" {USE_COUNTS}"
        )
    if width > Routes.max_qubits and _tree(request) is None:
        raise TooWide(
            "A float gives the purity only through gates that join all"
            " qubits, but this compiled circuit shows no such couplings."
            f" {USE_COUNTS}"
        )
    check_shots(request, _MOST_CALLS.get(width, 2 * _UNITARIES))
    return Routes() if width <= Routes.max_qubits else TwoDesign()
