# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Decides whether to cut a circuit into light cones, and cuts it.

Disjoint light cones can run side by side in one *block*. The *capacity* is the
maximum number of qubits in a block, or ``None`` for a circuit that is not cut.
``choosing.py`` asks for the capacity, and the ``Builder`` for the blocks.
"""

from typing import NamedTuple

from ..circuits.frontend import Layers
from ..circuits.light_cones import LightCone, cone_layers, pack
from ..circuits.size import check_size
from ..data.limits import UNLIMITED, Limits
from ..purity.base import AnyEstimator
from .request import Request

# Capacities of a block with a meaning of their own: each light cone gets its
# own block; or all share one, even where they overlap.
ALONE, JOINED = 0, -1
_LOCAL_TERMS = "a shallower circuit or more local terms"


class TooWide(ValueError):
    """No cut is narrow enough for the estimator, or for the executor."""


class Subcircuit(NamedTuple):
    """The gates of one block, and the light cones that they hold."""

    layers: Layers
    cones: list[LightCone]

    @property
    def whole(self) -> LightCone:
        """All its cones as one."""
        return LightCone(
            set().union(*(cone.qubits for cone in self.cones)),
            set(),
            [term for cone in self.cones for term in cone.terms],
        )


def subcircuits(request: Request, capacity: int | None) -> list[Subcircuit]:
    """Cuts the circuit, and refuses a block that is too long.

    Args:
        request: The user's arguments.
        capacity: The maximum qubits in a block; ``None`` does not cut.
    """
    if capacity is None:
        terms = list(range(len(request.terms)))
        whole = LightCone(set(request.qubits), set(), terms)
        found = [Subcircuit(request.frontend.layers, [whole])]
    else:
        cones = request.light_cones
        blocks = [cones] if capacity == JOINED else pack(cones, capacity)
        found = [
            Subcircuit(cone_layers(request.frontend, b), b) for b in blocks
        ]
    for cut in found:
        check_size(sum(map(len, cut.layers)), max(request.scale_factors))
    return found


def cut_for(
    request: Request,
    estimator: AnyEstimator,
    limits: Limits,
    preferred: float | None = None,
) -> tuple[int, int | None]:
    """Chooses the capacity for an estimator of the state's purity.

    Args:
        request: The user's arguments.
        estimator: How the purity is measured.
        limits: Those of the executor.
        preferred: A cut is made unasked if it gets down to this width. By
            default that is the widest that the estimator takes.

    Returns:
        The widest purity to be measured, and the capacity of a block, which
        is ``None`` if the circuit is not cut.

    Raises:
        TooWide: If no cut is narrow enough.
    """
    maximum, whole = _max_qubits(request, limits), len(request.qubits)
    preferred = preferred or estimator.max_qubits

    def fits(width: int) -> bool:
        is_narrow = width <= estimator.max_qubits
        return is_narrow and estimator.positions(width) <= maximum

    needed = request.light_cone != "auto" or not fits(whole)
    if _may_cut(request) and (needed or whole > preferred):
        widest = max(len(cone.qubits) for cone in request.light_cones)
        if not fits(widest):
            what = f"The widest light cone of the observable has {widest}"
            raise _too_wide(request, what, widest, estimator, maximum)
        joins_too_many = whole > (limits.joined_qubits or whole) >= widest
        if needed or widest <= preferred or joins_too_many:
            if estimator.positions(1) > 1:  # a replica test spans its block
                return widest, ALONE
            return widest, min(maximum, limits.packed_qubits or maximum)
    if not fits(whole):
        what = f"The circuit has {whole}"
        raise _too_wide(request, what, whole, estimator, maximum)
    return whole, None


def cut_for_echo(request: Request, limits: Limits) -> int | None:
    """Chooses the capacity for echoes or twins, which take any width.

    One circuit serves all the terms, unless the executor cannot hold it.

    Returns:
        The maximum qubits of a block; ``JOINED`` for one block of all the
        light cones; or ``None`` if the circuit is not cut.
    """
    maximum, whole = _max_qubits(request, limits), len(request.qubits)
    widest = joined = whole
    if _may_cut(request):
        cones = [cone.qubits for cone in request.light_cones]
        widest, joined = max(map(len, cones)), len(set().union(*cones))
    if widest > maximum:
        raise ValueError(
            f"A term depends on {widest} qubits, but one circuit may use only"
            f" {maximum}. Give the executor more qubits, or use"
            f" {_way_out(request)}."
        )
    preferred = limits.packed_qubits or limits.joined_qubits or maximum
    forced = request.light_cone not in ("auto", False)
    if _may_cut(request) and (
        forced or widest < joined > min(maximum, preferred)
    ):
        return min(maximum, limits.packed_qubits or maximum)
    return JOINED if joined < whole else None


def _may_cut(request: Request) -> bool:
    return bool(request.light_cone and request.terms)


def _max_qubits(request: Request, limits: Limits) -> int:
    """Gives the maximum number of qubits that one circuit may use."""
    maximum, option = limits.max_qubits or UNLIMITED, request.light_cone
    if isinstance(option, int) and option is not True and _may_cut(request):
        return min(maximum, option)
    return maximum


def _way_out(request: Request) -> str:
    """Names a way out for a circuit that is too wide."""
    if request.terms and not request.light_cone:
        return f'light_cone="auto" with {_LOCAL_TERMS}'
    return _LOCAL_TERMS if request.terms else "a circuit on fewer qubits"


def _too_wide(
    request: Request,
    what: str,
    width: int,
    estimator: AnyEstimator,
    maximum: int,
) -> TooWide:
    """Words the refusal of ``width`` qubits, where ``maximum`` are allowed."""
    if width <= estimator.max_qubits:
        return TooWide(
            f"{what} qubits, so the {estimator.label} estimator needs"
            f" {estimator.positions(width)}, but one circuit may use only"
            f" {maximum}. Give the executor more qubits, or use"
            f" {_way_out(request)}."
        )
    other = 'purity="replica" (twice the qubits, any width)'
    if request.can_echo:
        other = 'purity="echo" (any width)'
    if not estimator.adds_measurements:
        other += " with an executor that returns counts"
    return TooWide(
        f"{what} qubits, but the {estimator.label} estimator takes at most"
        f" {estimator.max_qubits}. Use {other}; or use {_way_out(request)}."
    )
