# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Purity-assisted zero-noise extrapolation (pZNE) for Mitiq."""

from .data.alerts import PZNEWarning
from .factories import AutoPurityFactory, PurityExpFactory, PurityFactory
from .plan import Plan, combine_results, construct_circuits
from .purity_executor import PurityExecutor
from .pzne import (
    estimate_purity,
    execute_with_pzne,
    load_journal,
    mitigate_executor,
    pzne_decorator,
    run_pzne,
)
from .report.result import PZNEResult

__all__ = [
    "AutoPurityFactory",
    "PZNEResult",
    "PZNEWarning",
    "Plan",
    "PurityExecutor",
    "PurityExpFactory",
    "PurityFactory",
    "combine_results",
    "construct_circuits",
    "estimate_purity",
    "execute_with_pzne",
    "load_journal",
    "mitigate_executor",
    "pzne_decorator",
    "run_pzne",
]
