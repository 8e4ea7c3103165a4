"""The projection: one scan over time, with the futures on the last axis of every array."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, cast

import jax
import jax.numpy as jnp
import numpy as np

from bayes_mice.arrays import Array, Arrays, Bool, Float, Int, PerControl, PerSpecies
from bayes_mice.compilation import Static, compiled
from bayes_mice.errors import InputError
from bayes_mice.futures.batch import Batch
from bayes_mice.futures.futures import Chunk, Futures
from bayes_mice.futures.monitoring import Misreadings
from bayes_mice.model.algebra import barrier
from bayes_mice.model.controls import Fishing, Placement, placements
from bayes_mice.model.drift import CATCHABILITY
from bayes_mice.model.dynamics import State
from bayes_mice.model.structure import Model
from bayes_mice.model.transition import Transition
from bayes_mice.study.accounts import Accounts, population
from bayes_mice.study.drivers import season_of
from bayes_mice.study.fleet_costs import FleetCosts
from bayes_mice.study.indicators import Snapshot
from bayes_mice.study.monitoring import MonitoredSeries
from bayes_mice.study.rates import factor_per_step

from .quotas import Aimed, Decision, QuotaStep, Uptake
from .reports import Reporting
from .strategy import Levers, Observation, Strategy

# Registered here, so that loading a study needs no JAX.
jax.tree_util.register_dataclass(Accounts)
jax.tree_util.register_dataclass(FleetCosts)
jax.tree_util.register_static(Static)


class ModelStructure(NamedTuple):
    """What shapes the compiled projection. `delay` is the manager's, in steps."""

    model: Model
    controls: tuple[Placement, ...]
    names: tuple[str, ...]
    species: tuple[str, ...]
    delay: int
    absolute_survey: bool


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class OperatingModel:
    """What all futures share.

    levels: status quo, lower and upper. ceiling: a cap on biomass. nodes: what is known of each scenario.
    legal, removed: masks of the fleets that report, and of their catches that have no effort.
    """

    accounts: Accounts
    levels: Float[Array, "3 control 1"]
    per_unit: PerControl
    recent_biomass: PerSpecies
    ceiling: PerSpecies | None
    time: Float[Array, "time"]
    season: Int[Array, "time"]
    population: Float[Array, "time 1"]
    nodes: Int[Array, "time scenario"]
    oil_paths: Int[Array, ""]
    legal: Bool[Array, "fleet 1"]
    removed: Bool[Array, "species fleet 1"]
    structure: ModelStructure = field(metadata={"static": True})

    def levers(self, cases: int) -> Levers:
        structure, (status_quo, lower, upper) = self.structure, self.levels
        return Levers(
            names=structure.names,
            species=structure.species,
            status_quo=status_quo,
            lower=lower,
            upper=upper,
            recent_biomass=self.recent_biomass,
            steps_per_year=structure.model.steps_per_year,
            cases=cases,
        )

    def transition(self, batch: Batch) -> Transition:
        """At the reference values, which no drift moves, and with the fleets as they catch at the start."""
        gear = {name: factor[0] for name, factor in batch.drivers.factors.items() if name == CATCHABILITY}
        return Transition(self.structure.model, batch.values).under(gear)

    def fish(
        self, transition: Transition, state: State, process_state: Arrays, levels: PerControl, season: Array
    ) -> Fishing:
        """One step's fishing, with the controls at these levels."""
        amounts, fleets = levels * self.per_unit, len(self.accounts.income_multiplier)
        return transition.fish(state, process_state, self.structure.controls, amounts, season, fleets)


def discount_weights(futures: Futures, rate: str | None = None) -> np.ndarray:
    """The present value of a unit of money in each step (time), at the study's rate or another."""
    study = futures.study
    return factor_per_step(rate or study.spec.economics.discount_rate, study.steps_per_year) ** -np.arange(
        futures.steps, dtype=float
    )


