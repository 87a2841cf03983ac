# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Simulates a narrow device, whose noise folding may or may not scale right.

``suites`` uses it for circuits of up to 6 qubits.
"""

from collections.abc import Callable, Iterator, Sequence

import cirq
import numpy as np

from ..backends.cirq_executor import CirqExecutor
from ..data.common import Array, draw_seed
from ..data.paulis import LETTERS
from ..data.samples import Samples
from ..execution.device import Device, JobRecords
from .channels import (
    MIS_SCALING,
    READOUT,
    Copy,
    Noise,
    copies,
    is_inverse,
    numbers,
)

_ONCE = "once"  # the tag of the pause that carries unrepeated noise
_WORST_GATE = 0.04
_COHERENT_SHARE = 0.1  # of a gate's error


def pauli_channel(probabilities: Array) -> cirq.Gate:
    """Makes a channel from the chances of the 15 errors IX, IY, ... ZZ."""
    labels = [a + b for a in LETTERS for b in LETTERS]
    chances = [1 - sum(probabilities), *probabilities]
    return cirq.asymmetric_depolarize(
        error_probabilities=dict(zip(labels, map(float, chances)))
    )


def marked(circuit: cirq.Circuit) -> cirq.Circuit:
    """Writes each CNOT and CZ with the exponent 1.

    The exponent −1 then marks the inverses that folding adds.
    """

    def forward(op: cirq.Operation) -> cirq.Operation:
        is_pair = len(op.qubits) == 2
        return cirq.inverse(op) if is_pair and is_inverse(op.gate) else op

    return circuit.map_operations(forward)


def couplings(circuit: cirq.Circuit) -> list[tuple[int, ...]]:
    """Lists the line qubits of each two-qubit gate, in order."""
    return [
        numbers(op.qubits)
        for op in circuit.all_operations()
        if len(op.qubits) == 2
    ]


class NoisyDevice(Device):
    """Simulates every gate of every instance, twirls included.

    Give it ``marked`` circuits on line qubits.

    Args:
        family: A kind of ``Noise``. "unrepeated" is worth 30% of all the
            gates' errors. "coherent" follows each two-qubit gate with a ZZ
            rotation that causes a tenth of its error.
        circuit: The unscaled circuit.
        errors: The expected number of two-qubit errors in it; at most 4% a
            gate.
        rng: Draws the channels and the shots.
    """

    batch_size = 10**6  # a whole round, so that drift can span it

    def __init__(
        self,
        family: str,
        circuit: cirq.Circuit,
        errors: float,
        rng: np.random.Generator,
    ) -> None:
        super().__init__()
        pairs, qubits = couplings(circuit), circuit.all_qubits()
        errors = min(errors, _WORST_GATE * len(pairs))
        once = MIS_SCALING * errors / len(qubits)
        self._family = family
        self._noise = Noise(family, pairs, errors / len(pairs), once, rng)
        self._executors = [
            CirqExecutor(
                self._channels(swing), readout=READOUT, seed=draw_seed(rng)
            )
            for swing in self._noise.swings
        ]
        self._pause = cirq.Moment(cirq.I(q).with_tags(_ONCE) for q in qubits)

    def _channels(
        self, swing: float
    ) -> Callable[[cirq.Operation], cirq.OP_TREE]:
        """Makes the function that gives the noise after each operation."""
        noise = self._noise

        def after(op: cirq.Operation) -> cirq.OP_TREE:
            if _ONCE in op.tags:
                return cirq.asymmetric_depolarize(*noise.at_end).on(*op.qubits)
            if len(op.qubits) == 1:
                return cirq.depolarize(noise.one_qubit(swing)).on(*op.qubits)
            copy: Copy = "inverse" if "inverse" in op.tags else "repeat"
            chances = noise.two_qubit(numbers(op.qubits), copy, swing)
            channels = [pauli_channel(chances).on(*op.qubits)]
            if "first" in op.tags and noise.after_first.any():
                extra = cirq.asymmetric_depolarize(*noise.after_first)
                channels += extra.on_each(op.qubits)
            if self._family == "coherent":
                angle = 2 * np.sqrt(_COHERENT_SHARE * noise.rate)
                channels.append(cirq.ZZ(*op.qubits) ** (angle / np.pi))
            return channels

        return after

    def stream(
        self,
        circuits: Sequence[cirq.Circuit],
        shots: Sequence[int | None],
        job_records: JobRecords,
    ) -> Iterator[tuple[int, Samples]]:
        if self._family in ("dearer", "cheaper", "dephasing"):
            circuits = _with_copies_tagged(circuits)
        if self._family == "unrepeated":
            circuits = list(map(self._with_pause, circuits))
        periods = np.array_split(
            np.arange(len(circuits)), len(self._executors)
        )
        for executor, period in zip(self._executors, periods):
            batch = executor.stream(
                [circuits[i] for i in period],
                [shots[i] for i in period],
                job_records,
            )
            yield from ((int(period[i]), samples) for i, samples in batch)

    def _with_pause(self, circuit: cirq.Circuit) -> cirq.Circuit:
        """Inserts the unscaled noise after the last two-qubit gate."""
        moments = list(circuit.moments)
        for index in range(len(moments) - 2, -1, -1):
            if any(len(op.qubits) == 2 for op in moments[index].operations):
                moments.insert(index + 1, self._pause)
                break
        return cirq.Circuit.from_moments(*moments)


def _with_copies_tagged(
    circuits: Sequence[cirq.Circuit],
) -> list[cirq.Circuit]:
    """Tags each two-qubit gate with the copy that it is.

    Cirq holds CZ and its inverse equal, so the simulator would otherwise give
    both the same noise.
    """
    # Instances share moments, and go on sharing the tagged ones.
    gates: dict[int, list[tuple[tuple[int, ...], bool]]] = {}
    tagged: dict[tuple[object, ...], cirq.Moment] = {}

    def tag(circuit: cirq.Circuit) -> Iterator[cirq.Moment]:
        body = circuit.moments[:-1]
        for moment in body:
            if id(moment) not in gates:
                pairs = [op for op in moment if len(op.qubits) == 2]
                gates[id(moment)] = [
                    (numbers(o.qubits), is_inverse(o.gate)) for o in pairs
                ]
        which = iter(copies([gate for m in body for gate in gates[id(m)]]))
        for moment in body:
            names = [next(which) for _ in gates[id(moment)]]
            if (key := (id(moment), *names)) not in tagged:
                tagged[key] = cirq.Moment(
                    op.with_tags(names.pop(0)) if len(op.qubits) == 2 else op
                    for op in moment
                )
            yield tagged[key]
        yield circuit.moments[-1]

    return [cirq.Circuit.from_moments(*tag(circuit)) for circuit in circuits]
