# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Floats, and (value, purity) pairs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar, TypeVar

from ..data.estimates import ConeData, Estimates, PurityRange
from ..data.paulis import Term
from ..data.tasks import Cone
from ..planning.experiment import Design
from ..purity.appended import Blind
from ..purity.float_echo import BlindFloats
from .measurements import Measurements
from .pairs import purity_warning

_Result = TypeVar("_Result")


class _Numbers(Measurements[_Result]):
    sees_terms = False
    note: ClassVar[str]

    def __init__(self, design: Design, results: Sequence[_Result]) -> None:
        super().__init__(design, results)
        self.notes.append(self.note)

    def _estimate(self, cone: Cone, terms: Sequence[Term]) -> Estimates:
        runs = self._runs[cone.block]
        data = self.design.estimator.estimate(runs, terms, len(cone.qubits))
        echo = data.echo and data.echo._replace(paths=cone.paths)
        return replace(data, echo=echo)


class Floats(_Numbers[float]):
    """The results of an executor that returns an expectation value."""

    note = (
        "The executor returns a float, so errors of readout and state"
        " preparation are neither corrected nor in the interval. Return counts"
        " to correct readout."
    )

    def _estimate(self, cone: Cone, terms: Sequence[Term]) -> Estimates:
        try:
            return super()._estimate(cone, terms)
        except Blind:  # the first calls seemed to show a signal, by chance
            runs = self._runs[cone.block]
            blind = BlindFloats.after(runs)
            return blind.estimate(runs, terms, len(cone.qubits))


class Pairs(_Numbers[tuple[float, float]]):
    """The results of an executor that measures the purity itself."""

    note = (
        "The executor's second number was read as the purity. It is that of"
        " one circuit, so nothing was twirled."
    )

    def purity_warning(self, cone: ConeData, span: PurityRange) -> str | None:
        return purity_warning(cone, span)
