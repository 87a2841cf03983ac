# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Makes the noise-scaled copies of a circuit, and finds their true scales.

The planner calls this with the user's ``scale_noise``. A random scaling gives
several *variants* at one scale factor, over which the run averages.
"""

import inspect
import random
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import numpy as np
from mitiq.zne.scaling import fold_all, fold_gates_at_random, fold_global

from ..data.common import draw_seed
from .folding import FOLDINGS, fold
from .frontend import Frontend, Layers, ScaleNoise, gates, unwrap

# A random scaling is sampled this often, and instances are drawn from the
# sample.
VARIANTS = 48
# This many equal outcomes show that an unknown function is not random.
_REPEATS = 10
# Past this many gates in the scaled circuit, Mitiq's own folding is too slow.
_LONG = 5_000
# The sample of a long circuit has about this many gates in all. Random folds
# average out within such a circuit, so that few variants serve.
_SAMPLED_GATES = VARIANTS * _LONG


def scaled_variants(
    frontend: Frontend,
    layers: Layers,
    scale_noise: ScaleNoise,
    factor: float,
    rng: np.random.Generator,
) -> list[Layers]:
    """Scales a circuit once, or many times if the scaling is random.

    Args:
        frontend: The adapter of the user's circuit.
        layers: That circuit, or some of its light cones.
        scale_noise: The user's scaling function.
        factor: The scale factor.
        rng: Seeds each call of the function.

    Returns:
        One variant, or up to ``VARIANTS`` of them.
    """
    if not any(layers):
        return [layers]
    function = unwrap(scale_noise)
    size = sum(map(len, layers)) * factor
    # Mitiq itself refuses a factor below 1.
    is_long = size > _LONG and factor >= 1 and frontend.open_composites

    def draw() -> Layers:
        seed = draw_seed(rng)
        return _scaled(frontend, layers, scale_noise, factor, seed, is_long)

    variants = [draw()]
    whole = function is fold_gates_at_random and factor % 2 == 1
    if whole or function in (fold_all, fold_global):
        return variants
    count = max(2, int(_SAMPLED_GATES / size)) if is_long else VARIANTS
    variants += [draw() for _ in range(min(_REPEATS, count) - 1)]
    if all(variant == variants[0] for variant in variants):
        return variants[:1]
    return variants + [draw() for _ in range(count - len(variants))]


def scaled_twin(
    frontend: Frontend,
    layers: Layers,
    scale_noise: ScaleNoise,
    factor: float,
    rng: np.random.Generator,
    variant: int,
) -> Layers:
    """Folds a twin as ``scaled_variants`` folded one variant of its circuit.

    Args:
        frontend, scale_noise, factor: As for ``scaled_variants``.
        layers: The twin, before scaling.
        rng: A new copy of the generator that ``scaled_variants`` was given.
        variant: The index of the variant to follow.
    """
    if not any(layers):
        return layers
    seed = [draw_seed(rng) for _ in range(variant + 1)][-1]
    # At odd scales our own folding gives Mitiq's layers, and much sooner.
    is_quick = sum(map(len, layers)) * factor > _LONG or factor % 2 == 1
    return _scaled(frontend, layers, scale_noise, factor, seed, is_quick)


def _scaled(
    frontend: Frontend,
    layers: Layers,
    scale_noise: ScaleNoise,
    factor: float,
    seed: int,
    is_quick: bool,
) -> Layers:
    """Scales once. If ``is_quick``, our own folding stands in for Mitiq's."""
    if is_quick and unwrap(scale_noise) in FOLDINGS:
        rng = np.random.default_rng(seed)
        return fold(frontend, layers, scale_noise, factor, rng)
    if _takes_seed(scale_noise):
        scale_noise = partial(scale_noise, seed=seed)
    with _global_seed(seed):
        return frontend.scale(layers, scale_noise, factor)


def obtained_scales(
    layers: Layers,
    variants: Sequence[Sequence[Layers]],
    nominal: Sequence[float],
    qubits: Collection[int],
    folding: bool,
) -> tuple[float, ...]:
    """Computes how many times longer the circuit became at each scale.

    Only kinds of gate that the scaling touches are counted, so that folding
    just the two-qubit gates once is scale 3.

    Args:
        layers: The circuit before scaling.
        variants: Its scaled copies, for each scale factor.
        nominal: The scale factors that were asked for.
        qubits: Those of the light cone whose gates are counted.
        folding: Whether the function is known to work by adding gates. Any
            other that adds none, as one that stretches pulses, is taken at its
            word.
    """

    def count(circuit: Layers) -> Counter[int]:
        return Counter(
            len(op.qubits)
            for op in gates(circuit)
            if op.qubits[0] in qubits and not op.dressing
        )

    base = count(layers)
    counts = [[count(variant) for variant in scale] for scale in variants]
    touched = [
        k for k in base if any(c[k] != base[k] for cs in counts for c in cs)
    ]
    if not touched:
        return tuple(1.0 if folding and base else float(s) for s in nominal)
    total = sum(base[k] for k in touched)
    return tuple(
        float(np.mean([sum(c[k] for k in touched) for c in cs])) / total
        for cs in counts
    )


def _takes_seed(scale_noise: ScaleNoise) -> bool:
    """Tells whether the function has a ``seed`` that the user left unset."""
    try:
        parameter = inspect.signature(scale_noise).parameters.get("seed")
    except (TypeError, ValueError):
        return False
    return parameter is not None and parameter.default is None


@contextmanager
def _global_seed(seed: int) -> Iterator[None]:
    """Seeds the global generators for a while, and then restores them."""
    states = random.getstate(), np.random.get_state()
    random.seed(seed)
    np.random.seed(seed)
    try:
        yield
    finally:
        random.setstate(states[0])
        np.random.set_state(states[1])
