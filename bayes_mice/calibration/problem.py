"""A study's record as arrays. Data are arguments of the compiled code, so a refit compiles nothing."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import numpy as np

from bayes_mice.dynamics import Dynamics, Parameter, Prior
from bayes_mice.dynamics.thermal import lagged
from bayes_mice.errors import InputError
from bayes_mice.study.declarations import series_species
from bayes_mice.study.drivers import season_of
from bayes_mice.study.priors import Resolved, resolve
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


class Observed(NamedTuple):
    """One kind of observation; each array is (its axes, time).

    log_value: 0 where missing. A zero is `censored`: below half the smallest positive value of its series.
    variance: the part of the log error that the table's cv gives.
    censored_at: the flat positions of the zeros, padded with repeats so that a few more compile nothing.
    """

    log_value: Any
    seen: Any
    censored: Any
    variance: Any
    censored_at: Any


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


def observe(values: np.ndarray, cv: np.ndarray | None = None) -> Observed:
    """Observations (their axes, time) as the likelihood takes them. NaN is missing."""
    positive = values > 0
    limit = np.where(positive, values, np.inf).min(axis=-1, keepdims=True, initial=np.inf) / 2
    censored = (values == 0) & np.isfinite(limit)
    level = np.where(positive, values, np.where(censored, limit, 1.0))
    variance = np.zeros(values.shape)
    if cv is not None:
        # An observation without its cv gets the mean of its series.
        stated = np.log1p(np.nan_to_num(cv) ** 2)
        usual = stated.sum(axis=-1, keepdims=True) / np.maximum(
            np.isfinite(cv).sum(axis=-1, keepdims=True), 1
        )
        variance = np.where(np.isfinite(cv), stated, usual)
    zeros = np.flatnonzero(censored)
    padded = np.pad(zeros, (0, -zeros.size % 16), mode="edge") if zeros.size else zeros
    return Observed(np.log(level), positive | censored, censored, variance, padded)


def noise_parameter(study: Study, noise: str) -> Resolved:
    """A noise's parameter, whether the study states it as an sd or as a variance."""
    return study.parameters.get(f"{noise}_sd") or study.parameters[f"{noise}_variance"]


def _observations(study: Study) -> dict[str, Observed]:
    assert study.record is not None
    data, past = study.record.data, study.past
    fishing = np.where(past.effort != 0, past.total_catch, np.nan)
    observed = {
        "catch": observe(np.where(past.predicted, past.catch, np.nan).transpose(1, 2, 0)),
        "total_catch": observe(fishing.T),
        "index": observe(data["index"].values.T, data.index_cv.values.T),
        "biomass": observe(data.biomass.values.T, data.biomass_cv.values.T),
        "illegal_effort": observe(np.where(past.illegal & (past.effort > 0), past.effort, np.nan).T),
    }
    return {kind: series for kind, series in observed.items() if series.seen.any()}


def model_parameters(study: Study) -> dict[str, Resolved]:
    """The parameters that the model reads: those with any entry, and the process noise of each step."""
    parameters = {
        name: parameter
        for name, parameter in study.parameters.items()
        if np.any(np.broadcast_to(parameter.declared.present, parameter.value.shape))
        or name in ("q", "harvest_share", "interaction")
        or not (parameter.latent or name.startswith(("q_season", "illegal_e", "initial_illegal", "patrol_e")))
    }
    process = noise_parameter(study, "process")
    if process.blocks or process.value.any():
        innovation = Parameter(("state_time", "species"), Prior("normal", mean=0.0, sd=1.0), 0.0)
        parameters["innovation"] = resolve("innovation", innovation, study.spec, study.coordinates)
    return parameters


def _without_error(study: Study, observed: dict[str, Observed]) -> np.ndarray:
    """Biomass observed with no error (species, time). No other series may lack one."""
    exact = np.zeros((len(study.species), study.past.time.size), dtype=bool)
    process = noise_parameter(study, "process")
    for kind, series in observed.items():
        noise = noise_parameter(study, kind)
        errorless = series.seen & (series.variance == 0) & (~noise.free & (noise.value == 0))[..., None]
        if kind == "biomass" and (process.free | (process.value > 0))[errorless.any(axis=1)].all():
            exact = errorless & ~series.censored
            errorless &= series.censored
        if errorless.any():
            raise InputError(
                f"parameters.{kind}_sd is 0, so no fit can meet the {kind} table: give it a prior or a "
                "positive value"
            )
    return exact


def build_problem(study: Study, fitted: bool = True) -> Problem:
    """The arrays of a study that has a record; without its observations where it is not to be `fitted`."""
    if study.record is None:
        raise InputError(f"{study.name} has no record to fit: put catch and effort tables in its folder")
    past, per_year, model = study.past, study.steps_per_year, study.spec.model
    parameters, observed = model_parameters(study), _observations(study) if fitted else {}
    owners = series_species(study.record, study.species)
    temperature = np.nan_to_num(study.climate.past @ study.climate.probabilities)[:, None]
    lag = parameters.get("lag_months")
    if lag is None or not lag.blocks:
        steps = np.zeros((1, 1)) if lag is None else lag.value[:, None] * per_year / 12
        temperature = lagged(temperature, steps, past.time.size)
    timing = np.nan_to_num(study.record.data.index_timing.values.T)
    exact = _without_error(study, observed)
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
