"""Diop et al. 2018, on the paper's own data."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from claims import Finding, Row, Runs, calibrated_only, group, listed, main, near, row, side_by_side

import bayes_mice as bm

COEFFICIENTS = {
    "cobb-douglas": {"paper_log_a": 27.03, "stock_elasticity": 1.01, "temperature_elasticity": -8.07},
    "cushing": {"paper_log_a": 0.13, "paper_alpha1": 1.89, "paper_alpha2": -0.03},
    "logistic": {"paper_a": 2.10, "paper_alpha1": -4.17e-5, "paper_alpha2": -104.48},
    "ricker": {"paper_log_a": 6.80, "paper_alpha1": -2.15e-5, "paper_alpha2": -0.28},
}
HARVEST = {"harvest_stock_elasticity": 0.91, "harvest_effort_elasticity": 0.11}
ERRORS = {"process_sd": 0.105, "catch_sd": 0.03}
EXPLAINED, SERIES = [0.89, 0.99], ["biomass[shrimp]", "catch[shrimp,trawl]"]
LARGEST_STOCK = 11_126
GAINS = {
    "stock": ("t", 1, {"rcp2.6": [891, 748, 664], "rcp8.5": [336, 279, 220]}),
    "catch": ("t", 1, {"rcp2.6": [207, 201, 198], "rcp8.5": [35, 36, 33]}),
    "npv": ("k€", 1000, {"rcp2.6": [9467, 9189, 9127], "rcp8.5": [8886, 8869, 8807]}),
}
CHANGES = "Seventeen years cannot show that the stock limits itself, so its ceiling is assumed."
CAUSES = {
    "itself": "The paper disagrees with itself: see below.",
    "loss": "At the printed price and cost, the 4,489 days of 2009 cost more than the catch of 2010 earns.",
    "root": "At the printed values the golden rule has no usable root. The paper takes its `max-npv` stock "
    "from that rule; we optimise the net present value directly, and so find another path.",
    "npv": "We sum 41 discounted years, in most of which `status-quo` pays 8,529 k€ for its days at sea and "
    "catches next to nothing. The paper's gains are the size of one such year.",
    "profit": "At the printed values the stock collapses under rcp8.5 whatever is done. Our rule then still "
    "sends out a few days at sea, at a loss that is slight beside its earlier profits.",
    "limitless": "The printed stock elasticity is above 1, which means no density dependence: nothing stops "
    "an unfished stock.",
}


def _coefficients(what: str, calibration: dict[str, Any], printed: dict[str, float]) -> Finding:
    table = pd.DataFrame(calibration["parameters"]).T.rename(lambda name: name.split("[")[0])
    table, values = table.loc[list(printed)], list(printed.values())
    ours = "; ".join(f"{row.q50:.3g} ({row.q05:.3g} to {row.q95:.3g})" for row in table.itertuples())
    holds = ((table.q05 <= values) & (table.q95 >= values)).all()
    return Finding(
        what, "; ".join(f"{value:g}" for value in values), ours, holds, within="in our 90% interval"
    )


def _of_the_fit(results: bm.Results) -> Iterator[Finding]:
    chosen = results.summary["calibration"]
    forms = {"cobb-douglas": chosen, **results.summary["variants"]}
    del forms["paper"]
    for name, printed in COEFFICIENTS.items():
        what = f"`{name}` growth: {'a' if name == 'logistic' else 'ln a'}; α1; α2"
        yield _coefficients(what, forms[name], printed)
    yield _coefficients("Harvest: β1; β2", chosen, HARVEST)
    drawn = {
        name: results.fit.draws(name).ravel()
        for name in ("harvest_share", "reference_biomass", "reference_effort", *HARVEST)
    }
    by_stock, by_effort = (drawn[name] for name in HARVEST)
    catchability = (
        drawn["harvest_share"]
        * drawn["reference_biomass"] ** (1 - by_stock)
        * drawn["reference_effort"] ** -by_effort
    )
    table = {"b": dict(zip(("q05", "q50", "q95"), np.quantile(catchability, [0.05, 0.5, 0.95]), strict=True))}
    yield _coefficients("Catchability b", {"parameters": table}, {"b": 0.27})
    yield _coefficients("Error sd: growth; harvest", chosen, ERRORS)
    ours = group(results, "analyses/explained-variance").r_squared.sel(series=SERIES).values
    yield Finding(
        "R²: growth / harvest", "0.89 / 0.99", listed(ours, ".2f"), near(ours, EXPLAINED, 0.02), within="2%"
    )
    residuals, ranked = (
        group(results, "checks/residuals").sel(series=SERIES),
        group(results, "checks/comparison").drop_sel(model="paper"),
    )
    for what, values in {
        "Shapiro–Wilk p of the residuals: growth / harvest": residuals.normality_p,
        "Their autocorrelation": residuals.autocorrelation,
        f"Leave-one-out score less the best: {' / '.join(forms)}": ranked.elpd_difference,
        "Their weights": ranked.weight,
    }.items():
        yield Finding(what, "", listed(values.values, ".2f"))


def _of_the_futures(results: bm.Results) -> Iterator[Finding]:
    outcomes = group(results, "outcomes").sel(strategy="closure", species="shrimp")
    stock = outcomes.final_biomass[outcomes.climate == "rcp2.6"]
    beyond = float((stock > 10 * LARGEST_STOCK).mean())
    ours = f"ends at {float(stock.median()):,.0f} t; over ten times the record's largest in {beyond:.0%}"
    yield Finding("`closure` under rcp2.6", "levels off", ours, beyond < 0.5, "limitless", "under ten times")
    fans = group(results, "fans_by_climate").sel(quantile=0.5)
    peak = float(fans.biomass.sel(strategy="closure", climate="rcp8.5").squeeze().idxmax("time"))
    yield Finding(
        "The peak of `closure` under rcp8.5",
        "about 2030",
        f"{peak:.0f}",
        abs(peak - 2030) <= 5,
        within="5 years",
    )
    losing = (fans.profit.sel(strategy="status-quo") < 0).squeeze()
    first = losing.time.where(losing).min("time").values
    what = "First year in which `status-quo` loses money: rcp2.6 / rcp8.5"
    yield Finding(
        what,
        "the early 2020s",
        listed(first, ".0f"),
        np.allclose(first, 2022, rtol=0, atol=5),
        "loss",
        "5 years",
    )
    rule = group(results, "analyses/golden-rule").sel(rate="3%/year", quantile=0.5)
    ours = f"in {listed(rule.exists.values, '.0%')} of draws"
    ours += f", at {listed(rule.stock.values).replace('never', '–')} t" * bool(rule.exists.any())
    yield Finding(
        "A golden-rule stock at 3%: rcp2.6 / rcp8.5",
        "exists",
        ours,
        rule.exists.all(),
        "root",
        "in every draw",
    )

    scores = results.summary["strategies"]
    paying = [score["goals"]["profit"] for score in scores["max-npv"]["by_climate"].values()]
    what, ours = "`max-npv` never loses money: rcp2.6 / rcp8.5", f"in {listed(paying, '.0%')} of futures"
    yield Finding(what, "yes", ours, min(paying) > 0.5, "profit", "in most futures")
    gains = group(results, "analyses/discount-gains").sel(quantile=0.5)
    for name, (unit, scale, printed) in GAINS.items():
        for climate, paper in printed.items():
            ours = gains[name].sel(climate=climate).values / scale
            what = f"Gain of `max-npv` in {name} by 2050 ({unit}), {climate}, at 0 / 3 / 6%"
            cause = "npv" if name == "npv" else "root"
            yield Finding(what, listed(paper), listed(ours), near(ours, paper), cause, "25%")
    robustness = listed((score["robustness"] for score in scores.values()), ".2f")
    yield Finding(f"Robustness: {' / '.join(scores)}", "", robustness)
    what = "Share of draws of `cobb-douglas` with no density dependence"
    yield Finding(what, "", f"{float((results.fit.posterior.stock_elasticity >= 1).mean()):.0%}")


def _implied_elasticity() -> Finding:
    """From the printed gains under rcp2.6, taken as steady stocks and catches."""
    stock, catch = (np.array(GAINS[name][2]["rcp2.6"]) for name in ("stock", "catch"))
    by_growth = np.diff(np.log(stock + catch)) / np.diff(np.log(stock))
    by_rule = np.array([1, 1.03, 1.06]) * stock / (stock + catch)
    ours = f"{listed(by_growth, '.2f')}; {listed(by_rule, '.2f')}"
    what = "α1 that its own Table 4 implies: by growth; by the golden rule"
    return Finding(what, "1.01", ours, near([*by_growth, *by_rule], 1.01, 0.05), "itself", "5%")


def compare(runs: Runs) -> Iterator[Row]:
    yield from calibrated_only(_of_the_fit(runs.of("guiana-shrimp")))
    yield from side_by_side(_of_the_futures, runs, "guiana-shrimp", model={"ceiling": 1e4})
    yield row(_implied_elasticity())


if __name__ == "__main__":
    main(compare, CAUSES)
