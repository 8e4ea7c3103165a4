"""How much of a failure no plan can prevent."""

from collections.abc import Iterable, Mapping
from functools import reduce
from typing import TypedDict

import numpy as np

from bayes_mice.scoring.result import Viability
from bayes_mice.study.goals import COUNTS, Goal


class Unavoidable(TypedDict):
    """Shares of the futures.

    already_failed: a stock is so low today that some goal fails in the first step with no fishing at all.
    goals: the same for each goal on the stocks. every_strategy: no strategy that was scored holds.
    """

    already_failed: float
    goals: dict[str, float]
    every_strategy: float


def unavoidable(goals: Mapping[str, Goal], closure: Viability, scores: Iterable[Viability]) -> Unavoidable:
    """closure: the score with every controlled fleet stopped, which leaves the most fish after one step."""
    failed = {
        name: held == 0
        for (name, goal), held in zip(goals.items(), closure.outcome.held, strict=True)
        if goal.spec.indicator in ("biomass", *COUNTS) and goal.measure.at_least
    }
    return Unavoidable(
        already_failed=float(np.any([*failed.values(), np.zeros(closure.n)], axis=0).mean()),
        goals={name: float(mask.mean()) for name, mask in failed.items()},
        every_strategy=float(1 - reduce(np.logical_or, (score.viable for score in scores)).mean()),
    )
