"""The search for a plan of levels or a rule about one, and for the distinct plans that do as well."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import jax
import numpy as np

from bayes_mice._util.wording import rounded
from bayes_mice.management.control_rules import Feedback, HockeyStick, Schedule
from bayes_mice.management.fixed import baseline_schedule, fishing_controls, table_schedule
from bayes_mice.management.written import SectionKeys, stated_keys
from bayes_mice.model.controls import HarvestRate
from bayes_mice.study.strategies import ChangeLimited, FixedSpec, TableSpec

from .ascent import GradientAscent, Objective, Phase
from .family import Candidate, StrategyFamily, build, build_family
from .search import EXPLORE, FINALISTS, Rank, Ranking, Search, objective_value


def table_section(ranking: Ranking, family: StrategyFamily, candidate: Candidate, digits: int) -> SectionKeys:
    """A candidate as a `table`. A harvest rate is a multiple, since each future has its own status quo."""
    futures = ranking.futures
    rule = jax.device_get(build(family, candidate))
    hcr, estimator = rule.hcr, rule.estimator
    starts = np.flatnonzero(np.diff(family.block, prepend=-1))
    levels, study = (hcr if isinstance(hcr, Schedule) else hcr.base).levels, futures.study
    parts: dict[str, dict] = {
        key: {} for key in ("levels", "multiples", "gains", "newest", "limit", "trigger")
    }
    for row, control in enumerate(futures.controls):
        lower, upper = family.bounds[:, row, 0]
        relative = isinstance(control, HarvestRate) and control.level > 0
        unit, dates, last = control.level if relative else 1.0, {}, None
        for step in starts:
            now = [rounded(level / unit, digits, lower / unit, upper / unit) for level in levels[step, row]]
            if now != last:
                by_scenario = dict(zip(study.scenarios, now, strict=True)) if len(set(now)) > 1 else now[0]
                dates[f"{round(futures.time[step], 3):.10g}"], last = by_scenario, now
        if lower == upper == control.level:
            continue
        parts["multiples" if relative else "levels"][control.name] = dates
        if isinstance(hcr, Feedback):
            gains = zip(study.signals, hcr.gains[row], family.signals, strict=True)
            parts["gains"][control.name] = {name: rounded(gain, digits) for name, gain, used in gains if used}
        if isinstance(hcr, HockeyStick) and estimator.watched[row].any():
            limit = parts["limit"][control.name] = rounded(float(hcr.limit[row, 0]), digits)
            parts["trigger"][control.name] = rounded(
                limit + float((hcr.trigger - hcr.limit)[row, 0]), digits, limit * (1 + 1e-6)
            )
    if parts["gains"]:
        weights = zip(study.signals, estimator.newest[:, 0], family.signals, strict=True)
        parts["newest"] = {name: rounded(weight, digits) for name, weight, used in weights if used}
    stated = {key: part for key, part in parts.items() if part}
    return {"kind": "table" if stated else "status-quo"} | stated | stated_keys(ranking.spec, ChangeLimited)


_REFINE = Phase(length=1.0, rate=(0.12, 0.002), temperature=(0.1, 0.006), focus=(0.2, 1.0))
_FIT_RULE = Phase(length=1.5, rate=(0.08, 0.002), temperature=(0.06, 0.006), focus=(0.2, 1.0))


class PlanSearch(Search):
    """It finds the best plan first, and then fits the rule about it."""

    @cached_property
    def family(self) -> StrategyFamily:
        return build_family(self.training.futures, self.ranking.spec, self.ranking.futures.steps)

    @cached_property
    def plain(self) -> StrategyFamily:
        return replace(self.family, rule="open-loop")

    def _fixed_plans(self) -> list[Candidate]:
        """The status quo, closure and the study's own fixed plans, each as its mean in every block."""
        futures = self.training.futures
        stated = futures.study.strategies.values()
        specs = [FixedSpec(kind="status-quo"), FixedSpec(kind="closure")]
        specs += [spec for spec in stated if isinstance(spec, FixedSpec) and spec not in specs]
        plans = [baseline_schedule(futures, spec).levels for spec in specs]
        plans += [
            table_schedule(futures, spec).levels[..., :1] for spec in stated if isinstance(spec, TableSpec)
        ]
        blocks = [self.family.block == block for block in range(len(self.family.node))]
        return [self.family.start(np.array([plan[at].mean(axis=0) for at in blocks])) for plan in plans]

    def _starts(self) -> list[Candidate]:
        """Typical levels; light fishing with full patrols; heavy fishing; and random mixes."""
        typical = self.family.typical
        upper = self.family.bounds[1]
        fishing = fishing_controls(self.training.futures)[:, None]
        light = np.where(fishing, 0.3 * typical, upper)
        heavy = np.where(fishing, np.sqrt(typical * upper), upper)
        widest = np.log(0.1 * typical), np.log(np.maximum(upper, typical))
        mixes = [np.exp(self.random.uniform(*widest)) for _ in range(self.budget.starts - 3)]
        levels = [typical, light, heavy, *mixes][: self.budget.starts]
        return [self.plain.start(level[None]) for level in levels]

    def _with_closures(self, candidate: Candidate, rank: Rank, by_block: bool = False) -> Candidate:
        """Close each control that it pays to close: throughout or, if `by_block`, from some block on.

        No gradient leads there: a fleet's profit ratio ignores its size.
        """
        firsts = np.unique(np.linspace(0, len(candidate.open), 5, dtype=int)[:-1]) if by_block else [0]
        moves = [np.s_[first:, int(row)] for row in np.flatnonzero(self.family.closable) for first in firsts]
        best = rank(candidate)
        tried = [(rank(candidate.closed(move)), move) for move in moves if candidate.open[move].any()]
        # The best closure first: closing any fleet helps a hopeless one a little, by leaving it more fish.
        gains = sorted((pair for pair in tried if pair[0] > best), key=lambda pair: pair[0], reverse=True)
        if gains:
            best, move = gains[0]
            candidate = candidate.closed(move)
        for _, move in gains[1:]:
            if candidate.open[move].any() and (value := rank(candidate.closed(move))) > best:
                best = value
                candidate = candidate.closed(move)
        return candidate

    def _best_plans(self, objective: Objective) -> list[Candidate]:
        """The best open-loop plans, as members of the family whose rule has no effect yet."""
        ascent = GradientAscent(self.plain, self.training, objective)
        starts = self._starts()
        # A fleet that can never pay distorts the whole ascent, so closures are tried before it too.
        for start in starts[:2]:
            closed = self._with_closures(start, lambda plan: (ascent.value(plan, EXPLORE, batches=1),))
            if closed is not start:
                starts.append(closed)
        ends = self._run("Exploring from several starts", ascent, EXPLORE, starts)[:FINALISTS]
        closed = self._with_closures(ends[0], lambda plan: (ascent.value(plan, EXPLORE),))
        if closed is not ends[0]:
            ends = [closed, ends[0]]
        ends = self._run("Refining the best starts", ascent, _REFINE, ends)
        return [end._replace(free=self.family.neutral_rule() | end.free) for end in ends]

    def _climb(self, objective: Objective, rank: Rank) -> tuple[list[Candidate], list[Candidate]]:
        ends, rivals = self._best_plans(objective), self._fixed_plans()
        if self.family.rule == "open-loop":
            return ends, rivals
        ascent, starts = (
            GradientAscent(self.family, self.training, objective),
            self.family.rule_starts(max(ends, key=rank)),
        )
        return self._run(f"Fitting the {self.family.rule} rule", ascent, _FIT_RULE, starts), rivals + ends

    def _choose(self, ends: list[Candidate], rivals: list[Candidate], rank: Rank) -> Candidate:
        winner = max([*map(self.family.snapped, ends), *ends, *rivals], key=rank)
        return self._with_closures(winner, rank, by_block=len(self.family.typical) <= 5)

    def section(self, candidate: Candidate, digits: int) -> SectionKeys:
        return table_section(self.ranking, self.family, candidate, digits)


