# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Defines what the executor needs from a platform, and finds the client.

``sdk`` and ``pyquafu`` implement ``Service``. They share the helpers here,
which keep the token out of every message.
"""

import importlib
import re
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import wraps
from types import ModuleType
from typing import NamedTuple, ParamSpec, TypeVar

from ...data.common import Record
from .chip import Chip
from .errors import Malformed, QuafuError, Unanswered, Unreachable
from .program import Program

#: How often a request is made before its failure is believed.
ATTEMPTS = 4
#: The HTTP statuses that blame the request.
CLIENT_ERRORS = range(400, 500)
TOKEN_VARIABLE = "QUAFU_API_KEY"
NEW_TOKEN = f"Pass a valid token=, or set {TOKEN_VARIABLE}"

# At most this many characters of a server's message are quoted.
_LONGEST_QUOTE = 400
# What reading a reply raises if its form is wrong, or it is too deep or large.
_WRONG_FORM = LookupError, TypeError, ValueError, AttributeError, SyntaxError
_TOO_BIG = RecursionError, MemoryError, OverflowError

#: A JSON object from a server. Read it under ``parses``: it can be anything.
Reply = Record
_P = ParamSpec("_P")
_T = TypeVar("_T")


class JobItem(NamedTuple):
    """One circuit of a job, with its position in the batch."""

    position: int
    program: Program
    shots: int


class Outcome(NamedTuple):
    """A finished task.

    Attributes:
        counts: The server's counts, with bit 0 leftmost. Not yet checked.
        executed: The QASM that ran, if the server sent it.
        calibration_id: The chip's calibration, if the platform names it.
    """

    counts: dict[str, int]
    executed: object
    calibration_id: str | None = None


class Quota(NamedTuple):
    """How many more tasks the account may send today.

    Attributes:
        normal_left: Tasks that run at the normal priority.
        hard_left: Tasks that are accepted at all.
        resets_at: When both start afresh.
    """

    normal_left: int
    hard_left: int
    resets_at: str


class Service(ABC):
    """One platform. Each method makes its requests once, with a time-out.

    Failures are the classes in ``errors``. They are raised outside any handler
    of a client's exception, since those can hold the request and its token.
    """

    #: The distribution name of the client.
    client: str
    #: For how many seconds it is harmless to repeat a keyed submission.
    replay_window = 0.0

    @abstractmethod
    def describe(self) -> Chip:
        """Asks what the backend accepts."""

    @abstractmethod
    def is_offline(self) -> bool:
        """Asks whether the platform now lists the backend as offline."""

    def quota(self) -> Quota | None:
        """Asks what the account has left; ``None`` if it cannot be known."""
        return None

    def unfinished(self, job: str) -> int | None:
        """Asks how many of a job's tasks have not ended, if it can."""
        return None

    @abstractmethod
    def submit(self, tasks: Sequence[JobItem], name: str, key: str) -> str:
        """Queues one job, and asks the platform not to compile it.

        Args:
            tasks: At most ``Chip.job_size`` tasks.
            name: The job's name on the website.
            key: An idempotency key, if the platform takes one.

        Returns:
            The job's id.
        """

    @abstractmethod
    def fetch(self, job: str, index: int) -> Outcome | None:
        """Asks for the task at ``index`` in the job with the id ``job``.

        Returns:
            Its outcome, or ``None`` while it waits or runs.

        Raises:
            Ended: If it failed or was cancelled.
        """


def installed_client() -> ModuleType:
    """Imports the ``quafu`` module, which both clients install."""
    try:
        module = importlib.import_module("quafu")
    except ModuleNotFoundError as error:
        if error.name != "quafu":
            raise
        module = None
    if module is None or not (
        hasattr(module, "Client") or hasattr(module, "User")
    ):
        raise ImportError(
            "QuafuExecutor needs one Quafu client. In the source folder of"
            ' mitiq-pzne, run pip install ".[quafu-sdk]" for the current'
            ' platform, or pip install ".[quafu]" for pyquafu. The second'
            " installs pyquafu only on Python 3.11 on x86-64; elsewhere see"
            " docs/quafu.md."
        )
    return module


def attempts(pause: float) -> Iterator[int]:
    """Counts the tries of a request, with a doubling pause between them."""
    for attempt in range(ATTEMPTS):
        if attempt:
            time.sleep(pause * 2 ** (attempt - 1))
        yield attempt


def retried(read: Callable[[], _T], pause: float) -> _T:
    """Repeats a request that changes nothing until it is answered."""
    for _ in attempts(pause):
        try:
            return read()
        except (Unreachable, Unanswered) as error:
            cause = str(error)
    raise QuafuError(
        f"Quafu gave no usable answer in {ATTEMPTS} tries: {cause}. No task"
        " was sent. Check the connection and url=, then run the same call"
        " again."
    )


def parses(what: str) -> Callable[[Callable[_P, _T]], Callable[_P, _T]]:
    """Makes a function report a malformed reply, without quoting it.

    Args:
        what: The name of the reply that it reads, for the error message.
    """

    def guard(read: Callable[_P, _T]) -> Callable[_P, _T]:
        @wraps(read)
        def guarded(*args: _P.args, **kwargs: _P.kwargs) -> _T:
            with suppress(*_WRONG_FORM, *_TOO_BIG):
                return read(*args, **kwargs)
            raise Malformed(f"{what} came in an unknown form")

        return guarded

    return guard


def identifier(value: object, token: str) -> str:
    """Checks that an id from a reply is safe to save and to show."""
    text = str(value) if type(value) in (str, int) else ""
    if not re.fullmatch(r"[!-~]{1,200}", text) or token in text:
        raise Malformed("the reply has no task id")
    return text


def quoted(text: object, token: str) -> str:
    """Shortens a server's message to one line, and removes the token."""
    clean = re.sub(r"qf_\w+", "[token]", str(text).replace(token, "[token]"))
    printable = "".join(
        c if c.isprintable() else " " for c in clean[:_LONGEST_QUOTE]
    )
    return " ".join(printable.split()).rstrip(".")
