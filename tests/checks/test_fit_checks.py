import numpy as np
import pytest
import xarray as xr
from scipy import stats
from studies_for_tests import CASES

import bayes_mice as bm
from bayes_mice.checks.loo import compare, leave_one_out
from bayes_mice.checks.residuals import runs_test
from bayes_mice.checks.suites import diagnose, fit_checks
from bayes_mice.fitting.draws import evenly
from bayes_mice.fitting.predictions import MOST_DRAWS

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def checks(schaefer_fit):
    return fit_checks(schaefer_fit)


def changed(fit, change, *groups):
    tree = fit.tree.copy(deep=True)
    for group in groups:
        tree[group] = change(tree[group].to_dataset())
    return bm.Fit(fit.study, tree)


def test_every_check_is_labelled_and_survives_netcdf(checks, said, tmp_path):
    assert set(checks) == {"priors", "residuals", "status", "loo"}
    for key, check in checks.items():
        check.to_netcdf(tmp_path / key, engine="h5netcdf")
        xr.testing.assert_equal(xr.load_dataset(tmp_path / key, engine="h5netcdf"), check)
        assert check.attrs["title"] and said(check)
        assert all(variable.attrs["long_name"] for variable in check.values())


def test_priors_are_shown_on_the_parameters_as_reported(checks, schaefer_fit):
    priors = checks["priors"]
    assert set(priors.parameter.values) == set(schaefer_fit.summary().index)
    # The default priors are on MSY, and on index_q × K with a log sd of 1.5.
    msy, capacity, scale = (
        np.log(priors.prior.sel(parameter=f"{n}[stock]").values) for n in ("MSY", "K", "index_q")
    )
    width = 2 * stats.norm.ppf(0.95)
    assert np.exp(msy[1]) == pytest.approx(schaefer_fit.study.past.catch.mean(), rel=0.05)
    assert np.ptp(msy) == pytest.approx(0.8 * width, rel=0.05)
    assert np.ptp(scale) == pytest.approx(np.hypot(1.5 * width, np.ptp(capacity)), rel=0.05)
    width = np.log(priors.bin_centre).diff("bin").mean("bin")
    np.testing.assert_allclose(priors.posterior_density.sum("bin") * width, 1, atol=0.011)


def test_shrimp_data_outweigh_their_wide_priors(shrimp_fit, said):
    priors = fit_checks(shrimp_fit)["priors"]
    assert priors.identified.all() and not said(priors, "warnings")


def test_twelve_flat_years_say_that_the_answers_come_from_the_priors(flat_fit, said):
    checks = fit_checks(flat_fit)
    for name in ("r[stock]", "K[stock]", "MSY[stock]"):
        assert name in said(checks["priors"], "warnings")
    assert "from the priors" in said(checks["status"])


def test_catch_alone_says_that_everything_comes_from_the_priors(catch_only_fit, said):
    checks = fit_checks(catch_only_fit)
    assert not checks["priors"].identified.any()
    assert "Bmsy, Fmsy and MSY all come from the priors" in said(checks["priors"], "warnings")
    assert "loo" not in checks
    assert "catch alone" in said(diagnose(catch_only_fit, quick=True, progress=False)["hindcast"])
    with pytest.raises(bm.InputError, match="no posterior fitted to observations"):
        compare({"catch": catch_only_fit})


def test_a_posterior_beyond_its_prior_is_a_warning(schaefer_fit, said):
    priors = fit_checks(changed(schaefer_fit, lambda draws: draws.assign(r=draws.r / 10), "posterior"))[
        "priors"
    ]
    assert "99% of their priors: r[stock]" in said(priors, "warnings")


def test_residuals_are_the_log_of_observed_over_q_times_biomass(checks, schaefer_fit, schaefer_index):
    expected = np.median(schaefer_fit.draws("index_q") * schaefer_fit.draws("biomass")[:-1, 0], axis=1)
    np.testing.assert_allclose(checks["residuals"].residual[0], np.log(schaefer_index / expected), atol=0.02)


def test_exact_biomass_has_the_residuals_of_the_papers_regressions(shrimp_fit):
    # Least squares leaves sds of 0.105 and 0.036, on 13 and 14 degrees of freedom, in 17 rows.
    rmse = fit_checks(shrimp_fit)["residuals"].rmse
    np.testing.assert_allclose(rmse, [0.105 * np.sqrt(13 / 17), 0.036 * np.sqrt(14 / 17)], rtol=0.1)


