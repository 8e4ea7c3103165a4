"""Times as decimal years: the ways of writing one, and what a whole column settles."""

import calendar
import datetime
import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bayes_mice._util.wording import STEP_NAMES, quoted

from .grid import NO_RESULT, Cell, Log, as_text
from .numbers import is_missing, is_number, to_number
from .steps import periods_per_year, step_numbers, step_starts
from .table import FIRST_YEAR, LAST_YEAR, MAX_GAP_YEARS, SNAPSHOTS, SUMMED
from .vocabulary import MONTHS, fold

_QUARTER = r"(?:q|t|qtr|quarter|trim|trimestre)"
_CLOCK = re.compile(r"[t ]\s*\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?\s*(?:[ap]m|z|utc|[+-]\d\d:?\d\d)?$")
SERIAL_ORIGIN = datetime.date(1899, 12, 30)
"""Day 0 of a spreadsheet."""
_GAP = r"[-/._, ]"


class ParsedTime(NamedTuple):
    """A decimal year, and the form in which it was written: year, decimal, season, quarter, month or day."""

    time: float
    form: str
    short_year: bool = False


def on_day(year: int, month: int, day: int = 1, form: str = "day") -> ParsedTime | None:
    """Months count as twelfths of a year, so that 1 April is exactly .25."""
    if not (FIRST_YEAR <= year <= LAST_YEAR and 1 <= month <= 12):
        return None
    days = calendar.monthrange(year, month)[1]
    return ParsedTime(year + (month - 1 + (day - 1) / days) / 12, form) if 1 <= day <= days else None


def period_named(text: str) -> tuple[str, int] | None:
    """("quarter", 2) for "Q2" or "T2"; ("month", 4) for "April"."""
    word = fold(text)
    if match := re.fullmatch(rf"{_QUARTER}([1-4])|([1-4])(?:st|nd|rd|th|er|e|eme|o|do|to)?{_QUARTER}", word):
        return "quarter", int(match[1] or match[2])
    return ("month", MONTHS[word]) if word in MONTHS else None


@lru_cache(maxsize=65_536)
def parse_time(cell: Cell, dayfirst: bool = True) -> ParsedTime | None:
    """The time in a cell, or None. Serial dates are left to the caller, who sees the whole column."""
    text = as_text(cell)
    if len(text) > 60:
        return None
    for mark in ".,":
        number = to_number(cell, mark)
        if number is not None and FIRST_YEAR <= number < LAST_YEAR + 1:
            return ParsedTime(number, "decimal" if number % 1 else "year")
    text = _CLOCK.sub("", unicodedata.normalize("NFKC", text).casefold().replace("–", "-")).strip()

    if match := re.fullmatch(r"x(\d{4})|\[(\d{4})\]", text):  # how R and FishStat head a year
        return on_day(int(match[1] or match[2]), 1, form="year")
    if match := re.fullmatch(rf"(\d{{4}}){_GAP}*{_QUARTER} ?([1-4])", text):
        return on_day(int(match[1]), 3 * int(match[2]) - 2, form="quarter")
    if match := re.fullmatch(rf"(?:{_QUARTER} ?([1-4])|([1-4])[qt]){_GAP}*(\d{{4}})", text):
        return on_day(int(match[3]), 3 * int(match[1] or match[2]) - 2, form="quarter")
    if match := re.fullmatch(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)", text) or re.fullmatch(
        r"(\d{4})(\d\d)(\d\d)", text
    ):
        return on_day(*map(int, match.groups()))  # type: ignore[arg-type]
    if match := re.fullmatch(r"(\d{4})(?:[-/_]|-?m)(\d\d?)|(\d{4})(\d\d)", text):
        month = on_day(int(match[1] or match[3]), int(match[2] or match[4]), form="month")
        return month or season(text)
    if match := re.fullmatch(r"(\d\d?)[-/.](\d{4})", text):
        return on_day(int(match[2]), int(match[1]), form="month")
    if match := re.fullmatch(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)", text):
        day, month_number = (match[1], match[2]) if dayfirst else (match[2], match[1])
        return _with_year(match[3], int(month_number), int(day), "day")
    return season(text) or _with_month_name(text)


def season(text: str) -> ParsedTime | None:
    """A fishing year such as 2015/16, as its first calendar year."""
    match = re.fullmatch(r"(\d{4}) ?[-/] ?(\d{4}|\d\d)", text)
    if match and str(int(match[1]) + 1).endswith(match[2]):
        return on_day(int(match[1]), 1, form="season")
    return None


def _with_year(year: str, month: int, day: int, form: str) -> ParsedTime | None:
    if len(year) != 2:
        return on_day(int(year), month, day, form)
    moment = on_day(int(year) + (2000 if int(year) < 50 else 1900), month, day, form)
    return moment and moment._replace(short_year=True)


def _with_month_name(text: str) -> ParsedTime | None:
    names, digits = re.findall(r"[^\W\d_]+", text), re.findall(r"\d+", text)
    names = [name for name in names if name != "de"]
    month = MONTHS.get(fold(names[0])) if len(names) == 1 else None
    if month is None or len(digits) not in (1, 2):
        return None
    if len(digits[0]) == 4:
        digits.reverse()
    if len(digits) == 1:
        return _with_year(digits[0], month, 1, "month")
    return _with_year(digits[1], month, int(digits[0]), "day")


