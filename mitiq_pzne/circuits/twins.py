# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Draws twins: Clifford circuits in which each term follows one Pauli path.

If that path ends in I and Z, the term's ideal value is ±1, and its measured
value is the share of the path that survives the noise. The twins are a few of
the walkers of ``circuits/walkers.py``, in which many terms end so. All the
others still show how much noise each term's paths meet.

The planner calls ``draw_twins`` once, and then ``twin_layers`` for each twin.
"""

from collections.abc import Iterator, Sequence
from string import ascii_lowercase

import numpy as np
from numpy.typing import NDArray

from ..data.common import Array, Bits, Integers, Mask
from ..data.paulis import (
    AXIS,
    EIGENVALUE,
    PauliSum,
    Term,
    commuting_groups,
    localize,
)
from ..data.twins import Histogram, Path, Twin, TwinSet
from .cliffords import CLIFFORDS, PRODUCTS, same_kind_cliffords, with_gate
from .frontend import Frontend, Layers, Op, gates
from .walkers import POWERS, NoTwins, Run, Walk, walk_back

_POWER_SHARES = np.array([2 / 3, 1 / 3])  # of the twins, for each of POWERS
_PROJECTOR_STRINGS = 32  # a sample of a projector's strings stands for it
# A term is scrambled if fewer walkers than this end in I and Z, and the others
# end on so many qubits that chance explains it. Otherwise it is just small.
_FEW_WALKERS, _WIDE_END = 12, 4
_MAX_SCRAMBLED = 0.25  # of the sum of the squared coefficients
_MAX_AMPLITUDE = 0.02  # that one walker stands for; any larger fades out
_EXPOSURE_STEP = 0.04  # exposures are rounded to this step in ln(1 + exposure)
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly, however many
_DIGITS = 6  # of the stored numbers
_KEEP = "."  # in ``Twin.gates``
# _BEFORE[last, whole] is the Clifford gate that `last` completes to `whole`.
_BEFORE = np.argsort(PRODUCTS, axis=1)


def draw_twins(
    frontend: Frontend,
    layers: Layers,
    observable: PauliSum,
    measured: Sequence[int] | None,
    count: int,
    rng: np.random.Generator,
) -> TwinSet:
    """Draws twins of a circuit for the terms of an observable.

    Args:
        frontend: Reads the circuit's gates.
        layers: The circuit.
        observable: Its terms are on the circuit's qubits. A larger term is
            served by more twins.
        measured: The qubits that are read, by whose order the result numbers
            them. ``None`` if the executor returns only the whole sum, which
            then counts as one term.
        count: How many twins to draw, for all groups of terms together.
        rng: Draws the paths.

    Raises:
        NoTwins: If twins cannot stand for the terms, with the reason.
    """
    strings, owners, signs = _pauli_strings(observable.terms, rng)
    walk = walk_back(frontend, layers, strings, rng)
    coefficients = np.array(observable.coefficients)
    _check_kept(walk, owners, coefficients)
    # Each power keeps its share, however many of its walkers end well.
    kept = walk.is_kept.sum(axis=0).reshape(len(POWERS), -1)
    priors = _POWER_SHARES / (kept.sum(axis=1) + _FEW_WALKERS)
    priors = priors.repeat(kept.shape[1])
    if measured is None:
        factors, owners = coefficients[owners] * signs, 0 * owners
        chosen = _for_sum(walk, factors, priors, count, rng)
    else:
        factors = signs
        chosen = _for_terms(
            walk, strings, owners, observable, measured, priors, count, rng
        )
    letters = _letters(layers, walk, [walker for walker, _ in chosen], rng)
    twins = (twin._replace(gates=g) for (_, twin), g in zip(chosen, letters))
    histograms = (
        _histogram(walk, exposures, owners, factors, priors)
        for exposures in walk.exposures
    )
    return TwinSet(tuple(twins), tuple(histograms))


def twin_layers(
    layers: Layers, letters: str, known: dict[tuple[int, str], Op]
) -> Layers:
    """Builds a twin from its circuit.

    Args:
        layers: The circuit.
        letters: See ``Twin.gates``.
        known: The operations made so far for this circuit, which twins share.
    """
    numbered = enumerate(letters)

    def replaced(op: Op) -> Op:
        if op.kind != "gate" or len(op.qubits) > 1:
            return op
        if (key := next(numbered))[1] == _KEEP:
            return op
        if key not in known:
            gate = same_kind_cliffords(op)[ascii_lowercase.index(key[1])]
            known[key] = with_gate(op, gate)
        return known[key]

    return [list(map(replaced, layer)) for layer in layers]


def _pauli_strings(
    terms: Sequence[Term], rng: np.random.Generator
) -> tuple[list[Term], Integers, Array]:
    """Lists the strings to walk, each one's term, and its sign in that."""
    strings, owners, signs = [], [], []
    for index, term in enumerate(terms):
        is_projector = any(letter in EIGENVALUE for _, letter in term)
        for _ in range(_PROJECTOR_STRINGS if is_projector else 1):
            # A projector on one qubit is half I, and half a Pauli.
            taken = [
                (qubit, letter)
                for qubit, letter in term
                if letter not in EIGENVALUE or rng.integers(2)
            ]
            if taken:
                strings.append(tuple((q, AXIS[p]) for q, p in taken))
                owners.append(index)
                signs.append(np.prod([EIGENVALUE.get(p, 1) for _, p in taken]))
    return strings, np.array(owners), np.array(signs, float)


