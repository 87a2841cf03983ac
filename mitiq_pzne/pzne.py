# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Defines the functions that users call to run an executor or load a journal.

Each checks its arguments, and hands the run to ``mitigation.py``.
"""

from collections.abc import Callable
from concurrent.futures import Executor as Pool
from inspect import signature
from typing import TypeVar, Unpack, overload

import numpy as np
from mitiq import QPROGRAM
from mitiq.zne.inference import Factory
from mitiq.zne.scaling import fold_gates_at_random

from .circuits.frontend import ScaleNoise
from .data.alerts import warn
from .data.common import Array
from .execution.calling import Caller, ExecutorLike
from .execution.journal import PathLike, read_journal
from .execution.pace import Progress
from .execution.results import AnyResults
from .from_mitiq import as_factory, fill, from_json
from .mitigation import measure, mitigate, request_for
from .planning.arguments import (
    LightConeChoice,
    ObservableLike,
    ObservableList,
    Planning,
    PurityChoice,
    ReadoutChoice,
    Seed,
    make_request,
    measuring_options,
)
from .planning.precision import Errors
from .purity.shadow import PurityEstimate
from .purity_executor import unwrap_executor
from .report.analysis import Analysis
from .report.result import Outcome, PZNEResult, result_of


class Options(Planning, total=False):
    """The keyword arguments of ``run_pzne``."""

    journal: PathLike | None
    progress: Progress
    pool: Pool | None


# Takes a circuit and returns its value, or takes a list and returns a list.
_Value = TypeVar("_Value")
MitigatedExecutor = Callable[..., _Value | list[_Value]]


@overload
def run_pzne(
    circuit: QPROGRAM,
    executor: ExecutorLike,
    observable: ObservableLike | None = None,
    **options: Unpack[Options],
) -> PZNEResult: ...


@overload
def run_pzne(
    circuit: QPROGRAM,
    executor: ExecutorLike,
    observable: ObservableList,
    **options: Unpack[Options],
) -> list[PZNEResult]: ...


def run_pzne(
    circuit: QPROGRAM,
    executor: ExecutorLike,
    observable: ObservableLike | ObservableList | None = None,
    *,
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
    journal: PathLike | None = None,
    progress: Progress = "auto",
    pool: Pool | None = None,
) -> Outcome:
    """Estimates an observable at zero noise, measured by the purity.

    Args:
        circuit: A unitary circuit of any framework that Mitiq supports. It may
            end in measurements.
        executor: Runs one circuit or a list, in that framework. It may return
            counts in any usual form, a density matrix, a float, or a (value,
            purity) pair. Or it is a Qiskit ``EstimatorV2``.
        observable: A Mitiq ``Observable`` or ``PauliString``; a Cirq
            ``PauliSum``, ``ProjectorString`` or ``ProjectorSum``; a Qiskit
            ``SparsePauliOp``, ``SparseObservable`` or ``Pauli``; a label such
            as "ZI" or "0110", with qubit 0 last as in Qiskit, or a dictionary
            of labels and coefficients; or a Hermitian matrix. Or a list of
            these, which share one set of shots. Leave it out if the executor
            returns a float.
        factory: The scale factors and the fit; by default
            ``AutoPurityFactory()``. One of Mitiq's lends its scale factors,
            and is left holding plain ZNE on the same data.
        scale_noise: Scales the noise of a circuit, as in Mitiq.
        num_to_average: Multiplies the number of instances of each circuit.
        purity: "auto", "twins", "echo", "tomography", "shadow", "replica",
            "exact", or an estimator from ``mitiq_pzne.purity``. For counts,
            "auto" takes tomography where that is cheap, then twins where the
            circuit allows them, and else the echo. For the paper's factories,
            or a given ``p0`` or ``p_inf``, it prefers the state's purity.
        twirl: Whether to Pauli-twirl the two-qubit gates, after folding.
        readout: "auto" calibrates each qubit within the budget. Or pass the
            fidelities (F0, F1) of each qubit, or ``None`` for no correction.
        shots: The most to ask for in the call, calibration included. Parts of
            it reach the executor as a ``shots`` keyword. Without it, the
            executor's own shot count holds for every circuit.
        precision: The standard error to aim for. A small trial finds the shots
            that this needs, and a second run spends them, within ``shots`` if
            that is given. If the model's own error is larger, the run stops
            near that, and warns.
        max_circuits: The most circuits to give the executor in the whole call.
            The plan gives up its extras first. A cap that is too low is
            refused before any call, with the least that would do.
        seed: Makes the plan reproducible. Global random state is left alone.
            A run with neither a seed nor a number of shots takes a fixed seed,
            so that an exact executor gives the same value each time.
        light_cone: "auto" cuts a circuit that is too wide to each term's
            backward light cone. ``True`` always cuts, and ``False`` never. A
            number always cuts, and puts at most that many qubits in one
            circuit.
        journal: A file that keeps each result as it arrives, or a folder that
            gets a file for each experiment. The same call resumes it.
        progress: "auto" shows a bar on long runs in terminals and notebooks.
        pool: A ``concurrent.futures.Executor`` to spread the calls over.

    Returns:
        The value with its error, the data and the diagnostics. For a list of
        observables, a list of those.
    """
    executor, options = unwrap_executor(executor, measuring_options(locals()))
    fitting = as_factory(factory)
    request = request_for(
        fitting.fitter,
        circuit,
        observable,
        scale_noise,
        num_to_average,
        options,
        light_cone,
    )
    result = mitigate(request, executor, fitting, journal, pool, progress)
    return fill(factory, result)


@overload
def execute_with_pzne(
    circuit: QPROGRAM,
    executor: ExecutorLike,
    observable: ObservableLike | None = None,
    **options: Unpack[Options],
) -> float: ...


@overload
def execute_with_pzne(
    circuit: QPROGRAM,
    executor: ExecutorLike,
    observable: ObservableList,
    **options: Unpack[Options],
) -> Array: ...


def execute_with_pzne(
    circuit: QPROGRAM,
    executor: ExecutorLike,
    observable: ObservableLike | ObservableList | None = None,
    *,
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
    journal: PathLike | None = None,
    progress: Progress = "auto",
    pool: Pool | None = None,
) -> float | Array:
    """Stands where ``mitiq.zne.execute_with_zne`` stood.

    It takes the arguments of ``run_pzne``, and returns only the value: a
    float, or an array for a list of observables.
    """
    outcome: Outcome = run_pzne(**locals())
    if isinstance(outcome, list):
        return np.array([result.value for result in outcome])
    return outcome.value


@overload
def mitigate_executor(  # type: ignore[overload-overlap]
    executor: ExecutorLike,
    observable: ObservableLike | None = None,
    **options: Unpack[Options],
) -> MitigatedExecutor[float]: ...


@overload
def mitigate_executor(
    executor: ExecutorLike,
    observable: ObservableList,
    **options: Unpack[Options],
) -> MitigatedExecutor[Array]: ...


def mitigate_executor(
    executor: ExecutorLike,
    observable: ObservableLike | ObservableList | None = None,
    **options: Unpack[Options],
) -> Callable[..., object]:
    """Makes an executor of mitigated values, for one circuit or a list.

    Args:
        executor: Runs circuits, as for ``run_pzne``.
        observable: What to mitigate; none if the executor returns a float.
            With a list of observables, each circuit gives an array.
        **options: Any other arguments of ``run_pzne``.
    """
    signature(run_pzne).bind(None, executor, observable, **options)
    batched = Caller(executor).looks_batched

    def one(circuit: QPROGRAM) -> float | Array:
        return execute_with_pzne(circuit, executor, observable, **options)

    def mitigated(circuit: QPROGRAM | list[QPROGRAM]) -> object:
        is_list = isinstance(circuit, list | tuple)
        return list(map(one, circuit)) if is_list else one(circuit)

    for name in ("__module__", "__name__", "__qualname__", "__doc__"):
        if hasattr(executor, name):
            setattr(mitigated, name, getattr(executor, name))
    # Mitiq reads from this whether to send it a list.
    mitigated.__annotations__ = {"return": list[float] if batched else float}
    return mitigated


@overload
def pzne_decorator(  # type: ignore[overload-overlap]
    observable: ObservableLike | None = None, **options: Unpack[Options]
) -> Callable[[ExecutorLike], MitigatedExecutor[float]]: ...


@overload
def pzne_decorator(
    observable: ObservableList, **options: Unpack[Options]
) -> Callable[[ExecutorLike], MitigatedExecutor[Array]]: ...


def pzne_decorator(
    observable: ObservableLike | ObservableList | None = None,
    **options: Unpack[Options],
) -> Callable[[ExecutorLike], Callable[..., object]]:
    """Applies ``mitigate_executor`` as in ``@pzne_decorator(observable)``."""
    framework = type(observable).__module__.partition(".")[0]
    if callable(observable) and framework not in ("cirq", "qiskit"):
        raise TypeError(
            "Use the decorator with parentheses: @pzne_decorator()."
        )
    return lambda executor: mitigate_executor(executor, observable, **options)


def estimate_purity(
    circuit: QPROGRAM,
    executor: ExecutorLike,
    *,
    purity: PurityChoice = "auto",
    twirl: bool = True,
    readout: ReadoutChoice = "auto",
    shots: int | None = None,
    precision: float | None = None,
    max_circuits: int | None = None,
    seed: Seed = None,
    journal: PathLike | None = None,
    progress: Progress = "auto",
    pool: Pool | None = None,
) -> PurityEstimate:
    """Measures Tr ρ² of the twirl-averaged state of a circuit's active qubits.

    The arguments are those of ``run_pzne``.

    Returns:
        An unbiased ``value``, which noise can put above 1, and its ``stderr``.
    """
    executor, options = unwrap_executor(executor, measuring_options(locals()))
    with measure(
        make_request(circuit, None, **options),
        executor,
        purity_only=True,
        errors=_purity_errors,
        journal=journal,
        pool=pool,
        progress=progress,
    ) as measured:
        return _purity(measured)


def _purity_errors(measured: AnyResults) -> list[Errors]:
    """Returns the error of the purity, all of which is from sampling."""
    error = float(measured.by_cone()[0].data.purity_errors[0])
    return [Errors(error, error)]


def _purity(measured: AnyResults) -> PurityEstimate:
    """Estimates the purity of a run at one scale, and raises its warnings."""
    data = measured.by_cone()[0].data
    for warning in (*measured.warnings(), *data.warnings):
        warn(warning)
    value, stderr = data.purities[0], data.purity_errors[0]
    return PurityEstimate(float(value), float(stderr))


@overload
def load_journal(path: PathLike, *, factory: Factory) -> Outcome: ...


@overload
def load_journal(
    path: PathLike, *, factory: None = None
) -> Outcome | PurityEstimate: ...


def load_journal(
    path: PathLike, *, factory: Factory | None = None
) -> Outcome | PurityEstimate:
    """Fits a finished journal again, with no device.

    Args:
        path: The ``journal`` of a run.
        factory: By default the one that the run used.

    Returns:
        What the call that wrote it returned: the result of ``run_pzne``, or
        the purity of ``estimate_purity``.
    """
    header, experiment, contents = read_journal(path)
    results, tasks = contents.results, len(experiment.tasks)
    if not results and "device" not in header.identity:
        raise ValueError(
            f"{path} is a saved plan, which holds no results. Give yours to"
            " `combine_results`, with `Plan.load` of this file."
        )
    if len(results) < tasks or not experiment.final:
        raise ValueError(
            f"The journal {path} is unfinished: it has {len(results)} results"
            f" of {'' if experiment.final else 'at least '}{tasks}. Repeat the"
            " call that wrote it, to resume."
        )
    measured = contents.analyse()
    is_purity = header.factory is None and not experiment.observable.terms
    if is_purity and len(experiment.scale_factors) == 1:
        if factory is not None:
            raise ValueError(
                f"The journal {path} holds a purity alone, so there is nothing"
                " to fit. Leave out `factory`."
            )
        return _purity(measured)
    fitting = as_factory(factory or from_json(header.factory), has_data=True)
    return fill(factory, result_of(Analysis(measured, fitting)))
