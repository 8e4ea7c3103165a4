"""Fishing under catch limits: the effort or harvest rate that takes them, and what is landed.

A limit sits in a cell. A fleet has one cell for each species, and a last one for all that its effort catches.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayes_mice._util.arrays import Array, Bool, Float, Int, PerControl, PerFleet, PerPair, PerSpecies
from bayes_mice.model.algebra import total
from bayes_mice.model.controls import Effort, Fishing, HarvestRate, Placement

PerCell = Float[Array, "cell fleet #case"]
# In the log of the catch over its limit: where the search for effort ends, and what counts as taken.
_SETTLED, _TAKEN = 1e-9, 1e-6
_MOST_ROUNDS = 60
_FAR = 1e3


class Practice(NamedTuple):
    """How the fleets meet their limits.

    named: the cells that are to stop a fleet; where none of them has a limit, any cell does.
    last: the fleets that stop at the last of those, not the first. most: the largest level of each control.
    """

    named: Bool[Array, "cell fleet 1"]
    last: Bool[Array, "fleet 1"]
    discards: PerSpecies
    most: PerControl


class Quotas(NamedTuple):
    """allowed: the landings of one step, or ∞."""

    allowed: PerCell
    practice: Practice


class Uptake(NamedTuple):
    """What became of a step's limits.

    missed: some limit could not be taken. choke: the species whose limit stopped each fleet, or −1.
    """

    discards: PerPair
    missed: Bool[Array, "case"]
    choke: Int[Array, "fleet case"]


def _undone(slope: Callable[[Array], Array], excess: Array, together: Array) -> Array:
    """The inverse of the slope for fleets that compete for one stock, and near enough for several.

    together: the slope when all the fleets move alike.
    """
    return excess + (excess - slope(excess)) / jnp.maximum(together, 0.02)


class QuotaStep:
    """One step under quotas. Fleets with no limit fish at `levels`.

    `controls` says which rows are efforts and which are harvest rates.
    """

    def __init__(self, quotas: Quotas, levels: PerControl, controls: Sequence[Placement], cases: int) -> None:
        self.practice = quotas.practice
        cells, fleets = quotas.allowed.shape[:2]
        self.quotas = jnp.broadcast_to(quotas.allowed, (cells, fleets, cases))
        self.levels = jnp.broadcast_to(levels, (len(levels), cases))
        by_act = {own.act: own for own in controls}
        self.efforts, self.rates = by_act.get(Effort.act), by_act.get(HarvestRate.act)
        self.by_rate = np.zeros((cells, fleets, 1), bool)
        if self.rates:
            self.by_rate[self.rates.species, self.rates.fleets] = True
        limited = jnp.isfinite(self.quotas)
        of_effort = limited & ~self.by_rate
        named = of_effort & self.practice.named
        stops = jnp.where(named.any(axis=0, keepdims=True), named, of_effort)
        self.stops, nothing = stops & (self.quotas > 0), (stops & (self.quotas <= 0)).any(axis=0)
        self.closed = nothing & ~(self.practice.last & self.stops.any(axis=0))
        self.seeking = self.stops.any(axis=0) & ~self.closed
        self.ruled = jnp.where(self.by_rate, limited, of_effort.any(axis=0, keepdims=True))[:-1]
        self.kept = jnp.where(self.ruled, 1 - self.practice.discards[:, None], 1.0)

    def _usage(self, catch: PerPair) -> PerCell:
        """The log of each cell's landings over its limit, where it has a positive one."""
        landed = catch * self.kept
        cells = jnp.concatenate([landed, total(jnp.where(self.by_rate[:-1], 0.0, landed))[None]])
        positive = jnp.isfinite(self.quotas) & (self.quotas > 0)
        return jnp.log(jnp.maximum(cells, 1e-100) / jnp.where(positive, self.quotas, 1.0))

    def _excess(self, catch: PerPair) -> PerFleet:
        """The usage of the cell that stops each fleet, which is 0 at the right effort."""
        sign = jnp.where(self.practice.last, -1.0, 1.0)
        fullest = jnp.where(self.stops, sign[None] * self._usage(catch), -_FAR).max(axis=0)
        return jnp.where(self.seeking, sign * fullest, 0.0)

    def _efforts(self, own: Placement, caught: Callable[[PerControl], PerPair]) -> PerControl:
        """Newton's method on log effort. A future that has settled stays put, whatever shares its chunk."""
        rows, fleets = np.array(own.rows), np.array(own.fleets)
        seeking, top = self.seeking[fleets], jnp.log(self.practice.most[rows])
        unlimited = jnp.where(self.closed[fleets], 0.0, self.levels[rows])

        def levels(log_effort: Array) -> PerControl:
            return self.levels.at[rows].set(jnp.where(seeking, jnp.exp(log_effort), unlimited))

        def excess_at(log_effort: Array) -> Array:
            return self._excess(caught(levels(log_effort)))[fleets]

        def is_free(log_effort: Array, excess: Array) -> Array:
            return seeking & ~((log_effort >= top) & (excess < 0))

        def improve(state: tuple) -> tuple:
            log_effort, _, rounds = state
            excess, slope = jax.linearize(excess_at, log_effort)
            free = is_free(log_effort, excess)
            excess = jnp.where(free, excess, 0.0)
            move = _undone(slope, excess, slope(1.0 * free))
            move = jnp.clip(move, -abs(excess) - 1, abs(excess) + 1)
            moving = free & (abs(excess) > _SETTLED).any(axis=0, keepdims=True)
            return (
                jnp.where(moving, jnp.minimum(log_effort - move, top), log_effort),
                moving.any(),
                rounds + 1,
            )

        def solve(_: object, start: Array) -> Array:
            return jax.lax.while_loop(
                lambda state: state[1] & (state[2] < _MOST_ROUNDS), improve, (start, jnp.array(True), 0)
            )[0]

        def unsettled(log_effort: Array) -> Array:
            excess = excess_at(log_effort)
            return jnp.where(
                is_free(log_effort, excess), excess, log_effort - jax.lax.stop_gradient(log_effort)
            )

        def solve_slope(slope: Callable[[Array], Array], change: Array) -> Array:
            together = slope(jnp.ones(change.shape))
            move = _undone(slope, change, together)
            return move + _undone(slope, change - slope(move), together)

        start = jnp.minimum(jnp.where(unlimited > 0, jnp.log(unlimited), top - 3), top)
        # A gradient passes through the effort that is found, and not through the search for it.
        return levels(jax.lax.custom_root(unsettled, jax.lax.stop_gradient(start), solve, solve_slope))

    def fish(
        self, fish: Callable[[PerControl], Fishing], biomass: PerSpecies, scatter: PerPair | None
    ) -> tuple[PerControl, Fishing]:
        """The controls that take the limits, and their fishing. `fish` gives that of any controls.

        Under a limit the scatter of catch is luck: it changes the effort needed, and the stock loses what
        is really caught.
        """
        by_effort = self.ruled & ~self.by_rate[:-1]
        luck = jnp.where(by_effort, 1.0 if scatter is None else scatter, 1.0)
        levels: Any = self.levels
        if self.efforts:
            levels = self._efforts(self.efforts, lambda levels: fish(levels).catch * luck)
        if own := self.rates:
            rows, pairs = np.array(own.rows), (own.species, own.fleets)
            needed = jnp.where(self.ruled, self.quotas[:-1], 0.0) / self.kept / biomass[:, None]
            levels = levels.at[rows].set(jnp.where(self.ruled[pairs], needed[pairs], levels[rows]))
        fishing = fish(levels)
        catch = fishing.catch * luck
        if self.efforts:
            # To the last digit, so that a goal on the catch can equal the limit.
            excess = self._excess(catch)
            catch *= jnp.where(by_effort & (excess > -_TAKEN)[None], jnp.exp(-excess)[None], 1.0)
            room = jnp.maximum(HarvestRate.largest * biomass, total(fishing.catch, 1))
            catch *= (room / jnp.maximum(total(catch, 1), room))[:, None]
        if own:
            taken = catch[pairs] / biomass[np.array(own.species)]
            levels = levels.at[rows].set(jnp.where(self.ruled[pairs], taken, levels[rows]))
        return levels, fishing._replace(catch=catch)

    def land(
        self, catch: PerPair, unruled: PerPair, unwilling: Bool[Array, "fleet case"]
    ) -> tuple[PerPair, Uptake]:
        """The landings. `catch` is what left the stock, and `unruled` what fleets with no limit land.

        unwilling: the fleets that choose to fish less than they may. Their limits are not missed.
        """
        allowed = jnp.minimum(catch * self.kept, self.quotas[:-1])
        usage, short = self._usage(catch), (self._excess(catch) < -_TAKEN) & ~unwilling
        rates_short = self.by_rate & jnp.isfinite(self.quotas) & (self.quotas > 0) & (usage < -_TAKEN)
        full = jnp.where(self.closed[None], self.quotas <= 0, self.stops & (jnp.abs(usage) <= _TAKEN))
        full = (full & ~self.by_rate)[:-1]
        uptake = Uptake(
            discards=jnp.where(self.ruled, catch - allowed, 0.0),
            missed=jnp.any(short, axis=0) | jnp.any(rates_short, axis=(0, 1)),
            choke=jnp.where(full.any(axis=0), full.argmax(axis=0), -1),
        )
        return jnp.where(self.ruled, allowed, unruled), uptake
