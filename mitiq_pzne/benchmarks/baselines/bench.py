# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Runs another method's circuits with the care that pZNE gives its own.

They are twirled, interleaved against drift, and corrected for readout from a
calibration that is paid out of the same shots. Each method in this folder
calls ``Bench.measure``.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import cirq
import numpy as np
from mitiq.zne.scaling import fold_all

from ...circuits.folding import fold
from ...circuits.frontend import Frame, Layers
from ...circuits.twirling import Template
from ...data.common import Array
from ...data.paulis import commuting_groups
from ...execution.device import JobRecords
from ...planning.arguments import make_request
from ...planning.experiment import PREPARE_BIT
from ...purity.base import TO_Z
from ...purity.kernels import transform
from ...purity.readout import Readout
from ...purity.values import ValuesOnly
from ..channels import bitstrings
from ..suites import Setting

# The part of the shots that calibrates the readout, as for Mitiq's factories.
_CALIBRATION = ValuesOnly.fractions.readout / (
    ValuesOnly.fractions.readout + ValuesOnly.fractions.value
)
# Each circuit runs in each of this many passes, so drift treats all alike.
_PASSES = 6


class Probe(NamedTuple):
    """A circuit to run.

    Attributes:
        layers: Its gates.
        weight: Its relative part of the shots.
        returns: Whether to find the chance that all qubits read 0, in place
            of the observable's terms.
    """

    layers: Layers
    weight: float
    returns: bool = False


class Estimates(NamedTuple):
    """What one experiment gave.

    Attributes:
        values: By the name of a way to fit it, the estimate of each repeat.
        circuits: How many circuits it takes.
    """

    values: dict[str, Array]
    circuits: int


class Bench:
    """A circuit on a device, with terms that one basis measures.

    The repeats of an experiment share its twirled instances, which are
    simulated once, and each has its own shots.

    Args:
        setting: The circuit, the device and the observable.
        shots, repeats: Those of each experiment.
        instances: About how many circuits each experiment has.
        rng: Draws the twirls.
        twirl: Whether to twirl and interleave. If not, each circuit runs once.

    Attributes:
        frontend: Reads and writes the circuit.
        layers: Its gates.
        observable: Its terms and their coefficients.
        weights: Those coefficients.
        shots: The total for one repeat of one experiment.
    """

    def __init__(
        self,
        setting: Setting,
        shots: int,
        repeats: int,
        instances: int,
        rng: np.random.Generator,
        twirl: bool = True,
    ) -> None:
        request = make_request(setting.circuit, setting.observable)
        assert request.observable is not None
        self.frontend, self.observable = request.frontend, request.observable
        self.layers = self.frontend.layers
        self.weights = np.array(self.observable.coefficients)
        self.shots, self.rng = shots, rng
        self._device, self._repeats = setting.device, repeats
        self._instances, self._twirl = instances, twirl
        self._qubits = tuple(request.qubits)
        (self._basis, _), *others = commuting_groups(request.terms)
        if others or self.observable.constant:
            raise ValueError("Need terms of one basis, and no constant.")

    def folded(self, layers: Layers, scale: float) -> Layers:
        """Folds every gate, to reach a noise scale factor."""
        return fold(self.frontend, layers, fold_all, scale, self.rng)

    def layer(self, gates: Iterable[tuple[int, cirq.Gate]]) -> Layers:
        """Makes a layer of one-qubit gates, from (qubit, gate) pairs."""
        adopt = self.frontend.adopt
        return [[op for qubit, gate in gates for op in adopt(gate, (qubit,))]]

    def total(self, terms: Array | list[Array]) -> Array:
        """Adds up terms, as repeats × terms, each clipped to ±1."""
        return np.asarray(np.clip(terms, -1, 1) @ self.weights)

    def measure(self, probes: Sequence[Probe]) -> tuple[list[Array], int]:
        """Runs some circuits, with the shots of one experiment.

        Returns:
            For each probe, its terms as repeats × terms, or its chance of
            returning in each repeat. Then the number of circuits.
        """
        total = sum(probe.weight for probe in probes)
        shares = [(1 - _CALIBRATION) * p.weight / total for p in probes]
        calibration = [
            Probe(self.layer((q, gate) for q in self._qubits), 0, True)
            for gate in PREPARE_BIT.values()
        ]
        (zeros, ones, *found), circuits = self._frequencies(
            [*calibration, *probes], [_CALIBRATION / 2] * 2 + shares
        )
        scores = [self._scores(*pair) for pair in zip(zeros, ones)]
        return [
            np.array([self._read(probe, *run) for run in zip(runs, scores)])
            for probe, runs in zip(probes, found)
        ], circuits

    def _measured(self, probe: Probe) -> tuple[int, ...]:
        return self._qubits if probe.returns else tuple(sorted(self._basis))

    def _frequencies(
        self, probes: Sequence[Probe], shares: Sequence[float]
    ) -> tuple[list[Array], int]:
        """Returns each probe's repeats × outcomes, and the circuit count."""
        to_z = self.layer(
            (q, TO_Z[p]) for q, p in self._basis.items() if p in TO_Z
        )
        queue = []
        for index, (probe, share) in enumerate(zip(probes, shares)):
            layers = probe.layers + ([] if probe.returns else to_z)
            template = Template(self.frontend, layers, self._twirl)
            frame = Frame(self._qubits, self._measured(probe))
            count = _PASSES * max(1, round(share * self._instances / _PASSES))
            count = count if self._twirl else 1
            for instance in range(count):
                steps = template.draw(self.rng)
                circuit = self.frontend.assemble(steps, frame)
                shots = int(share * self.shots / count)
                queue.append((instance % _PASSES, index, circuit, shots))
        queue.sort(key=lambda entry: entry[0])
        _, owners, circuits, each = zip(*queue)
        tallies = [
            np.zeros((self._repeats, 2 ** len(self._measured(probe))))
            for probe in probes
        ]
        together = [shots * self._repeats for shots in each]
        for i, samples in self._device.stream(
            circuits, together, JobRecords()
        ):
            outcomes = samples.bits @ 2 ** np.arange(samples.width)[::-1]
            left = samples.counts
            for tally in tallies[owners[i]]:
                drawn = self.rng.multivariate_hypergeometric(left, each[i])
                tally[outcomes] += drawn
                left = left - drawn
        return [t / t.sum(1, keepdims=True) for t in tallies], len(queue)

    def _scores(self, zeros: Array, ones: Array) -> Array:
        """Computes ``Readout.scores`` from the calibration's frequencies."""
        bits = bitstrings(len(self._qubits))
        fidelities = np.transpose([1 - zeros @ bits, ones @ bits])
        return Readout(self._qubits, fidelities, 0 * fidelities).scores

    def _read(self, probe: Probe, frequencies: Array, scores: Array) -> Array:
        """Computes a probe's terms, or its chance of returning to zero."""
        measured = self._measured(probe)
        z = scores[[self._qubits.index(qubit) for qubit in measured]]
        # The mean of each product of Zs, with an axis for each qubit.
        kernels = np.stack([np.ones_like(z), z], axis=1)
        means = transform(frequencies[None], kernels).reshape([2] * len(z))
        if probe.returns:
            return np.asarray(means.mean())
        supports = [dict(term) for term in self.observable.terms]
        return np.array(
            [means[tuple(int(q in s) for q in measured)] for s in supports]
        )
