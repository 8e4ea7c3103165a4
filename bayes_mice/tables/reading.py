"""Read one table, in five stages.

1. Decode the source into cells: `sources`, with `text`, `decoding` and `workbook`.
2. Find the table among them: `header`, `known_layouts` and `reshaping`.
3. Name its columns: `columns` for times and labels, and `layout`, `headings` and `wide` for values.
4. Select rows, read their cells, and sum: `selection`, `extraction` and `summing`.
5. Check what is left, and tidy it: `tidying`.
"""

from __future__ import annotations

import gc
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import pandas as pd

from bayes_mice.errors import one_of, refuse
from bayes_mice.tables import limits
from bayes_mice.tables.accounts import read_accounts_table, vessels_header
from bayes_mice.tables.columns import Columns, assign_roles
from bayes_mice.tables.extraction import extract
from bayes_mice.tables.grid import Grid, as_text, check_shape
from bayes_mice.tables.header import Body, find_body
from bayes_mice.tables.headings import read_heading
from bayes_mice.tables.known_layouts import from_side_layout, side_layout, with_layout
from bayes_mice.tables.layout import ValueColumn, value_columns
from bayes_mice.tables.log import Log
from bayes_mice.tables.names import name_key
from bayes_mice.tables.numbers import is_missing, is_number
from bayes_mice.tables.reshaping import from_spict, from_times_across, is_spict
from bayes_mice.tables.selection import filled_down, of_kind, selected
from bayes_mice.tables.sources import file_grid, memory_grid
from bayes_mice.tables.steps import calendar_years
from bayes_mice.tables.table import DEFAULT_FLEET, KINDS, LABELS, SNAPSHOTS, Table, TableOptions
from bayes_mice.tables.tidying import tidy
from bayes_mice.tables.vocabulary import UNITS, WORDS, fold, is_money
from bayes_mice.wording import listed, quoted

if TYPE_CHECKING:
    import xarray as xr

    TableSource: TypeAlias = str | Path | pd.DataFrame | xr.Dataset | xr.DataArray


def read_table(source: TableSource, kind: str, options: TableOptions | None = None) -> Table:
    """Read a text file, workbook, DataFrame or xarray object as a tidy table of one of `KINDS`.

    Values keep their units. Raises `InputError` with the problems found; guesses go into `Table.findings`.
    """
    table, problems = read_sound_rows(source, kind, options)
    refuse(problems)
    return table


def _opened(source: TableSource, kind: str, options: TableOptions) -> tuple[Grid, Path | None, Log]:
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    log = Log(path.name if path else f"the {kind} table", kind)
    return file_grid(path, options, log) if path else memory_grid(source, options, log), path, log


def with_vessels(
    accounts: Table, effort: Table, source: TableSource, options: TableOptions
) -> tuple[Table, Table]:
    """The accounts with each year's mean vessels, if the effort's `source` has them; and the effort."""
    grid, _, log = _opened(source, "effort", options)
    if "vessels" in accounts.frame or not (header := vessels_header(grid, options, log)):
        return accounts, effort
    roles = {role: title for role, title in options.columns.items() if role != "effort"} | {"value": header}
    counts = read_table(source, "effort", options.model_copy(update={"columns": roles})).frame
    means = counts.groupby([calendar_years(counts["time"]), counts["fleet"].map(name_key)])["effort"].mean()
    keys = zip(accounts.frame["time"], accounts.frame["fleet"].map(name_key), strict=True)
    frame = accounts.frame.assign(vessels=means.reindex(list(keys)).to_numpy())
    return replace(accounts, frame=frame), replace(effort, used=(*effort.used, header))


def read_sound_rows(
    source: TableSource, kind: str, options: TableOptions | None = None
) -> tuple[Table, tuple[str, ...]]:
    """The table without its faulty rows, and their problems. It serves only to look for further faults."""
    one_of("kind of table", kind, KINDS)
    options = options or TableOptions()
    with _uncollected():
        grid, path, log = _opened(source, kind, options)
        table = _read(grid, options, log)
    frame = table.frame
    if (options.se_file or options.se_sheet) and not log.faulty_rows:
        frame = _with_errors(frame, path, options, log)
    unit = table.unit or getattr(source, "attrs", {}).get("units")
    return replace(
        table, frame=frame, unit=unit, findings=tuple(dict.fromkeys(log.findings))
    ), log.refusal().problems


