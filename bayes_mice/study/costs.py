"""Each fleet's costs and other income, from its stated values or else from the accounts table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_mice._util.arrays import Float
from bayes_mice._util.errors import InputError, nearest
from bayes_mice._util.findings import Finding
from bayes_mice._util.wording import listed, quoted
from bayes_mice.model.controls import Control, Effort
from bayes_mice.model.covariates import Covariate
from bayes_mice.model.history import Past
from bayes_mice.model.money import LARGEST_CREW_SHARE, SCATTERED, FleetCosts
from bayes_mice.tables.names import name_key
from bayes_mice.tables.steps import calendar_years, step_numbers
from bayes_mice.tables.table import ACCOUNT_ITEMS, DEFAULT_FLEET, Table

from .fishery import RECENT_YEARS
from .fleets import FleetSpec
from .rates import per_step

ByYear = Float[np.ndarray, "year fleet"]


def yearly_means(series: Float[np.ndarray, "time *axes"], time: np.ndarray, years: np.ndarray) -> np.ndarray:
    """The mean of each year's known steps (year, *axes); NaN where it has none."""
    within, known = 1.0 * (step_numbers(time, 1) == years[:, None]), np.isfinite(series)
    count = np.tensordot(within, known, 1)
    return np.tensordot(within, np.where(known, series, 0.0), 1) / np.where(count, count, np.nan)


def last_known(values: ByYear) -> ByYear:
    """Only each fleet's last three known years; NaN elsewhere."""
    return np.where(np.isfinite(values)[::-1].cumsum(axis=0)[::-1] <= RECENT_YEARS, values, np.nan)


def recent_rate(amount: ByYear, per: ByYear | float) -> Float[np.ndarray, "fleet"]:
    """One sum over another, in each fleet's last three years that have both; NaN where that is no rate."""
    amount = last_known(amount + 0 * per)
    below = np.nansum(per + 0 * amount, axis=0)
    return np.nansum(amount, axis=0) / np.where(below > 0, below, np.nan)


@dataclass(frozen=True, eq=False)
class RecordedAccounts:
    """figures: each of `ACCOUNT_ITEMS` (year, fleet), NaN where it is not given. There may be no years."""

    years: Float[np.ndarray, "year"]
    figures: Mapping[str, ByYear]

    @property
    def given(self) -> np.ndarray:
        """Which fleets have any figure."""
        items = [self.figures[item] for item in ACCOUNT_ITEMS if item != "vessels"]
        return np.isfinite(items).sum(axis=(0, 1)) > 0

    def of(self, name: str) -> ByYear:
        """An entry of `Ledger`. A cost that a fleet never gives counts as 0, and a gap in one stays a gap."""
        figures = self.figures

        def cost(item: str) -> ByYear:
            return np.where(np.isnan(figures[item]).all(axis=0), 0.0, figures[item])

        variable = np.where(np.isnan(figures["variable"]).all(axis=0), cost("fuel"), figures["variable"])
        fixed = cost("maintenance") + cost("fixed")
        margin, standing = figures["revenue"] - variable - cost("labour"), fixed + cost("capital")
        entries = {
            **{item: figures[item] for item in ("revenue", "fuel", "capital", "jobs")},
            "other_variable": np.where(np.isnan(figures["variable"]), np.nan, variable - cost("fuel")),
            "wages": figures["labour"],
            "fixed": np.where(np.isnan(figures["maintenance"]) & np.isnan(figures["fixed"]), np.nan, fixed),
            "profit": margin - fixed,
            "net_profit": margin - standing,
            "gross_value_added": figures["revenue"] - variable - fixed,
            "break_even_ratio": margin / np.where(standing > 0, standing, np.nan),
        }
        return entries[name]

    def by_step(self, name: str, past: Past) -> Float[np.ndarray, "time fleet"]:
        """The same, at each step of the record: its year's figure."""
        within = step_numbers(past.time, 1)[:, None] == self.years
        padded = np.vstack([self.of(name), np.full(past.illegal.size, np.nan)])
        return padded[np.column_stack([within, np.ones(len(within), bool)]).argmax(axis=1)]


def read_recorded_accounts(
    table: Table | None, fleets: tuple[str, ...], illegal: np.ndarray
) -> tuple[RecordedAccounts, list[Finding]]:
    """The table on the study's fleets, and warnings on the names that do not match."""
    years = np.zeros(0) if table is None else np.unique(table.frame["time"])
    figures = {item: np.full((years.size, len(fleets)), np.nan) for item in ACCOUNT_ITEMS}
    if table is None:
        return RecordedAccounts(years, figures), []
    legal = {name_key(name): f for f, name in enumerate(fleets) if not illegal[f]}
    if len(legal) == 1 and set(table.frame["fleet"]) == {DEFAULT_FLEET}:
        legal = {DEFAULT_FLEET: next(iter(legal.values()))}
    names, found = [fleets[f] for f in legal.values()], []
    for name, rows in table.frame.groupby("fleet"):
        if (f := legal.get(name_key(str(name)))) is None:
            near = f"; the nearest is {quoted(match)}" if (match := nearest(str(name), names)) else ""
            found.append(
                table.told(f"{quoted(str(name))} is no legal fleet of the study{near}", "unmatched-name")
            )
            continue
        for item in figures.keys() & {*rows}:
            figures[item][np.searchsorted(years, rows["time"]), f] = rows[item]
    recorded = RecordedAccounts(years, figures)
    if not recorded.given.any():
        raise InputError(
            f"{table.source} names none of the study's fleets ({listed(names) or 'there are none'}); give it "
            "a `fleet` column with their names"
        )
    return recorded, found


