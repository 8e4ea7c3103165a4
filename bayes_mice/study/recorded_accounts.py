"""The accounts table beside the record: each fleet's figures by year, and the rates that they imply."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayes_mice.arrays import Float
from bayes_mice.errors import InputError, nearest
from bayes_mice.findings import Finding
from bayes_mice.model.past import Past
from bayes_mice.tables import Table
from bayes_mice.tables.names import name_key
from bayes_mice.tables.steps import step_numbers
from bayes_mice.tables.table import ACCOUNT_ITEMS, DEFAULT_FLEET
from bayes_mice.wording import listed, quoted

from .controls import RECENT_YEARS

ByYear = Float[np.ndarray, "year fleet"]


def yearly_means(series: Float[np.ndarray, "time *axes"], time: np.ndarray, years: np.ndarray) -> np.ndarray:
    """The mean of each year's known steps (year, *axes); NaN where it has none."""
    within, known = 1.0 * (step_numbers(time, 1) == years[:, None]), np.isfinite(series)
    count = np.tensordot(within, known, 1)
    return np.tensordot(within, np.where(known, series, 0.0), 1) / np.where(count, count, np.nan)


def last_known(values: ByYear) -> ByYear:
    """Only each fleet's last three known years; NaN elsewhere."""
    return np.where(np.isfinite(values)[::-1].cumsum(axis=0)[::-1] <= RECENT_YEARS, values, np.nan)


def recent_rate(amount: ByYear, per: ByYear | float) -> Float[np.ndarray, "fleet"]:
    """One sum over another, in each fleet's last three years that have both; NaN where that is no rate."""
    amount = last_known(amount + 0 * per)
    below = np.nansum(per + 0 * amount, axis=0)
    return np.nansum(amount, axis=0) / np.where(below > 0, below, np.nan)


@dataclass(frozen=True, eq=False)
class RecordedAccounts:
    """figures: each of `ACCOUNT_ITEMS` (year, fleet), NaN where it is not given. There may be no years."""

    years: Float[np.ndarray, "year"]
    figures: Mapping[str, ByYear]

    @property
    def given(self) -> np.ndarray:
        """Which fleets have any figure."""
        items = [self.figures[item] for item in ACCOUNT_ITEMS if item != "vessels"]
        return np.isfinite(items).sum(axis=(0, 1)) > 0

    def of(self, name: str) -> ByYear:
        """An entry of `Ledger`. A cost that a fleet never gives counts as 0, and a gap in one stays a gap."""
        figures = self.figures

        def cost(item: str) -> ByYear:
            return np.where(np.isnan(figures[item]).all(axis=0), 0.0, figures[item])

        variable = np.where(np.isnan(figures["variable"]).all(axis=0), cost("fuel"), figures["variable"])
        fixed = cost("maintenance") + cost("fixed")
        margin, standing = figures["revenue"] - variable - cost("labour"), fixed + cost("capital")
        entries = {
            **{item: figures[item] for item in ("revenue", "fuel", "capital", "jobs")},
            "other_variable": np.where(np.isnan(figures["variable"]), np.nan, variable - cost("fuel")),
            "wages": figures["labour"],
            "fixed": np.where(np.isnan(figures["maintenance"]) & np.isnan(figures["fixed"]), np.nan, fixed),
            "profit": margin - fixed,
            "net_profit": margin - standing,
            "gross_value_added": figures["revenue"] - variable - fixed,
            "break_even_ratio": margin / np.where(standing > 0, standing, np.nan),
        }
        return entries[name]

    def by_step(self, name: str, past: Past) -> Float[np.ndarray, "time fleet"]:
        """The same, at each step of the record: its year's figure."""
        within = step_numbers(past.time, 1)[:, None] == self.years
        padded = np.vstack([self.of(name), np.full(past.illegal.size, np.nan)])
        return padded[np.column_stack([within, np.ones(len(within), bool)]).argmax(axis=1)]


def read_recorded_accounts(
    table: Table | None, fleets: tuple[str, ...], illegal: np.ndarray
) -> tuple[RecordedAccounts, list[Finding]]:
    """The table on the study's fleets, and warnings on the names that do not match."""
    years = np.zeros(0) if table is None else np.unique(table.frame["time"])
    figures = {item: np.full((years.size, len(fleets)), np.nan) for item in ACCOUNT_ITEMS}
    if table is None:
        return RecordedAccounts(years, figures), []
    legal = {name_key(name): f for f, name in enumerate(fleets) if not illegal[f]}
    if len(legal) == 1 and set(table.frame["fleet"]) == {DEFAULT_FLEET}:
        legal = {DEFAULT_FLEET: next(iter(legal.values()))}
    names, found = [fleets[f] for f in legal.values()], []
    for name, rows in table.frame.groupby("fleet"):
        if (f := legal.get(name_key(str(name)))) is None:
            near = f"; the nearest is {quoted(match)}" if (match := nearest(str(name), names)) else ""
            found.append(
                table.told(f"{quoted(str(name))} is no legal fleet of the study{near}", "unmatched-name")
            )
            continue
        for item in figures.keys() & {*rows}:
            figures[item][np.searchsorted(years, rows["time"]), f] = rows[item]
    recorded = RecordedAccounts(years, figures)
    if not recorded.given.any():
        raise InputError(
            f"{table.source} names none of the study's fleets ({listed(names) or 'there are none'}); give it "
            "a `fleet` column with their names"
        )
    return recorded, found
