import pandas as pd
import pytest

from bayes_mice.tables import read_table, table_to_csv

PLAIN = "year,species,catch\n2001,églefin,1234.5\n2002,églefin,15682\n"
EXPECTED = [(2001, "églefin", "all", 1234.5), (2002, "églefin", "all", 15682)]

DIALECTS = {
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "UTF-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "Windows-1252": PLAIN.encode("cp1252"),
    "separate accents": PLAIN.replace("é", "e\u0301", 1),
    "CRLF": PLAIN.replace("\n", "\r\n"),
    "CR": PLAIN.replace("\n", "\r"),
    "French": "Année;Espèce;Captures (t)\n2001;églefin;1 234,5\n2002;églefin;15\u202f682\n",
    "German thousands": "year;species;catch\n2001;églefin;1.234,5\n2002;églefin;15.682\n",
    "quoted thousands": 'YEAR, Species, Landings\n2001, églefin,"1,234.5"\n2002, églefin,"15,682"\n',
    "title and footer": "Landings, by year\n\n# draft\n" + PLAIN + "\nSource: port office, 2003\n",
    "export details": "Date,2024-01-05\nYear,2003\nSpecies,all\n\n" + PLAIN,
    "separator line": "sep=;\n" + PLAIN.replace(",", ";"),
    "trailing columns": PLAIN.replace("\n", ",,,\n") + ",,,,,\n",
    "row numbers": ",year,species,catch\n0,2001,églefin,1234.5\n1,2002,églefin,15682\n",
    "row numbers under #": "#,year,species,catch\n1,2001,églefin,1234.5\n2,2002,églefin,15682\n",
    "R row names": '"year" "species" "catch"\n"1" 2001 "églefin" 1234.5\n"2" 2002 "églefin" 15682\n',
    "aligned": "Year  Species  Catch (t)\n----\n2001  églefin  1234.5\n2002  églefin   15682\n",
    "commented header": "# year species catch\n2001 églefin 1.2345e3\n2002 églefin 15682\n",
    "Markdown": "| year | species | catch |\n|---|---|---|\n|2001|églefin|1234.5|\n|2002|églefin|15682|\n",
    "row of units": PLAIN.replace("catch\n", "catch\n,,tonnes\n"),
    "row of groups": "Key,,Measure\n" + PLAIN,
    "header repeated": PLAIN.replace("2002", "year,species,catch\n2002"),
    "total row": PLAIN + "Total,,16916.5\n",
    "other columns": "area,year,species,catch,vessels\n4,2001,églefin,1234.5,3\n4,2002,églefin,15682,5\n",
}


@pytest.mark.parametrize("content", DIALECTS.values(), ids=DIALECTS)
def test_every_dialect_gives_the_same_table(rows, content):
    assert rows(content) == EXPECTED


def test_aligned_text_may_have_empty_cells_and_names_with_spaces(rows):
    text = "year  species       cpue   cv\n2001  Atlantic cod         0.2\n2002  Atlantic cod   1.5  0.3\n"
    assert rows(text, "index") == [(2002, "Atlantic cod", 1.5, 0.3)]


def test_a_short_row_between_spaces_is_refused_rather_than_shifted(refusal):
    assert "row 3" in refusal("year cod hake\n2001 10 20\n2002 30\n2003 1000 2000\n")


def test_another_code_page_is_refused_until_it_is_named(rows, refusal):
    content = ("year,species,catch\n" + "2001,треска,5\n" * 9).encode("cp1251")
    assert "save it as UTF-8" in refusal(content)
    assert rows(content, encoding="cp1251") == [(2001, "треска", "all", 5)]
    assert rows(PLAIN.encode("utf-16-le"), encoding="utf-16-le") == EXPECTED
    assert "not text in klingon" in refusal(content, encoding="klingon")


@pytest.mark.parametrize("number", ["1,234", "1.234"])
def test_a_number_that_could_be_either_is_refused_between_semicolons(rows, refusal, number):
    text = f"year;catch\n2001;{number}\n2002;17\n"
    message = refusal(text)
    assert all(
        part in message
        for part in ("catch.csv, row 2", number, "--decimal", '`decimal = ","` under `[tables.catch]`')
    )
    assert rows(text, decimal=number[1])[0][-1] == 1.234
    assert rows(text, decimal="." if number[1] == "," else ",")[0][-1] == 1234


def test_quoted_thousands_between_commas_are_read_and_the_doubt_is_said(read):
    table = read('year,effort\n2001,"15,682"\n', "effort")
    assert table.frame["effort"].tolist() == [15682]
    assert any("15.682" in note and "--decimal" in note for note in table.notes)


