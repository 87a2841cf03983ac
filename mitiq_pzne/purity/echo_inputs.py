# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Draws the input states of echoes, and reads the settings that name them.

An echo starts from a product eigenstate of a term. Its task's *setting* has a
character for each qubit: X, Y or Z for that Pauli's +1 eigenstate, lower case
for the −1 eigenstate, and 0 or 1 where no term acts. The marks below may
follow. Journals store settings, so this notation must stay. ``echo.py`` calls
this module, and the planner groups the terms with ``input_groups``.
"""

from collections.abc import Sequence

import cirq
import numpy as np
from scipy.linalg import hadamard

from ..data.common import Array
from ..data.paulis import Group, Term, agreeing_groups
from ..data.projectors import asymptote, projected
from .base import TO_Z, Gates, PrepareAndMeasure, RoundBudget

# Marks a short echo, once for each time that it runs.
SHORT = "*"
# Marks the witness of ``circuits/witness.py``, which runs in place of an echo.
WITNESS = "?"
# Marks the input of projectors, which is their own state. Other terms need
# random bits, and so are not read from it.
_OWN_STATE = "!"

# One input state also sees other Pauli strings than its term, with signs that
# follow its bits. In an orthogonal array of this many states, those cancel
# exactly for any three of eight neighbouring qubits. Its first half does the
# same for four neighbours.
ARRAY_SIZE = 16
# Folding scales the noise of all terms alike, so only this many of the
# heaviest groups of commuting terms get echoes.
_MAX_GROUPS = 6
# The eigenstate that each letter of a projector stands for.
_STATES = dict(zip("01+-rl", "ZzXxYy"))
# The gate that prepares each character's state from |0⟩.
_PREPARE: dict[str, cirq.Gate] = {
    "Z": cirq.Z,  # so that every measured qubit carries a gate
    "z": cirq.X,
    "1": cirq.X,
    "X": cirq.Y**0.5,
    "x": cirq.Y**-0.5,
    "Y": cirq.X**-0.5,
    "y": cirq.X**0.5,
}


def input_groups(terms: Sequence[Term]) -> list[Group]:
    """Sorts terms into groups that one input state serves."""
    groups = []
    for projects in (False, True):
        own = [
            i for i, t in enumerate(terms) if bool(projected(t)) == projects
        ]
        for letters, members in agreeing_groups([terms[i] for i in own]):
            groups.append((letters, [own[member] for member in members]))
    return groups


def useful_inputs(budget: RoundBudget) -> int:
    """Says how many input states are worth having for a block's terms."""
    return ARRAY_SIZE * min(len(budget.bases), _MAX_GROUPS)


def draw_inputs(budget: RoundBudget, count: int) -> dict[int, str]:
    """Draws random product eigenstates of the heaviest groups of terms.

    Args:
        budget: That of the block.
        count: The maximum number of states. Each group gets a power of two,
            and at least two.

    Returns:
        The setting of each ``Task.draw``, which depends only on the seed.
    """
    bases, places, rng = budget.bases, budget.places, budget.input_rng
    groups = int(np.clip(count // (ARRAY_SIZE // 2), 1, _MAX_GROUPS))
    groups = min(groups, len(bases))
    each = 2 ** int(np.log2(max(count // groups, 2)))
    arrays = -(-each // ARRAY_SIZE)
    # Each qubit follows a row of a Hadamard matrix, and no three rows of odd
    # number multiply to a constant.
    ranks = np.argsort(np.argsort(places))
    flips = hadamard(ARRAY_SIZE)[1::2][ranks % (ARRAY_SIZE // 2)] < 0
    settings = {}
    for number in range(arrays * groups):
        basis = bases[number % groups].ljust(len(places), ".")
        mark = "" if _STATES.keys().isdisjoint(basis) else _OWN_STATE
        offsets = rng.integers(2, size=(len(places), 1))
        for row, bits in enumerate((flips ^ offsets).T[:each].tolist()):
            setting = "".join(map(_character, basis, bits)) + mark
            settings[number * ARRAY_SIZE + row] = setting
    return settings


def _character(letter: str, bit: int) -> str:
    """Names one qubit's state, from its term's letter and a random bit."""
    if letter == ".":
        return str(bit)
    return _STATES.get(letter) or (letter, letter.lower())[bit]


def first_inputs(settings: dict[int, str], count: int) -> dict[int, str]:
    """Keeps the first ``count`` states of each orthogonal array."""
    return {d: s for d, s in settings.items() if d % ARRAY_SIZE < count}


def echo_gates(setting: str, width: int) -> PrepareAndMeasure:
    """Prepares an input state, and reads its terms after the echo.

    Args:
        setting: That of the echo's task.
        width: How many qubits may be measured; 0 for density matrices.
    """
    start = [
        (_PREPARE[s], (q,)) for q, s in enumerate(setting) if s in _PREPARE
    ]
    letters = setting[:width].upper()
    read = [q for q, letter in enumerate(letters) if letter in "XYZ"]
    end: Gates = [
        [(TO_Z[letters[q]], (q,)) for q in read if letters[q] in TO_Z]
    ]
    return PrepareAndMeasure(
        end if width else [],
        read,
        start=[list(start)],
        short_echoes=setting.count(SHORT),
        witness=read if WITNESS in setting else (),
    )


def signs_of(setting: str, terms: Sequence[Term]) -> Array:
    """Finds the factor that turns each term's value in an input into 1.

    That is the term's sign, which for a projector is divided by its distance
    from its asymptote. It is 0 for a term that the input does not serve.
    """
    return np.array([_sign(setting, term) for term in terms])


def _sign(setting: str, term: Term) -> float:
    sign, projects = 1.0, False
    for qubit, letter in term:
        if letter in _STATES:
            if setting[qubit] != _STATES[letter]:
                return 0.0
            projects = True
        elif setting[qubit] == letter.lower():
            sign = -sign
        elif setting[qubit] != letter:
            return 0.0
    if projects != (_OWN_STATE in setting):
        return 0.0
    return sign / (1 - asymptote(term)) if projects else sign
