"""Goals as arithmetic on one step: hard for scoring, and as ratios for the optimiser."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bayes_mice.errors import InputError
from bayes_mice.study.accounts import Accounts
from bayes_mice.study.goals import OF_STOCKS, Goal, Measure, reference_level
from bayes_mice.study.indicators import Snapshot

# A value that equals its limit but for rounding meets it.
_ROUNDING = 1 - 1e-12
LARGEST_RATIO = 1e3
Sides = tuple[list[Any], list[Any]]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Criteria:
    """thresholds: for each goal (member). growth: the factor on each goal's limit (time, goal)."""

    thresholds: tuple[Any, ...]
    growth: Any
    measures: tuple[Measure, ...] = field(metadata={"static": True})
    references: tuple[tuple[str | None, int | None], ...] = field(metadata={"static": True})
    steps_per_year: int = field(metadata={"static": True})

    def limits(
        self, accounts: Accounts, baseline: Mapping[str, Any], population: Any, oil: Any
    ) -> list[list[Any]]:
        """Each goal's first limit for each member (future or 1), from the futures' own `baseline`."""
        limits = []
        for threshold, measure, (relative_to, window) in zip(
            self.thresholds, self.measures, self.references, strict=True
        ):
            level: Any = np.ones((len(threshold), 1))
            past = baseline["past_biomass"]
            if relative_to in ("K", "Bmsy"):
                level, _ = measure.sides(accounts, Snapshot(baseline[relative_to], *[None] * 6))
            elif relative_to == "status-quo":
                usual = {name: baseline[f"status_quo_{name}"] for name in ("catch", "effort", "patrols")}
                first = Snapshot(past[-1], **usual, oil=oil, population=population, lost_below=None)
                gains, losses = measure.sides(accounts, first)
                level = [
                    (gain - loss) * (self.steps_per_year if measure.yearly else 1)
                    for gain, loss in zip(gains, losses, strict=True)
                ]
            elif relative_to and measure.indicator in OF_STOCKS:
                flat = past.transpose(1, 0, 2).reshape(past.shape[1], -1)
                series, _ = measure.sides(accounts, Snapshot(flat, *[None] * 6))
                level = [
                    reference_level(relative_to, window, one.reshape(len(past), -1), self.steps_per_year)
                    for one in series
                ]
            limits.append([threshold[member] * level[member] for member in range(len(threshold))])
        return limits


def as_goals(goals: Goal | Iterable[Goal] | Mapping[str, Goal]) -> dict[str, Goal]:
    """One goal, several, or a study's, by name."""
    listed = (
        [goals] if isinstance(goals, Goal) else list(goals.values() if isinstance(goals, Mapping) else goals)
    )
    if not listed or not all(isinstance(goal, Goal) for goal in listed):
        raise InputError(
            "pass a study's `goals`, or some of them; to change one, use `load(study, settings={'goals': …})`"
        )
    return dict(goals) if isinstance(goals, Mapping) else {goal.name: goal for goal in listed}


def build_criteria(goals: Mapping[str, Goal], time: np.ndarray, known: Iterable[str]) -> Criteria:
    """The criteria over these steps. `known` lists the reference points that the dynamics give."""
    for name, goal in goals.items():
        if goal.spec.relative_to in {"K", "Bmsy"} - set(known):
            raise InputError(
                f"goals.{name}: these dynamics have no {goal.spec.relative_to}; use another `relative_to`"
            )
    listed = list(goals.values())
    return Criteria(
        tuple(goal.threshold for goal in listed),
        np.column_stack([goal.growth ** ((time - goal.start) * goal.steps_per_year) for goal in listed]),
        tuple(goal.measure for goal in listed),
        tuple((goal.spec.relative_to, goal.spec.window_years) for goal in listed),
        listed[0].steps_per_year,
    )


def _combined(
    measure: Measure,
    accounts: Accounts,
    members: list[Any],
    both: Callable[..., Any],
    either: Callable[..., Any],
    enough: Callable[..., Any],
) -> Any:
    if measure.by == "group":
        by_species = dict(zip(measure.members, members, strict=True))
        groups = (
            [by_species[species] for species in group if species in by_species] for group in accounts.groups
        )
        members = [functools.reduce(either, group) for group in groups if group]
    return (
        enough(members, measure.count)
        if 0 < measure.count < len(members)
        else functools.reduce(both, members)
    )


def _balances(measure: Measure, sides: Sides, limits: list[Any]) -> Iterable[tuple[Any, Any]]:
    """For each member, two amounts, neither negative, of which the first must be the larger."""
    for gain, loss, limit in zip(*sides, limits, strict=True):
        above, below = gain + (abs(limit) - limit) / 2, loss + (abs(limit) + limit) / 2
        yield (above, below) if measure.at_least else (below, above)


def holds(measure: Measure, accounts: Accounts, sides: Sides, limits: list[Any]) -> Any:
    """Whether a goal holds (case), in NumPy or JAX. It never does on a NaN."""
    members = [above >= below * _ROUNDING for above, below in _balances(measure, sides, limits)]
    return _combined(
        measure,
        accounts,
        members,
        lambda a, b: a & b,
        lambda a, b: a | b,
        lambda met, count: sum(1 * one for one in met) >= count,
    )


def _kth_largest(members: list[Any], count: int) -> Any:
    stacked = jnp.stack(jnp.broadcast_arrays(*members))
    reached = (stacked[:, None] >= stacked[None]).sum(axis=0) >= count
    return jnp.where(reached, stacked, 0.0).max(axis=0)


def ratio(measure: Measure, accounts: Accounts, sides: Sides, limits: list[Any]) -> Any:
    """How many times over a goal is met (case): at least 1 where it holds.

    A closed fleet meets a zero limit.
    """
    members = []
    for above, below in _balances(measure, sides, limits):
        ample = above >= LARGEST_RATIO * below
        members.append(jnp.where(ample, LARGEST_RATIO, above / jnp.where(ample, 1.0, below)))
    return _combined(measure, accounts, members, jnp.minimum, jnp.maximum, _kth_largest)
