from dataclasses import replace
from math import comb

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from studies_for_tests import futures_of, schaefer, two_stock_tables

import bayes_mice as bm


def test_a_random_walk_stays_above_its_start_with_sparre_andersens_probability():
    walk = schaefer(parameters={"r": 0.0, "process_sd": 0.1}, goals={"stock": {"at_least": 500}})
    score = bm.evaluate(futures_of(walk, n=40000), "closure")
    exact = np.array([comb(2 * n, n) / 4**n for n in range(1, 21)])
    assert np.all(np.abs(score.over_time.values - exact) < 4 * np.sqrt(exact * (1 - exact) / 40000))
    assert score.robustness_se == pytest.approx(np.sqrt(exact[-1] * (1 - exact[-1]) / 40000), rel=0.05)


def test_one_step_viability_is_a_normal_tail():
    study = schaefer(parameters={"process_sd": 0.2}, goals={"stock": {"at_least": 480}}, horizon={"years": 1})
    score = bm.evaluate(futures_of(study, n=40000), "status-quo")
    expected = 500 + 100 - 500 * (1 - np.exp(-0.1))
    assert score.robustness == pytest.approx(
        stats.norm.sf(np.log(480 / expected) / 0.2), abs=4 * score.robustness_se
    )


MANY_GOALS = {
    "lowest": {"indicator": "biomass", "at_least": 0.5, "relative_to": "lowest", "window_years": 5},
    "yearly": {
        "indicator": "catch",
        "at_least": 1.5,
        "relative_to": "mean",
        "per": "year",
        "growth": "1%/year",
    },
    "usual": {"indicator": "catch", "by": "fleet", "at_least": 0.35, "relative_to": "status-quo"},
    "poaching": {"indicator": "illegal-effort", "at_most": 2500, "per": "step"},
    "richness": {"indicator": "species-alive", "at_least": 2},
    "groups": {"indicator": "groups-alive", "at_least": 2},
    "mixed": {"indicator": "simpson", "at_least": 0.1, "relative_to": "last"},
}


@pytest.fixture(scope="module")
def futures():
    return futures_of(bm.load("guiana-illegal", settings={"goals": MANY_GOALS}), n=300, spread=0.1)


def test_streaming_and_whole_paths_agree_on_every_kind_of_goal(futures):
    streamed = bm.evaluate(futures, "enforcement-only")
    whole = bm.viability(bm.project(futures, "enforcement-only"), futures.study.goals)
    assert sum(0 < share < 1 for share in streamed.goals.values()) >= 6
    for ours, theirs in zip(streamed.outcome, whole.outcome, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-30)


def test_goals_agree_with_their_definitions_on_the_paths(futures):
    paths = bm.project(futures, "enforcement-only")
    after = np.concatenate([paths.biomass[:, 1:], paths.final_biomass.values[:, None]], axis=1)
    above = after >= np.array([13751, 15943, 2218])
    lowest = paths.past_biomass.values[:, -20:].min(axis=1, keepdims=True)
    mean = np.nansum(futures.study.past.catch) / 12
    yearly = paths.landings.values.reshape(-1, 32, 4).sum(axis=2)
    expected = {
        "biodiversity": (above[..., 0] | above[..., 1]) & above[..., 2],
        "profit": (paths.profit >= 0).all("fleet").values,
        "lowest": (after >= 0.5 * lowest).all(axis=2),
        "yearly": yearly >= 1.5 * mean * 1.01 ** (np.arange(32) + 0.75),
        "richness": (after >= paths.lost_below.values[:, None]).sum(axis=2) >= 2,
    }
    goals = bm.evaluate(futures, "enforcement-only").goals
    assert {name: goals[name] for name in expected} == {
        name: met.all(axis=1).mean() for name, met in expected.items()
    }


def test_each_future_fares_under_its_own_scenario_as_in_the_whole(futures):
    score = bm.evaluate(futures, "enforcement-only")
    for name, part in score.by_climate.items():
        own = (score.outcomes.climate == name).values
        np.testing.assert_array_equal(part.outcomes.years_held[own], score.outcomes.years_held[own])
    assert sum(score.fails_first.values()) == pytest.approx(1 - score.robustness)


