"""A price is a mean by weight: it comes from revenue over catch, or is weighted by the catch of its rows."""

import pandas as pd

from bayes_mice.tables.columns import Columns
from bayes_mice.tables.grid import as_text
from bayes_mice.tables.headings import Heading, read_heading
from bayes_mice.tables.log import Log
from bayes_mice.tables.names import name_key
from bayes_mice.tables.steps import calendar_years
from bayes_mice.tables.table import LABEL_ROLES
from bayes_mice.tables.units import is_money
from bayes_mice.tables.vocabulary import fold

_MOST_PARTS = 1000


def assign_landings(columns: Columns, numeric: list[Heading], log: Log) -> None:
    """Find the column of the catch; and that of the revenue, where a table has it in place of a price."""
    money = [one for one in numeric if is_money(one.title)]
    rest = [one for one in numeric if one not in money]
    as_catch = (read_heading(one.place, (one.title,), columns.body.units[one.place], "catch") for one in rest)
    catches = [one.place for one in as_catch if one.measure == "value" and one.strength]
    if "catch" not in columns.roles and len(catches) == 1:
        columns.take("catch", catches[0])
    priced = any(one.measure == "value" and one.strength for one in rest)
    if columns.roles.keys() & {"value", "revenue", "catch"} == {"catch"} and len(money) == 1 and not priced:
        columns.take("revenue", money[0].place)
    if "revenue" in columns.roles and "catch" not in columns.roles:
        raise log.refusal("a price from revenue needs both `revenue` and `catch` in the `columns` option")


def by_name(frame: pd.DataFrame, parts: list[int], columns: Columns) -> pd.DataFrame:
    """Each row's value, under its year, labels and parts as another table would write them too."""
    named = {label: frame[label].astype("category").map(name_key) for label in frame.filter(LABEL_ROLES)}
    for at in (at for at in parts if len(columns.distinct(at)[1]) <= _MOST_PARTS):
        names = columns.each(at, lambda cell: name_key(as_text(cell)))
        named[f"by {fold(columns.title(at))}"] = names[frame["at"]]
    return frame[["value"]].assign(year=calendar_years(frame["time"]), **named)


def landed(prices: pd.DataFrame, catch: pd.DataFrame | None) -> pd.Series | None:
    """The catch that each price was paid for, if the catch has the same parts. Both are `by_name`."""
    if catch is None or not set() < {*prices.filter(like="by ")} <= {*catch}:
        return None
    shared = [name for name in prices if name in catch and name != "value"]
    sums = catch.groupby(shared, observed=True)["value"].sum().rename("catch")
    return prices.join(sums, on=shared)["catch"]