class YearlyFishing(NamedTuple):
    """A fleet's fishing in each year of the accounts, and under the status quo.

    value: of its catch of the model's stocks. oil: the price paid (year, 1). usual, by_step: activity a step.
    usual_value: of a unit of activity, in the record's last years.
    """

    activity: ByYear
    value: ByYear
    oil: Float[np.ndarray, "year 1"]
    usual: Float[np.ndarray, "fleet"]
    by_step: Float[np.ndarray, "time fleet"]
    by_catch: np.ndarray
    usual_value: Float[np.ndarray, "fleet"]


def yearly_fishing(
    recorded: RecordedAccounts,
    past: Past,
    values: Float[np.ndarray, "time fleet"],
    controls: tuple[Control, ...],
    oil: Covariate,
    per_year: int,
) -> YearlyFishing:
    """values: of each step's catch. A fleet with no record in any year of its accounts fished as today."""
    years, steps = recorded.years, past.time.size
    by_catch = recorded.given & past.removed.any(axis=0)
    by_step = np.where(by_catch, past.landed.sum(axis=1), past.recorded_effort)
    lately = by_step[-RECENT_YEARS * per_year :]
    usual = np.nan_to_num(recent_rate(np.nansum(lately, axis=0)[None], np.isfinite(lately).sum(axis=0)[None]))
    for control in (control for control in controls if isinstance(control, Effort)):
        usual[control.fleet] = control.level * control.per_unit
    activity = per_year * yearly_means(by_step, past.time, years)
    activity = np.where((activity > 0).any(axis=0), activity, per_year * usual)
    paid = np.where(oil.observed, oil.past[:, 0], np.nan)[len(oil.past) - steps :]
    paid = np.nan_to_num(yearly_means(paid, past.time, years), nan=oil.level if oil.given else 1.0)
    value = per_year * yearly_means(values, past.time, years)
    recent = np.unique(calendar_years(past.time))
    worth = recent_rate(*(yearly_means(series, past.time, recent) for series in (values, by_step)))
    value = np.where(np.isfinite(value).any(axis=0), value, worth * activity)
    return YearlyFishing(activity, value, paid[:, None], usual, by_step, by_catch, np.nan_to_num(worth))


