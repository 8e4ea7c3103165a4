"""The one step of the fishery: fishing, growth, and then process noise."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from bayes_mice.arrays import Array, Arrays, Float, Int, PerControl, PerFleet, PerPair, PerSpecies
from bayes_mice.compilation import trace_of
from bayes_mice.deferred import jax, jnp

from .algebra import barrier, stay_positive, total
from .controls import Fishing, HarvestRate, Placement, Stocks
from .drift import CATCHABILITY
from .dynamics import Forcing, State, Values
from .process import Drivers, Seasons
from .structure import Model

# Far below one fish in any unit. It keeps logarithms finite, and arithmetic clear of slow subnormals.
SMALLEST_BIOMASS = 1e-60


class Forecast(NamedTuple):
    """A step up to its process noise. The next biomass is `state["biomass"] × noise − owed`.

    owed: the catch, for dynamics that take it after the noise; None where growth has already taken it.
    """

    state: State
    owed: PerSpecies | None

    def biomass(self, noise: PerSpecies | None) -> PerSpecies:
        """The next biomass, given the noise as a factor."""
        grown = self.state["biomass"] if noise is None else self.state["biomass"] * noise
        return jnp.maximum(grown if self.owed is None else grown - self.owed, SMALLEST_BIOMASS)

    def noise(self, biomass: PerSpecies) -> PerSpecies:
        """The log of the noise that leads to this next biomass."""
        reached = biomass if self.owed is None else biomass + self.owed
        return jnp.log(reached / jnp.maximum(self.state["biomass"], SMALLEST_BIOMASS))

    def log_moments(self, sd: PerSpecies) -> tuple[PerSpecies, PerSpecies]:
        """The mean and the sd of the next log biomass, given the noise's sd; approximate if catch is owed."""
        grown = jnp.maximum(self.state["biomass"], SMALLEST_BIOMASS)
        if self.owed is None:
            return jnp.log(grown), sd
        left = stay_positive(1 - self.owed / grown)
        return jnp.log(grown * left), sd / jnp.sqrt(left**2 + 0.01)


class Transition:
    """A model at some values of its parameters."""

    def __init__(self, model: Model, values: Values) -> None:
        self.model, self.values, self._first_values = model, values, values
        self._seasons = Seasons.factors(values, model.steps_per_year)
        self._catchability: PerFleet | None = None

    def under(self, factors: Mapping[str, Array]) -> Transition:
        """The same in a step in which some parameters are these multiples of their first values."""
        changed = copy.copy(self)
        changed.values = {
            name: value * factors[name] if name in factors else value
            for name, value in self._first_values.items()
        }
        changed._catchability = factors.get(CATCHABILITY)
        return changed

    def start(self) -> Forecast:
        """The first state, which has process noise too."""
        state = self.model.dynamics.init(self.values)
        owes = self.model.dynamics.noise_before_catch
        return Forecast(state, jnp.zeros_like(state["biomass"]) if owes else None)

    def in_season(
        self, effort: Float[Array, "*time fleet #case"], season: Int[Array, "*time"]
    ) -> Float[Array, "*time #species fleet #case"]:
        """Effort times the season's factor on catchability."""
        effort = effort[..., None, :, :]
        if self._seasons is None:
            return effort
        if not season.ndim:
            return effort * self._seasons[season]
        # Over many steps a product has a faster gradient than a gather.
        return effort * jnp.tensordot(jax.nn.one_hot(season, len(self._seasons)), self._seasons, 1)

    def catch(self, state: State, effort: PerPair, removal: PerPair | None = None) -> PerPair:
        """What effort takes, once it is `in_season`, and the known removals."""
        if self._catchability is not None:
            effort = effort * self._catchability[None]
        catch = self.model.dynamics.harvest(self.values, state, effort)
        return catch if removal is None else catch + removal

    def forecast(self, state: State, catch: PerPair, drivers: Drivers) -> Forecast:
        """Growth under this catch. A shock that the drivers leave out is 1."""
        dynamics, taken = self.model.dynamics, total(catch, 1)
        shocks = drivers.shocks or dict.fromkeys(dynamics.shocks, jnp.ones(1))
        forcing = Forcing(drivers.felt, shocks, 1 / self.model.steps_per_year)
        if trial := drivers.trial:
            room = jnp.maximum(HarvestRate.largest * state["biomass"], taken)
            taken = jnp.minimum(taken * (1 + trial.unreported[None]), room)
        grown = dynamics.grow(self.values, state, taken, forcing)
        if trial:
            left = jnp.maximum(state["biomass"] - (0.0 if dynamics.noise_before_catch else taken), 0.0)
            grown = {**grown, "biomass": left + trial.productivity[None] * (grown["biomass"] - left)}
        return Forecast(grown, taken if dynamics.noise_before_catch else None)

    def advance(self, state: State, catch: PerPair, drivers: Drivers) -> tuple[State, PerPair]:
        """The next state, and the catch that could really be taken."""
        forecast = self.forecast(state, catch, drivers)
        if forecast.owed is not None:
            there = forecast.state["biomass"] * (1.0 if drivers.noise is None else drivers.noise)
            catch = catch * (there / jnp.maximum(forecast.owed, there))[:, None]
        return {**forecast.state, "biomass": forecast.biomass(drivers.noise)}, catch

    @staticmethod
    def landed(state: State, catch: PerPair, drivers: Drivers) -> PerPair:
        """The catch with its scatter, which never lifts it above the stock."""
        if drivers.scatter is None:
            return catch
        return jnp.minimum(catch * drivers.scatter, jnp.maximum(state["biomass"][:, None], catch))

    def fish(
        self,
        state: State,
        process_state: Arrays,
        controls: Sequence[Placement],
        amounts: PerControl,
        season: Int[Array, ""],
        fleets: int,
    ) -> Fishing:
        """The fishing of the illegal fleets, and then of each kind of control in turn."""
        stocks = Stocks(state["biomass"], lambda effort: self.catch(state, self.in_season(effort, season)))
        illegal = process_state.get("illegal_level", jnp.zeros((fleets, 1)))
        fishing = Fishing(stocks.harvest(illegal), illegal, jnp.zeros(1))
        for own in controls:
            fishing = own.act(fishing, amounts, own, stocks)
        return fishing._replace(catch=barrier(fishing.catch))

    def advance_processes(self, process_state: Arrays, fishing: Fishing) -> Arrays:
        """The states of the processes, such as illegal effort, one step later."""
        for process in self.model.processes:
            process_state = process.advance(process_state, self.values, fishing.patrols)
        return process_state


def read_by_a_step(model: Model, values: Values, fleets: int) -> set[str]:
    """The parameters that a step reads. The others only set the first state, or are no part of it."""
    first = {name: value[..., :1] for name, value in sorted(values.items())}

    def step(values: Values, state: State) -> tuple[State, PerPair]:
        transition = Transition(model, values)
        catch = transition.catch(state, jnp.ones((1, fleets, 1)))
        return transition.advance(state, catch, Drivers(jnp.ones((1, 1))))

    read = trace_of(step, first, jax.eval_shape(model.dynamics.init, first)).read
    return {name for name, used in zip(first, read, strict=False) if used}
