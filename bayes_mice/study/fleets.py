"""`[fleets.NAME]` and `[patrols]`: the controls with their status quo and bounds, and each behaviour."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd
from pydantic import model_validator

from bayes_mice._util.arrays import Float
from bayes_mice._util.errors import InputError, refuse
from bayes_mice._util.findings import finding
from bayes_mice._util.wording import STEP_NAMES, counted, number
from bayes_mice.model.behaviour import LARGEST_LOSS, RESPONSE, Behaviour, EffortRecord, FollowsProfit
from bayes_mice.model.controls import Boats, Control, Effort, HarvestRate, Patrols
from bayes_mice.model.history import Past, bridged
from bayes_mice.model.money import FleetCosts
from bayes_mice.tables.steps import calendar_years

from .fishery import RECENT_YEARS, Fishery
from .labels import position
from .rates import Amount, Growth, factor_per_step, per_step
from .registry import find_class
from .section import (
    AS_A_PERCENTAGE,
    AS_A_SHARE,
    Description,
    Findings,
    NamedSection,
    NonNegative,
    Positive,
    Section,
    Share,
    absurd,
)
from .species import UNPRICED

# That of the default prior on the response.
_PRIOR_SD = 0.24
_BOUNDS = ("trend", "lower", "upper", "upper_multiple")
_BY_ACTIVITY = ("variable_cost", "boat_cost", "boat_fuel", "fuel_cost", "other_income")
_COSTS = (
    *_BY_ACTIVITY,
    "overhead",
    "crew_share",
    "income_multiplier",
    "crew_pays_fuel",
    "capital_cost",
    "boats_leave",
)


def has_rate(f: int, *rates: np.ndarray | None) -> bool:
    return any(rate is not None and rate[f, 0] for rate in rates)


class ControlSpec(Section):
    """What fleets and patrols share. `lower` and `upper` are in the control's own unit, for one step."""

    trend: Growth | None = None
    lower: NonNegative = 0.0
    upper: Positive | None = None
    upper_multiple: Positive | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.upper is not None and self.upper_multiple is not None:
            raise ValueError("give upper or upper_multiple, not both")
        if self.upper is not None and self.lower > self.upper:
            raise ValueError(f"lower {self.lower} is above upper {self.upper}")
        return self


