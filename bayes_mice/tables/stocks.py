"""A long table of many stocks, parted so that a fault in one stock's rows is that stock's alone."""

import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeAlias

import pandas as pd

from bayes_mice._util.errors import InputError
from bayes_mice._util.findings import Finding, finding
from bayes_mice._util.wording import listed, quoted

from .columns import Columns
from .grid import Log, Row, as_text, trying_log
from .header import SEARCHED_ROWS, Body
from .names import name_key, split_names
from .numbers import Numbers, is_missing, is_number, to_number
from .reading import body_of, source_name
from .reshaping import selected
from .sources import source_grid
from .summing import dividers
from .table import TIME_ROLES, TableOptions, unescape
from .times import day_comes_first
from .vocabulary import TOTALS, fold, role_named

FrameOrPath: TypeAlias = pd.DataFrame | str | os.PathLike[str]


class StockTable(NamedTuple):
    """The rows of each stock, for the ordinary reader; and the options that hold for them all.

    further: whether it has any column that was set aside for other means.
    """

    bodies: Mapping[str, Body]
    options: TableOptions
    further: bool
    findings: tuple[Finding, ...]


class _ByStock(NamedTuple):
    """A table's rows under the first spelling of each stock, and the place of each column by its header."""

    separator: str | None
    places: dict[str, int]
    rows: dict[str, list[Row]]
    log: Log


def _name(source: FrameOrPath, what: str) -> str:
    if not isinstance(source, pd.DataFrame | str | os.PathLike):
        raise InputError(f"give the table of {what} as a DataFrame or a path, not {type(source).__name__}")
    return source_name(source, f"the table of {what}")


def _parted(rows: Iterable[Row], place: int, log: Log) -> dict[str, list[Row]]:
    parted: dict[str, list[Row]] = {}
    spellings: dict[str, str] = {}
    # A remark under the table fills one cell.
    for row in (row for row in rows if len(row.cells) - row.cells.count("") > 1):
        if not (stock := unescape(as_text(row.at(place)))):
            log.problem("no stock", row.number, "it names no stock; fill that in")
        if (first := spellings.setdefault(name_key(stock), stock)) != stock:
            log.note(f"{quoted(stock)} is taken as the stock {quoted(first)}")
        parted.setdefault(first, []).append(row)
    log.raise_problems()
    return {stock: own for stock, own in parted.items() if fold(stock) not in TOTALS}


def read_stocks(source: FrameOrPath, options: TableOptions, further: Collection[str] = ()) -> StockTable:
    """Part a table by stock, with only its faults as a whole raised. further: columns to set aside."""
    read = partial(_stocks, source, further)
    return read(options, trying_log(read, options, _name(source, "stocks"), "catch"))


def _stocks(source: FrameOrPath, further: Collection[str], options: TableOptions, log: Log) -> StockTable:
    body = selected(body_of(source, options, log), options, log)
    columns, titles, mapped = Columns.of(body), [*map(" ".join, body.headers)], dict(options.columns)
    named = [columns.find(mapped.pop("species"), log)] if "species" in mapped else []
    others = (at for at in columns.free if role_named(titles[at]) == "species")
    if not (named := named + sorted(others, key=lambda at: "stock" not in fold(titles[at]))):
        raise log.refusal("it has no column called stock. For one fishery, give its folder or study file")
    rows = _parted(body.rows, named[0], log)
    timed = [at for at in columns.free if role_named(titles[at]) in TIME_ROLES]
    for text in split_names(rows, lambda stock: {tuple(map(row.at, timed)) for row in rows[stock]}):
        raise log.refusal(text)
    kept = [at for at in columns.free if at not in named and titles[at].casefold() not in further]
    # One stock's numbers and dates may settle how another's are written.
    amounts = {at for at in kept if not role_named(titles[at]) and titles[at] not in options.ignore}
    amounts = {at for at in amounts - {*dividers(columns, "catch")} if columns.mostly(at, is_number)}
    mark = _numbers(_ByStock(body.separator, {}, rows, log), amounts, options.decimal).mark
    dates = {row.at(at): row.number for row in body.rows for at in timed[:1]}
    dayfirst = day_comes_first(dates, log) if options.dayfirst is None else options.dayfirst
    keys = {
        "decimal": mark,
        "dayfirst": dayfirst,
        "columns": mapped,
        "where": {},
        "file": None,
        "sheet": None,
    }
    shared = replace(body, headers=[body.headers[at] for at in kept], units=[body.units[at] for at in kept])
    cut = {stock: [Row(row.number, [*map(row.at, kept)]) for row in rows[stock]] for stock in sorted(rows)}
    bodies, aside = (
        {stock: replace(shared, rows=own) for stock, own in cut.items()},
        any(title.casefold() in further for title in titles),
    )
    return StockTable(bodies, options.model_copy(update=keys), aside, tuple(dict.fromkeys(log.findings)))


