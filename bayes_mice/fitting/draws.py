"""The draws of a fit: as they are stored, and as trajectories through its record."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import xarray as xr

from bayes_mice._util.arrays import Array, Arrays, cases_first
from bayes_mice._util.compilation import compiled
from bayes_mice._util.runtime import in_float64
from bayes_mice.model.dynamics import REFERENCE_POINTS, declares_msy
from bayes_mice.model.history import OneStep, Trajectory
from bayes_mice.model.record_run import RecordRun
from bayes_mice.model.variables import Role
from bayes_mice.study.fitted import model_parameters
from bayes_mice.study.study import Study

from .equilibria import Community, community_of, solve_reference_points
from .padding import Padding, padding_of
from .problem import Problem
from .replay import in_batches, map_first

SOLVES = "solves_reference_points"
"""The attribute of a fit whose reference points are found only when they are asked for."""


@dataclass(frozen=True, eq=False, repr=False)
class DrawTree:
    """A study, and the tree of its draws. A `Fit` adds all that is worked out from them."""

    study: Study
    tree: xr.DataTree

    @property
    def sampler(self) -> str:
        """`numpyro` or `pymc` for a posterior; `least-squares`, or `none` for the study's own values."""
        return str(self.tree.attrs["sampler"])

    @cached_property
    def posterior(self) -> xr.Dataset:
        return self.tree["posterior"].to_dataset()

    @property
    def size(self) -> int:
        """The number of draws in all chains."""
        return self.posterior.sizes["chain"] * self.posterior.sizes["draw"]

    def draws(self, name: str) -> np.ndarray:
        """A parameter, state or derived quantity as (its axes, draw); one draw long where it is fixed."""
        if name not in self.posterior:
            return self.tree.children["constant_data"].dataset[name].values[..., None]
        values = self.posterior[name].values
        return np.moveaxis(values.reshape(self.size, *values.shape[2:]), 0, -1)

    def values(self) -> dict[str, np.ndarray]:
        """The parameters as dynamics take them, with the draws as cases."""
        known = {*self.posterior, *self.tree["constant_data"].data_vars}
        return {
            name: self.draws(name)
            for name, entry in self.study.parameters.items()
            if name in known and not entry.latent
        }

    @property
    def community(self) -> Community:
        """The draws as the record ends."""
        states: Arrays = {name: self.draws(name) for name in self.with_role("state")}
        carried: Arrays = {name: self.draws(name) for name in self.with_role("process-state")}
        return community_of(self.study, self.values(), states, carried)

    @cached_property
    @in_float64
    def reference_points(self) -> dict[str, np.ndarray]:
        """`Bmsy`, `Fmsy` and any `MSY`, each (species, draw); empty if the model has none."""
        derived = self.with_role("derived", "restated")
        if {"Bmsy", "Fmsy"} <= set(derived):
            return {name: self.draws(name) for name in REFERENCE_POINTS if name in derived}
        if not self.tree.attrs.get(SOLVES):
            return {}
        return solve_reference_points(self.community, declares_msy(self.study.dynamics))

    def with_role(self, *roles: Role) -> list[str]:
        """The names in the posterior that have these roles. A variable that was added in PyMC has none."""
        variables = self.study.variables
        return [
            name for name in map(str, self.posterior) if name in variables and variables[name].role in roles
        ]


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
    drawn = {name: fit.draws(name) for name in values} | fit.reference_points
    return (
        {name: cases_first(draws)[chosen] for name, draws in drawn.items()},
        {name: np.moveaxis(cases_first(fit.draws(name))[chosen], 1, -1) for name in states},
    )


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
