"""A study's record and priors as arrays. Compiled code takes them as arguments, and serves a refit."""

from dataclasses import dataclass

import jax
import numpy as np

from bayes_mice.errors import InputError, refuse
from bayes_mice.model.drift import GEAR, Drift
from bayes_mice.model.observation import BiomassObservation
from bayes_mice.model.record_run import ModelledHistory
from bayes_mice.model.thermal import lagged
from bayes_mice.model.transition import read_by_a_step
from bayes_mice.study.drivers import season_of
from bayes_mice.study.observations import exact_biomass, model_parameters, observations
from bayes_mice.study.study import Study

from .space import Space, build_space


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Problem(ModelledHistory):
    """Everything that the log density reads."""

    space: Space

    @property
    def noisy(self) -> bool:
        """Whether biomass has process noise, and so is a latent state."""
        return "innovation" in self.space.fixed


def refuse_idle_drift(study: Study) -> None:
    """Only a trace of the dynamics can tell, so the study's own checks, which need no JAX, cannot."""
    changing = [one.target for one in study.model.processes if isinstance(one, Drift)]
    if changing := [name for name in changing if name not in GEAR]:
        values = {name: entry.value[..., None] for name, entry in study.parameters.items()}
        read = read_by_a_step(study.model, values, len(study.fleets))
        refuse(
            f"process: {name} acts only at the first date, so it cannot drift or creep"
            for name in changing
            if name not in read
        )


def build_problem(study: Study, fitted: bool = True) -> Problem:
    """The arrays of a study that has a record. If not to be `fitted`, only exact biomass is observed."""
    if study.record is None:
        raise InputError(f"{study.name} has no record to fit: put catch and effort tables in its folder")
    past, per_year = study.past, study.steps_per_year
    parameters, exact = model_parameters(study), exact_biomass(study)
    refuse_idle_drift(study)
    observed = observations(study) if fitted else {}
    if exact.any():
        observed["biomass"] = BiomassObservation().observed(past)
    # As departures from the first path, so that paths which share their past give it exactly.
    paths = study.climate.past
    temperature = np.nan_to_num(paths[:, 0] + (paths - paths[:, :1]) @ study.climate.probabilities)[:, None]
    lag = parameters.get("lag_months")
    lags_vary = study.process.past_temperature or (lag is not None and (bool(lag.blocks) or not fitted))
    if not lags_vary:
        steps = np.zeros((1, 1)) if lag is None else lag.value[:, None] * per_year / 12
        temperature = np.asarray(lagged(temperature, steps, past.time.size))
    timing = np.nan_to_num(past.index_timing.T)
    model = study.model
    return Problem(
        effort=np.nan_to_num(past.effort),
        hidden_illegal=np.isnan(past.effort) & past.illegal,
        removal=np.nan_to_num(past.removal) if (past.removal != 0).any() else None,
        counted=np.ones(past.time.size),
        real_dates=np.ones(past.time.size + 1, bool),
        patrols=study.past_patrols,
        temperature=temperature,
        season=season_of(past.time, per_year),
        series_species=past.series_species,
        index_timing=timing if timing.any() else None,
        exact=exact,
        observed=observed,
        depletion=study.depletion,
        model=model,
        any_exact=bool(exact.any()),
        lags_vary=lags_vary,
        space=build_space(parameters, past.series_species, model.dynamics),
    )
