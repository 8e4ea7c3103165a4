"""Rows with the same time and labels: added up where they are parts, and missing where a part is."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_mice._util.wording import STEP_NAMES, counted, listed, quoted, spans

from .columns import Columns
from .grid import Log, as_text
from .header import read_heading
from .numbers import is_number
from .steps import calendar_years, is_logbook, periods_per_year, step_numbers, step_starts
from .table import LABELS, SNAPSHOTS, SUMMED, TableOptions
from .vocabulary import ALL, fold, has_word, is_total, role_named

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


_MOST_TOLD = 50
_ADDED = (*SUMMED, *SNAPSHOTS, "accounts")


def _codes(frame: pd.DataFrame, columns: Columns, place: int) -> np.ndarray:
    return columns.distinct(place)[0][frame["at"]]


def dividers(columns: Columns, kind: str) -> list[int]:
    """The unused columns that are known to divide a fishery or its catch, such as the port."""

    def divides(title: str) -> bool:
        measured = read_heading(0, (title,), None, "catch").strength or has_word(title, "money")
        return not measured and (
            has_word(title, "dividers") or (kind == "catch" and has_word(title, "catch_dividers"))
        )

    return [place for place in columns.free if divides(columns.title(place))]


def _telling(columns: Columns, kind: str, besides: Sequence[int]) -> list[int]:
    """The other unused columns in which a difference makes two rows two things. A measure never does."""

    def tells(place: int) -> bool:
        title = columns.title(place)
        if role := role_named(title):
            # The effort of a fleet is repeated for each species in a table that also holds the catch.
            return role in LABELS[kind]
        if not columns.mostly(place, is_number):
            return not has_word(title, "catch_dividers")
        heading = read_heading(place, (title,), None, kind)
        coded = heading.measure == "value" and not heading.strength and columns.mostly(place, _is_whole)
        return bool(title) and coded and not columns.counts_rows(place)

    return [place for place in columns.free if place not in besides and tells(place)]


def _is_whole(cell: str | float) -> bool:
    return as_text(cell).isdecimal()


def _without_subtotals(
    frame: pd.DataFrame, keys: list[str], columns: Columns, place: int, log: Log
) -> pd.DataFrame:
    """Keep either a dividing column's "Total" or its parts. Areas within areas are refused."""
    names, title = [as_text(cell) for cell in columns.distinct(place)[1]], columns.title(place)
    if len(names) > 5000:
        return frame
    present = [names[code] for code in np.unique(_codes(frame, columns, place))]
    for name in present if has_word(title, "areas") and log.kind in SUMMED else ():
        if inner := [other for other in present if other.startswith(f"{name}.")]:
            raise log.refusal(
                f"under {quoted(title)}, {quoted(inner[0])} lies within "
                f"{quoted(name)}, so a sum could count it "
                f"twice{log.offer('To keep the larger alone', where={title: [name]})}"
            )
    codes = _codes(frame, columns, place)
    total = pd.Series(np.array([is_total(name) or fold(name) in ALL for name in names])[codes], frame.index)
    if not total.any() or total.all():
        return frame
    groups = [frame[key] for key in keys]
    totals, parts = (frame["value"].where(own).groupby(groups).transform("sum") for own in (total, ~total))
    kinds = total.where(total).mul(codes).groupby(groups).transform("nunique")
    # A total is whole where its parts may not be. But subtotals would count twice, and a fate tells more.
    whole = (kinds == 1) & (totals >= 0.99 * parts) & (place != columns.roles.get("fate"))
    taken = (totals != 0) & (whole | (parts == 0) | (log.kind not in _ADDED))
    taken |= total.groupby(groups).transform("all")
    log.note(f"the totals under {quoted(title)} are not added to their parts")
    return frame.assign(whole=frame["whole"] | taken)[total == taken]


def _mend(columns: Columns, place: int | None, cell: str, labels: Sequence[str], log: Log) -> str:
    verb = "To add them up" if log.kind in _ADDED else "To take their mean"
    if place is None:
        return f"keep one row{log.offer(verb, sum=['rows'])}"
    title = columns.title(place)
    mend = f"they differ in {quoted(title)}{log.offer(verb, sum=[title])}"
    mend += log.offer("To pick one", where={title: [cell]})
    if free := [label for label in LABELS[log.kind] if label not in labels]:
        label = "series" if "series" in free else free[0]
        mend += log.offer(f"If it names the {label}", columns={label: title})
    return mend


