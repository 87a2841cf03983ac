# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Reads the options of Qiskit's primitives, for the executors that use them.

IBM's options decide how many shots a job really runs. They are read by name,
since other primitives must work without IBM's client.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, is_dataclass
from typing import NamedTuple

from ..circuits.identity import content_digest
from ..data.limits import IBM_DEFAULT_SHOTS

# Left to itself, IBM's twirling gives a randomization at least this many
# shots, and makes at most this many randomizations.
_AUTO_SHOTS = 64
_AUTO_RANDOMIZATIONS = 32
# The readout calibration's randomizations in IBM's server-side Estimator.
_SERVER_RANDOMIZATIONS = 32
# The resilience levels from which IBM's Estimator calibrates its readout (its
# default), and from which it extrapolates.
_READOUT_LEVEL, _ZNE_LEVEL = 1, 2
# Options whose names start so leave the results as they are, or set the shots.
_NOT_RECORDED = ("default_", "environment", "executor", "max_")


def is_ibms(primitive: object) -> bool:
    """Tells whether a primitive is IBM Runtime's, whose shots are paid for."""
    modules = (kind.__module__ for kind in type(primitive).__mro__)
    return any(name.startswith("qiskit_ibm_runtime") for name in modules)


def _option(primitive: object, path: str) -> object:
    """Returns an option such as "twirling.enable_gates", or else ``None``."""
    value = getattr(primitive, "options", None)
    for name in path.split("."):
        value = getattr(value, name, None)
    return value


def _number(primitive: object, path: str) -> int | None:
    """Returns an option if it is a number, and not "auto" or unset."""
    value = _option(primitive, path)
    return value if isinstance(value, int) else None


def _is_on(primitive: object, path: str, from_level: int) -> bool:
    """Reads a switch that, if unset, follows IBM's resilience level."""
    if isinstance(value := _option(primitive, path), bool):
        return value
    if _option(primitive, "resilience_level") is None:
        return False
    level = _number(primitive, "resilience_level")
    return (_READOUT_LEVEL if level is None else level) >= from_level


def calibrates_readout(estimator: object) -> bool:
    """Tells whether IBM's Estimator adds a readout calibration to each job."""
    return _is_on(estimator, "resilience.measure_mitigation", _READOUT_LEVEL)


def mitigates_gates(estimator: object) -> bool:
    """Tells whether IBM's Estimator does its own ZNE or PEC."""
    return _option(estimator, "resilience.pec_mitigation") is True or _is_on(
        estimator, "resilience.zne_mitigation", _ZNE_LEVEL
    )


@dataclass(frozen=True)
class Twirling:
    """An IBM primitive's own twirling, which runs only whole randomizations.

    Attributes:
        randomizations: Their number, if the user fixed it.
        shots_each: The shots of each, if the user fixed them.
    """

    randomizations: int | None
    shots_each: int | None

    @classmethod
    def of(cls, primitive: object) -> "Twirling | None":
        """Reads a primitive's options. ``None`` if it does not twirl."""
        if not (
            _is_on(primitive, "twirling.enable_gates", _ZNE_LEVEL)
            or _is_on(primitive, "twirling.enable_measure", _READOUT_LEVEL)
            or calibrates_readout(primitive)
        ):
            return None
        return cls(
            _number(primitive, "twirling.num_randomizations"),
            _number(primitive, "twirling.shots_per_randomization"),
        )

    @property
    def fixed_shots(self) -> int | None:
        """The shots of every circuit, if the options leave no choice."""
        if self.randomizations and self.shots_each:
            return self.randomizations * self.shots_each
        return None

    @property
    def step(self) -> int:
        """Multiples of this many shots are run without rounding."""
        return (
            self.fixed_shots
            or self.randomizations
            or self.shots_each
            or _AUTO_SHOTS
        )

    def split(self, asked: int) -> tuple[int, int]:
        """Returns the randomizations run for ``asked``, and their shots."""
        count, each = self.randomizations, self.shots_each
        if count:
            return count, each or math.ceil(asked / count)
        each = each or max(
            _AUTO_SHOTS, math.ceil(asked / _AUTO_RANDOMIZATIONS)
        )
        return math.ceil(asked / each), each


