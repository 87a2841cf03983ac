# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Rounds that measure the state's purity through a float or a pair."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..data.common import Array
from ..data.limits import Limits
from ..data.tasks import NO_SCALE, Task
from ..purity.appended import repeats
from ..purity.routes import SURVEY, Router, Routes, survey
from ..purity.two_design import random_unitary, spanning_tree
from .budget import allocate, interleave
from .builder import Builder
from .experiment import Experiment
from .request import Request, Stream

_UNITARIES = 128  # of a 2-design; the error falls as the root of their number
# The first round's part of the shots, for floats and for pairs.
FIRST_FLOAT_SHARE, FIRST_PAIR_SHARE = 0.12, 0.3
# The last round's split of the shots.
_SHARES = {"value": 0.35, "purity": 0.53, "reference": 0.12}
# The first round repeats each scale this often, and more where that makes
# fewer calls than this, to rule out agreement by chance.
_FIRST_REPEATS, _FIRST_CALLS = 3, 9
# Further calls of a noisy executor, at the lowest scale and at each other.
_MORE_PAIRS, _MORE_ON_ONE_QUBIT, _MORE_ON_SEVERAL = (5, 5), (2, 1), (29, 13)
_ROUNDING = 2e-6  # single precision, after many gates
# The most calls of a plan at one scale, by the number of qubits; for pairs;
# and the shots that each needs.
_MOST_CALLS, MOST_PAIR_CALLS, _LEAST_SHOTS = {1: 12, 2: 480}, 8, 4

USE_COUNTS = """\
Make the executor return counts, and pass the observable:

    def executor(circuit, shots=1000) -> mitiq.MeasurementResult:
        # pZNE adds the measurement.
        (bits,) = sampler.run(circuit, repetitions=shots).measurements.values()
        return mitiq.MeasurementResult(bits)

    execute_with_pzne(circuit, executor, mitiq.PauliString("ZZ"))

In Qiskit, return `backend.run(circuit, shots=shots).result().get_counts()`."""


def check_shots(request: Request, calls: int) -> None:
    """Refuses a total that cannot pay for ``calls`` at each scale."""
    states = len(request.scale_factors) + 1  # with the empty circuit
    need = _LEAST_SHOTS * calls * states * request.repeats
    if request.shots is not None and request.shots < need:
        raise ValueError(
            f"shots={request.shots} is too few for an executor that returns a"
            f" number: its calls need at least {need} in all. Raise `shots`."
        )