# A plan counts if it scores within this much of the best: in probability, or as a share of yield or value.
TOLERANCE = 0.01
# Two plans are distinct if some control differs by this log ratio in some block.
DISTINCT = 0.1
_TRIES = 25


def alternatives(search: PlanSearch, best: Candidate, count: int, floor: float | None) -> list[Candidate]:
    """Up to `count` candidates, the best first, from a random walk among the plans that score as well."""
    spec, futures = search.ranking.spec, search.ranking.validation.futures
    evaluator = search.ranking.evaluator(futures.first(1024))

    def figures(candidate: Candidate) -> tuple[float, float]:
        score = evaluator.score(build(search.family, candidate))
        return objective_value(spec.kind, score), score.robustness

    top, robustness = figures(best)
    least = top - TOLERANCE * (abs(top) if spec.kind in ("max-yield", "max-npv") else min(1.0, 5 * top))
    floor = min(floor or 0.0, robustness)
    lower, upper = search.family.log_bounds

    def multiples(candidate: Candidate) -> np.ndarray:
        # Levels too small to matter are all alike.
        return np.log(np.exp(candidate.free["level"]) * candidate.open + 0.05)

    kept = [best]
    current = best
    stride = 0.5
    for attempt in range(_TRIES * count):
        if len(kept) == count:
            break
        level = current.free["level"]
        noise = search.random.standard_normal(level.shape)
        moves = search.random.random(level.shape) < max(0.25, 1 / level.size)
        level = np.clip(level + stride * noise * moves, lower, np.maximum(upper, level))
        trial = current._replace(free=current.free | {"level": level})
        value, robust = figures(trial)
        accepted = value >= least and robust >= floor
        stride = float(np.clip(stride * (1.15 if accepted else 0.93), 0.02, 2.0))
        current = trial if accepted else current
        if attempt % 8 == 7 and all(
            np.abs(multiples(current) - multiples(other)).max() >= DISTINCT for other in kept
        ):
            kept.append(current)
        search.progress("Finding distinct plans", len(kept), count)
    return kept