def shots_run(primitive: object, asked: int) -> int:
    """Returns the shots that are run, and paid for, when some are asked."""
    twirling = Twirling.of(primitive)
    return math.prod(twirling.split(asked)) if twirling else asked


class Calibration(NamedTuple):
    """The size of the readout calibration in one job of IBM's Estimator."""

    randomizations: int
    shots: int


def calibration_size(estimator: object, asked: int) -> Calibration:
    """Sizes the calibration of a job that asks for these shots a circuit."""
    twirling = Twirling.of(estimator)
    if twirling is None or not calibrates_readout(estimator):
        return Calibration(0, 0)
    count, each = twirling.split(asked)
    learning = "resilience.measure_noise_learning."
    if _option(estimator, learning + "num_randomizations") != "auto":
        named = _number(estimator, learning + "num_randomizations")
        count = named or _SERVER_RANDOMIZATIONS
    each = _number(estimator, learning + "shots_per_randomization") or each
    return Calibration(count, count * each)


def own_shots(sampler: object) -> int | None:
    """Returns a sampler's shots for each circuit, unless IBM's preset."""
    if shots := getattr(sampler, "default_shots", None):
        return int(shots)
    options = getattr(sampler, "options", None)
    shots = getattr(options, "default_shots", None)
    # Pydantic, which holds IBM's options, knows those that the user gave.
    is_given = "default_shots" in getattr(options, "model_fields_set", ())
    if not shots or (shots == IBM_DEFAULT_SHOTS and not is_given):
        return None
    return int(shots)


def own_estimator_shots(estimator: object) -> int | None:
    """Returns an estimator's shots for each basis, unless IBM's preset."""
    if shots := _number(estimator, "default_shots"):
        return shots
    precision = _option(estimator, "default_precision") or getattr(
        estimator, "default_precision", None
    )
    if not isinstance(precision, float) or not precision:
        return None
    is_preset = is_ibms(estimator) and precision == IBM_DEFAULT_SHOTS**-0.5
    return None if is_preset else math.ceil(precision**-2)


def changed_options(primitive: object, backend: object) -> dict[str, str]:
    """Returns a digest of each option that is not at its default, by name.

    Defaults are left out, so that a client with new options still resumes a
    journal. The noise model of an Aer backend counts as an option.
    """
    options = getattr(primitive, "options", None)
    found, defaults = dict(_digests(options, "")), {}
    with suppress(TypeError):  # Another provider's may need arguments.
        defaults = dict(_digests(type(options)(), ""))
    if any(kind.__name__ == "AerSimulator" for kind in type(backend).__mro__):
        found.update(_digests(_option(backend, "noise_model"), "noise_model"))
    return {k: v for k, v in found.items() if defaults.get(k) != v}


def _digests(value: object, path: str) -> Iterator[tuple[str, str]]:
    """Yields the dotted name and the digest of each option in a nested set."""
    if is_dataclass(value):
        value = {f.name: getattr(value, f.name) for f in fields(value)}
    elif names := getattr(type(value), "model_fields", None):
        value = {name: getattr(value, name) for name in names}
    if isinstance(value, Mapping):
        for name, item in value.items():
            if not str(name).startswith(_NOT_RECORDED):
                yield from _digests(item, f"{path}.{name}".lstrip("."))
    elif hasattr(value, "noise_qubits") and hasattr(value, "to_dict"):
        # Aer draws each error's id at random, and lists them in any order.
        errors = value.to_dict()["errors"]
        unnamed = {content_digest(error | {"id": None}) for error in errors}
        yield path, content_digest(unnamed)
    elif value is not None and path:
        yield path, content_digest(value)
