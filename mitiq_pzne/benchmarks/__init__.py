"""Comparisons with Mitiq's ZNE. Run ``python -m mitiq_pzne.benchmarks --help``."""

from .comparison import Comparison, compare_with_zne

__all__ = ["Comparison", "compare_with_zne"]
