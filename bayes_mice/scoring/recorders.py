"""Recorders that judge the goals inside the projection's scan."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayes_mice.arrays import Array, Bool, Float, Int, PerCase
from bayes_mice.futures.batch import Batch
from bayes_mice.model.algebra import barrier, total
from bayes_mice.projection.engine import OperatingModel, StepOutput
from bayes_mice.projection.paths import baseline
from bayes_mice.study import indicators
from bayes_mice.study.accounts import Accounts
from bayes_mice.study.goals import Sides
from bayes_mice.study.ledger import Ledger

from .criteria import LARGEST_RATIO, Criteria, Limits, any_overfished, holds, ratio


class Standing(NamedTuple):
    """What the judging of one goal carries from step to step. What the goal does not need is None.

    year: a yearly goal's sums so far, and its standing verdict. overfished: whether a stock started so.
    lapses: the number of years in which it has failed, and the last of them.
    """

    limits: Limits
    year: tuple[Sides, PerCase] | None
    overfished: Bool[Array, "case"] | None
    lapses: tuple[PerCase, PerCase] | None


class Outcome(NamedTuple):
    """What became of each future.

    held: how many steps each goal held before it first failed. met: in how many steps it held.
    viable_steps: in how many all held. catch: the legal catch of all steps. npv: discounted legal profit.
    alive: how many steps each species lasted before it was lost. peak: its largest biomass.
    missed: in how many steps a catch limit could not be taken. finite: whether every number stayed finite.
    """

    held: Int[np.ndarray, "goal future"]
    met: Int[np.ndarray, "goal future"]
    viable_steps: Int[np.ndarray, "future"]
    catch: Float[np.ndarray, "future"]
    npv: Float[np.ndarray, "future"]
    alive: Int[np.ndarray, "species future"]
    peak: Float[np.ndarray, "species future"]
    final_biomass: Float[np.ndarray, "species future"]
    missed: Int[np.ndarray, "future"]
    finite: Bool[Any, "future"] = None

    @property
    def steps_held(self) -> Int[np.ndarray, "goal future"]:
        """`held`, with 0 in a future that is not finite."""
        return self.held * self.finite


def _start(criteria: Criteria, model: OperatingModel, batch: Batch, hard: bool) -> list[Standing]:
    own = baseline(model, batch)
    limits = criteria.limits(model.accounts, own, model.population[0], batch.oil[0])
    zero = jnp.zeros(batch.number.size)
    met = jnp.full(zero.shape, True if hard else LARGEST_RATIO)
    return [
        Standing(
            limit,
            (([zero] * len(limit),) * 2, met) if measure.yearly else None,
            any_overfished(model.accounts, own) if timing.dated else None,
            (zero, zero - 1) if timing.forgiving and hard else None,
        )
        for measure, timing, limit in zip(criteria.measures, criteria.timings, limits, strict=True)
    ]


def _judge(
    criteria: Criteria, standings: list[Standing], model: OperatingModel, output: StepOutput, hard: bool
) -> tuple[list[Standing], list[PerCase]]:
    """Each goal's verdict on this step, or else its ratio. A yearly goal's is that of the last whole year."""
    verdicts: list[PerCase] = []
    later = []
    year_ends = (output.step + 1) % criteria.steps_per_year == 0
    for goal, (measure, (limits, year, overfished, lapses)) in enumerate(
        zip(criteria.measures, standings, strict=True)
    ):
        sides = measure.sides(model.accounts, output.snapshot)
        if year is not None:
            sides = jax.tree.map(jnp.add, year[0], sides)
        grown = [one * criteria.growth[output.step, goal] for one in limits]
        verdict: Any = (holds if hard else ratio)(measure, model.accounts, sides, grown)
        if overfished is not None:
            healthy, rebuilding = criteria.applies[output.step, goal]
            verdict = jnp.where(
                jnp.where(overfished, rebuilding, healthy), verdict, True if hard else LARGEST_RATIO
            )
        if lapses is not None and overfished is not None:
            this_year = 1.0 * (output.step // criteria.steps_per_year)
            lapses = (
                lapses[0] + (~verdict & (lapses[1] < this_year)),
                jnp.where(verdict, lapses[1], this_year),
            )
            healthy, rebuilding = criteria.lapses[goal]
            verdict |= lapses[0] <= jnp.where(overfished, rebuilding, healthy)
        if year is not None:
            verdict = jnp.where(year_ends, verdict, year[1])
            year = jax.tree.map(lambda summed: jnp.where(year_ends, 0.0, summed), sides), verdict
        verdicts.append(barrier(jnp.broadcast_to(1.0 * verdict, output.snapshot.biomass.shape[1:])))
        later.append(Standing(limits, year, overfished, lapses))
    return later, verdicts


def _flows(accounts: Accounts, now: indicators.Snapshot) -> tuple[PerCase, PerCase]:
    """The step's legal catch and profit."""
    catch = total(indicators.landings(accounts, now))
    if "profit" not in accounts.available:
        return catch, jnp.zeros(catch.shape)
    return catch, indicators.legal_total(accounts, Ledger(accounts, now).of("profit"))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Scorer:
    """Tallies an `Outcome` with hard indicators. discount: the weight of each step's profit."""

    criteria: Criteria
    discount: Float[Array, "time"]

    def init(self, model: OperatingModel, batch: Batch) -> tuple[list[Standing], Outcome]:
        # In the scan, counts are floats in lists of rows: a loop of one type vectorises best.
        zero = jnp.zeros(batch.number.size)
        biomass = batch.state["biomass"]
        start: dict[str, Any] = {"alive": jnp.zeros(biomass.shape), "peak": biomass, "final_biomass": biomass}
        start |= dict.fromkeys(("held", "met"), [zero] * len(self.criteria.measures))
        start |= dict.fromkeys(("viable_steps", "catch", "npv", "missed"), zero)
        return _start(self.criteria, model, batch, hard=True), Outcome(**start)

    def update(self, tally: Any, model: OperatingModel, output: StepOutput) -> tuple[Any, None]:
        standing, last = tally
        standing, verdicts = _judge(self.criteria, standing, model, output, hard=True)
        step = 1.0 * output.step
        now = output.snapshot
        catch, profit = _flows(model.accounts, now)
        outcome = last._replace(
            held=[jnp.where(n == step, n + one, n) for n, one in zip(last.held, verdicts, strict=True)],
            met=[n + one for n, one in zip(last.met, verdicts, strict=True)],
            viable_steps=last.viable_steps + math.prod(verdicts),
            catch=last.catch + catch,
            npv=last.npv + self.discount[output.step] * profit,
            alive=jnp.where((last.alive != step) | (now.biomass < now.lost_below), last.alive, step + 1),
            peak=jnp.maximum(last.peak, now.biomass),
            final_biomass=now.biomass,
            missed=last.missed if output.uptake is None else last.missed + output.uptake.missed,
        )
        return (standing, outcome), None

    @staticmethod
    def finish(tally: Any) -> Outcome:
        """The outcome, from the last tally."""
        outcome = tally[1]
        finite = jnp.isfinite(total(outcome.peak + outcome.final_biomass) + outcome.catch + outcome.npv)
        return outcome._replace(held=jnp.stack(outcome.held), met=jnp.stack(outcome.met), finite=finite)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Ratios:
    """Keeps each step's ratios (goal, future), legal catch and profit, for a smooth objective."""

    criteria: Criteria

    def init(self, model: OperatingModel, batch: Batch) -> list[Standing]:
        return _start(self.criteria, model, batch, hard=False)

    def update(self, tally: list[Standing], model: OperatingModel, output: StepOutput) -> tuple[Any, Any]:
        tally, ratios = _judge(self.criteria, tally, model, output, hard=False)
        return tally, (ratios, *_flows(model.accounts, output.snapshot))
