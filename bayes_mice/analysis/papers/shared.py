"""What these analyses share: quantiles, the split by climate, and the answer where one does not apply."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import xarray as xr

from bayes_mice.advice.comparison import PATH_FUTURES
from bayes_mice.analysis.dataset import analysis_dataset
from bayes_mice.futures.futures import Futures

QUANTILES = (0.05, 0.5, 0.95)
MEDIAN = QUANTILES.index(0.5)


def first_futures(futures: Futures) -> Futures:
    """Those whose paths a comparison keeps."""
    return replace(futures, n=min(futures.n, PATH_FUTURES))


def climate_masks(futures: Futures) -> dict[str, np.ndarray]:
    """For each climate path that some future follows, the mask of those futures."""
    path = futures.paths("climate")
    return {name: path == at for at, name in enumerate(futures.study.climate.names) if (path == at).any()}


def quantiles(values: np.ndarray) -> np.ndarray:
    """(future, ...) to (..., quantile). Each is a value that occurs, so infinities pass; NaN counts as highest."""
    if not len(values):
        return np.full((*values.shape[1:], len(QUANTILES)), np.nan)
    ranks = np.ceil(np.array(QUANTILES) * (len(values) - 1)).astype(int)
    return np.moveaxis(np.sort(values, axis=0)[ranks], 0, -1)


def not_applicable(title: str, need: str) -> xr.Dataset:
    """An empty result that says why. A study keeps its analyses when its dynamics or tables change."""
    return analysis_dataset(title, [f"Not computed: this analysis needs {need}."], {})
