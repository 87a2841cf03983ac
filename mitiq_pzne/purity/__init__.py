# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The ways to measure the noise, called estimators. Pass one as ``purity=``.

``planning`` asks an estimator for its circuits, and ``execution`` hands it
their results. ``base.py`` defines the interface, and says how to add one.

- The state's purity from counts: ``tomography``, ``shadow`` and ``replica``,
  whose circuits ``settings`` plans. From density matrices: ``exact``.
- The noise on the observable's terms: ``twins`` and ``echo``, to either of
  which ``survey`` adds extra bases.
- Executors that return numbers: ``float_echo``; ``routes`` and ``two_design``
  for the state's purity; and ``reported`` for (value, purity) pairs.
- Values and their errors, from counts: ``values``, ``scores``, ``readout``
  and ``shots``.

The other modules serve one or two of these, and say which.
"""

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
