# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Purity estimators. Pass one as ``purity=``."""

from .echo import Echo
from .exact import Exact
from .readout import corrected_probabilities
from .replica import Replica
from .shadow import Shadow, purity_from_randomized_measurements
from .tomography import Tomography
from .twins import Twins

__all__ = [
    "Echo",
    "Exact",
    "Replica",
    "Shadow",
    "Tomography",
    "Twins",
    "corrected_probabilities",
    "purity_from_randomized_measurements",
]
