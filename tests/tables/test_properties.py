import csv
import io
import os

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bayes_mice._util.errors import InputError
from bayes_mice.tables import RECORD_KINDS, TableOptions, build_record, read_table, table_to_csv

seeded = settings(
    max_examples=int(os.environ.get("BAYES_MICE_EXAMPLES", 60)),
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
SPECIES = ["cod", "Églefin", "sea bass", "B. aurata", "x;y", "hake, silver", 'the "other"']
FLEETS = ["trawl", "filet maillant", "OTB/70", "7"]
AMOUNTS = st.one_of(st.integers(0, 3000).map(float), st.integers(0, 10**9).map(lambda number: number / 1000))
TIME_FORMS = [
    lambda year, quarter: str(year + quarter / 4),
    lambda year, quarter: f"{year}Q{quarter + 1}",
    lambda year, quarter: f"{year}-T{quarter + 1}",
    lambda year, quarter: f"{year}-{3 * quarter + 1:02}",
    lambda year, quarter: f"{year}-{3 * quarter + 1:02}-01",
]


def some(values, most):
    return st.lists(st.sampled_from(values), min_size=1, max_size=most, unique=True)


@st.composite
def catch_files(draw):
    """A table {(time, species, fleet): catch}, the bytes of one way to save it, and its decimal mark."""
    years, species, fleets = draw(some(range(1990, 1996), 3)), draw(some(SPECIES, 3)), draw(some(FLEETS, 2))
    times = [(year, quarter) for year in years for quarter in range(4)]
    catch = {(time, name, fleet): draw(AMOUNTS) for time in times for name in species for fleet in fleets}
    for key in draw(st.lists(st.sampled_from(list(catch)), max_size=3, unique=True)):
        del catch[key]
    mark = draw(st.sampled_from(".,"))
    grouping = draw(st.sampled_from(["", " ", "\xa0", "," if mark == "." else "."]))
    missing, form = draw(st.sampled_from(["", "NA", "n/a", "-", "#N/A"])), draw(st.sampled_from(TIME_FORMS))

    def cell(*key):
        if key not in catch:
            return missing
        return f"{catch[key]:_}".removesuffix(".0").replace(".", mark).replace("_", grouping)

    year, kind, gear, value = draw(
        st.sampled_from(
            [("Year", "species", "GEAR", "Landings (t)"), ("Année", "Espèce", "Flottille", "Captures")]
        )
    )
    pairs = [(name, fleet) for name in species for fleet in fleets]
    layouts = [
        [
            ["time", kind, gear, value],
            *([form(*time), *pair, cell(time, *pair)] for time in times for pair in pairs),
        ],
        [
            [value, gear, "quarter", kind, year],
            *(
                [cell(time, *pair), pair[1], time[1] + 1, pair[0], time[0]]
                for time in times
                for pair in pairs
            ),
        ],
        [
            ["date", gear, *species],
            *(
                [form(*time), fleet, *(cell(time, name, fleet) for name in species)]
                for time in times
                for fleet in fleets
            ),
        ],
        [
            [year, kind, gear, "Q1", "Q2", "Q3", "Q4"],
            *(
                [one, *pair, *(cell((one, part), *pair) for part in range(4))]
                for one in years
                for pair in pairs
            ),
        ],
        [
            [kind, gear, *(form(*time) for time in times)],
            *([*pair, *(cell(time, *pair) for time in times)] for pair in pairs),
        ],
    ]
    if len(species) == 1:
        del layouts[2]  # a lone column with an unknown name is read as the catch itself
    header, *body = draw(st.sampled_from(layouts))
    wide = {"wide": "species"} if header[0] == "date" else {}
    rows = [header, *draw(st.permutations(body))]
    if draw(st.booleans()):
        rows = [[number or "", *row] for number, row in enumerate(rows)]
    padding = [""] * draw(st.integers(0, 2))
    text = io.StringIO()
    text.write(draw(st.sampled_from(["", "Landings by port, revised\n\n", "# version 2; do not edit\n"])))
    csv.writer(
        text,
        delimiter=draw(st.sampled_from(",;\t")),
        lineterminator=draw(st.sampled_from(["\n", "\r\n"])),
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    ).writerows(row + padding for row in rows)
    content = text.getvalue().encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
    return (
        {(time[0] + time[1] / 4, *pair): amount for (time, *pair), amount in catch.items()},
        content,
        mark,
        wide,
    )


@seeded
@given(catch_files())
def test_a_random_table_in_a_random_dialect_and_layout_reads_back_exactly(read, case):
    expected, content, mark, wide = case
    try:
        table = read(content, **wide)
        doubtful = any("is ambiguous" in note for note in table.notes)
    except InputError as error:
        assert "--decimal" in str(error)
        doubtful = True
    # With no proof of the mark, 1.234 between commas is a plain decimal.
    if doubtful or (mark == "," and not any("comma is read" in note for note in table.notes)):
        table = read(content, decimal=mark, **wide)
    assert table.frame.set_index(["time", "species", "fleet"])["catch"].to_dict() == expected


@seeded
@given(
    st.sampled_from(RECORD_KINDS),
    st.lists(
        st.tuples(
            st.floats(1990, 2030), st.text(min_size=1, max_size=6), st.floats(0, 1e300), st.floats(0, 2)
        ),
        min_size=1,
        max_size=6,
        unique_by=lambda row: int(row[0] * 12 + 0.5),
    ),
)
def test_a_tidy_frame_reads_back_identically_from_memory_and_from_csv(read, kind, rows):
    frame = pd.DataFrame(rows, columns=["time", "name", kind, "cv"])
    frame[kind] %= 30 if kind == "temperature" else float("inf")
    label = {"effort": "fleet", "temperature": "scenario", "oil": "scenario"}.get(kind, "species")
    frame[label] = frame.pop("name") + "x"
    tidy = read_table(frame, kind).frame
    assert len(tidy) == len(rows)
    pd.testing.assert_frame_equal(read_table(tidy, kind).frame, tidy, check_exact=True)
    pd.testing.assert_frame_equal(read(table_to_csv(tidy), kind).frame, tidy, check_exact=True)


DAMAGE = st.lists(
    st.tuples(
        st.floats(0, 1),
        st.integers(0, 12),
        st.binary(max_size=3)
        | st.sampled_from([b'"', b"\n", b",", b";", b"#", b" ", b"total", b"cv", b"1e999", b"Q1"]),
    ),
    min_size=1,
    max_size=4,
)


def damaged(content, damage):
    for place, length, insert in damage:
        start = int(place**2 * len(content))  # most often in the header
        content = content[:start] + insert + content[start + length :]
    return content


def assert_read_or_refused(path, kind):
    try:
        table = read_table(path, kind, TableOptions())
        build_record({kind: table})
    except InputError as error:
        assert error.problems
    else:
        assert table.frame[["time", kind]].notna().all(axis=None)


@seeded
@given(catch_files(), DAMAGE, st.sampled_from(["catch", "catch", "index", "effort", "price"]))
def test_damaged_text_raises_only_our_own_error(tmp_path, case, damage, kind):
    (tmp_path / "table.csv").write_bytes(damaged(case[1], damage))
    assert_read_or_refused(tmp_path / "table.csv", kind)


CELLS = [
    "year",
    "time",
    "species",
    "fleet",
    "catch",
    "index",
    "cv",
    "se",
    "Q1",
    "Q2",
    "month",
    "total",
    "cod",
    "unit",
]
CELLS += ["2001", "2002", "2001Q2", "1/2/2003", "42095", "1", "2", "0", "1.5", "-1", "", "", "NA", "(t)"]


@seeded
@given(
    st.lists(st.lists(st.sampled_from(CELLS), max_size=5), max_size=5),
    st.sampled_from(",; "),
    st.sampled_from(RECORD_KINDS),
)
def test_any_jumble_of_cells_raises_only_our_own_error(tmp_path, rows, separator, kind):
    (tmp_path / "table.csv").write_text("\n".join(separator.join(row) for row in rows))
    assert_read_or_refused(tmp_path / "table.csv", kind)


@pytest.fixture
def workbook_bytes(workbook):
    return workbook(catch=[["year", "catch"], [2001, 5], [2002, 6]]).read_bytes()


@seeded
@given(DAMAGE)
def test_a_damaged_workbook_raises_only_our_own_error(tmp_path, workbook_bytes, damage):
    (tmp_path / "table.xlsx").write_bytes(damaged(workbook_bytes, damage))
    assert_read_or_refused(tmp_path / "table.xlsx", "catch")