def _refuse_twins(
    frame: pd.DataFrame, keys: list[str], twins: pd.Series, columns: Columns, telling: list[int], log: Log
) -> None:
    """Log a problem for each row that has an earlier row's key, and is neither a part nor a repeat."""
    labels, rows = [key for key in keys if key in LABELS[log.kind]], columns.body.rows
    measures = [name for name in ("value", "cv") if name in frame]
    first = frame.drop_duplicates(keys).rename(columns={name: f"first_{name}" for name in ("at", *measures)})
    first = first[[*keys, *(name for name in first if name.startswith("first_"))]]
    others = [
        place for place in columns.free if place not in telling and not columns.mostly(place, is_number)
    ]
    for pair in frame[twins].head(_MOST_TOLD).merge(first, on=keys).to_dict("records"):
        row, earlier = rows[pair["at"]], rows[pair["first_at"]]
        shown = [" ± ".join(as_text(pair[prefix + name]) for name in measures) for prefix in ("", "first_")]
        differing = (place for place in (*telling, *others) if row.at(place) != earlier.at(place))
        place = next((place for place in differing if columns.title(place)), None)
        mend = _mend(columns, place, "" if place is None else as_text(earlier.at(place)), labels, log)
        key = ", ".join([f"{pair['time']:.7g}", *(pair[label] for label in labels)])
        text = f"({key}) is given twice, as {shown[0]} here and {shown[1]} in row {earlier.number}; {mend}"
        log.problem("a key given twice", row.number, text)
    log.faulty_rows.update(frame["row"][twins])


def in_parts(
    frame: pd.DataFrame, labels: list[str], columns: Columns, options: TableOptions, log: Log
) -> tuple[pd.DataFrame, list[int]]:
    """Only the rows that count, each with the number of its `part`; and the columns that give the parts.

    Those leave `columns.free`. A row is `whole` if it is a total that stands for its parts.
    """
    kind, keys, known = log.kind, ["time", *labels], dividers(columns, log.kind)
    parts = [*columns.summed, *(known if kind in (*SUMMED, "price") else ())]
    parts += [columns.roles["fate"]] if "fate" in columns.roles and kind == "catch" else []
    frame = frame.assign(whole=False)
    for place in dict.fromkeys([*parts, *known]) if frame.duplicated(keys).any() else ():
        frame = _without_subtotals(frame, keys, columns, place, log)
    parts = [place for place in parts if len(columns.distinct(place)[1]) > 1]
    columns.free = [place for place in columns.free if place not in parts]
    codes = (columns.spelt_alike(place)[0][frame["at"]] for place in parts)
    frame["part"] = frame.groupby([frame["part"], *codes]).ngroup()
    if not options.sums_rows:
        # A table that also holds the catch repeats a trip's effort for each species, or leaves it blank.
        by_species = kind != "catch" and "species" in map(role_named, map(columns.title, columns.free))
        by_entry, empty = (
            kind in SUMMED and is_logbook(frame["time"]) and not by_species,
            frame["value"].isna(),
        )
        lone = by_entry or frame.groupby([*keys, "part"])["value"].transform("count") == 0
        filled = _without_repeats(frame[~empty], keys, parts, by_entry, columns, log)
        frame = pd.concat([filled, frame[empty & lone]])
    if parts or frame.duplicated([*keys, "part"]).any():
        over = f" over {listed(quoted(columns.title(place)) for place in parts)}" if parts else ""
        log.note(f"rows of one time and name are {'summed' if kind in _ADDED else 'averaged'}{over}")
    return frame, parts


def one_row_each(frame: pd.DataFrame, labels: list[str], options: TableOptions, log: Log) -> pd.DataFrame:
    """The sum or the weighted mean for each time and labels, with NaN where it is missing."""
    keys, values = ["time", *labels], frame["value"]
    groups, short = [frame[key] for key in keys], frame[keys][:0]
    if log.kind in _ADDED:
        short = incomplete(frame[~frame["whole"]], labels, options, log)
    else:
        weights = values.notna() * frame.get("weight", pd.Series(1.0, frame.index)).fillna(0.0)
        weights = weights.where(weights.groupby(groups).transform("sum") > 0, values.notna() * 1.0)
        values = values * (weights / weights.groupby(groups).transform("sum"))
    joined = frame.filter(["discards"]).assign(value=values).groupby(groups).sum(min_count=1)
    joined["row"] = frame["row"].groupby(groups).first()
    if "cv" in frame:
        # The parts are taken to err independently, and one with no CV leaves the sum with none.
        variance = (frame["cv"] * values).pow(2).fillna(np.inf).where(values > 0).groupby(groups).sum()
        summed = (variance**0.5 / joined["value"]).replace(np.inf, np.nan)
        joined["cv"] = frame["cv"].groupby(groups).first().where(values.groupby(groups).count() == 1, summed)
    # A logbook's empty entries are few, unless they were found to be gaps.
    joined = (joined.dropna(subset="value") if is_logbook(frame["time"]) else joined).reset_index()
    return pd.concat([short, joined]).drop_duplicates(keys, ignore_index=True) if len(short) else joined


