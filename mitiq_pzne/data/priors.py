# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The tuning constants of the default fit, all in one record.

The fit in ``inference`` reads them, and so do the methods in ``purity``. The
theory page explains the model that they belong to, and its symbols.
"""

from dataclasses import dataclass


@dataclass
class Priors:
    """What ``AutoPurityFactory`` believes before it sees data.

    Each description ends with the benchmark that set the constant, at seeds
    that the manual does not report. ``priors`` also shows what halving or
    doubling each one does.

    Attributes:
        faithful_chance: That folding scales the noise as ZNE assumes
            (``accuracy``).
        faithful_width: How far ln uλ₁ is from 0 even then (``floats``).
        scaling_width: How far it is from 0 otherwise (``accuracy``).
        decay_width: The width of the vague prior of ln k (``priors``).
        equal_rates_chance: That v is 0, as under global depolarizing noise
            (``coverage``).
        state_spread: The typical v of a state's purity, times its qubits
            (``priors``).
        least_spread: The v that unequal errors give even where the purity or
            the circuit's paths show none (``priors``).
        spread_width: The width of the prior of ln v (``priors``).
        purity_discrepancy: The share of its decay by which a purity may miss
            its formula (``coverage``).
        outlier_chance: Of each kind of rare event: folds that were compiled
            away, purities far from their formula, and a coherent error
            (``coverage``).
        relaxation_chance: That noise adds much to a term (``priors``).
        smoothness: What relaxation adds bends over this many times the
            highest scale, and what a coherent error adds bends this many
            times within it (``priors``).
        deviation: The middle one of the three sizes of τ (``priors``).
        deviation_ratio: That between neighbouring sizes (``priors``).
        large_deviation_chance: That of the largest size. The other two are
            equally likely (``accuracy``).
        path_weight: S, the size of the paths that cancel, on four qubits or
            more (``floats``).
        shift: h, as a share of the term's range (``coverage``).
        unknown_asymptote: h for numbers of unknown asymptote, as a share of
            their size (``coverage``).
        slower: How much more slowly a term decays than the purity's paths
            do, in standard deviations of their rates (``priors``).
        fold_mismatch: The share of a gate's noise that meets other paths
            than its fold's noise does (``coverage``).
        unscaled_mismatch: That share, for noise that folding does not repeat
            (``priors``).
        echo_imbalance: The share of the noise just before or after a gate
            that an echo puts on the wrong side (``floats``).
        rate_error: The relative error of a float's decay rate, as its echo
            shows it. A term with no echo has twice that (``floats``).
        unscaled_chance: That a circuit meets some noise only once, although
            readout is corrected. If it is not, this is the chance that it
            meets none (``accuracy``).
        unscaled_size: The typical decay by such noise (``accuracy``).
        shared_share: The share of the model's variance that the terms of a
            circuit have in common (``coverage``).
        twin_deviation: The τ of the scatter between twins (``depths``).
        twin_mismatch: How far a twin's decay rate may differ from that of its
            path in the circuit, as a share (``depths``).
        term_spread: How far the rates of terms differ beyond what the gates
            on their paths explain, as a share (``depths``).
        exposure_width: The width of the prior of the share of the decay that
            follows each count of the gates on a path (``depths``).
    """

    faithful_chance: float = 0.4
    faithful_width: float = 0.015
    scaling_width: float = 0.3
    decay_width: float = 2.5
    equal_rates_chance: float = 0.08
    state_spread: float = 0.3
    least_spread: float = 0.005
    spread_width: float = 1.0
    purity_discrepancy: float = 0.005
    outlier_chance: float = 0.02
    relaxation_chance: float = 0.06
    smoothness: float = 3.0
    deviation: float = 0.55
    deviation_ratio: float = 3.5
    large_deviation_chance: float = 0.13
    path_weight: float = 0.25
    shift: float = 0.025
    unknown_asymptote: float = 0.2
    slower: float = 0.4
    fold_mismatch: float = 0.12
    unscaled_mismatch: float = 0.6
    echo_imbalance: float = 0.55
    rate_error: float = 0.25
    unscaled_chance: float = 0.25
    unscaled_size: float = 0.1
    shared_share: float = 0.5
    twin_deviation: float = 0.2
    twin_mismatch: float = 0.015
    term_spread: float = 0.1
    exposure_width: float = 0.5


PRIORS = Priors()
