# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Checks that the chip is online and the quota suffices, and logs the cost.

``QuafuExecutor.stream`` calls ``admit`` just before it sends any task.
"""

import logging
import math
from collections.abc import Callable, Sequence
from typing import TypeVar

from ...data.limits import Cost
from .chip import Chip
from .errors import QuafuError
from .service import JobItem, Quota, Service

# Notices are logged as warnings, since Python shows nothing lower unless
# logging is set up.
log = logging.getLogger("mitiq_pzne.quafu")

_T = TypeVar("_T")


def admit(
    service: Service, chip: Chip, tasks: Sequence[JobItem], resumed: bool
) -> None:
    """Logs what the tasks will cost, or refuses them if they cannot run now.

    Args:
        service: The platform.
        chip: The backend that they are for.
        tasks: The tasks that are still to be sent.
        resumed: Whether the run has begun. It then sends what the quota
            allows, while a new run must fit whole.

    Raises:
        QuafuError: If the chip is offline, or the quota is too small.
    """
    if not tasks:
        return
    if _if_answered(service.is_offline):
        raise QuafuError(
            f"{len(tasks)} tasks were not sent: {chip.name} is listed as"
            " offline. Wait until it is back, or choose another backend."
        )
    quota = _if_answered(service.quota)
    if quota is not None and len(tasks) > quota.hard_left and not resumed:
        raise QuafuError(
            f"This run needs {len(tasks)} tasks on {chip.name}, but the"
            f" account's daily cap leaves {quota.hard_left}. None was sent."
            f" Wait for the reset at {quota.resets_at}, or start a new run"
            " with a max_tasks that fits."
        )
    jobs = math.ceil(len(tasks) / chip.job_size)
    log.warning(
        "This run needs %d tasks on %s: %s (a guess, at IBM's rates).%s",
        len(tasks),
        chip.name,
        Cost(len(tasks), sum(task.shots for task in tasks), jobs),
        "" if quota is None else _describe_quota(quota, len(tasks)),
    )


def _describe_quota(quota: Quota, tasks: int) -> str:
    """Says in a sentence how a number of tasks compares with the quota."""
    text = f" The normal quota has {quota.normal_left} left"
    if tasks <= quota.normal_left:
        return f"{text}."
    return (
        f"{text} until {quota.resets_at}, and tasks past it wait at the"
        " lowest priority."
    )


def _if_answered(ask: Callable[[], _T]) -> _T | None:
    """Makes a request that the run can do without; ``None`` if it fails."""
    try:
        return ask()
    except QuafuError:
        return None
