"""Columns of times as decimal years. What one cell leaves open, the whole column may settle."""

import datetime
import math
from collections.abc import Mapping, Sequence

import numpy as np

from bayes_mice.tables.dates import (
    SERIAL_ORIGIN,
    ParsedTime,
    is_serial,
    on_day,
    parse_time,
    period_named,
    season,
)
from bayes_mice.tables.grid import NO_RESULT, Cell, as_text
from bayes_mice.tables.limits import FIRST_YEAR, LAST_YEAR, MAX_GAP_YEARS
from bayes_mice.tables.log import Log
from bayes_mice.tables.numbers import is_missing, is_number, to_number
from bayes_mice.tables.steps import periods_per_year, step_numbers, step_starts
from bayes_mice.tables.table import SNAPSHOTS, SUMMED
from bayes_mice.wording import STEP_NAMES, quoted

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
