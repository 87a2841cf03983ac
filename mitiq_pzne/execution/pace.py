# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Shows a run's progress, and says early if the run will be long.

The runner keeps one ``Pace``, and tells it of every result.
"""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic
from typing import Literal

from tqdm import tqdm

from ..planning.builder import Builder
from ..planning.experiment import Experiment

Progress = bool | Literal["auto"] | None

# Python shows a logged warning even where logging is not set up.
_log = logging.getLogger("mitiq_pzne")

_QUIET_SECONDS = 2.0  # a shorter run shows no bar
_LONG_SECONDS = 60.0  # a shorter run gets no forecast
_LAST_SECONDS = 10.0  # with less to go, a forecast helps nobody
_SETTLED_SECONDS = 2.0  # before this, a first call's start-up would dominate
# A round that is not the last is about this part of its run.
_FIRST_ROUND_SHARE = 0.25


class Pace:
    """Draws a progress bar, and logs a forecast in a long run.

    It logs once from the first round, and once when all circuits are known.

    Args:
        progress: As for ``run_pzne``.
    """

    def __init__(self, progress: Progress) -> None:
        if progress not in ("auto", None, True, False):
            raise ValueError(
                f'`progress` must be "auto", True or False, not {progress!r}.'
            )
        self._progress, self._began = progress, monotonic()
        self._forecasts: set[bool] = set()  # by whether the round was final

    @contextmanager
    def round(self, experiment: Experiment, circuits: int) -> Iterator[None]:
        """Times a block that runs the experiment's ``circuits`` open tasks."""
        self._round_began, self._is_final = monotonic(), experiment.final
        self._circuits, self._done = circuits, 0
        shown = self._progress is True
        if self._progress in ("auto", None):
            is_terminal = bool(sys.stderr and sys.stderr.isatty())
            shown = is_terminal or "ipykernel" in sys.modules
        with tqdm(
            desc="pZNE",
            total=len(experiment.tasks),
            initial=len(experiment.tasks) - circuits,
            unit=" circuits",
            disable=not shown,
            delay=0 if self._progress is True else _QUIET_SECONDS,
            leave=False,
        ) as self._bar:
            yield

    def count(self, circuits: int) -> None:
        """Counts some more circuits as run."""
        self._done += circuits
        self._bar.update(circuits)

    def forecast(self, min_circuits: int, remedies: list[str]) -> None:
        """Logs how long the run will take, if that is long and is news.

        Args:
            min_circuits: How many must have run for the pace to show.
            remedies: What would shorten the run.
        """
        now, left = monotonic(), self._circuits - self._done
        spent = now - self._round_began
        is_early = self._done < min(min_circuits, self._circuits)
        is_news = self._is_final not in self._forecasts
        if is_early or spent < _SETTLED_SECONDS or not is_news:
            return
        each = spent / self._done
        total = now - self._began + each * left
        if self._is_final:
            outlook = f"the {left:,} left will take {_duration(each * left)}"
        else:
            total /= _FIRST_ROUND_SHARE
            outlook = f"the whole run may take {_duration(total)}"
        is_ending = self._is_final and each * left < _LAST_SECONDS
        if total <= _LONG_SECONDS or is_ending:
            return
        ways = "; or ".join(remedies)
        advice = "" if self._forecasts else f" To shorten it: {ways}."
        self._forecasts.add(self._is_final)
        _log.warning(
            "pZNE: a circuit takes %.2g s, so %s.%s", each, outlook, advice
        )


def remedies(builder: Builder, is_batched: bool, has_pool: bool) -> list[str]:
    """Lists the options that would shorten a run, the best first."""
    request, found = builder.request, ["cap the circuits with `max_circuits`"]
    if request.repeats > 1:
        found.append("lower `num_to_average`")
    if builder.experiment.estimator.reads == "matrix" and request.twirl:
        found.append("pass `twirl=False`, if the noise is not coherent")
    if request.shots:
        found.append("lower `shots`")
    if not has_pool:
        found.append("spread the calls over a `pool`")
    if not is_batched:
        found.append("let the executor take a list of circuits")
    return found


def _duration(seconds: float) -> str:
    """Writes a time in a unit that suits it."""
    for unit, length in (("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"about {seconds / length:.0f} {unit}"
    return f"about {seconds:.0f} s"
