# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The default fit, which ``AutoPurityFactory`` runs.

It hands each light cone's values and decay to ``model.py``, and restates the
posterior as a ``Fit``, so that terms and cones can be added up.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from ..data.common import Array
from ..data.estimates import ConeData, Decay, Estimates
from ..data.priors import PRIORS
from .decay import DecayModel, Noise, decay_of, purity_at
from .fit import Fit, variances
from .fitter import Fitter
from .model import Posterior, Terms, posterior
from .propagation import ROUNDING, SIGNIFICANT
from .scaling import Normal, growth_prior, informed, pooled_priors

# A value of unknown range may be this many times what the data suggest.
_AMPLE = 3
_FALSE_ALARM = 1e-4  # the chance that shot noise alone makes a fit poor


class AutoFitter(Fitter):
    """The Bayesian model that ``AutoPurityFactory`` describes."""

    models_its_error = True

    @property
    def is_flexible(self) -> bool:
        # p0 and p_inf, if given, are those of the state.
        return self.settings.p0 == 1 and self.settings.p_inf is None

    def fit_cone(self, scales: Array, data: Estimates) -> Fit:
        return self._fit(scales, data, growth_prior())

    def fit_cones(self, cones: Sequence[ConeData]) -> list[Fit]:
        if len(cones) == 1:
            return super().fit_cones(cones)
        growths = [self._model(c.scales, c.data).growth() for c in cones]
        return [
            self._fit(cone.scales, cone.data, prior)
            for cone, prior in zip(cones, pooled_priors(growths))
        ]

    def _model(self, scales: Array, data: Estimates) -> DecayModel:
        return DecayModel(scales, data, self.purity_range(data))

    def _fit(self, scales: Array, data: Estimates, prior: list[Normal]) -> Fit:
        """Fits one light cone, given the prior of its noise's growth."""
        model, unseen = self._model(scales, data), None
        if data.echo is not None and not data.echo.sees_inverse_cost:
            unseen = self._unseen_growth(scales, data, model)
        noise = model.posterior(prior)
        decay = data.decay or decay_of(noise, scales, data, unseen)
        size, bound = _size_and_bound(data, decay)
        found = posterior(scales, _terms(data, decay, size, bound), decay)
        return self._as_fit(scales, data, noise, decay, found, bound)

    def _unseen_growth(
        self, scales: Array, data: Estimates, model: DecayModel
    ) -> Normal:
        """Returns the logarithm of the growth that an echo cannot see.

        An echo that runs true inverses meets the noise of a fold, and never
        that of the gate alone. Only the state's purity can tell them apart.
        """
        unseen = Normal(1, 0, PRIORS.scaling_width)
        if data.state is None:
            return unseen
        of_state, state_error = self._model(scales, data.state).growth()
        of_echo, echo_error = model.growth()
        # A term and the state do not meet quite the same noise.
        mismatch = PRIORS.unscaled_mismatch * of_state
        error = float(np.linalg.norm([state_error, echo_error, mismatch]))
        return informed(unseen, of_state - of_echo, error)

    def _as_fit(
        self,
        scales: Array,
        data: Estimates,
        noise: Noise,
        decay: Decay,
        found: Posterior,
        bound: float,
    ) -> Fit:
        """Splits each posterior's variance by what other terms share of it.

        Args:
            scales, data: Those of one light cone.
            noise: The posterior of its noise.
            decay: What that noise leaves of each term.
            found: The posterior of the terms, in units of ``bound``.
            bound: The most that a term's ideal value can be in size.
        """
        values, variance = bound * found.mean, bound**2 * found.variance
        by_value = found.by_value
        by_purity = bound * np.einsum(
            "ts,tsp->tp", found.by_decay, decay.by_purity
        )
        by_constant = float(np.sum(by_value * decay.mean))
        # The data's errors explain a part of the variance, and at most all.
        measured = variances(data, by_value, by_purity, by_constant)
        share = np.sqrt(variance / np.maximum(measured, variance))
        modelled = (variance - measured).clip(0)
        # Terms of one circuit are corrected too much or too little together.
        signs = values / np.sqrt(values**2 + variance)
        common = signs * np.sqrt(PRIORS.shared_share * modelled)
        # Where the signal is lost, all are drawn to 0 from unknown sides.
        unsigned = (modelled - common**2) / bound

        lowest, steps = scales.min(), scales - scales.min()
        samples = np.array([noise.k, noise.growth / lowest, noise.v])
        k, u, v = samples @ noise.weights
        levels = lowest * (1 + u * steps)

        def typical(level: float) -> Array:
            return values * purity_at(data.rates * k, v, level / lowest / 2)

        deviations = bound * found.fitted - np.transpose(
            [typical(level) for level in levels]
        )

        def curve(level: float) -> Array:
            return typical(level) + deviations @ _interpolation(level, levels)

        first = scales.argmin()
        parameters, covariance = _parameters(
            values,
            variance,
            bound * found.fitted[:, first],
            decay.mean[:, first],
            samples,
            noise.weights,
        )
        purity_range = self.purity_range(data)
        allowed = special.chdtri(
            len(scales), _FALSE_ALARM / max(len(values), 1)
        )
        return Fit(
            values,
            share[:, None] * by_value,
            share[:, None] * by_purity,
            levels,
            curve,
            lambda x: float(purity_range.purity(purity_at(k, v, x / lowest))),
            parameters,
            covariance,
            by_constant=by_constant * float(share.min(initial=1)),
            correlated_error=common,
            independent_error=np.sqrt(modelled - common**2 - unsigned**2),
            worst_case_error=unsigned,
            truncation_bias=bound * (found.peak - found.mean),
            margins=abs(bound * found.interval - values[:, None]),
            poor=noise.poor or bool((found.chi2 > allowed).any()),
        )


