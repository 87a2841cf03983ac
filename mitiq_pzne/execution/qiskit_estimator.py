# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Recognizes Qiskit's ``EstimatorV2`` among the executors that users pass.

``backends/qiskit_estimator.py`` runs it, and is loaded only if one is found.
"""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Protocol, TypeGuard

from ..data.common import check_count

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.primitives import BasePrimitiveJob


class Estimator(Protocol):
    """What is used of Qiskit's, Aer's and IBM Runtime's estimators."""

    def run(
        self,
        pubs: Iterable[tuple["QuantumCircuit", object]],
        *,
        precision: float | None = None,
    ) -> "BasePrimitiveJob":
        """Submits circuits, each with its observable."""


@dataclass(frozen=True)
class EstimatorExecutor:
    """An ``EstimatorV2`` with options for its jobs. Pass it as the executor.

    Attributes:
        estimator: An ``EstimatorV2``.
        circuits_per_job: As for ``QiskitExecutor``.
        resubmit: As for ``QiskitExecutor``.
    """

    estimator: Estimator
    _: KW_ONLY
    circuits_per_job: int | None = None
    resubmit: bool = False

    def __post_init__(self) -> None:
        check_count("circuits_per_job", self.circuits_per_job, 1)
        if not _is_primitive(self.estimator):
            raise TypeError(
                "`estimator` must be an EstimatorV2, not"
                f" {type(self.estimator).__name__}."
            )


def is_estimator(executor: object) -> TypeGuard[Estimator | EstimatorExecutor]:
    """Tells whether an executor is an ``EstimatorV2``, bare or wrapped."""
    return isinstance(executor, EstimatorExecutor) or _is_primitive(executor)


def _is_primitive(executor: object) -> bool:
    """Judges by name, since not all of IBM's share Qiskit's base class."""
    names = " ".join(kind.__name__ for kind in type(executor).__mro__)
    return (
        "Estimator" in names
        and "EstimatorV1" not in names
        and hasattr(executor, "run")
        and not callable(executor)
    )
