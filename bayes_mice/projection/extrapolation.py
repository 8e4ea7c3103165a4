"""Says when a projection leaves the range in which the model was fitted."""

import numpy as np

from bayes_mice.findings import Finding, finding
from bayes_mice.futures.futures import Futures
from bayes_mice.wording import listed, percent

from .engine import series_of
from .strategy import Strategy

# A stock has left the record's range beyond these multiples of its extremes, in this share of futures.
ABOVE, BELOW, SHARE = 2.0, 0.25, 0.1


def stock_warnings(futures: Futures, peak: np.ndarray, final: np.ndarray) -> list[Finding]:
    """From each future's largest and last biomass (species, future)."""
    if futures.study.record is None:
        return []
    member, draw = futures.origins()
    # Each future's place among the draws of all fits. A species at a time, since futures may be millions.
    draw = draw + np.cumsum([0, *(fit.size for fit in futures.fits)], dtype=np.int32)[member]
    smallest, largest = np.concatenate([fit.biomass_range for fit in futures.fits], axis=-1).astype(
        peak.dtype
    )
    parts = []
    for at, name in enumerate(futures.study.species):
        high = (~(peak[at] <= (ABOVE * largest[at])[draw])).mean()
        low = (final[at] < (BELOW * smallest[at])[draw]).mean()
        if high >= SHARE:
            parts.append(f"{name} passes twice its largest past biomass in {percent(high)} of futures")
        if low >= SHARE:
            parts.append(f"{name} ends under a quarter of its smallest in {percent(low)}")
    text = f"The projection leaves the range of the data: {listed(parts, 4, mark=';')}."
    return [finding("stock-out-of-range", text)] if parts else []


def temperature_warnings(futures: Futures) -> list[Finding]:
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
    text = f"The temperature leaves the range of the data ({span}): {', '.join(outside)}."
    return [finding("temperature-out-of-range", text, "climate")] if outside else []


def monitoring_warnings(futures: Futures, strategy: Strategy) -> list[Finding]:
    """The surveys that a procedure is only assumed to have, and the series that it reads and will not get."""
    wanted, found = series_of(strategy), []
    measured = (
        set.intersection(*({one.name for one in fit.series} for fit in futures.monitoring))
        if wanted
        else set()
    )
    if absent := [one.name for one in wanted if one.name not in measured]:
        found.append(
            finding("left-out", f"The procedure reads what these futures do not measure: {listed(absent)}.")
        )
    if assumed := [
        futures.study.species[one.species]
        for one in wanted
        if one.kind == "stand-in" and one.name in measured
    ]:
        error = futures.study.spec.monitoring.noise_sd
        text = (
            f"A survey with a log error of {error:g} is assumed for "
            f"{listed(assumed)}: the record has no survey that continues."
        )
        found.append(finding("assumed-survey", text))
    return found


def projection_findings(
    futures: Futures, strategy: Strategy, peak: np.ndarray, final: np.ndarray
) -> list[Finding]:
    """All that goes with a projection: where it leaves the data, and the findings of its fits."""
    outside = [*stock_warnings(futures, peak, final), *temperature_warnings(futures)]
    return [*outside, *monitoring_warnings(futures, strategy), *futures.findings]
