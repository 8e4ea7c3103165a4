"""The fleets' modelled accounts, beside the recorded ones."""

import numpy as np
import xarray as xr

from bayes_mice.advice.results import Results
from bayes_mice.datasets import datasets_under
from bayes_mice.study.ledger import ENTRIES, LEVELS
from bayes_mice.wording import number, year

from .blocks import Block, ReportTable, Text
from .labels import full_name


def _cell(median: float, low: float, high: float) -> Text:
    span = " to ".join(dict.fromkeys(map(number, (low, high))))
    return Text(number(median), note=span if np.isfinite(low) else "")


def _fuel_row(label: str, prices: xr.DataArray) -> list[Text]:
    return [Text(label, words=True), *(_cell(median, low, high) for low, median, high in prices.values)]


def _reference_points(results: Results) -> ReportTable | None:
    """MEY beside MSY, where the run found both."""
    table = datasets_under(results.tree, "analyses").get("reference-points")
    if table is None or "profit" not in table:
        return None
    columns = {"total_catch": "Catch", "profit": "Gross profit from these stocks"}
    headings = [Text(title, note=table[name].attrs["units"]) for name, title in columns.items()]
    rows = [
        [
            Text(words, words=True),
            *(_cell(*table[name].sel(target=target).values[[1, 0, 2]]) for name in columns),
        ]
        for target, words in (
            ("MSY", "The largest lasting catch (MSY)"),
            ("MEY", "The largest lasting profit (MEY)"),
        )
    ]
    caption = (
        "Medians, and the range that holds the truth with a chance of 90%. The appendix has the efforts."
    )
    return ReportTable("MEY beside MSY", [Text(""), *headings], rows, caption)


def money_blocks(results: Results) -> list[Block | None]:
    """Nothing for a study with no prices."""
    if "accounts" not in results.tree.children:
        return []
    study, table = results.fit.study, results.tree["accounts"].to_dataset()
    fleets, money = table.fleet.values.tolist(), study.units["money"]
    figures = np.dstack([table.modelled.sel(quantile=0.5), table.recorded])
    scale = 1e6 if np.nanmax(np.abs(figures), initial=0) >= 1e7 else 1.0
    rows = [
        [
            Text(ENTRIES[entry], words=True),
            *(_cell(*cell) for cell in row / (1 if entry in LEVELS else scale)),
        ]
        for entry, row in zip(table.entry.values.tolist(), figures, strict=True)
    ]
    money = f"{'millions of ' if scale > 1 else ''}{money}" if money else "millions" if scale > 1 else ""
    caption = "Medians over the futures."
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
    title = f"Accounts for {year(study.time[0])} under the status quo{f', in {money}' if money else ''}"
    return [ReportTable(title, headings, rows, caption), _reference_points(results)]
