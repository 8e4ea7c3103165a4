"""Goals as arithmetic on one step: hard for scoring, and as ratios for the optimiser."""

import functools
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from bayes_mice.arrays import Array, Bool, Float, Int, PerCase
from bayes_mice.errors import InputError
from bayes_mice.study.accounts import Accounts
from bayes_mice.study.goals import OF_STOCKS, Goal, Measure, Sides, reference_level
from bayes_mice.study.indicators import Snapshot
from bayes_mice.study.schema import GoalSpec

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


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Criteria:
    """Each goal's numbers and form.

    growth: the factor on its limit. applies: the steps that are judged. lapses: the years in which it may
    fail. The last axis of those two is for a future with no stock overfished at the start, and with one.
    """

    thresholds: tuple[Float[Array, "member"], ...]
    growth: Float[np.ndarray, "time goal"]
    applies: Bool[np.ndarray, "time goal 2"]
    lapses: Int[np.ndarray, "goal 2"]
    measures: tuple[Measure, ...] = field(metadata={"static": True})
    timings: tuple[Timing, ...] = field(metadata={"static": True})
    references: tuple[tuple[str | None, int | None], ...] = field(metadata={"static": True})
    steps_per_year: int = field(metadata={"static": True})

    def limits(
        self, accounts: Accounts, baseline: Mapping[str, Array], population: PerCase, oil: PerCase
    ) -> list[Limits]:
        """Each goal's limits in the first step, from the futures' own `baseline`."""
        past = baseline["past_biomass"]

        def levels(measure: Measure, relative_to: str | None, window: int | None) -> Limits:
            if relative_to in ("K", "Bmsy"):
                return measure.sides(accounts, Snapshot(baseline.get(relative_to, np.nan * past[-1])))[0]
            if relative_to == "status-quo":
                flows = {name: baseline[f"status_quo_{name}"] for name in ("catch", "effort", "patrols")}
                sides = measure.sides(accounts, Snapshot(past[-1], **flows, oil=oil, population=population))
                steps = self.steps_per_year if measure.yearly else 1
                return [(gain - loss) * steps for gain, loss in zip(*sides, strict=True)]
            if relative_to and measure.indicator in OF_STOCKS:
                flat = past.transpose(1, 0, 2).reshape(past.shape[1], -1)
                series = [one.reshape(len(past), -1) for one in measure.sides(accounts, Snapshot(flat))[0]]
                return [reference_level(relative_to, window, one, self.steps_per_year) for one in series]
            return [np.ones(1)] * max(len(measure.members), 1)

        usual = [levels(measure, *to) for measure, to in zip(self.measures, self.references, strict=True)]
        for goal, measure in enumerate(self.measures):
            if self.timings[goal].if_overfished:
                where = jnp.where if isinstance(past, jax.Array) else np.where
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
    """The criteria over these steps. `known` lists the reference points that the dynamics give."""
    absent = {"K", "Bmsy"} - set(known)
    for name, goal in goals.items():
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
