# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Represents Pauli strings and their sums, free of any circuit framework.

``circuits.observables`` makes a ``PauliSum`` of the user's observable, and all
later steps work on its terms. Wherever Pauli strings are numbered, I, X, Y and
Z are the digits 0 to 3, and the first qubit is the most significant.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from math import hypot

import numpy as np

from .common import Array, Matrix, Numbers

LETTERS = "IXYZ"
MATRICES = np.array(
    [
        [[1, 0], [0, 1]],
        [[0, 1], [1, 0]],
        [[0, -1j], [1j, 0]],
        [[1, 0], [0, -1]],
    ]
)
# The sign that conjugation by one Pauli gives another: − if they anticommute.
CONJUGATION_SIGNS = np.array(
    [[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]]
)

# The letters of projectors, as in Qiskit: each is on an eigenstate of a Pauli.
EIGENVALUE = {"0": 1, "1": -1, "+": 1, "-": -1, "r": 1, "l": -1}
# The basis that measures each letter.
AXIS = dict(zip("XYZ01+-rl", "XYZZZXXYY"))

# (qubit, letter) for each qubit that is acted on, in ascending order. With
# projectors among its letters, a term is their product less its asymptote, so
# that every term decays to 0.
Term = tuple[tuple[int, str], ...]
# A letter on each qubit, and the indices of the terms that agree with them.
Group = tuple[dict[int, str], list[int]]


@dataclass(frozen=True)
class PauliSum:
    """An observable: ``constant + Σ coefficients[i] · terms[i]``.

    The terms are distinct. A journal is known by a hash of this class's
    ``repr``, so its name and fields must stay as they are.
    """

    terms: tuple[Term, ...] = ()
    coefficients: tuple[float, ...] = ()
    constant: float = 0.0

    @property
    def support(self) -> set[int]:
        """The qubits that some term acts on."""
        return {qubit for term in self.terms for qubit, _ in term}


@dataclass(frozen=True)
class PauliSums(PauliSum):
    """Several observables, and the one sum that is measured for them all.

    Its coefficients say only how much each term matters.
    """

    members: tuple[PauliSum, ...] = ()

    @classmethod
    def of(cls, members: Sequence[PauliSum]) -> "PauliSums":
        """Joins observables so that each counts alike, whatever its units."""
        squares: dict[Term, float] = defaultdict(float)
        for member in members:
            norm = hypot(*member.coefficients)
            for term, weight in zip(member.terms, member.coefficients):
                squares[term] += (weight / norm) ** 2
        terms = tuple(sorted(squares))
        # Rounded, so that a journal knows them on any machine.
        weights = tuple(float(f"{squares[t] ** 0.5:.6g}") for t in terms)
        return cls(terms, weights, 0.0, tuple(members))


def to_term(label: str, qubits: Iterable[int]) -> Term:
    """Returns the term that has ``label[i]`` on ``qubits[i]``."""
    return tuple(sorted((q, p) for q, p in zip(qubits, label) if p != "I"))


def localize(terms: Iterable[Term], qubits: Sequence[int]) -> list[Term]:
    """Renumbers each qubit by its position in ``qubits``."""
    position = {qubit: i for i, qubit in enumerate(qubits)}
    return [tuple((position[q], p) for q, p in term) for term in terms]


@cache
def pauli_matrices(width: int) -> Matrix:
    """Returns the matrix of every Pauli string, as 4ⁿ × 2ⁿ × 2ⁿ."""
    return reduce(np.kron, [MATRICES] * width)


def pauli_coefficients(matrices: Numbers) -> Matrix:
    """Expands a few qubits' matrices in Pauli strings: Tr[P·M]/2ⁿ for each.

    Args:
        matrices: An array of m × 2ⁿ × 2ⁿ.

    Returns:
        An array of m × 4ⁿ.
    """
    size = matrices.shape[-1]
    paulis = pauli_matrices(size.bit_length() - 1).reshape(size**2, -1)
    return np.asarray(matrices.reshape(-1, size**2) @ paulis.conj().T / size)


