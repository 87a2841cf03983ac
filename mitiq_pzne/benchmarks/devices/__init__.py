# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Compares the default with Mitiq's fits, on IBM's and Google's noise."""

from .sweep import run

__all__ = ["run"]
