# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The twins of a circuit, as plain data that a journal stores.

``circuits/twins.py`` draws them, and ``purity/twins.py`` reads their results
from these records alone, with no circuit.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from .common import frozen
from .paulis import Term


class Path(NamedTuple):
    """The path along which a twin carries one term, to end in I and Z.

    Attributes:
        term: The index of the term.
        string: What to measure: the term or, for a projector, one of its Pauli
            strings. It is empty where the executor measures a whole sum.
        ideal: Its ideal value in the twin, which for a string is ±1.
        exposure: How much noise the path meets, counted in two ways. The first
            is the number of gates that it passes through, with a one-qubit
            gate as a fraction. The second counts each qubit of each gate on
            which it is not I, as noise on single qubits does.
    """

    term: int
    string: Term
    ideal: float
    exposure: Sequence[float]


class Twin(NamedTuple):
    """A Clifford circuit with the gates and the timing of the user's.

    Attributes:
        gates: A letter for each one-qubit gate of the circuit, in order. "a"
            to "x" name the Clifford gate in its place, and "." keeps it.
        basis: The Pauli to measure on each qubit that is read.
        weight: Its weight in a mean over paths, which makes up for how much
            more likely it was to be chosen than other twins.
        paths: What it measures.
    """

    gates: str
    basis: str
    weight: float
    paths: tuple[Path, ...]


class Histogram(NamedTuple):
    """How the paths of some terms are spread over one count of exposure.

    Attributes:
        levels: The values that the count takes.
        chances: How often a term's paths are drawn at each, as terms × levels.
        amplitudes: What a term's paths at each level add to its ideal value,
            as the walkers estimate it, in the same shape. The unit is the
            term's largest possible value.
        variances: For each term, the sampling variance of the sum of those.
    """

    levels: Sequence[float]
    chances: Sequence[Sequence[float]]
    amplitudes: Sequence[Sequence[float]]
    variances: Sequence[float]


class TwinSet(NamedTuple):
    """The twins of one circuit, and how its terms' paths are distributed.

    Attributes:
        twins: Any first few are a fair sample. A task names one by its index.
        histograms: One for each count of ``Path.exposure``.
    """

    twins: Sequence[Twin]
    histograms: Sequence[Histogram]


def read_twins(stored: Sequence[Any]) -> TwinSet:
    """Restores a ``TwinSet`` that JSON has turned into lists."""
    twins, histograms = frozen(stored)
    return TwinSet(
        tuple(
            Twin(gates, basis, weight, tuple(Path(*row) for row in paths))
            for gates, basis, weight, paths in twins
        ),
        tuple(Histogram(*tables) for tables in histograms),
    )
