"""Which sums lack a part. Such a sum is missing; where the part may as well be nil, the user is asked."""

import numpy as np
import pandas as pd

from bayes_mice.tables.log import Log
from bayes_mice.tables.steps import calendar_years, is_logbook, step_numbers, step_starts
from bayes_mice.tables.table import SUMMED, TableOptions
from bayes_mice.wording import spans

SLIGHT = 0.05
"""A sum stands if what it lacks is under this share of it, which is within the error of any catch."""
# In a table that leaves out its many zeros, only a part this large is missed.
_DOMINANT = 1 / 3
# A logbook is not silent by chance where it usually has this many entries.
_SURE_ENTRIES = 10


def _lacking_parts(frame: pd.DataFrame, labels: list[str], may_be_nil: bool) -> pd.DataFrame:
    """The keys of the sums that lack a part, and whether it is `doubtful` that it was there at all.

    may_be_nil: a part with no row is missed only if it is large, and usually has one.
    """
    cells = frame.assign(key=frame.groupby(labels).ngroup() if labels else 0)
    grouped = cells.groupby(["time", "key", "part"])["value"]
    values = grouped.sum(min_count=1).unstack(["key", "part"])
    written = grouped.size().unstack(["key", "part"]).notna()

    def by_key(amounts: pd.DataFrame) -> pd.DataFrame:
        return amounts.T.groupby(level="key").transform("sum").T

    # A part is taken to be as large as it was just before and after.
    usual, total = (values.ffill().bfill() + values.bfill().ffill()) / 2, by_key(values.fillna(0.0))
    lacks, doubtful = values.isna(), written & False
    if may_be_nil:
        season = np.round(values.index.to_numpy() % 1, 6)
        seen = values.notna().groupby(season)
        before, after = seen.cumsum(), seen.transform("sum") - seen.cumsum()
        inside = values.notna() | ((before > 0) & (after > 0))
        regular = (before + after > 2) & (3 * (before + after) >= 2 * inside.groupby(season).transform("sum"))
        large = usual > SLIGHT * (usual + total)
        ends = seen.shift(1, fill_value=False) | seen.shift(-1, fill_value=False)
        if cells["part"].nunique() > 4 and written.to_numpy().mean() < 0.75:
            large = (usual > _DOMINANT * (usual + total)) & (usual > SLIGHT * values.sum(axis=1).mean())
            ends &= before > 0
        doubtful = ~written & regular & large & ends & ~inside
        lacks &= written | (regular & large & inside) | doubtful
    lost = by_key(usual.where(lacks, 0.0).fillna(0.0))
    short = (lost > SLIGHT * (lost + total)) & (by_key(values.notna() * 1) > 0)
    marks = (short * (1 + doubtful)).T.groupby(level="key").max().stack()
    keys = cells.drop_duplicates("key").set_index("key")[labels]
    return (marks[marks > 0] > 1).rename("doubtful").reset_index().join(keys, on="key")


def _empty_entries(frame: pd.DataFrame, labels: list[str]) -> pd.DataFrame:
    """The keys of the empty rows, in the years where they are more than a few."""
    empty = frame["value"].isna()
    share = empty.groupby([calendar_years(frame["time"]), *map(frame.get, labels)]).transform("mean")
    return frame[empty & (share > SLIGHT)].assign(doubtful=False)


def _silent_months(time: pd.Series) -> np.ndarray:
    """The months, counted from year 0, of each stretch in which a logbook would surely have had entries."""
    months = step_numbers(time, 12)
    span, present = np.arange(months.min(), months.max() + 1), np.unique(months)
    usual = np.bincount(months % 12, minlength=12) / np.maximum(np.bincount(span % 12, minlength=12), 1)
    silences = np.split(span, np.flatnonzero(np.isin(span, present)))
    lost = [run[1:] for run in silences if run.size > 12 or usual[run[1:] % 12].sum() >= _SURE_ENTRIES]
    return np.concatenate([span[:0], *lost])


def incomplete(frame: pd.DataFrame, labels: list[str], options: TableOptions, log: Log) -> pd.DataFrame:
    """The times and labels whose sum is not whole. frame: each `part` that is written, NaN where empty."""
    keys, summed = ["time", *labels], log.kind in SUMMED
    logbook = summed and is_logbook(frame["time"])
    if options.absent == "zero" or not (logbook or options.sums_rows or frame["part"].nunique() > 1):
        return frame[keys][:0]
    if logbook or options.sums_rows:
        short = _empty_entries(frame, labels)
    else:
        short = _lacking_parts(frame, labels, summed and not options.absent)
    years = np.unique(step_numbers(short["time"], 1))
    many = years.size > max(2, np.unique(step_numbers(frame["time"], 1)).size / 4)
    text = f"the sum lacks a part in {spans(years, 1)}"
    if summed and not options.absent and (many or short["doubtful"].any()):
        raise log.refusal(
            f"{text}; write each part, with 0 where there was none"
            + log.offer("If there was none", absent="zero")
            + log.offer("If it is not known", absent="missing")
        )
    if years.size:
        log.note(f"{text}, and is taken as missing there", "missing-values")
    elif frame["value"].isna().any():
        log.note(f"some sums lack parts that are usually under {SLIGHT:.0%} of them", "missing-values")
    if logbook and (silent := _silent_months(frame["time"])).size:
        log.note(f"no entry in {spans(silent, 12)}: taken as a gap, and not a closure", "missing-values")
        dates = pd.DataFrame({"time": step_starts(silent, 12)})
        short = pd.concat(
            [short, dates.merge(frame[labels].drop_duplicates(), how="cross") if labels else dates]
        )
    return short[keys].drop_duplicates()
