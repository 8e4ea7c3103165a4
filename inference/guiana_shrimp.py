"""Diop et al. 2018, on the paper's own data. A coefficient is reproduced if our 90% interval holds it."""

from collections.abc import Iterator

from claims import SEED, Row, claim, listed, main, near

import bayes_mice as bm

COEFFICIENTS = {
    "cobb-douglas": {"paper_log_a": 27.03, "stock_elasticity": 1.01, "temperature_elasticity": -8.07},
    "cushing": {"paper_log_a": 0.13, "paper_alpha1": 1.89, "paper_alpha2": -0.03},
    "logistic": {"paper_a": 2.10, "paper_alpha1": -4.17e-5, "paper_alpha2": -104.48},
    "ricker": {"paper_log_a": 6.80, "paper_alpha1": -2.15e-5, "paper_alpha2": -0.28},
}
HARVEST = {"harvest_stock_elasticity": 0.91, "harvest_effort_elasticity": 0.11}
ERRORS = {"process_sd": 0.105, "catch_sd": 0.03}
GAINS = {
    "stock": ("t", 1, {"rcp2.6": [891, 748, 664], "rcp8.5": [336, 279, 220]}),
    "catch": ("t", 1, {"rcp2.6": [207, 201, 198], "rcp8.5": [35, 36, 33]}),
    "npv": ("k€", 1000, {"rcp2.6": [9467, 9189, 9127], "rcp8.5": [8886, 8869, 8807]}),
}
CAUSES = {
    "root": "At the printed values the golden rule has no usable root. The paper takes its `max-npv` stock from "
    "that rule; we optimise the net present value directly, and so find another path.",
    "npv": "We sum 41 discounted years, in most of which `status-quo` pays 8,529 k€ for its days at sea and catches "
    "next to nothing. The paper's gains are the size of one such year.",
    "limitless": "A stock elasticity above 1 means no density dependence, so nothing stops an unfished stock.",
}


def _coefficients(what: str, fit: bm.Fit, printed: dict[str, float]) -> Row:
    table = fit.summary().rename(lambda name: name.split("[")[0]).loc[list(printed)]
    ours = "; ".join(f"{row.q50:.3g} ({row.q05:.3g} to {row.q95:.3g})" for row in table.itertuples())
    values = list(printed.values())
    holds = ((table.q05 <= values) & (table.q95 >= values)).all()
    return claim(what, "; ".join(f"{value:g}" for value in values), "", ours, holds)


def compare(quick: bool) -> Iterator[Row]:
    study = bm.load("guiana-shrimp")
    forms = {"cobb-douglas": study, **bm.variants(study)}
    fits = {name: bm.calibrate(form, SEED, quick=quick) for name, form in forms.items()}
    fit = fits["cobb-douglas"]
    both = [bm.sample_futures(one, seed=SEED) for one in (bm.assume(study), fit)]

    for name, printed in COEFFICIENTS.items():
        yield _coefficients(
            f"{name} growth: {'a' if name == 'logistic' else 'ln a'}; α1; α2", fits[name], printed
        )
    yield _coefficients("Harvest: β1; β2", fit, HARVEST)
    yield _coefficients("Error sd: growth; harvest", fit, ERRORS)
    explained = bm.analyze(both[1], "explained-variance").r_squared.values
    yield claim(
        "R²: growth / harvest",
        "0.89 / 0.99",
        "",
        listed(explained, ".2f"),
        near(explained, [0.89, 0.99], 0.02),
    )
    residuals = bm.fit_checks(fit)["residuals"]
    yield claim(
        "Residuals, growth / harvest: Shapiro–Wilk p", "", "", listed(residuals.normality_p.values, ".2f")
    )
    yield claim("Their autocorrelation", "", "", listed(residuals.autocorrelation.values, ".2f"))
    ranked = bm.compare(fits)
    forms_listed = " / ".join(fits)
    yield claim(
        f"Leave-one-out score less the best: {forms_listed}",
        "",
        "",
        listed(ranked.elpd_difference.values, ".1f"),
    )
    yield claim("Their stacking weights", "", "", listed(ranked.weight.values, ".2f"))

    rising = []
    for futures in both:
        stock = bm.project(futures, "closure").biomass.squeeze("species")
        stock = stock[stock.climate == "rcp2.6"]
        rising.append((float(stock[:, -1].median()), float((stock[:, -1] > 10 * 11_126).mean())))
    texts = [
        f"{level:,.0f} t in 2050; over ten times the record's largest in {share:.0%}"
        for level, share in rising
    ]
    yield claim("`closure` under rcp2.6", "levels off", *texts, rising[0][1] < 0.5, "limitless")
    rules = [bm.analyze(futures, "golden-rule").sel(quantile=0.5).squeeze("rate") for futures in both]
    texts = [f"in {listed(rule.exists.values, '.0%')} of draws" for rule in rules]
    texts[1] += f", at {listed(rules[1].stock.values)} t"
    yield claim("A golden-rule stock at 3%: rcp2.6 / rcp8.5", "exists", *texts, rules[0].exists.all(), "root")

    optima = [bm.optimize(futures, "max-npv", quick=quick) for futures in both]
    paying = [[score.goals["profit"] for score in best.viability.by_climate.values()] for best in optima]
    texts = [f"in {listed(shares, '.0%')} of futures" for shares in paying]
    yield claim("`max-npv` never loses money: rcp2.6 / rcp8.5", "yes", *texts, min(paying[0]) > 0.5, "profit")
    gains = [
        bm.analyze(best.futures, "discount-gains", strategy=best, quick=quick).sel(quantile=0.5)
        for best in optima
    ]
    for name, (unit, scale, printed) in GAINS.items():
        for climate, paper in printed.items():
            ours = [gain[name].sel(climate=climate).values / scale for gain in gains]
            what = f"Gain of `max-npv` in {name} by 2050 ({unit}), {climate}, at 0 / 3 / 6%"
            yield claim(
                what,
                listed(paper),
                *map(listed, ours),
                near(ours[0], paper),
                "npv" if name == "npv" else "root",
            )

    stacked = bm.sample_futures(list(fits.values()), seed=SEED, weights=ranked.weight.values)
    for name in ("status-quo", "closure"):
        point, one, all_forms = (bm.evaluate(futures, name).robustness for futures in (*both, stacked))
        yield claim(
            f"Robustness of `{name}`", "", f"{point:.2f}", f"{one:.2f}; forms stacked, {all_forms:.2f}"
        )


if __name__ == "__main__":
    main(compare, CAUSES)
