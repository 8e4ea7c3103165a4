"""Cissé et al. 2013. The paper prints no parameter values, so its results stand here for comparison only."""

from collections.abc import Iterator

from claims import Finding, Row, Runs, calibrated_only, group, listed, main, near

import bayes_mice as bm

RICHNESS = {"closure": 13, "status-quo": 9, "max-npv": 11, "co-viability": 11}
EFFORTS = {"max-npv": "CC and CCA closed", "co-viability": "0.7 / 0.51 / 0.75 / 3.0"}
SUMMED_CATCH = {"status-quo": 284, "max-npv": 986, "co-viability": 262}
CHANGES = "Three printed figures reshape the web's stocks; its rates stay as we assumed them."
CAUSES = {
    "values": "The paper prints no parameter values. Our web is illustrative, and its record is simulated."
}


def _start(results: bm.Results) -> Iterator[Finding]:
    """What the fit is conditioned on, so that agreement is no test."""
    fitted = results.fit.tree["fitted"].to_dataset()
    ours = fitted.expected.values[:, fitted.observation_kind.values == "summary"].T
    names = (
        "Landings of these species (t a year)",
        "Simpson's index at the start",
        "Trophic index at the start",
    )
    for what, stated, (low, middle, high) in zip(
        names, results.fit.study.settings["summaries"].values(), ours, strict=True
    ):
        form = ",.0f" if middle > 100 else ".2f"
        text = f"{middle:{form}} ({low:{form}} to {high:{form}})"
        yield Finding(
            what, f"{stated['value']:,g}", text, near(middle, stated["value"]), within="25%", picked=True
        )


def _findings(results: bm.Results) -> Iterator[Finding]:
    fleets, scores = " / ".join(results.fit.study.fleets), results.summary["strategies"]
    kept = group(results, "outcomes").lost_at.drop_sel(species="producer").isnull().sum("species")
    for name, paper in RICHNESS.items():
        low, middle, high = kept.sel(strategy=name).quantile([0.05, 0.5, 0.95]).values
        yield Finding(f"Final richness, `{name}`", str(paper), f"{middle:.0f} ({low:.0f} to {high:.0f})")
    for name, paper in SUMMED_CATCH.items():
        yield Finding(
            f"Catch in forty years (kt), `{name}`",
            str(paper),
            f"{40 * scores[name]['mean_catch'] / 1e3:,.0f}",
        )
    plans = group(results, "plans")
    times = plans.plan.mean(("time", "scenario")) / plans.status_quo
    for name, paper in EFFORTS.items():
        ours = listed(times.sel(strategy=name).values, ".2f")
        yield Finding(f"Mean effort of `{name}`, times the past: {fleets}", paper, ours)
    slopes = group(results, "analyses/sensitivity").slope.sel(outcome="net present value").to_series()
    ours = ", ".join(f"{name} {slope:+.2f}" for name, slope in slopes.items())
    yield Finding("Slopes of net present value, `status-quo`", "r and s matter most", ours)
    errors = results.summary["calibration"]["mean_relative_error"]["fleet"]
    yield Finding(f"Relative errors: {fleets}", "0.26 / 0.13 / 0.35 / 0.18", listed(errors.values(), ".2f"))

    names = " / ".join(scores)
    yield Finding(f"Robustness: {names}", "", listed((one["robustness"] for one in scores.values()), ".2f"))
    yield Finding("Their net present values (M€)", "", listed(one["npv"] / 1e6 for one in scores.values()))
    values = group(results, "analyses/horizon").npv.sel(strategy="co-viability").values
    what = "Net present value of `co-viability` (M€) to 2050, 2060, … 2100"
    yield Finding(what, "", listed(values / 1e6))


def compare(runs: Runs) -> Iterator[Row]:
    results = runs.of("guiana-foodweb")
    return calibrated_only([*_start(results), *(one._replace(cause="values") for one in _findings(results))])


if __name__ == "__main__":
    main(compare, CAUSES)
