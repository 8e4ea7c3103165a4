"""A study's units, and its tables converted to them."""

from collections.abc import Mapping
from dataclasses import replace

from bayes_mice._util.errors import collecting, refuse
from bayes_mice.tables import Table
from bayes_mice.tables.units import dimension, factor, in_unit, is_money, kilograms, split_unit

from .schema import StudySpec

_TONNE = 1000.0


def study_units(spec: StudySpec, tables: Mapping[str, Table]) -> dict[str, str]:
    """Those of `mass`, `effort` and `money`: as stated, or else as tabled; empty where nothing says."""
    unit = {kind: table.unit or "" for kind, table in tables.items()}
    money = split_unit(unit.get("price", ""))[0]
    return {
        "mass": spec.units.mass or unit.get("catch") or unit.get("biomass", ""),
        "effort": spec.units.effort or unit.get("effort", ""),
        "money": spec.units.money or money or unit.get("accounts", ""),
    }


def unit_keys(spec: StudySpec) -> tuple[object, ...]:
    """All in a study file that the conversion depends on."""
    return spec.units, spec.economics.price_per, spec.climate.baseline


def _with_weights_named(spec: StudySpec, tables: Mapping[str, Table]) -> dict[str, Table]:
    """A biomass or a price that names no weight has that of the catch beside it. A price in kg is per kg."""
    tables, catch = dict(tables), tables.get("catch")
    beside = {
        kind: catch.unit or spec.units.mass
        for kind, one in tables.items()
        if catch and one.source == catch.source
    }
    if "biomass" in tables:
        tables["biomass"] = replace(tables["biomass"], unit=tables["biomass"].unit or beside.get("biomass"))
    if price := tables.get("price"):
        money, weight = split_unit(price.unit or "")
        if dimension(money) == "mass":
            money, weight = "", money
        elif not weight and (spec.economics.price_per == "mass" or any(map(is_money, price.measured))):
            weight = beside.get("price") or ""
        tables["price"] = replace(price, unit=f"{money}/{weight}" if weight else price.unit)
    return tables


def in_study_units(spec: StudySpec, tables: Mapping[str, Table]) -> dict[str, Table]:
    """Each table in the study's unit for its kind; a refusal where one cannot be converted."""
    tables = _with_weights_named(spec, tables)
    units, problems = study_units(spec, tables), []
    if "catch" in tables and not (spec.units.mass or tables["catch"].unit):
        # Prices are often per kg beside a catch in tonnes, so only tonnes are taken to hold for both.
        for table in (table for table in tables.values() if table.kind in ("biomass", "price")):
            weight = split_unit(table.unit or "")[table.kind == "price"]
            if dimension(weight) == "mass" and kilograms(weight) != _TONNE:
                problems.append(
                    f"{table.source} is in {table.unit}, and {tables['catch'].source} names no unit; give "
                    'that of the catch, as with `mass = "t"` under `[units]`'
                )
    wanted = {
        **dict.fromkeys(("catch", "biomass"), units["mass"]),
        "effort": units["effort"],
        "accounts": units["money"],
        "price": f"{units['money']}/{'kg' if spec.economics.price_per == 'kg' else units['mass']}",
        "oil": next((table.unit for table in tables.values() if table.kind == "oil" and table.unit), None),
        # With this baseline, the study itself turns kelvin into °C.
        "temperature": "K" if spec.climate.baseline < -200 else "°C",
    }
    for key, table in tables.items():
        # An outlook is joined to the record by a factor, so it may be in any unit.
        if key == "oil.table" and spec.oil.join != "none" and factor(table.unit, wanted["oil"]) is None:
            continue
        with collecting(problems):
            tables[key] = in_unit(table, wanted.get(table.kind))
    refuse(problems)
    return tables
