"""Gomes et al. 2021, on warming and competition. A loss is reproduced if it is within five years of the paper's."""

from collections.abc import Iterator

import numpy as np
from claims import SEED, Row, claim, listed, main, near

import bayes_mice as bm

LOSSES = {
    ("trend", "rcp2.6"): [2034, 2065, np.nan],
    ("trend", "rcp8.5"): [2033, 2053, 2063],
    ("closure", "rcp2.6"): [2044, 2065, np.nan],
    ("closure", "rcp8.5"): [2041, 2053, 2065],
}
REQUIREMENTS = [10_718, 1_420, 704]
CAUSES = {"record": "It rests on Ifremer's catch record, which we do not have."}


def compare(quick: bool) -> Iterator[Row]:
    study = bm.load("guiana-climate")
    fits = bm.assume(study), bm.calibrate(study, SEED)
    both = [bm.sample_futures(fit, 256 if quick else 4000, SEED) for fit in fits]

    losses = [bm.analyze(futures, "loss-temperature") for futures in both]
    for (strategy, climate), paper in LOSSES.items():
        point, spread = (loss.sel(strategy=strategy, climate=climate) for loss in losses)
        years = np.floor(point.date.sel(quantile=0.5).values)
        ranges = " / ".join(
            listed(ends, ".0f").replace(" / ", "–").replace("never–never", "never")
            for ends in np.floor(spread.date.sel(quantile=[0.05, 0.95]).values)
        )
        holds = np.allclose(years, paper, rtol=0, atol=5, equal_nan=True)
        what = f"Year of loss, `{strategy}`, {climate}: AW / GW / CrC"
        yield claim(what, listed(paper, ".0f"), listed(years, ".0f"), ranges, holds)
        warmth = (listed(loss.temperature.sel(quantile=0.5).values, ".1f") for loss in (point, spread))
        yield claim("Temperature at those losses (°C)", "", *warmth)

    where = {"strategy": "trend", "climate": "rcp2.6", "year": 2085, "quantile": 0.5}
    needs = [bm.analyze(futures, "resource-requirement", years=[2085]).sel(where) for futures in both]
    levels = [need.requirement.values / 1000 for need in needs]
    what = "Resource requirement in 2085 (kt), `trend`, rcp2.6: AW / GW / CrC"
    yield claim(what, listed(REQUIREMENTS), *map(listed, levels), near(levels[0], REQUIREMENTS))
    orders = [" < ".join(np.array(study.species)[level.argsort()]) for level in levels]
    chance = f"; CrC wins in {float(needs[1].wins.sel(species='CrC')):.0%}"
    yield claim("Their ranking", "CrC < GW < AW", orders[0], orders[1] + chance, orders[0] == "CrC < GW < AW")

    errors = "total 0.149; fleets 0.14–0.28; species 0.18–0.31"
    yield claim("Relative errors of the fit", errors, "", "", cause="record")
    yield claim("Estimated lags (months): AW / GW / CrC", "12 / 48 / 0", "", "", cause="record")


if __name__ == "__main__":
    main(compare, CAUSES)