def test_scores_do_not_depend_on_the_chunk_size():
    futures = futures_of(schaefer(parameters={"process_sd": 0.3}), n=700)
    scores = [bm.evaluate(replace(futures, chunk_size=size), "status-quo") for size in (256, 1024)]
    np.testing.assert_array_equal(scores[0].outcome.held, scores[1].outcome.held)


def test_catch_value_and_extinction_match_a_stock_that_only_declines():
    score = bm.evaluate(futures_of(schaefer(parameters={"r": 0.0, "q": 0.03})), "status-quo")
    catch = 500 * np.exp(-0.3 * np.arange(20)) * (1 - np.exp(-0.3))
    assert score.mean_catch == pytest.approx(catch.mean())
    assert score.npv == pytest.approx(catch @ 1.03 ** -np.arange(20))
    assert score.extinction_year == {"cod": 2020 + int(np.ceil(np.log(100) / 0.3))}


def test_a_future_that_is_not_finite_is_counted_and_never_viable():
    class Broken:
        def init(self, levers):
            return None

        def step(self, memory, observation, levers):
            return None, jnp.where((observation.index > 1.5) & (observation.step == 19), jnp.nan, 0.0)

    futures = futures_of(schaefer(goals={"stock": {"at_least": None, "at_most": 1e9}}))
    for score in (
        bm.evaluate(futures, Broken()),
        bm.viability(bm.project(futures, Broken()), futures.study.goals),
    ):
        assert 0 < score.non_finite < 256
        assert score.robustness == 1 - score.non_finite / 256
        assert "not finite" in score.warnings[0]


def test_a_closed_fleet_meets_a_profit_goal_of_zero_unless_it_has_overhead():
    goal = {"stock": None, "pay": {"indicator": "profit", "by": "fleet", "at_least": 0}}
    for fleet, expected in (({"variable_cost": 99}, 1), ({"overhead": "1/year"}, 0)):
        assert (
            bm.evaluate(futures_of(schaefer(goals=goal, fleets={"trawl": fleet})), "closure").robustness
            == expected
        )


def test_the_status_quo_harvest_rate_is_each_futures_own():
    values = {
        "r": 0.4,
        "K": {"cod": 1000, "hake": 400},
        "q": {"cod": {"trawl": 0.01}, "hake": {"trawl": 0.02}},
    }
    futures = futures_of(bm.load(tables=two_stock_tables(), settings={"parameters": values}), spread=0.3)
    paths = bm.project(futures, "status-quo").sel(species="cod", fleet="line")
    recent = (20 / paths.past_biomass[:, -4:-1]).mean("state_time")
    np.testing.assert_allclose((paths.catch / paths.biomass)[:, 5], recent)
    stated = bm.project(futures, {"kind": "status-quo", "levels": {"line:cod": 0.1}}).sel(
        species="cod", fleet="line"
    )
    np.testing.assert_allclose(stated.catch / stated.biomass, 0.1)


def test_a_mean_that_a_few_futures_make_is_called_so():
    def warned(sd):
        study = schaefer(parameters={"process_sd": sd, "r": 0.0, "K": 1e9, "initial_depletion": 1e-6})
        return "medians" in " ".join(bm.evaluate(futures_of(study), "status-quo").warnings)

    assert warned(1.0)
    assert not warned(0.05)


def test_a_lost_stock_that_regrows_stays_lost():
    goals = {"stock": None, "kept": {"indicator": "species-alive", "at_least": 1}}
    futures = futures_of(schaefer(species={"cod": {"lost_below": 100}}, goals=goals))
    raid = {"kind": "table", "levels": {"trawl": {2020: 0, 2022: 200, 2024: 0}}}
    paths, score = bm.project(futures, raid), bm.evaluate(futures, raid)
    lost = int((paths.biomass[0, :, 0] < 100).argmax("time"))
    assert paths.final_biomass[0, 0] > 100 and score.extinction_year == {"cod": 2020 + lost}
    assert paths.species_alive[0].values.tolist() == [1] * lost + [0] * (20 - lost)
    assert score.viable_share == bm.viability(paths, futures.study.goals).viable_share == (lost - 1) / 20
