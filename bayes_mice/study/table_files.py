"""Which tables a study has, and where each is read from."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bayes_mice._util.errors import InputError, collecting, refuse, unknown
from bayes_mice._util.findings import Finding
from bayes_mice._util.wording import listed, quoted
from bayes_mice.tables import KINDS, Table, TableOptions, find_tables, read_sound_rows, read_table
from bayes_mice.tables.folder import kinds_held, table_places
from bayes_mice.tables.grid import setting
from bayes_mice.tables.header import Body
from bayes_mice.tables.names import name_key, names_in
from bayes_mice.tables.runs import matching, read_files
from bayes_mice.tables.steps import calendar_years
from bayes_mice.tables.table import DEFAULT_NAMES, LABELS, SIGNED, SNAPSHOTS, TIME_ROLES, FilesOptions
from bayes_mice.tables.units import AS_TABLED
from bayes_mice.tables.vocabulary import account_item, is_sidelined, kinds_in_name

from .covariate_tables import covariate_sections, with_own_tables
from .covariates import NEAR_DEGREES
from .inflation import DEFLATOR
from .leftovers import unused_places, with_spare_columns_told
from .observations import own_table_options
from .schema import StudySpec
from .strategies import TableSpec

SIMULATED_MARK = b"# simulated"
STUDY_FILES = ("study.toml", "study.toml.txt")
# The options of one table that hold for the others in its file.
_SHARED = ("file", "sheet", "where", "sum", "ignore", "decimal", "dayfirst", "encoding", "missing")


class Wanted(NamedTuple):
    """A table to read. One that is `tentative` was not asked for, but seen in another's file."""

    kind: str
    options: TableOptions
    tentative: bool = False


class StudyTables(NamedTuple):
    """The tables by key, whether any file calls itself simulated, and what was left out."""

    tables: dict[str, Table]
    simulated: bool
    findings: list[Finding]


def is_simulated(path: Path) -> bool:
    with path.open("rb") as file:
        return SIMULATED_MARK in file.read(40).lower()


def other_uses(spec: StudySpec) -> dict[str, Wanted]:
    """The files that the study names for its covariates, observations and strategies."""
    wanted = {}
    for place, (kind, section) in covariate_sections(spec).items():
        for key in ("table", "history"):
            if options := getattr(section, key):
                wanted[f"{place}.{key}"] = Wanted(kind, options)
    if options := spec.economics.deflator:
        # The accounts may give it once for each fleet.
        wanted[DEFLATOR] = Wanted("covariates", options.model_copy(update={"sum": options.sum or ["rows"]}))
    for name, options in spec.observations.items():
        wanted[f"observations.{name}"] = Wanted("index", own_table_options(name, options))
    for name, strategy in spec.strategies.items():
        if isinstance(strategy, TableSpec) and strategy.file:
            wanted[f"strategies.{name}"] = Wanted("effort", TableOptions(file=strategy.file))
    return wanted


def file_names(folder: Path | None, options: TableOptions) -> list[str]:
    """Those of a table's files, within the folder."""
    with suppress(InputError):
        return [os.path.relpath(path, folder) for path in matching(folder or Path(), options.file or [])]
    return []


def _by_headers(folder: Path, only: str | None, besides: set[str]) -> dict[str, TableOptions]:
    """The tables of files whose names say nothing. Two files for one kind are refused."""
    found: dict[str, TableOptions] = {}
    for file, sheet in table_places(folder, only):
        if {file, sheet} & besides or (not only and is_sidelined(f"{Path(file).stem} {sheet or ''}")):
            continue
        for kind in kinds_held(folder / file, TableOptions(sheet=sheet)):
            if kind in found and kind not in besides:
                choice = setting(kind, file=file)
                raise InputError(
                    f"{found[kind].file} and {file} could each hold the {kind}; choose, as with {choice}"
                )
            found[kind] = TableOptions(file=file, sheet=sheet)
    return {kind: options for kind, options in found.items() if kind not in besides}


def _beside(kind: str, host: TableOptions) -> TableOptions:
    """How to read a further table in the file of another."""
    columns = {role: title for role, title in host.columns.items() if role in (*TIME_ROLES, *LABELS[kind])}
    shared = {name: getattr(host, name) for name in _SHARED}
    return TableOptions.model_validate(
        shared | {"sum": [] if kind in SNAPSHOTS else host.sum, "columns": columns}
    )


def _rows_of_a_stock(given: Mapping[str, Any]) -> Body | None:
    """They stand for a file of their own, which may hold every kind of table."""
    return catch if isinstance(catch := given.get("catch"), Body) else None


