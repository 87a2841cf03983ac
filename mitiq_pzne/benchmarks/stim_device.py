# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Samples noisy Clifford circuits of any width with Stim, for ``sizes``."""

from collections.abc import Iterator, Sequence
from functools import cache

import cirq
import numpy as np

from ..data.common import draw_seed
from ..data.extras import require
from ..data.paulis import LETTERS
from ..data.samples import Samples
from ..execution.device import Device, JobRecords
from .channels import ONE_QUBIT_SHARE, READOUT, is_inverse, numbers


class StimDevice(Device):
    """Depolarizes line qubits after each gate, except after Pauli gates.

    Args:
        rate: The chance of an error after a two-qubit gate.
        rng: Draws the shots.
        inverse_cost: The factor on that chance for the inverse in a fold.
    """

    batch_size = 1000

    def __init__(
        self, rate: float, rng: np.random.Generator, inverse_cost: float = 1
    ) -> None:
        super().__init__()
        self._rate, self._rng, self._inverse_cost = rate, rng, inverse_cost

    def stream(
        self,
        circuits: Sequence[cirq.Circuit],
        shots: Sequence[int | None],
        job_records: JobRecords,
    ) -> Iterator[tuple[int, Samples]]:
        known: dict[int, str] = {}  # instances share most of their moments
        for position, circuit in enumerate(circuits):
            *gates, measurement = circuit.moments
            for moment in gates:
                if id(moment) not in known:
                    known[id(moment)] = "\n".join(map(self._noisy, moment))
            lines = [known[id(moment)] for moment in gates]
            lines.append(f"M {_targets(sorted(measurement.qubits))}")
            program = require("stim", "test").Circuit("\n".join(lines))
            sampler = program.compile_sampler(seed=draw_seed(self._rng))
            bits = sampler.sample(shots[position])
            right = np.where(bits, READOUT[1], READOUT[0])
            wrong = self._rng.random(bits.shape) > right
            yield position, Samples.from_bits(bits ^ wrong)

    def _noisy(self, op: cirq.Operation) -> str:
        """Writes a gate and its noise as lines of a Stim program."""
        name, targets = _name(op.gate), _targets(op.qubits)
        if len(op.qubits) > 1:
            cost = self._inverse_cost if is_inverse(op.gate) else 1
        else:
            cost = 0 if name in LETTERS else ONE_QUBIT_SHARE
        noise = f"DEPOLARIZE{len(op.qubits)}({cost * self._rate})"
        return f"{name} {targets}\n{noise} {targets}"


def _targets(qubits: Sequence[cirq.Qid]) -> str:
    return " ".join(map(str, numbers(qubits)))


@cache
def _name(gate: cirq.Gate) -> str:
    """Finds Stim's name for a Clifford gate. Stim refuses any other."""
    stim = require("stim", "test")
    tableau = stim.Tableau.from_unitary_matrix(
        cirq.unitary(gate), endian="big"
    )
    return next(
        str(name)
        for name, data in stim.gate_data().items()
        if data.is_unitary
        and (data.is_single_qubit_gate or data.is_two_qubit_gate)
        and data.tableau == tableau
    )
