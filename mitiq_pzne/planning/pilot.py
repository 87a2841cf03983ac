# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Sets the shot fractions and the scale factors from a pilot round.

``rounds.py`` calls ``learn_from_pilot`` between the two rounds of a run on
counts. The shots follow Neyman's allocation: each role gets them in proportion
to the error that one of its shots would leave in the answer.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..data.common import Array
from ..data.estimates import ConeData
from ..data.paulis import commuting_groups
from ..data.tasks import NO_SCALE, Task
from ..inference.auto import chance_faithful
from ..purity.base import TYPICAL_DECAY, ShotFractions
from ..purity.readout import Readout
from ..purity.shots import ShotTable
from ..purity.tomography import best_split
from ..purity.values import ValuesOnly
from .builder import Builder
from .experiment import Experiment

# Makes a round's results ready for estimation, as an experiment describes
# them. It returns the class of ``execution`` for their kind.
Analyse = Callable[[Experiment], Any]

# How much of a relative error in the purity, or in the readout, reaches the
# answer.
_PURITY_WEIGHT, _READOUT_WEIGHT = 0.85, 0.8
# One shot of a purity errs by about this, and by this factor more for every
# two qubits, when the bases share the shots evenly.
_SHOT_ERROR, _SHOT_ERROR_GROWTH = 1.5, 1.25
# A pilot is rough, so the shares stay within these: the purity's over the
# values', and the calibration's over both.
_PURITY_RANGE, _READOUT_RANGE = (0.3, 2.5), (0.005, 0.25)
_REFERENCE_SHARE = 1 / 3  # of the purity's
# The same weight and range for an echo, and the part of its shots that
# faithful folding frees.
_ECHO_WEIGHT, _ECHO_RANGE = 1.0, (0.25, 1.2)
_IF_FAITHFUL = 0.7
# The short echoes' share of the rest: to watch for noise that comes once in a
# circuit, and to measure it where the pilot has found some.
_SHORT_ECHOES = (0.025, 0.22)
_MAX_CERTAIN = 0.95  # a term's square, lest it seem to need no shots
# The decay leans on the typical one as if that were this many times surer
# than the pilot's values, and stays within this range.
_PRIOR_WEIGHT, _DECAY_RANGE = 20, (0.01, 1.5)
_MIN_RATIO, _MIN_STEP = 1e-3, 1e-9  # for a logarithm, and a divisor
_LOWEST_WEIGHT = 3  # of the lowest scale in the answer, over the next one's

# Past this decay for each unit of scale, a term keeps an eighth of itself at
# scale 5, and its purity nothing. Past the second, scale 3 keeps as little,
# and needs a partial fold beside it.
_DEEP, _DEEPER = 0.4, 1.0
_IF_DEEP, _IF_DEEPER = (1.0, 3.0), (1.0, 2.0, 3.0)


def learn_from_pilot(
    builder: Builder, experiment: Experiment, analyse: Analyse
) -> tuple[Builder, Experiment, ShotFractions]:
    """Finds how the main round should spend its shots.

    Args:
        builder: That of the pilot.
        experiment: The pilot round.
        analyse: Makes its results ready for estimation.

    Returns:
        The builder and the experiment, with other scale factors if the noise
        is deep; and the fractions of the shots.
    """
    plain = experiment.set_aside(lambda task: task.role == "echo")
    pilot = analyse(replace(plain, estimator=ValuesOnly()))
    (values,), (cone,) = pilot.by_cone(), experiment.cones
    readout, bases = pilot.readout(cone.qubits), pilot.pilot_bases()
    fractions = _fractions(experiment, values, readout, bases)
    if experiment.estimator.echoes:
        fractions = _echo_fractions(
            analyse(experiment).by_cone()[0], fractions
        )
    return *_rescaled(builder, experiment, fractions.decay or 0), fractions


