# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Defines the cases of the accuracy benchmark, in one suite for each width.

A case is a circuit on a simulated device. ``accuracy`` runs them all, and the
comparison with other methods runs some of them.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import cirq
import numpy as np

from ..circuits.paths import predict_paths
from ..execution.device import Device
from ..planning.arguments import make_request
from .channels import MIS_SCALING, Noise
from .circuits import CIRCUITS
from .deep_circuits import DEEP, fermions
from .engines import FreeFermions, PathsOrVectors
from .frames import FrameDevice
from .noise import NoisyDevice, couplings, marked

# On narrow circuits: the expected two-qubit errors, drawn between these.
_ERRORS = (0.1, 0.35)
# On deep ones: the share of a term that the gates' errors take.
_LOSS = (0.12, 0.4)
_FLIPS = 8 / 15  # of two-qubit errors, the share that flips a given string


class Setting(NamedTuple):
    """What a comparison needs. With no ``ideal``, that is simulated."""

    circuit: cirq.Circuit
    device: Device
    observable: cirq.PauliSum
    ideal: float | None = None


class Suite(NamedTuple):
    """Circuits of some widths.

    Attributes:
        cases: The name and the width of each circuit.
        repeats: The runs of each under each kind of noise.
        kinds: Those kinds.
        make: Draws the setting of a kind of noise, a circuit and a width.
    """

    cases: list[tuple[str, int]]
    repeats: int
    kinds: tuple[str, ...]
    make: Callable[[str, str, int, np.random.Generator], Setting]


def _narrow(
    kind: str, name: str, width: int, rng: np.random.Generator
) -> Setting:
    """Draws a case of up to 6 qubits, in which every twirl is simulated."""
    circuit, observable = CIRCUITS[name](width, rng)
    device = NoisyDevice(kind, circuit, rng.uniform(*_ERRORS), rng)
    return Setting(marked(circuit), device, observable)


def _deep(
    kind: str, name: str, width: int, rng: np.random.Generator
) -> Setting:
    """Draws a case of 8 or 10 qubits, simulated once for all its twirls."""
    circuit, observable = DEEP[name](width, rng)
    noise = term_noise(kind, circuit, observable, rng)
    device = FrameDevice(noise, width, PathsOrVectors, rng)
    return Setting(circuit, device, observable)


def _solved(
    kind: str, name: str, width: int, rng: np.random.Generator
) -> Setting:
    """Draws a wide case, which free fermions simulate exactly.

    A Clifford circuit would be simpler, but it is its own twin, so that pZNE
    would be told the answer.
    """
    circuit, observable, ideal = fermions(width, rng)
    noise = term_noise(kind, circuit, observable, rng)
    device = FrameDevice(noise, width, FreeFermions, rng)
    return Setting(circuit, device, observable, ideal)


def term_noise(
    kind: str,
    circuit: cirq.Circuit,
    observable: cirq.PauliSum,
    rng: np.random.Generator,
    loss: tuple[float, float] = _LOSS,
) -> Noise:
    """Draws noise that takes a given share of the observable's one term.

    Args:
        kind: A kind of ``Noise``.
        circuit, observable: The case. The observable is one Pauli string.
        rng: Draws the share and the channels.
        loss: The range from which the share is drawn.
    """
    request = make_request(circuit, observable)
    frontend, (term,) = request.frontend, request.terms
    paths = predict_paths(frontend, frontend.layers, [term])
    decay = -np.log1p(-rng.uniform(*loss))
    rate = decay / (2 * _FLIPS * paths.gates)
    once = MIS_SCALING * decay / len(term)
    return Noise(kind, couplings(circuit), rate, once, rng)


def _cases(names: list[str], widths: tuple[int, ...]) -> list[tuple[str, int]]:
    return list(zip(names, itertools.cycle(widths)))


_PAULI_KINDS = ("dearer", "cheaper", "unrepeated", "faithful", "drift")
_WIDE_KINDS = (*_PAULI_KINDS, "dephasing")
_ALL_KINDS = (*_PAULI_KINDS, "coherent", "dephasing")
_TWICE = [name for name in CIRCUITS for _ in range(2)]

SUITES = {
    "2-4": Suite(_cases(_TWICE, (4, 2, 3, 4, 3, 4)), 8, _ALL_KINDS, _narrow),
    "5-6": Suite(_cases([*CIRCUITS], (6, 5)), 3, _ALL_KINDS, _narrow),
    "8-10": Suite([*itertools.product(DEEP, (8, 10))], 3, _WIDE_KINDS, _deep),
    "100": Suite([("fermions", 100)] * 4, 3, _WIDE_KINDS, _solved),
}
