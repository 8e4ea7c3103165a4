"""A fishery of one year from carrying capacity, in which every outcome has a closed form.

The catch is `K·(1 − exp(−q·effort))`, and the stock that is left is `K·exp(−q·effort)`.
"""

import json

import numpy as np

import bayes_mice as bm
from bayes_mice.management.advice.comparison import compare_strategies

EFFORT, Q, COST = 200.0, 0.001, 0.5
SHARE = 1 - np.exp(-Q * EFFORT)
STRATEGIES = {
    "status-quo": {},
    "double": {"kind": "status-quo", "multiples": {"boats": 2}},
    "closure": {},
}


def study(food=0.0, stock=0.0, cost=COST, uncertain=("K",), **settings):
    """By default K is uniform from 500 to 1,500 t, and no goal can fail but profit, below K = 552 t."""
    base = {
        "units": {"mass": "t", "money": "€"},
        "model": {"step": "year"},
        "species": {"cod": {"price": 1.0}},
        "fleets": {"boats": {"effort": f"{EFFORT}/year", "variable_cost": cost, "upper_multiple": 10}},
        "parameters": {"r": 0.5, "K": 1000.0, "q": Q},
        "ensemble": {"spread": 0.5, "parameters": list(uncertain)},
        "horizon": {"start": 2020, "years": 1},
        "goals": {
            "food": {"indicator": "catch", "at_least": food},
            "stock": {"indicator": "biomass", "at_least": stock},
            "profit": {"indicator": "profit", "at_least": 0},
        },
        "strategies": STRATEGIES,
    }
    return bm.load(bm.load(None, settings=base), settings=settings)


def compared(study, n=4096, spread=0.5):
    return compare_strategies(bm.sample_futures(bm.assume(study, 1, spread=spread), n, 2), quick=True)


def above(capacity):
    """The probability that K exceeds `capacity`."""
    return float(np.clip((1500 - capacity) / 1000, 0, 1))


def said(result):
    return " ".join(json.loads(result.attrs["findings"]))
