"""Summaries of a report as observations, and the sections that stand in while a study has no tables."""

import numpy as np
import pandas as pd
import pytest
from studies_for_tests import futures_of, schaefer

import bayes_mice as bm
from bayes_mice.fitting.problem import build_problem
from bayes_mice.fitting.replay import replay

LANDED = {"indicator": "catch", "value": 80.0, "years": [2012, 2019], "sd": 0.2}
SPECIES = {"cod": {"price": 2.0, "weight_kg": 2}, "hake": {"price": 1.0, "weight_kg": 1}}


def reported(summaries, **changes):
    return schaefer(summaries=summaries, **{"parameters": {"process_sd": 0}} | changes)


def test_each_summary_is_the_mean_of_its_indicator_over_its_years():
    asked = {
        "catch": {"indicator": "catch", "value": 1},
        "share": {"indicator": "catch", "value": {"hake": 0.5}, "relative_to": "total"},
        "depletion": {"indicator": "biomass", "value": {"cod": 0.5}, "relative_to": "K"},
        "fall": {"indicator": "biomass", "value": 1, "relative_to": "first"},
        "loss": {"indicator": "profit", "value": -50},
        "diversity": {"indicator": "simpson", "value": 0.5},
        "alive": {"indicator": "species-alive", "value": 2},
    }
    summaries = {name: keys | {"years": [2014, 2016], "sd": 0.1} for name, keys in asked.items()} | {
        "all": LANDED
    }
    values = {"process_sd": 0, "K": {"cod": 1000, "hake": 300}, "q": {"cod": 0.01, "hake": 0.03}}
    study = reported(
        summaries,
        species=SPECIES,
        parameters=values,
        fleets={"trawl": {"variable_cost": 20}},
        priors={"r": {"dist": "lognormal", "sigma": 0.1}},
    )
    capacity, taken, stocks = (
        np.array([1000, 300]),
        1 - np.exp(-np.array([0.1, 0.3])),
        [np.array([500.0, 150.0])],
    )
    for _ in range(7):
        stocks.append(stocks[-1] * (1.4 - 0.4 * stocks[-1] / capacity - taken))
    within = np.array(stocks[2:5])
    catch, shares = (
        (within * taken).mean(axis=0),
        within / [2, 1] / (within / [2, 1]).sum(axis=1, keepdims=True),
    )
    expected = [catch.sum(), catch[1] / catch.sum(), within[:, 0].mean() / 1000, within.sum() / 3 / 650]
    expected += [catch @ [2, 1] - 200, 1 - (shares**2).sum() / 3, 2, np.mean(stocks @ taken)]
    logs = replay(build_problem(study), None, np.zeros((1, 2)), lambda run: run.expected["summary"])[0, :, 0]
    found = [row.in_own_unit(np.exp(log)) for row, log in zip(study.summaries.rows, logs, strict=True)]
    np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.slow
def test_the_posterior_from_a_summary_is_the_conjugate_one_and_every_check_takes_it(tmp_path):
    study = reported({"landings": LANDED}, priors={"K": {"dist": "lognormal", "sigma": 0.3}})
    stock, caught = 0.5, []
    for _ in range(8):
        caught.append(1000 * stock * (1 - np.exp(-0.1)))
        stock *= 0.4 * (1 - stock) + np.exp(-0.1)
    weight, fit = 0.3**2 / (0.3**2 + 0.2**2), bm.calibrate(study, 1, progress=False)
    logs = np.log(fit.draws("K") / 1000)
    assert logs.mean() == pytest.approx(weight * np.log(80 / np.mean(caught)), abs=0.025)
    assert logs.std() == pytest.approx(0.2 * weight**0.5, rel=0.1)
    bm.save(fit, tmp_path)
    assert "The summaries" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert set(pd.read_csv(tmp_path / "parameters.csv").caveat) == {"conditioned on summaries"}
    assert bm.open_fit(tmp_path).study.summaries.rows == study.summaries.rows


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"value": 0}, "0 cannot be used"),
        ({"value": {"ling": 1}}, "unknown species 'ling'"),
        ({"relative_to": "total"}, "need a value by name"),
        ({"years": [2019, 2012]}, "first year, and then the last"),
        ({"indicator": "simpson"}, "simpson needs"),
    ],
)
def test_a_summary_with_no_meaning_is_refused(keys, words):
    with pytest.raises(bm.InputError, match=words):
        reported({"landings": LANDED | keys})


def test_a_summary_outside_the_tables_and_one_with_no_fishing_are_refused():
    catch = pd.DataFrame({"time": range(2015, 2020), "catch": 1.0})
    with pytest.raises(bm.InputError, match="the record runs from 2015 to 2019"):
        bm.load(tables={"catch": catch}, settings={"summaries": {"landings": LANDED}})
    with pytest.raises(bm.InputError, match="need to know the fishing"):
        bm.load(settings={"species": {"cod": {}}, "summaries": {"landings": LANDED}})


@pytest.mark.parametrize("name", ["guiana-climate", "guiana-strategies"])
def test_the_stand_ins_serve_only_a_calibration_that_has_no_tables(name):
    study, plain = bm.load(name), bm.load(name, settings={"without_tables": None})
    assert (study.past.time[0], study.time[0]) == (2006, 2018) and "no independent" in " ".join(
        study.warnings
    )
    assumed = bm.assume(study, spread=0.1)
    assert assumed.study.record is None and not any("summaries" in text for text in assumed.warnings)
    assert assumed.posterior.identical(bm.calibrate(plain).posterior)
    catch = pd.DataFrame({"time": np.arange(2010, 2018, 0.25), "species": "AW", "fleet": "CC", "catch": 20.0})
    tabled = bm.load(study, tables={"catch": catch})
    assert tabled.summaries is None and tabled.parameters["lag_months"].free.all()


def test_an_estimated_past_temperature_acts_as_the_same_series_in_a_table():
    seasons, time = [-0.6, 0, 0.4, 0.2], np.arange(1995, 2018, 0.25)
    keys = {"without_tables": None, "run": None, "summaries": {"landings": LANDED | {"years": [2006, 2017]}}}
    stated = {
        "process": {"past_temperature": True, "past_seasons": seasons},
        "parameters": {"past_temperature": 28, "past_swing": 1.5},
    }
    table = pd.DataFrame({"time": time, "temperature": 28 + 1.5 * np.resize(seasons, time.size)})
    level = {"climate": {"seasons": [0] * 4, "noise_sd": 0}}
    studies = (
        bm.load("guiana-climate", settings=keys | stated),
        bm.load("guiana-climate", settings=keys | level, tables={"temperature": table}),
    )
    first, second = (futures.batch(futures.chunks()[0]) for futures in map(futures_of, studies))
    np.testing.assert_allclose(first.past_biomass, second.past_biomass, rtol=1e-9)
    np.testing.assert_allclose(*(one.drivers.covariates["temperature"] for one in (first, second)))