@contextmanager
def _uncollected() -> Iterator[None]:
    """Python would search a logbook's millions of rows for cycles again and again, and they have none."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def read_grid(grid: Grid, options: TableOptions, log: Log) -> Table:
    """Cells that were cut from a larger table, as a tidy table of the log's kind."""
    table = _read(grid, options, log)
    log.raise_problems()
    return table


def _read(grid: Grid, options: TableOptions, log: Log) -> Table:
    if log.kind == "accounts":
        frame, unit = read_accounts_table(grid, options, log)
        return Table(log.kind, frame, log.source, options.unit or unit, tuple(dict.fromkeys(log.findings)))
    if layout := side_layout(grid):
        grid = from_side_layout(grid, layout, log)
    body = find_body(grid, options, log)
    body = of_kind(selected(filled_down(body, log), options, log), log)
    if is_spict(body):
        body = from_spict(body, options, log)
    options = with_layout(body, options, log)
    if log.kind == "price" and (parts := _price_parts(body, options, log)):
        return _unit_values(grid, body, options, parts, log)
    return _from_body(grid, body, options, log)


def _from_body(grid: Grid, body: Body, options: TableOptions, log: Log) -> Table:
    columns = assign_roles(body, options, log, grid.hidden)
    if hidden := [columns.title(place) for place in columns.hidden]:
        log.note(
            f"hidden columns are left out: {listed(map(quoted, hidden))}. To use one, show it", "left-out"
        )
    if columns.across:
        check_shape(len(body.rows) * len(columns.across), 1, log)
        body, options = from_times_across(columns, options, log)
        columns = assign_roles(body, options, log)
    values = value_columns(columns, options, log)
    log.limit(len(body.rows) * len(values), limits.MAX_ROWS, "values")
    unit = _unit(columns, values, log)
    frame = tidy(extract(grid, columns, values, options, log), columns, options, log)
    spare = [place for place in columns.free if columns.title(place) and columns.mostly(place, is_number)]
    if others := [place for place in columns.free if place not in spare]:
        titles = (
            quoted(columns.title(place)) if columns.title(place) else f"number {place + 1}"
            for place in others
        )
        log.note(f"columns not used: {listed(titles)}", "not-used")
    used = [columns.title(place) for place in range(len(body.headers)) if place not in columns.free]
    used = [title for title in used if title not in options.ignore]
    found = tuple(dict.fromkeys(log.findings))
    measured = tuple(column.heading.title for column in values)
    return Table(
        log.kind,
        frame,
        log.source,
        options.unit or unit,
        found,
        measured,
        tuple(used),
        tuple(dict.fromkeys(map(columns.title, spare))),
    )


def _price_parts(body: Body, options: TableOptions, log: Log) -> dict[str, str] | None:
    """The headers of the `revenue` and the `catch`, where a table has those in place of a price."""
    parts: dict[str, str] = {
        role: options.columns[role] for role in ("revenue", "catch") if role in options.columns
    }
    titles = [" ".join(headers) for headers in body.headers if " ".join(headers) not in options.ignore]

    def naming(kind: str) -> list[str]:
        headings = (read_heading(0, (title,), None, kind) for title in titles)
        return [
            one.title
            for one in headings
            if one.measure == "value" and one.strength and not is_money(one.title)
        ]

    if not parts and (options.columns.keys() & {"price", "value"} or naming("price")):
        return None
    found = {"revenue": [title for title in titles if is_money(title)], "catch": naming("catch")}
    parts = {role: own[0] for role, own in found.items() if len(own) == 1} | parts
    if len(parts) < 2 and options.columns.keys() & parts.keys():
        raise log.refusal("a price from revenue needs both `revenue` and `catch` in the `columns` option")
    return parts if len(parts) == 2 else None


