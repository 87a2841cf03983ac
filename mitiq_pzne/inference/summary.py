# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Adds the fitted terms of every light cone up to one observable.

``Fitter.fit`` ends here, and the result that a user sees is read from the
``Summary``. The error bar of a sum comes from ``_joint_error``.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from ..data.common import Array
from ..data.estimates import ConeData, Estimates
from .fit import Z_95, ErrorSum, Fit

_SCALE_DIGITS = 12  # so that a mean of equal scales is that scale exactly


@dataclass(frozen=True, eq=False)
class Summary:
    """The observable at zero noise and at each scale.

    Attributes:
        cones: The data of each light cone.
        fits: The fit of each.
        constant: The observable's identity term, or a measured asymptote.
        value: The observable at zero noise.
        stderr: Its standard error.
        interval: Its 95% interval.
        scales: The scale factors, as means over the light cones.
        noise: The measured noise at each scale, as such a mean.
        values: The unmitigated observable at each scale.
        value_errors: The standard errors of those.
        purities: The purity at each scale, as a mean over the light cones.
        purity_errors: The standard errors of those.
    """

    cones: Sequence[ConeData]
    fits: Sequence[Fit]
    constant: float
    value: float
    stderr: float
    interval: tuple[float, float]
    scales: Array
    noise: Array
    values: Array
    value_errors: Array
    purities: Array
    purity_errors: Array

    @property
    def purity_name(self) -> str:
        """What the user is told that the fitted purities are."""
        data = self.cones[0].data
        if data.decay:
            return "twins' purity"
        return "echo" if data.echo else "purity"

    @property
    def state_purities(self) -> tuple[Array, Array]:
        """Tr ρ² and its error by scale; else that of a term; or else NaN."""
        echo = self.cones[0].data.echo
        if echo is not None and not echo.measured:
            return np.nan * self.purities, np.nan * self.purities
        return mean_purities([c.data.state or c.data for c in self.cones])

    def _noises(self, noise: float) -> list[float]:
        """Returns each cone's own measured noise, at a mean one."""
        return [_through(noise, self.noise, fit.noise) for fit in self.fits]

    def curve(self, noise: float) -> float:
        """Returns the fitted observable at a measured noise."""
        fitted = zip(self.cones, self.fits, self._noises(noise))
        return self.constant + sum(
            float(c.coefficients @ f.curve(x)) for c, f, x in fitted
        )

    def purity_curve(self, noise: float) -> float:
        """Returns the fitted purity at a measured noise."""
        fitted = zip(self.fits, self._noises(noise))
        return float(np.mean([fit.purity_curve(x) for fit, x in fitted]))

    def nominal_curve(self, scale: float) -> float:
        """Returns the fitted observable at a scale factor, for Mitiq."""
        return self.curve(_through(scale, self.scales, self.noise))

    def parameters(self) -> tuple[list[float], Array]:
        """Lists each term's parameters in turn, and their covariance."""
        flat = np.concatenate([fit.parameters.ravel() for fit in self.fits])
        blocks = [block for fit in self.fits for block in fit.covariance]
        return flat.tolist(), block_diag(*blocks)


def _through(x: float, known_x: Array, known_y: Array) -> float:
    """Interpolates from the origin on, and continues the last segment."""
    xs, first = np.unique(np.append(0.0, known_x), return_index=True)
    ys = np.append(0.0, known_y)[first]
    if x > xs[-1] and len(xs) > 1:
        return float(
            ys[-1] + (x - xs[-1]) * (ys[-1] - ys[-2]) / (xs[-1] - xs[-2])
        )
    return float(np.interp(x, xs, ys))


def measured_total(
    cones: Sequence[ConeData], scale: int
) -> tuple[float, float]:
    """Returns the unmitigated sum at one scale's index, and its error."""
    total, value = ErrorSum(), 0.0
    for cone in cones:
        by_value = np.zeros_like(cone.data.values)
        by_value[:, scale] = cone.coefficients
        total.add(cone.data, by_value, np.zeros_like(cone.data.purities))
        total.add_shared("constant", cone.data.constant_error)
        value += float(cone.coefficients @ cone.data.values[:, scale])
        value += cone.data.constant
    return float(value), total.stderr


def mean_purities(cones: Sequence[Estimates]) -> tuple[Array, Array]:
    """Averages the purity at each scale over light cones, with its error."""
    count = cones[0].values.shape[1]
    errors = np.linalg.norm([c.purity_errors[:count] for c in cones], axis=0)
    return np.mean([c.purities[:count] for c in cones], 0), errors / len(cones)


def summarize(
    cones: Sequence[ConeData], fits: Sequence[Fit], constant: float
) -> Summary:
    """Adds up the fitted terms of all light cones, and their errors.

    Args:
        cones: The data of each light cone, with its terms' coefficients.
        fits: The fit of each.
        constant: The coefficient of the observable's identity term.
    """
    stderr = _joint_error(cones, fits)
    count = len(cones[0].scales)
    values, errors = np.transpose(
        [measured_total(cones, s) for s in range(count)]
    )
    values += constant
    constant += sum(cone.data.constant for cone in cones)
    purities, purity_errors = mean_purities([cone.data for cone in cones])
    value = constant + sum(
        float(cone.coefficients @ fit.values) for cone, fit in zip(cones, fits)
    )
    below, above = _margins(cones, fits, stderr).tolist()
    return Summary(
        cones,
        fits,
        constant,
        value,
        stderr,
        (value - below, value + above),
        np.mean([cone.scales for cone in cones], axis=0).round(_SCALE_DIGITS),
        np.mean([fit.noise for fit in fits], axis=0),
        values,
        errors,
        purities,
        purity_errors,
    )


def _joint_error(cones: Sequence[ConeData], fits: Sequence[Fit]) -> float:
    """Computes the standard error of the sum, from the terms' covariance."""
    total, biases = ErrorSum(), []
    for cone, fit in zip(cones, fits):
        data, weights = cone.data, cone.coefficients
        total.add(
            data, weights[:, None] * fit.by_value, weights @ fit.by_purity
        )
        total.add_shared("constant", fit.by_constant * data.constant_error)
        total.add_shared(
            "model", float(np.sum(weights * fit.correlated_error))
        )
        total.add_shared(
            "worst", float(np.sum(abs(weights) * fit.worst_case_error))
        )
        total.add_independent(weights * fit.independent_error)
        biases.append(weights * fit.truncation_bias)
    # Terms tend to lie on their bounds together, and then the bias of each
    # does not average out. A term's own variance already holds its own.
    bias = np.concatenate(biases)
    between = max(bias.sum() ** 2 - bias @ bias, 0)
    return float(np.sqrt(total.stderr**2 + between))


def _margins(
    cones: Sequence[ConeData], fits: Sequence[Fit], stderr: float
) -> Array:
    """Computes how far the sum's 95% interval reaches down and up.

    For one term those are its own quantiles. In a sum, a term's departure from
    a normal error counts by its share of the variance, as third cumulants do.
    """
    departures, variance = np.zeros(2), 0.0
    for cone, fit in zip(cones, fits):
        if fit.margins is not None:
            weights = cone.coefficients[:, None]
            errors = abs(weights) * np.sqrt(fit.covariance[:, 0, :1])
            own = np.where(weights < 0, fit.margins[:, ::-1], fit.margins)
            departures += errors[:, 0] ** 2 @ (
                abs(weights) * own - Z_95 * errors
            )
            variance += float(np.sum(errors**2))
    if not variance:
        return np.full(2, Z_95 * stderr)
    return stderr * (Z_95 + departures / max(stderr**2, variance) ** 1.5)
