"""Forecasts and status against plain NumPy and closed forms. All the records are simulated."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_mice as bm
from bayes_mice.study.parsing import merged

PAST, LATER = np.arange(2000, 2008), np.arange(2008, 2012)
KNOWN = {"r": 0.4, "K": 1000.0, "initial_depletion": 0.6, "q": 0.01, "index_q": 0.02, "process_sd": 0.0}


def table(kind, values, time=LATER, **labels):
    return pd.DataFrame({"time": time, **labels, kind: values})


def known(spread=0.0, index=None, **changes):
    """A trawl with effort, a line without, and a survey."""
    catch = [table("catch", amount, PAST, fleet=name) for name, amount in (("line", 20.0), ("trawl", 60.0))]
    tables = {
        "catch": pd.concat(catch, ignore_index=True),
        "effort": table("effort", 10.0, PAST, fleet="trawl"),
        "index": table("index", 12.0, PAST) if index is None else index,
    }
    study = bm.load(tables=tables, settings=merged({"simulated": True, "parameters": KNOWN}, changes))
    return bm.assume(study, spread=spread)


FISHING = {"catch": table("catch", [10.0, 0, 30, 20]), "effort": table("effort", [5.0, 20, 0, 10])}


@pytest.fixture(scope="module")
def exact():
    return known()


def test_a_forecast_is_the_plain_projection_with_persistent_noise_and_drift():
    process = {"autocorrelated": True, "drift": ["K", "catchability", "index_q"]}
    sizes = {"process_sd": 0.1, "process_autocorrelation": 0.7} | {
        f"{n}_drift": 0.05 for n in process["drift"]
    }
    fit = known(0.1, process=process, parameters=sizes)
    ahead = bm.forecast(fit, **FISHING, n=600, seed=3)
    drawn = bm.sample_futures(fit, 600, 3, years=4).data.squeeze(["species", "series"]).sel(fleet="trawl")
    biomass = drawn.biomass.values
    for at, (line, days) in enumerate(zip(FISHING["catch"].catch, FISHING["effort"].effort, strict=True)):
        now, found = drawn.isel(time=at), ahead.isel(time=at, species=0, series=0)
        trawl = biomass * (1 - np.exp(-(now.q * now.catchability_factor).values * days))
        np.testing.assert_allclose(found.biomass, biomass)
        np.testing.assert_allclose(found["index"], 0.02 * now.index_q_factor * biomass)
        np.testing.assert_allclose(found.catch, np.column_stack([np.full(600, line), trawl]))
        growth = now.r.values * biomass * (1 - biomass / (now.K * now.K_factor).values)
        biomass = (biomass + growth - trawl - line) * now.process_noise.values
    assert ahead["index"].dims == ("future", "time", "series") and ahead.feasible.all()


def test_errors_have_the_fits_family_and_the_series_usual_cv_and_timing(exact):
    index = table("index", 12.0, PAST + 0.5).assign(cv=0.3)
    fit = known(index=index, parameters={"index_sd": 0.2, "catch_sd": 0.1})
    ahead, plain = bm.forecast(fit, **FISHING, seed=1), bm.forecast(exact, **FISHING).isel(future=0)
    middle = 0.02 * np.sqrt(plain.biomass[0] * plain.biomass[1]).item()
    errors = np.log(ahead["index"][:, 0, 0] / middle) / np.sqrt(0.2**2 + np.log(1 + 0.3**2))
    assert stats.kstest(errors, "norm").pvalue > 1e-3
    scatter = (
        np.log(ahead.catch / plain.catch).sel(fleet="trawl", time=[2008, 2009, 2011]).values.ravel() / 0.1
    )
    assert stats.kstest(scatter, stats.t(4).cdf).pvalue > 1e-3 > stats.kstest(scatter, "norm").pvalue
    assert (ahead.catch.sel(fleet="line") == plain.catch.sel(fleet="line")).all()
    # A future is the same however many others there are.
    assert bm.forecast(fit, **FISHING, n=700, seed=1).equals(ahead.isel(future=slice(700)))


def test_a_removal_is_feasible_up_to_the_share_that_the_fit_allows():
    fit = known(0.2)
    catch = pd.concat([table("catch", [250.0, 0, 0, 0], fleet=name) for name in ("line", "trawl")])
    ahead = bm.forecast(fit, catch=catch.reset_index(drop=True), n=600)
    np.testing.assert_array_equal(ahead.feasible, 0.9 * ahead.biomass[:, 0, 0] >= 500)
    assert 0 < ahead.feasible.mean() < 1 and "could not give" in ahead.attrs["warnings"]


def test_where_a_fleet_has_both_its_effort_is_used_and_that_is_said(exact, tmp_path):
    both = pd.concat([FISHING["catch"].assign(fleet="line"), table("catch", 999.0, fleet="Trawl")])
    both.to_csv(tmp_path / "catch.csv", index=False)
    days = table("effort", 10.0)
    ahead = bm.forecast(exact, catch=tmp_path / "catch.csv", effort=days)
    assert ahead.equals(bm.forecast(exact, catch=FISHING["catch"], effort=days))
    assert "no-effect" in [one["code"] for one in json.loads(ahead.attrs["coded_findings"])]


def test_seasons_and_illegal_fleets_go_on_as_in_a_projection():
    fit = bm.assume(bm.load("guiana-illegal"), spread=0.05)
    paths = bm.project(bm.sample_futures(fit, 200, 1, years=2), "status-quo")
    legal = [
        name for name, illegal in zip(fit.study.fleets, fit.study.past.illegal, strict=True) if not illegal
    ]
    effort = paths.effort.isel(future=0, drop=True).sel(fleet=legal).to_series().reset_index()
    np.testing.assert_allclose(bm.forecast(fit, effort=effort, n=200, seed=1).biomass, paths.biomass)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"catch": None, "effort": None}, "give `catch`, `effort` or both"),
        ({"catch": table("catch", 1.0, LATER - 1)}, "values for 2007, but a forecast starts in 2008"),
        ({"effort": table("effort", 1.0, LATER[1:])}, "no catch or effort of the fleet trawl for 2008"),
        ({"catch": None}, "no catch of the fleet line for 2008 to 2011"),
        ({"effort": None}, "does not say which fleet"),
        ({"effort": table("effort", 1.0, fleet="line")}, "no effort of line"),
        ({"catch": table("catch", 1.0, fleet="lines")}, "did you mean 'line'"),
        ({"catch": table("catch", -1.0)}, "is negative"),
        ({"n": 0}, "whole number"),
    ],
)
def test_tables_that_do_not_follow_the_record_are_refused(exact, changes, cause):
    with pytest.raises(bm.InputError, match=cause):
        bm.forecast(exact, **FISHING | changes)


def test_status_is_schaefers_and_the_summary_gives_its_last_year(tmp_path):
    fit = known(0.3)
    status, draws = fit.status(), fit.posterior
    biomass = draws.biomass.isel(state_time=slice(-1)).rename(state_time="time")
    rate = 20 / biomass + 1 - np.exp(-10 * draws.q.sel(fleet="trawl"))
    assert status.B_Bmsy.dims == status.F_Fmsy.dims == ("chain", "draw", "time", "species")
    np.testing.assert_allclose(status.B_Bmsy, biomass / (draws.K / 2))
    np.testing.assert_allclose(status.F_Fmsy, rate / (draws.r / 2))
    bm.save(fit, tmp_path)
    found = json.loads((tmp_path / "summary.json").read_text())["status"]["stock"]
    last = status.sel(time=2007).isel(draw=slice(None, None, 4))
    assert 0 < found["p_overfished"] == (last.B_Bmsy < 1).mean() < 1
    assert found["p_overfishing"] == (last.F_Fmsy > 1).mean()
    assert found["F_Fmsy"]["q95"] == pytest.approx(last.F_Fmsy.quantile(0.95).item())


@pytest.mark.parametrize(
    ("name", "cause"), [("guiana-illegal", "give no Bmsy"), ("guiana-strategies", "has no record")]
)
def test_status_is_refused_where_there_is_none(name, cause):
    with pytest.raises(bm.InputError, match=cause):
        bm.assume(bm.load(name)).status()
