# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Chooses the scale factors from a pilot, where the user left them open."""

from dataclasses import replace

from ..data.tasks import NO_SCALE, Task
from .builder import Builder
from .experiment import Design

# Past this decay for each unit of scale, a term keeps an eighth of itself at
# scale 5, and its purity nothing. Past the second, scale 3 is as faint, and
# needs a partial fold beside it.
_DEEP, _DEEPER = 0.4, 1.0
_IF_DEEP, _IF_DEEPER = (1.0, 3.0), (1.0, 2.0, 3.0)


def rescaled(
    builder: Builder, design: Design, decay: float
) -> tuple[Builder, Design]:
    """Stops paying for a scale that has decayed into noise.

    Args:
        builder: That of the pilot.
        design: The pilot round. Its tasks at a dropped scale are set aside.
        decay: How fast terms decayed in it, for each unit of scale.
    """
    request = builder.request
    if not request.scales_are_open or decay < _DEEP:
        return builder, design
    factors = _IF_DEEP if decay < _DEEPER else _IF_DEEPER
    request = replace(request, scale_factors=factors)
    builder = Builder(request, design.estimator, design.capacity)
    moved = {NO_SCALE: NO_SCALE} | {
        old: factors.index(factor)
        for old, factor in enumerate(design.scale_factors)
        if factor in factors
    }

    def move(task: Task) -> Task:
        return task._replace(
            scale=moved.get(task.scale, 0),
            inverse_scale=moved.get(task.inverse_scale, 0),
            used=task.scale in moved and task.inverse_scale in moved,
        )

    return builder, replace(
        design,
        scale_factors=factors,
        cones=builder.design.cones,
        tasks=tuple(map(move, design.tasks)),
    )
