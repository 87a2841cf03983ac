# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Defines what a fit takes: measured values and purities, with their errors.

Each estimator in ``purity`` returns ``Estimates`` for one light cone, and
``inference`` fits them.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .common import Array, ErrorRows, Integers, Real
from .tasks import Paths

# How far shot noise may carry an unbiased estimate of a purity outside [0, 1].
_OVERSHOOT = 0.5


def scale_pairs(count: int) -> Integers:
    """Lists the pairs of scales (i, j) with i ≤ j, as an array of pairs × 2.

    The ``count`` pairs of a scale with itself come first. They index the
    purities Tr ρᵢ², and the others the overlaps Tr ρᵢρⱼ.
    """
    same = np.arange(count).repeat(2).reshape(-1, 2)
    return np.vstack([same, np.transpose(np.triu_indices(count, 1))])


class Expectation(float):
    """An expectation value that also carries the purity of its state.

    It is a ``float``, and ``PurityExecutor.evaluate`` returns it.

    Attributes:
        stderr: The standard error of the value.
        purity: The purity Tr ρ².
        purity_stderr: The standard error of the purity.
    """

    stderr: float
    purity: float
    purity_stderr: float


class EchoFacts(NamedTuple):
    """What is known beside a typical term's purity, from echoes or twins.

    Attributes:
        rates: Each term's decay rate over that of the typical term.
        rate_errors: The standard errors of those.
        paths: What the circuit alone predicts, if anything.
        measured: False if no echo could be run, so the purities say nothing.
        sees_inverse_cost: False if the echo ran a gate's true inverse, as a
            fold does. It then cannot show that the two differ in their noise.
    """

    rates: Array
    rate_errors: Array
    paths: Paths | None
    measured: bool = True
    sees_inverse_cost: bool = True


class Decay(NamedTuple):
    """How much of each term's Pauli paths the noise leaves.

    ``inference/model.py`` defines the mean μ and the covariance C.

    Attributes:
        mean: μ, as terms × scales.
        paths: C, as terms × scales × scales.
        error: The covariance of what is not known of μ, in the same shape.
        by_purity: The derivatives of μ by the measured ``Estimates.purities``,
            as terms × scales × purities.
    """

    mean: Array
    paths: Array
    error: Array
    by_purity: Array


