"""A management procedure as a strategy, and the rules that it can follow. All are pytrees."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from bayes_mice.arrays import Array, Arrays, Bool, Float, Int, PerControl, Scalar
from bayes_mice.model.algebra import total
from bayes_mice.projection.quotas import Aimed
from bayes_mice.projection.reports import StepReport
from bayes_mice.projection.strategy import Levers, Observation
from bayes_mice.study.monitoring import MonitoredSeries

from ..quota_rules import Pace, PerQuota, QuotaRule
from ..rules import INDEX_FLOOR, hockey_stick_share
from .estimator import Estimator, FilterMemory


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class AssessmentRule:
    """A hockey stick on the estimated stock. With no Bmsy and Fmsy, it rests on the stock's usual levels.

    species: that of each limit. landed: the share of the catch that counts against it; None for an effort.
    """

    estimator: Estimator
    species: Int[Array, "quota"]
    landed: PerQuota | None
    multiple: PerQuota
    limit: Scalar
    trigger: Scalar
    closed_below: Scalar

    def init(self, cases: int) -> FilterMemory:
        return jax.lax.stop_gradient(self.estimator).init(cases)

    def observe(self, memory: FilterMemory, report: StepReport) -> FilterMemory:
        return jax.lax.stop_gradient(self.estimator).observe(memory, report)

    def _status(self, memory: FilterMemory) -> tuple[PerQuota, PerQuota]:
        """Each stock over Bmsy; and the catch, or the multiple of the usual effort, at Fmsy."""
        found = jax.lax.stop_gradient(self.estimator).estimate(memory)
        biomass, other = found["state"]["biomass"], found["other"]
        if "usual_biomass" in other:
            healthy, rate = other["usual_biomass"], other["usual_rate"]
        else:
            derived = self.estimator.layout.model.dynamics.derived(found["value"])
            healthy, rate = derived["Bmsy"], derived["Fmsy"]
        full = rate / other["usual_rate"] if self.landed is None else rate * biomass
        return (biomass / healthy)[self.species], full[self.species] * (
            1.0 if self.landed is None else self.landed
        )

    def stock(self, memory: FilterMemory) -> PerQuota:
        return self._status(memory)[0]

    def wanted(self, memory: FilterMemory, last: PerQuota, is_first: Array) -> PerQuota:
        stock, full = self._status(memory)
        return self.multiple * full * hockey_stick_share(stock, self.limit, self.trigger)

    def closes(self, memory: FilterMemory) -> Array:
        return self.stock(memory) < self.closed_below


class IndexWindow(NamedTuple):
    """The last steps' log index of each stock over its recent level, times its weight; and that weight."""

    weighted: Float[Array, "time quota #case"]
    weight: Float[Array, "time quota #case"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class IndexRule:
    """Moves the last limit by the slope of the index, and by its distance from a target. It has no model.

    weights: of each series in each stock's index. usual: the recent log level of each series.
    past: the window as the record ends. years: the date of each step in it, but those still awaited.
    first: the first limit; NaN where the rule sets it.
    reopening, restart: a fishery that starts under the first, or is closed, goes on from the second.
    """

    weights: Float[Array, "quota series 1"]
    usual: Float[Array, "season series 1"]
    past: IndexWindow
    years: Float[Array, "time 1 1"]
    slope_gain: Scalar
    target_gain: Scalar
    target: PerQuota
    first: PerQuota
    reopening: PerQuota
    restart: PerQuota

    def init(self, cases: int) -> IndexWindow:
        return IndexWindow(*(jnp.broadcast_to(part, (*part.shape[:-1], cases)) for part in self.past))

    def observe(self, memory: IndexWindow, report: StepReport) -> IndexWindow:
        floor = jnp.log(INDEX_FLOOR)
        signal = jnp.clip(report.value - jnp.asarray(self.usual)[report.season], floor, -floor)
        weights = self.weights * report.seen[None]
        newest = total(weights * signal[None], 1), total(weights, 1)
        return IndexWindow(
            *(
                jnp.concatenate([older[1:], jnp.broadcast_to(new, older.shape[1:])[None]])
                for older, new in zip(memory, newest, strict=True)
            )
        )

    def _line(self, memory: IndexWindow) -> tuple[PerQuota, PerQuota]:
        """The least-squares line's slope a year, and its log index in the last step.

        With no data, no news.
        """
        weighted, weight = (part[: len(self.years)] for part in memory)
        known = weight.sum(axis=0) > 0
        summed = jnp.where(known, weight.sum(axis=0), 1.0)
        middle, mean = (weight * self.years).sum(axis=0) / summed, weighted.sum(axis=0) / summed
        apart = self.years - middle[None]
        spread = (weight * apart**2).sum(axis=0) / summed
        slope = jnp.where(
            spread > 1e-9, (weighted * apart).sum(axis=0) / summed / jnp.maximum(spread, 1e-9), 0.0
        )
        return slope, jnp.where(known, mean + slope * (self.years[-1] - middle), jnp.log(self.target))

    def stock(self, memory: IndexWindow) -> PerQuota:
        return jnp.exp(self._line(memory)[1])

    def wanted(self, memory: IndexWindow, last: PerQuota, is_first: Array) -> PerQuota:
        slope, index = self._line(memory)
        change = self.slope_gain * slope + self.target_gain * (index - jnp.log(self.target))
        stated = is_first & ~jnp.isnan(self.first)
        last = jnp.where((last == 0) | (is_first & (last < self.reopening)), self.restart, last)
        return jnp.where(stated, jnp.nan_to_num(self.first), last * jnp.exp(jnp.clip(change, -10, 10)))

    def closes(self, memory: IndexWindow) -> bool:
        return False


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class EffortTerms:
    """Each fleet fishes at the lowest multiple that any of its stocks allows. The fields are `QuotaRule`'s.

    watched: the stocks that each control takes. typical: stands for its status quo, where that is 0.
    """

    watched: Bool[Array, "control quota 1"]
    typical: PerControl
    today: PerQuota
    pace: Pace
    overshoot: Scalar
    implementation_sd: Scalar | None

    def first_step(self, levers: Levers) -> int:
        return 0

    def decision(self, limits: PerQuota, step: Array, levers: Levers) -> Aimed:
        ruled = jnp.any(self.watched, axis=1)
        lowest = jnp.where(self.watched, limits[None], 1e6).min(axis=1)
        levels = (
            jnp.clip(
                lowest * jnp.where(levers.status_quo > 0, levers.status_quo, self.typical),
                levers.lower,
                levers.upper,
            )
            * self.overshoot
        )
        sd = 0.0 if self.implementation_sd is None else self.implementation_sd
        return Aimed(jnp.where(ruled, levels, levers.status_quo), ruled * sd)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Procedure:
    """Every `every_years` it sets each stock's limit by its rule, within a range and then within a pace.

    The projection sends it a report after each step. It reads nothing of an `Observation` but the step.
    """

    rule: AssessmentRule | IndexRule
    terms: QuotaRule | EffortTerms
    species: Int[Array, "quota"]
    every_years: Int[Array, ""]
    at_least: PerQuota
    at_most: PerQuota
    monitored_series: tuple[MonitoredSeries, ...] = field(metadata={"static": True})
    stocks: int = field(metadata={"static": True})
    relative_rates = True
    watches_stocks = False

    @property
    def implemented_with_error(self) -> bool:
        return self.terms.implementation_sd is not None

    def init(self, levers: Levers) -> tuple[PerQuota, Any]:
        """The limits in force, and the rule's own memory."""
        today = self.terms.today
        return jnp.broadcast_to(today, (len(today), levers.cases)), self.rule.init(levers.cases)

    def step(self, memory: tuple, observation: Observation, levers: Levers) -> tuple[tuple, Any]:
        (last, known), terms = memory, jax.lax.stop_gradient(self.terms)
        passed = observation.step - terms.first_step(levers)
        wanted = jnp.clip(self.rule.wanted(known, last, passed == 0), self.at_least, self.at_most)
        due = (passed >= 0) & (passed % (self.every_years * levers.steps_per_year) == 0)
        paced = jnp.where(self.rule.closes(known), 0.0, terms.pace.limited(wanted, last))
        limits = jnp.where(due, paced, last)
        return (limits, known), terms.decision(limits, observation.step, levers)

    def observe(self, memory: tuple, report: StepReport) -> tuple:
        """The memory once a step has been reported."""
        return memory[0], self.rule.observe(memory[1], report)

    def standing(self, memory: tuple) -> Arrays:
        """Each species' `limit`, and its `estimated_stock` over the rule's reference; or NaN."""
        blank = jnp.full((self.stocks, memory[0].shape[1]), jnp.nan)
        found = {"limit": memory[0], "estimated_stock": self.rule.stock(memory[1])}
        return {name: blank.at[self.species].set(values) for name, values in found.items()}
