"""The assessment inside the futures: an extended Kalman filter on the model's own transition.

It hides the states, the process noise, the drifts and the main parameters, mostly in logs. In each step it
linearises the transition about its own estimate, learns from the step's report, and moves on.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayes_mice.arrays import Array, Arrays, Bool, Float, PerFleet, PerSpecies
from bayes_mice.model.algebra import barrier, total
from bayes_mice.model.controls import Fishing
from bayes_mice.model.process import Drivers
from bayes_mice.model.record_run import LARGEST_REMOVAL
from bayes_mice.model.structure import Model
from bayes_mice.model.thermal import lagged
from bayes_mice.model.transition import SMALLEST_BIOMASS, Transition
from bayes_mice.projection.reports import StepReport, true_logs
from bayes_mice.study.monitoring import MonitoredSeries

from .gaussian import Beliefs, Hidden, Reading, Wander, carried, learn

Grouped = dict[str, Arrays]
"""Arrays by group, then name. The groups are `state`, `value` (parameters), `factor` (on a parameter that
drifts), `shock`, and `other`: `noise`, each survey's `scale`, and a stock's `usual_biomass` and
`usual_rate`."""
GROUPS = ("state", "value", "factor", "shock", "other")
Rows = tuple[tuple[int, ...], ...]


class HiddenArray(NamedTuple):
    """places: where each of its entries stands among all the hidden ones; −1 for one that is held."""

    group: str
    name: str
    logarithmic: bool
    places: tuple[int, ...]


class FilterLayout(NamedTuple):
    """What shapes the compiled filter.

    moved: for the first entries (entry, block), the position among all the states' entries, or −1.
    readings: the series (reading, block), or −1. waiting: the reports that are made but not yet seen.
    pairs: the numbers of species and of fleets.
    """

    model: Model
    series: tuple[MonitoredSeries, ...]
    arrays: tuple[HiddenArray, ...]
    moved: Rows
    readings: Rows
    waiting: int
    pairs: tuple[int, int]


class KnownStep(NamedTuple):
    """A report, with the illegal effort and the felt temperature that the assessment assumes."""

    report: StepReport
    effort: PerFleet
    felt: PerSpecies


class FilterMemory(NamedTuple):
    """beliefs: as the oldest waiting step began.

    waiting, made: those steps, and which of them have passed.
    """

    beliefs: Beliefs
    process_state: Arrays
    temperatures: Float[Array, "time #case"]
    waiting: KnownStep | None
    made: Bool[Array, "waiting"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Estimator:
    """start: the posterior at the record's end. held: the median of every array. bounds: on the estimate.

    variance, heavy: of each series' error. temperatures, lag_steps: the last measured, and each stock's lag.
    """

    start: Beliefs
    wander: Wander
    bounds: Float[Array, "2 entry block 1"]
    held: Grouped
    variance: Float[Array, "series 1"]
    heavy: Bool[Array, "series 1"] | None
    process_state: Arrays
    temperatures: Float[Array, "time 1"]
    lag_steps: PerSpecies
    layout: FilterLayout = field(metadata={"static": True})

    def unpacked(self, hidden: Hidden) -> Grouped:
        """Every array in its own unit, with the futures last."""
        rows, found = (
            hidden.reshape(-1, hidden.shape[-1]),
            {group: dict(self.held[group]) for group in GROUPS},
        )
        for one in self.layout.arrays:
            held = self.held[one.group][one.name]
            places = np.reshape(one.places, held.shape[:-1])
            taken = rows[np.maximum(places, 0)]
            taken = jnp.exp(taken) if one.logarithmic else taken
            found[one.group][one.name] = (
                taken if places.min() >= 0 else jnp.where(places[..., None] < 0, held, taken)
            )
        return barrier(found)

    def implied(self, hidden: Hidden, known: KnownStep) -> tuple[Hidden, Float[Array, "reading block case"]]:
        """The entries that a step moves, as it ends; and the log of what its series should read."""
        layout, own, report = self.layout, self.unpacked(hidden), known.report
        state, other = own["state"], own["other"]
        transition = Transition(layout.model, own["value"]).under(own["factor"])
        # A catch that was taken cannot have been the whole stock, whatever the estimate says.
        room = LARGEST_REMOVAL * state["biomass"]
        removal = report.removal * (room / jnp.maximum(total(report.removal, 1), room))[:, None]
        catch = transition.catch(state, transition.in_season(known.effort, report.season), removal)
        after, catch = transition.advance(state, catch, Drivers(known.felt, own["shock"], other["noise"]))
        logs = true_logs(layout.series, state["biomass"], after["biomass"], catch, report.effort)
        logs += jnp.log(other["scale"])

        def entries(one: HiddenArray) -> Array:
            later = jnp.broadcast_to(after[one.name], state[one.name].shape).reshape(-1, hidden.shape[-1])
            return jnp.log(jnp.maximum(later, SMALLEST_BIOMASS)) if one.logarithmic else later

        states = jnp.concatenate([entries(one) for one in layout.arrays if one.group == "state"])
        moved = np.array(layout.moved)
        reached = jnp.where(moved[..., None] < 0, hidden[: len(moved)], states[moved])
        return reached, logs[np.array(layout.readings)]

    def _later(self, hidden: Hidden, known: KnownStep) -> Hidden:
        reached = self.implied(hidden, known)[0]
        whole = jnp.concatenate([reached, hidden[len(reached) :]])
        return jnp.clip(self.wander.persistence * whole + self.wander.trend, *self.bounds)

    def _filtered(self, beliefs: Beliefs, known: KnownStep) -> Beliefs:
        mean, rows = beliefs.mean, np.array(self.layout.readings)
        # No block acts on another, so one direction moves the same entry of them all.
        directions = jnp.broadcast_to(jnp.eye(len(mean))[..., None, None], (len(mean), *mean.shape))
        (_, expected), linear = jax.linearize(lambda hidden: self.implied(hidden, known), mean)
        growth, slope = barrier(jax.vmap(linear, out_axes=1)(directions))
        readings = Reading(
            known.report.value[rows],
            known.report.seen[rows] & (rows >= 0)[..., None],
            expected - total(slope * mean[None], 1),
            slope,
            self.variance[rows],
            None if self.heavy is None else self.heavy[rows],
        )
        beliefs, _ = jax.lax.scan(lambda last, one: (learn(last, one), None), beliefs, readings)
        mean = self._later(jnp.clip(beliefs.mean, *self.bounds), known)
        return barrier(Beliefs(mean, carried(beliefs.covariance, growth, self.wander)))

    def init(self, cases: int) -> FilterMemory:
        """The same in every future."""

        def each(array: Array) -> Array:
            return jnp.broadcast_to(array, (*array.shape[:-1], cases))

        count, series = self.layout.waiting, len(self.variance)
        species, fleets = self.layout.pairs

        def blank(*shape: int) -> Array:
            return jnp.zeros((count, *shape, cases))

        report = StepReport(
            jnp.zeros(count, int),
            blank(),
            blank(fleets),
            blank(),
            blank(species, fleets),
            blank(series),
            blank(series) > 0,
        )
        waiting = KnownStep(report, blank(fleets), blank(species)) if count else None
        start = jax.tree.map(each, (self.start, self.process_state, self.temperatures))
        return FilterMemory(*start, waiting, jnp.zeros(count, bool))  # type: ignore[call-arg]

    def observe(self, memory: FilterMemory, report: StepReport) -> FilterMemory:
        """The memory after one more step has been reported."""
        latest = jnp.broadcast_to(report.temperature, memory.temperatures.shape[1:])
        temperatures = jnp.concatenate([memory.temperatures[1:], latest[None]])
        felt = lagged(temperatures, self.lag_steps, 1, jnp)[0] if len(temperatures) > 1 else temperatures
        known = KnownStep(report, report.effort + memory.process_state.get("illegal_level", 0.0), felt)
        process_state = Transition(self.layout.model, self.held["value"]).advance_processes(
            memory.process_state, Fishing(report.removal, report.effort, report.patrols)
        )
        memory = memory._replace(process_state=process_state, temperatures=temperatures)
        if memory.waiting is None:
            return memory._replace(beliefs=self._filtered(memory.beliefs, known))

        def queued(older: Array, newest: Array) -> Array:
            return jnp.concatenate(
                [older[1:], jnp.broadcast_to(newest, older.shape[1:]).astype(older.dtype)[None]]
            )

        beliefs = self._filtered(memory.beliefs, jax.tree.map(lambda part: part[0], memory.waiting))
        return memory._replace(
            beliefs=jax.tree.map(
                lambda new, old: jnp.where(memory.made[0], new, old), beliefs, memory.beliefs
            ),
            waiting=jax.tree.map(queued, memory.waiting, known),
            made=queued(memory.made, jnp.array(True)),
        )

    def estimate(self, memory: FilterMemory) -> Grouped:
        """Today's estimates.

        Through the steps whose surveys are still awaited, the fishing alone is known.
        """

        def ahead(mean: Hidden, step: Any) -> tuple[Hidden, None]:
            return jnp.where(step[1], self._later(mean, step[0]), mean), None

        mean = memory.beliefs.mean
        if memory.waiting is not None:
            mean, _ = jax.lax.scan(ahead, mean, (memory.waiting, memory.made))
        return self.unpacked(mean)
