"""Small invented studies on which the routes to a fit are compared."""

import numpy as np
import pandas as pd

import bayes_mice as bm

# Every family, whole and cut short, and one parameter split between two of them.
EVERY_FAMILY = {
    "r": {
        "cod": {"dist": "gamma", "shape": 4, "rate": 10, "upper": 0.6},
        "hake": {"dist": "beta", "alpha": 3, "beta": 5},
    },
    "K": {"dist": "lognormal", "median": 900, "sigma": 0.5, "lower": 600, "upper": 3000},
    "initial_depletion": {"dist": "uniform", "lower": 0.4, "upper": 1.1},
    "index_q": {"dist": "log-uniform", "lower": 0.001, "upper": 0.1},
    "index_variance": {"dist": "inverse-gamma", "shape": 3, "scale": 0.1},
    "process_sd": {"dist": "half-normal", "sd": 0.2},
    "catch_sd": {"dist": "student-t", "mean": 0.2, "scale": 0.1, "df": 5},
    "temperature_slope": {"dist": "normal", "mean": 0, "sd": 0.3, "upper": 0.2},
}


def two_species(dynamics, **settings):
    """Eight years of two stocks, with a catch that is missing and one that is zero."""
    random, years = np.random.default_rng(0), np.arange(2000, 2008)
    both = pd.DataFrame({"time": years.repeat(2), "species": ["cod", "hake"] * 8})
    catch = both.assign(fleet="trawl", catch=random.lognormal(4, 0.2, 16))
    catch.loc[[3, 6], "catch"] = [np.nan, 0]
    tables = {
        "catch": catch,
        "index": both.assign(index=random.lognormal(2, 0.2, 16)),
        "effort": pd.DataFrame({"time": years, "fleet": "trawl", "effort": random.lognormal(5, 0.2, 8)}),
        "temperature": pd.DataFrame({"time": years, "temperature": random.normal(27, 0.2, 8)}),
    }
    return bm.load(tables=tables, dynamics=dynamics, settings={"simulated": True, **settings})


def with_every_family():
    return two_species("surplus-production", model={"temperature_effect": "linear"}, priors=EVERY_FAMILY)


STUDIES = {
    "surplus-production": with_every_family,
    "lotka-volterra": lambda: two_species(
        "lotka-volterra", model={"links": {"cod": {"hake": "-"}, "hake": {"cod": "?"}}}
    ),
    "resource-competition": lambda: bm.load("guiana-illegal"),
    "climate-growth": lambda: bm.load("guiana-shrimp"),
}


def schaefer(**settings):
    """One stock whose record follows r = 0.4, K = 1000 and q = 0.001 without any noise."""
    years, effort = np.arange(2000, 2020), np.r_[np.linspace(50, 400, 12), np.linspace(300, 80, 8)]
    biomass, catch = 1000.0, []
    for days in effort:
        catch.append(biomass * (1 - np.exp(-0.001 * days)))
        biomass += 0.4 * biomass * (1 - biomass / 1000) - catch[-1]
    tables = {
        "catch": pd.DataFrame({"time": years, "species": "cod", "fleet": "trawl", "catch": catch}),
        "effort": pd.DataFrame({"time": years, "fleet": "trawl", "effort": effort}),
    }
    return bm.load(tables=tables, settings={"simulated": True, **settings})
