# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Runs circuits on any Qiskit ``SamplerV2``, IBM Runtime's included.

Users pass a ``QiskitExecutor`` as the executor. Its jobs are sent by the code
in ``qiskit_jobs``.
"""

from typing import TYPE_CHECKING

import numpy as np

from ..data.common import MAX_SHOTS_EACH, Bits, check_count
from ..data.limits import IBM_DEFAULT_SHOTS, IBM_DEFAULT_TOTAL, Limits
from ..data.samples import Samples
from ..execution.device import Device
from .qiskit_jobs import Load, PrimitiveDevice
from .qiskit_options import Twirling, own_shots, shots_run
from .qiskit_target import measured_bits

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.primitives import BasePrimitiveJob, BaseSamplerV2, PubResult
    from qiskit.providers import BackendV2


class QiskitExecutor(PrimitiveDevice[Samples], Device):
    """Sends circuits to a sampler in few jobs. A batched Mitiq executor.

    It never optimises or routes. Transpile your circuit once before pZNE; only
    gates that the backend lacks are translated here.

    Args:
        sampler: A ``SamplerV2``.
        backend: Whose gates and couplings to respect; by default the sampler's
            own.
        shots: For each circuit of a call that names none; by default the
            sampler's own. If that is unset too, pZNE takes 100,000 in all.
        circuits_per_job: The most circuits in one job; by default as many as
            IBM's limits allow.
        resubmit: Whether a resumed run may send again a job that failed or
            is lost, or whose submission was cut off before its id was known.
    """

    public_name = "QiskitExecutor"

    def __init__(
        self,
        sampler: "BaseSamplerV2",
        backend: "BackendV2 | None" = None,
        *,
        shots: int | None = None,
        circuits_per_job: int | None = None,
        resubmit: bool = False,
    ) -> None:
        if any("Estimator" in kind.__name__ for kind in type(sampler).__mro__):
            raise TypeError(
                "`sampler` is an Estimator, which returns no bitstrings. Pass"
                " SamplerV2(backend) here, or pass the Estimator itself as the"
                " executor."
            )
        is_backend = hasattr(sampler, "target")
        if is_backend or not callable(getattr(sampler, "run", None)):
            raise TypeError(
                f"`sampler` must be a SamplerV2, not {type(sampler).__name__}."
                " Pass QiskitExecutor(SamplerV2(backend))."
            )
        check_count("shots", shots, 1, MAX_SHOTS_EACH)
        check_count("circuits_per_job", circuits_per_job, 1)
        super().__init__(sampler, backend, circuits_per_job, resubmit)
        self._sampler, self._shots = sampler, shots

    def limits(self) -> Limits:
        """Returns the most shots, in steps that the sampler won't round."""
        limit = getattr(self._backend, "max_shots", None)
        twirling = Twirling.of(self._sampler)
        total = None if self._named_shots() else IBM_DEFAULT_TOTAL
        if twirling is None:
            return Limits(max_shots=limit, queued=True, default_shots=total)
        step = twirling.step
        return Limits(
            min_shots=step,
            max_shots=twirling.fixed_shots
            or (limit and max(step, limit - limit % step)),
            shot_step=step,
            queued=True,
            default_shots=None if twirling.fixed_shots else total,
        )

    def _named_shots(self) -> int | None:
        return self._shots or own_shots(self._sampler)

    def _load(self, circuit: "QuantumCircuit", shots: int | None) -> Load:
        wanted = shots or self._named_shots() or IBM_DEFAULT_SHOTS
        run = shots_run(self._sampler, wanted)
        return Load(shots or self._shots, run, len(circuit))

    def _start(
        self, circuits: list["QuantumCircuit"], asked: int | None
    ) -> "BasePrimitiveJob":
        return self._sampler.run(circuits, shots=asked)

    def _read(
        self,
        result: "PubResult",
        circuit: "QuantumCircuit",
        load: Load,
        job: "BasePrimitiveJob",
    ) -> Samples:
        # All registers are joined, in the circuit's order of bits.
        columns: dict[object, Bits] = {}
        for register in circuit.cregs:
            bits = np.unpackbits(result.data[register.name].array, axis=-1)
            columns.update(zip(register, bits.T[::-1]))
        rows = np.transpose([columns[bit] for bit in circuit.clbits])
        return measured_bits(circuit, Samples.from_bits(rows))
