# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Finds out what an executor returns, and so which first round to plan.

The loop in ``mitigation.py`` calls ``plan_first_round``. An executor's
annotation only says what to try first. What decides is the result of a
*probe*, which is one call with the plain circuit. Every argument that can be
checked is checked before that call.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from mitiq import QPROGRAM

from ..circuits.frontend import Frame
from ..data.limits import UNLIMITED, Limits
from ..data.tasks import Task, order_pattern
from ..planning.choosing import check_request, choose_method
from ..planning.cutting import ALONE, subcircuits
from ..planning.request import Request
from ..planning.rounds import Round, first_round
from .calling import Caller
from .containers import Unusable, hides_order
from .counts import Counts
from .kinds import describe, kind_of
from .matrices import DensityMatrices
from .numbers import Pairs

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

# Runs a probe, from the last two arguments of ``_probe_circuit``.
_Probe = Callable[[int | None, bool | None], object]


def plan_first_round(
    request: Request, caller: Caller, purity_only: bool
) -> tuple[Round, object]:
    """Plans for the kind of result that the executor turns out to give.

    Args:
        request: The call, with its seed.
        caller: Its executor.
        purity_only: Whether counts or matrices will do with no observable.

    Returns:
        The first round, and the result of its task 0 if that circuit served
        as the probe, or else ``None``.
    """
    if (request.shots or request.shot_list) and not caller.takes_shots:
        raise TypeError(
            "`shots` reaches the executor as a keyword, which this one lacks."
            " Write it as `executor(circuit, shots)`, or leave out `shots`."
        )
    promised, limits = caller.promised, caller.limits
    wants_number = request.observable is None and not purity_only
    # An array may be a density matrix, but also a batch of floats.
    if wants_number and promised is Counts:
        raise ValueError(_NEEDS_OBSERVABLE)
    if caller.device is not None:  # It keeps its promise, so needs no probe.
        assert promised is not None
        check_request(promised.name, request)
        if request.estimator and request.estimator.reads == "matrix":
            raise ValueError(_NOT_EXACT)
        return first_round(promised.name, request, limits), None

    spent: list[int] = []  # the shots of each probe

    def probe(capacity: int | None, measured: bool | None) -> object:
        circuit = _probe_circuit(request, capacity, measured)
        shots = min(request.shot_list) if request.shot_list else None
        if request.shots:
            share = int(_PROBE_SHARE * request.shots)
            shots = min(_PROBE_SHOTS, max(1, share))
        raw = caller.discover(circuit, shots)
        spent.append(shots or 0)
        return raw

    if request.max_circuits and (wants_number or promised):
        # Plan once ahead, so that too low a cap is refused before the probe.
        name = promised.name if promised else "float"
        if name != "counts":
            check_request(name, request)
            first_round(name, request, limits, reserve=lambda is_cut: [0])
    planned = None
    is_probed, raw = _probe_unless_counts(request, caller, wants_number, probe)
    if not is_probed:
        planned, raw = _try_counts(request, caller, probe, spent)
    builder, experiment = planned or _round_for(raw, request, limits, spent)
    experiment = replace(experiment, probes=len(spent), probe_shots=sum(spent))
    is_first_task = planned is not None and experiment.capacity is None
    return Round(builder, experiment), raw if is_first_task else None


def _probe_unless_counts(
    request: Request, caller: Caller, wants_number: bool, probe: _Probe
) -> tuple[bool, object]:
    """Probes for a number or a density matrix, if either is expected.

    Returns:
        Whether the probe settles the kind of result, and what it gave.
    """
    promised, chosen = caller.promised, request.estimator
    is_exact = chosen is not None and chosen.reads == "matrix"
    promises_number = promised is not None and not promised.sees_terms
    if wants_number or (promises_number and not is_exact):
        name = promised.name if promised and promises_number else None
        check_request(name, request)
        kind = kind_of(raw := probe(None, None))
        if wants_number and kind and kind.sees_terms:
            raise ValueError(_NEEDS_OBSERVABLE)
        return True, raw
    fits_matrices = not chosen or chosen.for_matrices()
    if not (is_exact or (promised is DensityMatrices and fits_matrices)):
        return False, None
    builder = choose_method("matrix", request, caller.limits)
    if is_exact:
        if Counts.recognises(raw := probe(builder.experiment.capacity, False)):
            raise ValueError(_NOT_EXACT)
        return True, raw
    with suppress(Exception):  # The annotation may be wrong.
        raw = probe(builder.experiment.capacity, False)
        return DensityMatrices.recognises(raw), raw
    return False, None


