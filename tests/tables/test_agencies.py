"""Agencies' layouts, and tables with a row or a header for each measure. All their figures are invented."""

import pandas as pd
import pytest
from studies_for_tests import CASES

import bayes_mice as bm
from bayes_mice.tables import TableOptions, read_table

AGENCY = CASES / "agency"


@pytest.mark.parametrize(
    ("file", "kind", "flags"), pd.read_csv(AGENCY / "index.csv").fillna("").to_numpy().tolist()
)
def test_each_file_gives_its_table_or_a_refusal_that_names_its_format(file, kind, flags):
    if file == "stock_synthesis.csv":
        with pytest.raises(bm.InputError, match="a data file of Stock Synthesis"):
            read_table(AGENCY / file, kind)
        return
    frame = read_table(AGENCY / file, kind, TableOptions(sum=flags.split()[1:])).frame
    wanted = pd.read_csv(AGENCY / file.replace(".csv", ".expected.csv"))
    pd.testing.assert_frame_equal(frame.drop(columns="discards", errors="ignore"), wanted, check_dtype=False)


@pytest.mark.parametrize(
    ("file", "kind", "first", "unit"),
    [
        ("unit_by_row", "effort", 2300, "days"),
        ("unit_by_row", "price", 190_000 / 52_000, "€/kg"),
        ("accounts_by_row", "effort", 2600, "day"),
        ("measure_in_header_row", "index", 9100, "t"),
        ("ram_view", "index", 52_000, None),
    ],
)
def test_the_same_files_give_their_other_measures(file, kind, first, unit):
    table = read_table(AGENCY / f"{file}.csv", kind)
    assert (table.frame[kind][0], table.unit) == (pytest.approx(first), unit)


@pytest.mark.parametrize("file", ["measure_in_header_row.csv", "ram_view.csv"])
def test_a_file_of_assessments_is_a_study_of_catch_and_index(file):
    study = bm.load(AGENCY / file)
    assert study.tables.keys() == {"catch", "index"} and len(study.species) == 2


@pytest.mark.parametrize(
    ("text", "kind", "wanted"),
    [
        ("year,variable,value\n2001,index,8\n2001,se,2\n2001,catch,5", "index", {"index": 8, "cv": 0.25}),
        ("year,variable,value\n2001,CATCH,8\n2002,catch,2\n2001,cpue,5", "catch", {"time": 2001}),
        ("year,measure,value\n2001,sst,11\n2001,catch,5", "temperature", {"temperature": 11}),
        ("year,type,tonnes\n2001,landings,8\n2001,discards,2", "catch", {"catch": 10, "discards": 2}),
        ("item,fleet,2001,2002\nRevenue,a,9,8\nFuel costs,a,3,2", "accounts", {"revenue": 9, "fuel": 3}),
        ("year,variable,value,unit\n2001,catch,2,t\n2002,catch,3000,kg", "catch", {"catch": 2}),
        ("year,species,variable,value\n2001,,effort,7\n2001,cod,catch,5", "catch", {"species": "cod"}),
    ],
)
def test_a_row_for_each_measure_serves_any_kind(read, text, kind, wanted):
    assert read(text, kind).frame.iloc[0].filter(wanted).to_dict() == wanted


def test_a_fault_among_rows_of_measures_names_its_own_row(refusal):
    assert "row 3: 'x' under 'catch'" in refusal(
        "year,variable,value\n2001,cpue,3\n2001,catch,x\n2002,catch,4"
    )


def test_two_assessments_of_one_stock_are_refused_until_one_is_picked(rows, refusal):
    text = "Stock Name,,Ling,Ling\nAssessment Year,,2019,2021\nParameter,Year,Catch,Catch\n"
    text += ",2001,410,420\n,2002,,430"
    assert "Assessment Year" in refusal(text)
    assert [row[-1] for row in rows(text, where={"Assessment Year": 2021})] == [420, 430]


def test_stecf_gives_catch_and_price(read):
    text = (
        "country,year,quarter,vessel length category,fishing technique,gear type,mesh size range,species,"
        "total live weight landed (tonnes),total value of landings (euro),total discards (tonnes)\n"
        "AAA,2019,1,VL1218,DTS,OTB,80D100,LIN,6,12000,1\nAAA,2019,1,VL1218,DTS,OTB,100D110,LIN,4,18000,0\n"
    )
    assert read(text).frame.iloc[0].tolist() == [2019, "LIN", "OTB", 11, 1]
    assert (read(text, "price").frame.price[0], read(text, "price").unit) == (3000, "euro/tonnes")


@pytest.mark.parametrize(
    ("name", "options", "wanted"),
    [
        ("currency_signs", {}, {"revenue": 200_000, "fuel": 50_000}),
        ("negative_costs", {}, {"revenue": 200_000, "fuel": 50_000}),
        ("total_and_other_income", {}, {"revenue": 250_000, "fuel": 50_000}),
        ("crew_count", {"columns": {"jobs": "crew"}}, {"revenue": 200_000, "fuel": 50_000, "jobs": 4}),
        ("fuel_in_litres", {"ignore": ["fuel (litres)"]}, {"revenue": 200_000, "labour": 40_000}),
    ],
)
def test_accounts_give_the_right_money_or_a_refusal_that_helps(name, options, wanted):
    path = CASES / "accounts" / f"{name}.csv"
    if options:
        with pytest.raises(bm.InputError, match=f"`{next(iter(options))} = "):
            read_table(path, "accounts")
    assert read_table(path, "accounts", TableOptions(**options)).frame.iloc[0, 2:].to_dict() == wanted


def test_other_income_beside_a_plain_revenue_is_a_question(read, refusal):
    text = "year,revenue,other income\n2001,100,20"
    assert "may or may not include" in refusal(text, "accounts")
    answers = (read(text, "accounts", columns={role: "revenue"}) for role in ("revenue", "landings"))
    assert [table.frame.revenue[0] for table in answers] == [100, 120]
