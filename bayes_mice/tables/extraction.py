"""Read the cells of a body into one row for each value."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayes_mice._util.wording import counted, listed, quoted

from .columns import Columns
from .grid import NO_ROW, Cell, Log, as_text, setting
from .header import Heading, read_heading
from .layout import ValueColumn
from .names import name_key
from .numbers import CURRENCY, Numbers, is_missing, is_number
from .table import LABELS, SIGNED, TIME_ROLES, TableOptions, unescape
from .times import check_gaps, exact_months, is_time, read_times
from .units import dimension, factor
from .vocabulary import SUMMARIES, WORDS, fold, has_word, is_total

_LOWEST = {"temperature": -60.0, "accounts": -math.inf, "covariates": -math.inf}
"""Below this a temperature is a code such as -99 or -999. The accounts check their own signs."""
# No survey has a CV above the first, or is as precise as the second.
_LARGEST_CV, _LEAST_CV = 3.0, 0.03
_MISPLACED_DATA = re.compile(r"\b\d{4}\b.*[,;\t]\s*[\d.]+$|^\d{4}\s.*\d$")


Extracted: TypeAlias = tuple[pd.DataFrame, bool]
"""The columns `row`, `at` (its place in the body), `time`, labels, `part`, `value` (NaN where it is empty),
`unit` and perhaps more measures; and whether some times are written as years, among shorter periods."""


class _Extractor:
    """Reads whole columns, for the rows of data alone. Each different cell is worked out once."""

    def __init__(
        self, columns: Columns, values: Sequence[ValueColumn], options: TableOptions, log: Log
    ) -> None:
        self.columns, self.options, self.log, self.escaped = columns, options, log, not columns.body.in_memory
        self.at = _data_rows(columns, values, log)
        self.rows = np.array([row.number for row in columns.body.rows], dtype=int)[self.at]
        self.numbers = Numbers(options.missing, log)
        self.timing = {role: place for role, place in columns.roles.items() if role in TIME_ROLES}
        places = [found.place for column in values for found in (column.heading, column.error) if found]
        places += [columns.roles[role] for role in ("discards", "catch") if role in columns.roles]
        cells = (pair for place in places for pair in self._firsts(place))
        times = (cell for place in self.timing.values() for _, cell in self._firsts(place))
        self.numbers.choose_mark(cells, times, columns.body.separator, options.decimal)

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
        lowest, title, moved = (
            _LOWEST.get(self.log.kind, 0.0),
            self.columns.title(place),
            self.columns.body.origins,
        )
        return self.amounts(
            place, lambda cell, row: self.numbers.read(cell, moved.get((row, place), row), title, lowest)
        )

    def texts(self, place: int, read: Callable[[str], str]) -> np.ndarray:
        return self.columns.each(place, lambda cell: read(as_text(cell)))[self.at]

    def units(self, heading: Heading) -> np.ndarray:
        """Each row's unit: from the option, a column of units, the header, or a sign in the cell."""
        signs = self.texts(heading.place, lambda text: "".join(CURRENCY.findall(text)))
        if signs.any() and self.log.kind not in ("price", "oil", "accounts", "covariates"):
            raise self.log.refusal(f"{quoted(heading.title)} holds money, and not {self.log.kind}")
        units = np.full_like(signs, heading.unit) if heading.unit else signs
        if "unit" in self.columns.roles:
            own = self.texts(self.columns.roles["unit"], lambda text: "" if is_missing(text) else text)
            units = np.where(own == "", units, own)
        return np.full_like(signs, self.options.unit) if self.options.unit else units

    def times(self, places: Mapping[str, int], needed: np.ndarray) -> tuple[np.ndarray, bool]:
        """As `read_times`, and NaN in the rows that are not `needed`."""
        times, rows = np.full(self.rows.size, np.nan), self.rows[needed]
        cells = {role: self.cells(place)[needed].tolist() for role, place in places.items()}
        found, whole_years = read_times(cells, rows, self.options.dayfirst, self.log)
        times[needed] = exact_months(found)
        if self.log.kind not in (*SIGNED, "oil"):  # a scenario may give only a few distant years
            check_gaps(times[needed], rows, self.log)
        return times, whole_years

    def names(self, label: str) -> np.ndarray:
        """None where a row has none."""
        place, log, rows = self.columns.roles[label], self.log, self.columns.body.rows
        names = self.texts(place, lambda text: _clean(text, self.escaped))
        if doubtful := sorted(name for name in pd.unique(names) if name and is_missing(name)):
            log.note(f"{listed(map(quoted, doubtful))} is kept as the name of a {label}")
        for at in np.flatnonzero(names == "") if label != "series" else ():
            names[at] = None
            if sum(not is_missing(cell) for cell in rows[self.at[at]].cells) > 1:
                log.problem(
                    f"no {label}", int(self.rows[at]), f"the {label} is empty; fill it in on every row"
                )
        return names

    def variation(self, error: Heading, value: Heading, amounts: np.ndarray) -> np.ndarray:
        """The CV of each amount, as a fraction."""

        def read(cell: Cell, row: int) -> float:
            signed = isinstance(cell, str) and cell.endswith("%")
            number = self.numbers.read(as_text(cell)[:-1].strip() if signed else cell, row, error.title)
            return number / (100 if signed or in_percent else 1)

        in_percent, title, log = dimension(error.unit) == "share", quoted(error.title), self.log
        given = pd.Series(self.amounts(error.place, read))
        usual = given.median()
        if in_percent or self.columns.mostly(error.place, lambda cell: as_text(cell).endswith("%")):
            return given.to_numpy()
        if error.measure == "cv" and usual > _LARGEST_CV:
            log.note(f"{title} is read as a percentage", "converted")
            return given.to_numpy() / 100
        if error.measure == "cv":
            for row in self.rows[given > _LARGEST_CV * max(1, 10 * usual)]:
                log.problem("a CV", row, f"{title} mixes shares with percentages; write them all alike")
            return given.to_numpy()
        sd = given ** (0.5 if error.measure == "variance" else 1) * (factor(error.unit, value.unit) or 1)
        cv = (sd / amounts).replace(np.inf, np.nan)
        if error.measure == "se" and "se" not in self.columns.roles and _LEAST_CV < usual < 1.5:
            # An error in the survey's own unit is neither a tiny share of it, nor the same in every year.
            steady = given.nunique() == 1 and cv.nunique() > 3 and not 0.5 < usual / cv.median() < 2
            if steady or cv.median() < _LEAST_CV:
                raise log.refusal(
                    f"{title} is a CV near {cv.median():.2g} if it has the unit of the {log.kind}"
                    + log.offer("If it is on the log scale", columns={"cv": error.title})
                    + log.offer("If it has that unit", columns={"se": error.title})
                )
        mend = f"if it is on the log scale, set {setting(log.kind, columns={'cv': error.title})}"
        log.note(f"the CV comes from {title} and the {log.kind}; {mend}")
        return cv.to_numpy()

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

    def measured(self, amounts: np.ndarray, heading: Heading) -> list[dict[str, Any]]:
        """A column as one part of the table, and any discards that are to be added to it as another."""
        roles, log, title = self.columns.roles, self.log, quoted(heading.title)
        own: dict[str, Any] = {"place": heading.place, "value": amounts, "unit": self.units(heading)}
        if "fate" in roles:
            codes = WORDS["discards"] | WORDS["discard_codes"]
            thrown = self.columns.each(roles["fate"], lambda cell: fold(as_text(cell)) in codes, bool)
            return [own | {"discards": amounts * thrown[self.at]}]
        if (role := next((role for role in ("discards", "catch") if role in roles), None)) is None:
            return [own]
        place = roles[role]
        other = read_heading(place, self.columns.body.headers[place], self.columns.body.units[place], "catch")
        values, unit = self.values(place), other.unit or (heading.unit if role == "discards" else None)
        if "revenue" in roles:
            log.note(f"the price is {title} over {quoted(other.title)}")
            own |= {"value": amounts / np.where(values > 0, values, np.nan)}
            own |= {} if self.options.unit or not unit else {"unit": own["unit"] + f"/{unit}"}
        if role == "catch":
            return [own | {"weight": values}]
        values = values * (factor(unit, heading.unit) or 1)
        if "landings" in roles or ("value" not in roles and has_word(heading.title, "landings")):
            log.note(f"the catch is {title} and {quoted(other.title)} together; only the first earns")
            return [own, own | {"place": place, "part": -1, "value": values, "discards": values}]
        beside = any(has_word(self.columns.title(at), "landings") for at in self.columns.free)
        if (over := (values > amounts).any()) or not ("value" in roles or heading.strength > 1 or beside):
            raise log.refusal(
                f"{title} {'cannot' if over else 'may or may not'} include {quoted(other.title)}"
                + log.offer("If it does not", columns={"landings": heading.title})
                + ("" if over else log.offer("If it does", columns={"catch": heading.title}))
            )
        mend = setting(log.kind, columns={"landings": heading.title})
        log.note(f"{title} is taken to include {quoted(other.title)}; if it does not, set {mend}")
        return [own | {"discards": values}]


