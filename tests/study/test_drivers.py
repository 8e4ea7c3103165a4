import numpy as np
import pandas as pd
import pytest
from studies_for_tests import schaefer, two_stock_tables

import bayes_mice as bm
from bayes_mice.study.economics import population
from bayes_mice.study.paths import fit_series


def test_trend_season_and_noise_are_recovered_from_a_long_series():
    random, time = np.random.default_rng(0), 1500 + np.arange(2000) / 4
    noise = np.zeros(time.size)
    for step in range(1, time.size):
        noise[step] = 0.6 * noise[step - 1] + 0.3 * 0.8 * random.standard_normal()
    fit = fit_series(time, 20 + 0.01 * (time - time[-1]) + np.tile([-1, 0, 0.7, 0.3], 500) + noise, 4)
    assert (fit.level, fit.noise_sd, fit.autocorrelation) == pytest.approx((20, 0.3, 0.6), abs=0.06)
    assert fit.trend == pytest.approx(0.01, abs=3e-4)
    np.testing.assert_allclose(fit.seasons, [-1, 0, 0.7, 0.3], atol=0.03)


def test_a_tree_changes_slope_at_its_stage():
    climate = bm.load("guiana-illegal").climate
    assert climate.mean[0].tolist() == [27.75] * 4
    np.testing.assert_allclose(climate.mean[-1, 1], 27.75 + 60 * 0.0033 + 67 * 0.0053)
    np.testing.assert_allclose(climate.probabilities * 9, [4, 2, 2, 1])


def test_a_branch_is_known_only_after_it_has_occurred():
    known = bm.load("guiana-illegal").climate.known_paths(128, 0)
    assert known[0].tolist() == [0, 0, 0, 0]
    assert known[60].tolist() == known[61].tolist() == [0, 0, 2, 2]
    assert known[62].tolist() == [0, 1, 2, 3]


def test_paths_come_from_a_users_table_and_a_short_one_is_named(tmp_path):
    (tmp_path / "paths.csv").write_text(
        "time,scenario,temperature\n2020,mild,20\n2030,mild,21\n2020,hot,20\n2040,hot,24\n"
    )
    study = schaefer(climate={"table": str(tmp_path / "paths.csv"), "hold_ends": True})
    assert study.climate.names == ("hot", "mild")
    np.testing.assert_allclose(study.climate.mean[[5, 15]], [[21, 20.5], [23, 21]])
    assert any("mild has no value for 2031 to 2039" in text for text in study.warnings)


def test_a_path_with_no_trend_continues_the_past_series():
    warming = pd.DataFrame({"time": range(1990, 2014), "temperature": 20 + 0.05 * np.arange(24)})
    study = bm.load(
        tables=two_stock_tables() | {"temperature": warming}, settings={"climate": {"paths": {"on": {}}}}
    )
    np.testing.assert_allclose(study.climate.mean[:, 0], 20 + 0.05 * np.arange(24, 44))


def test_real_driver_series_give_a_trend_and_noise(reference):
    drivers = reference / "data" / "drivers"
    study = schaefer(
        model={"step": "quarter"},
        climate={"history": str(drivers / "atlantic_sst_anomaly.csv"), "baseline": 26.5, "paths": {"on": {}}},
        oil={"history": str(drivers / "brent_oil.csv"), "scale": 1 / 159},
    )
    assert 26.5 < study.climate.mean[0, 0] < study.climate.mean[-1, 0] < 28
    assert 0.2 < study.oil.mean[0, 0] < 1
    assert study.oil.autocorrelation > 0.8


def test_population_grows_at_each_periods_rate():
    economics = bm.load("guiana-illegal").spec.economics
    people = population(economics, np.array([2017.0, 2018.0, 2032.0]), 2018.0)
    np.testing.assert_allclose(people / 276000, [1 / 1.023, 1, 1.023**2 * 1.017**10 * 1.013**2])