@dataclass(frozen=True, eq=False)
class Estimates:
    """Measured values and purities of one circuit, with their errors.

    Errors are stored as square roots of the covariance, whose columns are the
    values (row by row) and then the purities. That stays linear in the number
    of terms.

    Attributes:
        values: ⟨P⟩, as terms × scales.
        purities: Tr ρᵢρⱼ for the leading rows of ``scale_pairs``: the purity
            at each scale, and then the overlaps between scales, where they
            were measured.
        width: The number of qubits, if known.
        sampling: Independent errors, one a row.
        shared: Errors that other light cones share, by the name of their
            source.
        constant: Added to the observable; measured only for float executors.
        bound: The most that a term's ideal value can be in size, if known.
        centred: Whether the values are known to decay to zero.
        warnings: What the estimator found wrong.
        echo: Present if the purities are the observable's, from echoes or
            twins, and not the state's.
        state: The state's own purities, if they were measured as well.
        decay: Present if twins measured the decay of each term directly.
        kept_pairs: The two scales of each purity, after ``at_scales``.
    """

    values: Array
    purities: Array
    width: int | None
    sampling: ErrorRows
    shared: dict[Hashable, Array] = field(default_factory=dict)
    constant: float = 0.0
    constant_error: float = 0.0
    bound: float | None = 1.0
    centred: bool = True
    warnings: tuple[str, ...] = ()
    echo: EchoFacts | None = None
    state: "Estimates | None" = None
    decay: Decay | None = None
    kept_pairs: Integers | None = None

    @property
    def rates(self) -> Array:
        """How fast each term decays, relative to what the purity shows."""
        return self.echo.rates if self.echo else np.ones(len(self.values))

    def about(self, asymptote: float) -> "Estimates":
        """Subtracts what the values decay to, which becomes the constant."""
        values = self.values - asymptote
        return replace(self, values=values, constant=asymptote, centred=True)

    def with_echo(
        self,
        term_purities: Array,
        errors: Array,
        facts: EchoFacts,
        shared: dict[Hashable, Array] | None = None,
    ) -> "Estimates":
        """Returns the same values, with an echo in place of their purities.

        Any purities of the state are kept in ``state``.

        Args:
            term_purities: The normalized purity of a typical term, for the
                leading rows of ``scale_pairs``.
            errors: Its independent errors, as errors × pairs.
            facts: What else it showed.
            shared: Its errors that the values may share, by their source.
        """
        size, shared, state = self.values.size, shared or {}, None
        if len(self.purities):
            state = replace(
                self,
                values=self.values[:0],
                sampling=self.sampling[:, size:],
                shared={key: row[size:] for key, row in self.shared.items()},
            )
        joined = {}
        for key in dict.fromkeys([*self.shared, *shared]):
            joined[key] = np.append(
                self.shared.get(key, np.zeros(size))[:size],
                shared.get(key, np.zeros(len(term_purities))),
            )
        blocks = map(sparse.csr_array, (self.sampling[:, :size], errors))
        return replace(
            self,
            purities=term_purities,
            sampling=sparse.block_diag(list(blocks), format="csr"),
            shared=joined,
            echo=facts,
            state=state,
        )

    def at_scales(self, chosen: Sequence[int]) -> "Estimates":
        """Returns the data at the scales with these indices, in order."""
        terms, count = self.values.shape
        if list(chosen) == list(range(count)):
            return self
        known = {frozenset(p): k for k, p in enumerate(self.pairs.tolist())}
        pairs = scale_pairs(len(chosen))
        rows = [
            known.get(frozenset(p)) for p in np.take(chosen, pairs).tolist()
        ]
        kept = np.array([row for row in rows if row is not None], int)
        grid = np.arange(terms * count).reshape(terms, count)[:, chosen]
        columns = np.concatenate([grid.ravel(), terms * count + kept])
        decay = self.decay and Decay(
            self.decay.mean[:, chosen],
            # Twins give one purity for each scale, and no overlaps.
            *(square[:, chosen][..., chosen] for square in self.decay[1:]),
        )
        return replace(
            self,
            decay=decay,
            values=self.values[:, chosen],
            purities=self.purities[kept],
            kept_pairs=pairs[[row is not None for row in rows]],
            state=self.state and self.state.at_scales(chosen),
            sampling=self.sampling[:, columns],
            shared={
                source: row[columns] for source, row in self.shared.items()
            },
        )

    @property
    def pairs(self) -> Integers:
        """The two scales of each purity or overlap."""
        if self.kept_pairs is not None:
            return self.kept_pairs
        return scale_pairs(self.values.shape[1])[: len(self.purities)]

    @cached_property
    def _errors(self) -> sparse.csc_array:
        """All independent errors, as errors × (values, then purities)."""
        shape = len(self.shared), self.sampling.shape[1]
        rows = self.sampling, np.reshape([*self.shared.values()], shape)
        return sparse.vstack([sparse.csr_array(r) for r in rows], format="csc")

    @cached_property
    def purity_covariance(self) -> Array:
        """The covariance of the purities and overlaps, as pairs × pairs."""
        columns = self._errors[:, self.values.size :]
        return (columns.T @ columns).toarray()

    @cached_property
    def cross_covariance(self) -> Array:
        """That between values and purities, as terms × scales × pairs."""
        size = self.values.size
        product = self._errors[:, :size].T @ self._errors[:, size:]
        shape = *self.values.shape, len(self.purities)
        return product.toarray().reshape(shape)

    @cached_property
    def value_covariance(self) -> Array:
        """The covariance of each term's values: terms × scales × scales."""
        count = self.values.shape[1]
        columns = [
            self._errors[:, s : self.values.size : count] for s in range(count)
        ]
        blocks = [
            [a.multiply(b).sum(axis=0) for a in columns] for b in columns
        ]
        return np.array(blocks, dtype=float).reshape(count, count, -1).T

    @property
    def value_errors(self) -> Array:
        """The standard errors of the values, as terms × scales."""
        return np.sqrt(np.einsum("tss->ts", self.value_covariance))

    @property
    def purity_errors(self) -> Array:
        """The standard error of each purity and overlap."""
        return np.sqrt(np.diag(self.purity_covariance))