def extract(columns: Columns, values: Sequence[ValueColumn], options: TableOptions, log: Log) -> Extracted:
    """One row for each cell of values. Rows with a logged fault are left out."""
    reader = _Extractor(columns, values, options, log)
    _check_spill(reader.at, columns, values, log)
    amounts = [reader.known(reader.values(column.heading.place)) for column in values]
    needed = np.ones(reader.rows.size, bool)
    if any(column.time is not None for column in values):
        shared = [own for own, column in zip(amounts, values, strict=True) if column.time is None]
        needed = np.isfinite(np.reshape(shared, (-1, needed.size))).sum(axis=0) > 0
    times, whole_years = reader.times(reader.timing, needed)
    labels = {label: reader.names(label) for label in LABELS[log.kind] if label in columns.roles}
    if any(column.heading.period for column in values) and (times % 1 > 0).any():
        raise log.refusal("both the rows and the columns divide the year; give whole years in the rows")
    parts = []
    for column, own in zip(values, amounts, strict=True):
        heading = column.heading
        dates = times if column.time is None else reader.times({"time": column.time}, np.isfinite(own))[0]
        if heading.period:
            dates = dates + (heading.period[1] - 1) / (4 if heading.period[0] == "quarter" else 12)
        named = {label: _clean(name, reader.escaped) for label, name in column.labels.items()}
        part = {"row": reader.rows, "at": reader.at, "time": dates, **labels, **named, "part": column.part}
        if column.error:
            part["cv"] = reader.variation(column.error, heading, own)
        for measured in reader.measured(own, heading):
            written = reader.cells(measured.pop("place")) != NO_ROW
            parts.append(pd.DataFrame(part | measured)[written])
    frame = pd.concat(parts, ignore_index=True).dropna(subset=["time", *labels])
    frame = frame[frame["value"].notna() | ~frame["row"].isin(log.faulty_rows)]
    if options.absent == "zero":
        frame["value"] = frame["value"].fillna(0.0)
    if (empty := frame["value"].isna()).any():
        text = f"{counted(int(empty.sum()), 'empty or missing value')}, not taken as zero"
        log.note(f"{text} (rows {listed(np.unique(frame['row'][empty]).tolist(), 5)})", "empty-cells")
    spelt = {label: _one_spelling(frame[label], log) for label in LABELS[log.kind] if label in frame}
    return frame.assign(**spelt), whole_years