class FleetSpec(ControlSpec):
    """`[fleets.NAME]`. With `boats` the control is the number of boats."""

    label: str | None = None
    illegal: bool = False
    catches: tuple[str, ...] | None = None
    effort: Amount | None = None
    boats: NonNegative | None = None
    effort_per_boat: Amount | None = None
    crew_share: Share = 0.0
    income_multiplier: Positive = 1.0
    variable_cost: NonNegative = 0.0
    boat_cost: Amount | None = None
    boat_fuel: Amount | None = None
    overhead: Amount | None = None
    other_income: NonNegative | None = None
    fuel_cost: NonNegative | None = None
    crew_pays_fuel: bool | None = None
    capital_cost: Amount | None = None
    jobs: NonNegative | None = None
    boats_leave: bool | None = None
    behaviour: str | None = None

    @model_validator(mode="after")
    def _boats_convert(self) -> Self:
        if self.boats is not None and self.effort is not None:
            raise ValueError("give effort or boats, not both")
        if (self.boats is not None or self.boat_cost or self.boat_fuel) and self.effort_per_boat is None:
            raise ValueError('boats and their costs need effort_per_boat, such as "150/year"')
        if self.fuel_cost is not None and self.boat_fuel:
            raise ValueError("give fuel_cost or boat_fuel, not both")
        if "variable_cost" in self.model_fields_set and (self.fuel_cost or 0) > self.variable_cost:
            raise ValueError("variable_cost includes fuel_cost, so it cannot be the smaller")
        return self

    def check(self, place: NamedSection, fishery: Fishery) -> Findings:
        f = fishery.fleets.index(place.label)
        own = [control for control in fishery.controls if control.fleet == f]
        by_rate = bool(own) and isinstance(own[0], HarvestRate)
        follows = self.behaviour == FollowsProfit.kind
        if self.behaviour and (by_rate or not own) and not (self.illegal and follows):
            raise InputError(
                f"{place.name}.behaviour: it sets the effort of a legal fleet, and this fleet has none"
            )
        for one in (one for one in fishery.components.behaviours if one.kind == self.behaviour):
            refuse(
                f"{place.name}.behaviour: {one.kind} needs {fishery.lacks[need]}"
                for need in one.needs
                if need in fishery.lacks
            )
        yield from _check_response(place, fishery, f) if follows else ()
        yield from place.idle(not own, "no manager controls this fleet", *_BOUNDS, "effort", "boats")
        yield from place.idle(
            by_rate, "the fleet has no record of effort", "effort", "boats", "effort_per_boat"
        )
        no_boats = not by_rate and not place.stated("boats", "boat_cost", "boat_fuel")
        yield from place.idle(no_boats, "it goes with `boats`, `boat_cost` or `boat_fuel`", "effort_per_boat")
        yield from place.outside(-0.9, 0.9, AS_A_PERCENTAGE, "trend")
        yield from place.outside(0, 99, "it is a multiple of the status quo, such as 1.5", "upper_multiple")
        if by_rate and not place.stated("effort", "boats"):
            yield from place.outside(0, 1, "the fleet's control is a share of the stock", "upper")
        elif own and not by_rate:
            usual, level = own[0].typical, own[0].level
            why = f"the status quo is {number(usual)} a step; for a multiple of it, give `upper_multiple`"
            yield from place.unusual(usual / 20, np.inf, why, "upper")
            recorded = np.nan_to_num(fishery.past.effort[:, f]).max(initial=0) / own[0].per_unit
            if recorded and level and not recorded / 500 < level < 30 * recorded:
                for key in place.stated("effort", "boats"):
                    yield absurd(
                        f"{place.name}.{key}", level, f"the record's most is {number(recorded)} a step"
                    )
        if self.illegal and not follows:
            yield from place.idle(True, "an illegal fleet has no accounts", *_COSTS, "jobs")
        else:
            yield from self._check_costs(place, fishery, f)

    def _check_costs(self, place: NamedSection, fishery: Fishery, f: int) -> Findings:
        costs = fishery.accounts.costs
        yield from place.idle("profit" in fishery.lacks, UNPRICED, *_COSTS)
        inactive = not fishery.past.fished[:, f].any() and f not in costs.by_catch
        yield from place.idle(inactive, "the fleet has no effort", *_BY_ACTIVITY, "jobs")
        yield from place.idle(
            not has_rate(f, costs.fuel_cost, costs.fuel_use), "the fleet burns no fuel", "crew_pays_fuel"
        )
        yield from place.idle(not has_rate(f, costs.crew_share), "the crew has no share", "crew_pays_fuel")
        yield from place.idle(
            not has_rate(f, costs.boat_cost, costs.capital_cost), "its boats cost nothing", "boats_leave"
        )
        yield from place.outside(0, 9, "it is a factor on the income, such as 1.2", "income_multiplier")
        yield from place.outside(0, 0.95, f"the owner would keep nothing; {AS_A_SHARE}", "crew_share")


def has_costs(f: int, costs: FleetCosts) -> bool:
    """Whether anything that a fleet pays grows with its effort."""
    return has_rate(f, costs.other_variable, costs.fuel_cost, costs.fuel_use, costs.wage) or (
        has_rate(f, costs.boat_cost) and has_rate(f, costs.per_activity)
    )


def _check_response(place: NamedSection, fishery: Fishery, f: int) -> Findings:
    name, kind = place.label, FollowsProfit.kind
    if not has_costs(f, fishery.accounts.costs):
        raise InputError(
            f"{place.name}.behaviour: {kind} needs the costs of {name}: give an accounts table, or its "
            "`variable_cost`, `fuel_cost`, `boat_cost` or `boat_fuel`"
        )
    records = [
        one for own in fishery.components.behaviours if isinstance(own, FollowsProfit) for one in own.records
    ]
    own = next((one for one in records if one.fleet == f), None)
    # A record that is worth less than the prior cannot halve its variance.
    if (
        fishery.record
        and fishery.parameters[RESPONSE].free[f]
        and (not own or own.standard_error > _PRIOR_SD)
    ):
        has = f"The {counted(len(own.margins), 'pair')} of years" if own else "No two years"
        text = f"The {RESPONSE} of {name} rests on its prior. {has} with its effort and its profit"
        yield finding(
            "rests-on-priors", f"{text} {'say little of it' if own else 'follow each other'}.", name
        )


