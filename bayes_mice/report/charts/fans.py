"""Fans: each projected series joined to its past, with the goals' limits."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayes_mice.advice.results import Results
from bayes_mice.errors import InputError, unknown
from bayes_mice.study.study import Study

from ..wording import control_unit, full_name, unit
from .chart import Chart, Key, Panel
from .history import estimated_past, recorded_past
from .robustness import looks_of, strategy_keys
from .style import FONT_SIZE, GREY, INK, LIMIT, Look, band, other_looks, over_years

# An axis goes no further than this multiple of the past, the limits and the chosen plan's median.
_REACH = 2.5


class Series(NamedTuple):
    """A variable of the fans, the title of its panel if it has just one, and the goals' indicator for it."""

    variable: str
    title: str = ""
    indicator: str = ""


SUBJECTS: dict[str, tuple[str, tuple[Series, ...]]] = {
    "biomass": ("Biomass", (Series("biomass", indicator="biomass"),)),
    "catch": (
        "Legal catch",
        (Series("landings", "All species", "catch"), Series("species_catch", indicator="catch")),
    ),
    "fleet-catch": ("Catch by fleet", (Series("fleet_catch", indicator="catch"),)),
    "profit": (
        "Profit",
        (Series("total_profit", "All fleets", "profit"), Series("profit", indicator="profit")),
    ),
    "food": ("Food", (Series("protein", "Protein from the legal catch", "protein"),)),
    "effort": ("Fishing effort", (Series("effort", indicator="effort"),)),
    "harvest-rate": ("Harvest rates", (Series("control"),)),
    "resource": ("The shared resource", (Series("resource", "Resource"),)),
    "enforcement": (
        "Patrols, illegal effort and welfare",
        (
            Series("patrols", "Patrols"),
            Series("illegal_effort", "Illegal effort", "illegal-effort"),
            Series("welfare", "Welfare: profit less the cost of patrols", "welfare"),
        ),
    ),
    "biodiversity": (
        "Biodiversity",
        (
            Series("species_alive", "Species alive", "species-alive"),
            Series("groups_alive", "Functional groups alive", "groups-alive"),
            Series("simpson", "Simpson's index", "simpson"),
            Series("trophic_level", "Mean trophic level", "trophic-level"),
        ),
    ),
}


def _unit(study: Study, variable: str) -> str:
    mass, money, effort = (unit(study, kind, flow=True) for kind in ("mass", "money", "effort"))
    return {
        **dict.fromkeys(("biomass", "resource"), unit(study, "mass")),
        **dict.fromkeys(("landings", "species_catch", "fleet_catch"), mass),
        **dict.fromkeys(("total_profit", "profit", "welfare"), money),
        **dict.fromkeys(("effort", "illegal_effort"), effort),
        "control": control_unit(study, "harvest-rate"),
        "patrols": control_unit(study, "patrols"),
        "protein": "g a person a day",
        "species_alive": "species",
        "groups_alive": "groups",
        "simpson": "index, 0 to 1",
        "trophic_level": "trophic level",
    }[variable]


def _members(study: Study, variable: str) -> tuple[str, list[str]]:
    """The axis that a variable is split by, and the members that have something to show; `""` for a whole."""
    past, species, fleets = study.past, np.array(study.species), np.array(study.fleets)
    caught, legal = (past.fished | past.removed)[:, ~past.illegal].any(axis=1), ~past.illegal
    split = {
        "biomass": ("species", species),
        "species_catch": ("species", species[caught]),
        "fleet_catch": ("fleet", fleets if len(fleets) > 1 else fleets[:0]),
        "profit": ("fleet", fleets[legal]),
        "effort": ("fleet", fleets[legal & past.fished.any(axis=0)]),
        "control": ("control_name", np.array([c.name for c in study.controls if c.kind == "harvest-rate"])),
    }
    if variable in split:
        return split[variable][0], split[variable][1].tolist()
    shown = {
        "landings": caught.sum() > 1,
        "total_profit": legal.sum() > 1,
        "patrols": any(control.kind == "patrols" for control in study.controls),
        "welfare": past.illegal.any() or any(g.spec.indicator == "welfare" for g in study.goals.values()),
        "groups_alive": 1 < len(study.accounts.groups) < len(study.accounts.counted),
        **dict.fromkeys(("species_alive", "simpson", "trophic_level"), len(study.accounts.counted) > 1),
    }
    return "", [""] if shown.get(variable, True) else []


