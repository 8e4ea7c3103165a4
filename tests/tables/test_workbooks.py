"""Workbooks that LibreOffice wrote, by `write_workbooks.py`."""

from pathlib import Path

import pytest

import bayes_mice as bm
from bayes_mice.tables import TableOptions, read_table

each_format = pytest.mark.parametrize("suffix", ["xlsx", "xls", "ods"])
FOLDER = Path(__file__).parent / "workbooks"


@each_format
def test_merged_old_dates_and_formulas_are_read_and_a_hidden_column_is_not(suffix):
    table = read_table(FOLDER / f"fishery.{suffix}", "catch")
    assert table.frame.time.unique().tolist() == [1890, 1891]
    assert table.frame.groupby("species").catch.apply(list).to_dict() == {
        "cod": [1, 10, 3, 30],
        "hake": [2, 20, 4, 40],
    }
    assert "'scratch'" in table.warnings[0]
    asked = read_table(FOLDER / f"fishery.{suffix}", "catch", TableOptions(columns={"catch": "scratch"}))
    assert set(asked.frame.catch) == {999}


@each_format
def test_a_cell_that_shows_a_percentage_is_that_percentage(suffix):
    assert read_table(FOLDER / f"fishery.{suffix}", "index").frame.cv.tolist() == pytest.approx(
        [0.2, 0.125, 0.3]
    )


@each_format
def test_a_workbook_is_a_study_whatever_lies_far_out_on_another_sheet(suffix):
    study = bm.load(FOLDER / f"fishery.{suffix}")
    assert set(study.tables) == {"catch", "index"} and any(
        "(sheet Sheet3) is not used" in one for one in study.warnings
    )


def test_a_formula_with_no_saved_result_is_named(workbook):
    with pytest.raises(bm.InputError, match="row 3: the formula under 'catch' has no saved result"):
        read_table(workbook(catch=[["year", "catch"], [2001, 5], [2002, "=B2*2"]]), "catch")
