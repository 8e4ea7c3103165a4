"""Small pieces of messages."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

STEP_NAMES = {
    1: "year",
    2: "half-year",
    3: "four-month period",
    4: "quarter",
    6: "two-month period",
    12: "month",
}


def listed(items: Iterable[object], most: int = 8) -> str:
    """The first few items, and how many more there are."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def quoted(text: object) -> str:
    """A cell or name in quotes, on one line and cut to a readable length."""
    shown = "".join(letter if letter.isprintable() else " " for letter in str(text)[:61])
    return f"'{shown[:60]}…'" if len(shown) > 60 else f"'{shown}'"


def counted(number: int, noun: str) -> str:
    """Such as "1 row" or "3 rows"."""
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def step_name(step: int, steps_per_year: int) -> str:
    """Such as 2015, 2015Q2 or 2015-04, for a step counted from year 0."""
    year, part = divmod(int(step), steps_per_year)
    return {1: f"{year}", 4: f"{year}Q{part + 1}", 12: f"{year}-{part + 1:02}"}[steps_per_year]


def spans(steps: np.ndarray, steps_per_year: int) -> str:
    """Steps counted from year 0, as runs: "2003, 2010 to 2014"."""
    steps = np.unique(steps)
    runs = np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1)
    return listed(
        " to ".join(step_name(step, steps_per_year) for step in sorted({run[0], run[-1]})) for run in runs
    )
