# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Reads the many forms in which frameworks return shots."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

import cirq
import numpy as np
from mitiq import MeasurementResult
from numpy.typing import NDArray

from ..data.samples import Samples

if TYPE_CHECKING:
    from qiskit.primitives import BitArray


@dataclass(frozen=True, eq=False)
class BitRows:
    """A bare array of 0s and 1s, with a row for each shot."""

    bits: NDArray[np.uint8]


def hides_order(raw: object) -> bool:
    """Whether, for a Qiskit circuit, qubit 0 may be at either end of a shot.

    Mitiq's Qiskit helpers do not agree, and `to_bool_array` gives both orders.
    """
    return isinstance(raw, MeasurementResult | BitRows)


def holds_bitstrings(raw: object) -> bool:
    """Whether ``to_samples`` can read it."""
    known = Samples | BitRows | MeasurementResult | cirq.Result | Mapping
    return isinstance(raw, known) or type(raw).__name__ == "BitArray"


def to_samples(raw: object, width: int, little_endian: bool) -> Samples:
    """The shots, with the first measured qubit in the first column.

    Args:
        raw: What the executor returned.
        width: How many qubits were measured.
        little_endian: Whether the circuit's framework prints qubit 0 last.
    """
    if isinstance(raw, Samples):
        return raw
    if isinstance(raw, Mapping):
        counts: dict[str, int] = {}
        for key, count in raw.items():
            text = _bitstring(key, width, little_endian)
            counts[text] = counts.get(text, 0) + count
        return Samples.from_counts(counts)
    if isinstance(raw, MeasurementResult):
        bits = raw.asarray
        if bits.size:  # we measure in ascending order, whatever the labels
            bits = bits[:, np.argsort(raw.qubit_indices or ())]
    elif isinstance(raw, BitRows):
        bits = raw.bits[:, ::-1] if little_endian else raw.bits
    elif isinstance(raw, cirq.Result):
        bits = np.hstack([*raw.measurements.values()] or [np.empty(0)])
    else:
        packed = cast("BitArray", raw)
        bits = np.unpackbits(packed.array, axis=-1)[..., ::-1]
        bits = bits[..., : packed.num_bits]
    if bits.ndim != 2 or not bits.size:
        raise ValueError("it does not hold one list of shots")
    return Samples.from_bits(bits)


def _bitstring(key: object, width: int, little_endian: bool) -> str:
    """A key of a counts dictionary, with the first qubit leftmost."""
    if isinstance(key, str) and key.startswith("0x"):
        key = int(key, base=16)
    if isinstance(key, int | np.integer):
        key = format(key, f"0{width}b")
    elif isinstance(key, tuple):
        key = "".join(map(str, key))
    elif not isinstance(key, str):
        raise ValueError("its keys are not bitstrings")
    if not little_endian:
        return key.replace(" ", "")
    # Qiskit prints ours, the first register, last. The executor added others.
    ours = key.rpartition(" ")[2]
    return (ours if len(ours) == width else key.replace(" ", ""))[::-1]
