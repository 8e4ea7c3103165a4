"""What a search by gradients found, as a section of the study file with short numbers."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from bayes_mice.model.controls import HarvestRate
from bayes_mice.study import strategy_schema as schema

from .family import Candidate, build
from .plan_tables import unlimited
from .rules import Feedback, HockeyStick
from .search import Search
from .written import SectionKeys, rounded, section_strategy, stated_keys

_DIGITS = (3, 4, 6, 17)
# What rounding may cost: a share of the value, or of 1 for a probability.
_ROUNDING_LOSS = 0.001


def _section(search: Search, candidate: Candidate, digits: int) -> SectionKeys:
    """A candidate as a `table`. A harvest rate is a multiple, since each future has its own status quo."""
    family, futures = search.family, search.ranking.futures
    rule: Any = unlimited(jax.device_get(build(family, candidate)))
    starts = np.flatnonzero(np.diff(family.block, prepend=-1))
    levels, study = getattr(rule, "base", rule).levels, futures.study
    parts: dict[str, dict] = {
        key: {} for key in ("levels", "multiples", "gains", "newest", "limit", "trigger")
    }
    for row, control in enumerate(futures.controls):
        lower, upper = family.bounds[:, row, 0]
        relative = isinstance(control, HarvestRate) and control.level > 0
        unit, dates, last = control.level if relative else 1.0, {}, None
        for step in starts:
            now = [rounded(level / unit, digits, lower / unit, upper / unit) for level in levels[step, row]]
            if now != last:
                by_scenario = dict(zip(study.scenarios, now, strict=True)) if len(set(now)) > 1 else now[0]
                dates[f"{round(futures.time[step], 3):.10g}"], last = by_scenario, now
        if lower == upper == control.level:
            continue
        parts["multiples" if relative else "levels"][control.name] = dates
        if isinstance(rule, Feedback):
            gains = zip(study.signals, rule.gains[row], family.signals, strict=True)
            parts["gains"][control.name] = {name: rounded(gain, digits) for name, gain, used in gains if used}
        if isinstance(rule, HockeyStick) and rule.watched[row].any():
            limit = parts["limit"][control.name] = rounded(float(rule.limit[row, 0]), digits)
            parts["trigger"][control.name] = rounded(
                limit + float((rule.trigger - rule.limit)[row, 0]), digits, limit * (1 + 1e-6)
            )
    if parts["gains"]:
        weights = zip(study.signals, rule.newest[:, 0], family.signals, strict=True)
        parts["newest"] = {name: rounded(weight, digits) for name, weight, used in weights if used}
    stated = {key: part for key, part in parts.items() if part}
    return (
        {"kind": "table" if stated else "status-quo"}
        | stated
        | stated_keys(search.ranking.spec, schema.Paced)
    )


def shortest_sections(
    search: Search, candidates: Sequence[Candidate], floor: float | None
) -> list[SectionKeys]:
    """The candidates, with the fewest digits at which the first of them keeps its score."""
    ranking, kind = search.ranking, search.ranking.spec.kind
    exact = np.array(search.rank(candidates[0], kind, floor)[: 1 if floor is None else 2])
    scale = np.ones(exact.size)
    scale[-1] = abs(exact[-1]) if kind in ("max-yield", "max-npv") else 1.0
    for digits in _DIGITS:
        strategy = section_strategy(ranking.validation.futures, _section(search, candidates[0], digits))
        if (ranking.rank(strategy, kind, floor)[: exact.size] >= exact - _ROUNDING_LOSS * scale).all():
            break
    return [_section(search, candidate, digits) for candidate in candidates]
