"""Each statistic against a closed form or a count by hand."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from studies_for_tests import two_stock_tables

import bayes_mice as bm
from bayes_mice.checks.loo import comparable, leave_one_out, model_weights, shared_order
from bayes_mice.checks.predictive import tail_chances
from bayes_mice.checks.priors import prior_share
from bayes_mice.checks.refits import Peel, peeled
from bayes_mice.checks.residuals import runs_test
from bayes_mice.checks.retrospective import hindcast, retrospective
from bayes_mice.checks.status import status_check
from bayes_mice.fitting.posterior import observation_table
from bayes_mice.fitting.problem import build_problem
from bayes_mice.model.history import Trajectory


def test_the_runs_test_is_the_share_of_all_orders_with_as_few_runs():
    orders = [np.where(np.isin(range(9), above), 1.0, -1.0) for above in itertools.combinations(range(9), 4)]
    runs = np.array([len(list(itertools.groupby(order))) for order in orders])
    for order, count in zip(orders, runs, strict=True):
        assert runs_test(order) == (count, pytest.approx((runs <= count).mean()))


def test_the_runs_test_fails_long_spells_but_not_alternation():
    assert runs_test(np.repeat([1.0, -1.0], 6))[1] < 0.01
    assert runs_test(np.ones(12))[1] < 0.01
    assert runs_test(np.tile([1.0, -1.0], 6))[1] == 1


def test_prior_share_is_the_closed_form_of_a_normal_model():
    # Standard normal priors. The data fix the sum of the first two, and give the third a precision of 3.
    precision = np.eye(3) + np.array([[100, 100, 0], [100, 100, 0], [0, 0, 3]])
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(3), np.linalg.inv(precision), 40_000)
    share = prior_share(np.column_stack([draws, draws[:, 0] + draws[:, 1]]), draws)
    np.testing.assert_allclose(share, [0.995, 0.995, 1 / 4, 1 / 201], atol=0.02)


def test_what_follows_an_unmoved_prior_along_a_curve_is_owed_to_it():
    scores = np.random.default_rng(0).standard_normal((40_000, 1))
    assert prior_share(scores**2, scores).item() == pytest.approx(1, abs=0.05)


def test_loo_is_the_closed_form_of_a_normal_mean():
    random = np.random.default_rng(0)
    values = random.standard_normal(12)
    means = values.mean() + random.standard_normal((4000, 1)) / np.sqrt(12)
    loo = leave_one_out(stats.norm.logpdf(values, means))
    exact = stats.norm.logpdf(values, (values.sum() - values) / 11, np.sqrt(1 + 1 / 11))
    np.testing.assert_allclose(loo.elpd, exact, atol=0.03)
    assert not loo.unreliable.any()


def test_loo_flags_an_observation_that_has_a_parameter_to_itself_but_not_a_constant_term():
    draws = np.random.default_rng(0).standard_normal(4000)
    loo = leave_one_out(np.column_stack([-0.5 * draws**2, -0.1 * draws, np.zeros(4000)]))
    assert loo.unreliable.tolist() == [True, False, False]
    assert loo.elpd[2] == pytest.approx(0)


def test_an_observation_with_a_parameter_to_itself_does_not_decide_between_equal_models():
    draws = np.random.default_rng(0).standard_normal((8, 2000, 1))
    loos = [leave_one_out(np.hstack([-0.5 * one**2, -0.1 * one])) for one in draws]
    # The mean of exp(-z²/2) is 1/√2, and the variance of z²/2 is 1/2.
    np.testing.assert_allclose(comparable(loos)[:, 0], -np.log(2) / 2 - 0.5, atol=0.15)
    np.testing.assert_array_equal(comparable(loos)[:, 1], [loo.elpd[1] for loo in loos])


def test_weights_average_the_odds_over_every_weighting_of_the_observations():
    # With two observations the bootstrap is uniform, and so are the log odds: between -2 and 6.
    exact = (np.logaddexp(0, 6) - np.logaddexp(0, -2)) / 8
    assert model_weights(np.array([[3.0, -1], [0, 0]])) == pytest.approx([exact, 1 - exact], abs=0.02)


def test_models_that_predict_alike_share_the_weight_whichever_is_ahead():
    shared = np.random.default_rng(0).normal(-1, 0.7, (1, 30))
    np.testing.assert_allclose(model_weights(shared + np.array([[0.002], [0], [-0.002]])), 1 / 3, atol=0.03)


def test_observations_are_joined_by_label():
    tables = two_stock_tables(years=6)
    backwards = {"species": {"hake": {}, "cod": {}}}
    studies = {"a": bm.load(tables=tables), "b": bm.load(tables=tables, settings=backwards)}
    first, second = (observation_table(one, build_problem(one)).observed.values for one in studies.values())
    assert (first != second).any()
    np.testing.assert_array_equal(second[shared_order(studies)[1]], first)


def test_predictive_chances_find_errors_that_are_too_large_or_come_in_spells():
    real, replicated = np.random.default_rng(0).standard_normal((2, 2000, 30))
    assert tail_chances(real, replicated) == pytest.approx((0.5, 0.5), abs=0.05)
    assert tail_chances(3 * real, replicated)[0] < 0.01
    assert tail_chances(np.sort(real), replicated)[1] < 0.01


def test_a_peel_is_cut_by_the_calendar_where_the_index_ends_early(schaefer):
    problem = build_problem(schaefer)
    for years, last in ((1, 2010), (2, 2009), (3, 2008)):
        peel = peeled(schaefer, problem, years)
        assert schaefer.past.time[peel.observed["index"].seen[0]].max() == last
        assert schaefer.past.time[peel.counted > 0].max() == last + 1


def test_mohns_rho_is_the_mean_relative_gap_in_each_peels_last_year(schaefer, said):
    full = 100.0 + np.arange(12)[None]
    first, second = full.copy(), full.copy()
    first[0, 10], second[0, 9] = 110 * 1.2, 109 * 1.4
    peels = [
        Peel(years, {"biomass": path}, np.zeros(0), True) for years, path in enumerate([full, first, second])
    ]
    check = retrospective(schaefer, peels[0], peels[1:])
    assert check.mohn_rho.item() == pytest.approx(0.3)
    assert check.estimate.count("time").values.ravel().tolist() == [12, 11, 10]
    assert "overestimated" in said(check, "warnings")


def test_mase_is_the_log_error_over_that_of_the_last_value_seen(schaefer, schaefer_index, said):
    logs = np.log(schaefer_index)
    peels = [Peel(years, {}, logs[None] + 5.0, True) for years in (1, 2, 8)]
    check = hindcast(schaefer, build_problem(schaefer), peels)
    # 2011 is missing, and so is 2003: 2004 is set against 2002.
    assert check["count"].item() == 2
    assert check.mase.item() == pytest.approx(10 / (abs(logs[10] - logs[9]) + abs(logs[4] - logs[2])))
    assert "no better" in said(check, "warnings")


def test_status_adds_the_quarters_of_the_last_year():
    study = bm.load(tables={"catch": pd.DataFrame({"time": 2000 + np.arange(12) / 4, "catch": 1.0})})
    biomass = np.array([400.0, 400, 400, 800])[:, None, None] * np.ones((1, 1, 13))
    catch = np.tile([0, 10, 30, 80.0], (4, 1, 3))
    points = {"Bmsy": np.full((4, 1), 500.0), "Fmsy": np.array([[0.25], [0.25], [0.5], [0.25]])}
    status = status_check(
        study, Trajectory({"biomass": biomass}, {}, catch[:, :, None], None, points, {}, {}, {}, {}, {})
    )
    np.testing.assert_allclose(status.kobe_biomass[:, 0], [0.8, 0.8, 0.8, 1.6])
    np.testing.assert_allclose(status.kobe_fishing[:, 0], [1.2, 1.2, 0.6, 0.6])
    assert status.kobe_probability[0].to_series().to_dict() == {
        "healthy": 0.25,
        "overfishing": 0,
        "overfished": 0.25,
        "overfished and overfishing": 0.5,
    }
