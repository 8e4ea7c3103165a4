"""Gomes et al. 2021, on warming and competition."""

from collections.abc import Iterator

import numpy as np
from claims import SEED, Finding, Row, Runs, calibrated_only, group, listed, main, near, side_by_side

import bayes_mice as bm

LOSSES = {
    ("trend", "rcp2.6"): [2034, 2065, np.nan],
    ("trend", "rcp8.5"): [2033, 2053, 2063],
    ("closure", "rcp2.6"): [2044, 2065, np.nan],
    ("closure", "rcp8.5"): [2041, 2053, 2065],
}
TEMPERATURES = {"rcp2.6": [27.83, 28.08, np.nan], "rcp8.5": [27.98, 28.46, 28.79]}
SEEDS = (1, 2, 3)
REQUIREMENTS, RANKING, SLOPES = [10_718, 1_420, 704], "CrC < GW < AW", [0.008, 0.97]
NEED_THE_RECORD = [
    Finding("Relative errors: total; fleets; species", "0.149; 0.14–0.28; 0.18–0.31", "", cause="record"),
    Finding("Estimated lags (months): AW / GW / CrC", "12 / 48 / 0", "", cause="record"),
]
CAUSES = {"record": "It rests on Ifremer's catch record, which we do not have."}
CHANGES = "The paper's own start in 2006 now leads to its years of loss, each with a range."


def from_2006(study: str) -> dict[str, dict]:
    """Settings that start from what the tabled stocks of 2006 become, under the printed temperatures."""
    early = bm.load(study, settings={"horizon": {"start": 2006, "last_year": 2018}})
    paths = (
        bm.project(bm.sample_futures(bm.assume(early), 256, SEED), "status-quo")
        .sel(time=2018)
        .median("future")
    )
    stocks = {name: float(f"{mass:.4g}") for name, mass in paths.biomass.to_series().items()}
    return {
        "parameters": {"initial_biomass": stocks, "initial_resource": float(f"{paths.resource.item():.4g}")}
    }


def under_seeds(study: str, quick: bool) -> Iterator[Finding]:
    """Whether the study converges, and how many of the printed years of loss its 90% intervals hold."""
    fits, inside = [bm.calibrate(bm.load(study), seed, quick=quick) for seed in SEEDS], []
    for seed, fit in zip(SEEDS, fits, strict=True):
        futures, count = bm.sample_futures(fit, seed=seed, years=83), 0
        scores = {name: bm.evaluate(futures, name).by_climate for name in ("trend", "closure")}
        for (strategy, climate), paper in LOSSES.items():
            years = np.floor(scores[strategy][climate].outcomes.lost_at.fillna(np.inf).values + 1e-9)
            low, high = np.quantile(years, [0.05, 0.95], axis=0, method="nearest")
            count += int(((low <= paper) & (high >= paper)).sum())
        inside.append(count)
    seeds = listed(SEEDS)
    yield Finding(
        f"The fit converged, seeds {seeds}", "", " / ".join("yes" if fit.converged else "no" for fit in fits)
    )
    if study == "guiana-climate":
        yield Finding(
            f"Of the ten printed years of loss, those in our 90% intervals, seeds {seeds}", "", listed(inside)
        )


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
            within="5 years",
        )
        if strategy == "trend":
            ours, printed = loss.temperature.sel(quantile=0.5).values, TEMPERATURES[climate]
            texts = (listed(values, ".2f").replace("never", "–") for values in (printed, ours))
            holds = np.allclose(ours, printed, rtol=0, atol=0.16, equal_nan=True)
            yield Finding(
                "Temperature at those losses (°C)",
                next(texts),
                next(texts),
                holds,
                within="0.16 °C, five years of the fastest warming",
            )

    need = group(results, "analyses/resource-requirement").sel(strategy="trend", climate="rcp2.6", year=2085)
    levels = need.requirement.sel(quantile=0.5).to_series() / 1000
    what = "Resource requirement in 2085 (kt), `trend`, rcp2.6: AW / GW / CrC"
    yield Finding(what, listed(REQUIREMENTS), listed(levels), near(levels, REQUIREMENTS), within="25%")
    ranking = " < ".join(levels.sort_values().index)
    yield Finding("Their ranking", RANKING, ranking, ranking == RANKING, within="the same order")
    yield Finding("Probability of winning: AW / GW / CrC", "", listed(need.wins.values, ".0%"))

    slopes = abs(group(results, "analyses/sensitivity").slope.sel(outcome="mean catch")).to_series()
    ours = f"{slopes.min():.3f} ({slopes.idxmin()}) to {slopes.max():.2f} ({slopes.idxmax()})"
    holds = np.allclose([slopes.min(), slopes.max()], SLOPES, rtol=0, atol=0.05)
    yield Finding(
        "Size of the slopes of mean catch, by group of parameters",
        "0.008 to 0.97",
        ours,
        holds,
        within="0.05",
    )


def compare(runs: Runs) -> Iterator[Row]:
    yield from side_by_side(_findings, runs, "guiana-climate", **from_2006("guiana-climate"))
    yield from calibrated_only([*under_seeds("guiana-climate", runs.quick), *NEED_THE_RECORD])


if __name__ == "__main__":
    main(compare, CAUSES)
