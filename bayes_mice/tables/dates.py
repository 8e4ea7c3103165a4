"""The ways of writing one time, each as a decimal year."""

import calendar
import datetime
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from bayes_mice.tables.grid import Cell, as_text
from bayes_mice.tables.limits import FIRST_YEAR, LAST_YEAR
from bayes_mice.tables.numbers import to_number
from bayes_mice.tables.vocabulary import MONTHS, fold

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
