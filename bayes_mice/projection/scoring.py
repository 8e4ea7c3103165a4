"""Goals judged step by step: hard for scoring, and as ratios for the optimiser."""

import functools
import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from bayes_mice._util.arrays import Array, Bool, Float, Int, PerCase, pytree, static
from bayes_mice._util.errors import InputError
from bayes_mice.model.algebra import barrier, total
from bayes_mice.model.covariates import OIL
from bayes_mice.model.indicators import OF_STOCKS, Measure, Sides
from bayes_mice.model.money import Accounts, Ledger, Snapshot, landings, legal_total, state_income
from bayes_mice.study.goals import NO_FISHING, Goal, GoalSpec, reference_level

from .batch import Batch
from .engine import OperatingModel, StepOutput
from .paths import UNFISHED, baseline

# A value that equals its limit but for rounding meets it.
_ROUNDING = 1 - 1e-12
LARGEST_RATIO = 1e3
Limits: TypeAlias = Sequence[PerCase]
"""A goal's limit for each of its members."""


class Timing(NamedTuple):
    """The part of when a goal applies that shapes the compiled code.

    dated: some steps are not judged. forgiving: it may fail in some years.
    if_overfished: it binds only the stocks that start below Bmsy.
    """

    dated: bool
    forgiving: bool
    if_overfished: bool


def overfished(baseline: Mapping[str, Array]) -> Bool[Array, "species case"]:
    """Whether each stock starts below Bmsy. None does where that is unknown."""
    return baseline["past_biomass"][-1] < baseline.get("Bmsy", np.nan)


def any_overfished(accounts: Accounts, baseline: Mapping[str, Array]) -> Bool[Array, "case"]:
    """Whether some fished stock does."""
    return overfished(baseline)[np.array(accounts.counted, int)].any(axis=0)


@pytree
class Criteria:
    """Each goal's numbers and form.

    growth: the factor on its limit. applies: the steps that are judged. lapses: the years in which it may
    fail. The last axis of those two is for a future with no stock overfished at the start, and with one.
    """

    thresholds: tuple[Float[Array, "member"], ...]
    growth: Float[np.ndarray, "time goal"]
    applies: Bool[np.ndarray, "time goal 2"]
    lapses: Int[np.ndarray, "goal 2"]
    measures: tuple[Measure, ...] = static()
    timings: tuple[Timing, ...] = static()
    references: tuple[tuple[str | None, int | None], ...] = static()
    steps_per_year: int = static()

    def limits(
        self, accounts: Accounts, baseline: Mapping[str, Array], population: PerCase, oil: PerCase
    ) -> list[Limits]:
        """Each goal's limits, from the futures' `baseline`: in the first step, or else in each."""

        def levels(measure: Measure, relative_to: str | None, window: int | None) -> Limits:
            past = baseline[f"past_{measure.observable}"]
            if relative_to in ("K", "Bmsy"):
                return measure.sides(accounts, Snapshot(baseline.get(relative_to, np.nan * past[-1])))[0]
            if relative_to == "status-quo":
                flows: dict[str, Any] = {
                    name: baseline[f"status_quo_{name}"] for name in ("catch", "effort", "patrols")
                }
                sides = measure.sides(accounts, Snapshot(past[-1], **flows, oil=oil, population=population))
                steps = self.steps_per_year if measure.yearly else 1
                return [(gain - loss) * steps for gain, loss in zip(*sides, strict=True)]
            if relative_to and measure.indicator in OF_STOCKS:
                past = baseline[f"{UNFISHED}_{measure.observable}"] if relative_to == NO_FISHING else past
                flat = past.transpose(1, 0, 2).reshape(past.shape[1], -1)
                series = [one.reshape(len(past), -1) for one in measure.sides(accounts, Snapshot(flat))[0]]
                if relative_to == NO_FISHING:
                    return series
                return [reference_level(relative_to, window, one, self.steps_per_year) for one in series]
            return [np.ones(1)] * max(len(measure.members), 1)

        usual = [levels(measure, *to) for measure, to in zip(self.measures, self.references, strict=True)]
        for goal, measure in enumerate(self.measures):
            if self.timings[goal].if_overfished:
                where = jnp.where if isinstance(baseline["past_biomass"], jax.Array) else np.where
                members = zip(measure.members, usual[goal], strict=True)
                usual[goal] = [where(overfished(baseline)[member], level, 0.0) for member, level in members]
        return [
            [threshold[member] * level for member, level in enumerate(by_member)]
            for threshold, by_member in zip(self.thresholds, usual, strict=True)
        ]

    def forgiven(self, ratios: Sequence[Float[Array, "time case"]]) -> list[Float[Array, "time case"]]:
        """Each goal's ratios, with those of the years in which it may fail raised to the next worst."""
        raised, per_year = list(ratios), self.steps_per_year
        for goal in (goal for goal, timing in enumerate(self.timings) if timing.forgiving):
            steps = jnp.where(self.applies[:, goal, :1], ratios[goal], LARGEST_RATIO)
            steps = jnp.pad(steps, ((0, -len(steps) % per_year), (0, 0)), constant_values=LARGEST_RATIO)
            years = steps.reshape(-1, per_year, steps.shape[1]).min(axis=1)
            raised[goal] = jnp.maximum(ratios[goal], jnp.sort(years, axis=0)[self.lapses[goal].min()][None])
        return raised


