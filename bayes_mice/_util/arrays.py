"""Arrays with their axes in their types. An axis marked `#` has length 1 where its entries are all alike.

The last axis is the cases: futures in a projection, the steps of the record in a likelihood.
"""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar, dataclass_transform

import jax
import numpy as np
from jaxtyping import Bool as Bool
from jaxtyping import Float as Float
from jaxtyping import Int as Int

if TYPE_CHECKING:
    Array: TypeAlias = jax.Array | np.ndarray
else:
    Array = Any

Scalar: TypeAlias = Float[Array, ""] | float
PerCase: TypeAlias = Float[Array, "#case"]
PerSpecies: TypeAlias = Float[Array, "#species #case"]
PerFleet: TypeAlias = Float[Array, "fleet #case"]
PerPair: TypeAlias = Float[Array, "#species fleet #case"]
PerControl: TypeAlias = Float[Array, "control #case"]
Vector: TypeAlias = Float[Array, "coordinate"]
Arrays: TypeAlias = dict[str, Array]


def cases_first(array: Array) -> np.ndarray:
    """The same numbers with the cases on the first axis, as a Dataset holds them."""
    return np.moveaxis(np.asarray(array), -1, 0)


_Fields = TypeVar("_Fields")


def static(**default: Any) -> Any:
    """A field of a `pytree` that shapes the compiled code, and is no array."""
    return field(metadata={"static": True}, **default)


@dataclass_transform(eq_default=False, field_specifiers=(static, field))
def pytree(kind: type[_Fields]) -> type[_Fields]:
    """A frozen dataclass whose arrays are arguments of compiled code, so that new numbers compile nothing."""
    return jax.tree_util.register_dataclass(dataclass(frozen=True, eq=False)(kind))
