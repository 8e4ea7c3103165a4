"""Bayesian bio-economic fishery models: from catch and effort tables to the probability that a plan holds.

The names in `__all__` are the public interface. They load on first use, so that importing is instant.
"""

import importlib
from typing import Any

from bayes_mice import runtime as _runtime

_runtime.prepare_flags()

__version__ = "0.1.0"

_HOMES = {
    "InputError": "errors",
    "Dynamics": "dynamics",
    "Parameter": "dynamics",
    "Prior": "dynamics",
    "Study": "study.study",
    "load": "study.loading",
    "Fit": "calibration.fit",
    "calibrate": "api",
    "assume": "api",
    "Futures": "futures.futures",
    "sample_futures": "futures.futures",
    "Strategy": "projection.strategy",
    "project": "api",
    "Viability": "scoring.result",
    "viability": "scoring.from_paths",
    "evaluate": "api",
    "Optimum": "strategies.optimum",
    "optimize": "api",
    "Results": "advice.results",
    "analyze": "analysis",
    "diagnose": "diagnostics",
    "compare": "diagnostics",
    "fit_checks": "diagnostics",
    "least_squares": "calibration.least_squares",
    "numpyro_model": "calibration.numpyro_model",
    "pymc_model": "calibration.pymc_model",
    "fit_from_pymc": "calibration.pymc_route",
    "run": "pipeline",
    "save": "storage",
    "open_fit": "storage",
    "open_results": "storage",
}
__all__ = [*_HOMES, "plots"]


def __getattr__(name: str) -> Any:
    if name == "plots":
        return importlib.import_module("bayes_mice.plots")
    if name not in _HOMES:
        raise AttributeError(f"module 'bayes_mice' has no attribute '{name}'")
    _runtime.configure()
    return getattr(importlib.import_module(f"bayes_mice.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
