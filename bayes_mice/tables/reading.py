"""Read one table, in five stages.

1. Decode the source into cells: `sources`, `workbook` and `netcdf`.
2. Find the table among them, and give it a column for each measure: `header` and `reshaping`.
3. Name its columns: `known_layouts`, `columns`, and for the values `layout`.
4. Read the cells, convert and sum: `extraction`, `units` and `summing`.
5. Check what is left, and tidy it: `tidying`.

Before a refusal offers an option, the source is read again with it.
"""

from __future__ import annotations

import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import pandas as pd
import xarray as xr

from bayes_mice._util.errors import one_of, refuse
from bayes_mice._util.findings import Finding
from bayes_mice._util.wording import listed, quoted

from .accounts import read_accounts_table
from .columns import assign_roles
from .covariates import read_covariates_table
from .diet import read_diet_table
from .extraction import extract
from .grid import Grid, Log, as_text, trying_log
from .header import Body, find_body
from .known_layouts import from_side_layout, with_layout
from .layout import value_columns
from .names import name_key
from .netcdf import is_grid, is_netcdf, opened, series_of
from .numbers import is_number
from .reshaping import (
    filled_down,
    from_spict,
    from_times_across,
    selected,
    with_header_rows_as_columns,
    with_measures_as_columns,
)
from .sources import file_grid, source_grid
from .steps import in_season
from .table import KINDS, LABELS, MAX_ROWS, OF_MONEY, SIGNED, SNAPSHOTS, Table, TableOptions
from .tidying import tidy
from .units import money_named
from .vocabulary import WORDS, fold

TableSource: TypeAlias = str | os.PathLike[str] | pd.DataFrame | xr.Dataset | xr.DataArray | Body


def read_table(source: TableSource, kind: str, options: TableOptions | None = None) -> Table:
    """Read a text, workbook, NetCDF file, DataFrame or xarray object as a tidy table of one of `KINDS`.

    Values are in one unit. Raises `InputError` with the problems found; guesses go into `Table.findings`.
    """
    table, problems = read_sound_rows(source, kind, options)
    refuse([*problems, *filter(None, [table.doubt])])
    return table


def read_sound_rows(
    source: TableSource,
    kind: str,
    options: TableOptions | None = None,
    catch: Table | None = None,
    key: str = "",
) -> tuple[Table, tuple[str, ...]]:
    """The table without its faulty rows, and their problems.

    catch: gives the weights of prices. key: as in `Log`.
    """
    one_of("kind of table", kind, KINDS)
    options, name = options or TableOptions(), source_name(source, f"the {kind} table")
    source, options, found = _as_series(source, options, Log(name, kind, key=key))
    if not options.unit and (unit := getattr(source, "attrs", {}).get("units")):
        options = options.model_copy(update={"unit": str(unit)})

    def read(options: TableOptions, log: Log) -> Table:
        if kind == "diet" and not isinstance(source, Body):
            return read_diet_table(source_grid(source, options, log), options, log)
        table = _read(body_of(source, options, log), options, log, catch)
        if (options.se_file or options.se_sheet) and not log.faulty_rows:
            table = replace(table, frame=_with_errors(table.frame, source, options, log))
        return table

    log = trying_log(read, options, name, kind, key)
    with _uncollected():
        table = read(options, log)
    table = in_season(table, options.months, log) if options.months else table
    money = options.money or money_named(table) or log.money if kind in OF_MONEY else None
    findings = tuple(dict.fromkeys([*found, *log.findings]))
    return replace(table, findings=findings, doubt=log.doubt, money=money), log.refusal().problems


def _as_series(
    source: TableSource, options: TableOptions, log: Log
) -> tuple[TableSource, TableOptions, list[Finding]]:
    """NetCDF or a grid as a plain table, with the options that remain for that. Any other stays as it is."""
    if is_netcdf(source):
        with opened(Path(source), log) as dataset:  # type: ignore[arg-type]
            gridded = is_grid(dataset) or log.kind in SIGNED
            source = series_of(dataset, options, log) if gridded else dataset.load()
    elif gridded := is_grid(source):
        source = series_of(source, options, log)  # type: ignore[arg-type]
    elif any(one is not None for one in (options.latitude, options.longitude, options.depth)):
        raise log.refusal("it is no grid; take out `latitude`, `longitude` and `depth`")
    return source, options.model_copy(update={"columns": {}, "where": {}} if gridded else {}), log.findings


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


def source_name(source: TableSource, otherwise: str) -> str:
    """What messages call it."""
    named = Path(source).name if isinstance(source, str | os.PathLike) else otherwise
    return source.source if isinstance(source, Body) else named


def grid_body(grid: Grid, options: TableOptions, log: Log) -> Body:
    """The headers and rows of data among some cells."""
    grid = with_header_rows_as_columns(from_side_layout(grid, options, log))
    return filled_down(find_body(grid, options, log), log)


def body_of(source: TableSource, options: TableOptions, log: Log) -> Body:
    """The same, of any source."""
    return source if isinstance(source, Body) else grid_body(source_grid(source, options, log), options, log)


def arranged(body: Body, options: TableOptions, log: Log) -> tuple[Body, TableOptions]:
    """The chosen rows, with time running down and a column for each measure; and the options for that."""
    body, options = from_times_across(from_spict(selected(body, options, log), options, log), options, log)
    return with_measures_as_columns(body, options, log), options


def _read(body: Body, options: TableOptions, log: Log, catch: Table | None = None) -> Table:
    body, options = arranged(body, options, log)
    options = with_layout(body, options, log)
    if of_several := {"accounts": read_accounts_table, "covariates": read_covariates_table}.get(log.kind):
        table, columns = of_several(body, options, log)
    else:
        columns = assign_roles(body, options, log)
        values = value_columns(columns, options, log)
        log.limit(len(body.rows) * len(values), MAX_ROWS, "values")
        table = tidy(extract(columns, values, options, log), columns, options, log, catch)
        table = replace(table, measured=tuple(column.heading.title for column in values))
    spare = [place for place in columns.free if columns.title(place) and columns.mostly(place, is_number)]
    if others := [place for place in columns.free if place not in spare]:
        titles = (quoted(columns.title(at)) if columns.title(at) else f"number {at + 1}" for at in others)
        log.note(f"columns not used: {listed(titles)}", "not-used")
    used = [columns.title(place) for place in range(len(body.headers)) if place not in columns.free]
    used = [title for title in used if title not in options.ignore]
    return replace(table, used=tuple(used), spare=tuple(dict.fromkeys(map(columns.title, spare))))


def _with_errors(frame: pd.DataFrame, source: TableSource, options: TableOptions, log: Log) -> pd.DataFrame:
    """Add JABBA's table of standard errors, which are on the log scale and so stand for CVs."""
    if log.kind not in SNAPSHOTS:
        raise log.refusal(f"a {log.kind} table has no standard errors; take out `se_file` and `se_sheet`")
    path = Path(source) if isinstance(source, str | os.PathLike) else None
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
    errors = _read(grid_body(grid, options, errors_log), options, errors_log).frame.rename(
        columns={log.kind: "cv"}
    )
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
