# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Turns measured values and purities into a zero-noise value and its error.

A factory hands its data to a ``Fitter``. The default's is in ``auto.py``, and
the paper's two fits are in ``polynomial.py`` and ``exponential.py``.

The default's error bar is built in four steps:

1. The estimator gives the statistical errors: of shots, twirls and the readout
   calibration. For counts, see ``purity/values.py``.
2. ``decay.py`` finds how much of each term the noise leaves, and how well that
   is known. For twins, ``purity/twin_decay.py`` does.
3. ``model.py`` gives each term's posterior, which adds the error of the
   extrapolation. Its constants are in ``data/priors.py``.
4. ``summary.py`` adds the terms up, to the result's ``stderr`` and
   ``interval``, with the correlations that ``auto.py`` assigns them.

The paper's fits have no steps 2 and 3. ``propagation.py`` carries the
statistical errors through them, and ``discrepancy.py`` may widen the result.
"""
