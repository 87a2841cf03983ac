# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The tuning constants of the default fit, all in one record.

The fit in ``inference`` reads them, and so do the echoes in ``purity``. The
theory page explains the model that they belong to.
"""

from dataclasses import dataclass


@dataclass
class Priors:
    """What ``AutoPurityFactory`` believes before it sees data."""

    faithful_chance: float = 0.48
    faithful_width: float = 0.015
    scaling_width: float = 0.35
    state_scaling_error: float = 0.5
    decay_width: float = 2.5
    equal_rates_chance: float = 0.15
    state_spread: float = 0.45
    least_spread: float = 0.01
    spread_width: float = 0.8
    skewness: float = 1.5
    purity_discrepancy: float = 0.01
    rotation: float = 3.0
    outlier_chance: float = 0.02
    deviation: float = 0.7
    deviation_ratio: float = 3.5
    path_weight: float = 0.25
    shift: float = 0.03
    unknown_asymptote: float = 0.2
    slower: float = 0.3
    fold_mismatch: float = 0.1
    unscaled_mismatch: float = 0.5
    echo_imbalance: float = 0.55
    shared_share: float = 0.5
    deviation_chances: tuple[float, ...] = (0.35, 0.5, 0.15)
    outlier_length: float = 0.3
    relaxation: float = 0.5
    twin_deviation: float = 0.25
    twin_mismatch: float = 0.02
    term_spread: float = 0.1
    exposure_width: float = 0.5


PRIORS = Priors()
