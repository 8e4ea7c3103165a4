"""A compiled function of one draw, over any number of draws, with one compilation."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from bayes_mice.arrays import Array, Int
from bayes_mice.runtime import in_threads

Kept = TypeVar("Kept")
_BATCH = 64


def map_first(one: Callable[[Any], Any], draws: Any, count: Int[Array, ""]) -> Any:
    """In compiled code: `one` on the first `count` draws of a batch.

    The others cost nothing, and give zeros.
    """
    traced_once = jax.jit(one)

    def draw(at: Array | int) -> Any:
        return jax.tree.map(lambda array: array[at], draws)

    def fill(at: Array, results: Any) -> Any:
        return jax.tree.map(lambda array, value: array.at[at].set(value), results, traced_once(draw(at)))

    shapes = traced_once.eval_shape(draw(0))
    blank = jax.tree.map(lambda shape: jnp.zeros((_BATCH, *shape.shape), shape.dtype), shapes)
    return jax.lax.fori_loop(0, count, fill, blank)


def in_batches(run: Callable[[Any, np.ndarray], Any], draws: Any, keep: Callable[[Any], Kept]) -> Kept:
    """What `keep` picks from `run(batch, count)`, joined over all draws. Every array has the draws first."""
    count = len(jax.tree.leaves(draws)[0])

    def batch(first: int) -> Kept:
        chosen, real = np.minimum(np.arange(first, first + _BATCH), count - 1), min(count - first, _BATCH)
        found = run(jax.tree.map(lambda array: np.asarray(array[chosen], float), draws), np.array(real))
        return keep(jax.tree.map(lambda array: np.asarray(array)[:real], found))

    return jax.tree.map(lambda *arrays: np.concatenate(arrays), *in_threads(batch, range(0, count, _BATCH)))
