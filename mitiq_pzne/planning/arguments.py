# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Checks the user's arguments, and gathers them in a ``Request``.

Every entry point calls ``make_request`` before a shot is spent.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Literal, Protocol, TypeAlias, TypedDict, cast

import cirq
import numpy as np
from mitiq import QPROGRAM
from mitiq.zne.inference import Factory
from numpy.typing import ArrayLike, NDArray

from ..circuits.frontend import ScaleNoise
from ..circuits.observables import read_observable
from ..circuits.reading import read_circuit
from ..data.alerts import recording
from ..data.common import (
    MAX_REPEATS,
    MAX_SHOTS,
    check_count,
    draw_seed,
)
from ..purity import Echo, Exact, Replica, Shadow, Tomography, Twins
from ..purity.base import AnyEstimator, Estimator
from ..purity.readout import read_fidelities
from .experiment import Fidelities
from .request import Request


# Mitiq and Qiskit ship no types, so to a type checker their own classes would
# match a list too.
class _MitiqOperator(Protocol):
    """An ``Observable`` or a ``PauliString``."""

    def matrix(self) -> object: ...


class _QiskitOperator(Protocol):
    """Such as a ``SparsePauliOp`` or a ``SparseObservable``."""

    @property
    def num_qubits(self) -> int | None: ...


ObservableLike: TypeAlias = (
    _MitiqOperator
    | cirq.PauliSum
    | cirq.PauliString[cirq.Qid]
    | cirq.ProjectorSum
    | cirq.ProjectorString
    | _QiskitOperator
    | str
    | Mapping[str, complex]
    | NDArray[np.number]
    | Sequence[Sequence[complex]]
)
# A label and a matrix are sequences too, so overloads take those first.
ObservableList: TypeAlias = Sequence[ObservableLike]
PurityChoice: TypeAlias = (
    Literal[
        "auto", "twins", "echo", "tomography", "shadow", "replica", "exact"
    ]
    | AnyEstimator
)
ReadoutChoice: TypeAlias = (
    Literal["auto"]
    | ArrayLike
    | Mapping[int, ArrayLike]
    | Mapping[cirq.Qid, ArrayLike]
    | None
)
Seed: TypeAlias = int | np.random.Generator | None
LightConeChoice: TypeAlias = Literal["auto"] | bool | int

_ESTIMATORS = {
    e.name: e for e in (Twins, Echo, Tomography, Shadow, Replica, Exact)
}
_DRAWN_SEED_BITS = 63  # the most that a generator draws as one integer


class Measuring(TypedDict, total=False):
    """The arguments of ``run_pzne`` that say how to measure one circuit."""

    purity: PurityChoice
    twirl: bool
    readout: ReadoutChoice
    shots: int | None
    precision: float | None
    max_circuits: int | None
    seed: Seed


class Planning(Measuring, total=False):
    """The arguments that ``run_pzne`` and ``construct_circuits`` share."""

    factory: Factory | None
    scale_noise: ScaleNoise
    num_to_average: int
    light_cone: LightConeChoice


DEFAULTS = Measuring(
    purity="auto",
    twirl=True,
    readout="auto",
    shots=None,
    precision=None,
    max_circuits=None,
    seed=None,
)


def measuring_options(arguments: Mapping[str, object]) -> Measuring:
    """Picks the options that say how to measure from a call's arguments."""
    return cast(
        Measuring, {k: arguments[k] for k in Measuring.__annotations__}
    )


