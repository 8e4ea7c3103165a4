import pytest


@pytest.fixture
def times(read):
    def times(*cells, kind="catch", **options):
        text = f"time;{kind}\n" + "".join(f"{cell};{number}\n" for number, cell in enumerate(cells))
        return read(text, kind, **options).frame["time"].tolist()

    return times


@pytest.mark.parametrize(
    "cell",
    [
        *(
            "2015.25",
            "2015,25",
            "2015Q2",
            "2015-T2",
            "2015 q2",
            "Q2 2015",
            "2015-04",
            "2015M04",
            "201504",
            "04/2015",
        ),
        *("2015-04-01", "2015/4/1", "20150401", "2015-04-01T00:00:00Z", "1 Apr 2015", "April 1, 2015"),
        *("avril 2015", "Apr-15", "42095"),
    ],
)
def test_every_way_of_writing_a_time_gives_the_same_time(times, cell):
    assert times(cell) == [2015.25]


@pytest.mark.parametrize(
    "text",
    [
        "year,quarter,catch\n2015,2,1",
        "Année,Trimestre,catch\n2015,T2,1",
        "month,year,catch\nApril,2015,1",
        "year,quarter,month,day,catch\n2015,2,4,1,1",
        "year,date,catch\n2015,2015-04-01,1",
        "year,season,catch\n2015,Q2,1",
    ],
)
def test_the_time_may_be_spread_over_columns(rows, text):
    assert rows(text)[0][0] == 2015.25


def test_day_and_month_that_could_swap_are_refused_until_settled(times, refusal):
    message = refusal("date,catch\n01/01/2015,1\n01/04/2015,2\n")
    assert all(part in message for part in ("row 3", "ambiguous", "--dayfirst", "--monthfirst"))
    assert times("01/01/2015", "01/04/2015", dayfirst=True) == [2015, 2015.25]
    assert times("01/01/2015", "04/01/2015", dayfirst=False) == [2015, 2015.25]


def test_one_date_settles_the_order_for_all(times, refusal):
    assert times("01/04/2016", "16/04/2015", kind="index") == [2015 + 3.5 / 12, 2016.25]
    assert "month first" in refusal("date,catch\n13/01/2015,1\n01/14/2015,2\n")


def test_a_date_at_the_end_of_a_period_stands_for_the_period(times):
    assert times("2015-03-31", "2015-06-30") == [2015, 2015.25]
    assert times("2015-12-31", "2016-12-31") == [2015, 2016]


def test_rounded_months_land_in_their_own_month(times):
    assert times("2015", "2015.08", "2015.166", "2015.3333") == [2015 + month / 12 for month in (0, 1, 2, 4)]


def test_numbered_quarters_and_months_are_not_fractions(times):
    assert times("2015.1", "2015.2", "2015.3", "2015.4") == [2015, 2015.25, 2015.5, 2015.75]
    assert times("2015.01", "2015.04", "2015.10") == [2015, 2015.25, 2015.75]


def test_fishing_years_are_not_taken_for_months(times, refusal):
    assert times("2010-11", "2011-12", "2012-13") == [2010, 2011, 2012]
    assert "row 3" in refusal("time,catch\n2012-11,1\n2012-13,1\n")


@pytest.mark.parametrize("year", ["20015", "1015", "2105", "215", "2O15"])
@pytest.mark.parametrize("position", [0, 1, 3])
def test_a_mistyped_year_is_named_with_its_row(refusal, year, position):
    years = ["2013", "2014", "2016"]
    years.insert(position, year)
    message = refusal("time,catch\n" + "".join(f"{one},5\n" for one in years))
    assert f"row {position + 2}:" in message
    assert year in message


def test_a_year_among_quarters_is_a_total_and_an_unfinished_year_is_none(read):
    table = read("time,catch\n2014,40\n2015Q1,10\n2015Q2,10\n")
    assert table.frame[["time", "catch"]].values.tolist() == [[2014, 40]] and "2015" in table.warnings[0]


def test_a_fifth_quarter_is_refused(refusal):
    assert "row 2: '5' is not a quarter" in refusal("year,quarter,catch\n2014,5,1\n")
