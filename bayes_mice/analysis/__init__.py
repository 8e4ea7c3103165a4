"""Decision analysis: what drives the answer, and what can be had when nothing is viable.

Each analysis is a function `(comparison, *, options…) -> xarray.Dataset`, listed in `catalogue.py`.
"""

from .catalogue import analysis_names, check_analyses
from .running import analyze, run_analyses

__all__ = ["analysis_names", "analyze", "check_analyses", "run_analyses"]
