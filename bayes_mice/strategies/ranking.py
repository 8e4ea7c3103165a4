"""How a search ranks strategies: with hard indicators, on validation futures of its own."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bayes_mice.futures.futures import Futures
from bayes_mice.projection.strategy import Strategy
from bayes_mice.scoring.evaluator import Evaluator
from bayes_mice.scoring.result import Viability
from bayes_mice.study.goals import Goal
from bayes_mice.study.labels import aligned
from bayes_mice.study.strategy_schema import OptimizedSpec, is_procedure


class SearchBudget(NamedTuple):
    """How hard to search: starts, gradient steps for each finalist, and training and validation futures."""

    starts: int = 6
    steps: int = 250
    training: int = 4096
    choosing: int = 4096


FULL: SearchBudget = SearchBudget()
QUICK = SearchBudget(starts=2, steps=40, training=512, choosing=1024)


def objective_value(kind: str, score: Viability) -> float:
    """What an objective maximises, with hard indicators."""
    if kind == "max-robustness":
        return score.robustness
    value = {"eco-viability": score.viable_share, "max-yield": score.mean_catch, "max-npv": score.npv}[kind]
    return float(value) if value is not None and np.isfinite(value) else -np.inf


class Ranking:
    """The validation futures of one search. `futures` are the test futures, which it never scores on."""

    def __init__(
        self, futures: Futures, spec: OptimizedSpec, goals: Mapping[str, Goal], budget: SearchBudget
    ) -> None:
        study, ceiling = futures.study, None
        self.futures, self.spec, self.budget = futures, spec, budget
        if spec.stock_ceiling is not None:
            stated = aligned(spec.stock_ceiling, ("species",), study.coordinates, "stock_ceiling")
            ceiling = np.nan_to_num(stated, nan=np.inf)[:, None]
        self.evaluator = partial(Evaluator, goals=goals, discount_rate=spec.discount_rate, ceiling=ceiling)
        steps = futures.steps + spec.lookahead_years * study.steps_per_year
        # A large model takes smaller batches, since the cost of a step, not its noise, is what limits it.
        cost = steps * len(study.species) * (len(study.fleets) + 2) * (10 if spec.rule == "assessment" else 1)
        self.batch = 256 if cost < 10_000 else 64
        # A small model's procedure is quick to score, and more futures keep it nearer its floor.
        count = budget.choosing * self.batch // 256 * (3 if is_procedure(spec) and cost < 2000 else 1)
        validation = futures.others("choosing", count, steps=steps)
        self.validation = self.within_horizon = self.evaluator(validation)
        # A floor on robustness holds over the horizon, not over the years looked ahead.
        if spec.lookahead_years:
            self.within_horizon = Evaluator(replace(validation, steps=futures.steps), goals)

    def rank(self, strategy: Strategy, kind: str, floor: float | None) -> tuple[float, ...]:
        """How good a strategy is. Larger is better, and later entries break ties."""
        score = self.validation.score(strategy)
        if kind == "max-robustness":
            # Where robustness ties, as at 0 or 1, the longer viable time decides, and then the catch.
            return score.robustness, float(score.over_time.mean()), objective_value("max-yield", score)
        if floor is None:
            return objective_value(kind, score), score.robustness
        robustness = (self.within_horizon.score(strategy) if self.spec.lookahead_years else score).robustness
        return min(robustness, floor), objective_value(kind, score)
