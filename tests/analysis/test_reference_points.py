import json

import numpy as np
import pandas as pd
import pytest
from route_studies import schaefer
from scipy import optimize

import bayes_mice as bm
from bayes_mice.analysis.running import analyze
from bayes_mice.study.loading import variants

pytestmark = pytest.mark.slow
VALUES = {"r": 0.4, "K": 1000, "q": 0.001, "initial_depletion": 1}


def solved(study, spread=0.0, draws=4, **options):
    futures = bm.sample_futures(bm.assume(study, spread=spread), draws)
    return analyze(futures, "reference-points", draws=draws, progress=False, **options), futures.data


def test_msy_and_mey_are_schaefers_in_every_draw():
    study = schaefer(
        parameters=VALUES, species={"cod": {"price": 2}}, fleets={"trawl": {"variable_cost": 0.6}}
    )
    found, drawn = solved(study, spread=0.5, draws=20)
    r, capacity, q = (drawn[name].values.ravel() for name in ("r", "K", "q"))

    def check(target, name, values):
        expected = np.quantile(values, found["quantile"].values)
        np.testing.assert_allclose(found[name].sel(target=target).squeeze(), expected, rtol=2e-3, atol=0.05)

    # An effort E takes the share h = 1 − exp(−qE), which leaves K(1 − h/r).
    check("MSY", "total_catch", r * capacity / 4)
    check("MSY", "biomass", capacity / 2)
    check("MSY", "level", -np.log(1 - r / 2) / q)
    # Marginal revenue meets marginal cost where (1 − 2h/r)(1 − h) = c/(pqK).
    break_even = 0.6 / (2 * q * capacity)
    share = np.maximum((r + 2 - np.sqrt((r + 2) ** 2 - 8 * r * (1 - break_even))) / 4, 0)
    check("MEY", "level", -np.log(1 - share) / q)
    check("MEY", "profit", 2 * share * capacity * (1 - share / r) + 0.6 * np.log(1 - share) / q)
    assert (found.equilibrium_share == 1).all()


def test_the_multi_species_msy_sacrifices_a_small_slow_stock_and_says_so():
    settings = {
        "model": {"step": "year"},
        "horizon": {"start": 2020},
        "species": {"sprat": {}, "skate": {}},
        "fleets": {"trawl": {"effort": "100/year"}},
        "parameters": VALUES | {"r": {"sprat": 0.8, "skate": 0.1}, "K": {"sprat": 1000, "skate": 50}},
    }
    found, _ = solved(bm.load(settings=settings))
    np.testing.assert_allclose(found.total_catch, 200, rtol=1e-3)
    assert found.lost.values.tolist() == [[0, 1]]
    assert any("skate (100%)" in text for text in json.loads(found.findings))


def test_a_known_removal_gets_a_harvest_rate_that_follows_the_temperature():
    years = np.arange(2000, 2010)
    tables = {
        "catch": pd.DataFrame({"time": years, "species": "cod", "fleet": "all boats", "catch": 40.0}),
        "index": pd.DataFrame({"time": years, "species": "cod", "index": np.linspace(9, 8, 10)}),
    }
    values = {"r": 0.4, "K": 1000, "temperature_slope": -0.3, "reference_temperature": 10}
    settings = {"model": {"temperature_effect": "linear"}, "climate": {"level": 10}, "parameters": values}
    found, _ = solved(bm.load(tables=tables, settings=settings), temperature=12)
    np.testing.assert_allclose(found.level, 0.4 * np.exp(-0.6) / 2, rtol=1e-3)
    with pytest.raises(bm.InputError, match="does not depend"):
        solved(schaefer(parameters=VALUES), temperature=12)


def test_growth_without_density_dependence_has_no_equilibrium():
    stated = {"harvest_stock_elasticity": 1, "harvest_effort_elasticity": 1, "temperature_elasticity": 0}
    paper = variants(bm.load("guiana-shrimp"))["paper"]
    none, _ = solved(bm.load(paper, settings={"parameters": stated | {"stock_elasticity": 1.05}}))
    assert (none.equilibrium_share == 0).all() and none.level.isnull().all()
    assert "No MSY was found" in none.findings
    some, _ = solved(bm.load(paper, settings={"parameters": stated | {"stock_elasticity": 0.7}}))
    surplus = optimize.minimize_scalar(lambda x: x - 1.2573189 * 8000 * (x / 8000) ** 0.7, bounds=(1, 1e5))
    np.testing.assert_allclose(some.total_catch.sel(target="MSY"), -surplus.fun, rtol=1e-3)
