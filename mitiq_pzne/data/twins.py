# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The twins of a circuit, as plain data that a journal stores.

``circuits/twins.py`` draws them, and ``purity/twins.py`` reads their results
from these records alone, with no circuit.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from .paulis import Term


class Path(NamedTuple):
    """The path along which a twin carries one term, to end in I and Z.

    Attributes:
        term: The index of the term.
        string: What to measure: the term or, for a projector, one of its Pauli
            strings. It is empty where the executor measures a whole sum.
        ideal: Its ideal value in the twin, which for a string is ±1.
        exposure: How many gates the path passes through. A one-qubit gate
            counts as a fraction.
    """

    term: int
    string: Term
    ideal: float
    exposure: float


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


class TwinSet(NamedTuple):
    """The twins of one circuit, and how its terms' paths are distributed.

    Attributes:
        twins: Any first few are a fair sample. A task names one by its index.
        exposures: The values that ``Path.exposure`` takes, among all paths.
        chances: How often a term's paths are drawn with each exposure, as
            terms × exposures.
        amplitudes: The share of a term's ideal value that its paths of each
            exposure make up, in the same shape. Shares may be negative. They
            add up to less than 1, and to 0 if too many paths cancel to tell.
    """

    twins: Sequence[Twin]
    exposures: Sequence[float]
    chances: Sequence[Sequence[float]]
    amplitudes: Sequence[Sequence[float]]


def read_twins(stored: Sequence[Any]) -> TwinSet:
    """Restores a ``TwinSet`` that JSON has turned into lists."""

    def path(term: int, string: Sequence[Any], *numbers: float) -> Path:
        return Path(term, tuple((q, p) for q, p in string), *numbers)

    twins, exposures, *tables = stored
    return TwinSet(
        tuple(
            Twin(gates, basis, weight, tuple(path(*row) for row in paths))
            for gates, basis, weight, paths in twins
        ),
        tuple(exposures),
        *(tuple(map(tuple, table)) for table in tables),
    )