def test_status_is_pella_and_tomlinsons_closed_form(checks, schaefer_fit):
    biomass, capacity, rate, n = (schaefer_fit.draws(name) for name in ("biomass", "K", "r", "shape"))
    median = checks["status"].sel(quantile=0.5, species="stock")
    fishing = schaefer_fit.study.past.catch[:, 0] / biomass[:-1, 0] / (rate / n)
    np.testing.assert_allclose(
        median.relative_biomass, np.median(n ** (1 / (n - 1)) * biomass[:, 0] / capacity, 1), rtol=0.04
    )
    np.testing.assert_allclose(median.relative_fishing, np.median(fishing, axis=1), rtol=0.06)


def test_missing_values_are_left_out_of_loo(checks):
    assert set(range(2000, 2012)) - set(checks["loo"].observation_time.values) == {2003, 2011}
    assert np.isfinite(checks["loo"].pointwise_elpd).all()


def test_with_exact_biomass_loo_is_that_of_the_stored_likelihood(shrimp_fit):
    stored = shrimp_fit.tree["log_likelihood"]["observed"].values.reshape(shrimp_fit.size, -1)
    stored = stored[evenly(shrimp_fit.size, MOST_DRAWS)]
    found = fit_checks(shrimp_fit)["loo"].pointwise_elpd
    np.testing.assert_allclose(found, leave_one_out(stored).elpd, atol=1e-3)


def test_one_step_ahead_residuals_begin_from_the_first_expected_biomass(checks, schaefer_fit, schaefer_index):
    draws = schaefer_fit.posterior.squeeze()
    expected = np.log(draws.index_q * draws.K * draws.initial_depletion)
    first = (np.log(schaefer_index[0]) - expected) / np.hypot(draws.process_sd, draws.index_sd)
    found = checks["residuals"].one_step_residual[0]
    assert found[0] == pytest.approx(first.median().item())
    np.testing.assert_array_equal(np.isnan(found), np.isnan(schaefer_index))
    assert checks["residuals"].runs_p.item() == runs_test(found.dropna("time").values)[1]


def test_draws_that_cannot_be_filtered_are_left_out_or_reported(schaefer_fit):
    def spoilt(every):
        def spoil(draws):
            return draws.assign(process_sd=draws.process_sd.where(draws.draw % every > 0))

        return changed(schaefer_fit, spoil, "posterior")

    assert compare({"a": spoilt(7), "b": schaefer_fit}).elpd_difference.min() > -0.5
    with pytest.raises(bm.InputError, match="no finite result"):
        compare({"a": spoilt(1)})


def test_a_variant_that_understates_the_error_gets_almost_no_weight(said):
    # The simulated index has an error of 25%, and the variant claims 5%.
    study = bm.load(CASES / "overconfident_variant")
    rival = bm.load(study, settings={"parameters": {"index_sd": 0.05}})
    fits = {"precise": bm.calibrate(rival, seed=1, quick=True, progress=False)}
    fits["base"] = bm.calibrate(study, seed=1, quick=True, progress=False)
    result = compare(fits)
    assert result.weight.sel(model="precise") < 0.05
    assert "base predicts the observations best" in said(result)


def test_a_model_that_is_worse_everywhere_gets_no_weight(shrimp_fit, said):
    vague = {name: 10 * shrimp_fit.posterior[name] for name in ("process_sd", "catch_sd")}
    worse = changed(shrimp_fit, lambda draws: draws.assign(vague), "posterior")
    result = compare({"worse": worse, "fit": shrimp_fit})
    np.testing.assert_allclose(result.weight, [0, 1], atol=1e-6)
    assert "Clearly worse: worse" in said(result)


def test_compare_refuses_fits_of_different_observations(schaefer_fit, flat_fit):
    with pytest.raises(bm.InputError, match=r"different observations, first at index\[stock\] in 2000"):
        compare({"a": schaefer_fit, "b": flat_fit})
    with pytest.raises(bm.InputError, match="by name"):
        compare([schaefer_fit])


def test_an_uncalibrated_fit_gets_its_status_alone_and_says_so(said):
    fit = bm.assume(bm.load("guiana-shrimp"))
    checks = fit_checks(fit)
    assert list(checks) == ["status"] and "not calibrated" in checks["status"].attrs["title"]
    assert all("calibrate the study first" in said(check) for check in diagnose(fit).values())
