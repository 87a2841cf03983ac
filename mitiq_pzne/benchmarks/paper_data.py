# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Builds the paper's circuit, devices and estimators, for ``paper`` to run."""

import itertools
import warnings
from collections.abc import Callable, Sequence
from functools import cache
from typing import cast

import cirq
import numpy as np
from mitiq.zne.inference import (
    ExpFactory,
    ExtrapolationError,
    ExtrapolationResult,
)

from ..backends.cirq_executor import CirqExecutor
from ..data.common import Array
from ..data.estimates import ConeData, Estimates
from ..data.tasks import Cone, Task
from ..execution.device import JobRecords
from ..factories import AutoPurityFactory, PurityExpFactory, PurityFactory
from ..purity.base import TO_Z, Counted
from ..purity.readout import Readout
from ..purity.shots import ShotTable
from ..purity.tomography import Tomography
from .noise import pauli_channel

QUBITS = cirq.LineQubit.range(2)
_BASES = 3 ** len(QUBITS)
SCALES = (1, 3, 5)
ERROR_PROBABILITY = 0.05
# From Jin et al.: the errors IX, IY, ... ZZ of their Table 1, and ScQ-P18's
# qubits.
TABLE_1 = 1e-3 * np.concatenate(
    [
        [6.24, 5.87, 3.61],
        [3.22, 1.64, 5.19, 0.38],
        [4.15, 6.89, 4.01, 0.40],
        [0.75, 2.04, 3.47, 2.14],
    ]
)
READOUT = np.array([[0.9524, 0.9025], [0.9109, 0.8647]])
_T1, _T2 = (23.37, 31.03), (2.47, 1.51)  # µs
_ONE_QUBIT_FIDELITY, _CZ_FIDELITY = (0.9947, 0.9972), 0.966
_CZ_TIME = 0.04  # µs; the paper gives none

ZNE, ASYMPTOTE, PAPER = "ZNE", "ZNE with asymptote", "pZNE (paper's fit)"
PURIFIED, DISTILLED, AUTO = (
    "modified purification",
    "virtual distillation",
    "pZNE (default)",
)
METHODS = (ZNE, ASYMPTOTE, PAPER, PURIFIED, DISTILLED, AUTO)


def channel_device(errors: Array, seed: int) -> CirqExecutor:
    """Each CNOT is followed by one Pauli channel, and nothing else errs."""
    channel = pauli_channel(errors)
    return CirqExecutor(
        lambda op: channel.on(*op.qubits) if len(op.qubits) == 2 else None,
        seed=seed,
    )


def _error_probability(fidelity: float, width: int) -> float:
    """Converts an average infidelity r on D levels to r·(D + 1)/D."""
    return (2**width + 1) / 2**width * (1 - fidelity)


def simulated_chip(seed: int) -> CirqExecutor:
    """Relaxation during each CZ, and depolarizing noise for the rest."""
    damping, dephasing = (
        1 - np.exp(-_CZ_TIME / np.array(times)) for times in (_T1, _T2)
    )
    flips = (dephasing - damping / 2) / 2
    rest = _error_probability(_CZ_FIDELITY, 2) - (flips + damping / 2).sum()

    fidelities: dict[cirq.Qid, float] = dict(zip(QUBITS, _ONE_QUBIT_FIDELITY))

    def single(qubit: cirq.Qid) -> cirq.Operation:
        return cirq.depolarize(_error_probability(fidelities[qubit], 1)).on(
            qubit
        )

    def noise(op: cirq.Operation) -> cirq.OP_TREE:
        if len(op.qubits) == 1:
            return single(op.qubits[0])
        relaxation = [
            [
                cirq.amplitude_damp(damping[q.x]).on(q),
                cirq.phase_flip(flips[q.x]).on(q),
            ]
            for q in QUBITS
        ]
        hadamards = [single(op.qubits[1])] * 2  # a CNOT is a CZ between two
        return [cirq.depolarize(rest, 2).on(*op.qubits), relaxation, hadamards]

    return CirqExecutor(noise, readout=READOUT, seed=seed)


