# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The rounds of an executor that returns density matrices."""

from collections.abc import Sequence
from math import ceil

import numpy as np

from ..data.estimates import ConeData
from ..data.tasks import Task, order_pattern
from ..purity.echo import (
    DESIGN,
    draw_inputs,
    draws_for,
    echoes_of,
    first_draws,
    input_groups,
    short_echoes,
)
from ..purity.echo_pooling import SHORT_ECHOES, echo_scale_pairs
from .builder import Builder
from .experiment import Experiment
from .request import Stream

# Instances at each scale: the most, shared by two scales or more; those of a
# plan, which cannot look at their spread; and the least that show a spread.
_MOST, _UNSEEN, _LEAST = 128, 32, 4
_FIRST_CALLS = 18
# The model's own error is near a tenth of the decay, so an error of this share
# of it adds little. Past half way, less signal is left than has decayed.
_SHARE_OF_DECAY, _MOST_DECAY = 0.03, 0.5
_TARGET_ERROR = 2e-4  # small enough, however little has decayed
_TOLERATED = 2  # times those, an error is not worth a second round
_MEMORY = 2**26  # matrix entries kept at once


def first_instances(
    builder: Builder, experiment: Experiment, adaptive: bool
) -> Experiment:
    """Enough instances to see whether they differ.

    If no round may follow, as in a ``Plan``, enough to average them.
    """
    chosen, count = getattr(experiment.estimator, "instances", None), 2
    if builder.is_random:
        few = max(_LEAST, _FIRST_CALLS // len(experiment.scale_factors))
        count = few if adaptive else _UNSEEN
    count = chosen or min(count, _affordable(experiment))
    tasks = _instances(experiment, count * builder.request.repeats)
    if experiment.estimator.echoes:
        tasks += _echoes(builder, experiment)
    block = experiment.blocks[0]
    if experiment.indexing.little_endian and len(block.circuit_qubits) > 1:
        width = len(block.qubits)
        tasks.append(Task("order", order_pattern(width) if width > 1 else "1"))
    final = not adaptive or bool(chosen) or not builder.is_random
    return experiment.extend(tasks, final)


def more_instances(
    experiment: Experiment, cones: Sequence[ConeData]
) -> Experiment:
    """As many more as the spread of the first ones calls for."""
    done = experiment.tasks.count(Task("value", scale=0))
    excess = max(map(_excess, cones))
    wanted = ceil(done * excess**2) if excess > _TOLERATED else done
    if experiment.estimator.echoes:  # they take half of the circuits
        wanted = min(wanted, _UNSEEN // 2)
    more = max(0, min(wanted, _affordable(experiment)) - done)
    return experiment.extend(_instances(experiment, more), final=True)


def _excess(cone: ConeData) -> float:
    """The error that the instances leave, over one that would matter."""
    data, scales = cone.data.state or cone.data, len(cone.scales)
    decays = np.minimum(1 - data.purities[:scales], _MOST_DECAY)
    targets = np.maximum(_TARGET_ERROR, _SHARE_OF_DECAY * decays)
    errors = np.vstack([data.purity_errors[:scales], cone.data.value_errors])
    return float((errors / targets).max())


def _echoes(builder: Builder, experiment: Experiment) -> list[Task]:
    request, tasks = builder.request, list[Task]()
    for number, (block, cone) in enumerate(
        zip(experiment.blocks, experiment.cones)
    ):
        terms = [request.terms[t] for t in cone.terms]
        sizes = np.abs(experiment.observable.coefficients)[list(cone.terms)]
        groups = input_groups(terms)
        groups.sort(key=lambda group: -sizes[group[1]].sum())
        bases = [
            "".join(basis.get(qubit, ".") for qubit in block.qubits)
            for basis, _ in groups
        ]
        count = getattr(experiment.estimator, "draws", None)
        count = count or min(draws_for(len(bases)), 2 * DESIGN)
        rng = request.rng(Stream.INPUTS, number)
        settings = draw_inputs(bases, block.places, count, rng)
        for pair in echo_scale_pairs(len(cone.scales)).tolist():
            tasks += echoes_of(settings, pair, number)
        for length in SHORT_ECHOES:
            tasks += short_echoes(first_draws(settings, 2), length, number)
    return tasks * request.repeats


def _affordable(experiment: Experiment) -> int:
    scales = len(experiment.scale_factors)
    entries = scales * sum(
        4 ** len(block.qubits) for block in experiment.blocks
    )
    return max(_LEAST, min(_MOST // min(scales, 2), _MEMORY // entries))


def _instances(experiment: Experiment, count: int) -> list[Task]:
    return [
        Task("value", scale=scale, block=block)
        for _ in range(count)
        for block in range(len(experiment.blocks))
        for scale in range(len(experiment.scale_factors))
    ]
