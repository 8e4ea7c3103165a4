"""`[economics]`, with the prices and traits that turn catch and effort into profit, food and diversity."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from bayes_mice._util.arrays import Float
from bayes_mice._util.errors import InputError
from bayes_mice._util.findings import Finding, finding
from bayes_mice._util.wording import listed
from bayes_mice.model.controls import Control
from bayes_mice.model.covariates import Covariate
from bayes_mice.model.history import Past
from bayes_mice.model.money import Accounts, Ledger, Snapshot
from bayes_mice.model.structure import Coordinates
from bayes_mice.tables import units
from bayes_mice.tables.record import Record
from bayes_mice.tables.steps import calendar_years
from bayes_mice.tables.table import FilesOptions, Table

from .costs import (
    RecordedAccounts,
    read_fleet_costs,
    read_recorded_accounts,
    recent_rate,
    yearly_fishing,
    yearly_means,
)
from .covariates import OilPathSpec, OilSpec
from .fishery import RECENT_YEARS, Fishery
from .fleets import FleetSpec, PatrolsSpec, has_rate
from .labels import aligned
from .rates import Growth, factor_per_step
from .section import (
    AS_A_PERCENTAGE,
    Findings,
    NamedSection,
    Positive,
    Section,
    Year,
    idle,
    numbers_in,
    unused,
)
from .species import UNPRICED, SpeciesSpec


class EconomicsSpec(Section):
    """`[economics]`. `population_growth` maps the year from which a rate holds to that rate."""

    discount_rate: Growth = "3%/year"
    price_per: Literal["mass", "kg"] = "mass"
    price_trend: Growth | None = None
    inflation: Growth | None = None
    deflator: FilesOptions | None = None
    money_year: Annotated[int, Field(ge=1800, le=2200)] | None = None
    other_income_grows: bool = False
    population: Positive | None = None
    population_year: Year | None = None
    population_growth: Growth | dict[Year, Growth] = "0%/year"

    def check(self, place: NamedSection, fishery: Fishery) -> Findings:
        unpriced, costs = "profit" in fishery.lacks, fishery.accounts.costs
        if not unpriced:
            yield from _costless(fishery)
            yield from _earning_elsewhere(fishery)
        elif "accounts" in fishery.tables:
            yield unused("The money in the accounts table", UNPRICED)
        yield from place.idle(unpriced, UNPRICED, "discount_rate", "price_per", "price_trend")
        yield from place.outside(-0.3, 0.3, AS_A_PERCENTAGE, "price_trend")
        yield from place.idle(costs.other_income is None, "no fleet has other income", "other_income_grows")
        yield from place.outside(-0.1, 0.9, AS_A_PERCENTAGE, "inflation")
        yield from place.outside(-0.1, 0.5, AS_A_PERCENTAGE, "discount_rate")
        yield from place.outside(-0.2, 0.2, AS_A_PERCENTAGE, "population_growth")
        why = "it serves protein, which needs a `population`, [units] mass and every species' `protein_share`"
        yield from place.idle(
            "protein" in fishery.lacks, why, "population", "population_year", "population_growth"
        )
        if self.population_year and not any(numbers_in(self.population_growth)):
            yield idle("economics.population_year", "the population does not grow")


def _costless(fishery: Fishery) -> Findings:
    costs, landing = fishery.accounts.costs, fishery.controlled_pairs.sum(axis=0)
    rates = [costs.other_variable, costs.fuel_cost, costs.fuel_use, costs.boat_cost, costs.overhead]
    free = [
        name
        for f, name in enumerate(fishery.fleets)
        if landing[f] and not has_rate(f, *rates, costs.wage, costs.crew_share)
    ]
    if free:
        text = f"No costs are given for {listed(free)}, so profit there is revenue"
        yield finding("no-costs", f"{text}: add an accounts table, or state them under [fleets.NAME].")


def _earning_elsewhere(fishery: Fishery) -> Findings:
    shares = fishery.accounts.costs.stock_share
    if mostly := [name for f, name in enumerate(fishery.fleets) if shares is not None and shares[f, 0] < 0.5]:
        text = f"Most of the revenue of {listed(mostly)} is from species outside the model, and is taken to"
        yield finding(
            "other-income", f"{text} last at any effort. So more effort pays less than it seems to."
        )


class MoneySections(NamedTuple):
    """The sections that say anything of money."""

    economics: EconomicsSpec
    species: Mapping[str, SpeciesSpec]
    fleets: Mapping[str, FleetSpec]
    patrols: PatrolsSpec | None
    oil: OilSpec


# Scatter is taken from no more than this many of the last years, and from no fewer than three.
_MOST_YEARS, _FEWEST_YEARS = 15, 3
_LARGEST_SD, _LARGEST_PERSISTENCE = 0.7, 0.9


class Market(NamedTuple):
    """Prices are each species' `level × growth^year × noise`, on each oil path; costs have noise alone.

    loadings: for each species' price, and then each item of each fleet. A year's log noise is their product
    with standard normal numbers, so it has the covariance of the recorded years.
    persistence: the correlation of those numbers from year to year. stated: the loadings of `price_sd` alone.
    """

    level: Float[np.ndarray, "species path"]
    growth: Float[np.ndarray, "species path"]
    loadings: Float[np.ndarray, "source series"]
    persistence: float
    stated: Float[np.ndarray, "source series"]

    @property
    def price_sd(self) -> Float[np.ndarray, "species"]:
        return np.sqrt((self.loadings[:, : len(self.level)] ** 2).sum(axis=0))

    @property
    def prices_move(self) -> bool:
        return bool((self.level != 1).any() or (self.growth != 1).any() or self.price_sd.any())

    @property
    def costs_move(self) -> bool:
        return bool(self.loadings[:, len(self.level) :].any())


def _deviations(values: Float[np.ndarray, "year *axes"]) -> np.ndarray:
    """Each series' logs about their mean; NaN where unknown, or where it is too short to tell."""
    logs = np.log(np.where(values > 0, values, np.nan))
    count = np.isfinite(logs).sum(axis=0)
    return logs - np.nansum(logs, axis=0) / np.where(count >= _FEWEST_YEARS, count, np.nan)


