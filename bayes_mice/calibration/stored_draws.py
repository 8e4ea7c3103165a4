"""A fit's stored draws, as trajectories through its record."""

from __future__ import annotations

from functools import partial

import numpy as np

from bayes_mice.arrays import Array, Arrays, cases_first
from bayes_mice.compilation import compiled
from bayes_mice.model.record_run import RecordRun
from bayes_mice.model.trajectory import OneStep, Trajectory
from bayes_mice.study.observations import model_parameters
from bayes_mice.study.study import Study

from .draw_by_draw import in_batches, map_first
from .draw_tree import DrawTree
from .padding import Padding, padding_of
from .problem import Problem

MOST_DRAWS = 1000


def evenly(count: int, most: int) -> np.ndarray:
    """At most `most` positions, spread over `count` draws."""
    return np.arange(min(count, most)) * count // min(count, most)


def posterior_draws(fit: DrawTree, most: int) -> tuple[Arrays, Arrays]:
    """At most `most` draws of the values (draw, their axes) and states (draw, their axes, time + 1)."""
    chosen, states = evenly(fit.size, most), fit.with_role("state")
    values = [
        *(name for name in fit.study.parameters if name in fit.posterior),
        *fit.with_role("derived", "restated"),
    ]
    drawn = {name: cases_first(fit.draws(name))[chosen] for name in (*values, *states)}
    return {name: drawn[name] for name in values}, {name: np.moveaxis(drawn[name], 1, -1) for name in states}


@partial(compiled, work="one draw")
def _implied(
    problem: Problem, held: Arrays, draws: tuple[Arrays, Arrays], count: Array
) -> tuple[Trajectory, OneStep]:
    def one(draw: tuple[Arrays, Arrays]) -> tuple[Trajectory, OneStep]:
        drawn, states = draw
        run = RecordRun(problem, {name: value[..., None] for name, value in (held | drawn).items()})
        return run.expectations(states), run.one_step(states)

    return map_first(one, draws, count)


def held_and_drawn(study: Study, values: Arrays, padding: Padding) -> tuple[Arrays, Arrays]:
    """For a padded record: the parameters at the study's values, and those of them that were drawn."""
    held = {name: np.nan_to_num(entry.value) for name, entry in model_parameters(study).items()}
    drawn = {name: value for name, value in values.items() if name in held}
    return {**padding.values(held, 0)}, {**padding.values(drawn, 1)}


def fitted_trajectories(
    fit: DrawTree, problem: Problem, most: int = MOST_DRAWS
) -> tuple[Trajectory, OneStep]:
    """Up to `most` of a fit's draws, from its stored parameters and states alone."""
    values, states = posterior_draws(fit, most)
    padding = padding_of(problem)
    held, drawn = held_and_drawn(fit.study, values, padding)
    trajectories, steps = in_batches(
        _implied.bound(padding.on_device, held), (drawn, padding.states(states)), lambda found: found
    )
    return padding.cut_trajectory(trajectories)._replace(values=values), padding.cut(steps)
