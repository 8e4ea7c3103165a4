"""Indicators of a fishery, in plain arithmetic that serves NumPy and JAX alike."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

from bayes_mice._util.arrays import Array, Float, PerCase, PerFleet, PerSpecies

from .algebra import total
from .money import Accounts, Ledger, Snapshot, landings, legal_total, summed_rows
from .variables import BIOMASS

MONEY = ("profit", "welfare", "revenue", "wages", "gross-value-added", "net-profit")
FLOWS = ("catch", *MONEY, "effort", "illegal-effort")
YEARLY_MEANS = ("jobs", "break-even-ratio")
OF_LEDGER = (*MONEY, *YEARLY_MEANS)
SIGNED = ("profit", "welfare", "gross-value-added", "net-profit", "break-even-ratio")
OF_STOCKS = ("biomass", "simpson", "trophic-level")
COUNTS = ("species-alive", "groups-alive")


LOST_SHARE = 0.01
"""A stock is lost below this share of its first biomass, unless the study says otherwise."""


def patrol_costs(accounts: Accounts, now: Snapshot) -> PerCase:
    """What the patrols cost."""
    return accounts.patrol_cost * now.patrols


def protein(accounts: Accounts, now: Snapshot) -> PerCase:
    """Protein from the legal catch, in grams a person a day."""
    return total(accounts.protein * landings(accounts, now)) / now.population


def illegal_effort(accounts: Accounts, now: Snapshot) -> PerCase:
    """The effort of all illegal fleets."""
    fleets = [fleet for fleet in range(now.effort.shape[0]) if fleet not in accounts.legal]
    return summed_rows([now.effort[fleet] for fleet in fleets], now.patrols)


def species_alive(accounts: Accounts, now: Snapshot) -> PerCase:
    """The number of fished species that are not lost."""
    alive = 1.0 * (now.lowest_so_far >= now.lost_below)
    return summed_rows([alive[species] for species in accounts.counted], alive[0])


def groups_alive(accounts: Accounts, now: Snapshot) -> PerCase:
    """The number of functional groups in which some species is not lost."""
    alive = 1.0 * (now.lowest_so_far >= now.lost_below)
    return summed_rows([alive[group, :].max(axis=0) for group in accounts.groups], alive[0])


def _shares(accounts: Accounts, now: Snapshot) -> PerSpecies:
    numbers = now.biomass * accounts.fish_per_mass
    return numbers / total(numbers)[None]


def simpson(accounts: Accounts, now: Snapshot) -> PerCase:
    """Simpson's index on the numbers of the fished species."""
    return 1 - total(_shares(accounts, now) ** 2)


def trophic_level(accounts: Accounts, now: Snapshot) -> PerCase:
    """The mean trophic level of the fished species, weighted by numbers."""
    return total(_shares(accounts, now) * accounts.trophic_level)


OF_A_STEP = {
    "protein": protein,
    "illegal-effort": illegal_effort,
    "simpson": simpson,
    "trophic-level": trophic_level,
}
"""The indicators that are one number for the whole fishery, and need inputs that a study may lack."""


Sides: TypeAlias = tuple[Sequence[PerCase], Sequence[PerCase | Any]]


class Measure(NamedTuple):
    """The part of a goal that shapes the compiled code.

    members: positions of the species or fleets that each have a limit; empty for a total.
    observable: the part of a stock that the indicator `biomass` takes.
    """

    indicator: str
    by: str
    members: tuple[int, ...]
    at_least: bool
    yearly: bool
    count: int  # type: ignore[assignment]
    observable: str = BIOMASS

    @property
    def entry(self) -> str:
        """The name in the `Ledger` of an indicator that is one of its entries."""
        return "profit" if self.indicator == "welfare" else self.indicator.replace("-", "_")

    def sides(self, accounts: Accounts, now: Snapshot) -> Sides:
        """Gains and losses, one of each for each member; the indicator is their difference."""

        def members(array: Float[Array, "member case"], summed: Callable[[], Any]) -> list[PerCase]:
            return [array[member] for member in self.members] if self.members else [summed()]

        def fleets(array: PerFleet) -> list[PerCase]:
            return members(array, lambda: legal_total(accounts, array))

        if self.indicator in OF_LEDGER:
            ledger = Ledger(accounts, now)
            gains, losses = map(fleets, ledger.sides(self.entry))
            if self.indicator == "welfare":
                paid, got = (total(side + 0 * now.effort) for side in ledger.with_the_state)
                return [gains[0] + paid], [losses[0] + got + patrol_costs(accounts, now)]
            if self.indicator not in YEARLY_MEANS:
                return gains, losses
            # The steps of a year are added up, so each has its part of the mean.
            over = (
                fleets(ledger.standing_costs) if self.indicator == "break-even-ratio" else [1.0] * len(gains)
            )
            gains, losses = (
                [one / (by * accounts.steps_per_year) for one, by in zip(side, over, strict=True)]
                for side in (gains, losses)
            )
            return gains, losses
        if self.indicator == "biomass":
            level = now.observables.get(self.observable, now.biomass)
            gains = members(level, lambda: sum(level[species] for species in accounts.counted))
        elif self.indicator in COUNTS:
            gains = [now.lowest_so_far[species] / now.lost_below[species] for species in self.members]
        elif self.indicator == "catch":
            landed = landings(accounts, now)
            array = total(now.catch) if self.by == "fleet" else landed
            gains = members(array, lambda: total(landed))
        elif self.indicator == "effort":
            gains = fleets(now.effort)
        else:
            gains = [OF_A_STEP[self.indicator](accounts, now)]
        return gains, [0.0] * len(gains)
