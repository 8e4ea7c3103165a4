"""The studies whose numbers are pinned, and what is measured of them. Every record is simulated.

Each states its process noise, priors and goals, since a later version may choose better defaults.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from release.own import Cautious, Nursery, Recruits

import bayes_mice as bm

BOTH = ("cod", "hake")


def table(kind, level, time, scatter=0.15, **labels):
    """A simulated tidy table that scatters about a level, with a row for every time and label."""
    rows = pd.MultiIndex.from_product([time, *labels.values()], names=["time", *labels]).to_frame(index=False)
    random = np.random.default_rng([len(kind), len(rows)])
    return rows.assign(**{kind: (level * random.lognormal(0, scatter, len(rows))).round(3)})


def changed(frame, rows):
    """With other values in some rows, where NaN is a gap."""
    frame = frame.copy()
    frame.iloc[list(rows), -1] = list(rows.values())
    return frame


def about(median, sigma=0.2, **more):
    return {"dist": "lognormal", "median": median, "sigma": sigma, **more}


def normal(mean, sd, **more):
    return {"dist": "normal", "mean": mean, "sd": sd, **more}


def estimated(values, **priors):
    """Positive values, each with a lognormal prior about it; and further priors."""
    near = {name: {"dist": "lognormal", "sigma": 0.1} for name in values}
    return {"parameters": values, "priors": near | priors}


def merged(*layers):
    result = {}
    for layer in layers:
        for key, value in layer.items():
            both = isinstance(value, dict) and isinstance(result.get(key), dict) and "dist" not in value
            result[key] = merged(result[key], value) if both else value
    return result


YEARS, QUARTERS = np.arange(2000, 2006), 2003 + np.arange(12) / 4


def fished(time, species, fleets=("trawl",)):
    """Catch and effort. About 80 of each species are taken a year, by 120 days of each fleet."""
    step = time[1] - time[0]
    return {
        "catch": table("catch", 80 * step / len(fleets), time, species=species, fleet=fleets),
        "effort": table("effort", 120 * step, time, fleet=fleets),
    }


def warmth(time):
    return {
        "temperature": table("temperature", 27, np.r_[time - 6, time - 3, time], 0.01).drop_duplicates("time")
    }


class Case(NamedTuple):
    tables: dict
    settings: dict
    strategy: Any
    dynamics: Any = None

    def study(self):
        common = {
            "defaults": "0.1.0",
            "simulated": True,
            "horizon": {"years": 4},
            "goals": {"stock": {"indicator": "biomass", "at_least": 0.85, "relative_to": "last"}},
            "monitoring": {"noise_sd": 0.15, "delay_steps": 1},
            "economics": {"discount_rate": "4%/year"},
        }
        return bm.load(tables=self.tables, settings=merged(common, self.settings), dynamics=self.dynamics)


STOCK = {"r": 0.45, "K": 1000, "initial_depletion": 0.8}
WARMING = {
    "climate": {
        "stages": [2008],
        "paths": {
            "mild": {"trend": "0.1/decade", "probability": "2/3"},
            "hot": {"trend": ["0.3/decade", "0.9/decade"], "probability": "1/3"},
        },
    }
}
THERMAL = {"parameters": {"optimal_temperature": {"cod": 26.8, "hake": 27.3}, "limit_temperature": 24}}
STUDENT = {"model": {"catch_errors": "student-t", "index_errors": "student-t"}}
NORMAL = {"model": {"catch_errors": "normal", "index_errors": "normal"}}
RESOURCE = {"a": 2e-4, "m": 0.08, "g": 0.13, "initial_biomass": 800, "initial_resource": 5000, "inflow": 1400}


def climate_growth(form, tables, strategy, *settings):
    values = {"growth": 1.12, "harvest_share": 0.1, "initial_biomass": 800}
    elasticities = {
        "stock_elasticity": 0.6,
        "temperature_elasticity": -0.8,
        "harvest_stock_elasticity": 0.9,
        "harvest_effort_elasticity": 0.7,
    }
    references = {"reference_biomass": 750, "reference_temperature": 27, "reference_effort": 110}
    stated = estimated(
        values, catch_sd=about(0.2), **{name: normal(mean, 0.1) for name, mean in elasticities.items()}
    )
    model = {"dynamics": "climate-growth", "form": form, "catch_errors": "student-t"}
    own = {"model": model, "parameters": elasticities | references | {"process_sd": 0.07}}
    return Case(
        fished(YEARS, ["cod"]) | warmth(YEARS) | tables, merged(stated, own, WARMING, *settings), strategy
    )


CASES = {
    # Known removals and harvest-rate controls; two indices, one dated within the step, with cvs and a zero.
    "schaefer": Case(
        {
            "catch": changed(table("catch", 80, YEARS, species=["cod"], fleet=["trawl"]), {2: np.nan}),
            "index": pd.concat(
                [
                    changed(table("index", 8, YEARS, species=["cod"], series=["winter"]), {1: np.nan, 4: 0}),
                    table("index", 5, YEARS + 0.5, species=["cod"], series=["summer"]).assign(
                        cv=[0.1, 0.3, np.nan, 0.2, 0.1, 0.4]
                    ),
                ]
            ),
        },
        merged(
            estimated(STOCK | {"process_sd": 0.1}, index_q=about(8, 0.5, times="K"), index_sd=about(0.2)),
            NORMAL,
            {"model": {"dynamics": "surplus-production", "shape": 2, "temperature_effect": "none"}},
        ),
        {"kind": "hockey-stick", "limit": 0.5, "trigger": 1.1, "multiple": 1.5},
    ),
    # Every family of priors; a gap and a zero in the catch; a step with catch and no effort.
    "fox-linear": Case(
        {
            "catch": changed(fished(YEARS, BOTH)["catch"], {3: np.nan, 6: 0}),
            "effort": changed(fished(YEARS, BOTH)["effort"], {4: np.nan}),
            "index": table("index", 8, YEARS, species=BOTH),
            **warmth(YEARS),
        },
        merged(
            STUDENT,
            WARMING,
            {
                "model": {"dynamics": "surplus-production", "shape": 1, "temperature_effect": "linear"},
                "parameters": STOCK | {"q": 0.001, "temperature_slope": -0.3, "process_sd": 0.08},
                "priors": {
                    "r": {
                        "cod": {"dist": "gamma", "shape": 4, "rate": 10, "upper": 0.6},
                        "hake": {"dist": "beta", "alpha": 3, "beta": 5},
                    },
                    "K": about(1000, 0.3, lower=600, upper=3000),
                    "q": about(1, 0.3, times="K"),
                    "initial_depletion": {"dist": "uniform", "lower": 0.6, "upper": 1.1},
                    "index_q": {"dist": "log-uniform", "lower": 0.005, "upper": 0.02},
                    "index_variance": {"dist": "inverse-gamma", "shape": 3, "scale": 0.1},
                    "process_sd": {"dist": "half-normal", "sd": 0.2},
                    "catch_sd": {"dist": "student-t", "mean": 0.2, "scale": 0.1, "df": 5},
                    "temperature_slope": normal(0, 0.3, upper=0.2),
                },
            },
        ),
        {"kind": "trend"},
    ),
    # Quarters with seasons; lags; boats and their costs; a closure, and a step with neither catch nor effort.
    "pella-thermal": Case(
        {
            "catch": changed(fished(QUARTERS, BOTH)["catch"], {6: np.nan, 7: np.nan, 12: 0, 13: 0}),
            "effort": changed(fished(QUARTERS, BOTH)["effort"], {3: np.nan, 6: 0}),
            **warmth(QUARTERS),
        },
        merged(
            estimated(
                STOCK | {"q": 0.001, "shape": 2.6},
                catch_sd=about(0.2),
                q_season=normal(0, 0.2),
                optimal_temperature=normal(27, 0.2),
            ),
            THERMAL,
            WARMING,
            NORMAL,
            {
                "model": {"dynamics": "surplus-production", "temperature_effect": "thermal"},
                "parameters": {"process_sd": 0.1, "lag_months": {"cod": 7, "hake": 0}, "q_season": 0.15},
                "units": {"mass": "t"},
                "species": {
                    "cod": {"price": 3, "protein_share": 0.18, "weight_kg": 4, "trophic_level": 4.1},
                    "hake": {"price": 2, "protein_share": 0.17, "weight_kg": 1, "trophic_level": 3.6},
                },
                "fleets": {
                    "trawl": {
                        "boats": 3,
                        "effort_per_boat": "40/year",
                        "crew_share": 0.3,
                        "income_multiplier": 1.1,
                        "variable_cost": 200,
                        "boat_cost": "9000/year",
                        "boat_fuel": "20000/year",
                        "overhead": "5000/quarter",
                    }
                },
                "economics": {"price_per": "kg", "population": 9000, "population_growth": "2%/year"},
                "oil": {"level": 0.7, "noise_sd": 0.05, "noise_autocorrelation": 0.5},
                "goals": {
                    "profit": {"indicator": "profit", "at_least": 0.7, "relative_to": "status-quo"},
                    "food": {"indicator": "protein", "at_least": 5, "growth": "1%/year"},
                    "landings": {"indicator": "catch", "at_least": 150, "per": "year"},
                },
            },
        ),
        {"kind": "table", "levels": {"trawl": {2006: 4, 2007.5: 2.5}}},
    ),
    # Signed links; biomass observed with error; one fleet with effort beside one with none.
    "lotka-volterra-smooth": Case(
        {
            "catch": fished(YEARS, BOTH, ("trawl", "line"))["catch"],
            "effort": fished(YEARS, BOTH)["effort"],
            "biomass": table("biomass", 750, YEARS, species=BOTH).assign(cv=0.1),
        },
        merged(
            estimated(
                STOCK | {"q": 0.0005, "process_sd": 0.1},
                catch_sd=about(0.2),
                biomass_sd=about(0.15),
                interaction={"cod": {"hake": about(0.1)}, "hake": {"cod": about(-0.2)}},
            ),
            STUDENT,
            {
                "model": {
                    "dynamics": "lotka-volterra",
                    "form": "smooth",
                    "links": {"cod": {"hake": "+"}, "hake": {"cod": "-"}},
                },
                "parameters": {"interaction": {"cod": {"hake": 0.1}, "hake": {"cod": -0.2}}},
            },
        ),
        {"kind": "status-quo", "multiples": {"trawl": 1.4}, "levels": {"line:cod": 0.1}},
    ),
    # The paper's coefficients, with no process noise.
    "lotka-volterra-printed-s": Case(
        fished(YEARS, BOTH),
        merged(
            estimated({"r": 0.45, "initial_biomass": 800, "q": 0.001}, catch_sd=about(0.2)),
            NORMAL,
            {
                "model": {"dynamics": "lotka-volterra", "form": "printed"},
                "parameters": {
                    "s": {"cod": {"cod": -5e-4, "hake": 5e-5}, "hake": {"cod": -1e-4, "hake": -4e-4}},
                    "process_sd": 0,
                },
            },
        ),
        {"kind": "status-quo", "multiples": {"trawl": 1.7}},
    ),
    # An illegal fleet whose catch is totalled over species, with patrols; lognormal shocks.
    "resource-competition-smooth": Case(
        {
            "catch": pd.concat(
                [
                    fished(QUARTERS, BOTH)["catch"],
                    table("catch", 15, QUARTERS, species=["all"], fleet=["poachers"]),
                ]
            ),
            "effort": pd.concat(
                [fished(QUARTERS, BOTH)["effort"], table("effort", 10, QUARTERS[::2], fleet=["poachers"])]
            ),
            "patrols": table("patrols", 5, QUARTERS),
            **warmth(QUARTERS),
        },
        merged(
            estimated(
                RESOURCE | {"q": 0.001, "initial_illegal_effort": 10, "patrol_efficiency": 0.03},
                catch_sd=about(0.2),
                total_catch_sd=about(0.3),
                illegal_effort_sd=about(0.15),
            ),
            THERMAL,
            WARMING,
            STUDENT,
            {
                "model": {
                    "dynamics": "resource-competition",
                    "form": "smooth",
                    "seasonal_catchability": False,
                },
                "tables": {"total_species": "all"},
                "parameters": {
                    "process_sd": 0.05,
                    "inflow_sd": 0.2,
                    "illegal_entry": 1.5,
                    "illegal_effort_sd": 0.1,
                    "lag_months": {"cod": 12, "hake": 4},
                },
                "species": {"cod": {"price": 3}, "hake": {"price": 2}},
                "fleets": {"trawl": {"variable_cost": 1}, "poachers": {"illegal": True}},
                "patrols": {"cost": 4},
                "goals": {
                    "poaching": {"indicator": "illegal-effort", "at_most": 9.5, "per": "step"},
                    "welfare": {"indicator": "welfare", "at_least": 0},
                },
            },
        ),
        {"kind": "status-quo", "multiples": {"patrols": 2}},
    ),
    # Uniform shocks.
    "resource-competition-printed": Case(
        fished(YEARS, BOTH) | warmth(YEARS),
        merged(
            estimated(RESOURCE | {"q": 0.0005}, catch_sd=about(0.4)),
            THERMAL,
            NORMAL,
            {
                "model": {"dynamics": "resource-competition", "form": "printed"},
                "parameters": {"process_sd": 0, "inflow_sd": 0, "inflow_range": 0.5},
            },
        ),
        {"kind": "status-quo"},
    ),
    # Biomass taken as exact, with a gap.
    "cobb-douglas": climate_growth(
        "cobb-douglas",
        {"biomass": changed(table("biomass", 750, YEARS, 0.05, species=["cod"]), {3: np.nan})},
        {"kind": "status-quo"},
        {"parameters": {"biomass_sd": 0}},
    ),
    "cushing": climate_growth("cushing", {}, {"kind": "status-quo", "multiples": {"trawl": 1.5}}),
    "logistic": climate_growth("logistic", {}, {"kind": "status-quo", "levels": {"trawl": 200}}),
    "ricker": climate_growth("ricker", {}, {"kind": "closure"}),
    # A further state, a shock, a harvest of its own, and a user's feedback rule.
    "own": Case(
        fished(YEARS, BOTH) | warmth(YEARS),
        merged(
            estimated({"K": 900}, catch_sd=about(0.2)),
            WARMING,
            STUDENT,
            {
                "parameters": {"process_sd": 0.06, "spawning_sd": 0.2},
                "oil": {"level": 0.7, "noise_sd": 0.05},
                "goals": {"size": {"indicator": "biomass", "at_least": 2, "relative_to": "Bmsy"}},
            },
        ),
        Cautious(1.6),
        Nursery(0.4),
    ),
    "own-noise-before-catch": Case(
        fished(YEARS, BOTH),
        merged(
            estimated({"q": 0.001}, catch_sd=about(0.2)),
            NORMAL,
            {"parameters": {"process_sd": 0.06, "stocking": {"hake": 20}}},
        ),
        {"kind": "status-quo"},
        Recruits(),
    ),
}