def _try_counts(
    request: Request, caller: Caller, probe: _Probe, spent: list[int]
) -> tuple[Round | None, object]:
    """Plans for counts, and runs the plan's first circuit as the probe.

    Light cones are probed apart from the plan, which depends on whether the
    executor can run them side by side.

    Returns:
        The first round, if counts came back, and the probe's result.
    """
    # Calibration circuits would show the bit order too.
    little_endian = request.frontend.indexing.little_endian
    tests_order = little_endian and not request.calibrate

    def reserve(is_cut: bool) -> list[int]:
        # A cut circuit is probed with one cone, and then with several.
        return [_PROBE_SHOTS] * (2 * is_cut + tests_order) + spent

    def plan(limits: Limits) -> Round:
        return first_round("counts", request, limits, reserve=reserve)

    builder, experiment = plan(caller.limits)
    is_cut, shots = experiment.capacity is not None, experiment.tasks[0].shots
    try:
        if is_cut:
            raw = probe(ALONE, True)
        else:
            raw = caller.discover(builder.circuit(experiment, 0), shots)
    except Exception:
        # Many density-matrix executors refuse a circuit with measurements.
        with suppress(Exception):
            raw = probe(ALONE if is_cut else None, False)
            if kind_of(raw) not in (Counts, None):
                return None, raw
        raise
    if not Counts.recognises(raw):
        if not is_cut:
            spent.append(shots or 0)
        return None, raw
    is_packed = len(experiment.blocks) < len(experiment.cone_widths)
    if is_packed and experiment.capacity == UNLIMITED:
        try:
            probe(UNLIMITED, True)
        except Exception:  # It cannot hold the cones side by side.
            builder, experiment = plan(replace(caller.limits, packed_qubits=1))
    if tests_order and hides_order(raw):
        bits = order_pattern(len(experiment.blocks[0].qubits))
        task = Task("order", bits, shots=shots and _PROBE_SHOTS)
        experiment = experiment.extend([task], experiment.final)
    return Round(builder, experiment), raw


def _round_for(
    raw: object, request: Request, limits: Limits, spent: list[int]
) -> Round:
    """Plans for the kind of a probe's result, or refuses that result."""
    if isinstance(raw, Unusable):
        raise TypeError(f"The executor returned {raw.cause}.")
    if (kind := kind_of(raw)) is None:
        raise TypeError(
            f"For circuit 0 the executor returned {describe(raw)}, which does"
            " not fit. It must return a float, a (value, purity) pair, counts,"
            " a MeasurementResult, a cirq.Result, a Qiskit result, an array of"
            " shots by bits, or a density matrix."
        )
    check_request(kind.name, request)
    builder, experiment = first_round(
        kind.name, request, limits, reserve=lambda is_cut: spent
    )
    if kind is Pairs and not isinstance(raw, tuple):
        experiment = replace(experiment, warnings=(_NOT_A_TUPLE,))
    return Round(builder, experiment)


def _probe_circuit(
    request: Request, capacity: int | None, measured: bool | None
) -> QPROGRAM:
    """Builds the widest subcircuit, with no fold or twirl.

    Args:
        request: The call.
        capacity: The most qubits in a subcircuit; ``None`` does not cut.
        measured: Whether to measure; ``None`` keeps the user's measurements.
    """
    frontend, choices = request.frontend, subcircuits(request, capacity)
    widest = max(choices, key=lambda choice: len(choice.whole.qubits))
    qubits = tuple(sorted(widest.whole.qubits))
    frame = Frame(
        tuple(range(frontend.indexing.width)) if capacity is None else qubits,
        {None: None, True: qubits, False: ()}[measured],
    )
    return frontend.assemble([*map(frontend.step, widest.layers)], frame)
