"""The search for a strategy that is one number: a uniform change of fishing, or a constant catch."""

import functools
from collections.abc import Callable

import numpy as np

from bayes_mice.progress import Progress
from bayes_mice.projection.strategy import Strategy
from bayes_mice.study.strategy_schema import Paced, QuotaTerms
from bayes_mice.wording import rounded

from .fixed import control_rows, fishing_controls
from .quota_plans import Usual
from .ranking import Ranking
from .written import SectionKeys, section_strategy, stated_keys

_COARSE, _FINE, _ROUNDS = 24, 8, 3
# A constant catch is sought up to this multiple of the catch at the controls' upper bounds.
_PAST_BOUNDS = 1.5


def _uniform(ranking: Ranking) -> tuple[Callable[[float], SectionKeys], list[float]]:
    futures, spec = ranking.futures, ranking.spec
    rows = (
        control_rows(futures, *spec.controls) if spec.controls else np.flatnonzero(fishing_controls(futures))
    )
    moved = [control for row in rows if (control := futures.controls[row]).level > 0]
    lower = max((control.lower / control.level for control in moved), default=1.0)
    upper = max(min((control.upper / control.level for control in moved), default=1.0), lower)

    def section(multiple: float) -> SectionKeys:
        multiple = rounded(multiple, 3, lower, upper)
        multiples = dict.fromkeys(spec.controls, multiple) if spec.controls else multiple
        return {"kind": "status-quo", "multiples": multiples} | stated_keys(spec, Paced)

    return section, [lower, *np.clip([1.0, *np.geomspace(0.05, max(upper, 0.05), _COARSE)], lower, upper)]


def _constant_catch(ranking: Ranking) -> tuple[Callable[[float], SectionKeys], list[float]]:
    def section(catch: float) -> SectionKeys:
        return {"kind": "catch", "levels": rounded(catch, 3)} | stated_keys(ranking.spec, QuotaTerms)

    most = _PAST_BOUNDS * Usual(ranking.futures).catch_at("upper").sum()
    return section, [0.0, *np.geomspace(most / 300, most, _COARSE)]


def _best(grid: list[float], rank: Callable[[float], tuple[float, ...]]) -> float:
    """The best of a grid that is made finer, time after time, on both sides of its best point."""
    points, rank = np.unique(grid), functools.cache(rank)
    for _ in range(_ROUNDS):
        at = max(range(points.size), key=lambda at: rank(float(points[at])))
        near = points[max(at - 1, 0)], points[min(at + 1, points.size - 1)]
        points = np.unique([points[at], *np.linspace(*near, _FINE)])
    return float(max(points, key=rank))


def best_number(ranking: Ranking, progress: Progress) -> SectionKeys:
    """The best strategy under the rule `uniform` or `constant-catch`, as it is written down."""
    spec, futures = ranking.spec, ranking.validation.futures
    section, grid = (_uniform if spec.rule == "uniform" else _constant_catch)(ranking)
    progress("Trying levels on fresh futures", 0, None)

    @functools.cache
    def strategy(number: float) -> Strategy:
        return section_strategy(futures, section(number))

    def robustness(number: float) -> float:
        return ranking.within_horizon.score(strategy(number)).robustness

    floor = None
    if spec.guarded:
        grid.append(_best(grid, lambda number: (robustness(number),)))
        floor = spec.floor(robustness(grid[-1]))
    return section(_best(grid, lambda number: ranking.rank(strategy(number), spec.kind, floor)))