@dataclass(frozen=True)
class PurityRange:
    """The purity p₀ with no noise, and p∞ after endless noise.

    They are defined in Eq. (14) of the paper. By default they are 1 and 2⁻ⁿ.
    """

    p0: float
    p_inf: float

    @property
    def span(self) -> float:
        return self.p0 - self.p_inf

    def normalized(self, purities: Real) -> Real:
        """Returns the normalized purity (p − p∞)/(p₀ − p∞).

        It falls from 1 to 0, and is the mean square Pauli eigenvalue of Eq.
        (15).
        """
        return (purities - self.p_inf) / self.span

    def purity(self, normalized: Real) -> Real:
        """Returns the purity that has this normalized purity."""
        return self.p_inf + self.span * normalized


@dataclass(frozen=True, eq=False)
class ConeData:
    """All that is fitted for one light cone, or for the whole circuit.

    Attributes:
        scales: The noise scales that folding obtained on it.
        data: Its values and purities at those scales.
        coefficients: The weight of each of its terms in the observable.
    """

    scales: Array
    data: Estimates
    coefficients: Array

    @classmethod
    def from_numbers(
        cls,
        scales: Sequence[float],
        values: ArrayLike,
        purities: ArrayLike,
        value_errors: ArrayLike | None = None,
        purity_errors: ArrayLike | None = None,
    ) -> "ConeData":
        """Checks a user's own data: one value and one purity a scale.

        Args:
            scales: The scale factors.
            values, purities: The observable and Tr ρ² at each.
            value_errors, purity_errors: Their standard errors; by default 0.
        """
        errors = [
            np.zeros(np.shape(scales)) if given is None else given
            for given in (value_errors, purity_errors)
        ]
        rows = [scales, values, purities, *errors]
        try:
            numbers = np.real_if_close(np.array(rows))
            numbers = numbers.astype(float, casting="same_kind")
            numbers = numbers.reshape(len(rows), len(scales))
        except (TypeError, ValueError):
            raise ValueError(
                "Need one real value, and one purity, for each scale factor;"
                " and the same of any errors."
            ) from None
        at, measured, purity, *stderrs = numbers
        if not np.isfinite(numbers).all() or np.any(np.less(stderrs, 0)):
            raise ValueError(
                "The data must be finite, with no NaN or negative error."
            )
        if ((purity < -_OVERSHOOT) | (purity > 1 + _OVERSHOOT)).any():
            raise ValueError(
                f"Purities lie between 0 and 1, but got {purity.tolist()}."
            )
        sampling = np.diag(np.concatenate(stderrs))
        data = Estimates(
            measured[None], purity, None, sampling, bound=None, centred=False
        )
        return cls(at, data, np.ones(1))

    def about(self, asymptote: float) -> "ConeData":
        """Centres values whose asymptote was unknown."""
        if self.data.centred:
            return self
        return replace(self, data=self.data.about(asymptote))

    def at_scales(self, chosen: Sequence[int]) -> "ConeData":
        """Returns the data at the scales with these indices, in order."""
        scales, data = self.scales[list(chosen)], self.data.at_scales(chosen)
        return replace(self, scales=scales, data=data)
