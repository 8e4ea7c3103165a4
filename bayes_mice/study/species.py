"""`[species.NAME]`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from bayes_mice._util.arrays import Float
from bayes_mice._util.wording import number

from .fishery import Fishery
from .rates import Amount, Growth
from .section import (
    AS_A_PERCENTAGE,
    AS_A_SHARE,
    OTHER_UNIT,
    Description,
    Findings,
    NamedSection,
    NonNegative,
    Positive,
    Section,
    Share,
    Year,
    impossible,
    numbers_in,
)


class DepletionSpec(Section):
    """`[species.NAME.depletion]`, for one year: a lognormal prior on biomass over `K` as that year starts."""

    median: Positive
    sigma: Positive


_PRICES = ("price", "price_trend", "price_sd", "price_flexibility")
# Prices this many times apart are in different units: a tonne is a thousand kg.
_APART = 200
UNPRICED = "there is no profit until every species landed has a price, and so has any oil that is burnt"


def unrecorded_start(catch: Float[np.ndarray, "time species fleet"], species: int) -> int:
    """How many steps pass before a species' first row; 0 if it has none."""
    return int(np.isfinite(catch[:, species]).any(axis=1).argmax())


class SpeciesSpec(Section):
    """`[species.NAME]`."""

    label: str | None = None
    group: str | None = None
    fished: bool = True
    price: NonNegative | dict[str, NonNegative] | None = None
    price_trend: Growth | None = None
    price_sd: NonNegative | None = None
    price_flexibility: Annotated[float, Field(ge=-2, le=0)] = 0.0
    protein_share: Share | None = None
    weight_kg: Positive | None = None
    trophic_level: Positive | None = None
    earlier_catch: Literal["zero", "estimated"] | None = None
    lost_below: Positive | None = None
    resilience: Literal["very-low", "low", "medium", "high"] | None = None
    consumption: Amount | None = None
    diet_group: str | None = None
    biomass: Positive | None = None
    depletion: dict[Year, DepletionSpec] = Field(default_factory=dict)

    def check(self, place: NamedSection, fishery: Fishery) -> Findings:
        available, s = fishery.accounts.available, fishery.species.index(place.label)
        why = "protein needs [economics] population, [units] mass and this key for every species landed"
        yield from place.idle("protein" not in available, why, "protein_share")
        yield from place.idle("simpson" not in available, "every fished species needs one", "weight_kg")
        why = "every fished species needs one, and a `weight_kg`"
        yield from place.idle("trophic-level" not in available, why, "trophic_level")
        yield from place.outside(1, 6, "it lies from 1 to 6", "trophic_level")
        yield from place.unusual(0, 2000, "it is the weight of one fish, in kg", "weight_kg")
        late = fishery.record is not None and unrecorded_start(fishery.past.catch, s)
        yield from place.unused(not late, "its catch starts with the record", "earlier_catch")
        most, landed = fishery.largest_catch(), fishery.controlled_pairs[s].any()
        why = f"the largest yearly catch was {number(most)}; {OTHER_UNIT}"
        yield from place.unusual(0, 50 * most, why, "lost_below")
        for year, prior in self.depletion.items():
            yield from NamedSection(f"{place.name}.depletion.{year:g}", prior).outside(
                0, 3, AS_A_SHARE, "median", "sigma"
            )
        appetite = fishery.parameters.get("consumption_rate")
        eats = appetite and np.broadcast_to(appetite.declared.present, appetite.value.shape)[s]
        # A variant with no predation keeps the table and its keys.
        idle = "diet" not in fishery.tables or (appetite and not eats)
        yield from place.idle(idle, "no diet table says that it eats a species of the study", "consumption")
        yield from place.idle("diet" not in fishery.tables, "there is no diet table", "diet_group")
        yield from place.outside(
            0.05, 200, "it is the food of a year, over the eater's weight", "consumption"
        )
        yield from place.idle(not landed, "no legal fleet catches it", *_PRICES)
        yield from place.idle(landed and "profit" not in available, UNPRICED, *_PRICES)
        yield from place.outside(-0.3, 0.3, AS_A_PERCENTAGE, "price_trend")
        yield from place.outside(0, 1.5, f"it is a log sd; {AS_A_SHARE}", "price_sd")

    def describe(self, label: str, fishery: Fishery) -> Description:
        for year, prior in self.depletion.items():
            yield (
                f"B/K[{label},{year:g}]",
                f"~ lognormal(median {prior.median:g}, sigma {prior.sigma:g}) (stated prior)",
            )


def stated_lost_below(
    stated: Mapping[str, SpeciesSpec], species: Sequence[str]
) -> Float[np.ndarray, "species 1"]:
    """NaN where the study states none."""
    return np.array([[stated.get(name, SpeciesSpec()).lost_below] for name in species], dtype=float)


def check_prices(species: Mapping[str, SpeciesSpec], fishery: Fishery) -> Findings:
    """Refuse a price in another unit than the rest."""
    tabled = fishery.record.data.price.values if fishery.record else np.zeros(0)
    tabled = tabled[tabled > 0]
    stated = {
        name: price for name, entry in species.items() if (price := max(numbers_in(entry.price), default=0))
    }
    usual = np.median(tabled) if tabled.size else max(stated.values(), default=0)
    for name, price in stated.items():
        if not usual / _APART < price < usual * _APART:
            whose = "the price table's are near" if tabled.size else "another species' is"
            why = f"{whose} {number(usual)}, and all prices must be for one unit of mass"
            yield impossible(f"species.{name}.price", price, why)
