"""Each future's prices and costs, as factors on today's."""

from typing import NamedTuple

import numpy as np

from bayes_mice.arrays import Array, Float
from bayes_mice.model.noise import carried_on
from bayes_mice.study.fleet_costs import SCATTERED
from bayes_mice.study.study import Study

from .noise import keyed


class MarketFactors(NamedTuple):
    """For each projected year. None where nothing moves."""

    price: Float[Array, "year species #case"] | None = None
    cost: Float[Array, "year item fleet case"] | None = None

    def in_year(self, year: Array) -> dict[str, Array | None]:
        """As fields of a `Snapshot`."""
        return {f"{name}_factor": None if own is None else own[year] for name, own in self._asdict().items()}


def market_factors(
    study: Study, calibrated: bool, seed: int, futures: np.ndarray, oil_path: np.ndarray, steps: int
) -> MarketFactors:
    """The noise has a mean of 1. With neither a calibration nor accounts, a study has only what it states."""
    market, species = study.market, len(study.species)
    if not calibrated and not study.recorded_accounts.given.any():
        market = market._replace(loadings=market.stated)
    if "profit" not in study.accounts.available or not (market.prices_move or market.costs_move):
        return MarketFactors()
    years, loadings = -(-steps // study.steps_per_year), market.loadings
    noise = np.ones((years, loadings.shape[1], 1))
    if len(loadings):
        normal = keyed(seed, "market", futures, (years + 1, len(loadings)))
        normal = carried_on(normal[1:], np.array(market.persistence), normal[0])
        noise = np.exp(np.einsum("ks,ykc->ysc", loadings, normal) - (loadings**2).sum(axis=0)[:, None] / 2)
    means = market.level * market.growth ** np.arange(years)[:, None, None]
    price = (means[..., oil_path] if means.shape[2] > 1 else means) * noise[:, :species]
    cost = noise[:, species:].reshape(years, len(SCATTERED), len(study.fleets), noise.shape[2])
    return MarketFactors(price if market.prices_move else None, cost if market.costs_move else None)
