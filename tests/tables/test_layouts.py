import re

import pytest

from bayes_mice.tables import TableOptions, read_table

BY_SPECIES = [
    (2001, "cod", "all", 1),
    (2001, "hake", "all", 2),
    (2002, "cod", "all", 3),
    (2002, "hake", "all", 4),
]


@pytest.mark.parametrize(
    "text",
    [
        "year,cod,hake\n2001,1,2\n2002,3,4",
        "Jahr,cod (t),hake (t),Total\n2001,1,2,3\n2002,3,4,7\nTotal,4,6,10",
        "year,catch_cod,hake catch (t),vessels,effort\n2001,1,2,9,9\n2002,3,4,9,9",
        "year,Catch (cod),Catch (hake)\n2001,1,2\n2002,3,4",
        "id,year,cod,hake,all,notes\n1,2001,1,2,3,revised\n2,2002,3,4,7,",
        "year,cod,hake\n,t,t\n2001,1,2\n2002,3,4",
        ",Landings,\nyear,cod,hake\n2001,1,2\n2002,3,4",
        "species,2001,2002,Total\ncod,1,3,4\nhake,2,4,6\nTotal,3,7,10",
        ",2001,2002\ncod,1,3\nhake,2,4",
        "Year,2001,2002\ncod,1,3\nhake,2,4",
        "year,species,catch\n2001,cod,1\n2001,hake,2\n2001,Total,3\n2002,cod,3\n2002,hake,4",
    ],
)
def test_wide_tables_give_the_tidy_table_and_totals_count_once(rows, text):
    assert rows(text) == BY_SPECIES


@pytest.mark.parametrize(
    "text",
    [
        "year,species,trawl,nets\n2001,cod,1,2\n2001,hake,3,4",
        "year,gear,cod,hake\n2001,trawl,1,3\n2001,nets,2,4",
        ",cod,,hake,\nyear,trawl,nets,trawl,nets\n2001,1,2,3,4",
        "year,trawl,,nets,\n,cod,hake,cod,hake\n2001,1,3,2,4",
    ],
)
def test_species_and_fleets_may_lie_in_rows_or_columns(rows, text):
    assert [row[1:] for row in rows(text)] == [
        ("cod", "nets", 2),
        ("cod", "trawl", 1),
        ("hake", "nets", 4),
        ("hake", "trawl", 3),
    ]


@pytest.mark.parametrize(
    "text",
    [
        ",Q1,Q2,Q3,Q4,TOT,,\r\n2001,1,2,3,4,10,,\r\n",
        "année;T1;T2;T3;T4\n2001;1;2;3;4",
        "year,1,2,3,4\n2001,1,2,3,4",
        "year,Jan,Apr,Jul,Oct,Annual\n2001,1,2,3,4,10",
        "species,2001Q1,2001Q2,2001Q3,2001Q4\nstock,1,2,3,4",
    ],
)
def test_a_column_for_each_quarter(rows, text):
    assert rows(text) == [(2001 + quarter / 4, "stock", "all", quarter + 1) for quarter in range(4)]


def test_a_total_that_is_not_the_sum_is_reported(read, refusal):
    assert "differs" in read("year,Q1,Q2,Q3,Q4,TOT\n2001,1,2,3,4,99").warnings[0]
    assert not read("year,Q1,Q2,Q3,Q4,TOT\n2001,1,2,3,4,10").warnings
    assert "give the rest as a fleet" in refusal("year,trawl,nets,total\n2001,1,2,99")


def test_a_total_alone_is_the_catch(rows):
    assert rows("Yr,Total\n2001,5") == [(2001, "stock", "all", 5)]


def test_catches_that_look_like_years_are_still_catches(rows):
    assert [row[-1] for row in rows("year,cod,hake\n2001,2003,2004\n2002,1999,2000")] == [
        2003,
        2004,
        1999,
        2000,
    ]


def test_the_meaning_of_wide_columns_is_guessed_said_and_can_be_set(read, rows):
    assert rows("year,trawl,longline\n2001,1,2")[0] == (2001, "stock", "longline", 2)
    assert any('wide = "species"' in note for note in read("year,Spain,Japan\n2001,1,2").notes)
    assert rows("year,AAA,BBB\n2001,1,2", wide="fleet")[0] == (2001, "stock", "AAA", 1)


def test_names_that_resemble_other_headers_are_not_lost(rows):
    assert [row[1] for row in rows("year,mackerel,oil sardine\n2001,1,2")] == ["mackerel", "oil sardine"]
    assert [row[1] for row in rows("year,DK_nets,SE,SE_trawl\n2001,1,2,3", "effort")] == [
        "DK_nets",
        "SE",
        "SE_trawl",
    ]


@pytest.mark.parametrize(
    "text",
    [
        "year,cod,hake\n2001,1,2\nyear,hake,cod\n2002,3,4",
        "year,catch\n2001,1\n\nyear,effort\n2003,50",
        "Cod\nyear,catch\n2001,3\nHake\nyear,catch\n2002,4",
        "species,2001,2002\ncod,1,2\nspecies,2003,2004\nhake,3,4",
    ],
)
def test_a_second_table_below_the_first_is_refused(refusal, text):
    assert "a second table starts here" in refusal(text)


def test_faulty_rows_and_columns_are_not_taken_for_remarks(refusal):
    assert "row 3" in refusal("year,catch\n2001,5\n2002*,n.c.")
    assert "under 'Cod'" in refusal("year,Cod,Hake\n2001,x,3")


