"""Every parameter of a study: those of its dynamics, and those of noise, surveys and enforcement."""

from __future__ import annotations

import numpy as np

from bayes_mice.dynamics import Dynamics, Parameter, Prior, Setting
from bayes_mice.dynamics.parameters import scale_parameter
from bayes_mice.errors import InputError
from bayes_mice.tables import Record

from .labels import position
from .past import Past, bridged
from .schema import StudySpec

NOISES = ("process", "catch", "total_catch", "index", "biomass", "illegal_effort")
# Parameters that mean the same under every dynamics.
COMMON = frozenset(
    {f"{noise}_{form}" for noise in NOISES for form in ("sd", "variance")}
    | {"index_q", "q_season", "initial_illegal_effort", "illegal_entry", "patrol_efficiency"}
)
# A stock whose largest yearly catch was an eighth of its unfished size is near MSY at a middling r.
BIOMASS_PER_CATCH = 8.0
UNOBSERVED_SD = 0.5


def _geometric_mean(values: np.ndarray) -> np.ndarray:
    """Over the first axis, of the positive finite entries; 1 where there are none."""
    usable = np.isfinite(values) & (values > 0)
    return np.exp(np.log(np.where(usable, values, 1.0)).sum(axis=0) / np.maximum(usable.sum(axis=0), 1))


def series_species(record: Record | None, species: tuple[str, ...]) -> np.ndarray:
    """The position of each index series' species."""
    names = [] if record is None else record.data.series_species.values
    return np.array([species.index(str(name)) for name in names], dtype=int)


def _rough_biomass(past: Past, record: Record | None, species: tuple[str, ...], per_year: int) -> np.ndarray:
    if record is None:
        return np.ones(len(species))
    by_step = np.nansum(past.catch, axis=2)
    years = np.lib.stride_tricks.sliding_window_view(by_step, min(per_year, len(by_step)), axis=0)
    rough = BIOMASS_PER_CATCH * per_year * years.mean(axis=-1).max(axis=0)
    for series, owner in enumerate(series_species(record, species)):
        rough[owner] = rough[owner] or 2 * _geometric_mean(record.data["index"].values[:, series])
    assessed = record.data.biomass.values
    rough = np.where((assessed > 0).any(axis=0), 2 * _geometric_mean(assessed), rough)
    return np.where(rough > 0, rough, _geometric_mean(rough))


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


def describe_setting(
    spec: StudySpec,
    past: Past,
    record: Record | None,
    species: tuple[str, ...],
    fleets: tuple[str, ...],
    steps_per_year: int,
    temperature: float,
) -> Setting:
    """What the dynamics may scale its default priors from."""
    effort = np.where(past.effort > 0, past.effort, np.nan)
    shared = past.total_catch[:, None, :] / np.maximum(past.fished.sum(axis=0), 1)
    catch = np.where(np.isfinite(past.catch).any(axis=0), past.catch, shared)
    return Setting(
        species,
        fleets,
        steps_per_year,
        biomass=_rough_biomass(past, record, species, steps_per_year),
        fished=past.fished,
        catch_per_effort=_geometric_mean(catch / effort[:, None, :]),
        effort=_geometric_mean(effort),
        temperature=temperature,
        links=_links(spec, species),
        stated=frozenset({*spec.parameters, *spec.priors}),
    )


def _noise(
    setting: Setting, noise: str, dims: tuple[str, ...], median: float, present: np.ndarray | bool, of: str
) -> dict[str, Parameter]:
    if {f"{noise}_sd", f"{noise}_variance"} <= setting.stated:
        raise InputError(f"parameters: state {noise}_sd or {noise}_variance, not both")
    form, power = ("variance", 2) if f"{noise}_variance" in setting.stated else ("sd", 1)
    prior = Prior("lognormal", median=median**power, sigma=0.5 * power)
    return {f"{noise}_{form}": Parameter(dims, prior, 0.0, "", f"log {form} of {of}", present, lower=0)}


