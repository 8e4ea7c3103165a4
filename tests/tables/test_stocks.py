"""A long table of many stocks."""

import pandas as pd
import pytest

from bayes_mice.tables import TableOptions
from bayes_mice.tables.stocks import read_stocks


@pytest.mark.parametrize(
    ("other", "year", "warned"),
    [("cod.", 2003, True), ("ｃｏｄ", 2003, True), ("cod.", 2002, False), ("cod-2", 2003, False)],
)
def test_a_record_that_a_slip_of_spelling_splits_is_warned_of(other, year, warned):
    rows = {"stock": ["cod", "cod", other], "year": [2001, 2002, year], "catch": 10.0, "index": 1.0}
    table = read_stocks(pd.DataFrame(rows), TableOptions())
    assert set(table.grids) == {"cod", other}
    told = [one for one in table.findings if one.code == "unmatched-name"]
    assert [(one.severity, f"'cod' and '{other}'" in one.text) for one in told] == [
        ("warning", True)
    ] * warned
