"""From the sampler's coordinates to all that each draw implies, with one compilation for any number."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from bayes_mice._util.arrays import Array, Float, Int
from bayes_mice._util.compilation import compiled
from bayes_mice._util.runtime import in_threads
from bayes_mice.model.history import Trajectory
from bayes_mice.model.record_run import RecordRun

from .density import StateReparam, follow, reparam_at
from .padding import Padding, padding_of
from .problem import Problem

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


Draws = Float[np.ndarray, "draw coordinate"] | dict[str, Float[np.ndarray, "draw entry"]]
"""The sampler's coordinates, or each site's constrained values."""
_Replayed = tuple[Trajectory, StateReparam | None]


@partial(compiled, work="one draw")
def _replay_batch(
    problem: Problem, reparam: StateReparam | None, learning: Array, draws: Draws, count: Array
) -> _Replayed:
    """Each draw's trajectory and, if `learning`, the `reparam` that it suggests.

    One compilation serves both.
    """

    def one(draw: Array | dict[str, Array]) -> _Replayed:
        values = problem.space.values(draw if isinstance(draw, dict) else problem.space.constrain(draw)[0])
        trajectory = follow(problem, reparam, values)
        return trajectory, reparam and jax.lax.cond(
            learning, lambda: reparam_at(RecordRun(problem, values), trajectory), lambda: reparam
        )

    return map_first(one, draws, count)


def _replay(
    padding: Padding,
    reparam: StateReparam | None,
    learning: bool,
    draws: Draws,
    keep: Callable[[_Replayed], Kept],
) -> Kept:
    run = _replay_batch.bound(padding.on_device, padding.reparam(reparam), np.array(learning))
    return in_batches(run, padding.draws(draws), keep)


def replay(
    problem: Problem, reparam: StateReparam | None, draws: Draws, keep: Callable[[Trajectory], Kept]
) -> Kept:
    """What `keep` picks from the draws' trajectories. The rest is never held for them all."""
    padding = padding_of(problem)
    return _replay(padding, reparam, False, draws, lambda replayed: keep(padding.cut_trajectory(replayed[0])))


def learn_reparam(problem: Problem, reparam: StateReparam | None, draws: Draws) -> StateReparam | None:
    """The mean of those that some draws suggest."""
    if reparam is None:
        return None
    padding = padding_of(problem)
    suggested = _replay(padding, reparam, True, draws, lambda replayed: padding.cut_reparam(replayed[1]))
    return jax.tree.map(lambda array: np.nan_to_num(array).mean(axis=0), suggested)
