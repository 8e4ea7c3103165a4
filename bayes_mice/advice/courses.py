"""Projected paths as managers read them: by year, and against Bmsy and Fmsy."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from bayes_mice.arrays import Array, Bool, Float
from bayes_mice.futures.futures import Futures
from bayes_mice.futures.trials import trial_factors


class YearlyCourse(NamedTuple):
    """stock, fishing: over Bmsy and Fmsy, or NaN.

    `stock` has one more year: the start of that after the last.
    """

    stock: Float[np.ndarray, "future year species"]
    fishing: Float[np.ndarray, "future year species"]
    landed: Float[np.ndarray, "future year"]
    missed: Bool[np.ndarray, "future year"]

    def holds(self) -> dict[str, np.ndarray]:
        """Where the stock is healthy, where it is not fished too hard, and where both."""
        stock, fishing = self.stock[:, :-1] >= 1, self.fishing <= 1
        return {"p_stock": stock, "p_fishing": fishing, "p_green": stock & fishing}


def whole_years(futures: Futures) -> np.ndarray:
    """The start of each whole year of a projection."""
    per_year = futures.study.steps_per_year
    years = futures.time[: futures.steps // per_year * per_year : per_year]
    return years.astype(int) if (years % 1 == 0).all() else years


def in_years(values: np.ndarray, per_year: int) -> np.ndarray:
    """An array (future, time, ...) as (future, year, step, ...), without a last part of a year."""
    years = values.shape[1] // per_year
    return values[:, : years * per_year].reshape(len(values), years, per_year, *values.shape[2:])


def yearly_course(
    futures: Futures, paths: xr.Dataset, species: np.ndarray, healthy: Array | None = None
) -> YearlyCourse:
    """healthy: each future's level (species, future) to measure the stocks by, if not Bmsy."""
    per_year = futures.study.steps_per_year

    def yearly(series: xr.DataArray) -> np.ndarray:
        return in_years(series.values, per_year).sum(axis=2)

    stock = np.concatenate([paths.biomass.values, paths.final_biomass.values[:, None]], axis=1)
    rate = (paths.catch + paths.get("discards", 0.0)).sum("fleet", skipna=False) / paths.biomass
    if futures.trial:
        rate *= 1 + trial_factors(futures.trial, futures.time, per_year).unreported
    healthy = futures.of_draws("Bmsy") if healthy is None else healthy
    return YearlyCourse(
        (stock[:, ::per_year] / healthy.T[:, None])[..., species],
        (yearly(rate) / futures.of_draws("Fmsy").T[:, None])[..., species],
        yearly(paths.landings),
        yearly(paths.get("quota_missed", 0 * paths.landings)) > 0,
    )
