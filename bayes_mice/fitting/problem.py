"""A study's record and priors as arrays. Compiled code takes them as arguments, and serves a refit."""

import numpy as np

from bayes_mice._util.arrays import pytree
from bayes_mice._util.errors import InputError, refuse
from bayes_mice.model.covariates import GROWTH, TEMPERATURE, season_of
from bayes_mice.model.observation import BiomassObservation
from bayes_mice.model.process import GEAR, Drift
from bayes_mice.model.record_run import ModelledHistory
from bayes_mice.model.transition import read_by_a_step
from bayes_mice.study.fitted import exact_biomass, model_parameters, observations
from bayes_mice.study.study import Study

from .space import Space, build_space


@pytree
class Problem(ModelledHistory):
    """Everything that the log density reads."""

    space: Space

    @property
    def noisy(self) -> bool:
        """Whether biomass has process noise, and so is a latent state."""
        return "innovation" in self.space.fixed


def refuse_idle_drift(study: Study) -> None:
    """Refuse a drift or an effect on a parameter that no step reads, which only a trace can tell."""
    model = study.components
    changing = {
        one.target: ("process", "drift or creep") for one in model.processes if isinstance(one, Drift)
    }
    changing |= {one.target: (f"effects.{one.name}", "follow a covariate") for one in model.stated_effects}
    if names := changing.keys() - {GROWTH, *GEAR}:
        values = {name: entry.value[..., None] for name, entry in study.parameters.items()}
        refuse(
            f"{changing[name][0]}: {name} acts only at the first date, so it cannot {changing[name][1]}"
            for name in sorted(names - read_by_a_step(study.model, values, len(study.fleets)))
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
    model, lag = study.model, parameters.get("lag_months")
    series = {name: study.covariates[name].recorded[:, None] for name in {TEMPERATURE, *model.covariates}}
    estimated = study.process.past_temperature or (lag is not None and (bool(lag.blocks) or not fitted))
    moved = [
        name for name in sorted(series) if f"{name}_gap" in parameters or (estimated and name == TEMPERATURE)
    ]
    unlagged = {name: series.pop(name) for name in moved}
    lags = {} if lag is None else {"lag_months": lag.value[:, None]}
    timing = np.nan_to_num(past.index_timing.T)
    return Problem(
        effort=np.nan_to_num(past.effort),
        hidden_illegal=np.isnan(past.effort) & past.illegal,
        removal=np.nan_to_num(past.removal) if (past.removal != 0).any() else None,
        counted=np.ones(past.time.size),
        real_dates=np.ones(past.time.size + 1, bool),
        patrols=study.past_patrols,
        covariates=model.lagged(series, lags, past.time.size),
        unlagged=unlagged,
        season=season_of(past.time, per_year),
        series_species=past.series_species,
        index_timing=timing if timing.any() else None,
        exact=exact,
        observed=observed,
        depletion=study.depletion,
        model=model,
        any_exact=bool(exact.any()),
        space=build_space(parameters, past.series_species, model.dynamics),
    )
