"""A study's record as arrays. Data are arguments of the compiled code, so a refit compiles nothing."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import numpy as np

from bayes_mice.dynamics import Dynamics
from bayes_mice.dynamics.thermal import lagged
from bayes_mice.errors import InputError
from bayes_mice.study.declarations import series_species
from bayes_mice.study.drivers import season_of
from bayes_mice.study.statement import (
    Observed,
    model_parameters,
    observations,
    without_error,
)
from bayes_mice.study.study import Study

from .space import Space, build_space

SERIES_DIMS = {
    "catch": ("species", "fleet"),
    "total_catch": ("fleet",),
    "index": ("series",),
    "biomass": ("species",),
    "illegal_effort": ("fleet",),
}
"""The axes of each kind of observation, before time."""


class Structure(NamedTuple):
    """What shapes the compiled code."""

    dynamics: Dynamics
    steps_per_year: int
    heavy_tailed: tuple[str, ...]
    illegal: bool
    exact_biomass: bool


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Problem:
    """Everything that the log density reads.

    effort: (time, fleet), 0 where unobserved; `hidden_illegal` masks the unobserved illegal effort.
    removal: known removals (time, species, fleet), or None. counted: steps whose removals act (time).
    temperature: as felt (time, species or 1, 1); or, where lags are estimated, the series (longer time, 1).
    index_timing: the part of the step that had passed (series, time), or None where it is always 0.
    exact: biomass that is observed without error (species, time).
    """

    space: Space
    effort: Any
    hidden_illegal: Any
    removal: Any
    counted: Any
    patrols: Any
    temperature: Any
    season: Any
    series_species: Any
    index_timing: Any
    exact: Any
    observed: dict[str, Observed]
    structure: Structure = field(metadata={"static": True})

    @property
    def noisy(self) -> bool:
        """Whether biomass has process noise, and so is a latent state."""
        return "innovation" in self.space.fixed

    def with_observed(self, observed: dict[str, Observed]) -> Problem:
        """The same problem with other observations."""
        return replace(self, observed=observed)


def build_problem(study: Study, fitted: bool = True) -> Problem:
    """The arrays of a study that has a record; without its observations where it is not to be `fitted`."""
    if study.record is None:
        raise InputError(f"{study.name} has no record to fit: put catch and effort tables in its folder")
    past, per_year, model = study.past, study.steps_per_year, study.spec.model
    parameters, observed = model_parameters(study), observations(study) if fitted else {}
    owners = series_species(study.record, study.species)
    temperature = np.nan_to_num(study.climate.past @ study.climate.probabilities)[:, None]
    lag = parameters.get("lag_months")
    if lag is None or not lag.blocks:
        steps = np.zeros((1, 1)) if lag is None else lag.value[:, None] * per_year / 12
        temperature = lagged(temperature, steps, past.time.size)
    timing = np.nan_to_num(study.record.data.index_timing.values.T)
    exact = without_error(study, observed)
    errors = {"catch": model.catch_errors, "total_catch": model.catch_errors, "index": model.index_errors}
    structure = Structure(
        study.dynamics,
        per_year,
        heavy_tailed=tuple(kind for kind, family in errors.items() if family == "student-t"),
        illegal=bool(past.illegal.any()),
        exact_biomass=bool(exact.any()),
    )
    return Problem(
        space=build_space(parameters, owners),
        effort=np.nan_to_num(past.effort),
        hidden_illegal=np.isnan(past.effort) & past.illegal,
        removal=np.nan_to_num(past.removal) if (past.removal != 0).any() else None,
        counted=np.ones(past.time.size),
        patrols=study.past_patrols,
        temperature=temperature,
        season=np.eye(per_year)[season_of(past.time, per_year)],
        series_species=owners,
        index_timing=timing if timing.any() else None,
        exact=exact,
        observed=observed,
        structure=structure,
    )
