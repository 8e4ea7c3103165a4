"""Bayesian bio-economic fishery models: from catch and effort tables to the probability that a plan holds.

The names in `__all__` are the public interface. They load on first use, so that importing is instant.
"""

import time

import lazy_loader

from bayes_mice._util.flags import prepare_flags

__version__ = "0.3.0"
IMPORTED_AT = time.time()

prepare_flags()
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
