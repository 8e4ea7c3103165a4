"""Small invented records. All but the one of catch alone have the same shapes, and compile once."""

import json

import numpy as np
import pandas as pd
import pytest

import bayes_mice as bm

YEARS = np.arange(2000, 2012)
CATCH = np.array([20, 60, 140, 220, 240, 200, 120, 40, 20, 20, 20, 30.0])


def _load(catch, index=None):
    tables = {"catch": pd.DataFrame({"time": YEARS, "catch": catch})}
    if index is not None:
        tables["index"] = pd.DataFrame({"time": YEARS, "index": index})
    return bm.load(tables=tables)


@pytest.fixture(scope="session")
def said():
    """A check's findings, or its warnings, as one text."""
    return lambda check, what="findings": " ".join(json.loads(check.attrs[what]))


@pytest.fixture(scope="session")
def schaefer_index():
    """Of a stock with r = 0.5 and K = 1000, fished down and let recover. 2003 and 2011 are missing."""
    biomass = [1000.0]
    for catch in CATCH[:-1]:
        biomass.append(biomass[-1] * (1.5 - 0.5 * biomass[-1] / 1000) - catch)
    index = 0.01 * np.array(biomass) * np.exp(0.05 * np.random.default_rng(0).standard_normal(YEARS.size))
    return np.where(np.isin(YEARS, [2003, 2011]), np.nan, index)


@pytest.fixture(scope="session")
def schaefer(schaefer_index):
    return _load(CATCH, schaefer_index)


@pytest.fixture(scope="session")
def schaefer_fit(schaefer):
    return bm.calibrate(schaefer, seed=1, progress=False)


@pytest.fixture(scope="session")
def flat_fit():
    return bm.calibrate(_load(100.0, 5.0), seed=1, progress=False)


@pytest.fixture(scope="session")
def catch_only_fit():
    return bm.calibrate(_load(CATCH), seed=1, quick=True, progress=False)