def is_serial(cell: Cell) -> bool:
    """Whether a cell could be a spreadsheet's count of days, from 1927 to 2119."""
    return 10_000 <= (to_number(cell, ".") or 0) <= 80_000


def is_time(cell: Cell) -> bool:
    return parse_time(cell) is not None or parse_time(cell, False) is not None


_PERIODS = {"quarter": 4, "month": 12, "day": 31}
ParsedTimes = dict[Cell, ParsedTime | None]


def read_times(
    cells: Mapping[str, Sequence[Cell]], rows: np.ndarray, dayfirst: bool | None, log: Log
) -> tuple[np.ndarray, bool]:
    """The decimal year of each row, NaN where a fault was logged; and whether years stand among periods.

    cells: each row's, by time role. rows: their numbers.
    """
    main = "time" if "time" in cells else "year"
    first_rows = dict(zip(reversed(cells[main]), rows[::-1].tolist(), strict=True))
    moments = _moments(
        dict(sorted(first_rows.items(), key=lambda pair: pair[1])), main == "time", dayfirst, log
    )
    forms = {moment.form for moment in moments.values() if moment}
    parts = [role for role in _PERIODS if role in cells] if forms <= {"year", "season"} else []
    if "month" in parts and "quarter" in parts:
        parts.remove("quarter")
    if "month" not in parts and "day" in parts:
        parts.remove("day")
    mixed = log.kind in SUMMED and "year" in forms and bool(forms & {"quarter", "month"})

    def dated(key: tuple[Cell, ...], row: int) -> float:
        nonlocal mixed
        if (moment := moments[key[0]]) is None:
            log.problem("an unreadable time", row, _unreadable(key[0]))
        elif parts and _is_whole_year(key[1]) and (int(moment.time) not in divided or log.kind in SNAPSHOTS):
            mixed = log.kind in SUMMED
        elif parts:
            moment = _within_year(int(moment.time), dict(zip(parts, key[1:], strict=True)), row, log)
        return moment.time if moment else np.nan

    keys = list(zip(*(cells[role] for role in (main, *parts)), strict=True))
    divided = {
        int(one.time)
        for key in set(keys)
        if parts and not _is_whole_year(key[1]) and (one := moments[key[0]])
    }
    known: dict[tuple[Cell, ...], float] = {}
    times = np.empty(len(keys))
    for at, key in enumerate(keys):
        times[at] = known[key] if key in known else dated(key, int(rows[at]))
        if key not in known and not math.isnan(times[at]):
            known[key] = times[at]
    if ("day" in forms or "day" in parts) and log.kind not in SNAPSHOTS:
        times = _period_starts(times, log)
    return times, mixed


def _is_whole_year(period: Cell) -> bool:
    return is_missing(period) or to_number(period, ".") == 0


def _moments(cells: Mapping[Cell, int], may_be_serial: bool, dayfirst: bool | None, log: Log) -> ParsedTimes:
    """Each distinct cell as a time. `cells` maps it to the first row that holds it."""
    filled = [cell for cell in cells if not is_missing(cell)]
    moments: ParsedTimes = dict.fromkeys(cells)
    # One large number among years is a mistyped year. Only a column full of them holds serial dates.
    if may_be_serial and filled and sum(map(is_serial, filled)) > len(filled) / 2:
        log.note("times are read as a spreadsheet's serial dates, counted from 1900")
        for cell in filter(is_serial, filled):
            date = SERIAL_ORIGIN + datetime.timedelta(days=int(to_number(cell, ".") or 0))
            moments[cell] = on_day(date.year, date.month, date.day)
        return moments
    if len(filled) > 1 and all(season(as_text(cell)) for cell in filled):
        moments |= {cell: season(as_text(cell)) for cell in filled}
    else:
        order = day_comes_first(cells, log) if dayfirst is None else dayfirst
        moments |= {cell: parse_time(cell, order) for cell in filled}
    found = [moment for moment in moments.values() if moment]
    if any(moment.form == "season" for moment in found):
        if any(moment.form == "month" for moment in found):  # 2012-13 among months is a mistyped month
            return {cell: one if one and one.form != "season" else None for cell, one in moments.items()}
        log.note("a fishing year such as 2015/16 is read as its first calendar year")
    if any(moment.short_year for moment in found):
        log.note("years of two digits are read as 1950 to 2049")
    return _numbered_periods(moments, log)


