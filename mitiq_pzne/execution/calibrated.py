# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Floats that share the error of a readout calibration.

IBM's Estimator corrects all the values of a job with one calibration. Its
error moves them together, so the scatter between calls cannot show it.
``execution/numbers.py`` uses these classes when a run has such values.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from ..data.common import Array
from ..data.estimates import Estimates
from ..data.paulis import Term
from ..data.tasks import Cone
from .numbers_estimates import Floats

_STEP = 1e-3  # of a standard error, to find the estimates' slope along it


class Calibrated(float):
    """A value that was corrected by its job's readout calibration.

    Attributes:
        job: Names the calibration.
        errors: How far the value moves with each of the calibration's
            independent errors, at one standard error.
    """

    job: str
    errors: tuple[float, ...]

    def __new__(cls, value: float, job: str, errors: Sequence[float]) -> Self:
        self = super().__new__(cls, value)
        self.job, self.errors = str(job), tuple(map(float, errors))
        if not np.isfinite(self.errors).all():
            raise ValueError("its calibration error is NaN or infinite")
        return self

    def __reduce__(self) -> tuple[type[Self], tuple[object, ...]]:
        """Lets a result be copied, or sent to another process."""
        return type(self), (float(self), self.job, self.errors)


class CalibratedFloats(Floats):
    """Adds the calibrations' errors to the shared errors of the estimates."""

    note = (
        "The Estimator corrected the readout, and the error of its calibration"
        " is in the interval. To lower that error, raise its option"
        " `resilience.measure_noise_learning.num_randomizations`."
    )

    def _estimate(self, cone: Cone, terms: Sequence[Term]) -> Estimates:
        data = super()._estimate(cone, terms)
        shared = dict(data.shared)
        for source, shifts in self._shifts():
            results = (np.array(self.results) + _STEP * shifts).tolist()
            (moved,) = Floats(self.design, results).by_cone()
            shared[source] = (_numbers(moved.data) - _numbers(data)) / _STEP
        return replace(data, shared=shared)

    def _shifts(self) -> Iterator[tuple[tuple[str, int], Array]]:
        """Yields each independent error, and how it moves every result."""
        shifts: dict[tuple[str, int], Array] = {}
        for position, result in enumerate(self.results):
            if isinstance(result, Calibrated):
                for index, error in enumerate(result.errors):
                    empty = np.zeros(len(self.results))
                    row = shifts.setdefault((result.job, index), empty)
                    row[position] = error
        yield from shifts.items()


def _numbers(data: Estimates) -> Array:
    """Lists the values and the purities, as the columns of their errors."""
    return np.append(data.values + data.constant, data.purities)
