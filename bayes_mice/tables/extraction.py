"""Read the cells of a body into one row for each value."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_mice.tables.columns import Columns
from bayes_mice.tables.dates import is_time
from bayes_mice.tables.grid import Cell, Grid, as_text
from bayes_mice.tables.headings import Heading
from bayes_mice.tables.layout import ValueColumn
from bayes_mice.tables.log import Log
from bayes_mice.tables.names import name_key
from bayes_mice.tables.numbers import Numbers, is_missing, is_number
from bayes_mice.tables.table import LABELS, SUMMED, TIME_ROLES, TableOptions
from bayes_mice.tables.times import check_gaps, exact_months, read_times
from bayes_mice.tables.vocabulary import SUMMARIES, WORDS, fold, has_word, is_total
from bayes_mice.tables.writing import unescape
from bayes_mice.wording import counted, listed, quoted

_COLDEST = -60.0
"""Below this a temperature, in °C or as an anomaly, is a code such as -99 or -999."""
_MISPLACED_DATA = re.compile(r"\b\d{4}\b.*[,;\t]\s*[\d.]+$|^\d{4}\s.*\d$")


class Extracted(NamedTuple):
    """frame: `row`, `at` (its place in the body), `time`, labels, `part`, `value`; perhaps more measures.

    whole_years: some times are written as years, among shorter periods.
    """

    frame: pd.DataFrame
    whole_years: bool


class _Extractor:
    """Reads whole columns, for the rows of data alone. Each different cell is worked out once."""

    def __init__(
        self, grid: Grid, columns: Columns, values: Sequence[ValueColumn], options: TableOptions, log: Log
    ) -> None:
        self.columns, self.options, self.log, self.escaped = columns, options, log, not grid.in_memory
        self.at = _data_rows(columns, values, log)
        self.rows = np.array([row.number for row in columns.body.rows], dtype=int)[self.at]
        self.numbers = Numbers(options.missing, log)
        self.timing = {role: place for role, place in columns.roles.items() if role in TIME_ROLES}
        places = [found.place for column in values for found in (column.heading, column.error) if found]
        places += [columns.roles["discards"]] if "discards" in columns.roles else []
        cells = (pair for place in places for pair in self._firsts(place))
        times = (cell for place in self.timing.values() for _, cell in self._firsts(place))
        self.numbers.choose_mark(cells, times, grid.separator, options.decimal)

    def _firsts(self, place: int) -> list[tuple[int, Cell]]:
        """Each different cell, after the number of the first row that holds it."""
        codes, cells = self.columns.distinct(place)
        present, first = np.unique(codes[self.at], return_index=True)
        return [
            (row, cells[code]) for row, code in zip(self.rows[first].tolist(), present.tolist(), strict=True)
        ]

    def cells(self, place: int) -> np.ndarray:
        return self.columns.each(place, lambda cell: cell)[self.at]

    def amounts(self, place: int, read: Callable[[Cell, int], float]) -> np.ndarray:
        """read: gives a cell's number, and logs its fault under a row's number."""
        codes, cells = self.columns.distinct(place)
        present, first, inverse = np.unique(codes[self.at], return_index=True, return_inverse=True)
        amounts = np.array(
            [
                read(cells[code], row)
                for code, row in zip(present.tolist(), self.rows[first].tolist(), strict=True)
            ]
        )
        faulty = np.isnan(amounts) & np.isin(self.rows[first], list(self.log.faulty_rows))
        for at in np.setdiff1d(np.flatnonzero(faulty[inverse]), first):
            read(cells[present[inverse[at]]], int(self.rows[at]))
        return amounts[inverse]

    def values(self, place: int) -> np.ndarray:
        lowest, title = _COLDEST if self.log.kind == "temperature" else 0.0, self.columns.title(place)
        return self.amounts(place, lambda cell, row: self.numbers.read(cell, row, title, lowest))

    def times(self, places: Mapping[str, int], needed: np.ndarray) -> tuple[np.ndarray, bool]:
        """As `read_times`, and NaN in the rows that are not `needed`."""
        times, rows = np.full(self.rows.size, np.nan), self.rows[needed]
        cells = {role: self.cells(place)[needed].tolist() for role, place in places.items()}
        found, whole_years = read_times(cells, rows, self.options.dayfirst, self.log)
        times[needed] = exact_months(found)
        if self.log.kind not in ("temperature", "oil"):  # a scenario may give only a few distant years
            check_gaps(times[needed], rows, self.log)
        return times, whole_years

    def names(self, label: str) -> np.ndarray:
        """None where a row has none."""
        place, log, rows = self.columns.roles[label], self.log, self.columns.body.rows
        names = self.columns.each(place, lambda cell: _clean(as_text(cell), self.escaped))[self.at]
        if doubtful := sorted(name for name in pd.unique(names) if name and is_missing(name)):
            log.note(f"{listed(map(quoted, doubtful))} is kept as the name of a {label}")
        for at in np.flatnonzero(names == "") if label != "series" else ():
            names[at] = None
            if sum(not is_missing(cell) for cell in rows[self.at[at]].cells) > 1:
                log.problem(
                    f"no {label}", int(self.rows[at]), f"the {label} is empty; fill it in on every row"
                )
        return names

    def variation(self, error: Heading, amounts: np.ndarray) -> np.ndarray:
        """The CV of each amount, as a fraction."""

        def read(cell: Cell, row: int) -> float:
            signed = isinstance(cell, str) and cell.endswith("%")
            number = self.numbers.read(as_text(cell)[:-1].strip() if signed else cell, row, error.title)
            return number / (100 if signed or error.unit == "%" else 1)

        given, log = self.amounts(error.place, read), self.log
        if (
            error.measure == "cv"
            or error.unit == "%"
            or self.columns.mostly(error.place, lambda cell: as_text(cell).endswith("%"))
        ):
            if (given > 3).sum() > np.isfinite(given).sum() / 2:
                text = f"most of {quoted(error.title)} is above 3; if these are percentages, head it `cv (%)`"
                log.note(text, "doubtful-reading")
            return given
        log.note(
            f"the CV is {quoted(error.title)} divided by the {log.kind}; if that column is on the log scale, "
            f"set {log.option('columns', {'cv': error.title})}"
        )
        with np.errstate(over="ignore"):
            ratio = np.divide(given, amounts, out=np.full(given.size, math.nan), where=amounts > 0)
        return np.where(np.isfinite(ratio), ratio, math.nan)

    def known(self, amounts: np.ndarray) -> np.ndarray:
        """Without the zeros whose symbol says that the figure is not known."""
        if "symbol" not in self.columns.roles:
            return amounts
        unknown = self.columns.each(
            self.columns.roles["symbol"],
            lambda cell: as_text(cell).casefold() in WORDS["unknown_symbols"],
            bool,
        )
        return np.where(unknown[self.at] & (amounts == 0), np.nan, amounts)

    def with_discards(self, amounts: np.ndarray, heading: Heading) -> dict[str, np.ndarray]:
        """The whole catch as `value`, and the part of it that is `discards`, where the table tells."""
        roles, log = self.columns.roles, self.log
        if "fate" in roles:
            codes = WORDS["discards"] | WORDS["discard_codes"]
            thrown = self.columns.each(roles["fate"], lambda cell: fold(as_text(cell)) in codes, bool)[
                self.at
            ]
            return {"value": amounts} | ({"discards": amounts * thrown} if thrown.any() else {})
        if "discards" not in roles:
            return {"value": amounts}
        thrown, title = self.values(roles["discards"]), quoted(self.columns.title(roles["discards"]))
        if "landings" in roles or ("value" not in roles and has_word(heading.title, "landings")):
            log.note(f"the catch is {quoted(heading.title)} and {title} together; only the first earns")
            if lacking := int((np.isnan(thrown) & np.isfinite(amounts)).sum()):
                log.note(
                    f"{title} is empty in {counted(lacking, 'row')}, where none are counted", "missing-values"
                )
            return {"value": amounts + np.nan_to_num(thrown), "discards": thrown}
        mend = f"if it does not, set {log.option('columns', {'landings': heading.title})}"
        if (thrown > amounts).any():
            raise log.refusal(
                f"{title} is more than {quoted(heading.title)}, which should include it; {mend}"
            )
        sure = "value" in roles or any(
            has_word(self.columns.title(at), "landings") for at in self.columns.free
        )
        log.note(
            f"{quoted(heading.title)} is taken to include {title}; {mend}",
            "guess" if sure else "doubtful-reading",
        )
        return {"value": amounts, "discards": thrown}


def extract(
    grid: Grid, columns: Columns, values: Sequence[ValueColumn], options: TableOptions, log: Log
) -> Extracted:
    """One row for each value. Rows with a logged fault are left out."""
    reader = _Extractor(grid, columns, values, options, log)
    _check_spill(reader.at, columns, values, grid.separator, log)
    amounts = [reader.known(reader.values(column.heading.place)) for column in values]
    needed = np.ones(reader.rows.size, bool)
    if any(column.time is not None for column in values):
        shared = [own for own, column in zip(amounts, values, strict=True) if column.time is None]
        needed = np.isfinite(np.reshape(shared, (-1, needed.size))).sum(axis=0) > 0
    times, whole_years = reader.times(reader.timing, needed)
    labels = {label: reader.names(label) for label in LABELS[log.kind] if label in columns.roles}

    by_period = any(column.heading.period for column in values)
    if by_period and (times % 1 > 0).any():
        raise log.refusal("both the rows and the columns divide the year; give whole years in the rows")
    parts, totals = [], None
    for column, own in zip(values, amounts, strict=True):
        heading = column.heading
        if by_period and not heading.period:
            totals = heading.title, own
            continue
        dates = times if column.time is None else reader.times({"time": column.time}, np.isfinite(own))[0]
        if heading.period:
            dates = dates + (heading.period[1] - 1) / (4 if heading.period[0] == "quarter" else 12)
        named = {label: _clean(name, reader.escaped) for label, name in column.labels.items()}
        part = {"row": reader.rows, "at": reader.at, "time": dates, **labels, **named, "part": column.part}
        part |= reader.with_discards(own, heading)
        if column.error:
            part["cv"] = reader.variation(column.error, own)
        parts.append(pd.DataFrame(part))
    if totals:
        _report_yearly_total(*totals, parts, log)
    frame = pd.concat(parts, ignore_index=True)
    if (empty := frame["value"].isna()).any():
        text = f"{counted(int(empty.sum()), 'empty or missing value')}, not taken as zero"
        log.note(f"{text} (rows {listed(np.unique(frame['row'][empty]).tolist(), 5)})", "empty-cells")
    frame = frame.dropna(subset=["time", "value", *labels])
    spelt = {label: _one_spelling(frame[label], log) for label in LABELS[log.kind] if label in frame}
    return Extracted(frame.assign(**spelt), whole_years)


def _data_rows(columns: Columns, values: Sequence[ValueColumn], log: Log) -> np.ndarray:
    """The positions of the rows that are neither totals nor remarks."""
    roles, rows = columns.roles, columns.body.rows
    main = roles["time"] if "time" in roles else roles["year"]
    periods = [roles[role] for role in ("quarter", "month") if role in roles]
    labels = [roles[label] for label in LABELS[log.kind] if label in roles]
    first_value = min(column.heading.place for column in values)
    kept = columns.each(main, is_time, bool) & np.array([len(row.cells) > first_value for row in rows], bool)
    for place in periods:
        kept &= ~columns.each(place, _is_summary, bool)
    for place in labels:
        kept &= columns.each(place, lambda cell: cell != "", bool)
    totals, remarks = [], []
    for at in np.flatnonzero(~kept):
        row = rows[at]
        time, last = row.at(main), len(row.cells) - 1
        if is_time(time):
            summary = any(_is_summary(row.at(place)) for place in periods)
            if any(row.at(place) == "" for place in labels):
                summary = summary or any(is_total(as_text(cell)) for cell in row.cells)
        else:
            summary = _is_summary(time) or (is_missing(time) and any(map(_is_summary, row.cells)))
        amounts = [row.at(column.heading.place) for column in values]
        if summary:
            totals.append(row.number)
        elif is_time(time) and last < first_value and last in labels and is_number(row.cells[last]):
            text = "it has fewer cells than the header; fill in the one that it lacks"
            log.problem("too few cells", row.number, text)
        elif (
            is_time(time) or is_number(time) or any(map(is_number, amounts)) or _is_marked_year(time, amounts)
        ):
            kept[at] = True
        elif _MISPLACED_DATA.search(as_text(row.cells[0])[:300]):
            log.problem(
                "another separator", row.number, "its cells are not separated as the header's are; correct it"
            )
        else:
            remarks.append(row.number)
    if totals := list(dict.fromkeys(totals)):
        log.note(f"left out {counted(len(totals), 'row')} of totals or means: {listed(totals, 5)}")
    if remarks:
        log.note(
            f"skipped {counted(len(remarks), 'row')} with neither a time nor a value: {listed(remarks, 5)}"
        )
    if not kept.any():
        raise log.refusal(f"it has no rows of {log.kind}; add them below the header")
    return np.flatnonzero(kept)


def _is_marked_year(time: Cell, amounts: Sequence[Cell]) -> bool:
    """A row such as "2015*, n.c." is faulty data rather than a remark."""
    return bool(re.fullmatch(r"\d{4}\W{1,3}", as_text(time))) and not all(map(is_missing, amounts))


def _is_summary(cell: Cell) -> bool:
    return isinstance(cell, str) and (is_total(cell) or fold(cell) in SUMMARIES)


def _check_spill(
    data: np.ndarray, columns: Columns, values: Sequence[ValueColumn], separator: str | None, log: Log
) -> None:
    """An unquoted 1,234 spills into the next column, which is empty where the file has trailing commas."""
    after = max(column.heading.place for column in values) + 1
    if separator == "," and after in columns.free and not columns.title(after):
        for row in (columns.body.rows[at] for at in data):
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


def _one_spelling(names: pd.Series, log: Log) -> pd.Series:
    """Cod and COD are one name, spelled as it most often is."""
    counts = Counter(names.tolist())
    spelling: dict[str, str] = {}
    for name in sorted(counts, key=lambda name: (-counts[name], name.isupper(), name)):
        if spelling.setdefault(name_key(name), name) != name:
            log.note(f"{quoted(name)} is taken as {quoted(spelling[name_key(name)])}")
    return names.map({name: spelling[name_key(name)] for name in counts})


def _report_yearly_total(title: str, totals: np.ndarray, parts: Sequence[pd.DataFrame], log: Log) -> None:
    log.note(f"column {quoted(title)} sums up the others and is left out")
    if log.kind in SUMMED and is_total(title):
        sums = np.nansum([part["value"] for part in parts], axis=0)
        if rows := parts[0]["row"][np.abs(sums - totals) > 0.01 * totals].tolist():
            log.note(
                f"{quoted(title)} differs by more than 1% from the sum of the others in rows "
                f"{listed(rows, 5)}"
            )
