"""An executor for the Quafu cloud, over either of its two clients."""

from .errors import QuafuError
from .executor import QuafuExecutor

__all__ = ["QuafuError", "QuafuExecutor"]
