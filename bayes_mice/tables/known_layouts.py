"""The layouts of `layouts.toml`: options for a file that is recognised, and ordinary rows for odd ones."""

import tomllib
from dataclasses import replace
from importlib.resources import files
from typing import Any, TypeAlias

from bayes_mice.tables.dates import is_time
from bayes_mice.tables.grid import Grid, Row, as_text
from bayes_mice.tables.header import SEARCHED_ROWS, Body
from bayes_mice.tables.log import Log
from bayes_mice.tables.numbers import is_missing, to_number
from bayes_mice.tables.table import KINDS, LABELS, TableOptions
from bayes_mice.tables.vocabulary import fold, split_brackets
from bayes_mice.wording import listed

KnownLayout: TypeAlias = dict[str, Any]
_LAYOUTS = tomllib.loads(files(__package__).joinpath("layouts.toml").read_text(encoding="utf-8"))["layout"]


def _first_cells(grid: Grid) -> dict[str, Row]:
    rows = reversed(grid.rows[: 3 * SEARCHED_ROWS])
    return {fold(as_text(row.cells[0])): row for row in rows}


def side_layout(grid: Grid) -> KnownLayout | None:
    """The layout of a file whose rows, not its columns, are named."""
    named = _first_cells(grid).keys()
    return next((one for one in _LAYOUTS if {"types", "rows"} & one.keys() and {*one["has"]} <= named), None)


def _series(grid: Grid, layout: KnownLayout, kind: str) -> list[Row]:
    """A row (time, value, pool, title) for each value of a kind."""
    named = _first_cells(grid)
    if "rows" in layout:
        row = named.get(layout["rows"].get(kind))
        pairs = zip(named["year"].cells[1:], row.cells[1:], strict=False) if row else ()
        return [Row(row.number, [year, value]) for year, value in pairs if row and not is_missing(value)]
    pools, types, titles = named["poolcode"], named["type"], grid.rows[0]
    places = [
        at for at, cell in enumerate(types.cells) if to_number(cell, ".") in layout["types"].get(kind, ())
    ]
    return [
        Row(row.number, [row.cells[0], row.at(at), f"pool {as_text(pools.at(at))}", titles.at(at)])
        for row in grid.rows
        if row.number > max(pools.number, types.number)
        for at in places
        if not is_missing(row.at(at))
    ]


def side_kinds(grid: Grid, layout: KnownLayout) -> list[str]:
    """The kinds of table that such a file holds."""
    return [kind for kind in KINDS if _series(grid, layout, kind)]


def from_side_layout(grid: Grid, layout: KnownLayout, log: Log) -> Grid:
    """The series of one kind, under an ordinary header."""
    rows, kind = _series(grid, layout, log.kind), log.kind
    if not rows:
        held = listed(side_kinds(grid, layout)) or "no series that can be used"
        raise log.refusal(f"this is {layout['name']}, and it holds no {kind}; it has {held}")
    if not all(is_time(row.cells[0]) for row in rows):
        raise log.refusal(
            f"this is {layout['name']}, but its times are not calendar years; write them as such"
        )
    log.note(f"read as {layout['name']}; only its {kind} series are taken")
    header = ["time", kind, *LABELS[kind][:1], *(["series"] if kind == "index" else [])][: len(rows[0].cells)]
    return replace(
        grid, rows=[Row(0, [*header]), *(Row(row.number, row.cells[: len(header)]) for row in rows)]
    )


def _places(body: Body) -> dict[str, int]:
    return {fold(split_brackets(headers[-1])[0]): at for at, headers in reversed([*enumerate(body.headers)])}


def column_layout(body: Body) -> KnownLayout | None:
    """The layout that a table's headers show."""
    named = _places(body).keys()
    return next((one for one in _LAYOUTS if one.keys() & {*KINDS} and {*one["has"]} <= named), None)


def layout_columns(body: Body, layout: KnownLayout, kind: str) -> dict[str, str]:
    """Role → header, for the roles that the table fills. A label must be on every row."""
    places, found = _places(body), {}
    for role, headers in layout.get(kind, {}).items():
        enough = all if role in LABELS[kind] else any
        for at in (places[header] for header in headers if header in places):
            if role not in found and enough(not is_missing(row.at(at)) for row in body.rows):
                found[role] = " ".join(body.headers[at])
    return found if found.keys() & {"value", "landings", "revenue"} else {}


def with_layout(body: Body, options: TableOptions, log: Log) -> TableOptions:
    """The options, and those of a known layout for what they leave open."""
    if (layout := column_layout(body)) is None:
        return options
    columns, stated = (
        layout_columns(body, layout, log.kind),
        {log.kind: "value", "time": "year", "year": "time"},
    )
    roles = {*options.columns, *(stated.get(role) for role in options.columns)}
    if not columns and "value" not in roles:
        raise log.refusal(
            f"this is {layout['name']}, and it holds no {log.kind}; if a column does, name it with "
            f"{log.option('columns', {log.kind: '…'})}"
        )
    taken = {*map(fold, (*options.columns.values(), *options.ignore, *options.sum))}
    columns = {
        role: header for role, header in columns.items() if role not in roles and fold(header) not in taken
    }
    if {"value"} & {*roles, *columns}:
        columns.pop("landings", None)
    taken |= {*map(fold, columns.values())}
    summed = [
        one for one in layout.get("sum", ()) if one == "rows" or (one in _places(body) and one not in taken)
    ]
    log.note(f"read as {layout['name']}")
    return options.model_copy(update={"columns": columns | options.columns, "sum": [*options.sum, *summed]})