def _wanted(
    spec: StudySpec, folder: Path | None, only: str | None, given: Mapping[str, Any]
) -> dict[str, Wanted]:
    stated = {kind: options for kind in KINDS if (options := getattr(spec.tables, kind))}
    others, left = other_uses(spec), set(spec.tables.leave_out)
    besides = left | {kind for kind, options in stated.items() if options.file} | {*given}
    besides |= {
        name for key, one in others.items() if key != DEFLATOR for name in file_names(folder, one.options)
    }
    found = by_name = find_tables(folder, only, besides) if folder else {}
    if folder and "catch" not in {*found, *besides} and not spec.horizon.start:
        # Beside a survey only a catch is sought, and its file then gives the rest.
        surveyed = {*SNAPSHOTS} & {*found, *besides - left}
        found = (
            _by_headers(folder, only, besides | {*found} | ({*KINDS} - {"catch"} if surveyed else set()))
            | found
        )
        # The further tables of the catch's file are sought below, where its options are known.
        found = {
            kind: own
            for kind, own in found.items()
            if kind == "catch" or own != found.get("catch") or kind in by_name
        }
    if folder and "biomass" in found.keys() - stated.keys():
        file = str(found["biomass"].file)
        if {*SNAPSHOTS} & {*kinds_held(folder / file, found["biomass"])} == {"index"}:
            if "index" in {*found, *besides}:
                raise InputError(
                    f"{file} holds a part of the stock, and so an index: make it a series of the index "
                    f"table. To take it as the whole stock, set {setting('biomass', file=file)}"
                )
            found["index"] = found.pop("biomass")
    found |= {kind: TableOptions() for kind in given if kind in KINDS}

    def restated(kind: str, options: TableOptions) -> TableOptions:
        own = stated.get(kind)
        return options.model_copy(
            update={key: getattr(own, key) for key in own.model_fields_set} if own else {}
        )

    named = [
        kind
        for kind in KINDS
        if kind not in left and (kind in found or (kind in stated and stated[kind].file))
    ]
    wanted = {kind: Wanted(kind, restated(kind, found.get(kind, TableOptions()))) for kind in named}
    rows = _rows_of_a_stock(given)
    for host in (
        wanted[kind].options for kind in ("catch", "effort") if kind in named and (rows or kind not in given)
    ):
        source = rows or (folder and host.file and folder / host.file)
        for kind in kinds_held(source, host) if source else ():
            if kind not in (*wanted, *left):
                wanted[kind] = Wanted(kind, restated(kind, _beside(kind, host)), kind not in stated)
    for kind in stated.keys() - wanted.keys() - left:
        if not rows or stated[kind].columns:
            wanted[kind] = Wanted(kind, stated[kind])
    for kind, (_, own, tentative) in wanted.items():
        # What is said of the catch's file holds for every table in it.
        host = wanted["catch"].options if "catch" in wanted else own
        if (own.file or rows) and (own.file, own.sheet) == (host.file, host.sheet) and kind != "catch":
            wanted[kind] = Wanted(kind, restated(kind, _beside(kind, host)), tentative)
    return wanted | others


def _read_twice(key: str, tables: Mapping[str, Table], spec: StudySpec) -> str | None:
    """The earlier table that has one of this one's columns of values, unless the study asks for both."""
    table = tables[key]
    if key not in KINDS or getattr(getattr(spec.tables, key), "file", None):
        return None
    rivals = (
        other
        for other, earlier in tables.items()
        if other != key and earlier.source == table.source and {*earlier.measured} & {*table.measured} - {key}
    )
    return next(rivals, None)


