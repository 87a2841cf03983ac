# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Gives each observable of a list its part of one fit of all their terms.

The analysis of a run calls this module when the user gave a list.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..data.common import Array, Integers
from ..data.estimates import ConeData, Decay, Estimates
from ..data.paulis import PauliSum, Term
from .fit import Fit
from .summary import Summary, summarize


class SharedFit:
    """One fit, from which any sum of its terms can be added up.

    So every observable gains from the purities that were measured for the
    others, and a term that several have is fitted once.

    Args:
        whole: The fit of all the terms.
        terms: Those of each of its light cones, on the circuit's qubits.
    """

    def __init__(
        self, whole: Summary, terms: Sequence[Sequence[Term]]
    ) -> None:
        self._whole = whole
        self._cones = [_Columns(cone.data) for cone in whole.cones]
        self._places = {
            term: (cone, row)
            for cone, own in enumerate(terms)
            for row, term in enumerate(own)
        }

    def of(self, observable: PauliSum) -> Summary:
        """Adds up one observable, from only the light cones that it needs."""
        by_cone: dict[int, dict[int, float]] = defaultdict(dict)
        for term, weight in zip(observable.terms, observable.coefficients):
            cone, row = self._places[term]
            by_cone[cone][row] = weight
        cones, fits = [], []
        for cone, weights in (by_cone or {0: {}}).items():
            rows = np.array([*weights], dtype=np.int64)
            scales = self._whole.cones[cone].scales
            data = self._cones[cone].of(rows, alone=len(by_cone) <= 1)
            cones.append(ConeData(scales, data, np.array([*weights.values()])))
            fits.append(_fit_of(self._whole.fits[cone], rows))
        return summarize(cones, fits, observable.constant)


class _Columns:
    """One cone's data, with its errors stored so that terms come out fast."""

    def __init__(self, data: Estimates) -> None:
        self._data, self._sampling = data, sparse.csc_array(data.sampling)
        shape = len(data.shared), self._sampling.shape[1]
        self._shared = np.reshape([*data.shared.values()], shape)

    def of(self, rows: Integers, alone: bool) -> Estimates:
        """Picks the data of some terms.

        Args:
            rows: The indices of the terms.
            alone: Whether no other cone will be added to them, so that shared
                errors need not keep their names.
        """
        data, echo = self._data, self._data.echo
        columns = np.append(
            np.arange(data.values.size).reshape(data.values.shape)[rows],
            data.values.size + np.arange(len(data.purities)),
        )
        if echo is not None:
            echo = echo._replace(
                rates=echo.rates[rows], rate_errors=echo.rate_errors[rows]
            )
        sampling, shared = self._sampling[:, columns], self._shared[:, columns]
        if alone:  # which spares going through thousands of sources by name
            sampling = sparse.vstack([sampling, sparse.csc_array(shared)])
        return replace(
            data,
            values=data.values[rows],
            sampling=sampling.tocsr(),
            shared={} if alone else dict(zip(data.shared, shared)),
            echo=echo,
            decay=data.decay and Decay(*(a[rows] for a in data.decay)),
        )


def _fit_of(fit: Fit, rows: Integers) -> Fit:
    """Picks the fits of the terms with these indices."""

    def of(error: Array | float) -> Array:
        return np.broadcast_to(error, len(fit.values))[rows]

    return replace(
        fit,
        values=fit.values[rows],
        by_value=fit.by_value[rows],
        by_purity=fit.by_purity[rows],
        curve=lambda noise: fit.curve(noise)[rows],
        parameters=fit.parameters[rows],
        covariance=fit.covariance[rows],
        correlated_error=of(fit.correlated_error),
        truncation_bias=of(fit.truncation_bias),
        margins=None if fit.margins is None else fit.margins[rows],
        independent_error=of(fit.independent_error),
        worst_case_error=of(fit.worst_case_error),
    )
