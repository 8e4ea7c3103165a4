"""The built-in kinds of strategy. Each is a pytree, so that new numbers compile nothing."""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp

from bayes_mice.arrays import Array, Bool, Float, PerControl, Scalar
from bayes_mice.model.algebra import total
from bayes_mice.projection.strategy import Levers, Observation, Strategy

# A rule reads an index as no less than this share of its recent level, and no more than its inverse.
INDEX_FLOOR = 0.01


def hockey_stick_share(stock: Array, limit: Scalar, trigger: Scalar) -> Array:
    """1 above the trigger, 0 below the limit, and in proportion between."""
    return jnp.clip((stock - limit) / (trigger - limit), 0.0, 1.0)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Schedule:
    """Controls fixed in advance. The last levels hold past the end."""

    levels: Float[Array, "time control #scenario"]
    relative_rates: bool = field(default=True, metadata={"static": True})
    watches_stocks = False

    def init(self, levers: Levers) -> None:
        return None

    def step(self, memory: None, observation: Observation, levers: Levers) -> tuple[None, PerControl]:
        now = jnp.asarray(self.levels)[jnp.minimum(observation.step, len(self.levels) - 1)]
        return None, now if now.shape[1] == 1 else jnp.take(now, observation.node, axis=1, mode="clip")


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Feedback:
    """`control = base × exp(Σ gain × signal)`, kept within bounds.

    The signals are the log of each stock's index, the temperature above `temperature` in °C, and the log of
    the oil price over `oil`. Each is a moving average that gives the newest reading the weight `newest`.
    """

    base: Schedule
    gains: Float[Array, "control signal"]
    newest: Float[Array, "signal 1"]
    temperature: Scalar
    oil: Scalar
    bounds: Float[Array, "2 control 1"]
    relative_rates = True

    def init(self, levers: Levers) -> Float[Array, "signal case"]:
        return jnp.zeros((self.gains.shape[1], levers.cases))

    def step(self, memory: Array, observation: Observation, levers: Levers) -> tuple[Array, PerControl]:
        stocks = jnp.log(jnp.clip(observation.index, INDEX_FLOOR, 1 / INDEX_FLOOR))
        oil = jnp.log(jnp.maximum(observation.oil / self.oil, INDEX_FLOOR))
        warming = observation.temperature - self.temperature
        drivers = [jnp.broadcast_to(signal, (1, levers.cases)) for signal in (warming, oil)]
        reading = jnp.concatenate([stocks, *drivers])
        # The average starts from the first reading, not from 0.
        signals = memory + jnp.maximum(self.newest, 1 / (observation.step + 1)) * (reading - memory)
        base = self.base.step(None, observation, levers)[1]
        response = jnp.exp(jnp.clip(total(self.gains[..., None] * signals[None], 1), -30, 30))
        return signals, jnp.clip(base * response, *self.bounds)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class HockeyStick:
    """Each control is at its base above `trigger`, at its lower bound below `limit`, and linear between.

    limit, trigger: shares of the recent level.
    watched: the stocks whose lowest index each control answers to. With none, it stays at its base.
    """

    base: Schedule
    limit: Float[Array, "control 1"]
    trigger: Float[Array, "control 1"]
    watched: Bool[Array, "control species"]
    relative_rates = True

    def init(self, levers: Levers) -> None:
        return None

    def step(self, memory: None, observation: Observation, levers: Levers) -> tuple[None, PerControl]:
        lowest = jnp.where(self.watched[..., None], observation.index[None], 1e6).min(axis=1)
        share = hockey_stick_share(lowest, self.limit, self.trigger)
        base = self.base.step(None, observation, levers)[1]
        floor = jnp.minimum(levers.lower, base)
        return None, floor + (base - floor) * share


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Limited:
    """Follows another strategy from the status quo, no faster than `pace`.

    pace: the largest fall and rise in a step, as shares.
    typical: a closed control reopens by a share of it.
    """

    inner: Strategy
    pace: Float[Array, "2"]
    typical: Float[Array, "control 1"]

    @property
    def relative_rates(self) -> bool | None:
        return getattr(self.inner, "relative_rates", None)

    @property
    def watches_stocks(self) -> bool:
        return getattr(self.inner, "watches_stocks", True)

    def init(self, levers: Levers) -> tuple[Any, PerControl]:
        return self.inner.init(levers), jnp.broadcast_to(levers.status_quo, (len(levers.names), levers.cases))

    def step(self, memory: tuple[Any, Array], observation: Observation, levers: Levers) -> tuple[Any, Array]:
        inner, wanted = self.inner.step(memory[0], observation, levers)
        last = memory[1]
        rise = self.pace[1] * jnp.where(last > 0, last, self.typical)
        room = jnp.maximum(jnp.where(wanted > last, rise, self.pace[0] * last), 1e-30)
        gap = (wanted - last) / room
        # The gradient is that of a smooth limit, so that the optimiser keeps one where the limit binds.
        smooth = last + room * gap / jnp.sqrt(1 + gap**2)
        hard = jnp.clip(wanted, last - self.pace[0] * last, last + rise)
        level = jax.lax.stop_gradient(hard) + (smooth - jax.lax.stop_gradient(smooth))
        return (inner, level), level


BuiltIn = Schedule | Feedback | HockeyStick | Limited
