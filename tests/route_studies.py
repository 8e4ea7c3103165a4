"""Small invented studies on which the routes to a fit are compared."""

from dataclasses import dataclass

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


def two_species(dynamics, more=None, **settings):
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
    return bm.load(tables=tables | (more or {}), dynamics=dynamics, settings={"simulated": True, **settings})


def with_every_family():
    return two_species("surplus-production", model={"temperature_effect": "linear"}, priors=EVERY_FAMILY)


STUDIES = {
    "surplus-production": with_every_family,
    "predation": lambda: two_species(
        "predation", {"diet": pd.DataFrame({"predator": ["hake"], "prey": "cod", "share": 0.1})}
    ),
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


LOGS, ERROR, PRIOR = np.array([4.9, 5.3, 4.7, 5.2, 5.4, 5.1]), 0.4, (4.0, 0.5)


@dataclass(frozen=True)
class Steady(bm.Dynamics):
    """A stock that never changes, so that the posterior of its logarithm is that of a normal mean."""

    name = "steady"

    def parameters(self, setting):
        return {"level": bm.Parameter(("species",), bm.Prior("normal", mean=PRIOR[0], sd=PRIOR[1]))}

    def init(self, values):
        return {"biomass": np.e ** values["level"]}

    def grow(self, values, state, catch, forcing):
        return state


def steady(**settings):
    index = pd.DataFrame({"time": 2000 + np.arange(LOGS.size), "index": np.exp(LOGS)})
    held = {"index_q": 1, "index_sd": ERROR, "process_sd": 0}
    return bm.load(dynamics=Steady(), tables={"index": index}, settings={"parameters": held, **settings})


def steady_posterior(*beliefs):
    """The mean and sd of `level`, given the index and these normal beliefs, each a (mean, sd)."""
    means, sds = np.array([(LOGS.mean(), ERROR / np.sqrt(LOGS.size)), *beliefs]).T
    return np.average(means, weights=sds**-2), (sds**-2).sum() ** -0.5


def assert_moments(draws, mean, sd, tolerance=0.1):
    assert abs(draws.mean() - mean) < tolerance * sd
    assert abs(draws.std() - sd) < tolerance * sd