def operating_model(futures: Futures, member: int = 0, ceiling: PerSpecies | None = None) -> OperatingModel:
    """The operating model for one member fit's futures."""
    study, controls = futures.study, futures.controls
    futures.fits[member].require_same_dynamics()
    structure = ModelStructure(
        model=futures.fits[member].study.model,
        controls=placements(controls),
        names=tuple(control.name for control in controls),
        species=study.species,
        delay=study.spec.monitoring.delay_steps,
        absolute_survey=study.spec.monitoring.stocks == "biomass",
    )
    return OperatingModel(
        accounts=study.accounts,
        levels=np.array([[c.level, c.lower, c.upper] for c in controls]).reshape(-1, 3).T[..., None],
        per_unit=np.array([control.per_unit for control in controls])[:, None],
        recent_biomass=futures.recent_biomass[:, None],
        ceiling=ceiling,
        time=futures.time,
        season=season_of(futures.time, study.steps_per_year),
        population=population(study.spec.economics, futures.time, float(futures.time[0]))[:, None],
        nodes=study.scenario_nodes(futures.steps).astype(np.int32),
        oil_paths=np.array(len(study.oil.names), np.int32),
        legal=~study.past.illegal[:, None],
        removed=(study.past.removed & ~study.past.illegal)[..., None],
        structure=structure,
    )


class StepOutput(NamedTuple):
    """What a recorder sees of a step: the state before it, the controls, and the outcome.

    managed: what a procedure believed and set as the step began, and what was reported to it.
    """

    step: Array
    state: State
    controls: PerControl
    snapshot: Snapshot
    uptake: Uptake | None
    managed: Arrays


class ManagementErrors(NamedTuple):
    """How a manager misreads the stocks, and how fleets miss their limits. None where not needed."""

    survey: Float[Array, "time species case"] | None = None
    implementation: Float[Array, "time cell case"] | None = None
    series: Misreadings | None = None


def series_of(strategy: Strategy) -> tuple[MonitoredSeries, ...]:
    """The series that a management procedure is sent after each step; none for any other strategy."""
    return getattr(strategy, "monitored_series", ())


def errors_for(futures: Futures, chunk: Chunk, strategy: Strategy) -> ManagementErrors:
    """Those that a strategy meets."""
    return ManagementErrors(
        futures.survey_errors(chunk) if getattr(strategy, "watches_stocks", True) else None,
        futures.implementation_errors(chunk) if getattr(strategy, "implemented_with_error", False) else None,
        futures.misreadings(chunk, series) if (series := series_of(strategy)) else None,
    )


class Recorder(Protocol):
    """Reduces a projection as it runs, so that no path need be kept. It is a pytree."""

    def init(self, model: OperatingModel, batch: Batch) -> Any:
        """The tally before the first step."""
        ...

    def update(self, tally: Any, model: OperatingModel, output: StepOutput) -> tuple[Any, Any]:
        """The new tally, and what to keep of this step."""
        ...


def _is_relative(strategy: Strategy, observation: Observation, levers: Levers) -> bool:
    """Whether its harvest rates are measured against the status quo: as it says, or else if it reads that."""
    from jax.interpreters.partial_eval import dce_jaxpr

    if (stated := getattr(strategy, "relative_rates", None)) is not None:
        return bool(stated)
    # A wrapper that passes the attribute on reads the status quo for its own ends.
    own = getattr(strategy, "inner", strategy) if hasattr(strategy, "relative_rates") else strategy

    def first_step(status_quo: Array) -> object:
        given = levers._replace(status_quo=status_quo)
        return own.step(own.init(given), observation, given)

    traced = jax.make_jaxpr(first_step)(levers.status_quo).jaxpr
    return dce_jaxpr(traced, [True] * len(traced.outvars))[1][0]


def _controls(relative: bool, decided: Array, levers: Levers, batch: Batch) -> PerControl:
    decided = jnp.asarray(decided, dtype=float)
    if decided.ndim != 2 or len(decided) != len(levers.names) or decided.shape[1] not in (1, levers.cases):
        raise InputError(
            f"a strategy's step must return controls of shape ({len(levers.names)}, futures or 1), one "
            f"row for each of {', '.join(levers.names)}; this one returned {decided.shape}"
        )
    decided = jnp.where(decided < 0, 0.0, decided)
    return decided * batch.rate_factor if relative else decided


