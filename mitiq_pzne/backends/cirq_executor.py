# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Provides ``CirqExecutor``, a fast noisy simulator for Cirq circuits.

Users pass it as the executor. It adds the noise and draws the shots, and
``simulator`` computes the probabilities.
"""

import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache, partial
from itertools import filterfalse
from numbers import Real
from typing import TypeAlias

import cirq
import numpy as np
from mitiq import QPROGRAM
from numpy.typing import ArrayLike

from ..data.common import Array
from ..data.limits import Limits
from ..data.samples import Samples
from ..execution.device import JobRecords
from ..purity.kernels import transform
from ..purity.readout import confusion_matrix, read_fidelities
from .cirq_noise import MomentCache, with_model_noise
from .seeded import DEFAULT_SHOTS, ONE_QUBIT_ADVANTAGE, SeededDevice
from .simulator import MAX_QUBITS, NoiseAfter, Simulator

_Fidelities: TypeAlias = (
    ArrayLike | Mapping[int, ArrayLike] | Mapping[cirq.Qid, ArrayLike]
)
# Qubits that are independent of the rest, and the chances of their outcomes.
_Marginal = tuple[list[cirq.Qid], Array]


class CirqExecutor(SeededDevice):
    """Samples bitstrings from exact noisy states. A batched Mitiq executor.

    It holds any number of qubits, as long as gates join at most 10 of them.

    Args:
        noise: A number is the chance of a depolarizing error after each gate
            on two or more qubits, with a tenth of it after the others. A
            function of an operation returns the channels that follow it. A
            Cirq channel or ``NoiseModel`` acts as in ``Circuit.with_noise``.
            A channel on several qubits follows each gate on that many.
        readout: The fidelities (F0, F1) of every qubit; or a list by qubit
            number, or a dictionary by qubit.
        shots: For calls that name none.
        seed: Makes the shots reproducible.

    Example:
        ``CirqExecutor(0.01, readout=(0.98, 0.95), seed=1)``
    """

    batch_size = 1000

    def __init__(
        self,
        noise: float | NoiseAfter | cirq.Gate | cirq.NoiseModel | None = 0.0,
        *,
        readout: _Fidelities | None = None,
        shots: int = DEFAULT_SHOTS,
        seed: int | None = None,
    ) -> None:
        super().__init__(shots, seed)
        self._model: cirq.NoiseModel | None = None
        self._noisy_moments: MomentCache = {}
        self._noise: float | NoiseAfter | None = None
        if isinstance(noise, cirq.Gate) and noise.num_qubits() > 1:
            self._noise = partial(_after_equal_width, noise)
        elif isinstance(noise, cirq.NoiseModel | cirq.Gate):
            self._model = cirq.NoiseModel.from_noise_model_like(noise)
        elif (
            noise is None
            or callable(noise)
            or (isinstance(noise, Real) and 0 <= float(noise) <= 1)
        ):
            self._noise = noise
        else:
            raise ValueError(
                "`noise` must be a probability, a function of an operation,"
                f" or a Cirq channel or NoiseModel, not {noise!r}."
            )
        self._readout: dict[object, Array] | Array | None = None
        if isinstance(readout, Mapping):
            pairs = read_fidelities(list(readout.values()))
            self._readout = dict(zip(readout, pairs))
        elif readout is not None:
            self._readout = read_fidelities(readout)
        self._local = threading.local()

    def __getstate__(self) -> dict[str, object]:
        return super().__getstate__() | {"_local": None}

    def settings(self, circuit: Callable[[], QPROGRAM]) -> object:
        """See ``Device.settings``."""
        noise: object = self._noise
        if self._model is not None or callable(noise):
            noise = self._noise_on(circuit())
        return noise, self._readout, self._shots, self._seed

    def _noise_on(self, circuit: QPROGRAM) -> object:
        """Returns the noise on a circuit and its twirls, for a journal.

        A model or a function cannot be compared as it is, so it is known by
        what it adds.
        """
        if not isinstance(circuit, cirq.Circuit):
            return None
        qubits = sorted(circuit.all_qubits())
        added = (cirq.X, cirq.Y, cirq.Z, cirq.H)
        twirls = cirq.Circuit(cirq.Moment(g.on_each(qubits)) for g in added)
        found: list[object] = []
        for sample in (circuit, twirls):
            # Noise that fails on a gate will say so if that gate is ever run.
            with suppress(Exception):
                noisy = self._prepare(sample)
                gates = filterfalse(
                    cirq.is_measurement, noisy.all_operations()
                )
                after = (self._after(op) or [] for op in gates)
                found.append((noisy, list(cirq.flatten_to_ops(after))))
        return found

    def _after(self, op: cirq.Operation) -> cirq.OP_TREE | None:
        """Returns the channels that follow an operation, if any."""
        if callable(self._noise):
            return self._noise(op)
        width = len(op.qubits)
        if not self._noise or not cirq.has_unitary(op):
            return None
        chance = self._noise / (ONE_QUBIT_ADVANTAGE if width == 1 else 1)
        return _depolarize(chance, width).on(*op.qubits)

    def _confusion(self, qubit: cirq.Qid) -> Array:
        """Returns the chance of each reading (row) of each bit (column)."""
        given, number = self._readout, getattr(qubit, "x", None)
        pair = None
        if isinstance(given, dict):
            pair = given.get(qubit, given.get(number))
        elif given is not None and len(given) == 1:
            pair = given[0]
        elif given is not None and number is not None:
            with suppress(IndexError):
                pair = given[number]
        if pair is None:
            raise ValueError(
                f"`readout` has no fidelities for {qubit}. Give one pair for"
                " all qubits, or a dictionary with a pair for each."
            )
        return confusion_matrix(pair)

    def _prepare(self, circuit: QPROGRAM) -> cirq.AbstractCircuit:
        if not isinstance(circuit, cirq.AbstractCircuit):
            raise TypeError(
                "CirqExecutor runs Cirq circuits, not a"
                f" {type(circuit).__name__}. For Qiskit, use AerExecutor."
            )
        if self._model is None:
            return circuit
        return with_model_noise(circuit, self._model, self._noisy_moments)

    def limits(self) -> Limits:
        return Limits(joined_qubits=MAX_QUBITS)

    def stream(
        self,
        circuits: Sequence[QPROGRAM],
        shots: Sequence[int | None],
        job_records: JobRecords,
    ) -> Iterator[tuple[int, Samples]]:
        """See ``Device.stream``."""
        local = self._local = self._local or threading.local()
        if not hasattr(local, "simulator"):
            local.simulator = Simulator(self._after)
        by_circuit: list[list[_Marginal]] = [[] for _ in circuits]
        prepared = list(map(self._prepare, circuits))
        for positions, qubits, rows in local.simulator.run(prepared):
            if self._readout is not None:
                confusion = np.array([self._confusion(q) for q in qubits])
                rows = transform(rows, confusion)
            rows = rows.clip(0)
            rows = rows / rows.sum(axis=1, keepdims=True)
            for position, row in zip(positions, rows):
                by_circuit[position].append((qubits, row))
        for position, (marginals, count) in enumerate(zip(by_circuit, shots)):
            yield position, self._sample(marginals, count or self._shots)

    def _sample(self, marginals: list[_Marginal], shots: int) -> Samples:
        """Draws each independent set of qubits, and pairs shots at random."""
        columns, counts = [], None
        for qubits, probabilities in marginals:
            drawn = self._rng.multinomial(shots, probabilities)
            codes = np.flatnonzero(drawn)
            if len(marginals) == 1:
                counts = drawn[codes]
            else:
                codes = self._rng.permutation(codes.repeat(drawn[codes]))
            columns.append(codes[:, None] >> np.arange(len(qubits))[::-1] & 1)
        qubits = [qubit for some, _ in marginals for qubit in some]
        order = sorted(range(len(qubits)), key=qubits.__getitem__)
        return Samples.from_bits(np.hstack(columns)[:, order], counts)


def _after_equal_width(
    channel: cirq.Gate, op: cirq.Operation
) -> cirq.Operation | None:
    """Returns the channel, if ``op`` is a gate on as many qubits."""
    fits = len(op.qubits) == channel.num_qubits() and cirq.has_unitary(op)
    return channel.on(*op.qubits) if fits else None


@cache
def _depolarize(probability: float, width: int) -> cirq.Gate:
    return cirq.depolarize(probability, width)
