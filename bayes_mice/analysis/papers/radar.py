"""Ranks strategies by the area of a radar chart: species kept, and time in which each goal holds."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayes_mice.advice.comparison import Comparison
from bayes_mice.analysis.outcomes import climate_masks, not_applicable
from bayes_mice.analysis.planning import rescored
from bayes_mice.datasets import described, result_dataset
from bayes_mice.scoring.result import Viability
from bayes_mice.study.goals import COUNTS, SIGNED, Goal

TITLE = "Strategies ranked by the area of their radar chart"
_SOME_MONEY = 1e-9


def polygon_area(spokes: np.ndarray) -> np.ndarray:
    """The area within evenly spaced spokes (..., axis), as a share of the area when all are 1."""
    return (spokes * np.roll(spokes, 1, axis=-1)).mean(axis=-1)


def _strictly(goal: Goal) -> Goal:
    """A goal of at least no money, as one of more than none."""
    nothing = (goal.threshold == 0) & goal.measure.at_least & (goal.spec.indicator in SIGNED)
    return replace(goal, threshold=np.where(nothing, _SOME_MONEY, goal.threshold))


def radar(comparison: Comparison, *, goals: tuple[str, ...] = ()) -> xr.Dataset:
    """One axis for the share of fished species never lost, and one for each goal's share of steps met.

    goals: by default all that do not count species or groups. With over two, their order changes the area.
    As in the paper, a step counts for profit only if there is some: a closed fishery scores nothing there.
    """
    study, climates = comparison.futures.study, climate_masks(comparison.futures)
    goals = goals or tuple(name for name, goal in study.goals.items() if goal.spec.indicator not in COUNTS)
    if len(goals) < 2:
        return not_applicable(TITLE, "at least two goals besides the count of species")

    def spokes(score: Viability) -> list[float]:
        outcomes = score.outcomes.isel(species=list(study.accounts.counted))
        kept = outcomes.lost_at.isnull() & outcomes.finite
        return [float(kept.mean()), *(score.goal_shares[goal] for goal in goals)]

    scores = comparison.scores
    if any(study.goals[name].spec.indicator in SIGNED for name in goals):
        strict = {name: _strictly(goal) for name, goal in study.goals.items()}
        scores = {name: rescored(comparison, plan, strict) for name, plan in comparison.strategies.items()}
    whole = np.array([spokes(score) for score in scores.values()])
    split = np.array([[spokes(score.where(mask)) for mask in climates.values()] for score in scores.values()])
    ranked = sorted(zip(polygon_area(whole), scores, strict=True), reverse=True)
    return result_dataset(
        TITLE,
        [
            f"By area, from the best: {', '.join(f'{name} ({area:.2f})' for area, name in ranked)}.",
            "The area weighs its axes alike, and lets one make up for another; robustness does not.",
        ],
        {
            "area": described("strategy", polygon_area(whole), "area, as a share of the whole chart"),
            "score": described(("strategy", "axis"), whole, "expected share of species or of steps"),
            "area_by_climate": described(("strategy", "climate"), polygon_area(split), "area, by climate"),
            "score_by_climate": described(
                ("strategy", "climate", "axis"), split, "expected share, by climate"
            ),
        },
        strategy=scores,
        climate=climates,
        axis=["species never lost", *(f"steps meeting {goal}" for goal in goals)],
    )
