"""Gomes et al. 2021, on warming and competition."""

from collections.abc import Iterator

import numpy as np
from claims import Finding, Row, Runs, both_ways, calibrated_only, group, listed, main, near

import bayes_mice as bm

LOSSES = {
    ("trend", "rcp2.6"): [2034, 2065, np.nan],
    ("trend", "rcp8.5"): [2033, 2053, 2063],
    ("closure", "rcp2.6"): [2044, 2065, np.nan],
    ("closure", "rcp8.5"): [2041, 2053, 2065],
}
REQUIREMENTS, RANKING, SLOPES = [10_718, 1_420, 704], "CrC < GW < AW", [0.008, 0.97]
NEED_THE_RECORD = [
    Finding("Relative errors: total; fleets; species", "0.149; 0.14–0.28; 0.18–0.31", "", cause="record"),
    Finding("Estimated lags (months): AW / GW / CrC", "12 / 48 / 0", "", cause="record"),
]
CAUSES = {"record": "It rests on Ifremer's catch record, which we do not have."}


def _years(dates: np.ndarray) -> str:
    """The median year, with the 5% and 95% years if they differ."""
    low, middle, high = (listed([date], ".0f") for date in dates)
    return middle if low == high else f"{middle} ({low}–{high})"


def _findings(results: bm.Results) -> Iterator[Finding]:
    losses = group(results, "analyses/loss-temperature")
    for (strategy, climate), paper in LOSSES.items():
        loss = losses.sel(strategy=strategy, climate=climate)
        years = np.floor(loss.date + 1e-9)
        yield Finding(
            f"Year of loss, `{strategy}`, {climate}: AW / GW / CrC",
            listed(paper, ".0f"),
            " / ".join(map(_years, years.values)),
            np.allclose(years.sel(quantile=0.5), paper, rtol=0, atol=5, equal_nan=True),
        )
        warmth = listed(loss.temperature.sel(quantile=0.5).values, ".1f").replace("never", "–")
        yield Finding("Temperature at those losses (°C)", "", warmth)

    need = group(results, "analyses/resource-requirement").sel(strategy="trend", climate="rcp2.6", year=2085)
    levels = need.requirement.sel(quantile=0.5).to_series() / 1000
    what = "Resource requirement in 2085 (kt), `trend`, rcp2.6: AW / GW / CrC"
    yield Finding(what, listed(REQUIREMENTS), listed(levels), near(levels, REQUIREMENTS))
    ranking = " < ".join(levels.sort_values().index)
    yield Finding("Their ranking", RANKING, ranking, ranking == RANKING)
    yield Finding("Probability of winning: AW / GW / CrC", "", listed(need.wins.values, ".0%"))

    slopes = abs(group(results, "analyses/sensitivity").slope.sel(outcome="mean catch")).to_series()
    ours = f"{slopes.min():.3f} ({slopes.idxmin()}) to {slopes.max():.2f} ({slopes.idxmax()})"
    # Slopes are shares of the catch, so they are compared as such: to within 0.05.
    holds = np.allclose([slopes.min(), slopes.max()], SLOPES, rtol=0, atol=0.05)
    yield Finding("Size of the slopes of mean catch, by group of parameters", "0.008 to 0.97", ours, holds)


def compare(runs: Runs) -> Iterator[Row]:
    yield from both_ways(_findings, runs, "guiana-climate")
    yield from calibrated_only(NEED_THE_RECORD)


if __name__ == "__main__":
    main(compare, CAUSES)
