"""The plan that is printed is the plan that was scored."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from studies_for_tests import futures_of, schaefer

import bayes_mice as bm
from bayes_mice._util.wording import rounded

OIL = {"level": 50, "paths": {"cheap": {"trend": "-1/year"}, "dear": {"trend": "4/year"}}}
FUEL = {"effort_per_boat": "1/year", "boat_fuel": "0.05/year"}


@pytest.fixture(scope="module")
def by_effort():
    return futures_of(schaefer(parameters={"process_sd": 0.15}, oil=OIL, fleets={"trawl": FUEL}), spread=0.1)


@pytest.fixture(scope="module")
def by_rate():
    catch = pd.DataFrame({"time": range(2010, 2020), "catch": 80.0})
    settings = {"parameters": {"r": 0.4, "K": 1000, "process_sd": 0.1}}
    return futures_of(bm.load(tables={"catch": catch}, settings=settings), spread=0.2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fishery", "objective", "options"),
    [
        ("by_effort", "npv", {"rule": "tree"}),
        ("by_effort", "npv", {"rule": "feedback", "max_change": "20%/year"}),
        ("by_effort", "yield", {"rule": "constant-catch", "discards": 0.1}),
        ("by_rate", "robustness", {}),
        ("by_rate", "yield", {"rule": "hockey-stick"}),
        ("by_rate", "yield", {"rule": "uniform", "robustness_slack": 0.02, "max_rise": "10%/year"}),
    ],
)
def test_a_printed_plan_typed_back_scores_the_same(request, fishery, objective, options):
    futures = request.getfixturevalue(fishery)
    best = bm.optimize(futures, objective, quick=True, progress=False, **options)
    printed = repr(best).split("\n", 1)[1].split("\nRobustness")[0]
    study = bm.load(futures.study, settings=tomllib.loads(printed))
    again = bm.evaluate(bm.sample_futures(futures.fits[0], futures.n, futures.seed, study=study), "found")
    assert again.summary() == best.viability.summary()
    assert again.mean_catch > 0


def test_one_multiple_moves_every_fleet_and_no_patrol():
    futures = futures_of(bm.load("guiana-illegal"))
    usual = np.array([control.level for control in futures.controls])
    levels = bm.project(futures, {"kind": "status-quo", "multiples": 0.8}).control[0, 0]
    np.testing.assert_allclose(levels, usual * [0.8, 0.8, 0.8, 1])


def test_a_limit_on_change_is_met_exactly_and_the_target_is_reached():
    plan = {"kind": "table", "multiples": {"trawl": {2020: 0.7, 2023: 1.0}}, "max_change": "20%/year"}
    effort = bm.project(futures_of(schaefer()), plan | {"max_rise": "25%/year"}).effort[0, :6, 0]
    np.testing.assert_allclose(effort, [8, 7, 7, 8.75, 10, 10])


def test_rounding_stays_within_bounds():
    random = np.random.default_rng(0)
    for lower, value, upper in np.sort(
        np.exp(random.normal(size=(300, 1)) * 5 + random.normal(size=(300, 3)) / 100)
    ):
        assert lower <= rounded(value, 3, lower, upper) <= upper
        assert rounded(value, 3, lower, upper) == pytest.approx(value, rel=0.01)
