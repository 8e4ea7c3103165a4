"""What a study puts to a fit: its observations and its parameters, as plain arrays."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from bayes_mice.dynamics import Parameter, Prior
from bayes_mice.errors import InputError

from .labels import entry_name
from .priors import Resolved, resolve
from .study import Study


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


def observations(study: Study) -> dict[str, Observed]:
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


def without_error(study: Study, observed: dict[str, Observed]) -> np.ndarray:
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


def stated_values(study: Study) -> dict[str, np.ndarray]:
    """The study's values (their axes, 1), or a refusal that names those that it lacks."""
    parameters = model_parameters(study)
    lacking = [
        entry_name(name, entry.dims, study.coordinates, int(np.flatnonzero(np.isnan(entry.value))[0]))
        for name, entry in parameters.items()
        if np.isnan(entry.value).any()
    ]
    if lacking:
        raise InputError(f"with no calibration, [parameters] must give a value for {', '.join(lacking)}")
    return {name: entry.value[..., None] for name, entry in parameters.items()}
