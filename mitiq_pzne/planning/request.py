# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The arguments of one experiment, once they are checked."""

import hashlib
import secrets
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property, partial
from types import FunctionType
from typing import Literal

import numpy as np
from mitiq import QPROGRAM

from ..circuits.frontend import Frame, Frontend, ScaleNoise
from ..circuits.identity import circuit_digest, content_digest
from ..circuits.light_cones import Cutter, LightCone
from ..data.common import Record
from ..data.paulis import PauliSum, Term
from ..purity.base import AnyEstimator
from .experiment import Fidelities

_SEED_BITS = 53  # as many as survive any JSON reader
_DIGEST_DIGITS = 16  # 64 bits: enough to tell a user's experiments apart


class Stream(IntEnum):
    """The uses of random numbers. Saved runs depend on these values."""

    FOLDS = 0
    INSTANCES = 1
    FIRST_ROUND = 2
    SECOND_ROUND = 3
    ORDER = 4
    UNITARIES = 5
    INPUTS = 6


@dataclass(frozen=True)
class Request:
    """The arguments of ``run_pzne``, each in one form.

    Attributes:
        frontend: Reads ``circuit``, and writes others like it.
        notes: How the observable was read, where there was a choice.
        least_scales: How many distinct scales the fit needs.
        repeats: The user's ``num_to_average``.
        estimator: ``None`` for "auto".
        calibrate: Whether to measure the readout error.
        fidelities: The readout fidelities, if the user gave them.
        scales_are_open: Whether a pilot may choose other scale factors.
        wants_state_purity: Whether "auto" must measure the state's own purity
            in earnest, wherever it can.
        warnings: Those that were raised while the arguments were read.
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

    @property
    def can_echo(self) -> bool:
        """An echo serves to mitigate, and is no answer for a purity alone."""
        is_constant = self.observable is not None and not self.terms
        return self.scale_noise is not None and not is_constant

    @cached_property
    def cutter(self) -> Cutter:
        return Cutter(self.frontend)

    @cached_property
    def light_cones(self) -> list[LightCone]:
        """The light cones of the observable's terms."""
        return self.cutter.cones(self.terms)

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
        return replace(self, seed=seed)

    def rng(self, stream: Stream, *indices: int) -> np.random.Generator:
        """A generator for one use, so that none depends on another."""
        key = int(stream), *indices
        return np.random.default_rng(
            np.random.SeedSequence(self.seed, spawn_key=key)
        )

    def bare_circuit(self) -> QPROGRAM:
        """The circuit as it runs with no fold or twirl, fully measured."""
        frontend = self.frontend
        qubits = tuple(range(frontend.indexing.width))
        steps = [frontend.step(layer) for layer in frontend.layers]
        return frontend.assemble(steps, Frame(qubits, qubits))

    def identity(self) -> Record:
        """What must be the same for a journal to belong to this experiment."""
        scaling: object = self.scale_noise
        if not isinstance(scaling, FunctionType | partial | None):
            scaling = type(scaling)  # an object's state may change with use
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
        }


def digest(value: object) -> str:
    """A short hash of plain data, whose ``repr`` says everything."""
    return hashlib.sha256(repr(value).encode()).hexdigest()[:_DIGEST_DIGITS]
