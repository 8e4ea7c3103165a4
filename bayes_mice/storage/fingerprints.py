"""Hashes that tell whether finished work is still valid."""

import hashlib
import json

import numpy as np
import xarray as xr

from bayes_mice.calibration.fit import Fit
from bayes_mice.dynamics import BUILT_IN
from bayes_mice.runtime import versions
from bayes_mice.study.study import Study

from .studies import settings_text

_OBSERVED = ("index", "index_cv", "index_timing", "series_species", "biomass", "biomass_cv")


def _hashable(value: object) -> object:
    array = np.asarray(value)
    if array.dtype.kind != "f":
        return array.tolist() if array.dtype.kind != "O" or array.ndim else repr(value)
    # Adding 0 turns −0 into 0, and NaN has many spellings.
    plain = np.where(np.isnan(array), np.nan, array + 0.0).astype("<f8")
    return [array.shape, hashlib.sha256(plain.tobytes()).hexdigest()]


def digest(*parts: object) -> str:
    """SHA-256 of plain data and arrays."""
    return hashlib.sha256(json.dumps(parts, default=_hashable).encode()).hexdigest()


def fit_id(tree: xr.DataTree) -> str:
    """What identifies the draws in a fit's tree. Every file that was derived from them carries it."""
    return digest(sorted((str(name), draws.values) for name, draws in tree["posterior"].data_vars.items()))


def fit_inputs(study: Study) -> dict[str, str]:
    """A hash of each thing that a posterior depends on. Goals, prices and scenarios are not."""
    record, model = study.record, study.spec.model
    parameters = [
        (name, entry.value, [vars(block) for block in entry.blocks])
        for name, entry in study.parameters.items()
    ]
    felt = record is not None and study.dynamics.needs_temperature
    inputs = {
        "species, fleets or dates": dict(study.coordinates),
        "catch or effort": {name: array for name, array in vars(study.past).items() if name not in _OBSERVED},
        "indices or biomass": [getattr(study.past, name) for name in _OBSERVED],
        "past temperature": (study.climate.past @ study.climate.probabilities).round(9) if felt else None,
        "past patrols": study.past_patrols,
        "[model]": sorted(model.model_dump(exclude={"step", "weight"}).items()),
        "[parameters] or [priors]": parameters,
        "[summaries]": [one.model_dump() for one in study.spec.summaries.values()],
        "past seasons": study.process.past_seasons,
        "priors on depletion": study.depletion,
        "[ensemble]": None if record else study.spec.ensemble.model_dump(),
    }
    return {name: digest(value) for name, value in inputs.items()}


def fit_recipe(study: Study, **options: object) -> str:
    """Equal for calibrations that give the same draws. Empty for own dynamics, whose code may change."""
    if type(study.dynamics) not in BUILT_IN.values():
        return ""
    return digest(fit_inputs(study), study.spec.calibration.model_dump(), options, versions())


def study_id(study: Study) -> str:
    """Equal for two studies with the same settings and tables."""
    labels = {key: (table.source, table.unit) for key, table in study.tables.items()}
    return digest(settings_text(study), study.data_hash, sorted(labels.items()))


def results_recipe(study: Study, fits: list[Fit], **options: object) -> str:
    """Equal for two evaluations that give the same results. Empty where a user's own code takes part."""
    if not fit_recipe(study) or any(entry.kind == "custom" for entry in study.spec.strategies.values()):
        return ""
    return digest(study_id(study), [fit_id(fit.tree) for fit in fits], options, versions())
