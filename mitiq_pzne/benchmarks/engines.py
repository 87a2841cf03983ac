# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Simulates noisy circuits exactly, as Pauli vectors or as free fermions.

The classes implement ``frames.Engine``, and ``FrameDevice`` calls them.
"""

import itertools
from collections.abc import Iterable, Sequence
from functools import cache, reduce

import numpy as np

from ..data.common import Array, Integers
from ..data.paulis import LETTERS, Term
from ..purity.kernels import transform
from .channels import GROUND
from .frames import Engine, Step

# Up to this many measured qubits, it is cheaper to evolve what is measured
# backwards, once, than each input forwards.
_FEW_MEASURED = 2
_NEARLY_CLIFFORD = 1e-3  # a twin's angles are slightly off on purpose
_ROUNDING = 1e-9  # in double precision
_IDENTITY = np.eye(4)[0]
_TO_CHANCES = np.array([[1, 1], [1, -1]]) / 2  # from ⟨I⟩ and ⟨Z⟩


class PauliVectors:
    """Any circuit of up to 10 qubits, as a vector of 4ⁿ Pauli coefficients."""

    def __init__(self, steps: list[Step], width: int) -> None:
        self._width = width
        self._matrices = fused(steps)
        self._operators: dict[bytes, Array] = {}
        self._state: tuple[bytes, Array] = b"", np.empty(0)

    def evolved(self, factors: Array, backwards: bool) -> Array:
        """Takes a product state through the circuit, or an operator back.

        Args:
            factors: The coefficients of I, X, Y and Z on each qubit, as qubits
                × 4.
            backwards: Whether they describe an operator at the end.

        Returns:
            The Pauli coefficients, with an axis of length 4 for each qubit.
        """
        factors = factors.astype(np.float32)
        # A qubit joins the vector only when a gate needs it. Axes stay where
        # the last gate left them.
        vector, order = _product(factors[:0]), list[int]()
        for qubits, matrix in self._matrices[:: -1 if backwards else 1]:
            new = [q for q in qubits if q not in order]
            is_idle = len(new) == len(qubits) and not factors[new, 1:].any()
            if backwards and is_idle:  # noise leaves the identity alone
                continue
            vector = _product([*factors[new], vector]) if new else vector
            order = new + order
            moved = [*qubits, *(q for q in order if q not in qubits)]
            tensor = vector.reshape([4] * len(order))
            tensor = tensor.transpose([order.index(q) for q in moved])
            matrix = matrix.T if backwards else matrix
            vector, order = matrix @ tensor.reshape(len(matrix), -1), moved
        new = [q for q in range(self._width) if q not in order]
        vector = _product([*factors[new], vector]) if new else vector
        tensor = vector.reshape([4] * self._width)
        return np.ascontiguousarray(tensor.transpose(np.argsort(new + order)))

    def probabilities(
        self, inputs: Array, measured: Sequence[int], readers: Array
    ) -> Array:
        """See ``Engine``."""
        rows = [_IDENTITY[None]] * self._width
        for qubit, reader in zip(measured, readers):
            rows[qubit] = np.array([_IDENTITY, reader])
        if not self._matrices:
            means = reduce(np.kron, map(np.matmul, rows, inputs))
        elif len(measured) <= _FEW_MEASURED:
            products = list(itertools.product(*rows))[1:]
            operators = map(self._operator, map(np.array, products))
            means = np.array(
                [1, *(_contract(o, inputs[:, None])[0] for o in operators)]
            )
        else:
            if self._state[0] != (key := _key(inputs)):
                self._state = key, self.evolved(inputs, backwards=False)
            means = _contract(self._state[1], rows)
        kernels = np.array([_TO_CHANCES] * len(measured))
        return transform(means[None], kernels)[0]

    def _operator(self, factors: Array) -> Array:
        if (key := _key(factors)) not in self._operators:
            self._operators[key] = self.evolved(factors, backwards=True)
        return self._operators[key]


def _product(factors: Iterable[Array]) -> Array:
    """The outer product, in single precision for speed."""
    product = np.asarray(np.ones(1, np.float32))
    for factor in factors:
        product = np.multiply.outer(product, factor)
    return np.asarray(product)


def _key(factors: Array) -> bytes:
    return (factors.round(9) + 0.0).tobytes()  # adding 0 turns −0 into 0


def _contract(tensor: Array, rows: Sequence[Array] | Array) -> Array:
    """Applies each qubit's rows to its axis, and flattens what is left."""
    for matrix in rows:
        tensor = tensor.reshape(4, -1).T @ matrix.T.astype(np.float32)
    return tensor.ravel().astype(float)


