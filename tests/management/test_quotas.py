import numpy as np
import pytest
from studies_for_tests import futures_of, schaefer, two_stock_tables

import bayes_mice as bm

MIXED = {
    "species": {"cod": {"price": 1.0}, "hake": {"price": 2.0}},
    "fleets": {"trawl": {"variable_cost": 2}, "nets": {"effort": "10/year"}},
    "parameters": {
        "K": {"cod": 1000.0, "hake": 400.0},
        "q": {"cod": {"trawl": 0.01, "nets": 0.005}, "hake": {"trawl": 0.02, "nets": 0.004}},
    },
}


def catch(levels, **terms):
    return {"kind": "catch", "levels": levels, **terms}


@pytest.fixture(scope="module")
def single():
    return futures_of(schaefer(fleets={"trawl": {"variable_cost": 2}}), spread=0.05)


@pytest.fixture(scope="module")
def mixed():
    return futures_of(schaefer(**MIXED), spread=0.05)


@pytest.fixture(scope="module")
def with_removals():
    """A trawl with effort and scatter on two stocks, and a line with no effort on cod."""
    values = {"r": 0.5, "K": {"cod": 1000, "hake": 400}, "q": 0.01, "catch_sd": 0.3, "index_q": 0.05}
    settings = {"parameters": values, "process": {"catch_scatter": True}}
    return futures_of(bm.load(tables=two_stock_tables(), settings=settings), spread=0.05)


def test_the_effort_that_takes_a_quota_is_baranovs_and_has_its_cost(single):
    paths, q = bm.project(single, catch(60)).squeeze(), single.data.q.squeeze()
    np.testing.assert_allclose(paths.catch, 60, rtol=1e-13)
    np.testing.assert_allclose(paths.effort, -np.log1p(-60 / paths.biomass) / q, rtol=1e-7)
    np.testing.assert_allclose(paths.profit, 60 - 2 * paths.effort)
    assert not paths.quota_missed.any()
    assert not paths.discards.max() > 1e-10


def test_a_quota_that_the_stock_cannot_give_is_counted(single):
    paths, score = bm.project(single, catch(110)), bm.evaluate(single, catch(110))
    short = (paths.landings < 110 * (1 - 1e-5)).any("time")
    assert 0.1 < short.mean() < 0.9
    assert score.quota_missed == bm.viability(paths, single.study.goals).quota_missed == short.mean()
    assert "quota-missed" in [one.code for one in score.findings]
    assert paths.effort.max() == pytest.approx(200)
    assert not score.non_finite


def test_limits_by_year_leave_the_status_quo_before_the_first_and_close_at_nought(single):
    paths = bm.project(single, catch({2022: 30, "2025": 0})).squeeze()
    np.testing.assert_allclose(paths.effort.sel(time=[2020, 2021]), 10)
    np.testing.assert_allclose(paths.catch.sel(time=slice(2022, 2024)), 30)
    assert not paths.effort.sel(time=slice(2025, None)).any()


def test_an_interim_year_and_a_limit_on_change(single):
    paths = bm.project(
        single, catch({2020: 20, 2026: 90}, interim=50, max_change="20%/year", max_rise="50%/year")
    )
    np.testing.assert_allclose(paths.landings[0, :10], [50, 40, 32, 25.6, 20.48, 20, 30, 45, 67.5, 90])


def test_discards_leave_the_stock_and_earn_nothing(single):
    kept, whole = (bm.project(single, plan).squeeze() for plan in (catch(45, discards=0.25), catch(60)))
    np.testing.assert_allclose(kept.biomass, whole.biomass)
    np.testing.assert_allclose(kept.discards, 15)
    np.testing.assert_allclose(whole.profit - kept.profit, 15)


def test_implementation_error_has_the_stated_mean_and_spread(single):
    landed = bm.project(single, catch(30, implementation_sd=0.2, overshoot=1.1, interim=40)).landings
    np.testing.assert_allclose(landed[:, 0], 40)
    assert landed[:, 1:].mean() == pytest.approx(33, rel=0.01)
    assert np.log(landed[:, 1:]).std() == pytest.approx(0.2, rel=0.04)


@pytest.mark.parametrize(("stop", "binding"), [("first", "hake"), ("last", "cod"), ("cod", "cod")])
def test_a_mixed_fleet_stops_at_its_first_its_last_or_a_named_quota(mixed, stop, binding):
    limits = {"cod": 60, "hake": 10}
    paths = bm.project(mixed, catch(limits, stop=stop)).isel(time=0)
    landed, other = paths.catch.sum("fleet"), ({*limits} - {binding}).pop()
    np.testing.assert_allclose(landed.sel(species=binding), limits[binding])
    assert (landed.sel(species=other) <= limits[other] * (1 + 1e-12)).all()
    assert (paths.discards.sel(species="hake").min() > 1) == (stop != "first")
    mortality = (mixed.data.q * paths.effort).sum("fleet")
    dead = (paths.catch + paths.discards).sum("fleet")
    np.testing.assert_allclose(dead, paths.biomass * -np.expm1(-mortality), rtol=1e-7)
    if stop == "first":
        assert (paths.choke == 1).all()


