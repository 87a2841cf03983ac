# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Simulates noisy Clifford circuits of any width with Stim.

``suites`` uses this device on 100 qubits, and ``sizes`` on up to 1,000.
"""

from collections.abc import Iterator, Sequence
from functools import cache

import cirq
import numpy as np

from ..data.common import Array, draw_seed
from ..data.extras import require
from ..data.samples import Samples
from ..execution.device import Device, JobRecords
from .channels import READOUT, Noise, Pair, copies, is_inverse, numbers

_PAULIS = ("I", "X", "Y", "Z")
# A moment's instructions, and its two-qubit gates with `is_inverse` of each.
_Compiled = tuple[str, list[tuple[Pair, bool]]]


class StimDevice(Device):
    """Samples Clifford circuits on line qubits. Pauli gates are free of noise.

    Args:
        noise: What follows each gate.
        rng: Draws the shots.
    """

    batch_size = 10**6  # a whole round, so that drift can span it

    def __init__(self, noise: Noise, rng: np.random.Generator) -> None:
        super().__init__()
        self._stim = require("stim", "test")
        self._noise, self._rng = noise, rng
        self._compiled: dict[tuple[int, float], _Compiled] = {}
        self._channels: dict[tuple[object, ...], str] = {}

    def stream(
        self,
        circuits: Sequence[cirq.Circuit],
        shots: Sequence[int | None],
        job_records: JobRecords,
    ) -> Iterator[tuple[int, Samples]]:
        self._compiled.clear()  # the ids of moments hold only for one batch
        swings = self._noise.swings
        for position, circuit in enumerate(circuits):
            swing = swings[position * len(swings) // len(circuits)]
            program = self._stim.Circuit(self._text(circuit, swing))
            seed = draw_seed(self._rng)
            bits = program.compile_sampler(seed=seed).sample(shots[position])
            right = np.where(bits, READOUT[1], READOUT[0])
            wrong = self._rng.random(bits.shape) > right
            yield position, Samples.from_bits(bits ^ wrong)

    def _text(self, circuit: cirq.Circuit, swing: float) -> str:
        """Writes a circuit and its noise as a Stim program."""
        moments = [self._compile(m, swing) for m in circuit.moments[:-1]]
        which = iter(copies([gate for _, gates in moments for gate in gates]))
        lines, end = [], 0
        for text, gates in moments:
            lines.append(text)
            for pair, _ in gates:
                key = pair, next(which), swing
                if key not in self._channels:
                    errors = _channel(self._noise.two_qubit(*key), pair)
                    if key[1] == "first":
                        errors += _channel(self._noise.after_first, pair)
                    self._channels[key] = errors
                lines.append(self._channels[key])
                end = len(lines)
        measured = sorted(numbers(circuit[-1].qubits))
        if end:
            lines.insert(end, _channel(self._noise.at_end, measured))
        return "".join(lines) + f"M {_targets(measured)}"

    def _compile(self, moment: cirq.Moment, swing: float) -> _Compiled:
        if (key := (id(moment), swing)) not in self._compiled:
            targets: dict[str, list[int]] = {}
            gates, single = [], list[int]()
            for op in moment:
                name, qubits = _name(op.gate), numbers(op.qubits)
                targets.setdefault(name, []).extend(qubits)
                if len(qubits) > 1:
                    gates.append((qubits, is_inverse(op.gate)))
                elif name not in _PAULIS:
                    single += qubits
            text = "".join(f"{n} {_targets(t)}\n" for n, t in targets.items())
            chances = np.full(3, self._noise.one_qubit(swing) / 3)
            self._compiled[key] = text + _channel(chances, single), gates
        return self._compiled[key]


def _targets(qubits: Sequence[int]) -> str:
    return " ".join(map(str, qubits))


def _channel(chances: Array, qubits: Sequence[int]) -> str:
    """Writes a Pauli channel from 3 or 15 chances of error."""
    if not (qubits and chances.any()):
        return ""
    width = 1 if len(chances) == len("XYZ") else 2
    listed = ",".join(f"{chance:.4g}" for chance in chances)
    return f"PAULI_CHANNEL_{width}({listed}) {_targets(qubits)}\n"


@cache
def _name(gate: cirq.Gate) -> str:
    """Finds Stim's name for a Clifford gate."""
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
