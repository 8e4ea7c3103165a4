"""What a manager must be told of a plan: that it closes a fleet, sits on a bound, or misses its floor."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from bayes_mice.findings import Finding, finding
from bayes_mice.futures.futures import Futures
from bayes_mice.scoring.result import Viability
from bayes_mice.study.strategy_schema import OptimizedSpec
from bayes_mice.wording import listed, percent, year

# A fleet under this share of its status quo is as good as closed; one this near a bound sits on it.
_CLOSED, _NEAR = 0.05, 0.01


def _named(futures: Futures, row: int) -> str:
    control, study = futures.controls[row], futures.study
    if len(futures.controls) == 1:
        return "fishing"
    fleet = study.fleets[control.fleet] if control.fishes else control.name
    return (
        fleet
        if control.species < 0 or len(study.species) == 1
        else f"{fleet} on {study.species[control.species]}"
    )


def _years(futures: Futures, steps: np.ndarray) -> str:
    first, last = (year(time) for time in futures.time[steps][[0, -1]])
    return f"in {first}" if first == last else f"between {first} and {last}"


def _closed(futures: Futures, plan: xr.DataArray) -> Iterator[Finding]:
    closed = [
        f"{_named(futures, row)} {_years(futures, steps)}"
        for row, control in enumerate(futures.controls)
        if control.fishes
        and (steps := np.flatnonzero(plan.values[:, row].min(axis=1) < _CLOSED * control.level)).size
    ]
    if closed:
        yield finding("fleet-closed", f"The plan stops, or nearly stops, {listed(closed)}.")


def _on_bounds(futures: Futures, plan: xr.DataArray) -> Iterator[Finding]:
    bound = []
    for row, control in enumerate(futures.controls):
        levels = plan.values[:, row]
        chosen = not np.allclose(levels, control.level)
        if chosen and levels.max() >= (1 - _NEAR) * control.upper:
            change = f" ({control.upper / control.level - 1:+.0%})" if control.level else ""
            bound.append(f"{_named(futures, row)} at its upper bound{change}")
        elif chosen and 0 < levels.min() <= (1 + _NEAR) * control.lower:
            bound.append(f"{_named(futures, row)} at its lower bound")
    if bound:
        text = f"The plan puts {listed(bound)}: that level comes from the bound, and not from the goals."
        yield finding("plan-on-bound", text)


def plan_cautions(
    futures: Futures, plan: xr.DataArray, score: Viability, search: OptimizedSpec | None
) -> Iterator[Finding]:
    """plan: the strategy's `plan_table`. search: its section, if it was optimised."""
    floor = search and search.robustness_floor
    if floor and score.robustness + max(2 * score.robustness_se, 0.005) < floor:
        holds = f"The plan holds in {percent(score.robustness)} of futures"
        yield finding("floor-missed", f"{holds}, and misses its floor of {percent(floor)}.")
    yield from _closed(futures, plan)
    if search and not search.sets_catch:
        yield from _on_bounds(futures, plan)
