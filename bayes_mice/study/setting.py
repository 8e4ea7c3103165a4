"""What a dynamics and the components of the model may know of a study, to scale their default priors."""

from collections.abc import Mapping

import numpy as np

from bayes_mice.model.covariates import Covariate
from bayes_mice.model.history import Past, geometric_mean
from bayes_mice.model.variables import Diet, Setting

from .catch_history import yearly_catch
from .labels import position
from .schema import StudySpec

# A stock whose largest yearly catch was an eighth of its unfished size is near MSY at a middling r.
BIOMASS_PER_CATCH = 8.0


def _mean_catch(past: Past, per_year: int) -> np.ndarray:
    """From each stock's first catch on, over the steps that have an entry."""
    by_step = np.nansum(past.catch, axis=2)
    counted = np.isfinite(past.catch).any(axis=2) & np.logical_or.accumulate(by_step > 0)
    mean = per_year * by_step.sum(axis=0) / np.maximum(counted.sum(axis=0), 1)
    return np.where((past.biomass > 0).any(axis=0), 0.0, mean)


def rough_biomass(past: Past, per_year: int) -> np.ndarray:
    """A first guess at each stock's unfished size."""
    if not past.time.size:
        return np.ones(len(past.fished))
    rough = BIOMASS_PER_CATCH * yearly_catch(past, per_year).max(axis=0)
    for series, owner in enumerate(past.series_species):
        rough[owner] = rough[owner] or 2 * geometric_mean(past.index[:, series])
    rough = np.where((past.biomass > 0).any(axis=0), 2 * geometric_mean(past.biomass), rough)
    return np.where(rough > 0, rough, geometric_mean(rough))


def _links(spec: StudySpec, species: tuple[str, ...]) -> np.ndarray | None:
    if spec.model.links is None:
        return None
    signs = np.zeros((len(species), len(species)))
    for name, others in spec.model.links.items():
        row = position(name, species, "species", "model.links")
        for other, sign in others.items():
            column = position(other, species, "species", f"model.links.{name}")
            signs[row, column] = {"+": 1, "-": -1, "0": 0, "?": np.nan}[sign]
    return signs


def _in_the_record(covariate: Covariate, steps: int) -> tuple[float, float]:
    """Its mean and its sd. With no record, they are its last level and one of its units."""
    past, observed = (part[-max(steps, 1) :] for part in (covariate.past, covariate.observed))
    return float(past.mean()), float(past[observed | ~observed.any()].mean(axis=1).std()) if steps else 1.0


def describe_setting(
    spec: StudySpec,
    past: Past,
    species: tuple[str, ...],
    fleets: tuple[str, ...],
    steps_per_year: int,
    covariates: Mapping[str, Covariate],
    diet: Diet | None,
) -> Setting:
    """What the dynamics may scale its default priors from."""
    effort = np.where(past.effort > 0, past.effort, np.nan)
    shared = past.total_catch[:, None, :] / np.maximum(past.fished.sum(axis=0), 1)
    catch = np.where(np.isfinite(past.catch).any(axis=0), past.catch, shared)
    return Setting(
        species,
        fleets,
        steps_per_year,
        biomass=rough_biomass(past, steps_per_year),
        fished=past.fished,
        catch_per_effort=geometric_mean(catch / effort[:, None, :]),
        effort=geometric_mean(effort),
        covariates={name: _in_the_record(one, past.time.size) for name, one in covariates.items()},
        links=_links(spec, species),
        stated=frozenset({*spec.parameters, *spec.priors}),
        mean_catch=_mean_catch(past, steps_per_year),
        diet=diet,
        gap_sd={name: one.gap_sd for name, one in covariates.items()},
    )
