"""Workbooks that LibreOffice wrote, by `write_workbooks.py`."""

import zipfile
from pathlib import Path

import openpyxl
import pytest

import bayes_mice as bm
from bayes_mice.tables import TableOptions, read_table

each_format = pytest.mark.parametrize("suffix", ["xlsx", "xls", "ods"])
FOLDER = Path(__file__).parent / "workbooks"


@each_format
def test_merged_old_dates_formulas_and_a_hidden_column_are_read(suffix):
    with pytest.raises(bm.InputError, match="nothing shows that columns 'scratch'"):
        read_table(FOLDER / f"fishery.{suffix}", "catch")
    table = read_table(FOLDER / f"fishery.{suffix}", "catch", TableOptions(ignore=["scratch"]))
    assert table.frame.time.unique().tolist() == [1890, 1891]
    assert table.frame.groupby("species").catch.apply(list).to_dict() == {
        "cod": [1, 10, 3, 30],
        "hake": [2, 20, 4, 40],
    }
    asked = read_table(FOLDER / f"fishery.{suffix}", "catch", TableOptions(columns={"catch": "scratch"}))
    assert set(asked.frame.catch) == {999}


@each_format
def test_a_cell_that_shows_a_percentage_is_that_percentage(suffix):
    assert read_table(FOLDER / f"fishery.{suffix}", "index").frame.cv.tolist() == pytest.approx(
        [0.2, 0.125, 0.3]
    )


@each_format
def test_a_workbook_is_a_study_whatever_lies_far_out_on_another_sheet(suffix):
    study = bm.load(FOLDER / f"fishery.{suffix}", settings={"tables": {"catch": {"ignore": ["scratch"]}}})
    assert set(study.tables) == {"catch", "index"} and any(
        "(sheet Sheet3) is not used" in one for one in study.warnings
    )


def test_a_formula_with_no_saved_result_is_named(workbook):
    with pytest.raises(bm.InputError, match="row 3: the formula under 'catch' has no saved result"):
        read_table(workbook(catch=[["year", "catch"], [2001, 5], [2002, "=B2*2"]]), "catch")


def test_a_hidden_species_counts_and_a_percent_sign_that_only_pads_is_none(workbook):
    book = openpyxl.load_workbook(path := workbook(catch=[["year", "cod", "hake"], [2001, 1500, 7]]))
    book.active.column_dimensions["C"].hidden, book.active["B2"].number_format = True, "#,##0_%"
    book.save(path)
    assert read_table(path, "catch").frame.catch.tolist() == [1500, 7]


def test_an_error_that_an_ods_file_stores_as_zero_is_missing(tmp_path):
    def row(*cells):
        cell = '<t:table-cell o:value-type="{}" o:value="{}"><x:p>{}</x:p></t:table-cell>'
        return f"<t:table-row>{''.join(cell.format(*one) for one in cells)}</t:table-row>"

    spaces = {"t": "table", "o": "office", "x": "text"}
    named = " ".join(
        f'xmlns:{key}="urn:oasis:names:tc:opendocument:xmlns:{spaces[key]}:1.0"' for key in spaces
    )
    rows = row(("string", "", "year"), ("string", "", "catch"))
    for year, value, shown in [(2001, 5, "###"), (2002, 0, "#DIV/0!"), (2003, 0, "Err:502"), (2004, 0, "0")]:
        rows += row(("float", year, year), ("float", value, shown))
    with zipfile.ZipFile(tmp_path / "catch.ods", "w") as archive:
        archive.writestr("content.xml", f'<o:d {named}><t:table t:name="catch">{rows}</t:table></o:d>')
    assert read_table(tmp_path / "catch.ods", "catch").series()[()].to_dict() == {2001: 5, 2004: 0}
