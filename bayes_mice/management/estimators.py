"""Estimators: what a manager makes of what is observed."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from bayes_mice._util.arrays import Array, Bool, Float, Int, Scalar, pytree, static
from bayes_mice.model.algebra import saturation, total
from bayes_mice.projection.monitoring import StepReport
from bayes_mice.projection.strategy import Levers, Observation
from bayes_mice.study.monitoring import MonitoredSeries

from .assessment import ExtendedKalmanFilter, FilterMemory, queued
from .rules import Estimator, Occasion, PerRow, StockEstimate

# A rule reads an index as no less than this share of its recent level, and no more than its inverse.
INDEX_FLOOR = 0.01


@pytree
class NoEstimate(Estimator[None]):
    """That of a plan, which looks at nothing."""

    reads_index = False

    def init(self, levers: Levers) -> None:
        return None

    def estimate(self, state: None) -> StockEstimate:
        return StockEstimate()


@pytree
class LowestIndex(Estimator[PerRow]):
    """The lowest index among the stocks that each control watches. With none, the status is high."""

    watched: Bool[Array, "control species"]

    def init(self, levers: Levers) -> PerRow:
        return jnp.zeros((len(self.watched), levers.cases))

    def read(self, state: PerRow, observation: Observation, now: Occasion) -> PerRow:
        return jnp.where(self.watched[..., None], observation.index[None], 1e6).min(axis=1)

    def estimate(self, state: PerRow) -> StockEstimate:
        return StockEstimate(state)


@pytree
class SmoothedSignals(Estimator[Array]):
    """`s ← s + newest·(reading − s)`, which starts from the first reading.

    The readings are each stock's log index, the °C above `temperature`, and ln(oil price / `oil`).
    """

    newest: Float[Array, "signal 1"]
    temperature: Scalar
    oil: Scalar

    def init(self, levers: Levers) -> Float[Array, "signal case"]:
        return jnp.zeros((len(self.newest), levers.cases))

    def read(self, state: Array, observation: Observation, now: Occasion) -> Array:
        stocks = jnp.log(jnp.clip(observation.index, INDEX_FLOOR, 1 / INDEX_FLOOR))
        oil = jnp.log(jnp.maximum(observation.oil / self.oil, INDEX_FLOOR))
        outside = [
            jnp.broadcast_to(one, state[:1].shape)
            for one in (observation.temperature - self.temperature, oil)
        ]
        return state + jnp.maximum(self.newest, 1 / (now.step + 1)) * (
            jnp.concatenate([stocks, *outside]) - state
        )

    def estimate(self, state: Array) -> StockEstimate:
        return StockEstimate(signals=state)


class Tracked(NamedTuple):
    """The log of each stock over its level at the start; and the part of that which no index shows yet."""

    change: PerRow
    unreported: Float[Array, "delay quota #case"]


@pytree
class TrackedAssessment(Estimator[Tracked]):
    """The fit's assessment of each TAC's stock, moved on by the index.

    reading: the level that the index should show at the start. stock, earlier_stock: biomass over Bmsy, then
    and a year before. catch_at_fmsy: the landings at Fmsy. fmsy: for one step. shape: that of the production
    curve. newest: the weight of a new reading. delay: an entry for each step that a reading is late.
    """

    species: Int[Array, "quota"]
    reading: PerRow
    stock: PerRow
    earlier_stock: PerRow
    catch_at_fmsy: PerRow
    fmsy: PerRow
    shape: PerRow
    newest: PerRow
    delay: Float[Array, "delay 1 1"]

    def init(self, levers: Levers) -> Tracked:
        still = jnp.zeros((len(self.stock), levers.cases))
        return Tracked(still, self.delay + still[None])

    def _revised(self, tracked: Tracked, limits: PerRow, observation: Observation) -> Tracked:
        """After a step under these limits, and one more reading.

        With b = B/Bmsy, the stock changes by the share Fmsy·((n − b^(n − 1))/(n − 1) − F/Fmsy). A fall is
        counted at once, or the limit would lag behind a stock that it fishes down. A rise awaits the index.
        """
        growth = jnp.exp(tracked.change)
        depth = jnp.log(self.stock * growth)
        surplus = 1 - depth * saturation((1 - self.shape) * depth)
        fall = jnp.log1p(jnp.clip(self.fmsy * (surplus - limits / (self.catch_at_fmsy * growth)), -0.5, 0.0))
        unreported = jnp.concatenate([tracked.unreported, fall[None]])[1:]
        reading = jnp.log(jnp.maximum(observation.index[self.species] / self.reading, INDEX_FLOOR))
        change = tracked.change + fall
        return Tracked(change + self.newest * (reading + unreported.sum(axis=0) - change), unreported)

    def read(self, state: Tracked, observation: Observation, now: Occasion) -> Tracked:
        return jax.tree.map(
            partial(jnp.where, now.passed > 0), self._revised(state, now.in_force, observation), state
        )

    def estimate(self, state: Tracked) -> StockEstimate:
        growth = jnp.exp(state.change)
        return StockEstimate(self.stock * growth, growth, earlier=self.earlier_stock)


@pytree
class KalmanAssessment(Estimator[FilterMemory]):
    """An assessment made anew in every step. With no Bmsy and Fmsy, it rests on the stock's usual levels.

    species: that of each row. landed: the share of the catch that counts against its TAC; None for an effort.
    """

    filter: ExtendedKalmanFilter
    species: Int[Array, "quota"]
    landed: PerRow | None

    reads_index = False

    @property
    def series(self) -> tuple[MonitoredSeries, ...]:
        return self.filter.layout.series

    def init(self, levers: Levers) -> FilterMemory:
        return jax.lax.stop_gradient(self.filter).init(levers.cases)

    def observe(self, state: FilterMemory, report: StepReport) -> FilterMemory:
        return jax.lax.stop_gradient(self.filter).observe(state, report)

    def estimate(self, state: FilterMemory) -> StockEstimate:
        found = jax.lax.stop_gradient(self.filter).estimate(state)
        biomass, other = found["state"]["biomass"], found["other"]
        if "usual_biomass" in other:
            healthy, rate = other["usual_biomass"], other["usual_rate"]
        else:
            derived = {**self.filter.layout.model.dynamics.derived(found["value"]), **other}
            healthy, rate = derived["Bmsy"], derived["Fmsy"]
        at_fmsy = (rate / other["usual_rate"] if self.landed is None else rate * biomass)[self.species]
        return StockEstimate(
            (biomass / healthy)[self.species], at_fmsy if self.landed is None else at_fmsy * self.landed
        )


class IndexWindow(NamedTuple):
    """The last steps' log index of each stock over its recent level, times its weight; and that weight."""

    weighted: Float[Array, "time quota #case"]
    weight: Float[Array, "time quota #case"]


