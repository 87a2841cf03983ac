# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Holds the user's arguments, once checked, as a ``Request``.

``arguments.py`` makes it. The planner reads it, and a journal compares its
``identity`` with that of the run that it holds.
"""

import hashlib
import secrets
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property, partial
from types import FunctionType
from typing import Literal

import numpy as np
from mitiq import QPROGRAM

from ..circuits.frontend import Frame, Frontend, ScaleNoise
from ..circuits.identity import circuit_digest, content_digest
from ..circuits.light_cones import LightCone, light_cones
from ..data.common import (
    Record,
)
from ..data.limits import UNLIMITED
from ..data.paulis import PauliSum, Term
from ..data.tasks import scale_indices
from ..purity.base import AnyEstimator
from .experiment import Fidelities

_SEED_BITS = 53  # as many as survive any JSON reader
_DIGEST_DIGITS = 16  # 64 bits: enough to tell a user's experiments apart
# Under a cap of fewer circuits than this, extras cost more than they give.
_TIGHT_CAP = 36


class TooFewShots(ValueError):
    """No plan fits in the request's ``shots``."""


class TooFewCircuits(ValueError):
    """No plan fits in the circuits that the request or the device allows."""


class Stream(IntEnum):
    """The uses of random numbers. Saved runs depend on these values."""

    FOLDS = 0
    INSTANCES = 1
    FIRST_ROUND = 2
    SECOND_ROUND = 3  # on counts, which only journals of formats 1 and 2 have
    ORDER = 4
    UNITARIES = 5  # the second round on numbers and density matrices
    INPUTS = 6
    TWINS = 7


