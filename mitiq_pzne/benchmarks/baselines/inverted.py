# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Runs inverted-circuit ZNE (Koenig et al., arXiv:2403.01608) for ``sweep``.

Each scaled circuit is also run with its inverse appended. The chance P₀ of
returning to |0…0⟩ gives an error strength ε, which replaces the scale factor.
Only the paper's abstract was at hand, so the formulas here are derived for
depolarizing noise, and were not checked against its own.
"""

from collections.abc import Iterator

import numpy as np

from ...circuits.mirroring import mirrored
from ...data.common import Array
from .bench import Bench, Estimates, Probe
from .fits import SCALES, SHARES, exponential, polynomial

# The shots that measure P₀, for each that measures the observable.
_RETURN_SHOTS = 0.5


def error_strength(returned: Array, width: int) -> Array:
    """Solves P₀ = (1 − ε)² + ε²/(2ⁿ − 1) for the state's infidelity ε."""
    floor = 2.0**-width
    surviving = np.sqrt(((returned - floor) / (1 - floor)).clip(0))
    return (1 - floor) * (1 - surviving)


def experiments(bench: Bench) -> Iterator[Estimates]:
    """Runs with and without the highest scale, at which P₀ may be lost."""
    yield _experiment(bench, SCALES)
    yield _experiment(bench, SCALES[:-1])


def _experiment(bench: Bench, scales: tuple[int, ...]) -> Estimates:
    frontend = bench.frontend
    width = frontend.indexing.width
    circuits = [bench.folded(bench.layers, scale) for scale in scales]
    # As in the echo, the inverse is made of the circuit's own physical gates.
    returns = [
        Probe(c + mirrored(frontend, c).layers, _RETURN_SHOTS * share, True)
        for c, share in zip(circuits, SHARES)
    ]
    found, count = bench.measure([*map(Probe, circuits, SHARES), *returns])
    values = np.stack(found[: len(scales)], axis=1)
    strengths = error_strength(np.stack(found[len(scales) :], axis=1), width)
    # What is left of the state, if the rest is fully mixed. A term that meets
    # only some of the errors falls as a power of that.
    left = (1 - strengths / (1 - 2.0**-width)).clip(1 / bench.shots)
    fits = {
        "linear": [polynomial(*run, 1) for run in zip(strengths, values)],
        "power law": [exponential(*run) for run in zip(-np.log(left), values)],
    }
    label = ",".join(map(str, scales))
    return Estimates(
        {f"{name} {label}": bench.total(f) for name, f in fits.items()}, count
    )
