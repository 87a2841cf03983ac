# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Ready-made executors. Each loads its optional client only when used."""

from importlib import import_module
from typing import TYPE_CHECKING

from ..execution.qiskit_estimator import EstimatorExecutor

if TYPE_CHECKING:
    from .aer_executor import AerExecutor
    from .cirq_executor import CirqExecutor
    from .qiskit_executor import QiskitExecutor
    from .quafu import QuafuError, QuafuExecutor

__all__ = [
    "AerExecutor",
    "CirqExecutor",
    "EstimatorExecutor",
    "QiskitExecutor",
    "QuafuError",
    "QuafuExecutor",
]

_MODULES = {
    "AerExecutor": "aer_executor",
    "CirqExecutor": "cirq_executor",
    "QiskitExecutor": "qiskit_executor",
    "QuafuError": "quafu",
    "QuafuExecutor": "quafu",
}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)
