"""The goal that binds, and how long all goals can be held."""

import numpy as np
import xarray as xr

from bayes_mice.advice.comparison import Comparison
from bayes_mice.datasets import described, result_dataset
from bayes_mice.scoring.result import Viability
from bayes_mice.wording import listed, year


def _without_each_goal(score: Viability) -> tuple[np.ndarray, np.ndarray]:
    """Robustness, and the mean number of steps before the first failure, with one goal dropped (goal)."""
    held, steps, rows = score.outcome.steps_held, score.time.size, []
    for goal in range(len(held)):
        rest = np.delete(held, goal, axis=0).min(axis=0, initial=steps) * score.outcome.finite
        rows.append(((rest == steps).mean(), rest.mean()))
    robustness, lasting = np.array(rows).T
    return robustness, lasting


def binding_goal(score: Viability) -> str | None:
    """The goal whose removal adds most robustness, or else most viable time; None where none fails."""
    first = score.fails_first
    ranks = dict(zip(first, zip(*_without_each_goal(score), first.values(), strict=True), strict=True))
    return max(ranks, key=ranks.__getitem__) if score.robustness < 1 else None


def _years_held(score: Viability, probability: float) -> float:
    return float((score.over_time.values >= probability - 1e-12).sum() / score.steps_per_year)


def _binding_sentence(name: str, score: Viability) -> str:
    goal = binding_goal(score)
    if goal is None:
        return f"Under {name} no goal fails in any future."
    first = score.fails_first[goal]
    if len(score.goal_names) == 1:
        return f"Under {name} the only goal, {goal}, fails in {first:.1%} of futures."
    text = f"Under {name} the goal that binds is {goal}: it fails first in {first:.1%} of futures"
    without = _without_each_goal(score)[0][score.goal_names.index(goal)]
    if without == score.robustness:
        return text + ", but dropping it alone would make no more of them viable."
    return text + f", and without it robustness would be {without:.2f}, not {score.robustness:.2f}."


def _lasting_sentence(years: dict[str, float], probability: float, score: Viability) -> str:
    longest, lead = max(years.values()), f"With probability {probability:g},"
    names = listed((name for name, held in years.items() if held == longest), None)
    if longest == 0:
        return f"{lead} no strategy meets all goals even in the first step."
    if longest == score.time.size / score.steps_per_year:
        return f"{lead} all goals hold to the horizon under {names}."
    span = f"{longest:.4g} year{'' if longest == 1 else 's'}"
    until = year(score.time[0] + longest)
    return f"{lead} all goals can be held for {span}, until {until}, under {names}."


def binding(comparison: Comparison, *, probabilities: tuple[float, ...] = (0.9, 0.5)) -> xr.Dataset:
    """Which goal fails, over `strategy` and `goal`; and how long all hold, by `probability`."""
    scores, best, dims = comparison.scores, comparison.scores[comparison.best], ("strategy", "goal")
    years = {p: {name: _years_held(score, p) for name, score in scores.items()} for p in probabilities}
    # Of probabilities with the same answer, the highest says most.
    told = {tuple(years[probability].values()): probability for probability in sorted(years)}
    return result_dataset(
        "The goal that binds",
        [
            _binding_sentence(comparison.best, best),
            *(_lasting_sentence(years[p], p, best) for p in reversed(told.values())),
        ],
        {
            "binding_goal": described(
                "strategy", [binding_goal(score) or "none" for score in scores.values()], "goal that binds"
            ),
            "fails_first": described(
                dims,
                [list(score.fails_first.values()) for score in scores.values()],
                "probability that the goal is the first to fail",
            ),
            "robustness_without": described(
                dims,
                [_without_each_goal(score)[0] for score in scores.values()],
                "robustness with the goal dropped",
            ),
            "years_held": described(
                ("strategy", "probability"),
                [[held[name] for held in years.values()] for name in scores],
                "time for which all goals hold with this probability",
                "years",
            ),
        },
        strategy=scores,
        goal=best.goal_names,
        probability=years,
    )