def as_goals(goals: Goal | Iterable[Goal] | Mapping[str, Goal]) -> dict[str, Goal]:
    """One goal, several, or a study's, by name."""
    goals = [goals] if isinstance(goals, Goal) else goals
    listed = list(goals.values() if isinstance(goals, Mapping) else goals)
    if not listed or not all(isinstance(goal, Goal) for goal in listed):
        raise InputError(
            "pass a study's `goals`, or some of them; to change one, use `load(study, settings={'goals': …})`"
        )
    return dict(goals) if isinstance(goals, Mapping) else {goal.name: goal for goal in listed}


def build_criteria(goals: Mapping[str, Goal], time: np.ndarray, known: Iterable[str]) -> Criteria:
    """The criteria over these steps. `known` lists the reference points and observables of the dynamics."""
    known = set(known)
    absent = {"K", "Bmsy"} - known
    for name, goal in goals.items():
        if goal.measure.observable not in known:
            raise InputError(f"goals.{name}: these dynamics have no observable {goal.measure.observable}")
        if goal.spec.relative_to in absent and not goal.spec.only_if:
            raise InputError(
                f"goals.{name}: these dynamics have no {goal.spec.relative_to}; use another `relative_to`"
            )
    listed = list(goals.values())
    applies = [np.column_stack([goal.applies(time, start) for start in (False, True)]) for goal in listed]

    def timing(spec: GoalSpec) -> Timing:
        forgiving = spec.share_of_years < 1
        dated = forgiving or bool(spec.from_year or spec.at_year or spec.grace_years)
        return Timing(dated, forgiving, spec.only_if is not None)

    return Criteria(
        tuple(goal.threshold for goal in listed),
        np.column_stack([goal.growth ** ((time - goal.start) * goal.steps_per_year) for goal in listed]),
        np.stack(applies, axis=1),
        np.array([goal.lapses(steps) for goal, steps in zip(listed, applies, strict=True)]),
        tuple(goal.measure for goal in listed),
        tuple(timing(goal.spec) for goal in listed),
        tuple((goal.spec.relative_to, goal.spec.window_years) for goal in listed),
        listed[0].steps_per_year,
    )


def _grouped(
    measure: Measure, accounts: Accounts, members: list[Array], either: Callable[[Array, Array], Array]
) -> list[Array]:
    """For a goal by group, the best member of each group; else the members themselves."""
    if measure.by != "group":
        return members
    by_species = dict(zip(measure.members, members, strict=True))
    groups = ([by_species[one] for one in group if one in by_species] for group in accounts.groups)
    return [functools.reduce(either, group) for group in groups if group]


def _balances(measure: Measure, sides: Sides, limits: Sequence[Any]) -> Iterable[tuple[PerCase, PerCase]]:
    """For each member, two amounts, neither negative, of which the first must be the larger."""
    for gain, loss, limit in zip(*sides, limits, strict=True):
        above = gain + (abs(limit) - limit) / 2
        below = loss + (abs(limit) + limit) / 2
        yield (above, below) if measure.at_least else (below, above)


