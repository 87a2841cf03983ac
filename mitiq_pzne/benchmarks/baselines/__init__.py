# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Compares the default with other methods of mitigation, at equal shots."""

from .sweep import run

__all__ = ["run"]
