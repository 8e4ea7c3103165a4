"""Cuilleret, Doyen & Blanchard 2024. The record is simulated, so claims are judged at the published values."""

from collections.abc import Iterator

import numpy as np
from claims import SEED, Row, claim, listed, main, near

import bayes_mice as bm

CAUSES = {
    "record": "It rests on Ifremer's catch record. Ours are errors on a simulated one, with noise that we chose."
}


def _findings(fit: bm.Fit, quick: bool) -> Iterator[tuple[str, str, str, bool | None]]:
    """Each claim, the paper's answer, ours, and whether they agree."""
    study, futures = fit.study, bm.sample_futures(fit, seed=SEED)
    best = bm.optimize(futures, "max-robustness", quick=quick)
    trend, enforced = (bm.evaluate(futures, name) for name in ("trend", "enforcement-only"))
    yield "Robustness of `max-robustness`", "near 1", f"{best.robustness:.2f}", best.robustness >= 0.9
    # A claim of need holds if robustness falls by more than half without it.
    lesser = {"Enforcement alone is not enough: `enforcement-only`": enforced.robustness}
    for what, controls in {
        "Enforcement is needed: best plan with patrols held": ["CC", "CCA", "T"],
        "So is a cut in CCA: best plan with CCA held": ["CC", "T", "patrols"],
    }.items():
        lesser[what] = bm.optimize(futures, "max-robustness", controls=controls, quick=quick).robustness
    for what, robustness in lesser.items():
        yield what, "yes", f"robustness {robustness:.2f}", robustness < best.robustness / 2

    paths = bm.project(futures, best)
    levels = paths.control.mean(("future", "time")).to_series()
    times = levels / [control.level for control in study.controls]
    yield "Mean patrols, times 2018", "4", f"{times['patrols']:.1f}", near(times["patrols"], 4)
    yield (
        "Mean effort, times 2018: CC / T",
        "about 7",
        listed(times[["CC", "T"]], ".1f"),
        near(times[["CC", "T"]], 7),
    )
    share = levels["CCA"] / float(bm.project(futures, "trend").control.sel(control_name="CCA").mean())
    yield "CCA, as a share of its trend", "far below", f"{share:.0%}", share < 0.5
    cut = 1 - float(paths.illegal_effort[:, -1].mean() / paths.illegal_effort[:, 0].mean())
    yield "Fall in illegal effort", "60–80%", f"{cut:.0%}", 0.6 <= round(cut, 2) <= 0.8

    final = trend.outcomes.final_biomass.sel(species=["AW", "CrC"])
    under = (final < np.array([[13_751, 2_218]])).mean("future").values
    yield "`trend` ends under the limit: AW / CrC", "loses both", listed(under, ".0%"), (under > 0.5).all()
    ratios = [
        trend.goal_shares[goal] / best.viability.goal_shares[goal] for goal in ("profit", "biodiversity")
    ]
    what = "Quarters met by `trend` over those by `max-robustness`: profit / biodiversity"
    yield what, "about a half", listed(ratios, ".2f"), near(ratios, 0.5)
    feedback = bm.optimize(futures, "feedback", quick=quick).viability
    for name, score in {
        "trend": trend,
        "enforcement-only": enforced,
        "max-robustness": best.viability,
        "feedback": feedback,
    }.items():
        yield (
            f"Goals held throughout by `{name}`: {' / '.join(score.goals)}",
            "",
            listed(score.goals.values(), ".2f"),
            None,
        )
    yield "Robustness of `feedback`", "", f"{feedback.robustness:.2f}", None


def compare(quick: bool) -> Iterator[Row]:
    study = bm.load("guiana-illegal")
    fit = bm.calibrate(study, SEED, quick=quick)
    point, posterior = (_findings(one, quick) for one in (bm.assume(study, SEED), fit))
    for (what, paper, ours, holds), (_, _, uncertain, _) in zip(point, posterior, strict=True):
        yield claim(what, paper, ours, uncertain, holds, cause=what.split(":")[0])
    errors = fit.relative_errors()
    spans = (f"{min(errors[by].values()):.2f}–{max(errors[by].values()):.2f}" for by in ("fleet", "species"))
    ours = "; ".join([f"{errors['total']:.2f}", *spans])
    yield claim(
        "Relative errors: total; fleets; species", "0.03; 0.12–0.20; 0.13–0.31", "", ours, cause="record"
    )


if __name__ == "__main__":
    main(compare, CAUSES)
