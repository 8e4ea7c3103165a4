"""Futures stepped through a schedule of fishing, and then observed as the record was."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayes_mice.arrays import Array, Arrays, Bool, Float
from bayes_mice.compilation import compiled
from bayes_mice.futures.batch import Batch
from bayes_mice.model.controls import Fishing
from bayes_mice.model.drift import Drift
from bayes_mice.model.dynamics import State
from bayes_mice.model.history import Observed
from bayes_mice.model.record_run import LARGEST_REMOVAL, ModelledHistory
from bayes_mice.model.scatter import AUTOCORRELATION, LAST_ERROR
from bayes_mice.model.trajectory import Trajectory
from bayes_mice.model.transition import SMALLEST_BIOMASS, Transition
from bayes_mice.study.drivers import season_of
from bayes_mice.study.study import Study

from .schedule import FishingSchedule

KINDS = ("index", "biomass", "catch", "total_catch")
"""The kinds of observation that are forecast."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Ahead(ModelledHistory):
    """The steps to come as a record, in which every series is seen with its usual cv and timing."""


class Stepped(NamedTuple):
    """What became of some futures. `observed` holds the log of each kind of observation, with its error."""

    biomass: Float[Array, "species state_time case"]
    catch: Float[Array, "species fleet time case"]
    feasible: Bool[Array, "case"]
    observed: dict[str, Float[Array, "... time case"]]


def ahead(study: Study, schedule: FishingSchedule, time: Float[np.ndarray, "time"]) -> Ahead:
    """A schedule as compiled code takes it."""
    past, model, observed = study.past, study.model, {}
    for one in model.observations:
        before = one.observed(past)
        seen = np.ones((*before.seen.shape[:-1], time.size), dtype=bool)
        if one.noise.name in KINDS and seen.size:
            usual = before.variance
            if usual is not None:
                usual = seen * usual.sum(axis=-1, keepdims=True) / max(past.time.size, 1)
            observed[one.noise.name] = Observed(0.0 * seen, seen, ~seen, usual, np.zeros(0, dtype=int))
    surveyed = np.isfinite(past.index)
    timing = np.where(surveyed, past.index_timing, 0.0).sum(axis=0) / np.maximum(surveyed.sum(axis=0), 1)
    return Ahead(
        effort=np.nan_to_num(schedule.effort),
        hidden_illegal=np.isnan(schedule.effort),
        removal=schedule.removal,
        counted=np.ones(time.size),
        real_dates=np.ones(time.size + 1, bool),
        patrols=schedule.patrols,
        temperature=np.zeros((time.size, 1)),  # each future has its own
        season=season_of(time, study.steps_per_year),
        series_species=past.series_species,
        index_timing=np.tile(timing[:, None], time.size),
        exact=np.zeros((len(study.species), time.size), dtype=bool),
        observed=observed,
        depletion=None,
        model=model,
        any_exact=False,
        lags_vary=False,
    )


def _observe(
    steps: Ahead, values: Arrays, biomass: Array, catch: Array, drift: Arrays, errors: Arrays, last: Arrays
) -> Arrays:
    """The log observations of one future. `last` is the error that the record ended with, by kind."""
    values = {name: value[..., None] for name, value in values.items()}
    run, found = Trajectory({"biomass": biomass}, drift, catch, steps.effort, {}, {}, {}, {}, {}, {}), {}
    for kind, model in steps.observations.items():
        run.expected[kind], run.scales[kind] = model.expected(steps, values, run), model.scale(steps, values)
        # A scale of 1 stands in where there is no error at all.
        tabled = steps.observed[kind].variance
        erring = model.noise.sd(values) + (0.0 if tabled is None else tabled) > 0
        if (lasting := model.persistence(steps, values)) is not None:
            # The first error follows the record's last one.
            run.persistence[kind] = jnp.asarray(lasting).at[..., 0].set(values[AUTOCORRELATION][..., 0])
        found[kind] = model.replicate(steps, run, erring * errors[kind], last.get(kind, 0.0))
    return found


def _step_through(steps: Ahead, batch: Batch, values: Arrays, errors: Arrays) -> Stepped:
    """values: every parameter of each future. errors: of scale 1, by kind (its axes, time, case)."""
    transition, cases = Transition(steps.model, batch.values), batch.number.size

    def step(
        carry: tuple[State, Arrays], now: tuple
    ) -> tuple[tuple[State, Arrays], tuple[jax.Array, jax.Array]]:
        (state, process_state), (drivers, stated, hidden, removal, season, patrols) = carry, now
        changed = transition.under(drivers.factors)
        effort = jnp.where(hidden[:, None], process_state.get("illegal_level", 0.0), stated[:, None])
        catch = changed.catch(state, changed.in_season(effort, season), removal[..., None])
        after, catch = changed.advance(state, catch, drivers)
        process_state = transition.advance_processes(process_state, Fishing(catch, effort, patrols[None]))
        kept = jnp.asarray(after["biomass"]), jnp.broadcast_to(catch, (*removal.shape, cases))
        return (after, process_state), kept

    timeline = batch.drivers, steps.effort, steps.hidden_illegal, steps.removal, steps.season, steps.patrols
    _, kept = jax.lax.scan(step, (dict(batch.state), batch.process_state), timeline)
    later, catch = kept
    biomass = jnp.concatenate([batch.state["biomass"][None], later])
    if steps.model.dynamics.noise_before_catch:
        borne = later > 2 * SMALLEST_BIOMASS
    else:
        borne = jnp.asarray(steps.removal).sum(axis=2)[..., None] <= LARGEST_REMOVAL * biomass[:-1]
    feasible = jnp.all(borne & jnp.isfinite(later), axis=(0, 1))

    # Observations read a drift on the dates of the states, but never on the last.
    drift = {
        one.change: jnp.log(batch.drivers.factors[one.target])[np.r_[: len(later), -1]]
        for one in steps.model.processes
        if isinstance(one, Drift)
    }
    biomass, catch, drift = jax.tree.map(lambda array: jnp.moveaxis(array, 0, -2), (biomass, catch, drift))
    last = {"catch": batch.process_state[LAST_ERROR]} if LAST_ERROR in batch.process_state else {}
    observed = jax.vmap(_observe, (None, *[-1] * 6), -1)(steps, values, biomass, catch, drift, errors, last)
    return Stepped(biomass, catch, feasible, observed)


step_through = compiled(_step_through)
