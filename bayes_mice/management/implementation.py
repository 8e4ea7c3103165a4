"""Implementation: from advice to controls, to TACs, or to limits on effort."""

from __future__ import annotations

from abc import abstractmethod
from typing import NamedTuple

import jax
import jax.numpy as jnp

from bayes_mice._util.arrays import Array, Arrays, Bool, Float, Int, PerControl, Scalar, pytree, static
from bayes_mice.projection.quotas import PerCell, Practice, Quotas
from bayes_mice.projection.strategy import Decision, Levers, Observation, Strategy

from .rules import HcrAdvice, Implementation, Occasion, PerRow, Rule, StockEstimate


@pytree
class ControlLevels(Implementation[PerControl | None]):
    """Sets the controls at every step.

    change_limit: the largest fall and rise in a step, as shares, from the status quo on.
    typical: a closed control reopens by a share of it. relative_rates: as in `Decision`.
    """

    change_limit: Float[Array, "2"] | None
    typical: PerControl
    relative_rates: bool = static(default=True)

    def init(self, levers: Levers) -> PerControl | None:
        shape = len(levers.names), levers.cases
        return None if self.change_limit is None else jnp.broadcast_to(levers.status_quo, shape)

    def occasion(self, state: PerControl | None, observation: Observation, levers: Levers) -> Occasion:
        step, last = observation.step, levers.status_quo if state is None else state
        return Occasion(step, observation.node, step, last, last, levers.status_quo, levers.lower)

    def implement(
        self, advice: HcrAdvice, now: Occasion, levers: Levers
    ) -> tuple[PerControl | None, Decision]:
        wanted, last = advice.level, now.last
        if self.change_limit is None:
            return None, Decision(wanted, self.relative_rates)
        fall, rise = (
            self.change_limit[0] * last,
            self.change_limit[1] * jnp.where(last > 0, last, self.typical),
        )
        room = jnp.maximum(jnp.where(wanted > last, rise, fall), 1e-30)
        gap = (wanted - last) / room
        # The gradient is that of a smooth limit, so that the optimiser keeps one where the limit binds.
        smooth, hard = last + room * gap / jnp.sqrt(1 + gap**2), jnp.clip(wanted, last - fall, last + rise)
        level = jax.lax.stop_gradient(hard) + (smooth - jax.lax.stop_gradient(smooth))
        return level, Decision(level, self.relative_rates)


class ChangeLimit(NamedTuple):
    """fall, rise: the most in a year, as shares. reopening: what a rise may always reach."""

    fall: Scalar
    rise: Scalar
    reopening: PerRow

    def limited(self, wanted: PerRow, last: PerRow) -> PerRow:
        """`wanted`, kept between `(1 − fall)·last` and the larger of `(1 + rise)·last` and `reopening`."""
        # With no level to reopen at, a closed fishery could never do so by a share of nothing.
        bound = ((last > 0) | (self.reopening > 0)) & jnp.isfinite(self.rise)
        most = jnp.maximum((1 + jnp.where(bound, self.rise, 0.0)) * last, self.reopening)
        return jnp.clip(wanted, (1 - self.fall) * last, jnp.where(bound, most, jnp.inf))


class InForce(NamedTuple):
    """The limits as the last year ended, now, and now less any buffer."""

    last: PerRow
    current: PerRow
    applied: PerRow


