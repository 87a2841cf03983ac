# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Tests whether twirls do anything but add the noise of their own gates.

A twirl turns coherent errors and relaxation into Pauli noise. Where the noise
is of that kind already, it can only add to it, and scatter the results. The
two cases are told apart by a control: the same instance with each of its
Paulis run twice, which has twice their noise and no twirl. If twirls only add
noise, each twirled result lies half way through the decay from the plain one
to its control.

``float_echo.py`` and ``exact.py`` run the test in their first round. Counts
have too much shot noise for it.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.linalg import norm
from numpy.typing import ArrayLike

from ..data.tasks import Task
from .base import PrepareAndMeasure

# The settings of value circuits. A paired setting ends in the pair's number.
UNTWIRLED, _PAIRED, _CONTROL = "untwirled", "twirl ", "control "
# Twirls are kept if their other effects are this fraction of their own noise.
_WORTHWHILE = 0.2

ONLY_NOISE = (
    "A few twirls did nothing but add the noise of their own gates, if any, so"
    " the other circuits were not twirled."
)


def paired_tasks(scales: Sequence[int]) -> list[Task]:
    """Lists a twirled instance and its control, for each index of a scale."""
    return [
        Task("value", f"{kind}{pair}", scale, used=kind == _PAIRED)
        for pair, scale in enumerate(scales)
        for kind in (_PAIRED, _CONTROL)
    ]


def with_twirl(extras: PrepareAndMeasure, setting: str) -> PrepareAndMeasure:
    """Twirls a value circuit as its setting says."""
    if setting.startswith((_PAIRED, _CONTROL)):
        pair, is_control = int(setting.split()[1]), _CONTROL in setting
        return replace(extras, instance=pair, paulis_twice=is_control)
    return replace(extras, twirl_circuit=setting != UNTWIRLED)


def twirl_effects(
    runs: Sequence[tuple[Task, ArrayLike]], scale: int, asymptote: Any
) -> tuple[float, float]:
    """Measures how far twirls move a result, which is a float or a matrix.

    Args:
        runs: The first round, with ``paired_tasks`` and untwirled values.
        scale: The index of the scale to look at.
        asymptote: About the result of endless noise.

    Returns:
        The root mean square of the move that is worth having, and of the move
        by the Paulis' own noise. The first is 0 if the second dwarfs it.
    """
    values = sorted(
        (r for r in runs if (r[0].role, r[0].scale) == ("value", scale)),
        key=lambda run: run[0].setting,
    )
    plain, twirled, controls = (
        np.array([r for task, r in values if task.setting.startswith(kind)])
        for kind in (UNTWIRLED, _PAIRED, _CONTROL)
    )
    if not len(controls):  # A journal of format 2 has only unpaired twirls.
        moves = [r - plain.mean() for task, r in values if not task.setting]
        return float(np.abs(moves).max(initial=0)), 0.0
    start, tiny, moves = plain.mean(axis=0), np.finfo(float).tiny, []
    for result, control in zip(twirled, controls):
        # Noise decays a result, so the first half moves it more than the
        # second does: by up to this much, were the decay one exponential.
        left = norm(control - asymptote) / (norm(start - asymptote) + tiny)
        limit = 1 / (1 + min(left, 1) ** 0.5)
        move, whole = result - start, control - start
        part = np.vdot(whole, move).real / (norm(whole) ** 2 + tiny)
        own = np.clip(part, 1 / 2, limit) * whole
        moves.append((norm(move - own), norm(own)))
    gain, cost = np.sqrt(np.mean(np.square(moves), axis=0))
    return float(gain if gain > _WORTHWHILE * cost else 0), float(cost)
