"""Tables of money in the money of one year."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_mice._util.errors import InputError
from bayes_mice._util.findings import Finding, finding
from bayes_mice._util.wording import listed, spans
from bayes_mice.tables import Table
from bayes_mice.tables.grid import setting
from bayes_mice.tables.steps import calendar_years
from bayes_mice.tables.table import MONEY_ITEMS, OF_MONEY
from bayes_mice.tables.vocabulary import has_word

from .rates import factor_per_step
from .schema import StudySpec
from .section import IMPOSSIBLE, idle
from .summaries import SERIES_KINDS

DEFLATOR = "economics.deflator"
_STATE_IT = 'state `inflation = "2%/year"` or a `deflator` under `[economics]`'


def _deflator(table: Table) -> pd.Series:
    """By year. Among several columns it is the one whose header says so."""
    names = sorted({*table.frame["series"]})
    named = [name for name in names if has_word(name, "deflators")] or names
    rows = table.frame[table.frame["series"] == named[0]]
    if len(named) > 1:
        choice = setting(DEFLATOR, columns={"value": named[0]})
        raise InputError(f"{table.source}: {listed(named)} could each be the deflator; choose with {choice}")
    if not (rows[table.kind] > 0).all():
        raise InputError(f"{table.source}: a deflator is an index of prices above 0, and no rate of change")
    return rows[table.kind].groupby(calendar_years(rows["time"])).mean()


def _log_prices(years: np.ndarray, index: pd.Series | None, rate: str | None) -> np.ndarray:
    """The log of the level of prices. Beyond the deflator's years it moves at the rate."""
    known = pd.Series([1.0], [2000.0]) if index is None else index
    beyond = years - np.clip(years, *known.index[[0, -1]])
    if beyond.any() and not rate:
        lacking = spans(years[beyond != 0].astype(int), 1)
        raise InputError(f"{DEFLATOR}: it has no value for {lacking}; add them, or state the `inflation`")
    return np.interp(years, known.index, np.log(known)) + beyond * np.log(
        factor_per_step(rate or "0%/year", 1)
    )


def _undeflated(spec: StudySpec, tables: Mapping[str, Table], year: int) -> list[Finding]:
    found = []
    # An outlook that is joined to today's price gives only its change.
    joined = spec.oil.join != "none" and (spec.oil.level or {"oil", "oil.history"} & tables.keys())
    for key, table in tables.items():
        if table.money in ("nominal", "unclear"):
            what = (
                "are nominal" if table.money == "nominal" else "may be nominal or real, and it does not say"
            )
            mend = f"To deflate them, {_STATE_IT}; if they are real, set {setting(key, money='real')}"
            text = f"{table.source}: its prices {what}. {mend}"
            found.append(finding(IMPOSSIBLE, text, key))
        elif (
            isinstance(table.money, int)
            and abs(table.money - year) > 1
            and not (joined and key == "oil.table")
        ):
            text = f"it is in the money of {table.money}, and is taken as that of {year}; {_STATE_IT}"
            found.append(table.told(text, "doubtful-reading"))
    said = [table.source for key, table in tables.items() if table.money and key != "oil.table"]
    if said and not found and (silent := {one.source for one in tables.values() if not one.money} - {*said}):
        text = f"{listed(said)} is in real money, and {listed(sorted(silent))} is taken to be so too"
        found.append(finding("doubtful-reading", f"{text}. If it is nominal, {_STATE_IT}."))
    return found


def in_real_money(spec: StudySpec, tables: Mapping[str, Table]) -> tuple[dict[str, Table], list[Finding]]:
    """All tables, with those of money deflated to `money_year`; and what there is to tell of that."""
    economics, priced = spec.economics, {key: one for key, one in tables.items() if one.kind in OF_MONEY}
    ends = [one.frame["time"].max() for key, one in tables.items() if key in SERIES_KINDS]
    year = economics.money_year or int(max(ends, default=(spec.horizon.start or 1) - 1))
    if not (economics.inflation or DEFLATOR in tables):
        stray = [idle("economics.money_year", "nothing is deflated")] if economics.money_year else []
        return dict(tables), [*stray, *_undeflated(spec, priced, year)]
    index = _deflator(tables[DEFLATOR]) if DEFLATOR in tables else None
    real, found = dict(tables), []
    for key, table in ((key, table) for key, table in priced.items() if table.money != "real"):
        dated = isinstance(table.money, int)
        years = calendar_years(np.full(len(table.frame), table.money) if dated else table.frame["time"])
        levels = _log_prices(np.append(years, year), index, economics.inflation)
        amounts = table.frame.filter([table.kind, *MONEY_ITEMS]).mul(np.exp(levels[-1] - levels[:-1]), axis=0)
        real[key] = replace(table, frame=table.frame.assign(**amounts))
        was = f"the money of {table.money}" if dated else "nominal money"
        found.append(table.told(f"converted from {was} to that of {year}", "converted"))
    stated = "economics.inflation" if economics.inflation else DEFLATOR
    return real, found or [idle(stated, "no table holds nominal money")]