def fused(steps: list[Step]) -> list[tuple[tuple[int, ...], Array]]:
    """Multiplies each gate into the one before, if that has all its qubits."""
    joined: list[tuple[tuple[int, ...], Array]] = []
    latest: dict[int, int] = {}
    for qubits, transfer, damping in steps:
        matrix = damping[:, None] * transfer
        hosts = {latest.get(qubit, -1) for qubit in qubits}
        host = hosts.pop() if len(hosts) == 1 else -1
        if host >= 0 and len(qubits) < len(own := joined[host][0]):
            sides = [matrix if q in qubits else np.eye(4) for q in own]
            joint = np.einsum("ab,cd->acbd", *sides)  # faster than np.kron
            qubits, matrix = own, joint.reshape(len(matrix) ** 2, -1)
        if host >= 0 and qubits == joined[host][0]:
            joined[host] = qubits, matrix @ joined[host][1]
        else:
            latest |= dict.fromkeys(qubits, len(joined))
            joined.append((qubits, matrix))
    return [(qubits, matrix.astype(np.float32)) for qubits, matrix in joined]


class PauliPaths:
    """Simulates Clifford gates, in which each Pauli string has one path."""

    def __init__(self, steps: list[Step], width: int) -> None:
        self._matrices, self._width = fused(steps), width

    def probabilities(
        self, inputs: Array, measured: Sequence[int], readers: Array
    ) -> Array:
        """See ``Engine``. Each qubit must be read along one axis."""
        count = len(measured)
        subsets = np.arange(2**count) >> np.arange(count)[::-1, None] & 1
        codes = np.zeros((self._width, 2**count), int)
        axes = abs(readers).argmax(axis=1)
        codes[list(measured)] = subsets * axes[:, None]
        means = np.prod(
            readers[range(count), axes][:, None] ** subsets, axis=0
        )
        for qubits, matrix in reversed(self._matrices):
            shape = [len(LETTERS)] * len(qubits)
            later = np.ravel_multi_index(tuple(codes[list(qubits)]), shape)
            earlier = abs(matrix).argmax(axis=1)[later]
            means = means * matrix[later, earlier]
            codes[list(qubits)] = np.unravel_index(earlier, shape)
        means *= np.take_along_axis(inputs, codes, axis=1).prod(axis=0)
        return transform(means[None], np.array([_TO_CHANCES] * count))[0]


class PathsOrVectors:
    """Follows paths where gates and readout allow it, as in a twin."""

    def __init__(self, steps: list[Step], width: int) -> None:
        self._steps, self._width = steps, width
        sizes = [abs(step.transfer).sum(axis=1).max() for step in steps]
        self._is_clifford = max(sizes, default=0) < 1 + _NEARLY_CLIFFORD
        self._engines: dict[bool, Engine] = {}

    def probabilities(
        self, inputs: Array, measured: Sequence[int], readers: Array
    ) -> Array:
        off_axis = np.sort(abs(readers), axis=1)[:, -2].max()
        has_paths = bool(self._is_clifford and off_axis < _NEARLY_CLIFFORD)
        if has_paths not in self._engines:
            kind = PauliPaths if has_paths else PauliVectors
            self._engines[has_paths] = kind(self._steps, self._width)
        return self._engines[has_paths].probabilities(
            inputs, measured, readers
        )