def read_study_tables(
    spec: StudySpec, folder: Path | None, only: str | None, given: Mapping[str, Any], faulty_rows: list[str]
) -> StudyTables:
    """only: the one file of the folder that is the study. given: tables that were passed in Python.

    Faults of single rows are added to `faulty_rows`, and those rows left out. Any other fault is raised.
    """
    if folder is not None and not folder.is_dir():
        raise InputError(f"tables.folder: there is no folder {folder}")
    wanted, found = _wanted(spec, folder, only, given), []
    problems = [f"tables: {unknown('table', key, KINDS)}" for key in given if key not in (*KINDS, *wanted)]
    rows = _rows_of_a_stock(given)
    sources = {
        key: given.get(key, (folder or Path()) / file if isinstance(file := one.options.file, str) else rows)
        for key, one in wanted.items()
    }
    tables: dict[str, Table] = {}
    for key, (kind, options, tentative) in sorted(wanted.items(), key=lambda pair: pair[0] == "price"):
        if kind == "temperature" and spec.climate.scale != 1:
            options = options.model_copy(update={"unit": AS_TABLED})
        faults: list[str] = []
        with collecting(faults):
            section = key if isinstance(options, FilesOptions) else ""
            if isinstance(source := sources[key], Table):
                tables[key] = source
            elif options.file and key not in given and (section or kind in SIGNED):
                paths = matching(folder or Path(), options.file)
                tables[key] = read_files(paths, kind, options, section, key.endswith(".table"))
                sources[key] = paths[0]
            elif source is None:
                raise InputError(f"tables.{key}: found no {kind} table; name its `file`")
            else:
                tables[key], faults[:] = read_sound_rows(source, kind, options, tables.get("catch"), section)
        if key in tables and (other := _read_twice(key, tables, spec)):
            table = tables.pop(key)
            text = f"{listed(map(quoted, table.measured))} is read as the {other} alone"
            mend = f"To take it as the {key} too, set {setting(key, file=options.file)}"
            found += [] if tentative else [table.told(f"{text}. {mend}", "left-out")]
            continue
        if faults and tentative:
            faults[-1] += f'. To do without the {kind}, set `leave_out = ["{kind}"]` under `[tables]`'
        (faulty_rows if key in tables else problems).extend(faults)
    tables = _confirmed({key: tables[key] for key in wanted if key in tables}, spec, problems)
    refuse(problems)
    if {"accounts", "effort"} <= tables.keys():
        with collecting(faulty_rows):
            tables |= _with_vessels(
                tables["accounts"], tables["effort"], sources["effort"], wanted["effort"].options
            )
    simulated = any(
        key in KINDS and key not in given and not rows and is_simulated(sources[key]) for key in tables
    )
    if folder is not None:
        read = {table.source for table in tables.values()}
        read |= {name for _, own, _ in wanted.values() for name in (own.se_file, own.se_sheet) if name}
        read |= {*spec.tables.leave_out, *STUDY_FILES}
        named = {name for one in wanted.values() for name in file_names(folder, one.options)}
        places = table_places(folder, only)
        known = {*KINDS, *(file for file, _ in places)}
        known |= {name for file, sheet in places if sheet for name in (sheet, f"{file} (sheet {sheet})")}
        faulty_rows += [
            f"tables.leave_out: {unknown('kind of table, file or sheet', name, sorted(known))}"
            for name in spec.tables.leave_out
            if name not in known and name not in map(str.lower, known)
        ]
        unread = [
            (file, sheet)
            for file, sheet in places
            if not read & {file, file.lower(), sheet, f"{file} (sheet {sheet})"}
            and (sheet or file not in named)
            and not (given.keys() | {*spec.tables.leave_out}) & {*kinds_in_name(sheet or Path(file).stem)[0]}
        ]
        found += unused_places(folder, unread, tables, faulty_rows)
    return StudyTables(with_own_tables(with_spare_columns_told(tables)), simulated, found)


def _with_vessels(accounts: Table, effort: Table, source: Any, options: TableOptions) -> dict[str, Table]:
    """The accounts with each year's mean vessels, if the effort's `source` has a column of them."""
    header = next((title for title in effort.spare if account_item(title) == "vessels"), None)
    if "vessels" in accounts.frame or not header:
        return {}
    roles = {role: title for role, title in options.columns.items() if role != "effort"} | {"value": header}
    counts = read_table(
        source, "effort", options.model_copy(update={"columns": roles, "unit": "vessels"})
    ).frame
    means = counts.groupby([calendar_years(counts["time"]), counts["fleet"].map(name_key)])["effort"].mean()
    keys = zip(accounts.frame["time"], accounts.frame["fleet"].map(name_key), strict=True)
    frame = accounts.frame.assign(vessels=means.reindex(list(keys)).to_numpy())
    return {
        "accounts": replace(accounts, frame=frame),
        "effort": replace(effort, used=(*effort.used, header)),
    }


def _start_together(table: Table) -> bool:
    """Scenarios of the temperature do, and regions or depths do not."""
    first = table.frame[table.frame["time"] < table.frame["time"].min() + 1].groupby(table.labels)
    return table.kind != "temperature" or np.ptp(first[table.kind].mean()) <= NEAR_DEGREES


def _confirmed(tables: dict[str, Table], spec: StudySpec, problems: list[str]) -> dict[str, Table]:
    """Doubt on wide columns ends where the study file or other tables have their names, or they are paths."""

    def names(table: Table) -> set[str]:
        return {key for label in table.labels for key in names_in(table, label)} - {*DEFAULT_NAMES.values()}

    for key, table in tables.items():
        known = {*map(name_key, (*spec.species, *spec.fleets))}
        known |= {name for other in tables if other != key for name in names(tables[other])}
        if table.doubt and not ((key.endswith(".table") and _start_together(table)) or names(table) <= known):
            problems.append(table.doubt)
        problems += [one.text for one in table.findings if one.code == "no-place"]
    return {key: replace(table, doubt=None, parts=None) for key, table in tables.items()}
