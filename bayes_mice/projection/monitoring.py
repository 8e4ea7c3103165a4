"""What is measured in the futures: each series' errors and gaps, and the report of a step."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy import special

from bayes_mice._util.arrays import Array, Arrays, Bool, Float, Int, PerCase, PerFleet, PerPair, PerSpecies
from bayes_mice.fitting.fit import Fit
from bayes_mice.model.algebra import total
from bayes_mice.model.covariates import season_of
from bayes_mice.model.money import Snapshot
from bayes_mice.model.noise import NORMAL, NormalErrors
from bayes_mice.model.observation import log_surveyed
from bayes_mice.model.process import TrialFactors
from bayes_mice.study.monitoring import (
    MonitoredSeries,
    MonitoringSpec,
    Sampling,
    monitored_series,
    observation_model,
    tabled_logs,
)
from bayes_mice.study.study import Study

from .batch import Batch, recent_biomass
from .noise import keyed

# An exact series is weighed as if it had this error.
SMALLEST_SD = 1e-3


class ObservationErrors(NamedTuple):
    """offset: what is added to the log of each true value: its scale, drift and error.

    seen: false in gaps.
    """

    offset: Float[np.ndarray, "*time series case"]
    seen: Bool[np.ndarray, "*time series"]


class Monitoring:
    """The series that are measured in one fit's futures."""

    def __init__(self, fit: Fit, spec: MonitoringSpec) -> None:
        self.fit = fit
        self.sampling: Mapping[MonitoredSeries, Sampling] = monitored_series(
            fit.study, spec, fit.sampler != "none"
        )
        self.series = tuple(self.sampling)
        values = fit.values()
        self.errors: dict[MonitoredSeries, NormalErrors] = {}
        self.sds: dict[MonitoredSeries, Float[np.ndarray, "#draw"]] = {}
        models = {kind: observation_model(fit.study, kind) for kind in {one.kind for one in self.series}}
        for one, how in self.sampling.items():
            model = models[one.kind]
            sd = np.asarray(model.noise.sd(values))[one.at] if how.sd is None else np.array([how.sd])
            self.sds[one] = np.sqrt(sd**2 + how.variance)
            self.errors[one] = model.errors if how.sd is None else NORMAL

    def scale(self, series: MonitoredSeries) -> Float[np.ndarray, "#draw"]:
        """What a survey reads for a unit of biomass; 1 for a catch."""
        if series.kind == "stand-in":
            return 1 / recent_biomass(self.fit)[series.species]
        return self.fit.draws("index_q")[series.at] if series.kind == "index" else np.ones(1)

    def precision(self, series: MonitoredSeries) -> float:
        """The weight of one reading: 1 over the variance of its log error."""
        return float(1 / max(np.mean(self.sds[series] ** 2), SMALLEST_SD**2))

    def _error(self, series: MonitoredSeries, batch: Batch, seed: int) -> Float[np.ndarray, "time case"]:
        """With the drift of an index. The error of a catch is its scatter, where the futures have that."""
        steps, errors = batch.drivers.steps, self.errors[series]
        if not series.is_survey and batch.drivers.scatter is not None:
            return np.zeros((steps, batch.number.size))
        error = keyed(seed, f"{series.name} error", np.asarray(batch.number), (steps,))
        if errors != NORMAL:
            error = errors.quantile(special.ndtr(error))
        error *= np.take(self.sds[series], batch.draw, mode="clip")
        if series.kind == "index" and "index_q" in batch.drivers.factors:
            error += np.log(np.asarray(batch.drivers.factors["index_q"])[:, series.at[0]])
        return error

    def observation_errors(
        self, wanted: Sequence[MonitoredSeries], batch: Batch, seed: int
    ) -> ObservationErrors:
        """Those of a procedure's series, which are found by name. One that is not measured is never seen."""
        steps, by_name = batch.drivers.steps, {one.name: one for one in self.series}
        found = ObservationErrors(
            np.zeros((steps, len(wanted), batch.number.size)), np.zeros((steps, len(wanted)), bool)
        )
        for row, asked in enumerate(wanted):
            if own := by_name.get(asked.name):
                scale = np.log(np.take(self.scale(own), batch.draw, mode="clip"))
                found.offset[:, row] = self._error(own, batch, seed) + scale
                early = int(asked.is_sooner_than(own))
                found.seen[:, row] = self.sampling[own].seen(steps + early)[early:]
        return found

    def surveys_of(self, species: int) -> list[MonitoredSeries]:
        return [one for one in self.series if one.is_survey and one.species == species]

    def pooled_error(
        self, species: int, batch: Batch, seed: int, delay: int
    ) -> Float[np.ndarray, "time case"]:
        """The log error of a stock's surveys together, as they arrive; NaN in a step that brings none."""
        steps, summed, weights = batch.drivers.steps, 0.0, 0.0
        for one in self.surveys_of(species):
            cycle = self.sampling[one].cycle
            arrives = cycle[(np.arange(steps) - delay) % cycle.size] | (np.arange(steps) == 0)
            error, weight = self._error(one, batch, seed), self.precision(one) * arrives[:, None]
            if one.kind == "index" and "index_q" in batch.drivers.factors:
                # An index is read against its recent level, so only further drift misleads.
                error -= np.log(np.asarray(batch.drivers.factors["index_q"])[0, one.at[0]])
            summed, weights = summed + weight * error, weights + weight
        return summed / np.where(weights, weights, np.nan)


