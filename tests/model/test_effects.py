"""Effects of covariates, against their equations. All values here are invented."""

import numpy as np
import pytest
from studies_for_tests import futures_of, schaefer, two_stock_tables

import bayes_mice as bm

# The temperature is two sds above its mean.
WARM = {"warm_centre": 10, "warm_scale": 0.5, "warm_effect": 0.1}


def first_step(effect, values=WARM):
    effects = {"warm": {"covariate": "temperature", **effect}}
    study = schaefer(climate={"level": 11}, effects=effects, parameters=values)
    return bm.project(futures_of(study, 2), "status-quo").isel(future=0, species=0, fleet=0)


@pytest.mark.parametrize(
    ("on", "r", "q", "growth"),
    [
        ("r", np.exp(0.2), 1, 1),
        ("q", 1, np.exp(0.2), 1),
        ("catchability", 1, np.exp(0.2), 1),
        ("growth", 1, 1, np.exp(0.2)),
    ],
)
def test_an_effect_multiplies_its_target(on, r, q, growth):
    paths, catch = first_step({"on": on}), 500 * (1 - np.exp(-0.1 * q))
    assert paths.catch[0] == pytest.approx(catch)
    assert paths.biomass[1] == pytest.approx((500 + 100 * r - catch) * growth)


def test_a_dome_bends_down():
    paths = first_step({"on": "q", "shape": "dome"}, WARM | {"warm_curvature": 0.15})
    assert paths.catch[0] == pytest.approx(500 * (1 - np.exp(-0.1 * np.exp(0.2 - 0.6))))


@pytest.mark.parametrize(
    ("effect", "fault"),
    [
        ({"covariate": "temprature"}, "covariate: .*did you mean 'temperature'"),
        ({"on": "grwth"}, "on: .*did you mean 'growth'"),
        ({"species": "hak"}, "species: .*did you mean 'hake'"),
        ({"shape": "doem"}, "shape: .*did you mean 'dome'"),
        ({}, "covariate: the temperature is constant"),
    ],
)
def test_a_faulty_effect_is_named(effect, fault):
    settings = {"climate": {"level": 11}, "effects": {"warm": {"covariate": "temperature"} | effect}}
    with pytest.raises(bm.InputError, match=rf"effects\.warm\.{fault}"):
        bm.load(tables=two_stock_tables(), settings=settings)