class _Fleet:
    """One fleet's rates. `scatter` gains the yearly series of each rate that comes from the accounts."""

    def __init__(
        self, f: int, spec: FleetSpec, recorded: RecordedAccounts, fishing: YearlyFishing, per_year: int
    ) -> None:
        self.f, self.spec, self.recorded, self.fishing, self.per_year = f, spec, recorded, fishing, per_year
        self.stated = {key for key in spec.model_fields_set if getattr(spec, key) is not None}
        self.scatter: dict[str, np.ndarray] = {}

    def step(self, amount: str | None) -> float:
        return per_step(amount, self.per_year) if amount else 0.0

    def rate(self, amount: ByYear, per: ByYear | float, item: str = "") -> float:
        """The recent rate; 0 where the accounts give none."""
        rate = float(np.nan_to_num(recent_rate(amount, per)[self.f]))
        if item and rate > 0:
            self.scatter[item] = (amount / np.where(np.greater(per, 0), per, np.nan))[:, self.f]
        return max(rate, 0.0)

    def running(self, oil: Covariate) -> dict[str, float]:
        """Fuel and other variable costs. A stated `variable_cost` includes fuel, as the table's does."""
        spec, activity, bills = self.spec, self.fishing.activity, self.recorded.of("fuel")
        if spec.boat_fuel:
            use, paid = self.step(spec.boat_fuel) / self.step(spec.effort_per_boat), 0.0
        elif spec.fuel_cost is not None:
            use, paid = spec.fuel_cost / (oil.level if oil.given else 1.0), spec.fuel_cost
        else:
            use, paid = self.rate(bills, activity * self.fishing.oil, "fuel"), self.rate(bills, activity)
        if "variable_cost" in self.stated:
            use *= min(spec.variable_cost / paid, 1.0) if paid else 1.0
            other = max(spec.variable_cost - paid, 0.0)
        else:
            other = self.rate(self.recorded.of("other_variable"), activity, "other_variable")
        return {"fuel_use" if oil.given or spec.boat_fuel else "fuel_cost": use, "other_variable": other}

    def income(self) -> dict[str, float]:
        spec, fishing, revenue = self.spec, self.fishing, self.recorded.of("revenue")
        if "income_multiplier" in self.stated or spec.other_income is not None:
            other = spec.other_income or 0.0
        else:
            other = self.rate(revenue - fishing.value, fishing.activity, "other_income")
        whole = other + spec.income_multiplier * fishing.usual_value[self.f]
        # A fleet that is closed today would earn it up to its mean activity while it fished.
        steps = fishing.by_step[:, self.f]
        usual = fishing.usual[self.f] or (steps[steps > 0].mean() if (steps > 0).any() else 0.0)
        rates = {"other_income": other, "stock_share": 1 - other / whole if whole > other else 1.0}
        return rates | {"most_paid": usual if other else 0.0}

    def crew(self) -> dict[str, float]:
        """Labour is a share of what is left after the shared costs; where too little is left, a wage."""
        spec, recorded, fishing = self.spec, self.recorded, self.fishing
        shared = not spec.boat_fuel if spec.crew_pays_fuel is None else spec.crew_pays_fuel
        revenue = np.where(np.isnan(recorded.of("revenue")), fishing.value, recorded.of("revenue"))
        left = (
            revenue
            - np.nan_to_num(recorded.of("other_variable"))
            - shared * np.nan_to_num(recorded.of("fuel"))
        )
        labour, rates = recorded.of("wages"), {"crew_share": spec.crew_share, "fuel_shared": 1.0 * shared}
        if "crew_share" not in self.stated:
            by_share = 0 < self.rate(labour, left) <= LARGEST_CREW_SHARE
            rates["crew_share" if by_share else "wage"] = self.rate(
                labour, left if by_share else fishing.activity, "wages"
            )
        yearly = self.per_year * fishing.usual[self.f]
        stated = None if spec.jobs is None else spec.jobs / (yearly or np.inf)
        jobs = self.rate(recorded.of("jobs"), fishing.activity) if stated is None else stated
        return rates | {"jobs": jobs, "unshared_loss": 1.0 * recorded.given[self.f]}

    def boats(self, past: Past) -> dict[str, float]:
        """With no count of vessels, the fleet of today counts as one boat."""
        spec, recorded, fishing, f = self.spec, self.recorded, self.fishing, self.f
        vessels, usual = recorded.figures["vessels"], fishing.usual[f]
        if not (vessels[:, f] > 0).any():
            vessels = np.ones(vessels.shape)
        today = self.rate(vessels, 1.0) or 1.0
        if spec.effort_per_boat:
            needed = 1 / self.step(spec.effort_per_boat)
            vessels, today = fishing.activity * needed / self.per_year, usual * needed
        else:
            needed = today / (usual or np.inf)
        rates = {"per_activity": needed, "usual_per_activity": needed, "overhead": self.step(spec.overhead)}
        if not (bool(spec.effort_per_boat) if spec.boats_leave is None else spec.boats_leave):
            # More effort takes more boats only once each fishes as hard as one ever did.
            then = yearly_means(vessels[:, f], recorded.years, calendar_years(past.time))
            each = fishing.by_step[:, f] / np.where(then > 0, then, today or np.nan)
            most = np.nanmax(each, initial=0.0)
            fewest = 0.0 if fishing.by_catch[f] else min(needed, 1 / most) if most else needed
            rates |= {"boats": today, "per_activity": fewest}
        a_step = vessels * self.per_year
        own = self.stated & {"boat_cost", "overhead"}
        fixed = self.step(spec.boat_cost) if own else self.rate(recorded.of("fixed"), a_step, "fixed")
        capital = self.step(spec.capital_cost) / (today or np.inf)
        return rates | {
            "boat_cost": fixed,
            "capital_cost": capital if spec.capital_cost else self.rate(recorded.of("capital"), a_step),
        }


def read_fleet_costs(
    fleets: list[FleetSpec],
    recorded: RecordedAccounts,
    fishing: YearlyFishing,
    past: Past,
    oil: Covariate,
    per_year: int,
) -> tuple[FleetCosts, Float[np.ndarray, "year item fleet"]]:
    """The costs, and the yearly rate of each of `SCATTERED`; NaN where it is stated or unknown."""
    names = [name for name in FleetCosts.__dataclass_fields__ if name != "by_catch"]
    rates = {name: np.zeros((len(fleets), 1)) for name in names}
    scatter = np.full((recorded.years.size, len(SCATTERED), len(fleets)), np.nan)
    for f, spec in enumerate(fleets):
        if spec.effort_per_boat and not per_step(spec.effort_per_boat, 1):
            raise InputError("fleets: effort_per_boat must be positive")
        fleet = _Fleet(f, spec, recorded, fishing, per_year)
        for name, rate in (fleet.running(oil) | fleet.income() | fleet.crew() | fleet.boats(past)).items():
            rates[name][f] = rate
        for item, series in fleet.scatter.items():
            scatter[:, SCATTERED.index(item), f] = series
    by_catch = tuple(np.flatnonzero(fishing.by_catch).tolist())
    return FleetCosts(
        **{name: rate if rate.any() else None for name, rate in rates.items()}, by_catch=by_catch
    ), scatter
