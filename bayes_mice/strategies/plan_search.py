"""The search for a plan of levels, or a rule about one: several starts, and closures tried."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from bayes_mice.study.strategy_schema import FixedSpec, TableSpec

from .ascent import GradientAscent, Phase
from .family import Candidate, StrategyFamily, build_family
from .fixed import baseline_schedule, fishing_controls, table_schedule
from .objective import Objective
from .search import EXPLORE, FINALISTS, Rank, Search
from .transcription import table_section
from .written import SectionKeys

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