def make_request(
    circuit: QPROGRAM,
    observable: ObservableLike | ObservableList | None,
    *,
    scale_factors: Sequence[float] = (1.0,),
    shot_list: Sequence[int] | None = None,
    least_scales: int = 1,
    scale_noise: ScaleNoise | None = None,
    num_to_average: int = 1,
    purity: PurityChoice = "auto",
    twirl: bool = True,
    readout: ReadoutChoice = "auto",
    shots: int | None = None,
    precision: float | None = None,
    max_circuits: int | None = None,
    seed: Seed = None,
    light_cone: LightConeChoice = "auto",
) -> Request:
    """Checks the user's arguments and puts them in one form.

    ``scale_factors``, ``shot_list`` and ``least_scales`` are the factory's.
    The others are those of ``run_pzne``. With no ``scale_noise``, the circuit
    is only measured as it is.
    """
    check_count("num_to_average", num_to_average or 0, 1, MAX_REPEATS)
    check_options(measuring_options(locals()))
    if not (light_cone in ("auto", None) or isinstance(light_cone, int)):
        raise ValueError(
            '`light_cone` must be "auto", True, False, or the most qubits'
            f" that one circuit may use, not {light_cone!r}."
        )
    # Light cones that the user asks for may each hold only a part of a loop.
    is_cut = light_cone and light_cone != "auto"
    scale = 1.0 if is_cut else max(map(float, scale_factors))
    paulis, notes = None, list[str]()
    with recording() as raised:
        frontend = read_circuit(circuit, scale=scale)
        if observable is not None:
            paulis, notes = read_observable(observable, frontend.indexing)
    if isinstance(seed, np.random.Generator):
        seed = draw_seed(seed, _DRAWN_SEED_BITS)
    calibrate = readout is True or (
        isinstance(readout, str) and readout == "auto"
    )
    request = Request(
        circuit=circuit,
        frontend=frontend,
        observable=paulis,
        notes=tuple(notes),
        scale_factors=tuple(map(float, scale_factors)),
        shot_list=None if shot_list is None else tuple(map(int, shot_list)),
        least_scales=least_scales,
        scale_noise=scale_noise,
        repeats=int(num_to_average),
        estimator=_estimator(purity),
        twirl=bool(twirl),
        calibrate=calibrate,
        fidelities=None,
        shots=None if shots is None else int(shots),
        seed=None if seed is None else int(seed),
        light_cone=light_cone or False,
        warnings=tuple(raised),
        precision=precision and float(precision),
        max_circuits=max_circuits and int(max_circuits),
    )
    chosen = request.estimator
    if chosen and chosen.follows_terms and not request.can_echo:
        raise ValueError(
            "An echo or a twin measures the purity of an observable's terms,"
            " and serves only to mitigate them. For the state's purity, leave"
            " out `purity`."
        )
    if calibrate or readout is None or readout is False:
        return request
    return replace(request, fidelities=_fidelities(readout, request))


def check_options(options: Measuring) -> None:
    """Checks the arguments that need no circuit."""
    _estimator(options["purity"])
    check_count("max_circuits", options["max_circuits"], 1)
    precision: object = options["precision"]
    is_number = isinstance(precision, Real) and not isinstance(precision, bool)
    if precision is not None and not (
        is_number and 0 < cast(float, precision) < np.inf
    ):
        raise ValueError(
            "`precision` must be a standard error above 0, such as 0.01, not"
            f" {precision!r}."
        )
    twirl, seed = options["twirl"], options["seed"]
    shots: object = options["shots"]
    if not isinstance(twirl, bool | np.bool_):
        raise TypeError(f"`twirl` must be True or False, not {twirl!r}.")
    if isinstance(shots, float) and shots.is_integer():  # such as 1e6
        shots = int(shots)
    check_count("shots", shots, 1, MAX_SHOTS)
    if not isinstance(seed, np.random.Generator):
        check_count("seed", seed, 0)


def _estimator(purity: object) -> AnyEstimator | None:
    """Converts ``purity`` to an estimator, or to ``None`` for "auto"."""
    if isinstance(purity, Estimator):
        return purity
    if not isinstance(purity, str) or purity not in ("auto", *_ESTIMATORS):
        raise ValueError(
            f"`purity` must be one of {['auto', *_ESTIMATORS]}, or an"
            f" estimator object from mitiq_pzne.purity, not {purity!r}."
        )
    return None if purity == "auto" else _ESTIMATORS[purity]()


def _fidelities(readout: ReadoutChoice, request: Request) -> Fidelities:
    """Converts ``readout`` to the fidelities (F0, F1) of each qubit.

    A replica's qubits are numbered after the circuit's own.
    """
    indexing, qubits = request.frontend.indexing, request.qubits
    keys: Sequence[int]
    if isinstance(readout, Mapping):
        pairs = read_fidelities(list(readout.values()))
        known = {name: i for i, name in enumerate(indexing.names)}
        numbers = indexing.labels or range(len(known))
        known |= {str(number): i for i, number in enumerate(numbers)}
        keys = [known.get(repr(k), known.get(str(k), -1)) for k in readout]
    else:
        pairs = read_fidelities(readout)
        if len(pairs) == 1:
            pairs = pairs.repeat(indexing.width, axis=0)
        orders = [range(indexing.width), indexing.layout or qubits, qubits]
        estimator = request.estimator
        if estimator and estimator.positions(indexing.width) > indexing.width:
            # The replica's qubits, with or without an ancilla.
            orders += [range(2 * indexing.width + extra) for extra in (0, 1)]
        keys = next((o for o in orders if len(o) == len(pairs)), ())
    fidelities = {
        q: (f0, f1) for q, (f0, f1) in zip(keys, pairs.tolist()) if q >= 0
    }
    if missing := [indexing.names[q] for q in qubits if q not in fidelities]:
        raise ValueError(
            f"`readout` has {len(pairs)} entries, and none for qubits"
            f" {missing}. Give (F0, F1) for each qubit of the circuit, as a"
            " list or a dictionary."
        )
    return fidelities
