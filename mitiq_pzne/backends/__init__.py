"""Ready-made executors. Each loads its optional client only when it is used."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .cirq_executor import CirqExecutor
    from .qiskit_executor import AerExecutor, QiskitExecutor
    from .quafu import QuafuError, QuafuExecutor

__all__ = [
    "AerExecutor",
    "CirqExecutor",
    "QiskitExecutor",
    "QuafuError",
    "QuafuExecutor",
]

_MODULES = {
    "Aer": "qiskit_executor",
    "Qis": "qiskit_executor",
    "Cir": "cirq_executor",
    "Qua": "quafu",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name[:3]]}", __name__), name)
