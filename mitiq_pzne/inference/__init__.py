# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Turns measured values and purities into a zero-noise value and its error.

A factory hands its data to a ``Fitter``. The default's is in ``auto.py``, and
its error bar is the posterior of ``model.py``. The paper's two fits are in
``polynomial.py`` and ``exponential.py``. ``summary.py`` adds the terms up.
"""
