"""Small runs to draw, each made once. All their data are simulated."""

import functools

import numpy as np
import pandas as pd

import bayes_mice as bm

# Markup, a template's braces, mathematics for matplotlib, and a label that legends drop.
SPECIES = "<script>document.title='ran'</script>"
FLEET = "<img src=x onerror=alert(1)> & $a_{$"
GOAL = "</td></table><b id='leak'>{{ 6 * 7 }}"
PLAN = '_half" onmouseover="alert(1)'
CLIMATE = "</svg>]]> é 鱼"
NAME = "</title></head><h1>" + "long" * 30
HOSTILE = (SPECIES, FLEET, GOAL, PLAN, CLIMATE, NAME)
STOCK_LIMIT = 450
YEARS = np.arange(2000, 2012)


def record():
    """Effort and catch of a Schaefer stock with r 0.5, K 1000 and q 0.002."""
    effort, biomass, catch = np.linspace(40, 150, YEARS.size), 1000.0, []
    for days in effort:
        catch.append(0.002 * days * biomass)
        biomass += 0.5 * biomass * (1 - biomass / 1000) - catch[-1]
    return effort, np.array(catch) * np.random.default_rng(0).lognormal(0, 0.1, YEARS.size)


@functools.cache
def one_species():
    """One stock with a record and hostile names, at its true values, with every analysis that is cheap."""
    effort, catch = record()
    tables = {
        "catch": pd.DataFrame({"time": YEARS, "species": SPECIES, "fleet": FLEET, "catch": catch}),
        "effort": pd.DataFrame({"time": YEARS, "fleet": FLEET, "effort": effort}),
    }
    settings = {
        "name": NAME,
        "description": SPECIES,
        "caveats": [FLEET],
        "simulated": True,
        "units": {"mass": "t", "effort": "days", "money": "$"},
        "parameters": {"r": 0.5, "K": 1000, "q": 0.002, "process_sd": 0.15},
        "species": {SPECIES: {"price": 2.0}},
        "fleets": {FLEET: {"variable_cost": 1.0}},
        "horizon": {"years": 8},
        "climate": {
            "level": 10,
            "year": 2012,
            "paths": {CLIMATE: {"trend": "0.1/year"}, "mild": {"trend": "0/year"}},
        },
        "goals": {
            GOAL: {"indicator": "biomass", "at_least": STOCK_LIMIT},
            "catch": {"indicator": "catch", "at_least": 50},
        },
        "strategies": {
            "status-quo": {},
            PLAN: {"kind": "status-quo", "multiples": {FLEET: 0.5}},
            "stick": {"kind": "hockey-stick", "limit": 0.4, "trigger": 1.2},
        },
        "run": {
            "analyses": {
                "frontier": {"against": "threshold", "goal": GOAL, "reoptimize": False},
                "sensitivity": {"groups": ["r", "K"], "rerun_record": False},
                "horizon": {"years": [4, 8], "strategy": PLAN},
            }
        },
    }
    study = bm.load(settings=settings, tables=tables)
    return bm.run(study, calibration=False, futures=512, progress=False)


@functools.cache
def fourteen_species():
    """The bundled food web at its stated values, under two fixed strategies."""
    study = bm.load("guiana-foodweb", settings={"horizon": {"last_year": 2013}})
    options = {"strategies": ["status-quo", "closure"], "analyses": False}
    return bm.run(study, calibration=False, futures=16, progress=False, **options)


@functools.cache
def with_patrols():
    """The bundled study that has climate, oil, a resource and an illegal fleet, at its stated values."""
    study = bm.load("guiana-illegal", settings={"horizon": {"last_year": 2035}})
    return bm.run(study, calibration=False, futures=64, strategies=["trend"], analyses=False, progress=False)
