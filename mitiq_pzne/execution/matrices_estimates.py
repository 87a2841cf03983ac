# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Density matrices: their qubit order, and the part that is measured."""

from collections.abc import Sequence

import cirq

from ..data.common import Matrix
from ..data.estimates import Estimates
from ..data.paulis import Term
from ..data.tasks import Block, Cone, Task
from ..planning.experiment import Design
from ..purity.base import Matrices
from .measurements import Measurements


class DensityMatrices(Measurements[Matrix]):
    """The results of an executor that returns density matrices."""

    def __init__(self, design: Design, results: Sequence[Matrix]) -> None:
        super().__init__(design, results)
        expected = design.indexing.little_endian
        score = sum(
            self._match(task, rho, not expected)
            - self._match(task, rho, expected)
            for task, rho in zip(design.tasks, results)
            if task.role == "order"
        )
        self._reversed = expected != self._is_mirrored(score)

    def _match(self, task: Task, rho: Matrix, reverse: bool) -> float:
        """The chance of the prepared bits, in one order of the qubits."""
        block, index = self.design.blocks[task.block], int(task.setting, 2)
        return float(self._state(rho, block, reverse)[index, index].real)

    def _estimate(self, cone: Cone, terms: Sequence[Term]) -> Estimates:
        block = self.design.blocks[cone.block]
        states = [
            (task, self._state(rho, block, self._reversed))
            for task, rho in self._runs[cone.block]
            if task.role != "order"
        ]
        runs = Matrices(states, cone, self._planned(cone))
        return self.design.estimator.estimate(runs, terms, len(cone.qubits))

    def _state(self, rho: Matrix, block: Block, reverse: bool) -> Matrix:
        """The state of a block's qubits, the first most significant."""
        width = len(rho).bit_length() - 1
        everything = range(self.design.indexing.width)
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
