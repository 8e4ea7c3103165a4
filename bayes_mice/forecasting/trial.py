"""One trial: fit the earlier years of a study, forecast the withheld ones, and score the forecast."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import NamedTuple, TypedDict

import numpy as np

from bayes_mice.arrays import Bool, Float
from bayes_mice.calibration.fit import Fit
from bayes_mice.calibration.nuts import calibrate_numpyro
from bayes_mice.calibration.status import (
    SpeciesStatus,
    by_species,
    fitted_paths,
    has_reference_points,
    last_year,
    quantiles,
)
from bayes_mice.errors import InputError
from bayes_mice.findings import finding
from bayes_mice.progress import Progress
from bayes_mice.study.labels import entry_name
from bayes_mice.study.study import Study

from .cutting import Split
from .futures import FUTURES, under_schedule
from .schedule import first_step, what_followed
from .scores import ScoredEvent, ScoredValue, Withheld, scored_event, scored_values
from .stepping import KINDS

FEWEST_FEASIBLE = 50


class Trial(TypedDict):
    """What one fit and its forecast gave, as plain data. `feasible` is a share of the futures."""

    converged: bool
    feasible: float
    seconds: float
    status: dict[str, SpeciesStatus]
    msy: dict[str, dict[str, float]]
    values: list[ScoredValue]
    events: list[ScoredEvent]
    findings: list[dict[str, str]]


class _Series(NamedTuple):
    """Log observations: NaN if missing, −∞ if zero. A catch is per effort, so that the walk knows it."""

    kind: str
    at: tuple[int, ...]
    log_value: Float[np.ndarray, "time"]
    effort: Float[np.ndarray, "time"]


def _series(study: Study) -> dict[str, _Series]:
    found = {}
    for model in (model for model in study.model.observations if model.noise.name in KINDS):
        kind, dims, observed = model.noise.name, model.noise.dims, model.observed(study.past)
        logs = np.where(observed.measured, observed.log_value, np.where(observed.seen, -np.inf, np.nan))
        for flat, at in enumerate(np.ndindex(logs.shape[:-1])):
            effort = study.past.effort[:, at[-1]] if dims[-1] == "fleet" else np.ones(logs.shape[-1])
            values = logs[at] - np.log(np.where(effort > 0, effort, np.nan))
            if np.isfinite(values).any():
                found[entry_name(kind, dims, study.coordinates, flat)] = _Series(kind, at, values, effort)
    return found


def _to_score(split: Split) -> Iterator[tuple[str, _Series, _Series, Bool[np.ndarray, "time"]]]:
    """Each series that is seen on both sides of the cut-off: before, throughout, and where it is withheld."""
    whole, throughout = split.whole, _series(split.whole)
    after = np.arange(-whole.past.time.size, 0) + first_step(whole) >= split.cut
    for name, before in _series(split.earlier).items():
        if name in throughout and (withheld := after & ~np.isnan(throughout[name].log_value)).any():
            yield name, before, throughout[name], withheld


def run_trial(split: Split, seed: int, quick: bool, progress: Progress) -> Trial:
    """Fit and score; or refuse, before any sampling, a split that leaves nothing to score."""
    if not any(_to_score(split)):
        raise InputError(
            "no index, biomass or catch with effort is observed both before the cut-off and in the withheld "
            "years, so there is nothing to score"
        )
    fit = calibrate_numpyro(split.earlier, seed, quick, progress)
    progress("Forecasting the withheld years", 0, None)
    return score_fit(fit, split, seed)


def score_fit(fit: Fit, split: Split, seed: int) -> Trial:
    """The trial of a fit of `split.earlier`."""
    study, whole = fit.study, split.whole
    schedule = what_followed(study, whole)
    stepped, found = under_schedule(fit, schedule, FUTURES, seed)[1], list(schedule.findings)
    # The catch was taken, which rules out the futures that could not have given it.
    kept = np.asarray(stepped.feasible)
    if kept.sum() < FEWEST_FEASIBLE:
        text = (
            f"Only {kept.sum()} of {FUTURES:,} futures could give the catch that was taken: all are scored."
        )
        found.append(finding("infeasible-catch", text))
        kept = np.ones_like(kept)
    values, events = [], []
    for name, before, throughout, withheld in _to_score(split):
        seen, effort = np.isfinite(before.log_value), throughout.effort[withheld]
        back = np.flatnonzero(withheld) - withheld.size
        forecasts = stepped.observed[before.kind][before.at][back][:, kept]
        series = Withheld(
            name,
            past_time=study.past.time[seen],
            past=before.log_value[seen],
            time=whole.past.time[withheld],
            lead=(first_step(whole) + back - split.cut) // study.steps_per_year + 1,
            observed=throughout.log_value[withheld],
            forecasts=forecasts - np.log(effort)[:, None],
            effort=effort,
        )
        values += scored_values(series)
        events.append(scored_event(series))
    return Trial(
        converged=bool(fit.converged),
        feasible=float(stepped.feasible.mean()),
        seconds=float(fit.tree.attrs["seconds"]),
        status=by_species(study, *last_year(study, fitted_paths(fit))) if has_reference_points(fit) else {},
        msy={
            name: quantiles(draws, "MSY_")
            for name, draws in zip(
                study.species, fit.draws("MSY") if "MSY" in fit.posterior else (), strict=False
            )
        },
        values=values,
        events=events,
        findings=[asdict(one) for one in found],
    )
