import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from studies_for_tests import two_stock_tables

import bayes_mice as bm
from bayes_mice.fitting.convergence import mixing
from bayes_mice.fitting.mcmc import kernel

pytestmark = pytest.mark.slow


def test_the_shrimp_elasticities_lie_near_their_least_squares_values(shrimp_fit):
    published = {
        "stock_elasticity": (1.015, 0.10),
        "temperature_elasticity": (-8.12, 3.09),
        "harvest_stock_elasticity": (0.919, 0.060),
        "harvest_effort_elasticity": (0.113, 0.043),
    }
    assert shrimp_fit.converged
    for name, (estimate, error) in published.items():
        assert shrimp_fit.draws(name).mean() == pytest.approx(estimate, abs=error / 2)


def test_albacore_matches_the_published_posterior(reference):
    fit = bm.calibrate(bm.load(reference / "data" / "south_atlantic_albacore"), seed=1, progress=False)
    assert fit.converged
    for name, published in {"K": 279.8, "r": 0.293, "index_q": 0.2389, "MSY": 19.26}.items():
        draws = fit.posterior[name].values
        error = draws.std() / np.sqrt(mixing(draws).ess_bulk[0])
        assert draws.mean() == pytest.approx(published, abs=0.05 * published + 3 * error)


class Gompertz(bm.Dynamics):
    """Linear in log biomass, so that the posterior of the states is normal."""

    name = "gompertz"

    def parameters(self, setting):
        return {"level": bm.Parameter(("species",), value=100.0)}

    def init(self, values):
        return {"biomass": values["level"]}

    def grow(self, values, state, catch, forcing):
        return {"biomass": values["level"] * (state["biomass"] / values["level"]) ** 0.7}


def test_latent_states_match_the_closed_form_of_a_linear_model():
    years, seen = np.arange(12), np.array([0, 1, 2, 5, 6, 7, 8, 11])
    index = np.exp(np.random.default_rng(0).normal(0, 0.4, seen.size))
    tables = {
        "catch": pd.DataFrame({"time": 2000 + years, "catch": 1.0}),
        "index": pd.DataFrame({"time": 2000 + seen, "index": index}),
    }
    fixed = {"process_sd": 0.3, "index_sd": 0.2, "index_q": 0.01}
    fit = bm.calibrate(
        bm.load(
            tables=tables,
            settings={"parameters": fixed, "process": {"autocorrelated": False}},
            dynamics=Gompertz(),
        ),
        progress=False,
    )
    to_noise, picked = (np.eye(13) - 0.7 * np.eye(13, k=-1)) / 0.3, np.eye(13)[seen] / 0.2
    covariance = np.linalg.inv(to_noise.T @ to_noise + picked.T @ picked)
    mean, sd = covariance @ picked.T @ np.log(index) / 0.2, np.sqrt(np.diag(covariance))
    draws = np.log(fit.draws("biomass")[:, 0] / 100)
    np.testing.assert_allclose((draws.mean(axis=1) - mean) / sd, 0, atol=0.1)
    np.testing.assert_allclose(draws.std(axis=1), sd, rtol=0.1)


@pytest.fixture(scope="module")
def in_tonnes():
    return bm.calibrate(bm.load(tables=two_stock_tables()), seed=1, progress=False)


def test_kilograms_scale_the_stocks_and_nothing_else_and_compile_nothing(in_tonnes):
    compiled = len(kernel._transitions.programs)
    in_kilograms = bm.calibrate(bm.load(tables=two_stock_tables(mass=1000.0)), seed=1, progress=False)
    assert len(kernel._transitions.programs) == compiled
    for name, factor in {"K": 1000, "MSY": 1000, "r": 1}.items():
        before, after = np.log(in_tonnes.draws(name) * factor), np.log(in_kilograms.draws(name))
        # Rounding parts the chains, so they agree as two runs do: within four errors at an ESS of 400.
        assert (np.abs(after.mean(axis=1) - before.mean(axis=1)) < 0.28 * before.std(axis=1)).all()
    first, second = (bm.evaluate(bm.sample_futures(fit), "status-quo") for fit in (in_tonnes, in_kilograms))
    assert 0.1 < first.robustness < 0.9
    assert second.robustness == pytest.approx(first.robustness, abs=0.05)


def test_the_same_seed_gives_the_same_draws(in_tonnes):
    assert bm.calibrate(in_tonnes.study, seed=1, progress=False).posterior.identical(in_tonnes.posterior)


def test_it_works_and_says_so_once_when_jax_is_already_running():
    program = """
import jax.numpy as jnp
jnp.zeros(1).block_until_ready()
import bayes_mice as bm
futures = bm.sample_futures(bm.assume(bm.load("guiana-shrimp")), 8)
print(bm.project(futures, "closure").biomass.dtype)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "float64"
    assert done.stderr.count("JAX was already running") == 1
