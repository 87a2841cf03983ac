# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Plans the circuits of an experiment, for users who run them themselves.

``construct_circuits`` plans one round, and ``combine_results`` reads and fits
its results as the loop in ``mitigation.py`` would.
"""

import copy
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import (
    TYPE_CHECKING,
    Generic,
    Self,
    Unpack,
    cast,
    overload,
)

from mitiq import QPROGRAM
from mitiq.zne.inference import Factory
from mitiq.zne.scaling import fold_gates_at_random

from .circuits.frontend import Native, ScaleNoise
from .data.alerts import warn
from .data.limits import Limits, ibm_cost
from .execution.containers import BitRows, split, unwrap
from .execution.journal import PathLike, read_journal
from .execution.kinds import kind_for, read_result
from .execution.matrices import DensityMatrices
from .execution.records import Contents, Header, decode, encode
from .execution.results import AnyResults
from .execution.storage import read_file, unused_path, write_whole
from .factories import AutoPurityFactory
from .from_mitiq import as_factory, fill, from_json
from .mitigation import fit_errors, request_for
from .planning.arguments import (
    LightConeChoice,
    ObservableLike,
    ObservableList,
    Planning,
    PurityChoice,
    ReadoutChoice,
    Seed,
    measuring_options,
)
from .planning.builder import Builder
from .planning.experiment import Experiment
from .planning.precision import only_stage, shortfall
from .planning.rounds import first_round
from .report.analysis import Analysis
from .report.result import PZNEResult, result_of

# What a plan's results combine into. A plain `Plan` is for one observable.
if TYPE_CHECKING:
    from typing_extensions import TypeVar

    _Outcome = TypeVar("_Outcome", default=PZNEResult)
else:
    from typing import TypeVar

    _Outcome = TypeVar("_Outcome")

_OTHER_PLAN = (
    "Results fit only the plan that was run, and another release makes other"
    " plans, even with the same seed. Give `Plan.load` of the file that was"
    " saved then; `Plan.save` keeps a replaced plan under a numbered name."
    " Without that file, combine them with the release that made the plan."
)
_NEVER_RUN = (
    "This plan's circuits were never asked for, so the results come from"
    " another call of `construct_circuits`, and nothing shows that it made the"
    f" same plan. If it did not, the value is wrong. {_OTHER_PLAN}"
)

# By parameter or its name, or in the order of Qiskit's `parameters`.
ParameterValues = Mapping[Native, float] | Iterable[float]


class Plan(Sequence[Native], Generic[_Outcome]):
    """The circuits that ``construct_circuits`` planned, in running order.

    Each is built when it is asked for, and is the same every time.
    """

    def __init__(
        self,
        experiment: Experiment,
        header: Header,
        builder: Builder | None,
        factory: Factory | None = None,
    ) -> None:
        self._experiment, self._header = experiment, header
        self._builder = builder
        self._built: set[int] = set()  # shared with the plan's bound copies
        self._factory = factory  # the user's own, which the results will fill
        self._values: ParameterValues | None = None

    def __len__(self) -> int:
        return len(self._experiment.tasks)

    @overload
    def __getitem__(self, index: int) -> Native: ...

    @overload
    def __getitem__(self, index: slice) -> list[Native]: ...

    def __getitem__(self, index: int | slice) -> Native:
        chosen = range(len(self))[index]
        if isinstance(chosen, range):
            return [self[i] for i in chosen]
        builder = self._circuits()
        circuit = builder.circuit(self._experiment, chosen)
        self._built.add(chosen)
        if self._values is None:
            return circuit
        return builder.request.frontend.bind(circuit, self._values)

    def _circuits(self) -> Builder:
        """Returns what builds the circuits, which a loaded plan lacks."""
        if self._builder is None:
            raise ValueError(
                "A loaded plan can combine results, but holds no circuits. To"
                " get them again, repeat `construct_circuits` in the release"
                " that saved it, with the same arguments and"
                f" seed={self._header.identity.get('seed')}."
            )
        return self._builder

    @property
    def shots(self) -> tuple[int | None, ...]:
        """How often to run each circuit; ``None`` where no total was given."""
        return tuple(task.shots for task in self._experiment.tasks)

    @property
    def roles(self) -> tuple[str, ...]:
        """What each circuit is for.

        "value" and "purity" run the scaled circuit, "echo" runs it after its
        inverse, and "twin" at Clifford angles. "readout", "reference" and
        "order" calibrate the readout, the replica test and the bit order.
        """
        return tuple(task.role for task in self._experiment.tasks)

    @property
    def scale_factors(self) -> tuple[float | None, ...]:
        """The nominal scale of each circuit; ``None`` for calibration."""
        factors = (*self._experiment.scale_factors, None)
        return tuple(factors[task.scale] for task in self._experiment.tasks)

    def bind(self, values: ParameterValues) -> Self:
        """Returns the same plan with the circuit's parameters set.

        Args:
            values: What ``cirq.resolve_parameters`` or Qiskit's
                ``assign_parameters`` takes.
        """
        bound = copy.copy(self)
        bound._values = values
        bound[0]  # a wrong name or length fails here, not in mid-run
        return bound

    def save(self, path: PathLike) -> None:
        """Writes what ``combine_results`` needs, in the journal's format.

        A different plan at ``path`` is kept under a numbered name, with a
        warning, since results may have been paid for that only it can read.
        """
        path, scaling = Path(path).expanduser(), self._circuits().fingerprint()
        records = Contents(self._header, self._experiment, scaling).records()
        new = b"".join(map(encode, records))
        old = read_file(path) if path.exists() else b""
        saved, _ = decode(old, str(path))
        if saved.has_results or saved.job_records:
            raise FileExistsError(
                f"{path} holds results. Choose another path."
            )
        if saved.header is not None:  # An older format may hold this plan.
            saved.header = saved.header._replace(version=self._header.version)
        if b"".join(map(encode, saved.records())) == new:
            return
        kept = unused_path(path) if old else None
        if kept is not None:
            write_whole(kept, old)
        write_whole(path.resolve(), new)
        if kept is not None:
            warn(
                f"{path} held a different plan, which is now in {kept}."
                " Results of its circuits must be combined with"
                f" Plan.load({str(kept)!r}). With a `seed`, the same call"
                " gives the same plan."
            )

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Reads a saved plan, to be combined with its results."""
        header, experiment, _ = read_journal(path)
        return cls(experiment, header, None)

    def __str__(self) -> str:
        """Says what the plan would cost, if run as it is on an IBM device."""
        cost = f"On IBM: {ibm_cost(self.shots)}"
        if None in self.shots:
            cost += ", at its default shots. Pass `shots` to set a total"
        return f"{self!r}\n{cost}."

    def __repr__(self) -> str:
        experiment = self._experiment
        shots = f", {experiment.shots:,} shots" if experiment.shots else ""
        label = experiment.estimator.label
        return f"<Plan: {len(self)} circuits{shots}, {label}>"


