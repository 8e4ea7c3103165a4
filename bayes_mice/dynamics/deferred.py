"""JAX, imported at its first use: it takes longer to import than a study takes to load and check."""

from __future__ import annotations

import importlib
import sys
from typing import TYPE_CHECKING, Any


class _Deferred:
    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(importlib.import_module(self._module), name)


if TYPE_CHECKING:
    import jax
    import jax.numpy as jnp
    from jax import Array
else:
    jax, jnp, Array = _Deferred("jax"), _Deferred("jax.numpy"), Any

__all__ = ["Array", "jax", "jax_is_imported", "jnp"]


def jax_is_imported() -> bool:
    """Until it is, every array is NumPy's."""
    return "jax" in sys.modules
