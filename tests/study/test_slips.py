"""A key that can have no effect, or whose value is absurd, is refused or warned of."""

import numpy as np
import pandas as pd
import pytest
from studies_for_tests import CASES, futures_of, schaefer, two_stock_tables

import bayes_mice as bm
from bayes_mice.study.bundled import bundled_files

TABLES = two_stock_tables()
PRICED = {"cod": {"price": 2000}, "hake": {"price": 1500}}


def slips(findings):
    return [one for one in findings if one.code in ("no-effect", "implausible-value")]


def goal(**keys):
    return {"goals": {"g": {"indicator": "biomass", "at_least": 0.4, "relative_to": "K"} | keys}}


def plan(kind, **keys):
    return {"strategies": {"s": {"kind": kind, **keys}}}


ONE_LINK = {"model": {"dynamics": "lotka-volterra", "links": {"cod": {"hake": "+"}}}}
NEAR_ZERO = {"dist": "normal", "mean": 0, "sd": 0.1}
IDLE = {
    "horizon.start": {"horizon": {"start": 2030}},
    "window_years": goal(window_years=5),
    "growth": goal(indicator="profit", at_least=0, relative_to=None, growth="2%/year") | {"species": PRICED},
    "variable_cost": {"fleets": {"trawl": {"variable_cost": 5}}},
    "effort": {"fleets": {"line": {"effort": "5/year"}}},
    "protein_share": {"species": {"cod": {"protein_share": 0.2}}},
    "seasonal_catchability": {"model": {"seasonal_catchability": False}},
    "discards": plan("max-yield", discards=0.1),
    "block_years": plan("max-yield", rule="uniform", block_years=2),
    "stop": plan("catch", levels=100, stop="last"),
    "model.links": {"model": {"links": {"cod": {"hake": "+"}}}},
    "links.cod.cod": {"model": {"dynamics": "lotka-volterra", "links": {"cod": {"cod": "-"}}}},
    "priors.interaction.hake.cod": ONE_LINK | {"priors": {"interaction": {"hake": {"cod": NEAR_ZERO}}}},
    "parameters.interaction.hake.cod": ONE_LINK | {"parameters": {"interaction": {"hake": {"cod": 0.1}}}},
    "q.hake.line": {"priors": {"q": {"hake": {"line": NEAR_ZERO}}}},
    "variants.v.horizon": {"variants": {"v": {"horizon": {"years": 5}}}},
}
# Another command, horizon or variant gives these an effect.
UNUSED = {
    "share_of_years": goal(share_of_years=0.99),
    "oil.level": {"oil": {"level": 60}},
    "discount_rate": plan("max-yield", discount_rate="3%/year"),
    "climate.level": {"climate": {"level": 12}},
    "monitoring.noise_sd": plan("status-quo") | {"monitoring": {"noise_sd": 0.1}},
    "model.links": {
        "model": {"links": {"cod": {"hake": "+"}}},
        "variants": {"web": {"model": {"dynamics": "lotka-volterra"}}},
    },
    "2090": plan("table", levels={"trawl": {2090: 5}}),
}
ABSURD = {
    "at_least: 1e+09": goal(at_least=1e9, relative_to=None),
    "multiples": plan("status-quo", multiples=80),
    "levels.trawl": plan("status-quo", levels={"trawl": 5000}),
    "levels: 100,000": plan("catch", levels=100_000),
}
IMPOSSIBLE = {
    "at_least: 40": goal(at_least=40),
    "at_least: 0.1": goal(at_least=0.1, relative_to=None),
    "trigger": plan("fmsy", trigger=50),
    "overshoot": plan("catch", levels=100, overshoot=0.1),
    "max_change": plan("catch", levels=100, max_change="15/year"),
    "hake.price": {"species": {"cod": {"price": 2000}, "hake": {"price": 1.5}}},
    "discount_rate": {"economics": {"discount_rate": "3/year"}, "species": PRICED},
    "index_sd": {"parameters": {"index_sd": 20}},
    "noise_sd": {"monitoring": {"noise_sd": 20}},
}


