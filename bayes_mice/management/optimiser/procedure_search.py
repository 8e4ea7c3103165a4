"""The search for a procedure's best numbers, by gradients through the whole closed loop."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bayes_mice._util.arrays import Array, Arrays, Float, pytree, static
from bayes_mice._util.wording import rounded
from bayes_mice.management.control_rules import HockeyStick, Schedule
from bayes_mice.management.implementation import Tacs, limits_of
from bayes_mice.management.quota_plans import Usual
from bayes_mice.management.rules import PerRow, Rule
from bayes_mice.management.written import SectionKeys, section_strategy, stated_keys
from bayes_mice.projection.futures import Futures
from bayes_mice.study.strategies import BY_SPECIES, OptimizedSpec, ProcedureTerms

from .ascent import GradientAscent, Objective, Phase
from .family import Candidate
from .search import EXPLORE, FINALISTS, ROUNDING_LOSS, Rank, Search, boldest

_REFINE = Phase(length=1.0, rate=(0.12, 0.004), temperature=(0.08, 0.01), focus=(0.2, 1.0))
_NUDGE = Phase(length=0.8, rate=(0.05, 0.002), temperature=(0.02, 0.01), focus=(1.0, 1.0))
_MARGINS = (0.025, 0.08)
# A lower end under this share of a usual limit is none.
_LEAST = 0.02
_ENDS = ("at_least", "at_most")
# The range of each free number. All but `limit` are logs; those in the limit's own unit are over `unit`.
_RANGES = {
    "multiple": np.log([0.01, 2.0]),
    "limit": np.array([0.0, 1.5]),
    "width": np.log([0.2, 3.0]),
    "slope_gain": np.log([0.01, 10.0]),
    "target_gain": np.log([0.01, 2.0]),
    "target": np.log([0.1, 30.0]),
    "first": np.log([0.01, 5.0]),
    "at_least": np.log([0.01, 5.0]),
    "at_most": np.log([0.01, 10.0]),
}
# Usual rules, cautious and bold ones, and one that is nearly a constant catch.
_STARTS: dict[str, tuple[tuple[str, ...], list[tuple[float, ...]]]] = {
    "assessment": (
        ("multiple", "limit", "width", *_ENDS),
        [
            (0.9, 0.3, 0.7, 0.1, 1.5),
            (0.4, 0.1, 0.6, 0.3, 0.9),
            (1.4, 0.6, 0.8, 0.04, 3.0),
            (1.0, 0.4, 0.8, 0.5, 1.1),
            (0.6, 0.8, 1.0, 0.04, 1.5),
            (1.0, 0.0, 0.3, 0.6, 0.8),
        ],
    ),
    "index-slope": (
        ("slope_gain", "first", *_ENDS),
        [(1.0, 0.7, 0.1, 1.5), (0.5, 0.25, 0.1, 1.0), (2.0, 0.5, 0.04, 3.0), (0.3, 0.9, 0.5, 1.1)],
    ),
    "index-target": (
        ("slope_gain", "target_gain", "target", "first", *_ENDS),
        [
            (1.0, 0.2, 1.2, 0.7, 0.1, 1.5),
            (1.0, 0.3, 2.5, 0.25, 0.05, 1.0),
            (2.0, 0.1, 0.8, 1.0, 0.04, 3.0),
            (1.0, 0.5, 1.7, 0.5, 0.4, 1.1),
        ],
    ),
}


@pytree
class ProcedureFamily:
    """The procedures that differ from `template` in its free numbers. unit: a limit of the usual size.

    A candidate's `open` (2, quota, 1) is 0 where it has no `at_least`, or no `at_most`.
    """

    template: Rule
    unit: PerRow
    tuned: tuple[str, ...] = static()

    def bounded(self, free: Arrays) -> Arrays:
        return {name: jnp.clip(value, *_RANGES[name]) for name, value in free.items()}

    def can_move(self, candidate: Candidate) -> bool:
        return True

    def build(self, candidate: Candidate) -> Rule:
        numbers: dict[str, Any] = {
            name: value if name == "limit" else jnp.exp(value) for name, value in candidate.free.items()
        }
        if "width" in numbers:
            numbers["trigger"] = numbers["limit"] + numbers.pop("width")
        if "first" in numbers:
            numbers["first"] = numbers["first"] * self.unit
        if "at_least" in numbers:
            numbers["at_least"] = jnp.maximum(numbers["at_least"] - _LEAST, 0.0)
        if "multiple" in numbers:
            numbers["base"] = Schedule(numbers.pop("multiple")[None])
        limits = limits_of(self.template)
        least, most = (
            jnp.where(used > 0, numbers.pop(name) * self.unit, usual) if name in numbers else usual
            for name, used, usual in zip(
                _ENDS, candidate.open, (limits.at_least, limits.at_most), strict=True
            )
        )
        # An end that the user states has the last word.
        least, most = (
            (least, jnp.maximum(least, most)) if "at_most" in self.tuned else (jnp.minimum(least, most), most)
        )
        hcr = replace(self.template.hcr, **numbers)  # type: ignore[type-var]
        return Rule(self.template.estimator, hcr, replace(limits, at_least=least, at_most=most))

    def start(self, numbers: dict[str, float]) -> Candidate:
        """The member with these numbers for every stock."""
        free: Arrays = {
            name: np.full(
                self.unit.shape if name in BY_SPECIES else (), value if name == "limit" else np.log(value)
            )
            for name, value in numbers.items()
            if name in self.tuned
        }
        return Candidate(free, np.ones((2, *self.unit.shape)))


def _bare_section(spec: OptimizedSpec) -> SectionKeys:
    """The keys of the tuned procedure that the search leaves as they are."""
    kind = (
        {"kind": "assessment"}
        if spec.rule == "assessment"
        else {"kind": "index", "window_years": spec.window_years}
    )
    return kind | stated_keys(spec, ProcedureTerms)


def _unit(futures: Futures, template: Rule) -> Float[np.ndarray, "quota 1"]:
    """Each stock's MSY, or else its typical catch; 1 for a multiple of effort."""
    if not isinstance(limits := limits_of(template), Tacs):
        return np.ones(limits.today.shape)
    expected = futures.expected()
    msy = np.median(expected.of_draws("Bmsy") * expected.of_draws("Fmsy"), axis=1)
    usual = np.where(msy > 0, msy, Usual(futures).typical.sum(axis=(0, 2)))
    return usual[np.asarray(limits.species), None]


