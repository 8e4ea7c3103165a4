"""The layouts of `layouts.toml`: options for a file that is recognised, and ordinary rows for odd ones."""

import re
import tomllib
from dataclasses import replace
from importlib.resources import files
from typing import Any, TypeAlias

from .grid import Grid, Log, Row, as_text
from .header import SEARCHED_ROWS, Body
from .numbers import is_missing
from .table import KINDS, LABELS, TableOptions
from .vocabulary import fold, split_brackets

KnownLayout: TypeAlias = dict[str, Any]
_LAYOUTS = tomllib.loads(files(__package__).joinpath("layouts.toml").read_text(encoding="utf-8"))


def refuse_other_formats(text: str, log: Log) -> None:
    """Name a program's file that holds no table to read."""
    for layout in _LAYOUTS["refused"]:
        if re.search(layout["text"], text[:20_000]):
            raise log.refusal(f"this is {layout['name']}, which is not one table; {layout['mend']}")


def from_side_layout(grid: Grid, log: Log) -> Grid:
    """A file whose rows, not its columns, are named, with a row for each value. Any other stays as it is."""
    named = {fold(as_text(row.cells[0])): row for row in reversed(grid.rows[: 3 * SEARCHED_ROWS])}
    sided = (one for one in _LAYOUTS["layout"] if {"types", "rows"} & one.keys())
    if (layout := next((one for one in sided if {*one["has"]} <= named.keys()), None)) is None:
        return grid
    log.note(f"read as {layout['name']}")
    if "rows" in layout:
        return replace(grid, rows=[named[name] for name in layout["rows"] if name in named])
    pools, types, titles = named["poolcode"], named["type"], grid.rows[0]
    rows = [Row(0, ["time", "measure", "value", "species", "fleet", "series"])]
    for at, code in enumerate(types.cells):
        if kind := layout["types"].get(as_text(code)):
            pool = f"pool {as_text(pools.at(at))}"
            names = (
                ["", pool, ""] if kind == "effort" else [pool, "", titles.at(at) if kind == "index" else ""]
            )
            data = (row for row in grid.rows if row.number > max(pools.number, types.number))
            rows += [Row(row.number, [row.cells[0], kind, row.at(at), *names]) for row in data]
    return replace(grid, rows=rows)


def _places(body: Body) -> dict[str, int]:
    return {fold(split_brackets(headers[-1])[0]): at for at, headers in reversed([*enumerate(body.headers)])}


def column_layout(body: Body) -> KnownLayout | None:
    """The layout that a table's headers show."""
    named = _places(body).keys()
    return next((one for one in _LAYOUTS["layout"] if one.keys() & {*KINDS} and {*one["has"]} <= named), None)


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
        mend = "if a column does, name it in the option `columns`"
        raise log.refusal(f"this is {layout['name']}, and it holds no {log.kind}; {mend}")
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
    keys = {"columns": columns | options.columns, "sum": [*options.sum, *summed]}
    return options.model_copy(update=keys | {"missing": [*options.missing, *layout.get("missing", ())]})
