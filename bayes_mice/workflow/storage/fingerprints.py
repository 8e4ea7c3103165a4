"""Hashes that tell whether finished work is still valid."""

import hashlib
import json
from collections.abc import Iterable

import jax
import numpy as np
import xarray as xr

from bayes_mice._util.compilation import package_code, trace_of
from bayes_mice._util.runtime import float64
from bayes_mice.fitting.density import outputs
from bayes_mice.fitting.fit import Fit
from bayes_mice.fitting.problem import build_problem
from bayes_mice.study.study import Study

from .studies import settings_text

_WORDS = {
    **dict.fromkeys(("effort", "removal", "hidden_illegal", "catch", "total_catch"), "catch or effort"),
    **dict.fromkeys(("index", "biomass", "index_timing", "series_species", "exact"), "indices or biomass"),
    "patrols": "past patrols",
    "summary": "[summaries]",
    "depletion": "priors on depletion",
    "space": "[parameters] or [priors]",
}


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


def _in_words(path: tuple) -> str:
    """The part of a study that an array of its problem comes from."""
    field = path[0].name
    if field in ("covariates", "unlagged"):
        return f"past {path[1].key}"
    return _WORDS.get(path[1].key if field == "observed" else field, field.replace("_", " "))


def fit_inputs(study: Study, calibrated: bool = True) -> dict[str, str]:
    """A hash of each thing that the draws depend on, as a trace of their computation shows."""
    parameters = [(name, one.value, [*map(vars, one.blocks)]) for name, one in study.parameters.items()]
    inputs: dict[str, list[object]] = {
        "species, fleets or dates": [dict(study.coordinates)],
        _WORDS["space"]: [parameters],
        "[model]": [study.code],
    }
    if study.record is None:
        inputs["[ensemble]"] = [study.spec.ensemble.model_dump()]
    else:
        problem = build_problem(study, fitted=calibrated)
        with float64():
            trace = trace_of(outputs, problem, np.zeros(problem.space.size))
        inputs["[model], [process], or what its [summaries] read"] = [trace.code]
        for (path, array), read in zip(jax.tree.leaves_with_path(problem), trace.read, strict=False):
            inputs.setdefault(_in_words(path), []).extend([array] * read)
    return {name: digest(value) for name, value in inputs.items() if value}


def fit_recipe(study: Study, calibration: bool = True, **options: object) -> str:
    """Equal for calibrations that give the same draws. Empty for own code, which may keep any state."""
    if study.has_own_code:
        return ""
    sampling = calibration and study.spec.calibration.model_dump()
    return digest(fit_inputs(study, calibration), sampling, options, package_code())


def study_id(study: Study) -> str:
    """Equal for two studies with the same settings and tables."""
    labels = {key: (table.source, table.unit) for key, table in study.tables.items()}
    return digest(settings_text(study), study.data_hash, sorted(labels.items()))


def basis_of(study: Study, fits: Iterable[Fit]) -> str:
    """What a result that is drawn from some fits rests on: those, the study, and this package's code."""
    return digest(study_id(study), [fit_id(fit.tree) for fit in fits], package_code())


def results_recipe(study: Study, fits: list[Fit], **options: object) -> str:
    """Equal for two evaluations that give the same results. Empty where a user's own code takes part."""
    own = any(entry.kind == "custom" or vars(entry).get("hcr") for entry in study.spec.strategies.values())
    return (
        "" if own or any(fit.study.has_own_code for fit in fits) else digest(basis_of(study, fits), options)
    )
