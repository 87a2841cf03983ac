# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Reads the results of an executor that returns density matrices.

It finds their qubit order, traces out the qubits that are not measured, and
hands them to the estimator. Callers reach it through ``kinds``.
"""

import base64
from collections.abc import Sequence

import cirq
import numpy as np

from ..data.common import Matrix, Record
from ..data.estimates import Estimates
from ..data.paulis import Term
from ..data.tasks import Cone, Task
from ..planning.experiment import Experiment
from ..purity.base import Matrices
from .results import Results

_STORED_TYPES = ("<c8", "<c16")
# Single precision loses a little with every gate.
_TRACE_SLACK, _HERMITIAN_SLACK = 0.01, 0.001


class DensityMatrices(Results[Matrix]):
    """The results of an executor that returns density matrices."""

    name = "matrix"
    description = "a density matrix"
    annotation = r"ndarray|NDArray|DensityMatrix"

    @classmethod
    def recognises(cls, raw: object) -> bool:
        if isinstance(raw, np.ndarray):
            return raw.ndim == 2
        return type(raw).__name__ == "DensityMatrix"

    @classmethod
    def read(cls, raw: object, experiment: Experiment, task: Task) -> Matrix:
        rho = np.array(raw)
        widths = set(map(len, _possible_qubits(experiment, task)))
        if rho.shape not in {(2**width, 2**width) for width in widths}:
            raise ValueError(
                f"its shape is {rho.shape}, but the circuit has {min(widths)}"
                " qubits"
            )
        rho = rho if rho.dtype == np.complex64 else rho.astype(complex)
        if not np.isfinite(rho).all():
            raise ValueError("it holds NaN or infinity")
        trace, skew = np.trace(rho), abs(rho - rho.conj().T).max()
        if abs(trace - 1) > _TRACE_SLACK or skew > _HERMITIAN_SLACK:
            raise ValueError(
                "it is not Hermitian with trace 1, as a density matrix is"
            )
        return np.asarray(rho / trace.real)

    @classmethod
    def to_record(cls, result: Matrix) -> Record:
        dtype = f"<c{result.itemsize}"
        text = base64.b64encode(result.astype(dtype).tobytes()).decode()
        return {"matrix": text, "dtype": dtype}

    @classmethod
    def from_record(
        cls, record: Record, experiment: Experiment, task: Task
    ) -> Matrix:
        dtype = _STORED_TYPES[_STORED_TYPES.index(record["dtype"])]
        data = base64.b64decode(record["matrix"], validate=True)
        entries = np.frombuffer(data, dtype)
        rho = entries.reshape(round(len(entries) ** 0.5), -1)
        cls.read(rho, experiment, task)
        return rho  # It was normalized before it was written.

    def __init__(
        self, experiment: Experiment, results: Sequence[Matrix]
    ) -> None:
        super().__init__(experiment, results)
        expected, score = experiment.indexing.little_endian, 0.0
        for task, rho in zip(experiment.tasks, results):
            if task.role == "order":
                bits = int(task.setting, 2)
                score += self._state(task, rho, not expected)[bits, bits].real
                score -= self._state(task, rho, expected)[bits, bits].real
        self._little_endian = expected != self._is_reversed(float(score))

    def _estimate(self, cone: Cone, terms: Sequence[Term]) -> Estimates:
        states = [
            (task, self._state(task, rho, self._little_endian))
            for task, rho in self._runs[cone.block]
            if task.role != "order"
        ]
        runs = Matrices(states, cone, self._on_cone(cone))
        estimator = self.experiment.estimator
        return estimator.estimate(runs, terms, len(cone.qubits))

    def _state(self, task: Task, rho: Matrix, little_endian: bool) -> Matrix:
        """Reduces a result to the measured qubits, the first most significant.

        Args:
            task: The task that gave it.
            rho: The matrix as the executor returned it.
            little_endian: Whether its first qubit is the least significant.
        """
        width = len(rho).bit_length() - 1
        choices = _possible_qubits(self.experiment, task)
        present = next(qubits for qubits in choices if len(qubits) == width)
        if little_endian:
            present = present[::-1]
        measured = self.experiment.blocks[task.block].qubits
        keep = [present.index(qubit) for qubit in measured]
        if keep == list(range(width)):
            return rho
        state = cirq.partial_trace(rho.reshape([2] * 2 * width), keep)
        return state.reshape(2 ** len(keep), -1)


def _possible_qubits(
    experiment: Experiment, task: Task
) -> tuple[Sequence[int], ...]:
    """Lists the sets of qubits whose state an executor may return."""
    block = experiment.blocks[task.block]
    return block.qubits, block.circuit_qubits, range(experiment.indexing.width)
