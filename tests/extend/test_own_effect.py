"""A covariate's effect, added from outside the package. All data here are simulated."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from studies_for_tests import futures_of, surveyed_stock

import bayes_mice as bm
from bayes_mice.extend import Effect, register


@register
class HeatStress(Effect):
    """Only years that are warmer than usual do harm."""

    kind = "heat-stress"
    priors = {"loss": bm.Prior("half-normal", sd=0.3)}

    def link(self, x, loss):
        return -loss * jnp.maximum(x, 0.0)


YEARS = np.arange(2007, 2020)
HEAT = np.random.default_rng(0).normal(10, 1, YEARS.size)
SECTION = {"effects": {"heat": {"covariate": "temperature", "shape": "heat-stress", "lag_years": 1}}}


def path(loss, catch, heat, biomass=700.0):
    """Schaefer's model, in which each year feels the heat of the year before."""
    found = [biomass]
    for x in (heat - HEAT[1:].mean()) / HEAT[1:].std():
        found.append((found[-1] * (1.4 - 0.4 * found[-1] / 1000) - catch) * np.exp(-loss * max(x, 0)))
    return np.array(found)


def study_of(loss, **settings):
    tables = {
        "catch": pd.DataFrame({"time": YEARS[1:], "catch": 30.0}),
        "index": pd.DataFrame({"time": YEARS[1:], "index": 0.05 * path(loss, 30, HEAT[:-2])}),
        "temperature": pd.DataFrame({"time": YEARS, "temperature": HEAT}),
    }
    known = {"parameters": surveyed_stock().settings["parameters"] | {"process_sd": 0}}
    return bm.load(bm.load(tables=tables, settings=known | SECTION), settings=settings)


@pytest.mark.slow
def test_the_record_tells_its_parameter():
    assert bm.least_squares(study_of(0.2)).posterior.heat_loss.item() == pytest.approx(0.2, rel=1e-3)


def test_it_acts_in_the_futures():
    climate = {"level": 12, "noise_sd": 0, "paths": {"held": {"trend": "0/year"}}}
    study = study_of(0.2, parameters={"heat_loss": 0.2}, climate=climate)
    biomass = bm.project(futures_of(study, 2), "closure").biomass.values[0, :4, 0]
    np.testing.assert_allclose(biomass, path(0.2, 0, np.array([HEAT[-1], 12, 12]), biomass[0]))
