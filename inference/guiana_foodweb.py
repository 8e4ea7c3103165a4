"""Cissé et al. 2013. The paper prints no parameter values, so its results stand here for comparison only."""

from collections.abc import Iterator

from claims import SEED, Row, claim, listed, main

import bayes_mice as bm

RICHNESS = {"closure": 13, "status-quo": 9, "max-npv": 11, "co-viability": 11}
EFFORTS = {"max-npv": "CC and CCA closed", "co-viability": "0.7 / 0.51 / 0.75 / 3.0"}
CAUSES = {
    "values": "The paper prints no parameter values. Our web is illustrative, and its record is simulated."
}


def compare(quick: bool) -> Iterator[Row]:
    study = bm.load("guiana-foodweb")
    fit = bm.calibrate(study, SEED, quick=quick)
    futures, fleets = bm.sample_futures(fit, seed=SEED), " / ".join(study.fleets)
    optima = {name: bm.optimize(futures, name, quick=quick) for name in EFFORTS}

    for name, paper in RICHNESS.items():
        score = bm.evaluate(futures, optima.get(name, name))
        richness = score.outcomes.lost_at.drop_sel(species="producer").isnull().sum("species")
        low, middle, high = richness.quantile([0.05, 0.5, 0.95]).values
        ours = f"{middle:.0f} ({low:.0f} to {high:.0f})"
        yield claim(f"Final richness, `{name}`", str(paper), "", ours, cause="values")
        yield claim(
            "Its robustness; its net present value (M€)",
            "",
            "",
            f"{score.robustness:.2f}; {score.npv / 1e6:.0f}",
        )
    for name, paper in EFFORTS.items():
        times = optima[name].plan.mean(("time", "scenario")).values / [
            control.level for control in study.controls
        ]
        yield claim(
            f"Mean effort of `{name}`, times the past: {fleets}",
            paper,
            "",
            listed(times, ".2f"),
            cause="values",
        )
    errors = listed(fit.relative_errors()["fleet"].values(), ".2f")
    yield claim(f"Relative errors: {fleets}", "0.26 / 0.13 / 0.35 / 0.18", "", errors, cause="values")
    yield claim("The calibration", "", "", str(fit.verdict))


if __name__ == "__main__":
    main(compare, CAUSES)
