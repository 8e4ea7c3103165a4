"""The checks that assessors expect of a fit. Each result is an `xarray.Dataset` with plain findings."""

from .loo import compare
from .suites import diagnose, fit_checks

__all__ = ["compare", "diagnose", "fit_checks"]
