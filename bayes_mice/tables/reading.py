"""Read one tidy table."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from bayes_mice.tables.table import LABELS, Table, TableOptions
from bayes_mice.tables.writing import unescape


def read_table(source: str | Path | pd.DataFrame, kind: str, options: TableOptions | None = None) -> Table:
    """Read a tidy CSV file or DataFrame."""
    in_memory = isinstance(source, pd.DataFrame)
    frame = pd.DataFrame(source) if in_memory else pd.read_csv(source, float_precision="round_trip")
    frame = frame.rename(columns={"price": kind}).dropna(subset=kind)
    if not pd.api.types.is_numeric_dtype(frame["time"]):
        dates = pd.to_datetime(frame["time"]).dt
        frame["time"] = dates.year + (dates.month - 1) / 12
    labels = [label for label in LABELS[kind] if label in frame]
    frame[labels] = frame[labels].map(unescape)
    frame = frame.astype({"time": float, kind: float}).sort_values(["time", *labels], ignore_index=True)
    return Table(
        kind, frame, f"the {kind} table" if in_memory else Path(source).name, options and options.unit
    )
