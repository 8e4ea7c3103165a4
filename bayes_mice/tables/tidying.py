"""From one row for each value to the tidy frame: no totals, no key twice, every label, sorted."""

import numpy as np
import pandas as pd

from bayes_mice.tables import limits
from bayes_mice.tables.columns import Columns
from bayes_mice.tables.extraction import Extracted
from bayes_mice.tables.log import Log
from bayes_mice.tables.summing import on_one_step, one_row_each
from bayes_mice.tables.table import DEFAULT_NAMES, LABELS, SUMMED, TableOptions
from bayes_mice.tables.vocabulary import ALL, fold, is_total
from bayes_mice.wording import listed, quoted

_MOST_NAMES = {
    "species": limits.MAX_SPECIES,
    "fleet": limits.MAX_FLEETS,
    "series": limits.MAX_SERIES,
    "scenario": limits.MAX_SERIES,
}


def tidy(extracted: Extracted, columns: Columns, options: TableOptions, log: Log) -> pd.DataFrame:
    """The frame of `Table`. Rows with a logged problem are left out."""
    frame, kind = extracted.frame, log.kind
    if "series" in frame and (frame["series"] == "").all():
        frame = frame.drop(columns="series")
    labels = [label for label in LABELS[kind] if label in frame]
    for label in labels:
        mend = "group or leave out some"
        if label in columns.roles and len(frame):
            mend = (
                "pick some, as with "
                f"{log.option('where', {columns.title(columns.roles[label]): frame[label].iloc[0]})}"
            )
        log.limit(frame[label].nunique(), _MOST_NAMES[label], f"{label} names", mend)
    for label in labels:
        frame = _without_totals(frame, label, labels, log)
    frame = one_row_each(frame, labels, columns, options, log)
    frame = frame[~frame["row"].isin(log.faulty_rows)]
    if frame.empty:
        log.raise_problems()
        raise log.refusal(f"every {kind} value is missing; fill them in, or leave this table out")
    frame = on_one_step(frame, labels, extracted.whole_years, log)

    for label, name in DEFAULT_NAMES.items():
        if label in LABELS[kind] and label not in frame and (kind, label) != ("price", "fleet"):
            log.note(f"no {label} is named, so there is one, called {quoted(name)}")
            frame = frame.assign(**{label: name})
    labels = [label for label in LABELS[kind] if label in frame]
    errors = [name for name in ("cv", "discards") if name in frame and frame[name].notna().any()]
    frame = frame.rename(columns={"value": kind})[["time", *labels, kind, *errors]]
    return frame.astype(dict.fromkeys(labels, str)).sort_values(["time", *labels], ignore_index=True)


def _without_totals(frame: pd.DataFrame, label: str, labels: list[str], log: Log) -> pd.DataFrame:
    """Leave out a total where its parts are given. Where it stands alone it is all that is known."""
    keys = ["time", *(other for other in labels if other != label)]
    names = frame[label].unique()
    for name in [name for name in names if is_total(name) or fold(name) in ALL]:
        own = (frame[label] == name).to_numpy()
        parts = frame["value"].where(~frame[label].isin([name, *filter(is_total, names)]))
        grouped = parts.groupby([frame[key] for key in keys])
        sums, counts = grouped.transform("sum").to_numpy(), grouped.transform("count").to_numpy()
        twice = own & (counts > 0)
        differs = twice & (np.abs(sums - frame["value"].to_numpy()) > 0.01 * sums)
        # "all" is also an ordinary name, so it goes only where it is plainly the sum.
        if not twice.any() or not (is_total(name) or (not differs.any() and (counts[twice] > 1).any())):
            continue
        log.note(f"{label} {quoted(name)} is a total, and is left out where its parts are given")
        if differs.any() and log.kind in (*SUMMED, "biomass"):
            rows = listed(frame["row"][differs], 5)
            log.note(f"{quoted(name)} differs by more than 1% from the sum of its parts in rows {rows}")
        frame = frame[~twice]
    return frame
