import re
import sys
import types
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import odeint

import bayes_mice as bm

PAGE = Path(__file__).parents[2] / "docs" / "own-dynamics.md"
BLOCKS = re.findall(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
TRUTH = {"alpha": 0.55, "beta": 0.028, "gamma": 0.8, "delta": 0.024}
REFERENCE_NAMES = {
    "hare_1900": "initial_biomass[hare]",
    "lynx_1900": "initial_biomass[lynx]",
    "sigma_hare": "index_sd[hare]",
    "sigma_lynx": "index_sd[lynx]",
}


@pytest.fixture(scope="module")
def page():
    """The page's dynamics and strategy, as a module that a user might have written."""
    module = sys.modules["my_package"] = types.ModuleType("my_package")
    exec(BLOCKS[0], vars(module))
    exec(BLOCKS[2].split("\n\n\n")[0], vars(module))
    yield module
    del sys.modules["my_package"]


def solution(years):
    alpha, beta, gamma, delta = TRUTH.values()
    return odeint(lambda x, t: [(alpha - beta * x[1]) * x[0], (delta * x[0] - gamma) * x[1]], [34, 6], years)


def simulated_index():
    years = np.arange(1900, 1921)
    counts = solution(years) * np.random.default_rng(1).lognormal(0, 0.25, (21, 2))
    return pd.DataFrame({"time": years.repeat(2), "species": ["hare", "lynx"] * 21, "index": counts.ravel()})


@pytest.fixture(scope="module")
def trapped(page):
    """Futures at the true values, with a small known catch of hares."""
    catch = pd.DataFrame({"time": np.arange(1900, 1921), "species": "hare", "fleet": "traps", "catch": 0.01})
    values = TRUTH | {"initial_biomass": {"hare": 34, "lynx": 6}} | page.settings["parameters"]
    study = bm.load(
        dynamics=page.PredatorPrey(),
        tables={"index": simulated_index(), "catch": catch},
        settings=page.settings | {"parameters": values, "horizon": {"years": 10}},
        strategies={"cautious": page.Cautious()},
    )
    return bm.sample_futures(bm.assume(study), 64)


@pytest.mark.slow
def test_the_documented_lynx_and_hare_match_the_reference_posterior(page, reference):
    # With 10,000 draws the Monte Carlo error is about a tenth of either tolerance.
    settings = page.settings | {"calibration": {"draws": 2500}}
    study = bm.load(
        dynamics=page.PredatorPrey(),
        tables={"index": reference / "data" / "lynx_hare" / "index.csv"},
        settings=settings,
    )
    fit = bm.calibrate(study, seed=1, progress=False)
    published = pd.read_csv(reference / "data" / "lynx_hare" / "reference_posterior.csv", index_col="meaning")
    published = published.rename(index=REFERENCE_NAMES)
    found = fit.summary().loc[published.index]
    assert fit.converged and len(found) == 8
    print(
        pd.DataFrame(
            {
                "gap in sds": (found["mean"] - published["mean"]) / published["sd"],
                "ratio of sds": found["sd"] / published["sd"],
            }
        )
    )
    np.testing.assert_array_less(abs(found["mean"] - published["mean"]) / published["sd"], 0.2)
    np.testing.assert_allclose(found["sd"], published["sd"], rtol=0.15)


def test_a_projection_of_own_dynamics_follows_their_differential_equation(trapped):
    biomass = bm.project(trapped, "closure").biomass.isel(future=0).transpose("time", "species").values
    alpha, beta, gamma, delta = TRUTH.values()
    conserved = biomass @ [delta, beta] - np.log(biomass) @ [gamma, alpha]
    assert np.ptp(biomass[:, 0]) > 30
    np.testing.assert_allclose(conserved, conserved[0], atol=1e-4)


@pytest.mark.slow
def test_own_dynamics_can_be_optimised(trapped):
    best = bm.optimize(trapped, "yield", quick=True, progress=False)
    assert best.value > 10 * bm.evaluate(trapped, "status-quo").mean_catch


def test_an_own_strategy_halves_its_rate_when_a_stock_is_low(trapped):
    paths = bm.project(trapped, "cautious")
    rate = (paths.catch.sum("fleet") / paths.biomass).sel(species="hare") / trapped.controls[0].level
    assert set(np.unique(rate.round(6))) == {0.5, 1.0}


def test_installed_dynamics_and_strategies_are_found_by_name(page, trapped, tmp_path, monkeypatch):
    settings, tables = trapped.study.settings, trapped.study.tables
    with pytest.raises(bm.InputError, match=r"bayes_mice\.dynamics"):
        bm.load(settings=settings, tables=tables)
    installed = tmp_path / "my_package-1.0.dist-info"
    installed.mkdir()
    (installed / "METADATA").write_text("Name: my-package\nVersion: 1.0\n")
    (installed / "entry_points.txt").write_text(
        "[bayes_mice.dynamics]\npredator-prey = my_package:PredatorPrey\n"
        "[bayes_mice.strategies]\ncautious = my_package:Cautious\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    study = bm.load(settings=settings, tables=tables)
    assert study.dynamics == page.PredatorPrey()
    by_name = bm.project(bm.sample_futures(bm.assume(study), 64), "cautious")
    np.testing.assert_array_equal(by_name.catch, bm.project(trapped, "cautious").catch)
