# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The input states of echoes, and the tasks that run them."""

from collections.abc import Sequence

import cirq
import numpy as np
from scipy.linalg import hadamard

from ..data.common import Array
from ..data.paulis import Group, Term, agreeing_groups
from ..data.projectors import asymptote, projected
from ..data.tasks import NO_SCALE, Task
from .base import Gates, Recipe
from .echo_pooling import SHORT_ECHOES, Reading

# One input state also sees other Pauli strings than its term, with signs that
# follow its bits. In a whole design of this many states, those cancel exactly
# for any three of eight neighbouring qubits. Its first half does the same for
# four neighbours.
DESIGN = 16
# The mis-scaling is the same for all terms, so only the heaviest groups of
# commuting terms get echoes.
_MOST_GROUPS = 6
_REPEAT = "*"
# Follows the input of projectors, which is their own state. Other terms need
# random bits, and so are not read from it.
_OWN_STATE = "!"
# Follows the input of the witness, which runs in the place of an echo.
_WITNESS = "?"
_STATES = dict(zip("01+-rl", "ZzXxYy"))

# Prepares the +1 eigenstate of a Pauli from |0⟩, or the −1 eigenstate.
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


def draw_inputs(
    bases: Sequence[str],
    places: Sequence[int],
    count: int,
    rng: np.random.Generator,
) -> dict[int, str]:
    """Random product eigenstates of the heaviest groups of terms.

    Args:
        bases: The letters of each of ``input_groups`` on the measured qubits,
            or "." if none.
        places: The number of each measured qubit, and then of the others.
        count: The most states to draw; a group gets a power of two.
        rng: A generator in the same state gives the same setting to a draw.

    Returns:
        The setting of each draw. It has a character for each qubit: X, Y or Z
        for the +1 eigenstate, lower case for the −1 eigenstate, and 0 or 1
        where no term acts.
    """
    groups = int(np.clip(count // (DESIGN // 2), 1, _MOST_GROUPS))
    groups = min(groups, len(bases))
    each = 2 ** int(np.log2(max(count // groups, 2)))
    designs = -(-each // DESIGN)
    # Each qubit follows a row of a Hadamard matrix, and no three rows of odd
    # number multiply to a constant.
    ranks = np.argsort(np.argsort(places))
    flips = hadamard(DESIGN)[1::2][ranks % (DESIGN // 2)] < 0
    settings = {}
    for number in range(designs * groups):
        basis = bases[number % groups].ljust(len(places), ".")
        mark = "" if _STATES.keys().isdisjoint(basis) else _OWN_STATE
        offsets = rng.integers(2, size=(len(places), 1))
        for row, bits in enumerate((flips ^ offsets).T[:each].tolist()):
            settings[number * DESIGN + row] = (
                "".join(map(_input, basis, bits)) + mark
            )
    return settings


def _input(letter: str, bit: int) -> str:
    if letter == ".":
        return str(bit)
    return _STATES.get(letter) or (letter, letter.lower())[bit]


def draws_for(groups: int) -> int:
    """How many input states are worth having, for some groups of terms."""
    return DESIGN * min(groups, _MOST_GROUPS)


def first_draws(settings: dict[int, str], count: int) -> dict[int, str]:
    """The first few states of each design."""
    return {d: s for d, s in settings.items() if d % DESIGN < count}


def echoes_of(
    settings: dict[int, str], pair: list[int], block: int
) -> list[Task]:
    """The echo of each input, with its two legs at a pair of scales."""
    inverse, forward = pair
    return [
        Task("echo", setting, forward, draw, block, inverse_scale=inverse)
        for draw, setting in settings.items()
    ]


def short_echoes(
    settings: dict[int, str], length: int, block: int
) -> list[Task]:
    """Echoes of the circuit's last layers alone, ``length`` times over."""
    return [
        Task("echo", setting + _REPEAT * length, NO_SCALE, draw, block)
        for draw, setting in settings.items()
    ]


def witness_task(setting: str, block: int) -> Task:
    """Gives the task that shows whether gates are noisy, for one input."""
    return Task("echo", setting + _WITNESS, NO_SCALE, 0, block)


def is_witness(task: Task) -> bool:
    """Says whether a task is one that ``witness_task`` gave."""
    return task.setting.endswith(_WITNESS)


def echo_recipe(task: Task, ending: Gates, read: Sequence[int]) -> Recipe:
    """The input state of an echo, with what follows it."""
    setting = task.setting.rstrip(_REPEAT)
    start = [
        (_PREPARE[s], (q,)) for q, s in enumerate(setting) if s in _PREPARE
    ]
    return Recipe(
        ending,
        read,
        start=[list(start)],
        short_echoes=len(task.setting) - len(setting),
        witness=read if is_witness(task) else (),
    )


def signs_of(setting: str, terms: Sequence[Term]) -> Array:
    """What turns each term's value in an input state into 1.

    That is its sign, but for a projector's asymptote. It is 0 for a term that
    the input does not serve.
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


def split_readings(
    readings: Sequence[Reading],
) -> tuple[list[Reading], list[list[Reading]]]:
    """The full echoes, and the short ones of each length."""
    lengths = [reading.task.setting.count(_REPEAT) for reading in readings]
    full, *short = (
        [reading for reading, n in zip(readings, lengths) if n == length]
        for length in (0, *SHORT_ECHOES)
    )
    return full, short
