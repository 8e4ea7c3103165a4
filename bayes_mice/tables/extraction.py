"""Read the cells of a body into one row for each value."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_mice.tables.columns import Columns
from bayes_mice.tables.dates import is_time
from bayes_mice.tables.grid import Cell, Grid, Row, as_text
from bayes_mice.tables.headings import Heading
from bayes_mice.tables.layout import ValueColumn
from bayes_mice.tables.log import Log
from bayes_mice.tables.names import name_key
from bayes_mice.tables.numbers import Numbers, is_missing, is_number
from bayes_mice.tables.table import LABELS, SUMMED, TIME_ROLES, TableOptions
from bayes_mice.tables.times import check_gaps, exact_months, read_times
from bayes_mice.tables.vocabulary import SUMMARIES, fold, is_total
from bayes_mice.tables.writing import unescape
from bayes_mice.wording import counted, listed, quoted

_COLDEST = -60.0
"""Below this a temperature, in °C or as an anomaly, is a code such as -99 or -999."""
_MISPLACED_DATA = re.compile(r"\b\d{4}\b.*[,;\t]\s*[\d.]+$|^\d{4}\s.*\d$")


def extract(
    grid: Grid, columns: Columns, values: Sequence[ValueColumn], options: TableOptions, log: Log
) -> pd.DataFrame:
    """Columns `row`, `time`, the labels, `value` and perhaps `cv`. Rows with a logged fault are left out."""
    rows = _data_rows(columns, values, log)
    time_columns = {role: place for role, place in columns.roles.items() if role in TIME_ROLES}
    numbers = Numbers(options.missing, log)
    if options.decimal:
        numbers.mark = options.decimal
    else:
        places = [found.place for column in values for found in (column.heading, column.error) if found]
        cells = ((row.number, row.at(place)) for row in rows for place in places)
        numbers.choose_mark(
            cells, (row.at(place) for row in rows for place in time_columns.values()), grid.separator
        )
    _check_spill(rows, columns, values, grid.separator, log)
    row_numbers = np.array([row.number for row in rows], dtype=int)
    times = exact_months(read_times(rows, time_columns, options.dayfirst, log))
    if log.kind not in ("temperature", "oil"):  # a scenario may give only a few distant years
        check_gaps(times, row_numbers, log)
    labels = {
        label: _names(rows, columns.roles[label], label, not grid.in_memory, log)
        for label in LABELS[log.kind]
        if label in columns.roles
    }

    by_period = any(column.heading.period for column in values)
    if by_period and (times % 1 > 0).any():
        raise log.refusal("both the rows and the columns divide the year; give whole years in the rows")
    lowest = _COLDEST if log.kind == "temperature" else 0.0
    parts, totals = [], None
    for column in values:
        heading = column.heading
        amounts = np.array(
            [numbers.read(row.at(heading.place), row.number, heading.title, lowest) for row in rows]
        )
        if by_period and not heading.period:
            totals = heading.title, amounts
            continue
        offset = 0.0
        if heading.period:
            offset = (heading.period[1] - 1) / (4 if heading.period[0] == "quarter" else 12)
        named = {label: _clean(name, not grid.in_memory) for label, name in column.labels.items()}
        part = {"row": row_numbers, "time": times + offset, **labels, **named, "value": amounts}
        if column.error:
            part["cv"] = _variation(rows, column.error, amounts, numbers, log)
        parts.append(pd.DataFrame(part))
    if totals:
        _report_yearly_total(*totals, parts, log)
    frame = pd.concat(parts, ignore_index=True)
    if absent := sorted(set(frame["row"][frame["value"].isna()])):
        count = int(frame["value"].isna().sum())
        text = f"{counted(count, 'empty or missing value')}, not taken as zero (rows {listed(absent, 5)})"
        log.note(text, "empty-cells")
    frame = frame.dropna(subset=["time", "value", *labels])
    return frame.assign(
        **{label: _one_spelling(frame[label], log) for label in LABELS[log.kind] if label in frame}
    )


def _data_rows(columns: Columns, values: Sequence[ValueColumn], log: Log) -> list[Row]:
    """The rows without totals and remarks."""
    roles = columns.roles
    main = roles["time"] if "time" in roles else roles["year"]
    periods = [roles[role] for role in ("quarter", "month") if role in roles]
    labels = [roles[label] for label in LABELS[log.kind] if label in roles]
    first_value = min(column.heading.place for column in values)
    rows, totals, remarks = [], [], []
    for row in columns.body.rows:
        time, last = row.at(main), len(row.cells) - 1
        if is_time(time):
            summary = any(_is_summary(row.at(place)) for place in periods)
            if any(row.at(place) == "" for place in labels):
                summary = summary or any(is_total(as_text(row.at(place))) for place in labels)
        else:
            summary = _is_summary(time) or (is_missing(time) and any(map(_is_summary, row.cells)))
        amounts = [row.at(column.heading.place) for column in values]
        if summary:
            totals.append(row.number)
        elif is_time(time) and last < first_value and last in labels and is_number(row.cells[last]):
            log.problem(
                "too few cells",
                row.number,
                "it has fewer cells than the header; fill in the one that it lacks",
            )
        elif (
            is_time(time) or is_number(time) or any(map(is_number, amounts)) or _is_marked_year(time, amounts)
        ):
            rows.append(row)
        elif _MISPLACED_DATA.search(as_text(row.cells[0])[:300]):
            log.problem(
                "another separator", row.number, "its cells are not separated as the header's are; correct it"
            )
        else:
            remarks.append(row.number)
    if totals:
        log.note(f"left out {counted(len(totals), 'row')} of totals or means: {listed(totals, 5)}")
    if remarks:
        log.note(
            f"skipped {counted(len(remarks), 'row')} with neither a time nor a value: {listed(remarks, 5)}"
        )
    if not rows:
        raise log.refusal(f"it has no rows of {log.kind}; add them below the header")
    return rows


def _is_marked_year(time: Cell, amounts: Sequence[Cell]) -> bool:
    """A row such as "2015*, n.c." is faulty data rather than a remark."""
    return bool(re.fullmatch(r"\d{4}\W{1,3}", as_text(time))) and not all(map(is_missing, amounts))


def _is_summary(cell: Cell) -> bool:
    return isinstance(cell, str) and (is_total(cell) or fold(cell) in SUMMARIES)


def _check_spill(
    rows: Sequence[Row], columns: Columns, values: Sequence[ValueColumn], separator: str | None, log: Log
) -> None:
    """An unquoted 1,234 spills into the next column, which is empty where the file has trailing commas."""
    after = max(column.heading.place for column in values) + 1
    if separator == "," and after in columns.free and not columns.title(after):
        for row in rows:
            if is_number(row.at(after)):
                log.problem(
                    "a number under no header",
                    row.number,
                    f"{quoted(row.at(after))} is under no header; name its column, "
                    "or put quotes round a number with a comma",
                )


def _clean(name: str, escaped: bool) -> str:
    """A name on one line, without colour codes or invisible characters."""
    name = re.sub(r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1b\x7f\u200b\ufeff\ud800-\udfff]", "", name)
    name = " ".join(unicodedata.normalize("NFC", name).split())
    return unescape(name) if escaped else name


def _names(rows: Sequence[Row], place: int, label: str, escaped: bool, log: Log) -> list[str | None]:
    cleaned = {cell: _clean(as_text(cell), escaped) for cell in {row.at(place) for row in rows}}
    if doubtful := sorted(name for name in cleaned.values() if name and is_missing(name)):
        log.note(f"{listed(map(quoted, doubtful))} is kept as the name of a {label}")
    names: list[str | None] = []
    for row in rows:
        name = cleaned[row.at(place)]
        if name or label == "series":
            names.append(name)
            continue
        names.append(None)
        if sum(not is_missing(cell) for cell in row.cells) > 1:
            log.problem(f"no {label}", row.number, f"the {label} is empty; fill it in on every row")
    return names


def _one_spelling(names: pd.Series, log: Log) -> pd.Series:
    """Cod and COD are one name, spelled as it most often is."""
    counts = Counter(names.tolist())
    spelling: dict[str, str] = {}
    for name in sorted(counts, key=lambda name: (-counts[name], name.isupper(), name)):
        if spelling.setdefault(name_key(name), name) != name:
            log.note(f"{quoted(name)} is taken as {quoted(spelling[name_key(name)])}")
    return names.map({name: spelling[name_key(name)] for name in counts})


def _variation(
    rows: Sequence[Row], error: Heading, amounts: np.ndarray, numbers: Numbers, log: Log
) -> np.ndarray:
    """The CV of each amount, as a fraction."""

    def read(row: Row) -> float:
        cell = row.at(error.place)
        if error.measure == "cv" and isinstance(cell, str) and (cell.endswith("%") or error.unit == "%"):
            return numbers.read(cell.removesuffix("%").strip(), row.number, error.title) / 100
        return numbers.read(cell, row.number, error.title) / (100 if error.unit == "%" else 1)

    given = np.array([read(row) for row in rows])
    if error.measure == "cv" or error.unit == "%":
        if (given > 3).sum() > np.isfinite(given).sum() / 2:
            log.note(
                f"most of {quoted(error.title)} is above 3; if these are percentages, "
                "head the column `cv (%)`"
            )
        return given
    log.note(
        f"the CV is {quoted(error.title)} divided by the {log.kind}; if that column is on the log scale, "
        f"set {log.option('columns', {'cv': error.title})}"
    )
    with np.errstate(over="ignore"):
        ratio = np.divide(given, amounts, out=np.full(len(rows), math.nan), where=amounts > 0)
    return np.where(np.isfinite(ratio), ratio, math.nan)


def _report_yearly_total(title: str, totals: np.ndarray, parts: Sequence[pd.DataFrame], log: Log) -> None:
    log.note(f"column {quoted(title)} sums up the others and is left out")
    if log.kind in SUMMED and is_total(title):
        sums = np.nansum([part["value"] for part in parts], axis=0)
        if rows := parts[0]["row"][np.abs(sums - totals) > 0.01 * totals].tolist():
            log.note(
                f"{quoted(title)} differs by more than 1% from the sum of the others in rows "
                f"{listed(rows, 5)}"
            )
