"""From the sampler's coordinates to everything that a draw implies."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
import numpy as np

from bayes_mice.arrays import Array, Float
from bayes_mice.model.trajectory import RecordRun, Trajectory
from bayes_mice.runtime import compiled, in_threads

from .density import follow
from .padding import Padding
from .problem import Problem
from .reparam import StateReparam, reparam_at

Kept = TypeVar("Kept")
Draws = Float[np.ndarray, "draw coordinate"] | dict[str, Float[np.ndarray, "draw entry"]]
"""The sampler's coordinates, or each site's constrained values."""
_Replayed = tuple[Trajectory, StateReparam | None]
_BATCH = 8


@partial(compiled, work="one draw")
def _replay_batch(problem: Problem, reparam: StateReparam | None, draws: Draws) -> _Replayed:
    """Each draw's trajectory and the `reparam` that it suggests, so that one compilation serves both."""

    def one(draw: Array | dict[str, Array]) -> _Replayed:
        values = problem.space.values(draw if isinstance(draw, dict) else problem.space.constrain(draw)[0])
        trajectory = follow(problem, reparam, values)
        return trajectory, reparam and reparam_at(RecordRun(problem, values), trajectory)

    return jax.lax.map(one, draws)


def _replay(
    problem: Problem, reparam: StateReparam | None, draws: Draws, keep: Callable[[_Replayed], Kept]
) -> Kept:
    count = len(jax.tree.leaves(draws)[0])
    padding = Padding(problem)
    arguments, draws = jax.device_put((padding.problem, padding.reparam(reparam))), padding.draws(draws)

    def batch(first: int) -> Kept:
        chosen = np.minimum(np.arange(first, first + _BATCH), count - 1)
        replayed = _replay_batch(*arguments, jax.tree.map(lambda array: array[chosen], draws))
        runs, suggested = jax.tree.map(lambda array: np.asarray(array)[: count - first], replayed)
        return keep((padding.cut_trajectory(runs), padding.cut_reparam(suggested)))

    parts = [batch(0), *in_threads(batch, range(_BATCH, count, _BATCH))]
    return jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)


def replay(
    problem: Problem, reparam: StateReparam | None, draws: Draws, keep: Callable[[Trajectory], Kept]
) -> Kept:
    """What `keep` picks from the draws' trajectories. The rest is never held for them all."""
    return _replay(problem, reparam, draws, lambda replayed: keep(replayed[0]))


def learn_reparam(problem: Problem, reparam: StateReparam | None, draws: Draws) -> StateReparam | None:
    """The mean of those that some draws suggest."""
    if reparam is None:
        return None
    suggested = _replay(problem, reparam, draws, lambda replayed: replayed[1])
    return jax.tree.map(lambda array: np.nan_to_num(array).mean(axis=0), suggested)
