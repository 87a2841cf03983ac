# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Sums a product kernel over all pairs of shots, and applies product matrices.

``shadow`` gets its purities from ``overlaps``. Tomography and the simulator
use ``transform``, to act on each qubit of a probability vector.
"""

from functools import reduce
from math import ceil

import numpy as np

from ..data.common import Array, Bits, Integers, sum_by

_CHUNK = 2**16  # array entries at a time: they stay in the cache
_MAX_HISTOGRAM_QUBITS = 22  # 32 MB for one circuit's histogram
_GROUP_QUBITS = 5  # a few at once give BLAS something to work with
_QUBITS_A_PASS = 4  # so many cost about one more pass over a histogram
BYTE = 8  # bits


def transform(vectors: Array, matrices: Array) -> Array:
    """Applies a Kronecker product of 2 × 2 matrices, without building it.

    Args:
        vectors: An array of rows × 2ⁿ, with qubit 0 most significant.
        matrices: An array of n × 2 × 2.

    Returns:
        The product times each row, as rows × 2ⁿ.
    """
    result = vectors
    groups = np.array_split(matrices, ceil(len(matrices) / _GROUP_QUBITS))
    after = vectors.shape[1]
    for group in groups:
        block = reduce(np.kron, group)
        after //= len(block)
        if after == 1:
            result = result.reshape(-1, len(block)) @ block.T
        else:
            result = block @ result.reshape(-1, len(block), after)
    return result.reshape(vectors.shape)


def overlaps(packed: Bits, weights: Array, kernels: Array) -> Array:
    """Computes Σ w(s)·w'(s')·Π K(s_q, s'_q) for each pair of circuits.

    The sum is over the outcomes s and s' of two circuits with one setting, and
    the product over the qubits. The cheaper of two methods is used.

    Args:
        packed: The outcomes, as settings × circuits × outcomes × bytes.
        weights: Their weights w, as settings × circuits × outcomes.
        kernels: K, as qubits × 2 × 2.

    Returns:
        An array of settings × circuits × circuits.
    """
    width, (_, circuits, outcomes) = len(kernels), weights.shape
    pairs_cost = 2 * circuits * outcomes**2 * ceil(width / BYTE)
    passes = 2 + width / _QUBITS_A_PASS
    if width <= _MAX_HISTOGRAM_QUBITS and 2**width * passes < pairs_cost:
        return by_histogram(packed, weights, kernels)
    return by_pairs(packed, weights, kernels)


def by_histogram(packed: Bits, weights: Array, kernels: Array) -> Array:
    """Computes ``overlaps`` in a time that grows as 2ⁿ."""
    settings, circuits, _ = weights.shape
    size = 2 ** len(kernels)
    codes: Integers = packed[..., 0].astype(np.int64)
    for byte in range(1, packed.shape[-1]):
        codes = codes << BYTE | packed[..., byte]
    codes >>= -len(kernels) % BYTE
    step = max(1, _CHUNK // (circuits * size))
    results = []
    for start in range(0, settings, step):
        chunk = codes[start : start + step]
        offsets = size * np.arange(len(chunk) * circuits)
        offsets = offsets.reshape(-1, circuits, 1)
        histograms = sum_by(
            (chunk + offsets).ravel(),
            weights[start : start + step].ravel(),
            offsets.size * size,
        ).reshape(-1, size)
        shape = (-1, circuits, size)
        mixed = transform(histograms, kernels).reshape(shape)
        results.append(histograms.reshape(shape) @ mixed.transpose(0, 2, 1))
    return np.concatenate(results)


def by_pairs(packed: Bits, weights: Array, kernels: Array) -> Array:
    """Computes ``overlaps`` in a time quadratic in the number of outcomes."""
    settings, circuits, outcomes = weights.shape
    padded = [*kernels, *[np.eye(2)] * (-len(kernels) % BYTE)]
    byte_kernels = [
        reduce(np.kron, padded[i : i + BYTE])
        for i in range(0, len(padded), BYTE)
    ]
    step = max(1, _CHUNK // (circuits * outcomes))
    result = np.zeros((settings, circuits, circuits))
    for setting, (rows, fractions) in enumerate(zip(packed, weights)):
        columns = rows.reshape(circuits * outcomes, -1).T
        for circuit, start in np.ndindex(circuits, ceil(outcomes / step)):
            span = slice(start * step, (start + 1) * step)
            factors = (
                kernel[left].take(right, axis=1)
                for kernel, left, right in zip(
                    byte_kernels, rows[circuit, span].T, columns
                )
            )
            sums = fractions[circuit, span] @ reduce(np.multiply, factors)
            weighted = sums.reshape(circuits, -1) * fractions
            result[setting, circuit] += weighted.sum(axis=1)
    return result