def _by_stock(
    source: FrameOrPath, what: str, needed: Sequence[str], optional: Collection[str] | None
) -> _ByStock:
    """A table about the stocks. optional: the further columns that are read; None to pass any in silence."""
    grid = source_grid(source, TableOptions(), log := Log(_name(source, what), "catch"))
    top = {row.number: [as_text(cell).casefold() for cell in row.cells] for row in grid.rows[:SEARCHED_ROWS]}
    header = max(top, key=lambda number: len({*needed} & {*top[number]}), default=0)
    titles = top.get(header, [])
    read = [*needed, *(name for name in optional or () if name in titles)]
    if faults := [f"{titles.count(one) or 'none'} called {one}" for one in read if titles.count(one) != 1]:
        wanted = f"a table of {what} has one column each called {listed(needed)}"
        raise log.refusal(f"{wanted}, and this has {listed(faults)}")
    if optional is not None and (others := [quoted(one) for one in titles if one and one not in read]):
        log.note(f"columns not used: {listed(others)}", "not-used")
    rows = _parted((row for row in grid.rows if row.number > header), titles.index("stock"), log)
    return _ByStock(grid.separator, {name: titles.index(name) for name in read}, rows, log)


def _matched(table: _ByStock, stocks: Sequence[str]) -> tuple[dict[str, list[Row]], tuple[Finding, ...]]:
    """The rows under the spellings of `stocks`; and the table's findings, with the names that match none."""
    known = {name_key(name): name for name in stocks}
    if stray := [quoted(name) for name in table.rows if name_key(name) not in known]:
        table.log.findings.append(
            finding(
                "unmatched-name", f"{table.log.source}: no such stock: {listed(stray)}.", table.log.source
            )
        )
    return {
        known[name_key(name)]: rows for name, rows in table.rows.items() if name_key(name) in known
    }, tuple(table.log.findings)


class OfficialFigures(NamedTuple):
    """By stock and column, the figure of each year; under None, one that was given with no year."""

    values: dict[tuple[str, str], dict[int | None, float]]

    def of(self, stock: str, year: int) -> dict[str, float]:
        """A stock's figures in a year. An MSY that is always the same holds in every year."""
        found = {}
        for (name, column), by_year in self.values.items():
            if name == stock and year in by_year:
                found[column] = by_year[year]
            elif name == stock and column == "msy" and len(once := {*by_year.values()}) == 1:
                found[column] = once.pop()
        return found


def read_official(
    sources: Sequence[FrameOrPath], stocks: Sequence[str], columns: Collection[str], decimal: str | None
) -> tuple[OfficialFigures, list[Finding]]:
    """The figures in some columns of tables by stock. Only `msy` can do without a `year`."""
    values, found = dict[tuple[str, str], dict[int | None, float]](), list[Finding]()
    for source in sources:
        table = _by_stock(source, "official figures", ("stock",), ("year", *columns))
        dated, log = "year" in table.places, table.log
        given = {name: at for name, at in table.places.items() if name in (columns if dated else ["msy"])}
        if not given:
            raise log.refusal(f"it needs a column msy; or a column year, and {listed(columns, None, 'or')}")
        numbers = _numbers(table, given.values(), decimal)
        rows, told = _matched(table, stocks)
        found += [one for one in told if one.code != "not-used"]
        for stock, row, column in (
            (s, row, name) for s, own in rows.items() for row in own for name in given
        ):
            if not as_text(cell := row.at(given[column])) or is_missing(cell):
                continue
            value = to_number(cell, numbers.mark)
            year = to_number(row.at(table.places["year"]), numbers.mark) if dated else None
            if value is None or value < 0 or (dated and year is None):
                log.problem(
                    column, row.number, f"{column} needs a number that is not negative, and any year one too"
                )
            elif value:
                values.setdefault((stock, column), {})[None if year is None else int(year)] = value
        log.raise_problems()
    return OfficialFigures(values), found


def _numbers(table: _ByStock, places: Collection[int], decimal: str | None) -> Numbers:
    """The reader of the numbers in some columns."""
    numbers = Numbers((), table.log)
    cells = ((row.number, row.at(at)) for own in table.rows.values() for row in own for at in places)
    numbers.choose_mark(cells, (), table.separator, decimal)
    return numbers


def read_groups(
    source: FrameOrPath, by: str, stocks: Sequence[str]
) -> tuple[dict[str, list[str]], tuple[Finding, ...]]:
    """The stocks of each group that the column `by` names. A stock with an empty cell is in none."""
    table = _by_stock(source, "groups", ("stock", by.casefold()), None)
    (rows, found), groups = _matched(table, stocks), dict[str, list[str]]()
    for stock, own in rows.items():
        if len(named := {as_text(row.at(table.places[by.casefold()])) for row in own} - {""}) > 1:
            raise table.log.refusal(f"{quoted(stock)} is in more than one {by}: {listed(sorted(named))}")
        for group in named:
            groups.setdefault(group, []).append(stock)
    return groups, found


def read_priors(
    source: FrameOrPath, stocks: Sequence[str], known: Sequence[str], decimal: str | None
) -> tuple[dict[str, list[dict[str, object]]], tuple[Finding, ...]]:
    """Each stock's rows of a table of priors, as their filled cells by header.

    What is no number stays text. known: the keys of a prior. decimal: the mark, if the user has stated it.
    """
    table = _by_stock(source, "priors", ("stock", "parameter"), (*known, "stocks", "caveat"))
    keys = {key: at for key, at in table.places.items() if key in ("parameter", *known)}
    numbers = _numbers(table, keys.values(), decimal)
    rows, found = _matched(table, stocks)

    def filled(row: Row) -> dict[str, object]:
        given = {
            key: row.at(at) for key, at in keys.items() if as_text(row.at(at)) and not is_missing(row.at(at))
        }
        return {
            key: cell if (value := to_number(cell, numbers.mark)) is None else value
            for key, cell in given.items()
        }

    return {stock: [filled(row) for row in own] for stock, own in rows.items()}, found
