"""The explicit keys that give the model of a study file which names the `defaults` of an earlier release.

Nothing else in the package knows what those defaults were.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayes_mice.model.biology import is_built_in
from bayes_mice.model.biology.surplus_production import LogNormal, SurplusProduction
from bayes_mice.model.dynamics import declares_msy
from bayes_mice.model.process_noise import PROCESS_NOISE
from bayes_mice.model.variables import BIOMASS

from .explicit import Keys, laid_under, prior_keys
from .modelling import ProcessSpec, observation_models
from .parsing import merged, with_kinds
from .priors import resolve, with_keyed_priors
from .schema import StudySpec
from .setting import rough_biomass
from .strategies import OptimizedSpec
from .study import Study
from .table_faults import late_species

FIRST = "0.1.0"
# The median of `K` is a multiple of the rough biomass.
_PRIORS = {
    FIRST: (LogNormal(0.4, 0.5, 1.9), LogNormal(1.0, 0.7), LogNormal(0.7, 0.4)),
    "0.2.0": (LogNormal(0.35, 0.6, 1.9), LogNormal(1.5, 1.0), LogNormal(0.7, 0.5)),
}
_SHAPE = LogNormal(1.19, 0.5, 5.0)
_OPTIONS = {"surplus-production": {"shape": 2.0}, "climate-growth": {"ceiling": 1e4}}
NO_REOPENING = {"reopen_share": 0.0}


def _before_the_tables(spec: StudySpec) -> Keys:
    keys: Keys = {"model": _OPTIONS.get(spec.model.dynamics, {})}
    keys |= {
        name: {"noise_autocorrelation": 0.0} for name in ("climate", "oil") if getattr(spec, name).noise_sd
    }
    as_tabled = {"join": "none", "add_noise": True, "hold_ends": True}
    keys = merged(keys, {name: as_tabled for name in ("climate", "oil") if getattr(spec, name).table})
    keys["process"] = ProcessSpec().model_dump(
        exclude={"autocorrelated", "catch_autocorrelated", "catch_scatter", "drift"}
    )
    if spec.defaults == FIRST:
        keys["process"] = ProcessSpec().model_dump()
        keys["tables"] = {"newer_surveys": False, "idle_months": "missing"}
        keys["monitoring"] = {"pool_surveys": False}
    return keys


def _priors(study: Study, release: str) -> Keys:
    if not isinstance(study.dynamics, SurplusProduction):
        return {}
    rate, capacity, depletion = _PRIORS[release]
    priors = {"r": rate.prior(), "initial_depletion": depletion.prior()}
    priors["K"] = capacity.prior(rough_biomass(study.past, study.steps_per_year))
    priors |= {"shape": _SHAPE.prior()} if study.dynamics.shape == "estimated" else {}
    declared = {name: replace(study.parameters[name].declared, prior=one) for name, one in priors.items()}
    others = {name: one.declared for name, one in study.parameters.items()}
    resolved = {
        name: resolve(name, parameter, study.spec, study.coordinates)
        for name, parameter in with_keyed_priors(others | declared, study.spec, study.coordinates).items()
        if name in declared
    }
    return prior_keys(resolved, study.coordinates)


def _strategies(study: Study, release: str) -> Keys:
    ahead, pace = {"lookahead_years": 10}, "20%/year"
    if study.spec.strategies or not study.controls:
        return {
            name: ({"lookahead_years": 0} if isinstance(one, OptimizedSpec) else {})
            | (NO_REOPENING if one.sets_limits else {})
            for name, one in study.spec.strategies.items()
        }
    keys: Keys = {"status-quo": {}, "closure": {}}
    if release == FIRST:
        return keys | {"max-yield": ahead, "max-robustness": {"lookahead_years": 0}}
    on_msy = {"kind": "fmsy", "percentile": 35, "trigger": 0.5, "max_rise": pace} | NO_REOPENING
    return keys | {
        "max-yield": {"max_change": pace, "dates": []} | ahead,
        "max-robustness": {"max_change": pace, "block_years": 10} | ahead,
        "uniform-change": {"kind": "max-yield", "rule": "uniform", "robustness_slack": 0.02, "max_rise": pace}
        | ahead,
        **({"fmsy-rule": on_msy} if declares_msy(study.dynamics) else {"hockey-stick": {}}),
    }


def _of_the_second(study: Study) -> Keys:
    """`K` drifted in the record of one species, unless the size of some error was held at a value."""
    spec = study.spec
    # Only surplus production had processes by default, and only if the study was silent on its noise.
    stated = {*spec.parameters, *spec.priors} & {*PROCESS_NOISE.names}
    if (
        stated
        or "process_noise" in spec.model.model_fields_set
        or not isinstance(study.dynamics, SurplusProduction)
    ):
        return {"process": {"autocorrelated": False, "catch_autocorrelated": False}}
    sizes = {name for model in observation_models(spec.model) for name in model.noise.names}
    held = sizes & (spec.parameters.keys() - spec.priors.keys())
    drifts = study.record and len(study.species) == 1 and not held
    seasonal = study.steps_per_year > 1 and study.process.catch_autocorrelated
    return {"process": {"drift": ["K"] if drifts else [], "catch_autocorrelated": seasonal}}


def _of_the_first(study: Study) -> Keys:
    # Every species gets a section, since those that have one come first on their axis.
    species: Keys = {name: {} for name in study.species}
    for name in np.array(study.species)[study.market.price_sd > 0].tolist():
        species[name]["price_sd"] = 0.0
    for name in late_species(study):
        species[name]["earlier_catch"] = "estimated"
    keys: Keys = {"species": species} if any(species.values()) else {}
    if {"oil", "oil.history"} & study.tables.keys():
        keys["oil"] = {"fit": "line"}
    if not study.spec.goals:
        kept = {name: goal.spec for name, goal in study.goals.items() if name != "rebuild"}
        keys["goals"] = {
            name: goal.model_dump(exclude_unset=True, exclude={"grace_years"}) for name, goal in kept.items()
        }
    return keys


def migrated(spec: StudySpec, build: Callable[[StudySpec], Study]) -> StudySpec:
    """The study file with those keys. build: joins one with its tables, on which some of them depend."""
    release, spec = str(spec.defaults), laid_under(spec, _before_the_tables(spec))
    study = build(spec)
    keys: Keys = {"priors": _priors(study, release), "strategies": with_kinds(_strategies(study, release))}
    if study.accounts.costs.other_income is not None:
        keys["economics"] = {"other_income_grows": True}
    if any(table.money in ("nominal", "unclear") for table in study.tables.values()):
        keys = merged(keys, {"economics": {"inflation": "0%/year"}})
    if not is_built_in(study.dynamics):
        keys["series"] = {label: {"observable": BIOMASS} for label in study.coordinates["series"]}
    if study.depletion is not None:
        keys["species"] = {name: {"depletion": {}} for name in study.species}
    return laid_under(spec, merged(keys, _of_the_first(study) if release == FIRST else _of_the_second(study)))
