"""Management procedures, built from their sections of the study file."""

from functools import partial

import numpy as np

from bayes_mice.arrays import Float
from bayes_mice.calibration.status import has_reference_points
from bayes_mice.errors import InputError
from bayes_mice.futures.batch import recent_biomass
from bayes_mice.futures.futures import Futures
from bayes_mice.futures.monitoring import Monitoring
from bayes_mice.projection.reports import tabled_reports
from bayes_mice.study.controls import RECENT_YEARS
from bayes_mice.study.monitoring import MonitoredSeries
from bayes_mice.study.quotas import Quota, by_ruled_species, read_discards, ruled_species
from bayes_mice.study.strategy_schema import AssessmentSpec, IndexSpec, ProcedureSpec

from ..fixed import typical_levels, watched_stocks
from ..quota_plans import Usual, pace_with, rule_of_quotas
from ..quota_rules import Pace, QuotaRule
from ..rules import INDEX_FLOOR
from .first_beliefs import first_estimator
from .rules import AssessmentRule, EffortTerms, IndexRule, IndexWindow, Procedure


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


def _assessment(futures: Futures, spec: AssessmentSpec, species: np.ndarray) -> AssessmentRule:
    study, member = futures.study, assessed_member(futures)
    usual = ["usual_rate"] if spec.sets == "effort" else []
    if not has_reference_points(futures.fits[member]):
        usual = ["usual_rate", "usual_biomass"]
    return AssessmentRule(
        first_estimator(futures, member, _series(futures), usual),
        species,
        1 - read_discards(spec, study, "strategy")[species, None] if spec.sets == "catch" else None,
        by_ruled_species(study, spec, "multiple", 1.0),
        np.float64(spec.limit),
        np.float64(spec.trigger or 1e-9),
        np.float64(spec.closed_below),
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


def _index_rule(futures: Futures, spec: IndexSpec, species: np.ndarray, pace: Pace) -> IndexRule:
    study, monitoring = futures.study, futures.monitoring[assessed_member(futures)]
    weights, (past, usual) = _index_weights(monitoring, species), _past_logs(monitoring, _series(futures))
    window = spec.window_years * study.steps_per_year
    steps = window + max(study.spec.monitoring.delay_steps - 1, 0)
    past = np.pad(past, ((steps, 0), (0, 0)), constant_values=np.nan)[-steps:]
    signals = np.clip(np.nan_to_num(past), np.log(INDEX_FLOOR), -np.log(INDEX_FLOOR))
    each = partial(by_ruled_species, study, spec)
    # A closed year says nothing of what the stock can give, so the rule goes on from the status quo.
    status_quo = Usual(futures).status_quo.sum(axis=(0, 2))[species, None] if spec.sets == "catch" else 1.0
    return IndexRule(
        weights=weights[..., None],
        usual=usual[..., None],
        past=IndexWindow(*((part @ weights.T)[..., None] for part in (signals, np.isfinite(past)))),
        years=(np.arange(window) / study.steps_per_year)[:, None, None],
        slope_gain=np.float64(spec.slope_gain),
        target_gain=np.float64(spec.target_gain),
        target=each("target", 1.0),
        first=each("first", np.nan),
        reopening=pace.reopening,
        restart=np.maximum(status_quo, pace.reopening) * (spec.reopen_share > 0),
    )


def _terms(futures: Futures, spec: ProcedureSpec, species: np.ndarray) -> QuotaRule | EffortTerms:
    if spec.sets == "catch":
        return rule_of_quotas(futures, spec, [Quota(int(stock), None, {}) for stock in species])
    return EffortTerms(
        watched=watched_stocks(futures)[:, species, None],
        typical=typical_levels(futures),
        today=np.ones((species.size, 1)),
        pace=pace_with(spec, np.ones((species.size, 1))),
        overshoot=np.float64(spec.overshoot),
        implementation_sd=np.float64(spec.implementation_sd) if spec.implementation_sd else None,
    )


def build_procedure(futures: Futures, spec: ProcedureSpec) -> Procedure:
    """The strategy of an `assessment` or an `index` section."""
    study = futures.study
    if not (species := ruled_species(study, spec.species)).size:
        raise InputError("there is nothing for a procedure to set: no legal fleet catches its stocks")
    terms = _terms(futures, spec, species)
    return Procedure(
        rule=_index_rule(futures, spec, species, terms.pace)
        if isinstance(spec, IndexSpec)
        else _assessment(futures, spec, species),
        terms=terms,
        species=species,
        every_years=np.array(spec.every_years),
        at_least=by_ruled_species(study, spec, "at_least", 0.0),
        at_most=by_ruled_species(study, spec, "at_most", np.inf),
        monitored_series=_series(futures),
        stocks=len(study.species),
    )
