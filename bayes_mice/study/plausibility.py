"""Checks that need the whole study: temperatures against thermal limits, catchability and processes."""

import numpy as np

from bayes_mice.errors import InputError, refuse
from bayes_mice.findings import Finding, finding
from bayes_mice.model.process_noise import PROCESS_NOISE
from bayes_mice.model.thermal import LONGEST_LAG_MONTHS

from .study import Study

# No sea is this warm in °C, and none this cold in kelvin.
KELVIN_ABOVE = 100.0
ANOMALY_WITHIN = 4.0


def check_temperature(study: Study) -> list[Finding]:
    """Refuse a temperature that is missing or not in °C; return warnings on what was filled in."""
    climate, parameters = study.climate, study.parameters
    if not study.dynamics.needs_temperature:
        changing = len(climate.names) > 1 or study.spec.climate.paths
        mend = "choose dynamics, or a `temperature_effect`, that use it"
        text = f"The dynamics ignore temperature, so the climate paths change nothing: {mend}."
        return [finding("no-effect", text, "climate")] if changing else []
    optimal = parameters["optimal_temperature"].value if "optimal_temperature" in parameters else np.zeros(0)
    # A reference that must be positive is one that the dynamics divide by.
    reference = parameters.get("reference_temperature")
    by_ratio = reference is not None and reference.declared.lower == 0
    for what, values in (("temperature", climate.past), ("climate", climate.mean)):
        mean = float(np.mean(values))
        if mean > KELVIN_ABOVE:
            raise InputError(
                f"{what}: values near {mean:.0f} are kelvin; set `baseline = -273.15` under [climate]"
            )
        far = (np.abs(optimal - mean) > 2 * ANOMALY_WITHIN).all() if optimal.size else by_ratio
        if abs(mean) < ANOMALY_WITHIN and far:
            raise InputError(
                f"{what}: values near {mean:.2f} look like anomalies, but the dynamics need °C; "
                "give the temperature that they depart from as `baseline` under [climate]"
            )
    if "limit_temperature" in parameters and (parameters["limit_temperature"].value == optimal).any():
        raise InputError("parameters.limit_temperature: must differ from optimal_temperature")
    warnings = []
    if study.record is not None:
        months = 0.0
        if "lag_months" in parameters:
            lag = parameters["lag_months"]
            months = max(
                [np.nanmax(lag.fixed), *(min(b.upper.max(), LONGEST_LAG_MONTHS) for b in lag.blocks)]
            )
        needed = study.past.time.size + int(np.ceil(months * study.steps_per_year / 12))
        dates = (study.time[0] - np.arange(needed, 0, -1) / study.steps_per_year)[~climate.observed[-needed:]]
        rule = "gaps are interpolated and the nearest value is held, with its season"
        if dates.size and not study.process.past_temperature:
            rule = rule if climate.observed.any() else "the study's [climate] level and trend are used"
            lacking = f"{dates.size} steps in {dates[0]:g}–{dates[-1]:g}, which no table gives"
            text = f"The record and its lags need the temperature of {lacking}: {rule}."
            warnings.append(finding("driver-gap", text, "climate"))
        jump = climate.mean[0] @ climate.probabilities - climate.past[-3 * study.steps_per_year :].mean()
        if abs(jump) > 1:
            text = f"The climate paths start {jump:+.1f} °C from the record's last years"
            warnings.append(finding("climate-jump", f"{text}: check [climate] level.", "climate"))
    return warnings


def check_catchability(study: Study) -> None:
    """Refuse a catchability held at 0 for a pair that has catches."""
    caught = ((study.past.catch > 0) & study.past.predicted).any(axis=0)
    problems = [
        f"parameters.{name}: {study.fleets[f]} has catches of {study.species[s]}, so give that pair a "
        "positive value"
        for name, entry in study.parameters.items()
        if entry.declared.sparse and entry.dims == ("species", "fleet")
        for s, f in np.argwhere(caught & ~entry.free & (entry.value == 0))
    ]
    refuse(problems)


def check_processes(study: Study) -> None:
    """Refuse a form of process noise where there is none, and scatter where no catch is predicted."""
    if study.process.catch_scatter and not study.past.predicted.any():
        raise InputError("process.catch_scatter: no fleet has a record of effort, so no scatter is known")
    if study.process.catch_autocorrelated and not study.past.compared.any():
        raise InputError("process.catch_autocorrelated: no catch of a species is observed beside its effort")
    if study.process.past_seasons and not study.process.past_temperature:
        raise InputError("process.past_seasons: this goes with past_temperature = true")
    unknown = study.dynamics.needs_temperature and study.record and not study.climate.observed.any()
    if study.process.past_temperature and not unknown:
        raise InputError(
            "process.past_temperature: it needs dynamics that use "
            "temperature, and a record with no table of it"
        )
    asked = [key for key in ("autocorrelated", "shared") if getattr(study.spec.process, key)]
    if asked and PROCESS_NOISE.absent(study.parameters).all():
        raise InputError(
            f"process.{asked[0]}: the study has no process noise; give `process_sd` a value or a prior"
        )
