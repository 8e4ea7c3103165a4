import numpy as np
import pytest
from analysis.one_year import EFFORT, SHARE, Q, above, compared, said, study

import bayes_mice as bm
from bayes_mice.analysis.easing import Thresholds
from bayes_mice.analysis.running import analyze


def test_the_smallest_easing_is_the_shortfall_at_the_quantile_and_spares_goals_that_hold():
    comparison = compared(study(food=200, stock=100))
    result = analyze(comparison, "easing", strategy="status-quo", probability=0.8, progress=False)
    needed = 1 - 700 * SHARE / 200
    assert result.easing.values == pytest.approx([needed, 0, 0], abs=0.02)
    assert result.easing_alone[0] == result.easing[0] and result.easing_alone[1:].isnull().all()
    assert result.robustness == pytest.approx(0.8, abs=0.025)


def test_a_zero_profit_threshold_is_eased_by_a_share_of_the_status_quos_costs():
    result = analyze(compared(study(cost=1.0)), "easing", strategy="double", progress=False)
    loss = 2 * EFFORT - 600 * (1 - np.exp(-0.4))
    assert result.common_easing.isnull().all() and loss > EFFORT and "No easing of up to 100%" in said(result)
    result = analyze(compared(study(cost=1.0)), "easing", strategy="status-quo", progress=False)
    assert result.easing.sel(goal="profit") == pytest.approx((EFFORT - 600 * SHARE) / EFFORT, abs=0.02)
    assert "share of the costs" in said(result)


def test_an_eased_goal_as_printed_gives_the_stated_probability_when_put_in_the_study():
    result = analyze(compared(study(cost=1.0)), "easing", strategy="status-quo", progress=False)
    limit = float(result.eased_goal.sel(goal="profit").item().removesuffix(" €").split()[-1])
    eased = compared(study(cost=1.0, goals={"profit": {"at_least": limit}}))
    assert eased.scores["status-quo"].robustness == pytest.approx(float(result.robustness), abs=0.002)


def test_ceilings_rise_and_counts_fall_by_whole_species():
    species = {name: {"price": 1.0} for name in ("hake", "ling", "sole")}
    goals = {
        "cap": {"indicator": "effort", "at_most": 100},
        "kept": {"indicator": "species-alive", "at_least": 4},
    }
    thresholds = Thresholds(bm.sample_futures(bm.assume(study(species=species, goals=goals)), 10))
    assert thresholds.eased(0.3)["cap"].threshold == pytest.approx(130)
    assert [thresholds.eased(share)["kept"].measure.count for share in (-0.5, 0.24, 0.25, 0.5, 1)] == [
        4,
        4,
        3,
        2,
        1,
    ]


def test_the_frontier_of_a_fixed_plan_against_its_binding_threshold_is_the_tail_of_the_catch():
    comparison = compared(study(food=200))
    result = analyze(
        comparison, "frontier", against="threshold", strategy="status-quo", reoptimize=False, progress=False
    )
    expected = [above(200 * (1 - share) / SHARE) for share in result.easing.values]
    assert result.title.endswith("food") and result.robustness.values == pytest.approx(expected, abs=0.03)
    with pytest.raises(bm.InputError, match="go with against"):
        analyze(comparison, "frontier", goal="food", progress=False)


@pytest.mark.slow
def test_reoptimising_finds_the_easing_at_which_food_and_stock_just_share_the_stock():
    # Catch and what is left add up to K, so both floors can be met only where K ≥ (1 − easing)·(500 + 500).
    result = analyze(
        compared(study(food=500, stock=500, cost=0.0)), "easing", reoptimize=True, progress=False
    )
    assert result.common_easing.sel(strategy="re-optimised") == pytest.approx(1 - 600 / 1000, abs=0.02)
    assert result.common_easing.sel(strategy="double") > 0.55
    assert result.mean_control.item() == pytest.approx(np.log(2) / Q, rel=0.06)


@pytest.mark.slow
def test_the_reoptimised_frontier_against_a_threshold_follows_the_sum_of_the_floors():
    comparison = compared(study(food=500, stock=500, cost=0.0))
    result = analyze(
        comparison, "frontier", against="threshold", goal="food", easings=[-0.4, 0.4], progress=False
    )
    assert result.robustness.values == pytest.approx([above(1200), above(800)], abs=0.035)


@pytest.mark.slow
def test_the_frontier_against_yield_is_the_largest_harvest_that_each_robustness_allows():
    one_year = {"strategies": {"max-robustness": {"lookahead_years": 0}}}
    result = analyze(
        compared(bm.load(study(stock=400, cost=0.0), settings=one_year)),
        "frontier",
        floors=[0.5, 0.8],
        progress=False,
    )
    assert result.robustness.values == pytest.approx([0, 0.5, 0.8, 1], abs=0.035)
    # The stock must stay at 400 t where K is at the quantile 1 − robustness.
    best = 1000 * (1 - 400 / (1500 - 1000 * result.robustness.values[1:]))
    assert result.mean_catch.values[1:] == pytest.approx(best, rel=0.04)
    assert result.efficient.all()