@cache
def _circuits(
    layers: int, twirled: bool
) -> tuple[list[Task], list[cirq.Circuit]]:
    """Every basis at every scale: twice, or under each overall twirl."""
    gate = cirq.CNOT(*QUBITS)
    step, ending = cirq.Moment(gate), cirq.Moment(cirq.measure(*QUBITS))
    labels = itertools.product("IXYZ", repeat=2) if twirled else ["II"] * 2
    twirls = []
    for label in labels:
        before: cirq.PauliString[cirq.LineQubit] = cirq.PauliString(
            dict(zip(QUBITS, label))
        )
        sides = before, before.after([gate] * (layers % 2))
        twirls.append(
            [cirq.Moment(p(q) for q, p in side.items()) for side in sides]
        )
    tasks, circuits = [], []
    for basis in Tomography().draw(2, _BASES, np.random.default_rng(0)):
        to_basis = cirq.Moment(
            TO_Z[p].on(q) for q, p in zip(QUBITS, basis) if p in TO_Z
        )
        for (index, scale), (first, last) in itertools.product(
            enumerate(SCALES), twirls
        ):
            tasks.append(Task("purity", basis, index))
            circuits.append(
                cirq.Circuit.from_moments(
                    first, *[step] * (layers * scale), last, to_basis, ending
                )
            )
    return tasks, circuits


def tomography(
    device: CirqExecutor, layers: int, shots: int, repeats: int, on_chip: bool
) -> list[Estimates]:
    """Runs the circuit of CNOTs in all nine bases, at every scale.

    Args:
        device: The simulator.
        layers: The number of CNOTs before folding.
        shots: The shots of one basis at one scale.
        repeats: The number of runs.
        on_chip: Whether to twirl and to correct the readout, as the paper does
            in its experiment.

    Returns:
        For each run, ⟨Z₀⟩, ⟨X₀⟩, ⟨Y₀⟩ and the purity at each scale.
    """
    tasks, circuits = _circuits(layers, on_chip)
    each = shots * _BASES * len(SCALES) // len(tasks)
    batch = circuits * repeats
    results = [
        samples
        for _, samples in device.stream(
            batch, [each] * len(batch), JobRecords()
        )
    ]
    readout = Readout(
        (0, 1), READOUT if on_chip else np.ones((2, 2)), np.zeros((2, 2))
    )
    tables = [
        ShotTable.stack(tasks, results[i : i + len(tasks)])
        for i in range(0, len(batch), len(tasks))
    ]
    cone = Cone(0, (0, 1), (), tuple(SCALES))
    terms = [((0, letter),) for letter in "ZXY"]
    return [
        Tomography().estimate(Counted({2: t}, readout, cone), terms, 2)
        for t in tables
    ]


def mitigate(data: Estimates, methods: Sequence[str]) -> list[float]:
    """Estimates ⟨Z₀⟩ by each method, with NaN where a fit raises."""
    values = data.values[0].tolist()
    purities = data.purities[: len(SCALES)].tolist()
    cone = ConeData(np.array(SCALES, float), data, np.eye(len(data.values))[0])
    fits: dict[str, Callable[[], float | ExtrapolationResult]] = {
        ZNE: lambda: ExpFactory.extrapolate(SCALES, values),
        ASYMPTOTE: lambda: ExpFactory.extrapolate(
            SCALES, values, asymptote=0.0
        ),
        PAPER: lambda: PurityExpFactory.extrapolate(
            SCALES, values, purities, num_qubits=2
        ),
        PURIFIED: lambda: PurityFactory.extrapolate(
            [1], values[:1], purities[:1], num_qubits=2
        ),
        DISTILLED: lambda: (
            2 * values[0] / (1 + np.sum(data.values[:, 0] ** 2))
        ),
        AUTO: lambda: AutoPurityFactory().fitter.fit([cone], 0.0).value,
    }
    found = []
    with warnings.catch_warnings(action="ignore"):
        for method in methods:
            try:
                found.append(float(cast(float, fits[method]())))
            except ExtrapolationError:
                found.append(float("nan"))
    return found
