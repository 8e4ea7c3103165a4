"""When each species is lost, and how warm the sea is by then."""

import numpy as np
import xarray as xr

from bayes_mice.advice.comparison import Comparison
from bayes_mice.analysis.outcomes import MEDIAN, QUANTILES, climate_masks, not_applicable, quantiles
from bayes_mice.datasets import described, result_dataset
from bayes_mice.wording import year

TITLE = "The temperature at each loss"


def loss_temperature(comparison: Comparison) -> xr.Dataset:
    """The probability of losing each species, its date, and the climate path's mean temperature on that date.

    Quantiles are over all futures of a climate; NaN where they fall among those that keep the species.
    """
    study, climates = comparison.futures.study, climate_masks(comparison.futures)
    if not study.climate.given:
        return not_applicable(TITLE, "a temperature table, or paths under [climate]")
    lost_at = np.stack([score.outcomes.lost_at.values for score in comparison.scores.values()], axis=1)
    lost = np.stack([np.isfinite(lost_at[mask]).mean(axis=0) for mask in climates.values()], axis=1)
    dates = np.stack([quantiles(lost_at[mask]) for mask in climates.values()], axis=1)
    means = dict(zip(study.climate.names, study.climate.mean.T, strict=True))
    warmth = np.stack(
        [np.interp(dates[:, c], study.time, means[name]) for c, name in enumerate(climates)], axis=1
    )

    findings = []
    for at, strategy in enumerate(comparison.scores):
        for c, climate in enumerate(climates):
            losses = [
                f"{name} in {year(date)}, at {degrees:.1f} °C"
                for name, date, degrees in zip(
                    study.species, dates[at, c, :, MEDIAN], warmth[at, c, :, MEDIAN], strict=True
                )
                if np.isfinite(date)
            ]
            if losses:
                findings.append(
                    f"With {strategy} under {climate}, the median losses are {'; '.join(losses)}."
                )
    dims = ("strategy", "climate", "species")
    return result_dataset(
        TITLE,
        findings or ["Under every strategy and climate, each species is kept in most futures."],
        {
            "lost": described(dims, lost, "probability of being lost"),
            "date": described((*dims, "quantile"), dates, "date of the loss", "year"),
            "temperature": described((*dims, "quantile"), warmth, "mean temperature at the loss", "°C"),
        },
        strategy=comparison.scores,
        climate=climates,
        species=study.species,
        quantile=QUANTILES,
    )
