# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Says early that a run will be long, and what would shorten it."""

import logging
from time import monotonic

from ..planning.experiment import Experiment
from ..planning.request import Request

# Python shows a logged warning even where logging is not set up.
_log = logging.getLogger("mitiq_pzne")

_LONG_SECONDS = 60.0
_LAST_SECONDS = 10.0  # with less to go, a forecast helps nobody
_SETTLED_SECONDS = 2.0  # before this, a first call's start-up would dominate
# A round that is not the last is about this part of its run.
_FIRST_ROUND_SHARE = 0.25


class Pace:
    """Times the rounds of one run, and logs a forecast in a long one.

    It logs once from the first round, and once when all circuits are known.

    Args:
        remedies: What would shorten the run.
    """

    def __init__(self, remedies: list[str]) -> None:
        self._remedies = remedies
        self._began = monotonic()
        self._forecasts: set[bool] = set()  # by whether the round was final

    def start_round(self, circuits: int, is_final: bool, least: int) -> None:
        """Starts on ``circuits``, of which ``least`` show the pace."""
        self._round_began, self._is_final = monotonic(), is_final
        self._circuits, self._least, self._done = circuits, least, 0

    def update(self, circuits: int) -> None:
        """Hears that some more circuits have been run."""
        self._done += circuits
        now, left = monotonic(), self._circuits - self._done
        spent = now - self._round_began
        is_settled = self._done >= self._least and spent >= _SETTLED_SECONDS
        if self._is_final in self._forecasts or not is_settled:
            return
        each = spent / self._done
        total = now - self._began + each * left
        if not self._is_final:
            total /= _FIRST_ROUND_SHARE
        is_ending = self._is_final and each * left < _LAST_SECONDS
        if total <= _LONG_SECONDS or is_ending:
            return
        if self._is_final:
            outlook = f"the {left:,} left will take {_duration(each * left)}"
        else:
            outlook = f"the whole run may take {_duration(total)}"
        advice = ""
        if self._remedies and not self._forecasts:
            advice = f" To shorten it: {'; or '.join(self._remedies)}."
        self._forecasts.add(self._is_final)
        _log.warning(
            "pZNE: a circuit takes %.2g s, so %s.%s", each, outlook, advice
        )


def remedies(
    request: Request, experiment: Experiment, is_batched: bool, has_pool: bool
) -> list[str]:
    """The options that would shorten this run, the most telling first."""
    found = []
    if request.repeats > 1:
        found.append("lower `num_to_average`")
    estimator = experiment.estimator
    if estimator.reads == "counts":
        # The echo takes half the circuits of a state's purity, or fewer.
        may_echo = request.can_echo and not request.wants_state_purity
        if may_echo and estimator.measures_state and len(request.qubits) > 1:
            found.append('pass `purity="echo"`')
    elif (
        len(experiment.scale_factors) > 2
    ):  # counts would fill the same circuits
        found.append("use two scales, as in AutoPurityFactory([1, 3])")
    if estimator.reads == "matrix" and request.twirl:
        found.append("pass `twirl=False`, if the noise is not coherent")
    if request.shots:
        found.append("lower `shots`")
    if not has_pool:
        found.append("spread the calls over a `pool`")
    if not is_batched:
        found.append("let the executor take a list of circuits")
    return found


def _duration(seconds: float) -> str:
    for unit, length in (("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"about {seconds / length:.0f} {unit}"
    return f"about {seconds:.0f} s"
