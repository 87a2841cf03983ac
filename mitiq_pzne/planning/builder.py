# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Turns each task into a circuit: cut, folded, twirled and measured.

``choosing.py`` makes a ``Builder``, and the runner asks it for each circuit.
Only the tasks are stored, so a resumed run must build the same circuits again.
"""

from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
from mitiq.zne.scaling import insert_id_layers

from ..circuits.frontend import (
    Frame,
    Layers,
    Native,
    Op,
    is_mitiq_folding,
    unwrap,
)
from ..circuits.mirroring import last_layers, mirrored
from ..circuits.paths import predict_paths
from ..circuits.scaling import obtained_scales, scaled_twin, scaled_variants
from ..circuits.twins import twin_layers
from ..circuits.twirling import Template
from ..circuits.witness import witness
from ..data.paulis import PauliSum
from ..data.tasks import NO_SCALE, Block, Cone, Task
from ..purity.base import AnyEstimator, Gates, PrepareAndMeasure
from .cutting import Subcircuit, subcircuits
from .experiment import PREPARE_BIT, Experiment
from .request import Request, Stream, digest

_SHOWN_DIGITS = 3  # of a scale, in an error message
_MAX_CACHED = 1024  # surroundings; random settings would fill the memory


class ScaledBlock:
    """Scales a block once, and keeps a ``Template`` for each use of it.

    Args:
        request: The user's arguments.
        number: The block's index.
        layers: Its gates.
        measured: Qubits that must carry a gate, as they do in calibration.

    Attributes:
        variants: For each scale, the scaled circuit, or a sample of them if
            the scaling is random.
        replaced, dressed: As in ``Mirrored``, for the inverses made so far.
    """

    def __init__(
        self,
        request: Request,
        number: int,
        layers: Layers,
        measured: Collection[int],
    ) -> None:
        self._request, self._frontend = request, request.frontend
        self._layers, self._measured = layers, measured
        self._templates: dict[Hashable, Template] = {}
        self._number, self._twin_ops = number, dict[tuple[int, str], Op]()
        self.replaced, self.dressed = set[str](), set[str]()
        self.variants = [[layers]]
        if (scale_noise := request.scale_noise) is not None:
            self.variants = [
                scaled_variants(
                    self._frontend,
                    layers,
                    scale_noise,
                    factor,
                    request.rng(Stream.FOLDS, number, index),
                )
                for index, factor in enumerate(request.scale_factors)
            ]

    def obtained(self, qubits: Collection[int]) -> tuple[float, ...]:
        """Gives the scales that some qubits got, if enough of them differ."""
        request = self._request
        function = request.scale_noise and unwrap(request.scale_noise)
        folding = bool(function and is_mitiq_folding(function))
        scales = obtained_scales(
            self._layers,
            self.variants,
            request.scale_factors,
            qubits,
            folding and function is not insert_id_layers,
        )
        if len(set(scales)) < request.least_scales:
            shown = [round(scale, _SHOWN_DIGITS) for scale in scales]
            raise ValueError(
                f"The scale factors {list(request.scale_factors)} came out as"
                f" {shown} on this circuit, but the"
                f" factory needs {request.least_scales} that differ. Use odd"
                " whole numbers."
            )
        return scales

    def draw_variant(self, scale: int, rng: np.random.Generator) -> int:
        """Draws one of the ways in which a scale was folded."""
        count = len(self.variants[scale])
        return int(rng.integers(count)) if count > 1 else 0

    def forward(self, scale: int, variant: int, twirl: bool) -> Template:
        """Gives the scaled circuit."""
        key = "forward", scale, variant
        return self._template(key, twirl, lambda: self._at(scale, variant))

    def twin(self, letters: str, scale: int, variant: int) -> Layers:
        """Builds a twin from its ``Twin.gates``, with the circuit's folds."""
        request = self._request
        assert request.scale_noise is not None
        layers = scaled_twin(
            self._frontend,
            twin_layers(self._layers, letters, self._twin_ops),
            request.scale_noise,
            request.scale_factors[scale],
            request.rng(Stream.FOLDS, self._number, scale),
            variant,
        )
        return self._padded(layers)

    def scales_alike(self, letters: str) -> bool:
        """Tells whether a twin gets its circuit's folds at every scale."""

        def shape(layers: Layers) -> list[list[tuple[int, ...]]]:
            return [sorted(op.qubits for op in layer) for layer in layers]

        return all(
            shape(self.twin(letters, scale, 0)) == shape(self._at(scale, 0))
            for scale in range(len(self.variants))
        )

    def inverse(
        self, scale: int, variant: int, twirl: bool, same_gates: bool = True
    ) -> Template:
        """Gives the scaled circuit's inverse, as ``mirrored`` makes it."""
        return self._template(
            ("inverse", scale, variant, same_gates),
            twirl,
            lambda: self._mirrored(self._at(scale, variant), same_gates),
        )

    def replica(
        self, scale: int, variant: int, twirl: bool, places: dict[int, int]
    ) -> Template:
        """Gives the scaled circuit, with each qubit moved to its place."""
        move = self._frontend.move

        def moved() -> Layers:
            return [
                [move(op, tuple(places[q] for q in op.qubits)) for op in layer]
                for layer in self._at(scale, variant)
            ]

        return self._template(("replica", scale, variant), twirl, moved)

    def short_echo(
        self, twirl: bool, rng: np.random.Generator
    ) -> list[Native]:
        """Draws steps that undo the circuit's last layers and redo them."""
        end = last_layers(self._layers)
        back = self._template("end back", twirl, lambda: self._mirrored(end))
        forth = self._template("end", twirl, lambda: end)
        return back.draw(rng) + forth.draw(rng)

    def witness(self, qubits: tuple[int, ...], twirl: bool) -> Template:
        """Gives the circuit that shows if these qubits' gates are noisy."""
        return self._template(
            ("witness", qubits),
            twirl,
            lambda: witness(self._frontend, self._layers, qubits),
        )

    def _template(
        self, key: Hashable, twirl: bool, layers: Callable[[], Layers]
    ) -> Template:
        """Makes a template the first time that its key is asked for."""
        if (key, twirl) not in self._templates:
            template = Template(self._frontend, layers(), twirl)
            self._templates[key, twirl] = template
        return self._templates[key, twirl]

    def _mirrored(self, layers: Layers, same_gates: bool = True) -> Layers:
        """Inverts some layers, and notes how each gate was inverted."""
        inverse = mirrored(self._frontend, layers, same_gates)
        self.replaced |= inverse.replaced
        self.dressed |= inverse.dressed
        return inverse.layers

    def _at(self, scale: int, variant: int) -> Layers:
        return self._padded(self.variants[scale][variant])

    def _padded(self, layers: Layers) -> Layers:
        """Gives a gate to each measured qubit that has none."""
        busy = {
            qubit
            for layer in layers
            for op in layer
            if op.kind != "barrier"
            for qubit in op.qubits
        }
        added = [
            op
            for qubit in self._measured
            if qubit not in busy
            for op in self._frontend.adopt(PREPARE_BIT["0"], (qubit,))
        ]
        if not added:
            return layers
        first, *rest = layers or [[]]
        return [[*first, *added], *rest]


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
        if (
            self._estimator.measures_state
            and not self._estimator.follows_terms
        ):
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
        if self._estimator.echoes:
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
        """Builds the circuit of one task, which is the same every time."""
        task = experiment.tasks[index]
        block = experiment.blocks[task.block]
        extras, start, end = self._surroundings(experiment, task)
        key = (index,) if extras.instance is None else (0, extras.instance)
        rng = self.request.rng(Stream.INSTANCES, *key)
        steps = start + self._body(task, extras, rng)
        if qubits := tuple(block.places[i] for i in extras.witness):
            witness = self._scaled[task.block].witness(qubits, self._twirl)
            steps = witness.draw(rng) + steps
        steps += end.draw(rng) if isinstance(end, Template) else end
        measured = None
        if extras.measured is not None:
            places = block.places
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
