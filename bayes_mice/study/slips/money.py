"""Slips in prices, costs and `[economics]`."""

import re

import numpy as np

from bayes_mice.wording import number

from ..accounts import KILOGRAMS
from ..quotas import controlled_pairs
from ..study import Study
from .place import AS_A_PERCENTAGE, AS_A_SHARE, Place, Slips, absurd, idle, numbers_in

COSTS = ("variable_cost", "boat_cost", "boat_fuel", "overhead", "crew_share", "income_multiplier")
# Prices this many times apart are in different units: a tonne is a thousand kg.
_APART = 200


def _prices(study: Study) -> Slips:
    spec, per = study.spec, study.spec.economics.price_per
    tabled = study.record.data.price.values if study.record else np.zeros(0)
    tabled = tabled[tabled > 0]
    stated = {
        name: price
        for name, entry in spec.species.items()
        if (price := max(numbers_in(entry.price), default=0))
    }
    usual = np.median(tabled) if tabled.size else max(stated.values(), default=0)
    for name, price in stated.items():
        if not usual / _APART < price < usual * _APART:
            whose = "the price table's are near" if tabled.size else "another species' is"
            why = f"{whose} {number(usual)}, and all prices must be for one unit of mass"
            yield absurd(f"species.{name}.price", price, why)
    unit = study.tables["price"].unit if "price" in study.tables else None
    if named := re.search(r"(?:/|per)[\s_]*([a-z]+)$", (unit or "").lower()):
        taken = "kg" if per == "kg" else study.units["mass"].lower()
        if KILOGRAMS.get(named[1], 0) != KILOGRAMS.get(taken, 0) and {named[1], taken} <= KILOGRAMS.keys():
            yield absurd(
                "The price table's",
                usual,
                f"it is in {unit}, and prices are taken to be per {taken}: see `price_per`",
            )


def money_slips(study: Study) -> Slips:
    spec, past, accounts = study.spec, study.past, study.accounts
    unpriced, why = (
        "profit" not in accounts.available,
        "there is no profit until every species landed has a price",
    )
    yield from _prices(study)
    for name, species in spec.species.items():
        place, landed = (
            Place(f"species.{name}", species),
            controlled_pairs(study)[study.species.index(name)].any(),
        )
        yield from place.idle(not landed, "no legal fleet catches it", "price")
        yield from place.idle(landed and unpriced, why, "price")
    for name, fleet in spec.fleets.items():
        place, f = Place(f"fleets.{name}", fleet), study.fleets.index(name)
        if fleet.illegal:
            yield from place.idle(True, "an illegal fleet has no accounts", *COSTS)
            continue
        yield from place.idle(unpriced, why, *COSTS)
        yield from place.idle(not past.fished[:, f].any(), "the fleet has no effort", *COSTS[:3])
        yield from place.outside(0, 9, "it is a factor on the income, such as 1.2", "income_multiplier")
        yield from place.outside(0, 0.95, f"the owner would keep nothing; {AS_A_SHARE}", "crew_share")
    if spec.patrols:
        yield from Place("patrols", spec.patrols).idle(unpriced, why, "cost")
    place = Place("economics", spec.economics)
    yield from place.idle(unpriced, why, "discount_rate", "price_per")
    yield from place.outside(-0.1, 0.5, AS_A_PERCENTAGE, "discount_rate")
    yield from place.outside(-0.2, 0.2, AS_A_PERCENTAGE, "population_growth")
    why = "it serves protein, which needs a `population`, [units] mass and every species' `protein_share`"
    yield from place.idle(
        "protein" not in accounts.available, why, "population", "population_year", "population_growth"
    )
    if spec.economics.population_year and not any(numbers_in(spec.economics.population_growth)):
        yield idle("economics.population_year", "the population does not grow")