def read_market(
    spec: MoneySections,
    species: tuple[str, ...],
    oil: Covariate,
    prices: tuple[np.ndarray, Float[np.ndarray, "time species fleet"]],
    rates: tuple[np.ndarray, Float[np.ndarray, "year item fleet"]],
) -> Market:
    """prices: the tabled ones that are used. rates: those from the accounts. Each has its dates first."""
    kinds = [spec.species.get(name, SpeciesSpec()) for name in species]
    paths = [spec.oil.paths.get(name, OilPathSpec()) for name in oil.names]
    dated = [calendar_years(time)[np.isfinite(values).any(axis=(1, 2))] for time, values in (prices, rates)]
    years = np.unique(np.concatenate(dated))[-_MOST_YEARS:]
    by_fleet, costs = (_deviations(yearly_means(values, time, years)) for time, values in (prices, rates))
    count = np.isfinite(by_fleet).sum(axis=2)
    by_species = np.nansum(by_fleet, axis=2) / np.where(count, count, np.nan)
    logs = np.hstack([by_species, costs.reshape(years.size, costs.shape[1] * costs.shape[2])])
    logs = np.where(np.abs(logs) < 1e-9, 0 * logs, logs)
    loadings = np.nan_to_num(logs) / np.sqrt(np.maximum(np.isfinite(logs).sum(axis=0) - 1, 1))
    sd = np.sqrt((loadings**2).sum(axis=0))
    units = loadings / np.where(sd, sd, 1.0)
    persistence = (units[1:] * units[:-1]).sum() / max(np.count_nonzero(sd), 1)
    loadings = units * np.minimum(sd, _LARGEST_SD)
    estimated = len(loadings)
    for s, kind in enumerate(kinds):
        if kind.price_sd is not None:
            own = np.zeros((1, loadings.shape[1]))
            loadings[:, s], own[0, s] = 0.0, kind.price_sd or 0.0
            loadings = np.vstack([loadings, own])

    def factor(rate: str | None) -> float:
        return factor_per_step(rate, 1) if rate else 1.0

    trends = [factor(kind.price_trend or spec.economics.price_trend) for kind in kinds]
    return Market(
        np.outer(np.ones(len(kinds)), [path.fish_price for path in paths]),
        np.outer(trends, [factor(path.fish_price_trend) for path in paths]),
        loadings[loadings.any(axis=1)],
        float(np.clip(persistence, 0.0, _LARGEST_PERSISTENCE)),
        loadings[estimated:][loadings[estimated:].any(axis=1)],
    )