@pytree
class YearlyLimits(Implementation[InForce]):
    """Every `interval` steps it keeps the advice within a range, then a limit on change, then its ceiling.

    today: what the first limits change from. species: that of each limit, in a procedure.
    overshoot, implementation_sd: the mean, and the log sd, of the fishing over its limit.
    total_at_most: a cap on their sum, which comes last. skipped, buffer: by year; their last holds.
    """

    today: PerRow
    change_limit: ChangeLimit
    overshoot: Scalar
    implementation_sd: Scalar | None
    interval: Int[Array, ""]
    at_least: PerRow
    at_most: PerRow
    species: Int[Array, "quota"]
    total_at_most: Scalar | None
    skipped: Bool[Array, "year"]
    buffer: Float[Array, "year"]

    @property
    def has_error(self) -> bool:
        return self.implementation_sd is not None

    def first_step(self, steps_per_year: int) -> int:
        """The step at which the limits start."""
        return 0

    @abstractmethod
    def decision(self, limits: PerRow, now: Occasion, levers: Levers) -> Decision:
        """A step under these limits."""

    def init(self, levers: Levers) -> InForce:
        today = jnp.broadcast_to(jax.lax.stop_gradient(self.today), (len(self.today), levers.cases))
        return InForce(today, today, today)

    def occasion(self, state: InForce, observation: Observation, levers: Levers) -> Occasion:
        step, passed = observation.step, observation.step - self.first_step(levers.steps_per_year)
        renewed = (step % levers.steps_per_year == 0) & (passed > 0) & jnp.isfinite(state.current)
        return Occasion(
            step,
            observation.node,
            passed,
            state.current,
            jnp.where(renewed, state.current, state.last),
            self.today,
        )

    def implement(self, advice: HcrAdvice, now: Occasion, levers: Levers) -> tuple[InForce, Decision]:
        # Only the range is ever tuned.
        held, wanted = jax.lax.stop_gradient(self), jnp.clip(advice.level, self.at_least, self.at_most)
        limits = jnp.where(jnp.isinf(wanted), wanted, held.change_limit.limited(wanted, now.last))
        if advice.ceiling is not None:
            limits = jnp.where(limits >= advice.ceiling, advice.ceiling, limits)
        year = jnp.minimum(now.step // levers.steps_per_year, len(self.buffer) - 1)
        due = (now.passed >= 0) & (now.passed % self.interval == 0) & ~jnp.asarray(self.skipped)[year]
        limits = jnp.where(due, limits, now.in_force)
        set_here, amounts = jnp.isfinite(limits), jnp.where(jnp.isfinite(limits), limits, 0.0)
        if (cap := held.total_at_most) is not None:
            amounts = amounts * cap / jnp.maximum(amounts.sum(axis=0, keepdims=True), cap)
        kept = 1 - jnp.asarray(held.buffer)[year]
        limits, applied = (jnp.where(set_here, part, limits) for part in (amounts, amounts * kept))
        return InForce(now.last, limits, applied), held.decision(applied, now, levers)

    def standing(self, state: InForce, estimate: StockEstimate, levers: Levers) -> Arrays:
        """Each species' `limit`, and its `estimated_stock` over the rule's reference; or NaN."""
        blank = jnp.full((len(levers.species), levers.cases), jnp.nan)
        found = {
            "limit": state.applied,
            "estimated_stock": jnp.where(estimate.informed, estimate.status, jnp.nan),
        }
        return {name: blank.at[self.species].set(values) for name, values in found.items()}


class Allocation(NamedTuple):
    """owner: the quota that each cell has a part of, or −1. share: that part, in each step of a year."""

    owner: Int[Array, "cell fleet"]
    share: Float[Array, "season cell fleet"]

    def cells(self, quotas: PerRow, season: Array) -> PerCell:
        """A step's limits, from the year's."""
        whole = jnp.asarray(quotas)[self.owner]
        limited = (self.owner >= 0)[..., None] & jnp.isfinite(whole)
        return jnp.where(limited, jnp.asarray(self.share)[season][..., None] * whole, jnp.inf)


@pytree
class Tacs(YearlyLimits):
    """Total allowable catches, shared among the fleets and the steps of a year. ∞ is no limit.

    interim: the first year's quotas, where those are assumed.
    """

    allocation: Allocation
    practice: Practice
    interim: Float[Array, "season cell fleet 1"] | None
    labels: tuple[str, ...] = static()

    def first_step(self, steps_per_year: int) -> int:
        return 0 if self.interim is None else steps_per_year

    def decision(self, limits: PerRow, now: Occasion, levers: Levers) -> Decision:
        season = now.step % levers.steps_per_year
        cells = self.allocation.cells(limits, season) * self.overshoot
        sd = 0.0 if self.implementation_sd is None else self.implementation_sd
        if self.interim is not None:
            cells = jnp.where(now.passed < 0, jnp.asarray(self.interim)[season], cells)
            sd = jnp.where(now.passed < 0, 0.0, sd)
        return Decision(levers.status_quo, True, Quotas(cells, self.practice), sd)


@pytree
class EffortLimits(YearlyLimits):
    """Each fleet fishes at the lowest multiple of its status quo that any of its stocks allows.

    watched: the stocks that each control takes. typical: stands for its status quo, where that is 0.
    """

    watched: Bool[Array, "control quota 1"]
    typical: PerControl

    def decision(self, limits: PerRow, now: Occasion, levers: Levers) -> Decision:
        ruled, usual = (
            jnp.any(self.watched, axis=1),
            jnp.where(levers.status_quo > 0, levers.status_quo, self.typical),
        )
        lowest = jnp.where(self.watched, limits[None], 1e6).min(axis=1)
        levels = jnp.clip(lowest * usual, levers.lower, levers.upper) * self.overshoot
        sd = 0.0 if self.implementation_sd is None else self.implementation_sd
        return Decision(jnp.where(ruled, levels, levers.status_quo), True, None, ruled * sd)


def tacs_of(strategy: Strategy) -> Tacs | None:
    """The implementation of a strategy that limits the catch."""
    return (
        strategy.implementation
        if isinstance(strategy, Rule) and isinstance(strategy.implementation, Tacs)
        else None
    )


def limits_of(procedure: Rule) -> YearlyLimits:
    """The implementation of a management procedure."""
    assert isinstance(procedure.implementation, YearlyLimits)
    return procedure.implementation