def _fractions(
    experiment: Experiment,
    values: ConeData,
    readout: Readout,
    bases: ShotTable | None,
) -> ShotFractions:
    """Divides the shots between the values, the purity and the calibration.

    Args:
        experiment: The pilot round.
        values: The terms as it measured them.
        readout: The readout error that it found.
        bases: Its circuits in the bases of tomography, if it ran any.
    """
    decay, sizes = _decay(values)
    spreads = np.sqrt(1 - np.minimum(sizes**2, _MAX_CERTAIN))
    weights = values.coefficients
    value = sum(
        float(np.linalg.norm((weights * spreads)[members]))
        for _, members in commuting_groups(experiment.observable.terms)
    )
    width = len(readout.qubits)
    by_basis, error = None, _SHOT_ERROR * _SHOT_ERROR_GROWTH ** (width / 2)
    if bases is not None:
        split, error = best_split(bases, readout)
        # Few distinct shot counts keep batches large.
        by_basis = 2 ** np.round(np.log2(split / split.min()))
    # The purity and the readout set a factor on the signal, so they matter as
    # much as the signal is large.
    signal = _signal(weights, sizes)
    purity = _PURITY_WEIGHT * signal * error * np.exp(2 * decay)
    purity /= 1 - 2.0**-width
    purity = np.clip(purity, *np.multiply(_PURITY_RANGE, value))
    misread = np.sqrt(np.sum(1 - readout.fidelities) / 2)
    calibration = np.clip(
        _READOUT_WEIGHT * signal * misread,
        *np.multiply(_READOUT_RANGE, value + purity),
    )
    reference = purity * _REFERENCE_SHARE
    return ShotFractions(
        value, purity, calibration, reference, decay, spreads, by_basis
    )


def _echo_fractions(cone: ConeData, fractions: ShotFractions) -> ShotFractions:
    """Puts the echo's share in the place of the state's purity's.

    Args:
        cone: What the pilot measured.
        fractions: From ``_fractions``.
    """
    decay, sizes = _decay(cone)
    weights = cone.coefficients
    # The echo is pooled over the terms, so it averages down as their sum does.
    averaging = np.linalg.norm(weights) / abs(weights).sum()
    echo = _ECHO_WEIGHT * _signal(weights, sizes) * averaging * np.exp(decay)
    echo = float(np.clip(echo, *np.multiply(_ECHO_RANGE, fractions.value)))
    # As far as folding scales the noise correctly, the echo only has to
    # confirm that, and the values get its shots.
    echo *= 1 - _IF_FAITHFUL * chance_faithful(cone)
    found = cone.data.echo.single_noise if cone.data.echo else 0.0
    short = np.interp(found, (0, 1), _SHORT_ECHOES) * (fractions.value + echo)
    return replace(fractions, purity=echo, reference=float(short))


def _signal(weights: Array, sizes: Array) -> float:
    """Gives the size of a sum, or of its terms where they cancel."""
    terms = float(np.linalg.norm(weights * sizes))
    return max(abs(float(weights @ sizes)), terms)


def _decay(cone: ConeData) -> tuple[float, Array]:
    """Finds the terms' common decay rate, and their sizes at low noise."""
    scales, values = cone.scales, cone.data.values
    low = scales.argmin()
    high = np.where(scales > scales[low], scales, np.inf).argmin()
    first, second = values[:, low], values[:, high]
    step = max(scales[high] - scales[low], _MIN_STEP)
    prior = _PRIOR_WEIGHT * np.sum(cone.data.value_errors[:, low] ** 2)
    typical = np.exp(-TYPICAL_DECAY * step)
    ratio = (first @ second + prior * typical) / (first @ first + prior)
    decay = np.clip(-np.log(max(ratio, _MIN_RATIO)) / step, *_DECAY_RANGE)
    sizes = np.average([first, second], axis=0, weights=[_LOWEST_WEIGHT, 1])
    return float(decay), sizes


def _rescaled(
    builder: Builder, experiment: Experiment, decay: float
) -> tuple[Builder, Experiment]:
    """Stops paying for a scale that has decayed into noise.

    Args:
        builder: That of the pilot.
        experiment: The pilot round. Its tasks at a dropped scale are set
            aside.
        decay: How fast terms decayed in it, for each unit of scale.
    """
    request = builder.request
    if not request.scales_are_open or decay < _DEEP:
        return builder, experiment
    factors = _IF_DEEP if decay < _DEEPER else _IF_DEEPER
    request = replace(request, scale_factors=factors)
    builder = Builder(request, experiment.estimator, experiment.capacity)
    moved = {NO_SCALE: NO_SCALE} | {
        old: factors.index(factor)
        for old, factor in enumerate(experiment.scale_factors)
        if factor in factors
    }

    def move(task: Task) -> Task:
        return task._replace(
            scale=moved.get(task.scale, 0),
            inverse_scale=moved.get(task.inverse_scale, 0),
            used=task.scale in moved and task.inverse_scale in moved,
        )

    return builder, replace(
        experiment,
        scale_factors=factors,
        cones=builder.experiment.cones,
        tasks=tuple(map(move, experiment.tasks)),
    )
