"""From the sampler's coordinates to everything that a draw implies."""

from collections.abc import Callable
from functools import partial

import jax
import numpy as np

from bayes_mice.arrays import Array, Float
from bayes_mice.compilation import compiled
from bayes_mice.model.record_run import RecordRun
from bayes_mice.model.trajectory import Trajectory

from .density import follow
from .draw_by_draw import Kept, in_batches, map_first
from .padding import Padding, padding_of
from .problem import Problem
from .reparam import StateReparam, reparam_at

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