def _observation(
    spec: StudySpec, setting: Setting, past: Past, record: Record | None, scale: str | None
) -> dict[str, Parameter]:
    owners = series_species(record, setting.species)
    index = record.data["index"].values if record else np.zeros((0, 0))
    assessed = np.isfinite(record.data.biomass.values).any(axis=0) if record else False
    observed = (np.isfinite(past.catch) & past.predicted).any(axis=0)
    totalled = np.isfinite(past.total_catch).any(axis=0)
    typical = 2 * _geometric_mean(index) / (1 if scale else setting.biomass[owners])
    seasonal = spec.model.seasonal_catchability & (setting.steps_per_year > 1) & observed
    return {
        "q_season": Parameter(
            ("species", "fleet", "harmonic"),
            Prior("normal", mean=0.0, sd=0.5),
            value=0.0,
            meaning="seasonal wave in log catchability",
            present=seasonal[:, :, None],
        ),
        "index_q": Parameter(
            ("series",),
            Prior("lognormal", median=typical, sigma=1.5, times=scale),
            value=1.0,
            meaning="index for a unit of biomass",
            lower=0,
        ),
        **_noise(setting, "catch", ("species", "fleet"), 0.25, observed, "the catch error"),
        **_noise(setting, "total_catch", ("fleet",), 0.25, totalled, "the error in a totalled catch"),
        **_noise(setting, "index", ("series",), 0.25, True, "the index error, beyond its cv"),
        **_noise(setting, "biomass", ("species",), 0.15, assessed, "the biomass error, beyond its cv"),
    }


def _enforcement(setting: Setting, past: Past) -> dict[str, Parameter]:
    fleet, illegal = ("fleet",), past.illegal
    seen = (past.effort > 0).any(axis=0)
    first = Prior("lognormal", median=setting.effort, sigma=0.5, where=seen)
    standard = Prior("normal", mean=0.0, sd=1.0)
    unobserved = np.isnan(past.effort) & illegal
    return {
        "initial_illegal_effort": Parameter(fleet, first, None, "effort a step", "first level", illegal, 0),
        "illegal_entry": Parameter(
            fleet, None, 0.0, "effort a step", "Δ: effort added each step", illegal, 0
        ),
        "patrol_efficiency": Parameter(fleet, None, 0.0, "a patrol", "share of effort arrested", illegal, 0),
        **_noise(
            setting, "illegal_effort", fleet, 0.15, illegal & bool(past.time.size), "past illegal effort"
        ),
        "illegal_effort_deviation": Parameter(("time", "fleet"), standard, 0.0, present=unobserved),
    }


def _unobserved(dims: tuple[str, ...], series: np.ndarray, missing: np.ndarray) -> Parameter:
    """Gaps in the fishing record, each lognormal about the line between its positive neighbours."""
    centre = np.ones(series.shape)
    for index in map(tuple, np.argwhere(missing.any(axis=0))):
        column = series[(slice(None), *index)]
        centre[(slice(None), *index)] = bridged(np.where(column > 0, column, np.nan))
    prior = Prior("lognormal", median=centre, sigma=UNOBSERVED_SD)
    return Parameter(dims, prior, centre, present=missing, lower=0)


def declare(
    spec: StudySpec, dynamics: Dynamics, setting: Setting, past: Past, record: Record | None
) -> dict[str, Parameter]:
    """All parameters by name. Those with a `time` axis are latent states."""
    own = {**dynamics.parameters(setting), **dynamics.harvest_parameters(setting)}
    for shock in dynamics.shocks:
        own[f"{shock}_sd"] = Parameter((), None, 0.3, "", f"log sd of {shock} from step to step", lower=0)
        own[f"{shock}_range"] = Parameter((), None, 0.0, "", f"± share for a uniform {shock}", True, 0, 1)
        own[f"{shock}_deviation"] = Parameter(("time",), Prior("normal", mean=0.0, sd=1.0), 0.0)
    noisy = {"always": True, "never": False, "on-real-data": not spec.simulated}[spec.model.process_noise]
    return {
        **own,
        **_noise(setting, "process", ("species",), 0.15, noisy, "process noise over a year"),
        **_observation(spec, setting, past, record, scale_parameter(own)),
        **_enforcement(setting, past),
        "unobserved_effort": _unobserved(
            ("time", "fleet"), past.effort, np.isnan(past.effort) & ~past.illegal
        ),
        "unobserved_catch": _unobserved(("time", "species", "fleet"), past.removal, np.isnan(past.removal)),
    }
