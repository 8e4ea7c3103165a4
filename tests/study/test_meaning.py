"""Tables that read well, and whose meaning shows only in a study. All their figures are invented."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from studies_for_tests import CASES, futures_of

import bayes_mice as bm
from bayes_mice.tables.units import factor

MEANING = CASES / "meaning"
YEARS = np.arange(2005, 2017)


def offered(error):
    pairs = re.findall(r"`([^`]+)` under `\[([^`]+)\]`", str(error.value))
    return [tomllib.loads(f"[{section}]\n{line}") for line, section in pairs]


def frame(**columns):
    return pd.DataFrame({"year": YEARS, **columns})


@pytest.mark.parametrize(
    ("case", "read", "right"),
    [
        ("price_per_kg", lambda study: study.accounts.price.item(), 3000),
        ("biomass_in_kt", lambda study: study.past.biomass[0, 0], 10_010),
        ("catch_in_kg", lambda study: study.past.catch[0].item(), 1035),
        ("cv_in_percent", lambda study: study.past.index_cv.mean(), 0.2),
        ("prices_by_port", lambda study: study.accounts.price.item(), 2080),
        (
            "spawning_biomass",
            lambda study: (study.past.index[0, 0], np.isnan(study.past.biomass).all()),
            (3003, 1),
        ),
        ("cpue_beside_effort", lambda study: (study.past.index.size, study.past.predicted.sum()), (0, 20)),
        ("temperature_part_year", lambda study: study.climate.past[-1, 0], 12),
        ("kelvin_record_celsius_paths", lambda study: study.climate.mean[0].mean(), 12),
    ],
)
def test_a_case_gives_its_right_figure(case, read, right):
    assert read(bm.load(MEANING / case)) == pytest.approx(right)


@pytest.mark.parametrize(
    ("case", "years"),
    [
        ("last_year_empty", [2024]),
        ("port_absent", [2022, 2023]),
        ("port_empty", [2022, 2023]),
        ("logbook_year_lost", [2020]),
    ],
)
def test_fishing_that_was_not_reported_is_unobserved_in_a_stored_fit_too(case, years, tmp_path):
    study = bm.load(
        MEANING / case, settings={"parameters": {"r": 0.4, "K": 2e4} | ({"q": 1e-3} if "log" in case else {})}
    )
    bm.save(bm.assume(study), tmp_path / "fit.nc")
    for past in (study.past, bm.open_fit(tmp_path / "fit.nc").study.past):
        assert (
            past.time[np.isnan(past.removal).any(axis=(1, 2)) | np.isnan(past.effort).any(axis=1)].tolist()
            == years
        )


@pytest.mark.parametrize(
    ("case", "steps"), [("last_year_absent", 1), ("first_years_empty", 10), ("discards_start_late", 10)]
)
def test_fishing_that_may_be_nil_is_a_question_and_both_answers_work(case, steps):
    with pytest.raises(bm.InputError, match=r"20\d\d") as error:
        bm.load(MEANING / case)
    nil, unknown = (bm.load(MEANING / case, settings=one).past for one in offered(error))
    assert np.isfinite(nil.removal).all() and np.isfinite(nil.effort).all()
    # A record begins with its first known catch.
    lost = (
        np.isnan(unknown.removal).sum() + np.isnan(unknown.effort).sum() + nil.time.size - unknown.time.size
    )
    assert lost == steps


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        ("se_of_logs", "log scale"),
        ("total_as_species", "'All species' is a total"),
        ("species_named_twice", "If it is 'Atlantic cod'"),
        ("fleet_named_twice", "If it is 'trawl'"),
        ("catch_in_two_files", "has the catch of 2020 to 2024"),
    ],
)
def test_a_doubtful_case_is_refused_and_what_is_offered_works(case, cause):
    with pytest.raises(bm.InputError, match=cause) as error:
        bm.load(MEANING / case)
    for one in offered(error):
        assert bm.load(MEANING / case, settings=one).record


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"price": frame(**{"price (€/kg)": 3})}, "names no unit"),
        (
            {"catch": frame(**{"catch (t)": 9}), "biomass": frame(**{"biomass (numbers)": 90})},
            "cannot be converted",
        ),
        (
            {"price": frame(**{"price ($/t)": 3}), "accounts": frame(**{"revenue (€)": 30})},
            "cannot be converted",
        ),
        ({"biomass": frame(biomass=0.09)}, "100 times its biomass"),
        ({"catch": frame(species=["cod"] * 11 + ["cod."], catch=9)}, "seem to be one name"),
        ({"catch": frame(cod=9, hake=5), "price": frame(cod=9, herring=5)}, "no species 'herring'"),
    ],
)
def test_tables_that_do_not_go_together_are_refused(tables, cause):
    with pytest.raises(bm.InputError, match=cause):
        bm.load(tables={"catch": frame(catch=9)} | tables)


def test_a_price_alone_makes_no_stock_and_an_unfished_survey_does():
    tables = {"catch": frame(cod=9, hake=5), "price": frame(cod=9, hake=7, herring=5)}
    study = bm.load(tables=tables | {"index": frame(cod=1, hake=2, shark=3)})
    assert study.species == ("cod", "hake", "shark")


def test_a_fault_in_the_index_beside_the_catch_is_never_passed_over(tmp_path):
    frame(catch=9, cpue=[*range(1, 12), "4..2"]).to_csv(tmp_path / "ling.csv", index=False)
    with pytest.raises(bm.InputError, match="row 13") as error:
        bm.load(tmp_path)
    assert bm.load(tmp_path, settings=offered(error)[0]).tables.keys() == {"catch"}


def test_a_file_of_biomass_that_holds_spawners_is_an_index(tmp_path):
    frame(catch=9).to_csv(tmp_path / "catch.csv", index=False)
    frame(SSB=YEARS - 1990).to_csv(tmp_path / "biomass.csv", index=False)
    assert bm.load(tmp_path).tables.keys() == {"catch", "index"}
    assert "biomass" in bm.load(tmp_path, settings={"tables": {"biomass": {"file": "biomass.csv"}}}).tables


@pytest.mark.parametrize(
    ("unit", "to", "size"),
    [
        ("'000 t", "t", 1e3),
        ("Thousand Metric Tons", "kg", 1e6),
        ("x1,000 lbs", "t", 0.45359237),
        ("10³ t", "kt", 1),
        ("short tons", "lb", 2000),
        ("Tonnes - live weight", "mt", 1),
        ("2015 EUR per kg", "k€/t", 1),
        ("eur_kg", "€/t", 1e3),
        ("cents/lb", "$/lb", 0.01),
        ("k DKK", "DKK", 1e3),
        ("€m", "euro", 1e6),
        ("thousands", "£", 1e3),
        ("$/bbl", "USD/l", 1 / 158.987),
        ("1000 kW-days", "kWdays", 1e3),
        ("hours", "days", None),
        ("litres", "€", None),
        ("$", "€", None),
        ("thousands", "t", None),
        ("boxes", "t", None),
    ],
)
def test_the_factors_between_units(unit, to, size):
    assert factor(unit, to) == (size and pytest.approx(size))


TONNES = {"t": 1, "kg": 1e-3, "kt": 1e3, "lb": 0.45359237e-3, "1000 tonnes": 1e3}
EUROS = {"€": 1, "k€": 1e3, "million EUR": 1e6}
DAYS = {"days": 1, "1000 days": 1e3}
HEAT = {"°C": (1, 0), "K": (1, 273.15), "°F": (1.8, 32)}


def results(catch="t", biomass="t", per="t", price="€", money="€", effort="days", heat="°C", cv=1):
    wave = 1 + 0.2 * np.sin(YEARS)
    tables = {
        "catch": {f"catch ({catch})": 800 * wave / TONNES[catch]},
        "biomass": {f"biomass ({biomass})": 6000 / wave / TONNES[biomass], "cv": 0.2 * cv},
        "effort": {f"effort ({effort})": 2000 * wave / DAYS[effort]},
        "price": {f"price ({price}/{per})": 3000 * wave * TONNES[per] / EUROS[price]},
        "accounts": {f"revenue ({money})": 3e6 * wave / EUROS[money], "fuel": 5e5 / EUROS[money]},
        "temperature": {f"sst ({heat})": 12 * wave * HEAT[heat][0] + HEAT[heat][1]},
    }
    keys = {
        "units": {"mass": "t", "money": "€", "effort": "days"},
        "model": {"temperature_effect": "linear"},
        "parameters": {"r": 0.4, "K": 1e4, "q": 7e-5, "temperature_slope": 0.05},
        "horizon": {"years": 3},
    }
    study = bm.load(tables={kind: frame(**columns) for kind, columns in tables.items()}, settings=keys)
    paths = bm.project(futures_of(study, n=2), "status-quo")
    return np.concatenate(
        [np.ravel(one) for one in (study.past.biomass, study.past.biomass_cv, paths.biomass, paths.profit)]
    )


@settings(max_examples=12, derandomize=True, database=None, deadline=None)
@given(
    st.tuples(*map(st.sampled_from, map(list, (TONNES, TONNES, TONNES, EUROS, EUROS, DAYS, HEAT, (1, 100)))))
)
def test_a_study_in_other_units_has_the_same_results(units):
    np.testing.assert_allclose(results(*units), results(), rtol=1e-8)
