# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Evaluates the error and cost bounds of Jin et al., arXiv:2310.10037.

These functions are for users who plan an experiment. A run calls none of them.

σ is the relative spread of the noise's Pauli eigenvalues, Δχ/χ̄. It is 0 for
global depolarizing noise, where modified purification is exact.
"""

from math import exp, inf, sqrt

__all__ = [
    "eigenvalue_spread",
    "failure_probability",
    "replica_overhead",
    "tolerated_error",
    "tomography_overhead",
]


def _check(
    name: str,
    value: float,
    low: float = 0,
    high: float = inf,
    closed: bool = False,
) -> None:
    """Checks an argument's range, which includes ``high`` if ``closed``."""
    if not (low <= value < high or (closed and value == high)):
        end = "]" if closed else ")"
        raise ValueError(
            f"`{name}` must be in [{low:g}, {high:g}{end}, not {value!r}."
        )


def eigenvalue_spread(error_probability: float) -> float:
    """Bounds the spread σ of the Pauli eigenvalues, as in Eq. (20).

    Args:
        error_probability: The chance q of any error, below 1/2.

    Returns:
        √(2q/(1 − 2q)), the most that σ can be.
    """
    _check("error_probability", error_probability, 0, 0.5)
    return sqrt(2 * error_probability / (1 - 2 * error_probability))


def failure_probability(error: float, spread: float) -> float:
    """Bounds the chance of a large bias after modified purification.

    Args:
        error: The relative bias ε that counts as a failure.
        spread: The spread σ of the Pauli eigenvalues.

    Returns:
        2·exp(−ε²/2σ²)·cosh(ε/2), which is Eq. (18), or 1 if that is less.
    """
    _check("error", error)
    _check("spread", spread)
    if spread == 0:
        return 1.0 if error == 0 else 0.0
    gauss = -((error / spread) ** 2) / 2
    terms = (exp(min(0.0, gauss + sign * error / 2)) for sign in (1, -1))
    return min(1.0, sum(terms))


def tolerated_error(spread: float, failure: float) -> float:
    """Computes the relative bias at a failure probability, as in Eq. (19).

    The paper expands ``failure_probability`` to lowest order in ε. So this
    gives the size of the bias, about √2·σ, and is not the inverse of that
    function.

    Args:
        spread: The spread σ of the Pauli eigenvalues, below 2.
        failure: The failure probability δ.

    Returns:
        2σ·√((2 − δ)/(4 − σ²)).
    """
    _check("spread", spread, 0, 2)
    _check("failure", failure, 0, 1, closed=True)
    return 2 * spread * sqrt((2 - failure) / (4 - spread**2))


def _overhead(
    zne_overhead: float, sensitivity: float, variance_ratio: float
) -> float:
    """Evaluates Eq. (36), where ``variance_ratio`` is Var[p]/Var[⟨P⟩]."""
    _check("zne_overhead", zne_overhead)
    _check("sensitivity", sensitivity)
    return (sqrt(zne_overhead) + variance_ratio * sensitivity) ** 2


def replica_overhead(
    zne_overhead: float, sensitivity: float, purity: float, value: float
) -> float:
    """Bounds the shots of pZNE with replicas, over those of the raw value.

    Args:
        zne_overhead: C = Σ(∂F/∂⟨P⟩ᵢ)², where F is the fit.
        sensitivity: S = Σ|∂F/∂pᵢ|.
        purity: The purity p of the noisy state.
        value: The expectation value ⟨P⟩, below 1 in size.

    Returns:
        (√C + S·(1 − p²)/(1 − ⟨P⟩²))², which follows from Eq. (36).
    """
    _check("purity", purity, 0, 1, closed=True)
    _check("abs(value)", abs(value), 0, 1)
    return _overhead(
        zne_overhead, sensitivity, (1 - purity**2) / (1 - value**2)
    )


def tomography_overhead(
    zne_overhead: float, sensitivity: float, num_qubits: int, weight: int
) -> float:
    """Bounds the shots of pZNE with tomography, over those of the raw value.

    The raw value comes from tomography too.

    Args:
        zne_overhead, sensitivity: C and S, as in ``replica_overhead``.
        num_qubits: The number of qubits n.
        weight: The number of qubits w on which the Pauli term acts.

    Returns:
        (√C + S·(10ⁿ − 1)/(4ⁿ⁻¹·3ʷ))², which is Eq. (39).
    """
    _check("weight", weight, 1, num_qubits, closed=True)
    ratio = (10**num_qubits - 1) / (4 ** (num_qubits - 1) * 3**weight)
    return _overhead(zne_overhead, sensitivity, ratio)