def _unit_values(grid: Grid, body: Body, options: TableOptions, parts: dict[str, str], log: Log) -> Table:
    """Prices as the summed revenue over the summed catch, of the rows that have both."""
    finder = Columns(body, free=list(range(len(body.headers))))
    places = [finder.find(header, log) for header in parts.values()]
    body = replace(body, rows=[row for row in body.rows if not any(is_missing(row.at(at)) for at in places)])
    roles, tables = {role: title for role, title in options.columns.items() if role not in parts}, {}
    for role, header in parts.items():
        own, inner = (
            options.model_copy(update={"columns": roles | {"value": header}}),
            Log(log.source, "catch", section="price"),
        )
        tables[role] = _from_body(grid, body, own, inner)
        inner.raise_problems()
    catch, keys = tables["catch"], ["time", *LABELS["price"]]
    joined = catch.frame.merge(tables["revenue"].frame, on=keys, suffixes=("", "_value")).query("catch > 0")
    frame = joined[keys].assign(price=joined["catch_value"] / joined["catch"]).reset_index(drop=True)
    frame = frame.drop(columns="fleet") if set(frame["fleet"]) == {DEFAULT_FLEET} else frame
    log.note(f"the price is {quoted(parts['revenue'])} over {quoted(parts['catch'])}")
    unit = options.unit or (catch.unit and f"per {catch.unit}")
    return Table(
        "price",
        frame,
        log.source,
        unit,
        tuple(log.findings),
        (parts["revenue"],),
        (*catch.used, parts["revenue"]),
        catch.spare,
    )


def _unit(columns: Columns, values: Sequence[ValueColumn], log: Log) -> str | None:
    """Fleets and surveys may each have their own unit. Weights and prices must share one."""
    given, mend = [column.heading.unit for column in values], "convert it to one"
    if (place := columns.roles.get("unit")) is not None:
        given += (rows := [as_text(cell) for cell in columns.distinct(place)[1] if not is_missing(cell)])
        mend += f", or keep one with {log.option('where', {columns.title(place): rows[0]})}" if rows else ""
    units = {
        "t" if fold(unit) in UNITS["tonnes"] else name_key(unit): unit
        for unit in dict.fromkeys(given)
        if unit
    }
    if len(units) > 1 and log.kind not in ("effort", "index"):
        raise log.refusal(f"the {log.kind} is in several units ({listed(units.values())}); {mend}")
    return ", ".join("t" if key == "t" and len(unit) > 6 else unit for key, unit in units.items()) or None


def _with_errors(frame: pd.DataFrame, path: Path | None, options: TableOptions, log: Log) -> pd.DataFrame:
    """Add JABBA's table of standard errors, which are on the log scale and so stand for CVs."""
    if log.kind not in SNAPSHOTS:
        raise log.refusal(f"a {log.kind} table has no standard errors; take out `se_file` and `se_sheet`")
    folder = path.parent if path else Path()
    # `se_file` is relative to the same folder as `file`.
    within = Path(options.file or "").parent
    if within.parts and not within.is_absolute() and folder.parts[-len(within.parts) :] == within.parts:
        folder = folder.parents[len(within.parts) - 1]
    errors_path = folder / options.se_file if options.se_file else path
    if errors_path is None:
        raise log.refusal("`se_sheet` needs a workbook; name it with `se_file`")
    errors_log = Log(errors_path.name, log.kind)
    options = options.model_copy(update={"sheet": options.se_sheet})
    grid = file_grid(errors_path, options, errors_log)
    for row in grid.rows:  # here a column headed "se" holds the values
        row.cells[:] = [
            log.kind if fold(as_text(cell)) in WORDS["se"] | WORDS["cv"] else cell for cell in row.cells
        ]
    errors = _read(grid, options, errors_log).frame.rename(columns={log.kind: "cv"})
    errors_log.raise_problems()

    labels = [label for label in LABELS[log.kind] if label in frame]
    ours, theirs = (
        table[["time"]].assign(name=[name_key(" ".join(names)) for names in table.filter(labels).to_numpy()])
        for table in (frame, errors)
    )
    if ours["name"].nunique() == theirs["name"].nunique() == 1:
        theirs["name"] = ours["name"].iloc[0]
    cv = ours.merge(theirs.assign(cv=errors["cv"]).drop_duplicates(["time", "name"]), how="left")["cv"]
    if cv.isna().all():
        raise errors_log.refusal(
            f"its times and columns do not match those of {log.source}; give both the same"
        )
    log.note(f"the standard errors in {errors_log.source} are taken as on the log scale, and so as CVs")
    if lacking := int(cv.isna().sum()):
        log.note(f"{errors_log.source} has no standard error for {lacking:,} of the {len(cv):,} values")
    return frame.assign(cv=cv)
