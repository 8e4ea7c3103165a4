"""Cuilleret, Doyen & Blanchard 2024, on illegal fishing. The record here is simulated."""

from collections.abc import Iterator

from claims import SEED, Finding, Row, Runs, both_ways, calibrated_only, group, listed, main, near

import bayes_mice as bm

NEEDS = {
    "Enforcement is needed: best plan with patrols held at their 2018 level": ["CC", "CCA", "T"],
    "So is a cut in CCA: best plan with CCA held at its 2018 level": ["CC", "T", "patrols"],
}
CAUSES = {
    "record": "It rests on Ifremer's catch record. Ours is simulated, with noise that we chose."
}


def _needs(results: bm.Results) -> Iterator[Finding]:
    """Something is needed if robustness falls by more than half without it."""
    summary, futures = results.summary, bm.sample_futures(results.fit, seed=SEED)
    scores = summary["strategies"]
    lesser = {"Enforcement alone is not enough: `enforcement-only`": scores["enforcement-only"]["robustness"]}
    for what, controls in NEEDS.items():
        best = bm.optimize(futures, "max-robustness", controls=controls, quick=summary["quick"])
        lesser[what] = best.robustness
    for what, robustness in lesser.items():
        holds = robustness < scores["max-robustness"]["robustness"] / 2
        yield Finding(what, "yes", f"robustness {robustness:.2f}", holds)


def _findings(results: bm.Results) -> Iterator[Finding]:
    scores = results.summary["strategies"]
    best = scores["max-robustness"]["robustness"]
    yield Finding("Robustness of `max-robustness`", "near 1", f"{best:.2f}", best >= 0.9, "robustness")
    yield from _needs(results)

    fans = group(results, "fans").sel(quantile=0.5)
    levels = fans.control.mean("time")
    times = levels.sel(strategy="max-robustness") / group(results, "plans").status_quo
    patrols, small = times.sel(control_name="patrols").item(), times.sel(control_name=["CC", "T"]).values
    yield Finding("Its mean patrols, times 2018", "4", f"{patrols:.1f}", near(patrols, 4), "patrols")
    what = "Its mean effort, times 2018: CC / T"
    yield Finding(what, "about 7", listed(small, ".1f"), near(small, 7), "efforts")
    largest = levels.sel(control_name="CCA").to_series()
    share = largest["max-robustness"] / largest["trend"]
    yield Finding("Its CCA effort, as a share of the trend's", "far below", f"{share:.0%}", share < 0.5)
    illegal = fans.illegal_effort.sel(strategy="max-robustness").values
    cut = round(1 - illegal[-1] / illegal[0], 2)
    yield Finding("Its cut in illegal effort", "60–80%", f"{cut:.0%}", 0.6 <= cut <= 0.8, "patrols")

    final = group(results, "outcomes").final_biomass.sel(strategy="trend")
    limits = results.fit.study.settings["goals"]["biodiversity"]["at_least"]
    under = [float((final.sel(species=name) < limits[name]).mean()) for name in ("AW", "CrC")]
    what = "`trend` ends under the limit: AW / CrC"
    yield Finding(what, "loses both", listed(under, ".0%"), min(under) > 0.5, "losses")
    shares = [scores[name]["goal_shares"] for name in ("trend", "max-robustness")]
    ratios = [shares[0][goal] / shares[1][goal] for goal in ("profit", "biodiversity")]
    what = "Quarters met by `trend` over those met by `max-robustness`: profit / biodiversity"
    yield Finding(what, "about a half", listed(ratios, ".2f"), near(ratios, 0.5), "half")
    for name in ("transition", "feedback"):
        yield Finding(f"Robustness of `{name}`", "", f"{scores[name]['robustness']:.2f}")


def compare(runs: Runs) -> Iterator[Row]:
    yield from both_ways(_findings, runs, "guiana-illegal")
    errors = runs.of("guiana-illegal").summary["calibration"]["mean_relative_error"]
    spans = (f"{min(errors[by].values()):.2f}–{max(errors[by].values()):.2f}" for by in ("fleet", "species"))
    what, ours = "Relative errors: total; fleets; species", "; ".join([f"{errors['total']:.2f}", *spans])
    yield from calibrated_only([Finding(what, "0.03; 0.12–0.20; 0.13–0.31", ours, cause="record")])


if __name__ == "__main__":
    main(compare, CAUSES)