@pytest.mark.parametrize(
    ("code", "key", "settings"),
    [("no-effect", *case) for case in UNUSED.items()]
    + [("implausible-value", *case) for case in ABSURD.items()],
)
def test_a_slip_is_named(code, key, settings):
    found = slips(bm.load(tables=TABLES, settings=settings).findings)
    assert [one.code for one in found if key in one.text] == [code]


@pytest.mark.parametrize(("key", "settings"), IDLE.items())
def test_a_key_that_can_have_no_effect_is_refused_but_not_in_a_file_of_an_earlier_version(key, settings):
    with pytest.raises(bm.InputError, match=f"{key}.* has no effect"):
        bm.load(tables=TABLES, settings=settings)
    assert slips(bm.load(tables=TABLES, settings=settings | {"defaults": "0.2.0"}).findings)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"leave_out": ["efort"]}, "'effort'"),
        ({"catch": {"sheet": "a"}}, "no workbook"),
        ({"index": {"absent": "missing"}}, "no effect"),
    ],
)
def test_so_is_an_option_of_the_tables(keys, cause):
    with pytest.raises(bm.InputError, match=cause):
        bm.load(CASES / "results" / "cod", settings={"tables": keys})


@pytest.mark.parametrize(("key", "settings"), IMPOSSIBLE.items())
def test_a_value_that_nobody_could_mean_is_refused(key, settings):
    with pytest.raises(bm.InputError, match=f"{key}.*cannot be meant"):
        bm.load(tables=TABLES, settings=settings)


def test_it_is_refused_in_a_strategy_that_is_passed_later_too():
    with pytest.raises(bm.InputError, match="trigger: 50 cannot be meant"):
        bm.evaluate(futures_of(schaefer(), n=4), {"kind": "fmsy", "trigger": 50})
    for verb in (bm.evaluate, lambda futures, keys: bm.optimize(futures, **keys)):
        with pytest.raises(bm.InputError, match="block_years has no effect"):
            verb(futures_of(schaefer(), n=4), {"kind": "max-yield", "rule": "uniform", "block_years": 2})


def test_sound_studies_have_none():
    assert not slips(bm.load(tables=TABLES, settings=goal() | {"species": PRICED}).findings)
    assert not [one.text for name in bundled_files() for one in slips(bm.load(name).findings)]


def test_a_price_per_kg_beside_a_table_per_tonne():
    tables = TABLES | {"price": pd.DataFrame({"time": range(2000, 2014), "species": "cod", "price": 2000.0})}
    with pytest.raises(bm.InputError, match=r"species\.hake\.price.*price table"):
        bm.load(tables=tables, settings={"species": {"hake": {"price": 1.5}}})


def test_tonnes_typed_as_a_harvest_rate_are_refused_with_advice_that_works():
    with pytest.raises(bm.InputError, match='kind = "catch" and levels = 60'):
        bm.load(CASES / "level_as_tonnes")
    mended = {
        "strategies": {"quota-60": {"kind": "catch", "levels": 60}},
        "parameters": {"r": 0.4, "K": 1000},
    }
    futures = futures_of(bm.load(CASES / "level_as_tonnes", settings=mended), n=4)
    np.testing.assert_allclose(bm.project(futures, "quota-60").catch, 60)


def test_a_blank_in_a_plans_table_is_warned_of(tmp_path):
    table = pd.DataFrame({"time": [2020, 2025, 2030], "fleet": "trawl", "effort": [8, np.nan, 5]})
    table.to_csv(tmp_path / "plan.csv", index=False)
    study = schaefer(**plan("table", file=str(tmp_path / "plan.csv")))
    for warnings in (study.warnings, bm.evaluate(futures_of(schaefer(), n=4), table).warnings):
        assert any("1 empty" in text and "level before holds" in text for text in warnings)