DAYS_PER_YEAR = 365.25
# The least that recorded revenue may be, as a share of the catch at its prices.
_LEAST_REVENUE = 0.7


class Economy(NamedTuple):
    """lacks: for each indicator that cannot be computed, the input that it needs.

    margins: profit over revenue in each calendar year of the record; NaN where it is not known.
    """

    accounts: Accounts
    market: Market
    recorded: RecordedAccounts
    lacks: dict[str, str]
    margins: Float[np.ndarray, "year fleet"]
    findings: list[Finding]


def population(economics: EconomicsSpec, time: np.ndarray, start: float) -> np.ndarray:
    """People at each time; NaN where the study gives none. The stated number holds at `start` by default."""
    growth = economics.population_growth
    rates = sorted(growth.items()) if isinstance(growth, Mapping) else [(0.0, growth)]
    edges = [-np.inf, *(year for year, _ in rates[1:]), np.inf]
    base = start if economics.population_year is None else economics.population_year
    people = np.full(time.shape, economics.population or np.nan)
    for (_, rate), a, b in zip(rates, edges, edges[1:], strict=False):
        people *= factor_per_step(rate, 1) ** (np.clip(time, a, b) - np.clip(base, a, b))
    return people


def _prices(
    spec: MoneySections,
    tabled: Float[np.ndarray, "time species fleet"],
    coordinates: Coordinates,
    per_year: int,
) -> tuple[Float[np.ndarray, "species fleet"], np.ndarray]:
    """Today's prices, and which of them are stated."""
    prices, stated = np.full(tabled.shape[1:], np.nan), np.zeros(tabled.shape[1:], bool)
    for s, f in np.ndindex(prices.shape):
        recent = tabled[np.isfinite(tabled[:, s, f]), s, f][-RECENT_YEARS * per_year :]
        prices[s, f] = recent.mean() if recent.size else np.nan
    for name, entry in spec.species.items():
        if entry.price is not None:
            s, own = (
                coordinates["species"].index(name),
                aligned(entry.price, ("fleet",), coordinates, f"species.{name}.price"),
            )
            prices[s], stated[s] = np.where(np.isnan(own), prices[s], own), np.isfinite(own)
    return prices, stated


def _mean_prices(recorded: RecordedAccounts, past: Past, per_year: int) -> Float[np.ndarray, "fleet"]:
    """Revenue over the whole catch."""
    catch = per_year * yearly_means(past.landed.sum(axis=1), past.time, recorded.years)
    return recent_rate(recorded.of("revenue"), catch)


def _discarded(thrown: np.ndarray, past: Past, per_year: int) -> Float[np.ndarray, "species fleet"]:
    """The share of the recent catch that was thrown back."""
    discards, catch = (
        np.nansum(series[-RECENT_YEARS * per_year :], axis=0) for series in (thrown, past.landed)
    )
    return np.divide(discards, catch, out=np.zeros(catch.shape), where=catch > 0)


def _usual_landings(kinds: list[SpeciesSpec], past: Past, per_year: int) -> Float[np.ndarray, "species"]:
    lately = past.landed[-RECENT_YEARS * per_year :, :, ~past.illegal]
    usual = (np.nansum(lately, axis=0) / np.maximum(np.isfinite(lately).sum(axis=0), 1)).sum(axis=1)
    if any(kind.price_flexibility and not level for kind, level in zip(kinds, usual, strict=True)):
        raise InputError("species: price_flexibility needs a recent catch of that species in the catch table")
    return np.where(usual > 0, usual, 1.0)


