# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Reads the results of an executor that returns density matrices.

The loop and the entry points come here to check and store them, and to hand
them to the estimator.
"""

import base64
from collections.abc import Sequence

import cirq
import numpy as np

from ..data.common import Matrix, Record
from ..data.estimates import Estimates
from ..data.paulis import Term
from ..data.tasks import Block, Cone, Task
from ..planning.experiment import Experiment
from ..purity.base import Matrices
from .results import Measurements, ResultKind

_STORED_TYPES = ("<c8", "<c16")
# Single precision loses a little with every gate.
_TRACE_SLACK, _HERMITIAN_SLACK = 0.01, 0.001


class DensityMatrices(Measurements[Matrix]):
    """The results of an executor that returns density matrices."""

    def __init__(
        self, experiment: Experiment, results: Sequence[Matrix]
    ) -> None:
        super().__init__(experiment, results)
        expected = experiment.indexing.little_endian
        score = sum(
            self._match(task, rho, not expected)
            - self._match(task, rho, expected)
            for task, rho in zip(experiment.tasks, results)
            if task.role == "order"
        )
        self._reversed = expected != self._is_mirrored(score)

    def _match(self, task: Task, rho: Matrix, reverse: bool) -> float:
        """The chance of the prepared bits, in one order of the qubits."""
        block, index = self.experiment.blocks[task.block], int(task.setting, 2)
        return float(self._state(rho, block, reverse)[index, index].real)

    def _estimate(self, cone: Cone, terms: Sequence[Term]) -> Estimates:
        block = self.experiment.blocks[cone.block]
        states = [
            (task, self._state(rho, block, self._reversed))
            for task, rho in self._runs[cone.block]
            if task.role != "order"
        ]
        runs = Matrices(states, cone, self._planned(cone))
        return self.experiment.estimator.estimate(
            runs, terms, len(cone.qubits)
        )

    def _state(self, rho: Matrix, block: Block, reverse: bool) -> Matrix:
        """The state of a block's qubits, the first most significant."""
        width = len(rho).bit_length() - 1
        everything = range(self.experiment.indexing.width)
        present = next(
            qubits
            for qubits in (block.qubits, block.circuit_qubits, everything)
            if len(qubits) == width
        )
        if reverse:
            present = present[::-1]
        keep = [present.index(qubit) for qubit in block.qubits]
        if keep == list(range(width)):
            return rho
        state = cirq.partial_trace(rho.reshape([2] * 2 * width), keep)
        return state.reshape(2 ** len(keep), -1)


class _Matrices(ResultKind[Matrix]):
    name = "matrix"
    description = "a density matrix"
    annotation = r"ndarray|NDArray|DensityMatrix"

    def recognises(self, raw: object) -> bool:
        if isinstance(raw, np.ndarray):
            return raw.ndim == 2
        return type(raw).__name__ == "DensityMatrix"

    def read(self, raw: object, experiment: Experiment, task: Task) -> Matrix:
        block, rho = experiment.blocks[task.block], np.array(raw)
        widths = {len(block.qubits), len(block.circuit_qubits)}
        widths.add(experiment.indexing.width)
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

    def to_record(self, result: Matrix) -> Record:
        dtype = f"<c{result.itemsize}"
        text = base64.b64encode(result.astype(dtype).tobytes()).decode()
        return {"matrix": text, "dtype": dtype}

    def from_record(
        self, record: Record, experiment: Experiment, task: Task
    ) -> Matrix:
        dtype = _STORED_TYPES[_STORED_TYPES.index(record["dtype"])]
        data = base64.b64decode(record["matrix"], validate=True)
        entries = np.frombuffer(data, dtype)
        rho = entries.reshape(round(len(entries) ** 0.5), -1)
        self.read(rho, experiment, task)
        return rho  # it was normalised before it was written

    def measurements(
        self, experiment: Experiment, results: Sequence[Matrix]
    ) -> DensityMatrices:
        return DensityMatrices(experiment, results)


MATRIX = _Matrices()
