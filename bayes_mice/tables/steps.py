"""Bring a table to the model's time step."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_mice._util.errors import InputError
from bayes_mice._util.findings import Finding
from bayes_mice._util.wording import STEP_NAMES, counted, spans

from .grid import Log
from .table import SIGNED, SNAPSHOTS, SUMMED, Table

_STEP_COUNTS = (1, 4, 12)
# Months that hold no more than this share of a logbook's total.
_OUT_OF_SEASON = 0.02


def step_numbers(time: pd.Series | np.ndarray, steps_per_year: int) -> np.ndarray:
    """The step that holds each decimal year, counted from year 0."""
    return np.floor(np.asarray(time, dtype=float) * steps_per_year + 1e-6).astype(np.int64)


def calendar_years(time: pd.Series | np.ndarray) -> np.ndarray:
    """The start of the year that holds each decimal year."""
    return step_numbers(time, 1).astype(float)


def step_starts(steps: np.ndarray, steps_per_year: int) -> np.ndarray:
    """The decimal year at which each step starts."""
    return steps // steps_per_year + steps % steps_per_year / steps_per_year


def periods_per_year(time: pd.Series | np.ndarray) -> int:
    """How many periods a year the spacing of these times implies: 1, 2, 3, 4, 6 or 12."""
    months = np.unique(step_numbers(time, 12))
    return 12 // math.gcd(12, *np.diff(months).tolist())


def is_logbook(time: pd.Series | np.ndarray) -> bool:
    """Whether some month has several dates, so that each row is an event and not a period's total."""
    dates = np.unique(time)
    return len(np.unique(step_numbers(dates, 12))) < len(dates)


def natural_step(table: Table) -> int:
    """The steps a year (1, 4 or 12) that suit a table."""
    if table.kind in SNAPSHOTS:
        # Survey dates wander, so their spacing says nothing: take the longest step that keeps them apart.
        for steps_per_year in (1, 4):
            keys = table.frame[table.labels].assign(step=step_numbers(table.frame["time"], steps_per_year))
            if keys.duplicated().mean() < 0.25:
                return steps_per_year
        return 12
    periods = periods_per_year(table.frame["time"])
    return periods if periods in _STEP_COUNTS else 1


def check_step(steps_per_year: int) -> None:
    """Refuse a step other than a year, a quarter or a month."""
    if steps_per_year not in _STEP_COUNTS:
        raise InputError(f"steps_per_year is {steps_per_year}; use 1 (years), 4 (quarters) or 12 (months)")


def to_step(table: Table, steps_per_year: int) -> pd.DataFrame:
    """`table.frame` with `time` at the start of each step. Steps with no value have no row.

    Finer catch, effort and patrols are summed, and other kinds averaged. Coarser temperature, price and oil
    are held over the steps that they cover.
    """
    check_step(steps_per_year)
    frame = resample(with_gaps(table), steps_per_year, [])
    frame["time"] = step_starts(frame["step"], steps_per_year)
    return frame[list(table.frame.columns)]


def in_season(table: Table, months: list[int], log: Log) -> Table:
    """The mean of these months in each year that has them all, dated by the year of the last."""
    frame, kind = table.frame, table.kind
    if kind not in SIGNED or periods_per_year(frame["time"]) < 12:
        raise log.refusal("`months` needs a temperature or a covariate by month or by day; take it out")
    month = step_numbers(frame["time"], 12) % 12 + 1
    later = (months[0] > months[-1]) & (month >= months[0])
    rows = frame.assign(time=calendar_years(frame["time"]) + later, month=month)[np.isin(month, months)]
    keys = ["time", *table.labels]
    seasons = rows.groupby([*keys, "month"])[kind].mean().groupby(keys)
    if not (whole := seasons.size() == len({*months})).any():
        raise log.refusal("no year has all of these `months`")
    return replace(table, frame=seasons.mean()[whole].reset_index())


def with_gaps(table: Table) -> Table:
    """The table with a row of NaN for each of its gaps that lies within its span."""
    if table.gaps is None or table.gaps.empty:
        return table
    within = table.gaps[table.gaps["time"].between(*table.frame["time"].agg(["min", "max"]))]
    return replace(table, frame=pd.concat([table.frame, within], ignore_index=True), gaps=None)


