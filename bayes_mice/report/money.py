"""The fleets' modelled accounts, beside the recorded ones."""

import numpy as np
import xarray as xr

from bayes_mice.advice.results import Results
from bayes_mice.study.ledger import ENTRIES
from bayes_mice.wording import number, year

from .blocks import Block, ReportTable, Text
from .labels import full_name


def _span(low: float, high: float) -> str:
    """Such as `1.2 to 3.4 million`, with the word for large numbers said once."""
    first, last = number(low), number(high)
    return last if first == last else f"{first.removesuffix(' ' + last.split(' ')[-1])} to {last}"


def _cell(own: xr.Dataset) -> Text:
    low, high = own.recorded.values
    return Text(
        number(own.modelled.sel(quantile=0.5).item()), note=_span(low, high) if np.isfinite(low) else ""
    )


def _fuel_row(label: str, prices: xr.DataArray) -> list[Text]:
    cells = (
        Text(number(median), note=_span(low, high) if median > 0 else "")
        for low, median, high in prices.values
    )
    return [Text(label, words=True), *cells]


def money_blocks(results: Results) -> list[Block]:
    """Nothing for a study with no prices."""
    if "accounts" not in results.tree.children:
        return []
    study, table = results.fit.study, results.tree["accounts"].to_dataset()
    fleets, money = table.fleet.values.tolist(), study.units["money"]
    rows = [
        [Text(ENTRIES[entry], words=True), *(_cell(table.sel(entry=entry, fleet=fleet)) for fleet in fleets)]
        for entry in table.entry.values.tolist()
    ]
    caption = f"Medians over the futures{f', in {money}' if money else ''}."
    if table.recorded.notnull().any():
        caption += " Small figures are the range of the last three years of the accounts."
    if "break_even_fuel" in table:
        rows.append(_fuel_row("Break-even fuel price, in times today's", table.break_even_fuel))
        if "break_even_oil" in table and study.oil.level != 1:
            rows.append(_fuel_row("The same, as a price of oil", table.break_even_oil))
        caption += (
            " At the break-even price gross profit is 0; the small figures under it hold nine futures in ten."
            " A price of 0 means a loss even with free fuel."
        )
    headings = [Text(""), *(Text(full_name(study, "fleet", fleet)) for fleet in fleets)]
    return [ReportTable(f"Accounts for {year(study.time[0])} under the status quo", headings, rows, caption)]
