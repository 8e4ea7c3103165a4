"""Gomes et al. 2021, on management. A claim about futures is reproduced if it holds in most of them."""

from collections.abc import Iterator

from claims import Finding, Row, Runs, both_ways, group, listed, main, near

import bayes_mice as bm

CAUSES = {
    "boats": "Yield ignores costs, so more boats pay wherever a stock is about to be lost anyway. Our "
    "optimum then runs to the limit on boats, which is assumed.",
    "radar": "The two lowest nearly tie, and change places. `closure` scores on species and profit alone, "
    "and `max-yield` on species and food. A closure never loses money, while `max-yield` runs out of fish "
    "under rcp8.5.",
    "groups": "Green weakfish is lost within a year of the horizon's end, so a few quarters decide this.",
}


def _species(results: bm.Results) -> Iterator[Finding]:
    scores = {name: score["by_climate"] for name, score in results.summary["strategies"].items()}
    kept = max(max(score["rcp8.5"]["species_kept"].values()) for score in scores.values())
    what = "Under rcp8.5 every strategy loses every species"
    yield Finding(what, "yes", f"a species is kept in at most {kept:.0%}", kept < 0.5, "kept")
    groups = {name: score["rcp2.6"]["goals"]["biodiversity"] for name, score in scores.items()}
    keepers = [name for name, share in groups.items() if share > 0.5]
    what, ours = f"Both groups kept under rcp2.6: {' / '.join(groups)}", listed(groups.values(), ".0%")
    yield Finding(what, "by eco-viability alone", ours, keepers == ["eco-viability"], "groups")
    for name, score in scores.items():
        years = listed(score["rcp2.6"]["extinction_year"].values(), ".0f")
        yield Finding(f"Year of loss under rcp2.6, `{name}`: AW / GW / CrC", "", years)


def _findings(results: bm.Results) -> Iterator[Finding]:
    yield from _species(results)
    plans = group(results, "plans")
    boats = plans.plan.sel(strategy="max-npv").mean(("time", "scenario"))
    closed = (boats < 0.1 * plans.status_quo).sel(control_name=["CCA", "T"]).all()
    what = "Mean boats of `max-npv`: CC / CCA / T"
    yield Finding(what, "CCA and T closed", listed(boats.values, ",.1f"), closed, "npv")
    boats = plans.plan.sel(strategy="max-yield", control_name=["CC", "CCA"]).max(("time", "scenario")).values
    what = "Most boats of `max-yield`: CC / CCA"
    yield Finding(what, "7,206 / 8,110", listed(boats), near(boats, [7206, 8110]), "boats")
    profit = group(results, "analyses/fleet-accounts").total_profit.sel(strategy="max-yield").values
    what = "Summed profit of `max-yield` (M€): rcp2.6 / rcp8.5"
    yield Finding(what, "a loss", listed(profit / 1e6), (profit < 0).all())

    area = group(results, "analyses/radar").area.to_series()
    middle = area[["trend", "max-npv"]]
    holds = area["closure"] < area["max-yield"] < middle.min() and middle.max() < area["eco-viability"]
    paper = "closure < max-yield < trend ≈ max-npv < eco-viability"
    ours = " < ".join(f"{name} {value:.2f}" for name, value in area.sort_values().items())
    yield Finding("Ranking by radar area", paper, ours, holds, "radar")
    viable = results.summary["strategies"]["eco-viability"]["by_climate"]
    shares = listed((score["viable_share"] for score in viable.values()), ".0%")
    yield Finding("Viable quarters of `eco-viability`: rcp2.6 / rcp8.5", "", shares)
    count = group(results, "envelopes").sizes["alternative"]
    yield Finding("Distinct eco-viable plans", "100", str(count), count >= 100)


def compare(runs: Runs) -> Iterator[Row]:
    return both_ways(_findings, runs, "guiana-strategies")


if __name__ == "__main__":
    main(compare, CAUSES)
