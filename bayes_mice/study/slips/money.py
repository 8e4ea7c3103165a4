"""Slips in prices, costs and `[economics]`."""

import numpy as np

from bayes_mice.findings import finding
from bayes_mice.wording import listed, number

from ..quotas import controlled_pairs
from ..study import Study
from .place import AS_A_PERCENTAGE, AS_A_SHARE, NamedSection, Slips, idle, impossible, numbers_in, unused

_BY_ACTIVITY = ("variable_cost", "boat_cost", "boat_fuel", "fuel_cost", "other_income")
COSTS = (
    *_BY_ACTIVITY,
    "overhead",
    "crew_share",
    "income_multiplier",
    "crew_pays_fuel",
    "capital_cost",
    "boats_leave",
)
_PRICES = ("price", "price_trend", "price_sd", "price_flexibility")
# Prices this many times apart are in different units: a tonne is a thousand kg.
_APART = 200


def _prices(study: Study) -> Slips:
    spec = study.spec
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
            yield impossible(f"species.{name}.price", price, why)


def _has(f: int, *rates: np.ndarray | None) -> bool:
    return any(rate is not None and rate[f, 0] for rate in rates)


def _costless(study: Study) -> Slips:
    costs, landing = study.accounts.costs, controlled_pairs(study).sum(axis=0)
    rates = [costs.other_variable, costs.fuel_cost, costs.fuel_use, costs.boat_cost, costs.overhead]
    free = [
        name
        for f, name in enumerate(study.fleets)
        if landing[f] and not _has(f, *rates, costs.wage, costs.crew_share)
    ]
    if free:
        text = f"No costs are given for {listed(free)}, so profit there is revenue"
        yield finding("no-costs", f"{text}: add an accounts table, or state them under [fleets.NAME].")


def _earning_elsewhere(study: Study) -> Slips:
    shares = study.accounts.costs.stock_share
    if mostly := [name for f, name in enumerate(study.fleets) if shares is not None and shares[f, 0] < 0.5]:
        text = f"Most of the revenue of {listed(mostly)} is from species outside the model, and is taken to"
        yield finding(
            "other-income", f"{text} last at any effort. So more effort pays less than it seems to."
        )


def money_slips(study: Study) -> Slips:
    spec, past, accounts = study.spec, study.past, study.accounts
    unpriced, why = (
        "profit" not in accounts.available,
        "there is no profit until every species landed has a price, and so has any oil that is burnt",
    )
    costs = accounts.costs
    yield from _prices(study)
    if not unpriced:
        yield from _costless(study)
        yield from _earning_elsewhere(study)
    elif study.recorded_accounts.given.any():
        yield unused("The money in the accounts table", why)
    for name, species in spec.species.items():
        place, landed = (
            NamedSection(f"species.{name}", species),
            controlled_pairs(study)[study.species.index(name)].any(),
        )
        yield from place.idle(not landed, "no legal fleet catches it", *_PRICES)
        yield from place.idle(landed and unpriced, why, *_PRICES)
        yield from place.outside(-0.3, 0.3, AS_A_PERCENTAGE, "price_trend")
        yield from place.outside(0, 1.5, f"it is a log sd; {AS_A_SHARE}", "price_sd")
    for name, fleet in spec.fleets.items():
        place, f = NamedSection(f"fleets.{name}", fleet), study.fleets.index(name)
        if fleet.illegal:
            yield from place.idle(True, "an illegal fleet has no accounts", *COSTS, "jobs")
            continue
        yield from place.idle(unpriced, why, *COSTS)
        inactive = not past.fished[:, f].any() and f not in costs.by_catch
        yield from place.idle(inactive, "the fleet has no effort", *_BY_ACTIVITY, "jobs")
        yield from place.idle(
            not _has(f, costs.fuel_cost, costs.fuel_use), "the fleet burns no fuel", "crew_pays_fuel"
        )
        yield from place.idle(not _has(f, costs.crew_share), "the crew has no share", "crew_pays_fuel")
        yield from place.idle(
            not _has(f, costs.boat_cost, costs.capital_cost), "its boats cost nothing", "boats_leave"
        )
        yield from place.outside(0, 9, "it is a factor on the income, such as 1.2", "income_multiplier")
        yield from place.outside(0, 0.95, f"the owner would keep nothing; {AS_A_SHARE}", "crew_share")
    if spec.patrols:
        yield from NamedSection("patrols", spec.patrols).idle(unpriced, why, "cost")
    place = NamedSection("economics", spec.economics)
    yield from place.idle(unpriced, why, "discount_rate", "price_per", "price_trend")
    yield from place.outside(-0.3, 0.3, AS_A_PERCENTAGE, "price_trend")
    yield from place.idle(costs.other_income is None, "no fleet has other income", "other_income_grows")
    yield from place.outside(-0.1, 0.5, AS_A_PERCENTAGE, "discount_rate")
    yield from place.outside(-0.2, 0.2, AS_A_PERCENTAGE, "population_growth")
    why = "it serves protein, which needs a `population`, [units] mass and every species' `protein_share`"
    yield from place.idle(
        "protein" not in accounts.available, why, "population", "population_year", "population_growth"
    )
    if spec.economics.population_year and not any(numbers_in(spec.economics.population_growth)):
        yield idle("economics.population_year", "the population does not grow")
