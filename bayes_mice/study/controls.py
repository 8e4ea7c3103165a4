"""The controls of a study, with their status quo and their bounds."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayes_mice.errors import InputError
from bayes_mice.model.controls import Boats, Control, Effort, HarvestRate, Patrols
from bayes_mice.model.past import Past, bridged

from .labels import position
from .rates import factor_per_step, per_step
from .schema import ControlSpec, FleetSpec, StudySpec

RECENT_YEARS = 3
DEFAULT_UPPER_MULTIPLE = 3.0


def with_history(control: Control, series: np.ndarray, steps_per_year: int, spec: ControlSpec) -> Control:
    """Fill in from the past `series` (time) whatever the study file left open."""
    known = series[np.isfinite(series)]
    recent = bridged(series, 0.0)[-RECENT_YEARS * steps_per_year :]
    level = control.level if np.isfinite(control.level) else float(recent.mean())
    typical = level or (float(known[known > 0].mean()) if (known > 0).any() else spec.upper or 1.0)
    steps = np.flatnonzero(series > 0)
    trend = float(np.exp(np.polyfit(steps, np.log(series[steps]), 1)[0])) if steps.size > 1 else 1.0
    upper = spec.upper or (spec.upper_multiple or DEFAULT_UPPER_MULTIPLE) * typical
    if spec.upper is None and spec.upper_multiple is None:
        upper = max(upper, known.max(initial=0.0), spec.lower, control.least_upper(steps_per_year))
    upper = min(upper, control.largest)
    if spec.lower > upper:
        raise InputError(f"{control.name}: lower {spec.lower:g} is above its upper bound, {upper:g}")
    if spec.trend:
        trend = factor_per_step(spec.trend, steps_per_year)
    return replace(control, level=level, typical=typical, trend=trend, lower=spec.lower, upper=float(upper))


def read_controls(
    spec: StudySpec,
    past: Past,
    patrols: np.ndarray,
    species: tuple[str, ...],
    fleets: tuple[str, ...],
    steps_per_year: int,
) -> tuple[Control, ...]:
    """The controls, fleets first and patrols last. `patrols` is their past series (time)."""
    controls: list[Control] = []
    for f, name in enumerate(fleets):
        fleet = spec.fleets.get(name, FleetSpec())
        if fleet.illegal:
            continue
        for s in np.flatnonzero(past.removed[:, f]):
            label = name if len(species) == 1 else f"{name}:{species[s]}"
            controls.append(HarvestRate(label, fleet=f, species=int(s)))
        if not past.fished[:, f].any():
            continue
        if fleet.boats is not None and fleet.effort_per_boat:
            per_boat = per_step(fleet.effort_per_boat, steps_per_year)
            control: Control = Boats(name, fleet.boats, fleet=f, per_unit=per_boat)
        elif fleet.effort or past.time.size:
            level = per_step(fleet.effort, steps_per_year) if fleet.effort else np.nan
            control = Effort(name, level, fleet=f)
        else:
            raise InputError(f"fleets.{name}: with no effort table, give its `effort` or its `boats`")
        series = past.recorded_effort[:, f] / control.per_unit
        controls.append(with_history(control, series, steps_per_year, fleet))
    if past.illegal.any() and (spec.patrols or np.isfinite(patrols).any()):
        stated = spec.patrols.level if spec.patrols else None
        if stated is None and not np.isfinite(patrols).any():
            raise InputError('patrols: with no patrols table, give their `level`, such as "25/quarter"')
        control = Patrols("patrols", per_step(stated, steps_per_year) if stated else np.nan)
        controls.append(with_history(control, patrols, steps_per_year, spec.patrols or ControlSpec()))
    elif spec.patrols:
        raise InputError("patrols: no fleet is illegal; set `illegal = true` under [fleets.NAME]")
    return tuple(controls)


def named_rows(name: str, controls: Sequence[Control], fleets: Sequence[str], place: str) -> list[int]:
    """Where a control stands among the controls; or all those of a fleet, if no control has that name."""
    rows = {control.name: [row] for row, control in enumerate(controls)}
    for f, fleet in enumerate(fleets):
        if own := [row for row, control in enumerate(controls) if control.fleet == f]:
            rows.setdefault(fleet, own)
    return list(rows.values())[position(name, list(rows), "control", place)]
