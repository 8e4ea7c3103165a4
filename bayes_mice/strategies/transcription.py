"""What a search by gradients found, as a section of the study file with short numbers."""

from typing import Any

import jax
import numpy as np

from bayes_mice.model.controls import HarvestRate
from bayes_mice.study import strategy_schema as schema
from bayes_mice.wording import rounded

from .family import Candidate, StrategyFamily, build
from .plan_tables import unlimited
from .ranking import Ranking
from .rules import Feedback, HockeyStick
from .written import SectionKeys, stated_keys


def table_section(ranking: Ranking, family: StrategyFamily, candidate: Candidate, digits: int) -> SectionKeys:
    """A candidate as a `table`. A harvest rate is a multiple, since each future has its own status quo."""
    futures = ranking.futures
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
    return {"kind": "table" if stated else "status-quo"} | stated | stated_keys(ranking.spec, schema.Paced)
