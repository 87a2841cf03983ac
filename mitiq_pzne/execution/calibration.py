# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Finds each qubit's readout fidelities from a run's calibration circuits.

``Counts`` calls ``calibrate``, and corrects every estimate with the outcome.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from ..data.common import Array
from ..data.samples import Samples
from ..data.tasks import Block, Routing, Task
from ..purity.readout import MIN_CONTRAST

# Qubits differ if their fidelities spread this many times more, in variance,
# than shot noise explains.
_CLEARLY_UNEQUAL = 4

_IF_ROUTED = (
    "Readout was calibrated by circuits with no two-qubit gate. An executor"
    " that places or routes each circuit itself may have run those on other"
    " qubits. "
)
_WAY_OUT = (
    "To rule it out, transpile once for the device, and pass that circuit."
)


def calibrate(
    runs: Iterable[tuple[Task, Samples]],
    blocks: Sequence[Block],
    routing: Routing,
) -> tuple[dict[int, Array], list[str]]:
    """Pools the readout tasks of all blocks.

    Args:
        runs: Each readout task, with its shots.
        blocks: The experiment's subcircuits.
        routing: Whether the executor may have moved circuits to other qubits.

    Returns:
        For each qubit a 2 × 2 array, whose rows are the chances F0 and F1 of
        reading 0 and 1 correctly, and their standard errors. Then notes on how
        far those can be trusted.
    """
    # By qubit, then by the bit prepared: the shots read rightly, and all.
    tallies: dict[int, Array] = {}
    for task, samples in runs:
        block = blocks[task.block]
        qubits = (*block.qubits, *block.replica_qubits)
        for qubit, bit, ones in zip(qubits, task.setting, samples.ones):
            right = ones if bit == "1" else samples.shots - ones
            tally = tallies.setdefault(qubit, np.zeros((2, 2)))
            tally[int(bit)] += right, samples.shots
    found = {q: _from_tally(q, tally) for q, tally in tallies.items()}
    is_perfect = all((f == 1).all() for f, _ in found.values())
    if routing == Routing.NEVER or is_perfect:
        return found, []
    allowance = "The interval does not allow for that. "
    if routing == Routing.LIKELY:
        found = _allow_for_moves(found)
        allowance = (
            "The interval allows for moves among the qubits calibrated. "
        )
    return found, [_IF_ROUTED + allowance + _WAY_OUT]


def _from_tally(qubit: int, tally: Array) -> Array:
    """Estimates a qubit's fidelities, or refuses one that reads at random.

    Args:
        qubit: Its number, for the error message.
        tally: For a prepared 0 and 1, the shots read rightly and all shots.
    """
    right, total = tally.T
    fidelities = right / total
    if fidelities.sum() - 1 < MIN_CONTRAST:
        raise ValueError(
            f"Readout calibration found F0 = {fidelities[0]:.2f} and"
            f" F1 = {fidelities[1]:.2f} on qubit {qubit}, which is no"
            " better than chance. Avoid that qubit if it is broken."
            " Otherwise check that the results are in the order of"
            " their circuits, and that the executor runs what it is"
            " given."
        )
    # Half a count each way, so that a perfect tally still has an error.
    smoothed = (right + 0.5) / (total + 1)
    return np.array([fidelities, np.sqrt(smoothed * (1 - smoothed) / total)])


def _allow_for_moves(found: dict[int, Array]) -> dict[int, Array]:
    """Adds to each qubit's error its distance from the other qubits.

    The run may have been read on any of them.
    """
    fidelities, errors = np.array(list(found.values())).transpose(1, 0, 2)
    count, spread = len(found), fidelities.var(axis=0)
    if spread.sum() <= _CLEARLY_UNEQUAL * np.mean(errors**2, axis=0).sum():
        return found
    offsets = fidelities - fidelities.mean(axis=0)
    squared_distances = (offsets**2 + spread) * count / (count - 1)
    widened = np.sqrt(errors**2 + squared_distances)
    return dict(zip(found, np.stack([fidelities, widened], axis=1)))