@pytree
class IndexTrend(Estimator[IndexWindow]):
    """The weighted least-squares line through the log index of the last years. It has no model.

    weights: of each series in each stock's index. usual: the recent log level of each series.
    past: the window as the record ends. years: the date of each step in it, but those still awaited.
    """

    weights: Float[Array, "quota series 1"]
    usual: Float[Array, "season series 1"]
    past: IndexWindow
    years: Float[Array, "time 1 1"]
    monitored: tuple[MonitoredSeries, ...] = static()

    reads_index = False

    @property
    def series(self) -> tuple[MonitoredSeries, ...]:
        return self.monitored

    def init(self, levers: Levers) -> IndexWindow:
        return IndexWindow(*(jnp.broadcast_to(part, (*part.shape[:-1], levers.cases)) for part in self.past))

    def observe(self, state: IndexWindow, report: StepReport) -> IndexWindow:
        floor = jnp.log(INDEX_FLOOR)
        signal = jnp.clip(report.value - jnp.asarray(self.usual)[report.season], floor, -floor)
        weights = self.weights * report.seen[None]
        return jax.tree.map(queued, state, IndexWindow(total(weights * signal[None], 1), total(weights, 1)))

    def estimate(self, state: IndexWindow) -> StockEstimate:
        weighted, weight = (part[: len(self.years)] for part in state)
        known = weight.sum(axis=0) > 0
        summed = jnp.where(known, weight.sum(axis=0), 1.0)
        middle, mean = (weight * self.years).sum(axis=0) / summed, weighted.sum(axis=0) / summed
        apart = self.years - middle[None]
        spread = (weight * apart**2).sum(axis=0) / summed
        slope = jnp.where(
            spread > 1e-9, (weighted * apart).sum(axis=0) / summed / jnp.maximum(spread, 1e-9), 0.0
        )
        return StockEstimate(jnp.exp(mean + slope * (self.years[-1] - middle)), trend=slope, informed=known)