def _limits(results: Results, indicator: str, dim: str, member: str, alone: bool) -> list[np.ndarray]:
    """The limits (time) on one member of an axis. One that is `alone` on its axis is also the total."""
    limits = results.tree["limits"].to_dataset()
    if indicator.endswith("-alive"):
        goals = [goal for goal in results.fit.study.goals.values() if goal.spec.indicator == indicator]
        return [np.full(limits.sizes["time"], goal.measure.count) for goal in goals]
    by = np.where(limits.by.values == "group", "species", limits.by.values)
    own = (by == dim) & (limits.member.values == member)
    return list(limits.level.values[(limits.indicator.values == indicator) & (own | (by == "total") & alone)])


class Fan(NamedTuple):
    """One panel. future: (line, quantile, time), with bands for the line named `chosen`."""

    future: xr.DataArray
    looks: Mapping[str, Look]
    chosen: str | None
    recorded: xr.DataArray | None
    estimated: xr.DataArray | None
    limits: list[np.ndarray]
    unit: str
    from_zero: bool

    def draw(self, axes: Axes) -> None:
        time, values = self.future.time.values, self.future.values
        values = np.where(np.isfinite(values), values, np.nan)
        anchors, drawn = [*self.limits], []
        for (name, look), (low, lower, median, upper, high) in zip(self.looks.items(), values, strict=True):
            chosen = name == self.chosen
            if chosen:
                band(axes, time, low, high, look)
                band(axes, time, lower, upper, look, 0.25)
            axes.plot(time, median, linewidth=2 if chosen else 1.2, zorder=3 + chosen, **look.line)
            anchors.append(median if chosen or self.chosen is None else median[:1])
            drawn += [median, low, high] if chosen else [median]
        if self.estimated is not None:
            low, median, high = self.estimated.values
            band(axes, self.estimated.time, low, high, GREY, 0.3)
            axes.plot(self.estimated.time, median, linewidth=1.2, **INK.line)
            anchors.append(median)
            drawn += [low, high]
        elif self.recorded is not None:
            axes.plot(
                self.recorded.time, self.recorded, ".-", color=INK.colour, linewidth=0.8, markersize=2.5
            )
            anchors.append(self.recorded.values)
        for limit in self.limits:
            axes.plot(time, limit, linewidth=1.1, zorder=5, **LIMIT.line)
        axes.axvline(time[0], color=GREY.colour, linewidth=0.6)
        over_years(axes, self.unit)
        _frame(axes, np.concatenate(anchors), np.concatenate(drawn), self.from_zero)


def _frame(axes: Axes, anchors: np.ndarray, drawn: np.ndarray, from_zero: bool) -> None:
    """Show all of `anchors`, and as much of `drawn` as leaves them legible; say so where it is cut."""
    every = np.concatenate([anchors, drawn, [0.0] * from_zero])
    every, anchors = every[np.isfinite(every)], anchors[np.isfinite(anchors)]
    if not every.size:
        return
    reach = _REACH * np.abs(anchors).max(initial=0.0) or np.inf
    low, high = max(every.min(), -reach), min(every.max(), reach)
    pad = 0.04 * ((high - low) or abs(high) or 1.0)
    axes.set_ylim(low - pad, high + pad)
    for cut, words, y, side in (
        (every.max() > high + pad, "↑ runs off the top", 1.0, "top"),
        (every.min() < low - pad, "↓ runs off the bottom", 0.01, "bottom"),
    ):
        if cut:
            axes.text(0.02, y, words, transform=axes.transAxes, va=side, fontsize=FONT_SIZE - 1, color="#555")


def _chart(
    results: Results,
    subject: str,
    fans: xr.Dataset,
    looks: Mapping[str, Look],
    chosen: str | None,
) -> tuple[list[Panel], list[Key]]:
    """The panels of a subject, and the keys to the past and the limits. `fans` lie on `line`."""
    fit, study, recorded = results.fit, results.fit.study, recorded_past(results.fit)
    panels, keys = [], {}
    for variable, title, indicator in SUBJECTS[subject][1]:
        dim, members = _members(study, variable) if variable in fans else ("", [])
        estimated = estimated_past(fit, variable) if members and study.record else None
        for member in members:
            where = {dim: member} if dim else {}
            fan = Fan(
                fans[variable].sel(where).transpose("line", "quantile", "time"),
                looks,
                chosen,
                recorded[variable].sel(where) if variable in recorded else None,
                None if estimated is None else estimated.sel(where),
                _limits(results, indicator, dim, member, len(members) == 1),
                _unit(study, variable),
                variable not in ("simpson", "trophic_level"),
            )
            panels.append(Panel(title or full_name(study, dim, member), fan.draw))
            if fan.estimated is not None:
                keys["Past, as modelled"] = INK
            elif fan.recorded is not None:
                keys["Past"] = INK
            if fan.limits:
                keys["Goal's limit"] = LIMIT
    return panels, [Key(*entry) for entry in keys.items()]


