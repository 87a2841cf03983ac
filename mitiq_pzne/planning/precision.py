# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Chooses the shots of a call that asks for a standard error.

Such a call runs in *stages*. Each is a whole experiment with a fixed budget,
which the planner treats like any other. The first is a small trial. Its fit
splits the variance into the model's part and the sampling part, which says how
fast the error falls with the shots. That gives the budget of the next stage.

Only the last stage's results are used. They are independent of those that set
its budget, which keeps the interval honest. ``mitigation.py`` runs the stages.
"""

from dataclasses import replace
from math import ceil
from typing import NamedTuple

import numpy as np

from ..data.common import MAX_SHOTS
from ..data.limits import UNLIMITED, Limits
from .request import Request

# A standard error counts as reached up to this many times the precision.
TOLERANCE = 1.2
# Budgets that no results inform are these multiples of (‖O‖/precision)², the
# shots that the unmitigated value would need: for a trial, for a run that can
# have no trial, and for the ceiling on a queued device.
_TRIAL, _NO_TRIAL, _QUEUE_CEILING = 3.0, 16.0, 100.0
# A smaller trial would misjudge its errors, and a larger one is not needed.
_MIN_TRIAL_SHOTS, _MAX_TRIAL_SHOTS = 2_000, 20_000
_TRIAL_SHARE = 1 / 8  # the most of the ceiling that a trial takes
# The most that a queued device is sent unless `shots` allows more. That is
# about 6 minutes of an IBM device.
_MAX_QUEUE_SHOTS = 1_000_000
# A stage aims at this many times the precision, in the middle of what counts.
_AIM = 1.07
# Once sampling is less than this share of the variance, four times the shots
# would lower the error by under a fifth. A run stops there, and no stage is
# given the shots to go further.
_MIN_SAMPLING_SHARE = 0.15
# Where only one stage can follow the trial, it may have this many times as
# many. A small trial blames the model for noise that more shots would resolve.
_ONLY_CHANCE = 4
# A forecast is trusted up to this many times the shots that it rests on. Past
# that, if waiting is free, another trial takes a share of the forecast.
_TRUSTED_GROWTH, _SECOND_TRIAL_SHARE = 10, 1 / 6
_MIN_GROWTH = 1.2  # from one stage to the next, to be worth running
_MAX_STAGES = 4


class Errors(NamedTuple):
    """A standard error, and the part of it that comes from sampling."""

    total: float
    sampling: float

    @property
    def sampling_share(self) -> float:
        """The share of the variance that comes from sampling."""
        return min(self.sampling / self.total, 1.0) ** 2


class Stage(NamedTuple):
    """The budget of one stage. A journal stores these fields.

    Attributes:
        shots, max_circuits: Take the place of the request's.
        is_last: Whether no stage may follow.
        number: How many stages came before.
        earlier_shots, earlier_circuits: What those spent.
    """

    shots: int | None
    max_circuits: int | None
    is_last: bool = True
    number: int = 0
    earlier_shots: int = 0
    earlier_circuits: int = 0

    def of(self, request: Request) -> Request:
        """Returns the request with this stage's budget."""
        return replace(
            request, shots=self.shots, max_circuits=self.max_circuits
        )


def ceiling(request: Request, limits: Limits) -> int:
    """Returns the most shots that all the stages together may spend."""
    if request.shots or not limits.queued:
        return request.shots or MAX_SHOTS
    limit = max(
        _guess(request, _QUEUE_CEILING), _MIN_TRIAL_SHOTS / _TRIAL_SHARE
    )
    return int(min(limit, _MAX_QUEUE_SHOTS))


def _guess(request: Request, factor: float) -> int:
    """Scales the shots that the unmitigated value would need at most."""
    assert request.precision is not None
    observable, size = request.observable, 1.0  # for an unknown observable
    if observable is not None and observable.terms:
        members = getattr(observable, "members", [observable])
        size = max(float(np.linalg.norm(m.coefficients)) for m in members)
    ratio = min(size / request.precision, MAX_SHOTS)
    return max(ceil(factor * ratio**2), _MIN_TRIAL_SHOTS)


def only_stage(request: Request, limits: Limits) -> Stage:
    """Guesses the budget of a run that can have no trial, such as a plan."""
    limit = ceiling(request, replace(limits, queued=True))
    return Stage(min(_guess(request, _NO_TRIAL), limit), request.max_circuits)