def day_comes_first(cells: Mapping[Cell, int], log: Log) -> bool:
    """As some date shows. cells: each with a row that holds it."""
    readings = {cell: (parse_time(cell, True), parse_time(cell, False)) for cell in cells}
    differing = {cell: pair for cell, pair in readings.items() if pair[0] != pair[1]}
    proof = {pair[1] is None: cell for cell, pair in differing.items() if None in pair}
    if len(proof) == 2:
        raise log.refusal(
            f"{quoted(proof[True])} has the day first, "
            f"but {quoted(proof[False])} in row {cells[proof[False]]} has "
            "the month first; write dates as 2015-04-30",
            cells[proof[True]],
        )
    if proof:
        [(dayfirst, cell)] = proof.items()
        log.note(f"dates are read with the {'day' if dayfirst else 'month'} first, as {quoted(cell)} shows")
        return dayfirst
    if differing:
        cell = next(iter(differing))
        raise log.refusal(
            f"the date {quoted(cell)} is ambiguous, since day and month could swap; write it as 2015-04-30"
            + log.offer("If the day is first", dayfirst=True)
            + log.offer("If the month is", dayfirst=False),
            cells[cell],
        )
    return True


def _numbered_periods(moments: ParsedTimes, log: Log) -> ParsedTimes:
    """2015.1 to 2015.4 number the quarters, and 2015.01 to 2015.12 the months: they are not fractions."""
    found = [moment for moment in moments.values() if moment]
    if not found or any(moment.form != "decimal" for moment in found):
        return moments
    for form, scale in (("quarter", 10), ("month", 100)):
        periods = _PERIODS[form]
        numbers = {round(moment.time % 1 * scale, 6) for moment in found}
        if len(numbers) >= 3 and numbers <= set(range(1, periods + 1)):
            log.note(
                f"the digits after the year, as in {as_text(found[0].time)}, are read as the {form}'s number"
            )
            return {
                cell: moment
                and ParsedTime(moment.time // 1 + (round(moment.time % 1 * scale) - 1) / periods, form)
                for cell, moment in moments.items()
            }
    return moments


def _unreadable(cell: Cell) -> str:
    if cell == "":
        return "the time is empty; fill it in, or delete the row"
    if cell == NO_RESULT:
        return "the time is a formula with no saved result; open the workbook, and save it again"
    if is_number(cell):
        return f"{as_text(cell)[:30]} is not a year from {FIRST_YEAR} to {LAST_YEAR}; correct it"
    return f"{quoted(cell)} is not a time; write it as 2015, 2015.25, 2015Q2, 2015-04 or 2015-04-30"


def period_number(cell: Cell, role: str) -> int | None:
    """The quarter, month or day that a cell gives by number or name."""
    number = to_number(cell, ".")
    if number is not None:
        return int(number) if number in range(1, _PERIODS[role] + 1) else None
    named = period_named(as_text(cell))
    return named[1] if named and named[0] == role else None


def _within_year(year: int, cells: Mapping[str, Cell], row: int, log: Log) -> ParsedTime | None:
    numbers = {}
    for role, cell in cells.items():
        number = period_number(cell, role)
        if number is None:
            log.problem(
                f"an unreadable {role}",
                row,
                f"{quoted(as_text(cell))} is not a {role}; write 1 to {_PERIODS[role]}",
            )
            return None
        numbers[role] = number
    moment = on_day(year, numbers.get("month") or 3 * numbers["quarter"] - 2, numbers.get("day", 1))
    if moment is None:
        log.problem("an unreadable day", row, f"that month has no day {numbers['day']}; correct it")
    return moment


def _period_starts(times: np.ndarray, log: Log) -> np.ndarray:
    """A date such as 31 March, where it is the only one in its quarter, stands for the quarter."""
    known = np.isfinite(times)
    distinct = np.unique(times[known])
    months = step_numbers(distinct, 12)
    if len(set(months)) < len(distinct) or np.allclose(distinct * 12, months, rtol=0, atol=1e-6):
        return times
    periods = periods_per_year(distinct)
    log.note(f"each date is taken to stand for its {STEP_NAMES[periods]}")
    times[known] = step_starts(step_numbers(times[known], periods), periods)
    return times


def exact_months(times: np.ndarray) -> np.ndarray:
    """Times such as 2015.08 or 2015.083, rounded or cut from the start of a month, as that start."""

    def exact(time: float) -> float:
        year, month = divmod(round(time * 12), 12)
        start = year + month / 12
        for digits in range(2, 11):
            if time in (round(start, digits), math.floor(start * 10**digits) / 10**digits):
                return start
        return start if abs(time - start) < 2e-4 else time  # the error of single precision

    distinct, places = np.unique(times, return_inverse=True)
    return np.array([exact(time) if math.isfinite(time) else time for time in distinct.tolist()])[places]


def check_gaps(times: np.ndarray, rows: np.ndarray, log: Log) -> None:
    """Name the rows that lie far from the rest, such as 2105 for 2015."""
    distinct = np.unique(times[np.isfinite(times)])
    groups = np.split(distinct, np.flatnonzero(np.diff(distinct) > MAX_GAP_YEARS) + 1)
    if len(groups) > 1:
        main = max(groups, key=len)
        stray = (times < main[0]) | (times > main[-1])
        for row, time in dict(zip(rows[stray].tolist(), times[stray].tolist(), strict=True)).items():
            log.problem(
                "a year far from the rest",
                row,
                f"the year {int(time)} is more than {MAX_GAP_YEARS} years from the rest "
                f"({int(main[0])} to {int(main[-1])}); correct it if it is mistyped, or delete the row",
            )
