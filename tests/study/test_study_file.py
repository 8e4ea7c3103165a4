import numpy as np
import pandas as pd
import pytest
from studies_for_tests import schaefer, two_stock_tables

import bayes_mice as bm
from bayes_mice.study.bundled import copy_bundled
from bayes_mice.study.rates import factor_per_step, per_step

LOGNORMAL = {"dist": "lognormal", "sigma": 0.3}
TWO_PATHS = {"a": {"probability": 0.5}, "b": {"probability": 0.4}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"horizn": {}}, "unknown key 'horizn'; did you mean 'horizon'"),
        ({"fleets": {"trawl": {"efort": "3/year"}}}, "fleets.trawl.efort.*did you mean 'effort'"),
        ({"strategies": {"max-robustnes": {}}}, "did you mean 'max-robustness'"),
        ({"strategies": {"max-yield": {"block_year": 2}}}, "did you mean 'block_years'"),
        ({"strategies": {"closure": {"multiples": {"trawler": 2}}}}, "unknown control 'trawler'"),
        ({"strategies": {"transition": {}}}, "toward"),
        ({"model": {"dynamics": "surplus"}}, "did you mean 'surplus-production'"),
        ({"model": {"shap": 2}}, "did you mean 'shape'"),
        ({"parameters": {"k": 3}}, "did you mean 'K'"),
        ({"parameters": {"K": -3}}, r"K\[cod\] = -3 must lie between"),
        ({"parameters": {"K": {"code": 3}}}, "did you mean 'cod'"),
        ({"parameters": {"K": [3]}}, "key the entries by name"),
        ({"parameters": {"K": float("nan")}}, "expected a number"),
        ({"priors": {"K": LOGNORMAL | {"lower": 5, "upper": 2}}}, "lower 5 must be below upper 2"),
        ({"priors": {"K": LOGNORMAL | {"sigma": 0}}}, "sigma: must be positive"),
        ({"priors": {"K": {"dist": "log-normal"}}}, "did you mean 'lognormal'"),
        ({"priors": {"K": {"dist": "uniform", "lower": -5, "upper": -1}}}, "no weight"),
        ({"priors": {"K": 3}}, "write a prior as"),
        ({"climate": {"level": 20, "paths": TWO_PATHS}}, "sum to 0.9, not 1"),
        ({"economics": {"discount_rate": 0.03}}, "a rate says its period"),
        ({"fleets": {"trawl": {"lower": 300}}}, "lower 300.0 is above upper"),
        (
            {"species": {"cod": {"price": None}}, "goals": {"pay": {"indicator": "profit", "at_least": 0}}},
            "price",
        ),
        ({"goals": {"food": {"indicator": "protein", "at_least": 1}}}, "protein_share"),
        ({"model": {"temperature_effect": "linear"}}, "needs a temperature table"),
        ({"horizon": {"years": 100000}}, "horizon.years"),
        ({"format": 2}, "upgrade"),
    ],
)
def test_a_fault_is_refused_by_its_key(changes, message):
    with pytest.raises(bm.InputError, match=message):
        schaefer(**changes)


def test_independent_faults_are_reported_together():
    with pytest.raises(bm.InputError) as caught:
        schaefer(parameters={"k": 1, "r": -1}, climate={"level": 20, "paths": TWO_PATHS})
    assert len(caught.value.problems) == 3


def test_rates_convert_between_periods():
    assert per_step("3398/year", 4) == 849.5
    assert per_step("0.3 per decade", 1) == pytest.approx(0.03)
    assert factor_per_step("1.3%/quarter", 1) == pytest.approx(1.013**4)


def test_a_value_is_held_unless_it_has_a_prior_which_it_then_centres():
    study = bm.load(
        tables=two_stock_tables(),
        settings={"parameters": {"r": {"hake": 0.6, "COD ": 0.4}}, "priors": {"r": {"hake": LOGNORMAL}}},
    )
    rate = study.parameters["r"]
    assert rate.free.tolist() == [False, True]
    assert rate.fixed[0] == 0.4
    assert rate.blocks[0].arguments["median"].tolist() == [0.6]


def test_an_interaction_matrix_is_aligned_by_name_and_keeps_signs_and_zeros():
    matrix = {"hake": {"hake": -2e-3, "cod": 1e-4}, "cod": {"cod": -1e-3}}
    settings = {"parameters": {"s": matrix, "r": 0.4}, "priors": {"s": LOGNORMAL}}
    links = bm.load(tables=two_stock_tables(), settings=settings, dynamics="lotka-volterra").parameters["s"]
    np.testing.assert_array_equal(links.value, [[-1e-3, 0], [1e-4, -2e-3]])
    assert links.free.tolist() == [[True, False], [True, True]]
    assert links.blocks[0].sign.tolist() == [-1, 1, -1]


def test_stated_links_give_signed_priors_and_the_rest_are_absent():
    settings = {"model": {"dynamics": "lotka-volterra", "links": {"hake": {"cod": "-"}}}}
    links = bm.load(tables=two_stock_tables(), settings=settings).parameters["interaction"]
    assert links.free.tolist() == [[False, False], [True, False]]
    assert links.blocks[0].sign.tolist() == [-1]


