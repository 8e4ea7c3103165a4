"""From one row for each value to the tidy frame: no totals, no key twice, every label, sorted."""

import numpy as np
import pandas as pd

from bayes_mice._util.wording import quoted

from .columns import Columns
from .extraction import Extracted
from .grid import Log
from .layout import by_name, landed
from .steps import is_logbook
from .summing import SLIGHT, in_parts, on_one_step, one_row_each
from .table import (
    DEFAULT_NAMES,
    LABELS,
    MAX_FLEETS,
    MAX_SERIES,
    MAX_SPECIES,
    RUN_LABELS,
    SUMMED,
    Table,
    TableOptions,
)
from .units import in_one_unit
from .vocabulary import ALL, fold, is_total

_AMOUNTS = (*SUMMED, "biomass")
_MOST_NAMES = {
    "species": MAX_SPECIES,
    "fleet": MAX_FLEETS,
    "series": MAX_SERIES,
    **dict.fromkeys(RUN_LABELS, MAX_SERIES),
}


def tidy(
    extracted: Extracted, columns: Columns, options: TableOptions, log: Log, catch: Table | None = None
) -> Table:
    """The table, with no findings yet. Rows with a logged problem are left out."""
    (frame, whole_years), kind = extracted, log.kind
    if "series" in frame and (frame["series"] == "").all():
        frame = frame.drop(columns="series")
    labels = [label for label in LABELS[kind] if label in frame]
    for label in labels:
        frame = frame[frame[label].isin(frame[label][frame["value"].notna()].unique())]
        mend = "group or leave out some"
        if label in columns.roles and frame[label].nunique() > _MOST_NAMES[label]:
            mend += log.offer(
                "To pick one", where={columns.title(columns.roles[label]): [frame[label].iloc[0]]}
            )
        log.limit(frame[label].nunique(), _MOST_NAMES[label], f"{label} names", mend)
    frame, unit = in_one_unit(frame, labels, log)
    for label in labels:
        frame = _without_totals(frame, label, labels, log)
    parts = None
    if frame["value"].notna().any():
        frame, places = in_parts(frame, labels, columns, options, log)
        parts = by_name(frame, places, columns) if kind == "price" or (kind == "catch" and places) else None
        if parts is not None and kind == "price" and "weight" not in frame:
            frame = _weighted(frame, labels, landed(parts, catch.parts if catch else None), options, log)
        frame = one_row_each(frame, labels, options, log)
    frame = frame[~frame["row"].isin(log.faulty_rows)]
    if frame["value"].notna().any():
        frame = on_one_step(frame, labels, whole_years, options.absent, log)
    if frame["value"].isna().all():
        log.raise_problems()
        raise log.refusal(f"every {kind} value is missing; fill them in, or leave this table out")

    for label, name in DEFAULT_NAMES.items():
        if label in LABELS[kind] and label not in frame and (kind, label) != ("price", "fleet"):
            log.note(f"no {label} is named, so there is one, called {quoted(name)}")
            frame = frame.assign(**{label: name})
    keys = ["time", *(label for label in LABELS[kind] if label in frame)]
    if options.absent and kind in SUMMED and not is_logbook(frame["time"]):
        frame = _with_absent_rows(frame, keys, options.absent)
    errors = [name for name in ("cv", "discards") if name in frame and frame[name].any()]
    frame = frame.rename(columns={"value": kind}).astype(dict.fromkeys(keys[1:], str)).sort_values(keys)
    gaps = frame[keys][frame[kind].isna()].reset_index(drop=True) if kind in SUMMED else None
    frame = frame[[*keys, kind, *errors]].dropna(subset=kind, ignore_index=True)
    return Table(kind, frame, log.source, unit, gaps=gaps, parts=parts)


def _weighted(
    frame: pd.DataFrame, labels: list[str], weights: pd.Series | None, options: TableOptions, log: Log
) -> pd.DataFrame:
    prices = frame.groupby(["time", *labels])["value"]
    if weights is None and not options.sum and (prices.max() > 1.01 * prices.min()).any():
        text = "rows of one time and name have different prices; add a column `catch` to weigh them"
        raise log.refusal(text + log.offer("For their plain mean", sum=["rows"]))
    return frame if weights is None else frame.assign(weight=weights)


def _with_absent_rows(frame: pd.DataFrame, keys: list[str], absent: str) -> pd.DataFrame:
    """A row for each series at each time: a zero, or else a gap once the series has begun."""
    starts = frame.assign(all=0).groupby(["all", *keys[1:]], as_index=False).agg(start=("time", "min"))
    rows = frame[["time"]].drop_duplicates().merge(starts, how="cross")
    rows = rows.assign(value=0.0) if absent == "zero" else rows[rows["time"] > rows["start"]]
    return pd.concat([frame, rows]).drop_duplicates(keys, ignore_index=True)


def _without_totals(frame: pd.DataFrame, label: str, labels: list[str], log: Log) -> pd.DataFrame:
    """Leave out a total where its parts are given. Where it stands alone it is all that is known."""
    keys, names = [frame[key] for key in ("time", *labels) if key != label], frame[label].unique()
    largest = (
        frame.groupby(label)["value"].sum().idxmax() if len(names) > 2 and log.kind in _AMOUNTS else None
    )
    for name in [name for name in names if is_total(name) or fold(name) in ALL or name == largest]:
        own, is_part = frame[label] == name, ~frame[label].isin([name, *filter(is_total, names)])
        total, parts = (frame["value"].where(mask).groupby(keys) for mask in (own, is_part))
        totals, sums, counts = total.transform("sum"), parts.transform("sum"), parts.transform("count")
        twice = own & (counts > 0)
        # Any other name is a total only where it is plainly the sum.
        plain = np.allclose(totals[twice], sums[twice], rtol=0.01) and (counts[twice] > 1).any()
        if not twice.any() or not (
            is_total(name) or (plain and (fold(name) in ALL or _is_exact(totals[twice], sums[twice])))
        ):
            continue
        over = twice & (sums < (1 - SLIGHT) * totals) & (counts == is_part.groupby(keys).transform("sum"))
        if over.any() and label == "fleet" and log.kind == "catch":
            text = (
                f"{quoted(name)} is more than the sum of the fleets; give the rest as a fleet, or correct it"
            )
            raise log.refusal(text, frame["row"][over].iloc[0])
        log.note(f"{label} {quoted(name)} is a total, and is left out where its parts are given")
        frame = frame[~twice]
    return frame


def _is_exact(totals: pd.Series, sums: pd.Series) -> bool:
    return totals.nunique() > 3 and np.allclose(totals, sums, rtol=1e-3)
