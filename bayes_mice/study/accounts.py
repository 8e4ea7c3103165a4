"""Prices, costs and species' traits: what turns catch and effort into profit, food and diversity."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from bayes_mice.arrays import Float
from bayes_mice.errors import InputError
from bayes_mice.findings import Finding, finding
from bayes_mice.model.controls import Control
from bayes_mice.model.past import Past
from bayes_mice.tables import Record, Table, units
from bayes_mice.wording import listed

from .controls import RECENT_YEARS
from .drivers import Driver
from .fleet_costs import FleetCosts, read_fleet_costs, yearly_fishing
from .labels import Coordinates, aligned
from .market import Market, read_market
from .rates import factor_per_step
from .recorded_accounts import RecordedAccounts, read_recorded_accounts, recent_rate, yearly_means
from .schema import EconomicsSpec, FleetSpec, SpeciesSpec, StudySpec

DAYS_PER_YEAR = 365.25
# The least that recorded revenue may be, as a share of the catch at its prices.
_LEAST_REVENUE = 0.7


@dataclass(frozen=True, eq=False)
class Accounts:
    """What the study says of money and food. NaN marks what it does not give.

    price: for a unit of catch, whose discards earn nothing. It moves as (landings a step / `usual_landings`)
    ^ `flexibility`.
    protein: grams a day for a unit of catch a step.
    fish_per_mass: in proportion to the number of fish in a unit of mass.
    legal: positions of the legal fleets. counted: of the fished species. groups: of each group's species.
    available: the indicators that the study has the inputs for.
    """

    price: Float[np.ndarray, "species fleet 1"]
    income_multiplier: Float[np.ndarray, "fleet 1"]
    flexibility: Float[np.ndarray, "species 1"] | None
    usual_landings: Float[np.ndarray, "species 1"]
    costs: FleetCosts
    patrol_cost: Float[np.ndarray, "1"]
    protein: Float[np.ndarray, "species 1"]
    fish_per_mass: Float[np.ndarray, "species 1"]
    trophic_level: Float[np.ndarray, "species 1"]
    legal: tuple[int, ...] = field(metadata={"static": True})
    counted: tuple[int, ...] = field(metadata={"static": True})
    groups: tuple[tuple[int, ...], ...] = field(metadata={"static": True})
    available: tuple[str, ...] = field(metadata={"static": True})
    steps_per_year: int = field(metadata={"static": True})

    def uncapped(self) -> "Accounts":
        """With other income in proportion to all activity, as it was in the record."""
        return replace(self, costs=replace(self.costs, most_paid=None))

    def of_the_stocks(self) -> "Accounts":
        """The model's stocks alone, in the long run: their share of the costs, with boats that follow effort.

        Other income does not fall with any stock of the model, so with it the best effort may have no end.
        """
        costs = self.costs
        shared = ("other_variable", "fuel_cost", "fuel_use", "wage", "boat_cost", "capital_cost", "overhead")
        rates = {
            name: rate * costs.stock_share for name in shared if (rate := getattr(costs, name)) is not None
        }
        lasting = replace(
            costs, **rates, other_income=None, boats=None, per_activity=costs.usual_per_activity
        )
        return replace(self, costs=lasting)


class Economy(NamedTuple):
    """lacks: for each indicator that cannot be computed, the input that it needs."""

    accounts: Accounts
    market: Market
    recorded: RecordedAccounts
    lacks: dict[str, str]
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
    spec: StudySpec, tabled: Float[np.ndarray, "time species fleet"], coordinates: Coordinates, per_year: int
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


def read_economy(
    spec: StudySpec,
    past: Past,
    record: Record | None,
    table: Table | None,
    coordinates: Coordinates,
    controls: tuple[Control, ...],
    oil: Driver,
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
    prices = np.where(landed, prices, 0.0)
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
    return Economy(accounts, market, recorded, {name: lack for name, lack in lacks.items() if lack}, found)
