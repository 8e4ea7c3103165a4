"""The scatter of catch about effort's prediction, in the fit and in the futures. All data are simulated."""

import numpy as np
import pytest
from scipy import stats
from studies_for_tests import CASES, two_stock_tables

import bayes_mice as bm
from bayes_mice.fitting.density import follow
from bayes_mice.fitting.problem import build_problem

HELD = {"r": 0.5, "K": 2000, "q": 0.01, "index_q": 0.05, "process_sd": 0, "catch_sd": 0.2}


def study_of(process, errors="normal", tables=None, **values):
    settings = {"parameters": HELD | values, "process": process, "model": {"catch_errors": errors}}
    return bm.load(tables=tables or two_stock_tables(years=9), settings=settings)


def projected(*given, **values):
    return bm.project(bm.sample_futures(bm.assume(study_of(*given, **values)), 4096), "status-quo")


@pytest.mark.parametrize(("errors", "law"), [("normal", stats.norm), ("student-t", stats.t(4))])
def test_landings_scatter_as_the_errors_do_and_the_stocks_do_not_feel_it(errors, law):
    plain, scattered = (projected({"catch_scatter": on}, errors) for on in (False, True))
    np.testing.assert_allclose(scattered.biomass, plain.biomass)
    np.testing.assert_allclose(scattered.catch.sel(fleet="line"), plain.catch.sel(fleet="line"))
    logs, levels = np.log(scattered.catch / plain.catch).sel(fleet="trawl"), [0.02, 0.25, 0.5, 0.9]
    np.testing.assert_allclose(np.quantile(logs, levels), 0.2 * law.ppf(levels), atol=0.01)
    assert logs.max() == pytest.approx(0.2 * law.ppf(0.995), rel=1e-3)


def test_scatter_that_persists_keeps_its_size_and_its_correlation():
    fit = bm.assume(
        study_of({"catch_scatter": True, "catch_autocorrelated": True}, catch_autocorrelation=0.6)
    )
    logs = np.log(bm.sample_futures(fit, 4096).data.catch_scatter.sel(species="cod", fleet="trawl")).values
    assert logs[:, -1].std() == pytest.approx(0.2, rel=0.05)
    assert np.corrcoef(logs[:, -2:].T)[0, 1] == pytest.approx(0.6, abs=0.04)


def test_the_likelihood_of_persistent_errors_is_the_joint_normal_and_starts_afresh_after_a_gap():
    tables = two_stock_tables(years=9)
    tables["catch"].loc[tables["catch"].eval("time == 2003 and species == 'hake'"), "catch"] = np.nan
    study = study_of({"catch_autocorrelated": True}, tables=tables, catch_autocorrelation=0.6)
    problem, pair = build_problem(study), (1, study.fleets.index("trawl"))
    run = follow(
        problem, None, problem.space.values(problem.space.constrain(np.zeros(problem.space.size))[0])
    )
    errors = (problem.observed["catch"].log_value - run.expected["catch"])[pair]
    exact = sum(
        stats.multivariate_normal(cov=0.04 * 0.6 ** abs(np.subtract.outer(spell, spell))).logpdf(
            errors[spell]
        )
        for spell in (np.arange(3), np.arange(4, 9))
    )
    assert run.log_likelihood["catch"][pair].sum() == pytest.approx(exact)


@pytest.mark.slow
def test_the_fitted_scatter_reaches_a_goal_on_catch():
    """The fishery that made the data meets the goal in 0.20 of its futures. With no scatter it seems 0.80."""
    fit = bm.calibrate(bm.load(CASES / "scattered_catch"), seed=1, progress=False)
    assert bm.evaluate(bm.sample_futures(fit), "status-quo").robustness == pytest.approx(0.2, abs=0.12)
