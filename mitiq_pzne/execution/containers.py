# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Takes a result out of whatever a framework wrapped it in.

``Caller`` and ``combine_results`` unwrap every result here, and ``Counts``
converts its shots. Qiskit's classes are known by name, since Qiskit may not be
installed.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

import cirq
import numpy as np
from mitiq import MeasurementResult
from numpy.typing import NDArray

from ..data.common import SINGLE_PRECISION
from ..data.samples import Samples

if TYPE_CHECKING:
    from qiskit.primitives import BitArray, DataBin, PubResult
    from qiskit.result import Result

_ROUNDING = 100 * SINGLE_PRECISION  # of a sum to 1
_PROBABILITIES = (
    "probabilities or quasi-probabilities, which do not say how many shots"
    " were taken, as the error bar needs. Return the raw counts, or compute"
    " the expectation value and return that"
)
_STATE_VECTOR = (
    "a state vector, which is pure and so shows no noise. Return a density"
    " matrix, counts or an expectation value"
)
_SEVERAL = (
    "{} numbers where one expectation value is needed. Return one of them, or"
    " their weighted sum"
)
_CAUSES = {
    "QuasiDistribution": _PROBABILITIES,
    "ProbDistribution": _PROBABILITIES,
    "SamplerResult": _PROBABILITIES,
    "Statevector": _STATE_VECTOR,
    "StateVectorTrialResult": _STATE_VECTOR,
    **dict.fromkeys(
        ("BasePrimitiveJob", "JobV1", "Future"),
        "a job, not its result. Return job.result()",
    ),
}


@dataclass(frozen=True)
class Unusable:
    """A result that no kind can read.

    Attributes:
        raw: The result.
        cause: Words for what it is, and for what to return in its place.
    """

    raw: object
    cause: str


@dataclass(frozen=True, eq=False)
class BitRows:
    """A bare array of 0s and 1s, with a row for each shot."""

    bits: NDArray[np.uint8]


def unwrap(raw: object) -> object:
    """Returns one circuit's result in a form that a kind may recognise."""
    names = _class_names(raw)
    if known := names & _CAUSES.keys():
        return Unusable(raw, _CAUSES[known.pop()])
    if isinstance(raw, cirq.DensityMatrixTrialResult):
        return raw.final_density_matrix
    if "PubResult" in names:
        return unwrap(cast("PubResult", raw).data)
    if "DataBin" in names:
        return _from_data_bin(cast("DataBin", raw))
    if "PrimitiveResult" in names or _is_backend_result(raw):
        results = split(raw)
        if len(results) == 1:
            return unwrap(results[0])
        return Unusable(
            raw, f"the results of {len(results)} circuits, not one"
        )
    if isinstance(raw, np.ndarray):
        return _from_array(raw)
    if isinstance(raw, list | tuple) and raw:
        return _from_list(raw)
    return raw


def split(batch: object) -> list[object]:
    """Splits the results of several circuits into one for each.

    Raises:
        TypeError: If ``batch`` is no collection of results.
    """
    if _is_backend_result(batch):
        result = cast("Result", batch)
        return [
            _one_of_backend_result(result, i)
            for i in range(len(result.results))
        ]
    if isinstance(batch, Iterable) and not isinstance(batch, Mapping):
        return list(batch)
    lone = unwrap(batch)
    what = lone.cause if isinstance(lone, Unusable) else None
    raise TypeError(
        "Expected a result for each circuit, but got"
        f" {what or f'a single {type(batch).__name__}'}."
    )


def _class_names(raw: object) -> set[str]:
    """Names an object's class and all its bases."""
    return {kind.__name__ for kind in type(raw).__mro__}


def _is_backend_result(raw: object) -> bool:
    """Tells whether an object is what a Qiskit backend's job gives."""
    return "Result" in _class_names(raw) and hasattr(raw, "get_counts")


def _one_of_backend_result(result: "Result", index: int) -> object:
    """Returns one circuit's counts, or the one thing that Aer saved for it."""
    if not result.results[index].success:
        status = getattr(result.results[index], "status", result.status)
        return Unusable(result, f"a run that failed ({status})")
    data = result.data(index)
    if "counts" in data:
        return result.get_counts(index)
    if len(data) == 1:
        return next(iter(data.values()))
    return Unusable(
        result, f"a Result with no counts, which holds {sorted(data)}"
    )


def _from_data_bin(data: "DataBin") -> object:
    """Returns the bits of a Sampler's result, or an Estimator's value."""
    fields = dict(data.items())
    if not fields:
        return Unusable(data, "a DataBin of a circuit with no measurement")
    if "evs" in fields and "BitArray" not in _class_names(fields["evs"]):
        values = np.ravel(fields["evs"])
        if values.size == 1:
            return values[0]
        return Unusable(values, _SEVERAL.format(values.size))
    # Our register is the circuit's first. Any others are the executor's own.
    bits = next(iter(fields.values()))
    return bits.reshape(()) if getattr(bits, "shape", ()) == (1,) else bits


def _from_list(items: list[object] | tuple[object, ...]) -> object:
    """Reads a list as shots, as an array, or as the one result in it."""
    if all(isinstance(item, str) for item in items):  # Qiskit's `get_memory`
        return Counter(items)
    if len(items) == 1:
        return unwrap(items[0])
    if all(isinstance(item, list | tuple) for item in items):
        try:
            return _from_array(np.array(items))
        except ValueError:  # the rows differ in length
            return items
    if len(items) > 2 and all(isinstance(x, float | complex) for x in items):
        return _from_vector(np.array(items))
    return items


def _from_array(array: NDArray[np.generic]) -> object:
    """Tells an array of shots from a density matrix and from a vector."""
    if array.dtype.kind not in "biufc":
        return unwrap(array.tolist())
    if array.ndim == 1 and array.size > 1:
        return _from_vector(array)
    if array.ndim == 2 and array.size:
        # A noisy state has fractions, and is square.
        is_whole = array.dtype.kind in "biu"
        is_oblong = array.shape[0] != array.shape[1]
        if (is_whole or is_oblong) and ((array == 0) | (array == 1)).all():
            return BitRows(array.real.astype(np.uint8))
        if is_whole and is_oblong:
            return Unusable(
                array,
                "an array of integers other than 0 and 1. Return a row for"
                " each shot, with a column for each bit",
            )
    if array.ndim > 1 and len(array) == 1:
        return unwrap(array[0])
    return array


def _from_vector(vector: NDArray[np.generic]) -> object:
    """Keeps a vector that may be a pair, and says what any other is."""
    size, sizes = len(vector), np.abs(vector)
    fits_qubits = size & (size - 1) == 0
    is_normalized = abs(np.linalg.norm(sizes) - 1) < _ROUNDING
    if fits_qubits and is_normalized and np.iscomplexobj(vector):
        return Unusable(vector, _STATE_VECTOR)
    if size == 2:  # it may be a value and a purity
        return vector
    if fits_qubits and abs(sizes.sum() - 1) < _ROUNDING:
        return Unusable(vector, _PROBABILITIES)
    return Unusable(vector, _SEVERAL.format(size))


def hides_order(raw: object) -> bool:
    """Tells whether qubit 0 of a Qiskit circuit may be at either end.

    Mitiq's Qiskit helpers do not agree, and `to_bool_array` gives both orders.
    """
    return isinstance(raw, MeasurementResult | BitRows)


def to_samples(raw: object, width: int, little_endian: bool) -> Samples:
    """Converts shots, putting the first measured qubit in the first column.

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
    """Converts a key of a counts dictionary, putting qubit 0 leftmost."""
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
