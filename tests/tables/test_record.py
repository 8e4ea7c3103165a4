import numpy as np
import pytest
import xarray as xr

from bayes_mice._util.errors import InputError
from bayes_mice.tables import build_record, find_tables, read_table, to_step

CATCH = "year,species,fleet,catch\n2001,Cod,trawl,1\n2002,Cod,trawl,2\n2001,hake,nets,3\n2002,hake,nets,4\n"
QUARTERLY = "year,Q1,Q2,Q3,Q4\n2001,1,2,3,4\n"


@pytest.fixture
def record(read):
    def record(steps_per_year=None, species=(), fleets=(), total_species=None, **texts):
        tables = {kind: read(text, kind) for kind, text in texts.items()}
        return build_record(
            tables, steps_per_year=steps_per_year, species=species, fleets=fleets, total_species=total_species
        )

    return record


def said(messages, *parts):
    return any(all(part in message for part in parts) for message in messages)


def monthly(kind, months):
    return f"year,month,{kind}\n" + "".join(
        f"{2001 + month // 12},{month % 12 + 1},{month}\n" for month in months
    )


def test_every_variable_is_there_whatever_the_tables(record):
    data = record(index="year,cpue\n2001,1\n2002,2", steps_per_year=1).data
    assert dict(data.sizes) == {"time": 2, "species": 1, "fleet": 0, "series": 1, "temperature_time": 0}
    assert data["catch"].dims == data["price"].dims == ("time", "species", "fleet")
    assert data["series"].values.tolist() == data["series_species"].values.tolist() == ["stock"]
    assert all(data[name].isnull().all() for name in ("biomass", "biomass_cv", "index_cv", "oil", "patrols"))


def test_tables_are_joined_by_label_and_row_order_does_not_matter(record):
    index = "year,species,index\n2002,HAKE,8\n2009,cod ,9\n2002,cod ,7"
    joined = record(catch=CATCH, index=index)
    assert joined.data["index"].sel(time=2002).to_series().to_dict() == {"Cod": 7, "hake": 8}
    assert joined.data["catch"].sel(species="Cod", fleet="nets").isnull().all()
    assert said(joined.warnings, "index.csv", "outside the record", "2009")
    header, *lines = CATCH.splitlines()
    xr.testing.assert_identical(
        record(catch="\n".join([header, *lines[::-1]]), index=index).data, joined.data
    )


def test_declared_names_come_first_and_fix_the_spelling(record):
    data = record(catch=CATCH, species=["Hake", "ghost"], fleets=["TRAWL"]).data
    assert data["species"].values.tolist() == ["Hake", "ghost", "Cod"]
    assert data["fleet"].values.tolist() == ["TRAWL", "nets"]
    assert data["catch"].sel(species="Hake", fleet="nets").values.tolist() == [3, 4]


def test_a_name_in_one_table_only_is_reported_with_its_nearest_match(record):
    warnings = record(catch=CATCH, effort="year,trawls,nets\n2001,1,1\n2002,1,1").warnings
    assert said(warnings, "'trawls' is in effort.csv only", "'trawl'")


def test_an_unnamed_species_or_fleet_joins_the_only_named_one(record):
    data = record(
        catch="year,catch\n2001,1", effort="year,gear,effort\n2001,pots,5", biomass="year,crab\n2001,9"
    ).data
    assert data["catch"].sel(species="crab", fleet="pots").item() == 1
    assert record(catch="year,catch\n2001,1", species=["eel"]).data["species"].values.tolist() == ["eel"]


def test_an_unnamed_table_among_several_names_is_refused(record):
    with pytest.raises(InputError) as caught:
        record(catch=CATCH, index="year,cpue\n2001,1", effort="year,effort\n2001,1")
    assert said(caught.value.problems, "index.csv", "which species")
    assert said(caught.value.problems, "effort.csv", "which fleet")


def test_a_price_holds_for_the_fleets_and_species_that_it_does_not_name(record):
    assert (record(catch=CATCH, price="year,price\n2001,5\n2002,5").data["price"] == 5).all()
    price = record(catch=CATCH, price="year,cod,hake\n2001,5,6").data["price"]
    assert price.sel(time=2001).values.tolist() == [[5, 5], [6, 6]]


def test_other_tables_show_what_wide_columns_are(record):
    data = record(catch="year,Spain,Japan\n2001,1,2", effort="year,Spain,Japan\n2001,5,6").data
    assert data["catch"].sel(species="stock", fleet="Japan").item() == 2
    data = record(catch="year,AW,GW\n2001,1,2", index="year,GW,AW_spring\n2001,5,6").data
    assert data["series_species"].to_series().to_dict() == {"AW:AW_spring": "AW", "GW": "GW"}


def test_a_declared_total_is_kept_apart_from_the_species(record):
    text = CATCH + "2001,all,illegal,9\n"
    data = record(catch=text, total_species="All").data
    assert data["species"].values.tolist() == ["Cod", "hake"]
    assert data["total_catch"].sel(time=2001, fleet="illegal") == 9


