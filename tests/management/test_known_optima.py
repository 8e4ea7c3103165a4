import numpy as np
import pytest
from scipy import stats
from studies_for_tests import futures_of, schaefer

import bayes_mice as bm

pytestmark = pytest.mark.slow


def test_the_largest_steady_yield_is_schaefers_msy():
    futures = futures_of(schaefer(horizon={"years": 100}))
    best = bm.optimize(futures, "yield", block_years=1, progress=False)
    middle = bm.project(futures, best).isel(future=0, time=slice(30, 60))
    assert middle.catch.mean().item() == pytest.approx(0.4 * 1000 / 4, rel=0.01)
    assert middle.biomass.mean().item() == pytest.approx(500, rel=0.01)


def test_the_most_valuable_plan_holds_the_golden_rule_stock():
    futures = futures_of(schaefer(horizon={"years": 100}, economics={"discount_rate": "8%/year"}))
    best = bm.optimize(futures, "npv", block_years=1, progress=False)
    stock = bm.project(futures, best).biomass.isel(future=0, time=slice(10, 50))
    assert stock.mean().item() == pytest.approx(500 * (1 - 0.08 / 0.4), rel=0.01)


LEAST_CATCH, LEAST_STOCK, NOISE = 90.0, 250.0, 0.15


def best_probability_by_dynamic_programming(steps):
    edges = np.linspace(np.log(LEAST_STOCK), np.log(3000), 601)
    stock, share = np.exp((edges[1:] + edges[:-1]) / 2), np.linspace(0, 1 - np.exp(-2), 40)[:, None]
    catch = LEAST_CATCH + share * (stock - LEAST_CATCH)
    left = np.log(np.maximum(stock + 0.4 * stock * (1 - stock / 1000) - catch, 1e-9))
    moves = np.diff(stats.norm.cdf((edges - left[..., None]) / NOISE), axis=-1)
    value = np.ones(stock.size)
    for _ in range(steps):
        value = (moves @ value).max(axis=0)
    return np.interp(500, stock, value)


@pytest.fixture(scope="module")
def risky():
    goals = {"stock": {"at_least": LEAST_STOCK}, "food": {"indicator": "catch", "at_least": LEAST_CATCH}}
    seen = {"noise_sd": 0, "delay_steps": 0}
    # The printed form with one species is Schaefer's model with a catch proportional to effort.
    web = {"dynamics": "lotka-volterra", "form": "printed"}
    study = schaefer(model=web, parameters={"process_sd": NOISE}, goals=goals, monitoring=seen)
    return futures_of(study, n=20000)


def test_feedback_reaches_the_viability_that_dynamic_programming_allows(risky):
    exact = best_probability_by_dynamic_programming(20)
    assert 0.3 < exact < 0.9
    assert bm.optimize(risky, rule="feedback", block_years=20, progress=False).robustness == pytest.approx(
        exact, abs=0.02
    )


def test_by_default_the_largest_yield_does_not_empty_the_stock_as_the_horizon_ends():
    """Bmsy is 500. With nothing after the horizon, the stock ends under 300."""
    futures = futures_of(schaefer(parameters={"process_sd": NOISE}))
    ends = [
        bm.project(futures, bm.optimize(futures, "yield", quick=True, **keys)).final_biomass.median()
        for keys in ({}, {"lookahead_years": 0})
    ]
    assert ends[0] > 420 and ends[1] < 300


@pytest.mark.slow
def test_a_floor_on_robustness_is_met_and_costs_yield():
    futures = futures_of(schaefer(parameters={"process_sd": NOISE}), n=20000)
    free, held = (
        bm.optimize(futures, "yield", robustness_floor=floor, lookahead_years=0, progress=False)
        for floor in (None, 0.8)
    )
    assert free.robustness < 0.3
    assert held.robustness == pytest.approx(0.8, abs=0.025)
    steady = (
        bm.evaluate(futures, {"kind": "status-quo", "multiples": {"trawl": m}})
        for m in np.arange(0.5, 3, 0.1)
    )
    assert max(score.mean_catch for score in steady if score.robustness >= 0.8) < held.value < free.value
