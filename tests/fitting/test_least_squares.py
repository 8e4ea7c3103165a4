from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pytest
from route_studies import schaefer

import bayes_mice as bm
from bayes_mice.fitting.least_squares import least_squares
from bayes_mice.model.biology.surplus_production import SurplusProduction

pytestmark = pytest.mark.slow


def regression(response, *predictors):
    design = np.column_stack([np.ones(len(response)), *np.log(predictors)])
    coefficients, squares, *_ = np.linalg.lstsq(design, np.log(response))
    return [*coefficients, np.sqrt(squares[0] / len(response))]


def test_exact_biomass_gives_the_regressions_in_logs():
    study = bm.load("guiana-shrimp")
    found = least_squares(study).summary()["mean"]
    stock, catch, effort, warmth = (
        study.tables[kind].frame[kind].to_numpy() for kind in ("biomass", "catch", "effort", "temperature")
    )
    growth = ["paper_log_a", "stock_elasticity", "temperature_elasticity", "process_sd"]
    np.testing.assert_allclose(
        found[[f"{name}[shrimp]" for name in growth]],
        regression(stock[1:] + catch[:-1], stock[:-1], warmth[:-1]),
        rtol=1e-3,
    )
    harvest = [
        "harvest_stock_elasticity[shrimp]",
        "harvest_effort_elasticity[shrimp]",
        "catch_sd[shrimp,trawl]",
    ]
    np.testing.assert_allclose(found[harvest], regression(catch, stock, effort)[1:], rtol=1e-3)


def test_a_record_without_noise_gives_back_its_parameters_whatever_the_prior():
    fit = least_squares(schaefer(priors={"r": {"dist": "lognormal", "median": 0.2, "sigma": 0.1}}))
    found = fit.summary()["mean"]
    np.testing.assert_allclose(found[["r[cod]", "K[cod]", "q[cod,trawl]"]], [0.4, 1000, 0.001], rtol=1e-3)
    assert fit.sampler == "least-squares" and fit.converged is None and fit.relative_errors()["total"] < 1e-4
    assert any("r[cod] on a bound or far outside" in text for text in fit.warnings)
    closed = bm.project(bm.sample_futures(fit, 8), "closure").biomass.isel(time=-1)
    np.testing.assert_allclose(closed, 1000, rtol=2e-3)


def test_a_bound_holds():
    prior = {"dist": "lognormal", "median": 0.2, "sigma": 0.5, "upper": 0.3}
    assert 0.299 < least_squares(schaefer(priors={"r": prior})).draws("r").item() <= 0.3


@dataclass(frozen=True)
class Fragile(SurplusProduction):
    name = "fragile"

    def init(self, values):
        return {"biomass": jnp.where(values["r"] > 0.45, jnp.nan, super().init(values)["biomass"])}


def test_failed_starts_are_reported_by_number():
    around = {"r": {"dist": "lognormal", "median": 0.35, "sigma": 0.6}}
    study = bm.load(schaefer(), dynamics=Fragile(), settings={"priors": around})
    fit = least_squares(study)
    squares = fit.tree["starts"].sum_of_squares
    failed = squares.start[np.isinf(squares)].values
    assert 0 < failed.size < squares.size
    assert any(f"finite fit (numbered {', '.join(map(str, failed))})" in text for text in fit.warnings)
    with pytest.raises(bm.InputError, match="all 8 least-squares starts failed"):
        least_squares(bm.load(study, settings={"priors": {"r": {"dist": "uniform", "lower": 1, "upper": 2}}}))
