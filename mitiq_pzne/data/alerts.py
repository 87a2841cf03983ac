# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Raises the package's warnings, and keeps them for a run's result.

Any module may call ``warn``. The entry points run inside ``recording``.
"""

import inspect
import logging
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path

from mitiq.zne.inference import ExtrapolationWarning


class PZNEWarning(ExtrapolationWarning, UserWarning):
    """The data cast doubt on a mitigated value."""


class _Raised(str):
    """The text of a warning that the user has been given already."""


_RECORD: ContextVar[list[str] | None] = ContextVar("record", default=None)


@contextmanager
def recording() -> Iterator[list[str]]:
    """Lists the warnings raised in the block, for a result to hold.

    They are raised as usual. Passing one to ``warn`` again does nothing, so a
    result can raise all of its warnings without repeating these.
    """
    raised: list[str] = []
    token = _RECORD.set(raised)
    try:
        yield raised
    finally:
        _RECORD.reset(token)


def warn(message: str) -> None:
    """Warns at the user's own line, however deep the call."""
    if isinstance(message, _Raised):
        return
    if (raised := _RECORD.get()) is not None:
        raised.append(_Raised(message))
    package = str(Path(__file__).parents[1]) + os.sep
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_back is not None:
        if not frame.f_code.co_filename.startswith(package):
            break
        frame, level = frame.f_back, level + 1
    warnings.warn(message, PZNEWarning, stacklevel=level)


@cache
def say_once(message: str) -> None:
    """Logs a limit that the data can neither show nor rule out.

    A run that has such a limit may well be right, so it is no ``PZNEWarning``.
    Python shows the line even where logging is not set up, and each text is
    shown only once in a process, so that a loop of runs stays quiet.
    """
    logging.getLogger("mitiq_pzne").warning("pZNE: %s", message)