def holds(measure: Measure, accounts: Accounts, sides: Sides, limits: Limits) -> Bool[Any, "case"]:
    """Whether a goal holds, in NumPy or JAX. It never does on a NaN."""
    met = [above >= below * _ROUNDING for above, below in _balances(measure, sides, limits)]
    met = _grouped(measure, accounts, met, operator.or_)
    if 0 < measure.count < len(met):
        return sum(1 * one for one in met) >= measure.count
    return functools.reduce(operator.and_, met)


def ratio(measure: Measure, accounts: Accounts, sides: Sides, limits: Limits) -> PerCase:
    """How many times over a goal is met: at least 1 where it holds. A closed fleet meets a zero limit."""
    ratios: list[Array] = []
    for above, below in _balances(measure, sides, limits):
        ample = above >= LARGEST_RATIO * below
        ratios.append(jnp.where(ample, LARGEST_RATIO, above / jnp.where(ample, 1.0, below)))
    ratios = _grouped(measure, accounts, ratios, jnp.maximum)
    if 0 < measure.count < len(ratios):
        stacked = jnp.stack(jnp.broadcast_arrays(*ratios))
        reached = (stacked[:, None] >= stacked[None]).sum(axis=0) >= measure.count
        return jnp.where(reached, stacked, 0.0).max(axis=0)
    return functools.reduce(jnp.minimum, ratios)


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


class Outset(NamedTuple):
    """What the limits rest on: each future's `baseline`, and the first step's population and oil price."""

    accounts: Accounts
    baseline: Mapping[str, Array]
    population: PerCase
    oil: PerCase


def _outset(criteria: Criteria, model: OperatingModel, batch: Batch) -> Outset:
    unfished = any(relative_to == NO_FISHING for relative_to, _ in criteria.references)
    return Outset(
        model.accounts, baseline(model, batch, unfished), model.population[0], batch.covariates[OIL][0]
    )


def _start(criteria: Criteria, outset: Outset, hard: bool) -> list[Standing]:
    limits, zero = criteria.limits(*outset), jnp.zeros(outset.baseline["past_biomass"].shape[-1])
    met = jnp.full(zero.shape, True if hard else LARGEST_RATIO)
    return [
        Standing(
            limit,
            (([zero] * len(limit),) * 2, met) if measure.yearly else None,
            any_overfished(outset.accounts, outset.baseline) if timing.dated else None,
            (zero, zero - 1) if timing.forgiving and hard else None,
        )
        for measure, timing, limit in zip(criteria.measures, criteria.timings, limits, strict=True)
    ]


