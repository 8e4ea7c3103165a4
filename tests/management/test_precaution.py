"""No rise is advised on a stock that is overfished, and nothing where the data cannot tell. Invented data."""

import numpy as np
import pandas as pd
import pytest
from release.terminal import command
from studies_for_tests import two_stock_tables

import bayes_mice as bm
from bayes_mice.study.catch_history import unknown_status

YEARS = np.arange(2000, 2020)
COLLAPSE = np.array([900, 1000, 1100, 900, 600, 300, 150, 80, 60, *[30.0] * 11])
WRITTEN = ["status-quo", "closure", "fmsy-rule", "rebuilding-rule"]


def depleted(depletion, catch, **settings):
    """At these values a catch of `0.4·B·(1 − B/1000)` holds the stock where it starts."""
    values = {"r": 0.4, "K": 1000, "initial_depletion": depletion, "process_sd": 0.01}
    table = pd.DataFrame({"time": 2020 - np.arange(len(catch), 0, -1), "catch": catch})
    return bm.load(tables={"catch": table}, settings={"parameters": values} | settings)


def advice(study, strategies=None):
    options = {"calibration": False, "futures": 256, "analyses": False, "progress": False}
    summary = bm.run(study, strategies=strategies, **options).summary
    first = {name: score["first_year_catch"] for name, score in summary["strategies"].items()}
    return summary["recommended"], first, summary["recommendation"]["reason"]


def test_an_overfished_stock_gets_no_more_than_last_year_though_the_status_quo_is_higher():
    name, first, _ = advice(depleted(0.25, [90.0, 80, 20]), WRITTEN)
    assert min(first["status-quo"], first["fmsy-rule"]) > 20
    assert name == "rebuilding-rule" and first[name] == pytest.approx(20)


def test_under_the_default_goals_it_gets_no_more_than_the_precautionary_rule():
    """The stock is near 0.2 of Bmsy, where that rule closes the fishery."""
    name, first, reason = advice(depleted(0.07, [10.0, 10, 10]), WRITTEN)
    assert first["status-quo"] > 0 and first[name] == 0 and "precautionary rule" in reason


def test_the_guard_stays_whatever_the_goals_and_may_leave_no_plan():
    goals = {"food": {"indicator": "catch", "at_least": 10}}
    name, first, reason = advice(depleted(0.25, [90.0, 80, 20], goals=goals), ["status-quo"])
    assert name is None and first["status-quo"] > 20 and "No plan that was tried" in reason


def test_a_goal_on_catch_alone_does_not_let_a_plan_mine_the_stock():
    plans = {"status-quo": {}, "mining": {"kind": "status-quo", "multiples": 3}}
    keys = {"goals": {"food": {"indicator": "catch", "at_least": 10}}, "horizon": {"years": 6}}
    name, first, reason = advice(depleted(0.7, [84.0] * 3, strategies=plans, **keys))
    assert first["mining"] > 2 * first["status-quo"]
    assert name == "status-quo" and "No goal protects the stocks" in reason


def late_index(first_year, catch=COLLAPSE, **settings):
    index = pd.DataFrame({"time": YEARS[first_year <= YEARS], "index": 5.0})
    return bm.load(
        tables={"catch": pd.DataFrame({"time": YEARS, "catch": catch}), "index": index}, settings=settings
    )


def codes(study):
    return [(one.code, one.subject) for one in unknown_status(study)]


def test_an_index_that_begins_after_a_collapse_tells_no_status_and_the_catch_gives_a_prior():
    study = late_index(2008)
    assert codes(study) == [("status-unknown", "stock"), ("no-advice", "")]
    assert (study.depletion.date.item(), study.depletion.median.item()) == (8, 0.25)
    told = late_index(2008, species={"stock": {"depletion": {"2010": {"median": 0.1, "sigma": 0.3}}}})
    assert not codes(told) and told.depletion.median.tolist() == [0.1]
    for seen in (late_index(2000), late_index(2008, np.r_[COLLAPSE[:-3], 700, 800, 900])):
        assert not codes(seen) and seen.depletion is None


def test_one_stock_with_catch_alone_does_not_stop_the_advice_on_the_others():
    tables = two_stock_tables()
    del tables["effort"]
    assert not codes(bm.load(tables=tables))
    tables["index"] = tables["index"].query("species == 'hake'")
    assert codes(bm.load(tables=tables)) == [("status-unknown", "cod")]


@pytest.mark.slow
def test_catch_alone_gets_a_critical_finding_and_no_recommendation_on_any_page(tmp_path):
    pd.DataFrame({"year": YEARS[:12], "catch": 100.0}).to_csv(tmp_path / "alone.csv", index=False)
    out = tmp_path / "out"
    said = command(
        "run", tmp_path / "alone.csv", "--out", out, "--quick", "--no-analyses", "--strategy", "closure"
    )
    summary = bm.open_results(out).summary
    assert summary["recommended"] is None and "No plan is recommended" in said
    assert ("no-advice", "critical") in [(one["code"], one["severity"]) for one in summary["findings"]]
    report = (out / "report.html").read_text(encoding="utf-8")
    assert "No plan is recommended" in report and "not overfished" not in report
    command("advise", out, "--catch", 50, "--futures", 100)
    page = (out / "advice.html").read_text(encoding="utf-8")
    # The second comes from a check of the fit, which the futures know nothing of.
    assert "cannot support advice" in page and "all come from the priors" in page and "Fmsy, less" not in page
