"""The layouts of `layouts.toml`: options for a file that is recognised, and ordinary rows for odd ones."""

import re
import tomllib
from dataclasses import replace
from importlib.resources import files
from typing import Any, TypeAlias

from bayes_mice._util.wording import listed, quoted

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


def _series_in_rows(grid: Grid, layout: KnownLayout, head: int, options: TableOptions, log: Log) -> Grid:
    """The one variable that the options choose, by any part of its name, with a row for each value."""
    titles = [fold(as_text(cell)) for cell in grid.rows[head].cells]
    years = [at for at, title in enumerate(titles) if re.fullmatch(r"\d{4}", title)]
    series: dict[str, list[Row]] = {}
    header = options.columns.get(log.kind) or options.columns.get("value") or log.kind
    for row in grid.rows[head + 1 :]:
        variable, _, scenario = as_text(row.at(titles.index(layout["series"]))).rpartition(":")
        unit = as_text(row.at(titles.index("units")))
        if variable and re.search(layout["units"].get(log.kind, "^$"), unit):
            series.setdefault(variable.replace('"', ""), []).extend(
                Row(row.number, [titles[at], scenario.strip(), row.at(at), unit]) for at in years
            )
    chosen = [name for name in series if header == log.kind or fold(header) in fold(name)]
    if len(chosen) != 1:
        names = chosen or [*series]
        offer = log.offer("To choose", columns={log.kind: names[0]}) if names else ""
        held = listed(map(quoted, names), None) or "none"
        raise log.refusal(f"this is {layout['name']}, and of the {log.kind} it holds {held}{offer}")
    log.note(f"read as {layout['name']}: {chosen[0]}")
    return replace(grid, rows=[Row(0, ["year", "scenario", header, "unit"]), *series[chosen[0]]])


def from_side_layout(grid: Grid, options: TableOptions, log: Log) -> Grid:
    """A file whose rows, not its columns, are named, with a row for each value. Any other stays as it is."""
    for head, row in enumerate(grid.rows[:SEARCHED_ROWS]):
        heads = {fold(as_text(cell)) for cell in row.cells[:8]}
        for one in (one for one in _LAYOUTS["layout"] if "series" in one and {*one["has"]} <= heads):
            return _series_in_rows(grid, one, head, options, log)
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
    fitting = (one for one in _LAYOUTS["layout"] if one.keys() & {*KINDS} and {*one["has"]} <= named)
    return next((one for one in fitting if any(re.match(one.get("like", ""), name) for name in named)), None)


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
    log.money = layout.get("money")
    if "choose" in layout and "value" not in roles:
        titles = [" ".join(headers) for headers in body.headers[1:]]
        raise log.refusal(
            f"this is {layout['name']}, with a column for each {layout['choose']}: {', '.join(titles)}"
            + log.offer(f"For {layout['example']}", columns={log.kind: layout["example"]})
        )
    if not columns and "value" not in roles and layout.get(log.kind) != {}:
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
    keys: dict[str, Any] = {"columns": columns | options.columns, "sum": [*options.sum, *summed]}
    if "choose" in layout:
        keys["ignore"] = [" ".join(one) for one in body.headers[1:] if fold(" ".join(one)) not in taken]
        keys["ignore"] += options.ignore
    return options.model_copy(update=keys | {"missing": [*options.missing, *layout.get("missing", ())]})
