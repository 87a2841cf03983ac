# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Turns each task into a circuit: cut, folded, twirled and measured.

``choosing.py`` makes a ``Builder``, and the runner asks it for each circuit.
Only the tasks are stored, so a resumed run must build the same circuits again.
"""

from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from ..circuits.frontend import (
    Frame,
    Layers,
    Native,
)
from ..circuits.paths import predict_paths
from ..circuits.twirling import Template
from ..data.paulis import PauliSum
from ..data.tasks import NO_SCALE, Block, Cone, Task
from ..purity.base import AnyEstimator, Gates, PrepareAndMeasure
from .cutting import Subcircuit, subcircuits
from .experiment import Experiment
from .request import Request, Stream, digest
from .scaled import ScaledBlock

_MAX_CACHED = 1024  # surroundings; random settings would fill the memory


class _Surroundings(NamedTuple):
    """What surrounds the scaled circuit: fixed steps, or steps to twirl."""

    extras: PrepareAndMeasure
    start: list[Native]
    end: list[Native] | Template


class Builder:
    """Scales each block of the circuit once, and draws instances on demand.

    Args:
        request: The user's arguments.
        estimator: How the noise is measured.
        capacity: The maximum number of qubits in a block of light cones.
            ``None`` does not cut the circuit.

    Attributes:
        experiment: An experiment with no tasks yet.
        random_folds: For each scale, whether the folds are drawn at random.
    """

    def __init__(
        self,
        request: Request,
        estimator: AnyEstimator,
        capacity: int | None = None,
    ) -> None:
        self.request, self._frontend = request, request.frontend
        self._estimator = estimator
        self._twirl = request.twirl and estimator.can_twirl
        self._cache: dict[tuple[int, str, str], _Surroundings] = {}
        self._replica: dict[int, int] = {}
        self._scaled: list[ScaledBlock] = []
        blocks, cones = [], list[Cone]()
        for number, cut in enumerate(subcircuits(request, capacity)):
            blocks.append(block := self._block(cut, capacity is not None))
            measured = block.qubits if estimator.adds_measurements else ()
            scaled = ScaledBlock(request, number, cut.layers, measured)
            self._scaled.append(scaled)
            cones += self._cones(cut, number, block)
        first = [s.forward(0, 0, self._twirl) for s in self._scaled]
        self.random_folds = tuple(
            any(len(scaled.variants[scale]) > 1 for scaled in self._scaled)
            for scale in range(len(self._scaled[0].variants))
        )
        if estimator.echoes:  # so that a gate with no inverse is refused now
            for scaled in self._scaled:
                scaled.inverse(0, 0, self._twirl)
        self.experiment = Experiment(
            estimator,
            request.observable or PauliSum(),
            self._frontend.indexing,
            request.scale_factors,
            tuple(blocks),
            tuple(cones),
            capacity,
            request.fidelities,
            _names(t.untwirled for t in first),
            _names(t.partly_twirled for t in first),
            request.notes,
            replaced=_names(s.replaced for s in self._scaled),
            dressed=_names(s.dressed for s in self._scaled),
            is_twirled=any(template.is_random for template in first),
        )

    def _block(self, cut: Subcircuit, is_cut: bool) -> Block:
        """Says which qubits a subcircuit uses, and which are measured."""
        whole, terms = cut.whole, self.request.terms
        active = measured = tuple(sorted(whole.qubits))
        if whole.terms and not self._estimator.measures_state:
            support = {qubit for t in whole.terms for qubit, _ in terms[t]}
            measured = tuple(sorted(support))
        return Block(
            measured,
            active if is_cut else tuple(range(self._frontend.indexing.width)),
            self._replica_qubits(measured),
            tuple(sorted(whole.qubits.difference(measured))),
        )

    def _replica_qubits(self, qubits: Sequence[int]) -> tuple[int, ...]:
        """Adds qubits for a second copy, if the estimator needs them."""
        extra = self._estimator.positions(len(qubits)) - len(qubits)
        if not extra:
            return ()
        ancillas = extra - len(qubits)
        self._replica = self._frontend.add_replica(ancillas)
        sources = *qubits, *range(-1, -ancillas - 1, -1)
        return tuple(self._replica[source] for source in sources)

    def _cones(self, cut: Subcircuit, number: int, block: Block) -> list[Cone]:
        """Lists a cone for each purity. A block's terms share one echo."""
        obtained = self._scaled[number].obtained
        estimator = self._estimator
        if estimator.measures_state and not estimator.follows_terms:
            return [
                Cone(
                    number,
                    tuple(sorted(cone.qubits)),
                    tuple(sorted(cone.terms)),
                    obtained(cone.qubits),
                )
                for cone in cut.cones
            ]
        whole, paths = cut.whole, None
        indices = tuple(sorted(whole.terms))
        if estimator.echoes:
            terms = [self.request.terms[t] for t in indices]
            paths = predict_paths(self._frontend, cut.layers, terms)
        widths = tuple(len(cone.qubits) for cone in cut.cones)
        scales = obtained(whole.qubits)
        return [Cone(number, block.qubits, indices, scales, widths, paths)]

    def scales_alike(self, block: int, twin: str) -> bool:
        """Tells whether a block's twin is folded just as the block is."""
        return self._scaled[block].scales_alike(twin)

    def fingerprint(self) -> str:
        """Hashes the positions of the gates in the folded circuits.

        A journal resumes only if this matches.
        """
        return digest(
            [
                digest([[op.qubits for op in layer] for layer in variant])
                for scaled in self._scaled
                for variants in scaled.variants
                for variant in variants
            ]
        )

    def circuit(self, experiment: Experiment, index: int) -> Native:
        """Builds the circuit of one task, which is the same every time.

        Args:
            experiment: The rounds so far.
            index: The task's position in ``experiment.tasks``.
        """
        task = experiment.tasks[index]
        block = experiment.blocks[task.block]
        extras, start, end = self._surroundings(experiment, task)
        key = (index,) if extras.instance is None else (0, extras.instance)
        rng = self.request.rng(Stream.INSTANCES, *key)
        steps = start + self._body(task, extras, rng)
        places = block.places
        if qubits := tuple(places[i] for i in extras.witness):
            witness = self._scaled[task.block].witness(qubits, self._twirl)
            steps = witness.draw(rng) + steps
        steps += end.draw(rng) if isinstance(end, Template) else end
        measured = None
        if extras.measured is not None:
            measured = tuple(places[i] for i in extras.measured)
        replica = block.replica_qubits if extras.copies == 2 else ()
        frame = Frame((*block.circuit_qubits, *replica), measured)
        return self._frontend.assemble(steps, frame)

    def _body(
        self, task: Task, extras: PrepareAndMeasure, rng: np.random.Generator
    ) -> list[Native]:
        """Draws the steps of the circuit itself, and of an echo's inverse."""
        scaled, steps = self._scaled[task.block], list[Native]()
        twirl = self._twirl and extras.twirl_circuit
        for _ in range(extras.short_echoes):
            steps += scaled.short_echo(twirl, rng)
        if task.scale == NO_SCALE:
            return steps
        if (back := task.inverse_scale) != NO_SCALE:
            variant = scaled.draw_variant(back, rng)
            inverse = scaled.inverse(back, variant, twirl, extras.same_gates)
            steps += inverse.draw(rng)
        variant = scaled.draw_variant(task.scale, rng)
        if (letters := extras.twin) is not None:
            twin = scaled.twin(letters, task.scale, variant)
            return Template(self._frontend, twin, twirl).draw(rng)
        forward = scaled.forward(task.scale, variant, twirl)
        steps += forward.draw(rng, extras.paulis_twice)
        if extras.copies == 1:
            return steps
        variant = scaled.draw_variant(task.scale, rng)
        replica = scaled.replica(task.scale, variant, twirl, self._replica)
        rest = self._frontend.step([])
        rows = zip_longest(steps, replica.draw(rng), fillvalue=rest)
        return [self._frontend.merge(row) for row in rows]

    def _surroundings(
        self, experiment: Experiment, task: Task
    ) -> _Surroundings:
        """Writes a task's extra gates in the user's framework, once."""
        key = task.block, task.role, task.setting
        if key in self._cache:
            return self._cache[key]
        frontend, places = self._frontend, experiment.blocks[task.block].places

        def adopted(gates: Gates) -> Layers:
            return [
                [
                    op
                    for gate, positions in layer
                    for op in frontend.adopt(
                        gate, tuple(places[i] for i in positions)
                    )
                ]
                for layer in gates
            ]

        extras = experiment.prepare_and_measure(task)
        start = [frontend.step(layer) for layer in adopted(extras.start)]
        after = adopted(extras.gates)
        end: list[Native] | Template = [*map(frontend.step, after)]
        if extras.twirl:
            end = Template(frontend, after, self._twirl)
        found = _Surroundings(extras, start, end)
        if len(self._cache) < _MAX_CACHED:
            self._cache[key] = found
        return found


def _names(sets: Iterable[set[str]]) -> tuple[str, ...]:
    """Joins sets of gate names, in alphabetical order."""
    return tuple(sorted(set[str]().union(*sets)))