PerSeries = Float[Array, "series #case"]
_NO_CATCH = 1e-100


class StepReport(NamedTuple):
    """A row of the tables.

    effort: of the legal fleets. removal: the catches that have no effort beside them.
    value: the log of each survey and of each catch per effort, or 0 where it is not `seen`.
    """

    season: Int[Array, ""]
    covariates: dict[str, PerCase]
    effort: PerFleet
    patrols: PerCase
    removal: PerPair
    value: PerSeries
    seen: Bool[Array, "series #case"]


def true_logs(series: Sequence[MonitoredSeries], start: Snapshot, now: Snapshot) -> PerSeries:
    """The log of what each series measures: a stock at its date in the step, or a catch per effort.

    start: the stocks as the step began. now: as it ends, with its catch and effort.
    """
    catch, effort = now.catch, now.effort
    surveys, catches = [one for one in series if one.is_survey], [one for one in series if not one.is_survey]
    parts = []
    if surveys:
        species, timing = np.array([one.species for one in surveys]), np.array([[s.timing] for s in surveys])
        observed = [one.observable for one in surveys]
        first, last = (log_surveyed(one.biomass, one.observables, observed, species) for one in (start, now))
        parts.append(first + timing * (last - first) if timing.any() else first)
    if catches:
        if any(one.species < 0 for one in catches):
            catch = jnp.concatenate([catch, total(catch)[None]])
        species, fleets = np.array([(one.species, one.fleet) for one in catches]).T
        rate = catch[species, fleets] / jnp.where(effort > 0, effort, 1.0)[fleets]
        parts.append(jnp.log(jnp.maximum(rate, _NO_CATCH)))
    return jnp.concatenate([jnp.broadcast_to(part, (len(part), now.biomass.shape[1])) for part in parts])


class Reporting(NamedTuple):
    """How a projection reports. legal, removed: masks of the fleets, and of the catches with no effort."""

    series: tuple[MonitoredSeries, ...]
    legal: Bool[Array, "fleet 1"]
    removed: Bool[Array, "species fleet 1"]
    recent: PerSpecies

    def report(
        self,
        start: Snapshot,
        now: Snapshot,
        outside: tuple[Array, dict[str, PerCase]],
        errors: ObservationErrors,
        trial: TrialFactors | None,
    ) -> StepReport:
        """start, now: as for `true_logs`, with discards in the catch. outside: season and covariates."""
        series, effort = self.series, now.effort * self.legal
        value = true_logs(series, start, now._replace(effort=effort)) + errors.offset
        if trial is not None:
            change = jnp.log(start.biomass / self.recent)
            change = jnp.concatenate([change, change.mean(axis=0, keepdims=True)])
            value += trial.bias(change)[np.array([one.species for one in series])]
        fished = jnp.concatenate([effort > 0, jnp.ones((1, effort.shape[1]), bool)])
        seen = errors.seen[:, None] & fished[np.array([one.fleet for one in series])]
        removal = now.catch * self.removed
        return StepReport(*outside, effort, now.patrols, removal, jnp.where(seen, value, 0.0), seen)


def tabled_reports(study: Study, series: Sequence[MonitoredSeries]) -> StepReport:
    """The reports of a study's record, with time first. Fishing that nobody observed is NaN."""
    past = study.past
    effort = np.where(past.illegal, 0.0, past.effort)
    worked = np.column_stack([np.where(effort > 0, effort, np.nan), np.ones(past.time.size)])
    value = tabled_logs(study, series) - np.log(worked[:, [one.fleet for one in series]])
    covariates: Arrays = {
        name: one.last_values(past.time.size)[:, None] for name, one in study.covariates.items()
    }
    removal = np.where(past.illegal, 0.0, past.removal)
    rows = effort, np.nan_to_num(study.past_patrols), removal, np.nan_to_num(value)
    return StepReport(
        season_of(past.time, study.steps_per_year),
        covariates,
        *(row[..., None] for row in (*rows, np.isfinite(value))),
    )
