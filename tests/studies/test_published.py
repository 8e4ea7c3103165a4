"""The studies at their published values, against the papers and against separately computed check values."""

import numpy as np
import pytest

import bayes_mice as bm
from bayes_mice.study.loading import variants

NEVER = np.nan
PAPER_LOSSES = {
    "trend": {"rcp2.6": [2034, 2065, NEVER], "rcp8.5": [2033, 2053, 2063]},
    "closure": {"rcp2.6": [2044, 2065, NEVER], "rcp8.5": [2041, 2053, 2065]},
}


def futures_at_stated_values(study, **settings):
    return bm.sample_futures(bm.assume(bm.load(study, settings=settings)), 256)


def under(paths, climate):
    return paths.isel(future=int((paths.climate == climate).values.argmax()))


def test_the_printed_form_gives_the_check_values():
    steady = {"inflow_range": 0, "inflow_sd": 0}
    futures = futures_at_stated_values("guiana-climate", model={"form": "printed"}, parameters=steady)
    path = under(bm.project(futures, "trend"), "rcp2.6").sel(time=[2018.25, 2019.0, 2028.0])
    expected = [
        [13_102.299, 24_705.368, 11_791.723, 665_627.256],
        [13_435.825, 49_775.060, 13_601.233, 1_135_727.408],
        [1_207.929, 188_281.198, 4_332.336, 321_813.656],
    ]
    np.testing.assert_allclose(np.column_stack([path.biomass, path.resource]), expected, rtol=0, atol=1e-3)


@pytest.mark.parametrize("form", ["smooth", "printed"])
def test_all_twelve_losses_come_within_five_years_of_the_papers(form):
    futures = futures_at_stated_values("guiana-climate", model={"form": form})
    for strategy, by_climate in PAPER_LOSSES.items():
        scores = bm.evaluate(futures, strategy).by_climate
        for climate, paper in by_climate.items():
            ours = np.array(list(scores[climate].extinction_year.values()), dtype=float)
            np.testing.assert_allclose(ours, paper, rtol=0, atol=5)


def test_resource_requirements_rank_as_in_the_paper():
    needs = bm.analyze(futures_at_stated_values("guiana-climate"), "resource-requirement", years=[2085])
    needs = needs.sel(strategy="trend", climate="rcp2.6", year=2085, quantile=0.5)
    # The check values are for the year's first quarter, and ours are its mean.
    np.testing.assert_allclose(needs.requirement, [12_879e3, 1_476e3, 764e3], rtol=0.02)
    assert needs.wins.values.tolist() == [0, 0, 1]


def test_with_no_fish_a_boat_loses_what_the_paper_tabulates():
    unfishable = {name: dict.fromkeys(["CC", "CCA", "T"], 0) for name in ("AW", "GW", "CrC")}
    futures = futures_at_stated_values("guiana-strategies", parameters={"q": unfishable})
    first = bm.project(futures, "trend").isel(future=0, time=0)
    np.testing.assert_allclose(first.profit.values / first.control.values, [-1563, -3450, -7591], atol=0.5)


def test_the_shrimp_stock_follows_the_check_values():
    futures = bm.sample_futures(bm.assume(variants(bm.load("guiana-shrimp"))["paper"]), 16)
    usual = under(bm.project(futures, "status-quo"), "rcp2.6").biomass.squeeze()
    closed = bm.project(futures, "closure").biomass.squeeze()
    np.testing.assert_allclose(usual.sel(time=[2010, 2020]), [3300, 554], rtol=2e-3)
    assert usual.sel(time=2050) < 1
    np.testing.assert_allclose(under(closed, "rcp8.5").sel(time=[2030, 2050]), [18_575, 1116], rtol=2e-3)
    assert under(closed, "rcp2.6").sel(time=2050) == pytest.approx(3e6, rel=0.1)


def test_the_unfished_shrimp_stock_is_bounded_in_every_draw(shrimp_fit):
    closed = bm.project(bm.sample_futures(shrimp_fit, 1000), "closure").biomass
    assert closed.max() < 5 * 11_126
    # The record stays under the ceiling, so the posterior is that of the paper's model.
    grown = shrimp_fit.draws("biomass")[1:, 0, 0] + shrimp_fit.study.past.catch[:, 0, 0]
    assert grown.max() < 2 * 8000 * shrimp_fit.draws("growth").min()


@pytest.mark.parametrize(
    ("form", "growth"),
    [
        ("cobb-douglas", lambda x, t: np.exp(27.03) * x**1.01 * t**-8.07),
        ("cushing", lambda x, t: np.exp(0.13) * x ** (1.89 - 0.03 * t)),
        ("logistic", lambda x, t: 2.10 * x - 4.17e-5 * x**2 - 104.48 * t),
        ("ricker", lambda x, t: x**1.19 * np.exp(6.80 - 2.15e-5 * x - 0.28 * t)),
    ],
)
def test_each_shrimp_form_restates_the_papers_growth_at_the_reference(form, growth):
    chosen = bm.load("guiana-shrimp")
    study = {"cobb-douglas": chosen, **variants(chosen)}[form]
    middle, small = growth(8000, 28), 1e-7
    slopes = [
        (growth(8000 * (1 + small), 28), growth(8000, 28 * (1 + small)))[at] / middle - 1 for at in (0, 1)
    ]
    stated = [
        study.parameters[name].value[0] for name in ("growth", "stock_elasticity", "temperature_elasticity")
    ]
    assert study.dynamics.form == form
    np.testing.assert_allclose(stated, [middle / 8000, *np.divide(slopes, small)], rtol=1e-5)


@pytest.mark.slow
def test_enforcement_alone_is_not_enough_and_effort_must_leave_the_largest_fleet():
    futures = futures_at_stated_values("guiana-illegal")
    trend, enforced = (bm.evaluate(futures, name) for name in ("trend", "enforcement-only"))
    assert enforced.goals["biodiversity"] > trend.goals["biodiversity"] + 0.3
    assert enforced.robustness < 0.05
    options = {"rule": "open-loop", "quick": True, "progress": False}
    best = bm.optimize(futures, "max-robustness", **options)
    times = best.plan.mean(("time", "scenario")).to_series() / [c.level for c in futures.controls]
    assert best.robustness > 0.5
    assert times["patrols"] > 3
    assert times["CCA"] < 0.5
    for others in (0, 1, 5):
        rising = {"kind": "trend", "multiples": {"patrols": 5, "CC": others, "T": others}}
        assert bm.evaluate(futures, rising).robustness < best.robustness / 2


def test_the_transition_never_moves_by_more_than_six_percent_a_quarter():
    distant = {"kind": "status-quo", "multiples": {"CC": 10, "CCA": 0, "patrols": 5}}
    futures = futures_at_stated_values(
        "guiana-illegal", strategies={"distant": distant, "transition": {"toward": "distant"}}
    )
    levels = bm.project(futures, "transition").control.values[0]
    assert np.abs(levels[1:] / levels[:-1] - 1).max() == pytest.approx(0.06)