def test_two_decimal_marks_in_one_table_are_refused(refusal):
    assert "one mark" in refusal("year;catch\n2001;1,5\n2002;2.5\n")


@pytest.mark.parametrize(
    "text", ["year,catch\n2001,1,234\n2002,2,500\n", "year,catch,\n2001,1,234\n2002,7,\n"]
)
def test_an_unquoted_comma_in_a_number_is_refused(refusal, text):
    assert "row 2" in refusal(text)


def test_an_unclosed_quote_does_not_swallow_rows(refusal):
    assert "row 3: a quotation mark" in refusal('year,species,catch\n2000,cod,1\n2001,"cod,2\n2002,cod,3\n')


def test_a_row_with_another_separator_is_not_taken_for_a_remark(refusal):
    assert "row 3" in refusal("year,catch\n2000,1\n2001;2\n2002,3\n")


@pytest.mark.parametrize("code", ["", "NA", "n/a", "-", "#N/A", "NaN"])
def test_missing_is_never_zero(rows, code):
    assert rows(f"patrols,year\n0,2001\n{code},2002\n3,2003\n", "patrols") == [(2001, 0), (2003, 3)]


def test_all_faults_are_named_together_with_their_rows(refusal):
    lines = refusal(
        "year,catch\n2001,-999\n2002,about 5\n2003,1\n2003,2\n20015,4\n2004,inf\n2005,12¹\n"
    ).splitlines()
    expected = {2: "negative", 3: "not a number", 5: "twice", 6: "20015", 7: "inf", 8: "12¹"}
    assert len(lines) == len(expected)
    for row, cause in expected.items():
        assert any(line.startswith(f"catch.csv, row {row}:") and cause in line for line in lines)


def test_a_fault_on_every_row_is_counted_rather_than_listed(refusal):
    message = refusal("year,catch\n" + "".join(f"{year},-1\n" for year in range(1900, 2000)))
    assert len(message.splitlines()) == 11
    assert "90 more" in message


def test_a_declared_code_is_missing_however_it_is_written(rows):
    assert rows("year,oil\n2001,-999.0\n2002,conf\n2003,4\n", "oil", missing=[-999, "conf"]) == [(2003, 4)]


def test_temperature_may_be_negative_but_not_a_code(rows, refusal):
    assert rows("year,sst\n2001,-1.5\n", "temperature") == [(2001, -1.5)]
    assert "-999" in refusal("year,sst\n2001,-999\n", "temperature")


def test_an_exact_repeat_counts_once(read):
    table = read("year,catch\n2001,5\n2001,5\n")
    assert table.frame["catch"].tolist() == [5]
    assert any("counted once" in note for note in table.notes)


def test_rows_that_differ_only_in_an_unknown_column_are_refused_with_its_name(rows, refusal):
    text = "year,Art,catch\n2001,torsk,5\n2001,sei,5\n"
    assert 'columns = { species = "Art" }' in refusal(text)
    assert [row[1] for row in rows(text, columns={"species": "art"})] == ["sei", "torsk"]


def test_spellings_of_one_name_are_one_species(rows):
    assert {row[1] for row in rows("year,species,catch\n2001,Cod,1\n2002,cod ,2\n2003,COD,3\n")} == {"Cod"}


def test_an_empty_name_is_refused(refusal):
    assert "row 3: the species is empty" in refusal("year,species,catch\n2001,cod,1\n2002,,2\n")


@pytest.mark.parametrize(
    "name", ["=SUM(A1)", "'=quoted", "+1", "@home", "<script>", "a/b", 'a, "b"; c', "#1", "NA"]
)
def test_an_awkward_name_stays_text_and_reads_back(read, name):
    table = read_table(pd.DataFrame({"time": [2001], "species": [name], "catch": [0.1 + 0.2]}), "catch")
    assert table.frame["species"].tolist() == [name]
    text = table_to_csv(table.frame)
    assert text.splitlines()[1].split(",")[1][0] not in "=+-@"
    pd.testing.assert_frame_equal(read(text).frame, table.frame, check_exact=True)


def test_result_tables_keep_negative_numbers_and_leave_missing_ones_empty():
    frame = pd.DataFrame({"-name": ["a", None], "npv": [-1.5, float("nan")], "count": [1, 2]})
    assert table_to_csv(frame) == "'-name,npv,count\na,-1.5,1\n,,2\n"


@pytest.mark.parametrize(
    "content", ["", "\n\n", "year,catch\n", "year,catch\n2001,NA\n", b"\x89PNG\x00\x01\xff"]
)
def test_a_file_with_no_values_is_refused(refusal, content):
    assert refusal(content).startswith("catch.csv")