def test_an_absent_year_is_a_gap_that_is_kept_and_reported(record):
    joined = record(catch="year,catch\n2001,1\n2003,3")
    np.testing.assert_array_equal(joined.data["catch"].squeeze(), [1, np.nan, 3])
    assert said(joined.warnings, "gap", "2002")


def test_zeros_closures_and_catch_without_effort_are_reported(record):
    warnings = record(
        catch="year,catch\n2001,0\n2002,5\n2003,0",
        effort="year,effort\n2001,4\n2002,0\n2003,0",
        index="year,cpue\n2001,0\n2003,1",
    ).warnings
    assert said(warnings, "zero with effort", "2001")
    assert said(warnings, "catch with zero effort", "2002")
    assert said(warnings, "closure", "2003")
    assert said(warnings, "zero index", "2001")
    assert said(warnings, "no index", "2002")


def test_finer_drivers_are_averaged_and_temperature_keeps_its_own_years(record):
    joined = record(
        catch=QUARTERLY, temperature=monthly("sst", range(-12, 12)), oil=monthly("oil", range(12))
    )
    assert joined.steps_per_year == 4
    assert joined.data["oil"].values.tolist() == [1, 4, 7, 10]
    assert joined.data["temperature_time"].values.tolist() == [2000 + step / 4 for step in range(8)]
    assert said(joined.notes, "temperature.csv", "averaged")


def test_finer_catch_is_summed_and_an_incomplete_step_is_missing(record):
    joined = record(catch=monthly("catch", range(18)), steps_per_year=1)
    np.testing.assert_array_equal(joined.data["catch"].squeeze(), [66, np.nan])
    assert said(joined.warnings, "absent in 2002")


def test_half_years_are_summed_rather_than_taken_for_quarters(record):
    assert record(catch="time,catch\n2001,1\n2001.5,2").data["catch"].item() == 3


def test_a_catch_that_looks_yearly_among_quarterly_ones_is_refused(record):
    text = "time,fleet,catch\n" + "".join(f"{2001 + step / 4},trawl,1\n" for step in range(12))
    yearly = "".join(f"{year},nets,40\n" for year in (2001, 2002, 2003))
    with pytest.raises(InputError, match="nets has only first quarters"):
        record(catch=text + yearly)


def test_a_coarser_driver_is_held_but_coarser_effort_is_refused(record):
    joined = record(catch=QUARTERLY, price="year,price\n2001,7")
    assert joined.data["price"].squeeze().values.tolist() == [7] * 4
    assert said(joined.notes, "held")
    with pytest.raises(InputError, match=r"effort.csv: effort is given by year"):
        record(catch=QUARTERLY, effort="year,effort\n2001,7")


def test_an_index_keeps_its_timing_within_the_step(record):
    data = record(catch="year,catch\n2010,1\n2011,1", index="time,cpue\n2011.75,3").data
    assert data["index_timing"].squeeze().values.tolist() == [0, 0.75]


def test_wandering_survey_dates_make_a_yearly_record(record):
    assert record(index="date,cpue\n2001-10-03,1\n2002-11-20,2\n2003-09-29,3").steps_per_year == 1


def test_to_step_treats_each_scenario_alone(read):
    frame = to_step(read("time,low,high\n2030,1,5\n2030.5,2,7", "temperature"), 1)
    assert frame.values.tolist() == [[2030, "high", 6], [2030, "low", 1.5]]


def test_what_cannot_make_a_record_is_refused(record):
    with pytest.raises(InputError, match="no catch, index or biomass"):
        record(oil="year,oil\n2001,1")
    with pytest.raises(InputError, match="use 1"):
        record(catch=CATCH, steps_per_year=5)
    with pytest.raises(InputError, match="several temperature series"):
        record(catch=CATCH, temperature="year,low,high\n2001,1,2")
    with pytest.raises(InputError, match="steps, and the limit"):
        record(
            index="year,cpue\n" + "".join(f"{year},1\n" for year in range(1500, 2100, 50)), steps_per_year=12
        )


@pytest.mark.parametrize(
    ("name", "sizes", "warning"),
    [
        ("north_sea_mixfish", (36, 7, 7, 0), "22 zeros"),
        ("guinea_artisanal", (20, 2, 4, 0), "no data for 2014"),
        ("georges_bank", (52, 10, 1, 20), "zero index"),
        ("wcpfc_tuna", (41, 4, 6, 0), "no effort for"),
    ],
)
def test_real_records_lose_no_catch(reference, name, sizes, warning):
    folder = reference / "data" / name
    tables = {kind: read_table(folder / one.file, kind, one) for kind, one in find_tables(folder).items()}
    joined = build_record(tables)
    assert tuple(joined.data.sizes[axis] for axis in ("time", "species", "fleet", "series")) == sizes
    given = np.loadtxt(folder / "catch.csv", delimiter=",", skiprows=1, usecols=3)
    assert joined.data["catch"].sum().item() == pytest.approx(given.sum())
    assert said(joined.warnings, warning)
