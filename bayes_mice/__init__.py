"""Bayesian bio-economic fishery models: from catch and effort tables to the probability that a plan holds.

The names in `__all__` are the public interface. They load on first use, so that importing is instant.
"""

import os

import lazy_loader

from bayes_mice import runtime as _runtime

__version__ = "0.3.0"

_runtime.prepare_flags()
# With this variable set, lazy_loader imports every name at once.
if os.environ.get("EAGER_IMPORT"):
    _runtime.configure()
_load, _, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name in __all__ and name != "plots":
        _runtime.configure()
    return _load(name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