def _data_rows(columns: Columns, values: Sequence[ValueColumn], log: Log) -> np.ndarray:
    """The positions of the rows that are neither totals nor remarks."""
    roles, rows = columns.roles, columns.body.rows
    # In a table that had a row for each measure, the others' rows may lack labels that this one has.
    places = [column.heading.place for column in values] + [
        roles[role] for role in roles if role == "discards"
    ]
    own = np.any([columns.each(place, lambda cell: cell != NO_ROW, bool) for place in places], axis=0)
    for label in [label for label in LABELS[log.kind] if label in roles and not own.all()]:
        if not columns.each(roles[label], lambda cell: cell != "", bool)[own].any():
            del roles[label]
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
    for at in np.flatnonzero(~kept & own):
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
    return np.flatnonzero(kept & own)


def _is_marked_year(time: Cell, amounts: Sequence[Cell]) -> bool:
    """A row such as "2015*, n.c." is faulty data rather than a remark."""
    return bool(re.fullmatch(r"\d{4}\W{1,3}", as_text(time))) and not all(map(is_missing, amounts))


def _is_summary(cell: Cell) -> bool:
    return isinstance(cell, str) and (is_total(cell) or fold(cell) in SUMMARIES)


def _check_spill(data: np.ndarray, columns: Columns, values: Sequence[ValueColumn], log: Log) -> None:
    """An unquoted 1,234 spills into the next column, which is empty where the file has trailing commas."""
    after = max(column.heading.place for column in values) + 1
    if columns.body.separator == "," and after in columns.free and not columns.title(after):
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
