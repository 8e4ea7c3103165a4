"""Management procedures, built from their sections of the study file."""

from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from bayes_mice._util.arrays import Float
from bayes_mice._util.compilation import Static
from bayes_mice._util.errors import InputError
from bayes_mice.fitting.status import has_reference_points
from bayes_mice.projection.batch import recent_biomass
from bayes_mice.projection.futures import Futures
from bayes_mice.projection.monitoring import Monitoring, tabled_reports
from bayes_mice.study.fishery import RECENT_YEARS
from bayes_mice.study.monitoring import MonitoredSeries
from bayes_mice.study.quotas import Quota, read_discards, ruled_species
from bayes_mice.study.strategies import AssessmentSpec, IndexSpec, ProcedureSpec

from .control_rules import HockeyStick, IndexSlope, Schedule
from .estimators import INDEX_FLOOR, IndexTrend, IndexWindow, KalmanAssessment
from .first_assessment import first_filter
from .fixed import typical_levels, watched_stocks
from .implementation import EffortLimits, YearlyLimits
from .quota_plans import Usual, tacs, yearly_terms
from .rules import Estimator, HarvestControlRule, PerRow, Rule


def assessed_member(futures: Futures) -> int:
    """The fit that a procedure starts from: a manager has one model, and takes the most likely."""
    return int(np.argmax(futures.weights))


def _series(futures: Futures) -> tuple[MonitoredSeries, ...]:
    """With no delay, a survey at the start of a step is known at once: it ends the step before."""
    series, at_once = (
        futures.monitoring[assessed_member(futures)].series,
        not futures.study.spec.monitoring.delay_steps,
    )
    return tuple(
        one._replace(timing=1.0) if at_once and one.is_survey and not one.timing else one for one in series
    )


def _assessment(
    futures: Futures, spec: AssessmentSpec, species: np.ndarray
) -> tuple[Estimator, HarvestControlRule]:
    study, member = futures.study, assessed_member(futures)
    usual = ["usual_rate"] if spec.sets == "effort" else []
    if not has_reference_points(futures.fits[member]):
        usual = ["usual_rate", "usual_biomass"]
    elif futures.fits[member].study.dynamics.has_equilibrium:
        usual += ["Bmsy", "Fmsy"]
    landed = (
        1 - read_discards(spec.discards, study, "strategy")[species, None] if spec.sets == "catch" else None
    )
    multiple = Schedule(spec.by_stock(study, "multiple", 1.0)[None])
    return (
        KalmanAssessment(first_filter(futures, member, _series(futures), usual), species, landed),
        HockeyStick(multiple, *map(np.array, (spec.limit, spec.trigger or 1e-9, spec.closed_below))),
    )


