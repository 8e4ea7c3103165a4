"""The fleets' yearly accounts: one table with several measures, in the categories of the EU's fleet data."""

import pandas as pd

from bayes_mice._util.wording import listed, quoted

from .columns import Columns, assign_roles
from .extraction import extract
from .grid import Log
from .header import Body, Heading
from .layout import ValueColumn
from .steps import calendar_years
from .table import ACCOUNT_ITEMS, Table, TableOptions
from .tidying import tidy
from .units import dimension, in_one_unit, is_unit
from .vocabulary import account_item, is_total, split_brackets

# Categories that the EU reports apart, and the item that they add up to.
_PARTS = {"revenue": ("landings", "other_income"), "variable": ("fuel", "other_variable")}
_EXTRAS = {"labour": "unpaid_labour", "capital": "opportunity"}
# The EU reports each of these in two ways, and the first is taken.
_ALIKE = ("jobs", "landings")
_COUNTS = ("jobs", "vessels")


def _heading(columns: Columns, place: int) -> tuple[str | None, Heading]:
    """The item that a column gives, by its header without any unit."""
    title = columns.title(place)
    name, unit = split_brackets(title)
    if not account_item(name) and is_unit(last := name.replace("_", " ").rpartition(" ")[2]):
        name, unit = name.removesuffix(last), last
    heading, item = Heading(place, title, unit=unit or columns.body.units[place]), account_item(name)
    if item == "crew" and dimension(heading.unit):
        item = "labour" if dimension(heading.unit) == "money" else "jobs"
    return item, heading


def _items(columns: Columns, named: dict[str, str], log: Log) -> dict[str, Heading]:
    """The column of each item. They are taken out of `columns.free`."""
    items = {}
    for role, header in named.items():
        items[role] = _heading(columns, place := columns.find(header, log))[1]
        columns.free.remove(place)
    found = [_heading(columns, place) for place in columns.free if columns.filled(place)]
    for item, heading in sorted(found, key=lambda pair: dimension(pair[1].unit) not in (None, "money")):
        title, is_money = quoted(heading.title), dimension(heading.unit) in (None, "money")
        if item == "crew" and not {"jobs", "labour"} <= {*named, *dict(found)}:
            raise log.refusal(
                f"{title} could be people or wages"
                + log.offer("If it is people", columns={"jobs": heading.title})
                + log.offer("If it is wages", columns={"labour": heading.title})
            )
        if item is None or item in ("crew", *named) or (item in items and (item in _ALIKE or not is_money)):
            continue
        if item in items or not (is_money or item in _COUNTS):
            fault = f"gives {item} a second time" if item in items else "is no money; give what it cost"
            raise log.refusal(f"{title} {fault}{log.offer('To leave it out', ignore=[heading.title])}")
        items[item] = heading
        columns.free.remove(heading.place)
    if not items.keys() - {"vessels"}:
        mend = "head them so, or name them in the option `columns`"
        raise log.refusal(f"it has none of the columns {', '.join(ACCOUNT_ITEMS)}; {mend}")
    plain = "revenue" in items.keys() - named.keys() and not is_total(revenue := items["revenue"].title)
    if plain and items.keys() & {*_PARTS["revenue"]} == {"other_income"}:
        raise log.refusal(
            f"{quoted(revenue)} may or may not include {quoted(items['other_income'].title)}"
            + log.offer("If it does", columns={"revenue": revenue})
            + log.offer("If it does not", columns={"landings": revenue})
        )
    return items


def _joined(items: pd.DataFrame, log: Log) -> pd.DataFrame:
    """With the parts added to their items. A part that a fleet gives in other years only is missing."""
    given = items.notna().groupby("fleet").transform("any")
    parts = items.where(given, 0.0)
    for whole, names in _PARTS.items():
        if whole not in items and {*names} & {*items} - {"fuel"}:
            summed = parts.filter(names).sum(axis=1, skipna=False)
            items[whole] = summed.where(given.filter(names).any(axis=1))
            log.note(f"`{whole}` comes from {listed(items.filter(names)).replace('_', ' ')}")
    for whole, name in _EXTRAS.items():
        if name in items:
            items[whole] = items[whole] + parts[name] if whole in items else items[name]
            log.note(f"{name.replace('_', ' ')} is counted in `{whole}`")
    if {"fuel", "variable"} <= {*items} and (over := items["fuel"] > 1.001 * items["variable"]).any():
        year, fleet = items.index[over][0]
        raise log.refusal(
            f"fuel is more than `variable` for {fleet} in {year:g}, but `variable` includes fuel; if yours "
            "leaves it out, head that column `other variable costs`"
        )
    return items.filter(ACCOUNT_ITEMS)


def read_accounts_table(body: Body, options: TableOptions, log: Log) -> tuple[Table, Columns]:
    """Its frame has `time` (whole years), `fleet` and those of `ACCOUNT_ITEMS` that the file gives."""
    named = {role: header for role, header in options.columns.items() if role in (*ACCOUNT_ITEMS, "landings")}
    others = {role: header for role, header in options.columns.items() if role not in named}
    columns = assign_roles(body, options.model_copy(update={"columns": others}), log)
    items, frames = _items(columns, named, log), []
    for item, heading in items.items():
        own = Columns(body, {**columns.roles}, [*columns.free], columns.summed)
        rows, whole_years = extract(own, [ValueColumn(heading)], options, log)
        # Books often write every cost with a minus. Only interest can be below zero by itself.
        if item != "opportunity" and (negative := rows["value"] < 0).any():
            if item in ("revenue", *_PARTS["revenue"], *_COUNTS) or (rows["value"] > 0).any():
                row = rows["row"][negative].iloc[0]
                raise log.refusal(f"{quoted(heading.title)} is negative; correct it", row)
            rows["value"] = rows["value"].abs()
            log.note(f"the costs under {quoted(heading.title)} are taken without their minus sign")
        if rows["value"].notna().any():
            table = tidy((rows, whole_years), own, options, log)
            unit = "" if item in _COUNTS else table.unit or ""
            frames.append(table.frame.rename(columns={log.kind: "value"}).assign(item=item, unit=unit))
    if not frames:
        raise log.refusal("every figure is missing; fill them in, or leave this table out")
    frame, money = in_one_unit(pd.concat(frames, ignore_index=True), [], log)
    figures = frame.assign(time=calendar_years(frame["time"])).groupby(["time", "fleet", "item"])["value"]
    if figures.size().max() > 1:
        raise log.refusal("a fleet has several rows in one year; sum its accounts to years")
    frame = _joined(figures.first().unstack().rename_axis(columns=None), log).reset_index()
    columns.free = own.free
    return Table(log.kind, frame, log.source, money), columns
