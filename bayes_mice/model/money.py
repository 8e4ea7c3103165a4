"""The fleets' money in one step, in plain arithmetic that serves NumPy and JAX alike."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from bayes_mice._util.arrays import Array, Bool, Float, PerCase, PerFleet, PerPair, PerSpecies, pytree, static

from .algebra import barrier, total
from .controls import FuelSubsidy, LandingTax, LicenceFee

FleetRate: TypeAlias = Float[np.ndarray, "fleet 1"] | None


SCATTERED = ("other_income", "fuel", "other_variable", "wages", "fixed")
"""The items that vary from year to year as the accounts did."""


LARGEST_CREW_SHARE = 0.95


@pytree
class FleetCosts:
    """Money is for one step. None is 0 for every fleet, and costs the projection nothing.

    other_income, other_variable, fuel_cost, wage: money for a unit of activity. fuel_use: oil for one.
    jobs: years of work for one. Activity is effort; in the fleets of `by_catch` it is the catch.
    fuel_shared: 1 where fuel is paid before the crew's share. unshared_loss: 1 where wages stop at 0.
    boat_cost, capital_cost: for a boat. boats: those that stay in any case. per_activity: the boats needed.
    most_paid: the activity beyond which no more other income is earned; None where it has no end.
    stock_share: the part of the revenue that the model's stocks bring.
    """

    crew_share: FleetRate
    other_income: FleetRate
    other_variable: FleetRate
    fuel_cost: FleetRate
    fuel_use: FleetRate
    fuel_shared: FleetRate
    unshared_loss: FleetRate
    wage: FleetRate
    jobs: FleetRate
    boat_cost: FleetRate
    capital_cost: FleetRate
    boats: FleetRate
    per_activity: FleetRate
    overhead: FleetRate
    usual_per_activity: FleetRate
    stock_share: FleetRate
    most_paid: FleetRate
    by_catch: tuple[int, ...] = static()


@pytree
class Accounts:
    """What the study says of money and food. NaN marks what it does not give.

    price: for a unit of catch, whose discards earn nothing. It moves as (landings a step / `usual_landings`)
    ^ `flexibility`.
    protein: grams a day for a unit of catch a step.
    fish_per_mass: in proportion to the number of fish in a unit of mass.
    legal: positions of the legal fleets. counted: of the fished species. groups: of each group's species.
    available: the indicators that the study has the inputs for.
    policies: today's level of each `PricePolicy` by its kind, which the prices and costs already allow for.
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
    legal: tuple[int, ...] = static()
    counted: tuple[int, ...] = static()
    groups: tuple[tuple[int, ...], ...] = static()
    available: tuple[str, ...] = static()
    steps_per_year: int = static()
    policies: dict[str, Float[np.ndarray, "1"]] = field(default_factory=dict)

    @property
    def is_legal(self) -> Bool[np.ndarray, "fleet 1"]:
        return np.isin(np.arange(len(self.income_multiplier)), self.legal)[:, None]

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


class Snapshot(NamedTuple):
    """One step of the fishery, with the biomass after it. What no indicator will read may be left as None.

    price_factor, cost_factor: on today's prices, and on the items of `SCATTERED`. None is 1.
    lowest: each stock's least biomass so far, since one that was lost stays lost though the equations regrow
    it. observables: those of the dynamics, after the step. policies: their levels by kind, if not today's.
    """

    biomass: Float[Any, "species #case"] = None
    catch: Float[Any, "species fleet #case"] = None
    effort: Float[Any, "fleet #case"] = None
    patrols: Float[Any, "#case"] = None
    oil: Float[Any, "#case"] = None
    population: Float[Any, "#case"] = None
    lost_below: Float[Any, "species #case"] = None
    price_factor: Float[Any, "species #case"] = None
    cost_factor: Float[Any, "item fleet #case"] = None
    lowest: Float[Any, "species #case"] = None
    observables: Mapping[str, Float[Any, "species #case"]] = {}
    policies: Mapping[str, Float[Any, "#case"]] = {}

    @property
    def lowest_so_far(self) -> PerSpecies:
        return self.biomass if self.lowest is None else self.lowest


def summed_rows(terms: list[Array], like: Array) -> Array:
    return sum(terms[1:], terms[0]) if terms else 0 * like


def landings(accounts: Accounts, now: Snapshot) -> PerSpecies:
    """The legal catch."""
    if len(accounts.legal) == now.catch.shape[1]:
        return total(now.catch, 1)
    return barrier(summed_rows([now.catch[:, fleet] for fleet in accounts.legal], now.biomass))


def legal_total(accounts: Accounts, by_fleet: PerFleet) -> PerCase:
    """A quantity summed over the legal fleets."""
    return summed_rows([by_fleet[fleet] for fleet in accounts.legal], by_fleet.sum(0))


