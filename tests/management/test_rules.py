"""Rules on Fmsy and on an index do what their names say. All data here are invented."""

import numpy as np
import pandas as pd
import pytest
from studies_for_tests import CASES, futures_of

import bayes_mice as bm
from bayes_mice.study.parsing import regulation

PACED = {"max_change": "20%/year"}


def steady(stock, last_catch=None):
    """A Schaefer stock that the record holds at this share of Bmsy, which is 500."""
    catch = np.full(6, 200 * stock * (1 - stock / 2))
    catch[-1] = catch[-1] if last_catch is None else last_catch
    table = pd.DataFrame({"time": range(2014, 2020), "catch": catch})
    values = {"r": 0.4, "K": 1000, "initial_depletion": stock / 2}
    keys = {"parameters": values, "horizon": {"years": 10}, "monitoring": {"noise_sd": 0}}
    return futures_of(bm.load(tables={"catch": table}, settings=keys), n=4)


def landings(futures, rule):
    return bm.project(futures, rule).landings.median("future").values


@pytest.mark.parametrize(("stock", "share"), [(0.2, 0), (0.29, 0), (0.31, 0.62), (0.4, 0.8), (0.7, 1)])
def test_the_default_rule_is_that_of_ices_with_its_closure(stock, share):
    assert landings(steady(stock), "fmsy-rule")[0] == pytest.approx(share * 0.2 * 500 * stock, rel=1e-4)


@pytest.mark.parametrize("kind", ["fmsy", "assessment"])
def test_no_limit_on_change_holds_back_a_closure_and_the_fishery_reopens(kind):
    caught = landings(steady(0.2), {"kind": kind, "closed_below": 0.3} | PACED)
    reopened = np.flatnonzero(caught)[0]
    assert 0 < reopened < 5 and caught[reopened] == pytest.approx(0.2 * 36)
    assert caught[reopened + 1] == pytest.approx(1.2 * caught[reopened])


def test_the_rebuilding_rule_waits_for_bmsy_before_it_rises():
    futures = steady(0.5, last_catch=10)
    paths = bm.project(futures, "rebuilding-rule").isel(future=0, species=0)
    assert (paths.landings[paths.biomass < 500] <= 10 + 1e-9).all() and paths.landings[-1] > 12


def test_the_rule_does_not_overfish_a_full_stock_by_lagging_behind_it():
    paths = bm.project(futures_of(bm.load(CASES / "rules" / "fmsy_rule_lags"), n=1000), "rule")
    fishing = (paths.catch.sum("fleet") / paths.biomass / 0.2).median("future")
    assert fishing.min() > 0.9 and fishing.max() < 1.02


def test_an_index_rule_reopens_after_a_closed_year():
    futures = futures_of(bm.load(CASES / "rules" / "index_rule_after_closure"))
    usual = landings(futures, "status-quo")[0]
    assert landings(futures, "rule")[0] == pytest.approx(usual, rel=0.15)
    assert not landings(futures, {"kind": "index", "reopen_share": 0}).any()


def test_a_limit_on_the_rise_is_the_same_after_no_catch_and_after_nearly_none():
    rule = {"kind": "catch", "levels": 80, "max_rise": "20%/year"}
    closed, nearly, open_ = (landings(steady(1.0, last), rule)[0] for last in (0, 0.5, 50))
    assert 0 < closed == pytest.approx(nearly, rel=0.01) and closed < 20 and open_ == pytest.approx(60)


@pytest.mark.parametrize("first", [10, 95])
def test_the_words_give_the_first_limit_that_is_set(first):
    futures, rule = steady(1.0), {"kind": "index", "first": first} | PACED
    assert f"The first catch limit is {landings(futures, rule)[0]:g}." in regulation(futures.study, rule)
