"""Missing is never zero, and a sum is whole or missing."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayes_mice._util.errors import InputError
from bayes_mice.tables import TableOptions, build_record, read_table

YEARS = range(2001, 2013)


def by_port(sizes, lacking=(), blank=()):
    cells = (
        (year, port, size) for year in YEARS for port, size in sizes.items() if (year, port) not in lacking
    )
    rows = [(year, port, np.nan if (year, port) in blank else size) for year, port, size in cells]
    return pd.DataFrame(rows, columns=["year", "port", "catch"])


def totals(frame, **options):
    return read_table(frame, "catch", TableOptions(**options)).series()[()].to_dict()


@settings(max_examples=60, derandomize=True, database=None, deadline=None)
@given(
    st.lists(st.integers(1, 1000), min_size=2, max_size=4),
    st.sets(st.tuples(st.sampled_from(YEARS), st.integers(0, 3)), max_size=3),
    st.booleans(),
)
def test_whatever_is_lost_a_sum_is_nearly_whole_or_missing_or_refused(sizes, lost, written):
    frame = by_port(dict(enumerate(sizes)), **{"blank" if written else "lacking": lost})
    try:
        found = totals(frame)
    except InputError as error:
        assert 'absent = "missing"' in str(error)
        found = totals(frame, absent="missing")
    assert {*YEARS} - {year for year, _ in lost} <= found.keys()
    assert min(found.values()) >= 0.95**3 * sum(sizes)


@pytest.mark.parametrize("years", [range(2001, 2005), [2012]])
def test_a_port_that_starts_late_or_ends_early_is_a_question(years):
    frame = by_port({"A": 900, "B": 100}, [(year, "A") for year in years])
    with pytest.raises(InputError, match="the sum lacks a part"):
        totals(frame)
    assert totals(frame, absent="zero")[years[0]] == 100
    assert totals(frame, absent="missing").keys() == {*YEARS} - {*years}


def test_a_table_that_leaves_out_its_zeros_is_summed_but_for_its_chief_port():
    sizes = {"chief": 500} | dict.fromkeys(range(8), 100)
    idle = [(year, port) for year in YEARS for port in range(8) if (year + port) % 2]
    assert set(totals(by_port(sizes, idle)).values()) == {900}
    assert 2005 not in totals(by_port(sizes, [*idle, (2005, "chief")]))


def test_a_port_that_closes_each_winter_is_no_gap():
    rows = [(year + q / 4, port, 5) for year in YEARS for q in range(4) for port in "AB" if q or port == "A"]
    assert len(totals(pd.DataFrame(rows, columns=["time", "port", "catch"]))) == 4 * len(YEARS)


def test_a_written_total_stands_for_parts_that_are_lost(rows):
    text = "year,port,catch\n2001,A,4\n2001,B,6\n2001,Total,10\n2002,A,4\n2002,B,\n2002,Total,11"
    assert [row[-1] for row in rows(text)] == [10, 11]


def test_columns_that_are_summed_are_parts_too(rows):
    assert [row[0] for row in rows("year,27.4.a,27.4.b\n2001,4,6\n2002,5,\n2003,5,6")] == [2001, 2003]


def test_a_logbooks_lost_months_and_blank_entries_are_gaps_and_its_closed_season_is_not():
    dates = pd.date_range("2001-01-01", "2008-12-31", freq="2D")
    book = pd.DataFrame({"date": dates[dates.month != 8], "catch": 1.0})
    book = book[~book.date.between("2003-03-01", "2003-05-31")]
    book.loc[book.date.between("2006-01-01", "2006-02-28"), "catch"] = np.nan
    catch = build_record({"catch": read_table(book, "catch")}, steps_per_year=1).data.catch.squeeze()
    assert catch.time[catch.isnull()].values.tolist() == [2003, 2006]


def test_a_logbook_that_was_pasted_twice_is_refused(refusal):
    assert "repeated exactly" in refusal("date,catch\n" + "2001-01-03,5\n2001-01-17,6\n" * 2)
