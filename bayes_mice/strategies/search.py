"""The search for a family's best member: several starts, closures tried, and a choice on fresh futures."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import jax
import numpy as np

from bayes_mice.progress import Progress
from bayes_mice.study.strategy_schema import FixedSpec, TableSpec
from bayes_mice.workers import Client, distribute

from .ascent import GradientAscent, Phase
from .family import Candidate, build, build_family
from .fixed import baseline_schedule, fishing_controls, table_schedule
from .objective import Objective
from .ranking import Ranking

_FINALISTS = 2
_EXPLORE = Phase(length=0.2, rate=(0.3, 0.1), temperature=(0.3, 0.1), focus=(0.05, 0.2))
_REFINE = Phase(length=1.0, rate=(0.12, 0.002), temperature=(0.1, 0.006), focus=(0.2, 1.0))
_FIT_RULE = Phase(length=1.5, rate=(0.08, 0.002), temperature=(0.06, 0.006), focus=(0.2, 1.0))
_SHARPEN = Phase(length=0.4, rate=(0.005, 0.0001), temperature=(0.004, 0.0003), focus=(0.3, 0.1))
_TRADE = Phase(length=1.0, rate=(0.12, 0.002), temperature=(0.05, 0.01), focus=(0.5, 1.0))

Rank = Callable[[Candidate], tuple[float, ...]]
"""How good a candidate is. Larger is better, and later entries break ties."""


def _ascend(shared: tuple[GradientAscent, Phase, int], candidate: Candidate) -> tuple[float, Candidate]:
    ascent, phase, steps = shared
    candidate = ascent.ascend(candidate, phase, steps)
    return ascent.value(candidate, phase), candidate


def _blend(first: Candidate, second: Candidate, share: float) -> Candidate:
    free = jax.tree.map(lambda a, b: a + share * (b - a), first.free, second.free)
    return Candidate(free, first.open if share < 0.5 else second.open)


def _boldest(safe: Candidate, bold: Candidate, allowed: Callable[[Candidate], bool]) -> Candidate:
    """The last allowed candidate on the way from one to the other, by bisection."""
    near, far = 0.0, 1.0
    for _ in range(12):
        middle = (near + far) / 2
        near, far = (middle, far) if allowed(_blend(safe, bold, middle)) else (near, middle)
    return _blend(safe, bold, near)


class Search:
    """One optimisation by gradients. It draws training futures to climb on."""

    def __init__(self, ranking: Ranking, progress: Progress, client: Client | None = None) -> None:
        futures, budget, batch = ranking.futures, ranking.budget, ranking.batch
        self.ranking, self.budget, self.progress, self.client = ranking, budget, progress, client
        self.random = np.random.default_rng(futures.seed)
        steps = ranking.validation.futures.steps
        training = futures.others("training", budget.training * batch // 256, steps=steps, chunk_size=batch)
        self.training = ranking.evaluator(training)
        self.family = build_family(training, ranking.spec, futures.steps)
        self.open_loop = replace(self.family, rule="open-loop")

    def rank(self, candidate: Candidate, kind: str, floor: float | None) -> tuple[float, ...]:
        """How good a candidate is on the validation futures."""
        return self.ranking.rank(build(self.family, candidate), kind, floor)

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
        return [self.open_loop.start(level[None]) for level in levels]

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

    def _objective(self, kind: str) -> Objective:
        """The weights for a kind of optimum. Catch and value are scaled to be near 1."""
        if kind in ("max-robustness", "eco-viability"):
            return Objective(robustness=1.0) if kind == "max-robustness" else Objective(viable_share=1.0)
        term = "catch" if kind == "max-yield" else "npv"
        probe = GradientAscent(self.open_loop, self.training, Objective())
        plans = [build(self.open_loop, start) for start in self._starts()[:2]]
        sizes = [getattr(probe.measure(plan, 0, Objective())[0][1], term) for plan in plans]
        return Objective(**{term: 1 / (np.abs(np.nan_to_num(sizes)).max() or 1.0)})

    def _run(
        self, label: str, ascent: GradientAscent, phase: Phase, starts: Sequence[Candidate]
    ) -> list[Candidate]:
        """Where a phase leads from each start, the best first."""
        self.progress(label, 0, None)
        # One step first, from a start that can move, so that the threads find everything compiled.
        ascent.ascend(max(starts, key=lambda start: start.open.sum()), phase, 1)
        steps = max(int(phase.length * self.budget.steps), 10)
        ends = distribute(_ascend, (ascent, phase, steps), starts, self.client)
        return [candidate for _, candidate in sorted(ends, key=lambda end: -end[0])]

    def _best_plans(self, objective: Objective) -> list[Candidate]:
        """The best open-loop plans, as members of the family whose rule has no effect yet."""
        ascent = GradientAscent(self.open_loop, self.training, objective)
        starts = self._starts()
        # A fleet that can never pay distorts the whole ascent, so closures are tried before it too.
        for start in starts[:2]:
            closed = self._with_closures(start, lambda plan: (ascent.value(plan, _EXPLORE, batches=1),))
            if closed is not start:
                starts.append(closed)
        ends = self._run("Exploring from several starts", ascent, _EXPLORE, starts)[:_FINALISTS]
        closed = self._with_closures(ends[0], lambda plan: (ascent.value(plan, _EXPLORE),))
        if closed is not ends[0]:
            ends = [closed, ends[0]]
        ends = self._run("Refining the best starts", ascent, _REFINE, ends)
        return [end._replace(free=self.family.neutral_rule() | end.free) for end in ends]

    def best(self, kind: str, floor: float | None = None, anchor: Candidate | None = None) -> Candidate:
        """The best candidate for an objective. `anchor` is the most robust one, where there is a floor."""
        objective = self._objective(kind)
        ascent = GradientAscent(self.family, self.training, objective)
        rank = partial(self.rank, kind=kind, floor=floor)
        ends = self._best_plans(objective)
        rivals = self._fixed_plans()
        if self.family.rule != "open-loop":
            rivals += ends
            starts = self.family.rule_starts(max(ends, key=rank))
            ends = self._run(f"Fitting the {self.family.rule} rule", ascent, _FIT_RULE, starts)
        if kind == "max-robustness":
            # A goal that a plan can meet almost exactly needs no margin, but the smoothing leaves it one.
            rivals += self._run("Sharpening", ascent, _SHARPEN, ends)
        if floor is not None and anchor is not None:
            ascent = GradientAscent(self.family, self.training, objective._replace(robustness=1.0), floor)
            starts = [anchor, _blend(anchor, ends[0], 0.7)]
            traded = self._run("Trading against robustness", ascent, _TRADE, starts)
            rivals.append(anchor)
            for end in traded:
                safe, bold = (end, ends[0]) if rank(end)[0] >= floor else (anchor, end)
                rivals.append(_boldest(safe, bold, lambda candidate: rank(candidate)[0] >= floor))
            ends += traded
        self.progress("Choosing on fresh futures", 0, None)
        winner = max([*map(self.family.snapped, ends), *ends, *rivals], key=rank)
        return self._with_closures(winner, rank, by_block=len(self.family.typical) <= 5)
