# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""One block's circuit at every scale, ready to be drawn from."""

from collections.abc import Callable, Collection, Hashable

import numpy as np
from mitiq.zne.scaling import insert_id_layers

from ..circuits.frontend import Layers, Native, is_mitiq_folding, unwrap
from ..circuits.mirroring import last_layers, mirrored
from ..circuits.scaling import obtained_scales, scaled_variants
from ..circuits.twirling import Template
from ..circuits.witness import witness
from .experiment import PREPARE_BIT
from .request import Request, Stream

_SHOWN_DIGITS = 3


class ScaledBlock:
    """Scales a block once, and keeps a ``Template`` for each use of it.

    Args:
        request: The experiment.
        number: The block's index.
        layers: Its gates.
        measured: Qubits that must carry a gate, as they do in calibration.

    Attributes:
        variants: For each scale, the scaled circuit, or a sample of them if
            the scaling is random.
        replaced, dressed: See ``Mirrored``; of the inverses made so far.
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
        """The scales that some qubits got. Refuses too few that differ."""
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
        count = len(self.variants[scale])
        return int(rng.integers(count)) if count > 1 else 0

    def forward(self, scale: int, variant: int, twirl: bool) -> Template:
        """The scaled circuit."""
        key = "forward", scale, variant
        return self._template(key, twirl, lambda: self._at(scale, variant))

    def inverse(
        self, scale: int, variant: int, twirl: bool, same_gates: bool = True
    ) -> Template:
        """The inverse of the scaled circuit; see ``mirrored``."""
        return self._template(
            ("inverse", scale, variant, same_gates),
            twirl,
            lambda: self._mirrored(self._at(scale, variant), same_gates),
        )

    def replica(
        self, scale: int, variant: int, twirl: bool, places: dict[int, int]
    ) -> Template:
        """The scaled circuit, with each qubit moved to its place."""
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
        """The steps that undo the circuit's last layers and do them again."""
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
        if (key, twirl) not in self._templates:
            template = Template(self._frontend, layers(), twirl)
            self._templates[key, twirl] = template
        return self._templates[key, twirl]

    def _mirrored(self, layers: Layers, same_gates: bool = True) -> Layers:
        inverse = mirrored(self._frontend, layers, same_gates)
        self.replaced |= inverse.replaced
        self.dressed |= inverse.dressed
        return inverse.layers

    def _at(self, scale: int, variant: int) -> Layers:
        layers = self.variants[scale][variant]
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
