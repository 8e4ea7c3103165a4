import dataclasses

import numpy as np
import pytest
import xarray as xr

import bayes_mice as bm
from bayes_mice.checks import refits
from bayes_mice.checks.refits import Refitter, fit_peel
from bayes_mice.checks.suites import diagnose
from bayes_mice.fitting.problem import build_problem

pytestmark = pytest.mark.slow


def test_diagnose_gives_checks_that_survive_netcdf(schaefer_fit, said, tmp_path):
    checks = diagnose(schaefer_fit, peels=2, refits=3, quick=True, progress=False)
    assert list(checks) == ["retrospective", "hindcast", "self_test", "predictive", "backtest"]
    for key, check in checks.items():
        check.to_netcdf(tmp_path / key, engine="h5netcdf")
        xr.testing.assert_equal(xr.load_dataset(tmp_path / key, engine="h5netcdf"), check)
        assert "quick look" in check.attrs["title"]
    # The index ends a year early, so the first peel withholds nothing and must agree with the fit.
    ratio = checks["retrospective"].estimate.sel(quantity="relative_biomass", time=2010)
    assert ratio.sel(peel=1).item() == pytest.approx(ratio.sel(peel=0).item(), rel=0.1)
    assert "withholds only catches" in said(checks["retrospective"])
    assert checks["hindcast"]["count"].item() == 1
    assert checks["self_test"].coverage.mean() > 0.6
    assert checks["predictive"].posterior_coverage.item() >= 0.9


def test_a_peel_knows_nothing_of_what_it_withholds(schaefer):
    problem = build_problem(schaefer)
    index = problem.observed["index"]
    moved = index._replace(log_value=index.log_value + (np.arange(12) >= 9))
    other = dataclasses.replace(problem, observed=problem.observed | {"index": moved})
    first, second = (fit_peel(Refitter(schaefer, one, quick=True), 3) for one in (problem, other))
    np.testing.assert_array_equal(first.expected, second.expected)


def test_refits_that_fail_are_named_and_are_not_fatal(schaefer_fit, said, monkeypatch):
    def no_start(*_):
        raise bm.InputError("no finite fit")

    monkeypatch.setattr(refits, "draw_posterior", no_start)
    checks = diagnose(schaefer_fit, peels=2, refits=2, quick=True, progress=False)
    assert "No fit was found for refit 1 and 2" in said(checks["self_test"])
    assert "no peel could be fitted" in said(checks["retrospective"])


def test_the_self_test_warns_when_refits_miss_the_truth(schaefer_fit, said, monkeypatch):
    once = refits.refit(schaefer_fit.study, build_problem(schaefer_fit.study), [0], quick=True)
    biased = once.runs._replace(values=once.runs.values | {"K": 20 * once.runs.values["K"]})
    monkeypatch.setattr("bayes_mice.checks.recovery.refit", lambda *_: once._replace(runs=biased))
    check = diagnose(schaefer_fit, peels=0, progress=False)["self_test"]
    assert "K[stock] (0 of 20)" in said(check, "warnings")


@pytest.mark.parametrize("option", [{"peels": -1}, {"refits": 2.5}, {"seed": "a"}])
def test_diagnose_refuses_what_is_no_count(schaefer_fit, option):
    with pytest.raises(bm.InputError, match="whole number"):
        diagnose(schaefer_fit, **option)
