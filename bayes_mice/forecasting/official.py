"""How far the fitted status and MSY lie from the figures of official assessments."""

from collections.abc import Iterator
from typing import TypedDict

import numpy as np
import pandas as pd

from bayes_mice.wording import counted, percent

FIGURES = {"b_bmsy": "B_Bmsy", "f_fmsy": "F_Fmsy", "msy": "MSY"}
"""Each column of official figures, with the name of our estimate of it."""


class Agreement(TypedDict):
    """error: the median factor by which our median misses. bias: the median of ours over the official.

    coverage: the share of the official figures that our 90% interval holds.
    """

    fits: int
    error: float
    bias: float
    coverage: float


def agreement(stocks: pd.DataFrame) -> dict[str, Agreement]:
    """For each figure that some row of `stocks.csv` has both an estimate and an official value of."""
    found = {}
    for name in FIGURES.values():
        rows = stocks.reindex(
            columns=[f"{name}_{part}" for part in ("official", "q05", "q50", "q95")]
        ).dropna()
        if len(rows):
            official, low, median, high = rows.to_numpy(float).T
            miss = np.log(np.maximum(median, 1e-9) / official)
            found[name] = Agreement(
                fits=len(rows),
                error=float(np.exp(np.median(np.abs(miss)))),
                bias=float(np.exp(np.median(miss))),
                coverage=float(np.mean((low <= official) & (official <= high))),
            )
    return found


def in_words(agreements: dict[str, Agreement]) -> Iterator[str]:
    """A sentence for each figure."""
    for name, one in agreements.items():
        yield (
            f"{name.replace('_', '/')}, in {counted(one['fits'], 'fit')} with an official figure: the "
            f"typical error was a factor of {one['error']:.2f}, ours was typically {one['bias']:.2f} times "
            f"the official one, and the 90% interval held that in {percent(one['coverage'])}."
        )