def effort_records(
    past: Past, margins: Float[np.ndarray, "year fleet"], per_year: int, fleets: np.ndarray
) -> tuple[EffortRecord, ...]:
    """Of the fleets in a mask. margins: profit over revenue, in each calendar year of the record."""
    years = pd.DataFrame(past.recorded_effort).groupby(calendar_years(past.time))
    efforts = years.sum(min_count=per_year).to_numpy()
    changes = np.diff(np.log(np.where(efforts > 0, efforts, np.nan)), axis=0)
    known = np.isfinite(changes + (margins := np.maximum(margins[:-1], -LARGEST_LOSS)))
    return tuple(
        EffortRecord(int(f), *(tuple(part[known[:, f], f].tolist()) for part in (margins, changes)))
        for f in np.flatnonzero(fleets & known.any(axis=0))
    )


class PatrolsSpec(ControlSpec):
    """`[patrols]`."""

    level: Amount | None = None
    cost: NonNegative = 0.0

    def check(self, place: NamedSection, fishery: Fishery) -> Findings:
        yield from place.outside(-0.9, 0.9, AS_A_PERCENTAGE, "trend")
        yield from place.idle("profit" in fishery.lacks, UNPRICED, "cost")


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
    stated_fleets: Mapping[str, FleetSpec],
    section: PatrolsSpec | None,
    past: Past,
    patrols: np.ndarray,
    species: tuple[str, ...],
    fleets: tuple[str, ...],
    steps_per_year: int,
) -> tuple[Control, ...]:
    """The controls, fleets first and patrols last. `patrols` is their past series (time)."""
    controls: list[Control] = []
    for f, name in enumerate(fleets):
        fleet = stated_fleets.get(name, FleetSpec())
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
    if past.illegal.any() and (section or np.isfinite(patrols).any()):
        stated = section.level if section else None
        if stated is None and not np.isfinite(patrols).any():
            raise InputError('patrols: with no patrols table, give their `level`, such as "25/quarter"')
        control = Patrols("patrols", per_step(stated, steps_per_year) if stated else np.nan)
        controls.append(with_history(control, patrols, steps_per_year, section or ControlSpec()))
    elif section:
        raise InputError("patrols: no fleet is illegal; set `illegal = true` under [fleets.NAME]")
    return tuple(controls)


def named_rows(name: str, controls: Sequence[Control], fleets: Sequence[str], place: str) -> list[int]:
    """Where a control stands among the controls; or all those of a fleet, if no control has that name."""
    rows = {control.name: [row] for row, control in enumerate(controls)}
    for f, fleet in enumerate(fleets):
        if own := [row for row, control in enumerate(controls) if control.fleet == f]:
            rows.setdefault(fleet, own)
    return list(rows.values())[position(name, list(rows), "control", place)]


def read_behaviours(stated: Mapping[str, FleetSpec], fleets: Sequence[str]) -> list[Behaviour]:
    """One for each kind that some fleet names."""
    kinds = [stated.get(name, FleetSpec()).behaviour for name in fleets]
    return [
        find_class("behaviours", kind, f"fleets.{fleets[kinds.index(kind)]}.behaviour")(
            tuple(own == kind for own in kinds)
        )
        for kind in dict.fromkeys(filter(None, kinds))
    ]


def describe_controls(fishery: Fishery) -> Description:
    for control in fishery.controls:
        unit = control.unit.format(
            step=STEP_NAMES[fishery.steps_per_year], effort="effort", mass="mass", money="money"
        )
        bounds = f"from {number(control.lower)} to {number(control.upper)}"
        text = f"{unit}: status quo {number(control.level)}, {bounds}"
        if np.isnan(control.level):
            text = f"{control.kind}: the fit gives its status quo. The past catch is a known removal"
        own = (
            one.kind
            for one in fishery.components.behaviours
            if one.fleets and control.fishes and one.fleets[control.fleet]
        )
        yield control.name, "; behaviour ".join((text, *own))