def first_calls(
    builder: Builder, experiment: Experiment, share: float
) -> Experiment:
    """Repeats that show whether the executor is noisy, and the survey of O."""
    request, count = builder.request, _FIRST_REPEATS
    if builder.is_random:
        count = max(count, _FIRST_CALLS // len(experiment.scale_factors))
    tasks = _bare(request, (count, count))
    if isinstance(experiment.estimator, Routes):
        settings = list(enumerate(survey(len(request.qubits)), SURVEY))
        # The circuit's own state may be an eigenstate, which hides shot noise.
        settings += settings[-1:] * (_FIRST_REPEATS - 1)
        tasks += [Task("reference", s, draw=draw) for draw, s in settings]
    total = request.shots and int(request.shots * share)
    weighted = [(task, 1.0) for task in tasks]
    tasks = allocate(weighted, total, Limits(), request.shot_list)
    tasks = interleave(tasks, request.rng(Stream.ORDER, 0))
    return experiment.extend(tasks, final=False)


def more_pairs(
    request: Request,
    experiment: Experiment,
    results: Sequence[tuple[float, float]],
) -> Experiment:
    """Repeats the calls of an executor whose pairs are noisy."""
    _, noisy = _noise(request, experiment, results)
    tasks = _bare(request, _MORE_PAIRS) if noisy else []
    return _last_round(request, experiment, tasks)


def appended_unitaries(
    request: Request, experiment: Experiment, results: Sequence[float]
) -> Experiment:
    """The calls that turn other directions of the state towards O."""
    spread, noisy = _noise(request, experiment, results)
    # The product of two independent calls is free of their noise.
    calls = request.repeats * (2 if noisy else 1)
    if isinstance(experiment.estimator, Routes):
        runs = list(zip(experiment.tasks, results))
        surveyed = repeats(runs, "reference", NO_SCALE).values()
        means = np.array([group.mean() for group in surveyed])
        router = Router(means, spread, coupled=_tree(request) is not None)
        experiment = replace(experiment, estimator=router.estimator)
        tasks = list(_routed(request, router, calls))
    else:
        tasks = list(_sampled(request, calls))
    if noisy:
        one = len(request.qubits) == 1
        tasks += _bare(
            request, _MORE_ON_ONE_QUBIT if one else _MORE_ON_SEVERAL
        )
    return _last_round(request, experiment, tasks)


def _noise(
    request: Request,
    experiment: Experiment,
    results: Sequence[float] | Sequence[tuple[float, float]],
) -> tuple[float, bool]:
    """The spread of repeated calls, and whether they count as noisy."""
    runs = list(zip(experiment.tasks, np.array(results)))
    scales = range(len(experiment.scale_factors))
    groups = [repeats(runs, "value", scale)[0] for scale in scales]
    groups += repeats(runs, "reference", NO_SCALE).values()
    variances = [np.max(g.var(axis=0, ddof=1)) for g in groups if len(g) > 1]
    spread = float(np.sqrt(np.mean(variances)))
    size = max(abs(group).max() for group in groups)
    has_shots = bool(request.shots or request.shot_list)
    return spread, has_shots or bool(spread > _ROUNDING * size)


def _routed(request: Request, router: Router, calls: int) -> Iterator[Task]:
    rng = request.rng(Stream.UNITARIES)
    for draw, _ in itertools.product(range(len(router)), range(calls)):
        for scale in range(len(request.scale_factors)):
            yield Task("purity", router.setting(draw, rng), scale, draw)
        if draw in router.gauge:
            yield Task("reference", router.setting(draw, rng), draw=draw)


def _sampled(request: Request, calls: int) -> Iterator[Task]:
    rng, tree = request.rng(Stream.UNITARIES), _tree(request)
    assert tree is not None
    for draw in range(_UNITARIES):
        setting = random_unitary(tree, rng)
        for _ in range(calls):
            for scale in range(len(request.scale_factors)):
                yield Task("purity", setting, scale, draw)
            yield Task("reference", setting, draw=draw)


def _bare(request: Request, counts: tuple[int, int]) -> list[Task]:
    """The circuit itself, so often at the first scale and at each other."""
    first, other = counts
    return [
        Task("value", scale=scale)
        for scale in range(len(request.scale_factors))
        for _ in range((other if scale else first) * request.repeats)
    ]


def _last_round(
    request: Request, experiment: Experiment, tasks: list[Task]
) -> Experiment:
    if tasks:
        sizes = {role: sum(t.role == role for t in tasks) for role in _SHARES}
        weighted = [(t, _SHARES[t.role] / sizes[t.role]) for t in tasks]
        total = request.shots and request.shots - experiment.shots
        tasks = allocate(weighted, total, Limits(), request.shot_list)
        tasks = interleave(tasks, request.rng(Stream.ORDER, 1))
    return experiment.extend(tasks, final=True)


def _tree(request: Request) -> Array | None:
    """Couplings that join the qubits, preferring the circuit's own."""
    position = {qubit: i for i, qubit in enumerate(request.qubits)}
    width = len(position)
    used = [
        tuple(position[q] for q in op.qubits)
        for layer in request.frontend.layers
        for op in layer
        if op.kind == "gate" and len(op.qubits) == 2
    ]
    tree: Array | None = spanning_tree(width, used)
    if tree is None and request.frontend.indexing.layout is None:
        tree = spanning_tree(width, itertools.pairwise(range(width)))
    return tree
