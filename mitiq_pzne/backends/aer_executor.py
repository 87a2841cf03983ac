# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Provides ``AerExecutor``, a noisy simulator for Qiskit circuits.

Users pass it as the executor. The runner calls its ``Device`` methods.
"""

from collections.abc import Callable, Iterator, Sequence
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
from mitiq import QPROGRAM
from numpy.typing import ArrayLike

from ..circuits.identity import content_digest
from ..data.common import draw_seed
from ..data.extras import require
from ..data.limits import Limits
from ..data.samples import Samples
from ..execution.device import JobRecords
from ..purity.readout import confusion_matrix, read_fidelities
from .qiskit_target import Lowering, measured_bits
from .seeded import DEFAULT_SHOTS, ONE_QUBIT_ADVANTAGE, SeededDevice

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.providers import BackendV2
    from qiskit.result.models import ExperimentResultData
    from qiskit_aer.noise import NoiseModel

# Wider circuits are slow to simulate, so light cones are packed only this far.
_PACKED_QUBITS = 8
_SEED_BITS = 31  # Aer's seeds are signed
_NOT_GATES = "measure", "reset", "delay"


class AerExecutor(SeededDevice):
    """Runs circuits on Qiskit Aer, unoptimised. A batched Mitiq executor.

    Args:
        noise: A number is the chance of a depolarizing error after each
            two-qubit gate, with a tenth of it after each one-qubit gate. Or an
            Aer ``NoiseModel``, an ``AerSimulator``, or a backend to imitate,
            such as ``FakeBrisbane()``.
        readout: The fidelities (F0, F1) of every qubit, or a list of them by
            qubit. Only with a number as ``noise``.
        shots: For calls that name none.
        seed: Makes the shots reproducible.
    """

    batch_size = 1000

    def __init__(
        self,
        noise: "float | NoiseModel | BackendV2" = 0.0,
        *,
        readout: ArrayLike | None = None,
        shots: int = DEFAULT_SHOTS,
        seed: int | None = None,
    ) -> None:
        super().__init__(shots, seed)
        aer = require("qiskit_aer", "qiskit")
        if isinstance(noise, Real) and 0 <= float(noise) <= 1:
            noise = depolarizing_model(float(noise), readout)
        elif readout is not None:
            raise ValueError(
                "`readout` goes only with a number. Put it in the noise model."
            )
        if isinstance(noise, aer.AerSimulator):
            self._backend = noise
        elif isinstance(noise, aer.noise.NoiseModel):
            self._backend = aer.AerSimulator(
                noise_model=None if noise.is_ideal() else noise
            )
        elif hasattr(noise, "target"):
            self._backend = aer.AerSimulator.from_backend(noise)
        else:
            raise ValueError(
                "`noise` must be a probability, a NoiseModel or a backend,"
                f" not {noise!r}."
            )
        self._lower = Lowering(self._backend)

    def limits(self) -> Limits:
        return Limits(packed_qubits=_PACKED_QUBITS)

    def settings(self, circuit: Callable[[], QPROGRAM]) -> object:
        """See ``Device.settings``."""
        options = {
            name: value
            for name, value in self._backend.options.items()
            # Those left out change only how the work is shared out.
            if value is not None and not name.startswith(("max_", "executor"))
        }
        model = options.pop("noise_model", None)
        errors = model.to_dict()["errors"] if model else []
        # Aer draws each error's id at random, and lists them in any order.
        noise = {content_digest(error | {"id": None}) for error in errors}
        gates = set(self._backend.operation_names)
        backend = self._backend.name, gates, options
        return backend, noise, self._shots, self._seed

    def check(self, circuit: "QuantumCircuit") -> None:
        self._lower([circuit])

    def stream(
        self,
        circuits: Sequence["QuantumCircuit"],
        shots: Sequence[int | None],
        job_records: JobRecords,
    ) -> Iterator[tuple[int, Samples]]:
        """See ``Device.stream``."""
        lowered = self._lower(circuits)
        for count in dict.fromkeys(shots):
            positions = [i for i, n in enumerate(shots) if n == count]
            result = self._backend.run(
                [lowered[i] for i in positions],
                shots=count or self._shots,
                seed_simulator=draw_seed(self._rng, _SEED_BITS),
            ).result()
            if not result.success:
                raise RuntimeError(
                    f"Aer could not run the circuits: {result.status}"
                )
            for position, outcome in zip(positions, result.results):
                yield position, _samples(outcome.data, circuits[position])


def _samples(
    data: "ExperimentResultData", circuit: "QuantumCircuit"
) -> Samples:
    """Reads Aer's hexadecimal counts, with classical bit 0 as column 0."""
    if not (counts := getattr(data, "counts", None)):
        raise ValueError(
            "AerExecutor returns bitstrings, so the circuit must measure. Add"
            " measurements, or pass an observable."
        )
    width = circuit.num_clbits
    by_bits = {f"{int(k, 16):0{width}b}"[::-1]: n for k, n in counts.items()}
    return measured_bits(circuit, Samples.from_counts(by_bits))


def depolarizing_model(
    probability: float, readout: ArrayLike | None
) -> "NoiseModel":
    """Builds the noise that ``AerExecutor`` makes of a number.

    Args:
        probability: The chance of an error after a two-qubit gate.
        readout: The fidelities (F0, F1) of every qubit, or a list by qubit.
    """
    aer = require("qiskit_aer", "qiskit")
    from ..circuits.qiskit_names import STANDARD

    known = aer.AerSimulator(method="density_matrix").operation_names
    gates = [
        name for name in known if name in STANDARD and name not in _NOT_GATES
    ]
    model = aer.noise.NoiseModel()
    chances = {1: probability / ONE_QUBIT_ADVANTAGE, 2: probability}
    for width, chance in chances.items() if probability else ():
        # Aer's parameter counts the identity among the errors.
        error = aer.noise.depolarizing_error(chance / (1 - 4.0**-width), width)
        names = [name for name in gates if STANDARD[name].num_qubits == width]
        model.add_all_qubit_quantum_error(error, names)
    pairs = np.empty((0, 2)) if readout is None else read_fidelities(readout)
    for qubit, pair in enumerate(pairs):
        error = aer.noise.ReadoutError(confusion_matrix(pair).T)
        if len(pairs) == 1:
            model.add_all_qubit_readout_error(error)
        else:
            model.add_readout_error(error, [qubit])
    return model
