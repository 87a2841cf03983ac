# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Runs Qiskit Runtime's default ZNE, from qiskit-mitigation, for ``sweep``.

Each term gets an exponential through scales 1, 3 and 5, or a line where that
is not valid. Runtime folds only two-qubit gates. Here it folds all, which
serves it better.
"""

from collections.abc import Iterator
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from ...data.common import Array
from ...data.extras import require
from .bench import Bench, Estimates, Probe
from .fits import SCALES, SHARES

if TYPE_CHECKING:
    from qiskit_mitigation.zne import GateFolding

_SPLITS = {"even shots": (1.0, 1.0, 1.0), "half the shots at scale 1": SHARES}
# The package takes only bits, so a corrected value is rounded to this many.
_BITS = 50_000


@cache
def _task() -> "GateFolding":
    """Prepares a qiskit-mitigation task that extrapolates Z on one qubit."""
    task = require("qiskit_mitigation.zne", "benchmarks").GateFolding()
    circuit = require("qiskit", "benchmarks").QuantumCircuit(1)
    z = require("qiskit.quantum_info", "benchmarks").SparsePauliOp("Z")
    task.prepare(
        circuit,
        [z],
        None,
        noise_factors=SCALES,
        extrapolator=("exponential", "linear"),
    )
    return task


def extrapolated(values: Array) -> float:
    """Extrapolates one term's values at ``SCALES``, as Runtime does."""
    ones = np.round(_BITS * (1 - values) / 2)
    results = [
        {"_meas": (np.arange(_BITS) < count).reshape(1, 1, -1, 1)}
        for count in ones
    ]
    return float(_task().postprocess(results).data.evs.item())


def experiments(bench: Bench) -> Iterator[Estimates]:
    """Runs Runtime's own even split of the shots, and a better one."""
    circuits = [bench.folded(bench.layers, s) for s in SCALES]
    for name, shares in _SPLITS.items():
        found, count = bench.measure([*map(Probe, circuits, shares)])
        terms = np.apply_along_axis(extrapolated, 0, np.array(found))
        yield Estimates({name: bench.total(terms)}, count)
