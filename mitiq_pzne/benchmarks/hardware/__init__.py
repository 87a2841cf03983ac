# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Compares the default fit with Mitiq's, on public data from trapped ions."""

from .sweep import find_files, run

__all__ = ["find_files", "run"]