def _check_kept(walk: Walk, owners: Integers, coefficients: Array) -> None:
    """Refuses terms whose few kept paths cannot stand for all that count."""
    kept = np.bincount(owners, walk.is_kept.sum(axis=1))
    ends = np.bincount(owners, walk.end_weight) / np.bincount(owners)
    is_scrambled = (kept < _FEW_WALKERS) & (ends > _WIDE_END)
    squares = coefficients**2
    if squares @ is_scrambled > _MAX_SCRAMBLED * squares.sum():
        raise NoTwins(
            "the circuit scrambles the observable, so that hardly any of its"
            " Pauli paths end in I and Z"
        )
    if kept.sum() < _FEW_WALKERS:
        raise NoTwins("hardly any of the observable's paths end in I and Z")


def _for_terms(
    walk: Walk,
    strings: Sequence[Term],
    owners: Integers,
    observable: PauliSum,
    measured: Sequence[int],
    priors: Array,
    count: int,
    rng: np.random.Generator,
) -> list[tuple[int, Twin]]:
    """Chooses walkers, each to be measured for one group of commuting terms.

    Returns:
        The index of each walker, and its twin with no gates yet.
    """
    # A term's paths are drawn as often as its coefficient times its likely
    # size, which is the root of the chance that one is kept.
    chances = np.bincount(owners, walk.is_kept @ priors) * np.bincount(owners)
    worth = np.abs(observable.coefficients) / np.sqrt(chances + (chances == 0))
    groups = commuting_groups(observable.terms)
    members = [np.flatnonzero(np.isin(owners, terms)) for _, terms in groups]
    scores, ideals, exposures = (
        np.array([worth[owners[rows]] @ table[rows] for rows in members])
        for table in (
            walk.is_kept,
            walk.ideal,
            walk.exposures[0] * walk.is_kept,
        )
    )
    exposures /= scores + (scores == 0)
    local, chosen = localize(strings, measured), []
    for group, walker in _pick(
        scores * priors, ideals < 0, exposures, count, rng
    ):
        paths = tuple(
            Path(
                int(owners[row]),
                local[row],
                int(walk.ideal[row, walker]),
                tuple(_rounded(walk.exposures[:, row, walker]).tolist()),
            )
            for row in members[group]
            if walk.is_kept[row, walker]
        )
        basis = "".join(groups[group][0].get(qubit, "Z") for qubit in measured)
        weight = float(f"{1 / scores[group, walker]:.{_DIGITS}g}")
        chosen.append((walker, Twin("", basis, weight, paths)))
    return chosen


def _for_sum(
    walk: Walk,
    factors: Array,
    priors: Array,
    count: int,
    rng: np.random.Generator,
) -> list[tuple[int, Twin]]:
    """Chooses walkers by the square of the whole sum's ideal value in them."""
    ideals = (factors @ walk.ideal).round(2 * _DIGITS)
    exposures = factors @ (walk.ideal * walk.exposures)
    exposures = np.clip(exposures / (ideals + (ideals == 0)), 0, None)
    if not ideals.any():
        raise NoTwins(
            "the observable's terms cancel in every Clifford circuit"
        )
    tables = np.array([ideals**2 * priors, ideals < 0, exposures[0]])[:, None]
    rounded = _rounded(exposures.T).tolist()
    return [
        (w, Twin("", "", 1.0, (Path(0, (), float(ideals[w]), rounded[w]),)))
        for _, w in _pick(tables[0], tables[1] > 0, tables[2], count, rng)
    ]


