"""The assessment inside the futures: an extended Kalman filter on the model's own transition.

`fitting/forward_filter.py` has the same for one large filter. Here the products are written as sums, with the
futures on the last axis, since a library's matrix routines are slow on thousands of tiny matrices.

It hides the states, the process noise, the drifts and the main parameters, mostly in logs. In each step it
linearises the transition about its own estimate, learns from the step's report, and moves on.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayes_mice._util.arrays import Array, Arrays, Bool, Float, PerFleet, PerSpecies, pytree, static
from bayes_mice.model.algebra import barrier, total
from bayes_mice.model.controls import Fishing
from bayes_mice.model.money import Snapshot
from bayes_mice.model.noise import ERRORS
from bayes_mice.model.process import Drivers
from bayes_mice.model.record_run import LARGEST_REMOVAL
from bayes_mice.model.structure import Model
from bayes_mice.model.transition import SMALLEST_BIOMASS, Transition
from bayes_mice.projection.monitoring import StepReport, true_logs
from bayes_mice.study.monitoring import MonitoredSeries

Hidden = Float[Array, "entry block #case"]
PerBlock = Float[Array, "*series block #case"]
# A collapsed stock reads any number of sds too low, and a line drawn that far means nothing.
LARGEST_INNOVATION = 6.0


class BlockGaussian(NamedTuple):
    """A normal distribution of what is hidden, in blocks that are independent."""

    mean: Hidden
    covariance: Float[Array, "entry entry block #case"]


class ProcessModel(NamedTuple):
    """After a step each entry becomes `persistence × entry + trend`, plus noise of this variance."""

    persistence: Hidden
    trend: Hidden
    variance: Hidden


class BlockMeasurement(NamedTuple):
    """One series in each block: `value = offset + Σ slope × hidden + error`.

    variance: the square of the error's scale. heavy: where it is Student-t; None where none is.
    """

    value: PerBlock
    seen: Bool[Array, "*series block #case"]
    offset: PerBlock
    slope: Float[Array, "*series entry block case"]
    variance: PerBlock
    heavy: Bool[Array, "*series block 1"] | None


def condition_on(prior: BlockGaussian, one: BlockMeasurement) -> BlockGaussian:
    """Kalman's update on `y = c + H·x + error`, in which a Student-t outlier has a weight w under 1.

    S = H·P·H' + R/w,   K = P·H'/S,   m ← m + K·(y − c − H·m),   P ← P − K·H·P
    """
    across = total(prior.covariance * one.slope[None], 1)
    predicted = jnp.maximum(total(one.slope * across), 0.0)
    sd = jnp.sqrt(predicted + one.variance)
    innovation = (one.value - one.offset - total(one.slope * prior.mean)) / sd
    innovation = jnp.where(one.seen, jnp.clip(innovation, -LARGEST_INNOVATION, LARGEST_INNOVATION), 0.0)
    weight = 1.0 if one.heavy is None else jnp.where(one.heavy, ERRORS["student-t"].weight(innovation), 1.0)
    gain = across * (one.seen / (predicted + one.variance / weight))[None]
    return BlockGaussian(
        prior.mean + gain * (innovation * sd)[None], prior.covariance - gain[:, None] * across[None]
    )


def predicted_covariance(
    covariance: Array, slope: Float[Array, "moved entry block case"], process: ProcessModel
) -> Array:
    """`P ← A·F·P·F'·A + Q`. F is `slope` on the first entries, A the persistence, and Q the process noise."""
    moved = len(slope)
    across = total(slope[:, :, None] * covariance[None], 1)
    among, with_rest = total(across[:, None] * slope[None], 2), across[:, moved:]
    covariance = jnp.concatenate(
        [
            jnp.concatenate([(among + among.swapaxes(0, 1)) / 2, with_rest], axis=1),
            jnp.concatenate([with_rest.swapaxes(0, 1), covariance[moved:, moved:]], axis=1),
        ]
    )
    fresh = jnp.eye(len(covariance))[..., None, None] * process.variance[None]
    return covariance * (process.persistence[:, None] * process.persistence[None]) + fresh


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
    """A report, with the illegal effort and the lagged covariates that the assessment assumes."""

    report: StepReport
    effort: PerFleet
    covariates: dict[str, PerSpecies]


class FilterMemory(NamedTuple):
    """gaussian: as the oldest waiting step began.

    waiting, made: those steps, and which of them have passed.
    """

    gaussian: BlockGaussian
    process_state: Arrays
    covariates: dict[str, Float[Array, "time #case"]]
    waiting: KnownStep | None
    made: Bool[Array, "waiting"]


def queued(older: Array, newest: Array) -> Array:
    """A window over time, moved on by one step."""
    return jnp.concatenate([older[1:], jnp.broadcast_to(newest, older.shape[1:]).astype(older.dtype)[None]])


@pytree
class ExtendedKalmanFilter:
    """start: the posterior at the record's end. held: the median of every array. bounds: on the estimate.

    variance, heavy: of each series' error. covariates: their last values.
    """

    start: BlockGaussian
    process: ProcessModel
    bounds: Float[Array, "2 entry block 1"]
    held: Grouped
    variance: Float[Array, "series 1"]
    heavy: Bool[Array, "series 1"] | None
    process_state: Arrays
    covariates: dict[str, Float[Array, "time 1"]]
    layout: FilterLayout = static()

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
        drivers = Drivers(known.covariates, own["shock"], other["noise"], own["factor"])
        usual = Transition(layout.model, own["value"])
        transition = usual.under(drivers)
        # A catch that was taken cannot have been the whole stock, whatever the estimate says.
        room = LARGEST_REMOVAL * state["biomass"]
        removal = report.removal * (room / jnp.maximum(total(report.removal, 1), room))[:, None]
        catch = transition.catch(state, transition.in_season(known.effort, report.season), removal)
        after, catch, _ = transition.advance(state, catch, drivers)
        start, end = (Snapshot(one["biomass"], observables=usual.observables(one)) for one in (state, after))
        logs = true_logs(layout.series, start, end._replace(catch=catch, effort=report.effort))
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
        return jnp.clip(self.process.persistence * whole + self.process.trend, *self.bounds)

    def _filtered(self, gaussian: BlockGaussian, known: KnownStep) -> BlockGaussian:
        mean, rows = gaussian.mean, np.array(self.layout.readings)
        # No block acts on another, so one direction moves the same entry of them all.
        directions = jnp.broadcast_to(jnp.eye(len(mean))[..., None, None], (len(mean), *mean.shape))
        (_, expected), linear = jax.linearize(lambda hidden: self.implied(hidden, known), mean)
        growth, slope = barrier(jax.vmap(linear, out_axes=1)(directions))
        readings = BlockMeasurement(
            known.report.value[rows],
            known.report.seen[rows] & (rows >= 0)[..., None],
            expected - total(slope * mean[None], 1),
            slope,
            self.variance[rows],
            None if self.heavy is None else self.heavy[rows],
        )
        gaussian, _ = jax.lax.scan(lambda last, one: (condition_on(last, one), None), gaussian, readings)
        mean = self._later(jnp.clip(gaussian.mean, *self.bounds), known)
        return barrier(BlockGaussian(mean, predicted_covariance(gaussian.covariance, growth, self.process)))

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
            dict.fromkeys(self.covariates, blank()),
            blank(fleets),
            blank(),
            blank(species, fleets),
            blank(series),
            blank(series) > 0,
        )
        waiting = (
            KnownStep(report, blank(fleets), dict.fromkeys(self.layout.model.lags, blank(species)))
            if count
            else None
        )
        start = jax.tree.map(each, (self.start, self.process_state, self.covariates))
        return FilterMemory(*start, waiting, jnp.zeros(count, bool))  # type: ignore[call-arg]

    def observe(self, memory: FilterMemory, report: StepReport) -> FilterMemory:
        """The memory after one more step has been reported."""
        model, values = self.layout.model, self.held["value"]
        transition = Transition(model, values)
        covariates = jax.tree.map(queued, memory.covariates, report.covariates)
        lagged = {key: series[0] for key, series in model.lagged(covariates, values, 1, jnp).items()}
        known = KnownStep(report, transition.effort(report.effort, memory.process_state), lagged)
        process_state = transition.respond(
            memory.process_state, Fishing(report.removal, report.effort, report.patrols)
        )
        memory = memory._replace(process_state=process_state, covariates=covariates)
        if memory.waiting is None:
            return memory._replace(gaussian=self._filtered(memory.gaussian, known))

        gaussian = self._filtered(memory.gaussian, jax.tree.map(lambda part: part[0], memory.waiting))
        return memory._replace(
            gaussian=jax.tree.map(
                lambda new, old: jnp.where(memory.made[0], new, old), gaussian, memory.gaussian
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

        mean = memory.gaussian.mean
        if memory.waiting is not None:
            mean, _ = jax.lax.scan(ahead, mean, (memory.waiting, memory.made))
        return self.unpacked(mean)
