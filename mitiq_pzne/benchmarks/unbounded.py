# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The default fit without its bound of ±1, to score it fairly at ±1."""

from dataclasses import replace

from ..data.common import Array
from ..data.estimates import Estimates
from ..factories import AutoPurityFactory
from ..inference.auto import AutoFitter
from ..inference.fit import Fit

_FAR = 2.0  # too far from ±1 to hold back a fit


class _UnboundedFitter(AutoFitter):
    def fit_cone(self, scales: Array, data: Estimates) -> Fit:
        return super().fit_cone(scales, replace(data, bound=_FAR))


class UnboundedFactory(AutoPurityFactory):
    """For one light cone. Its values may pass ±1, as those of ZNE may."""

    def __init__(self) -> None:
        super().__init__()
        self.fitter = _UnboundedFitter(self.fitter.settings)
