# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Holds what a user gets back: the result, its diagnostics, verdict and plot.

The entry points make an ``analysis.Analysis`` of a finished run, and
``result.result_of`` fits it and raises its warnings.
"""
