"""A cap on the sum of the limits, skipped assessments and buffers. The record is simulated."""

import numpy as np
import pytest
from studies_for_tests import as_if_sampled, two_stock_tables

import bayes_mice as bm
from bayes_mice.study.parsing import regulation


@pytest.fixture(scope="module")
def futures():
    values = {"r": {"cod": 0.4, "hake": 0.6}, "K": {"cod": 1000, "hake": 400}, "initial_depletion": 0.8}
    values |= {"q": {"cod": {"trawl": 0.01}, "hake": {"trawl": 0.02}}, "index_q": 0.05, "index_sd": 0.2}
    study = bm.load(tables=two_stock_tables(), settings={"parameters": values, "horizon": {"years": 8}})
    return bm.sample_futures(as_if_sampled(study, 0.1), 16)


def test_limits_over_the_cap_are_cut_by_one_share(futures):
    plan = {"kind": "catch", "levels": {"cod": 60, "hake": 20}, "stop": "last"}
    for cap, share in ((40, 0.5), (100, 1.0)):
        landed = bm.project(futures, plan | {"total_at_most": cap}).catch.sum("fleet")
        np.testing.assert_allclose(
            landed.median("future"), np.tile([60 * share, 20 * share], (8, 1)), rtol=1e-6
        )


def test_the_cap_holds_on_a_rule(futures):
    free, capped = (
        bm.project(futures, {"kind": "fmsy"} | keys).landings for keys in ({}, {"total_at_most": 50})
    )
    assert free.min() > 50 and capped.min() > 35 and capped.max() <= 50 * (1 + 1e-9)


def test_a_procedure_skips_holds_back_and_is_capped(futures):
    plain = {"kind": "index", "slope_gain": 0, "first": {"cod": 60, "hake": 20}}
    rule = plain | {"total_at_most": 40, "buffer": {2016: 0.25}}
    limits = bm.project(futures, rule).limit[0].values
    np.testing.assert_allclose(limits, np.outer([1, 1, 0.75, 1, 1, 1, 1, 1], [30, 10]))
    moving = bm.project(futures, rule | {"slope_gain": 1, "skip_years": [2018], "buffer": {}}).limit.values
    assert (moving[:, 4] == pytest.approx(moving[:, 3])) and not np.allclose(moving[:, 5], moving[:, 4])
    text = " ".join(regulation(futures.study, rule | {"skip_years": [2018]}))
    assert all(part in text for part in ("more than 40", "In 2018 the last", "In 2016 alone, 25%"))


@pytest.mark.parametrize(
    ("plan", "told"),
    [
        ({"kind": "catch", "levels": {"cod": 60}, "total_at_most": 40}, "some catch of hake has none"),
        ({"kind": "index", "sets": "effort", "total_at_most": 40}, "the procedure sets an effort"),
        ({"kind": "index", "every_years": 2, "skip_years": [2015]}, "no limit is set then"),
    ],
)
def test_what_cannot_hold_is_refused(futures, plan, told):
    with pytest.raises(bm.InputError, match=told):
        bm.evaluate(futures, plan)