def pauli_transfer_matrix(kraus: Sequence[Numbers]) -> Array:
    """Computes how a gate or a channel maps the Pauli expectation values.

    For a Pauli channel the matrix is diagonal, with the eigenvalues χ of Eq.
    (12) of the paper.

    Args:
        kraus: The channel's Kraus operators, or a gate's one matrix.

    Returns:
        The 4ⁿ × 4ⁿ matrix R, with ⟨Pᵢ⟩ after equal to Σⱼ Rᵢⱼ·⟨Pⱼ⟩ before.
    """
    paulis = pauli_matrices(len(kraus[0]).bit_length() - 1)
    images = np.sum([k @ paulis @ k.conj().T for k in kraus], axis=0)
    return np.ascontiguousarray(pauli_coefficients(images).real.T)


def traces(matrix: Matrix) -> Matrix:
    """Computes Tr[P·matrix] for every Pauli string P, one qubit at a time.

    Unlike ``pauli_coefficients`` it builds no Pauli matrices, so it serves
    wide states.

    Returns:
        An array with one axis of length 4 for each qubit.
    """
    result = matrix.reshape(1, *matrix.shape)
    while (half := result.shape[-1] // 2) >= 1:
        blocks = result.reshape(-1, 2, half, 2, half)
        result = np.einsum("pba,kaibj->kpij", MATRICES, blocks)
    return result.reshape([len(LETTERS)] * (len(matrix).bit_length() - 1))


def expectations(rho: Matrix, terms: Sequence[Term]) -> Array:
    """Computes each term's value in a state with qubit 0 most significant."""
    width = len(rho).bit_length() - 1
    index = np.zeros((width, len(terms)), dtype=int)
    projectors = set()
    for column, term in enumerate(terms):
        for qubit, letter in term:
            index[qubit, column] = LETTERS.index(AXIS[letter])
            if letter in EIGENVALUE:
                projectors.add(column)
    table = traces(rho).real
    values = table[tuple(index)]
    for column in projectors:
        values[column] = np.sum(table * components(terms[column], width))
    return values


def components(term: Term, width: int) -> Array:
    """Returns the Pauli coefficients of a term, shaped as ``traces``."""
    factors = np.zeros((width, len(LETTERS)))
    factors[:, 0] = 1
    for qubit, letter in term:
        identity = 0.5 if letter in EIGENVALUE else 0.0
        pauli = EIGENVALUE[letter] / 2 if identity else 1.0
        factors[qubit, [0, LETTERS.index(AXIS[letter])]] = identity, pauli
    product = np.array(reduce(np.multiply.outer, factors))
    product.flat[0] = 0
    return product


def from_traces(values: Array) -> Matrix:
    """Returns the matrix whose ``traces`` are these values."""
    result = values.reshape(-1, 1, 1)
    while len(result) > 1:
        size = result.shape[-1]
        blocks = result.reshape(-1, len(LETTERS), size, size)
        result = np.einsum("pab,kpij->kaibj", MATRICES / 2, blocks)
        result = result.reshape(-1, 2 * size, 2 * size)
    return result[0]


def commuting_groups(terms: Sequence[Term]) -> list[Group]:
    """Sorts terms into groups that commute qubit by qubit.

    One basis measures a whole group. Mitiq's ``Observable.partition`` does the
    same, but it is unseeded and quadratic in the number of terms.
    """
    return agreeing_groups(
        [tuple((q, AXIS[letter]) for q, letter in term) for term in terms]
    )


def agreeing_groups(terms: Sequence[Term]) -> list[Group]:
    """Sorts terms into groups that have at most one letter on each qubit."""
    groups: list[Group] = []
    # A bit for each group: those that use a qubit, and a letter on a qubit.
    using: dict[int, int] = defaultdict(int)
    having: dict[tuple[int, str], int] = defaultdict(int)
    for index in sorted(range(len(terms)), key=lambda i: -len(terms[i])):
        taken = 0
        for factor in terms[index]:
            taken |= using[factor[0]] ^ having[factor]
        first = (~taken & (taken + 1)).bit_length() - 1
        if first == len(groups):
            groups.append(({}, []))
        groups[first][0].update(terms[index])
        groups[first][1].append(index)
        for factor in terms[index]:
            using[factor[0]] |= 1 << first
            having[factor] |= 1 << first
    return groups