@dataclass(frozen=True)
class Request:
    """The arguments of ``run_pzne``, each in one form.

    Attributes:
        circuit, scale_noise, twirl, shots, seed, light_cone: As they are in
            ``run_pzne``.
        observable: ``None`` if the executor has its own.
        scale_factors, shot_list: Those of the factory.
        frontend: Reads ``circuit``, and writes others like it.
        notes: How the observable was read, where there was a choice.
        least_scales: How many distinct scales the fit needs.
        repeats: The user's ``num_to_average``.
        estimator: ``None`` for "auto".
        calibrate: Whether to measure the readout error.
        fidelities: The readout fidelities, if the user gave them.
        scales_are_open: Whether a tight cap may take fewer scale factors.
        wants_state_purity: Whether the fit needs the state's own purity, so
            that "auto" takes twins or the echo only as a last resort.
        warnings: Those that were raised while the arguments were read.
        precision: The standard error to aim for. See ``precision.py``.
        max_circuits: The most circuits that the executor may be given.
        executors_observable: The one that was handed to an Estimator.
        is_seed_drawn: Whether neither the user nor a journal gave the seed.
        lacks_circuits: Whether a plan with extras exceeded ``max_circuits``.
    """

    circuit: QPROGRAM
    frontend: Frontend
    observable: PauliSum | None
    notes: tuple[str, ...]
    scale_factors: tuple[float, ...]
    shot_list: tuple[int, ...] | None
    least_scales: int
    scale_noise: ScaleNoise | None
    repeats: int
    estimator: AnyEstimator | None
    twirl: bool
    calibrate: bool
    fidelities: Fidelities | None
    shots: int | None
    seed: int | None
    light_cone: int | Literal["auto"]
    scales_are_open: bool = False
    wants_state_purity: bool = True
    warnings: tuple[str, ...] = ()
    precision: float | None = None
    max_circuits: int | None = None
    executors_observable: PauliSum | None = None
    is_seed_drawn: bool = False
    lacks_circuits: bool = False

    @property
    def is_tight(self) -> bool:
        """Whether the cap on the circuits leaves none for extras.

        Extras are the circuits that only check the noise or serve other
        observables, and a third scale that the user did not ask for.
        """
        cap = self.max_circuits or UNLIMITED
        return self.lacks_circuits or cap < _TIGHT_CAP * self.repeats

    @property
    def can_echo(self) -> bool:
        """Whether there is something to mitigate, as an echo requires."""
        is_constant = self.observable is not None and not self.terms
        return self.scale_noise is not None and not is_constant

    @cached_property
    def light_cones(self) -> list[LightCone]:
        """The light cones of the observable's terms."""
        return light_cones(self.frontend, self.terms)

    @property
    def terms(self) -> tuple[Term, ...]:
        """The observable's terms; none if the executor has its own."""
        return self.observable.terms if self.observable else ()

    @property
    def qubits(self) -> tuple[int, ...]:
        """The qubits whose purity counts: the idle ones do not."""
        support = self.observable.support if self.observable else set()
        everything = range(self.frontend.indexing.width)
        return tuple(sorted(self.frontend.active | support or everything))

    def with_seed(self, saved: int | None = None) -> "Request":
        """Fixes a missing seed, so that the plan can be repeated."""
        if self.seed is not None:
            return self
        seed = secrets.randbits(_SEED_BITS) if saved is None else saved
        return replace(self, seed=seed, is_seed_drawn=saved is None)

    def with_scales(self, factors: Sequence[float]) -> "Request":
        """Takes other scale factors, and reorders any shot list with them."""
        shots = self.shot_list and tuple(
            self.shot_list[i]
            for i in scale_indices(factors, self.scale_factors)
        )
        return replace(self, scale_factors=tuple(factors), shot_list=shots)

    def rng(self, stream: Stream, *indices: int) -> np.random.Generator:
        """Makes a generator for one use, so that none depends on another."""
        key = int(stream), *indices
        return np.random.default_rng(
            np.random.SeedSequence(self.seed, spawn_key=key)
        )

    def bare_circuit(self) -> QPROGRAM:
        """Builds the circuit with no fold or twirl, and fully measured."""
        frontend = self.frontend
        qubits = tuple(range(frontend.indexing.width))
        steps = [frontend.step(layer) for layer in frontend.layers]
        return frontend.assemble(steps, Frame(qubits, qubits))

    def identity(self) -> Record:
        """Returns what must be the same for a journal to belong to this call.

        A folder's files are named by its hash. So a new key must be left out
        at its default, or the runs in old folders would silently be repeated.
        """
        scaling: object = self.scale_noise
        if not isinstance(scaling, FunctionType | partial | None):
            scaling = type(scaling)  # an object's state may change with use
        optional = {
            "precision": self.precision,
            "max_circuits": self.max_circuits,
        }
        return {
            "circuit": circuit_digest(self.circuit),
            "scale_noise": content_digest(scaling),
            "observable": digest(self.observable),
            "scale_factors": list(self.scale_factors),
            "shot_list": self.shot_list and list(self.shot_list),
            "num_to_average": self.repeats,
            "purity": self.estimator.to_json() if self.estimator else "auto",
            "twirl": self.twirl,
            "readout": "auto" if self.calibrate else digest(self.fidelities),
            "shots": self.shots,
            "light_cone": self.light_cone,
            "seed": self.seed,
        } | {name: value for name, value in optional.items() if value}


def too_few_circuits(request: Request, needed: int) -> TooFewCircuits:
    """Words the refusal of a cap that is below the ``needed`` number."""
    ways = [f"Pass max_circuits={needed} or more"]
    if len(request.scale_factors) > 2:
        ways.append("use two scale factors")
    if request.repeats > 1:
        ways.append("lower `num_to_average`")
    if request.can_echo and request.estimator:
        ways.append("leave out `purity`")
    return TooFewCircuits(
        f"max_circuits={request.max_circuits} is too few: the smallest plan"
        f" for this call has {needed} circuits. {', or '.join(ways)}."
    )


def digest(value: object) -> str:
    """Hashes plain data, whose ``repr`` says everything about it."""
    return hashlib.sha256(repr(value).encode()).hexdigest()[:_DIGEST_DIGITS]