def _size_and_bound(data: Estimates, decay: Decay) -> tuple[float, float]:
    """Returns how large the terms typically are, and how large at most.

    Numbers that a user gives have no known range, so their own size sets one.
    That keeps the result independent of their units.
    """
    if data.bound:
        return data.bound, data.bound
    largest = np.max(abs(data.values) + SIGNIFICANT * data.value_errors)
    size = float(largest / (decay.mean.max() + ROUNDING)) or ROUNDING
    return size, _AMPLE * size


def _terms(data: Estimates, decay: Decay, size: float, bound: float) -> Terms:
    """Restates the values in units of their bound."""
    shift = PRIORS.shift if data.centred else PRIORS.unknown_asymptote
    if data.constant_error:
        # A measured asymptote matters only as far as the value has decayed.
        row = data.shared["constant"].copy()
        row[: data.values.size] *= 1 - decay.mean.ravel()
        data = replace(data, shared=data.shared | {"constant": row})
    # On few qubits many paths reach the state: even a random state has a
    # mean ⟨P⟩² of 1/(2ⁿ + 1).
    scrambled = special.expit(-np.log(2) * data.width) if data.width else 0
    return Terms(
        data.values / bound,
        data.value_covariance / bound**2,
        data.cross_covariance / bound,
        np.full(len(data.values), shift * size / bound),
        np.full(len(data.values), max(PRIORS.path_weight, scrambled**0.5)),
    )


def _interpolation(level: float, levels: Array) -> Array:
    """Weights that join numbers at ``levels`` by lines, from 0 at no noise."""
    order = np.argsort(levels)
    known = np.append(0, levels[order])
    return np.array(
        [
            np.interp(level, known, np.append(0, order == scale))
            for scale in range(len(levels))
        ]
    )


def _parameters(
    values: Array,
    variance: Array,
    first: Array,
    typical: Array,
    samples: Array,
    weights: Array,
) -> tuple[Array, Array]:
    """Lists each term's a, g, k, u and v, and their covariance.

    The decay g is ln(a/y) at the lowest scale. A term that is lost in its
    error gets the typical decay. The values give a and g, and the purities the
    rest, and no covariance between those two groups is reported.

    Args:
        values: Each term's ideal value a.
        variance: The variance of that.
        first: Its fitted value y at the lowest scale.
        typical: Its μ at that scale.
        samples: The posterior of k, u and v, as 3 × samples.
        weights: Those of the samples.
    """
    square = values**2 + variance
    left = (values * first + variance * typical) / square
    shared = samples @ weights
    parameters = np.column_stack(
        [values, -np.log(left.clip(ROUNDING)), np.tile(shared, (len(left), 1))]
    )
    slopes = np.column_stack([np.ones_like(values), values / square])
    covariance = np.zeros((*parameters.shape, parameters.shape[1]))
    covariance[:, :2, :2] = np.einsum("t,ti,tj->tij", variance, slopes, slopes)
    covariance[:, 2:, 2:] = np.cov(samples, aweights=weights, ddof=0)
    return parameters, covariance
