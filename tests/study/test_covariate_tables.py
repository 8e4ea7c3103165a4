"""Covariates from their table, in the record and in the futures. All data here are simulated."""

import numpy as np
import pandas as pd
import pytest
from studies_for_tests import as_if_sampled, surveyed_stock

import bayes_mice as bm

YEARS = np.arange(1980, 2020)
_NOISE = np.random.default_rng(0).standard_normal((2, YEARS.size))
HEAT = 10 + pd.Series(_NOISE[0]).ewm(alpha=0.5).mean().to_numpy()
TABLE = pd.DataFrame({"year": YEARS, "Temperature": HEAT, "ice (km2)": 500 - 100 * HEAT + 20 * _NOISE[1]})
ICE = TABLE["ice (km2)"].to_numpy()
EFFECT = {"effects": {"cold": {"covariate": "ice", "lag_years": 1}}}


def study_of(table=TABLE, **settings):
    return bm.load(surveyed_stock(), tables={"covariates": table}, settings=EFFECT | settings)


def test_in_the_futures_they_vary_together_as_in_the_record():
    data = bm.sample_futures(as_if_sampled(study_of()), 4000).data
    late = data.isel(time=-1)
    assert late.ice.mean() == pytest.approx(ICE.mean(), abs=0.06 * ICE.std())
    assert late.ice.std() == pytest.approx(ICE.std(ddof=1), rel=0.05)
    assert np.corrcoef(late.ice, late.temperature)[0, 1] == pytest.approx(
        np.corrcoef(ICE, HEAT)[0, 1], abs=0.05
    )
    centred = ICE - ICE.mean()
    lasting = centred[1:] @ centred[:-1] / (centred @ centred)
    assert data.ice[:, 0].mean() == pytest.approx(ICE.mean() + lasting * centred[-1], abs=0.06 * ICE.std())


def test_one_with_paths_follows_the_path_of_the_climate():
    paths = {"mild": {"trend": "0/year"}, "hot": {"trend": "0.1/year"}}
    ice = {"level": 0, "noise_sd": 0, "paths": {"hot": {"trend": "-10/year"}, "mild": {"trend": "0/year"}}}
    data = bm.sample_futures(
        as_if_sampled(study_of(climate={"paths": paths}, covariates={"ice": ice})), 50
    ).data
    np.testing.assert_allclose(data.ice[:, 5], np.where(data.climate == "hot", -50, 0))


def test_a_gap_has_the_distribution_of_the_series_given_its_neighbours():
    table = TABLE.assign(**{"ice (km2)": np.where(np.isin(YEARS, [2012, 2013, 2018, 2019]), np.nan, ICE)})
    study = study_of(table)
    ice, gaps = study.covariates["ice"], np.flatnonzero(~study.covariates["ice"].observed)
    steps, seen = np.arange(ice.observed.size), ice.observed
    covariance = ice.noise_sd**2 * ice.autocorrelation ** np.abs(steps[:, None] - steps)
    gain = covariance[gaps][:, seen] @ np.linalg.inv(covariance[seen][:, seen])
    np.testing.assert_allclose(ice.past[gaps, 0], ice.level + gain @ (ice.past[seen, 0] - ice.level))
    variance = ice.noise_sd**2 - (gain * covariance[gaps][:, seen]).sum(axis=1)
    np.testing.assert_allclose(study.parameters["ice_gap"].blocks[0].arguments["sd"], variance**0.5)


def test_a_forecast_takes_the_covariates_that_it_is_given():
    fit = bm.assume(study_of(parameters={"cold_effect": 0.1, "process_sd": 0}))
    later, record = np.arange(2020, 2023), ICE[-12:]
    given = pd.DataFrame({"time": later, "ice": record.mean() + record.std() * np.array([2, 0, 0])})
    catch = pd.DataFrame({"time": later, "catch": 10.0})
    before, after = bm.forecast(fit, catch, n=4, covariates=given).biomass.values[:, 1:, 0].T
    np.testing.assert_allclose(after, (before * (1.4 - 0.4 * before / 1000) - 10) * np.exp(0.2))
    with pytest.raises(bm.InputError, match="did you mean 'ice'"):
        bm.forecast(fit, catch, covariates=given.rename(columns={"ice": "ise"}))


def test_climate_paths_bring_an_effect_of_temperature_unless_the_study_settles_it():
    climate = {"paths": {"hot": {"trend": "0.1/year"}}}
    assert study_of(climate=climate).parameters["temperature_effect"].free.all()
    for settings in (
        {},
        {"climate": climate, "process": {"climate_effect": False}},
        {"climate": climate, "model": {"temperature_effect": "none"}},
        {"climate": climate, "effects": {"heat": {"covariate": "temperature", "on": "r"}}},
    ):
        assert "temperature_effect" not in study_of(**settings).parameters


@pytest.mark.parametrize(
    ("table", "effect", "fault"),
    [
        (TABLE.assign(**{"ice (km2)": 3.0}), {}, "the ice is constant in the record"),
        (TABLE.tail(3), {"lag_years": 4}, "lag_years: no year of the record has a ice so long before it"),
        (TABLE, {"lag_years": 60}, "lag_years: .*less than or equal to 10"),
        (TABLE.assign(r=ICE), {}, "the model has a r of its own"),
        (TABLE.assign(**{"ice (km2)": [*ICE[1:], "much"]}), {}, "'much' under 'ice .km2.' is not a number"),
    ],
)
def test_a_covariate_that_can_tell_nothing_is_refused(table, effect, fault):
    with pytest.raises(bm.InputError, match=fault):
        study_of(table, effects={"cold": {"covariate": "ice"} | effect})
