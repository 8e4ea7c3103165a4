"""Many distinct plans that do about as well as the best: viable plans are seldom unique."""

from dataclasses import replace

import numpy as np

from .family import Candidate, build
from .plan_search import PlanSearch
from .ranking import objective_value

# A plan counts if it scores within this much of the best: in probability, or as a share of yield or value.
TOLERANCE = 0.01
# Two plans are distinct if some control differs by this log ratio in some block.
DISTINCT = 0.1
_TRIES = 25


def alternatives(search: PlanSearch, best: Candidate, count: int, floor: float | None) -> list[Candidate]:
    """Up to `count` candidates, the best first, from a random walk among the plans that score as well."""
    spec, futures = search.ranking.spec, search.ranking.validation.futures
    evaluator = search.ranking.evaluator(replace(futures, n=min(futures.n, 1024)))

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
