"""What is reported of a step once it has passed. A management procedure sees nothing else."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from bayes_mice.arrays import Array, Bool, Float, Int, PerCase, PerFleet, PerPair, PerSpecies
from bayes_mice.futures.monitoring import Misreadings
from bayes_mice.model.algebra import total
from bayes_mice.model.process import TrialFactors
from bayes_mice.study.drivers import season_of
from bayes_mice.study.indicators import Snapshot
from bayes_mice.study.monitoring import MonitoredSeries, tabled_logs
from bayes_mice.study.study import Study

PerSeries = Float[Array, "series #case"]
_NO_CATCH = 1e-100


class StepReport(NamedTuple):
    """A row of the tables.

    effort: of the legal fleets. removal: the catches that have no effort beside them.
    value: the log of each survey and of each catch per effort, or 0 where it is not `seen`.
    """

    season: Int[Array, ""]
    temperature: PerCase
    effort: PerFleet
    patrols: PerCase
    removal: PerPair
    value: PerSeries
    seen: Bool[Array, "series #case"]


def true_logs(
    series: Sequence[MonitoredSeries], before: PerSpecies, after: PerSpecies, catch: PerPair, effort: PerFleet
) -> PerSeries:
    """The log of what each series measures: a biomass at its date in the step, or a catch per effort."""
    surveys, catches = [one for one in series if one.is_survey], [one for one in series if not one.is_survey]
    parts = []
    if surveys:
        species, timing = np.array([one.species for one in surveys]), np.array([[s.timing] for s in surveys])
        first = jnp.log(before)[species]
        parts.append(first + timing * (jnp.log(after)[species] - first) if timing.any() else first)
    if catches:
        if any(one.species < 0 for one in catches):
            catch = jnp.concatenate([catch, total(catch)[None]])
        species, fleets = np.array([(one.species, one.fleet) for one in catches]).T
        rate = catch[species, fleets] / jnp.where(effort > 0, effort, 1.0)[fleets]
        parts.append(jnp.log(jnp.maximum(rate, _NO_CATCH)))
    return jnp.concatenate([jnp.broadcast_to(part, (len(part), after.shape[1])) for part in parts])


class Reporting(NamedTuple):
    """How a projection reports. legal, removed: masks of the fleets, and of the catches with no effort."""

    series: tuple[MonitoredSeries, ...]
    legal: Bool[Array, "fleet 1"]
    removed: Bool[Array, "species fleet 1"]
    recent: PerSpecies

    def report(
        self,
        before: PerSpecies,
        now: Snapshot,
        outside: tuple[Array, PerCase],
        misread: Misreadings,
        trial: TrialFactors | None,
    ) -> StepReport:
        """before: the biomass as the step began. now: with discards in its catch. outside: season and °C."""
        series, effort = self.series, now.effort * self.legal
        value = true_logs(series, before, now.biomass, now.catch, effort) + misread.offset
        if trial is not None:
            change = jnp.log(before / self.recent)
            change = jnp.concatenate([change, change.mean(axis=0, keepdims=True)])
            bias = trial.creep[None] + (trial.response[None] - 1) * change
            value += bias[np.array([one.species for one in series])]
        fished = jnp.concatenate([effort > 0, jnp.ones((1, effort.shape[1]), bool)])
        seen = misread.seen[:, None] & fished[np.array([one.fleet for one in series])]
        removal = now.catch * self.removed
        return StepReport(*outside, effort, now.patrols, removal, jnp.where(seen, value, 0.0), seen)


def tabled_reports(study: Study, series: Sequence[MonitoredSeries]) -> StepReport:
    """The reports of a study's record, with time first. Fishing that nobody observed is NaN."""
    past = study.past
    effort = np.where(past.illegal, 0.0, past.effort)
    worked = np.column_stack([np.where(effort > 0, effort, np.nan), np.ones(past.time.size)])
    value = tabled_logs(study, series) - np.log(worked[:, [one.fleet for one in series]])
    temperature = study.climate.last_values(past.time.size)
    removal = np.where(past.illegal, 0.0, past.removal)
    rows = temperature, effort, np.nan_to_num(study.past_patrols), removal, np.nan_to_num(value)
    return StepReport(
        season_of(past.time, study.steps_per_year), *(row[..., None] for row in (*rows, np.isfinite(value)))
    )
