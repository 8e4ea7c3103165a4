"""Indicators of a fishery, in plain arithmetic that serves NumPy and JAX alike."""

from typing import Any, NamedTuple

from bayes_mice.arrays import Array, Float, PerCase, PerFleet, PerSpecies
from bayes_mice.model.algebra import barrier, total

from .accounts import Accounts

LOST_SHARE = 0.01
"""A stock is lost below this share of its first biomass, unless the study says otherwise."""


class Snapshot(NamedTuple):
    """One step of the fishery, with the biomass after it. What no indicator will read may be left as None.

    price_factor, cost_factor: on today's prices, and on the items of `SCATTERED`. None is 1.
    lowest: each stock's least biomass so far, since one that was lost stays lost though the equations regrow
    it.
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

    @property
    def lowest_so_far(self) -> PerSpecies:
        return self.biomass if self.lowest is None else self.lowest


def _sum(terms: list[Array], like: Array) -> Array:
    return sum(terms[1:], terms[0]) if terms else 0 * like


def landings(accounts: Accounts, now: Snapshot) -> PerSpecies:
    """The legal catch."""
    if len(accounts.legal) == now.catch.shape[1]:
        return total(now.catch, 1)
    return barrier(_sum([now.catch[:, fleet] for fleet in accounts.legal], now.biomass))


def legal_total(accounts: Accounts, by_fleet: PerFleet) -> PerCase:
    """A quantity summed over the legal fleets."""
    return _sum([by_fleet[fleet] for fleet in accounts.legal], by_fleet.sum(0))


def patrol_costs(accounts: Accounts, now: Snapshot) -> PerCase:
    """What the patrols cost."""
    return accounts.patrol_cost * now.patrols


def protein(accounts: Accounts, now: Snapshot) -> PerCase:
    """Protein from the legal catch, in grams a person a day."""
    return total(accounts.protein * landings(accounts, now)) / now.population


def illegal_effort(accounts: Accounts, now: Snapshot) -> PerCase:
    """The effort of all illegal fleets."""
    fleets = [fleet for fleet in range(now.effort.shape[0]) if fleet not in accounts.legal]
    return _sum([now.effort[fleet] for fleet in fleets], now.patrols)


def species_alive(accounts: Accounts, now: Snapshot) -> PerCase:
    """The number of fished species that are not lost."""
    alive = 1.0 * (now.lowest_so_far >= now.lost_below)
    return _sum([alive[species] for species in accounts.counted], alive[0])


def groups_alive(accounts: Accounts, now: Snapshot) -> PerCase:
    """The number of functional groups in which some species is not lost."""
    alive = 1.0 * (now.lowest_so_far >= now.lost_below)
    return _sum([alive[group, :].max(axis=0) for group in accounts.groups], alive[0])


def _shares(accounts: Accounts, now: Snapshot) -> PerSpecies:
    numbers = now.biomass * accounts.fish_per_mass
    return numbers / total(numbers)[None]


def simpson(accounts: Accounts, now: Snapshot) -> PerCase:
    """Simpson's index on the numbers of the fished species."""
    return 1 - total(_shares(accounts, now) ** 2)


def trophic_level(accounts: Accounts, now: Snapshot) -> PerCase:
    """The mean trophic level of the fished species, weighted by numbers."""
    return total(_shares(accounts, now) * accounts.trophic_level)
