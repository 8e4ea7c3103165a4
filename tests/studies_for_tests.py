"""Small studies with known answers. All their data are simulated."""

from pathlib import Path

import numpy as np
import pandas as pd

import bayes_mice as bm
from bayes_mice.study.parsing import merged

CASES = Path(__file__).parent / "cases"
SCHAEFER = {
    "name": "schaefer",
    "model": {"step": "year"},
    "species": {"cod": {"price": 1.0}},
    "fleets": {"trawl": {"effort": "10/year", "upper": 200}},
    "parameters": {"r": 0.4, "K": 1000.0, "initial_depletion": 0.5, "q": 0.01},
    "horizon": {"start": 2020, "years": 20},
    "goals": {"stock": {"indicator": "biomass", "at_least": 300}},
}


def schaefer(**changes):
    """One stock and one fleet, with no record."""
    return bm.load(settings=merged(SCHAEFER, changes))


def futures_of(study, n=256, seed=1, spread=0.0):
    return bm.sample_futures(bm.assume(study, spread=spread), n, seed)


def two_stock_tables(seed=0, years=14, mass=1.0):
    """Two Schaefer stocks, a fleet with effort and one without, and a survey of each stock."""
    random = np.random.default_rng(seed)
    rate, capacity, q = np.array([0.4, 0.6]), np.array([1000.0, 400.0]), np.array([0.01, 0.02])
    biomass, catch, effort, index = 0.8 * capacity, [], [], []
    for year in range(2000, 2000 + years):
        days = 8 * np.exp(0.3 * random.standard_normal())
        taken = biomass * (1 - np.exp(-q * days))
        effort.append((year, "trawl", days))
        catch.append((year, "cod", "line", 20.0 * mass))
        for at, name in enumerate(("cod", "hake")):
            catch.append((year, name, "trawl", mass * taken[at] * np.exp(0.1 * random.standard_normal())))
            index.append((year, name, 0.05 * biomass[at] * np.exp(0.2 * random.standard_normal())))
        growth = rate * biomass * (1 - biomass / capacity)
        biomass = (biomass + growth - taken - [20.0, 0.0]) * np.exp(0.08 * random.standard_normal(2))
    return {
        "catch": pd.DataFrame(catch, columns=["time", "species", "fleet", "catch"]),
        "effort": pd.DataFrame(effort, columns=["time", "fleet", "effort"]),
        "index": pd.DataFrame(index, columns=["time", "species", "index"]),
    }


def as_if_sampled(study, spread=0.0):
    """A fit of the study's own values that counts as a posterior, without the cost of sampling one."""
    fit = bm.assume(study, spread=spread)
    fit.tree.attrs["sampler"] = "numpyro"
    return fit


def surveyed_stock(index=None, **changes):
    """One Schaefer stock with twelve years of catch and a survey, whose true values the study states."""
    years, biomass = np.arange(2008, 2020), [700.0]
    for _ in years[1:]:
        biomass.append(biomass[-1] * (1.4 - 0.4 * biomass[-1] / 1000) - 115)
    tables = {
        "catch": pd.DataFrame({"time": years, "catch": 115.0}),
        "index": pd.DataFrame({"time": years, "index": 0.05 * np.array(biomass)}) if index is None else index,
    }
    values = {
        "r": 0.4,
        "K": 1000,
        "initial_depletion": 0.7,
        "process_sd": 0.1,
        "index_q": 0.05,
        "index_sd": 0.15,
    }
    settings = {
        "simulated": True,
        "parameters": values,
        "horizon": {"years": 12},
        "goals": {"stock": {"indicator": "biomass", "at_least": 0.5, "relative_to": "Bmsy"}},
    }
    return bm.load(tables=tables, settings=merged(settings, changes))


def simulated_stock(name, seed):
    """Rows of a table of stocks: Schaefer's model with r = 0.5 and K = 1,000, and a noisy index."""
    years = np.arange(2000, 2015)
    catch = np.array([20, 60, 140, 220, 240, 200, 120, 40, 20, 20, 20, 30, 90, 150, 160.0])
    biomass = [1000.0]
    for taken in catch[:-1]:
        biomass.append(biomass[-1] * (1.5 - 0.5 * biomass[-1] / 1000) - taken)
    index = 0.01 * np.array(biomass) * np.exp(0.1 * np.random.default_rng(seed).standard_normal(years.size))
    return pd.DataFrame({"stock": name, "year": years, "catch": catch, "index": index, "truth": biomass})


def small_stock(years=15):
    """The study of a simulated stock with no process noise and an index error of 0.1. It compiles quickly."""
    table = simulated_stock("a", 1).iloc[:years]
    known = {"initial_depletion": 1.0, "index_sd": 0.1, "process_sd": 0.0}
    tables = {kind: table[["year", kind]] for kind in ("catch", "index")}
    return bm.load(tables=tables, settings={"parameters": known, "simulated": True})
