"""Read one table: cells, then header, then the meaning of each column, then the tidy frame."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import pandas as pd

from bayes_mice.errors import one_of, refuse
from bayes_mice.tables.accounts import read_accounts_table, vessels_header
from bayes_mice.tables.columns import Columns, assign_roles
from bayes_mice.tables.extraction import extract
from bayes_mice.tables.grid import Grid, as_text, check_shape
from bayes_mice.tables.header import find_body
from bayes_mice.tables.layout import ValueColumn, value_columns
from bayes_mice.tables.log import Log
from bayes_mice.tables.names import name_key
from bayes_mice.tables.reshaping import from_spict, from_times_across, is_spict
from bayes_mice.tables.sources import file_grid, memory_grid
from bayes_mice.tables.table import KINDS, LABELS, SNAPSHOTS, Table, TableOptions
from bayes_mice.tables.tidying import tidy
from bayes_mice.tables.vocabulary import CV_WORDS, SE_WORDS, fold
from bayes_mice.wording import listed, quoted

if TYPE_CHECKING:
    import xarray as xr

    TableSource: TypeAlias = str | Path | pd.DataFrame | xr.Dataset | xr.DataArray

_TONNES = ("t", "mt", "tonne", "tonnes", "ton", "tons")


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
    means = counts.groupby([(counts["time"] + 1e-6) // 1, counts["fleet"].map(name_key)])["effort"].mean()
    keys = zip(accounts.frame["time"], accounts.frame["fleet"].map(name_key), strict=True)
    frame = accounts.frame.assign(vessels=means.reindex(list(keys)).to_numpy())
    rest = options.model_copy(update={"ignore": [*options.ignore, header]})
    return replace(accounts, frame=frame), read_sound_rows(source, "effort", rest)[0]


def read_sound_rows(
    source: TableSource, kind: str, options: TableOptions | None = None
) -> tuple[Table, tuple[str, ...]]:
    """The table without its faulty rows, and their problems. It serves only to look for further faults."""
    one_of("kind of table", kind, KINDS)
    options = options or TableOptions()
    grid, path, log = _opened(source, kind, options)
    frame, unit = (read_accounts_table if kind == "accounts" else _read)(grid, options, log)
    if (options.se_file or options.se_sheet) and not log.faulty_rows:
        frame = _with_errors(frame, path, options, log)
    unit = options.unit or unit or getattr(source, "attrs", {}).get("units")
    return Table(kind, frame, log.source, unit, tuple(dict.fromkeys(log.findings))), log.refusal().problems


def read_grid(grid: Grid, options: TableOptions, log: Log) -> Table:
    """Cells that were cut from a larger table, as a tidy table of the log's kind."""
    frame, unit = _read(grid, options, log)
    log.raise_problems()
    return Table(log.kind, frame, log.source, options.unit or unit, tuple(dict.fromkeys(log.findings)))


def _read(grid: Grid, options: TableOptions, log: Log) -> tuple[pd.DataFrame, str | None]:
    body = find_body(grid, options, log)
    if is_spict(body):
        body = from_spict(body, options, log)
    columns = assign_roles(body, options, log)
    if columns.across:
        check_shape(len(body.rows) * len(columns.across), 1, log)
        body = from_times_across(columns, options, log)
        options = options.model_copy(update={"columns": {}, "ignore": [], "wide": None})
        columns = assign_roles(body, options, log)
    values = value_columns(columns, options, log)
    check_shape(len(body.rows) * len(values), 1, log)
    if columns.free:
        titles = (
            quoted(columns.title(place)) if columns.title(place) else f"number {place + 1}"
            for place in columns.free
        )
        log.note(f"columns not used: {listed(titles)}", "not-used")
    frame = extract(grid, columns, values, options, log)
    unit = _unit(columns, values, log)
    return tidy(frame, columns, log), unit


def _unit(columns: Columns, values: Sequence[ValueColumn], log: Log) -> str | None:
    """Fleets and surveys may each have their own unit. Weights and prices must share one."""
    given = [column.heading.unit for column in values]
    if "unit" in columns.roles:
        given += [as_text(cell) for cell in columns.filled(columns.roles["unit"])]
    units = {"t" if fold(unit) in _TONNES else name_key(unit): unit for unit in dict.fromkeys(given) if unit}
    if len(units) > 1 and log.kind not in ("effort", "index"):
        raise log.refusal(f"the {log.kind} is in several units ({listed(units.values())}); convert it to one")
    return ", ".join(units.values()) or None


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
            log.kind if fold(as_text(cell)) in SE_WORDS | CV_WORDS else cell for cell in row.cells
        ]
    errors = _read(grid, options, errors_log)[0].rename(columns={log.kind: "cv"})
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
