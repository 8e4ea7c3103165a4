"""The strategy that sets catch limits, from a plan or from a manager's estimates. It is a pytree."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from bayes_mice.arrays import Array, Float, Int, Scalar
from bayes_mice.projection.quotas import Decision, PerCell, Practice
from bayes_mice.projection.strategy import Levers, Observation

from .rules import INDEX_FLOOR, hockey_stick_share

PerQuota = Float[Array, "quota #case"]


def within_pace(wanted: PerQuota, last: PerQuota, pace: Float[Array, "2"]) -> PerQuota:
    """As near as a limit may come to `wanted`. pace: its largest fall and rise, as shares."""
    # A closed fishery could never reopen by a share of nothing.
    bound = (last > 0) & jnp.isfinite(pace[1])
    most = jnp.where(bound, (1 + jnp.where(bound, pace[1], 0.0)) * last, jnp.inf)
    return jnp.clip(wanted, (1 - pace[0]) * last, most)


class Allocation(NamedTuple):
    """owner: the quota that each cell has a part of, or −1. share: that part, in each step of a year."""

    owner: Int[Array, "cell fleet"]
    share: Float[Array, "season cell fleet"]

    def cells(self, quotas: PerQuota, season: Array) -> PerCell:
        """A step's limits, from the year's."""
        whole = jnp.asarray(quotas)[self.owner]
        limited = (self.owner >= 0)[..., None] & jnp.isfinite(whole)
        return jnp.where(limited, jnp.asarray(self.share)[season][..., None] * whole, jnp.inf)


class Estimates(NamedTuple):
    """What a manager believes of each quota's stock when the rule starts, and how an index revises that.

    reading: the level that the index should show. stock: biomass over Bmsy.
    newest: the weight of a new reading. limit, trigger: the hockey stick, as shares of Bmsy.
    """

    species: Int[Array, "quota"]
    reading: PerQuota
    stock: PerQuota
    newest: PerQuota
    limit: Scalar
    trigger: Scalar

    def revised(self, change: PerQuota, observation: Observation) -> PerQuota:
        """The log of each stock over its level at the start, after one more reading."""
        reading = jnp.maximum(observation.index[self.species] / self.reading, INDEX_FLOOR)
        return change + self.newest * (jnp.log(reading) - change)

    def response(self, change: PerQuota) -> PerQuota:
        """The factor on the planned limits."""
        growth = jnp.exp(change)
        return growth * hockey_stick_share(self.stock * growth, self.limit, self.trigger)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class QuotaRule:
    """Yearly limits on the catch. The last of `planned` hold past the end, and ∞ is no limit.

    today: what the first limits change from. pace: the largest fall and rise in a year, as shares.
    interim: the first year's limits, where those are assumed. estimates: None for a plan.
    overshoot, implementation_sd: the mean, and the log sd, of the catch over its limit.
    """

    planned: Float[Array, "time quota 1"]
    allocation: Allocation
    practice: Practice
    today: PerQuota
    pace: Float[Array, "2"]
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

    def init(self, levers: Levers) -> tuple[PerQuota, PerQuota, PerQuota]:
        """Last year's limits, this year's, and the log change in each stock."""
        today = jnp.broadcast_to(self.today, (len(self.today), levers.cases if self.watches_stocks else 1))
        return today, today, jnp.zeros(today.shape)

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
        (last, current, change), step = memory, observation.step
        season, first = step % levers.steps_per_year, self.first_step(levers)
        last = jnp.where((season == 0) & (step > first) & jnp.isfinite(current), current, last)
        wanted = jnp.asarray(self.planned)[jnp.minimum(step, len(self.planned) - 1)]
        if self.estimates is not None:
            change = jnp.where(step > first, self.estimates.revised(change, observation), change)
            wanted = wanted * self.estimates.response(change)
        paced = jnp.where(jnp.isfinite(wanted), within_pace(wanted, last, self.pace), wanted)
        current = paced if self.estimates is None else jnp.where(season == 0, paced, current)
        return (last, current, change), self.decision(current, step, levers)
