"""Every strategy of a study, built and scored on the same futures. Analyses start from this."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import xarray as xr

from bayes_mice.futures.futures import Futures
from bayes_mice.progress import Progress, silent, under
from bayes_mice.projection.paths import project
from bayes_mice.projection.strategy import Strategy
from bayes_mice.scoring.evaluator import Evaluator
from bayes_mice.scoring.result import Viability
from bayes_mice.strategies.optimum import Optimum
from bayes_mice.strategies.ranking import FULL, QUICK, SearchBudget
from bayes_mice.strategies.resolve import Resolver
from bayes_mice.study.strategy_schema import FixedSpec, OptimizedSpec
from bayes_mice.workers import Client

# Whole paths, for fans and indicators, are kept for no more futures than this.
PATH_FUTURES = 1024


@dataclass(frozen=True, eq=False)
class Comparison:
    """Strategies by name with their scores. `optima` holds those that were optimised."""

    futures: Futures
    strategies: Mapping[str, Strategy]
    scores: Mapping[str, Viability]
    optima: Mapping[str, Optimum]
    quick: bool = False
    progress: Progress = silent
    client: Client | None = None

    @property
    def budget(self) -> SearchBudget:
        """How hard any further optimisation should search."""
        return QUICK if self.quick else FULL

    @property
    def best(self) -> str:
        """The most robust strategy; among equals, the one viable for longest, and then the largest catch."""
        ranks = {
            name: (score.robustness, float(score.over_time.mean()), score.mean_catch)
            for name, score in self.scores.items()
        }
        return max(ranks, key=ranks.__getitem__)

    def paths(self, name: str) -> xr.Dataset:
        """A strategy's paths in the first futures."""
        return project(replace(self.futures, n=min(self.futures.n, PATH_FUTURES)), self.strategies[name])

    def baseline(self, kind: Literal["status-quo", "closure"]) -> tuple[Comparison, str]:
        """A comparison that has a plain baseline, and its name there: this one, if it does."""
        plain, stated = FixedSpec(kind=kind), self.futures.study.strategies
        for name in self.strategies:
            if stated.get(name) == plain:
                return self, name
        return compare_strategies(self.futures, {kind: plain}, client=self.client), kind


def compare_strategies(
    futures: Futures,
    strategies: Mapping[str, object] | None = None,
    quick: bool = False,
    progress: Progress = silent,
    client: Client | None = None,
) -> Comparison:
    """Build, optimise and score `strategies`; the study's by default."""
    resolver, evaluator = Resolver(futures, QUICK if quick else FULL, progress, client), Evaluator(futures)
    built, scores, optima = {}, {}, {}
    for name, named in (futures.study.strategies if strategies is None else strategies).items():
        resolver.progress = under(name, progress)
        spec = resolver.spec(named)
        if isinstance(spec, OptimizedSpec | Optimum):
            optima[name] = spec if isinstance(spec, Optimum) else resolver.optimum(spec)
        built[name] = resolver.strategy(spec)
        resolver.progress("Scoring", 0, None)
        scores[name] = evaluator.score(built[name], client, warned=True)
    return Comparison(futures, built, scores, optima, quick, progress, client)