@pytest.mark.parametrize(
    "levels",
    [{"trawl": 50, "nets": 12}, {2020: {"nets": 12, "trawl": 50}}, {"nets": {2020: 12}, "trawl": {2019: 50}}],
)
def test_limits_by_fleet_in_any_order(mixed, levels):
    landed = bm.project(mixed, catch(levels)).catch.sum("species")
    np.testing.assert_allclose(landed, np.broadcast_to([50, 12], landed.shape))


def test_one_number_is_the_total_and_is_shared_as_the_status_quo_is(mixed):
    paths, usual = bm.project(mixed, catch(50)), bm.project(mixed, "status-quo").catch[:, 0].mean("future")
    np.testing.assert_allclose(paths.landings, 50)
    np.testing.assert_allclose(
        paths.catch[0, 0].sum("species") / 50, usual.sum("species") / usual.sum(), atol=0.01
    )


def test_a_fleet_with_no_limit_keeps_its_effort(mixed):
    paths = bm.project(mixed, catch({"hake": {"trawl": 15}}))
    np.testing.assert_allclose(paths.catch.sel(species="hake", fleet="trawl"), 15)
    np.testing.assert_allclose(paths.effort.sel(fleet="nets"), 10)


def test_removals_and_scattered_catches_take_a_total_exactly_and_the_stock_loses_it(with_removals):
    paths, data = bm.project(with_removals, catch(70)).isel(time=slice(2)), with_removals.data
    np.testing.assert_allclose(paths.landings, 70)
    before = paths.biomass[:, 0]
    after = before + data.r * before * (1 - before / data.K) - paths.catch[:, 0].sum("fleet")
    np.testing.assert_allclose(paths.biomass[:, 1], after * data.process_noise[:, 0], rtol=1e-6)


def test_a_quarterly_quota_adds_up_over_the_year_and_follows_the_seasons():
    study = schaefer(model={"step": "quarter"})
    landed = bm.project(futures_of(study), catch(60)).landings[0].values.reshape(-1, 4)
    np.testing.assert_allclose(landed.sum(axis=1), 60)


def test_results_do_not_depend_on_the_other_futures_of_a_chunk():
    study = schaefer(**MIXED)
    few, many = (
        bm.project(futures_of(study, n, spread=0.3), catch({"cod": 120, "hake": 45})) for n in (7, 256)
    )
    assert few.quota_missed.any()
    np.testing.assert_array_equal(few.catch, many.catch[:7])


@pytest.mark.parametrize(
    ("levels", "said"),
    [
        ({"cod": 5, "trawl": 5}, "overlap"),
        ({2020: 5, 2025: {"cod": 5}}, "overlap"),
        ({"codd": 5}, "did you mean 'cod'"),
        ({"cod": -5}, "0 or more"),
        ({"cod": float("nan")}, "0 or more"),
        ([5, 6], "by year, species or fleet"),
        ({"cod": {2020: 5}, 2020: {"cod": 6}}, "two limits"),
    ],
)
def test_unclear_limits_are_refused_at_loading(levels, said):
    with pytest.raises(bm.InputError, match=said):
        schaefer(**MIXED, strategies={"plan": catch(levels)})


@pytest.mark.parametrize("percentile", [35, 50])
def test_the_first_limit_on_fmsy_is_a_percentile_of_the_posterior_and_is_the_same_in_all_futures(percentile):
    fit = bm.assume(schaefer(), spread=0.3)
    at_fmsy = (fit.posterior.r / 2 * fit.posterior.K * fit.posterior.initial_depletion).values
    rule = {"kind": "fmsy", "percentile": percentile, "multiple": 0.8}
    first = bm.project(bm.sample_futures(fit, 256), rule).landings[:, 0]
    np.testing.assert_allclose(first, 0.8 * np.percentile(at_fmsy, percentile), rtol=2e-3)
    assert np.ptp(first.values) < 1e-9


def test_with_perfect_knowledge_the_rule_is_the_hockey_stick_on_bmsy():
    study = schaefer(parameters={"process_sd": 0.3}, monitoring={"noise_sd": 0, "delay_steps": 0})
    paths = bm.project(futures_of(study), {"kind": "fmsy", "limit": 0.5, "trigger": 1.0}).squeeze()
    np.testing.assert_allclose(
        paths.catch, paths.biomass * np.interp(paths.biomass, [250, 500], [0, 0.2]), atol=1e-6
    )
    assert (paths.catch == 0).any()


def test_after_an_interim_year_the_rule_starts_from_the_stock_that_is_expected_then():
    paths = bm.project(futures_of(schaefer()), {"kind": "fmsy", "interim": 200})
    np.testing.assert_allclose(paths.landings[0, :2], [200, 0.2 * (500 + 100 - 200)])


def test_the_largest_constant_catch_that_keeps_a_stock_at_bmsy_is_msy():
    futures = futures_of(schaefer(goals={"stock": {"at_least": 499}}))
    best = bm.optimize(futures, "yield", rule="constant-catch", robustness_floor=0.9, progress=False)
    assert best.section == {"kind": "catch", "levels": pytest.approx(100, abs=0.5)}
    np.testing.assert_array_equal(best.plan, best.section["levels"])