def _without_repeats(
    frame: pd.DataFrame, keys: list[str], parts: list[int], by_entry: bool, columns: Columns, log: Log
) -> pd.DataFrame:
    """Rows that no part tells apart. by_entry: they are further entries of a logbook."""
    if not frame.duplicated(whole := [*keys, "part"]).any():
        return frame
    telling = _telling(columns, log.kind, parts)
    coded = {f"column {place}": _codes(frame, columns, place) for place in telling}
    told = frame.filter([*whole, "value", "cv"]).assign(**coded)
    repeats = told.duplicated()
    rows = listed(frame["row"][repeats].head(6), 5)
    text = f"{counted(int(repeats.sum()), 'value')} repeated exactly (rows {rows})"
    if by_entry:
        others = {f"column {place}": _codes(frame, columns, place) for place in columns.free}
        if frame["value"][told.assign(**others).duplicated()].sum() > SLIGHT * frame["value"].sum():
            offer = log.offer("If they are further entries", sum=["rows"])
            raise log.refusal(f"this logbook has {text}; delete those that are copies{offer}")
        twins = frame.duplicated(whole) & ~told.duplicated([*whole, *coded])
    else:
        frame = frame[~repeats]
        twins = frame.duplicated(whole)
    if repeats.any():
        log.note(f"{text}, and {'added too' if by_entry else 'counted once'}")
    if twins.any():
        _refuse_twins(frame, whole, twins, columns, telling, log)
    return frame[~twins]


def _has_yearly_totals(series: pd.DataFrame, periods: int) -> bool:
    """Whether the years that have one value, dated at their start, are nearer to years than to periods."""
    years = series.groupby(step_numbers(series["time"], 1))
    lone, full = (years.size() == 1) & (years["time"].min() % 1 == 0), years.size() == periods
    if not (lone.any() and full.any()):
        return False
    sums = years["value"].sum()
    opening = series["value"][(series["time"] % 1 == 0) & series["time"].isin(full.index[full])].median()
    return bool(
        sums[lone].median() ** 2 > sums[full].median() * opening > 0 and sums[full].median() > 1.5 * opening
    )


def on_one_step(
    frame: pd.DataFrame, labels: list[str], whole_years: bool, absent: str | None, log: Log
) -> pd.DataFrame:
    """A table that has yearly totals among quarters or months, summed to years.

    whole_years: the times are written so, as 2003 before 2004Q1. Otherwise the sizes must show it.
    """
    periods = periods_per_year(frame["time"])
    if log.kind not in SUMMED or periods == 1 or is_logbook(frame["time"]):
        return frame
    written = frame.dropna(subset="value")
    series = [own for _, own in written.groupby(labels)] if labels else [written]
    opening = [
        own for own in series if (own["time"] % 1 == 0).all() and len(own) > max(2, np.ptp(frame["time"]) / 2)
    ]
    if opening and not (whole_years or absent):
        text = f"{listed(opening[0][labels].iloc[0])} has only first {STEP_NAMES[periods]}s"
        offer = log.offer("If the rest are nil", absent="zero")
        raise log.refusal(f"{text}; if they are whole years, give the whole table by year{offer}")
    if not (whole_years or any(_has_yearly_totals(own, periods) for own in series)):
        return frame
    years = written.assign(opening=written["time"] % 1 == 0, time=calendar_years(written["time"]))
    grouped = years.groupby(["time", *labels], sort=False)
    joined = grouped[[name for name in ("value", "discards") if name in frame]].sum(min_count=1)
    lone = (grouped.size() == 1) & grouped["opening"].all()
    # The newest year may have only its first period so far.
    last = joined.index.get_level_values("time") == years["time"].max()
    lone &= ~last | (
        not (grouped.size() == periods).any()
        or bool(frame["time"][frame["time"] % 1 > 0].max() < years["time"].max() - 1)
    )
    complete = lone | (grouped.size() == periods)
    text = f"some years have one total and others have {STEP_NAMES[periods]}s, so all are summed to years"
    if not complete.all():
        short = np.unique(joined.index.get_level_values("time")[~complete]).astype(int).tolist()
        text += f"; those that lack some are taken as missing: {listed(short)}"
    log.note(text, "yearly-totals")
    return joined.where(complete, axis=0).assign(row=grouped["row"].first()).reset_index()
