"""The constant controls that give each draw its largest lasting catch or profit, for any dynamics."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from bayes_mice.arrays import Array, Bool, Float, PerCase, PerControl, PerSpecies
from bayes_mice.compilation import compiled
from bayes_mice.futures.batch import Batch
from bayes_mice.model.dynamics import State
from bayes_mice.model.process import Drivers
from bayes_mice.projection.engine import OperatingModel
from bayes_mice.study import indicators
from bayes_mice.study.ledger import Ledger

# A reference point belongs to the stocks, so it is sought well past the limits that bind a manager.
WIDEST_MULTIPLE = 20.0
SETTLING_YEARS = 200
_CHECKING_YEARS = 800
_SEARCH_STEPS = 100
_DRIFT = 0.02
# Dynamics with no density dependence can come to rest at a numerical cap, which is no equilibrium.
LARGEST_MULTIPLE = 100.0
_Iterate = tuple[jax.Array, jax.Array, jax.Array, jax.Array, jax.Array]


class Held(NamedTuple):
    """What is held, and the controls' range. Controls that are not `searched` stay at `typical`."""

    temperature: Float[Array, "season"]
    oil: PerCase
    typical: PerControl
    upper: PerControl
    searched: Bool[Array, "control 1"]


class LastingYear(NamedTuple):
    """A year's first biomass, legal catch and profit."""

    biomass: PerSpecies
    catch: PerSpecies
    profit: PerCase


def _run(
    model: OperatingModel, batch: Batch, held: Held, controls: Array, state: State, years: int
) -> tuple[State, LastingYear]:
    """The state after some years without noise, and the last of those years."""
    transition, accounts = model.transition(batch), model.accounts
    per_year = transition.model.steps_per_year

    def step(state: State, season: Array) -> tuple[State, tuple[Array, Array]]:
        catch, effort, patrols = model.fish(transition, state, batch.process_state, controls, season)
        after, catch = transition.advance(state, catch, Drivers(held.temperature[season].reshape(1, 1)))
        now = indicators.Snapshot(after["biomass"], catch, effort, patrols, held.oil)
        profit: PerCase = jnp.zeros(catch.shape[1:])
        if "profit" in accounts.available:
            profit = Ledger(accounts, now).of("profit")
        return after, (indicators.landings(accounts, now), indicators.legal_total(accounts, profit))

    def year(state: State) -> tuple[State, tuple[Array, Array]]:
        return jax.lax.scan(step, state, (model.season[0] + jnp.arange(per_year)) % per_year)

    state, _ = jax.lax.scan(jax.checkpoint(lambda state, _: (year(state)[0], None)), state, length=years - 1)
    after, (catch, profit) = year(state)
    return after, LastingYear(state["biomass"], catch.sum(axis=0), profit.sum(axis=0))


@partial(compiled, work="plain")
def best_equilibrium(
    model: OperatingModel, batch: Batch, held: Held, economic: bool
) -> tuple[Array, LastingYear, Array]:
    """The best controls (control, draw), their lasting year, and whether that is an equilibrium (draw).

    The search starts from the best common multiple of the typical controls, since each species can make a
    peak of its own, and climbs by the gradient's signs alone (Rprop), so that units do not matter.
    """

    def worth(controls: Array) -> tuple[Array, Array]:
        year = _run(model, batch, held, controls, dict(batch.state), SETTLING_YEARS)[1]
        value = jnp.where(economic, year.profit, year.catch.sum(axis=0))
        return value.sum(), value

    def climb(carry: _Iterate, _: None) -> tuple[_Iterate, None]:
        controls, stride, before, best, most = carry
        (_, value), gradient = jax.value_and_grad(worth, has_aux=True)(controls)
        value = jnp.where(jnp.isfinite(gradient).all(axis=0), value, -jnp.inf)
        better = value > most
        best, most = jnp.where(better[None], controls, best), jnp.where(better, value, most)
        # A collapsed stock gives no gradient to follow: go back to the best, with shorter strides.
        fallen = ~(value >= most - abs(most) / 2)[None]
        sign = jnp.where(held.searched & ~fallen, jnp.sign(jnp.nan_to_num(gradient)), 0.0)
        turned = fallen | (sign * before < 0)
        stride = jnp.minimum(
            stride * jnp.where(turned, 0.5, jnp.where(sign * before > 0, 1.3, 1.0)), held.upper / 10
        )
        moved = jnp.clip(jnp.where(fallen, best, controls + sign * stride), 0.0, held.upper)
        return (moved, stride, jnp.where(turned, 0.0, sign), best, most), None

    draws = batch.number.size
    typical = jnp.broadcast_to(held.typical, (len(held.typical), draws))

    def scaled(multiple: Array) -> jax.Array:
        return jnp.where(held.searched, jnp.minimum(multiple * typical, held.upper), typical)

    multiples = jnp.geomspace(0.02, WIDEST_MULTIPLE, 20)
    values = jax.lax.map(lambda multiple: worth(scaled(multiple))[1], multiples)
    first = scaled(multiples[jnp.argmax(jnp.nan_to_num(values, nan=-jnp.inf), axis=0)][None])
    start = (first, 0.1 * first, jnp.zeros_like(first), first, jnp.full(draws, -jnp.inf))
    *_, best, most = jax.lax.scan(climb, start, length=_SEARCH_STEPS)[0]

    state, settled = _run(model, batch, held, best, dict(batch.state), SETTLING_YEARS)
    after, lasting = _run(model, batch, held, best, state, _CHECKING_YEARS)
    largest = jnp.max(batch.past_biomass, axis=0)
    slack = _DRIFT * jnp.maximum(lasting.biomass, batch.lost_below)
    # A stock that is still fading after the settling years has no weight in the catch, and counts as lost.
    faded = (settled.biomass < batch.lost_below) & (lasting.biomass < batch.lost_below)
    still = faded | (
        (jnp.abs(settled.biomass - lasting.biomass) < slack)
        & (jnp.abs(after["biomass"] - lasting.biomass) < slack / 10)
    )
    alive = (lasting.biomass >= batch.lost_below)[jnp.array(model.accounts.counted)].any(axis=0)
    at_rest = (still & (lasting.biomass < LARGEST_MULTIPLE * largest)).all(axis=0)
    return best, lasting, at_rest & alive & jnp.isfinite(most)