def with_idle_months(table: Table, steps_per_year: int) -> Table:
    """A logbook with a 0 for each month that has no entry, since nothing was fished then.

    A first or last step that is cut short stays so, unless the months that it lacks are out of season.
    """
    frame, kind = table.frame, table.kind
    if kind not in SUMMED or not is_logbook(frame["time"]):
        return table
    months, size = step_numbers(frame["time"], 12), 12 // steps_per_year
    seasons = np.bincount(months % 12, frame[kind].fillna(0.0), 12) / (frame[kind].sum() or 1.0)
    first, last = months.min(), months.max()
    before, after = np.arange(first // size * size, first), np.arange(last + 1, (last // size + 1) * size)
    edges = [edge for edge in (before, after) if seasons[edge % 12].sum() <= _OUT_OF_SEASON]
    zeros = pd.DataFrame(
        {"time": step_starts(np.concatenate([np.arange(first, last + 1), *edges]), 12), kind: 0.0}
    )
    if table.labels:
        zeros = zeros.merge(frame[table.labels].drop_duplicates(), how="cross")
    return replace(table, frame=pd.concat([frame, zeros], ignore_index=True))


def resample(table: Table, steps_per_year: int, found: list[Finding]) -> pd.DataFrame:
    """The table keyed by `step` (counted from year 0) and its labels; what was done is added to `found`."""
    if table.kind in SNAPSHOTS:
        return _average_snapshots(table, steps_per_year, found)
    if "discards" in table.frame:
        whole = resample(replace(table, frame=table.frame.drop(columns="discards")), steps_per_year, found)
        thrown = table.frame.assign(catch=table.frame["discards"].fillna(0 * table.frame["catch"])).drop(
            columns="discards"
        )
        return whole.assign(discards=resample(replace(table, frame=thrown), steps_per_year, [])["catch"])
    kind, keys, step = table.kind, ["step", *table.labels], STEP_NAMES[steps_per_year]
    periods = periods_per_year(table.frame["time"])
    period = STEP_NAMES[periods]
    summed = kind in SUMMED
    if summed and periods % steps_per_year:
        raise InputError(
            f"{table.source}: {kind} is given by {period}, which cannot be split into {step}s; "
            f'give it by {step}, or set `step = "year"` under `[model]`'
        )
    verb = "summed" if summed else "averaged"
    frame = table.frame.assign(step=step_numbers(table.frame["time"], periods))
    grouped = frame.groupby(keys)[kind]
    frame = grouped.agg("sum" if summed else "mean")[grouped.count() == grouped.size()].reset_index()
    if grouped.ngroups < len(table.frame):
        found.append(table.told(f"dates within one {period} were {verb}"))
    elif summed and periods == 1 and (table.frame["time"] % 1 > 0).any():
        found.append(table.told(f"each value is taken as the {kind} of the calendar year of its date"))
    if periods == steps_per_year:
        return frame

    common = math.lcm(periods, steps_per_year)
    copies, parts = common // periods, common // steps_per_year
    frame = frame.loc[frame.index.repeat(copies)]
    frame["step"] = (frame["step"].to_numpy() * copies + np.arange(len(frame)) % copies) // parts
    if periods < steps_per_year:
        found.append(table.told(f"the {kind} of each {period} is held over its {step}s"))
    else:
        found.append(table.told(f"{kind} by {period} was {verb} to {step}s"))
    if parts == 1:
        return frame.sort_values(keys, ignore_index=True)
    grouped = frame.groupby(keys)[kind]
    result = grouped.agg("sum" if summed else "mean").reset_index()
    partial = grouped.size().to_numpy() < parts
    if partial.any():
        outcome = "is taken as missing (write 0 where there was none)" if summed else "rests on the others"
        absent = f"some {period}s are absent in {spans(result['step'][partial], steps_per_year)}"
        found.append(table.told(f"{absent}, so the {kind} of such a {step} {outcome}", "missing-values"))
    return result[~partial].reset_index(drop=True) if summed else result


def _average_snapshots(table: Table, steps_per_year: int, found: list[Finding]) -> pd.DataFrame:
    """Adds `timing`, the fraction of the step at which the observation was made."""
    time = table.frame["time"].to_numpy()
    steps = step_numbers(time, steps_per_year)
    timing = np.round(time * steps_per_year - steps, 9).clip(0, 1) + 0.0
    frame = table.frame.drop(columns="time").assign(step=steps, timing=timing)
    result = frame.groupby(["step", *table.labels], as_index=False).mean()
    if len(result) < len(frame):
        became = f"{counted(len(frame), 'value')} became {len(result):,}"
        step = STEP_NAMES[steps_per_year]
        found.append(table.told(f"observations within one {step} were averaged, with any CVs ({became})"))
    return result
