"""Rows with the same time and labels: added up where they are parts, counted once where they repeat."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_mice.tables.columns import Columns
from bayes_mice.tables.grid import as_text
from bayes_mice.tables.headings import read_heading
from bayes_mice.tables.log import Log
from bayes_mice.tables.names import name_key
from bayes_mice.tables.numbers import is_number
from bayes_mice.tables.steps import calendar_years, is_logbook, periods_per_year, step_numbers
from bayes_mice.tables.table import LABELS, SNAPSHOTS, SUMMED, TableOptions
from bayes_mice.tables.vocabulary import ALL, fold, has_word, is_total, role_named
from bayes_mice.wording import STEP_NAMES, counted, listed, quoted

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
    """Leave out a dividing column's "Total" where its parts are given. Areas within areas are refused."""
    names, title = [as_text(cell) for cell in columns.distinct(place)[1]], columns.title(place)
    if len(names) > 5000:
        return frame
    present = [names[code] for code in np.unique(_codes(frame, columns, place))]
    for name in present if has_word(title, "areas") and log.kind in SUMMED else ():
        if inner := [other for other in present if other.startswith(f"{name}.")]:
            raise log.refusal(
                f"under {quoted(title)}, {quoted(inner[0])} lies within "
                f"{quoted(name)}, so a sum could count it "
                f"twice; choose areas, as with {log.option('where', {title: name})}"
            )
    total = np.array([is_total(name) or fold(name) in ALL for name in names])[_codes(frame, columns, place)]
    if not total.any() or total.all():
        return frame
    marks = pd.Series(total, frame.index).groupby([frame[key] for key in keys])
    if log.kind in SUMMED:
        log.note(f"the totals under {quoted(title)} are left out where their parts are given")
        return frame[~total | marks.transform("all")]
    log.note(f"the totals under {quoted(title)} are taken, and their parts left out")
    return frame[total | ~marks.transform("any")]


def _mend(columns: Columns, place: int | None, cell: str, labels: Sequence[str], log: Log) -> str:
    verb = "add them up" if log.kind in _ADDED else "take their mean"
    if place is None:
        return f"keep one row, or {verb} with {log.option('sum', ['rows'])}"
    title = columns.title(place)
    mend = f"they differ in {quoted(title)}: pick one with {log.option('where', {title: cell})}, or {verb} "
    mend += f"with {log.option('sum', [title])}"
    if free := [label for label in LABELS[log.kind] if label not in labels]:
        label = "series" if "series" in free else free[0]
        mend += f", or if it names the {label}, set {log.option('columns', {label: title})}"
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


def one_row_each(
    frame: pd.DataFrame, labels: list[str], columns: Columns, options: TableOptions, log: Log
) -> pd.DataFrame:
    """One row for each time and labels. The columns that were summed over leave `columns.free`."""
    kind, keys = log.kind, ["time", *labels]
    known = dividers(columns, kind)
    parts = [*columns.summed, *(known if kind in (*SUMMED, "price") else ())]
    parts += [columns.roles["fate"]] if "fate" in columns.roles and kind == "catch" else []
    if frame.duplicated(keys).any():
        for place in dict.fromkeys([*parts, *known]):
            frame = _without_subtotals(frame, keys, columns, place, log)
    if not frame.duplicated(keys).any():
        return frame
    parts = [place for place in parts if len(columns.distinct(place)[1]) > 1]
    if "rows" not in map(name_key, options.sum):
        frame = _without_repeats(frame, keys, parts, columns, log)
    if not frame.duplicated(keys).any():
        return frame
    columns.free = [place for place in columns.free if place not in parts]
    adds = kind in _ADDED
    over = f" over {listed(quoted(columns.title(place)) for place in parts)}" if parts else ""
    if len(frame) > frame.groupby([*keys, "part"]).ngroups:
        log.note(f"rows of one time and name are {'summed' if adds else 'averaged'}{over}")
    if adds and any(one.code == "empty-cells" for one in log.findings):
        log.note("some of the parts that are summed are empty, and add nothing", "missing-values")
    how = {"row": "first", "at": "first", "value": "sum" if adds else "mean"}
    if "cv" in frame:
        # The parts are taken to err independently.
        frame, how = frame.assign(cv=(frame["cv"] * frame["value"]) ** 2), how | {"cv": "sum"}
    grouped = frame.groupby(keys, sort=False)
    joined = grouped.agg(how)
    for name in {"cv", "discards"} & {*frame}:
        joined[name] = grouped[name].sum(min_count=1)
    if "cv" in joined:
        joined["cv"] = joined["cv"] ** 0.5 / joined["value"].where(joined["value"] > 0)
    return joined.reset_index()


def _without_repeats(
    frame: pd.DataFrame, keys: list[str], parts: list[int], columns: Columns, log: Log
) -> pd.DataFrame:
    """Rows that no part tells apart. In a logbook they are further entries, unless they repeat an effort."""
    telling = _telling(columns, log.kind, parts)
    coded = {f"column {place}": _codes(frame, columns, place) for place in (*parts, *telling)}
    frame, whole = frame.assign(**coded), [*keys, "part", *(f"column {place}" for place in parts)]
    measures = [name for name in ("value", "cv") if name in frame]
    told = list(dict.fromkeys([*whole, *coded]))
    by_species = log.kind != "catch" and any(
        role_named(columns.title(at)) == "species" for at in columns.free
    )
    if log.kind in SUMMED and is_logbook(frame["time"]) and not by_species:
        if (alike := frame.duplicated([*told, *measures])).any():
            rows = listed(frame["row"][alike].head(6), 5)
            text = (
                f"{counted(int(alike.sum()), 'row')} of this logbook "
                f"repeat another, and are added too (rows {rows})"
            )
            log.note(text, "doubtful-reading")
        twins = frame.duplicated(whole) & ~frame.duplicated(told)
    else:
        if (repeats := frame.duplicated([*told, *measures])).any():
            rows = listed(frame["row"][repeats].head(6), 5)
            log.note(
                f"{counted(int(repeats.sum()), 'value')} repeated exactly, and counted once: rows {rows}"
            )
        frame = frame[~repeats]
        twins = frame.duplicated(whole)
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


def on_one_step(frame: pd.DataFrame, labels: list[str], whole_years: bool, log: Log) -> pd.DataFrame:
    """A table that has yearly totals among quarters or months, summed to years.

    whole_years: the times are written so, as 2003 before 2004Q1. Otherwise the sizes must show it.
    """
    periods = periods_per_year(frame["time"])
    if log.kind not in SUMMED or periods == 1 or is_logbook(frame["time"]):
        return frame
    series = [own for _, own in frame.groupby(labels)] if labels else [frame]
    if not (whole_years or any(_has_yearly_totals(own, periods) for own in series)):
        return frame
    years = frame.assign(opening=frame["time"] % 1 == 0, time=calendar_years(frame["time"]))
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
    return joined.assign(row=grouped["row"].first())[complete].reset_index()
