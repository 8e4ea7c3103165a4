"""A long table of many stocks, parted so that a fault in one stock's rows is that stock's alone."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, TypeAlias

import pandas as pd

from bayes_mice.errors import InputError
from bayes_mice.findings import Finding, finding
from bayes_mice.model.priors import FAMILIES
from bayes_mice.tables.grid import Grid, Row, as_text
from bayes_mice.tables.header import SEARCHED_ROWS
from bayes_mice.tables.log import Log
from bayes_mice.tables.names import name_key, split_names
from bayes_mice.tables.numbers import Numbers, is_missing, to_number
from bayes_mice.tables.reading import read_grid
from bayes_mice.tables.sources import file_grid, memory_grid
from bayes_mice.tables.table import Table, TableOptions
from bayes_mice.tables.writing import unescape
from bayes_mice.wording import listed, quoted

COLUMNS = ("stock", "year", "catch", "index")
_PRIOR_KEYS = (
    "dist",
    *dict.fromkeys(key for one in FAMILIES.values() for key in one.arguments),
    "lower",
    "upper",
)
FrameOrPath: TypeAlias = pd.DataFrame | str | os.PathLike[str]


@dataclass(frozen=True)
class StockTable:
    """The cells of each stock, under a header with the `COLUMNS` at `places`."""

    source: str
    grids: Mapping[str, Grid]
    places: Mapping[str, int]
    findings: tuple[Finding, ...]

    def tables(self, stock: str, options: Mapping[str, TableOptions]) -> dict[str, Table]:
        """One stock's tidy tables: its catch, and its index if it has any."""
        grid, tables, year = self.grids[stock], {}, self.places["year"]
        for kind in ("catch", "index"):
            rows = [Row(row.number, [row.at(year), row.at(self.places[kind])]) for row in grid.rows]
            if kind == "catch" or not all(is_missing(row.cells[1]) for row in rows):
                own = replace(grid, rows=[Row(0, ["year", kind]), *rows])
                tables[kind] = read_grid(own, options[kind], Log(self.source, kind))
        return tables


def _titles(row: Row) -> list[str]:
    return [as_text(cell).casefold() for cell in row.cells]


class _ByStock(NamedTuple):
    """A table's rows under the first spelling of each stock, and the place of each column by its header."""

    grid: Grid
    places: dict[str, int]
    rows: dict[str, list[Row]]
    log: Log


def _by_stock(
    source: FrameOrPath,
    what: str,
    needed: Sequence[str],
    optional: Collection[str] | None,
    options: TableOptions,
) -> _ByStock:
    """optional: the further columns that are read; None where any other is passed over in silence."""
    if not isinstance(source, pd.DataFrame | str | os.PathLike):
        raise InputError(f"give the table of {what} as a DataFrame or a path, not {type(source).__name__}")
    in_memory = isinstance(source, pd.DataFrame)
    log = Log(f"the table of {what}" if in_memory else Path(source).name, "catch")  # type: ignore[arg-type]
    grid = memory_grid(source, options, log) if in_memory else file_grid(Path(source), options, log)  # type: ignore[arg-type]
    header = max(
        grid.rows[:SEARCHED_ROWS], key=lambda row: len({*needed} & {*_titles(row)}), default=Row(0, [])
    )
    titles = _titles(header)
    read = [*needed, *(name for name in optional or () if name in titles)]
    if faults := [
        f"{titles.count(name) or 'none'} called {name}" for name in read if titles.count(name) != 1
    ]:
        mend = ". For one fishery, give its folder or study file" if needed == COLUMNS else ""
        raise log.refusal(
            f"a table of {what} has one column each called "
            f"{listed(needed)}, and this has {listed(faults)}{mend}"
        )
    places = {name: titles.index(name) for name in read}
    others = [quoted(cell) for at, cell in enumerate(header.cells) if cell and at not in places.values()]
    if others and optional is not None:
        log.note(f"columns not used: {listed(others)}", "not-used")
    rows: dict[str, list[Row]] = {}
    spellings: dict[str, str] = {}
    for row in grid.rows[grid.rows.index(header) + 1 :]:
        if not (stock := unescape(as_text(row.at(places["stock"])))):
            log.problem("no stock", row.number, "it names no stock; fill that in")
        if (first := spellings.setdefault(name_key(stock), stock)) != stock:
            log.note(f"{quoted(stock)} is taken as the stock {quoted(first)}")
        rows.setdefault(first, []).append(row)
    log.raise_problems()
    return _ByStock(grid, places, rows, log)


def read_stocks(source: FrameOrPath, options: TableOptions, further: Collection[str] = ()) -> StockTable:
    """Part a table of `COLUMNS` by stock. Only a fault of the table as a whole is raised."""
    grid, places, rows, log = _by_stock(source, "stocks", COLUMNS, further, options)
    if not rows:
        raise log.refusal("it has no rows below its header")
    for text in split_names(rows, lambda stock: {as_text(row.at(places["year"])) for row in rows[stock]}):
        log.note(text, "unmatched-name")
    grids = {stock: replace(grid, rows=rows[stock]) for stock in sorted(rows)}
    return StockTable(log.source, grids, places, tuple(dict.fromkeys(log.findings)))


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
        table = _by_stock(source, "official figures", ("stock",), ("year", *columns), TableOptions())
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
    numbers.choose_mark(cells, (), table.grid.separator, decimal)
    return numbers


def read_groups(
    source: FrameOrPath, by: str, stocks: Sequence[str]
) -> tuple[dict[str, list[str]], tuple[Finding, ...]]:
    """The stocks of each group that the column `by` names. A stock with an empty cell is in none."""
    table = _by_stock(source, "groups", ("stock", by.casefold()), None, TableOptions())
    (rows, found), groups = _matched(table, stocks), dict[str, list[str]]()
    for stock, own in rows.items():
        if len(named := {as_text(row.at(table.places[by.casefold()])) for row in own} - {""}) > 1:
            raise table.log.refusal(f"{quoted(stock)} is in more than one {by}: {listed(sorted(named))}")
        for group in named:
            groups.setdefault(group, []).append(stock)
    return groups, found


def read_priors(
    source: FrameOrPath, stocks: Sequence[str], decimal: str | None
) -> tuple[dict[str, list[dict[str, object]]], tuple[Finding, ...]]:
    """Each stock's rows of a table of priors, as their filled cells by header.

    What is no number stays text. decimal: the mark, if the user has stated it.
    """
    table = _by_stock(
        source, "priors", ("stock", "parameter"), (*_PRIOR_KEYS, "stocks", "caveat"), TableOptions()
    )
    keys = {key: at for key, at in table.places.items() if key in ("parameter", *_PRIOR_KEYS)}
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
