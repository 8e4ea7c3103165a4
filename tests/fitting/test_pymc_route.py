import os

import arviz as az
import numpy as np
import pymc as pm
import pytest
from route_studies import PRIOR, assert_moments, schaefer, steady, steady_posterior

import bayes_mice as bm
from bayes_mice import plots
from bayes_mice.fitting.interop.pymc_route import MODEL_CHANGED

ALBACORE = {"K": 279.8, "r": 0.293, "index_q": 0.2389, "MSY": 19.26}


@pytest.fixture(scope="module")
def study():
    return steady()


def test_a_replaced_prior_and_an_added_term_give_the_closed_form_and_reach_the_futures(study):
    def hierarchical():
        return pm.Normal("level", pm.Normal("usual", 6, 0.3), 0.4, dims="species")

    with bm.pymc_model(study, 1, priors={"level": hierarchical}, progress=False) as model:
        pm.Normal("survey", pm.math.log(model["biomass"][-1, 0]), 0.2, observed=5.6)
        pm.Normal("unrelated", 5e4, 1e-3)
        pm.Deterministic("thousands", model["biomass"] / 1000, dims=("state_time", "species"))
    fit = bm.calibrate(study, 1, model=model, progress=False)
    assert fit.converged and fit.sampler == "pymc" and MODEL_CHANGED in fit.findings
    assert_moments(fit.draws("level"), *steady_posterior((6, np.hypot(0.3, 0.4)), (5.6, 0.2)))
    assert fit.summary().loc["unrelated", "sd"] == pytest.approx(1e-3, rel=0.1)
    start = bm.sample_futures(fit, 256).data.biomass.mean()
    assert start == pytest.approx(fit.posterior.thousands.isel(past_time=-1).mean().item() * 1000, rel=0.03)


@pytest.mark.slow
def test_added_vectors_pass_through_the_checks_saving_and_the_kobe_plot(tmp_path):
    study = schaefer(parameters={"process_sd": 0})
    with bm.pymc_model(study, quick=True, progress=False) as model:
        pm.Normal("gear", shape=2)
        pm.Normal("grid", shape=(3, 2))
        pm.Normal("by_stock", dims="species")
    fit = bm.calibrate(study, model=model, quick=True, progress=False)
    checks = bm.fit_checks(fit)
    assert set(checks) == {"priors", "residuals", "status", "loo"} and plots.kobe(fit).axes
    assert not [name for name in checks["priors"].parameter.values if name.startswith(("gear", "by_stock"))]
    bm.save(fit, tmp_path / "saved")
    opened = bm.open_fit(tmp_path / "saved")
    assert opened.posterior.grid.shape[2:] == (3, 2) and "gear[1]" in opened.summary().index
    assert bm.analyze(bm.sample_futures(opened, 200), "failure", among=["status-quo"]).attrs["title"]


@pytest.mark.filterwarnings("ignore:Numba will use object mode")
def test_a_users_own_draws_become_a_fit_with_a_verdict(study):
    with bm.pymc_model(study, guided=False) as model:
        draws = pm.sample(
            150,
            tune=100,
            chains=2,
            cores=1,
            nuts_sampler="pymc",
            compile_kwargs={"mode": "JAX"},
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=False,
        )
    fit = bm.fit_from_pymc(model, draws)
    assert fit.size == 300 and fit.converged is False and "Too few effective draws" in str(fit.verdict)
    assert MODEL_CHANGED not in fit.findings
    assert_moments(fit.draws("level"), *steady_posterior(PRIOR), tolerance=0.3)
    draws.posterior["biomass"] = draws.posterior["biomass"] * 2
    with pytest.raises(bm.InputError, match="very model that was sampled"):
        bm.fit_from_pymc(model, draws)


@pytest.mark.slow
def test_albacore_converges_to_the_published_means_without_forking_or_touching_the_flags(
    reference, monkeypatch
):
    flags = os.environ["XLA_FLAGS"]
    monkeypatch.setattr(os, "fork", lambda: pytest.fail("forked"), raising=False)
    albacore = bm.load(reference / "data" / "south_atlantic_albacore")
    fit = bm.calibrate(albacore, 1, sampler="pymc", progress=False)
    assert fit.converged and fit.sampler == "pymc" and MODEL_CHANGED not in fit.findings
    assert os.environ["XLA_FLAGS"] == flags
    errors = az.mcse(fit.posterior[list(ALBACORE)])
    for name, published in ALBACORE.items():
        assert abs(fit.draws(name).mean() - published) < 0.05 * published + 3 * errors[name].item()


def test_models_that_cannot_be_calibrated_are_refused(study):
    def refused(message, study, model):
        with pytest.raises(bm.InputError, match=message):
            bm.calibrate(study, model=model, progress=False)

    refused("`pymc_model` returned", study, pm.Model())
    model = bm.pymc_model(study, guided=False)
    refused("another study", bm.load(study, settings={"parameters": {"index_q": 2}}), model)
    with pytest.raises(bm.InputError, match=r"what `pm\.sample` returned"):
        bm.fit_from_pymc(model, {})
    with model:
        pm.Gamma("index_sd", 2, 20)
    refused("would not reach the dynamics", study, model)
    with model:
        pm.Bernoulli("regime", 0.5)
    refused("discrete 'regime'", study, model)
