"""The fleets' money in one step, in plain arithmetic that serves NumPy and JAX alike."""

from functools import cached_property
from typing import Any

import numpy as np

from bayes_mice.arrays import PerFleet, PerPair
from bayes_mice.model.algebra import barrier, total

from .accounts import Accounts
from .fleet_costs import LARGEST_CREW_SHARE, SCATTERED
from .indicators import Snapshot, landings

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

    def sides(self, name: str) -> tuple[PerFleet, PerFleet]:
        """An entry as a gain less a loss, neither negative. For the ratio, its numerator."""
        zero = 0 * self._activity
        if name in ("profit", "net_profit"):
            capital = self.capital if name == "net_profit" else 0.0
            return self.income, barrier(zero + self.running_costs + self.fixed + capital)
        if name == "gross_value_added":
            return self.revenue, zero + self.fuel + self.other_variable + self.fixed
        if name == "break_even_ratio":
            return self.income, zero + self.running_costs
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