def trial_stage(request: Request, limits: Limits) -> Stage:
    """Sizes the trial, which gets half of any cap on the circuits."""
    limit = ceiling(request, limits)
    shots = min(
        _guess(request, _TRIAL), _MAX_TRIAL_SHOTS, _TRIAL_SHARE * limit
    )
    shots = min(max(shots, _MIN_TRIAL_SHOTS), limit)
    caps = request.max_circuits, limits.max_circuits
    cap = min(UNLIMITED if cap is None else cap for cap in caps)
    half = None if cap == UNLIMITED else max(cap // 2, 1)
    return Stage(int(shots), half, is_last=False)


def forecast(
    errors: Errors, precision: float, margin: float = 1
) -> tuple[float, float]:
    """Forecasts how far the shots should grow, and what that would reach.

    If sampling is the share f of the variance, the error falls as shots^(−α),
    with α = f/2 if the model's part stays. That part falls too, as the values
    at higher scales come to constrain it. The `precision` benchmark's curves
    follow α = f·(1 − f/2).

    Args:
        errors: Those of the last stage.
        precision: The standard error that was asked for.
        margin: How many times the shots that seem useful may be spent.

    Returns:
        The factor on the shots, and the standard error after it. The factor
        is 1 if the precision is reached, or the model's error is what is left.
    """
    if errors.total <= TOLERANCE * precision:
        return 1.0, errors.total
    if (share := errors.sampling_share) < _MIN_SAMPLING_SHARE:
        return 1.0, errors.total
    power = share * (1 - share / 2)
    useful = share / max(1 - share, 1 / MAX_SHOTS) / _MIN_SAMPLING_SHARE
    error = max(_AIM * precision, errors.total * (margin * useful) ** -power)
    return (errors.total / error) ** (1 / power), error


def next_stage(
    request: Request,
    limits: Limits,
    last: Stage,
    spent: tuple[int, int],
    errors: list[Errors],
) -> Stage | None:
    """Sizes the stage after ``last``, or returns ``None`` to stop.

    Args:
        request: The whole call.
        limits: What the executor accepts.
        last: The stage that has just ended.
        spent: The shots and the circuits of all stages so far.
        errors: Those of each observable, from that stage.
    """
    assert request.precision is not None
    shots, circuits = spent
    if last.is_last or not last.shots:
        return None
    cap, number = request.max_circuits, last.number + 1
    has_two_stages = limits.queued or bool(cap)
    is_last = has_two_stages or number + 1 == _MAX_STAGES
    margin = _ONLY_CHANCE if has_two_stages else 1
    growth = max(forecast(e, request.precision, margin)[0] for e in errors)
    max_growth = (ceiling(request, limits) - shots) / last.shots
    may_try_again = not is_last and number + 2 < _MAX_STAGES
    if may_try_again and _TRUSTED_GROWTH < growth < max_growth:
        growth *= _SECOND_TRIAL_SHARE
    if (growth := min(growth, max_growth)) < _MIN_GROWTH:
        return None
    left = cap and max(cap - circuits, 1)
    budget = int(growth * last.shots)
    return Stage(budget, left, is_last, number, shots, circuits)


def shortfall(precision: float, shots: int, errors: list[Errors]) -> list[str]:
    """Returns a warning if the precision was not reached, with the reason.

    Args:
        precision: The standard error that was asked for.
        shots: Those that the result rests on; 0 if the executor took none.
        errors: Those of each observable.
    """
    worst = max(errors)
    if worst.total <= TOLERANCE * precision:
        return []
    missed = f"The standard error is {worst.total:.2g}, not {precision:.2g}."
    growth, reach = forecast(worst, precision)
    if growth == 1:
        reason = (
            "The run stopped there, since what is left is the model's error,"
            " which more shots would hardly lower. Use a circuit with less"
            " noise, or ask for less."
        )
    elif shots:
        reason = (
            f"The {shots:,} shots that it rests on were too few. To reach"
            f" about {reach:.2g}, run with shots={growth * shots:.1e} and no"
            " `precision`. That is a new run, so give any journal a new path."
        )
    else:
        reason = (
            "The executor takes no `shots`, so raise its own, or raise"
            " `num_to_average`."
        )
    return [f"{missed} {reason}"]
