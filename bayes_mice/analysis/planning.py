"""Plans that an analysis must optimise or score afresh."""

from collections.abc import Mapping, Sequence

import xarray as xr

from bayes_mice._util.datasets import described
from bayes_mice._util.progress import Progress, silent
from bayes_mice.management.advice.comparison import Comparison
from bayes_mice.management.optimiser.optimum import find_optimum
from bayes_mice.management.plan_tables import plan_table
from bayes_mice.projection.evaluator import Evaluator
from bayes_mice.projection.futures import Futures
from bayes_mice.projection.strategy import Strategy
from bayes_mice.projection.viability import Viability
from bayes_mice.study.goals import Goal
from bayes_mice.study.strategies import ONE_NUMBER_RULES, OptimizedSpec


def search_spec(comparison: Comparison, strategy: str | None, kind: str = "max-robustness") -> OptimizedSpec:
    """A search for `kind` with the rule, dates and limits of `strategy`, if gradients found that.

    Otherwise they are those of the study's first search of this kind, or of any kind, or the defaults.
    """
    specs = comparison.futures.study.strategies.values()
    stated = sorted(
        (spec for spec in specs if isinstance(spec, OptimizedSpec)), key=lambda spec: spec.kind != kind
    )
    if strategy is not None and strategy in comparison.optima:
        stated.insert(0, comparison.optima[strategy].spec)
    stated = [spec for spec in stated if spec.rule not in ONE_NUMBER_RULES]
    changes = {"kind": kind, "distinct": 1} | dict.fromkeys(
        ("robustness_floor", "robustness_slack", "discount_rate")
    )
    if kind == "max-robustness":
        # Robustness is promised to the horizon, and no further.
        changes["lookahead_years"] = 0
    return (stated[0] if stated else OptimizedSpec(kind="max-robustness")).model_copy(update=changes)


def reoptimized(
    comparison: Comparison,
    spec: OptimizedSpec,
    goals: Mapping[str, Goal] | None = None,
    futures: Futures | None = None,
    progress: Progress = silent,
) -> Strategy:
    """The best strategy for other goals or other futures, sought as hard as the comparison's were."""
    futures = futures or comparison.futures
    return find_optimum(futures, spec, goals, comparison.budget, progress, comparison.client).strategy


def rescored(
    comparison: Comparison,
    plan: Strategy,
    goals: Mapping[str, Goal] | None = None,
    futures: Futures | None = None,
) -> Viability:
    """A plan's score for other goals or other futures."""
    return Evaluator(futures or comparison.futures, goals).score(plan, comparison.client)


def mean_controls(futures: Futures, plans: Sequence[Strategy], dim: str) -> xr.Variable:
    """Plans in brief; for a rule, its levels while all signals stay where they have lately been."""
    levels = [plan_table(futures, plan).mean(["time", "scenario"]).values for plan in plans]
    meaning = "level of the control for a step, in its own unit, averaged over time and scenarios"
    return described((dim, "control_name"), levels, meaning)
