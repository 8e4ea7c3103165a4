"""What is measured in the futures follows the fit, and the shocks of a trial do what they say."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from studies_for_tests import as_if_sampled, futures_of, schaefer, surveyed_stock

import bayes_mice as bm
from bayes_mice.study.monitoring import TrialSpec

YEARS = np.arange(2008, 2020)


def survey(name, years, **more):
    return pd.DataFrame({"time": years, "series": name, "index": 30.0, **more})


def misread(study, n=4096):
    futures = bm.sample_futures(as_if_sampled(study), n, 1)
    chunks, series = futures.chunks(), futures.monitoring[0].series
    parts = [futures.observation_errors(chunk, series) for chunk in chunks]
    offset = futures.gather(chunks, [part.offset for part in parts])
    return futures, {
        one.name: (offset[:, at], np.asarray(parts[0].seen)[:, at]) for at, one in enumerate(series)
    }


def test_each_series_keeps_its_error_and_its_gaps_and_one_that_stopped_stays_stopped():
    index = pd.concat(
        [
            survey("yearly", YEARS, cv=0.3),
            survey("biennial", YEARS[::2], cv=0.0),
            survey("old", YEARS[:6], cv=0.1),
        ]
    )
    futures, found = misread(surveyed_stock(index))
    assert set(found) == {"index stock:yearly", "index stock:biennial"}
    offset, seen = found["index stock:yearly"]
    assert seen.all() and offset.mean() == pytest.approx(np.log(0.05), abs=0.01)
    assert offset.std() == pytest.approx(np.sqrt(0.15**2 + np.log(1 + 0.3**2)), rel=0.02)
    offset, seen = found["index stock:biennial"]
    assert list(futures.time[seen]) == list(range(2020, 2032, 2))
    assert offset.std() == pytest.approx(0.15, rel=0.02)


def test_an_index_drifts_and_creeps_as_it_was_fitted_to():
    process = {"drift": ["index_q"], "creep": ["index_q"]}
    study = surveyed_stock(process=process, parameters={"index_q_drift": 0.1, "index_q_creep": 0.03})
    ((offset, _),) = misread(study)[1].values()
    assert (offset[10] - offset[0]).mean() == pytest.approx(0.3, abs=0.02)
    assert (offset[10] - offset[0]).var() == pytest.approx(10 * 0.1**2 + 2 * 0.15**2, rel=0.06)


def test_monitoring_overrides_the_error_and_the_frequency():
    ((offset, seen),) = misread(surveyed_stock(monitoring={"noise_sd": 0.4, "every_years": 3}))[1].values()
    assert offset.std() == pytest.approx(0.4, rel=0.02) and list(np.flatnonzero(seen)) == [0, 3, 6, 9]


@pytest.mark.parametrize(
    ("changes", "sd"), [({}, 0.15), ({"defaults": "0.1.0"}, 0.2), ({"monitoring": {"noise_sd": 0.2}}, 0.2)]
)
def test_the_index_of_a_simple_rule_has_the_error_of_the_fit_unless_another_is_stated(changes, sd):
    futures = bm.sample_futures(as_if_sampled(surveyed_stock(**changes)), 512, 1)
    assert np.log(futures.survey_errors(futures.chunks()[0])).std() == pytest.approx(sd, rel=0.03)
    assert futures.index_sd == pytest.approx([sd])


def test_between_surveys_a_simple_rule_keeps_its_last_reading():
    futures = futures_of(schaefer(monitoring={"every_years": 3}))
    effort = bm.project(futures, {"kind": "hockey-stick", "limit": 0, "trigger": 9}).effort.values[..., 0]
    assert list(np.flatnonzero(np.diff(effort, axis=1).any(axis=0)) + 1) == [1, 4, 7, 10, 13, 16, 19]


def test_trials_slow_the_growth_and_take_more_than_is_reported():
    trial = TrialSpec(productivity=0.7, unreported_catch=0.25, from_year=2025)
    paths = bm.project(replace(futures_of(schaefer()), trial=trial), "status-quo").isel(future=0)
    biomass, expected = 500.0, []
    for year in range(2020, 2040):
        catch, late = biomass * (1 - np.exp(-0.1)), year >= 2025
        expected.append((biomass, catch))
        biomass += (0.28 if late else 0.4) * biomass * (1 - biomass / 1000) - (1.25 if late else 1) * catch
    np.testing.assert_allclose(np.column_stack([paths.biomass, paths.landings]), expected)