class FreeFermions:
    """One Z of a chain of any length, under Z and XX rotations.

    In Jordan and Wigner's mapping, mode 2q is Z…ZX on qubits 0 to q, and mode
    2q + 1 is Z…ZY. Those gates rotate the modes, and a product of two modes is
    a Pauli string, which Pauli noise only shrinks. So Z on one qubit stays a
    sum of such products, held here as an antisymmetric matrix.
    """

    def __init__(self, steps: list[Step], width: int) -> None:
        self._steps, self._width = steps, width
        self._weights = cache(self.weights)

    def weights(self, qubit: int) -> Array:
        """Finds how much each qubit's initial ⟨Z⟩ adds to one's final ⟨Z⟩."""
        size = 2 * self._width
        matrix = np.zeros((size, size))
        matrix[2 * qubit, 2 * qubit + 1] = 1
        matrix -= matrix.T
        low, high = 2 * qubit, 2 * qubit + 2  # the modes reached so far
        for qubits, transfer, damping in reversed(self._steps):
            own = slice(2 * min(qubits), 2 * max(qubits) + 2)
            inside = own.start < high and own.stop > low
            if not inside:
                continue
            low, high = min(low, own.start), max(high, own.stop)
            near = slice(low, high)
            modes, products = _mode_paulis(qubits, self._width)
            matrix[near, near] *= damping.take(products[near, near])
            rotation = transfer.take(modes, 0).take(modes, 1)
            if abs(np.vdot(rotation, rotation) - len(modes)) > _ROUNDING:
                raise ValueError(f"The gate on {qubits} is not fermionic.")
            if transfer[-1, -1] < 0:
                # X and Y also turn the sign of every mode further along.
                matrix[own.stop :] *= -1
                matrix[:, own.stop :] *= -1
            matrix[own] = rotation.T @ matrix[own]
            matrix[:, own] = matrix[:, own] @ rotation
        return np.diagonal(matrix, 1)[::2]

    def probabilities(
        self, inputs: Array, measured: Sequence[int], readers: Array
    ) -> Array:
        """See ``Engine``. Only Z is prepared and read."""
        qubit, *others = measured
        if (
            others
            or abs(np.vstack([inputs, readers])[:, 1:3]).max() > _ROUNDING
        ):
            raise ValueError(
                "Free fermions prepare Z, and read it on one qubit."
            )
        mean = readers[0, 3] * self._weights(qubit) @ inputs[:, 3]
        return np.asarray(_TO_CHANCES @ [1, mean])


@cache
def _mode_paulis(
    qubits: tuple[int, ...], width: int
) -> tuple[Integers, Integers]:
    """Finds what modes are on a gate's qubits, as indices of its matrix.

    Returns:
        The Pauli of each of its own modes, and of each product of any two.
    """
    sites, is_y = np.divmod(np.arange(2 * width), 2)
    codes = 0 * sites
    for qubit in qubits:
        on_site = np.where(sites == qubit, 1 + is_y, 0)
        codes = 4 * codes + np.where(sites > qubit, 3, on_site)
    # With I, X, Y, Z as 0 to 3, a product of Paulis is their XOR.
    products = (codes[:, None] ^ codes).astype(np.uint8)
    return codes[2 * min(qubits) : 2 * max(qubits) + 2], products


def term_values(steps: list[Step], width: int, terms: Sequence[Term]) -> Array:
    """Computes the mean of each Pauli term, after some steps from |0…0⟩."""
    start = np.tile(GROUND, (width, 1))
    state = PauliVectors(steps, width).evolved(start, backwards=False)
    places = (
        tuple(LETTERS.index(term.get(q, "I")) for q in range(width))
        for term in map(dict, terms)
    )
    return np.array([state[place] for place in places], float)
