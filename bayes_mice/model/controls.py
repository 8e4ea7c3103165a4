"""Controls: what a manager sets, and the fishing that follows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np

from bayes_mice._util.arrays import Bool, PerCase, PerControl, PerFleet, PerPair, PerSpecies

from .algebra import total


class Fishing(NamedTuple):
    """One step's fishing, legal and illegal."""

    catch: PerPair
    effort: PerFleet
    patrols: PerCase


class Stocks(NamedTuple):
    """What controls act on: the biomass; and the catch and the real effort that follow any planned effort."""

    biomass: PerSpecies
    harvest: Callable[[PerFleet], tuple[PerPair, PerFleet]]


class Placement(NamedTuple):
    """The controls that act alike: their rows among all controls, and the species and fleet of each."""

    act: Callable[[Fishing, PerControl, Placement, Stocks], Fishing]
    rows: tuple[int, ...]
    species: tuple[int, ...]
    fleets: tuple[int, ...]


@dataclass(frozen=True)
class Control:
    """One lever. Levels are for one step, in the lever's own unit. A kind is a subclass in `CONTROLS`.

    level: the status quo. A harvest rate's is NaN until a fit has estimated the stock.
    typical: a positive level to scale by, even where the status quo is 0.
    trend: the factor a step under `trend`. per_unit: what `act` is given for one unit of the lever.
    unit: in words, with the study's `{effort}`, `{mass}` and `{step}`. largest: no bound lies past it.
    """

    name: str
    level: float = np.nan
    typical: float = np.nan
    trend: float = 1.0
    lower: float = 0.0
    upper: float = np.inf
    fleet: int = -1
    species: int = -1
    per_unit: float = 1.0
    kind: ClassVar[str]
    unit: ClassVar[str]
    fishes: ClassVar[bool] = True
    largest: ClassVar[float] = np.inf

    @staticmethod
    def act(fishing: Fishing, amounts: PerControl, own: Placement, stocks: Stocks) -> Fishing:
        """The fishing so far, with that of all controls of this kind."""
        raise NotImplementedError

    def least_upper(self, steps_per_year: int) -> float:
        """The default upper bound is no lower than this."""
        return 0.0

    def targets(self, fished: Bool[np.ndarray, "species fleet"]) -> Bool[np.ndarray, "species"]:
        """The stocks that it takes."""
        return np.arange(len(fished)) == self.species


class Effort(Control):
    """A fleet's effort."""

    kind, unit = "effort", "{effort} a {step}"

    @staticmethod
    def act(fishing: Fishing, amounts: PerControl, own: Placement, stocks: Stocks) -> Fishing:
        # A gather fuses with its neighbours, and a scatter does not.
        places = np.arange(len(fishing.effort))[:, None] == own.fleets
        set_here = amounts[places @ own.rows] * places.any(axis=1, keepdims=True)
        return Fishing(*stocks.harvest(set_here), fishing.patrols)

    def targets(self, fished: np.ndarray) -> np.ndarray:
        return fished[:, self.fleet]


class Boats(Effort):
    """A fleet's number of boats, each with the effort `per_unit`."""

    kind = unit = "boats"


class HarvestRate(Control):
    """The share of one stock that a fleet with no effort takes, out of what effort has left."""

    kind, unit = "harvest-rate", "share of the stock a {step}"
    largest = 0.95

    @staticmethod
    def act(fishing: Fishing, amounts: PerControl, own: Placement, stocks: Stocks) -> Fishing:
        rates = jnp.zeros((*fishing.catch.shape[:2], amounts.shape[1]))
        rates = rates.at[own.species, own.fleets].set(amounts[np.array(own.rows)], unique_indices=True)
        left = jnp.maximum(HarvestRate.largest - total(fishing.catch, 1) / stocks.biomass, 1e-12)
        taken = rates * (stocks.biomass * left / jnp.maximum(total(rates, 1), left))[:, None]
        return fishing._replace(catch=fishing.catch + taken)

    def least_upper(self, steps_per_year: int) -> float:
        return 1 - 0.5 ** (1 / steps_per_year)


class Patrols(Control):
    """Patrols against all illegal fleets."""

    kind, unit = "patrols", "patrols a {step}"
    fishes = False

    @staticmethod
    def act(fishing: Fishing, amounts: PerControl, own: Placement, stocks: Stocks) -> Fishing:
        return fishing._replace(patrols=amounts[own.rows[0]])


class PricePolicy(Control):
    """Moves money between the state and every legal fleet. It reaches the fish only through a behaviour."""

    fishes = False

    @staticmethod
    def act(fishing: Fishing, amounts: PerControl, own: Placement, stocks: Stocks) -> Fishing:
        return fishing


class LandingTax(PricePolicy):
    kind, unit, largest = "landing-tax", "share of the landings' value", 0.95


class LicenceFee(PricePolicy):
    kind, unit = "licence-fee", "{money} a unit of effort"


class FuelSubsidy(PricePolicy):
    kind, unit, largest = "fuel-subsidy", "share of the price of fuel", 0.95


CONTROLS: dict[str, type[Control]] = {
    kind.kind: kind for kind in (Effort, Boats, HarvestRate, Patrols, LandingTax, LicenceFee, FuelSubsidy)
}
"""Every kind, in the order in which they act."""


def placements(controls: Sequence[Control]) -> tuple[Placement, ...]:
    """The controls as compiled code takes them."""
    found = []
    for act in dict.fromkeys(kind.act for kind in CONTROLS.values()):
        if own := [(row, one.species, one.fleet) for row, one in enumerate(controls) if one.act is act]:
            found.append(Placement(act, *zip(*own, strict=True)))
    return tuple(found)
