import numpy as np
import pytest
from analysis.one_year import COST, EFFORT, SHARE, Q, compared, said, study

import bayes_mice as bm
from bayes_mice.analysis.draws import with_groups
from bayes_mice.analysis.running import analyze


def test_slopes_are_the_elasticities_of_the_closed_form():
    groups = {"size": ["K"], "q": ["q"], "growth": ["r"], "both": ["K", "q"]}
    result = analyze(
        compared(study(), spread=0), "sensitivity", strategy="status-quo", groups=groups, progress=False
    )
    by_q = Q * EFFORT * (1 - SHARE) / SHARE
    assert result.slope.sel(outcome="mean catch").values == pytest.approx([1, by_q, 0, 1 + by_q], abs=0.002)
    assert result.slope.sel(outcome="mean biomass").values == pytest.approx([1, 0, 0, 1], abs=1e-9)
    revenue = 1000 * SHARE
    assert result.slope.sel(group="size", outcome="net present value") == pytest.approx(
        revenue / (revenue - COST * EFFORT)
    )
    assert result.mean_catch.sel(group="size", change=0.1) == pytest.approx(1.1 * revenue)


def test_a_draw_that_keeps_its_state_answers_to_initial_stocks_but_not_to_capacity():
    options = {"groups": ["initial_depletion", "K"], "rerun_record": False, "progress": False}
    result = analyze(compared(study()), "sensitivity", strategy="status-quo", **options)
    assert result.slope.sel(outcome="mean catch").values == pytest.approx([1, 0], abs=1e-9)


@pytest.mark.slow
def test_a_group_run_through_the_record_gives_what_a_study_with_those_values_gives():
    quiet = {"inflow_sd": 0, "inflow_range": 0, "illegal_effort_sd": 0}
    lags = {"AW": 13.2, "GW": 52.8, "CrC": 0}

    def futures(**parameters):
        settings = {"parameters": quiet | parameters, "horizon": {"last_year": 2034}}
        return bm.sample_futures(bm.assume(bm.load("guiana-illegal", settings=settings)), 256, 1)

    result = analyze(
        futures(), "sensitivity", strategy="trend", groups=["lag_months", "inflow"], progress=False
    )
    for group, value in (("lag_months", lags), ("inflow", 471487 * 1.1)):
        direct = float(bm.project(futures(**{group: value}), "trend").landings.mean()) * 4
        assert result.mean_catch.sel(group=group, change=0.1) == pytest.approx(direct, rel=1e-6)
        assert result.mean_catch.sel(group=group, change=0.0) != pytest.approx(direct, rel=1e-4)


def test_each_horizon_gives_what_futures_of_that_length_give_and_a_trend_goes_on():
    stated = study(food=120, fleets={"boats": {"trend": "5%/year"}}, strategies={"trend": {}})
    comparison = compared(stated, n=1024)
    result = analyze(comparison, "horizon", strategy="trend", years=[1, 10], progress=False)
    for years in (1, 10):
        direct = bm.evaluate(bm.sample_futures(comparison.futures.fits[0], 1024, 2, years=years), "trend")
        found = result.sel(strategy="trend", years=years)
        assert [found.robustness, found.mean_catch, found.npv] == pytest.approx(
            [direct.robustness, direct.mean_catch, direct.npv]
        )


def test_sobol_indices_match_those_of_a_product_of_independent_factors():
    # With r = 0 the final stock is K × depletion × noise, times a constant.
    stated = study(uncertain=("K", "initial_depletion"), parameters={"r": 1e-9, "process_sd": 0.3})
    result = analyze(compared(stated), "sobol", strategy="status-quo", progress=False).sel(
        outcome="final biomass"
    )
    relative = np.array([1 / 12, 1 / 12, np.expm1(0.3**2)])
    whole = np.prod(1 + relative)
    assert list(result.input) == ["K", "initial_depletion", "chance"]
    assert result.first_order.values == pytest.approx(relative / (whole - 1), abs=0.06)
    assert result.total.values == pytest.approx(relative * whole / (1 + relative) / (whole - 1), abs=0.06)


def test_sobol_refuses_a_posterior_unless_told_to_spread_its_medians_independently():
    fit = bm.assume(study(uncertain=("K", "r")), 1, spread=0.5)
    posterior = with_groups(fit, posterior=fit.posterior.assign(r=500 / fit.posterior.K))
    posterior.tree.attrs["sampler"] = "numpyro"
    futures = bm.sample_futures(posterior, 4096)
    with pytest.raises(bm.InputError, match=r"independent inputs.*r\[cod\] and K\[cod\] by -0.9.*`shares`"):
        analyze(futures, "sobol", strategy="status-quo", progress=False)
    result = analyze(futures, "sobol", strategy="status-quo", spread=0.1, by_entry=True, progress=False)
    assert result.total.sel(outcome="mean catch", input=["K[cod]", "r[cod]"]).values == pytest.approx(
        [1, 0], abs=0.02
    )
    assert "not a posterior" in said(result)
