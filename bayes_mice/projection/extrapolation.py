"""Says when a projection leaves the range in which the model was fitted."""

from __future__ import annotations

import numpy as np

from bayes_mice.futures.futures import Futures

# A stock has left the record's range beyond these multiples of its extremes, in this share of futures.
ABOVE, BELOW, SHARE = 2.0, 0.25, 0.1


def stock_warnings(futures: Futures, peak: np.ndarray, final: np.ndarray) -> list[str]:
    """From each future's largest and last biomass (species, future)."""
    if futures.study.record is None:
        return []
    member, draw = futures.origins()
    largest, smallest = np.empty(peak.shape, peak.dtype), np.empty(peak.shape, peak.dtype)
    for at, fit in enumerate(futures.fits):
        own = slice(None) if len(futures.fits) == 1 else member == at
        smallest[:, own], largest[:, own] = (
            np.take(extreme, draw[own], axis=1) for extreme in fit.biomass_range
        )
    parts = []
    for name, high, low in zip(
        futures.study.species,
        (~(peak <= ABOVE * largest)).mean(axis=1),
        (final < BELOW * smallest).mean(axis=1),
        strict=True,
    ):
        parts += [f"{name} passes twice its largest past biomass in {high:.0%} of futures"] * bool(
            high >= SHARE
        )
        parts += [f"{name} ends under a quarter of its smallest in {low:.0%}"] * bool(low >= SHARE)
    listed = "; ".join(parts[:4]) + (f"; and {len(parts) - 4} more" if len(parts) > 4 else "")
    return [f"The projection leaves the range of the data: {listed}."] if parts else []


def temperature_warnings(futures: Futures) -> list[str]:
    """Names the climate paths that go beyond the record's temperatures, where the dynamics use them."""
    study, climate = futures.study, futures.study.climate
    if (
        study.record is None
        or not climate.observed.any()
        or not any(fit.study.dynamics.needs_temperature for fit in futures.fits)
    ):
        return []
    seen = climate.past[climate.observed, 0]
    mean = climate.mean[: futures.steps]
    high, low = mean.max(axis=0) + climate.seasons.max(), mean.min(axis=0) + climate.seasons.min()
    outside = [
        f"{name} reaches {top if top > seen.max() else bottom:.1f} °C"
        for name, top, bottom in zip(climate.names, high, low, strict=True)
        if top > seen.max() or bottom < seen.min()
    ]
    span = f"{seen.min():.1f}–{seen.max():.1f} °C"
    return (
        [f"The temperature leaves the range of the data ({span}): {', '.join(outside)}."] if outside else []
    )
