# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Does Mitiq's three kinds of folding in time linear in the number of gates.

``scaling`` calls this for long circuits, and for twins. Mitiq copies a circuit
several times and then places each gate by a search, which takes minutes on a
long one. At odd scale factors the layers here are the same as Mitiq's.
"""

from collections.abc import Iterable
from functools import partial
from itertools import chain, islice

import numpy as np
from mitiq.zne.scaling import fold_all, fold_gates_at_random, fold_global

from .frontend import (
    Frontend,
    Layers,
    Op,
    ScaleNoise,
    rewritten,
    side_by_side,
    unwrap,
)

FOLDINGS = (fold_all, fold_gates_at_random, fold_global)
_ONE_FOLD = 3  # the scale at which every gate is folded once


def fold(
    frontend: Frontend,
    layers: Layers,
    scale_noise: ScaleNoise,
    factor: float,
    rng: np.random.Generator,
) -> Layers:
    """Folds layers as one of Mitiq's functions would.

    Args:
        frontend: Inverts the gates.
        layers: The circuit to fold.
        scale_noise: One of ``FOLDINGS``, or a ``functools.partial`` of one.
        factor: The scale factor, at least 1.
        rng: Picks the gates that get one more fold, between odd factors.
    """
    function = unwrap(scale_noise)
    if function is fold_global:
        return _fold_globally(frontend, layers, factor)
    ops = list(chain.from_iterable(layers))
    chosen = np.flatnonzero(_is_folded(frontend, ops, scale_noise))
    folds = np.zeros(len(ops), int)
    if function is fold_all:
        folds[chosen] = round((factor - 1) / 2)
    else:
        whole, fraction = divmod((factor - 1) / 2, 1)
        folds[chosen] = whole
        folds[rng.permutation(chosen)[: round(fraction * len(chosen))]] += 1
    options = scale_noise.keywords if isinstance(scale_noise, partial) else {}
    if options.get("squash_moments", True):
        return _fold_locally(frontend, ops, folds.tolist())
    counts = iter(folds.tolist())
    return [
        new
        for layer in layers
        for new in _fold_locally(frontend, layer, islice(counts, len(layer)))
    ]


def _is_folded(
    frontend: Frontend, ops: list[Op], scale_noise: ScaleNoise
) -> list[bool]:
    """Asks Mitiq which gates its options, such as ``exclude``, leave out."""
    if not isinstance(scale_noise, partial):
        return [True] * len(ops)
    keys = [frontend.folding_key(op) for op in ops]
    folded = frontend.is_folded.setdefault(scale_noise, {})
    for key, op in zip(keys, ops):
        if key not in folded:
            scaled = frontend.scale([[op]], scale_noise, _ONE_FOLD)
            folded[key] = len(scaled) > 1
    return [folded[key] for key in keys]


def _fold_locally(
    frontend: Frontend, ops: list[Op], folds: Iterable[int]
) -> Layers:
    """Folds each gate G to G(G†G)ⁿ, as in Eq. (5) of the paper.

    Each gate goes as early as its qubits allow. ``folds`` gives n for each.
    """
    depth: dict[int, int] = {}
    layers: Layers = []
    # By layer, the rest of each inverse that takes several instructions.
    rests: dict[int, list[list[Op]]] = {}
    for op, count in zip(ops, folds):
        start = max([depth.get(q, 0) for q in op.qubits])
        end = start + 2 * count + 1
        while len(layers) < end:
            layers.append([])
        layers[start].append(op)
        for level in range(start + 1, end, 2):
            inverse = frontend.inverse(op)
            layers[level].append(inverse[0])
            layers[level + 1].append(op)
            if len(inverse) > 1:
                rests.setdefault(level, []).append(inverse[1:])
        for qubit in op.qubits:
            depth[qubit] = end
    result = []
    for level, layer in enumerate(layers):
        result.append(layer)
        if level in rests:
            result += side_by_side(rests[level])
    return result


def _fold_globally(
    frontend: Frontend, layers: Layers, factor: float
) -> Layers:
    """Folds the circuit U to U(U†U)ⁿ, as in Eq. (4) of the paper.

    Between odd factors, the last gates are folded once more.
    """

    def undo_and_redo(stretch: Layers) -> Layers:
        return rewritten(reversed(stretch), frontend.inverse) + stretch

    whole, fraction = divmod((factor - 1) / 2, 1)
    missing = round(fraction * sum(map(len, layers)))
    tail: Layers = []
    for layer in reversed(layers):
        if missing <= 0:
            break
        tail.append(layer[-missing:])
        missing -= len(layer)
    repeated = undo_and_redo(layers) * int(whole) if whole else []
    return layers + repeated + undo_and_redo(tail[::-1])
