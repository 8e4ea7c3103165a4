"""Gomes et al. 2021, on management. Each claim is judged in most futures at the published values."""

from collections.abc import Iterator

import numpy as np
from claims import SEED, Row, claim, listed, main, near

import bayes_mice as bm

OPTIMISED = ("max-yield", "max-npv", "eco-viability")
CAUSES: dict[str, str] = {}


def _findings(fit: bm.Fit, quick: bool) -> Iterator[tuple[str, str, str, bool | None]]:
    """Each claim, the paper's answer, ours, and whether they agree."""
    futures = bm.sample_futures(fit, seed=SEED)
    optima = {name: bm.optimize(futures, name, quick=quick) for name in OPTIMISED}
    among = {"closure": "closure", "trend": "trend", **optima}
    scores = {name: bm.evaluate(futures, strategy).by_climate for name, strategy in among.items()}

    kept = max(max(score["rcp8.5"].summary()["species_kept"].values()) for score in scores.values())
    yield (
        "Under rcp8.5 every strategy loses every species",
        "yes",
        f"a species is kept in at most {kept:.0%}",
        kept < 0.5,
    )
    groups = {name: score["rcp2.6"].goals["biodiversity"] for name, score in scores.items()}
    keepers = [name for name, share in groups.items() if share > 0.5]
    what = f"Both groups kept under rcp2.6: {' / '.join(groups)}"
    yield what, "by eco-viability alone", listed(groups.values(), ".0%"), keepers == ["eco-viability"]
    for name, score in scores.items():
        years = listed(score["rcp2.6"].extinction_year.values(), ".0f")
        yield f"Year of loss under rcp2.6, `{name}`: AW / GW / CrC", "", years, None

    boats = optima["max-npv"].plan.mean(("time", "scenario")).values
    today = np.array([control.level for control in futures.study.controls])
    yield (
        "Mean boats of `max-npv`: CC / CCA / T",
        "CCA and T closed",
        listed(boats, ",.1f"),
        (boats < 0.1 * today)[1:].all(),
    )
    boats = optima["max-yield"].plan.max(("time", "scenario")).values
    yield (
        "Most boats of `max-yield`: CC / CCA",
        "7,206 / 8,110",
        listed(boats[:2]),
        near(boats[:2], [7206, 8110]),
    )
    profit = bm.analyze(futures, "fleet-accounts", among=among).total_profit.sel(strategy="max-yield").values
    yield (
        "Summed profit of `max-yield` (M€): rcp2.6 / rcp8.5",
        "a loss",
        listed(profit / 1e6),
        (profit < 0).all(),
    )

    area = bm.analyze(futures, "radar", among=among).area.to_series()
    middle = area[["trend", "max-npv"]]
    holds = area["closure"] < area["max-yield"] < middle.min() and middle.max() < area["eco-viability"]
    ours = " < ".join(f"{name} {value:.2f}" for name, value in area.sort_values().items())
    yield "Ranking by radar area", "closure < max-yield < trend ≈ max-npv < eco-viability", ours, holds
    viable = optima["eco-viability"]
    shares = listed((score.viable_share for score in viable.viability.by_climate.values()), ".0%")
    yield "Viable quarters of `eco-viability`: rcp2.6 / rcp8.5", "", shares, None
    yield (
        "Distinct eco-viable plans",
        "not unique",
        str(len(viable.alternatives)),
        len(viable.alternatives) > 1,
    )


def compare(quick: bool) -> Iterator[Row]:
    study = bm.load("guiana-strategies")
    point, spread = (_findings(fit, quick) for fit in (bm.assume(study), bm.calibrate(study, SEED)))
    for (what, paper, ours, holds), (_, _, uncertain, _) in zip(point, spread, strict=True):
        yield claim(what, paper, ours, uncertain, holds, cause=what.split(":")[0])


if __name__ == "__main__":
    main(compare, CAUSES)