def _judge(
    criteria: Criteria, standings: list[Standing], accounts: Accounts, step: Array, now: Snapshot, hard: bool
) -> tuple[list[Standing], list[PerCase]]:
    """Each goal's verdict on this step, or else its ratio. A yearly goal's is that of the last whole year."""
    verdicts: list[PerCase] = []
    later = []
    year_ends = (step + 1) % criteria.steps_per_year == 0
    for goal, (measure, (limits, year, overfished, lapses)) in enumerate(
        zip(criteria.measures, standings, strict=True)
    ):
        sides = measure.sides(accounts, now)
        if year is not None:
            sides = jax.tree.map(jnp.add, year[0], sides)
        grown = [(one[step] if one.ndim > 1 else one) * criteria.growth[step, goal] for one in limits]
        verdict: Any = (holds if hard else ratio)(measure, accounts, sides, grown)
        if overfished is not None:
            healthy, rebuilding = criteria.applies[step, goal]
            verdict = jnp.where(
                jnp.where(overfished, rebuilding, healthy), verdict, True if hard else LARGEST_RATIO
            )
        if lapses is not None and overfished is not None:
            this_year = 1.0 * (step // criteria.steps_per_year)
            lapses = (
                lapses[0] + (~verdict & (lapses[1] < this_year)),
                jnp.where(verdict, lapses[1], this_year),
            )
            healthy, rebuilding = criteria.lapses[goal]
            verdict |= lapses[0] <= jnp.where(overfished, rebuilding, healthy)
        if year is not None:
            verdict = jnp.where(year_ends, verdict, year[1])
            year = jax.tree.map(lambda summed: jnp.where(year_ends, 0.0, summed), sides), verdict
        verdicts.append(barrier(jnp.broadcast_to(1.0 * verdict, now.biomass.shape[1:])))
        later.append(Standing(limits, year, overfished, lapses))
    return later, verdicts


def _flows(accounts: Accounts, now: Snapshot) -> tuple[PerCase, PerCase]:
    """The step's legal catch; and the legal profit, with the state's income from any policies."""
    catch = total(landings(accounts, now))
    if "profit" not in accounts.available:
        return catch, jnp.zeros(catch.shape)
    profit = legal_total(accounts, Ledger(accounts, now).of("profit"))
    return catch, profit + state_income(accounts, now) if accounts.policies else profit


Tallied = tuple[list[Standing], Outcome]


@pytree
class Scorer:
    """Tallies an `Outcome` with hard indicators. discount: the weight of each step's profit."""

    criteria: Criteria
    discount: Float[Array, "time"]

    def init(self, model: OperatingModel, batch: Batch) -> Tallied:
        return self.start(_outset(self.criteria, model, batch))

    def update(self, tally: Tallied, model: OperatingModel, output: StepOutput) -> tuple[Tallied, None]:
        missed = output.uptake and output.uptake.missed
        return self.judge(tally, model.accounts, output.step, output.snapshot, missed), None

    def start(self, outset: Outset) -> Tallied:
        # In the scan, counts are floats in lists of rows: a loop of one type vectorises best.
        biomass = outset.baseline["past_biomass"][-1]
        zero = jnp.zeros(biomass.shape[-1])
        start: dict[str, Any] = {"alive": jnp.zeros(biomass.shape), "peak": biomass, "final_biomass": biomass}
        start |= dict.fromkeys(("held", "met"), [zero] * len(self.criteria.measures))
        start |= dict.fromkeys(("viable_steps", "catch", "npv", "missed"), zero)
        return _start(self.criteria, outset, hard=True), Outcome(**start)

    def judge(
        self, tally: Tallied, accounts: Accounts, number: Array, now: Snapshot, missed: PerCase | None
    ) -> Tallied:
        """The tally after one more step. missed: where a catch limit could not be taken."""
        standing, verdicts = _judge(self.criteria, tally[0], accounts, number, now, hard=True)
        (catch, profit), step, last = _flows(accounts, now), 1.0 * number, tally[1]
        outcome: dict[str, Any] = dict(
            held=[jnp.where(n == step, n + one, n) for n, one in zip(last.held, verdicts, strict=True)],
            met=[n + one for n, one in zip(last.met, verdicts, strict=True)],
            viable_steps=last.viable_steps + math.prod(verdicts),
            catch=last.catch + catch,
            npv=last.npv + self.discount[number] * profit,
            alive=jnp.where((last.alive != step) | (now.biomass < now.lost_below), last.alive, step + 1),
            peak=jnp.maximum(last.peak, now.biomass),
            final_biomass=now.biomass,
            missed=last.missed if missed is None else last.missed + missed,
        )
        return standing, last._replace(**outcome)

    @staticmethod
    def finish(tally: Tallied) -> Outcome:
        """The outcome, from the last tally."""
        outcome = tally[1]
        finite = jnp.isfinite(total(outcome.peak + outcome.final_biomass) + outcome.catch + outcome.npv)
        rows: dict[str, Any] = {"held": jnp.stack(outcome.held), "met": jnp.stack(outcome.met)}
        return outcome._replace(finite=finite, **rows)


@pytree
class Ratios:
    """Keeps each step's ratios (goal, future), legal catch and profit, for a smooth objective."""

    criteria: Criteria

    def init(self, model: OperatingModel, batch: Batch) -> list[Standing]:
        return _start(self.criteria, _outset(self.criteria, model, batch), hard=False)

    def update(
        self, tally: list[Standing], model: OperatingModel, output: StepOutput
    ) -> tuple[list[Standing], tuple[list[PerCase], PerCase, PerCase]]:
        tally, ratios = _judge(self.criteria, tally, model.accounts, output.step, output.snapshot, hard=False)
        return tally, (ratios, *_flows(model.accounts, output.snapshot))