def chosen_strategy(results: Results, strategy: str | None) -> str:
    """A strategy's name, checked; the most robust by default."""
    names = list(results.summary["strategies"])
    if strategy is not None and strategy not in names:
        raise InputError(unknown("strategy", strategy, names))
    return strategy or results.summary["best"]


def _title(subject: str) -> str:
    if subject not in SUBJECTS:
        raise InputError(unknown("subject", subject, list(SUBJECTS)))
    return SUBJECTS[subject][0]


def fans(results: Results, subject: str, strategy: str | None = None, climate: str | None = None) -> Chart:
    title, chosen, looks = _title(subject), chosen_strategy(results, strategy), looks_of(results)
    group = results.tree["fans" if climate is None else "fans_by_climate"].to_dataset()
    if climate is not None:
        if climate not in group.climate.values:
            raise InputError(unknown("climate path", climate, group.climate.values.tolist()))
        group, title = group.sel(climate=climate), f"{title}, climate {climate}"
    panels, keys = _chart(
        results, subject, group.sel(strategy=list(looks)).rename(strategy="line"), looks, chosen
    )
    bands = [
        Key(f"{chosen}: half of futures", looks[chosen], "area", 0.4),
        Key("nine in ten", looks[chosen], "area", 0.18),
    ]
    priced = subject in ("profit", "enforcement") and results.fit.study.record is not None
    caption = "Past money is the recorded catch and effort at the study's present prices and costs." * priced
    return Chart(title, panels, [*strategy_keys(results), *bands, *keys], caption)


def climates(results: Results, subject: str = "biomass", strategy: str | None = None) -> Chart:
    title, chosen = _title(subject), chosen_strategy(results, strategy)
    group, title = results.tree["fans_by_climate"].to_dataset(), f"{title} by climate path, under {chosen}"
    every = other_looks(results.fit.study.climate.names)
    looks = {name: look for name, look in every.items() if name in group.climate.values}
    if len(looks) < 2:
        return Chart(title)
    lines = group.sel(strategy=chosen, climate=list(looks)).rename(climate="line")
    panels, keys = _chart(results, subject, lines, looks, None)
    return Chart(title, panels, [*(Key(*entry) for entry in looks.items()), *keys], "Medians over futures.")


def _by_year(catch: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """Years, and the sum in each (species, year)."""
    years, first = np.unique(np.floor(catch.time.values + 1e-6), return_index=True)
    return years, np.add.reduceat(catch.transpose("species", "time").values, first, axis=1)


def catch_shares(results: Results) -> Chart:
    study, title = results.fit.study, "Species' shares of the legal catch"
    species = _members(study, "species_catch")[1]
    if len(species) < 2:
        return Chart(title)
    future = results.tree["fans"]["species_catch"].sel(quantile=0.5, species=species, drop=True)
    recorded = recorded_past(results.fit)
    past = [recorded.species_catch.sel(species=species)] if recorded else []
    looks = {name: look for name, look in other_looks(study.species).items() if name in species}
    # Areas cannot be dashed: a colour's second use is paler.
    keys = [
        Key(full_name(study, "species", n), look, "area", 0.45 if look.dashes else 1)
        for n, look in looks.items()
    ]

    def draw(catch: xr.DataArray, axes: Any) -> None:
        years, sums = _by_year(xr.concat([*past, catch], "time"))
        total = sums.sum(axis=0)
        tops = np.cumsum(sums / np.where(total > 0, total, np.nan), axis=0)
        for key, low, high in zip(keys, [0 * tops[0], *tops], tops, strict=False):
            band(axes, years, 100 * low, 100 * high, key.look, key.opacity)
        axes.axvline(catch.time.values[0], color=INK.colour, linewidth=0.8)
        over_years(axes, "% of the catch")
        axes.set(ylim=(0, 100), xlim=(years[0], years[-1] + (len(years) == 1)))

    panels = [
        Panel(name, partial(draw, future.sel(strategy=name, drop=True)))
        for name in results.summary["strategies"]
        if (future.sel(strategy=name) > 0).any()
    ]
    return Chart(
        title, panels, keys, "Shares of each year's median catches; blank where nothing is caught or known."
    )