def _pick(
    chances: Array,
    is_negative: Mask,
    exposures: Array,
    count: int,
    rng: np.random.Generator,
) -> list[tuple[int, int]]:
    """Picks groups and walkers, from arrays of groups × walkers.

    Sorted by group, sign and exposure, they are picked at even steps. That
    balances the outcomes +1 and −1, and covers fast and slow paths alike.
    """
    groups, walkers = where = np.nonzero(chances)
    # Rising and then falling, so that the two signs get different exposures.
    keys = np.where(is_negative, -exposures, exposures)[where]
    order = np.lexsort([keys, is_negative[where], groups])
    sums = np.cumsum(chances[where][order])
    ranks = np.argsort(np.argsort(np.arange(count) * _GOLDEN % 1))
    steps = (ranks + rng.random()) / count * sums[-1]
    picks = order[np.searchsorted(sums, steps)]
    return list(zip(groups[picks].tolist(), walkers[picks].tolist()))


def _rounded(exposures: NDArray[np.floating]) -> Array:
    """Rounds exposures to a few levels, so that their histogram is small."""
    steps = np.round(np.log1p(exposures, dtype=float) / _EXPOSURE_STEP)
    return np.asarray(np.expm1(_EXPOSURE_STEP * steps).round(_DIGITS))


def _histogram(
    walk: Walk,
    exposures: Array,
    owners: Integers,
    factors: Array,
    priors: Array,
) -> Histogram:
    """Sorts each term's paths by one count of their exposure.

    Args:
        exposures: That count, as strings × walkers.
        owners: The term of each string.
        factors: Its coefficient within that term.
        priors: The weight of each walker.
    """
    has_kept = np.bincount(owners, walk.is_kept.any(axis=1)) > 0
    # With none kept, the other paths are the best guide to a term's noise.
    rows, walkers = where = np.nonzero(walk.is_kept | ~has_kept[owners, None])
    levels, columns = np.unique(
        _rounded(exposures[where]), return_inverse=True
    )
    # A path that stands for very many others would swamp the sum.
    signed = walk.amplitudes[where]
    factors = factors / np.bincount(owners, abs(factors))[owners]
    signed *= factors[rows] / (1 + (signed / _MAX_AMPLITUDE) ** 2)
    tables = np.zeros((3, len(has_kept), len(levels)))
    squares = factors[rows] ** 2 * priors[walkers]
    for table, numbers in zip(tables, (squares, signed, signed**2)):
        np.add.at(table, (owners[rows], columns), numbers)
    chances, amplitudes, variances = tables
    chances /= chances.sum(axis=1, keepdims=True)
    fields = levels, chances, amplitudes, variances.sum(axis=1)
    return Histogram(*(array.round(_DIGITS).tolist() for array in fields))


def _letters(
    layers: Layers, walk: Walk, picks: Sequence[int], rng: np.random.Generator
) -> list[str]:
    """Writes out ``Twin.gates`` for some walkers."""
    count = sum(len(op.qubits) == 1 for op in gates(layers))
    letters = np.full((len(picks), count), ord(_KEEP), np.uint8)
    for run, cliffords in walk.drawn:
        for position, own in _split(run, cliffords[picks], rng):
            letters[:, position] = ord("a") + own
    return [row.tobytes().decode() for row in letters]


def _split(
    run: Run, wanted: Bits, rng: np.random.Generator
) -> Iterator[tuple[int, Integers]]:
    """Draws gates for a run, given the Clifford gate that they must make.

    Yields:
        The position of each gate to replace, and its Clifford in each twin.
    """
    chances = np.zeros((len(run), len(CLIFFORDS)))
    # For each gate, the chance of each product of the gates before it.
    products = [np.eye(len(CLIFFORDS))[0]]
    for own, gate in zip(chances, run):
        own[[*gate.options]] = 1 / len(gate.options)
        products.append(own @ products[-1][_BEFORE])
    whole = wanted.astype(int)
    for gate, own, before in reversed(list(zip(run, chances, products))):
        sums = np.cumsum(own[:, None] * before[_BEFORE[:, whole]], axis=0)
        picked = np.sum(sums <= rng.random(len(whole)) * sums[-1], axis=0)
        whole = _BEFORE[picked, whole]
        if len(gate.options) > 1:
            yield gate.position, picked
