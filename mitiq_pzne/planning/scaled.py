# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Folds one block of a circuit, and derives its inverse, twins and replica.

``builder.py`` keeps a ``ScaledBlock`` for each block, and draws the twirled
instances of its circuits from the templates made here.
"""

from collections.abc import Callable, Collection, Hashable

import numpy as np
from mitiq.zne.scaling import insert_id_layers

from ..circuits.frontend import (
    Layers,
    Native,
    Op,
    is_mitiq_folding,
    unwrap,
)
from ..circuits.mirroring import last_layers, mirrored
from ..circuits.scaling import obtained_scales, scaled_twin, scaled_variants
from ..circuits.twins import twin_layers
from ..circuits.twirling import Template
from ..circuits.witness import witness
from .experiment import PREPARE_BIT
from .request import Request, Stream

_SHOWN_DIGITS = 3  # of a scale, in an error message


class ScaledBlock:
    """Scales a block once, and keeps a ``Template`` for each use of it.

    In its methods, ``scale`` is the index of a scale factor, and ``variant``
    is an index into that scale's ``variants``.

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
