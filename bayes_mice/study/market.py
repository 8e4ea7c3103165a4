"""How prices and costs move from year to year: their trends, and the scatter that the tables show."""

from typing import NamedTuple

import numpy as np

from bayes_mice.arrays import Float
from bayes_mice.tables.steps import calendar_years

from .drivers import Driver
from .rates import factor_per_step
from .recorded_accounts import yearly_means
from .schema import OilPathSpec, SpeciesSpec, StudySpec

# Scatter is taken from no more than this many of the last years, and from no fewer than three.
_MOST_YEARS, _FEWEST_YEARS = 15, 3
_LARGEST_SD, _LARGEST_PERSISTENCE = 0.7, 0.9


class Market(NamedTuple):
    """Prices are each species' `level × growth^year × noise`, on each oil path; costs have noise alone.

    loadings: for each species' price, and then each item of each fleet. A year's log noise is their product
    with standard normal numbers, so it has the covariance of the recorded years.
    persistence: the correlation of those numbers from year to year. stated: the loadings of `price_sd` alone.
    """

    level: Float[np.ndarray, "species path"]
    growth: Float[np.ndarray, "species path"]
    loadings: Float[np.ndarray, "source series"]
    persistence: float
    stated: Float[np.ndarray, "source series"]

    @property
    def price_sd(self) -> Float[np.ndarray, "species"]:
        return np.sqrt((self.loadings[:, : len(self.level)] ** 2).sum(axis=0))

    @property
    def prices_move(self) -> bool:
        return bool((self.level != 1).any() or (self.growth != 1).any() or self.price_sd.any())

    @property
    def costs_move(self) -> bool:
        return bool(self.loadings[:, len(self.level) :].any())


def _deviations(values: Float[np.ndarray, "year *axes"]) -> np.ndarray:
    """Each series' logs about their mean; NaN where unknown, or where it is too short to tell."""
    logs = np.log(np.where(values > 0, values, np.nan))
    count = np.isfinite(logs).sum(axis=0)
    return logs - np.nansum(logs, axis=0) / np.where(count >= _FEWEST_YEARS, count, np.nan)


def read_market(
    spec: StudySpec,
    species: tuple[str, ...],
    oil: Driver,
    prices: tuple[np.ndarray, Float[np.ndarray, "time species fleet"]],
    rates: tuple[np.ndarray, Float[np.ndarray, "year item fleet"]],
) -> Market:
    """prices: the tabled ones that are used. rates: those from the accounts. Each has its dates first."""
    kinds = [spec.species.get(name, SpeciesSpec()) for name in species]
    paths = [spec.oil.paths.get(name, OilPathSpec()) for name in oil.names]
    dated = [calendar_years(time)[np.isfinite(values).any(axis=(1, 2))] for time, values in (prices, rates)]
    years = np.unique(np.concatenate(dated))[-_MOST_YEARS:]
    by_fleet, costs = (_deviations(yearly_means(values, time, years)) for time, values in (prices, rates))
    count = np.isfinite(by_fleet).sum(axis=2)
    by_species = np.nansum(by_fleet, axis=2) / np.where(count, count, np.nan)
    logs = np.hstack([by_species, costs.reshape(years.size, costs.shape[1] * costs.shape[2])])
    logs = np.where(np.abs(logs) < 1e-9, 0 * logs, logs)
    loadings = np.nan_to_num(logs) / np.sqrt(np.maximum(np.isfinite(logs).sum(axis=0) - 1, 1))
    sd = np.sqrt((loadings**2).sum(axis=0))
    units = loadings / np.where(sd, sd, 1.0)
    persistence = (units[1:] * units[:-1]).sum() / max(np.count_nonzero(sd), 1)
    loadings = units * np.minimum(sd, _LARGEST_SD)
    estimated = len(loadings)
    for s, kind in enumerate(kinds):
        if kind.price_sd is not None:
            own = np.zeros((1, loadings.shape[1]))
            loadings[:, s], own[0, s] = 0.0, kind.price_sd or 0.0
            loadings = np.vstack([loadings, own])

    def factor(rate: str | None) -> float:
        return factor_per_step(rate, 1) if rate else 1.0

    trends = [factor(kind.price_trend or spec.economics.price_trend) for kind in kinds]
    return Market(
        np.outer(np.ones(len(kinds)), [path.fish_price for path in paths]),
        np.outer(trends, [factor(path.fish_price_trend) for path in paths]),
        loadings[loadings.any(axis=1)],
        float(np.clip(persistence, 0.0, _LARGEST_PERSISTENCE)),
        loadings[estimated:][loadings[estimated:].any(axis=1)],
    )
