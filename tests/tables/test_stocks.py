"""A long table of many stocks, of which each is read as it would be alone."""

import pandas as pd
import pytest
from studies_for_tests import CASES

import bayes_mice as bm
from bayes_mice.workflow.stocks import list_stocks

FILES = CASES / "many_stocks"


def tables_of(source, stock, settings=None):
    return {
        kind: table.frame for kind, table in list_stocks(source, settings, None).study(stock).tables.items()
    }


@pytest.mark.parametrize("name", sorted({path.name for path in FILES.iterdir()} - {"decimal_comma.csv"}))
def test_a_stock_has_the_tables_that_its_file_gives_as_a_study(name):
    alone, listed = bm.load(FILES / name).tables, tables_of(FILES / name, "cod")
    assert alone.keys() == listed.keys() == {"catch", "index"}
    for kind, frame in listed.items():
        pd.testing.assert_frame_equal(frame.assign(species="cod"), alone[kind].frame)


@pytest.mark.parametrize(
    ("name", "stock", "kind", "column", "last"),
    [
        ("surveys", "cod", "index", "series", "new"),
        ("cv", "cod", "index", "cv", 0.6),
        ("discards", "cod", "catch", "discards", 40),
        ("units", "cod", "catch", "catch", 105),
        ("units", "cod", "index", "index", 4.5),
        ("units_in_header", "cod", "catch", "catch", 105),
        ("stock_named_once", "cod", "catch", "time", 2020),
        ("decimal_comma", "hake", "catch", "catch", 4.535),
    ],
)
def test_nothing_of_a_stock_is_dropped_or_misread(name, stock, kind, column, last):
    assert tables_of(FILES / f"{name}.csv", stock)[kind][column].iloc[-1] == last


def test_a_stock_may_have_effort_in_place_of_an_index_and_its_faults_are_its_own():
    rows = {"Stock": [*"aabb"], "Année": [2001, 2002] * 2, "landings": [5, 6, 7, -9], "effort": [1, 2, 3, 4]}
    assert tables_of(pd.DataFrame(rows).assign(cpue=None), "a").keys() == {"catch", "effort"}
    with pytest.raises(bm.InputError, match="row 4: '-9'"):
        tables_of(pd.DataFrame(rows), "b")
    assert len(tables_of(pd.DataFrame(rows), "b", {"tables": {"catch": {"missing": [-9]}}})["catch"]) == 1


@pytest.mark.parametrize(
    ("other", "year", "refused"),
    [("cod.", 2003, True), ("ｃｏｄ", 2003, True), ("cod.", 2002, False), ("cod-2", 2003, False)],
)
def test_a_record_that_a_slip_of_spelling_splits_is_refused(other, year, refused):
    rows = pd.DataFrame({"stock": ["cod", "cod", other], "year": [2001, 2002, year], "catch": 10.0})
    if refused:
        with pytest.raises(bm.InputError, match=f"'cod' and '{other}' seem to be one name"):
            list_stocks(rows, None, None)
    else:
        assert set(list_stocks(rows, None, None).names) == {"cod", other}
