"""Cuilleret, Doyen & Blanchard 2024, on illegal fishing. The record here is simulated."""

import itertools
import runpy
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from claims import SEED, Finding, Row, Runs, calibrated_only, group, listed, main, near, row, side_by_side

import bayes_mice as bm

SIMULATOR = Path(__file__).resolve().parents[1] / "data" / "simulate.py"
OTHER_RECORDS, MULTIPLES = 10, (0, 1, 3, 7)
WARMING = {"low": "0.010/quarter", "high": "0.012/quarter"}
PRINTED_CLIMATE = {
    "paths": {f"{a}-{b}": {"trend": [WARMING[a], WARMING[b]]} for a in WARMING for b in WARMING}
}
CHANGES = "The best plan holds in about 60% of futures, not in nearly all."
CAUSES = {
    "record": "It rests on Ifremer's catch record. Ours is simulated, with noise that we chose.",
    "efforts": "The efforts of 2018 are assumed, so these multiples have another base than the paper's. "
    "Very different mixes of fleets are also about as robust, as the plan with CCA as in 2018 shows.",
    "half": "Over all time our `trend` almost never holds. We have not found which of the simulated or "
    "assumed inputs differs from the paper's.",
    "cca": "A closed fleet meets its profit goal, so our best plan closes CCA. At the assumed inputs, one "
    "that keeps it is nearly as robust.",
    "transition": "The best plan closes CCA at once, which a change of 6% a quarter cannot do.",
    "patrols": "Patrols run to their limit, which is assumed, as is their efficiency.",
}


def _needs(results: bm.Results) -> Iterator[Finding]:
    """Something is needed if robustness falls by more than half without it."""
    summary, futures = results.summary, bm.sample_futures(results.fit, seed=SEED)
    scores = summary["strategies"]

    def best_of(*controls: str) -> float:
        return bm.optimize(futures, "max-robustness", controls=controls, quick=summary["quick"]).robustness

    rising = (
        bm.evaluate(futures, {"kind": "trend", "multiples": {"patrols": 5, "CC": cc, "T": t}}).robustness
        for cc, t in itertools.product(MULTIPLES, repeat=2)
    )
    for what, robustness in {
        "Enforcement is needed: the best plan with patrols as in 2018": best_of("CC", "CCA", "T"),
        "It is not enough: `enforcement-only`": scores["enforcement-only"]["robustness"],
        "CCA must leave its trend: the best of 16 steady levels of CC and T, patrols × 5": max(rising),
    }.items():
        holds = robustness < scores["max-robustness"]["robustness"] / 2
        yield Finding(
            what, "not viable", f"robustness {robustness:.2f}", holds, within="under half the best plan's"
        )
    yield Finding("The best plan with CCA as in 2018", "", f"robustness {best_of('CC', 'T', 'patrols'):.2f}")


def _on_other_records(results: bm.Results) -> Finding:
    """The plan, averaged over branches, at the same parameters but after other simulated pasts."""
    plan = group(results, "plans").plan.sel(strategy="max-robustness").mean("scenario").to_pandas()
    simulate, scores = runpy.run_path(str(SIMULATOR))["illegal"], []
    for seed in range(OTHER_RECORDS):
        fit = bm.assume(bm.load(results.fit.study, tables=simulate(seed).tables), SEED)
        futures = bm.sample_futures(fit, 1024, SEED)
        scores.append(bm.evaluate(futures, {"kind": "table", "levels": plan.to_dict()}).robustness)
    what = f"Robustness of the `max-robustness` plan after {OTHER_RECORDS} other simulated records"
    return Finding(what, "", f"{min(scores):.2f} to {max(scores):.2f}")


def _findings(results: bm.Results) -> Iterator[Finding]:
    scores = results.summary["strategies"]
    best = scores["max-robustness"]["robustness"]
    yield Finding("Robustness of `max-robustness`", "near 1", f"{best:.2f}", best >= 0.9, "robustness", "0.1")
    yield from _needs(results)

    fans = group(results, "fans").sel(quantile=0.5)
    levels = fans.control.mean("time")
    times = levels.sel(strategy="max-robustness") / group(results, "plans").status_quo
    patrols, small = times.sel(control_name="patrols").item(), times.sel(control_name=["CC", "T"]).values
    yield Finding("Its mean patrols, times 2018", "4", f"{patrols:.1f}", near(patrols, 4), "patrols", "25%")
    what = "Its mean effort, times 2018: CC / T"
    yield Finding(what, "about 7", listed(small, ".1f"), near(small, 7), "efforts", "25%")
    kept = times.sel(control_name="CCA").item()
    yield Finding(
        "Its mean CCA effort, times 2018",
        "about 1.5, at a profit",
        f"{kept:.1f}",
        near(kept, 1.5),
        "cca",
        "25%",
    )
    illegal = fans.illegal_effort.sel(strategy="max-robustness").values
    cut = round(1 - illegal[-1] / illegal[0], 2)
    yield Finding(
        "Its cut in illegal effort", "60–80%", f"{cut:.0%}", 0.6 <= cut <= 0.8, "patrols", "in that range"
    )

    final = group(results, "outcomes").final_biomass.sel(strategy="trend")
    limits = results.fit.study.settings["goals"]["biodiversity"]["at_least"]
    under = [float((final.sel(species=name) < limits[name]).mean()) for name in ("AW", "CrC")]
    what = "`trend` ends under the limit: AW / CrC"
    yield Finding(what, "loses both", listed(under, ".0%"), min(under) > 0.5, "losses", "in most futures")
    trend, optimum = (scores[name]["goals"] for name in ("trend", "max-robustness"))
    ratios = [trend[goal] / (optimum[goal] or np.nan) for goal in ("profit", "biodiversity")]
    what = "Chance of holding throughout, `trend` over `max-robustness`: profit / biodiversity"
    yield Finding(
        what, "about 0.5", listed(ratios, ".2f").replace("never", "–"), near(ratios, 0.5), "half", "25%"
    )
    gradual = scores["transition"]["robustness"]
    what, ours = "Robustness of `transition`, against the best plan's", f"{gradual:.2f} against {best:.2f}"
    yield Finding(what, "almost equal", ours, best > 0 and near(gradual, best, 0.1), "transition", "10%")
    yield Finding("Robustness of `feedback`", "", f"{scores['feedback']['robustness']:.2f}")


def compare(runs: Runs) -> Iterator[Row]:
    def picked(results: bm.Results) -> Iterator[Finding]:
        """Even at the printed warming, the efforts, the patrols and the record are ours."""
        return (finding._replace(picked=True) for finding in _findings(results))

    yield from side_by_side(picked, runs, "guiana-illegal", climate=PRINTED_CLIMATE)
    other = _on_other_records(runs.of("guiana-illegal", calibration=False))
    yield row(other._replace(ours=""), other)
    errors = runs.of("guiana-illegal").summary["calibration"]["mean_relative_error"]
    spans = (f"{min(errors[by].values()):.2f}–{max(errors[by].values()):.2f}" for by in ("fleet", "species"))
    what, ours = "Relative errors: total; fleets; species", "; ".join([f"{errors['total']:.2f}", *spans])
    yield from calibrated_only([Finding(what, "0.03; 0.12–0.20; 0.13–0.31", ours, cause="record")])


if __name__ == "__main__":
    main(compare, CAUSES)
