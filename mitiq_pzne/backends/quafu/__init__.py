# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Runs circuits on the Quafu cloud, through either of its two clients.

Start at ``executor``. It compiles each circuit with ``lowering``, checks it
against the ``chip``, sends it with ``submission`` and waits with ``polling``.
Only ``sdk`` and ``pyquafu`` know the two platforms' protocols.
"""

from .errors import QuafuError
from .executor import QuafuExecutor

__all__ = ["QuafuError", "QuafuExecutor"]
