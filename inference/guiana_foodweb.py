"""Cissé et al. 2013. The paper prints no parameter values, so its results stand here for comparison only."""

from collections.abc import Iterator

from claims import Finding, Row, Runs, calibrated_only, group, listed, main

import bayes_mice as bm

RICHNESS = {"closure": 13, "status-quo": 9, "max-npv": 11, "co-viability": 11}
EFFORTS = {"max-npv": "CC and CCA closed", "co-viability": "0.7 / 0.51 / 0.75 / 3.0"}
CAUSES = {
    "values": "The paper prints no parameter values. Our web is illustrative, and its record is simulated."
}


def _findings(results: bm.Results) -> Iterator[Finding]:
    fleets, scores = " / ".join(results.fit.study.fleets), results.summary["strategies"]
    kept = group(results, "outcomes").lost_at.drop_sel(species="producer").isnull().sum("species")
    for name, paper in RICHNESS.items():
        low, middle, high = kept.sel(strategy=name).quantile([0.05, 0.5, 0.95]).values
        yield Finding(f"Final richness, `{name}`", str(paper), f"{middle:.0f} ({low:.0f} to {high:.0f})")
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
    findings = _findings(runs.of("guiana-foodweb"))
    return calibrated_only(finding._replace(cause="values") for finding in findings)


if __name__ == "__main__":
    main(compare, CAUSES)