class _Options(Planning, total=False):
    """The keyword arguments of ``construct_circuits``."""

    scale_factors: Sequence[float] | None


@overload
def construct_circuits(
    circuit: QPROGRAM, observable: ObservableLike, **options: Unpack[_Options]
) -> Plan[PZNEResult]: ...


@overload
def construct_circuits(
    circuit: QPROGRAM, observable: ObservableList, **options: Unpack[_Options]
) -> Plan[list[PZNEResult]]: ...


def construct_circuits(
    circuit: QPROGRAM,
    observable: ObservableLike | ObservableList,
    *,
    scale_factors: Sequence[float] | None = None,
    factory: Factory | None = None,
    scale_noise: ScaleNoise = fold_gates_at_random,
    num_to_average: int = 1,
    purity: PurityChoice = "auto",
    twirl: bool = True,
    readout: ReadoutChoice = "auto",
    shots: int | None = None,
    precision: float | None = None,
    max_circuits: int | None = None,
    seed: Seed = None,
    light_cone: LightConeChoice = "auto",
) -> Plan[PZNEResult] | Plan[list[PZNEResult]]:
    """Plans the circuits, for you to run and give to ``combine_results``.

    The circuits end in measurements, unless ``purity="exact"``. The arguments
    are those of ``run_pzne``; ``scale_factors`` is short for a default factory
    with them. A plan has no results to learn from, so for a ``precision`` it
    guesses the shots, and ``combine_results`` warns if they fell short.

    Returns:
        The circuits in running order, with the shots of each in ``shots``.
    """
    if observable is None:
        raise ValueError(
            "A plan needs an `observable`. For an executor that returns a"
            " float, later circuits depend on earlier results: use `run_pzne`."
        )
    if scale_factors is not None:
        if factory is not None:
            raise ValueError(
                "Give `scale_factors` or a `factory` that has them, not both."
            )
        factory = AutoPurityFactory(scale_factors)
    fitting = as_factory(factory)
    options = measuring_options(locals())
    request = request_for(
        fitting.fitter,
        circuit,
        observable,
        scale_noise,
        num_to_average,
        options,
        light_cone,
    ).with_seed()
    reads = request.estimator.reads if request.estimator else "counts"
    # Found now, since the user may change the circuit before saving.
    header = Header(request.identity(), fitting.to_json())
    if precision is not None:
        request = only_stage(request, Limits()).of(request)
    builder, experiment = first_round(reads, request, Limits(), adaptive=False)
    experiment = replace(
        experiment, warnings=(*request.warnings, *experiment.warnings)
    )
    return Plan(experiment, header, builder, factory)


