"""The warning of drifting catchability. All data here are simulated."""

import numpy as np
import pytest
from studies_for_tests import two_stock_tables

import bayes_mice as bm
from bayes_mice.fitting.cautions import catchability_drift, trend


def warned(creep, surveyed=True, seed=0, **settings):
    tables = two_stock_tables(seed, years=30)
    tables["effort"]["effort"] /= np.exp(creep * np.arange(30))
    if not surveyed:
        del tables["index"]
    return " ".join(one.text for one in catchability_drift(bm.load(tables=tables, settings=settings)))


@pytest.mark.parametrize("seed", range(3))
def test_a_creep_that_a_survey_reveals_is_named(seed):
    assert "trawl on hake (+" in warned(0.03, seed=seed)


def test_steady_catchability_is_seldom_blamed():
    assert sum(bool(warned(0.0, seed=seed)) for seed in range(12)) <= 2


def test_a_record_with_no_survey_is_told_that_it_cannot_see_a_drift():
    assert "cannot be seen" in warned(0.0, surveyed=False)


def test_a_study_that_allows_for_creep_is_not_warned():
    assert not warned(0.03, process={"creep": ["catchability"]})


def test_errors_that_persist_seldom_pass_for_a_trend():
    random, years, errors = np.random.default_rng(0), np.arange(30.0), np.zeros((400, 31))
    for year in range(30):
        errors[:, year + 1] = 0.6 * errors[:, year] + random.standard_normal(400)
    # Ordinary least squares finds a trend at this level in about three records of ten.
    assert np.mean([trend(years, one[1:])[1] < 0.05 for one in errors]) < 0.15