ENTRIES = {
    "revenue": "Revenue",
    "fuel": "Fuel",
    "other_variable": "Other variable costs",
    "wages": "Wages",
    "fixed": "Maintenance and fixed costs",
    "profit": "Gross profit",
    "capital": "Capital costs",
    "net_profit": "Net profit",
    "gross_value_added": "Gross value added",
    "break_even_ratio": "Revenue over break-even revenue",
    "jobs": "Jobs",
}
"""The entries of a fleet's accounts, in words."""
LEVELS = ("jobs", "break_even_ratio")
"""Those that do not add up over a year."""
# A price responds to landings only down to this share of the usual ones.
_SCARCEST = 0.05


def _larger(one: Any, other: Any) -> Any:
    return (one + other + abs(one - other)) / 2


def known_entries(accounts: Accounts, goals_only: bool = False) -> list[str]:
    """The entries that a study has the inputs for; or only those of them that are indicators."""
    costs, available = accounts.costs, {name.replace("-", "_") for name in accounts.available}
    parts = {
        "fuel": (costs.fuel_cost, costs.fuel_use),
        "other_variable": (costs.other_variable,),
        "fixed": (costs.boat_cost, costs.overhead),
        "capital": (costs.capital_cost,),
    }
    if "profit" in available and not goals_only:
        available |= {name for name, rates in parts.items() if any(rate is not None for rate in rates)}
    return [name for name in ENTRIES if name in available]


