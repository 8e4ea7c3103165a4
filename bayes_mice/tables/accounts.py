"""The fleets' yearly accounts: one table with several measures, in the categories of the EU's fleet data."""

from collections.abc import Sequence

import pandas as pd

from bayes_mice.tables.columns import Columns, assign_roles
from bayes_mice.tables.extraction import extract
from bayes_mice.tables.grid import Grid
from bayes_mice.tables.header import find_body
from bayes_mice.tables.headings import Heading
from bayes_mice.tables.layout import ValueColumn
from bayes_mice.tables.log import Log
from bayes_mice.tables.numbers import is_missing
from bayes_mice.tables.selection import filled_down, selected
from bayes_mice.tables.steps import calendar_years
from bayes_mice.tables.table import ACCOUNT_ITEMS, TableOptions
from bayes_mice.tables.tidying import tidy
from bayes_mice.tables.vocabulary import account_item, split_brackets
from bayes_mice.wording import listed, quoted

_KEYS = ["time", "fleet"]
# Categories that the EU reports apart, and the item that each is a part of.
_PART_OF = {
    "other_income": "revenue",
    "other_variable": "variable",
    "unpaid_labour": "labour",
    "opportunity": "capital",
}
_COUNTS = ("jobs", "vessels")


def _places(columns: Columns, named: dict[str, str], log: Log) -> dict[str, int]:
    """The column of each item. They are taken out of `columns.free`."""
    for role, header in named.items():
        columns.take(role, columns.find(header, log))
    places = {item: columns.roles.pop(item) for item in named}
    for place in list(columns.free):
        item = account_item(columns.title(place))
        if item in places and item not in named:
            both = listed(quoted(columns.title(one)) for one in (places[item], place))
            choice = log.option("ignore", [columns.title(place)])
            raise log.refusal(f"columns {both} both give {item}; keep one, as with {choice}")
        if item and item not in places:
            places[item] = place
            columns.free.remove(place)
    if not places.keys() - {"vessels"}:
        raise log.refusal(
            f"it has none of the columns {', '.join(ACCOUNT_ITEMS)}; head them so, or name them with "
            f"{log.option('columns', {'revenue': '…'})}",
            columns.body.header_row,
        )
    return places


def _unit(columns: Columns, places: Sequence[int], log: Log) -> str | None:
    given = (columns.body.units[at] or split_brackets(columns.title(at))[1] for at in places)
    units = list(dict.fromkeys(unit for unit in given if unit and not is_missing(unit)))
    if len(units) > 1:
        raise log.refusal(f"the accounts are in several units ({listed(units)}); convert them to one")
    return units[0] if units else None


def _joined(items: pd.DataFrame, log: Log) -> pd.DataFrame:
    """With the parts added to their items."""
    if "other_variable" in items:
        if "variable" in items:
            raise log.refusal("it has both variable and other variable costs; keep one of the two columns")
        items["variable"] = items["fuel"].fillna(0.0) if "fuel" in items else 0.0
    for part in (part for part in _PART_OF if part in items):
        whole = _PART_OF[part]
        added = items[part] if part == "other_variable" else items[part].fillna(0.0)
        items[whole] = items[whole] + added if whole in items else items[part]
        log.note(f"{part.replace('_', ' ')} is counted in `{whole}`")
    if {"fuel", "variable"} <= {*items} and (over := items["fuel"] > 1.001 * items["variable"]).any():
        year, fleet = items.index[over][0]
        raise log.refusal(
            f"fuel is more than `variable` for {fleet} in {year:g}, but `variable` includes fuel; if yours "
            "leaves it out, head that column `other variable costs`"
        )
    return items[[item for item in ACCOUNT_ITEMS if item in items]]


def read_accounts_table(grid: Grid, options: TableOptions, log: Log) -> tuple[pd.DataFrame, str | None]:
    """The columns `time` (whole years), `fleet` and those of `ACCOUNT_ITEMS` that it has; and the unit."""
    named = {role: header for role, header in options.columns.items() if role in ACCOUNT_ITEMS}
    others = {role: header for role, header in options.columns.items() if role not in named}
    body = selected(filled_down(find_body(grid, options, log), log), options, log)
    columns = assign_roles(body, options.model_copy(update={"columns": others}), log)
    if columns.across:
        raise log.refusal(
            "its years run across; give a row for each year and fleet, and a column for each item"
        )
    places = _places(columns, named, log)
    if spare := [title for title in map(columns.title, columns.free) if title]:
        titles = listed(map(quoted, spare))
        mend = log.option("columns", {"revenue": spare[0]})
        log.note(f"columns not used: {titles}. To use one, name it as with {mend}", "left-out")
    series = {}
    for item, place in places.items():
        cells = extract(grid, columns, [ValueColumn(Heading(place, columns.title(place)))], options, log)
        if len(cells.frame):
            rows = tidy(cells, columns, options, log)
            series[item] = rows.assign(time=calendar_years(rows["time"])).set_index(_KEYS)[log.kind]
    if not series:
        raise log.refusal("every figure is missing; fill them in, or leave this table out")
    if any(one.index.duplicated().any() for one in series.values()):
        raise log.refusal("a fleet has several rows in one year; sum its accounts to years")
    frame = _joined(pd.DataFrame(series).sort_index(), log).reset_index()
    return frame, _unit(columns, [place for item, place in places.items() if item not in _COUNTS], log)


def vessels_header(grid: Grid, options: TableOptions, log: Log) -> str | None:
    """The header of an effort table's column of vessels, if it has one and does not ignore it."""
    columns = assign_roles(find_body(grid, options, log), options, log)
    return next(
        (title for title in map(columns.title, columns.free) if account_item(title) == "vessels"), None
    )
