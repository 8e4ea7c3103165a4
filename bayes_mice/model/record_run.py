"""The transition run through the record, and all that follows from the states that it reaches."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp

from bayes_mice._util.arrays import Array, Arrays, Bool, Float, PerPair, PerSpecies, Scalar, pytree, static
from bayes_mice._util.errors import refuse, unknown

from .algebra import Tree, total
from .history import History, OneStep, Trajectory
from .observation import TINY, ObservationModel
from .process import LAST_ERROR, Drivers, Inputs
from .process_noise import LAST_NOISE, ByState
from .structure import Model
from .transition import SMALLEST_BIOMASS, Forecast, Transition
from .variables import State, Values

Dated = TypeVar("Dated")
Memory = TypeVar("Memory")

# A known removal cannot have been the whole stock: the density falls away past this share of it.
LARGEST_REMOVAL = 0.9
REMOVAL_SD = 0.1


@pytree
class ModelledHistory(History):
    """A history with the model that is run through it, and all else that shapes the compiled code."""

    model: Model = static()
    any_exact: bool = static()

    @property
    def observations(self) -> dict[str, ObservationModel]:
        """The observation model of each kind that the record has."""
        return {one.kind: one for one in self.model.observations if one.kind in self.observed}

    @property
    def exact_log_biomass(self) -> tuple[Bool[Array, "state_time species 1"], ByState] | None:
        """Where biomass is exact, and its logarithm there; None where it never is."""
        if not self.any_exact:
            return None
        tabled = (self.exact, self.observed["biomass"].log_value)
        exact, level = (jnp.pad(array, ((0, 0), (0, 1))).T[..., None] for array in tabled)
        return exact, level


def time_last(tree: Tree) -> Tree:
    """Arrays (time, ..., 1) as (..., time): all steps at once, as the cases of one call."""
    return jax.tree.map(lambda array: jnp.moveaxis(array[..., 0], 0, -1), tree)


def _joined(first: Tree, later: Tree) -> Tree:
    return jax.tree.map(lambda one, rest: jnp.concatenate([one, rest], axis=-1), first, later)


class RecordRun:
    """The record at one draw of the parameters, each (its axes, 1).

    steps: what each step gives the transition, with time first: effort in its season, removals and drivers.
    """

    def __init__(self, history: ModelledHistory, values: Values) -> None:
        self.history, self.values, self.transition = history, values, Transition(history.model, values)
        series = history.unlagged
        for process in history.model.processes if series else ():
            series = process.past_covariates(series, values, history.season[-1])
        late = history.model.lagged(series, values, len(history.effort), jnp)
        removal = None if history.removal is None else history.removal[..., None]
        self.inputs = Inputs(history.effort[..., None], removal, Drivers(history.covariates | late), {})
        for process in history.model.processes:
            self.inputs = process.past(self.inputs, history, values)
        if self.inputs.removal is not None:
            removal = self.inputs.removal * history.counted[:, None, None, None]
        effort = self.transition.in_season(self.inputs.effort, history.season)
        self.steps = effort, removal, self.inputs.drivers
        self.law = history.model.process_noise.law(values, len(history.effort) + 1)

    def _forecast(
        self, state: State, step: tuple[PerPair, PerPair | None, Drivers]
    ) -> tuple[Forecast, Arrays]:
        effort, removal, drivers = step
        now = self.transition.under(drivers)
        return now.forecast(state, now.catch(state, effort, removal), drivers)

    def forecasts(self, states: State) -> Forecast:
        """The forecast from each of these states (their axes, state time) but the last, all at once."""
        before = {name: state[..., :-1] for name, state in states.items()}
        return self._forecast(before, time_last(self.steps))[0]

    def scan(
        self,
        arrive: Callable[[Memory, Forecast, Dated], tuple[Memory, PerSpecies, Tree]],
        dated: Dated,
        memory: Memory,
    ) -> tuple[State, Tree]:
        """The states, and what `arrive` keeps of each, as (their axes, state time).

        arrive: from its memory, a forecast and that date's slice of `dated` (state time, ...), to its new
        memory, the biomass that is reached, and what to keep.
        """

        def reach(
            memory: Memory, forecast: Forecast, now: Dated
        ) -> tuple[tuple[State, Memory], tuple[State, Tree]]:
            memory, biomass, kept = arrive(memory, forecast, now)
            state = {**forecast.state, "biomass": biomass}
            return (state, memory), (state, kept)

        carry, first = reach(memory, self.transition.start(), jax.tree.map(lambda array: array[0], dated))
        _, later = jax.lax.scan(
            lambda carry, now: reach(carry[1], self._forecast(carry[0], now[0])[0], now[1]),
            carry,
            (self.steps, jax.tree.map(lambda array: array[1:], dated)),
        )
        return _joined(first, time_last(later))

    def simulate(self, innovation: ByState | None, pinned: bool = False) -> State:
        """The states under this process noise, in sds. If `pinned`, they restart from each exact biomass."""

        def arrive(_: None, forecast: Forecast, now: tuple) -> tuple[None, PerSpecies, None]:
            noise, exact = now
            biomass = forecast.biomass(noise)
            return None, biomass if exact is None else jnp.where(exact[0], jnp.exp(exact[1]), biomass), None

        noise = None if innovation is None else jnp.exp(self.law.noise(innovation))
        return self.scan(arrive, (noise, self.history.exact_log_biomass if pinned else None), None)[0]

    def one_step(self, states: State) -> OneStep:
        """The process noise behind these states."""
        forecast = _joined(self.transition.start(), self.forecasts(states))
        mean, sd = forecast.log_moments(time_last(self.law.sd))
        noise = forecast.noise(states["biomass"])
        expected = self.law.expected(noise)
        return OneStep(mean + expected, jnp.broadcast_to(sd, mean.shape), noise, noise - expected)

    def process_states(self, states: State) -> dict[str, Float[Array, "... state_time"]]:
        """The states of the processes. That of persistent noise follows from the biomass."""
        known = time_last(self.inputs.process_state)
        return known if self.law.persistence is None else known | {LAST_NOISE: self.one_step(states).noise}

    def flows(self, states: State) -> Arrays:
        """Those of the dynamics (their axes, time), in the steps between these states."""
        before = {name: state[..., :-1] for name, state in states.items()}
        return self._forecast(before, time_last(self.steps))[1]

    def _observed_flows(self, states: State) -> Arrays:
        wanted = {name: kind for kind, one in self.history.observations.items() for name in one.flows}
        flows = self.flows(states) if wanted else {}
        refuse(
            f"observations.{wanted[name]}: {unknown('flow of the dynamics', name, flows)}"
            for name in wanted.keys() - flows.keys()
        )
        return {name: flows[name] for name in wanted}

    def expectations(self, states: State) -> Trajectory:
        """The catch and the observations that these states imply, with no likelihood."""
        effort, removal, drivers = time_last(self.steps)
        before = {name: state[..., :-1] for name, state in states.items()}
        run = Trajectory(
            states,
            process_states=time_last(self.inputs.process_state),
            catch=self.transition.under(drivers).catch(before, effort, removal),
            effort=self.inputs.effort[..., 0],
            values={},
            expected={},
            scales={},
            persistence={},
            log_likelihood={},
            residuals={},
            observables=self.transition.observables(states),
            flows=self._observed_flows(states),
        )
        known = {**self.values, **self.history.model.dynamics.derived(self.values)}
        # The logarithm of an idle step's catch must be finite, even where nothing was observed.
        positive = run._replace(catch=run.catch + TINY)
        for kind, model in self.history.observations.items():
            run.expected[kind] = model.expected(self.history, known, positive)
            run.scales[kind] = model.scale(self.history, self.values)
            if (lasting := model.persistence(self.history, self.values)) is not None:
                run.persistence[kind] = lasting
        return run

    def _depletion_penalty(self, run: Trajectory) -> Scalar:
        if (priors := self.history.depletion) is None:
            return jnp.zeros(())
        return -0.5 * jnp.sum(priors.scores(run.biomass, self.values["K"]) ** 2)

    def trajectory(self, states: State) -> Trajectory:
        """The same with the likelihood. Its `log_density` leaves out the density of the states themselves."""
        run, removal = self.expectations(states), self.steps[1]
        for kind, model in self.history.observations.items():
            run.log_likelihood[kind], run.residuals[kind] = model.log_likelihood(self.history, run)
        carried = self.process_states(states)
        if "catch" in run.persistence:
            catch = self.history.observed["catch"]
            carried[LAST_ERROR] = jnp.where(catch.measured, catch.log_value - run.expected["catch"], 0.0)
        penalty, borne = jnp.zeros(()), jnp.array(True)
        if self.history.model.dynamics.noise_before_catch:
            borne = jnp.all(run.biomass > 2 * SMALLEST_BIOMASS)
        elif removal is not None:
            share = total(time_last(removal), 1) / (run.biomass[:, :-1] + SMALLEST_BIOMASS)
            penalty = -0.5 * jnp.sum((jnp.log(jnp.maximum(share / LARGEST_REMOVAL, 1.0)) / REMOVAL_SD) ** 2)
        depleted = self._depletion_penalty(run)
        log_density = penalty + depleted + sum(terms.sum() for terms in run.log_likelihood.values())
        log_density += sum(one.log_density(self.values, run) for one in self.history.model.processes)
        return run._replace(
            process_states=carried,
            catch_penalty=penalty,
            depletion_penalty=depleted,
            borne=borne,
            log_density=log_density,
        )