def test_a_folder_alone_gets_the_stated_defaults():
    tables = two_stock_tables()
    study = bm.load(tables=tables)
    assert study.dynamics.name == "surplus-production"
    assert (study.time[0], study.time.size) == (2014, 20)
    assert list(study.strategies) == [
        "status-quo",
        "closure",
        "max-yield",
        "max-robustness",
        "uniform-change",
        "fmsy-rule",
        "rebuilding-rule",
    ]
    lowest = tables["catch"].groupby("time").catch.sum().iloc[-10:].min()
    assert study.goals["catch"].threshold.item() == pytest.approx(0.8 * lowest)
    assert any("defaults" in text for text in study.warnings)
    assert [(control.name, control.kind) for control in study.controls] == [
        ("line:cod", "harvest-rate"),
        ("trawl", "effort"),
    ]
    assert study.controls[1].level == pytest.approx(tables["effort"].effort.iloc[-3:].mean())


def test_a_pair_that_is_never_caught_has_no_parameter():
    assert bm.load(tables=two_stock_tables()).parameters["q"].free.tolist() == [[False, True], [False, True]]


def test_zero_effort_is_a_closure_or_makes_its_catch_a_known_removal():
    tables = two_stock_tables()
    tables["effort"].loc[[3, 4], "effort"] = 0.0
    tables["catch"].loc[(tables["catch"].time == 2003) & (tables["catch"].fleet == "trawl"), "catch"] = 0.0
    past = bm.load(tables=tables).past
    assert not past.predicted[3:5].any()
    assert not past.removal[3, :, 1].any()
    np.testing.assert_array_equal(past.removal[4], np.nan_to_num(past.catch[4]))


def test_a_year_absent_from_every_table_is_unobserved_and_said():
    study = bm.load(tables={kind: rows[rows.time != 2006] for kind, rows in two_stock_tables().items()})
    assert study.past.time.size == 14
    assert np.argwhere(study.parameters["unobserved_effort"].free).tolist() == [[6, 1]]
    assert np.argwhere(study.parameters["unobserved_catch"].free).tolist() == [[6, 0, 0]]
    assert any("2006" in text for text in study.warnings)


THERMAL = {
    "model": {"temperature_effect": "thermal"},
    "parameters": {"optimal_temperature": 27, "limit_temperature": 24},
}


def with_temperature(level, first=1990):
    return two_stock_tables() | {
        "temperature": pd.DataFrame({"time": range(first, 2014), "temperature": level})
    }


def test_an_anomaly_is_refused_until_given_a_baseline():
    with pytest.raises(bm.InputError, match="anomalies"):
        bm.load(tables=with_temperature(0.3), settings=THERMAL)


@pytest.mark.parametrize(
    ("level", "climate"),
    [(300.0, {}), (300.0, {"baseline": -273.15}), (0.3, {"baseline": 26.55}), (268.5, {"scale": 0.1})],
)
def test_temperature_comes_to_celsius_once(level, climate):
    study = bm.load(tables=with_temperature(level), settings=THERMAL | {"climate": climate})
    np.testing.assert_allclose(study.climate.mean, 26.85)


def test_a_lag_before_the_table_names_the_years_and_the_rule():
    settings = THERMAL | {"parameters": THERMAL["parameters"] | {"lag_months": 24}}
    for estimated, rule in ((True, "estimated"), (False, "held")):
        settings["process"] = {"covariate_gaps": estimated}
        warnings = bm.load(tables=with_temperature(27.0, first=2000), settings=settings).warnings
        assert any("1998 to 1999" in text and rule in text for text in warnings)


def test_other_dynamics_set_aside_the_former_ones_values():
    study = bm.load("guiana-shrimp", dynamics="surplus-production")
    assert "growth" not in study.parameters
    assert any("stock_elasticity" in note for note in study.notes)


def test_a_study_rebuilds_the_same_from_itself_and_takes_changes():
    study = bm.load("guiana-illegal")
    again = bm.load(study, settings={"goals": {"food": {"at_least": 2.0}, "welfare": None}})
    assert bm.load(study).settings == study.settings
    assert again.data_hash == study.data_hash
    assert again.simulated
    assert "welfare" not in again.goals
    assert again.goals["food"].threshold.item() == 2.0


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_copied_study_reads_the_same_however_it_is_saved(tmp_path, encoding):
    file = copy_bundled("guiana-shrimp", tmp_path)[0]
    text = "\r\n".join(
        line.encode("cp1252", "replace").decode("cp1252") for line in file.read_text("utf-8").splitlines()
    )
    file.write_bytes(text.encode(encoding))
    assert bm.load(tmp_path).units["money"] == "€"
    assert bm.load(tmp_path).data_hash == bm.load("guiana-shrimp").data_hash
    with pytest.raises(bm.InputError, match="already exists"):
        copy_bundled("guiana-shrimp", tmp_path)