class Ledger:
    """Each entry is by fleet (fleet, case), and is money in the step unless it is one of `LEVELS`."""

    def __init__(self, accounts: Accounts, now: Snapshot) -> None:
        self.accounts, self.costs, self.now = accounts, accounts.costs, now

    def _times(self, rate: Any, amount: Any, item: str = "") -> Any:
        """rate × amount, with this year's scatter of an item; 0 where there is no rate."""
        if rate is None or amount is None:
            return 0.0
        factors = self.now.cost_factor
        return (
            rate * amount if factors is None or not item else rate * amount * factors[SCATTERED.index(item)]
        )

    @cached_property
    def _activity(self) -> PerFleet:
        if not self.costs.by_catch:
            return self.now.effort
        by_catch = np.isin(np.arange(len(self.now.effort)), self.costs.by_catch)[:, None]
        return self.now.effort + by_catch * total(self.now.catch)

    @cached_property
    def price(self) -> PerPair:
        """Money for a unit of catch (species, fleet, case)."""
        accounts, price = self.accounts, self.accounts.price
        if self.now.price_factor is not None:
            price = price * self.now.price_factor[:, None]
        if accounts.flexibility is not None:
            supply = _larger(landings(accounts, self.now) / accounts.usual_landings, _SCARCEST)
            price = price * (supply**accounts.flexibility)[:, None]
        return price

    @cached_property
    def landed_value(self) -> PerFleet:
        """Of the model's stocks, at the quay."""
        return total(self.price * self.now.catch)

    @cached_property
    def revenue(self) -> PerFleet:
        value = total(self.price * self.accounts.income_multiplier[None] * self.now.catch)
        # The other stocks are not modelled, so nothing says that more fishing would get more of them.
        most = self.costs.most_paid
        paid = self._activity if most is None else -_larger(-self._activity, -most)
        return value + self._times(self.costs.other_income, paid, "other_income")

    @cached_property
    def fuel(self) -> PerFleet:
        bought = self._times(self.costs.fuel_use, self._activity * self.now.oil[None], "fuel")
        return bought + self._times(self.costs.fuel_cost, self._activity, "fuel")

    @cached_property
    def other_variable(self) -> PerFleet:
        return self._times(self.costs.other_variable, self._activity, "other_variable")

    @cached_property
    def _boats(self) -> PerFleet:
        needed = self._times(self.costs.per_activity, self._activity)
        return needed if self.costs.boats is None else _larger(needed, self.costs.boats)

    @cached_property
    def fixed(self) -> PerFleet:
        """A closed fleet has its overhead, and the costs of the boats that stay."""
        return self._times(self.costs.boat_cost, self._boats, "fixed") + self._times(self.costs.overhead, 1.0)

    @cached_property
    def capital(self) -> PerFleet:
        return self._times(self.costs.capital_cost, self._boats)

    @cached_property
    def jobs(self) -> PerFleet:
        """At the usual activity for each job."""
        return self._times(self.costs.jobs, self._activity * self.accounts.steps_per_year)

    @cached_property
    def _crew_share(self) -> PerFleet:
        share = self._times(self.costs.crew_share, 1.0, "wages")
        if self.now.cost_factor is None or self.costs.crew_share is None:
            return share
        return -_larger(-share, -_larger(self.costs.crew_share, LARGEST_CREW_SHARE))

    @cached_property
    def _shared_costs(self) -> PerFleet:
        return self.other_variable + self._times(self.costs.fuel_shared, self.fuel)

    @cached_property
    def _wage(self) -> PerFleet:
        return self._times(self.costs.wage, self._activity, "wages")

    @cached_property
    def _crew_costs(self) -> PerFleet:
        """The wages that are no share of revenue. Where it is `unshared_loss`, the crew bears no loss."""
        costs = self._wage - self._crew_share * self._shared_costs
        if self.costs.unshared_loss is None:
            return costs
        loss = _larger(self._shared_costs - self.revenue, 0.0)
        return costs + self.costs.unshared_loss * self._crew_share * loss

    @property
    def wages(self) -> PerFleet:
        return self._crew_share * self.revenue + self._crew_costs

    @cached_property
    def income(self) -> PerFleet:
        """The owners' part of the revenue."""
        return (1 - self._crew_share) * self.revenue

    @cached_property
    def running_costs(self) -> PerFleet:
        """The owners' part of the costs that follow activity."""
        return self.fuel + self.other_variable + self._crew_costs

    def _transfers(self, levels: Mapping[str, Any]) -> tuple[Any, Any]:
        """What the fleets pay to the state under policies at these levels, and what they get from it."""
        today, legal, paid, got = self.accounts.policies, self.accounts.is_legal, 0.0, 0.0
        if LandingTax.kind in today:
            paid = legal * levels[LandingTax.kind][None] * self.landed_value
        if LicenceFee.kind in today:
            paid = paid + legal * levels[LicenceFee.kind][None] * self.now.effort
        if FuelSubsidy.kind in today:
            got = legal * (levels[FuelSubsidy.kind] / (1 - today[FuelSubsidy.kind]))[None] * self.fuel
        return paid, got

    @cached_property
    def with_the_state(self) -> tuple[Any, Any]:
        """The state's income from each fleet, and its spending on it."""
        return self._transfers({**self.accounts.policies, **self.now.policies})

    def sides(self, name: str) -> tuple[PerFleet, PerFleet]:
        """An entry as a gain less a loss, neither negative. For the ratio, its numerator."""
        zero = 0 * self._activity
        if name in ("profit", "net_profit", "break_even_ratio"):
            income, running = self.income, zero + self.running_costs
            if self.now.policies:
                # The owners bear a change of policy, so it moves money to the state and nowhere else.
                (paid, got), (usual_paid, usual_got) = (
                    self.with_the_state,
                    self._transfers(self.accounts.policies),
                )
                income, running = income + got + usual_paid, running + paid + usual_got
            if name == "break_even_ratio":
                return income, running
            return income, barrier(running + self.fixed + (self.capital if name == "net_profit" else 0.0))
        if name == "gross_value_added":
            return self.revenue, zero + self.fuel + self.other_variable + self.fixed
        if name == "wages":
            share = self._crew_share * self._shared_costs
            return self.wages + share, zero + share
        return zero + getattr(self, name), zero

    @property
    def standing_costs(self) -> PerFleet:
        """What the break-even revenue must cover. It is never quite 0."""
        return 0 * self._activity + self.fixed + self.capital + 1e-9

    def of(self, name: str) -> PerFleet:
        """One of `ENTRIES`."""
        gain, loss = self.sides(name)
        return (gain - loss) / self.standing_costs if name == "break_even_ratio" else gain - loss

    def fuel_margin(self) -> tuple[PerFleet, PerFleet]:
        """The gross profit if fuel were free, and the owners' part of the fuel bill."""
        zero, kept = 0 * self._activity, 1 - self._crew_share
        borne = self.fuel - self._crew_share * self._times(self.costs.fuel_shared, self.fuel)
        return kept * (self.revenue - self.other_variable) - self._wage - self.fixed, zero + borne


def state_income(accounts: Accounts, now: Snapshot) -> PerCase:
    """Taxes and fees, less subsidies."""
    paid, got = Ledger(accounts, now).with_the_state
    return total(paid - got + 0 * now.effort)


class YearBooks(NamedTuple):
    """Sums over the steps of a year. value: of the catch. The money is 0 in a study that has no prices."""

    catch: PerPair
    value: PerPair
    effort: PerFleet
    revenue: PerFleet
    profit: PerFleet
    patrols: PerCase

    @classmethod
    def of_a_step(cls, accounts: Accounts, now: Snapshot) -> YearBooks:
        if "profit" not in accounts.available:
            return cls(now.catch, 0 * now.catch, now.effort, 0 * now.effort, 0 * now.effort, now.patrols)
        ledger = Ledger(accounts, now)
        return cls(
            now.catch, ledger.price * now.catch, now.effort, ledger.revenue, ledger.of("profit"), now.patrols
        )