class ProcedureSearch(Search):
    """A procedure has few numbers and a costly step, so it takes fewer steps than a plan."""

    share_of_steps = 0.3

    @cached_property
    def family(self) -> ProcedureFamily:
        spec, futures = self.ranking.spec, self.training.futures
        template = section_strategy(futures, _bare_section(spec))
        tuned = tuple(name for name in _STARTS[spec.rule][0] if vars(spec).get(name) is None)
        return ProcedureFamily(jax.tree.map(np.asarray, template), _unit(futures, template), tuned)

    def _starts(self) -> list[Candidate]:
        names, starts = _STARTS[self.ranking.spec.rule]
        return [self.family.start(dict(zip(names, one, strict=True))) for one in starts[: self.budget.starts]]

    def _climb(self, objective: Objective, rank: Rank) -> tuple[list[Candidate], list[Candidate]]:
        ascent = GradientAscent(self.family, self.training, objective)
        ends = self._run("Exploring from several starts", ascent, EXPLORE, self._starts())[:FINALISTS]
        return self._run(f"Tuning the {self.ranking.spec.rule} rule", ascent, _REFINE, ends), []

    def _onto_floor(
        self,
        ascent: GradientAscent,
        traded: list[Candidate],
        extremes: tuple[Candidate, Candidate],
        rank: Rank,
    ) -> list[Candidate]:
        """The line to a far procedure passes through poor ones, so a near one is tuned across the floor."""
        floor, end = ascent.floor or 0.0, max(traded, key=rank)

        def holds(candidate: Candidate) -> bool:
            return rank(candidate)[0] >= floor

        if not holds(end) and not holds(extremes[0]):
            return []
        found, across = [extremes[1]], extremes[holds(end)]
        for margin in _MARGINS:
            aim = floor - margin if holds(end) else min(floor + margin, 1.0)
            found += self._run(
                "Settling on the floor",
                GradientAscent(self.family, self.training, ascent.objective, aim),
                _NUDGE,
                [end],
            )
            if holds(found[-1]) != holds(end):
                across = found[-1]
                break
        safe, bold = (end, across) if holds(end) else (across, end)
        return [*found, boldest(safe, bold, holds, rounds=7)]

    def _choose(self, ends: list[Candidate], rivals: list[Candidate], rank: Rank) -> Candidate:
        """The best, without the ends of its range that it does as well without."""
        winner = max([*ends, *rivals], key=rank)
        *first, last = rank(winner)
        least = (*first, last - ROUNDING_LOSS * abs(last))
        for end in (_ENDS.index(name) for name in _ENDS if name in self.family.tuned):
            stocks: list[Any] = [slice(None), *range(winner.open.shape[1])]
            for where in ((end, stock) for stock in stocks):
                if winner.open[where].any() and rank(plainer := winner.closed(where)) >= least:
                    winner = plainer
        return winner

    def section(self, candidate: Candidate, digits: int) -> SectionKeys:
        found, species = jax.device_get(self.family.build(candidate)), self.ranking.futures.study.species
        hcr, limits = found.hcr, limits_of(found)

        def written(values: Array) -> Any:
            if not values.ndim:
                return rounded(float(values), digits)
            pairs = zip(np.asarray(limits.species), values[:, 0], strict=True)
            each = {species[at]: rounded(value, digits) for at, value in pairs if 0 < value < np.inf}
            return each if len(species) > 1 else each.get(species[0])

        numbers = vars(hcr) | {"at_least": limits.at_least, "at_most": limits.at_most}
        if isinstance(hcr, HockeyStick):
            numbers["multiple"] = hcr.base.levels[0]
        else:
            wanted = np.clip(hcr.first, limits.at_least, limits.at_most)
            numbers["first"] = limits.change_limit.limited(wanted, limits.today)
        names = ["trigger" if name == "width" else name for name in self.family.tuned]
        keys = {name: written(np.asarray(numbers[name])) for name in names}
        ordered = sorted(keys.items(), key=lambda item: item[0] in _ENDS)
        return _bare_section(self.ranking.spec) | {name: value for name, value in ordered if value}