def combine_results(
    plan: Plan[_Outcome], results: object, *, factory: Factory | None = None
) -> _Outcome:
    """Mitigates from the results of a plan's circuits, in the plan's order.

    Args:
        plan: From ``construct_circuits`` or ``Plan.load``.
        results: One for each circuit, in any form that an executor may return,
            or the whole result of a Qiskit job that ran them all.
        factory: By default the one that the plan was made for.

    Returns:
        The result, or a list of them if the plan is for a list of observables.
    """
    if not isinstance(plan, Plan):
        raise TypeError(
            "`plan` must come from construct_circuits, not be a"
            f" {type(plan).__name__}."
        )
    measured = _read_results(plan._experiment, split(results))
    if _may_be_foreign(plan, measured.results):
        measured.experiment = measured.experiment.with_warnings([_NEVER_RUN])
    fitting = as_factory(
        factory or from_json(plan._header.factory), has_data=True
    )
    if precision := plan._header.identity.get("precision"):
        errors = fit_errors(measured, fitting)
        missed = shortfall(precision, measured.experiment.shots, errors)
        measured.experiment = measured.experiment.with_warnings(missed)
    result = result_of(Analysis(measured, fitting))
    return cast(_Outcome, fill(factory or plan._factory, result))


def _may_be_foreign(plan: Plan[_Outcome], results: Sequence[object]) -> bool:
    """Tells whether a plan was made afresh for results that it cannot know.

    Counts do not name their circuits. Only their shots can show that the plan
    which was run is this one. Older releases also kept the scale factors in
    the user's order, which the shots need not show.
    """
    if plan._builder is None or len(plan._built) == len(plan):
        return False
    shots = tuple(getattr(result, "shots", 0) for result in results)
    scales = plan._header.identity["scale_factors"]
    return shots != plan.shots or scales != sorted(scales)


def _read_results(experiment: Experiment, raws: list[object]) -> AnyResults:
    """Checks that the user's results fit the plan, and reads them."""
    kind = kind_for(experiment)
    asked = [task.shots for task in experiment.tasks]
    if len(raws) != len(asked):
        raise ValueError(
            f"The plan has {len(asked)} circuits, but there are {len(raws)}"
            " results. Give one for each circuit, in the plan's order."
            f" {_OTHER_PLAN}"
        )
    raws = list(map(unwrap, raws))
    shows_order = any(t.role in ("order", "readout") for t in experiment.tasks)
    is_ambiguous = (
        experiment.indexing.little_endian and experiment.indexing.width > 1
    )
    if is_ambiguous and not shows_order and isinstance(raws[0], BitRows):
        raise ValueError(
            "A bare array does not say at which end qubit 0 is, and this plan"
            " has no readout calibration to show it. Give each array as"
            " BitArray.from_bool_array(array, order), or give counts."
        )
    if not kind.recognises(raws[0]) and DensityMatrices.recognises(raws[0]):
        raise ValueError(
            'Density matrices need a plan made with purity="exact".'
        )
    results = [read_result(raw, experiment, i) for i, raw in enumerate(raws)]
    shots = [getattr(result, "shots", 0) for result in results]
    if Counter(shots) == Counter(asked) and shots != asked:
        raise ValueError(
            "The results have the plan's shots, but not in its order."
            f" Give them in the order of its circuits. {_OTHER_PLAN}"
        )
    try:
        return kind(experiment, results)
    except ValueError as error:
        error.add_note(
            f"The results may also be another plan's. {_OTHER_PLAN}"
        )
        raise
