# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Handles terms that project some qubits on eigenstates of Paulis.

A projector on k qubits is a sum of 2ᵏ Pauli strings. ``circuits.observables``
expands a narrow one, so that each string decays at its own rate. A wide one
stays a single term: its strings are then so long that their rates are nearly
alike.
"""

from .paulis import AXIS, EIGENVALUE, Term

# Up to this many projected qubits give at most 64 Pauli strings.
MAX_EXPANDED = 6


def projected(term: Term) -> int:
    """Counts the qubits that a term projects."""
    return sum(letter in EIGENVALUE for _, letter in term)


def asymptote(term: Term) -> float:
    """Returns the value of a product of letters in the fully mixed state."""
    is_projector = all(letter in EIGENVALUE for _, letter in term)
    return 0.5 ** len(term) if is_projector else 0.0


def expand(product: Term) -> list[tuple[Term, float]]:
    """Writes a product of letters as traceless terms and a constant.

    Returns:
        Each term with its coefficient. The empty term holds the constant.
    """
    if not (count := projected(product)):
        return [(product, 1.0)]
    if count > MAX_EXPANDED:
        return [(product, 1.0), ((), asymptote(product))]
    summands: list[tuple[Term, float]] = [((), 0.5**count)]
    for qubit, letter in product:
        with_pauli = [
            ((*term, (qubit, AXIS[letter])), w * EIGENVALUE.get(letter, 1))
            for term, w in summands
        ]
        summands = (
            summands + with_pauli if letter in EIGENVALUE else with_pauli
        )
    return summands