def test_one_file_may_hold_several_kinds(rows):
    text = "year,species,gear,catch,effort\n2001,cod,trawl,1,50\n2001,hake,trawl,2,50"
    assert rows(text, "effort") == [(2001, "trawl", 50)]
    assert len(rows(text)) == 2


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("year,hours searched,area code\n2001,40,27", "catch"),
        ("Year,Totcatch,Nboats\n2001,5,40", "catch"),
        ("year,Palm oil,Coal\n2001,3,4", "oil"),
        ("year,surface,bottom\n2001,9,4", "temperature"),
    ],
)
def test_columns_that_nothing_shows_to_be_of_the_kind_never_become_names(refusal, text, kind):
    assert re.search("nothing shows|cannot tell which column|several layers", refusal(text, kind))


def test_a_table_of_another_kind_is_refused(refusal):
    assert "which column holds the catch" in refusal("year,fleet,effort\n2001,trawl,5")


def test_two_columns_that_could_be_the_value_are_refused(rows, refusal):
    text = "year,Catch (t),Catch (kg)\n2001,1,1000"
    assert "columns = { catch" in refusal(text)
    assert rows(text, columns={"catch": "Catch (kg)"})[0][-1] == 1000


def test_units_are_kept_as_given(read):
    assert read("year,Catch (t)\n2001,1").unit == "t"
    assert read("year,EUR/kg\n2001,1", "price").unit == "EUR/kg"
    assert read("year,cod (kg),hake (t)\n2001,900,1").frame.catch.tolist() == [0.9, 1]
    assert read("year,catch_kg\n2001,1").unit == "kg"
    assert read("year,catch\n2001,1", unit="boxes").unit == "boxes"


def test_the_study_maps_any_header(rows, refusal):
    columns = {"time": "Saison", "fleet": "Boot", "value": "Tage"}
    assert rows("Saison;Boot;Tage;Mann\n2001;a;4;2", "effort", columns=columns) == [(2001, "a", 4)]
    assert "did you mean 'Saison'" in refusal("Saison,catch\n2001,1", columns={"time": "Season"})
    with pytest.raises(ValueError, match="species"):
        TableOptions(columns={"specis": "Art"})


@pytest.mark.parametrize(
    "text",
    [
        "year,cpue,cv\n2001,8,0.25",
        "year,cpue,se\n2001,8,2",
        "year,index,CV (%)\n2001,8,25",
        "year,survey,cv\n2001,8,25%",
        "Indice;Liste;Strate;Annee;Estimation;EcartType;CV\nBiomass;L2;Total;2001;8;1.9;0.25",
    ],
)
def test_an_error_beside_an_index_becomes_a_cv(rows, text):
    assert rows(text, "index") == [(2001, "stock", 8, 0.25)]


@pytest.mark.parametrize("header", ["spring,spring_cv,autumn,cv_autumn", "spring,cv,autumn,cv"])
def test_columns_of_a_wide_index_that_name_no_species_are_series(rows, header):
    expected = [(2001, "stock", "autumn", 2, 0.2), (2001, "stock", "spring", 1, 0.1)]
    assert rows(f"year,{header}\n2001,1,0.1,2,0.2", "index") == expected


def test_wide_index_columns_may_be_species_or_numbered_series(rows):
    assert rows("year,cod,hake\n2001,1,2", "index") == [(2001, "cod", 1), (2001, "hake", 2)]
    assert [row[2] for row in rows("year,CPUE_1,CPUE_2\n2001,1,2", "index")] == ["CPUE_1", "CPUE_2"]


def test_row_numbers_headed_index_are_not_the_index(rows):
    assert [row[-1] for row in rows("index,year,cpue\n0,2001,7\n1,2002,8", "index")] == [7, 8]


def test_drivers_may_have_scenarios(rows):
    expected = [(2030, "high", 29), (2030, "low", 28), (2100, "high", 32), (2100, "low", 28.5)]
    assert rows("year,low,high\n2030,28,29\n2100,28.5,32", "temperature") == expected
    assert rows("time,scenario,price\n2030,low,50", "oil") == [(2030, "low", 50)]


SPICT = """## SPiCT data file
"time_start","time_end","fleet","obs","stdevfac"
## 1999,2000,1,9,1
2000,2001,1,10,1
2001,2002,1,11,1
2000.75,2000.75,2,3.5,0.1
2001,2002,3,4.5,0.1
2001.75,2001.75,2,-1,0.1
2000,2001,999,70,1
"""


def test_a_spict_file_holds_catch_effort_and_indices(rows, refusal):
    assert rows(SPICT) == [(2000, "stock", "all", 10), (2001, "stock", "all", 11)]
    assert rows(SPICT, "effort") == [(2000, "all", 70)]
    assert rows(SPICT, "index") == [(2000.75, "stock", "2", 3.5), (2001.5, "stock", "3", 4.5)]
    assert "which column holds the price" in refusal(SPICT, "price")


def test_spict_catches_over_unequal_intervals_are_refused(refusal):
    assert "12 and 3 months" in refusal(SPICT + "2002,2002.25,1,3,1\n")


def test_the_real_layouts_read_as_they_are(reference):
    quarters = read_table(reference / "layouts/excel_year_by_quarter.csv", "catch").frame
    assert quarters["time"].tolist() == [1991 + step / 4 for step in range(108)]
    assert quarters["catch"][:4].sum() == 129018
    survey = read_table(reference / "layouts/french_semicolon_survey_index.csv", "index").frame
    assert list(survey.columns) == ["time", "species", "index", "cv"]
    assert survey["time"].tolist() == list(range(1997, 2015))
    assert survey.loc[0, ["index", "cv"]].tolist() == pytest.approx([188164.75, 0.271969], rel=1e-5)
    spict = reference / "layouts/spict_long.txt"
    assert read_table(spict, "catch").frame["time"].tolist() == list(range(1990, 2016))
    assert read_table(spict, "index").frame["series"].value_counts().to_dict() == {"2": 26, "3": 17}
