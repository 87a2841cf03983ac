# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The base of every fit: measured data in, a mitigated observable out.

Each factory owns one ``Fitter``, and the analysis of a run calls its ``fit``.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

from ..data.common import Array
from ..data.estimates import ConeData, Estimates, PurityRange
from .discrepancy import check_fit
from .fit import Fit
from .summary import Summary, summarize
from .unmeasured import exponential_zne

DEFAULT_SCALES = (1.0, 3.0, 5.0)


@dataclass(frozen=True)
class FitSettings:
    """The arguments that all factories share; see ``AutoPurityFactory``.

    ``chosen_scales`` is ``None`` if the user left the scale factors open.
    """

    chosen_scales: tuple[float, ...] | None = None
    shot_list: tuple[int, ...] | None = None
    p0: float = 1.0
    p_inf: float | None = None
    num_qubits: int | None = None
    asymptote: float | None = None

    @property
    def scale_factors(self) -> tuple[float, ...]:
        return self.chosen_scales or DEFAULT_SCALES

    def purity_range(
        self, width: int | None, default_floor: float | None = None
    ) -> PurityRange:
        """Returns p₀ and p∞ of ``width`` qubits, unless the user gave them.

        Args:
            width: The number of qubits, if known.
            default_floor: The p∞ to take if nothing else gives one. Without
                it, that is an error.
        """
        floor, width = self.p_inf, width or self.num_qubits
        if floor is None:
            floor = 2.0**-width if width else default_floor
        if floor is None:
            raise ValueError(
                "Give `num_qubits` or `p_inf`: the fit needs the purity's"
                " floor."
            )
        if not 0 <= floor < self.p0 <= 1:
            raise ValueError(
                f"Need 0 ≤ p_inf < p0 ≤ 1, but p_inf = {floor} and"
                f" p0 = {self.p0}."
            )
        return PurityRange(float(self.p0), float(floor))


@dataclass(frozen=True)
class Fitter(ABC):
    """A model of how values and purities fall with noise. It has no state.

    A new fit subclasses this, and writes ``fit_cone``.

    Attributes:
        settings: The arguments of its factory.
        models_its_error: Whether its error allows for the model being wrong.
            If not, the error is widened where the data contradict the fit.
    """

    settings: FitSettings
    models_its_error: ClassVar[bool] = False

    @property
    def least_scales(self) -> int:
        """How many distinct scales the fit needs."""
        return min(2, len(self.settings.scale_factors))

    @property
    def is_flexible(self) -> bool:
        """Whether the run may choose the kind of purity, and the scales."""
        return False

    def purity_range(
        self, data: Estimates, default_floor: float | None = None
    ) -> PurityRange:
        """Returns where the purities of ``data`` start and end."""
        if data.echo is not None:
            return PurityRange(1.0, 0.0)
        return self.settings.purity_range(data.width, default_floor)

    @abstractmethod
    def fit_cone(self, scales: Array, data: Estimates) -> Fit:
        """Mitigates each term of one circuit or light cone.

        Args:
            scales: The scales that folding obtained, one for each column of
                ``data.values``.
            data: The values and purities at those scales, with their errors.
        """

    def fit_cones(self, cones: Sequence[ConeData]) -> list[Fit]:
        """Fits each cone alone. A subclass may let them inform each other."""
        return [self.fit_cone(cone.scales, cone.data) for cone in cones]

    def fit(self, cones: Sequence[ConeData], constant: float) -> Summary:
        """Mitigates the sum of all cones' terms, and a constant.

        Args:
            cones: The data of each light cone, or of the whole circuit.
            constant: The coefficient of the observable's identity term.
        """
        if (asymptote := self.settings.asymptote) is not None:
            cones = [cone.about(asymptote) for cone in cones]
        if any(c.data.echo and not c.data.echo.measured for c in cones):
            fits = [exponential_zne(c.scales, c.data) for c in cones]
            return summarize(cones, fits, constant)
        terms = sum(len(cone.coefficients) for cone in cones)
        fits = []
        for cone, fit in zip(cones, self.fit_cones(cones)):
            purity_range = self.purity_range(cone.data, 0.0)
            found, error = check_fit(fit, cone, purity_range, terms)
            fit = replace(fit, warnings=(*fit.warnings, *found))
            if not self.models_its_error:
                fit = replace(fit, worst_case_error=error)
            fits.append(fit)
        return summarize(cones, fits, constant)
