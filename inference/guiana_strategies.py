"""Gomes et al. 2021, on management."""

from collections.abc import Iterator

import numpy as np
from claims import Finding, Row, Runs, calibrated_only, group, listed, main, near, side_by_side
from guiana_climate import from_2006, under_seeds

import bayes_mice as bm

LOSSES = {
    ("max-yield", "rcp2.6", "second"): [2020],
    ("eco-viability", "rcp2.6", "first"): [2018],
    ("max-npv", "rcp2.6", "first two"): [2018, 2021],
    ("max-yield", "rcp8.5", "all three"): [2018, 2021, 2054],
    ("max-npv", "rcp8.5", "all three"): [2018, 2024, 2065],
    ("eco-viability", "rcp8.5", "all three"): [2018, 2054, 2058],
}
# Summed over the horizon, under rcp2.6 less under rcp8.5.
GAPS = {
    ("total_catch", "catch (kt)", 1e3): {
        "max-yield": 2226,
        "trend": 244,
        "max-npv": 939,
        "eco-viability": 581,
    },
    ("total_profit", "profit (M€)", 1e6): {"trend": 288, "max-npv": 2981, "eco-viability": 2266},
}
LOSS_OF_MAX_YIELD = [-12_604, -12_515]
CAUSES = {
    "boats": "Yield ignores costs, so more boats pay wherever a stock "
    "is about to be lost anyway. Our optimum then "
    "runs to the limit "
    "on boats, "
    "which is assumed, "
    "and the plan differs "
    "from the paper's.",
    "plan": "The date depends on which plan the search finds. The paper does not print its plans, and many "
    "eco-viable ones do equally well.",
    "radar": (
        "The paper's order rests on its own plans. Ours for "
        "`max-yield` differs, and the two lowest are close."
    ),
    "groups": "Green weakfish is lost near the horizon's end, so a few quarters decide this.",
}
CHANGES = "Doing nothing new keeps both groups of species about half the time, where the paper says never."


def _species(results: bm.Results) -> Iterator[Finding]:
    scores = {name: score["by_climate"] for name, score in results.summary["strategies"].items()}
    kept = max(max(score["rcp8.5"]["species_kept"].values()) for score in scores.values())
    what = "Species left under rcp8.5, by any strategy"
    yield Finding(what, "0", f"one is kept in at most {kept:.0%}", kept < 0.5, "kept", "in most futures")
    groups = {name: score["rcp2.6"]["goals"]["biodiversity"] for name, score in scores.items()}
    keepers = [name for name, share in groups.items() if share > 0.5]
    what, ours = f"Both groups kept under rcp2.6: {' / '.join(groups)}", listed(groups.values(), ".0%")
    yield Finding(
        what,
        "2 groups by eco-viability alone",
        ours,
        keepers == ["eco-viability"],
        "groups",
        "in most futures",
    )
    for (name, climate, which), paper in LOSSES.items():
        years = np.sort(np.array(list(scores[name][climate]["extinction_year"].values()), dtype=float))
        ours = years[which == "second" :][: len(paper)]
        holds, cause = np.allclose(ours, paper, rtol=0, atol=5), "boats" if name == "max-yield" else "plan"
        what = f"Years of loss, `{name}`, {climate}: the {which}".replace("the all", "all")
        yield Finding(what, listed(paper, ".0f"), listed(ours, ".0f"), holds, cause, "5 years")


def _sums(results: bm.Results) -> Iterator[Finding]:
    accounts = group(results, "analyses/fleet-accounts")
    profit = accounts.total_profit.sel(strategy="max-yield").values / 1e6
    what = "Summed profit of `max-yield` (M€): rcp2.6 / rcp8.5"
    yield Finding(
        what, listed(LOSS_OF_MAX_YIELD), listed(profit), near(profit, LOSS_OF_MAX_YIELD), "boats", "25%"
    )
    for (key, words, scale), printed in GAPS.items():
        for name, paper in printed.items():
            ours = -np.diff(accounts[key].sel(strategy=name).values) / scale
            what, cause = (
                f"Summed {words}, rcp2.6 less rcp8.5: `{name}`",
                "boats" if name == "max-yield" else "plan",
            )
            yield Finding(what, listed([paper]), listed(ours), near(ours, paper), cause, "25%")


def _findings(results: bm.Results) -> Iterator[Finding]:
    yield from _species(results)
    plans = group(results, "plans")
    boats = plans.plan.sel(strategy="max-npv").mean(("time", "scenario")).sel(control_name=["CCA", "T"])
    closed = (boats < 0.1 * plans.status_quo).all()
    yield Finding(
        "Mean boats of `max-npv`: CCA / T",
        "0 / 0",
        listed(boats.values, ",.1f"),
        closed,
        "npv",
        "a tenth of today's",
    )
    boats = plans.plan.sel(strategy="max-yield", control_name=["CC", "CCA"]).max(("time", "scenario")).values
    what = "Most boats of `max-yield`: CC / CCA"
    yield Finding(
        what, "7,206 / 8,110", listed(boats), near(boats, [7206, 8110]), "boats", "25%", picked=True
    )
    yield from _sums(results)

    area = group(results, "analyses/radar").area.to_series()
    middle = area[["trend", "max-npv"]]
    holds = area["closure"] < area["max-yield"] < middle.min() and middle.max() < area["eco-viability"]
    paper = "closure < max-yield < trend ≈ max-npv < eco-viability"
    ours = " < ".join(f"{name} {value:.2f}" for name, value in area.sort_values().items())
    yield Finding("Ranking by radar area", paper, ours, holds, "radar", "the same order")
    viable = results.summary["strategies"]["eco-viability"]["by_climate"]
    shares = listed((score["viable_share"] for score in viable.values()), ".0%")
    yield Finding("Viable quarters of `eco-viability`: rcp2.6 / rcp8.5", "", shares)
    count = group(results, "envelopes").sizes["alternative"]
    yield Finding(
        "Distinct eco-viable plans, of the 100 that we ask for",
        "100",
        str(count),
        count >= 100,
        within="all",
        picked=True,
    )


def compare(runs: Runs) -> Iterator[Row]:
    yield from side_by_side(_findings, runs, "guiana-strategies", **from_2006("guiana-strategies"))
    yield from calibrated_only(under_seeds("guiana-strategies", runs.quick))


if __name__ == "__main__":
    main(compare, CAUSES)