def _margins(
    accounts: Accounts,
    recorded: RecordedAccounts,
    past: Past,
    oil: Covariate,
    values: Float[np.ndarray, "time fleet"],
) -> Float[np.ndarray, "year fleet"]:
    """From a fleet's accounts; or, with none, from the `values` of its catch and the study's costs."""
    years, costs = np.unique(calendar_years(past.time)), accounts.uncapped()
    # The values are at each step's own prices, so they stand in for a catch that has the price 1.
    priced = replace(costs, price=np.ones((1, len(past.illegal), 1)), flexibility=None)
    paid = oil.recorded[len(oil.recorded) - past.time.size :]
    ledger = Ledger(priced, Snapshot(None, values.T[None], past.recorded_effort.T, oil=paid))
    booked = np.isfinite(recorded.of("profit")).any(axis=0)
    profit, revenue = (
        yearly_means(np.where(booked, recorded.by_step(name, past), ledger.of(name).T), past.time, years)
        for name in ("profit", "revenue")
    )
    return profit / np.where(revenue > 0, revenue, np.nan)


def read_economy(
    spec: MoneySections,
    past: Past,
    record: Record | None,
    table: Table | None,
    coordinates: Coordinates,
    controls: tuple[Control, ...],
    oil: Covariate,
    steps_per_year: int,
    mass_unit: str | None,
) -> Economy:
    """table: the recorded accounts."""
    species, fleets = (tuple(map(str, coordinates[dim])) for dim in ("species", "fleet"))
    kinds = [spec.species.get(name, SpeciesSpec()) for name in species]
    boats = [spec.fleets.get(name, FleetSpec()) for name in fleets]
    kilograms = units.kilograms(mass_unit)
    need_unit = "[units] mass, such as t, kg or lb"
    if spec.economics.price_per == "kg" and np.isnan(kilograms):
        raise InputError(f"economics.price_per: prices per kg need {need_unit}")

    def trait(name: str) -> np.ndarray:
        return np.array([getattr(kind, name) if kind.fished else 0.0 for kind in kinds], dtype=float)

    landed = (past.fished | past.removed) & ~past.illegal
    recorded, found = read_recorded_accounts(table, fleets, past.illegal)
    tabled = record.data.price.values if record else np.zeros((0, *landed.shape))
    prices, stated = _prices(spec, tabled, coordinates, steps_per_year)
    per_mass = kilograms if spec.economics.price_per == "kg" else 1.0
    prices, tabled = per_mass * prices, per_mass * np.where(landed, tabled, np.nan)
    mean = _mean_prices(recorded, past, steps_per_year)
    if (unpriced := np.isfinite(mean) & ~(landed & np.isfinite(prices)).any(axis=0)).any():
        prices = np.where(unpriced, mean, prices)
        text = f"{listed(np.array(fleets)[unpriced])} has no prices, so revenue over catch is taken."
        found.append(finding("missing-values", f"{text} That holds only if the fleet lands nothing else."))
    # An illegal fleet that follows its profit sells at the legal fleets' mean price, unless it has its own.
    selling = past.fished & np.array([bool(fleet.illegal and fleet.behaviour) for fleet in boats], bool)
    usual = np.where(landed, prices, 0.0).sum(axis=1, keepdims=True) / np.maximum(
        landed.sum(axis=1, keepdims=True), 1
    )
    prices = np.where(selling & np.isnan(prices), usual, np.where(landed | selling, prices, 0.0))
    thrown = np.nan_to_num(record.data.discards.values) if record else past.landed
    values = ((past.landed - thrown) * np.where(np.isnan(tabled), prices, tabled)).sum(axis=1)
    kept = 1 - _discarded(thrown, past, steps_per_year)
    fishing = yearly_fishing(recorded, past, values, controls, oil, steps_per_year)
    if (short := recent_rate(recorded.of("revenue"), fishing.value) < _LEAST_REVENUE).any():
        text = (
            f"The revenue of {listed(np.array(fleets)[short])} in the "
            "accounts is well below the value of its catch."
        )
        found.append(finding("accounts-differ", f"{text} Check the units of the accounts and of the prices."))
    costs, rates = read_fleet_costs(boats, recorded, fishing, past, oil, steps_per_year)
    costs = replace(costs, most_paid=None) if spec.economics.other_income_grows else costs
    market = read_market(
        spec, species, oil, (past.time, np.where(stated, np.nan, tabled)), (recorded.years, rates)
    )
    flexibility = np.array([[kind.price_flexibility] for kind in kinds])
    eaten = (kept * landed).sum(axis=1) / np.maximum(landed.sum(axis=1), 1)
    protein = np.where(landed.any(axis=1), eaten * trait("protein_share"), 0.0)
    weight = trait("weight_kg")
    level = trait("trophic_level")

    def lacking(values: np.ndarray, key: str) -> str:
        names = [name for name, gap in zip(species, np.isnan(values), strict=True) if gap]
        return f"`{key}` under [species.NAME] for {', '.join(names)}" if names else ""

    def unless(key: str, column: str, *rates: np.ndarray | None) -> str:
        needs = f"an accounts table with `{column}`, or {key} under [fleets.NAME]"
        return needs if all(rate is None for rate in rates) else ""

    no_price = lacking(prices.sum(axis=1), "price")
    no_oil = (
        "an oil price, under [oil] or as a table, for boat_fuel"
        if costs.fuel_use is not None and not oil.given
        else ""
    )
    no_profit = f"a price table, or {no_price}" if no_price else no_oil
    no_people = "" if spec.economics.population else "[economics] population"
    no_unit = need_unit if np.isnan(kilograms) else ""
    lacks = {
        **dict.fromkeys(("profit", "welfare", "revenue", "gross-value-added"), no_profit),
        "wages": no_profit or unless("`crew_share`", "labour", costs.crew_share, costs.wage),
        "jobs": unless("`jobs`", "jobs", costs.jobs),
        "net-profit": no_profit or unless("`capital_cost`", "capital", costs.capital_cost),
        "break-even-ratio": no_profit
        or unless("`boat_cost` or `overhead`", "fixed", costs.boat_cost, costs.overhead, costs.capital_cost),
        "protein": lacking(protein, "protein_share") or no_people or no_unit,
        "simpson": lacking(weight, "weight_kg"),
        "trophic-level": lacking(weight, "weight_kg") or lacking(level, "trophic_level"),
        "illegal-effort": "" if past.illegal.any() else "a fleet with `illegal = true`",
    }
    counted = tuple(s for s, kind in enumerate(kinds) if kind.fished)
    groups: dict[str, list[int]] = {}
    for s in counted:
        groups.setdefault(kinds[s].group or species[s], []).append(s)
    accounts = Accounts(
        price=(prices * kept)[..., None],
        income_multiplier=np.array([fleet.income_multiplier for fleet in boats])[:, None],
        flexibility=flexibility if flexibility.any() else None,
        usual_landings=_usual_landings(kinds, past, steps_per_year)[:, None],
        costs=costs,
        patrol_cost=np.array([spec.patrols.cost if spec.patrols else 0.0]),
        protein=(protein * kilograms * 1000 * steps_per_year / DAYS_PER_YEAR)[:, None],
        fish_per_mass=np.divide(1, weight, out=np.zeros(len(species)), where=weight != 0)[:, None],
        trophic_level=level[:, None],
        legal=tuple(np.flatnonzero(~past.illegal).tolist()),
        counted=counted,
        groups=tuple(map(tuple, groups.values())),
        available=tuple(name for name, lack in lacks.items() if not lack),
        steps_per_year=steps_per_year,
    )
    margins = _margins(accounts, recorded, past, oil, values)
    return Economy(
        accounts, market, recorded, {name: lack for name, lack in lacks.items() if lack}, margins, found
    )
