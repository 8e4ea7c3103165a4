"""The prior on the growth rate that a group of fitted stocks gives to another of its kind.

In a group, ln r is taken to be normal with the mean μ and the sd τ. A stock's likelihood of (μ, τ) is the
mean, over its draws, of that density over the prior that it was fitted under. So a stock whose data say
nothing of r adds nothing, and no stock is fitted again.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple, TypedDict

import numpy as np
import pandas as pd
from scipy import special

from bayes_mice.arrays import Float
from bayes_mice.calibration.fit import Fit
from bayes_mice.calibration.stored_draws import evenly
from bayes_mice.dynamics.surplus_production import LARGEST_RATE, RATE
from bayes_mice.wording import rounded

POOLED = "r"
FEWEST_STOCKS = 3
_DRAWS = 400


@cache
def _grid() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Values of μ and τ, and their log prior. Before any stock is seen, a group gives about the default."""
    means, sds = np.meshgrid(np.linspace(np.log(0.01), np.log(LARGEST_RATE), 80), np.linspace(0.15, 1.2, 22))
    scores = (means - np.log(RATE.median)) / 0.5, np.log(sds / 0.4) / 0.5
    return means, sds, -0.5 * np.square(scores).sum(axis=0) - np.log(sds)


class Evidence(TypedDict):
    """Draws of ln r, and the log density of each under the stock's own prior."""

    logs: list[float]
    log_prior: list[float]


class GroupPrior(NamedTuple):
    """A lognormal prior, and the number of stocks behind it."""

    median: float
    sigma: float
    stocks: int


def evidence_of(fit: Fit) -> Evidence | None:
    """None where the rate is not estimated, or is not positive."""
    blocks = fit.study.parameters[POOLED].blocks if POOLED in fit.study.parameters else ()
    if len(blocks) != 1 or blocks[0].times or not (fit.draws(POOLED) > 0).all():
        return None
    draws = fit.draws(POOLED)[0, evenly(fit.size, _DRAWS)]
    family, *arguments = blocks[0].family.scipy(*blocks[0].family_arguments)
    return Evidence(
        logs=np.log(draws).tolist(), log_prior=(family.logpdf(draws, *arguments) + np.log(draws)).tolist()
    )


def _log_likelihood(evidence: Evidence) -> Float[np.ndarray, "sd mean"]:
    means, sds, _ = _grid()
    scores = (np.array(evidence["logs"]) - means[..., None]) / sds[..., None]
    return special.logsumexp(-0.5 * scores**2 - evidence["log_prior"], axis=-1) - np.log(sds)


def _predicted(log_likelihood: np.ndarray, stocks: int) -> GroupPrior:
    """The lognormal with the mean and the variance that ln r has in one more stock."""
    means, sds, log_prior = _grid()
    weights = special.softmax(log_likelihood + log_prior)
    mean = np.sum(weights * means)
    sigma = np.sqrt(np.sum(weights * (sds**2 + (means - mean) ** 2)))
    return GroupPrior(rounded(np.exp(mean), 3), rounded(sigma, 3), stocks)


def pooled(
    evidence: Mapping[str, Evidence], groups: Mapping[str, Sequence[str]]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A prior for each group; and one for each stock, from the others of its group alone.

    evidence: by stock. groups: the stocks of each, whether fitted or not. Too few stocks give no row.
    """
    by_group, by_stock = [], []
    common = {"parameter": POOLED, "dist": "lognormal"}
    for group, members in sorted(groups.items()):
        terms = {name: _log_likelihood(evidence[name]) for name in sorted(members) if name in evidence}
        summed = sum(terms.values(), np.zeros(_grid()[0].shape))
        if len(terms) >= FEWEST_STOCKS:
            by_group.append({"group": group, **common, **_predicted(summed, len(terms))._asdict()})
        for name in sorted(members):
            if (others := len(terms) - (name in terms)) >= FEWEST_STOCKS:
                by_stock.append(
                    {"stock": name, **common, **_predicted(summed - terms.get(name, 0.0), others)._asdict()}
                )
    columns = [*common, "median", "sigma", "upper", "stocks"]
    first, second = (
        pd.DataFrame(rows, columns=[key, *columns]).assign(upper=LARGEST_RATE)
        for key, rows in (("group", by_group), ("stock", by_stock))
    )
    return first, second
