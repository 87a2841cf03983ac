# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Compares pZNE with ZNE and with other methods of mitigation.

Users call ``compare_with_zne`` on their own circuit. The published figures
come from ``python -m mitiq_pzne.benchmarks NAME``, which calls the ``run``
function of the module with that name.
"""

from .comparison import Comparison, compare_with_zne

__all__ = ["Comparison", "compare_with_zne"]