def _past_logs(monitoring: Monitoring, series: tuple[MonitoredSeries, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Each series' logs in the record (time, series), and its recent level (season, series).

    A survey that the tables lack is taken to have read the fit's median.
    """
    fit, per_year = monitoring.fit, monitoring.fit.study.steps_per_year
    reports = tabled_reports(fit.study, series)
    logs, usual = np.where(reports.seen, reports.value, np.nan)[..., 0], np.zeros((per_year, len(series)))
    for row, own in enumerate(monitoring.series):
        known = np.flatnonzero(np.isfinite(logs[:, row]))
        if not known.size:
            scale = monitoring.scale(own)
            usual[:, row] = np.log(np.median(scale * recent_biomass(fit)[own.species]))
            logs[:, row] = np.log(np.median(scale * fit.draws("biomass")[:-1, own.species], axis=1))
            continue
        recent = known[known > known[-1] - RECENT_YEARS * per_year]
        for season in range(per_year):
            # A catch rate has its seasons, and a survey does not.
            alike = recent[reports.season[recent] == season]
            usual[season, row] = logs[recent if own.is_survey or not alike.size else alike, row].mean()
    return logs - usual[reports.season], usual


def _index_weights(monitoring: Monitoring, species: np.ndarray) -> Float[np.ndarray, "quota series"]:
    """A stock's index is made of its surveys; or of its catch rates, where it has no survey."""
    weights = np.zeros((species.size, len(monitoring.series)))
    for row, stock in enumerate(species):
        for one in monitoring.surveys_of(stock) or [one for one in monitoring.series if one.species == stock]:
            weights[row, monitoring.series.index(one)] = monitoring.precision(one)
    return weights


def _index_rule(
    futures: Futures, spec: IndexSpec, species: np.ndarray, reopening: PerRow
) -> tuple[Estimator, HarvestControlRule]:
    study, monitoring = futures.study, futures.monitoring[assessed_member(futures)]
    weights, (past, usual) = _index_weights(monitoring, species), _past_logs(monitoring, _series(futures))
    window = spec.window_years * study.steps_per_year
    steps = window + max(study.spec.monitoring.delay_steps - 1, 0)
    past = np.pad(past, ((steps, 0), (0, 0)), constant_values=np.nan)[-steps:]
    signals = np.clip(np.nan_to_num(past), np.log(INDEX_FLOOR), -np.log(INDEX_FLOOR))
    each = partial(spec.by_stock, study)
    # A closed year says nothing of what the stock can give, so the rule goes on from the status quo.
    status_quo = Usual(futures).status_quo.sum(axis=(0, 2))[species, None] if spec.sets == "catch" else 1.0
    estimator = IndexTrend(
        weights=weights[..., None],
        usual=usual[..., None],
        past=IndexWindow(*((part @ weights.T)[..., None] for part in (signals, np.isfinite(past)))),
        years=(np.arange(window) / study.steps_per_year)[:, None, None],
        monitored=_series(futures),
    )
    return estimator, IndexSlope(
        slope_gain=np.float64(spec.slope_gain),
        target_gain=np.float64(spec.target_gain),
        target=each("target", 1.0),
        first=each("first", np.nan),
        reopening=reopening,
        restart=np.maximum(status_quo, reopening) * (spec.reopen_share > 0),
    )


def _limits(futures: Futures, spec: ProcedureSpec, species: np.ndarray) -> YearlyLimits:
    interval, each = spec.every_years * futures.study.steps_per_year, np.ones((species.size, 1))
    if spec.sets == "catch":
        return tacs(futures, spec, [Quota(int(stock), None, {}) for stock in species], interval)
    watched = watched_stocks(futures)[:, species, None]
    return EffortLimits(
        **yearly_terms(spec, each, each, interval), watched=watched, typical=typical_levels(futures)
    )


def procedure(futures: Futures, spec: ProcedureSpec) -> Rule:
    """The rule of an `assessment` or an `index` section."""
    study = futures.study
    if not (species := ruled_species(study, spec.species)).size:
        raise InputError("there is nothing for a procedure to set: no legal fleet catches its stocks")
    least, most = spec.by_stock(study, "at_least", 0.0), spec.by_stock(study, "at_most", np.inf)
    limits = replace(_limits(futures, spec, species), at_least=least, at_most=most, species=species)
    if dated := [
        year for year in (*spec.skip_years, *spec.buffer) if year >= (first := int(futures.time[0]))
    ]:
        years = range(first, max(dated) + 2)
        buffer = np.array([spec.buffer.get(year, 0.0) for year in years])
        limits = replace(limits, skipped=np.isin(years, spec.skip_years), buffer=buffer)
    if isinstance(spec, IndexSpec):
        estimator, hcr = _index_rule(futures, spec, species, limits.change_limit.reopening)
    else:
        assert isinstance(spec, AssessmentSpec)
        estimator, hcr = _assessment(futures, spec, species)
    own = spec.own_hcr()
    return Rule(estimator, hcr if own is None else cast(HarvestControlRule, Static(own)), limits)
