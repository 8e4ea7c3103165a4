import os

import arviz as az
import numpy as np
import pymc as pm
import pytest

import bayes_mice as bm
from bayes_mice.calibration.compat import pointwise_loo
from bayes_mice.calibration.pymc_model import pymc_model
from bayes_mice.calibration.pymc_route import CHANGED_WARNING, calibrate_pymc, fit_from_pymc
from bayes_mice.progress import silent

ALBACORE = {"K": 279.8, "r": 0.293, "index_q": 0.2389, "MSY": 19.26}


@pytest.mark.slow
def test_albacore_converges_to_the_published_means_without_forking_or_touching_the_flags(
    reference, monkeypatch
):
    flags = os.environ["XLA_FLAGS"]
    monkeypatch.setattr(os, "fork", lambda: pytest.fail("forked"), raising=False)
    fit = calibrate_pymc(bm.load(reference / "data" / "south_atlantic_albacore"), 1, False, silent)
    assert fit.converged and fit.sampler == "pymc" and CHANGED_WARNING not in fit.warnings
    assert os.environ["XLA_FLAGS"] == flags
    errors = az.mcse(fit.posterior[list(ALBACORE)])
    for name, published in ALBACORE.items():
        assert abs(fit.draws(name).mean() - published) < 0.05 * published + 3 * errors[name].item()


@pytest.mark.slow
def test_a_replaced_prior_and_an_added_term_reweight_the_posterior_as_bayes_rule_says(shrimp_fit):
    study = shrimp_fit.study

    def hierarchical():
        return pm.Normal("temperature_elasticity", pm.Normal("usual", 0, 3), 4, dims="species")

    with pymc_model(study, 1, priors={"temperature_elasticity": hierarchical}, progress=False) as model:
        pm.Normal("survey", pm.math.log(model["biomass"][-1, 0]), 0.1, observed=np.log(4000))
        pm.Normal("unrelated", 5e4, 1e-3)
        pm.Deterministic("thousands", model["biomass"] / 1000, dims=("state_time", "species"))
    fit = calibrate_pymc(study, 1, False, silent, model)
    assert fit.converged and CHANGED_WARNING in fit.warnings

    # The new prior is Normal(0, 5) once `usual` is integrated out; the study's is Normal(0, 20).
    elasticity, last = shrimp_fit.draws("temperature_elasticity")[0], shrimp_fit.draws("biomass")[-1, 0]
    weights = np.exp(((elasticity / 20) ** 2 - (elasticity / 5) ** 2 - (np.log(last / 4000) / 0.1) ** 2) / 2)
    for before, after in (
        (elasticity, fit.draws("temperature_elasticity")),
        (last, fit.draws("biomass")[-1]),
    ):
        assert abs(after.mean() - np.average(before, weights=weights)) < 0.15 * before.std()
        assert abs(after.mean() - before.mean()) > 0.4 * before.std()
    assert fit.summary().loc["unrelated", "sd"] == pytest.approx(1e-3, rel=0.1)
    start = bm.sample_futures(fit, 256).data.biomass.mean()
    assert start == pytest.approx(fit.posterior.thousands.isel(past_time=-1).mean().item() * 1000, rel=0.03)


@pytest.mark.slow
def test_a_users_own_draws_become_a_fit_with_a_verdict(shrimp_fit):
    with pymc_model(shrimp_fit.study, guided=False) as model:
        draws = pm.sample(
            60,
            tune=150,
            chains=2,
            cores=1,
            nuts_sampler="pymc",
            compile_kwargs={"mode": "JAX"},
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=False,
        )
    fit = fit_from_pymc(model, draws)
    assert fit.size == 120 and fit.converged is False and "Too few effective draws" in str(fit.verdict)
    ours, theirs = shrimp_fit.summary(), fit.summary()
    np.testing.assert_array_less(abs(theirs["mean"] - ours["mean"]), 0.7 * ours["sd"])
    draws.posterior["biomass"] = draws.posterior["biomass"] * 2
    with pytest.raises(bm.InputError, match="very model that was sampled"):
        fit_from_pymc(model, draws)


def test_models_that_cannot_be_calibrated_are_refused():
    study = bm.load("guiana-shrimp")
    with pytest.raises(bm.InputError, match="`pymc_model` returned"):
        calibrate_pymc(study, 0, True, silent, pm.Model())
    model = pymc_model(study, guided=False)
    with pytest.raises(bm.InputError, match="another study"):
        calibrate_pymc(bm.load(study, settings={"model": {"form": "ricker"}}), 0, True, silent, model)
    with pytest.raises(bm.InputError, match=r"what `pm\.sample` returned"):
        fit_from_pymc(model, {})
    with model:
        pm.Gamma("biomass_sd", 2, 20)
    with pytest.raises(bm.InputError, match="would not reach the dynamics"):
        calibrate_pymc(study, 0, True, silent, model)
    with model:
        pm.Bernoulli("regime", 0.5)
    with pytest.raises(bm.InputError, match="discrete 'regime'"):
        calibrate_pymc(study, 0, True, silent, model)


def test_leave_one_out_matches_the_closed_form_for_a_normal_mean():
    random = np.random.default_rng(0)
    data = random.standard_normal(20)
    means = random.normal(data.mean(), 20**-0.5, (4, 1000, 1))
    found, pareto_k = pointwise_loo(-0.5 * (data[None, None] - means) ** 2 - 0.5 * np.log(2 * np.pi))
    exact = -0.5 * (data - (data.sum() - data) / 19) ** 2 / (20 / 19) - 0.5 * np.log(2 * np.pi * 20 / 19)
    np.testing.assert_allclose(found, exact, atol=0.03)
    assert pareto_k.max() < 0.5
