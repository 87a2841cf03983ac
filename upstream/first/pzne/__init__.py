# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Purity-assisted zero-noise extrapolation (pZNE)."""

import warnings

from .inference import PurityExpFactory, PurityFactory

__all__ = ["PurityExpFactory", "PurityFactory"]

warnings.warn(
    f"{__name__} is experimental, and may change between releases.",
    FutureWarning,
    stacklevel=2,
)
