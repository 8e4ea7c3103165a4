"""Modules that are imported at their first use: JAX takes longer to import than a study takes to check."""

from __future__ import annotations

import importlib
import sys
from typing import TYPE_CHECKING, Any


class Deferred:
    """Stands for a module, which it imports when one of its public names is read."""

    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        found = vars(self)[name] = getattr(importlib.import_module(self._module), name)
        return found


if TYPE_CHECKING:
    import jax as jax
    import jax.numpy as jnp
else:
    jax, jnp = Deferred("jax"), Deferred("jax.numpy")


def jax_is_imported() -> bool:
    """Until it is, every array is NumPy's."""
    return "jax" in sys.modules