def simulate(
    model: OperatingModel, batch: Batch, errors: ManagementErrors, strategy: Strategy, recorder: Recorder
) -> tuple[Any, Any]:
    """The recorder's last tally, and what it kept of each step (time, ...)."""
    structure, transition = model.structure, model.transition(batch)
    cases, steps = batch.number.size, model.time.size
    levers = model.levers(cases)
    scenario = batch.climate * model.oil_paths + batch.oil_path
    # A survey index tells how a stock has changed, not how large it is.
    usual = model.recent_biomass if structure.absolute_survey else batch.recent
    reporting = Reporting(series_of(strategy), model.legal, model.removed, batch.recent)

    def measured(past: Array, series: Array) -> Array:
        width = max(past.shape[1], series.shape[1])
        return jnp.concatenate([jnp.broadcast_to(part, (len(part), width)) for part in (past, series)])[
            :steps
        ]

    def step(carry: Any, now: Any) -> tuple[Any, Any]:
        state, process_state, (unreported, index), lowest, memory, tally = carry
        number, time, season, people, nodes, outside, (misread, missed, misreported), last_seen = now
        drivers, oil, temperature = barrier(outside)
        unreported, (last_temperature, last_oil) = (*unreported, state["biomass"]), last_seen
        if misread is not None:
            reading = unreported[0] / usual
            if trial := drivers.trial:
                reading = reading ** trial.response[None] * jnp.exp(trial.creep[None])
            index = jnp.where(jnp.isnan(misread), index, reading * jnp.nan_to_num(misread))
        observation = Observation(number, time, index, last_temperature, last_oil, nodes[scenario])
        memory, decided = strategy.step(memory, observation, levers)
        relative = _is_relative(strategy, observation, levers)
        changed = transition.under(drivers.factors)

        def fish(levels: PerControl) -> Fishing:
            return model.fish(changed, state, process_state, levels, season)

        limited = uptake = None
        if isinstance(decided, Decision):
            decided = decided._replace(controls=_controls(relative, decided.controls, levers, batch))
            limited = QuotaStep(decided.implemented(missed), structure.controls, cases)
            controls, fishing = limited.fish(fish, state["biomass"], drivers.scatter)
        else:
            decided = decided.implemented(missed) if isinstance(decided, Aimed) else decided
            controls = barrier(_controls(relative, decided, levers, batch))
            fishing = fish(controls)
        after, catch = changed.advance(state, fishing.catch, drivers)
        landed = changed.landed(state, catch, drivers)
        if limited:
            landed, uptake = limited.land(catch, landed)
        after = barrier(after)
        if model.ceiling is not None:
            after["biomass"] = jnp.minimum(after["biomass"], model.ceiling)
        lowest = jnp.minimum(lowest, after["biomass"])
        snapshot = Snapshot(
            after["biomass"],
            barrier(landed),
            fishing.effort,
            fishing.patrols,
            oil=oil,
            population=people,
            lost_below=batch.lost_below,
            lowest=lowest,
            **barrier(batch.market.in_year(number // structure.model.steps_per_year)),
        )
        managed = {}
        if misreported is not None:
            caught = snapshot._replace(catch=snapshot.catch + (uptake.discards if uptake else 0.0))
            report = reporting.report(
                state["biomass"], caught, (season, temperature), misreported, drivers.trial
            )
            procedure: Any = strategy
            managed = procedure.standing(memory) | {
                "observed": jnp.where(report.seen, jnp.exp(report.value), jnp.nan)
            }
            memory = procedure.observe(memory, barrier(report))
        output = StepOutput(number, state, controls, snapshot, uptake, managed)
        tally, kept = recorder.update(tally, model, output)
        return (
            after,
            transition.advance_processes(process_state, fishing),
            (unreported[1:], index),
            lowest,
            memory,
            tally,
        ), kept

    last = len(batch.past_biomass) - 1
    unreported = tuple(batch.past_biomass[max(last - back, 0)] for back in range(structure.delay, 0, -1))
    start = (
        dict(batch.state),
        batch.process_state,
        (unreported, jnp.full(usual.shape if errors.survey is None else batch.recent.shape, jnp.nan)),
        jnp.full(batch.recent.shape, jnp.inf),
        strategy.init(levers),
        recorder.init(model, batch),
    )
    seen = measured(batch.past_temperature, batch.temperature), measured(batch.past_oil, batch.oil)
    calendar = jnp.arange(steps), model.time, model.season, model.population, model.nodes
    timeline = (*calendar, (batch.drivers, batch.oil, batch.temperature), errors, seen)
    # A gradient recomputes each step from its state, which is faster than storing all that the step made.
    (*_, tally), kept = jax.lax.scan(jax.checkpoint(step, prevent_cse=False), start, timeline)
    return tally, kept


def traceable(strategy: Strategy) -> Strategy:
    """A strategy as an argument of compiled code. One that is no pytree of arrays is a constant there."""
    leaves = jax.tree.leaves(strategy)
    arrays = all(isinstance(leaf, np.ndarray | jax.Array | float | int) for leaf in leaves)
    return strategy if arrays else cast(Strategy, Static(strategy))


compiled_simulate = compiled(simulate)
