# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Defines the failures of a request, sorted by what it is safe to do next.

The services raise these. ``submission`` and ``polling`` catch them, to decide
whether to repeat a request.
"""


class QuafuError(RuntimeError):
    """Quafu did not accept or finish some work. It says how to go on."""


class Refused(QuafuError):
    """The service said no, and created no task."""


class Unauthorized(Refused):
    """The token was not accepted. That says nothing of any queued task."""


class TooLarge(Refused):
    """The job was refused for its size, so smaller ones may pass."""


class Unreachable(QuafuError):
    """The request never left, so it is always safe to repeat."""


class Unanswered(QuafuError):
    """The request may have been carried out, but no usable answer came."""

    #: False if the service said that a repeat would fail in the same way.
    retryable = True


class Malformed(Unanswered):
    """An answer came, in a form that the protocol does not have."""


class Ended(QuafuError):
    """The task failed or was cancelled, and will never have a result."""


class Hopeless(Ended):
    """The task failed, and the service says that it would fail again."""
