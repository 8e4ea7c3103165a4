"""The built-in harvest control rules: from an estimate of the stocks to advice."""

from __future__ import annotations

import jax.numpy as jnp

from bayes_mice._util.arrays import Array, Float, Scalar, pytree
from bayes_mice.model.algebra import total

from .rules import HarvestControlRule, HcrAdvice, Occasion, PerRow, StockEstimate


def hockey_stick_share(status: Array | float, limit: Scalar, trigger: Scalar) -> Array:
    """`(status − limit) / (trigger − limit)`, kept between 0 and 1."""
    return jnp.clip((status - limit) / (trigger - limit), 0.0, 1.0)


@pytree
class Schedule(HarvestControlRule):
    """Levels fixed in advance, perhaps by scenario. The last hold past the end."""

    levels: Float[Array, "time row #scenario"]

    def at(self, now: Occasion) -> PerRow:
        levels = jnp.asarray(self.levels)[jnp.minimum(now.step, len(self.levels) - 1)]
        return levels if levels.shape[1] == 1 else jnp.take(levels, now.node, axis=1, mode="clip")

    def advise(self, estimate: StockEstimate, now: Occasion) -> HcrAdvice:
        return HcrAdvice(self.at(now))


@pytree
class HockeyStick(HarvestControlRule):
    """`base × scale` above the status `trigger`, the lower bound below `limit`, and a straight line between.

    closed_below, no_rise_below: under these statuses the ceiling is 0, and the level of the record's end.
    """

    base: Schedule
    limit: PerRow
    trigger: PerRow
    closed_below: Scalar | None = None
    no_rise_below: Scalar | None = None

    def advise(self, estimate: StockEstimate, now: Occasion) -> HcrAdvice:
        status, full, ceiling = estimate.status, self.base.at(now) * estimate.scale, None
        floor = jnp.minimum(now.lower, full)
        if self.no_rise_below is not None:
            judged = jnp.where(now.passed <= 0, jnp.minimum(status, estimate.earlier), status)
            ceiling = jnp.where(judged < self.no_rise_below, now.today, jnp.inf)
        if self.closed_below is not None:
            ceiling = jnp.where(status < self.closed_below, 0.0, jnp.inf if ceiling is None else ceiling)
        return HcrAdvice(
            floor + (full - floor) * hockey_stick_share(status, self.limit, self.trigger), ceiling
        )


@pytree
class Feedback(HarvestControlRule):
    """`base × exp(Σ gain × signal)`, kept within bounds."""

    base: Schedule
    gains: Float[Array, "control signal"]
    bounds: Float[Array, "2 control 1"]

    def advise(self, estimate: StockEstimate, now: Occasion) -> HcrAdvice:
        assert estimate.signals is not None
        response = jnp.exp(jnp.clip(total(self.gains[..., None] * estimate.signals[None], 1), -30, 30))
        return HcrAdvice(jnp.clip(self.base.at(now) * response, *self.bounds))


@pytree
class IndexSlope(HarvestControlRule):
    """`last × exp(slope_gain × trend) × (status / target) ^ target_gain`. With no reading, `last` holds.

    first: the first level; NaN where the rule sets it.
    reopening, restart: a fishery that starts under the first, or is closed, goes on from the second.
    """

    slope_gain: Scalar
    target_gain: Scalar
    target: PerRow
    first: PerRow
    reopening: PerRow
    restart: PerRow

    def advise(self, estimate: StockEstimate, now: Occasion) -> HcrAdvice:
        distance = jnp.where(estimate.informed, jnp.log(estimate.status / self.target), 0.0)
        change, is_first = self.slope_gain * estimate.trend + self.target_gain * distance, now.passed == 0
        last = jnp.where((now.last == 0) | (is_first & (now.last < self.reopening)), self.restart, now.last)
        moved = last * jnp.exp(jnp.clip(change, -10, 10))
        return HcrAdvice(jnp.where(is_first & ~jnp.isnan(self.first), jnp.nan_to_num(self.first), moved))
