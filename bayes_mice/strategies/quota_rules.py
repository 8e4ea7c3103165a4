"""The strategy that sets catch limits, from a plan or from a manager's estimates. It is a pytree."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from bayes_mice.arrays import Array, Float, Int, Scalar
from bayes_mice.model.algebra import saturation
from bayes_mice.projection.quotas import Decision, PerCell, Practice
from bayes_mice.projection.strategy import Levers, Observation

from .rules import INDEX_FLOOR, hockey_stick_share

PerQuota = Float[Array, "quota #case"]


class Pace(NamedTuple):
    """How fast limits may move. fall, rise: in a year, as shares. reopening: what a rise may always reach."""

    fall: Scalar
    rise: Scalar
    reopening: PerQuota

    def limited(self, wanted: PerQuota, last: PerQuota) -> PerQuota:
        """As near as a limit may come to `wanted`."""
        # With no level to reopen at, a closed fishery could never do so by a share of nothing.
        bound = ((last > 0) | (self.reopening > 0)) & jnp.isfinite(self.rise)
        most = jnp.maximum((1 + jnp.where(bound, self.rise, 0.0)) * last, self.reopening)
        return jnp.clip(wanted, (1 - self.fall) * last, jnp.where(bound, most, jnp.inf))


class Allocation(NamedTuple):
    """owner: the quota that each cell has a part of, or −1. share: that part, in each step of a year."""

    owner: Int[Array, "cell fleet"]
    share: Float[Array, "season cell fleet"]

    def cells(self, quotas: PerQuota, season: Array) -> PerCell:
        """A step's limits, from the year's."""
        whole = jnp.asarray(quotas)[self.owner]
        limited = (self.owner >= 0)[..., None] & jnp.isfinite(whole)
        return jnp.where(limited, jnp.asarray(self.share)[season][..., None] * whole, jnp.inf)


class Tracked(NamedTuple):
    """The log of each stock over its level at the start; and the part of that which no index shows yet."""

    change: PerQuota
    unreported: Float[Array, "delay quota #case"]


class Estimates(NamedTuple):
    """What a manager believes of each quota's stock when the rule starts, and how each step revises that.

    reading: the level that the index should show. stock, earlier_stock: biomass over Bmsy, then and a year
    before. catch_at_fmsy: the landings at Fmsy. fmsy: for one step. shape: that of the production curve.
    newest: the weight of a new reading. delay: an entry for each step that a reading is late.
    limit, trigger, closed_below, no_rise_below: as in the rule's section.
    """

    species: Int[Array, "quota"]
    reading: PerQuota
    stock: PerQuota
    earlier_stock: PerQuota
    catch_at_fmsy: PerQuota
    fmsy: PerQuota
    shape: PerQuota
    newest: PerQuota
    delay: Float[Array, "delay 1 1"]
    limit: Scalar
    trigger: Scalar
    closed_below: Scalar
    no_rise_below: Scalar

    def revised(self, tracked: Tracked, limits: PerQuota, observation: Observation) -> Tracked:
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

    def response(self, change: PerQuota) -> PerQuota:
        """The factor on the planned limits."""
        growth = jnp.exp(change)
        return growth * hockey_stick_share(self.stock * growth, self.limit, self.trigger)

    def most(self, change: PerQuota, today: PerQuota, is_first: Array) -> PerQuota:
        """The largest limit for the state of the stock, which no limit on change can override."""
        stock = self.stock * jnp.exp(change)
        low = jnp.where(is_first, jnp.minimum(stock, self.earlier_stock), stock) < self.no_rise_below
        return jnp.where(stock < self.closed_below, 0.0, jnp.where(low, today, jnp.inf))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class QuotaRule:
    """Yearly limits on the catch. The last of `planned` hold past the end, and ∞ is no limit.

    today: what the first limits change from.
    interim: the first year's limits, where those are assumed. estimates: None for a plan.
    overshoot, implementation_sd: the mean, and the log sd, of the catch over its limit.
    """

    planned: Float[Array, "time quota 1"]
    allocation: Allocation
    practice: Practice
    today: PerQuota
    pace: Pace
    interim: Float[Array, "season cell fleet 1"] | None
    estimates: Estimates | None
    overshoot: Scalar
    implementation_sd: Scalar | None
    labels: tuple[str, ...] = field(metadata={"static": True})
    relative_rates = True

    @property
    def watches_stocks(self) -> bool:
        return self.estimates is not None

    @property
    def implemented_with_error(self) -> bool:
        return self.implementation_sd is not None

    def init(self, levers: Levers) -> tuple[PerQuota, PerQuota, Tracked | None]:
        """Last year's limits, this year's, and what is believed of the stocks."""
        today = jnp.broadcast_to(self.today, (len(self.today), levers.cases if self.watches_stocks else 1))
        still = jnp.zeros(today.shape)
        return today, today, self.estimates and Tracked(still, self.estimates.delay + still[None])

    def first_step(self, levers: Levers) -> int:
        """The step at which the limits start."""
        return 0 if self.interim is None else levers.steps_per_year

    def decision(self, limits: PerQuota, step: Array, levers: Levers) -> Decision:
        """A step under the year's limits."""
        season, first = step % levers.steps_per_year, self.first_step(levers)
        cells = self.allocation.cells(limits, season) * self.overshoot
        sd = 0.0 if self.implementation_sd is None else self.implementation_sd
        if self.interim is not None:
            cells = jnp.where(step < first, jnp.asarray(self.interim)[season], cells)
            sd = jnp.where(step < first, 0.0, sd)
        return Decision(levers.status_quo, cells, self.practice, sd)

    def step(self, memory: tuple, observation: Observation, levers: Levers) -> tuple[tuple, Any]:
        (last, current, tracked), step = memory, observation.step
        season, first = step % levers.steps_per_year, self.first_step(levers)
        last = jnp.where((season == 0) & (step > first) & jnp.isfinite(current), current, last)
        wanted = jnp.asarray(self.planned)[jnp.minimum(step, len(self.planned) - 1)]
        if (estimates := self.estimates) is None:
            current = jnp.where(jnp.isfinite(wanted), self.pace.limited(wanted, last), wanted)
        else:
            revised = estimates.revised(tracked, current, observation)
            tracked = jax.tree.map(partial(jnp.where, step > first), revised, tracked)
            paced = self.pace.limited(wanted * estimates.response(tracked.change), last)
            most = estimates.most(tracked.change, self.today, step <= first)
            current = jnp.where(season == 0, jnp.minimum(paced, most), current)
        return (last, current, tracked), self.decision(current, step, levers)
